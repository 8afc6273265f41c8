"""Search for the best cut for one snapshot, and for its alternatives."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dbcp_cli.grid.errors import NoPlanError
from dbcp_cli.judging.judge import Priority
from dbcp_cli.judging.swings.findings import CoherentGroups, PassedOver
from dbcp_cli.partition.alternatives import runners_up, trade_off
from dbcp_cli.partition.paper.theorems import applicable
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.solve import Solution
from dbcp_cli.planning.search.context import Proposal, Search
from dbcp_cli.planning.search.first import best_by_limits
from dbcp_cli.planning.search.loop import Steered, steer
from dbcp_cli.planning.search.reasons import size_obstacle


def propose_cut(search: Search) -> Proposal:
    problem, groups = search.problem(), None
    if search.options.coherent:
        problem, first, groups = _best_with_coherent_groups(search, problem)
    else:
        first = best_by_limits(search, problem, search.task.limits.theorem)
    search.budget.report("judging", None)
    found = steer(search, problem, search.task.critics(0), first, search.budget.effort)
    chosen = _with_proofs(found.chosen, first)
    search.tell(chosen.labels, "chosen")
    optimal = chosen.proved and chosen.score.inside
    return Proposal(
        scheme=(chosen.labels,),
        alternatives=tuple(one.labels for one in _alternatives(search, problem, found)),
        optimal=optimal,
        impossible=chosen.proved and not chosen.score.inside,
        lower_bound=chosen.score.cut if optimal else chosen.lower_bound,
        size_obstacle=size_obstacle(search.task.network.grid, problem, chosen),
        relaxed=found.passed and not np.array_equal(chosen.labels, first.labels),
        first_inside=first.score.inside,
        tried=max(found.tried, 1),
        rejected=_rejected(search, found, first) if found.passed else (),
        coherent_groups=groups,
        shedding_note=_shedding_note(search, found),
        timed_out=search.budget.expired,
    )


def _best_with_coherent_groups(
    search: Search, problem: Problem
) -> tuple[Problem, Solution, CoherentGroups]:
    from dbcp_cli.planning.search.coherent import groupings

    options = search.options
    for pin, groups in groupings(search.task, problem.parts, search.params.machines_freed):
        with suppress(NoPlanError):
            pinned = replace(problem, pin=pin)
            theorem = applicable(pinned, options.balance == "both", options.weights == "types")
            return pinned, best_by_limits(search, pinned, theorem), groups
    raise NoPlanError("no islands were found that hold the coherent groups apart", proved=False)


def _with_proofs(chosen: Solution, first: Solution) -> Solution:
    """Carry the proofs over: what is proved of the first cut bounds every other
    inside the limits.
    """
    if chosen is first:
        return first
    if not first.score.inside:
        return replace(chosen, proved=first.proved and not chosen.score.inside, lump=first.lump)
    if not chosen.score.inside:
        return chosen
    bound = first.score.cut if first.proved else first.lower_bound
    proved = first.proved and chosen.score.cut <= first.score.cut
    return replace(chosen, proved=proved, lower_bound=bound)


def _rejected(search: Search, found: Steered, first: Solution) -> tuple[PassedOver, ...]:
    """The cuts that are better by balance and size, and why each was turned down."""
    flows, better = search.typical_flows_mw, []
    for solution, _, objection in found.rejected:
        if solution is first or solution.score < found.chosen.score:
            rows = search.opened(solution.labels)
            carried = 0.0 if flows is None else float(np.abs(flows[rows]).sum())
            better.append(PassedOver(len(rows), carried, objection.reason))
    return tuple(better[: search.params.rejected_shown])


def _shedding_note(search: Search, found: Steered) -> str:
    if found.chosen is found.passing:
        return ""
    labels, judges = found.passing.labels, search.task.critics(0)
    reasons = (one.objection(labels).reason for one in judges if one.priority is Priority.COST)
    count = len(search.opened(labels))
    size = f"{count} {'branch' if count == 1 else 'branches'}"
    why = " and ".join(filter(None, reasons))
    return f"another cut of {size} does as well on the limits, but was turned down as it {why}"


def _alternatives(search: Search, problem: Problem, found: Steered) -> list[Solution]:
    """Other cuts inside the limits. If the chosen one passes the judges, so does each."""
    count, chosen, kept = search.options.alternatives, found.chosen, list[Solution]()
    if not count or not chosen.score.inside:
        return []
    must_pass = found.passes(chosen)

    def keep(others: list[Solution], most: int) -> None:
        for labels in (other.labels for other in others):
            other = Solution(labels, problem.score(labels))
            known = any(np.array_equal(labels, one.labels) for one in (chosen, *kept))
            if len(kept) < most and not known:
                if usable := not must_pass or found.passes(other):
                    kept.append(other)
                search.tell(labels, "an alternative" if usable else "fails as an alternative")

    costs = replace(problem, graph=found.costs.graph)
    start = replace(chosen, score=costs.score(chosen.labels))
    keep([found.passing, *trade_off(costs, start, count, search.budget)], count + 1)
    if len(kept) < count and search.task.critics(0):
        keep(runners_up(costs, start, 2 * count, search.budget), count)
    return sorted(kept[:count], key=lambda other: other.score)
