"""The network to split: the cases matched into one, with the constraints resolved on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid import topology
from dbcp_cli.grid.errors import InputError, NoPlanError
from dbcp_cli.grid.lookup import bus_row, group_rows
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.partition.graph import Graph
from dbcp_cli.partition.problem import FREE, Problem
from dbcp_cli.planning.inputs.matching import MatchedCases
from dbcp_cli.planning.inputs.options import Options


@dataclass(frozen=True, eq=False)
class Case:
    """One case file, and which part of the network it has in service.

    The case's *own* buses and branches are those of its connected part that is split.
    """

    loaded: Grid
    inside: Mask
    """The buses of `loaded` that are its own."""
    lost: Mask
    """The branches of `loaded` that are outages."""
    network_grid: Grid
    bus: Ints
    branch: Ints
    """The row in the network of each own bus, and of each own branch."""
    direction: Floats
    """1 for an own branch that runs the same way as in the network, and else -1."""

    @property
    def is_complete(self) -> bool:
        return len(self.branch) == len(self.network_grid.branches)

    def by_bus(self, values: Floats) -> Floats:
        """Put values of its own buses on those of the network. A bus that it lacks gets 0."""
        return self.network_grid.at_buses(self.bus, values)

    def by_branch(self, values: Floats) -> Floats:
        return np.bincount(self.branch, values, len(self.network_grid.branches)).astype(float)

    def flows_by_branch(self, flows_mw: Floats) -> Floats:
        return self.by_branch(flows_mw * self.direction) + 0.0


@dataclass(frozen=True, eq=False)
class Network:
    """What is split. `grid` is the connected part of the cases' union, less the outages.

    A cut is given as *labels*: the island of each bus of `grid`, counted from 0. A branch that
    must stay closed is not `switchable` in `grid`.
    """

    grid: Grid
    cases: tuple[Case, ...]
    group: Ints
    """The island that each bus must lie in, or FREE."""
    left_alone: tuple[tuple[BusId, ...], ...]
    matched: MatchedCases
    inside: Mask
    in_service: Mask
    """The buses and the branches of the union that are in `grid`."""

    @cached_property
    def graph(self) -> Graph:
        """The network as a graph without weights. An edge stands for parallel circuits, and costs
        their number.
        """
        return graph_of(self.grid)

    def problem(self, islands: int) -> Problem:
        """The hard rules alone: connected islands that keep the groups and the kept branches."""
        kept = np.zeros(len(self.graph.source), dtype=bool)
        if not self.grid.branches.switchable.all():
            kept = graph_of(self.grid, (~self.grid.branches.switchable).astype(float)).cost > 0
        return Problem(self.graph, islands, np.inf, np.inf, self.group, kept)

    def first_case_with(self, branch: int) -> Case:
        row = np.flatnonzero(self.in_service)[branch]
        pairs = zip(self.cases, self.matched.branch_rows, strict=True)
        return next(case for case, rows in pairs if row in rows)


def graph_of(grid: Grid, cost: Floats | None = None) -> Graph:
    """Build a grid's graph. An edge costs the sum of its branches' `cost`, and a star point has no
    size.
    """
    source, target = grid.branches.source, grid.branches.target
    size, cost = ~grid.buses.star_point, np.ones(len(source)) if cost is None else cost
    return Graph.build(size.astype(np.int64), np.zeros(len(size)), source, target, cost)


def network_of(matched: MatchedCases, options: Options, around: Ints | None = None) -> Network:
    """Build the network. Its component is `--component`, or holds most buses `around`, or is the
    largest.

    Raises InputError for a name that the cases lack, and NoPlanError if the groups conflict.
    """
    union = matched.union
    switchable = union.branches.switchable & ~(
        union.branches.transformer & options.keep_transformers
    )
    lost = np.zeros(len(union.branches), dtype=bool)
    for name in options.keep:
        switchable[matched.branches_named(name, "--keep")] = False
    for name in options.outages:
        lost[matched.branches_named(name, "--outage")] = True
    whole = without(replace(union, branches=replace(union.branches, switchable=switchable)), lost)

    component = topology.components(whole)[0]
    chosen = 0 if around is None else int(np.bincount(component[around], minlength=1).argmax())
    if options.component is not None:
        chosen = int(component[bus_row(whole, options.component, "--component")])
    inside = component == chosen
    in_service = ~lost & inside[union.branches.source]
    grid = topology.standalone(whole, inside)
    places = zip(matched.cases, matched.bus_rows, matched.branch_rows, strict=True)
    bus_in_grid, branch_in_grid = rows_among(inside), rows_among(in_service)
    cases = tuple(
        _placed(case, grid, bus_in_grid[buses], branch_in_grid[branches], lost[branches])
        for case, buses, branches in places
    )
    groups, others = _groups(whole, options, inside), _other_components(whole, component, chosen)
    return Network(grid, cases, groups, others, matched, inside, in_service)


def without(grid: Grid, lost: Mask) -> Grid:
    return replace(grid, branches=grid.branches.take(~lost)) if lost.any() else grid


def rows_among(kept: Mask) -> Ints:
    """The row of each element among those that are `kept`, or -1."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def _placed(case: Grid, grid: Grid, bus: Ints, branch: Ints, lost: Mask) -> Case:
    """Place a case on the network. What hangs on a branch that only another case has in service is
    left alone.
    """
    inside = bus >= 0
    if not inside.any():
        raise InputError(f"{case.name}: it has no bus of the component to split")
    if np.count_nonzero(branch >= 0) < len(grid.branches):
        component = topology.components(without(case, lost))[0]
        inside = component == component[inside].min()
    own = ~lost & inside[case.branches.source]
    forward = bus[case.branches.source[own]] == grid.branches.source[branch[own]]
    return Case(case, inside, lost, grid, bus[inside], branch[own], np.where(forward, 1.0, -1.0))


def _other_components(grid: Grid, component: Ints, chosen: int) -> tuple[tuple[BusId, ...], ...]:
    rows = np.flatnonzero((component != chosen) & ~grid.buses.star_point)
    rows = rows[np.argsort(component[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(component[rows])) + 1)
    return tuple(tuple(grid.bus_ids(group)) for group in groups if len(group))


def _groups(grid: Grid, options: Options, inside: Mask) -> Ints:
    island = np.full(len(grid.buses), FREE)
    groups = [group_rows(grid, group) for group in options.groups]
    for number, rows in enumerate(groups):
        for row in rows:
            bus = grid.buses.id[row]
            if island[row] not in (FREE, number):
                raise NoPlanError(
                    f"bus {bus} is in both group {island[row] + 1} and group {number + 1}"
                )
            if not inside[row]:
                raise NoPlanError(
                    f"bus {bus} of group {number + 1} is not connected to the component that is "
                    "being split (--component picks another)"
                )
            island[row] = number
    return island[inside]
