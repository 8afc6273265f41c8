"""The Plan: islands, the branches to open, and every figure about them."""

from dataclasses import dataclass, field

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.judging.loading import BranchLoad
from dbcp_cli.judging.operation.findings import PowerFlow
from dbcp_cli.judging.operation.switching import RedispatchResult
from dbcp_cli.judging.swings.findings import Dynamics
from dbcp_cli.planning.describing.schedule import Cover, ScheduleRow
from dbcp_cli.planning.posing.options import Options
from dbcp_cli.planning.posing.task import Task

FORMAT_VERSION = 1
"""Of the JSON that dbcp writes. Keys may be added without a new version."""


@dataclass(frozen=True)
class Island:
    """`imbalance` is the island's weight less its even share, in the unit of the weights."""

    number: int
    buses: tuple[BusId, ...] = field(repr=False)
    generation_mw: float
    load_mw: float
    hvdc_mw: float
    weight: float
    imbalance: float
    losses_mw: float = 0.0
    """With half of those of each branch to open."""
    imbalance_percent: float | None = None
    """Of its own load, if it has any."""


@dataclass(frozen=True)
class Opening:
    """A branch to open. `kind` and `number` are its table and its row or index in the file."""

    from_bus: BusId
    to_bus: BusId
    circuit: int
    kind: str
    number: int
    name: str
    from_island: int
    to_island: int
    flow_mw: float | None
    """From `from_bus` to `to_bus`, before the split."""
    circuit_id: str = ""
    """PSS/E's identifier, which `3-4#ID` takes. Other formats have none."""
    id: str | None = None
    """The element's own identifier, where the file has one."""
    breakers: tuple[str, ...] = ()
    """The ids of the breakers that open it, in a node-breaker model."""


@dataclass(frozen=True)
class Limit:
    """`name` is imbalance or size_ratio, or in per cent island_imbalance, loading or cover.

    `asked` is false for a default, and `why` explains a miss.
    """

    name: str
    limit: float | None
    value: float
    met: bool
    asked: bool
    why: str = ""


@dataclass(frozen=True)
class Guarantee:
    """What the paper promises here. With no `result`, `basis` says why it promises nothing."""

    result: str | None
    basis: str
    max_imbalance: float | None = None
    min_island_buses: int | None = None
    met: bool | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A verified way to island a grid. docs/plans.md describes each field."""

    case: str
    options: Options
    unit: str
    islands: tuple[Island, ...]
    cut: tuple[Opening, ...]
    imbalance: float
    imbalance_percent: float | None
    size_ratio: float
    disruption_mw: float | None
    limits: tuple[Limit, ...]
    guarantee: Guarantee
    optimal: bool
    impossible: bool
    """It is proved that no plan is inside the limits."""
    lower_bound: float | None
    slack_mw: float
    slack_buses: tuple[BusId, ...]
    left_alone: tuple[tuple[BusId, ...], ...]
    warnings: tuple[str, ...]
    dispatch: str
    """What the weights rest on: ac, shared, dc where both diverged, slack or case."""
    _task: Task
    _labels: Ints
    _setting: RedispatchResult | None = None
    power_flow: PowerFlow | None = None
    alternatives: tuple["Plan", ...] = ()
    dynamics: Dynamics | None = None
    not_simulated: str | None = None
    """Why there are no `dynamics`, if the options call for them."""
    loading_percent: float | None = None
    """Of the `worst_branch` just after the split. None without ratings or an AC flow."""
    worst_branch: str | None = None
    overloads: tuple[BranchLoad, ...] = ()
    """The branches above 100%, the worst first."""
    islands_without_flow: tuple[int, ...] = ()
    dispatch_reason: str | None = None
    """Why the dispatch is shared, if that was not asked for."""
    snapshot: str | None = None
    """The one whose figures these are: that of `at`, or else the hardest that is covered."""
    cover: Cover | None = None
    further_plans: tuple["Plan", ...] = ()
    schedule: tuple[ScheduleRow, ...] = ()
    _loaded: Grid | None = None
    """The case as `load_case` returned it, if the plan's own is one of its snapshots."""

    def __repr__(self) -> str:
        sizes = " + ".join(str(len(island.buses)) for island in self.islands)
        return (
            f"<Plan {self.case}: {sizes} buses, {len(self.cut)} branches to open, "
            f"imbalance {self.imbalance:.4g}{' MW' * (self.unit == 'MW')}>"
        )

    @property
    def assignment(self) -> dict[BusId, int]:
        """The island, from 1, of each bus that is in one."""
        return {bus: island.number for island in self.islands for bus in island.buses}

    @property
    def within_limits(self) -> bool:
        return all(limit.met for plan in (self, *self.further_plans) for limit in plan.limits)

    @property
    def _fails_demands(self) -> bool:
        """Whether it misses anything that the user asked for, as opposed to a default."""
        missed = any(limit.asked and not limit.met for limit in self.limits)
        return missed or (
            self.options.simulation_asked and not (self.dynamics and self.dynamics.holds)
        )

    @property
    def island_imbalance_percent(self) -> float | None:
        """The largest imbalance of an island as a share of its own load, of those that have any."""
        shares = (island.imbalance_percent for island in self.islands)
        return max((abs(share) for share in shares if share is not None), default=None)

    @property
    def gap(self) -> float | None:
        """The share of the cut that a better plan might still save, where a bound is known."""
        cost = len(self.cut) if self.options.minimize == "branches" else self.disruption_mw
        if self.lower_bound is None or cost is None:
            return None
        return 0.0 if self.optimal or not cost else max(0.0, 1 - self.lower_bound / cost)
