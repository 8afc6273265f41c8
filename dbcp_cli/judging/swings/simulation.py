"""The judge that simulates the splits of one grid."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, cut_mask, key_of
from dbcp_cli.grid.lookup import bus_label
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import NO_AC_SOLUTION, Criteria, Judge, Objection, Priority
from dbcp_cli.judging.result import MET, MISSED, SIMULATION, UNCHECKED, Result
from dbcp_cli.judging.swings.findings import Dynamics
from dbcp_cli.judging.swings.fit import Fit
from dbcp_cli.judging.swings.report import SimulationReport
from dbcp_cli.judging.swings.trial import Trial, Untried, with_given_machines, with_typical_machines
from dbcp_cli.physics.dynamics import machines
from dbcp_cli.physics.dynamics.swing import Simulator
from dbcp_cli.physics.dynamics.watch import SLIP_DEG

_DEFAULT_HERTZ = 60.0
"""Most public cases without a frequency are American."""


class Simulation(Judge):
    """Judges a split by simulating it. Where nothing can be simulated, it still fails an island
    without a machine.
    """

    priority = Priority.STABILITY

    @classmethod
    def of(cls, base: BaseCase, criteria: Criteria) -> "Simulation | None":
        return cls(base, criteria) if criteria.simulate else None

    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        self.base, self.criteria, self.grid = base, criteria, base.grid
        self.asked = criteria.simulation_asked
        self.data = criteria.dyr.units if criteria.dyr else {}
        self.hertz = criteria.hertz or self.grid.hertz or _DEFAULT_HERTZ
        self.fit = Fit(self.grid, criteria.dyr) if criteria.dyr else None
        self.warnings = tuple(self.fit.warnings(base.case)) if self.fit else ()
        self.trials: dict[tuple[bytes, bool], Trial | Untried] = {}

    @cached_property
    def simulator(self) -> Simulator | str:
        """The simulator, or a text on why there can be none."""
        if (state := self.base.ac) is None:
            return NO_AC_SOLUTION
        fleet, criteria = (
            machines.fleet_of(self.base.solved, state, self.data, self.base.limited),
            self.criteria,
        )
        if not len(fleet.machines):
            return "there is no machine"
        return Simulator(self.grid, state, fleet, self.hertz, criteria.fault, criteria.load_shares)

    @cached_property
    def carrying_buses(self) -> Ints:
        """The buses with a machine that could carry an island."""
        units = self.base.solved.generators
        return np.unique(units.bus[units.forms_grid])

    def could_pass(self, islands: int) -> bool:
        return len(self.carrying_buses) >= islands

    def results(self, labels: Ints) -> Sequence[Result]:
        return self._results(labels, quick=False)

    def quick_results(self, labels: Ints) -> Sequence[Result]:
        return self._results(labels, quick=True)

    def _results(self, labels: Ints, quick: bool) -> list[Result]:
        """The figure is the largest swing, in degrees."""
        asked, trial = self.asked, self.trial(labels, quick)
        found = self.findings(labels, quick)
        if isinstance(found, str):
            return [Result(SIMULATION, None, UNCHECKED, asked, reason=found)]
        results = []
        for one in found.islands:
            result = Result(SIMULATION, one.island, MET, asked, one.swing_deg, SLIP_DEG)
            if failure := one.failure:
                place = "" if failure.bus is None else f"bus {bus_label(self.grid, failure.bus)}"
                reason = f"island {one.island}: {failure.message}"
                result = replace(result, outcome=MISSED, place=place, reason=reason)
            elif isinstance(trial, Untried) or (quick and not trial.holds):
                why = trial.why if isinstance(trial, Untried) else "another island fails first"
                result = replace(result, outcome=UNCHECKED, value=None, reason=why)
            results.append(result)
        return results

    def blame(self, labels: Ints) -> Floats | None:
        if isinstance(trial := self.trial(labels), Untried):
            return None
        troubles = trial.swings.sags if trial.holds else trial.failures
        return self._blame(labels, trial.swings.exposure, np.flatnonzero(list(map(bool, troubles))))

    def objection(self, labels: Ints) -> Objection:
        """A split in which a voltage sags passes, but only narrowly."""
        found, trial = super().objection(labels), self.trial(labels)
        if not (found.passes and isinstance(trial, Trial) and any(trial.swings.sags)):
            return found
        reason = self._report(labels).of_trial(trial).warnings[0]
        return Objection(0.0, self.blame(labels), reason, marginal=True)

    def _report(self, labels: Ints) -> SimulationReport:
        return SimulationReport(self.grid, labels, self.hertz, self.criteria.fault, self.fit)

    def findings(self, labels: Ints, quick: bool = False) -> Dynamics | str:
        """Return the findings. If the split was not simulated and nothing is known to fail, return
        why not.
        """
        report = self._report(labels)
        if isinstance(trial := self.trial(labels, quick), Trial):
            return report.of_trial(trial)
        return trial.why if trial.holds else report.of_missing_machines(trial)

    def trial(self, labels: Ints, quick: bool = True) -> Trial | Untried:
        """Simulate a split. A `quick` trial ends soon after the first failure, and is whole if
        there is none.
        """
        if (key := key_of(labels), quick) not in self.trials:
            trial = self.trials[key, quick] = self._run(labels, quick)
            if trial.holds:
                self.trials[key, not quick] = trial
        return self.trials[key, quick]

    def _run(self, labels: Ints, quick: bool) -> Trial | Untried:
        if isinstance(simulator := self.simulator, str):
            return Untried(simulator, np.isin(np.unique(labels), labels[self.carrying_buses]))
        branches, count, middle = self.grid.branches, labels.max() + 1, self._middle_mva.real
        sent = np.bincount(labels[branches.source], middle, count)
        sent = sent - np.bincount(labels[branches.target], middle, count)
        run = with_given_machines if self.fit else with_typical_machines
        return run(simulator, labels, sent.astype(float), quick)

    @cached_property
    def _middle_mva(self) -> Complexes:
        state = self.base.ac
        assert state is not None
        return (state.source_mva - state.target_mva) / 2

    def _blame(self, labels: Ints, exposure: Floats, islands: Ints) -> Floats:
        """An opened branch is to blame for the power that it carried near to what failed."""
        branches = self.grid.branches
        cut = np.flatnonzero(cut_mask(branches, labels))
        ends = np.sort([branches.source[cut], branches.target[cut]], axis=0)
        # Parallel circuits open together, so they share the blame for what they carried together.
        pair = np.unique(ends[0] * len(labels) + ends[1], return_inverse=True)[1]
        mva = np.bincount(pair, np.abs(self._middle_mva[cut]))
        carried, blame = (mva + 0.1 * mva.mean() + 1e-9)[pair], np.zeros(len(branches))
        for island in islands:
            own = carried * ((exposure[ends] + 1e-30) * (labels[ends] == island)).sum(axis=0)
            blame[cut] += own / own.max() / np.bincount(pair)[pair]
        return blame
