"""Each limit of a plan as a statement: what is measured where, against which limit."""

import math
from collections.abc import Iterator

from dbcp_cli.grid.lookup import some
from dbcp_cli.judging.result import LOAD_SHED, SIMULATION
from dbcp_cli.planning.evaluation.results import UNBALANCED
from dbcp_cli.planning.limit_summary import Limit
from dbcp_cli.planning.plan import Plan, missed_limits, result_of
from dbcp_cli.report import words
from dbcp_cli.report.words import Rows, amount, count, percent, printable, quantity

SUBJECTS = {
    "imbalance": "imbalance",
    "island_imbalance": "imbalance",
    "size_ratio": "size",
    "voltage": "voltage",
    "loading": "loading",
    "cover": "cover",
}
"""What each limit is on, in the order in which they are shown."""
NO_RATINGS = "no branch in the islands has a rating"


def finding(plan: Plan, limit: Limit) -> str:
    """The clause that says what the plan comes to where this limit is tightest."""
    if limit.name == "snapshot":
        return printable(f"no plan can cover snapshot {plan.snapshot}, as {limit.why}")
    clauses = {"size_ratio": _sizes, "cover": _cover, "voltage": voltage, "loading": loading}
    if limit.name in clauses:
        return clauses[limit.name](plan) or f"the {limit.name} could not be checked"
    if limit.name not in SUBJECTS:
        return printable(limit.reason or f"the {subject(limit.name)} is {limit.value:.4g}")
    return _imbalance(plan, of_own_load=limit.name == "island_imbalance")


def subject(check: str) -> str:
    return SUBJECTS.get(check, check.replace("_", " "))


def bound(plan: Plan, limit: Limit) -> str:
    if limit.name == "voltage":
        return "{:g}-{:g} pu".format(*plan.options.voltage_range_pu or (0, 0))
    if limit.limit is None:
        return "none"
    if limit.name == "imbalance":
        return quantity(limit.limit, plan.unit)
    in_percent = limit.name in ("island_imbalance", "loading", "cover")
    return f"{limit.limit:.4g}%" if in_percent else f"{limit.limit:.4g}"


def _imbalance(plan: Plan, of_own_load: bool) -> str:
    def size(share: float | None, imbalance: float) -> float:
        if not of_own_load:
            return round(abs(imbalance), 6)
        return abs(share) if share is not None else math.inf if imbalance else 0

    worst = max(plan.islands, key=lambda one: size(one.imbalance_percent, one.imbalance))
    off, island = quantity(abs(worst.imbalance), plan.unit), f"island {worst.number}"
    if amount(worst.imbalance) == "0":
        text = "every island is in balance"
    elif plan.unit != "MW" or words.even_share(plan):
        side = "above" if worst.imbalance >= 0 else "below"
        text = f"{island} is {off} {side} an even share"
    else:
        text = f"{island} has a {'surplus' if worst.imbalance >= 0 else 'shortfall'} of {off}"
    if not (of_own_load and worst.imbalance):
        return text
    share = worst.imbalance_percent
    return f"{text}, " + (
        "with no load to take it" if share is None else f"{percent(abs(share))} of its own load"
    )


def _sizes(plan: Plan) -> str:
    least, *_, most = sorted(plan.islands, key=lambda one: len(one.buses))
    if plan.size_ratio == 1:
        return f"each island has {count(len(most.buses), 'bus')}, so the size ratio is 1"
    times = _figure(plan, "size_ratio", plan.size_ratio, 2)
    return f"island {most.number} has {times} times the buses of island {least.number}"


def _figure(plan: Plan, name: str, value: float, decimals: int) -> str:
    """Round a value, with more decimals if that would take it to the other side of its limit."""
    for limit in (one for one in plan.limits if one.name == name and one.limit is not None):
        agree = (
            more
            for more in range(decimals, decimals + 4)
            if (round(value, more) <= (limit.limit or 0)) == limit.met
        )
        decimals = next(agree, decimals)
    return f"{round(value, decimals):.10g}"


def _cover(plan: Plan) -> str:
    cover = plan.cover
    assert cover is not None
    share = f"{math.floor(cover.percent * 10 + 1e-6) / 10:g}%"  # A miss must not look like a hit.
    who = (
        f"these {1 + len(plan.further_plans)} plans cover"
        if plan.further_plans
        else "this plan covers"
    )
    return f"{who} {cover.covered:,} of {count(cover.snapshots, 'snapshot')} ({share})"


