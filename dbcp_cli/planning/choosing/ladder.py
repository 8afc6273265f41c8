"""The order in which the default limits give way: size, then the judges' limits, then imbalance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbcp_cli.partition.problem import Problem, Score
from dbcp_cli.planning.posing.task import Task

_RATIOS = (3.0, 10.0, np.inf)
_LOOSENINGS = (2.0, 4.0, 8.0, 16.0, np.inf)
_EXCESSES = (0, 0.04, 0.1, 0.2, 0.4, 0.8, 1.6, 1e9)
"""A judge's limit is missed by degrees, so that a trifle less is not worth a larger cut."""


class Rank(NamedTuple):
    """Lower is better. `demand` and `limit` are the degrees by which the judges' are missed."""

    demand: int
    imbalance: float
    limit: int
    ratio: int
    cut: float

    @classmethod
    def of(cls, score: Score, demand: float = 0, limit: float = 0) -> "Rank":
        degrees = np.searchsorted(_EXCESSES, [demand, limit]).tolist()
        ratio = int(np.searchsorted(_RATIOS, score.ratio_excess)) + 1 if score.ratio_excess else 0
        return cls(degrees[0], score.imbalance_excess, degrees[1], ratio, score.cut)


def loosened(task: Task, ratio: float, factor: float) -> Problem:
    """The problem with its default limits eased. Those that the user gave stay."""
    problem, options = task.problem, task.options
    if options.max_size_ratio is None:
        problem = replace(problem, max_ratio=max(ratio, problem.max_ratio))
    if options.max_imbalance is None:
        most = (problem.max_imbalance or problem.tolerance) * factor
        problem = replace(problem, max_imbalance=most)
    if options.max_island_imbalance is None:
        problem = replace(problem, max_share=problem.max_share * factor)
    return problem


def rungs(task: Task, sizes_only: bool) -> Iterator[Problem]:
    """The problem, and then ever looser limits."""
    yield (last := task.problem)
    if last.snapshots:  # There it is the cover that gives way.
        return
    steps = [(ratio, 1.0) for ratio in _RATIOS]
    for ratio, factor in steps + [(np.inf, factor) for factor in _LOOSENINGS if not sizes_only]:
        limits = loosened(task, ratio, factor)
        figures = [(one.max_ratio, one.max_imbalance, one.max_share) for one in (limits, last)]
        if figures[0] != figures[1]:
            yield (last := limits)
