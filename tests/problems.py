"""Small random partition problems, and their answers by brute force."""

from dataclasses import replace

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.snapshots import SnapshotWeights
from dbcp_cli.series import Series

import graphs


def random_problem(rng):
    parts = rng.choice([2, 2, 3])
    while not nx.is_connected(
        shape := nx.gnm_random_graph(12 - 2 * parts + 1, rng.randint(8, 14), rng)
    ):
        pass
    weight = [rng.randint(-9, 9) for _ in shape]
    cost = [rng.choice([1, 1, rng.uniform(0, 5)]) for _ in shape.edges]
    graph = graphs.as_graph(shape, weight, cost=cost)
    problem = Problem.plain(graph, parts, rng.choice([1, 3, 9]), rng.choice([1.5, 2, 4]))
    if rng.random() < 0.4:
        graph.load[:] = [rng.randint(-1, 9) for _ in shape]
        problem = replace(problem, max_share=rng.choice([0.125, 0.25, 0.5]))
    for node in rng.sample(list(shape), rng.choice([0, 0, 2, 4])):
        problem.pin[node] = rng.randrange(parts)
    problem.kept[rng.sample(range(len(cost)), rng.choice([0, 0, 2]))] = True
    return shape, problem


def rank(problem, labels):
    """The definition of the best plan, or None if a hard rule is broken."""
    graph = problem.graph
    cut = [labels[a] != labels[b] for a, b in zip(graph.source, graph.target, strict=True)]
    if problem.kept[cut].any() or any(
        pin not in (-1, at) for pin, at in zip(problem.pin, labels, strict=True)
    ):
        return None
    sizes = [list(labels).count(part) for part in range(problem.parts)]
    ratio, off = max(sizes) / min(sizes), graphs.imbalance(graph.weight, labels, problem.parts)
    over = off - problem.max_imbalance
    for part in range(problem.parts) if problem.max_share < np.inf else ():
        own = np.array(labels) == part
        deviation = abs(graph.weight[own].sum() - graph.weight.sum() / problem.parts)
        over = max(over, deviation - problem.max_share * graph.load[own].sum())
    figures = ratio * (ratio > problem.max_ratio), over if over > 1e-9 else 0
    return tuple(round(figure, 6) for figure in (*figures, graph.cost[cut].sum(), off))


def brute_force(shape, problem):
    ranks = (rank(problem, labels) for labels in graphs.connected_partitions(shape, problem.parts))
    return min(filter(None, ranks), default=None)


def on_the_edge(rng):
    """A problem whose limits lie at, or just beside, what one of its partitions attains.

    Weights span many sizes, so a solver's tolerance can be far above the gap.
    """
    parts = rng.choice([2, 2, 2, 3])
    nodes = rng.randint(8, 11) if parts == 2 else rng.randint(6, 8)
    while not nx.is_connected(shape := nx.gnm_random_graph(nodes, nodes + rng.randint(1, 8), rng)):
        pass
    scale, flows = 10.0 ** rng.randint(-3, 5), rng.random() < 0.5
    weight = [scale * rng.uniform(-1, 1) for _ in shape]
    cost = [scale * rng.random() if flows else rng.choice([1, 1, 2]) for _ in shape.edges]
    graph = graphs.as_graph(shape, weight, cost=cost)
    graph.load[:] = [scale * rng.uniform(0.1, 1) for _ in shape]
    partitions = [np.array(labels) for labels in graphs.connected_partitions(shape, parts)]
    off = [graphs.imbalance(weight, labels, parts) for labels in partitions]
    labels = partitions[rng.choice(np.argsort(off)[: 6 * parts * (parts - 1)].tolist())]
    sizes, sums = np.bincount(labels), np.bincount(labels, weight) - sum(weight) / parts
    beside = 1 + rng.choice([0, 1e-7, -1e-7, 1e-5, -1e-5])
    problem = Problem.plain(graph, parts, np.inf, sizes.max() / sizes.min())
    if rng.random() < 0.6:
        return shape, replace(problem, max_imbalance=np.abs(sums).max() * beside), partitions
    share = (np.abs(sums) / np.bincount(labels, graph.load)).max()
    return shape, replace(problem, max_share=share * beside), partitions


def is_inside(problem, labels):
    graph, sizes = problem.graph, np.bincount(labels)
    off = np.abs(np.bincount(labels, graph.weight) - graph.weight.sum() / problem.parts)
    most = np.minimum(problem.max_imbalance, problem.max_share * np.bincount(labels, graph.load))
    rounding = 1e-12 * np.abs(graph.weight).sum()
    return sizes.max() / sizes.min() <= problem.max_ratio and np.all(off <= most + rounding)


def cut_of(graph, labels):
    return graph.cost[labels[graph.source] != labels[graph.target]].sum()


def with_snapshots(problem, rng, count, cover, profiles=3):
    """Whole weights that follow a few profiles, so that many sums lie exactly on a limit."""
    draws, graph = np.random.default_rng(rng.randrange(2**32)), problem.graph

    def series(low, high):
        shares = draws.integers(low, high, (profiles, len(graph))).astype(float)
        return Series(draws.integers(0, 6, (count, profiles)).astype(float), csr_array(shares))

    weighting = (
        draws.integers(0, 4, count) + np.eye(count)[0] if rng.random() < 0.4 else np.ones(count)
    )
    snapshots = SnapshotWeights(
        series(-3, 4),
        series(0, 4),
        weighting / weighting.sum() * rng.choice([1, 1, 1, 0.9]),
        draws.choice([4.0, 8.0, 8.0, np.inf if problem.max_share < np.inf else 6.0], count),
        cover,
        draws.choice([1.0, 1.0, 2.0, 5.0], len(graph.source)),
    )
    return replace(problem, snapshots=snapshots)


def inside_by_snapshot(problem, labels):
    """Which snapshots are inside the limits, from the tables multiplied out."""
    snapshots, member = problem.snapshots, np.eye(problem.parts)[list(labels)]
    weight, load = (
        one.profiles @ one.shares.toarray() for one in (snapshots.weight, snapshots.load)
    )
    off = np.abs(weight @ member - weight.sum(axis=1, keepdims=True) / problem.parts) - 1e-9
    own = problem.max_share * (load @ member) if problem.max_share < np.inf else np.inf
    return np.all((off <= snapshots.max_imbalance[:, None]) & (off <= own), axis=1)


def branches_of(problem, labels):
    return cut_of(replace(problem.graph, cost=problem.snapshots.branches), np.array(labels))


def cover_rank(problem, labels):
    """The definition of the best plan among snapshots, or None if a hard rule is broken."""
    if (plain := rank(problem, labels)) is None:
        return None
    covered = problem.snapshots.weighting @ inside_by_snapshot(problem, labels)
    if covered >= problem.snapshots.cover - 1e-9:
        return plain[0], False, plain[2], -round(covered, 6)
    return (
        plain[0],
        True,
        round(branches_of(problem, labels) - 100 * covered, 6),
        -round(covered, 6),
    )
