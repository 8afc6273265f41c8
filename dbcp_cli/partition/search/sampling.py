"""The working set: a few snapshots that stand for all of them in the annealing kernel."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.snapshots import ROUNDING, Outcome, SnapshotWeights
from dbcp_cli.series import Series

_UNLIMITED = 1e200


@dataclass(frozen=True, eq=False)
class Sample:
    """Some snapshots multiplied out, each with the weighting of all that it stands for."""

    weight: Floats
    """Each node's weight in each snapshot."""
    margin: Floats
    """What each node's load adds to the imbalance that its part is allowed, in each snapshot."""
    weighting: Floats
    most: Floats
    spare: float
    """The weighting that may be outside the limits. Below 0, the cover is out of reach."""

    @classmethod
    def of(cls, problem: Problem, rows: Ints, weighting: Floats) -> "Sample":
        snapshots = _snapshots(problem)
        weight = _by_node(snapshots.weight, rows)
        if problem.max_share < np.inf:
            margin = problem.max_share * _by_node(snapshots.load, rows)
        else:
            margin = np.full(weight.shape, _UNLIMITED)
        most = np.asarray(snapshots.max_imbalance[rows], dtype=np.float64)
        return cls(
            weight, margin, weighting, most, float(weighting.sum()) - snapshots.cover + ROUNDING
        )

    @classmethod
    def whole(cls, problem: Problem) -> "Sample":
        weighting = _snapshots(problem).weighting
        return cls.of(problem, np.flatnonzero(weighting), weighting[weighting > 0])

    def contract(self, cluster: Ints, count: int) -> "Sample":
        nodes = len(cluster)
        member = csc_array((np.ones(nodes), cluster, np.arange(nodes + 1)), (count, nodes))
        return replace(self, weight=member @ self.weight, margin=member @ self.margin)


def draw(
    problem: Problem, guide: Outcome | None, count: int, focus: float, rng: np.random.Generator
) -> Sample:
    """About `count` snapshots, one from each group of those that are alike for the `guide`.

    Groups are smallest where snapshots decide whether partitions like the guide cover enough. That
    is within about `focus` of the whole weighting from the last one that it covers, or has to.
    No group lies across the guide's limit, so its own cover is the same in the sample.
    """
    snapshots = _snapshots(problem)
    if guide is None:
        rows = np.flatnonzero(snapshots.weighting)
        need, kind = snapshots.weighting[rows], np.zeros(len(rows), dtype=np.int64)
    else:
        rows, need, kind = _ranked(snapshots, guide, focus)
    weighting = snapshots.weighting[rows]
    group = (np.cumsum(need) - need / 2) * (count / need.sum())
    first = np.flatnonzero(np.diff(group.astype(np.int64) + kind, prepend=-1))
    total = np.add.reduceat(weighting, first)
    chosen = np.searchsorted(
        np.cumsum(weighting), np.cumsum(total) - total * rng.random(len(first))
    )
    return Sample.of(problem, rows[np.minimum(chosen, len(rows) - 1)], total)


def _ranked(snapshots: SnapshotWeights, guide: Outcome, focus: float) -> tuple[Ints, Floats, Ints]:
    """The snapshots by kind and then by excess, how much each needs a place, and their kinds."""
    rows = guide.order[snapshots.weighting[guide.order] > 0]
    inside, weighting = guide.excess[rows] <= 0, snapshots.weighting[rows]
    edge = min(float(weighting @ inside), snapshots.cover)
    need = weighting / (
        np.abs(np.cumsum(weighting) - weighting / 2 - edge) + focus * weighting.sum()
    )
    kind = (2 * inside + (guide.deviations[0, rows] > 0)).astype(np.int8)
    by_kind = np.argsort(kind, kind="stable")
    return rows[by_kind], need[by_kind], kind[by_kind].astype(np.int64)


def _snapshots(problem: Problem) -> SnapshotWeights:
    assert problem.snapshots is not None
    return problem.snapshots


def _by_node(series: Series, rows: Ints) -> Floats:
    return np.ascontiguousarray(series.shares.T @ series.profiles[rows].T, dtype=np.float64)
