"""The judge of `--power-flow`: the load that a split has to shed."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria, Judge, Objection, Priority
from dbcp_cli.judging.operation.findings import PowerFlow
from dbcp_cli.judging.operation.switching import RedispatchResult
from dbcp_cli.judging.result import Result

if TYPE_CHECKING:
    from dbcp_cli.judging.operation.operator import Operation, Operator

_BUSES_TO_COMPARE_IN_AC = 500
"""On a larger grid the AC check takes too long to run on every candidate."""
_NEGLIGIBLE_MW = 1e-6
"""Less shedding than this is the solver's tolerance."""
_UNSOLVED = "leaves an island without an AC solution"


class Shedding(Judge):
    priority = Priority.COST

    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        self.base, self.ramp, self.ac = base, criteria.ramp, criteria.power_flow == "ac"

    @classmethod
    def of(cls, base: BaseCase, criteria: Criteria) -> "Shedding | None":
        return cls(base, criteria) if criteria.power_flow else None

    def results(self, labels: Ints) -> Sequence[Result]:
        """Shedding is a cost, and no check. Only `check --max-shed` puts a limit on it."""
        return ()

    def objection(self, labels: Ints) -> Objection:
        """Judge a split by the MW that it sheds beyond what the unsplit grid sheds.

        An island without an AC solution counts for more than all the load of the grid.
        """
        operation = self._operator.operate(
            labels, self.ac and len(labels) <= _BUSES_TO_COMPARE_IN_AC
        )
        shed, reason = operation.shed_mw, f"sheds {float(f'{operation.shed_mw:.4g}'):,g} MW"
        excess = max(shed - self._whole_grid.shed_mw, 0.0) if shed > _NEGLIGIBLE_MW else 0.0
        if operation.unsolved:
            excess, reason = (
                excess + operation.unsolved * self._operator.whole.unsolved_mw,
                _UNSOLVED,
            )
        if excess <= _NEGLIGIBLE_MW:
            return Objection()
        return Objection(excess, operation.blame / (operation.blame.max() or 1), reason)

    def findings(self, labels: Ints) -> tuple[PowerFlow, RedispatchResult]:
        from dbcp_cli.judging.operation.operator import summarise

        operation = self._operator.operate(labels, self.ac)
        sheds = operation.shed_mw > _NEGLIGIBLE_MW
        before = self._whole_grid.islands[0].shed_bound_mw if sheds else None
        return summarise(self.base, operation, before), operation.redispatch

    @cached_property
    def _operator(self) -> "Operator":
        from dbcp_cli.judging.operation.operator import Operator

        return Operator(self.base, self.ramp)

    @property
    def _whole_grid(self) -> "Operation":
        return self._operator.operate(np.zeros(len(self.base.grid.buses), dtype=np.int64), False)
