"""The fewest partitions that reach the cover between them.

A scheme of them grows by what suits the snapshots left over. But the best single partition is often
in no best scheme. So each partition is searched again against what the others leave, schemes also
start from slices of the snapshots, and every result joins a pool from which the scheme is picked.
"""

from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.partition.candidates import Candidate, Candidates, Scheme
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.snapshots import POINT, SnapshotWeights
from dbcp_cli.partition.solve import Solution, every_partition, search_from, verified

_EFFORT = 0.1
"""The effort of each search, as a share of the whole budget's."""
_KEEN, _THRIFTY = POINT / 8, 2.5 * POINT
"""Prices of a branch, in cover: for reaching it with fewer partitions, and for smaller cuts."""
_PASSES = 3
"""Passes over a scheme's cuts. Each costs a search for every cut, and gains less than the last."""
_FRESH_STARTS = 2
"""New schemes to try beside the known one, which may be stuck in a local optimum."""
_SHARED = 0.1
"""What a snapshot that another partition covers still counts for. That lets the other move."""
_NEAR = 0.05
"""A scheme that misses the cover by less is worth one more attempt to reach it."""
_OUT_OF_REACH = 2.0
"""A cover to ask for, so that a search only trades branches for as much of it as it can."""


def fewest_plans(problem: Problem, first: Solution, most: int, budget: Budget) -> list[Solution]:
    """The fewest partitions found, up to `most`, that reach the cover, with the smallest cuts.

    If none do, those that cover the most, where each further branch must buy a point and each
    further partition must add something. The one that covers the most alone comes first.
    `first` is the solution for one partition, and none is further from the size ratio than it.
    """
    if problem.snapshots is None or most == 1 or not first.score.imbalance_excess:
        return [first]
    ratio = max(problem.max_ratio, first.score.ratio_excess * (1 + 1e-9))
    planner = _Planner(replace(problem, max_ratio=ratio), problem.snapshots, budget)
    scheme = planner.run(first.labels, most)
    if len(scheme) == 1 and np.array_equal(scheme[0].labels, first.labels):
        return [first]
    ordered = sorted(scheme, key=lambda one: (-planner.pool.covered((one,)), one.cut))
    return [verified(problem, [one.labels]) for one in ordered]


