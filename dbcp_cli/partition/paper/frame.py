"""Lemmas 4.6 and 4.17: the three nodes to pin, and a light set that links two of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dbcp_cli.arrays import Mask
from dbcp_cli.partition.graph import Graph, ranks
from dbcp_cli.partition.paper.ears import nonseparating_ears


@dataclass(frozen=True, eq=False)
class Frame:
    """A path u-w-v, and a `base` (the paper's V'₂) that holds u and v but not w.

    The base and the rest are both connected, and neither u nor v is a cut node of the base.
    """

    u: int
    v: int
    w: int
    base: Mask


def find_frame(core: Graph, most: float) -> Frame | None:
    """A frame of a 3-connected graph whose base weighs no more than `most` (Definition 4.16).

    Edge costs are the sizes of contracted paths. A triangle is a frame (Lemma 4.5). Without one,
    the proofs find a frame in the first three ears when `most` is a third of the whole plus one.
    """
    if triangle := _triangle(core):
        u, v, w = triangle
        return Frame(u, v, w, np.isin(np.arange(len(core)), (u, v)))
    light = (frame for frame in _candidates(core) if base_weight(core, frame) <= most)
    return next((frame for frame in light if is_frame(core, frame)), None)


def base_weight(core: Graph, frame: Frame) -> float:
    inside = frame.base[core.source] & frame.base[core.target]
    return float(core.size[frame.base].sum() + core.cost[inside].sum())


def is_frame(core: Graph, frame: Frame) -> bool:
    for left_out in ([], [frame.u], [frame.v]):
        side = frame.base.astype(np.int64)
        side[left_out] = 2
        if core.pieces_of(side).max() != 1 + len(left_out):
            return False
    return True


def _triangle(graph: Graph) -> tuple[int, int, int] | None:
    """Edges point to the end of higher degree, which keeps the product at O(m^1.5)."""
    rank = ranks(np.argsort(np.diff(graph.arcs.start), kind="stable"))
    forward = rank[graph.source] < rank[graph.target]
    ends = np.where(forward, [graph.source, graph.target], [graph.target, graph.source])
    upward = csr_array((np.ones(len(forward)), tuple(ends)), shape=(len(graph), len(graph)))
    low, high = (upward @ upward).multiply(upward).nonzero()
    if not len(low):
        return None
    u, v = int(low[0]), int(high[0])
    return u, v, min(set(graph.neighbours[u]) & set(graph.neighbours[v]))


def _candidates(core: Graph) -> Iterator[Frame]:
    """The sets that the proof of Lemma 4.17 considers in G₀, G₁ and G₂."""
    import networkx as nx

    first, second = int(core.source[0]), int(core.target[0])
    avoided = next(node for node in range(len(core) - 1, 0, -1) if node not in (first, second))
    taken = np.isin(np.arange(len(core)), (first, second))
    for ear in islice(nonseparating_ears(core, first, second, avoided), 3):
        taken[ear.nodes] = True
        inside = taken[core.source] & taken[core.target]
        columns = (column[inside].tolist() for column in (core.source, core.target, core.cost))
        grown = nx.Graph()
        for one, other, cost in zip(*columns, strict=True):
            grown.add_edge(one, other, weight=cost + (core.size[one] + core.size[other]) / 2)
        # Claims 2 and 3 and the faces of G₂: a cycle through w, less w. Chords only shorten it.
        forks = [node for node, degree in grown.degree if degree > 2] or [first]
        for w in dict.fromkeys(node for fork in forks for node in (fork, *grown[fork])):
            for u, v in combinations(grown[w], 2):
                path = nx.dijkstra_path(nx.restricted_view(grown, [w], []), u, v)
                yield Frame(u, v, w, np.isin(np.arange(len(core)), path))
        yield from islice(_outside(core, grown, taken), 1)


def _outside(core: Graph, grown: Any, taken: Mask) -> Iterator[Frame]:
    """Claim 1: if the ears so far are heavy, the base is found among the other nodes."""
    for w, v in grown.edges:
        if grown.degree[w] == grown.degree[v] == 2:
            u, z = (next(x for x in core.neighbours[node] if not taken[x]) for node in (w, v))
            blocked = taken.copy()
            blocked[u] = True
            piece = core.pieces_of(blocked)
            base = piece == piece[z]
            base[[u, v]] = True
            yield Frame(u, v, w, base)
