"""Choose the plans that cover the snapshots between them, steering each by those that fail."""

from dataclasses import replace
from itertools import islice

import numpy as np

from dbcp_cli.arrays import Ints, Mask, cut_mask
from dbcp_cli.judging.judge import Judge, Priority, Verdict, key_of
from dbcp_cli.partition.alternatives import runners_up
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.schedule import fewest_plans
from dbcp_cli.partition.snapshots import POINT, ROUNDING
from dbcp_cli.partition.solve import Solution, search_from, verified
from dbcp_cli.planning.choosing.first import best_by_limits
from dbcp_cli.planning.choosing.steering import Steering
from dbcp_cli.planning.snapshots.audit import Auditor, Record

_BUSES_TO_STEER = 150
_STEERING_EFFORT = (0.06, 0.3)
"""Each plan that is tried is judged in many snapshots, so fewer are, and on a large grid fewest."""
_SHARES = (1, 0.75, 0.5)
"""Of the cover, to be balanced."""
_MOST_OF = 0.9
"""Where the cover is not to be had, a plan that keeps this share of the aim ends the steering."""


class Covering(Judge):
    """A split passes if it covers `needed`, counting those of its `duty` that are `counted`."""

    priority = Priority.STABILITY

    def __init__(self, auditor: Auditor, duty: Mask, counted: Mask, needed: float) -> None:
        self.auditor, self.duty, self.needed = auditor, duty, needed
        self.worth = auditor.ensemble.snapshots.weighting * (duty & counted)
        self.seen: dict[bytes, Ints] = {}

    def covered(self, labels: Ints, quick: bool = True) -> float:
        return float(self.worth @ self._record(labels, quick).covered)

    def verdict(self, labels: Ints) -> Verdict:
        self.seen[key_of(labels)] = labels
        if (lacking := self.needed - self.covered(labels)) <= ROUNDING:
            return Verdict()
        objections = (one.objection for one in self._record(labels).outcomes.values())
        blames = [one.blame for one in objections if one and one.blame is not None]
        blame = np.sum(blames, axis=0) if blames else None
        return Verdict(lacking, None if blame is None else blame / (blame.max() or 1))

    def _record(self, labels: Ints, quick: bool = True) -> Record:
        return self.auditor.record(labels, self.duty, self.needed if quick else None)


