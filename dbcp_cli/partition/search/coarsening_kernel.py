"""One level of coarsening, in linear passes. Like the annealing kernel, it runs as it stands on
lists, and compiled on arrays.
"""

import math

from dbcp_cli.compiling import Vector

_NOISE = 2.0
"""How much chance is mixed into the ties, so that each round coarsens differently."""
_WAITING = 0.4
"""The share of the nodes, the most loosely tied, that wait for a later level."""


def merge(
    source: Vector, target: Vector, cost: Vector, size: Vector, weight: Vector, load: Vector,
    region: Vector, tie: Vector, strongest: Vector, ranked: Vector, order: Vector, spare: Vector,
    cluster: Vector, low: Vector, high: Vector, new_cost: Vector, new_size: Vector,
    new_weight: Vector, new_load: Vector, new_region: Vector,
    start: Vector, head: Vector, edge: Vector, most: float,
) -> tuple[int, int, float]:  # fmt: skip
    """Let each node join the neighbour in its region that it is tied to most strongly for their
    sizes. The most loosely tied nodes wait for a later level, which keeps thin places open.

    `tie` brings a random number for each edge. All from `cluster` on is filled in, for a graph
    whose numbers of nodes and edges are returned, with its mean absolute weight.
    """
    _weigh_ties(source, target, cost, size, region, most, tie, strongest)
    enough = _select(strongest, int(len(size) * _WAITING), ranked)
    for node in range(len(size)):
        cluster[node] = node
    for old in range(len(source)):
        one, other, strength = source[old], target[old], tie[old]
        if (
            strength >= enough
            and strength > 0
            and strength >= min(strongest[one], strongest[other])
        ):
            one, other = _root(cluster, one), _root(cluster, other)
            cluster[max(one, other)] = min(one, other)
    nodes, grain = 0, 0.0
    for node in range(len(size)):
        if cluster[node] == node:
            new = cluster[node] = nodes
            new_size[new], new_weight[new], new_load[new], new_region[new] = 0, 0, 0, region[node]
            nodes += 1
        else:  # It points to a lower node, which has its number by now.
            new = cluster[node] = cluster[cluster[node]]
        new_size[new] += size[node]
        new_weight[new] += weight[node]
        new_load[new] += load[node]
    for new in range(nodes):
        grain += abs(new_weight[new])

    count = edges = 0
    for old in range(len(source)):  # For now, `head` and `edge` hold each old edge's new ends.
        one, other = cluster[source[old]], cluster[target[old]]
        head[old], edge[old], order[count] = min(one, other), max(one, other), old
        count += one != other
    _sort(order, count, edge, nodes, start, spare)
    _sort(spare, count, head, nodes, start, order)
    for at in range(count):
        old = order[at]
        if not edges or low[edges - 1] != head[old] or high[edges - 1] != edge[old]:
            low[edges], high[edges], new_cost[edges] = head[old], edge[old], 0.0
            edges += 1
        new_cost[edges - 1] += cost[old]
    _make_arcs(low, high, nodes, edges, start, head, edge)
    return nodes, edges, grain / nodes


def _weigh_ties(
    source: Vector, target: Vector, cost: Vector, size: Vector, region: Vector, most: float,
    tie: Vector, strongest: Vector,
) -> None:  # fmt: skip
    total = 0.0
    for value in cost:
        total += value
    floor = 1e-9 * total / len(cost) if total else 1.0
    for node in range(len(size)):
        strongest[node] = 0.0
    for old in range(len(source)):
        one, other, noise = source[old], target[old], 1 + _NOISE * tie[old]
        strength = 0.0
        if region[one] == region[other] and size[one] + size[other] + 1 <= most:
            strength = (cost[old] + floor) / math.sqrt((size[one] + 0.5) * (size[other] + 0.5))
            strength *= noise * noise
        tie[old] = strength
        strongest[one] = max(strongest[one], strength)
        strongest[other] = max(strongest[other], strength)


def _select(values: Vector, rank: int, ranked: Vector) -> float:
    """The value of this rank, by Hoare's selection."""
    for index in range(len(values)):
        ranked[index] = values[index]
    first, last = 0, len(values) - 1
    while first < last:
        pivot, left, right = ranked[rank], first, last
        while left <= right:
            while ranked[left] < pivot:
                left += 1
            while ranked[right] > pivot:
                right -= 1
            if left <= right:
                ranked[left], ranked[right] = ranked[right], ranked[left]
                left, right = left + 1, right - 1
        first, last = left if right < rank else first, right if rank < left else last
    return float(ranked[rank])


def _root(parent: Vector, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def _sort(items: Vector, count: int, key: Vector, keys: int, place: Vector, result: Vector) -> None:
    """A stable counting sort of the first `count` items."""
    for value in range(keys + 1):
        place[value] = 0
    for at in range(count):
        place[key[items[at]] + 1] += 1
    for value in range(keys):
        place[value + 1] += place[value]
    for at in range(count):
        value = key[items[at]]
        result[place[value]] = items[at]
        place[value] += 1


def _make_arcs(
    low: Vector, high: Vector, nodes: int, edges: int, start: Vector, head: Vector, edge: Vector
) -> None:
    for node in range(nodes + 2):
        start[node] = 0
    for new in range(edges):
        start[low[new] + 2] += 1
        start[high[new] + 2] += 1
    for node in range(nodes):
        start[node + 2] += start[node + 1]
    for near, far in ((low, high), (high, low)):
        for new in range(edges):
            at = start[near[new] + 1]
            head[at], edge[at], start[near[new] + 1] = far[new], new, at + 1


HELPERS = (_weigh_ties, _select, _root, _sort, _make_arcs)
