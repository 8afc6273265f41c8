"""The search among many snapshots: for the smallest cut that reaches the cover, or the most cover.

It is the multilevel search with a vector for each weight. A round anneals on a working set of
the snapshots, and its result is judged on them all. A stage of rounds has one of two aims. In
*reaching*, the cover is a limit. In *trading*, each branch has a price in cover.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dbcp_cli.arrays import Ints, cut_mask
from dbcp_cli.partition.problem import Problem, Score
from dbcp_cli.partition.search import multilevel
from dbcp_cli.partition.search.annealing import anneal_sample
from dbcp_cli.partition.search.coarsening import Level
from dbcp_cli.partition.search.multilevel import HOT, WARM, Budget, Pool, Round
from dbcp_cli.partition.search.sampling import Sample, draw
from dbcp_cli.partition.snapshots import POINT, Outcome, SnapshotWeights

_WORKING_SET, _CLOSE_SET = 64, 256
"""How many snapshots are sampled for a round's way down the levels, and for its last walk."""
_WIDE, _NARROW = 0.2, 0.01
"""How closely each of those two samples keeps to the snapshots near the limit."""
_LEAST_SWEEPS, _LONG_CUT = 50, 25
"""A walk has twice the usual steps, but on a cut of more edges as few as half."""
_HEAT, _LEEWAY = (1.0, 3.0), (0.0, 0.5)
"""As multiples of what serves one weight. Lower levels can mend a mean, but hardly a swing."""
_BLUR = (0.3, 3.0)
"""The range from which a round draws its blur, as no one value suits every grid."""
_AMBITION, _REFINING_AMBITION = (-0.1, 1.0), (-0.05, 0.3)
"""Half the rounds of trading reach for the leader's cover and this share of what it lacks. That
finds the long cuts which pay only once they are nearly right.
"""
_NEAR = 0.1
"""A cover that is missed by less gets another stage of reaching."""
_FEW_NODES = 20
"""A graph this small has so few cuts that it is spared most rounds."""
_REMEMBERED = 12
"""So many outcomes are cached: a full pool, and the results on their way into it."""


def search(problem: Problem, starts: Sequence[Ints], budget: Budget) -> list[Ints]:
    """Distinct connected partitions, the best first and no worse than any of the `starts`."""
    assert problem.snapshots is not None
    if not problem.snapshots.weighting.any():
        found = multilevel.search(_unweighted(problem), starts, budget)
        return sorted([*found, *starts], key=problem.score)
    return _Search(problem, problem.snapshots, budget).run(starts)


def _unweighted(problem: Problem) -> Problem:
    return replace(
        problem, snapshots=None, max_imbalance=np.inf, max_share=np.inf, rounding=problem.tolerance
    )


class _Search:
    def __init__(self, problem: Problem, snapshots: SnapshotWeights, budget: Budget) -> None:
        self.problem, self.snapshots = problem, snapshots
        self.budget, self.rng = budget, np.random.default_rng(budget.seed)
        self._outcome = lru_cache(_REMEMBERED)(
            lambda labels: problem.outcome(np.frombuffer(labels, dtype=np.int64))
        )
        self.best, self.nearest = Pool(self._score), Pool(self._distance)
        count = int(np.count_nonzero(snapshots.weighting))
        self.compiled = multilevel.is_worth_compiling(problem, budget, 2 + count / 2)
        spare_small = len(problem.graph) <= _FEW_NODES or not self.compiled
        usual = multilevel.usual_rounds(problem, spare_small)
        self.rounds = max(2, round(usual * budget.effort / 2))
        self.whole = Sample.whole(problem) if count <= _CLOSE_SET else None

    def run(self, starts: Sequence[Ints]) -> list[Ints]:
        self._admit(starts)
        if not self.snapshots.reaches(float(self.snapshots.weighting.sum())):
            self._stage("searching", trading=True)
            self._stage("searching for the most cover", trading=True)
            return self.best.partitions
        self._stage("searching", trading=False)
        if self._lacking():
            self._stage("searching for the most cover", trading=True)
        if lacking := self._lacking():
            self._stage("searching harder", trading=lacking > _NEAR)
        if self.best.entries and not self._lacking():
            self._stage("searching for a smaller cut", trading=False)
        return self.best.partitions

    def outcome(self, labels: Ints) -> Outcome:
        return self._outcome(labels.astype(np.int64, copy=False).tobytes())

    def _lacking(self) -> float:
        """Return a lower bound on how far the cover is missed."""
        entries = [*self.best.entries, *self.nearest.entries]
        if not entries or not entries[0][0].imbalance_excess:
            return 0.0
        return max(min(score.imbalance for score, _ in entries) + self.snapshots.cover - 1, 1e-9)

    def _score(self, labels: Ints) -> Score:
        return self.problem.score(labels, self.outcome(labels))

    def _distance(self, labels: Ints) -> Score:
        """The score, but short of the cover with the excess of the snapshots that are nearest."""
        score = self._score(labels)
        if not score.imbalance_excess:
            return score
        excess, order = np.maximum(self.outcome(labels).excess, 0), self.outcome(labels).order
        reached = np.minimum(np.cumsum(self.snapshots.weighting[order]), self.snapshots.cover)
        summed = np.diff(reached, prepend=0) @ excess[order]
        return score._replace(imbalance_excess=float(f"{summed:.9e}") or 1e-300)

    def _admit(self, partitions: Sequence[Ints]) -> None:
        for labels in partitions:
            self.best.admit([labels])
            self.nearest.admit([labels])

    def _stage(self, name: str, trading: bool) -> None:
        plain, pool = _unweighted(self.problem), self.best if trading else self.nearest
        if trading:
            plain = replace(plain, graph=replace(plain.graph, cost=self.snapshots.branches))

        def new_round(rng: np.random.Generator) -> Round:
            leader = pool.entries[0][1] if pool.entries else None
            return _SampledRound(plain, rng, self.compiled, self, leader, POINT * trading)

        for found in multilevel.rounds(
            self.problem, pool, new_round, self.rounds, name, self.budget, self.rng
        ):
            self._admit(found)