class Team:
    """`members` in order. A snapshot falls to the first that covers it."""

    def __init__(self, auditor: Auditor) -> None:
        self.auditor, self.task, self.budget = auditor, auditor.task, auditor.budget
        self.snapshots, self.members = auditor.ensemble.snapshots, list[Solution]()
        self.left = np.ones(len(self.snapshots.weighting), dtype=bool)
        most, first = self.task.options.max_plans, best_by_limits(self.task, self.budget)
        balanced = fewest_plans(self.task.problem, first, most, self.budget)
        if not auditor.ensemble.is_judged:
            self.members = balanced
            return
        for place, one in enumerate(balanced):
            later = [auditor.weighed(other.labels).balanced for other in balanced[place + 1 :]]
            if self._lacking > ROUNDING or not self.members:
                self._admit(self._steered(one, ~np.any(later, axis=0) & self.left))
        while len(self.members) < most and self._lacking > ROUNDING and not self.budget.expired:
            rest = replace(self.task, problem=self._problem(self.left, self._lacking))
            if not self._admit(self._steered(best_by_limits(rest, self.budget), self.left)):
                break
        chosen = self.members[0]
        if len(self.members) > 1 or chosen is not first or not auditor.ensemble.is_exact:
            self.members = [
                Solution(one.labels, one.score, rivals=one.rivals) for one in self.members
            ]

    def alternatives(self) -> list[Solution]:
        """Other single plans that reach the cover, if the chosen one does."""
        count, chosen, problem = self.task.options.alternatives, self.members[0], self.task.problem
        everything = np.ones(len(self.left), dtype=bool)
        judge = Covering(self.auditor, everything, everything, self.snapshots.cover)
        if not count or not judge.verdict(chosen.labels).passes:
            return []
        chosen = replace(chosen, score=problem.score(chosen.labels))
        others = runners_up(problem, chosen, count, self.budget)[: 2 * count]
        return list(islice((one for one in others if judge.verdict(one.labels).passes), count))

    @property
    def _lacking(self) -> float:
        return self.snapshots.cover - float(self.snapshots.weighting @ ~self.left)

    def _admit(self, solution: Solution) -> bool:
        """A further plan must add to the cover."""
        covered = self.auditor.record(solution.labels, self.left).covered & self.left
        if adds := bool(covered.any() or not self.members):
            self.members.append(solution)
            self.left = self.left & ~covered
        return adds

    def _problem(self, counted: Mask, cover: float) -> Problem:
        snapshots = replace(
            self.snapshots, weighting=self.snapshots.weighting * counted, cover=cover
        )
        return replace(self.task.problem, snapshots=snapshots)

    def _steered(self, start: Solution, counted: Mask) -> Solution:
        """The smallest cut found that does its part, or else the one that does the most for it.

        Balancing the last snapshots can take a cut so heavy that it fails in all. So less and less
        is asked to be balanced, until the judges leave more than that.
        """
        worth, labels = self.snapshots.weighting, start.labels
        asked = self._lacking - float(worth @ (self.left & ~counted))
        balanced = float(worth @ (self.auditor.weighed(labels).balanced & counted))
        reachable = balanced >= asked - ROUNDING
        judge = Covering(self.auditor, self.left, counted, asked if reachable else balanced - POINT)
        if judge.verdict(labels).passes:
            return start
        lost = balanced - judge.covered(labels)
        if reachable and lost <= worth @ counted - asked:
            # A few failures can be borne by a plan that balances so many more.
            for other in self._found(self._problem(counted, asked + lost), judge):
                judge.verdict(other.labels)
        for share in _SHARES:
            aim = share * min(asked, balanced)
            # Asking for less may halve the cut, which is worth some cover too.
            reached = max(judge.covered(one) - self._price(one) / 2 for one in judge.seen.values())
            if share < 1 and (reached >= aim or self.budget.expired):
                break
            problem = self._problem(counted, aim if share < 1 or reachable else _MOST_OF * aim)
            firsts = [replace(start, score=problem.score(labels))]
            if share < 1:
                judge.needed, firsts = _MOST_OF * aim, self._found(problem, judge)
            effort = np.clip(_BUSES_TO_STEER / len(labels), *_STEERING_EFFORT) * self.budget.effort
            task, budget = replace(self.task, problem=problem), replace(self.budget, effort=effort)
            for first in firsts:
                Steering(task, [judge], first, budget).pass_the_judges()
        best = self._best(judge, asked)
        return start if np.array_equal(best, labels) else verified(self.task.problem, [best])

    def _price(self, labels: Ints) -> float:
        """The cover that the branches of its cut must buy."""
        graph = self.task.problem.graph
        return POINT * float(self.snapshots.branches[cut_mask(graph, labels)].sum())

    def _found(self, problem: Problem, judge: Covering) -> list[Solution]:
        """The result of a short search, if it is inside the limits."""
        found = search_from(problem, list(judge.seen.values()), replace(self.budget, effort=0.15))
        return [verified(problem, [one]) for one in found[:1] if problem.score(one).inside]

    def _best(self, judge: Covering, asked: float) -> Ints:
        """Of all that the judge has seen. The runner-up is audited in full if that may matter."""
        problem = self.task.problem

        def rank(labels: Ints, quick: bool = True) -> tuple[float, bool, float]:
            score, covered = problem.score(labels), judge.covered(labels, quick)
            if covered >= asked - ROUNDING:
                return score.ratio_excess, False, score.cut
            return score.ratio_excess, True, self._price(labels) - covered

        best, *others = sorted(judge.seen.values(), key=rank)
        if others and rank(best, quick=False) > rank(others[0]):
            return min(best, others[0], key=lambda labels: rank(labels, quick=False))
        return best