def voltage(plan: Plan) -> str:
    """Describe the worst voltage, or return nothing without a power flow after the split."""
    if (found := plan.voltages) is None:
        return ""
    if plan.islands_without_flow:
        return unsolved(plan)
    if found.buses_outside:
        others = found.buses_outside - 1
        more = f", and {others:,} more {'is' if others == 1 else 'are'} out of range" * bool(others)
        return printable(found.failure + more)
    if (worst := found.worst) is None or found.range_pu is None:
        return ""
    where = f"bus {words.bus(plan, worst.bus)}"
    if found.range_pu[0] <= worst.voltage_pu <= found.range_pu[1]:
        return f"{where} is nearest to a limit, at {worst.voltage_pu:.3f} pu"
    moved = f"the split moves it by only {abs(worst.voltage_pu - worst.before_pu):.3f} pu"
    return f"{where} is at {worst.voltage_pu:.3f} pu, but {moved}"


def loading(plan: Plan) -> str:
    """Describe the worst loading, or return nothing without ratings or a power flow after the
    split.
    """
    if plan.islands_without_flow:
        return unsolved(plan)
    if not ((found := result_of(plan).loading) and (worst := found.worst)):
        return ""
    branch = printable(f"branch {worst.label}")
    share = _figure(plan, "loading", worst.loading_percent, 0) + "%"
    if worst.was_overloaded:
        before = f"was at {worst.before_percent:.0f}% of its rating before"
        rule = "so the limit is a share of that flow, not of its rating"
        return f"{branch} {before} the split, {rule}. It now carries {share} of that flow"
    return f"{branch} carries {share} of its rating"


def unsolved(plan: Plan) -> str:
    """Name the islands that have no steady state, and what they lack if that is all."""
    islands = [one for one in plan.voltages.islands if not one.solved] if plan.voltages else []
    numbers = some(one.island for one in islands)
    if all(one.lacking_mw for one in islands):
        who = f"islands {numbers} lack" if len(islands) > 1 else f"island {numbers} lacks"
        return f"{who} {amount(sum(one.lacking_mw for one in islands))} MW of capacity"
    who = f"islands {numbers} have" if len(islands) > 1 else f"island {numbers} has"
    return f"{who} no power flow solution"


def rows(plan: Plan) -> Iterator[tuple[str, str, bool | None]]:
    """For each limit but the cover: a label, a statement, and whether it is met (None if unset)."""
    limits, label = {one.name: one for one in plan.limits}, ""
    if "island_imbalance" in limits and limits["imbalance"].limit is None:
        del limits["imbalance"]
    for name in dict.fromkeys([*SUBJECTS, *limits]):
        if name in limits and name not in ("cover", "snapshot"):
            last, label = label, subject(name).capitalize()
            text, met = _statement(plan, limits[name])
            if label == last:  # The same island's imbalance is not spelt out twice.
                text = text.replace(words.sentence(_imbalance(plan, False))[:-1] + ",", "That is")
            yield label * (label != last), text, met
        if name == "island_imbalance" and plan.cover and plan.options.max_imbalance is None:
            yield "", "With snapshots, there is no default limit as a share of all load.", None
    if "loading" not in limits and (text := loading(plan)):
        yield "Loading", words.sentence(text), None
    elif plan.voltages is None and not result_of(plan).network.grid.plain:
        for name in (one for one in ("voltage", "loading") if one not in limits):
            yield name.capitalize(), f"Not checked, as {_no_ac_flow(plan)}.", None
    elif lacks_ratings(plan):
        yield "Loading", f"Not checked, as {NO_RATINGS}.", None
    if "snapshot" in limits:
        yield "Snapshot", words.sentence(finding(plan, limits["snapshot"])), None
    for number, limit in missed_limits(plan):
        if number > 1:
            yield f"Plan {number}", *_statement(plan.further_plans[number - 2], limit)


def lacks_ratings(plan: Plan) -> bool:
    """Whether the flows after the split are known, but there is nothing to compare them with."""
    return bool(plan.voltages and plan.loading_percent is None and not plan.islands_without_flow)


def _no_ac_flow(plan: Plan) -> str:
    if plan.dispatch == "dc":
        return "the AC power flow diverges before the split"
    if plan.options.weights != "mw":
        return f"--weights {plan.options.weights} solves no AC power flow"
    if plan.options.dispatch == plan.dispatch and plan.dispatch in ("slack", "case"):
        return f"--dispatch {plan.dispatch} solves no AC power flow"
    return "no AC power flow of the islands could be solved"


def _statement(plan: Plan, limit: Limit) -> tuple[str, bool | None]:
    text = words.sentence(finding(plan, limit))
    if (most := bound(plan, limit)) == "none":
        return text, None
    if limit.name == "loading" and plan.islands_without_flow:
        return "It cannot be checked without a power flow solution.", limit.met
    if limit.name == "voltage" and plan.islands_without_flow:
        return text, limit.met
    load, in_mw = result_of(plan).total_load, plan.options.max_imbalance or "%"
    if limit.name == "imbalance" and plan.unit == "MW" and load and str(in_mw).endswith("%"):
        most += f", {percent(100 * (limit.limit or 0) / load)} of all load"
    return f"{text[:-1]} ({'range' if limit.name == 'voltage' else 'limit'} {most}).", limit.met


