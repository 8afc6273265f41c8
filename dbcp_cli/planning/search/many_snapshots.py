"""Search for the fewest cuts that cover the snapshots between them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from dbcp_cli.arrays import Ints, Mask
from dbcp_cli.partition.alternatives import runners_up
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.schedule import fewest_plans
from dbcp_cli.partition.snapshots import POINT, ROUNDING
from dbcp_cli.partition.solve import Solution, search_from, verified
from dbcp_cli.planning.inputs.limits import refuse_if_scheduled
from dbcp_cli.planning.search.context import Proposal, Search
from dbcp_cli.planning.search.cover_judge import CoverJudge, Screenings
from dbcp_cli.planning.search.first import best_by_limits
from dbcp_cli.planning.search.loop import steer
from dbcp_cli.planning.search.penalties import BranchPenalties
from dbcp_cli.planning.search.reasons import size_obstacle


def propose_scheme(search: Search) -> Proposal:
    task, options = search.task, search.options
    if options.method != "auto" or options.coherent:
        flag = "--coherent" if options.method == "auto" else f"--method {options.method}"
        refuse_if_scheduled(task.snapshots, flag)
    problem, screenings = search.problem(), Screenings(search)
    first = best_by_limits(search, problem, task.limits.theorem)
    scheme = fewest_plans(problem, first, options.max_plans, search.budget)
    if task.has_judges or len(task.network.cases) > 1:
        scheme = _passing_scheme(search, problem, screenings, scheme)
    for number, one in enumerate(scheme, 1):
        search.tell(one.labels, "chosen" + f" as plan {number}" * (len(scheme) > 1))
    # A proof is about one cut, and about the weights as the partitioner had them.
    proved = scheme == [first] and first.proved and bool(task.estimates.exact.all())
    optimal = proved and first.score.inside
    return Proposal(
        scheme=tuple(one.labels for one in scheme),
        alternatives=tuple(_alternatives(search, problem, screenings, scheme[0])),
        optimal=optimal,
        impossible=proved and not optimal and options.max_plans == 1,
        lower_bound=first.score.cut if optimal and options.minimize == "branches" else None,
        size_obstacle=size_obstacle(task.network.grid, problem, first),
        timed_out=search.budget.expired,
    )


def _passing_scheme(
    search: Search, problem: Problem, screenings: Screenings, balanced: list[Solution]
) -> list[Solution]:
    """Steer each cut of a `balanced` scheme by the judges, and add cuts while cover is lacking."""
    task, weighting = search.task, search.task.snapshots.weighting
    scheme, left, starts = list[Solution](), np.ones(len(weighting), dtype=bool), list(balanced)
    while (lacking := task.limits.cover - float(weighting @ ~left)) > ROUNDING or not scheme:
        if planned := bool(starts):
            start = starts.pop(0)
        elif len(scheme) < search.options.max_plans and not search.budget.expired:
            start = best_by_limits(search, _aimed(problem, left, lacking), task.limits.theorem)
        else:
            break
        # What a later cut will balance is left to that cut.
        later = [task.estimated_balances(one.labels).stress <= 1 for one in starts]
        own = left & ~np.any(later, axis=0)
        asked = lacking - float(weighting @ (left & ~own))
        cut = _steered(search, problem, CoverJudge(screenings, left, own, asked), start)
        covered = screenings.of(cut.labels, left).covered & left
        if covered.any() or not scheme:
            scheme.append(cut)
            left = left & ~covered
        elif not planned:
            break
    return scheme


def _steered(search: Search, problem: Problem, judge: CoverJudge, start: Solution) -> Solution:
    """The smallest cut found that covers what the judge needs, or else the one that does most."""
    params, weighting, asked, labels = search.params, judge.weighting, judge.needed, start.labels
    balanced = float(weighting @ (search.task.estimated_balances(labels).stress <= 1))
    reachable = balanced >= asked - ROUNDING
    judge = judge if reachable else replace(judge, needed=balanced - POINT)
    if judge.objection(labels).passes:
        return start
    lost = balanced - judge.cover(labels)
    if reachable and lost <= weighting.sum() - asked:
        # A few failures can be borne by a cut that balances so many more snapshots.
        for other in _attempt(search, _aimed(problem, judge.own, asked + lost), judge):
            judge.objection(other.labels)
    effort = np.clip(params.cover_buses / len(labels), *params.cover_effort) * search.budget.effort
    penalties = BranchPenalties(search, problem)
    for share in params.balanced_shares:
        aim = share * min(asked, balanced)
        # Asking for less may halve the cut, which is worth some cover too.
        reached = max(judge.cover(one) - _price(search, one) / 2 for one in judge.seen.values())
        if share < 1 and (reached >= aim or search.budget.expired):
            break
        if share < 1:
            penalties.restart()
            aimed = _aimed(problem, judge.own, aim)
            judge = replace(judge, needed=params.enough_of_aim * aim, screens=False)
            firsts = _attempt(search, aimed, judge)
        else:
            aimed = _aimed(problem, judge.own, aim if reachable else params.enough_of_aim * aim)
            firsts = [replace(start, score=aimed.score(labels))]
        for first in firsts:
            own = effort * (params.hopeless_effort if share == 1 and reached <= 0 else 1)
            steer(search, aimed, [judge], first, own, penalties)
    best = _best_seen(search, problem, judge, asked)
    return start if np.array_equal(best, labels) else verified(problem, [best])


def _aimed(problem: Problem, counted: Mask, cover: float) -> Problem:
    """Return the problem of balancing so much of the `counted` snapshots."""
    assert problem.snapshots is not None
    weighting = problem.snapshots.weighting * counted
    return replace(problem, snapshots=replace(problem.snapshots, weighting=weighting, cover=cover))


def _attempt(search: Search, problem: Problem, judge: CoverJudge) -> list[Solution]:
    """The result of a short run of the partitioner, if it is inside the limits."""
    brief = replace(search.budget, effort=search.params.attempt_effort)
    found = search_from(problem, list(judge.seen.values()), brief)
    return [verified(problem, [one]) for one in found[:1] if problem.score(one).inside]


def _price(search: Search, labels: Ints) -> float:
    """The cover that the branches of a cut must buy."""
    return POINT * len(search.opened(labels))


def _best_seen(search: Search, problem: Problem, judge: CoverJudge, asked: float) -> Ints:
    """Return the cut with the best cover. A sample that was broken off can mislead, so the leaders
    get the whole sample.
    """

    def rank(cover: Callable[[Ints], float], labels: Ints) -> tuple[float, bool, float]:
        score, covered = problem.score(labels), cover(labels)
        if covered >= asked - ROUNDING:
            return score.ratio_excess, False, score.cut
        return score.ratio_excess, True, _price(search, labels) - covered

    leaders = sorted(judge.seen.values(), key=partial(rank, judge.cover))
    if judge.cover(leaders[0]) >= asked - ROUNDING:
        return leaders[0]
    return min(leaders[: search.params.leaders], key=partial(rank, judge.sampled))


def _alternatives(
    search: Search, problem: Problem, screenings: Screenings, chosen: Solution
) -> Iterator[Ints]:
    """Other single cuts that reach the cover, if the chosen one does."""
    count, everything = search.options.alternatives, np.ones(len(search.task.snapshots), bool)
    judge = CoverJudge(screenings, everything, everything, search.task.limits.cover)
    if count and judge.cover(chosen.labels) >= judge.needed - ROUNDING:
        chosen = replace(chosen, score=problem.score(chosen.labels))
        others = runners_up(problem, chosen, count, search.budget)[: 2 * count]
        yield from islice(
            (one.labels for one in others if judge.objection(one.labels).passes), count
        )
