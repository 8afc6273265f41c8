"""The working set: a few scenarios that stand for all of them in the annealing kernel."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from dbcp_cli.partition.graph import Floats, Ints
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.scenarios import ROUNDING, Outcome, Scenarios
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

    @classmethod
    def whole(cls, problem: Problem) -> "Sample":
        worth = _scenarios(problem).worth
        return cls.of(problem, np.flatnonzero(worth), worth[worth > 0])

    def contract(self, cluster: Ints, count: int) -> "Sample":
        nodes = len(cluster)
        member = csc_array((np.ones(nodes), cluster, np.arange(nodes + 1)), (count, nodes))
        return replace(self, weight=member @ self.weight, margin=member @ self.margin)


def draw(
    problem: Problem, guide: Outcome | None, count: int, focus: float, rng: np.random.Generator
) -> Sample:
    """About `count` scenarios, one from each group of those that are alike for the `guide`.

    Groups are smallest where scenarios decide whether partitions like the guide cover enough. That
    is within about `focus` of the whole worth from the last one that it covers, or has to.
    No group lies across the guide's limit, so its own cover is the same in the sample.
    """
    scenarios = _scenarios(problem)
    if guide is None:
        rows = np.flatnonzero(scenarios.worth)
        need, kind = scenarios.worth[rows], np.zeros(len(rows), dtype=np.int64)
    else:
        rows, need, kind = _ranked(scenarios, guide, focus)
    worth = scenarios.worth[rows]
    group = (np.cumsum(need) - need / 2) * (count / need.sum())
    first = np.flatnonzero(np.diff(group.astype(np.int64) + kind, prepend=-1))
    total = np.add.reduceat(worth, first)
    chosen = np.searchsorted(np.cumsum(worth), np.cumsum(total) - total * rng.random(len(first)))
    return Sample.of(problem, rows[np.minimum(chosen, len(rows) - 1)], total)


def _ranked(scenarios: Scenarios, guide: Outcome, focus: float) -> tuple[Ints, Floats, Ints]:
    """The scenarios by kind and then by excess, how much each needs a place, and their kinds."""
    rows = guide.order[scenarios.worth[guide.order] > 0]
    inside, worth = guide.excess[rows] <= 0, scenarios.worth[rows]
    edge = min(float(worth @ inside), scenarios.cover)
    need = worth / (np.abs(np.cumsum(worth) - worth / 2 - edge) + focus * worth.sum())
    kind = (2 * inside + (guide.deviations[0, rows] > 0)).astype(np.int8)
    by_kind = np.argsort(kind, kind="stable")
    return rows[by_kind], need[by_kind], kind[by_kind].astype(np.int64)


def _scenarios(problem: Problem) -> Scenarios:
    assert problem.scenarios is not None
    return problem.scenarios


def _by_node(series: Series, rows: Ints) -> Floats:
    return np.ascontiguousarray(series.shares.T @ series.profiles[rows].T, dtype=np.float64)
