"""The fewest partitions that reach the cover between them.

A team of them grows by what suits the scenarios left over. But the best single partition is often
in no best team. So each member is searched again against what the others leave, teams also start
from slices of the scenarios, and every result joins a pool from which the team is picked anew.
"""

from dataclasses import replace

import numpy as np

from dbcp_cli.partition.candidates import Candidate, Candidates, Team
from dbcp_cli.partition.graph import Floats, Ints
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.scenarios import POINT, Scenarios
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import Solution, every_partition, search_from, verified

_EFFORT = 0.1
"""Of each search, as a share of the whole budget's."""
_KEEN, _THRIFTY = POINT / 8, 2.5 * POINT
"""Prices of a branch, in cover: for reaching it with fewer partitions, and for smaller cuts."""
_PASSES = 3
_FRESH_STARTS = 2
_SHARED = 0.1
"""What a scenario that another member covers still counts for. It frees that member to move."""
_NEAR = 0.05
_OUT_OF_REACH = 2.0
"""A cover to ask for, so that a search only trades branches for as much of it as it can."""


def fewest_plans(problem: Problem, first: Solution, most: int, budget: Budget) -> list[Solution]:
    """The fewest partitions found, up to `most`, that reach the cover, with the smallest cuts.

    If none do, those that cover the most, where each further branch must buy a point and each
    further partition must add something. The one that covers the most alone comes first.
    `first` is the solution for one partition, and none is further from the size ratio than it.
    """
    if problem.scenarios is None or most == 1 or not first.score.imbalance_excess:
        return [first]
    ratio = max(problem.max_ratio, first.score.ratio_excess * (1 + 1e-9))
    planner = _Planner(replace(problem, max_ratio=ratio), problem.scenarios, budget)
    team = planner.run(first.labels, most)
    if len(team) == 1 and np.array_equal(team[0].labels, first.labels):
        return [first]
    ordered = sorted(team, key=lambda one: (-planner.pool.covered((one,)), one.cut))
    return [verified(problem, [one.labels]) for one in ordered]


