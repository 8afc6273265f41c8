"""Snapshot screening: what one cut comes to in every snapshot, without solving them all.

Every snapshot is weighed at once. Of those that are balanced, the hardest are solved and judged:
by their imbalance, by the flows that the cut interrupts, and by their load. If one fails, more
are judged along the edge of the failures. A snapshot that was not judged is then *estimated* to
fare as the nearest that was.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.planning.evaluation.results import NO_TIME, PRESUMED, UNBALANCED
from dbcp_cli.planning.evaluation.task import (
    Balances,
    Judgement,
    Task,
    beyond_capacity,
    disconnection,
)

_BUSES_TO_JUDGE = 100_000
"""The snapshots judged for one cut hold so many buses together, which takes seconds on any grid."""
_MOST_JUDGED = (6, 150)
"""The least and the most snapshots that are judged for one cut. The least is enough for the six
kinds of extreme.
"""
_FEW = 60
"""Up to so many snapshots are all judged. Of more, a third as many are, unless one fails."""
_LEAST_EFFORT, _LEAST_JUDGED = 0.25, 3
"""A low --effort shortens the search, but must not make the verdict worthless."""
_TIES_COMPARED = 40
"""Snapshots are compared by the flows of the heaviest ties. Each takes one solve for its PTDF."""
_REGIONAL_WEIGHT = 0.3
"""In that comparison a MW of a region's injection counts less than a MW on a tie."""
_DOUBT = 1.5
"""An estimate is in doubt within this many times the worst error seen, which may yet be passed."""


@dataclass(frozen=True, eq=False)
class Screening:
    """What is known of one cut in every snapshot. The arrays have a row for each snapshot."""

    balances: Balances
    judgements: dict[int, Judgement]
    """What was worked out of a snapshot, other than its imbalance."""
    failed: Mask
    """The snapshots whose judgements cost the cover."""
    solved: Mask
    """Whether it is covered was worked out from its own power flow."""
    seems_covered: Mask
    finished: bool
    """False if the time ran out. Its estimates then count for nothing."""

    @property
    def balanced(self) -> Mask:
        return self.balances.stress <= 1

    @property
    def covered(self) -> Mask:
        return self.seems_covered & (self.solved | self.finished)

    @cached_property
    def unchecked(self) -> Mask:
        return self.balanced & ~(self.solved | self.finished | self.failed)

    def reason(self, index: int) -> str:
        """Why a snapshot is not covered, or nothing."""
        if index in self.judgements and (objection := self.judgements[index].objection):
            return objection.reason
        if self.unchecked[index]:
            return NO_TIME
        if self.seems_covered[index]:
            return ""
        return PRESUMED if self.balances.stress[index] <= 1 else UNBALANCED

    def holds(self, index: int) -> bool | None:
        """The outcome of a snapshot's simulation, or None if it was not simulated."""
        return self.judgements[index].holds if index in self.judgements else None

    def hardest(self, among: Mask) -> int:
        """The covered snapshot with the largest imbalance for its limit.

        If none is covered, the snapshot that misses the limit by the least.
        """
        stress = self.balances.stress
        if (covered := among & self.covered).any():
            return int(np.where(covered, stress, -1).argmax())
        return int(np.where(among, stress, np.inf).argmin())


def screen(task: Task, labels: Ints, duty: Mask, deadline: float = np.inf) -> Screening:
    """Work out which snapshots a cut covers. Only those in its `duty` are solved, and always at
    least one.
    """
    return _Screener(task, labels, duty).run(deadline)