class _Planner:
    def __init__(self, problem: Problem, snapshots: SnapshotWeights, budget: Budget) -> None:
        self.problem = replace(problem, rounding=problem.tolerance)
        self.snapshots, self.budget = snapshots, budget
        self.pool = Candidates(problem, snapshots)
        self.rng = np.random.default_rng(budget.seed)
        self.stage, self.is_listed = "", False

    def run(self, first: Ints, most: int) -> Scheme:
        pool = self.pool
        scheme: Scheme = (pool.admit(first),)
        listed, self.is_listed = every_partition(self.problem, self.budget)
        for labels in listed:
            pool.admit(labels)
        scheme = self._grown(scheme, most)
        if not pool.reaches(scheme):
            scheme = self._improved(scheme)
        while pool.reaches(scheme) and len(scheme) > 1:
            fewer = [scheme[:place] + scheme[place + 1 :] for place in range(len(scheme))]
            smaller = self._improved(max(fewer, key=pool.covered))
            if not pool.reaches(smaller):
                break
            scheme = smaller
        return pool.needed(self._trimmed(scheme))

    def _grown(self, scheme: Scheme, most: int) -> Scheme:
        """Add partitions while the cover is not reached and each adds to it."""
        pool = self.pool
        while len(scheme) < most and not pool.reaches(scheme) and pool.left_by(scheme).any():
            self.stage = f"searching for plan {len(scheme) + 1}"
            left, lacking = pool.left_by(scheme), self.snapshots.cover - pool.covered(scheme)
            for cover, price in ((_OUT_OF_REACH, POINT), (lacking, _KEEN * left.sum())):
                self._search(left, cover, price, scheme[-1])
                larger = pool.best((*scheme, scheme[-1]), 0)
                if pool.covered(larger) > pool.covered(scheme):
                    break
            else:
                return scheme
            scheme = larger
        return scheme

    def _improved(self, scheme: Scheme) -> Scheme:
        """A scheme of as many that reaches the cover, or else covers the most."""
        pool, self.stage = self.pool, f"searching for {len(scheme)} plans that are enough"
        scheme = pool.best(scheme, 0)
        for start in range(1 + _FRESH_STARTS if len(scheme) > 1 else 0):
            if not pool.reaches(scheme):
                settled = self._settled(self._sliced(scheme) if start else scheme, _KEEN)
                scheme = pool.best(min(scheme, settled, key=lambda one: pool.rank(one, 0)), 0)
        if not pool.reaches(scheme) and pool.covered(scheme) > self.snapshots.cover - _NEAR:
            return self._completed(scheme, 0)  # The last snapshots may be worth no price.
        return scheme

    def _trimmed(self, scheme: Scheme) -> Scheme:
        """The scheme with its cuts made smaller, as far as the cover lets them."""
        pool, self.stage = self.pool, "searching for smaller cuts"
        for price in (POINT, _THRIFTY) if pool.reaches(scheme) else (POINT,):
            self._settled(scheme, price, until_reached=False)
            scheme = pool.best(scheme, POINT)
        for _ in range(_PASSES if pool.reaches(scheme) else 0):
            before = pool.rank(scheme, POINT)
            scheme = self._completed(scheme, POINT)
            if pool.rank(scheme, POINT)[1] >= before[1]:
                break
        return scheme

    def _completed(self, scheme: Scheme, price: float) -> Scheme:
        """Let each partition in turn seek the smallest cut that makes up what the others lack."""
        pool = self.pool
        for place, one in enumerate(scheme):
            rest = scheme[:place] + scheme[place + 1 :]
            lacking = self.snapshots.cover - pool.covered(rest)
            new = self._search(pool.left_by(rest), lacking, price or _KEEN, one)
            changed = (*scheme[:place], new, *scheme[place + 1 :])
            scheme = min(scheme, changed, key=lambda other: pool.rank(other, price))
        return pool.best(scheme, price)

    def _settled(self, scheme: Scheme, price: float, until_reached: bool = True) -> Scheme:
        """Let each partition in turn cover the most of what the others leave, at this `price`."""
        pool, partitions = self.pool, list(scheme)

        def merit() -> float:
            return pool.covered(tuple(partitions)) - price * sum(one.branches for one in partitions)

        for done in range(_PASSES):
            before, shared = merit(), 0.0 if done else _SHARED
            for place, one in enumerate(partitions):
                left = pool.left_by(partitions[:place] + partitions[place + 1 :])
                weighting = np.maximum(left, shared * self.snapshots.weighting)
                partitions[place] = self._search(weighting, _OUT_OF_REACH, price, one)
                if until_reached and pool.reaches(tuple(partitions)):
                    return tuple(partitions)
            if done and merit() <= before + price:
                break
        return tuple(partitions)

    def _sliced(self, scheme: Scheme) -> Scheme:
        """A new scheme: a partition for each slice of the snapshots, by some part's deviation."""
        guide = self.pool.partitions[self.rng.integers(len(self.pool.partitions))]
        deviations = self.problem.outcome(guide.labels).deviations
        order = np.argsort(deviations[self.rng.integers(len(deviations))], kind="stable")
        weighting, place = self.snapshots.weighting, np.empty(len(order), dtype=np.int64)
        place[order] = (
            (np.cumsum(weighting[order]) - weighting[order] / 2) / weighting.sum() * len(scheme)
        )
        return tuple(
            self._search(weighting * (place == index), _OUT_OF_REACH, _KEEN, one)
            for index, one in enumerate(scheme)
        )

    def _search(self, weighting: Floats, cover: float, price: float, known: Candidate) -> Candidate:
        """The best partition found for snapshots of this `weighting`, no worse than `known`."""
        if self.is_listed or self.budget.expired:
            return known
        self.budget.report(self.stage, None)
        branches = self.snapshots.branches * (price / POINT)
        snapshots = replace(self.snapshots, weighting=weighting, cover=cover, branches=branches)
        brief = Budget(
            int(self.rng.integers(2**31)), _EFFORT * self.budget.effort, self.budget.deadline
        )
        suited = sorted(
            self.pool.partitions, key=lambda one: price * one.branches - weighting @ one.inside
        )
        starts = [one.labels for one in (known, *suited[:3])]
        found = search_from(replace(self.problem, snapshots=snapshots), starts, brief)
        fair = [labels for labels in found if not self.problem.score(labels).ratio_excess]
        return [*map(self.pool.admit, fair), known][0]
