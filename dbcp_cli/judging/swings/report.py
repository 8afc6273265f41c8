"""What the simulation of one split finds, in the grid's own terms."""

from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.grid.lookup import bus_label, shown_ends
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.judging.swings.findings import Dynamics, IslandDynamics, IslandFailure, Trace
from dbcp_cli.judging.swings.fit import Fit
from dbcp_cli.judging.swings.trial import Trial, Untried
from dbcp_cli.physics.dynamics.frequency import thresholds
from dbcp_cli.physics.dynamics.swing import Fault
from dbcp_cli.physics.dynamics.watch import LOW_PU, SLIP_DEG, Failure, Runaway

_NO_MACHINE = "no machine generates in it"


@dataclass(frozen=True, eq=False)
class SimulationReport:
    grid: Grid
    labels: Ints
    hertz: float
    fault: Fault | None
    fit: Fit | None

    def of_trial(self, trial: Trial) -> Dynamics:
        swings, found = trial.swings, trial.frequencies
        traces = [
            Trace("Swing, degrees", swings.times_s, swings.swing_deg, (SLIP_DEG,)),
            Trace("Lowest voltage, pu", swings.times_s, swings.voltage_pu, (LOW_PU,)),
        ]
        if found:
            traces.append(
                Trace("Frequency, Hz", found.times_s, found.hertz, thresholds(self.hertz))
            )
        islands = [self._island(trial, island) for island in range(len(trial.failures))]
        return replace(self._dynamics(islands, trial.seconds), _traces=tuple(traces))

    def of_missing_machines(self, split: Untried) -> Dynamics:
        """Report islands that have no machine. No time is simulated, so every figure is 0."""
        carried, why = split.carried, split.why
        islands = [
            IslandDynamics(island + 1, True, None, 0.0, 0.0, warnings=(f"not simulated, as {why}",))
            for island in range(len(carried))
        ]
        for island in np.flatnonzero(~carried).tolist():
            failure = self._failure(Failure("no-machine", None, 0.0), _NO_MACHINE, island)
            islands[island] = IslandDynamics(island + 1, False, failure, 0.0, 0.0)
        return self._dynamics(islands, 0.0)

    def _dynamics(self, islands: list[IslandDynamics], seconds: float) -> Dynamics:
        kind, source = ("given", self.fit.source) if self.fit else ("typical", None)
        holds = all(one.holds for one in islands)
        return Dynamics(holds, kind, tuple(islands), seconds, self.hertz, source)

    def _island(self, trial: Trial, island: int) -> IslandDynamics:
        def seen(trace: Floats) -> Floats:
            values = trace[:, island][~np.isnan(trace[:, island])]
            return values if len(values) else np.zeros(1)

        failure, swings, warnings = trial.failures[island], trial.swings, list[str]()
        if sag := swings.sags[island]:
            where = f"bus {bus_label(self.grid, self._shown(sag.bus))}"
            warnings.append(
                f"{where} sags to {sag.voltage_pu:.3f} pu, which real exciters may not hold"
            )
        found = IslandDynamics(
            island + 1,
            failure is None,
            failure and self._failure(failure, self._message(failure, trial, island), island),
            float(seen(swings.swing_deg).max()),
            float(seen(swings.voltage_pu).min()),
            warnings=tuple(warnings),
        )
        if trial.frequencies is None or np.isnan(rate := trial.frequencies.rocof_hz_per_s[island]):
            return found
        hertz, shed = trial.frequencies.hertz[:, island], thresholds(self.hertz).shed_below
        if hertz.min() < shed and not failure:
            warnings.append(
                f"the frequency falls to {hertz.min():.2f} Hz; relays shed load below {shed:g} Hz"
            )
        return replace(
            found,
            rocof_hz_per_s=float(rate),
            min_frequency_hz=float(hertz.min()),
            max_frequency_hz=float(hertz.max()),
            warnings=tuple(warnings),
        )

    def _failure(self, failure: Failure, message: str, island: int) -> IslandFailure:
        bus = None if failure.bus is None else self._shown(failure.bus)
        doubt = self.fit.doubt(self.labels == island, failure.kind) if self.fit else ""
        return IslandFailure(failure.kind, bus, failure.time_s, message + doubt)

    def _message(self, failure: Failure, trial: Trial, island: int) -> str:
        when = f"after {failure.time_s:.2f} s" if failure.time_s else "at once"
        if failure.cause is Runaway.GOVERNORS:
            return "its imbalance is beyond what governors could take up"
        if failure.cause is Runaway.FAULT:
            hertz = self.hertz * (1 + trial.swings.speed_pu[island])
            return f"the fault leaves it at {hertz:.1f} Hz, and machines trip from there"
        if failure.cause is Runaway.DRIFT and trial.frequencies:
            way = "falling" if trial.frequencies.hertz[-1, island] < self.hertz else "rising"
            still = f"the frequency is still {way} after {failure.time_s:g} s"
            return f"{still}, and no governor is left to stop it"
        if failure.kind == "frequency" and trial.frequencies:
            hertz = trial.frequencies.hertz[trial.frequencies.times_s == failure.time_s, island][0]
            limits = thresholds(self.hertz)
            limit = limits.trip_below if hertz < self.hertz else limits.trip_above
            return f"the frequency passes {limit:g} Hz {when}, where machines trip"
        if failure.bus is None:
            return _NO_MACHINE
        bus = bus_label(self.grid, self._shown(failure.bus))
        when += ", in the longer run with exciters" * trial.with_fields
        if failure.kind == "slip":
            return f"the machine at bus {bus} loses synchronism {when}"
        how = "is still" if self.fault else "falls"
        return f"bus {bus} {how} below {failure.limit_pu:.2g} pu {when}"

    def _shown(self, row: int) -> BusId:
        """Return the bus to name. For a star point, that is the bus of one of its windings."""
        if shown := self.grid.bus_ids(np.array([row])):
            return shown[0]
        branches = self.grid.branches
        winding = int(np.argmax((branches.source == row) | (branches.target == row)))
        return shown_ends(self.grid, winding)[0]
