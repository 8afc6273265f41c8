"""A table's columns, put on the buses and units of a grid."""

from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array, vstack

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.formats import is_net
from dbcp_cli.formats.graphs.nodes_and_edges import id_of
from dbcp_cli.formats.matpower.tables import BUS_I
from dbcp_cli.formats.snapshots.change_table import bus_table
from dbcp_cli.formats.snapshots.outputs import bus_shares, meeting
from dbcp_cli.formats.snapshots.table import Table
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.grid.snapshots import placing
from dbcp_cli.series import Series

_TOTAL, _OUT_OF_SERVICE = -1, -2
_ROUNDING = 1e-3
"""The share of a total by which its parts may miss it."""


def to_snapshots(grid: Grid, table: Table) -> SnapshotTable:
    bus, warnings = _bus_rows(grid, table), list(table.warnings)
    if (left_out := np.flatnonzero((bus == _OUT_OF_SERVICE) & table.values.any(axis=0))).size:
        warnings.append(
            f"{table.origin.name}: buses out of service, such as "
            f"{table.columns[left_out[0]].bus}, are left out"
        )
    is_load = np.array([column.kind == "load" for column in table.columns])
    every_bus = np.arange(len(grid.buses))
    given = _Given(table, "load", np.where(is_load, bus, _OUT_OF_SERVICE))
    load = given.series(placing(given.buses, len(every_bus)), grid.buses.load_mw, every_bus)
    names, weight = tuple(table.names), np.ones(len(table.names))
    if is_load.all():
        return SnapshotTable(names, weight, load, meeting(grid, load), warnings=tuple(warnings))

    units = grid.generators
    given = _Given(table, "generation", np.where(is_load, _OUT_OF_SERVICE, bus))
    highest = table.values.max(axis=0)[given.columns]
    shares = bus_shares(grid, given.buses, highest > 0)
    output = given.series(shares, units.p_mw, units.bus)
    bare, inverter = np.diff(shares.indptr) == 0, None
    if bare.any():
        at = placing(given.buses[bare], len(every_bus))
        inverter = Series(np.take(table.values, given.columns[bare], axis=1), at)
    above = np.nan_to_num(highest - (shares > 0) @ units.max_mw) * ~bare
    if (count := np.count_nonzero(above > 1)) and not grid.plain:
        worst = grid.buses.id[given.buses[above.argmax()]]
        warnings.append(
            f"{table.origin.name}: generation passes the maximum of the running units at "
            f"{count:,} of the buses, by up to {above.max():,.0f} MW at bus {worst}"
        )
    named = Series.constant(np.isin(units.bus, bus[~is_load]).astype(float), len(names))
    return SnapshotTable(
        names, weight, load, output, inverter, given=named, warnings=tuple(warnings)
    )


class _Given:
    """The load or the generation. Its `columns` are in the grid's order, without those of zeros."""

    def __init__(self, table: Table, what: str, bus: Ints) -> None:
        self._table, self._what, self._bus = table, what, bus
        columns = np.flatnonzero((bus >= 0) & table.values.any(axis=0))
        self.columns = columns[np.argsort(bus[columns])]
        self.buses = bus[self.columns]

    def series(self, shares: csr_array, stored: Floats, home: Ints) -> Series:
        """What is `stored` at a `home` that has no column stays, or makes up the total."""
        values, used = self._table.values, np.diff(shares.indptr) > 0
        rest = np.where(np.isin(home, self._bus), 0, stored)
        # The last column is a placeholder, which saves a second copy of a large table.
        profiles = np.take(values, [*self.columns[used], 0], axis=1)
        profiles[:, -1] = 1
        for total in np.flatnonzero(self._bus == _TOTAL):
            parts = np.take(values, self.columns, axis=1).sum(axis=1)
            profiles[:, -1] = self._factor(values[:, total], parts, float(rest.sum()))
        return Series(profiles, vstack([shares[used], csr_array(rest[None, :])], format="csr"))

    def _factor(self, total: Floats, parts: Floats, rest: float) -> Floats:
        left, table = total - parts, self._table
        leeway = _ROUNDING * np.abs(total)
        for row in np.flatnonzero((left < -leeway) | ((left > leeway) & (rest <= 0)))[:1]:
            cause = f"the total {self._what} is {total[row]:g} MW"
            if len(self.columns):
                cause += f", and that of the buses given is {parts[row]:g} MW"
            if left[row] > 0:
                cause += f", but the case has no other {self._what} to scale"
            elif not len(self.columns):
                cause += ", which is below 0"
            raise table.origin.error(cause, table.lines[row])
        return left.clip(min=0) / rest if rest > 0 else np.ones(len(total))


def _bus_rows(grid: Grid, table: Table) -> Ints:
    """The row of each column's bus."""
    known = dict.fromkeys(_all_ids(grid), _OUT_OF_SERVICE) | grid.rows
    known = {str(id_of(bus)): row for bus, row in known.items()} | known
    rows, seen = [], set()
    for (kind, bus), line in zip(table.columns, table.column_lines, strict=True):
        row = _TOTAL
        if bus is not None:
            spellings = bus, str(id_of(bus)), bus.lstrip("0")
            if (found := next((known[one] for one in spellings if one in known), None)) is None:
                raise table.origin.error(f"there is no bus {bus} in {grid.name}", line)
            row = found
        if (kind, row) in seen and row >= 0:
            raise table.origin.error(f"the {kind} of bus {bus} is given twice", line)
        seen.add((kind, row))
        rows.append(row)
    return np.array(rows)


def _all_ids(grid: Grid) -> list[str]:
    """With those out of service, which a table that was made from the case has too."""
    if is_net(grid):
        return list(map(str, cast(Any, grid.origin).bus.index))
    bus = bus_table(grid)
    return [] if bus is None else [f"{number:.0f}" for number in bus[:, BUS_I]]
