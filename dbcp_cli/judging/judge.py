"""The one interface of the judges: labels in; a result for each island, and the blame, out."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.result import MISSED, UNCHECKED, Result

if TYPE_CHECKING:
    from dbcp_cli.formats.psse.dyr import Dyr
    from dbcp_cli.physics.dynamics.swing import Fault


NO_AC_SOLUTION = "there is no AC solution to start from"
"""Why a judge that needs the base case's AC power flow has nothing to say."""


@dataclass(frozen=True, eq=False)
class Criteria:
    """What a split is to be judged by, in the grid's own terms. The default asks nothing."""

    simulate: bool = False
    simulation_asked: bool = False
    dyr: "Dyr | None" = None
    fault: "Fault | None" = None
    hertz: float | None = None
    load_shares: tuple[float, float, float] = (0.0, 1.0, 0.0)
    """The shares of active load that are constant power, current and impedance. They add up to 1.
    """
    max_loading: float | None = None
    """The limit on loading, as a share. Infinite if it is only reported, and None if no flow is
    solved.
    """
    loading_asked: bool = False
    voltage_range_pu: tuple[float, float] | None = None
    """Without it, the voltages are only reported."""
    voltage_asked: bool = False
    power_flow: str | None = None
    ramp: tuple[float, float] | None = None
    """How far a unit may move: so many MW, plus this share of its size."""


class Priority(Enum):
    """How much a judge counts in the search when not every limit can be met."""

    ASKED = auto()
    """A limit that the user gave. It is the last to give way."""
    STABILITY = auto()
    """Every default limit gives way for a split that passes."""
    FIRM = auto()
    """A default limit that gives way after the others, and just before the imbalance."""
    DEFAULT = auto()
    """A default limit that gives way just after the size ratio."""
    COST = auto()
    """No limit gives way. Among the splits that keep them, the least excess is best."""
    REPORTED = auto()
    """It does not steer the search for one snapshot."""


BINDING = frozenset(Priority) - {Priority.COST, Priority.REPORTED}
"""The search accepts a cut only if no judge with one of these priorities objects to it."""


class Objection(NamedTuple):
    """What the search is told of one split. The default is none: the split passes clearly."""

    excess: float = 0.0
    """How far the split is from passing. For a limit, as a share of that."""
    blame: Floats | None = None
    """For each branch, what opening it has to do with the trouble. About 1 for the worst."""
    reason: str = ""
    marginal: bool = False
    """It passes so narrowly that a few more branches are worth a better margin."""

    @property
    def passes(self) -> bool:
        return self.excess <= 0


class Critic(ABC):
    """Whatever steers the search. `labels` give each bus's island, from 0."""

    priority: Priority

    @abstractmethod
    def objection(self, labels: Ints) -> Objection: ...

    def rule_out(self, labels: Ints) -> Objection | None:
        """A cheap guess that the split fails, which only the search may use. It can be wrong."""
        return None

    def could_pass(self, islands: int) -> bool:
        """False if it is known that no split into so many islands would."""
        return True


class Judge(Critic):
    """Checks any number of splits of one solved grid."""

    asked: bool = False
    """Whether the user asked for its check."""
    warnings: tuple[str, ...] = ()
    """What the user should know about the judge's data, whichever the split."""

    @classmethod
    def of(cls, base: BaseCase, criteria: Criteria) -> "Judge | None":
        """Build the judge, or return None if the criteria do not call for it."""
        return None

    @abstractmethod
    def results(self, labels: Ints) -> Sequence[Result]:
        """Check each island. The results depend on the labels alone, never on what was asked
        before.
        """

    def quick_results(self, labels: Ints) -> Sequence[Result]:
        """Like `results`, but once one island misses the check the others may be left unchecked."""
        return self.results(labels)

    def blame(self, labels: Ints) -> Floats | None:
        """For a split that misses the check, what opening each branch has to do with that."""
        return None

    def objection(self, labels: Ints) -> Objection:
        if (worst := worst_miss(self.quick_results(labels))) is None:
            return Objection()
        return objection_to(worst, self.blame(labels))


def worst_miss(results: Iterable[Result]) -> Result | None:
    missed = (result for result in results if result.outcome == MISSED)
    return max(missed, key=lambda result: result.excess, default=None)


def objection_to(miss: Result, blame: Floats | None) -> Objection:
    """A miss that is not graded counts as one by the whole limit."""
    return Objection(miss.excess if miss.excess > 0 else 1.0, blame, miss.reason)


class Excused(Judge):
    """Stands in for a judge whose check is called for, but cannot be worked out."""

    priority = Priority.REPORTED

    def __init__(self, check: str, asked: bool, limit: float | None, why: str) -> None:
        self.asked = asked
        self.result = Result(check, None, UNCHECKED, asked, limit=limit, reason=why, _cause=why)

    def results(self, labels: Ints) -> Sequence[Result]:
        return [self.result]
