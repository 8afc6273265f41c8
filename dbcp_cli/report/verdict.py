"""The first lines of a report: can I use this plan, what do I open, and what should worry me?"""

from collections.abc import Iterator

from dbcp_cli.grid.topology import lacking
from dbcp_cli.planning.plan import Plan, covers_any, missed_limits, result_of
from dbcp_cli.report import cover_words, limit_words, swing_words
from dbcp_cli.report.words import amount, count, listed, sentence

_NEGLIGIBLE_MW = 5e-7
"""Less than this is shown as 0."""


def verdict(plan: Plan) -> tuple[str, bool]:
    """Whether the plan can be used, with the worst news first, and whether all is well."""
    missed = _subjects([limit.name for _, limit in missed_limits(plan)])
    failing, costs = list(_failures(plan)), listed(list(_costs(plan)))
    if plan.cover:
        missed = [one for one in missed if one == "size" or (one != "cover" and covers_any(plan))]
        limit = plan.limits[-1]
        reach = f"which {'meets' if limit.met else 'MISSES'} the required {limit.limit:g}%"
        parts = [f"{limit_words.finding(plan, limit)}, {reach}"]
        parts += [f"the time ran out with {plan.cover.unchecked:,} unchecked"] * bool(
            plan.cover.unchecked
        )
        parts += [f"it MISSES {_limits(missed)}"] * bool(missed)
        if plan.dispatch == "dc" and covers_any(plan):
            parts.append("no snapshot has an AC solution, so this rests on DC flows")
        parts += [f"in the snapshot shown, it {costs}"] * bool(costs)
    elif failing:
        parts = [f"this plan DOES NOT HOLD: {listed(failing)}", f"it {costs}" * bool(costs)]
    elif missed:
        parts = ["this plan " + listed([costs] * bool(costs) + [f"MISSES {_limits(missed)}"])]
    else:
        met = _subjects([one.name for one in plan.limits if one.limit is not None])
        meets = f"meets {_limits(met)}" if met else "had no limits to meet"
        parts = [f"this plan {meets}"]
        if costs:
            parts = [
                f"this plan {costs} under the limits in the case file",
                f"before any redispatch, it {meets}",
            ]
    if plan.power_flow and not costs:
        parts.append("in the snapshot shown, " * bool(plan.cover) + "it sheds no load")
    if doubt := "" if plan.cover else _doubt(plan):
        parts.append(doubt)
    good = plan.within_limits and not (costs or doubt) and (plan.cover is not None or not failing)
    if lacks := lacking(result_of(plan).base.grid):
        parts, good = [f"the grid has {lacks.upper()}, so this plan says little", *parts], False
    return " ".join(filter(None, map(sentence, parts))), good


def _doubt(plan: Plan) -> str:
    """What the options call for, but could not be worked out."""
    if plan.dispatch == "dc":
        return "voltages, loading and stability are NOT CHECKED, as the AC power flow diverges"
    return "the split was NOT SIMULATED" * bool(plan.not_simulated)


def _subjects(names: list[str]) -> list[str]:
    subjects = (subject for name, subject in limit_words.SUBJECTS.items() if name in names)
    return list(dict.fromkeys(subjects))


def _limits(subjects: list[str]) -> str:
    return f"the limit{'s' * (len(subjects) > 1)} on {listed(subjects)}"


def _failures(plan: Plan) -> Iterator[str]:
    """What keeps an island from running at all."""
    if any(one.name == "snapshot" for one in plan.limits):
        yield "no plan can cover this snapshot"
    elif plan.islands_without_flow:
        yield limit_words.loading(plan)
    if plan.dynamics and not plan.dynamics.holds:
        failed = [one.island for one in plan.dynamics.islands if not one.holds]
        who = f"island {failed[0]} fails" if len(failed) == 1 else f"{len(failed)} islands fail"
        yield f"{who} in the simulation"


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
            *cover_words.not_covered(plan),
            limit_words.overloads(plan)
            and f"in snapshot {plan.snapshot}, {limit_words.overloads(plan)}",
            f"snapshots: {cover_words.checked(plan)}",
        ]
    else:
        found = [plan.voltages.failure if plan.voltages else "", limit_words.overloads(plan)]
        found += [limit_words.earlier_overloads(plan), *swing_words.concerns(plan)]
    return [sentence(one) for one in found if one]
