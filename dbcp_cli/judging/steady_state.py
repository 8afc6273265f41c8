"""What the judges of voltage and of loading have in common: the steady state that they look at."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Generic, Self, TypeVar

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, cut_mask
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import NO_AC_SOLUTION, Criteria, Judge, Verdict
from dbcp_cli.physics.flow.after_split import SplitState

_GUESS_ABOVE = 1000
"""Above so many buses, the search guesses at a collapse. Below, following an island to the nose of
its curve is quick.
"""
_AGAINST = 0.1
"""The sensitivities are linear and the flow is not, so an effect the other way counts a little."""
_CLOSED = 0.75
"""The blame of a closed branch, for the same effect as an opened one. Anything from 0.5 to 1 gave
smaller cuts than 0 on MATPOWER's large grids, and gave them sooner."""

Findings = TypeVar("Findings")


class SteadyStateJudge(Judge, Generic[Findings]):
    """A judge of the power flow after the split. An island without a solution fails, as nothing in
    it can be checked.
    """

    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        self.grid = base.grid
        self.flow = base.after_split(reactive_limits=criteria.voltage_range_pu is not None)

    @classmethod
    def of(cls, base: BaseCase, criteria: Criteria) -> Self | str | None:
        if criteria.max_loading is None:
            return None
        return NO_AC_SOLUTION if base.ac is None else cls(base, criteria)

    def verdict(self, labels: Ints) -> Verdict:
        return self.judged(self.flow.solve(labels))

    def rule_out(self, labels: Ints) -> Verdict | None:
        if len(labels) <= _GUESS_ABOVE or not (split := self.flow.solve(labels, True)).guessed:
            return None
        verdict = self.judged(split)
        return None if verdict.passes else verdict

    def findings(self, labels: Ints) -> Findings:
        return self.measured(self.flow.solve(labels))

    @abstractmethod
    def measured(self, split: SplitState) -> Findings: ...

    @abstractmethod
    def judged(self, split: SplitState) -> Verdict: ...

    def blame_for_unsolved(self, split: SplitState) -> Floats:
        """An opened branch is to blame for how far it drives the bus that gives way."""
        branches = self.grid.branches
        ends, blame = split.labels[[branches.source, branches.target]], np.zeros(len(branches))
        for number in split.unsolved:
            island = split.islands[number]
            if (heading := island.heading_pu) is None:
                blame += (ends == number).sum(axis=0) == 1
                continue
            weakest = int(np.abs(heading).argmax())
            gradient = voltage_gradient(split, island.rows[weakest], heading[weakest] > 0)
            blame += self.blame_for(split, number, [gradient])
        return blame

    def blame_for(self, split: SplitState, island: int, gradients: Iterable[Complexes]) -> Floats:
        """What opening each branch adds to these quantities of an island, with the worst at 1.

        A closed branch is blamed too for what opening it would add. Otherwise the next cut would
        pass a bus further on, and interrupt the same flow beside the same weak spot.
        """
        effects, cut = self.flow.effects(split, island), cut_mask(self.grid.branches, split.labels)
        total = np.zeros(len(cut))
        for at_source, at_target in map(effects, gradients):
            opened = np.maximum(effect := at_source + at_target, _AGAINST * np.abs(effect))
            if worst := opened[cut].max():
                closed = np.maximum(at_source, at_target).clip(0, worst)
                total += np.where(cut, opened, _CLOSED * closed) / worst
        return np.asarray(total / (total[cut].max() or 1)).clip(max=1)


def voltage_gradient(split: SplitState, bus: int, rising: bool) -> Complexes:
    """Return the gradient of how far the voltage of a bus has gone the wrong way."""
    gradient = np.zeros(len(split.labels), dtype=complex)
    gradient[bus] = 1j if rising else -1j
    return gradient
