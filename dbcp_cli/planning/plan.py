"""The Plan: the public view of an evaluation, with what the search has to add."""

from dataclasses import dataclass, replace

from dbcp_cli.grid.model import BusId
from dbcp_cli.judging.loading import BranchLoad
from dbcp_cli.judging.operation.findings import PowerFlow
from dbcp_cli.judging.swings.findings import Dynamics
from dbcp_cli.judging.voltage import Voltages
from dbcp_cli.planning.evaluation.results import (
    Cover,
    CutResult,
    Guarantee,
    Island,
    Limit,
    Opening,
    ScheduleRow,
)
from dbcp_cli.planning.inputs.options import Options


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
    _result: CutResult
    power_flow: PowerFlow | None = None
    alternatives: tuple["Plan", ...] = ()
    dynamics: Dynamics | None = None
    not_simulated: str | None = None
    """Why there are no `dynamics`, if the options call for them."""
    loading_percent: float | None = None
    """The loading of the `worst_branch` just after the split. None without ratings or an AC flow.
    """
    worst_branch: str | None = None
    overloads: tuple[BranchLoad, ...] = ()
    """The branches above 100%, the worst first."""
    islands_without_flow: tuple[int, ...] = ()
    dispatch_reason: str | None = None
    """Why the dispatch is shared, if that was not asked for."""
    snapshot: str | None = None
    """The snapshot whose figures these are: that of `at`, or else the hardest that is covered."""
    cover: Cover | None = None
    further_plans: tuple["Plan", ...] = ()
    schedule: tuple[ScheduleRow, ...] = ()
    dispatch_asked: bool = False
    """False if the default rule chose the dispatch in `options`."""
    voltages: Voltages | None = None
    """The voltages in the steady state after the split. None without an AC flow."""
    _timed_out: bool = False
    """The time limit ended the search."""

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
        return not missed_limits(self)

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


def result_of(plan: Plan) -> CutResult:
    """What the plan is a view of, for pictures and exports. Nothing else reads `_result`."""
    return plan._result


def options_as_given(plan: Plan) -> Options:
    return plan.options if plan.dispatch_asked else replace(plan.options, dispatch=None)


def missed_limits(plan: Plan) -> list[tuple[int, Limit]]:
    """List the limits that are missed, each with the number of its plan, from 1.

    Once a scheme covers any snapshot, its cover says how it fares in each. Only the size ratio
    then binds each of its plans beside that.
    """
    names = ("size_ratio", "cover") if covers_any(plan) else None
    return [
        (number, limit)
        for number, one in enumerate((plan, *plan.further_plans), 1)
        for limit in one.limits
        if not limit.met
        and (limit.name in names if names else number == 1 or limit.name == "size_ratio")
    ]


def covers_any(plan: Plan) -> bool:
    return bool(plan.cover and plan.cover.covered)


def fails_what_was_asked(plan: Plan) -> bool:
    """Whether it misses anything that the user asked for, as opposed to a default."""
    holds = covers_any(plan) or bool(plan.dynamics and plan.dynamics.holds)
    missed = any(limit.asked for _, limit in missed_limits(plan))
    return missed or (plan.options.simulation_asked and not holds)
