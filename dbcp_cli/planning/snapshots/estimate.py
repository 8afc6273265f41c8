"""Each bus's weight in each row of a table: exact on set points, and with estimated losses."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.grid.model import SnapshotTable
from dbcp_cli.physics.flow import dispatch
from dbcp_cli.planning.posing.task import Task
from dbcp_cli.series import Series

_REGIONS = 24
_RIDGE = 1e-4


class SetPoints:
    """A table on the buses of the component that `task` splits, without losses."""

    def __init__(self, task: Task, table: SnapshotTable) -> None:
        base, count = task.base, len(table)
        self.grid = grid = base.grid
        row = np.where(base.inside, np.cumsum(base.inside) - 1, -1)
        load = table.load_mw.grouped(row, len(grid.buses))
        self.load = Series(load.profiles, load.shares * base.load_scale)
        self.load += Series.constant(grid.buses.shunt_mw, count)
        self.output = table.output_mw.grouped(row[base.case.generators.bus], len(grid.buses))
        self.rest = -self.load + Series.constant(grid.link_mw, count)
        if table.inverter_mw is not None:
            self.rest += table.inverter_mw.grouped(row, len(grid.buses))
        self.shortfall = -_totals(self.output) - _totals(self.rest)

    def as_written(self) -> Series:
        return self.output + self.rest

    def with_slack(self) -> Series:
        """As `dispatch.with_slack` has it."""
        grid, weight = self.grid, self.as_written()
        buses = np.unique(grid.generators.bus[grid.generators.external])
        if len(buses) > 1:
            supplied = dispatch.external_shares(grid, buses)
            profiles = np.array([supplied(weight.at(index)) for index in range(len(weight))])
            return weight + Series(profiles, _at(buses, len(grid.buses)))
        if len(buses):
            return self.taken_up_by(grid.at_buses(buses, np.ones(1)))
        return self.taken_up_by(grid.buses.reference.astype(float), self.shortfall.clip(min=0))

    def taken_up_by(self, shares: Floats, mismatch: Floats | None = None) -> Series:
        mismatch = self.shortfall if mismatch is None else mismatch
        taken = Series(mismatch[:, None], csr_array(shares[None, :] / (shares.sum() or 1)))
        return self.as_written() + taken

    def shared(self) -> Series:
        """The units take up the mismatch in proportion to their output."""
        output = _totals(self.output)
        more = np.divide(self.shortfall, output, out=np.zeros(len(output)), where=output > 0)
        return Series(self.output.profiles * (1 + more[:, None]), self.output.shares) + self.rest


def _at(buses: Ints, count: int) -> csr_array:
    return csr_array((np.ones(len(buses)), (np.arange(len(buses)), buses)), (len(buses), count))


def _totals(series: Series) -> Floats:
    return np.asarray(series.profiles @ series.shares.sum(axis=1))


def likeness(task: Task, weight: Series, load: Series) -> Floats:
    """A point for each snapshot, such that those near each other have much the same flows.

    Its coordinates are the net MW and the load of a few regions, less their means.
    """
    graph = task.problem.graph
    seeds = np.random.default_rng(0).permutation(len(graph))[:_REGIONS]
    nearest = dijkstra(graph.matrix(), indices=seeds, min_only=True, return_predecessors=True)[2]
    region = np.unique(nearest, return_inverse=True)[1]
    points = np.hstack([weight.sums(region), load.sums(region) / 2])
    return np.asarray(points - points.mean(axis=0))


def spread(points: Floats, count: int) -> list[int]:
    """The most typical of the points, and then each time the one furthest from those chosen."""
    chosen = [int(np.linalg.norm(points, axis=1).argmin())]
    apart = np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        apart = np.minimum(apart, np.linalg.norm(points - points[chosen[-1]], axis=1))
        apart[chosen] = -1
        chosen.append(int(apart.argmax()))
    return chosen


def with_losses(
    lossless: Series, points: Floats, anchors: list[int], solved: Callable[[int], Floats]
) -> Series:
    """What the AC flow changes in the `anchors`, carried over to the other snapshots.

    Losses are quadratic in the injections, so this is ridge regression with a quadratic kernel.
    """
    changes = np.array([solved(index) - lossless.at(index) for index in anchors])
    scaled = points / (np.linalg.norm(points, axis=1).max() or 1)
    kernel = (1 + scaled @ scaled[anchors].T) ** 2
    own = kernel[anchors] + _RIDGE * np.eye(len(anchors))
    blend = np.linalg.solve(own, kernel.T).T
    blend += (1 - blend.sum(axis=1, keepdims=True)) / len(anchors)
    blend[anchors] = np.eye(len(anchors))
    return lossless + Series(blend, csr_array(changes))
