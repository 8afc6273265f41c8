"""A table's columns, put on the buses and units of a grid."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.snapshots import storage
from dbcp_cli.formats.snapshots.directory import OUT_OF_SERVICE, REGIONS, Directory
from dbcp_cli.formats.snapshots.outputs import bus_shares, meeting
from dbcp_cli.formats.snapshots.table import Table
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.model import SnapshotTable
from dbcp_cli.grid.snapshots import placing
from dbcp_cli.series import Series

_ROUNDING = 1e-3
"""The share of a total by which its parts may miss it."""
_NOTICED_MW = 1.0
"""Output that passes a maximum by less is taken for rounding."""


def to_snapshots(table: Table, directory: Directory) -> SnapshotTable:
    grid, columns = directory.grid, _Columns(table, directory)
    names, weight = tuple(table.names), np.ones(len(table.names))
    load, warnings = columns.load(), [*table.warnings, *columns.left_out()]
    drawn = columns.drawn_by_storage(load) if storage.is_in(grid) else None
    if all(column.kind == "load" for column in table.columns):
        output = meeting(grid, load)
        return SnapshotTable(names, weight, load, output, warnings=tuple(warnings), drawn_mw=drawn)

    units, by_bus, by_unit = grid.generators, columns.of("gen", "bus"), columns.of("gen", "element")
    unit = np.array([directory.unit_row(table.columns[one]) for one in by_unit], dtype=np.int64)
    running, started = by_unit[unit != OUT_OF_SERVICE], by_unit[unit == OUT_OF_SERVICE]
    named = np.isin(units.bus, columns.bus[by_bus]) | np.isin(np.arange(len(units)), unit)
    by_bus, started = by_bus[columns.used[by_bus]], started[columns.used[started]]
    shares = bus_shares(grid, columns.bus[by_bus], table.values.max(axis=0)[by_bus] > 0)
    bare = np.diff(shares.indptr) == 0
    shares = vstack([shares[~bare], placing(unit[unit != OUT_OF_SERVICE], len(units))], "csr")
    on_units, on_buses = np.append(by_bus[~bare], running), np.append(by_bus[bare], started)
    inverter = columns.series(on_buses, columns.bus[on_buses], len(grid.buses))
    if all(column.scope == "element" for column in table.columns if column.kind == "gen"):
        given = Series(table.values[:, on_units], shares)
        output = meeting(grid, load + -inverter if inverter else load, given=(named, given))
    else:
        rest = np.where(named, 0, units.p_mw)
        output = columns.completed("gen", on_units, shares, rest, on_buses)
    elements = np.array([table.columns[one].key for one in started], dtype=np.int64)
    warnings += columns.of_generation(on_units, shares, started)
    return SnapshotTable(
        names,
        weight,
        load,
        output,
        inverter,
        drawn_mw=drawn,
        given=Series.constant(named.astype(float), len(names)),
        warnings=tuple(warnings),
        started_mw=columns.series(started, elements, len(grid.elements)),
    )


class _Columns:
    """A table's columns, in the grid's order, so that their order in the file changes no sum."""

    def __init__(self, table: Table, directory: Directory) -> None:
        self._table, self._directory, self._grid = table, directory, directory.grid
        on_bus = np.array([column.scope in ("bus", "element") for column in table.columns])
        self.bus: Ints = np.full(len(on_bus), OUT_OF_SERVICE)
        self.bus[on_bus] = [directory.bus_row(table.columns[one]) for one in np.flatnonzero(on_bus)]
        self.used: Mask = np.asarray(table.values.any(axis=0))
        """The columns that hold more than zeros."""
        self._lost = np.flatnonzero(on_bus & (self.bus == OUT_OF_SERVICE) & self.used)
        for kind in ("load", "gen"):
            elements = self.of(kind, "element")
            for place in elements[np.isin(self.bus[elements], self.bus[self.of(kind, "bus")])]:
                what = directory.described(table.columns[place])
                raise table.origin.error(f"both {what} and that bus as a whole have a column")

    def of(self, kind: str, scope: str) -> Ints:
        columns = self._table.columns
        places = [
            place
            for place, column in enumerate(columns)
            if (column.kind, column.scope) == (kind, scope)
            and (scope in ("total", *REGIONS) or self.bus[place] != OUT_OF_SERVICE)
        ]
        places.sort(key=lambda place: (self.bus[place], columns[place].key))
        return np.array(places, dtype=np.int64)

    def series(self, columns: Ints, places: Ints, count: int) -> Series | None:
        if not len(columns):
            return None
        return Series(np.take(self._table.values, columns, axis=1), placing(places, count))

    def _elements(self, columns: Ints) -> Ints:
        return np.array([self._table.columns[one].key for one in columns], dtype=np.int64)

    def _unnamed_load_mw(self) -> Floats:
        """By bus: what the loads that have no column of their own draw in the case."""
        grid, by_element = self._grid, self.of("load", "element")
        named = grid.at_buses(self.bus[by_element], grid.elements.p_mw[self._elements(by_element)])
        rest = grid.buses.own_load_mw - named
        return np.where(np.isclose(rest, 0), 0, rest)

    def drawn_by_storage(self, load: Series) -> Series:
        """By unit. A storage without a column keeps its share of the rest of its bus's `load`."""
        grid, by_element = self._grid, self.of("load", "element")
        bus, count = grid.generators.bus, len(grid.generators)
        unit = storage.unit_rows(grid)[self._elements(by_element)]
        stored, rest = grid.generators.drawn_mw.copy(), self._unnamed_load_mw()[bus]
        stored[unit[unit >= 0]] = 0
        share = np.divide(stored, rest, out=np.zeros(count), where=rest != 0)
        # The profiles of the load are those of whole buses, those of elements, and then the rest.
        of_rest, first = np.ones(load.shares.shape[0]), self.used[self.of("load", "bus")].sum()
        of_rest[first : first + self.used[by_element].sum()] = 0
        shares = diags_array(of_rest) @ load.shares[:, bus] @ diags_array(share)
        drawn = Series(load.profiles, csr_array(shares))
        drawn += Series.constant(stored * (rest == 0), len(load))
        named = self.series(by_element[unit >= 0], unit[unit >= 0], count)
        return drawn + named if named else drawn

    def load(self) -> Series:
        grid, by_bus, by_element = self._grid, self.of("load", "bus"), self.of("load", "element")
        rest = self._unnamed_load_mw()
        rest[self.bus[by_bus]] = 0
        own = np.append(by_bus, by_element)
        own = own[self.used[own]]
        load = self.completed("load", own, placing(self.bus[own], len(rest)), rest, own[:0])
        imports = grid.buses.import_mw
        return load + Series.constant(-imports, len(load)) if imports.any() else load

    def completed(
        self, kind: str, own: Ints, shares: csr_array, rest: Floats, elsewhere: Ints
    ) -> Series:
        """Build a series from the table's `own` columns by their `shares`, with the `rest` as in
        the case.

        The rest is scaled to make up each zone, then each area, and then the total. The columns
        that count `elsewhere` are a part of the total too.
        """
        table = self._table
        wholes = [place for scope in (*REGIONS, "total") for place in self.of(kind, scope)]
        # The last columns are placeholders, which saves a second copy of a large table.
        profiles = np.take(table.values, [*own, *[0] * (len(wholes) + 1)], axis=1)
        profiles[:, len(own) :] = 1
        beside = table.values[:, elsewhere].sum(axis=1)
        for whole in wholes:
            inside = np.ones(len(rest), dtype=bool)
            if table.columns[whole].scope != "total":
                inside = self._directory.members(table.columns[whole])
            done = shares.shape[0]
            parts = profiles[:, :done] @ (shares @ inside.astype(float)) + beside
            profiles[:, done] = self._factor(whole, parts, float(rest[inside].sum()))
            shares = vstack([shares, csr_array((rest * inside)[None, :])], format="csr")
            rest = rest * ~inside
        if wholes and not rest.any():
            return Series(profiles[:, :-1], shares)
        return Series(profiles, vstack([shares, csr_array(rest[None, :])], format="csr"))

    def _factor(self, whole: int, parts: Floats, rest: float) -> Floats:
        table = self._table
        total = table.values[:, whole]
        left, leeway = total - parts, _ROUNDING * np.abs(total)
        for row in np.flatnonzero((left < -leeway) | ((left > leeway) & (rest <= 0)))[:1]:
            cause = f"{self._directory.described(table.columns[whole])} is {total[row]:g} MW"
            if parts.any():
                cause += f", and its parts that the table gives add up to {parts[row]:g} MW"
            if left[row] > 0:
                cause += ", but the case has nothing more there to scale"
            elif not parts.any():
                cause += ", which is below 0"
            raise table.origin.error(cause, table.lines[row])
        return left.clip(min=0) / rest if rest > 0 else np.ones(len(total))

    def left_out(self) -> Iterator[str]:
        for place in self._lost[:1]:
            column, elements = self._table.columns[place], self._grid.elements
            bus = column.key if column.scope == "bus" else elements.bus[int(column.key)]
            yield f"{self._table.origin.name}: buses out of service, such as {bus}, are left out"

    def of_generation(self, on_units: Ints, shares: csr_array, started: Ints) -> Iterator[str]:
        """Warnings of output beyond the units' maxima, and of units that the table starts."""
        table, grid = self._table, self._grid
        highest = table.values.max(axis=0)[on_units]
        above = np.nan_to_num(highest - (shares > 0) @ grid.generators.max_mw, neginf=0)
        if (count := np.count_nonzero(above > _NOTICED_MW)) and not grid.plain:
            worst = grid.buses.id[self.bus[on_units[above.argmax()]]]
            yield (
                f"{table.origin.name}: generation passes the maximum of the running units in "
                f"{count:,} of the columns, by up to {above.max():,.0f} MW at bus {worst}"
            )
        if len(started):
            names = some((table.titles[one] for one in np.sort(started)), 2)
            yield (
                f"units that are out of service in {grid.name} give what the table says, as "
                f"inverters that hold no voltage: {names}"
            )
