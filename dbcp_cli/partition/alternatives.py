"""Other partitions inside the limits, for a user who wants a choice."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Ints, cut_mask
from dbcp_cli.partition.paper.theorems import Theorem
from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import NoPartitionError, Solution, solve, verified

_DETOUR_EFFORT = 0.25
"""A detour starts from a good cut, so a short search will do."""


def trade_off(problem: Problem, best: Solution, count: int, budget: Budget) -> list[Solution]:
    """Up to `count` other partitions, in order of their cuts.

    Each is the smallest cut found with at most half the imbalance of the one before, or failing
    that with any less. When it can go no lower, or is a thousandth of the first, runners-up fill
    the list. With snapshots there are only runners-up.
    """
    chosen: list[Ints] = []
    imbalance, shares = best.score.imbalance, [0.5, 0.99] if problem.snapshots is None else []
    negligible = max(problem.tolerance, 1e-3 * best.score.imbalance)
    while len(chosen) < count and shares and imbalance > negligible and not budget.expired:
        tighter = replace(problem, max_imbalance=imbalance * shares[0])
        if found := _inside(tighter, budget):
            chosen.append(found[0])
            imbalance = problem.score(found[0]).imbalance
        else:
            del shares[0]
    if len(chosen) < count:
        chosen += [other.labels for other in runners_up(problem, best, count, budget)]
    return sorted(_distinct(problem, best, chosen)[:count], key=lambda other: other.score)


def runners_up(problem: Problem, best: Solution, detours: int, budget: Budget) -> list[Solution]:
    """The search's other results, and the best that spare each of the dearest edges of the cut."""
    graph, found = problem.graph, list(best.rivals)
    cut = np.flatnonzero(cut_mask(graph, best.labels))
    brief = replace(budget, effort=budget.effort * _DETOUR_EFFORT)
    for edge in cut[np.argsort(-graph.cost[cut], kind="stable")][:detours]:
        if not budget.expired:
            kept = problem.kept | (np.arange(len(graph.source)) == edge)
            found += _inside(replace(problem, kept=kept), brief)[:2]
    return sorted(_distinct(problem, best, found), key=lambda other: other.score)


def _inside(problem: Problem, budget: Budget) -> list[Ints]:
    with suppress(PinConflictError, NoPartitionError):
        found = solve(problem, Theorem(None), "search", budget)
        if found.score.inside:
            return [found.labels, *found.rivals]
    return []


def _distinct(problem: Problem, best: Solution, others: list[Ints]) -> list[Solution]:
    rivals = verified(problem, [best.labels, *others]).rivals
    return [Solution(labels, problem.score(labels)) for labels in rivals]
