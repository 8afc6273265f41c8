"""Make a Plan of an evaluation. Figures and verdicts are copied, and never worked out here."""

from dataclasses import replace

from dbcp_cli.planning.evaluation.results import CutResult, Evaluation, Limit
from dbcp_cli.planning.inputs.options import Options
from dbcp_cli.planning.plan import Plan
from dbcp_cli.planning.search.context import Proposal

_OF_JUDGES = ("loading", "voltage")
_NOT_FOUND = "the search found no plan that meets all the limits, though one may exist"
_PROVED = "it is proved that no plan meets the limits on imbalance and size"
VERDICTS = _NOT_FOUND, _PROVED
"""The causes of a miss that only say whether it was proved."""


def plan_of(evaluation: Evaluation, options: Options) -> Plan:
    first, *further = (_plan(cut, options) for cut in evaluation.cuts)
    if evaluation.armed > 1:
        note = f"this is plan {evaluation.armed} of the scheme, the one to arm in this snapshot"
        first = replace(first, warnings=(*first.warnings, note))
    return replace(
        first,
        limits=(*first.limits, *filter(None, [evaluation.cover_limit])),
        cover=evaluation.cover,
        schedule=evaluation.schedule,
        further_plans=tuple(further),
    )


def _plan(result: CutResult, options: Options) -> Plan:
    base, loading, load = result.base, result.loading, result.total_load
    imbalance = max(abs(island.imbalance) for island in result.islands)
    taken = "shared" if base.is_shared else "ac"
    worst, has_flows = loading.worst if loading else None, base.balance.flows_mw is not None
    slack_mw, slack_buses = base.slack_supply
    return Plan(
        case=result.network.grid.name,
        options=replace(options, dispatch=options.dispatch or taken),
        unit="MW" if options.weights == "mw" and not base.grid.plain else "weight",
        islands=result.islands,
        cut=result.cut,
        imbalance=imbalance,
        imbalance_percent=100 * imbalance / load if load else None,
        size_ratio=result.size_ratio,
        disruption_mw=sum(abs(one.flow_mw or 0) for one in result.cut) if has_flows else None,
        limits=result.limits,
        guarantee=result.guarantee,
        optimal=False,
        impossible=False,
        lower_bound=None,
        slack_mw=slack_mw,
        slack_buses=slack_buses,
        left_alone=result.network.left_alone,
        warnings=result.warnings,
        dispatch=base.balance.model,
        _result=result,
        power_flow=result.power_flow,
        dynamics=result.dynamics,
        not_simulated=result.not_simulated,
        loading_percent=worst.loading_percent if worst else None,
        worst_branch=worst.branch if worst else None,
        overloads=loading.above_100 if loading else (),
        islands_without_flow=loading.unsolved if loading else (),
        dispatch_reason=base.why_shared or None if taken == "shared" else None,
        snapshot=result.snapshot,
        dispatch_asked=options.dispatch is not None,
        voltages=result.voltages,
    )


def with_search(plan: Plan, proposal: Proposal) -> Plan:
    """Add what only the search knows: proofs, rejected cuts, and why a limit is missed."""
    missed = [limit for limit in plan.limits if not limit.met]
    given_up = tuple(one.name for one in missed if proposal.relaxed and not one.asked)
    given_up = tuple(name for name in given_up if name != "snapshot")
    optimal = proposal.optimal and not (plan.cover and missed)
    plan = replace(
        plan,
        optimal=optimal,
        impossible=proposal.impossible and bool(missed),
        lower_bound=proposal.lower_bound if optimal or not plan.cover else None,
        _timed_out=proposal.timed_out,
    )

    def explained(limit: Limit) -> Limit:
        if limit.met or limit.name == "snapshot" or (limit.name in _OF_JUDGES and limit.why):
            return limit
        if limit.name in given_up and not plan.impossible:
            why = "the search found no plan that " + "holds and " * proposal.first_inside
            why += "meets all the default limits"
            why += ", so it relaxed the limit on size" * (given_up == ("size_ratio",))
            return replace(limit, why=why)
        causes = limit.why, _outcome(plan, proposal, limit.name), proviso(plan) * plan.impossible
        return replace(limit, why="; ".join(filter(None, causes)))

    plan = replace(plan, limits=tuple(map(explained, plan.limits)))
    if (flow := plan.power_flow) and (note := proposal.shedding_note):
        plan = replace(plan, power_flow=replace(flow, notes=(note, *flow.notes), _rejected=note))
    if plan.dynamics is None:
        return plan
    dynamics = replace(
        plan.dynamics,
        coherency=proposal.coherent_groups,
        plans_tried=proposal.tried,
        passed_over=proposal.rejected,
        given_up=given_up,
    )
    return replace(plan, dynamics=dynamics)


def proviso(plan: Plan) -> str:
    """What has to be said of any proof about this plan, or nothing."""
    if plan.dispatch != "dc":
        return ""
    return "the proof rests on estimated losses, as the AC power flow diverges"


def _outcome(plan: Plan, proposal: Proposal, limit: str) -> str:
    """What the search can say of a limit that its plan misses."""
    method = plan.options.method
    if limit == "cover":
        if plan.cover and plan.cover.unchecked:
            return "the time ran out before all snapshots were checked"
        start = "it is proved that no plan" if plan.impossible else "no plan was found that"
        return f"{start} reaches the cover"
    if limit == "size_ratio" and proposal.size_obstacle:
        return proposal.size_obstacle
    if plan.cover and limit != "size_ratio":
        return ""  # No plan was looked for that suits this snapshot alone.
    if plan.impossible and not plan.cover:
        return _PROVED
    if method == "auto":
        return _NOT_FOUND
    if limit in _OF_JUDGES:
        return f"--method {method} does not look at the {limit}"
    if method == "theorem":
        return "the paper's construction keeps only its own guarantee"
    return "no plan that meets all the limits was found in the time given, though one may exist"
