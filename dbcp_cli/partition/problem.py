"""What is asked for, how an answer is scored, and the one verifier of answers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.partition.graph import Graph, coarsened
from dbcp_cli.partition.snapshots import POINT, Outcome, SnapshotWeights

FREE = -1


class InvalidPartitionError(AssertionError):
    """An algorithm gave an answer that breaks a hard rule. This is a bug, never bad input."""


class Score(NamedTuple):
    """Compares as the best plan is defined: size ratio, then imbalance limits, cut, imbalance.

    With snapshots both imbalances are shares of the snapshots. The excess is the cover that is
    lacking, if any, plus a point for each branch of the cut. The imbalance is the share that is
    outside the limits, plus a trifle that grows with the mean deviation.
    """

    ratio_excess: float
    imbalance_excess: float
    cut: float
    imbalance: float

    @property
    def inside(self) -> bool:
        return self.ratio_excess == self.imbalance_excess == 0


@dataclass(frozen=True, eq=False)
class Problem:
    """Split a connected graph into `parts` connected parts, within limits on balance and size.

    `pin` gives the part that a node must be in, or FREE. Edges in `kept` must not be cut.
    """

    graph: Graph
    parts: int
    max_imbalance: float
    max_ratio: float
    pin: Ints
    kept: Mask
    max_share: float = np.inf
    """A part's imbalance is held to this share of its own load, as well as to `max_imbalance`."""
    leeway: float = 0.0
    """An imbalance that is allowed whatever the load. Only the search's coarse levels have any."""
    rounding: float = 0.0
    """The tolerance of the problem that this one was contracted from. Sums hide their terms."""
    snapshots: SnapshotWeights | None = None
    """If given, they take the place of the graph's weights and loads, and of `max_imbalance`."""

    @classmethod
    def plain(cls, graph: Graph, parts: int, max_imbalance: float, max_ratio: float) -> "Problem":
        """A problem without pins or kept edges."""
        unpinned, none = np.full(len(graph), FREE), np.zeros(len(graph.source), dtype=bool)
        return cls(graph, parts, max_imbalance, max_ratio, unpinned, none)

    @cached_property
    def tolerance(self) -> float:
        """More than rounding can add to a sum of weights, whatever the order of its terms."""
        if self.snapshots is not None:
            return self.rounding or 1e-12 * self.snapshots.magnitude
        return self.rounding or 1e-12 * float(np.abs(self.graph.weight).sum())

    @property
    def has_pins(self) -> bool:
        return bool(self.pin.max() != FREE)

    def least_size_of(self, parts: int) -> int:
        """The least that the size ratio allows so many parts to hold together."""
        share = self.graph.size.sum() * parts / (parts + self.max_ratio * (self.parts - parts))
        return max(parts, int(np.ceil(share * (1 - 1e-11))))

    @property
    def least_size(self) -> int:
        return self.least_size_of(1)

    def contract(self, cluster: Ints, graph: Graph | None = None) -> "Problem":
        """The problem on clusters, whose `graph` may be at hand.

        Each kept edge must lie inside a cluster, and no two pins may clash.
        """
        graph = self.graph.contract(cluster) if graph is None else graph
        pin = coarsened(self.pin, cluster) if self.has_pins else self.pin[: len(graph)]
        none = np.zeros(len(graph.source), dtype=bool)
        snapshots = self.snapshots and self.snapshots.contract(self.graph, cluster)
        return replace(
            self, graph=graph, pin=pin, kept=none, rounding=self.tolerance, snapshots=snapshots
        )

    def sizes(self, labels: Ints) -> Ints:
        return np.bincount(labels, self.graph.size, self.parts).astype(np.int64)

    def deviations(self, labels: Ints) -> Floats:
        """Each part's weight less its even share of the total (Remark 4.2)."""
        weights = np.bincount(labels, self.graph.weight, self.parts)
        return np.asarray(weights - weights.mean(), dtype=np.float64)

    def allowance(self, load: Floats) -> Floats:
        """The imbalance that the limits allow parts with these loads. Below 0, none will do."""
        if self.max_share == np.inf:
            return np.full(len(load), self.max_imbalance)
        own = self.max_share * load
        return np.minimum(self.max_imbalance, np.maximum(own, self.leeway) if self.leeway else own)

    def loads(self, labels: Ints) -> Floats:
        return np.bincount(labels, self.graph.load, self.parts).astype(np.float64)

    def outcome(self, labels: Ints) -> Outcome:
        assert self.snapshots is not None
        return self.snapshots.outcome(labels, self.parts, self.max_share, self.tolerance)

    def by_snapshot(self, labels: Ints) -> tuple[Floats, Floats]:
        """By part and snapshot: the deviation, and its excess over the allowance and tolerance."""
        outcome = self.outcome(labels)
        return outcome.deviations, outcome.over

    def snapshot_excess(self, labels: Ints) -> Floats:
        """By snapshot, the worst part's excess. The snapshot is inside where that is 0 or less."""
        return self.outcome(labels).excess

    def covered(self, labels: Ints) -> float:
        """The weighting of the snapshots that are inside the limits on imbalance."""
        assert self.snapshots is not None
        return float(self.snapshots.weighting @ (self.snapshot_excess(labels) <= 0))

    def score(self, labels: Ints, outcome: Outcome | None = None) -> Score:
        """The `outcome` of these labels in the snapshots may be at hand."""
        graph, sizes = self.graph, self.sizes(labels)
        ratio = sizes.max() / sizes.min() if sizes.min() else np.inf
        cut = cut_mask(graph, labels)
        if self.snapshots is None:
            over, imbalance = self._imbalances(labels)
        else:
            over, imbalance = self._shortfalls(self.snapshots, outcome or self.outcome(labels), cut)
        return Score(
            0.0 if sizes.min() and ratio <= self.max_ratio * (1 + 1e-12) else _level(ratio),
            _level(over),
            _level(graph.cost[cut].sum()),
            imbalance,
        )

    def _imbalances(self, labels: Ints) -> tuple[float, float]:
        off = np.abs(self.deviations(labels))
        over = float((off - self.allowance(self.loads(labels))).max())
        return over if over > self.tolerance else 0.0, float(off.max())

    def _shortfalls(
        self, snapshots: SnapshotWeights, outcome: Outcome, cut: Mask
    ) -> tuple[float, float]:
        covered = float(snapshots.weighting @ (outcome.excess <= 0))
        lacking = snapshots.cover - covered + POINT * float(snapshots.branches[cut].sum())
        mean = float(snapshots.weighting @ np.abs(outcome.deviations).max(axis=0))
        trifle = 1e-7 * mean / (mean + 1e11 * self.tolerance) if mean else 0.0
        return 0.0 if snapshots.reaches(covered) else lacking, round(1 - covered, 9) + trifle


def _level(value: float) -> float:
    """Round, so that sums which differ only in the order of their terms compare as equal."""
    return float(f"{value:.9e}")


def verify(problem: Problem, labels: Ints) -> Score:
    """Check the hard rules from scratch and score the answer. The limits are left to the score."""
    graph = problem.graph
    if labels.shape != (len(graph),) or labels.min() < 0 or labels.max() >= problem.parts:
        raise InvalidPartitionError("not every node has a part")
    if not problem.sizes(labels).all():
        raise InvalidPartitionError("a part is empty")
    if graph.pieces_of(labels).max() + 1 != problem.parts:
        raise InvalidPartitionError("a part is not connected")
    if np.any((problem.pin != FREE) & (problem.pin != labels)):
        raise InvalidPartitionError("a pinned node has left its part")
    if np.any(problem.kept & (cut_mask(graph, labels))):
        raise InvalidPartitionError("a kept edge is cut")
    return problem.score(labels)
