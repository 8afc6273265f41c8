"""The judge of `--power-flow`: the load that a split has to shed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dbcp_cli.grid.model import Ints
from dbcp_cli.judging.judge import Criteria, Judge, Stake, Verdict, key_of
from dbcp_cli.judging.operation.findings import PowerFlow
from dbcp_cli.judging.operation.setting import Setting
from dbcp_cli.judging.unsplit import Unsplit

if TYPE_CHECKING:
    from dbcp_cli.judging.operation.operator import Operation

_BUSES_TO_COMPARE_IN_AC = 500
"""On a larger grid the AC check takes too long to run on every candidate."""


class Shedding(Judge):
    stake = Stake.COST

    def __init__(self, unsplit: Unsplit, criteria: Criteria) -> None:
        self.unsplit, self.ramp, self.ac = unsplit, criteria.ramp, criteria.power_flow == "ac"
        self.operations: dict[tuple[bytes, bool], Operation] = {}

    @classmethod
    def of(cls, unsplit: Unsplit, criteria: Criteria) -> "Shedding | None":
        return cls(unsplit, criteria) if criteria.power_flow else None

    def verdict(self, labels: Ints) -> Verdict:
        from dbcp_cli.physics.redispatch.shedding import TOLERANCE_MW

        shed = self.compared(labels).shed_mw
        return Verdict(shed, None, f"sheds {shed:,.6g} MW") if shed > TOLERANCE_MW else Verdict()

    def compared(self, labels: Ints) -> "Operation":
        return self._operation(labels, self.ac and len(labels) <= _BUSES_TO_COMPARE_IN_AC)

    def findings(self, labels: Ints, notes: Sequence[str] = ()) -> tuple[PowerFlow, Setting]:
        from dbcp_cli.judging.operation.operator import summarise

        operation = self._operation(labels, self.ac)
        return summarise(self.unsplit, operation, self.ramp, notes), operation.setting

    def _operation(self, labels: Ints, ac: bool) -> "Operation":
        from dbcp_cli.judging.operation.operator import operate

        if (key := (key_of(labels), ac)) not in self.operations:
            self.operations[key] = operate(self.unsplit, labels, ac, self.ramp)
        return self.operations[key]
