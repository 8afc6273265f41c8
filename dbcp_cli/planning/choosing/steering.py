"""Search on from a plan that a judge objects to, until one passes them all."""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import cut_mask
from dbcp_cli.judging.judge import Judge, Priority, Verdict, key_of
from dbcp_cli.partition.problem import FREE, Problem
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import Solution, verified
from dbcp_cli.planning.choosing.guide import Guide
from dbcp_cli.planning.choosing.ladder import Rank, loosened, rungs
from dbcp_cli.planning.posing.task import Task

_ATTEMPTS = 32
"""Searches inside the limits, at an effort of 1. Each looser set of limits gets an eighth."""
_BARREN = 4
"""Searches in a row that may find nothing new."""
_TRIALS = 2
"""Plans of each search that are judged. Only one is, on a grid too large to polish."""
_BUSES_TO_POLISH = 34_000
"""Once a plan passes, searches that do not better it may cover this many buses, up to a number."""
_POLISHINGS = 8
_SECOND_CHANCES = 6
"""Plans that are taken up again when the limit that they missed gives way."""
_MARGIN_PRICE = 4
"""So many more branches, or their mean flow, are worth a plan that passes clearly."""
_SAVING = 0.02
"""The share of a cost that each further branch must save."""
_BUSES_TO_CHEAPEN = 30_000
_CHEAPENINGS = (3, 10)


class Rejected(NamedTuple):
    solution: Solution
    priority: Priority
    verdict: Verdict


