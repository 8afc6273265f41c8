"""The Plan: the public view of an evaluation, with what the search has to add."""

from dataclasses import dataclass, replace
from functools import cached_property

from dbcp_cli.grid.model import BusId
from dbcp_cli.judging.loading import BranchLoad
from dbcp_cli.judging.operation.findings import PowerFlow
from dbcp_cli.judging.result import Result, verdict_of
from dbcp_cli.judging.swings.findings import Dynamics
from dbcp_cli.judging.voltage import Voltages
from dbcp_cli.planning.evaluation.results import (
    Cover,
    CutResult,
    Evaluation,
    Guarantee,
    Island,
    Opening,
    ScheduleRow,
)
from dbcp_cli.planning.inputs.options import Options
from dbcp_cli.planning.limit_summary import Limit, SearchAccount, limits_from
from dbcp_cli.planning.search.context import Proposal


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A verified way to island a grid. docs/plans.md describes each attribute.

    It holds no figure of its own: every attribute is read from the evaluation.
    """

    _evaluation: Evaluation
    _given: Options
    _proposal: Proposal | None = None
    """What the search found out, unless the cut was given."""
    alternatives: tuple["Plan", ...] = ()

    def __repr__(self) -> str:
        sizes = " + ".join(str(len(island.buses)) for island in self.islands)
        unit = " MW" if self.unit == "MW" else ""
        return (
            f"<Plan {self.case}: {sizes} buses, {len(self.cut)} branches to open, "
            f"imbalance {self.imbalance:.4g}{unit}>"
        )

    @property
    def _cut(self) -> CutResult:
        return self._evaluation.cuts[0]

    # Whether it can be used

    @property
    def results(self) -> tuple[Result, ...]:
        """The results that decide the verdict."""
        return self._evaluation.results

    @property
    def verdict(self) -> str:
        """pass, fail or unchecked."""
        return verdict_of(self.results)

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """Each limit at the place where it is tightest, in the snapshot shown."""
        return self._account.explained() if self._account else self._plain_limits

    @cached_property
    def _plain_limits(self) -> tuple[Limit, ...]:
        cover = (one for one in self.results if one.check == "cover")
        return limits_from([*self._cut.results, *cover])

    @property
    def within_limits(self) -> bool:
        return not missed_limits(self)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        found = [*self._cut.warnings, *self._evaluation.warnings]
        if self._given.coherent and self._given.open:
            found.append(
                "--coherent only guides a search, so the cut of --open is not checked for it"
            )
        return tuple(found)

    # The task

    @property
    def case(self) -> str:
        return self._cut.network.grid.name

    @cached_property
    def options(self) -> Options:
        """The options, with the dispatch that was taken."""
        taken = "shared" if self._cut.base.is_shared else "ac"
        return replace(self._given, dispatch=self._given.dispatch or taken)

    @property
    def unit(self) -> str:
        return "MW" if self._given.weights == "mw" and not self._cut.base.grid.plain else "weight"

    @property
    def left_alone(self) -> tuple[tuple[BusId, ...], ...]:
        return self._cut.network.left_alone

    # The base case

    @property
    def dispatch(self) -> str:
        """What the weights rest on: ac, shared, dc where both diverged, slack or case."""
        return self._cut.base.balance.model

    @property
    def dispatch_asked(self) -> bool:
        """False if the default rule chose the dispatch in `options`."""
        return self._given.dispatch is not None

    @property
    def dispatch_reason(self) -> str | None:
        """Why the dispatch is shared, if that was not asked for."""
        return (self._cut.base.why_shared or None) if self._cut.base.is_shared else None

    @property
    def slack_mw(self) -> float:
        return self._cut.base.slack_supply[0]

    @property
    def slack_buses(self) -> tuple[BusId, ...]:
        return self._cut.base.slack_supply[1]

    # The cut

    @property
    def islands(self) -> tuple[Island, ...]:
        return self._cut.islands

    @property
    def cut(self) -> tuple[Opening, ...]:
        return self._cut.cut

    @property
    def assignment(self) -> dict[BusId, int]:
        """The island, from 1, of each bus that is in one."""
        return {bus: island.number for island in self.islands for bus in island.buses}

    @property
    def imbalance(self) -> float:
        return max(abs(island.imbalance) for island in self.islands)

    @property
    def imbalance_percent(self) -> float | None:
        return 100 * self.imbalance / self._cut.total_load if self._cut.total_load else None

    @property
    def island_imbalance_percent(self) -> float | None:
        """The largest imbalance of an island as a share of its own load, of those that have any."""
        shares = (island.imbalance_percent for island in self.islands)
        return max((abs(share) for share in shares if share is not None), default=None)

    @property
    def size_ratio(self) -> float:
        sizes = [len(island.buses) for island in self.islands]
        return max(sizes) / min(sizes)

    @property
    def disruption_mw(self) -> float | None:
        if self._cut.base.balance.flows_mw is None:
            return None
        return sum(abs(one.flow_mw or 0) for one in self.cut)

    @property
    def guarantee(self) -> Guarantee:
        return self._cut.guarantee

    # After the split

    @property
    def voltages(self) -> Voltages | None:
        """The steady state after the split. None without an AC flow."""
        return self._cut.voltages

    @property
    def islands_without_flow(self) -> tuple[int, ...]:
        islands = self.voltages.islands if self.voltages else ()
        return tuple(one.island for one in islands if not one.solved)

    @property
    def _worst_load(self) -> BranchLoad | None:
        return self._cut.loading.worst if self._cut.loading else None

    @property
    def loading_percent(self) -> float | None:
        """The loading of the `worst_branch`. None without ratings or an AC flow."""
        return self._worst_load.loading_percent if self._worst_load else None

    @property
    def worst_branch(self) -> str | None:
        return self._worst_load.branch if self._worst_load else None

    @property
    def overloads(self) -> tuple[BranchLoad, ...]:
        """The branches above 100%, the worst first."""
        return self._cut.loading.above_100 if self._cut.loading else ()

    @cached_property
    def dynamics(self) -> Dynamics | None:
        found = self._cut.simulation
        if not isinstance(found, Dynamics):
            return None
        return self._account.added_to(found) if self._account else found

    @property
    def not_simulated(self) -> str | None:
        """Why there are no `dynamics`, if the options call for them."""
        return self._cut.simulation if isinstance(self._cut.simulation, str) else None

    @cached_property
    def power_flow(self) -> PowerFlow | None:
        flow, note = self._cut.power_flow, self._proposal.shedding_note if self._proposal else ""
        return replace(flow, notes=(note, *flow.notes), _rejected=note) if flow and note else flow

    # Many snapshots

    @property
    def snapshot(self) -> str | None:
        """The snapshot whose figures these are: that of `at`, or the hardest that is covered."""
        return self._cut.snapshot

    @property
    def cover(self) -> Cover | None:
        return self._evaluation.cover

    @property
    def schedule(self) -> tuple[ScheduleRow, ...]:
        return self._evaluation.schedule

    @cached_property
    def further_plans(self) -> tuple["Plan", ...]:
        """Plans 2 and on, each as judged in the one snapshot that is shown for it."""
        alone = (Evaluation((cut,), cut.results) for cut in self._evaluation.cuts[1:])
        return tuple(Plan(evaluation, self._given) for evaluation in alone)

    # What the search has proved

    @cached_property
    def _account(self) -> SearchAccount | None:
        if self._proposal is None:
            return None
        facts = self._plain_limits, self._given.method, self.dispatch, self.cover
        return SearchAccount(self._proposal, *facts)

    @property
    def optimal(self) -> bool:
        return self._account is not None and self._account.optimal

    @property
    def impossible(self) -> bool:
        """It is proved that no plan is inside the limits."""
        return self._account is not None and self._account.impossible

    @property
    def lower_bound(self) -> float | None:
        return self._account.lower_bound if self._account else None

    @property
    def gap(self) -> float | None:
        """The share of the cut that a better plan might still save, where a bound is known."""
        cost = len(self.cut) if self.options.minimize == "branches" else self.disruption_mw
        if self.lower_bound is None or cost is None:
            return None
        return 0.0 if self.optimal or not cost else max(0.0, 1 - self.lower_bound / cost)


def result_of(plan: Plan) -> CutResult:
    """What the plan is a view of, for pictures and exports."""
    return plan._cut


def options_as_given(plan: Plan) -> Options:
    return plan._given


def search_timed_out(plan: Plan) -> bool:
    return plan._proposal is not None and plan._proposal.timed_out


def missed_limits(plan: Plan) -> list[tuple[int, Limit]]:
    """The limits that the plan's `results` do not meet, each with the number of its plan,
    from 1.
    """
    unmet = {(one.plan, one.check) for one in plan.results if not one.met}
    return [
        (number, limit)
        for number, one in enumerate((plan, *plan.further_plans), 1)
        for limit in one.limits
        if not limit.met and (number, limit.name) in unmet
    ]
