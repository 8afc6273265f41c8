"""Choose the plans that cover the snapshots between them, steering each by those that fail."""

from dataclasses import replace
from itertools import islice

import numpy as np

from dbcp_cli.grid.model import Ints, Mask
from dbcp_cli.judging.judge import Judge, Stake, Verdict, key_of
from dbcp_cli.partition.alternatives import runners_up
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.scenarios import POINT, ROUNDING
from dbcp_cli.partition.schedule import fewest_plans
from dbcp_cli.partition.solve import Solution, search_from, verified
from dbcp_cli.planning.choosing.first import best_by_limits
from dbcp_cli.planning.choosing.steering import Steering
from dbcp_cli.planning.snapshots.audit import Auditor, Record

_BUSES_TO_STEER = 250
_STEERING_EFFORT = (0.12, 0.4)
"""Each plan that is tried is judged in many snapshots, so fewer are, and on a large grid fewest."""
_LEEWAY = 0.1
"""Where the cover is out of reach, steering may give up this much of what is balanced."""
_FINALISTS = 2


class Covering(Judge):
    """A split passes if it covers `needed`, counting those of its `duty` that are `counted`."""

    stake = Stake.SURVIVAL

    def __init__(self, auditor: Auditor, duty: Mask, counted: Mask, needed: float) -> None:
        self.auditor, self.duty, self.needed = auditor, duty, needed
        self.worth = auditor.ensemble.scenarios.worth * (duty & counted)
        self.seen: dict[bytes, Ints] = {}

    def covered(self, labels: Ints, hasty: bool = True) -> float:
        return float(self.worth @ self._record(labels, hasty).covered)

    def verdict(self, labels: Ints) -> Verdict:
        self.seen[key_of(labels)] = labels
        if (lacking := self.needed - self.covered(labels)) <= ROUNDING:
            return Verdict()
        objections = (one.objection for one in self._record(labels).outcomes.values())
        blames = [one.blame for one in objections if one and one.blame is not None]
        blame = np.sum(blames, axis=0) if blames else None
        return Verdict(lacking, None if blame is None else blame / (blame.max() or 1))

    def _record(self, labels: Ints, hasty: bool = True) -> Record:
        return self.auditor.record(labels, self.duty, self.needed if hasty else None)


class Team:
    """`members` in order. A snapshot falls to the first that covers it."""

    def __init__(self, auditor: Auditor) -> None:
        self.auditor, self.task, self.budget = auditor, auditor.task, auditor.budget
        self.scenarios, self.members = auditor.ensemble.scenarios, list[Solution]()
        self.left = np.ones(len(self.scenarios.worth), dtype=bool)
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
        judge = Covering(self.auditor, everything, everything, self.scenarios.cover)
        if not count or not judge.verdict(chosen.labels).passes:
            return []
        chosen = replace(chosen, score=problem.score(chosen.labels))
        others = runners_up(problem, chosen, count, self.budget)[: 2 * count]
        return list(islice((one for one in others if judge.verdict(one.labels).passes), count))

    @property
    def _lacking(self) -> float:
        return self.scenarios.cover - float(self.scenarios.worth @ ~self.left)

    def _admit(self, solution: Solution) -> bool:
        """A further plan must add to the cover."""
        covered = self.auditor.record(solution.labels, self.left).covered & self.left
        if adds := bool(covered.any() or not self.members):
            self.members.append(solution)
            self.left = self.left & ~covered
        return adds

    def _problem(self, counted: Mask, cover: float) -> Problem:
        scenarios = replace(self.scenarios, worth=self.scenarios.worth * counted, cover=cover)
        return replace(self.task.problem, scenarios=scenarios)

    def _steered(self, start: Solution, counted: Mask) -> Solution:
        """The smallest cut found that does its part, or else the one that does the most for it."""
        worth, labels = self.scenarios.worth, start.labels
        asked = self._lacking - float(worth @ (self.left & ~counted))
        balanced = float(worth @ (self.auditor.weighed(labels).balanced & counted))
        reachable = balanced >= asked - ROUNDING
        judge = Covering(self.auditor, self.left, counted, asked if reachable else balanced - POINT)
        if judge.verdict(labels).passes:
            return start
        problem = self._problem(counted, asked if reachable else (1 - _LEEWAY) * balanced)
        if reachable and (lost := balanced - judge.covered(labels)) <= worth @ counted - asked:
            # A few failures can be borne by a plan that balances so many more.
            wider, brief = self._problem(counted, asked + lost), replace(self.budget, effort=0.15)
            for other in search_from(wider, [labels, *start.rivals], brief)[:1]:
                if problem.score(other).inside:
                    judge.verdict(verified(problem, [other]).labels)
        effort = np.clip(_BUSES_TO_STEER / len(labels), *_STEERING_EFFORT) * self.budget.effort
        first = replace(start, score=problem.score(labels))
        task, budget = replace(self.task, problem=problem), replace(self.budget, effort=effort)
        Steering(task, [judge], first, budget).pass_the_judges()

        def rank(other: Ints, hasty: bool = True) -> tuple[float, ...]:
            score, covered = problem.score(other), judge.covered(other, hasty)
            if covered >= asked - ROUNDING:
                return score.ratio_excess, 0, score.cut
            cut = other[problem.graph.source] != other[problem.graph.target]
            return score.ratio_excess, 1, POINT * self.scenarios.branches[cut].sum() - covered

        finalists = sorted(judge.seen.values(), key=rank)[:_FINALISTS]
        if not rank(finalists[0])[1]:
            del finalists[1:]
        best = min(finalists, key=lambda other: rank(other, hasty=False))
        return start if np.array_equal(best, labels) else verified(problem, [best])
