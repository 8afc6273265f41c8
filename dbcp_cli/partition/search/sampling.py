"""The working set: a few scenarios that stand for all of them in the annealing kernel."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from dbcp_cli.partition.graph import Floats, Ints
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.scenarios import ROUNDING, Scenarios
from dbcp_cli.series import Series

_UNLIMITED = 1e200


@dataclass(frozen=True, eq=False)
class Sample:
    """Some scenarios multiplied out, each with the worth of all that it stands for."""

    weight: Floats
    """By node and scenario."""
    margin: Floats
    """Likewise: what the node's load adds to the imbalance that its part is allowed."""
    worth: Floats
    most: Floats
    spare: float
    """The worth that may be outside the limits. Below 0, the cover is out of reach."""

    @classmethod
    def of(cls, problem: Problem, rows: Ints, worth: Floats) -> "Sample":
        scenarios = _scenarios(problem)
        weight = _by_node(scenarios.weight, rows)
        if problem.max_share < np.inf:
            margin = problem.max_share * _by_node(scenarios.load, rows)
        else:
            margin = np.full(weight.shape, _UNLIMITED)
        most = np.asarray(scenarios.max_imbalance[rows], dtype=np.float64)
        return cls(weight, margin, worth, most, float(worth.sum()) - scenarios.cover + ROUNDING)

    def contract(self, cluster: Ints, count: int) -> "Sample":
        nodes = len(cluster)
        member = csc_array((np.ones(nodes), cluster, np.arange(nodes + 1)), (count, nodes))
        return replace(self, weight=member @ self.weight, margin=member @ self.margin)


def draw(
    problem: Problem, guide: Ints | None, count: int, focus: float, rng: np.random.Generator
) -> Sample:
    """About `count` scenarios, one from each group of those that are alike for the `guide`.

    Groups are smallest where scenarios decide whether partitions like the guide cover enough. That
    is within about `focus` of the whole worth from the last one that it covers, or has to.
    No group lies across the guide's limit, so its own cover is the same in the sample.
    """
    scenarios = _scenarios(problem)
    rows = np.flatnonzero(scenarios.worth > 0)
    worth = scenarios.worth[rows]
    if len(rows) <= count:
        return Sample.of(problem, rows, worth)
    if guide is None:
        need, kind = worth, np.zeros(len(rows), dtype=np.int64)
    else:
        order, need, kind = _ranked(problem, guide, rows, focus)
        rows, worth = rows[order], worth[order]
    group = (np.cumsum(need) - need / 2) * (count / need.sum())
    first = np.flatnonzero(np.diff(group.astype(np.int64) + kind, prepend=-1))
    total = np.add.reduceat(worth, first)
    chosen = np.searchsorted(np.cumsum(worth), np.cumsum(total) - total * rng.random(len(first)))
    return Sample.of(problem, rows[np.minimum(chosen, len(rows) - 1)], total)


def _ranked(problem: Problem, guide: Ints, rows: Ints, focus: float) -> tuple[Ints, Floats, Ints]:
    """An order of the `rows`, and in it how much each needs a place, and its rising kind."""
    scenarios = _scenarios(problem)
    deviations, over = problem.by_scenario(guide)
    excess, worth = over.max(axis=0)[rows], scenarios.worth[rows]
    order = np.argsort(excess, kind="stable")
    inside, worth = excess[order] <= 0, worth[order]
    edge = min(float(worth @ inside), scenarios.cover)
    need = worth / (np.abs(np.cumsum(worth) - worth / 2 - edge) + focus * worth.sum())
    kind = (2 * inside + (deviations[0, rows[order]] > 0)).astype(np.int8)
    by_kind = np.argsort(kind, kind="stable")
    return order[by_kind], need[by_kind], kind[by_kind].astype(np.int64)


def _scenarios(problem: Problem) -> Scenarios:
    assert problem.scenarios is not None
    return problem.scenarios


def _by_node(series: Series, rows: Ints) -> Floats:
    return np.ascontiguousarray(series.shares.T @ series.profiles[rows].T, dtype=np.float64)
