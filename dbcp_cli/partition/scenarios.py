"""Many weights for each node, of which a partition must balance a given share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbcp_cli.partition.graph import Floats, Graph, Ints
from dbcp_cli.series import Series

POINT = 0.01 * (1 - 1e-6)
"""The cover that a further branch must buy. It is a hair less than a point, which is enough."""
ROUNDING = 1e-10
"""More than rounding can take from a sum of worths."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The `weight` and `load` of each node in each scenario, and the `cover` that is asked for."""

    weight: Series
    load: Series
    worth: Floats
    """Each scenario's share of the whole. What the sum lacks of 1 is lost to any partition."""
    max_imbalance: Floats
    """The limit in each scenario."""
    cover: float
    """The worth that must be inside the limits."""
    branches: Floats
    """How many branches each edge stands for, whatever its cost."""

    @cached_property
    def magnitude(self) -> float:
        """No scenario's weights are made of terms that add up to more, without their signs."""
        profiles = self.weight.profiles
        peaks = np.maximum(profiles.max(axis=0), -profiles.min(axis=0))
        return float((peaks @ abs(self.weight.shares)).sum())

    def contract(self, graph: Graph, cluster: Ints) -> "Scenarios":
        """The scenarios of `graph.contract(cluster)`."""
        return replace(
            self,
            weight=self.weight.grouped(cluster),
            load=self.load.grouped(cluster),
            branches=replace(graph, cost=self.branches).contract(cluster).cost,
        )

    def deviations(self, labels: Ints, parts: int) -> Floats:
        """By part and scenario: the weight, less an even share of the scenario's total."""
        weights = _sums(self.weight, labels, parts)
        return np.asarray(weights - weights.mean(axis=0))

    def allowances(self, labels: Ints, parts: int, max_share: float) -> Floats:
        """By part and scenario: the imbalance that the limits allow."""
        if max_share == np.inf:
            return np.broadcast_to(self.max_imbalance, (parts, len(self.worth)))
        return np.minimum(self.max_imbalance, max_share * _sums(self.load, labels, parts))

    def reaches(self, covered: float) -> bool:
        return covered >= self.cover - ROUNDING


def _sums(series: Series, labels: Ints, parts: int) -> Floats:
    """By part and scenario, as one product of matrices."""
    shares = series.shares @ np.eye(parts)[labels]
    return np.ascontiguousarray((series.profiles @ shares).T)
