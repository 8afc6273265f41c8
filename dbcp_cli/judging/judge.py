"""The one interface of the judges: labels in; whether the split passes, and the blame, out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.judging.base_case import BaseCase

if TYPE_CHECKING:
    from dbcp_cli.formats.psse.dyr import Dyr
    from dbcp_cli.physics.dynamics.swing import Fault


NO_AC_SOLUTION = "there is no AC solution to start from"
"""Why a judge that needs the base case's AC power flow has nothing to say."""


@dataclass(frozen=True, eq=False)
class Criteria:
    """What a split is to be judged by, in the grid's own terms. The default asks nothing."""

    simulate: bool = False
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
    """With it, units have reactive limits. Without, the voltages are only reported."""
    voltage_asked: bool = False
    power_flow: str | None = None
    ramp: tuple[float, float] | None = None
    """How far a unit may move: so many MW, plus this share of its size."""


class Priority(Enum):
    """How much a judge's verdict counts when not every limit can be met."""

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
    """Its findings are only reported."""


BINDING = frozenset(Priority) - {Priority.COST, Priority.REPORTED}
"""A plan covers a snapshot only if it passes every judge that has one of these priorities."""


class Verdict(NamedTuple):
    """What a judge finds of one split. The default is a split that passes clearly."""

    excess: float = 0.0
    """How far the split is from passing. For a limit, as a share of that."""
    blame: Floats | None = None
    """For each branch, what opening it has to do with the trouble. About 1 for the worst."""
    reason: str = ""
    marginal: bool = False
    """It passes so narrowly that a few more branches are worth a better margin."""
    simulated: bool = False
    """It is the verdict of a simulation, which a schedule reports as `holds`."""

    @property
    def passes(self) -> bool:
        return self.excess <= 0


class Judge(ABC):
    """Judges any number of splits of one solved grid. `labels` give each bus's island, from 0."""

    priority: Priority
    warnings: tuple[str, ...] = ()
    """What the user should know about the judge's data, whichever the split."""

    @classmethod
    def of(cls, base: BaseCase, criteria: Criteria) -> "Judge | str | None":
        """Build the judge. Returns None if the criteria do not call for it, or a text on why it
        cannot be built.
        """
        return None

    @abstractmethod
    def verdict(self, labels: Ints) -> Verdict:
        """Judge a split.

        The verdict depends on the labels alone, never on what was asked before.
        """

    def rule_out(self, labels: Ints) -> Verdict | None:
        """A cheap guess that the split fails, which only the search may use. It can be wrong."""
        return None

    def could_pass(self, islands: int) -> bool:
        """False if it is known that no split into so many islands would."""
        return True
