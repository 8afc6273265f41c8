"""The whole method, from a problem to verified labels."""

from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.folding import best_bridge, fold, lump, rules_out_ratio
from dbcp_cli.partition.graph import coarsened
from dbcp_cli.partition.paper.theorems import Theorem
from dbcp_cli.partition.pins import forced_pins
from dbcp_cli.partition.problem import FREE, Problem, Score, verify
from dbcp_cli.partition.search import covering
from dbcp_cli.partition.search.multilevel import Budget, search

_ALWAYS_CONSTRUCTED = 3000
"""Beyond so many nodes, the paper's cut of a folded block is of use only if a limit is missed."""
_PROVABLE_PINS = 300
"""Up to this many nodes, pins that the search cannot link are handed to the exact model."""
_PROVABLE = 80
"""Up to this many edges times parts, a proof is quick enough to try without being asked."""
_LISTING_STEPS = 100_000
"""Enough to list the partitions of a very small graph, without holding up a larger one."""


class NoPartitionError(Exception):
    """No connected parts keep the pins and kept edges. `proved` tells "none" from "none found"."""

    def __init__(self, proved: bool) -> None:
        super().__init__(proved)
        self.proved = proved


@dataclass(frozen=True, eq=False)
class Solution:
    """Verified labels, and what is known about them.

    `proved` says that no partition inside the limits has a smaller cut or, if these labels are
    outside them, that there is none inside at all. `lump` is a node and the size of all that
    hangs on it, if that alone makes the size ratio impossible.
    """

    labels: Ints
    score: Score
    proved: bool = False
    lower_bound: float | None = None
    lump: tuple[int, int] | None = None
    rivals: tuple[Ints, ...] = ()
    """Other partitions that the search found inside the limits, best first."""


def solve(problem: Problem, theorem: Theorem, method: str, budget: Budget) -> Solution:
    """Partition by `theorem` alone, by a search that starts from it (`auto`), or `exact`ly.

    `search` is `auto` without its brief attempt at a proof on a very small graph.
    Raises PinConflictError or NoPartitionError if the hard rules leave no partition.
    Only `auto` and `search` can honour snapshots.
    """
    if problem.snapshots is not None and method not in ("auto", "search"):
        raise ValueError(f"the method {method} knows only one weight for each node")
    pinned = replace(problem, pin=forced_pins(problem))

    def construct() -> list[Ints]:
        if theorem.construct is None:
            return []
        budget.report("constructing", None)
        return [theorem.construct(problem, budget.seed)]

    if method == "theorem":
        return verified(problem, construct())
    is_folded = theorem.bound is not None and theorem.bound.connectivity == 1
    in_reserve = is_folded and len(problem.graph) > _ALWAYS_CONSTRUCTED
    constructed = [] if in_reserve else construct()

    tied = problem.graph.pieces(problem.kept)
    merged = pinned.contract(tied)
    if np.count_nonzero(merged.graph.size) < problem.parts:
        raise NoPartitionError(proved=True)
    cluster = fold(merged)[tied]
    hopeless = rules_out_ratio(pinned, cluster)
    found = [] if hopeless else _search(pinned, cluster, constructed, budget)
    if in_reserve and not (found and problem.score(found[0]).inside):
        constructed = construct()
        if constructed and found and problem.score(constructed[0]) < problem.score(found[0]):
            found = _search(pinned, cluster, [*found, *constructed], budget)
    if not found or problem.score(found[0]).ratio_excess:
        # Folding relies on the size ratio. The nearest partition may need what it took away.
        found = _search(pinned, tied, [*found[:1], *constructed], budget)
    found = found or _link_exactly(merged, tied, budget)
    solution = verified(problem, sorted([*found, *constructed], key=problem.score))
    if hopeless:
        solution = replace(solution, proved=True, lump=lump(merged, tied, cluster))
    else:
        folded = pinned.contract(cluster)
        tiny = len(folded.graph.source) * problem.parts <= _PROVABLE
        if problem.parts == 2 and len(folded.graph.source) < len(folded.graph):
            solution = replace(solution, proved=True)  # a tree, each of whose edges was tried
        elif problem.snapshots is not None:
            if method == "auto" and tiny:
                clusters = tied if solution.score.ratio_excess else cluster
                solution = _list(problem, pinned.contract(clusters), clusters, solution, budget)
        elif method == "exact" or (method == "auto" and tiny):
            solution = _prove(problem, folded, cluster, solution, budget, brief=method != "exact")
    if method == "exact" and not solution.score.inside:
        return _nearest(problem, merged, tied, solution, budget)
    return solution


def search_from(problem: Problem, starts: list[Ints], budget: Budget) -> list[Ints]:
    """A short search that goes on from earlier results: the best, then others inside the limits.

    Raises PinConflictError if the pins contradict each other.
    """
    pinned, tied = replace(problem, pin=forced_pins(problem)), problem.graph.pieces(problem.kept)
    merged = pinned.contract(tied)
    if np.count_nonzero(merged.graph.size) < problem.parts:
        return []
    cluster = fold(merged)[tied]
    usable = [one for one in starts if np.all((pinned.pin == FREE) | (pinned.pin == one))]
    found = _search(pinned, tied if rules_out_ratio(pinned, cluster) else cluster, usable, budget)
    return [*found[:1], *(labels for labels in found[1:] if problem.score(labels).inside)]