class _Screener:
    def __init__(self, task: Task, labels: Ints, duty: Mask) -> None:
        self.task, self.labels, self.duty = task, labels, duty
        most = int(np.clip(_BUSES_TO_JUDGE // len(labels), *_MOST_JUDGED))
        effort = max(task.limits.effort, _LEAST_EFFORT)
        self.most, self.few = (
            max(round(count * effort), _LEAST_JUDGED) for count in (most, min(most, _FEW))
        )
        self.estimated = task.estimated_balances(labels)
        self.balances = Balances(*(column.copy() for column in self.estimated))
        """The estimates, with exact figures in their place as snapshots are solved."""
        self.exact: Mask = task.estimates.exact.copy()
        self.judgements = self._known_obstacles()
        self.failed: Mask = np.isin(np.arange(len(duty)), list(self.judgements))
        self.judged: Mask = np.full(len(duty), not task.has_judges)
        self.to_pass, self.to_fail = np.full((2, len(duty)), np.inf)
        """How far each snapshot is from the nearest that passed, and the nearest that failed."""

    def run(self, deadline: float) -> Screening:
        steps = (self._hardest_snapshots(), self._doubtful_snapshots(), self._shown_snapshot())
        for done, (index, to_judge) in enumerate(one for step in steps for one in step):
            if done and (self.duty & self._solved).any() and time.monotonic() >= deadline:
                return self._result(finished=False)
            self.task.progress("checking the hardest snapshots", None)
            self._solve(index, to_judge)
        return self._result(finished=True)

    def _result(self, finished: bool) -> Screening:
        found = self.judgements, self.failed, self._solved, self._seems_covered
        return Screening(self.balances, *found, finished)

    def _known_obstacles(self) -> dict[int, Judgement]:
        """List the obstacles that need no more power flows, such as a load beyond the units."""
        task, snapshots = self.task, self.task.snapshots
        beyond = np.flatnonzero(task.estimates.beyond_capacity).tolist()
        found = {row: beyond_capacity(task.estimates.lack_of_capacity_mw[row]) for row in beyond}
        for index in task.estimates.solved:
            if obstacle := task.obstacle(self.labels, index):
                found[index] = obstacle
        if apart := disconnection(task.network.cases[0], self.labels):
            found |= dict.fromkeys(np.flatnonzero(snapshots.case_number == 0).tolist(), apart)
        return found

    @property
    def _balanced(self) -> Mask:
        return self.balances.stress <= 1

    @property
    def _solved(self) -> Mask:
        return self.exact & (self.judged | self.failed | ~self._balanced)

    @property
    def _presumed_to_fail(self) -> Mask:
        return np.asarray(~self.judged & (self.to_fail < self.to_pass))

    @property
    def _seems_covered(self) -> Mask:
        return self._balanced & ~self.failed & ~self._presumed_to_fail

    @property
    def _waiting(self) -> Mask:
        return self.duty & self._balanced & ~self.failed & ~self.judged

    def _solve(self, index: int, to_judge: bool) -> None:
        task, labels = self.task, self.labels
        for column, value in zip(self.balances, task.solved_balances(labels, index), strict=True):
            column[index] = value
        self.exact[index] = True
        if not (task.obstacle(labels, index) or (to_judge and self._balanced[index])):
            return
        if not self.failed[index]:
            self.judgements[index] = judgement = task.judgement(labels, index)
            self.failed[index] = bool(judgement.against)
        self.judged[index] = True
        self._draw_conclusions(index)

    def _draw_conclusions(self, index: int) -> None:
        """Carry a snapshot's result over to its neighbours. Another case tells nothing of a table's
        rows, as its network and units differ.
        """
        if self.task.snapshots.row[index] >= 0 and len(self.duty) > 1:
            nearest = self.to_fail if self.failed[index] else self.to_pass
            distance = np.linalg.norm(self._points - self._points[index], axis=1)
            np.minimum(nearest, distance, out=nearest)

    def _hardest_snapshots(self) -> Iterator[tuple[int, bool]]:
        """Yield the hardest snapshots to solve, each with whether to judge it too."""
        is_case = self.task.snapshots.row < 0
        yield from ((index, True) for index in np.flatnonzero(self._waiting & is_case).tolist())
        for index in self.task.estimates.diverged:
            if self.failed[index]:
                self._draw_conclusions(index)
        all_of_them, extremes = np.count_nonzero(self._waiting) <= self.few, self._extremes()
        for done in range(self.most):
            if not (waiting := self._waiting).any():
                return
            any_passed, any_failed = np.isfinite([self.to_pass[-1], self.to_fail[-1]])
            if all_of_them or done < self.few / 3 or not (any_passed or any_failed):
                merit = next(extremes) if len(waiting) > 1 else np.zeros(1)
            elif not (any_passed and any_failed):
                return
            elif done % 2 and (waiting & self._presumed_to_fail).any():
                merit = np.where(self._presumed_to_fail, self.to_fail, -1)  # The least sure.
            else:  # Far from any that passed, and near to one that failed.
                merit = np.where(
                    self._presumed_to_fail, 0, self.to_pass**2 / self.to_fail.clip(min=1e-9)
                )
            yield int(np.where(waiting, merit, -np.inf).argmax()), True

    def _extremes(self) -> Iterator[Floats]:
        """Yield in turn the snapshots that are hardest in each way, or that stand
        for many others.
        """
        interrupted, load = np.abs(self._tie_flows_mw).sum(axis=1), self.balances.load.sum(axis=1)
        typical, stress = (
            -np.linalg.norm(self.task.estimates.points, axis=1),
            self.balances.stress,
        )
        yield from (interrupted, typical, stress, load, interrupted / load.clip(min=1e-9), -load)
        for turn in cycle(range(4)):
            unlike = np.minimum(self.to_pass, self.to_fail)
            yield (unlike, interrupted, unlike, stress)[turn]

    def _doubtful_snapshots(self) -> Iterator[tuple[int, bool]]:
        """Yield the snapshots whose estimates are too near the limit to trust. If there are few,
        yield all.
        """
        estimate, all_of_them = self.estimated.stress, bool(self.duty.sum() <= self.few)
        candidates = self.duty & ~self._solved & ~self.failed
        if not all_of_them:
            candidates &= ~self.exact & ~(self._presumed_to_fail & self._balanced)
        margin = np.where(candidates, np.abs(estimate - 1), np.inf)
        for index in np.argsort(margin, kind="stable")[: self.few].tolist():
            error = np.abs(self.balances.stress - estimate)[self.exact].max(initial=0)
            if not candidates[index] or not (all_of_them or margin[index] <= _DOUBT * error):
                return
            yield index, all_of_them

    def _shown_snapshot(self) -> Iterator[tuple[int, bool]]:
        """Yield the hardest snapshot, which must be solved because the report gives its figures."""
        for _ in range(self.most):
            if self._solved[index := self._result(finished=True).hardest(self.duty)]:
                return
            yield index, True

    @cached_property
    def _tie_flows_mw(self) -> Floats:
        task, typical = self.task, self.task.estimates.typical
        carried = task.snapshots.case(typical).by_branch(
            task.snapshots.base_case(typical).carried_mva
        )
        ties = np.flatnonzero(cut_mask(task.network.grid.branches, self.labels))
        return task.estimates.flows_mw(
            ties[np.argsort(-carried[ties], kind="stable")][:_TIES_COMPARED]
        )

    @cached_property
    def _points(self) -> Floats:
        regions = _REGIONAL_WEIGHT * self.task.estimates.points
        return np.hstack([self._tie_flows_mw, self.estimated.imbalance, regions])