@dataclass(frozen=True)
class _SampledRound(Round):
    """A round whose `problem` is that of the `search`, without its weights."""

    search: _Search
    leader: Ints | None
    price: float
    """The cover that one more branch must buy, when cover is traded against the cut."""

    def descend(self, levels: list[Level], rivals: list[Ints], guide: Ints | None) -> list[Ints]:
        if not rivals:
            return []
        whole, price = self.search.whole, self.price
        sample = whole or self._draw(self.leader if guide is None else guide, _WORKING_SET, _WIDE)
        if price and self.leader is not None and self.rng.random() < 0.5:
            ambition = self.rng.uniform(*(_AMBITION if guide is None else _REFINING_AMBITION))
            lacking = self.search.snapshots.weighting @ (
                self.search.outcome(self.leader).excess > 0
            )
            spare = min(lacking * (1 - ambition), 0.95 * sample.weighting.sum())
            sample, price = replace(sample, spare=float(spare)), 0.0
        labels = self._down(levels, sample, rivals, price)
        if whole and price == self.price:
            return [labels]
        close = whole or self._draw(labels, _CLOSE_SET, _NARROW)
        return [labels, self._walk(self.problem, close, labels, WARM, self.price)[1]]

    def _down(self, levels: list[Level], sample: Sample, rivals: list[Ints], price: float) -> Ints:
        samples = [sample]
        for problem, cluster in levels[1:]:
            samples.append(samples[-1].contract(cluster, len(problem.graph)))
        heat, ease = HOT, self.rng.uniform(*_LEEWAY)
        for problem, cluster in reversed(levels):
            eased, sample = replace(problem, leeway=ease * problem.leeway), samples.pop()
            walks = [self._walk(eased, sample, labels, heat, price) for labels in rivals]
            walks.sort(key=lambda walk: walk[0])
            rivals = [labels[cluster] for _, labels in walks[: max(len(walks) // 2, 1)]]
            heat = WARM
        return rivals[0]

    def _draw(self, guide: Ints | None, count: int, focus: float) -> Sample:
        outcome = None if guide is None else self.search.outcome(guide)
        return draw(self.search.problem, outcome, count, focus, self.rng)

    def _walk(
        self,
        problem: Problem,
        sample: Sample,
        labels: Ints,
        heat: tuple[float, float],
        price: float,
    ) -> tuple[Score, Ints]:
        blur = float(np.exp(self.rng.uniform(*np.log(_BLUR)))) if price else 0.0
        warmth, sweeps, seed = self.settings(problem, heat)
        crossing = int(np.count_nonzero(cut_mask(problem.graph, labels)))
        sweeps = int(max(sweeps, _LEAST_SWEEPS) * min(max(2 * _LONG_CUT / crossing, 0.5), 2))
        warmth *= self.rng.uniform(*_HEAT)
        return anneal_sample(
            problem, sample, blur, price, labels, warmth, sweeps, seed, self.compiled
        )
