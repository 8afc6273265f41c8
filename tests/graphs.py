"""Graph families, and answers worked out by networkx and brute force."""

import itertools
import random
from functools import cache

import networkx as nx
import numpy as np

from dbcp_cli.partition.graph import Graph


def as_graph(shape, weight=None, size=None, cost=None):
    """The project's Graph for a networkx graph on nodes 0 to n - 1."""
    ends = np.array(list(shape.edges()), dtype=np.int64).reshape(-1, 2)
    return Graph.build(
        np.ones(len(shape), dtype=np.int64) if size is None else np.array(size),
        np.zeros(len(shape)) if weight is None else np.array(weight, dtype=float),
        ends[:, 0],
        ends[:, 1],
        np.ones(len(ends)) if cost is None else np.array(cost, dtype=float),
    )


def as_networkx(graph):
    shape = nx.empty_graph(len(graph))
    shape.add_edges_from(zip(graph.source.tolist(), graph.target.tolist(), strict=True))
    return shape


def relabelled(shape, rng):
    """The same graph on nodes 0 to n - 1, in a random order."""
    numbers = dict(zip(shape, rng.sample(range(len(shape)), len(shape)), strict=True))
    result = nx.empty_graph(len(shape))
    result.add_edges_from((numbers[a], numbers[b]) for a, b in shape.edges())
    return result


@cache
def atlas(connectivity):
    """Every graph of 2 to 7 nodes that is at least this connected."""
    connected = [shape for shape in nx.graph_atlas_g()[2:] if nx.is_connected(shape)]
    return [shape for shape in connected if nx.node_connectivity(shape) >= connectivity]


def tube(ring, length):
    """3-connected, and its spring embedding shrinks by a fixed factor from ring to ring."""
    shape = nx.Graph()
    for level, place in itertools.product(range(length), range(ring)):
        shape.add_edge((level, place), (level, (place + 1) % ring))
        if level:
            shape.add_edge((level, place), (level - 1, place))
    return shape


def stretched(shape, lengths):
    """Put `lengths()` new nodes on each edge."""
    result = nx.Graph()
    for number, (a, b) in enumerate(shape.edges()):
        nx.add_path(result, [a, *(("on", number, step) for step in range(lengths())), b])
    return result


def three_connected(rng, steps):
    """Grow K4 by operations that keep it 3-connected: bridge two edges, or a node and an edge."""
    shape = nx.complete_graph(4)

    def split(edge):
        shape.remove_edge(*edge)
        nx.add_path(shape, [edge[0], len(shape), edge[1]])
        return len(shape) - 1

    for _ in range(steps):
        one, other = rng.sample(list(shape.edges), 2)
        if rng.random() < 0.75:
            shape.add_edge(split(one), split(other))
        else:
            shape.add_edge(rng.choice([node for node in shape if node not in one]), split(one))
    return relabelled(shape, rng)


def two_connected(rng, steps):
    """Replace edges by paths and small rigid pieces, in place or beside them, and add chords."""
    shape = rng.choice([nx.cycle_graph(3), three_connected(rng, rng.randrange(5))])
    for _ in range(steps):
        a, b = rng.choice(list(shape.edges))
        new, kind = len(shape), rng.random()
        if kind < 0.1:
            shape.add_edge(*rng.sample(list(shape), 2))
            continue
        if rng.random() < 0.6:
            shape.remove_edge(a, b)
        nx.add_path(shape, [a, *range(new, new + rng.randint(1, 3)), b])
        if kind > 0.7:
            shape.add_edges_from([(len(shape), end) for end in (a, b, new)])
    return relabelled(shape, rng)


def with_spurs(shape, rng, count):
    """Hang single nodes and triangles on the graph."""
    shape = shape.copy()
    for _ in range(count):
        anchor, new = rng.randrange(len(shape)), len(shape)
        nx.add_cycle(shape, [anchor, *range(new, new + rng.choice([1, 1, 2]))])
    return relabelled(shape, rng)


def weightings(shape, rng):
    """Signs in a block and scattered, small whole numbers, and reals with a total far from 0."""
    count = len(shape)
    order = list(nx.bfs_tree(shape, rng.randrange(count)))
    gathered = [1 if order.index(node) < count // 2 else -1 for node in range(count)]
    yield gathered
    yield rng.sample(gathered, count)
    yield [rng.randint(-3, 3) for _ in range(count)]
    yield [sign * rng.uniform(0, 9) + 1 for sign in gathered]


def parts_are_connected(shape, labels):
    found = {labels[node] for node in shape}
    parts = ([node for node in shape if labels[node] == part] for part in found)
    return all(nx.is_connected(shape.subgraph(part)) for part in parts)


def connected_partitions(shape, parts):
    """Every labelling into this many connected parts."""
    nodes = frozenset(shape)

    @cache
    def connected(part):
        return bool(part) and nx.is_connected(shape.subgraph(part))

    for labels in itertools.product(range(parts), repeat=len(nodes)):
        if all(connected(tuple(v for v in nodes if labels[v] == part)) for part in range(parts)):
            yield labels


def imbalance(weight, labels, parts):
    sums = [sum(w for w, at in zip(weight, labels, strict=True) if at == p) for p in range(parts)]
    return max(abs(total - sum(weight) / parts) for total in sums)


def seeded(count):
    return map(random.Random, range(count))
