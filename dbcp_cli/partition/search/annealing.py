"""Set up the annealing kernel for a partition, and run it interpreted or compiled."""

import numpy as np

from dbcp_cli import compiling
from dbcp_cli.arrays import Ints
from dbcp_cli.partition.problem import Problem, Score
from dbcp_cli.partition.search import annealing_kernel as kernel
from dbcp_cli.partition.search.sampling import Sample
from dbcp_cli.partition.search.snapshot_kernel import Aim, Table

_PATIENCE = 20_000
"""Interpreting so many steps takes about as long as loading numba."""
_interpreted_steps = 0


def has_searched() -> bool:
    """Whether this process has interpreted a search's weighting of steps.

    One that comes back for more, as a batch's worker does, is better off loading numba.
    """
    return _interpreted_steps > _PATIENCE


def anneal(
    problem: Problem, labels: Ints, heat: float, sweeps: int, seed: int, compiled: bool
) -> Ints:
    """Connected parts that score no worse than the connected parts in `labels`.

    `heat` is the starting temperature, as a share of the mean cost of a cut edge. There are
    `sweeps` steps for each edge of the cut.
    """
    return _walk(problem, None, None, labels, heat, sweeps, seed, compiled)[1]


def anneal_sample(
    problem: Problem, sample: Sample, blur: float, price: float,
    labels: Ints, heat: float, sweeps: int, seed: int, compiled: bool,
) -> tuple[Score, Ints]:  # fmt: skip
    """Like `anneal`, for a problem whose limits on imbalance are in the `sample`, with a score.

    With a `price`, cover is traded against the cut. A snapshot then fades out over an excess of
    `blur` times the mean weight of a node.
    """
    count = len(sample.weighting)
    deviation, allowed, over = np.zeros((3, problem.parts, count))
    deviation -= sample.weight.sum(axis=0) / problem.parts
    table = Table(
        sample.weight, sample.margin, sample.weighting, sample.most, deviation, allowed, over,
        np.zeros((2, count)), np.zeros(count), np.zeros((2, count)),
    )  # fmt: skip
    if not compiled:
        table = Table(*(array.tolist() for array in table))
    grain = float(np.abs(sample.weight).mean()) or 1.0
    leeway = float(problem.leeway) or -np.inf
    aim = Aim(sample.spare, leeway, problem.tolerance / 2, grain, blur * grain, price)
    return _walk(problem, table, aim, labels, heat, sweeps, seed, compiled)


def _walk(
    problem: Problem, table: Table | None, aim: Aim | None,
    labels: Ints, heat: float, sweeps: int, seed: int, compiled: bool,
) -> tuple[Score, Ints]:  # fmt: skip
    graph, best = problem.graph, np.empty(len(labels), np.int64)
    vectors = [
        labels, np.empty_like(best), *graph.arcs, graph.source, graph.target, graph.cost,
        graph.size, graph.weight, graph.load, problem.pin,
        *np.empty((2, len(graph.source)), np.int64), *np.empty((7, len(graph) + 1), np.int64),
        np.zeros(problem.parts, np.int64), *np.zeros((2, problem.parts)),
    ]  # fmt: skip
    limits = (
        float(problem.max_imbalance),
        float(problem.max_share) if problem.max_share < np.inf else -1.0,
        float(problem.leeway) or -np.inf,
        problem.tolerance / 2,
        float(problem.max_ratio * (1 + 1e-13)),
    )
    steps, record = compiling.run(
        kernel.anneal,
        kernel.HELPERS,
        compiled,
        vectors,
        [best],
        limits,
        heat,
        sweeps,
        seed,
        table,
        aim,
    )
    if not compiled:
        global _interpreted_steps
        _interpreted_steps += steps
    return Score(*record), best
