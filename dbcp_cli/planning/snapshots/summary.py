"""A team of splits as a Plan: each with the figures of its hardest snapshot, and the schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from dbcp_cli.arrays import Ints, Mask, cut_mask
from dbcp_cli.partition.solve import Solution
from dbcp_cli.planning.describing.describe import completed, describe, openings
from dbcp_cli.planning.describing.plan import Limit, Opening, Plan
from dbcp_cli.planning.describing.reasons import NOT_FOUND
from dbcp_cli.planning.describing.schedule import Cover, ScheduleRow
from dbcp_cli.planning.snapshots.audit import Auditor, Record
from dbcp_cli.planning.snapshots.ensemble import Ensemble, Moment


def summarised(auditor: Auditor, members: Sequence[Solution]) -> Plan:
    """Every figure is worked out from the labels alone."""
    ensemble, options = auditor.ensemble, auditor.task.options
    left, records = np.ones(len(ensemble.states), dtype=bool), []
    armed = np.zeros(len(left), dtype=np.int64)
    for place, one in enumerate(members):
        records.append(auditor.record(one.labels, left))
        armed[left & records[-1].covered] = place
        left = left & ~records[-1].covered
    armed[left] = np.argmin([record.stress[left] for record in records], axis=0)
    plans = []
    for place, (one, record) in enumerate(zip(members, records, strict=True)):
        own = armed == place
        plans.append(
            _at(ensemble, one, record.hardest(own if own.any() else ~own, ensemble.diverged))
        )
    rows = tuple(_rows(ensemble, records, armed, left))
    cover = _cover(ensemble, members[0].labels, rows, records, armed, left)
    met = ensemble.snapshots.reaches(cover.percent / 100)
    proved = members[0].proved and options.max_plans == 1 and not members[0].score.inside
    why = "it is proved that no plan reaches" if proved else "no plan was found that reaches"
    most = round(100 * options.cover_share, 10)
    limit = Limit(
        "cover", most, cover.percent, met, options.cover is not None, f"{why} the cover" * (not met)
    )
    first, notes = plans[0], []
    if diverged := sorted(ensemble.diverged):
        notes.append(
            f"the AC power flow diverges in {len(diverged):,} of the snapshots that were tried, "
            f"such as {ensemble.states.names[diverged[0]]}, so they were not simulated"
        )
    optimal = members[0].proved and met and len(members) == 1 and first.within_limits
    return replace(
        first,
        limits=(*first.limits, limit),
        optimal=optimal,
        impossible=proved and not met,
        lower_bound=members[0].score.cut if optimal and options.minimize == "branches" else None,
        warnings=(*first.warnings, *notes),
        cover=cover,
        schedule=rows,
        further_plans=tuple(plans[1:]),
    )


def _at(ensemble: Ensemble, solution: Solution, index: int) -> Plan:
    moment, labels = ensemble.moment(index), solution.labels
    own = moment.own(labels)
    if moment.match and moment.task.problem.graph.pieces_of(own).max() != labels.max():
        index, moment, own = 0, ensemble.moment(0), labels  # Its islands are not the plan's.
    score = moment.task.problem.score(own)
    plan = completed(
        moment.task,
        Solution(own, score, lump=None if moment.match else solution.lump),
        moment.panel,
    )
    # No plan was looked for that suits this snapshot alone.
    limits = (
        one
        if one.name == "size_ratio"
        else replace(one, why=one.why.removesuffix(NOT_FOUND).removesuffix("; "))
        for one in plan.limits
    )
    plan = replace(plan, limits=tuple(limits))
    if ensemble.matches:
        plan = _on_first_case(ensemble, plan, moment, labels)
    return ensemble.states.named(plan, index)


def _on_first_case(ensemble: Ensemble, plan: Plan, moment: Moment, labels: Ints) -> Plan:
    """Buses and branches are named as CASE has them, whichever case gives the figures.

    A branch between the islands that only another case has in service must be opened too.
    """
    if match := moment.match:
        task = ensemble.moment(0).task
        first = describe(task, Solution(labels, task.problem.score(labels)))
        flows = dict(zip(match.twin[_crossing(moment, labels)].tolist(), plan.cut, strict=True))
        rows = np.flatnonzero(_crossing(ensemble.moment(0), labels)).tolist()
        cut = tuple(_as_in(one, flows.get(row)) for row, one in zip(rows, first.cut, strict=True))
        sizes = {one.name: one for one in first.limits if one.name == "size_ratio"}
        pairs = zip(plan.islands, first.islands, strict=True)
        plan = replace(
            plan,
            case=first.case,
            options=replace(first.options, dispatch=plan.options.dispatch),
            islands=tuple(replace(one, buses=ours.buses) for one, ours in pairs),
            cut=cut,
            size_ratio=first.size_ratio,
            limits=tuple(sizes.get(one.name, one) for one in plan.limits),
            left_alone=first.left_alone,
            warnings=(
                *first.warnings,
                *(f"{plan.case}: {one}" for one in plan.warnings if one not in first.warnings),
            ),
            overloads=tuple(replace(one, _row=int(match.twin[one._row])) for one in plan.overloads),
            _task=task,
            _labels=labels,
            _setting=None,
        )
    extra: dict[object, Opening] = {}
    for other in map(ensemble.moment, ensemble.matches):
        assert other.match is not None
        new = other.match.twin[_crossing(other, labels)] < 0
        for one in compress(openings(other.task, other.own(labels)), new):
            key = frozenset((one.from_bus, one.to_bus)), one.circuit
            if key not in extra or other.match is match:
                name = f"{one.name} (in {Path(other.task.grid.name).name})".strip()
                flow = one.flow_mw if other.match is match else 0.0
                extra[key] = replace(one, name=name, flow_mw=flow)
    return replace(plan, cut=(*plan.cut, *extra.values()))


def _crossing(moment: Moment, labels: Ints) -> Mask:
    own, branches = moment.own(labels), moment.task.grid.branches
    return cut_mask(branches, own)


def _as_in(opening: Opening, twin: Opening | None) -> Opening:
    """With the flow of its twin in another case, where it may be out of service."""
    if opening.flow_mw is None:
        return opening
    sign = 1 if twin and twin.from_island == opening.from_island else -1
    return replace(opening, flow_mw=sign * (twin.flow_mw or 0.0) if twin else 0.0)


def _rows(
    ensemble: Ensemble, records: list[Record], armed: Ints, left: Mask
) -> Iterator[ScheduleRow]:
    for index, (name, place) in enumerate(zip(ensemble.states.names, armed.tolist(), strict=True)):
        record = records[place]
        outcome = record.outcomes.get(index)
        yield ScheduleRow(
            name,
            place + 1,
            not left[index],
            tuple(record.imbalance_mw[index].round(6).tolist()),
            tuple(record.load_mw[index].round(6).tolist()),
            outcome.holds if outcome else None,
            record.reason(index),
        )


def _cover(
    ensemble: Ensemble,
    labels: Ints,
    rows: Sequence[ScheduleRow],
    records: list[Record],
    armed: Ints,
    left: Mask,
) -> Cover:
    worth, task = ensemble.snapshots.weighting, ensemble.task
    off = np.array([row.imbalance_mw for row in rows])[left]
    balanced = np.array([record.balanced for record in records])[armed, np.arange(len(armed))]
    solved, mean_flow = np.any([record.solved for record in records], axis=0), None
    if task.balance.flows_mw is not None:
        branches = task.grid.branches
        cut = np.flatnonzero(cut_mask(branches, labels))
        mean_flow = float(worth @ np.abs(ensemble.flows_mw(cut)).sum(axis=1))
    return Cover(
        percent=round(100 * float(worth @ ~left), 9),
        snapshots=len(rows),
        covered=int(np.count_nonzero(~left)),
        solved=len(set(np.flatnonzero(solved).tolist()) - ensemble.diverged),
        simulated=sum(row.holds is not None for row in rows),
        failed=int(np.count_nonzero(left & balanced)),
        most_shed_mw=float(-off.min(initial=0)) + 0.0,
        most_tripped_mw=float(off.max(initial=0)),
        mean_flow_mw=mean_flow,
    )
