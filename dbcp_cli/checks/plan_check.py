"""Verify a stored plan against today's model, and say what has broken."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from dbcp_cli.arrays import Ints, cut_mask
from dbcp_cli.checks.model_faults import Finding
from dbcp_cli.checks.plan_file import StoredPlan
from dbcp_cli.formats.graphs.nodes_and_edges import id_of
from dbcp_cli.formats.psse.dyr import Dyr
from dbcp_cli.grid import topology
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import BranchName, branch_name, branch_rows, shown_ends
from dbcp_cli.grid.model import Grid
from dbcp_cli.partition.problem import FREE, verify
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import Solution
from dbcp_cli.planning.describing.describe import completed
from dbcp_cli.planning.describing.plan import Plan
from dbcp_cli.planning.describing.reasons import some
from dbcp_cli.planning.posing.criteria import panel_for, read_machines
from dbcp_cli.planning.posing.options import Options
from dbcp_cli.planning.posing.task import Task, prepare
from dbcp_cli.planning.snapshots.states import States, states_for

_UNKNOWN = -2


def audit(grid: Grid, stored: StoredPlan, options: Options) -> tuple[list[Finding], Plan | None]:
    """The findings, and the plan with every figure worked out anew if it is still a plan."""
    states, dyr = states_for(grid, options), read_machines(options)
    if states and options.at is None:
        return _in_every_snapshot(states, stored, options, dyr)
    if stored.scheduled and states is None:
        raise InputError(f"{stored.name}: the plan was made for snapshots: give --snapshots")
    if states and options.at:
        index = states.index(options.at)
        grid = states.grid(index)
    findings, task, labels = _laid_over(grid, stored, options)
    if task is None or labels is None:
        return findings, None
    solution = Solution(labels, verify(task.problem, labels))
    plan = completed(task, solution, panel_for(task.base, options, dyr))
    return findings, states.named(plan, index) if states else plan


def _in_every_snapshot(
    states: States, stored: StoredPlan, options: Options, dyr: Dyr | None
) -> tuple[list[Finding], Plan | None]:
    from dbcp_cli.planning.snapshots.audit import Auditor
    from dbcp_cli.planning.snapshots.ensemble import Ensemble
    from dbcp_cli.planning.snapshots.summary import summarised

    findings, members, bare = list[Finding](), [], replace(options, dispatch="case", method="auto")
    for number, one in enumerate((stored, *stored.further), 1):
        own, task, labels = _laid_over(states.case, replace(one, options=stored.options), bare)
        if states.cases:  # The plan also opens what only other cases have in service.
            own = [finding for finding in own if finding.code != "lost-tie"]
        where = f"plan {number}" * bool(stored.further)
        findings += (replace(finding, place=where) for finding in own)
        if task is not None and labels is not None:
            members.append(Solution(labels, verify(task.problem, labels)))
    if task is None or len(members) <= len(stored.further):
        return findings, None
    options = replace(task.options, dispatch=options.dispatch)
    ensemble = Ensemble(states, options, dyr, Budget(options.seed, options.effort))
    plan = summarised(Auditor(ensemble), members)
    for one, own_plan in zip((stored, *stored.further), (plan, *plan.further_plans), strict=True):
        findings += _ties_of_other_cases(own_plan, one) if states.cases else ()
    return findings, plan


def _ties_of_other_cases(plan: Plan, stored: StoredPlan) -> Iterator[Finding]:
    branches, labels = plan._task.grid.branches, plan._labels
    own = np.count_nonzero(cut_mask(branches, labels))
    for one in plan.cut[own:] if stored.cut is not None else ():
        if frozenset((str(one.from_bus), str(one.to_bus))) not in (stored.cut or ()):
            message = f"it joins two islands {one.name}, and the plan does not open it"
            yield Finding("error", "new-tie", f"branch {one.from_bus}-{one.to_bus}", message)


def _laid_over(
    grid: Grid, stored: StoredPlan, options: Options
) -> tuple[list[Finding], Task | None, Ints | None]:
    """What has broken, and the task and the labels, as far as there still are any."""
    count = max(stored.island.values())
    label, gone = np.full(len(grid.buses), _UNKNOWN), []
    for bus, island in stored.island.items():
        row = grid.rows.get(bus, grid.rows.get(str(id_of(bus))))
        if row is not None:
            label[row] = island - 1
        elif island:
            gone.append(bus)
    findings = [
        Finding("error", "missing-bus", f"bus {bus}", "it is in the plan but not in service")
        for bus in gone[:1000]
    ]
    if len(np.unique(label[label >= 0])) < count:
        return (
            [
                *findings,
                Finding("error", "empty-island", "", "an island of the plan has no bus left"),
            ],
            None,
            None,
        )

    component = topology.components(grid)[0]
    anchor = np.argmax((label >= 0) & (component == np.bincount(component[label >= 0]).argmax()))
    if options.component is None and not options.outages and component[anchor]:
        options = replace(options, component=grid.buses.id[anchor : anchor + 1].tolist()[0])
    options, lapsed = _without_lapsed(grid, stored, options)
    findings += lapsed
    task = prepare(grid, replace(options, k=count, coherent=False))
    findings += _strays(grid, label, task)
    labels = _completed(task, label[task.base.inside])
    if labels is None:
        return findings, task, None
    broken = [*_pieces(task, labels), *_constraints(task, labels)]
    findings += [*_new_ties(task, labels, stored), *broken]
    return findings, task, None if broken else labels


def _without_lapsed(
    grid: Grid, stored: StoredPlan, options: Options
) -> tuple[Options, list[Finding]]:
    """Drop the plan's own constraints on what the model no longer has. A flag's stay, and fail."""
    own, findings = Options(**stored.options), []

    def stands(name: BranchName, inherited: Sequence[BranchName]) -> bool:
        try:
            branch_rows(grid, name, "")
        except InputError:
            if name in inherited:
                message = "the plan's constraints name it, but it is not in service"
                findings.append(Finding("warning", "lapsed", f"branch {name}", message))
                return False
        return True

    keep = [name for name in options.keep if stands(name, own.keep)]
    outages = [name for name in options.outages if stands(name, own.outages)]
    # A group's missing bus is reported as a missing bus of the plan.
    gone = any(str(bus) not in grid.rows for group in own.groups for bus in group)
    groups = () if gone and options.groups == own.groups else options.groups
    return replace(options, keep=keep, outages=outages, groups=groups), findings


def _strays(grid: Grid, label: Ints, task: Task) -> Iterator[Finding]:
    """Buses that the plan and the component to split do not agree on."""
    for bus in grid.bus_ids(task.base.inside & (label == _UNKNOWN)):
        yield Finding("error", "new-bus", f"bus {bus}", "it is in no island of the plan")
    for bus in grid.bus_ids(task.base.inside & (label == FREE)):
        yield Finding(
            "error", "new-bus", f"bus {bus}", "the plan leaves it alone, but it is connected now"
        )
    for island in np.unique(label[~task.base.inside & (label >= 0)]):
        apart = some(grid.bus_ids(~task.base.inside & (label == island)), 10)
        yield Finding(
            "error",
            "disconnected",
            f"island {island + 1}",
            f"it is not connected: the grid does not reach bus {apart}",
        )


def _completed(task: Task, label: Ints) -> Ints | None:
    """A bus without an island goes with the nearest, and a star point with most of its windings."""
    if len(np.unique(label[label >= 0])) < task.problem.parts:
        return None
    graph = task.problem.graph
    known = np.flatnonzero(label >= 0)
    labels: Ints = label[
        dijkstra(graph.matrix(), indices=known, min_only=True, return_predecessors=True)[2]
    ]
    for star in np.flatnonzero(task.grid.buses.star_point):
        around = labels[graph.neighbours[star]]
        kept = task.problem.kept[
            graph.arcs.edge[graph.arcs.start[star] : graph.arcs.start[star + 1]]
        ]
        labels[star] = np.bincount(around, 1 + 3 * kept).argmax()
    return labels


def _pieces(task: Task, labels: Ints) -> Iterator[Finding]:
    piece = task.problem.graph.pieces_of(labels)
    for island in range(task.problem.parts):
        apart = (labels == island) & (piece != np.bincount(piece[labels == island]).argmax())
        if apart.any():
            buses = some(task.grid.bus_ids(apart), 10)
            message = f"it is not connected: bus {buses} is cut off from the rest"
            yield Finding("error", "disconnected", f"island {island + 1}", message)


def _constraints(task: Task, labels: Ints) -> Iterator[Finding]:
    grid, pin = task.grid, task.problem.pin
    for row in np.flatnonzero((pin != FREE) & (pin != labels)).tolist():
        message = f"it is in group {pin[row] + 1} but in island {labels[row] + 1}"
        yield Finding("error", "group", f"bus {grid.buses.id[row]}", message)
    crosses = cut_mask(grid.branches, labels)
    for row in np.flatnonzero(crosses & ~grid.branches.switchable).tolist():
        yield Finding(
            "error",
            "kept",
            f"branch {branch_name(grid, row)}",
            "it must stay closed, but joins two islands",
        )


def _new_ties(task: Task, labels: Ints, stored: StoredPlan) -> Iterator[Finding]:
    """Branches are matched by their ends, since rows are renumbered when a model is edited."""
    if stored.cut is None:
        return
    grid, listed = task.grid, Counter(stored.cut)
    ends = labels[grid.branches.source], labels[grid.branches.target]
    for row in np.flatnonzero(ends[0] != ends[1]).tolist():
        pair = frozenset(map(str, shown_ends(grid, row, labels)))
        listed[pair] -= 1
        if listed[pair] < 0:
            islands = f"{ends[0][row] + 1} and {ends[1][row] + 1}"
            message = f"it joins islands {islands}, and the plan does not open it"
            yield Finding("error", "new-tie", f"branch {branch_name(grid, row)}", message)
    for pair in +listed:
        yield Finding(
            "warning",
            "lost-tie",
            f"branch {'-'.join(sorted(pair))}",
            "the plan opens it, but it is not in service",
        )
