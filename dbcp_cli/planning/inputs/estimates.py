"""Every snapshot's injections and DC flows at once: exact where that is cheap, or else estimated.

Under an AC dispatch a few rows of a table are solved, and the losses of the others follow from
them by regression. Which rows those are depends on the snapshots alone, and never on a cut.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.partition.graph import Graph
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.dispatch import load_participation
from dbcp_cli.planning.inputs.set_points import CAPACITY_MARGIN, SetPoints
from dbcp_cli.planning.inputs.snapshots import NO_ROW, Snapshots, base_case_of
from dbcp_cli.series import Series

Progress = Callable[[str, float | None], None]
"""A callback that is told what is going on, and what share of it is done if that is known."""

_BUSES_TO_SOLVE = 100_000
"""The rows that are solved hold about so many buses together, which takes seconds on any grid."""
_ROWS_TO_SOLVE = (4, 24)
"""The least and the most rows that are solved. Two dozen span the few ways in which a year's loads
vary.
"""
_REGIONS = 24
"""Snapshots are compared by the net MW of so many regions: enough to tell where power flows."""
_RIDGE = 1e-4
"""Keeps the regression well posed where two solved rows are nearly the same."""


class Estimates:
    """Every snapshot's injections. `weight` and `load` have a row for each snapshot and a column
    for each bus.
    """

    def __init__(self, snapshots: Snapshots, progress: Progress) -> None:
        self.snapshots, self._progress = snapshots, progress
        self._cases = int(np.count_nonzero(snapshots.row == NO_ROW)) if len(snapshots) > 1 else 1
        """So many snapshots at the start are taken from their own base cases."""
        self.exact: Mask = (np.arange(len(snapshots)) < self._cases) | (not snapshots.solves_ac)
        """The snapshots whose figures have no estimate in them."""
        self.lack_of_capacity_mw = np.zeros(len(snapshots))
        """How far each row's load, without losses, is beyond the units. It is known for the rows of
        a table only.
        """
        self.solved: list[int] = []
        self.diverged: list[int] = []
        """The snapshots whose base cases were solved here, and those that have no AC solution."""
        parts = [self._of_cases()] if self._cases else []
        if self._cases < len(snapshots):
            parts.append(self._of_table())
        self.weight, self.load = (_stacked(list(series)) for series in zip(*parts, strict=True))

    @cached_property
    def beyond_capacity(self) -> Mask:
        """The rows of the table whose load is more than all the units can give."""
        beyond = self.lack_of_capacity_mw > CAPACITY_MARGIN * np.abs(self.load.totals())
        return np.asarray(beyond & (not self.snapshots.network.grid.plain))

    @cached_property
    def points(self) -> Floats:
        """A point for each snapshot, such that snapshots near each other have similar flows."""
        return _points(self.snapshots.network.graph, self.weight, self.load)

    @cached_property
    def typical(self) -> int:
        """The snapshot that stands for all where one must: CASE, or the most central row."""
        return 0 if self._cases else _spread(self.points, 1)[0]

    @property
    def has_ac_solution(self) -> bool:
        return self.snapshots.solves_ac and len(self.diverged) < len(self.solved)

    def flows_mw(self, rows: Ints) -> Floats:
        """The DC flows of these branches of the network, with a row for each snapshot."""
        flows = np.zeros((len(self.snapshots), len(rows)))
        for number, (network, uptake) in self._dc_networks.items():
            case, which = self.snapshots.network.cases[number], self.snapshots.case_number == number
            own = case.by_branch(np.arange(1.0, len(case.branch) + 1)).astype(int)[rows] - 1
            if not (present := own >= 0).any():
                continue
            ptdf = np.array([network.sensitivity(row) for row in own[present].tolist()])
            ptdf = np.array([case.by_bus(one - one @ uptake) for one in ptdf])
            shifted = network.flows(0 * uptake)[own[present]]
            found = self.weight.profiles[which] @ (self.weight.shares @ ptdf.T) + shifted
            flows[np.ix_(which, present)] = found * case.direction[own[present]]
        return flows

    def mean_flows_mw(self) -> Floats:
        """The mean size of each branch's DC flow over the snapshots."""
        snapshots = self.snapshots
        mean = np.zeros(len(snapshots.network.grid.branches))
        for index, weighting in enumerate(snapshots.weighting.tolist()):
            case, (network, uptake) = (
                snapshots.case(index),
                self._dc_networks[int(snapshots.case_number[index])],
            )
            own = self.weight.at(index)[case.bus]
            mean[case.branch] += weighting * np.abs(network.flows(own - own.sum() * uptake))
        return mean

    @cached_property
    def _dc_networks(self) -> dict[int, tuple[DcNetwork, Floats]]:
        """For each case that has a DC flow: its equations, and who takes up a surplus in it."""
        found, cases = {}, self.snapshots.network.cases
        for number in np.unique(self.snapshots.case_number).tolist():
            grid = base_case_of(cases[number], cases[number].loaded, 1.0, None).grid
            with suppress(SingularGridError):
                if not grid.plain:
                    found[number] = DcNetwork(grid), load_participation(grid)
        return found

    def _of_cases(self) -> tuple[Series, Series]:
        weight, load = zip(*map(self._solved, range(self._cases)), strict=True)
        each = np.eye(self._cases)
        return Series(each, csr_array(np.array(weight))), Series(each, csr_array(np.array(load)))

    def _of_table(self) -> tuple[Series, Series]:
        snapshots, first = self.snapshots, self._cases
        network, case = snapshots.network, snapshots.network.cases[0]
        assert snapshots.table is not None
        base = base_case_of(case, case.loaded, snapshots.options.load_scale, None)
        set_points, count = SetPoints(base, snapshots.table), len(network.grid.buses)
        self.lack_of_capacity_mw[first:] = set_points.lack_of_capacity_mw()
        lossless, load = set_points.injections(snapshots.dispatch), set_points.load
        if len(case.bus) < count:
            lossless, load = lossless.grouped(case.bus, count), load.grouped(case.bus, count)
        if not snapshots.solves_ac:
            return lossless, load
        points = _points(network.graph, lossless, load)
        rows = _spread(points, int(np.clip(_BUSES_TO_SOLVE // count, *_ROWS_TO_SOLVE)))
        self.exact[first + np.array(rows)] = True
        changes = []
        for done, row in enumerate(rows):
            self._progress("solving snapshots", done / len(rows))
            changes.append(self._solved(first + row)[0] - lossless.at(row))
        return lossless + Series(_blend(points, rows), csr_array(np.array(changes))), load

    def _solved(self, index: int) -> tuple[Floats, Floats]:
        self.solved.append(index)
        if self.snapshots.diverges(index):
            self.diverged.append(index)
        return self.snapshots.injections(index)


def _points(graph: Graph, weight: Series, load: Series) -> Floats:
    """Give each snapshot coordinates: the net MW and half the load of a few regions, less their
    means.
    """
    seeds = np.random.default_rng(0).permutation(len(graph))[:_REGIONS]
    nearest = dijkstra(graph.matrix(), indices=seeds, min_only=True, return_predecessors=True)[2]
    region = np.unique(nearest, return_inverse=True)[1]
    points = np.hstack([weight.sums(region), load.sums(region) / 2])
    return np.asarray(points - points.mean(axis=0))


def _spread(points: Floats, count: int) -> list[int]:
    """The most central of the points, and then each time the one furthest from those chosen."""
    chosen = [int(np.linalg.norm(points, axis=1).argmin())]
    apart = np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        apart = np.minimum(apart, np.linalg.norm(points - points[chosen[-1]], axis=1))
        apart[chosen] = -1
        chosen.append(int(apart.argmax()))
    return chosen


def _blend(points: Floats, solved: list[int]) -> Floats:
    """How much of what the AC flow changed in each `solved` row carries over to every row.

    Losses are quadratic in the injections, so this is ridge regression with a quadratic kernel.
    """
    scaled = points / (np.linalg.norm(points, axis=1).max() or 1)
    kernel = (1 + scaled @ scaled[solved].T) ** 2
    blend = np.linalg.solve(kernel[solved] + _RIDGE * np.eye(len(solved)), kernel.T).T
    blend += (1 - blend.sum(axis=1, keepdims=True)) / len(solved)
    blend[solved] = np.eye(len(solved))
    return np.asarray(blend)


def _stacked(parts: list[Series]) -> Series:
    """The snapshots of the first part, and then those of the second."""
    if len(parts) == 1:
        return parts[0]
    (top, left), (bottom, right) = (part.profiles.shape for part in parts)
    profiles = np.zeros((top + bottom, left + right))
    profiles[:top, :left], profiles[top:, left:] = (part.profiles for part in parts)
    return Series(profiles, vstack([part.shares for part in parts], format="csr"))
