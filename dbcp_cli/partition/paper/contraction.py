"""Lemma 4.15: a 2-connected graph has a balanced separation pair or a 3-connected core."""

from dataclasses import dataclass

import numpy as np

from dbcp_cli.arrays import Ints, Mask
from dbcp_cli.partition.graph import Graph, ranks
from dbcp_cli.partition.paper.st_numbering import st_order
from dbcp_cli.partition.paper.triconnected import SplitComponents


@dataclass(frozen=True, eq=False)
class SeparationPair:
    """Two nodes that separate the nodes in `side` from the others."""

    first: int
    second: int
    side: Mask


@dataclass(frozen=True, eq=False)
class Core:
    """A 3-connected graph whose edges stand for pseudo-paths (Definitions 4.10 and 4.13).

    Node `i` of `graph` is `nodes[i]` of the whole, and an edge's cost is the size of its
    pseudo-path. Every other node is in `inner`, on the core's edge `edge`, at a `position`
    that grows from that edge's source to its target.
    """

    graph: Graph
    nodes: Ints
    inner: Ints
    edge: Ints
    position: Ints

    def expand(self, order: Ints, tight: int | None = None) -> Ints:
        """An order of the whole from an order of the core: each path precedes its later end.

        With `tight`, nothing but their own path stands between the nodes at `tight` and after.
        """
        if not len(self.inner):
            return self.nodes[order]
        rank = ranks(order)
        start, end = rank[self.graph.source][self.edge], rank[self.graph.target][self.edge]
        late = np.maximum(start, end)
        if tight is not None:
            late[(late == tight + 1) & (np.minimum(start, end) != tight)] = tight
        along = np.concatenate([np.where(start < end, self.position, -self.position), rank])
        edge = np.concatenate([self.edge, np.full(len(rank), len(self.graph.source))])
        whole = np.concatenate([self.inner, self.nodes])
        return whole[np.lexsort((along, edge, np.concatenate([late, rank])))]

    def clusters(self) -> Ints:
        """The core node that each node joins if every path is folded into its source."""
        cluster = np.empty(len(self.nodes) + len(self.inner), dtype=np.int64)
        cluster[self.nodes] = np.arange(len(self.nodes))
        cluster[self.inner] = self.graph.source[self.edge]
        return cluster


def contract(graph: Graph, split: SplitComponents, least: int) -> SeparationPair | Core:
    """Find a pair each of whose sides reaches size `least` with either of its two nodes.

    If there is none, every pair has a light side. Contracting them all leaves the core, so a
    pseudo-path and its smaller end have a size below `least`. Linear time.
    """
    below, owner = _sizes_below(graph, split)
    ends = graph.size[split.source], graph.size[split.target]
    above = graph.size.sum() - below - ends[0] - ends[1]
    heavy_below, heavy_above = (side + np.minimum(*ends) >= least for side in (below, above))
    if (balanced := heavy_below & heavy_above).any():
        edge = int(np.argmax(np.where(balanced, np.minimum(below, above), -1)))
        under = {edge}
        for component in reversed(split.components[:-1]):
            if component[-1] in under:
                under.update(component)
        side = np.isin(owner, list(under))
        return SeparationPair(int(split.source[edge]), int(split.target[edge]), side)
    # The heavy sides are nested, so the first component to head one has only light ones.
    heads = (edges for edges in split.components[:-1] if heavy_below[edges[-1]])
    return core_of(graph, split, next(heads, split.components[-1]))


def _sizes_below(graph: Graph, split: SplitComponents) -> tuple[Ints, Ints]:
    """The size that each edge stands for, and the first virtual edge to stand for each node."""
    source, target, size = split.source.tolist(), split.target.tolist(), graph.size.tolist()
    below, owner = [0] * len(source), [-1] * len(graph)
    for *edges, virtual in split.components[:-1]:
        inner = {source[edge] for edge in edges} | {target[edge] for edge in edges}
        inner -= {source[virtual], target[virtual]}
        below[virtual] = sum(below[edge] for edge in edges) + sum(size[node] for node in inner)
        for node in inner:
            owner[node] = virtual
    return np.array(below), np.array(owner)


def core_of(graph: Graph, split: SplitComponents, component: list[int]) -> Core:
    """Contract everything outside one 3-connected component onto its edges."""
    ends = np.concatenate([split.source[component], split.target[component]])
    nodes, local = np.unique(ends, return_inverse=True)
    source, target = np.split(local, 2)
    core = Graph.build(
        graph.size[nodes], graph.weight[nodes], source, target, np.zeros(len(source))
    )
    index = np.full(len(graph), -1)
    index[nodes] = np.arange(len(nodes))
    inner = np.flatnonzero(index < 0)
    if not len(inner):
        return Core(core, nodes, inner, inner, inner)

    piece = graph.pieces((index[graph.source] < 0) & (index[graph.target] < 0))
    low, high = np.full(len(graph), len(nodes)), np.full(len(graph), -1)
    for near, far in ((graph.source, graph.target), (graph.target, graph.source)):
        attaches = (index[near] < 0) & (index[far] >= 0)
        np.minimum.at(low, piece[near[attaches]], index[far[attaches]])
        np.maximum.at(high, piece[near[attaches]], index[far[attaches]])
    low, high = low[piece[inner]], high[piece[inner]]
    edge = np.searchsorted(core.source * len(nodes) + core.target, low * len(nodes) + high)
    core.cost[:] = np.bincount(edge, graph.size[inner], len(core.cost))
    # An st-numbering between two core nodes runs through each piece from one end to the other.
    rank = ranks(st_order(graph, int(nodes[0]), int(nodes[1])))
    position = np.where(rank[nodes[low]] < rank[nodes[high]], rank[inner], -rank[inner])
    return Core(core, nodes, inner, edge, position)
