"""The judge of `--power-flow`: the load that a split has to shed."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dbcp_cli.grid.model import Ints
from dbcp_cli.judging.judge import Criteria, Judge, Stake, Verdict, key_of
from dbcp_cli.judging.operation.baseline import Baseline
from dbcp_cli.judging.operation.findings import PowerFlow
from dbcp_cli.judging.operation.setting import Setting
from dbcp_cli.judging.unsplit import Unsplit

if TYPE_CHECKING:
    from dbcp_cli.judging.operation.operator import Operation

_BUSES_TO_COMPARE_IN_AC = 500
"""On a larger grid the AC check takes too long to run on every candidate."""
_NEGLIGIBLE_MW = 1e-6
_UNSOLVED = "leaves an island without an AC solution"


class Shedding(Judge):
    stake = Stake.COST

    def __init__(self, unsplit: Unsplit, criteria: Criteria) -> None:
        self.unsplit, self.ramp, self.ac = unsplit, criteria.ramp, criteria.power_flow == "ac"
        self.operations: dict[tuple[bytes, bool], Operation] = {}

    @classmethod
    def of(cls, unsplit: Unsplit, criteria: Criteria) -> "Shedding | None":
        return cls(unsplit, criteria) if criteria.power_flow else None

    def verdict(self, labels: Ints) -> Verdict:
        """The excess is the MW shed beyond what the unsplit grid sheds.

        An island without an AC solution counts for more than all the load of the grid.
        """
        operation = self._operation(labels, self.ac and len(labels) <= _BUSES_TO_COMPARE_IN_AC)
        shed, reason = operation.shed_mw, f"sheds {operation.shed_mw:,.6g} MW"
        excess = max(shed - self._unsplit.shed_mw, 0.0) if shed > _NEGLIGIBLE_MW else 0.0
        if operation.unsolved:
            excess, reason = excess + operation.unsolved * self._baseline.unsolved_mw, _UNSOLVED
        if excess <= _NEGLIGIBLE_MW:
            return Verdict()
        return Verdict(excess, operation.blame / (operation.blame.max() or 1), reason)

    def findings(self, labels: Ints, notes: Sequence[str] = ()) -> tuple[PowerFlow, Setting]:
        from dbcp_cli.judging.operation.operator import summarise

        operation = self._operation(labels, self.ac)
        sheds = operation.shed_mw > _NEGLIGIBLE_MW
        before = self._unsplit.islands[0].shed_bound_mw if sheds else None
        return summarise(self.unsplit, operation, before, notes), operation.setting

    @cached_property
    def _baseline(self) -> Baseline:
        return Baseline.of(self.unsplit)

    @property
    def _unsplit(self) -> "Operation":
        return self._operation(np.zeros(len(self.unsplit.grid.buses), dtype=np.int64), False)

    def _operation(self, labels: Ints, ac: bool) -> "Operation":
        from dbcp_cli.judging.operation.operator import operate

        if (key := (key_of(labels), ac)) not in self.operations:
            self.operations[key] = operate(self.unsplit, self._baseline, labels, ac, self.ramp)
        return self.operations[key]
