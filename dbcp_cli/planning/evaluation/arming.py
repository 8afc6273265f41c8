"""Which cut of a scheme each snapshot arms, and the schedule and the cover that follow."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Ints, Mask, cut_mask
from dbcp_cli.judging.result import MET, MISSED, STEADY_STATE, UNCHECKED, Result, percent_of
from dbcp_cli.partition.snapshots import ROUNDING
from dbcp_cli.planning.evaluation.checks import balance_results
from dbcp_cli.planning.evaluation.results import ESTIMATED, NO_TIME, SOLVED, Cover, ScheduleRow
from dbcp_cli.planning.evaluation.screening import Screening, screen
from dbcp_cli.planning.evaluation.task import Balances, Task
from dbcp_cli.planning.inputs.limits import BALANCE_CHECKS

Scheme = Sequence[Ints]
"""One or more cuts in order, each as the island of every bus of the network."""
_MW_DIGITS = 6
"""A schedule has thousands of figures, and watts are enough for each."""


@dataclass(frozen=True, eq=False)
class Arming:
    """A scheme in every snapshot. The lists go by its cuts, and the arrays by the snapshots."""

    task: Task
    scheme: Scheme
    screenings: list[Screening]
    shown: list[int]
    """The snapshot whose figures are reported for each cut."""
    armed: Ints
    """The place in the scheme of the first cut that covers a snapshot, or else of the nearest."""
    covered: Mask

    @cached_property
    def unchecked(self) -> Mask:
        """The snapshots that some cut might cover, had there been time to find out."""
        return np.asarray(
            ~self.covered & np.any([one.unchecked for one in self.screenings], axis=0)
        )

    def _of_armed_cut(self, by_cut: list[Mask]) -> Mask:
        return np.asarray(np.array(by_cut)[self.armed, np.arange(len(self.armed))])

    @cached_property
    def schedule(self) -> tuple[ScheduleRow, ...]:
        """An uncovered snapshot is only as certain as the least certain cut is of it."""
        by_cut, rows = [one.solved for one in self.screenings], []
        solved = np.where(self.covered, self._of_armed_cut(by_cut), np.all(by_cut, axis=0))
        for index, name in enumerate(self.task.snapshots.names):
            place, covered = int(self.armed[index]), bool(self.covered[index])
            found = self.screenings[place]
            imbalance, load = (
                tuple(column[index].round(_MW_DIGITS).tolist()) for column in found.balances[:2]
            )
            status = UNCHECKED if self.unchecked[index] else SOLVED if solved[index] else ESTIMATED
            findings = found.holds(index), found.reason(index), status
            rows.append(ScheduleRow(name, place + 1, covered, imbalance, load, *findings))
        return tuple(rows)

    @cached_property
    def cover(self) -> Cover:
        task, schedule = self.task, self.schedule
        weighting, status = task.snapshots.weighting, np.array([row.status for row in schedule])
        missed = ~self.covered & ~self.unchecked
        off = np.array([row.imbalance_mw for row in schedule])[missed]
        balanced = self._of_armed_cut([one.balanced for one in self.screenings])
        mean_flow = None
        if task.snapshots.base_case(task.estimates.typical).balance.flows_mw is not None:
            ties = np.flatnonzero(cut_mask(task.network.grid.branches, self.scheme[0]))
            mean_flow = float(weighting @ np.abs(task.estimates.flows_mw(ties)).sum(axis=1))
        return Cover(
            percent=round(100 * float(weighting @ self.covered), 9),
            snapshots=len(schedule),
            covered=int(np.count_nonzero(self.covered)),
            solved=int(np.count_nonzero(status == SOLVED)),
            simulated=sum(row.holds is not None for row in schedule),
            failed=int(np.count_nonzero(missed & balanced)),
            most_shed_mw=float(-off.min(initial=0)) + 0.0,
            most_tripped_mw=float(off.max(initial=0)),
            mean_flow_mw=mean_flow,
            estimated=int(np.count_nonzero(status == ESTIMATED)),
            unchecked=int(np.count_nonzero(self.unchecked)),
        )

    @cached_property
    def cover_result(self) -> Result:
        """The cover is unchecked if the snapshots that there was no time for could still
        reach it.
        """
        limits, weighting = self.task.limits, self.task.snapshots.weighting
        needed, outcome, reason = limits.cover - ROUNDING, MISSED, "too few snapshots are covered"
        if weighting @ self.covered >= needed:
            outcome, reason = MET, ""
        elif weighting @ (self.covered | self.unchecked) >= needed:
            outcome, reason = UNCHECKED, NO_TIME
        figures = self.cover.percent, percent_of(limits.cover)
        return Result("cover", None, outcome, "cover" in limits.asked, *figures, reason=reason)

    def asked_and_missed(self) -> Iterator[Result]:
        """Yield what the user asked for, and keeps a cut from covering a snapshot that none
        covers.
        """
        limits = self.task.limits
        for place, found in enumerate(self.screenings):
            for row in (row for row, check in enumerate(BALANCE_CHECKS) if check in limits.asked):
                worst = np.where(self.covered, 0, found.balances.stresses[:, row].max(axis=-1))
                if worst[index := int(worst.argmax())] > 1:
                    balances = Balances._make(column[index] for column in found.balances)
                    results = list(balance_results(limits, balances))[row]
                    yield from self._named((one for one in results if not one.met), place, index)
            for index, judgement in sorted(found.judgements.items()):
                if not self.covered[index]:
                    asked = (one for one in judgement.against if one.asked)
                    yield from self._named(sorted(asked, key=lambda one: one.outcome), place, index)

    def without_steady_state(self) -> Iterator[int]:
        """Yield the snapshots in which the armed cut leaves an island without one."""
        for place, found in enumerate(self.screenings):
            for index, judgement in sorted(found.judgements.items()):
                missed = {one.check for one in judgement.results if one.outcome == MISSED}
                if self.armed[index] == place and STEADY_STATE in missed:
                    yield index

    def unchecked_though_covered(self) -> Iterator[Result]:
        """Yield the default checks that could not be worked out in a covered snapshot."""
        for place, found in enumerate(self.screenings):
            for index, judgement in sorted(found.judgements.items()):
                if self.covered[index] and self.armed[index] == place:
                    unknown = (one for one in judgement.results if not one.met)
                    yield from self._named(unknown, place, index)

    def _named(self, results: Iterable[Result], place: int, index: int) -> Iterator[Result]:
        name = self.task.snapshots.names[index]
        return (replace(one, snapshot=name, plan=place + 1) for one in results)


def arm(task: Task, scheme: Scheme, deadline: float) -> Arming:
    """Screen each cut in the snapshots that those before it have left uncovered."""
    left = np.ones(len(task.snapshots), dtype=bool)
    armed, screenings, shown = np.zeros(len(left), dtype=np.int64), list[Screening](), list[int]()
    for place, labels in enumerate(scheme):
        # A cut that is never armed is shown in the snapshot of the cut before it.
        duty = left if left.any() else np.arange(len(left)) == shown[-1]
        found = screen(task, labels, duty, deadline)
        screenings.append(found)
        shown.append(_shown(task, labels, found, duty))
        armed[left & found.covered] = place
        left = left & ~found.covered
    armed[left] = np.argmin([found.balances.stress[left] for found in screenings], axis=0)
    return Arming(task, scheme, screenings, shown, armed, ~left)


def _shown(task: Task, labels: Ints, found: Screening, duty: Mask) -> int:
    """Choose the snapshot to report: the hardest that was solved or, if none is covered, one that
    has figures.
    """
    among = duty & found.solved
    if not (among & found.covered).any():
        for index in np.flatnonzero(among).tolist():
            among[index] = not (found.failed[index] and task.obstacle(labels, index))
    return found.hardest(among if among.any() else duty & found.solved)
