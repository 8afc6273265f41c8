"""Many weights for each node, of which a partition must balance a given share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, identity

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.partition.graph import Graph
from dbcp_cli.series import Series

POINT = 0.01 * (1 - 1e-6)
"""The cover that a further branch must buy: just under one point, so that a whole point is enough.
"""
ROUNDING = 1e-10
"""More than rounding can take from a sum of weightings."""
_MULTIPLIED_OUT = 8_000_000
"""So many values take 64 MB."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one partition fares in each snapshot."""

    deviations: Floats
    """By part and snapshot: the weight, less an even share of the snapshot's total."""
    over: Floats
    """Likewise: by how much the deviation exceeds the allowance and the tolerance."""

    @cached_property
    def excess(self) -> Floats:
        """The excess of the worst part. A snapshot is inside the limits where it is 0 or less."""
        return np.asarray(self.over.max(axis=0))

    @cached_property
    def order(self) -> Ints:
        """The snapshots from the least excess to the most."""
        return np.argsort(self.excess, kind="stable")


@dataclass(frozen=True, eq=False)
class SnapshotWeights:
    """The `weight` and `load` of each node in each snapshot, and the `cover` that is asked for."""

    weight: Series
    load: Series
    weighting: Floats
    """Each snapshot's share of the whole. What the sum lacks of 1 is lost to any partition."""
    max_imbalance: Floats
    """The limit in each snapshot."""
    cover: float
    """The weighting that must be inside the limits."""
    branches: Floats
    """How many branches each edge stands for, whatever its cost."""

    @cached_property
    def magnitude(self) -> float:
        return self.weight.magnitude()

    def contract(self, graph: Graph, cluster: Ints) -> "SnapshotWeights":
        """The snapshots of `graph.contract(cluster)`."""
        return replace(
            self,
            weight=_slimmed(self.weight.grouped(cluster)),
            load=_slimmed(self.load.grouped(cluster)),
            branches=replace(graph, cost=self.branches).contract(cluster).cost,
        )

    def outcome(self, labels: Ints, parts: int, max_share: float, tolerance: float) -> Outcome:
        weights, allowance = _sums(self.weight, labels, parts), self.max_imbalance
        if max_share < np.inf:
            allowance = np.minimum(allowance, max_share * _sums(self.load, labels, parts))
        deviations = weights - weights.mean(axis=0)
        return Outcome(deviations, np.abs(deviations) - allowance - tolerance)

    def reaches(self, covered: float) -> bool:
        return covered >= self.cover - ROUNDING


def _sums(series: Series, labels: Ints, parts: int) -> Floats:
    """Add up a series by part and snapshot, as one product of matrices."""
    shares = series.shares @ np.eye(parts)[labels]
    return np.asarray(shares.T @ series.profiles.T)


def _slimmed(series: Series) -> Series:
    """Multiply a series out, if it has more profiles than nodes and that takes little memory."""
    profiles, nodes = series.shares.shape
    if profiles <= nodes or len(series) * profiles > _MULTIPLIED_OUT:
        return series
    return Series(np.ascontiguousarray(series.at(slice(None))), csr_array(identity(nodes)))