def miss(plan: Plan, limit: Limit, number: int = 1) -> str:
    """One clause on a limit that the plan of this `number` misses."""
    plan = (plan, *plan.further_plans)[number - 1]
    text = finding(plan, limit)
    if limit.name == "snapshot":
        return text
    if limit.name == "voltage" and plan.voltages:
        text = printable(plan.voltages.failure)
    if limit.name == "voltage" and plan.islands_without_flow:
        return f"in plan {number}, " * (number > 1) + text
    kind = "default " * (not limit.asked) + ("range" if limit.name == "voltage" else "limit")
    return f"in plan {number}, " * (number > 1) + f"{text} (the {kind} is {bound(plan, limit)})"


def misses(plan: Plan, why: bool = True) -> str:
    """Every limit that the plan misses, or nothing."""
    found = [
        miss(plan, limit, number)
        for number, limit in missed_limits(plan)
        # An island without a power flow has been named with the voltages.
        if not (
            limit.name == "loading" and plan.islands_without_flow and plan.options.voltage_range_pu
        )
    ]
    if plan.voltages and not (plan.cover or plan.options.voltage_range_pu) and not found:
        found = [printable(plan.voltages.failure)] if plan.voltages.failure else []
    found += costing_the_cover(plan)
    return "; ".join(filter(None, [*found, why_missed(plan) * (why and bool(found))]))


def costing_the_cover(plan: Plan) -> Iterator[str]:
    """What the user asked for and fails in snapshots that the cover needs, as clauses."""
    for one in plan.results if plan.cover and plan.cover.covered else ():
        if (
            one.asked
            and not one.met
            and one.snapshot
            and one.check not in ("size_ratio", LOAD_SHED)
        ):
            what = "simulation" if one.check == SIMULATION else f"limit on {subject(one.check)}"
            example = f"in snapshot {one.snapshot}, {one.reason}"
            if one.reason == UNBALANCED:
                example = f"island {one.island} misses it in snapshot {one.snapshot}"
            if one.check == "snapshot":
                yield printable(example)
            else:
                yield printable(f"the {what} that you asked for costs the cover: {example}")


def why_missed(plan: Plan) -> str:
    """Say why limits are missed. They often share their causes, and each cause is given once."""
    limits = (limit for limit in plan.limits if limit.why and limit.name != "snapshot")
    causes = (cause for limit in limits for cause in limit.why.split("; "))
    return printable("; ".join(dict.fromkeys(causes)))


def overloads(plan: Plan) -> str:
    """The branches above 100%, as a clause."""
    if not plan.overloads:
        return ""
    named = (
        f"{one.label} at {one.rating_percent:.0f}% ({one.before_percent:.0f}% before)"
        if one.was_overloaded
        else f"{one.label} at {one.loading_percent:.0f}%"
        for one in plan.overloads
    )
    which = f"{count(len(plan.overloads), 'branch')} overloaded"
    earlier = [one.was_overloaded for one in plan.overloads]
    if not any(earlier):
        met = (one for one in plan.limits if one.name == "loading" and one.met and one.limit)
        which += "".join(f", within the limit of {bound(plan, one)}" for one in met)
    elif all(earlier):
        which += ", as before the split"
    rule = ". The limit on loading allows for an earlier overload" * any(earlier)
    return printable(f"the split leaves {which}: {some(named, 3)}{rule}")


def earlier_overloads(plan: Plan) -> str:
    """The overloads of the base case that the split neither worsens nor ends, as a clause."""
    if not ((found := result_of(plan).loading) and (worst := found.worst_of_those)):
        return ""
    figure = f"{worst.label} at {worst.rating_percent:.0f}%"
    others = f", and {found.still_overloaded - 1:,} more" * (found.still_overloaded > 1)
    return printable(f"overloads from before the split remain, no worse: {figure}{others}")


def voltage_table(plan: Plan, islands: set[int] | None = None) -> Rows:
    """Each island's steady state after the split."""
    assert plan.voltages is not None
    headings = ["Island", "Lowest pu", "at bus", "Highest pu", "at bus"]
    headings += ["Reserve MW", "Mvar left to give"]
    found = []
    for one in plan.voltages.islands:
        cells = [
            "-",
            "no solution",
            "-",
            "",
            amount(-one.lacking_mw) if one.lacking_mw else "-",
            "-",
        ]
        if one.solved:
            low, high = (words.bus(plan, bus) for bus in (one.min_bus, one.max_bus))
            left = (
                "unlimited" if x is None else amount(x) for x in (one.reserve_mw, one.mvar_left)
            )
            cells = [f"{one.min_pu:.3f}", low, f"{one.max_pu:.3f}", high, *left]
        found += [[str(one.island), *cells]] * (islands is None or one.island in islands)
    return headings, found, [2, 4]
