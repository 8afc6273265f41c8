"""Blocks (2-connected pieces and bridges), and folding onto them what hangs off them.

The cut of a connected bipartition lies inside one block. Whatever hangs off that block goes
with the node that it hangs on, so it can be folded into that node's size and weight.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import depth_first_order

from dbcp_cli.arrays import Ints, Mask
from dbcp_cli.partition.graph import Graph, ranks


class Blocks:
    """The blocks of a connected graph, found in linear time by Hopcroft and Tarjan's low points.

    Inside, nodes are numbered in depth-first order. A block is its `top` node and those nodes
    whose edge to their parent lies in it; the first of these is its `head`.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        order, parents = depth_first_order(graph.matrix(), 0)
        self._order = order.astype(np.int64)
        rank = ranks(self._order)
        parent = [0, *rank[parents[order[1:]]].tolist()]
        lowest = np.arange(len(graph))
        np.minimum.at(lowest, rank[graph.source], rank[graph.target])
        np.minimum.at(lowest, rank[graph.target], rank[graph.source])
        low = lowest.tolist()
        descendants = [1] * len(graph)
        for node in range(len(graph) - 1, 0, -1):
            descendants[parent[node]] += descendants[node]
            if low[node] < low[parent[node]]:
                low[parent[node]] = low[node]
        block, heads = [-1] * len(graph), list[int]()
        for node in range(1, len(graph)):
            if low[node] >= parent[node]:
                block[node] = len(heads)
                heads.append(node)
            else:
                block[node] = block[parent[node]]
        self._block, self._head = np.array(block), np.array(heads, dtype=np.int64)
        self._end = self._head + np.array(descendants)[self._head]
        """What lies below a block's head follows it in the order, up to here."""
        self._top = np.array(parent)[self._head]
        self.of_edge: Ints = self._block[np.maximum(rank[graph.source], rank[graph.target])]

    def __len__(self) -> int:
        return len(self._head)

    def totals(self, measure: Ints) -> Ints:
        """The `measure` of each block's own nodes."""
        ordered = measure[self._order]
        own = np.bincount(self._block[1:], ordered[1:], len(self)).astype(np.int64)
        return np.asarray(own + ordered[self._top])

    @property
    def tops(self) -> Ints:
        return np.asarray(self._order[self._top])

    def below(self, measure: NDArray[Any]) -> NDArray[Any]:
        """For each block, the `measure` of all that its top node separates from node 0 there."""
        sums = np.append(0, np.cumsum(measure[self._order]))
        return np.asarray(sums[self._end] - sums[self._head])

    def heaviest(self, measure: Ints) -> Ints:
        """For each block, the largest `measure` that one node has once the rest is folded in."""
        folded, below = measure[self._order], self.below(measure)
        np.add.at(folded, self._top, below)
        heaviest: Ints = measure.sum() - below
        np.maximum.at(heaviest, self._block[1:], folded[1:])
        return heaviest

    @property
    def is_bridge(self) -> Mask:
        return np.asarray(np.bincount(self.of_edge, minlength=len(self)) == 1)

    def nodes(self, block: int) -> Ints:
        return np.append(self.tops[block], self._order[self._block == block])

    def fold(self, kept: Mask) -> Ints:
        """The clusters that form when every block but the `kept` ones shrinks to a node."""
        return self.graph.pieces(~kept[self.of_edge])

    def fold_onto(self, block: int) -> Ints:
        return self.fold(np.arange(len(self)) == block)


def blocks_of(graph: Graph) -> Blocks:
    """Return the blocks of a graph. They are cached, as a steered search returns to the same edges
    with other costs.
    """
    return _blocks_of(len(graph), np.array([graph.source, graph.target], dtype=np.int64).tobytes())


@lru_cache(maxsize=2)  # The graph, and the graph that is folded from it.
def _blocks_of(count: int, edges: bytes) -> Blocks:
    source, target = np.frombuffer(edges, np.int64).reshape(2, -1)
    ones, none = np.ones(count, dtype=np.int64), np.zeros(count)
    return Blocks(Graph(ones, none, source, target, np.ones(len(source)), none))