def every_partition(problem: Problem, budget: Budget) -> tuple[list[Ints], bool]:
    """On a very small graph, the partitions inside the size ratio, and whether that is all."""
    from dbcp_cli.partition.exact.enumeration import all_partitions

    pinned, tied = replace(problem, pin=forced_pins(problem)), problem.graph.pieces(problem.kept)
    cluster = fold(pinned.contract(tied))[tied]
    if rules_out_ratio(pinned, cluster):
        return [], True
    folded = pinned.contract(cluster)
    if len(folded.graph.source) * problem.parts > _PROVABLE:
        return [], False
    found, complete = all_partitions(folded, _LISTING_STEPS, lambda: budget.expired)
    return [labels[cluster] for labels in found], complete


def _search(problem: Problem, cluster: Ints, starts: list[Ints], budget: Budget) -> list[Ints]:
    """Search among the partitions that split no cluster."""
    small = problem.contract(cluster)
    known = [coarsened(labels, cluster) for labels in starts]
    known = [
        ours for ours, labels in zip(known, starts, strict=True) if np.all(ours[cluster] == labels)
    ]
    if problem.parts == 2 and (bridge := best_bridge(small)) is not None:
        if len(small.graph.source) < len(small.graph):
            return [bridge[cluster]]
        known.append(bridge)
    found = (search if small.snapshots is None else covering.search)(small, known, budget)
    return [labels[cluster] for labels in found if small.sizes(labels).all()]


def _link_exactly(merged: Problem, tied: Ints, budget: Budget) -> list[Ints]:
    if len(merged.graph) > _PROVABLE_PINS:
        raise NoPartitionError(proved=False)
    from dbcp_cli.partition.exact.integer_program import any_partition

    budget.report("linking the groups", None)
    labels, _, complete = any_partition(replace(merged, snapshots=None), budget.deadline)
    if labels is None:
        raise NoPartitionError(proved=complete)
    improve = search if merged.snapshots is None else covering.search
    return [found[tied] for found in improve(merged, [labels], budget)]


def _list(
    problem: Problem, small: Problem, cluster: Ints, solution: Solution, budget: Budget
) -> Solution:
    """Prove by listing the partitions, the only proof that can take snapshots into account."""
    from dbcp_cli.partition.exact.enumeration import best_partition

    budget.report("proving", None)
    known = coarsened(solution.labels, cluster)
    best, complete = best_partition(small, known, _LISTING_STEPS, lambda: budget.expired)
    assert best is not None
    solution = verified(problem, [best[cluster], solution.labels, *solution.rivals])
    bound = solution.score.cut if complete and solution.score.inside else None
    return replace(solution, proved=complete, lower_bound=bound)


def _prove(
    problem: Problem,
    folded: Problem,
    cluster: Ints,
    solution: Solution,
    budget: Budget,
    brief: bool,
) -> Solution:
    from dbcp_cli.partition.exact.proof import prove

    def report(bound: float, cut: float) -> None:
        best = f"between {bound:.6g} and {cut:.6g}" if cut < np.inf else f"{bound:.6g} or more"
        budget.report(f"proving: the smallest cut is {best}", None)

    budget.report("proving", None)
    known = coarsened(solution.labels, cluster) if solution.score.inside else None
    proof = prove(folded, known, budget.deadline, report, brief)
    if proof.labels is None:
        return replace(solution, proved=proof.complete)
    solution = verified(problem, [proof.labels[cluster], *solution.rivals])
    return replace(solution, proved=proof.complete, lower_bound=proof.lower_bound)


def _nearest(
    problem: Problem, merged: Problem, tied: Ints, solution: Solution, budget: Budget
) -> Solution:
    from dbcp_cli.partition.exact.proof import nearest

    budget.report("looking for the nearest plan", None)
    eased = replace(
        merged, max_ratio=max(merged.max_ratio, solution.score.ratio_excess * (1 + 1e-8))
    )
    cluster = fold(eased)
    small, known = merged.contract(cluster), coarsened(solution.labels, cluster[tied])
    found = verified(problem, [nearest(small, known, budget.deadline)[cluster[tied]]])
    return replace(
        solution,
        labels=found.labels,
        score=found.score,
        proved=solution.proved and not found.score.inside,
    )


def verified(problem: Problem, candidates: list[Ints]) -> Solution:
    """The first candidate, with the parts that have no pin numbered in order of their nodes."""
    distinct: list[Ints] = []
    for labels in candidates:
        first = np.unique(labels, return_index=True)[1]
        free = np.setdiff1d(np.arange(problem.parts), problem.pin[problem.pin != FREE])
        number = np.arange(problem.parts)
        number[free[np.argsort(first[free])]] = free
        renumbered = number[labels]
        if (verify(problem, renumbered).inside or not distinct) and not any(
            np.array_equal(renumbered, other) for other in distinct
        ):
            distinct.append(renumbered)
    return Solution(distinct[0], problem.score(distinct[0]), rivals=tuple(distinct[1:]))
