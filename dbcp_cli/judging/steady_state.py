"""What the judges of voltage and of loading have in common: the steady state that they look at."""

from abc import abstractmethod
from typing import Generic, Self, TypeVar

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria, Judge, Verdict
from dbcp_cli.physics.flow.after_split import SplitState

_GUESS_ABOVE = 1000
"""Buses. On a smaller grid it takes little time to follow an island to the nose of its curve."""
_AGAINST = 0.1
"""The sensitivities are linear and the flow is not, so an effect the other way counts a little."""

Findings = TypeVar("Findings")


class SteadyStateJudge(Judge, Generic[Findings]):
    """An island without a solution fails it, as nothing in that island could be checked."""

    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        self.grid = base.grid
        self.flow = base.after_split(reactive_limits=criteria.voltage_range_pu is not None)

    @classmethod
    def of(cls, base: BaseCase, criteria: Criteria) -> Self | str | None:
        if criteria.max_loading is None:
            return None
        return "there is no AC solution to start from" if base.ac is None else cls(base, criteria)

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
            gradient, weakest = np.zeros(len(split.labels), dtype=complex), np.abs(heading).argmax()
            gradient[island.rows[weakest]] = 1j * np.sign(heading[weakest])
            blame += as_blame(self.flow.effects(split, number)(gradient))
        return blame


def as_blame(effects: Floats) -> Floats:
    """What each opened branch adds to a quantity that is too high, with the worst at 1."""
    blame = np.maximum(effects, _AGAINST * np.abs(effects))
    return np.asarray(blame / (blame.max() or 1))
