"""The search loop: propose a cut, have it judged, penalise what is to blame, and go round again.

There is one loop, `_Loop._pursue`. It is run for one goal after another: first a cut that passes
inside the limits, then under relaxed limits, then with a clear margin, then with less shedding.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import key_of
from dbcp_cli.judging.judge import BINDING, Critic, Objection, Priority
from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.problem import FREE, Problem
from dbcp_cli.partition.solve import NoPartitionError, Solution, search_from, verified
from dbcp_cli.planning.search.context import Search
from dbcp_cli.planning.search.penalties import BranchPenalties
from dbcp_cli.planning.search.relaxation import GIVING_WAY, Rank, relaxations, relaxed

_SEEDS_APART = 1000
"""The seeds of two attempts lie this far apart, so that no neighbouring --seed shares one."""


@dataclass(frozen=True, eq=False)
class Goal:
    """What a candidate must do to be accepted."""

    limits: Problem
    """The limits on balance and size."""
    binding: frozenset[Priority] = BINDING
    """The judges that it must pass."""
    clear_margin: bool = False
    lower_cost: bool = False


class Rejection(NamedTuple):
    solution: Solution
    priority: Priority
    objection: Objection


class Steered(NamedTuple):
    """The result of the loop. `passing` is the best cut found for the binding judges, and `chosen`
    may shed less.
    """

    chosen: Solution
    passing: Solution
    passed: bool
    """False if `passing` is only the nearest."""
    passes: Callable[[Solution], bool]
    """Whether a cut passes the judges that have not been overruled."""
    costs: Problem
    """The problem, with the penalties, in which the chosen cut was found."""
    rejected: list[Rejection]
    tried: int


def steer(
    search: Search,
    problem: Problem,
    judges: Sequence[Critic],
    first: Solution,
    effort: float,
    penalties: BranchPenalties | None = None,
) -> Steered:
    """Search on from `first`, the best cut by balance and size, until one passes the `judges`.

    `penalties` may hold what an earlier search has learnt.
    """
    loop = _Loop(search, problem, judges, first, effort)
    if penalties:
        loop.penalties = penalties
    return loop.run()


class _Loop:
    def __init__(
        self,
        search: Search,
        problem: Problem,
        judges: Sequence[Critic],
        first: Solution,
        effort: float,
    ) -> None:
        self.search, self.params, self.budget = search, search.params, search.budget
        self.problem, self.judges, self.first, self.effort = problem, judges, first, effort
        self.attempts = max(2, round(self.params.attempts * effort))
        self.polishing = min(
            round(effort * self.params.polishing_buses / len(problem.graph)),
            round(self.params.polishing_attempts * max(effort, 1)),
        )
        self.best: Solution | None = None
        self.best_costs = problem
        self.bar: Rank | None = None
        """What a candidate must rank below to be of use."""
        self.recent = [first.labels, *first.rivals]
        self.attempts_made = 0
        self.tried: set[bytes] = set()
        self.rejected: dict[bytes, Rejection] = {}
        self.objections: dict[tuple[Critic, bytes], Objection] = {}

    def run(self) -> Steered:
        goal, passing, method = Goal(self.problem), self.first, self.search.options.method
        if method == "auto" and self._judges(*BINDING):
            goal, passing = self._pass_the_judges(goal)
        else:
            self.search.tell(passing.labels, "the best by balance and size")
        passed, chosen = self.best is not None, passing
        if self._judges(Priority.COST) and passing.score.inside and method != "theorem":
            goal, chosen = self._lower_the_cost(goal, passing)

        def passes(solution: Solution) -> bool:
            return not self._rejection(solution, replace(goal, clear_margin=False))

        rejected = list(self.rejected.values())
        return Steered(chosen, passing, passed, passes, self.best_costs, rejected, len(self.tried))

    # The goals, in their order

    def _pass_the_judges(self, goal: Goal) -> tuple[Goal, Solution]:
        """The best cut found that passes, inside the limits if it can be, or else the nearest."""
        self._consider(self.first, goal)
        hopeless = not all(judge.could_pass(self.problem.parts) for judge in self.judges)
        if hopeless or (self.problem.pin != FREE).all():
            return goal, self.first
        for priority in (*filter(self._judges, GIVING_WAY), None):
            goal = self._relax_balance_and_size(goal, priority not in (Priority.ASKED, None))
            if self._reached(goal) or priority is None:
                break
            if priority is Priority.ASKED and (self.best or not self._rank(self._nearest()).asked):
                break  # What the user asked for is not given up for a plan that holds.
            if not self._judges(*goal.binding - {priority}):
                # No judge is left for a limit to give way to.
                return goal, self._fall_back(size_gives_way=priority is Priority.FIRM)
            goal = replace(goal, binding=goal.binding - {priority})
            self._reconsider(priority, goal)
        if self.best and self.polishing:
            goal = self._widen_margin(goal, self.best)
        return goal, self.best or self._least_unbalanced()

    def _relax_balance_and_size(self, goal: Goal, sizes_only: bool) -> Goal:
        for limits in relaxations(self.search, self.problem, sizes_only):
            if self._reached(goal := replace(goal, limits=limits)):
                break
            if limits is not self.problem:
                self.penalties.restart()
                self._pursue(goal, max(2, int(self.attempts * self.params.relaxed_share)))
            elif self.first.score.inside:  # These limits get half the attempts the second time.
                self._pursue(goal, self.attempts // (1 if goal.binding == BINDING else 2))
            if self._reached(goal):
                break
        return goal

    def _reconsider(self, overruled: Priority, goal: Goal) -> None:
        waiting = [one.solution for one in self.rejected.values() if one.priority is overruled]
        for solution in sorted(waiting, key=self._rank)[: self.params.second_chances]:
            if not self.budget.expired or solution is self.first:
                self._consider(solution, goal)

    def _widen_margin(self, goal: Goal, narrow: Solution) -> Goal:
        wider, rank, costs = replace(goal, clear_margin=True), self._rank(narrow), self.best_costs
        if not self._rejection(narrow, wider):
            return wider
        more = (self.params.margin_branches + 0.5) / len(self.search.opened(narrow.labels))
        self.best, self.bar = None, rank._replace(cut=rank.cut * (1 + more))
        self._consider(narrow, wider)
        self._pursue(wider, min(self.params.margin_attempts * self.polishing, self.attempts // 2))
        if self.best is not None:
            return wider
        self.best, self.best_costs = narrow, costs
        self.rejected = {
            key: one for key, one in self.rejected.items() if self._rejection(one.solution, goal)
        }
        return goal

    def _lower_the_cost(self, goal: Goal, start: Solution) -> tuple[Goal, Solution]:
        """A cut that keeps the limits and passes as `start` does, at less cost if one is found."""
        self.best, self.bar = start, self._rank(start)._replace(cut=np.inf)
        binding = frozenset(one for one in goal.binding if not self._excess(start, one))
        goal = replace(goal, binding=binding, lower_cost=True)
        attempts = np.clip(self.params.cost_buses // len(start.labels), *self.params.cost_attempts)
        self._blame_cost(start)
        self._pursue(goal, max(2, round(attempts * self.effort)))
        return goal, self.best

    # The loop

    def _pursue(self, goal: Goal, attempts: int) -> None:
        params, in_vain, barren = self.params, 0, 0
        for attempt in range(attempts):
            if self.budget.expired or (goal.lower_cost and not self._cost(self.best)):
                return
            aim = "sheds less" if goal.lower_cost else "holds"
            self.budget.report(f"looking for a plan that {aim}", attempt / attempts)
            costs = self.penalties.applied(goal.limits)
            fresh = self._propose(costs)
            if accepted := any(self._consider(candidate, goal) for candidate in fresh):
                self.best_costs, in_vain = costs, 0

            if self.best and goal.lower_cost:
                if not fresh:
                    self._blame_cost(self.best)
            elif self.best and self._reached(goal):  # Look for a smaller cut that passes too.
                in_vain += not accepted
                smallest = self.best.score.cut <= self.first.score.cut
                if in_vain >= self.polishing or goal.limits is not self.problem or smallest:
                    return
                if accepted or not fresh:
                    self.penalties.decay()
            else:
                in_vain += not goal.limits.score(self.recent[0]).inside
                barren = 0 if fresh else barren + 1
                if in_vain >= params.attempts_outside or barren >= params.barren_attempts:
                    return
                latest = key_of(verified(self.problem, self.recent[:1]).labels)
                if not fresh and (again := self.rejected.get(latest)):
                    self.penalties.blame(again.solution.labels, again.objection.blame)
                self.penalties.raise_flow_weight()

    def _propose(self, costs: Problem) -> list[Solution]:
        """One short run of the partitioner, and its results that are worth judging."""
        self.attempts_made += 1
        seed = self.budget.seed + _SEEDS_APART * self.attempts_made
        brief = replace(
            self.budget, seed=seed, effort=self.params.attempt_effort, report=lambda *_: None
        )
        found, starts = [], [*self.recent, *([self.best.labels] if self.best else [])]
        with suppress(PinConflictError, NoPartitionError):
            found = search_from(self._with_machines(costs), starts, brief)
        self.recent = [*found, *self.recent][: self.params.remembered]
        candidates = (verified(self.problem, [labels]) for labels in found)
        most = self.params.judged_per_attempt if self.polishing else 1
        return list(islice(filter(self._is_worth_judging, candidates), most))

    def _is_worth_judging(self, candidate: Solution) -> bool:
        if key_of(candidate.labels) in self.tried:
            return False
        new, old = (self.asked_limits.score(one.labels) for one in (candidate, self.first))
        if new.ratio_excess > old.ratio_excess or new.imbalance_excess > old.imbalance_excess:
            return self._turn_down(candidate, "it is further from a limit that was asked for")
        if self.bar is not None and Rank.of(self.params, candidate.score) >= self.bar:
            return self._turn_down(candidate, "it is no better than the best so far")
        return True

    def _consider(self, candidate: Solution, goal: Goal) -> bool:
        """Judge a candidate, and make it the best if it meets the goal."""
        self.tried.add(key := key_of(candidate.labels))
        overruled = self._judges(*set(GIVING_WAY) - goal.binding)
        if overruled and self.bar and self._rank(candidate) >= self.bar:
            return self._turn_down(candidate, "it is no nearer to the limits than the best so far")
        if rejection := self._rejection(candidate, goal):
            self.rejected[key] = rejection
            self.penalties.blame(candidate.labels, rejection.objection.blame)
            return self._turn_down(candidate, rejection.objection.reason)
        if goal.lower_cost:
            self._blame_cost(candidate)
            if not self._saves_enough(candidate):
                return self._turn_down(candidate, "it does not shed enough less")
        else:
            self.bar = self._rank(candidate)
        self.rejected.pop(key, None)
        self.best = candidate
        outside = any(self._rank(candidate)[:-1])
        self.search.tell(candidate.labels, "accepted" + ", outside a limit" * outside)
        return True

    def _turn_down(self, candidate: Solution, why: str) -> bool:
        self.search.tell(candidate.labels, f"turned down: {why}")
        return False

    def _saves_enough(self, candidate: Solution) -> bool:
        assert self.best is not None
        assert self.bar is not None
        new, old = (len(self.search.opened(one.labels)) for one in (candidate, self.best))
        saving = self.params.least_saving * max(new - old, self.params.least_saving_branches)
        cheaper = self._cost(candidate) < self._cost(self.best) * (1 - saving)
        return cheaper and self._rank(candidate) < self.bar

    def _reached(self, goal: Goal) -> bool:
        return self.best is not None and goal.limits.score(self.best.labels).inside

    # What the judges say

    def _judges(self, *priorities: Priority) -> list[Critic]:
        return [judge for judge in self.judges if judge.priority in priorities]

    def _heard(self, judge: Critic, solution: Solution) -> Objection:
        if (key := (judge, key_of(solution.labels))) not in self.objections:
            self.objections[key] = judge.rule_out(solution.labels) or judge.objection(
                solution.labels
            )
        return self.objections[key]

    def _rejection(self, solution: Solution, goal: Goal) -> Rejection | None:
        """Return the objection of the first binding judge that is against a cut."""
        for judge in self._judges(*goal.binding):
            objection = self._heard(judge, solution)
            if not objection.passes or (goal.clear_margin and objection.marginal):
                return Rejection(solution, judge.priority, objection)
        return None

    def _excess(self, solution: Solution, priority: Priority) -> float:
        return sum(self._heard(judge, solution).excess for judge in self._judges(priority))

    def _cost(self, solution: Solution | None) -> float:
        return self._excess(solution, Priority.COST) if solution else 0.0

    def _blame_cost(self, solution: Solution) -> None:
        for judge in self._judges(Priority.COST):
            if not (objection := self._heard(judge, solution)).passes:
                self.penalties.blame(solution.labels, objection.blame)

    def _rank(self, solution: Solution) -> Rank:
        excesses = [self._excess(solution, priority) for priority in GIVING_WAY]
        return Rank.of(self.params, solution.score, excesses)

    def _nearest(self, size_gives_way: bool = False) -> Solution:
        """Return the best of all cuts that were judged. At most its size gives way, to meet the
        imbalance.
        """

        def nearness(solution: Solution) -> tuple[float, ...]:
            rank = self._rank(solution)
            unbalanced = size_gives_way and rank.imbalance > 0
            return rank.asked, unbalanced, solution.score.ratio_excess, *rank[1:4], rank.cut

        judged = [one.solution for one in self.rejected.values()]
        return min([self.first, *judged, *filter(None, [self.best])], key=nearness)

    def _fall_back(self, size_gives_way: bool = False) -> Solution:
        if (nearest := self._nearest(size_gives_way)) is not self.best:
            self.best = None
        return nearest

    def _least_unbalanced(self) -> Solution:
        """Return the nearest cut. If that is out of balance and has no steady state, its size ratio
        is worth nothing, so return the one with the least imbalance.
        """
        nearest, buses = self._fall_back(), self.search.machine_buses
        has_steady_state = all(np.isfinite(self._excess(nearest, one)) for one in GIVING_WAY)
        if has_steady_state or nearest.score.imbalance_excess <= 0:
            return nearest
        # An island of empty buses would be in balance, and of no use.
        judged = (one.solution for one in self.rejected.values())
        fed = (one for one in judged if len(np.unique(one.labels[buses])) == self.problem.parts)
        return min([nearest, *fed], key=lambda one: self._rank(one)[:2])

    @cached_property
    def penalties(self) -> BranchPenalties:
        return BranchPenalties(self.search, self.problem)

    @cached_property
    def asked_limits(self) -> Problem:
        return relaxed(self.search, self.problem, np.inf, np.inf)

    def _with_machines(self, problem: Problem) -> Problem:
        """With no limit on size, an island could shrink to an empty bus. So each gets a machine:
        the largest that it had in the first cut, or else the largest that is left.
        """
        if np.isfinite(problem.max_ratio):
            return problem
        buses, pin = self.search.machine_buses, problem.pin.copy()
        for own_only in (True, False):
            for part in np.setdiff1d(np.arange(problem.parts), pin):
                free = (pin[buses] == FREE) & ((self.first.labels[buses] == part) | (not own_only))
                pin[buses[free][:1]] = part
        return replace(problem, pin=pin)
