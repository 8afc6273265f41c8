"""The one function that gives a verdict, whichever command asks and wherever the cuts came from."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Ints, Mask, cut_mask
from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.partition.problem import verify
from dbcp_cli.partition.snapshots import ROUNDING
from dbcp_cli.planning.evaluation.figures import cut_result
from dbcp_cli.planning.evaluation.results import (
    ESTIMATED,
    SOLVED,
    UNCHECKED,
    Cover,
    Evaluation,
    Limit,
    ScheduleRow,
    WorstShedding,
)
from dbcp_cli.planning.evaluation.screening import Screening, screen
from dbcp_cli.planning.evaluation.task import Task, disconnection

Scheme = Sequence[Ints]
"""One or more cuts in order, each as the island of every bus of the network."""
_MW_DIGITS = 6
"""A schedule has thousands of figures, and watts are enough for each."""


def evaluate(task: Task, scheme: Scheme, deadline: float = np.inf) -> Evaluation:
    """What a scheme comes to on the task's network, in its snapshots, against its limits.

    A snapshot arms the first cut that covers it. The result depends on the task and the scheme
    alone, unless the `deadline` passes: what is unchecked by then is not covered.
    """
    hard_rules = task.network.problem(task.limits.islands)
    for labels in scheme:
        verify(hard_rules, labels)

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

    shedding = _worst_shedding(task, scheme, armed, ~left, shown[0], deadline)
    if not task.snapshots.are_scheduled:
        only = cut_result(task, scheme[armed[0]], 0)
        return Evaluation((only,), armed=int(armed[0]) + 1, shedding=shedding)
    first, *further = (cut_result(task, *one) for one in zip(scheme, shown, strict=True))
    first = replace(first, warnings=(*first.warnings, *_warnings(task)))
    schedule = tuple(_schedule(task, screenings, armed, left))
    cover, limits = _cover(task, scheme[0], schedule, screenings, armed), task.limits
    met = cover.percent / 100 >= limits.cover - ROUNDING
    most = round(100 * limits.cover, 10)
    limit = Limit("cover", most, cover.percent, met, "cover" in limits.asked)
    return Evaluation((first, *further), 1, schedule, cover, limit, shedding)


def _shown(task: Task, labels: Ints, found: Screening, duty: Mask) -> int:
    """Choose the snapshot to report: the hardest that was solved or, if none is covered, one that
    has figures.
    """
    among = duty & found.solved
    if not (among & found.covered).any():
        for index in np.flatnonzero(among).tolist():
            among[index] = index not in found.objections or not task.obstacle(labels, index)
    return found.hardest(among if among.any() else duty & found.solved)


def _schedule(
    task: Task, screenings: list[Screening], armed: Ints, left: Mask
) -> Iterator[ScheduleRow]:
    """Build a row for each snapshot. An uncovered one is only as certain as the least certain cut's
    verdict on it.
    """
    unchecked = left & np.any([found.unchecked for found in screenings], axis=0)
    solved = np.array([found.solved for found in screenings])
    solved = np.where(left, solved.all(axis=0), solved[armed, np.arange(len(armed))])
    for index, (name, place) in enumerate(zip(task.snapshots.names, armed.tolist(), strict=True)):
        found = screenings[place]
        imbalance, load = (
            tuple(column[index].round(_MW_DIGITS).tolist()) for column in found.balances[:2]
        )
        status = UNCHECKED if unchecked[index] else SOLVED if solved[index] else ESTIMATED
        holds, reason = found.holds.get(index), found.reason(index)
        yield ScheduleRow(name, place + 1, not left[index], imbalance, load, holds, reason, status)


def _cover(
    task: Task,
    first: Ints,
    schedule: Sequence[ScheduleRow],
    screenings: list[Screening],
    armed: Ints,
) -> Cover:
    weighting, status = task.snapshots.weighting, np.array([row.status for row in schedule])
    covered = np.array([row.covered for row in schedule])
    missed = ~covered & (status != UNCHECKED)
    off = np.array([row.imbalance_mw for row in schedule])[missed]
    balanced = np.array([found.balanced for found in screenings])[armed, np.arange(len(armed))]
    mean_flow = None
    if task.snapshots.base_case(task.estimates.typical).balance.flows_mw is not None:
        ties = np.flatnonzero(cut_mask(task.network.grid.branches, first))
        mean_flow = float(weighting @ np.abs(task.estimates.flows_mw(ties)).sum(axis=1))
    return Cover(
        percent=round(100 * float(weighting @ covered), 9),
        snapshots=len(schedule),
        covered=int(np.count_nonzero(covered)),
        solved=int(np.count_nonzero(status == SOLVED)),
        simulated=sum(row.holds is not None for row in schedule),
        failed=int(np.count_nonzero(missed & balanced)),
        most_shed_mw=float(-off.min(initial=0)) + 0.0,
        most_tripped_mw=float(off.max(initial=0)),
        mean_flow_mw=mean_flow,
        estimated=int(np.count_nonzero(status == ESTIMATED)),
        unchecked=int(np.count_nonzero(status == UNCHECKED)),
    )


def _warnings(task: Task) -> Iterator[str]:
    if (diverged := task.estimates.diverged) and task.has_ac_solution:
        example, tried = task.snapshots.names[min(diverged)], len(task.estimates.solved)
        yield (
            f"the AC power flow diverges in {len(diverged):,} of the {tried:,} snapshots that were "
            f"tried first, such as {example}, so those are not covered"
        )


def _worst_shedding(
    task: Task, scheme: Scheme, armed: Ints, covered: Mask, shown: int, deadline: float
) -> WorstShedding | None:
    """Find the covered snapshot that sheds most. The limit binds them all, so each gets a power
    flow.
    """
    if task.limits.shed is None:
        return None
    snapshots, (fixed, share), found = task.snapshots, task.limits.shed, list[WorstShedding]()
    indices = np.flatnonzero(covered).tolist() or [shown]
    for done, index in enumerate(indices):
        if found and time.monotonic() >= deadline:
            break
        task.progress("finding the load shed in each snapshot", done / len(indices))
        case, labels = snapshots.case(index), scheme[armed[index]]
        if disconnection(case, labels):
            return None
        judge = task.panel(index).find(Shedding)
        assert judge is not None  # A limit on shedding comes with a power flow.
        most = fixed + share * float(snapshots.base_case(index).balance.demand_mw.sum())
        name = snapshots.names[index] if snapshots.are_given else None
        found.append(WorstShedding(name, judge.findings(labels[case.bus])[0].shed_mw, most, 0))
    worst = max(found, key=lambda one: one.shed_mw - one.limit_mw)
    return worst._replace(unchecked=len(indices) - len(found))