class _Planner:
    def __init__(self, problem: Problem, scenarios: Scenarios, budget: Budget) -> None:
        self.problem = replace(problem, rounding=problem.tolerance)
        self.scenarios, self.budget = scenarios, budget
        self.pool = Candidates(problem, scenarios)
        self.rng = np.random.default_rng(budget.seed)
        self.stage, self.is_listed = "", False

    def run(self, first: Ints, most: int) -> Team:
        pool = self.pool
        team: Team = (pool.admit(first),)
        listed, self.is_listed = every_partition(self.problem, self.budget)
        for labels in listed:
            pool.admit(labels)
        team = self._grown(team, most)
        if not pool.reaches(team):
            team = self._improved(team)
        while pool.reaches(team) and len(team) > 1:
            fewer = [team[:place] + team[place + 1 :] for place in range(len(team))]
            smaller = self._improved(max(fewer, key=pool.covered))
            if not pool.reaches(smaller):
                break
            team = smaller
        return pool.needed(self._trimmed(team))

    def _grown(self, team: Team, most: int) -> Team:
        """Add members while the cover is not reached and each adds to it."""
        pool = self.pool
        while len(team) < most and not pool.reaches(team) and pool.left_by(team).any():
            self.stage = f"searching for plan {len(team) + 1}"
            left, lacking = pool.left_by(team), self.scenarios.cover - pool.covered(team)
            for cover, price in ((_OUT_OF_REACH, POINT), (lacking, _KEEN * left.sum())):
                self._search(left, cover, price, team[-1])
                larger = pool.best((*team, team[-1]), 0)
                if pool.covered(larger) > pool.covered(team):
                    break
            else:
                return team
            team = larger
        return team

    def _improved(self, team: Team) -> Team:
        """A team of as many that reaches the cover, or else covers the most."""
        pool, self.stage = self.pool, f"searching for {len(team)} plans that are enough"
        team = pool.best(team, 0)
        for start in range(1 + _FRESH_STARTS if len(team) > 1 else 0):
            if not pool.reaches(team):
                settled = self._settled(self._sliced(team) if start else team, _KEEN)
                team = pool.best(min(team, settled, key=lambda one: pool.rank(one, 0)), 0)
        if not pool.reaches(team) and pool.covered(team) > self.scenarios.cover - _NEAR:
            return self._completed(team, 0)  # The last scenarios may be worth no price.
        return team

    def _trimmed(self, team: Team) -> Team:
        """The team with its cuts made smaller, as far as the cover lets them."""
        pool, self.stage = self.pool, "searching for smaller cuts"
        for price in (POINT, _THRIFTY) if pool.reaches(team) else (POINT,):
            self._settled(team, price, until_reached=False)
            team = pool.best(team, POINT)
        for _ in range(_PASSES if pool.reaches(team) else 0):
            before = pool.rank(team, POINT)
            team = self._completed(team, POINT)
            if pool.rank(team, POINT)[1] >= before[1]:
                break
        return team

    def _completed(self, team: Team, price: float) -> Team:
        """Let each member in turn look for the smallest cut that makes up what the others lack."""
        pool = self.pool
        for place, one in enumerate(team):
            rest = team[:place] + team[place + 1 :]
            lacking = self.scenarios.cover - pool.covered(rest)
            new = self._search(pool.left_by(rest), lacking, price or _KEEN, one)
            changed = (*team[:place], new, *team[place + 1 :])
            team = min(team, changed, key=lambda other: pool.rank(other, price))
        return pool.best(team, price)

    def _settled(self, team: Team, price: float, until_reached: bool = True) -> Team:
        """Let each member in turn cover the most of what the others leave, at this `price`."""
        pool, members = self.pool, list(team)

        def merit() -> float:
            return pool.covered(tuple(members)) - price * sum(one.branches for one in members)

        for done in range(_PASSES):
            before, shared = merit(), 0.0 if done else _SHARED
            for place, one in enumerate(members):
                left = pool.left_by(members[:place] + members[place + 1 :])
                worth = np.maximum(left, shared * self.scenarios.worth)
                members[place] = self._search(worth, _OUT_OF_REACH, price, one)
                if until_reached and pool.reaches(tuple(members)):
                    return tuple(members)
            if done and merit() <= before + price:
                break
        return tuple(members)

    def _sliced(self, team: Team) -> Team:
        """A new team: each member for an equal slice of the scenarios, by some part's deviation."""
        guide = self.pool.members[self.rng.integers(len(self.pool.members))]
        deviations = self.problem.outcome(guide.labels).deviations
        order = np.argsort(deviations[self.rng.integers(len(deviations))], kind="stable")
        worth, place = self.scenarios.worth, np.empty(len(order), dtype=np.int64)
        place[order] = (np.cumsum(worth[order]) - worth[order] / 2) / worth.sum() * len(team)
        return tuple(
            self._search(worth * (place == index), _OUT_OF_REACH, _KEEN, one)
            for index, one in enumerate(team)
        )

    def _search(self, worth: Floats, cover: float, price: float, known: Candidate) -> Candidate:
        """The best partition found for scenarios of this `worth`. It is no worse than `known`."""
        if self.is_listed or self.budget.expired:
            return known
        self.budget.report(self.stage, None)
        branches = self.scenarios.branches * (price / POINT)
        scenarios = replace(self.scenarios, worth=worth, cover=cover, branches=branches)
        brief = Budget(
            int(self.rng.integers(2**31)), _EFFORT * self.budget.effort, self.budget.deadline
        )
        suited = sorted(
            self.pool.members, key=lambda one: price * one.branches - worth @ one.inside
        )
        starts = [one.labels for one in (known, *suited[:3])]
        found = search_from(replace(self.problem, scenarios=scenarios), starts, brief)
        fair = [labels for labels in found if not self.problem.score(labels).ratio_excess]
        return [*map(self.pool.admit, fair), known][0]
