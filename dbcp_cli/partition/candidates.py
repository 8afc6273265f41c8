"""A pool of partitions, and the few of them that cover the snapshots best between them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.snapshots import ROUNDING, SnapshotWeights

_EXHAUSTIVE = 3e8
"""Every choice is tried if that takes no more multiplications, or their worth in overhead."""
_OVERHEAD = 1e5
"""What Python adds to each choice that is tried, counted in multiplications."""
_SMALL_SCHEME = 8
"""In a larger one, only partitions next to each other are changed together."""


@dataclass(frozen=True, eq=False)
class Candidate:
    labels: Ints
    inside: Mask
    """Whether each snapshot is inside the limits."""
    cut: float
    branches: float

    def beats(self, other: "Candidate") -> bool:
        """Whether it would do at least as well as the other in any scheme."""
        cheaper = self.cut <= other.cut and self.branches <= other.branches
        return cheaper and not np.any(other.inside > self.inside)


Scheme = tuple[Candidate, ...]


class Candidates:
    """The partitions seen so far, but for those that another beats."""

    def __init__(self, problem: Problem, snapshots: SnapshotWeights) -> None:
        self.problem, self.snapshots = problem, snapshots
        self.partitions: list[Candidate] = []

    def admit(self, labels: Ints) -> Candidate:
        graph, snapshots = self.problem.graph, self.snapshots
        cut = cut_mask(graph, labels)
        inside = (self.problem.snapshot_excess(labels) <= 0) & (snapshots.weighting > 0)
        new = Candidate(labels, inside, graph.cost[cut].sum(), snapshots.branches[cut].sum())
        if not any(old.beats(new) for old in self.partitions):
            self.partitions = [*(old for old in self.partitions if not new.beats(old)), new]
        return new

    def left_by(self, scheme: Iterable[Candidate]) -> Floats:
        """The weighting of each snapshot, or 0 where one of the `scheme` covers it."""
        weighting = self.snapshots.weighting.astype(np.float64)
        for one in scheme:
            weighting[one.inside] = 0
        return weighting

    def covered(self, scheme: Scheme) -> float:
        return float(self.snapshots.weighting.sum() - self.left_by(scheme).sum())

    def reaches(self, scheme: Scheme) -> bool:
        return self.snapshots.reaches(self.covered(scheme))

    def rank(self, scheme: Scheme, price: float) -> tuple[float, float, float]:
        """Rank a scheme, the lowest best: first by reaching the cover, or else by its cover at a
        `price` per branch.
        """
        covered = self.covered(scheme)
        lacking = 1 - covered + price * sum(one.branches for one in scheme)
        cut = float(f"{sum(one.cut for one in scheme):.9e}")
        return 0.0 if self.reaches(scheme) else round(lacking, 12), cut, -round(covered, 12)

    def best(self, scheme: Scheme, price: float) -> Scheme:
        """A scheme of as many that ranks no worse. One candidate may fill several places.

        It is the best of all if they are few, and else one that no change of two can improve.
        """

        def rank(scheme: Scheme) -> tuple[float, float, float]:
            return self.rank(scheme, price)

        if len(scheme) == 1:
            return min([scheme, *((one,) for one in self.partitions)], key=rank)
        count, staying = len(self.partitions), len(scheme) - 2
        inside = np.array([one.inside for one in self.partitions], dtype=np.float64)
        if math.comb(count, staying) * (count * inside.size + _OVERHEAD) <= _EXHAUSTIVE:
            rests = combinations(self.partitions, min(staying, count))
            full = ((*rest, *scheme[: staying - len(rest)]) for rest in rests)
            return min([scheme, *(self._with_pair(rest, inside, price) for rest in full)], key=rank)
        while True:
            tried = (self._with_pair(rest, inside, price) for rest in _without_two(scheme))
            better = next((other for other in tried if rank(other) < rank(scheme)), None)
            if better is None:
                return scheme
            scheme = better

    def needed(self, scheme: Scheme) -> Scheme:
        """The scheme without those that add no cover, the dearest going first."""
        for one in sorted(scheme, key=lambda one: -one.cut):
            place = scheme.index(one)
            rest = scheme[:place] + scheme[place + 1 :]
            if rest and not self.left_by(rest)[one.inside].any():
                scheme = rest
        return scheme

    def _with_pair(self, rest: Scheme, inside: Floats, price: float) -> Scheme:
        """The `rest` and the two that suit it best, from one product of matrices."""
        left = self.left_by(rest)
        inside, weighting = inside[:, left > 0], left[left > 0]
        both = (inside * weighting) @ inside.T
        covered = self.covered(rest) + _by_pair(both.diagonal()) - both
        reached = covered >= self.snapshots.cover - ROUNDING
        if reached.any():
            cost = np.where(reached, _by_pair([one.cut for one in self.partitions]), np.inf)
            merit = np.where(cost <= cost.min() * (1 + 1e-10), covered, -1)
        else:
            merit = covered - price * _by_pair([one.branches for one in self.partitions])
        one, other = divmod(int(merit.argmax()), len(merit))
        return *rest, self.partitions[one], self.partitions[other]


def _without_two(scheme: Scheme) -> Iterable[Scheme]:
    if len(scheme) <= _SMALL_SCHEME:
        return combinations(scheme, len(scheme) - 2)
    return (scheme[:place] + scheme[place + 2 :] for place in range(len(scheme) - 1))


def _by_pair(values: Sequence[float] | Floats) -> Floats:
    return np.asarray(np.add.outer(values, values), dtype=np.float64)
