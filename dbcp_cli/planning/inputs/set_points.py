"""Each bus's net injection in every row of a table at once, without losses."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.grid.placeholders import has_placeholder_maximum
from dbcp_cli.grid.snapshots import placing
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.physics.flow import dispatch, sharing
from dbcp_cli.physics.flow.slack import participation
from dbcp_cli.planning.inputs.network import rows_among
from dbcp_cli.series import Series

CAPACITY_MARGIN = 1e-3
"""Tables are rounded, so a load must pass the capacity by this share to be beyond it."""
_VALUES_AT_ONCE = 1_000_000
"""A table is multiplied out in blocks of this many values, which take 8 MB each."""


class SetPoints:
    """A table on the buses of the part of its case that is split."""

    def __init__(self, base: BaseCase, table: SnapshotTable) -> None:
        """`base` has the case's own loads and outputs, and is never solved."""
        self.base, self.table, count = base, table, len(table)
        grid, row = base.grid, rows_among(base.inside)
        self._unit_bus = row[base.case.generators.bus]
        load = table.load_mw.grouped(row, len(grid.buses))
        self.load = Series(load.profiles, load.shares * base.load_scale)
        self.load += Series.constant(grid.buses.shunt_mw, count)
        self._output = table.output_mw.grouped(self._unit_bus, len(grid.buses))
        self._rest = -self.load + Series.constant(grid.link_mw, count)
        """Each bus's injection from everything but the units."""
        if grid.buses.import_mw.any():
            self.load += Series.constant(grid.buses.import_mw, count)
        if table.inverter_mw is not None:
            self._rest += table.inverter_mw.grouped(row, len(grid.buses))
        self._shortfall = -self._output.totals() - self._rest.totals()

    def injections(self, model: str | None) -> Series:
        """Return each row's injections. They are exact under `--dispatch case` and `slack`, and
        otherwise lack the losses.
        """
        grid, written = self.base.grid, self._output + self._rest
        if model == "case":
            return written
        if model == "ac":
            return written + _taken_up(
                self._shortfall, grid.at_buses(grid.generators.bus, self.base.slack)
            )
        if model != "slack":
            return self._shared() + self._rest
        buses = np.unique(grid.generators.bus[grid.generators.balancing])
        if len(buses) > 1:
            supplied = dispatch.external_shares(grid, buses)
            profiles = np.array([supplied(written.at(index)) for index in range(len(written))])
            return written + Series(profiles, placing(buses, len(grid.buses)))
        if len(buses):
            return written + _taken_up(self._shortfall, grid.at_buses(buses, np.ones(1)))
        return written + _taken_up(self._shortfall.clip(min=0), grid.buses.reference)

    def lack_of_capacity_mw(self) -> Floats:
        """In each row, how far the load is above all that the units could give."""
        return -self._rest.totals() - self._capacity_mw(self._unit_bus >= 0)

    def _shared(self) -> Series:
        """The outputs under a distributed slack, as if the units reached their limits together.

        The AC flows of the snapshots that are solved keep each unit's own limit.
        """
        table, ours = self.table, self._unit_bus >= 0
        given = ours & (table.given.shares.sum(axis=0) > 0 if table.given else False)
        if not given.any() or not (free := ours & ~given).any():
            return _stretched(self._output, self._shortfall)
        free_output, given_output = (
            table.output_mw.grouped(np.where(units, self._unit_bus, -1), len(self.base.grid.buses))
            for units in (free, given)
        )
        now, least = free_output.totals(), self.base.case.generators.range_mw[0][free].sum()
        # Before the split, a unit without a maximum is not raised.
        unknown = np.isnan(self.base.case.generators.max_mw) & ~self.base.case.generators.external
        stay_mw = table.output_mw.grouped(np.where(free & unknown, 0, -1), 1).totals()
        most = self._capacity_mw(free & ~unknown) + stay_mw
        room = np.minimum(least - now, 0), np.maximum(most - now, 0)
        taken = self._shortfall.clip(*room) * (now > 0)
        return _stretched(free_output, taken) + _stretched(given_output, self._shortfall - taken)

    def _capacity_mw(self, units: Mask) -> Floats:
        table, case = self.table, self.base.case
        step, totals = max(_VALUES_AT_ONCE // max(len(units), 1), 1), []
        for start in range(0, len(table), step):
            rows = slice(start, start + step)
            most = None if table.most_mw is None else table.most_mw.at(rows)
            given = None if table.given is None else table.given.at(rows) > 0
            totals.append(capacity_mw(case, table.output_mw.at(rows), most, given)[:, units].sum(1))
        return np.concatenate(totals)


def capacity_mw(
    grid: Grid, output_mw: Floats, max_mw: Floats | None = None, given: Mask | None = None
) -> Floats:
    """The most that each unit can give at these outputs, which may have a row for each snapshot."""
    units = grid.generators
    most = np.where(
        has_placeholder_maximum(grid), np.nan, units.max_mw if max_mw is None else max_mw
    )
    return units.most_mw(output_mw, most, units.given if given is None else given)


def within_maxima(grid: Grid, inside: Mask) -> Grid:
    """Bring the units of these buses back to their maxima, where scaling them to a snapshot's load
    has taken them beyond. An external grid makes that up, or else the others as far as they can.
    """
    units = grid.generators
    ours = inside[units.bus] & ~units.balancing
    excess = (units.p_mw - capacity_mw(grid, units.p_mw)).clip(min=0) * ours
    if not excess.any():
        return grid
    if (external := inside[units.bus] & units.balancing).any():
        output = units.p_mw - excess + excess.sum() * participation(external)
        return replace(grid, generators=units.at_output(output))
    own, output = replace(units, p_mw=units.p_mw - excess).take(ours), units.p_mw.copy()
    others = sharing.before_split(own.switched_off(own.given), excess[ours] > 0)
    output[ours] = others.outputs(own)(float(excess.sum()))
    return replace(grid, generators=units.at_output(output))


def _taken_up(mismatch_mw: Floats, takers: Floats | Mask) -> Series:
    return Series(mismatch_mw[:, None], csr_array(participation(takers)[None, :]))


def _stretched(output: Series, more_mw: Floats) -> Series:
    """The outputs of each row scaled to give so much more. Profiles that move no unit go."""
    total, used = output.totals(), np.diff(output.shares.indptr) > 0
    more = np.divide(more_mw, total, out=np.zeros(len(total)), where=total > 0)
    return Series(output.profiles[:, used] * (1 + more[:, None]), output.shares[used])
