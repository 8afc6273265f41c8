"""Pinned nodes: prove that they cannot be connected, or find connected parts around them.

Linking several sets of nodes by disjoint trees is NP-hard, so both can fail on one problem.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.partition.blocks import Blocks
from dbcp_cli.partition.graph import Graph, coarsened
from dbcp_cli.partition.problem import FREE, Problem

_NEGOTIATIONS = 40
"""Rounds of negotiation. Pins that are still contested then most likely conflict."""


class PinConflictError(Exception):
    """Two pinned `nodes` cannot be where they must be.

    If their parts differ, kept edges tie them. If not, every path between them meets one of the
    `blockers`: pairs of a node and the other part that it must be in.
    """

    def __init__(self, nodes: tuple[int, int], blockers: list[tuple[int, int]]) -> None:
        super().__init__(nodes, blockers)
        self.nodes = nodes
        self.blockers = blockers


def clash(pin: Ints, cluster: Ints) -> tuple[int, int] | None:
    """Two nodes of one cluster that are pinned to different parts."""
    winner = coarsened(pin, cluster)[cluster]
    for loser in np.flatnonzero((pin != FREE) & (pin != winner))[:1].tolist():
        return loser, int(np.argmax((cluster == cluster[loser]) & (pin == winner)))
    return None


def forced_pins(problem: Problem) -> Ints:
    """The pins, with every node that they force. Raises PinConflictError if they contradict.

    A node is forced if a kept edge ties it to a pinned one, or if it alone links two nodes of a
    part once the other parts' nodes are taken away.
    """
    tied, pin = problem.graph.pieces(problem.kept), problem.pin
    if nodes := clash(pin, tied):
        raise PinConflictError(nodes, [])
    counts = np.bincount(pin[pin != FREE], minlength=problem.parts)
    before = None
    while before is None or np.any(pin != before):
        before = pin = coarsened(pin, tied)[tied]
        for part in np.flatnonzero(counts > 1).tolist():
            pin = _force_links(problem, pin, part)
            pin = coarsened(pin, tied)[tied]
    return pin


def _force_links(problem: Problem, pin: Ints, part: int) -> Ints:
    graph, given = problem.graph, np.flatnonzero(problem.pin == part)
    piece = graph.pieces_of((pin == FREE) | (pin == part))
    for stray in given[piece[given] != piece[given[0]]][:1].tolist():
        smaller = min(piece == piece[stray], piece == piece[given[0]], key=np.count_nonzero)
        around = np.flatnonzero((graph.matrix() @ smaller > 0) & ~smaller)
        blockers = list(zip(around.tolist(), pin[around].tolist(), strict=True))
        raise PinConflictError((int(given[0]), stray), blockers)
    reach = piece == piece[given[0]]
    blocks = Blocks(graph.induced(reach))
    below = blocks.below((problem.pin == part)[reach].astype(np.int64))
    pin = pin.copy()
    pin[np.flatnonzero(reach)[blocks.tops[(below > 0) & (below < len(given))]]] = part
    return pin


def random_parts(problem: Problem, rng: np.random.Generator) -> Ints | None:
    """Connected parts that keep the pins, of any size and weight; None if none were found."""
    graph = problem.graph
    labels = _disjoint_trees(problem, rng)
    if labels is None:
        return None
    unseeded = np.setdiff1d(np.arange(problem.parts), labels)
    spare = np.flatnonzero((labels == FREE) & (graph.size > 0))
    if len(spare) < len(unseeded):
        return None
    labels[rng.choice(spare, len(unseeded), replace=False)] = unseeded
    lengths = rng.uniform(0.5, 1, len(graph.cost))
    return labels[_nearest(graph, lengths, np.flatnonzero(labels != FREE))[2]]


def _nearest(graph: Graph, lengths: Floats, origins: Ints) -> tuple[Floats, Ints, Ints]:
    """For each node: how far the nearest origin is, the next node towards it, and that origin."""
    found = dijkstra(
        graph.matrix(lengths), indices=origins, min_only=True, return_predecessors=True
    )
    return found[0], found[1].astype(np.int64), found[2].astype(np.int64)


def _disjoint_trees(problem: Problem, rng: np.random.Generator) -> Ints | None:
    """A tree through each part's pins, by negotiation: a contested node gets ever dearer."""
    pin = problem.pin
    parts = np.flatnonzero(np.bincount(pin[pin != FREE], minlength=1) > 1)
    if not len(parts):
        return pin.copy()
    trees = np.zeros((problem.parts, len(pin)), dtype=bool)
    price, pressure = np.exp(rng.uniform(0, 2, len(pin))), 0.5
    for _ in range(_NEGOTIATIONS):
        for part in rng.permutation(parts):
            trees[part] = False
            asked = price * (1 + pressure * trees.sum(axis=0))
            asked[(pin != FREE) & (pin != part)] = np.inf
            tree = _steiner_tree(problem.graph, asked, np.flatnonzero(pin == part))
            if tree is None:
                return None
            trees[part] = tree
        contested = trees.sum(axis=0) > 1
        if not contested.any():
            return np.where(trees.any(axis=0), trees.argmax(axis=0), pin)
        price[contested] *= 2
        pressure *= 1.2
    return None


def _steiner_tree(graph: Graph, price: Floats, terminals: Ints) -> Mask | None:
    """Mehlhorn's approximation: a spanning tree of the terminals' regions, and its paths."""
    lengths = price[graph.source] + price[graph.target]
    distance, previous, origin = _nearest(graph, lengths, terminals)
    through = distance[graph.source] + lengths + distance[graph.target]
    links = np.flatnonzero((cut_mask(graph, origin)) & np.isfinite(through))
    links = links[np.argsort(through[links], kind="stable")]
    ends = np.searchsorted(terminals, origin[[graph.source[links], graph.target[links]]])
    ends, first = np.unique(np.sort(ends, axis=0), axis=1, return_index=True)
    regions = coo_array(
        (first + 1.0, tuple(ends.astype(np.int32))), shape=(len(terminals), len(terminals))
    )
    chosen = links[minimum_spanning_tree(regions.tocsr()).data.astype(np.int64) - 1]
    if len(chosen) < len(terminals) - 1:
        return None
    tree = np.zeros(len(graph), dtype=bool)
    for node in np.concatenate([graph.source[chosen], graph.target[chosen]]).tolist():
        while node >= 0 and not tree[node]:
            tree[node], node = True, previous[node]
    return tree
