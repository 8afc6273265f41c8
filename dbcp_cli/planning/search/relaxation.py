"""The order in which default limits are relaxed: size, loading, voltage, and last imbalance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbcp_cli.judging.judge import Priority
from dbcp_cli.partition.problem import Problem, Score
from dbcp_cli.planning.search.context import Search
from dbcp_cli.planning.search.parameters import SearchParams

GIVING_WAY = (Priority.DEFAULT, Priority.FIRM, Priority.ASKED)
"""The priorities whose judges may be overruled, the first to go first."""


class Rank(NamedTuple):
    """Orders candidates, the lowest best. `asked`, `firm` and `default` are the grades by which the
    limits of those priorities are missed.
    """

    asked: int
    imbalance: float
    firm: int
    default: int
    ratio: int
    cut: float

    @classmethod
    def of(
        cls, params: SearchParams, score: Score, excesses: Sequence[float] = (0, 0, 0)
    ) -> "Rank":
        """Rank a cut. `excesses` go by the priorities of GIVING_WAY."""
        default, firm, asked = np.searchsorted(params.excess_grades, excesses).tolist()
        ratio = int(np.searchsorted(params.relaxed_ratios, score.ratio_excess)) + 1
        ratio = ratio if score.ratio_excess else 0
        return cls(asked, score.imbalance_excess, firm, default, ratio, score.cut)


def relaxed(search: Search, problem: Problem, ratio: float, factor: float) -> Problem:
    """The problem with its default limits eased. Those that the user gave stay."""
    asked = search.task.limits.asked
    if "size_ratio" not in asked:
        problem = replace(problem, max_ratio=max(ratio, problem.max_ratio))
    if "imbalance" not in asked:
        most = (problem.max_imbalance or problem.tolerance) * factor
        problem = replace(problem, max_imbalance=most)
    if "island_imbalance" not in asked:
        problem = replace(problem, max_share=problem.max_share * factor)
    return problem


def relaxations(search: Search, problem: Problem, sizes_only: bool) -> Iterator[Problem]:
    """The problem, and then the same under ever looser limits."""
    yield (last := problem)
    if problem.snapshots:  # With many snapshots it is the cover that gives way.
        return
    steps = [(ratio, 1.0) for ratio in search.params.relaxed_ratios]
    steps += [(np.inf, factor) for factor in search.params.imbalance_factors if not sizes_only]
    for ratio, factor in steps:
        looser = relaxed(search, problem, ratio, factor)
        figures = [(one.max_ratio, one.max_imbalance, one.max_share) for one in (looser, last)]
        if figures[0] != figures[1]:
            yield (last := looser)
