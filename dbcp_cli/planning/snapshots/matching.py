"""Another case of the same grid, laid over the first."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.sparse.csgraph import dijkstra

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import branch_rows, shown_ends
from dbcp_cli.grid.model import Grid
from dbcp_cli.planning.posing.options import Options
from dbcp_cli.planning.posing.task import Task, prepare

_LEAST_SHARED = 0.8
"""Of the pairs of buses that a branch joins in either case."""


@dataclass(frozen=True, eq=False)
class Match:
    """`home` and `twin` follow the buses and branches of `task.grid`, and hold the first's rows."""

    task: Task
    home: Ints
    """A bus that the first case lacks goes with the nearest that it has."""
    twin: Ints
    """Below 0 for a branch that the first case lacks."""


def matched(first: Task, other: Grid) -> Match:
    """Raises InputError if it is a case of another grid."""
    case = first.base.case
    row_in_case = _same_buses(case, other)
    task = prepare(other, _translated(first, other, row_in_case), among_snapshots=True)
    row_in_first = np.append(np.where(first.base.inside, np.cumsum(first.base.inside) - 1, -1), -1)
    home = row_in_first[row_in_case[task.base.inside]]
    _match_star_points(first, task, home)
    twin = _twins(first.grid, task.grid, home)
    known = np.flatnonzero(home >= 0)
    matrix = task.problem.graph.matrix()
    nearest = dijkstra(matrix, indices=known, min_only=True, return_predecessors=True)[2]
    return Match(task, home[nearest], twin)


def _same_buses(case: Grid, other: Grid) -> Ints:
    """For each bus of the other, its row in the case. Formats may keep a bus's number as a name."""
    best, found = -1.0, np.empty(0, dtype=np.int64)
    ours = _pairs(case, np.where(case.buses.star_point, -1, np.arange(len(case.buses))))
    for here, there in product(("id", "name"), repeat=2):
        rows = {key: row for row, key in enumerate(_keys(case, here)) if key}
        home = np.array([rows.get(key, -1) for key in _keys(other, there)], dtype=np.int64)
        real = ~other.buses.star_point
        theirs = _pairs(
            other, np.where(home >= 0, home, len(case.buses) + np.arange(len(home))) * real - ~real
        )
        if (shared := len(ours & theirs) / max(len(ours), len(theirs), 1)) > best:
            best, found = shared, home
        if best >= _LEAST_SHARED:
            return found
    cause = f"only {best:.0%} of their branches join the same buses"
    raise InputError(f"{other.name}: this is not a case of the same grid as {case.name}: {cause}")


def _keys(grid: Grid, column: str) -> list[str]:
    keys = getattr(grid.buses, column).tolist()
    return [
        "" if star else str(key).strip()
        for key, star in zip(keys, grid.buses.star_point, strict=True)
    ]


def _pairs(grid: Grid, number: Ints) -> set[tuple[int, ...]]:
    ends = np.sort([number[grid.branches.source], number[grid.branches.target]], axis=0)
    return set(map(tuple, ends.T[ends[0] >= 0].tolist()))


def _translated(first: Task, other: Grid, row_in_case: Ints) -> Options:
    """The options in the other's terms. Groups and kept lines bind the plan through the first."""
    case, options = first.base.case, first.options
    ids = other.buses.id.tolist()
    id_of = {row: ids[own] for own, row in enumerate(row_in_case.tolist()) if row >= 0}
    twin = _twins(case, other, row_in_case)
    lost = np.flatnonzero((twin >= 0) & first.base.lost[twin]).tolist()
    outages = [f"{other.branches.kind[row]}:{other.branches.number[row]}" for row in lost]
    for row in np.flatnonzero(first.base.lost & case.is_winding).tolist():
        ends = [id_of.get(case.rows[str(bus)]) for bus in shown_ends(case, row)]
        outages += [f"{ends[0]}-{ends[1]}"] * (None not in ends and _joins(other, ends))
    component, fault = None, None
    if options.component is not None:
        inside = (id_of[row] for row in np.flatnonzero(first.base.inside) if row in id_of)
        component = id_of.get(case.rows[str(options.component).strip()], next(inside, None))
    if at := options.fault_at:
        fault = f"{id_of.get(case.rows.get(at[0], -1), at[0])}:{at[1]}"
    bare = replace(options, k=options.islands, groups=(), keep=())
    return replace(bare, outages=outages, component=component, fault=fault)


def _joins(grid: Grid, ends: list[object]) -> bool:
    try:
        branch_rows(grid, (ends[0], ends[1]), "")
    except InputError:
        return False
    return True


def _match_star_points(first: Task, task: Task, home: Ints) -> None:
    """By the buses of their windings."""
    if not task.grid.buses.star_point.any():
        return
    around = first.problem.graph.neighbours
    stars = {frozenset(around[row]): row for row in np.flatnonzero(first.grid.buses.star_point)}
    for row in np.flatnonzero(task.grid.buses.star_point):
        home[row] = stars.get(frozenset(home[task.problem.graph.neighbours[row]].tolist()), -1)


def _twins(first: Grid, other: Grid, home: Ints) -> Ints:
    """Branches are matched by their ends, then by their circuits, and then in order."""
    waiting: dict[frozenset[int], dict[int, int]] = {}
    columns = first.branches.source, first.branches.target, first.branches.circuit
    for row, (one, two, circuit) in enumerate(zip(*map(np.ndarray.tolist, columns), strict=True)):
        waiting.setdefault(frozenset((one, two)), {})[circuit] = row
    ends = zip(
        home[other.branches.source].tolist(), home[other.branches.target].tolist(), strict=True
    )
    free = [waiting.get(frozenset(pair), {}) for pair in ends]
    twin = [own.pop(circuit, -1) for own, circuit in zip(free, other.branches.circuit, strict=True)]
    for row, own in enumerate(free):
        if twin[row] < 0 and own:
            twin[row] = own.pop(min(own))
    return np.array(twin, dtype=np.int64)