class Steering:
    """`best` is the best plan so far that passes, and `steered` the problem it was found in."""

    def __init__(
        self, task: Task, judges: Sequence[Judge], first: Solution, budget: Budget
    ) -> None:
        self.task, self.judges, self.first, self.budget = task, judges, first, budget
        self.problem = self.limits = self.steered = task.problem
        self.asked = loosened(task, np.inf, np.inf)
        self.best: Solution | None = None
        self.rejected: dict[bytes, Rejected] = {}
        self.tried: set[bytes] = set()
        self.verdicts: dict[tuple[Judge, bytes], Verdict] = {}
        self.binding = {Priority.ASKED, Priority.STABILITY, Priority.DEFAULT}
        self.strict = False
        """Whether passing narrowly is not enough."""
        self.bar: Rank | None = None
        """What a plan must rank below to be of use."""
        self.attempts = max(2, round(_ATTEMPTS * budget.effort))
        self.polishing = min(
            round(budget.effort * _BUSES_TO_POLISH / len(task.problem.graph)),
            round(_POLISHINGS * max(budget.effort, 1)),
        )

    @cached_property
    def guide(self) -> Guide:
        return Guide(self.task, self.first, self.budget)

    def pass_the_judges(self) -> Solution:
        """The best plan found that passes, inside the limits if it can be, or else the nearest."""
        if not self._sitting(*self.binding):
            return self.first
        self._try(self.first)
        hopeless = not all(judge.could_pass(self.problem.parts) for judge in self.judges)
        if hopeless or (self.problem.pin != FREE).all():
            return self.first
        for priority in (Priority.DEFAULT, Priority.ASKED, None):
            if priority and not self._sitting(priority):
                continue
            if self._climb(sizes_only=priority is Priority.DEFAULT) or priority is None:
                break
            if priority is Priority.ASKED and (self.best or not self._rank(self._nearest()).demand):
                break  # What was asked for does not give way to a plan that holds.
            if len(self._sitting(*self.binding)) == len(self._sitting(priority)):
                return self._nearest()  # With no judge left, no limit has anything to give way to.
            self._waive(priority)
        if self.best and self.polishing:
            self._widen_margin(self.best)
        return self.best or self._nearest()

    def lower_the_cost(self, start: Solution) -> Solution:
        """A plan that keeps the limits and passes as `start` does, at less cost if one is found."""
        self.best, self.bar = start, self._rank(start)._replace(cut=np.inf)
        self.binding = {priority for priority in self.binding if not self._excess(start, priority)}
        count = np.clip(_BUSES_TO_CHEAPEN // len(start.labels), *_CHEAPENINGS) * self.budget.effort
        for attempt in range(count := max(2, round(count))):
            if self.budget.expired or not (cost := self._excess(self.best, Priority.COST)):
                break
            self.budget.report("looking for a plan that costs less", attempt / count)
            if attempt == 0:
                self._blame_cost(start)
            steered, fresh = self._candidates()
            for other in fresh:
                more = max(self._opened(other) - self._opened(self.best), 0.05)
                if self._objection(other):
                    self._try(other)
                    continue
                self.tried.add(key_of(other.labels))
                self._blame_cost(other)
                if self._excess(other, Priority.COST) < cost * (1 - _SAVING * more) and (
                    self._rank(other) < self.bar
                ):
                    self.best, self.steered = other, steered
                    break
            if not fresh:
                self._blame_cost(self.best)
        return self.best

    def passes(self, solution: Solution) -> bool:
        return all(self._verdict(one, solution).passes for one in self._sitting(*self.binding))

    def _objection(self, solution: Solution) -> tuple[Judge, Verdict] | None:
        """The first judge against it, of those that still bind."""
        for judge in self._sitting(*self.binding):
            verdict = self._verdict(judge, solution)
            if not verdict.passes or (self.strict and verdict.marginal):
                return judge, verdict
        return None

    def _climb(self, sizes_only: bool) -> bool:
        """Loosen the limits until a plan inside them passes."""
        for limits in rungs(self.task, sizes_only):
            self.limits = limits
            if self._is_done():
                return True
            if self.limits is not self.problem:
                self.guide.start_over()
                self._search(max(2, self.attempts // 8))
            elif self.first.score.inside:
                self._search(self.attempts // (1 if Priority.DEFAULT in self.binding else 2))
            if self._is_done():
                return True
        return False

    def _is_done(self) -> bool:
        return self.best is not None and self.limits.score(self.best.labels).inside

    def _waive(self, priority: Priority) -> None:
        self.binding.remove(priority)
        waiting = [one.solution for one in self.rejected.values() if one.priority is priority]
        for solution in sorted(waiting, key=self._rank)[:_SECOND_CHANCES]:
            if not self.budget.expired or solution is self.first:
                self._try(solution)

    def _widen_margin(self, narrow: Solution) -> None:
        rank, steered, self.strict = self._rank(narrow), self.steered, True
        if not self._objection(narrow):
            return
        self.best = None
        self.bar = rank._replace(cut=rank.cut * (1 + (_MARGIN_PRICE + 0.5) / self._opened(narrow)))
        self._try(narrow)
        self._search(min(3 * self.polishing, self.attempts // 2))
        if self.best is None:
            self.best, self.steered, self.strict = narrow, steered, False
            self.rejected = {
                key: one for key, one in self.rejected.items() if self._objection(one.solution)
            }

    def _search(self, attempts: int) -> None:
        in_vain = barren = 0
        for attempt in range(attempts):
            if self.budget.expired:
                return
            self.budget.report("looking for a plan that holds", attempt / attempts)
            steered, fresh = self._candidates()
            if held := any(map(self._try, fresh)):
                self.steered, in_vain = steered, 0
            if not (self.best and self._is_done()):
                in_vain += not self.limits.score(self.guide.seen[0]).inside
                barren = 0 if fresh else barren + 1
                if in_vain >= 3 or barren >= _BARREN:
                    return
                if not fresh and (again := self.rejected.get(key_of(self._latest().labels))):
                    self.guide.blame(again.solution.labels, again.verdict.blame)
                self.guide.press()
                continue
            in_vain += not held
            smallest = self.best.score.cut <= self.first.score.cut
            if in_vain >= self.polishing or self.limits is not self.problem or smallest:
                return
            if held or not fresh:
                self.guide.relent()

    def _candidates(self) -> tuple[Problem, list[Solution]]:
        """What one short search finds that is worth a trial, and the problem that it searched."""
        steered = self.guide.steered(self.limits)
        found = (verified(self.problem, [one]) for one in self.guide.search(steered, self.best))
        worthy = filter(self._is_worth_a_trial, found)
        return steered, list(islice(worthy, _TRIALS if self.polishing else 1))

    def _latest(self) -> Solution:
        return verified(self.problem, self.guide.seen[:1])

    def _is_worth_a_trial(self, solution: Solution) -> bool:
        """New, perhaps of use, and no further from the user's own limits than the first."""
        new, old = (self.asked.score(one.labels) for one in (solution, self.first))
        return (
            new.ratio_excess <= old.ratio_excess
            and new.imbalance_excess <= old.imbalance_excess
            and (self.bar is None or Rank.of(solution.score) < self.bar)
            and key_of(solution.labels) not in self.tried
        )

    def _try(self, solution: Solution) -> bool:
        self.tried.add(key := key_of(solution.labels))
        waived = self._sitting(*{Priority.DEFAULT, Priority.ASKED} - self.binding)
        if waived and self.bar and self._rank(solution) >= self.bar:
            return False
        if objection := self._objection(solution):
            self.rejected[key] = Rejected(solution, objection[0].priority, objection[1])
            self.guide.blame(solution.labels, objection[1].blame)
            return False
        self.rejected.pop(key, None)
        self.best, self.bar = solution, self._rank(solution)
        return True

    def _blame_cost(self, solution: Solution) -> None:
        for judge in self._sitting(Priority.COST):
            if not (verdict := self._verdict(judge, solution)).passes:
                self.guide.blame(solution.labels, verdict.blame)

    def _sitting(self, *priorities: Priority) -> list[Judge]:
        return [judge for judge in self.judges if judge.priority in priorities]

    def _verdict(self, judge: Judge, solution: Solution) -> Verdict:
        if (key := (judge, key_of(solution.labels))) not in self.verdicts:
            self.verdicts[key] = judge.verdict(solution.labels)
        return self.verdicts[key]

    def _excess(self, solution: Solution, priority: Priority) -> float:
        return sum(self._verdict(judge, solution).excess for judge in self._sitting(priority))

    def _rank(self, solution: Solution) -> Rank:
        excesses = (
            self._excess(solution, priority) for priority in (Priority.ASKED, Priority.DEFAULT)
        )
        return Rank.of(solution.score, *excesses)

    def _nearest(self) -> Solution:
        """Of all that were judged, the best with no limit given up for another."""

        def nearness(solution: Solution) -> tuple[float, ...]:
            rank = self._rank(solution)
            return rank.demand, solution.score.ratio_excess, rank.imbalance, rank.limit, rank.cut

        judged = [one.solution for one in self.rejected.values()]
        nearest = min([self.first, *judged, *filter(None, [self.best])], key=nearness)
        self.best = nearest if nearest is self.best else None
        return nearest

    def _opened(self, solution: Solution) -> int:
        branches, labels = self.task.grid.branches, solution.labels
        return int(np.count_nonzero(cut_mask(branches, labels)))
