"""The one thing to try next, for a plan that fails or misses a limit."""

import math

from dbcp_cli.planning.inputs.options import flag
from dbcp_cli.planning.plan import Plan, missed_limits, search_timed_out

_MORE_EFFORT = 4
"""The effort to suggest. Less seldom finds anything that the default has not."""
_MOST_PLANS = 8
"""The most plans to suggest. Nobody would wire up a scheme with more."""


def next_step(plan: Plan) -> str:
    """Return the advice, or nothing if all is well. The first rule that fits is taken."""
    options, missed = plan.options, {one.name: one for _, one in missed_limits(plan)}
    islands = plan.dynamics.islands if plan.dynamics else ()
    failures = {one.failure.kind for one in islands if one.failure}
    if not (missed or failures or plan.islands_without_flow):
        return ""
    unbalanced = bool(missed.keys() & {"imbalance", "island_imbalance"})
    searches = not plan.impossible and options.effort < _MORE_EFFORT
    harder = f"run with --effort {_MORE_EFFORT} to search for longer"
    model = "ac" if "voltage" in missed else "dc"
    shedding = f"add --power-flow {model} to see what each island must shed or move in order to run"
    can_shed = options.power_flow is None and plan.disruption_mw is not None

    if plan.cover and plan.cover.unchecked:
        return "give a longer --time-limit, so that every snapshot is checked"
    if "snapshot" in missed and not missed["snapshot"].asked:
        return "look at the snapshots' loads, or use --load-scale: no cut can mend the base case"
    if options.open:
        return "run without --open to search for a cut that does better"
    if options.method != "auto" and (
        failures or missed.keys() & {"loading", "voltage"} or not plan.impossible
    ):
        return "use --method auto, which searches on for a plan that holds inside the limits"
    if search_timed_out(plan) and not plan.impossible:
        return "give a longer --time-limit, as the time ran out during the search"
    if "cover" in missed and plan.cover and plan.cover.covered:
        return _for_the_cover(plan, plan.cover.percent)
    if len(plan.islands) > max(len(options.groups), 2):
        return f"use -k {len(plan.islands) - 1}: fewer islands are easier to balance and to hold"
    if can_shed and ((unbalanced and not searches) or failures & {"no-machine", "frequency"}):
        return shedding
    if failures and (
        asked := [one for one in plan.limits if one.asked and one.met and one.name != "cover"]
    ):
        return f"leave out {_flag(asked[0].name)}, so that it can give way to a plan that holds"
    if searches and missed.keys() != {"size_ratio"}:
        return harder
    if options.groups or options.keep or options.keep_transformers:
        return "give fewer groups or kept branches, to see which of them stands in the way"
    if can_shed and missed.keys() != {"size_ratio"}:
        return shedding
    if failures and (flow := plan.power_flow):
        if dark := [one.island for one in flow.islands if one.dark]:
            return f"give island {dark[0]} a source, as it cannot run without one"
        return "redispatch the units before the split: the page, the JSON and --export say how"
    for name, limit in missed.items():
        if math.isfinite(limit.value) and name not in ("cover", "voltage"):
            value = _above(limit.value) + "%" * (name in ("island_imbalance", "loading"))
            return f"give {_flag(name)} {value}, if you can accept that"
    return "name buses that must stay together with --group, to lead the search elsewhere"


def _flag(limit: str) -> str:
    return flag("voltage_range" if limit == "voltage" else f"max_{limit}")


def _for_the_cover(plan: Plan, percent: float) -> str:
    most = plan.options.max_plans
    if 1 + len(plan.further_plans) == most < _MOST_PLANS:
        more = min(max(2 * most, 3), _MOST_PLANS)
        return f"use --max-plans {more} to arm other plans at other times"
    return (
        f"give --cover {max(math.floor(percent), 1)}%, if load shedding can take care of the rest"
    )


def _above(value: float) -> str:
    """Round a value up to three figures."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2) if value > 0 else 1
    return f"{math.ceil(value / step) * step:.6g}"
