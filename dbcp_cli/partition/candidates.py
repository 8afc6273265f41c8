"""A pool of partitions, and the few of them that cover the scenarios best between them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dbcp_cli.partition.graph import Floats, Ints, Mask
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.scenarios import ROUNDING, Scenarios

_EXHAUSTIVE = 3e8
"""Every choice is tried if that takes no more multiplications, or their worth in overhead."""
_OVERHEAD = 1e5
_SMALL_TEAM = 8
"""In a larger one, only members next to each other are changed together."""


@dataclass(frozen=True, eq=False)
class Candidate:
    labels: Ints
    inside: Mask
    """By scenario."""
    cut: float
    branches: float

    def beats(self, other: "Candidate") -> bool:
        """Whether it would do as well in any company."""
        cheaper = self.cut <= other.cut and self.branches <= other.branches
        return cheaper and not np.any(other.inside > self.inside)


Team = tuple[Candidate, ...]


class Candidates:
    """The partitions seen so far, but for those that another beats."""

    def __init__(self, problem: Problem, scenarios: Scenarios) -> None:
        self.problem, self.scenarios = problem, scenarios
        self.members: list[Candidate] = []

    def admit(self, labels: Ints) -> Candidate:
        graph, scenarios = self.problem.graph, self.scenarios
        cut = labels[graph.source] != labels[graph.target]
        inside = (self.problem.scenario_excess(labels) <= 0) & (scenarios.worth > 0)
        new = Candidate(labels, inside, graph.cost[cut].sum(), scenarios.branches[cut].sum())
        if not any(old.beats(new) for old in self.members):
            self.members = [*(old for old in self.members if not new.beats(old)), new]
        return new

    def left_by(self, team: Iterable[Candidate]) -> Floats:
        """The worth of each scenario, or 0 where one of the `team` covers it."""
        worth = self.scenarios.worth.astype(np.float64)
        for one in team:
            worth[one.inside] = 0
        return worth

    def covered(self, team: Team) -> float:
        return float(self.scenarios.worth.sum() - self.left_by(team).sum())

    def reaches(self, team: Team) -> bool:
        return self.scenarios.reaches(self.covered(team))

    def rank(self, team: Team, price: float) -> tuple[float, float, float]:
        """Less is better: reaching the cover, or else the most of it at a `price` per branch."""
        covered = self.covered(team)
        lacking = 1 - covered + price * sum(one.branches for one in team)
        cut = float(f"{sum(one.cut for one in team):.9e}")
        return 0.0 if self.reaches(team) else round(lacking, 12), cut, -round(covered, 12)

    def best(self, team: Team, price: float) -> Team:
        """A team of as many that ranks no worse. One candidate may fill several places.

        It is the best of all if they are few, and else one that no change of two can improve.
        """

        def rank(team: Team) -> tuple[float, float, float]:
            return self.rank(team, price)

        if len(team) == 1:
            return min([team, *((one,) for one in self.members)], key=rank)
        count, staying = len(self.members), len(team) - 2
        inside = np.array([one.inside for one in self.members], dtype=np.float64)
        if math.comb(count, staying) * (count * inside.size + _OVERHEAD) <= _EXHAUSTIVE:
            rests = combinations(self.members, min(staying, count))
            full = ((*rest, *team[: staying - len(rest)]) for rest in rests)
            return min([team, *(self._with_pair(rest, inside, price) for rest in full)], key=rank)
        while True:
            tried = (self._with_pair(rest, inside, price) for rest in _without_two(team))
            better = next((other for other in tried if rank(other) < rank(team)), None)
            if better is None:
                return team
            team = better

    def needed(self, team: Team) -> Team:
        """The team without those that add no cover, the dearest going first."""
        for one in sorted(team, key=lambda one: -one.cut):
            place = team.index(one)
            rest = team[:place] + team[place + 1 :]
            if rest and not self.left_by(rest)[one.inside].any():
                team = rest
        return team

    def _with_pair(self, rest: Team, inside: Floats, price: float) -> Team:
        """The `rest` and the two that suit it best, from one product of matrices."""
        left = self.left_by(rest)
        inside, worth = inside[:, left > 0], left[left > 0]
        both = (inside * worth) @ inside.T
        covered = self.covered(rest) + _by_pair(both.diagonal()) - both
        reached = covered >= self.scenarios.cover - ROUNDING
        if reached.any():
            cost = np.where(reached, _by_pair([one.cut for one in self.members]), np.inf)
            merit = np.where(cost <= cost.min() * (1 + 1e-10), covered, -1)
        else:
            merit = covered - price * _by_pair([one.branches for one in self.members])
        one, other = divmod(int(merit.argmax()), len(merit))
        return *rest, self.members[one], self.members[other]


def _without_two(team: Team) -> Iterable[Team]:
    if len(team) <= _SMALL_TEAM:
        return combinations(team, len(team) - 2)
    return (team[:place] + team[place + 2 :] for place in range(len(team) - 1))


def _by_pair(values: Sequence[float] | Floats) -> Floats:
    return np.asarray(np.add.outer(values, values), dtype=np.float64)
