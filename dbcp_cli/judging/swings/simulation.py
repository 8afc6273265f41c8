"""Simulate the splits of one grid, and put what is found in the grid's own terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import shown_ends
from dbcp_cli.grid.model import BusId, Floats, Grid, Ints
from dbcp_cli.judging.judge import Criteria, Judge, Stake, Verdict, key_of
from dbcp_cli.judging.swings.findings import (
    Dynamics,
    IslandDynamics,
    IslandFailure,
    MachineSource,
    Trace,
)
from dbcp_cli.judging.unsplit import Unsplit
from dbcp_cli.physics.dynamics import frequency, machines, swing
from dbcp_cli.physics.dynamics.frequency import Frequencies
from dbcp_cli.physics.dynamics.swing import Failure, Simulator, Swings
from dbcp_cli.physics.flow.ac_flow import AcState

_DEFAULT_HERTZ = 60.0


@dataclass(frozen=True, eq=False)
class Trial:
    """One split, simulated. If it is not `whole`, it was broken off after a failure."""

    swings: Swings
    frequencies: Frequencies | None
    failures: list[Failure | None]
    whole: bool

    @property
    def holds(self) -> bool:
        return not any(self.failures)


class Simulation(Judge):
    stake = Stake.SURVIVAL

    @classmethod
    def of(cls, unsplit: Unsplit, criteria: Criteria) -> "Simulation | str | None":
        grid, dyr = unsplit.grid, criteria.dyr
        if not criteria.simulate:
            return None
        if dyr and not machines.matched(grid, dyr.units):
            number, label = next(iter(dyr.units))
            first = f"its first is machine {label} of bus {number}"
            raise InputError(
                f"{dyr.name}: none of its machines is a running unit of {grid.name}: {first}"
            )
        if (state := unsplit.ac) is None:
            return "there is no AC solution to start from"
        fleet = machines.fleet_of(grid, state, dyr.units if dyr else {})
        if len(buses := grid.bus_ids(np.unique(fleet.machines.bus))) < 2:
            return (
                f"bus {buses[0]} has the only machine or external grid"
                if buses
                else "there is no machine"
            )
        return cls(grid, state, fleet, criteria)

    def __init__(
        self, grid: Grid, state: AcState, fleet: machines.Fleet, criteria: Criteria
    ) -> None:
        self.grid, self.state, self.dyr = grid, state, criteria.dyr
        self.hertz = criteria.hertz or self.grid.hertz or _DEFAULT_HERTZ
        self.limits = frequency.thresholds(self.hertz)
        self.simulator = Simulator(
            self.grid, state, fleet, self.hertz, criteria.fault, criteria.load_shares
        )
        self.trials: dict[bytes, Trial] = {}

    def verdict(self, labels: Ints) -> Verdict:
        trial = self.trial(labels)
        faults = trial.swings.sags if trial.holds else trial.failures
        if not any(faults):
            return Verdict()
        found = self.findings(labels, hasty=True)
        blame = self._blame(labels, trial.swings.exposure, np.flatnonzero(list(map(bool, faults))))
        reason = f"in {[*found.failures, *found.warnings][0]}"
        return Verdict(float(not trial.holds), blame, reason, marginal=trial.holds)

    def _blame(self, labels: Ints, exposure: Floats, islands: Ints) -> Floats:
        """An opened branch is to blame for the power that it carried near to what failed."""
        branches, state = self.grid.branches, self.state
        cut = np.flatnonzero(labels[branches.source] != labels[branches.target])
        ends = np.sort([branches.source[cut], branches.target[cut]], axis=0)
        # Parallel circuits open together, so they share the blame for what they carried together.
        pair = np.unique(ends[0] * len(labels) + ends[1], return_inverse=True)[1]
        mva = np.bincount(pair, np.abs(state.source_mva - state.target_mva)[cut] / 2)
        carried, blame = (mva + 0.1 * mva.mean() + 1e-9)[pair], np.zeros(len(branches))
        for island in islands:
            own = carried * ((exposure[ends] + 1e-30) * (labels[ends] == island)).sum(axis=0)
            blame[cut] += own / own.max() / np.bincount(pair)[pair]
        return blame

    def trial(self, labels: Ints, hasty: bool = True) -> Trial:
        key = key_of(labels)
        if key not in self.trials or not (hasty or self.trials[key].whole):
            self.trials[key] = self._run(labels, hasty)
        return self.trials[key]

    def _run(self, labels: Ints, hasty: bool) -> Trial:
        simulator = self.simulator
        swings = simulator.run(labels, hasty=hasty)
        failures, whole = list(swings.failures), not (hasty and any(swings.failures))
        branches, home = self.grid.branches, labels[simulator.bus]
        middle, sent = (
            (self.state.source_mva - self.state.target_mva).real / 2,
            np.zeros(len(failures)),
        )
        np.add.at(sent, labels[branches.source], middle)
        np.add.at(sent, labels[branches.target], -middle)
        if self.dyr is None:
            for island in np.flatnonzero(
                frequency.beyond_governors(simulator.fleet, home, sent, self.hertz)
            ).tolist():
                failures[island] = failures[island] or Failure("frequency", None, 0.0)
        if self.dyr is None or not whole:
            return Trial(swings, None, failures, whole)
        found = frequency.frequencies(
            simulator.fleet,
            home,
            swings.step_mw,
            sent,
            swings.speed_pu,
            self.hertz,
        )
        tripped = (found.hertz < self.limits.trip_below) | (found.hertz > self.limits.trip_above)
        for island in np.flatnonzero(tripped.any(axis=0)).tolist():
            time, first = float(found.times_s[tripped[:, island].argmax()]), failures[island]
            if first is None or time < first.time_s:
                failures[island] = Failure("frequency", None, time)
        return Trial(swings, found, failures, whole)

    def findings(self, labels: Ints, hasty: bool = False) -> Dynamics:
        trial = self.trial(labels, hasty)
        swings, found = trial.swings, trial.frequencies
        traces = [
            Trace("Swing, degrees", swings.times_s, swings.swing_deg, (swing.SLIP_DEG,)),
            Trace("Lowest voltage, pu", swings.times_s, swings.voltage_pu, (swing.LOW_PU,)),
        ]
        if found:
            traces.append(Trace("Frequency, Hz", found.times_s, found.hertz, self.limits))
        islands = tuple(self._island(trial, island) for island in range(len(trial.failures)))
        kind = "given" if self.dyr else "typical"
        return Dynamics(
            trial.holds,
            kind,
            islands,
            swing.SECONDS,
            self.hertz,
            self._source,
            _traces=tuple(traces),
        )

    def _island(self, trial: Trial, island: int) -> IslandDynamics:
        def seen(trace: Floats) -> Floats:
            values = trace[:, island][~np.isnan(trace[:, island])]
            return values if len(values) else np.zeros(1)

        failure, swings, warnings = trial.failures[island], trial.swings, list[str]()
        if sag := swings.sags[island]:
            where = f"bus {self._shown(sag.bus)}"
            warnings.append(f"{where} sags to {sag.voltage_pu:.3f} pu, and may sink further")
        found = IslandDynamics(
            island + 1,
            failure is None,
            failure and self._explained(failure, trial, island),
            float(seen(swings.swing_deg).max()),
            float(seen(swings.voltage_pu).min()),
            warnings=tuple(warnings),
        )
        if trial.frequencies is None or np.isnan(rate := trial.frequencies.rocof_hz_per_s[island]):
            return found
        hertz = trial.frequencies.hertz[:, island]
        if hertz.min() < self.limits.shed_below and not failure:
            below = f"{self.limits.shed_below:g} Hz"
            warnings.append(
                f"the frequency falls to {hertz.min():.2f} Hz, and load is shed below {below}"
            )
        return replace(
            found,
            rocof_hz_per_s=float(rate),
            min_frequency_hz=float(hertz.min()),
            max_frequency_hz=float(hertz.max()),
            warnings=tuple(warnings),
        )

    def _explained(self, failure: Failure, trial: Trial, island: int) -> IslandFailure:
        bus = None if failure.bus is None else self._shown(failure.bus)
        when = f"after {failure.time_s:.2f} s" if failure.time_s else "at once"
        if failure.kind == "frequency" and trial.frequencies:
            hertz = trial.frequencies.hertz[trial.frequencies.times_s == failure.time_s, island][0]
            limit = self.limits.trip_below if hertz < self.hertz else self.limits.trip_above
            message = f"the frequency passes {limit:g} Hz {when}, where machines trip"
        elif failure.kind == "frequency":
            message = "its imbalance is beyond what governors could take up"
        elif failure.bus is None:
            message = "no machine generates in it"
        elif failure.kind == "slip":
            message = f"the machine at bus {bus} loses synchronism {when}"
        else:
            how = "is still" if self.simulator.fault else "falls"
            message = f"bus {bus} {how} below {self.simulator.low_pu[failure.bus]:.2g} pu {when}"
        return IslandFailure(failure.kind, bus, failure.time_s, message)

    def _shown(self, row: int) -> BusId:
        """For a star point, the bus of one of its windings."""
        if not self.grid.buses.helper[row]:
            return self.grid.bus_ids(np.array([row]))[0]
        branches = self.grid.branches
        return shown_ends(
            self.grid, int(np.argmax((branches.source == row) | (branches.target == row)))
        )[0]

    @cached_property
    def _source(self) -> MachineSource | None:
        if (dyr := self.dyr) is None:
            return None
        units, keys = self.grid.generators, machines.matched(self.grid, dyr.units)
        rest = np.delete(units.inverter, list(keys))
        inverters = sum(dyr.units[key].inertia_s is None for key in keys.values())
        return MachineSource(
            dyr.name,
            len(units),
            len(keys),
            inverters + int(np.count_nonzero(rest)),
            int(np.count_nonzero(~rest)),
            len(self.simulator.fleet.governors),
            len(dyr.units) - len(set(keys.values())),
            dyr.simplified,
            dyr.passed_over,
        )
