"""The first lines of a report: can I use this plan, what do I open, and what should worry me?"""

from collections.abc import Iterable, Iterator

from dbcp_cli.grid.topology import lacking
from dbcp_cli.judging.result import (
    FAIL,
    MISSED,
    PASS,
    SIMULATION,
    STEADY_STATE,
    UNCHECKED,
    Result,
)
from dbcp_cli.planning.plan import Plan, result_of
from dbcp_cli.report import cover_words, limit_words, swing_words
from dbcp_cli.report.words import amount, count, listed, sentence

_NEGLIGIBLE_MW = 5e-7
"""Less than this is shown as 0."""
_CANNOT_RUN = ("snapshot", STEADY_STATE, SIMULATION)
"""To miss one of these checks is not to hold at all."""


def first_line(plan: Plan) -> tuple[str, bool]:
    """The plan's verdict in words, with the worst news first, and whether all is well."""
    costs = listed(list(_costs(plan)))
    parts = _of_cover(plan, costs) if plan.cover else _of_one_snapshot(plan, costs)
    if plan.power_flow and not costs and plan.verdict == PASS:
        parts.append(
            "in the snapshot shown, it sheds no load" if plan.cover else "it sheds no load"
        )
    if lacks := lacking(result_of(plan).base.grid):
        parts.insert(0, f"the grid has {lacks.upper()}, so this plan says little")
    all_is_well = plan.verdict == PASS and not (costs or lacks)
    return " ".join(filter(None, map(sentence, parts))), all_is_well


def _of_one_snapshot(plan: Plan, costs: str) -> list[str]:
    missed = [one for one in plan.results if one.outcome == MISSED]
    if failures := list(_failures(plan, missed)):
        return [f"this plan DOES NOT HOLD: {listed(failures)}", f"it {costs}" if costs else ""]
    if plan.verdict == FAIL:
        news = filter(None, [costs, f"MISSES {_limits(one.check for one in missed)}"])
        return [f"this plan {listed(list(news))}", _doubt(plan)]
    met = [one.name for one in plan.limits if one.met and one.limit is not None]
    meets = f"meets {_limits(met)}" if met else "had no limits to meet"
    if plan.verdict == UNCHECKED:
        return [_doubt(plan), f"the plan {costs}" if costs else f"otherwise the plan {meets}"]
    if costs:
        redispatch = f"this plan {costs} under the limits in the case file"
        return [redispatch, f"before any redispatch, it {meets}"]
    return [f"this plan {meets}"]


def _of_cover(plan: Plan, costs: str) -> list[str]:
    assert plan.cover is not None
    limit = next(one for one in plan.limits if one.name == "cover")
    reach = f"which {'meets' if limit.met else 'MISSES'} the required {limit.limit:g}%"
    parts = [f"{limit_words.finding(plan, limit)}, {reach}"]
    if plan.cover.unchecked:
        parts.append(f"the time ran out with {plan.cover.unchecked:,} unchecked")
    if any(one.check == "size_ratio" and not one.met for one in plan.results):
        parts.append("it MISSES the limit on size")
    if plan.cover.covered and any(
        one.outcome == UNCHECKED and one.snapshot for one in plan.results
    ):
        rests_on_dc = "no snapshot has an AC solution, so this rests on DC flows"
        parts.append(
            rests_on_dc if plan.dispatch == "dc" else "" if not limit.met else _doubt(plan)
        )
    if costs:
        parts.append(f"in the snapshot shown, it {costs}")
    return parts


def _doubt(plan: Plan) -> str:
    """What the options call for, but could not be worked out."""
    unchecked = [one for one in plan.results if one.outcome == UNCHECKED]
    checks = [one.check for one in unchecked if one.check != STEADY_STATE]
    if not unchecked:
        return ""
    if checks == [SIMULATION]:
        return "the split was NOT SIMULATED"
    names = ["stability" if one == SIMULATION else limit_words.subject(one) for one in checks]
    names = list(dict.fromkeys(names)) or ["the steady state"]
    why = "the AC power flow diverges" if plan.dispatch == "dc" else unchecked[0].reason
    return f"{listed(names)} {'are' if len(names) > 1 else 'is'} NOT CHECKED, as {why}"


def _limits(checks: Iterable[str]) -> str:
    """Name limits in the order in which the report shows them."""
    checks = list(checks)
    in_order = [*(one for one in limit_words.SUBJECTS if one in checks), *checks]
    subjects = list(dict.fromkeys(map(limit_words.subject, in_order)))
    return f"the {'limits' if len(subjects) > 1 else 'limit'} on {listed(subjects)}"


def _failures(plan: Plan, missed: list[Result]) -> Iterator[str]:
    """What keeps an island from running at all."""
    uncoverable, unsolved, unstable = (
        [one for one in missed if one.check == check] for check in _CANNOT_RUN
    )
    if uncoverable:
        yield "no plan can cover this snapshot"
    elif unsolved:
        yield limit_words.unsolved(plan)
    if unstable:
        one, many = f"island {unstable[0].island} fails", f"{len(unstable)} islands fail"
        if not uncoverable and [r.island for r in unsolved] == [r.island for r in unstable]:
            one, many = "fails", "fail"  # They are the islands that were just named.
        yield f"{one if len(unstable) == 1 else many} in the simulation"


def _costs(plan: Plan) -> Iterator[str]:
    """What `--power-flow` found that it takes to run the islands, and what is still wrong then."""
    if (flow := plan.power_flow) is None:
        return
    if flow.shed_mw > _NEGLIGIBLE_MW:
        yield f"SHEDS {amount(flow.shed_mw)} MW of load"
    solved = [one.ac for one in flow.islands if one.ac]
    new = sum(not one.before_split for ac in solved for one in ac.violations)
    if flow.model == "dc":
        new = sum(
            not one.already_overloaded for island in flow.islands for one in island.unrelieved
        )
    if new:
        yield f"leaves {count(new, 'new violation')}"
    if unsolved := sum(not one.converged for one in solved):
        yield f"has NO AC operating point in {count(unsolved, 'island')}"


def action(plan: Plan, case: str) -> str:
    flow = "" if plan.disruption_mw is None else f", carrying {amount(plan.disruption_mw)} MW,"
    flow *= not plan.cover  # It differs from one snapshot to the next.
    verb = "Plan 1 opens" if plan.further_plans else "Open"
    branches, islands = count(len(plan.cut), "branch"), len(plan.islands)
    return f"{verb} {branches}{flow} to split {case} into {islands} islands."


def concerns(plan: Plan) -> list[str]:
    """What fails or nearly fails, as sentences. The last says how far that was checked."""
    if plan.cover:
        found = [
            *limit_words.costing_the_cover(plan),
            *cover_words.not_covered(plan),
            limit_words.overloads(plan)
            and f"in snapshot {plan.snapshot}, {limit_words.overloads(plan)}",
            swing_words.fault_caution(plan),
            f"snapshots: {cover_words.checked(plan)}",
        ]
    else:
        found = [plan.voltages.failure if plan.voltages else "", limit_words.overloads(plan)]
        found += [limit_words.earlier_overloads(plan), *swing_words.concerns(plan)]
        found.append(swing_words.fault_caution(plan))
    return [sentence(one) for one in found if one]
