"""The judges that sit on one solved grid. A new judge is named in JUDGES, and nowhere else."""

from typing import TypeVar

from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria, Judge
from dbcp_cli.judging.loading import Loading
from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.judging.steady_state import SteadyState
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.judging.voltage import Voltage

JUDGES: list[type[Judge]] = [SteadyState, Voltage, Loading, Simulation, Shedding]
"""The judges, the cheapest first: a split that fails one is not put to those after it."""

Kind = TypeVar("Kind", bound=Judge)


class Panel:
    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        self.judges = [judge for kind in JUDGES if (judge := kind.of(base, criteria))]

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((one for one in self.judges if isinstance(one, kind)), None)

    @property
    def warnings(self) -> list[str]:
        return [warning for judge in self.judges for warning in judge.warnings]
