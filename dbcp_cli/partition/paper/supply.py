"""Section 3: balance the weights alone, whatever the sizes."""

from itertools import takewhile

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.partition.graph import Graph
from dbcp_cli.partition.paper.ears import nonseparating_ears, ordered_ears
from dbcp_cli.partition.paper.st_numbering import st_order


def same_side(weight: Floats, terminals: list[int], tolerance: float) -> bool:
    """The hypothesis p(u) p(v) > 0, where the total need not be 0 and is split evenly."""
    excess = weight[terminals] - weight.sum() / len(terminals)
    return bool(excess.min() >= -tolerance or excess.max() <= tolerance)


def choose_terminals(graph: Graph, count: int) -> list[int] | None:
    """Nodes of positive size that meet the hypothesis: the largest suppliers, or else consumers."""
    nodes = np.flatnonzero(graph.size > 0)
    ranked = nodes[np.argsort(-graph.weight[nodes], kind="stable")].tolist()
    for terminals in (ranked[:count], ranked[-count:]):
        if len(terminals) == count and same_side(graph.weight, terminals, 0):
            return list(terminals)
    return None


def split_in_two(graph: Graph, u: int, v: int) -> Ints:
    """Proposition 3.3: cut an st-numbering from u to v where the weight is nearest to half.

    >>> ends = np.array([0, 1, 2, 3]), np.array([1, 2, 3, 0])
    >>> square = Graph.build(np.ones(4, int), np.array([1.0, -1, 1, -1]), *ends, np.ones(4))
    >>> np.bincount(split_in_two(square, 0, 2), square.weight).tolist()
    [0.0, 0.0]
    """
    order = st_order(graph, u, v)
    off = np.abs(np.cumsum(graph.weight[order])[:-1] - graph.weight.sum() / 2)
    labels = np.ones(len(graph), dtype=np.int64)
    labels[order[: np.argmin(off) + 1]] = 0
    return labels


def split_in_three(graph: Graph, u: int, v: int, w: int) -> Ints:
    """Proposition 3.5: parts 0 and 1, around u and v, come within pmax / 2 of a third each.

    They share the ears up to the one that uses up their surplus, and as much of that one as
    they need. The rest stays connected around w, since the ears are nonseparating.
    """
    weight = graph.weight.copy()
    weight[[u, v, w]] -= weight.sum() / 3
    weight *= 1 if weight[[u, v, w]].sum() >= 0 else -1
    half = float(np.abs(graph.weight).max()) / 2 + 1e-13 * float(np.abs(graph.weight).sum())

    # Cases (i) and (ii) are one, if u and v count as a base that the first ear is added to.
    taken, surplus = [], weight[u] + weight[v]
    for ear in takewhile(lambda ear: ear.nodes != [w], nonseparating_ears(graph, u, v, w)):
        taken.append(ear)
        if (surplus := surplus + weight[ear.nodes].sum()) <= 0:
            break
    (*_, ear), order = ordered_ears(taken, u, v)
    base, path = order[~np.isin(order, ear.nodes)], np.array(ear.nodes)
    start, end = (int(np.flatnonzero(base == node)[0]) for node in (ear.start, ear.end))

    def leading(nodes: Ints) -> int:
        """How many of `nodes` it takes to come within the bound, or 0 if none do."""
        within = np.flatnonzero(np.abs(np.cumsum(weight[nodes])) <= half)
        return int(within[0]) + 1 if len(within) else 0

    def extended(nodes: Ints, along: Ints) -> Ints:
        sums = np.cumsum([weight[nodes].sum(), *weight[along]])
        return np.concatenate([nodes, along[: np.argmax(np.abs(sums) <= half)]])

    if count := leading(base[:end]):  # (a): u's part is balanced before the ear's later end
        first, second = base[:count], extended(base[count:], path[::-1])
    elif count := leading(base[:start:-1]):  # (a), mirrored
        first, second = extended(base[:-count], path), base[-count:]
    else:  # (b): both have a surplus, and each takes from its own end of the ear
        first, second = extended(base[:end], path), extended(base[end:], path[::-1])
    labels = np.full(len(graph), 2)
    labels[first], labels[second] = 0, 1
    return labels
