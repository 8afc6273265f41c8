"""The weighted graph that every algorithm here works on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask


class Arcs(NamedTuple):
    """Both directions of every edge. Those of node `v` are `start[v]` to `start[v + 1] - 1`."""

    start: Ints
    head: Ints
    edge: Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple graph on nodes 0 to n - 1, with `source < target` and edges in sorted order.

    A node has a `size`, which counts towards its part's size, and a signed `weight`. Its `load`
    is what its part's imbalance may be held to a share of. An edge has the `cost` of cutting it.
    """

    size: Ints
    weight: Floats
    source: Ints
    target: Ints
    cost: Floats
    load: Floats
    known_arcs: Arcs | None = None

    @classmethod
    def build(
        cls,
        size: Ints,
        weight: Floats,
        source: Ints,
        target: Ints,
        cost: Floats,
        load: Floats | None = None,
    ) -> "Graph":
        """Drop loops, and merge parallel edges by adding their costs."""
        proper = source != target
        source, target = source[proper].astype(np.int64), target[proper]
        key = np.minimum(source, target) * len(size) + np.maximum(source, target)
        pairs, edge = np.unique(key, return_inverse=True)
        merged = np.bincount(edge, cost[proper], len(pairs)).astype(np.float64)
        load = np.zeros(len(size)) if load is None else load
        return cls(size, weight, pairs // len(size), pairs % len(size), merged, load)

    def __len__(self) -> int:
        return len(self.size)

    @property
    def has_whole_costs(self) -> bool:
        return bool(np.all(self.cost == np.round(self.cost)))

    def contract(self, cluster: Ints) -> "Graph":
        """Merge the nodes of each cluster, numbered from 0 without gaps."""
        size = np.bincount(cluster, self.size).astype(np.int64)
        weight = np.bincount(cluster, self.weight).astype(np.float64)
        load = np.bincount(cluster, self.load).astype(np.float64)
        ends = cluster[self.source], cluster[self.target]
        return Graph.build(size, weight, *ends, self.cost, load)

    def induced(self, nodes: Mask) -> "Graph":
        """The graph on these nodes, renumbered in order."""
        number, edges = np.cumsum(nodes) - 1, nodes[self.source] & nodes[self.target]
        ends = number[self.source[edges]], number[self.target[edges]]
        return Graph(
            self.size[nodes], self.weight[nodes], *ends, self.cost[edges], self.load[nodes]
        )

    @cached_property
    def arcs(self) -> Arcs:
        if self.known_arcs is not None:
            return self.known_arcs
        tail = np.concatenate([self.source, self.target])
        order = np.argsort(tail, kind="stable")
        start = np.concatenate([[0], np.cumsum(np.bincount(tail, minlength=len(self)))])
        head = np.concatenate([self.target, self.source])[order]
        return Arcs(start, head, order % max(len(self.source), 1))

    @cached_property
    def neighbours(self) -> list[list[int]]:
        start, head = self.arcs.start.tolist(), self.arcs.head.tolist()
        return [head[start[node] : start[node + 1]] for node in range(len(self))]

    def matrix(self, values: Floats | None = None) -> csr_array:
        """The symmetric adjacency matrix, holding a value for each edge or else ones."""
        start, head, edge = self.arcs
        data = np.ones(len(head)) if values is None else values[edge]
        index = head.astype(np.int32), start.astype(np.int32)
        return csr_array((data, *index), shape=(len(self), len(self)))

    def pieces(self, kept: Mask) -> Ints:
        """Number the connected pieces that the `kept` edges form."""
        start = np.zeros(len(self) + 1, dtype=np.int32)
        np.cumsum(np.bincount(self.source[kept], minlength=len(self)), out=start[1:])
        matrix = (np.ones(start[-1]), self.target[kept].astype(np.int32), start)
        labels = connected_components(csr_array(matrix, (len(self), len(self))), directed=False)[1]
        return np.asarray(labels, dtype=np.int64)

    def pieces_of(self, labels: Ints | Mask) -> Ints:
        """Number the connected pieces into which the parts fall."""
        return self.pieces(~cut_mask(self, labels))


def ranks(order: Ints) -> Ints:
    """The position of each node in `order`."""
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank


def coarsened(values: Ints, cluster: Ints) -> Ints:
    """The largest of `values` in each cluster."""
    result = np.full(cluster.max() + 1, np.iinfo(np.int64).min)
    np.maximum.at(result, cluster, values)
    return result
