"""Shrink a problem without losing any partition that is inside its limits."""

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.blocks import blocks_of
from dbcp_cli.partition.graph import coarsened
from dbcp_cli.partition.pins import clash
from dbcp_cli.partition.problem import FREE, Problem

_BRIDGES = 32
"""With snapshots, only so many bridges are tried if the search has other cuts to go on to."""


def fold(problem: Problem) -> Ints:
    """Cluster each piece that hangs on one node, and cannot hold a part, with that node.

    A part that reaches into such a piece without its node lies wholly inside it. So the piece
    must be large enough for a part, and hold a pin if every part has one.
    """
    size, pinned = problem.graph.size, (problem.pin != FREE).astype(np.int64)
    blocks = blocks_of(problem.graph)
    useful = size.sum() - blocks.heaviest(size) >= problem.least_size
    if len(np.setdiff1d(np.arange(problem.parts), problem.pin)) == 0:
        useful &= blocks.heaviest(pinned) < pinned.sum()
    return blocks.fold(useful)


def rules_out_ratio(problem: Problem, cluster: Ints) -> bool:
    """Whether these clusters, which no cut may split, prove the size ratio impossible."""
    size = np.bincount(cluster, problem.graph.size)
    too_few = np.count_nonzero(size) < problem.parts
    return bool(too_few or _too_large(problem, size.max()) or clash(problem.pin, cluster))


def _too_large(problem: Problem, size: float) -> bool:
    others = (problem.graph.size.sum() - size) // (problem.parts - 1)
    return bool(others == 0 or size > problem.max_ratio * others * (1 + 1e-11))


def lump(merged: Problem, tied: Ints, cluster: Ints) -> tuple[int, int] | None:
    """If a cluster is too large for any part: the node that the rest hangs on, and its size.

    Nodes are those that `tied` maps to `merged`, and `cluster` to the folded graph.
    """
    graph, of_merged = merged.graph, coarsened(cluster, tied)
    size = np.bincount(of_merged, graph.size)
    if not _too_large(merged, size.max()):
        return None
    # It is the node that leaves the smallest pieces behind when it is taken out.
    blocks = blocks_of(graph)
    below, largest = blocks.below(graph.size), np.zeros(len(graph), dtype=np.int64)
    np.maximum.at(largest, blocks.tops, below)
    above = graph.size.sum() - graph.size - np.bincount(blocks.tops, below, len(graph))
    piece = np.where(of_merged == size.argmax(), np.maximum(largest, above), np.inf)
    return int(np.argmax(tied == piece.argmin())), int(size.max())


def best_bridge(problem: Problem) -> Ints | None:
    """The best way to make two parts by cutting one bridge. On a tree there is no other way."""
    graph, blocks = problem.graph, blocks_of(problem.graph)
    bridges = np.flatnonzero(blocks.is_bridge[blocks.of_edge])
    block, total = blocks.of_edge[bridges], graph.size.sum()
    smaller = np.minimum(size := blocks.below(graph.size)[block], total - size)
    pins = [(problem.pin == part).astype(np.int64) for part in (0, 1)]
    inside = [blocks.below(pinned)[block] for pinned in pins]
    fits = [(inside[part] == pins[part].sum()) & (inside[1 - part] == 0) for part in (0, 1)]
    usable = np.flatnonzero((fits[0] | fits[1]) & (smaller > 0))
    if not len(usable):
        return None
    ratio = (total - smaller[usable]) / smaller[usable]
    uneven = np.where(ratio > problem.max_ratio * (1 + 1e-12), ratio, 0)
    cost = graph.cost[bridges][usable]

    def split(bridge: int) -> Ints:
        piece = graph.pieces(np.arange(len(graph.source)) != bridges[bridge])
        return np.asarray((piece == piece[0]) == fits[0][bridge], dtype=np.int64)

    if problem.snapshots is not None:
        order = np.lexsort((ratio, cost))
        fair = usable[order[uneven[order] == uneven.min()]]
        is_tree = len(bridges) == len(graph.source)
        return min(map(split, fair if is_tree else fair[:_BRIDGES]), key=problem.score)
    off = np.abs(blocks.below(graph.weight)[block] - graph.weight.sum() / 2)[usable]
    load = blocks.below(graph.load)[block][usable]
    over = off - problem.allowance(np.minimum(load, graph.load.sum() - load))
    over[over <= problem.tolerance] = 0
    return split(usable[np.lexsort((off, cost, over, uneven))[0]])
