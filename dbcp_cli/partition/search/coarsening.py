"""Merge nodes into connected clusters, level by level, so that the search can move regions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbcp_cli import compiling
from dbcp_cli.arrays import Ints
from dbcp_cli.partition.graph import Arcs, Graph
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.search import coarsening_kernel as kernel

_CLUSTERS_IN_A_PART = 6
"""A part has room for at least so many clusters, so that sizes can still be evened out."""
_SLACK = 2.0
"""A coarse level may miss the balance by so many mean clusters, which finer levels can mend."""


class Level(NamedTuple):
    """A problem, and the cluster in it of each node of the level below."""

    problem: Problem
    cluster: Ints


def coarsen(
    problem: Problem, guides: Sequence[Ints], nodes: int, rng: np.random.Generator, compiled: bool
) -> list[Level]:
    """Levels from `problem` up to one of about `nodes` nodes. No cut of a guide is merged away."""
    levels = [Level(problem, np.arange(len(problem.graph)))]
    region = np.zeros(len(problem.graph), dtype=np.int64)
    for guide in guides:
        region = region * problem.parts + guide
    most = problem.graph.size.sum() / problem.parts / _CLUSTERS_IN_A_PART
    finest_grain = np.abs(problem.graph.weight).mean()
    while len(graph := levels[-1].problem.graph) > nodes:
        smaller, cluster, region, grain = _merged(graph, region, most, rng, compiled)
        if len(smaller) - 1 >= 0.9 * len(graph):
            break
        # Limits finer than a cluster would only distort its level: the levels below can meet them.
        leeway = max(0.0, _SLACK * (grain - finest_grain))
        coarse = replace(
            levels[-1].problem.contract(cluster, smaller),
            max_imbalance=max(problem.max_imbalance, leeway),
            leeway=leeway,
            max_ratio=max(problem.max_ratio, 1 + _SLACK * problem.parts / len(smaller)),
        )
        levels.append(Level(coarse, cluster))
    return levels


def _merged(
    graph: Graph, region: Ints, most: float, rng: np.random.Generator, compiled: bool
) -> tuple[Graph, Ints, Ints, float]:
    """The next graph, each node's cluster in it, and its regions and mean absolute weight."""
    count, links = len(graph), len(graph.source)
    cluster, size, new_region, start = (np.empty(count + more, np.int64) for more in (0, 0, 0, 2))
    low, high, head, edge = (np.empty(links * times, np.int64) for times in (1, 1, 2, 2))
    cost, weight, load = np.empty(links), np.empty(count), np.empty(count)
    nodes, edges, grain = compiling.run(
        kernel.merge, kernel.HELPERS, compiled,
        [graph.source, graph.target, graph.cost, graph.size, graph.weight, graph.load, region,
         rng.random(links), *np.empty((2, count)), *np.empty((2, links), np.int64)],
        [cluster, low, high, cost, size, weight, load, new_region, start, head, edge],
        float(most),
    )  # fmt: skip
    arcs = Arcs(start[: nodes + 1], head[: 2 * edges], edge[: 2 * edges])
    ends = low[:edges], high[:edges]
    smaller = Graph(size[:nodes], weight[:nodes], *ends, cost[:edges], load[:nodes], arcs)
    return smaller, cluster, new_region[:nodes], grain
