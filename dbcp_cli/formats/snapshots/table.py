"""A table's rows, wherever they came from, as one value for each snapshot and column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.formats.graphs.nodes_and_edges import id_of
from dbcp_cli.formats.sheets import cleaned
from dbcp_cli.formats.snapshots.headings import Headings, Power
from dbcp_cli.formats.snapshots.limits import check_size
from dbcp_cli.grid.errors import InputError


@dataclass(frozen=True)
class Origin:
    """What to call a table and its rows in messages."""

    name: str
    row: str = "line"

    def error(self, cause: str, line: int | np.int64 = 0) -> InputError:
        return InputError(f"{self.name}: {f'{self.row} {line}: ' if line else ''}{cause}")


class Codes(dict[str, int]):
    """Numbers the different names in the order in which they first come."""

    def __init__(self, are_buses: bool = False) -> None:
        self.names: dict[str, int] = {}
        self._are_buses = are_buses

    def __missing__(self, cell: str) -> int:
        name = str(id_of(cleaned(cell))) if self._are_buses else " ".join(cleaned(cell).split())
        self[cell] = code = self.names.setdefault(name, len(self.names))
        return code

    def of(self, cells: Sequence[str]) -> Ints:
        return np.fromiter(map(self.__getitem__, cells), np.int32, len(cells))


@dataclass(frozen=True, eq=False)
class Rows:
    """A table as it is written. `snapshot` and `bus` are places in `names` and `buses`."""

    origin: Origin
    headings: Headings
    header_line: int
    names: list[str]
    buses: list[str]
    snapshot: Ints
    bus: Ints
    values: Floats
    """A column for each of the headings' `powers`."""
    lines: Ints


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each snapshot. The lines are where each snapshot and each column first comes."""

    origin: Origin
    names: list[str]
    lines: Ints
    columns: list[Power]
    column_lines: list[int]
    values: Floats
    warnings: tuple[str, ...]


def table_of(rows: Rows) -> Table:
    origin, headings, names = rows.origin, rows.headings, rows.names
    if not names:
        raise origin.error("there is no row below the headings", rows.header_line)
    check_size(origin.name, len(names), rows.values.size)
    lines = _first_lines(rows.snapshot, rows.lines)
    if "" in names:
        raise origin.error("the snapshot's name is empty", lines[names.index("")])
    for name, line in zip(names, lines.tolist(), strict=True):
        if name.lower().rstrip(":") in ("total", "totals", "sum", "grand total"):
            raise origin.error(f"`{name}` is a row of totals, and no snapshot: delete it", line)
    warnings: tuple[str, ...] = ()
    if unread := headings.unread:
        more = f" and {len(unread) - 3:,} more" * (len(unread) > 3)
        shown = ", ".join(f"`{cell}`" for cell in unread[:3])
        warnings = (f"{origin.name}: these columns are not read: {shown}{more}",)
    powers = list(headings.powers.values())
    if headings.bus is None:
        _check_once(rows, rows.snapshot)
        column_lines = [rows.header_line] * len(powers)
        return Table(origin, names, lines, powers, column_lines, rows.values, warnings)
    bus_lines = _first_lines(rows.bus, rows.lines)
    if "" in rows.buses:
        raise origin.error("`bus` is empty", bus_lines[rows.buses.index("")])
    columns = [Power(power.kind, bus) for bus in rows.buses for power in powers]
    column_lines = np.repeat(bus_lines, len(powers)).tolist()
    return Table(origin, names, lines, columns, column_lines, _widened(rows, lines), warnings)


def _first_lines(codes: Ints, lines: Ints) -> Ints:
    """Codes are given in order, so the highest so far rises just where a new one comes."""
    return lines[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0]


def _widened(rows: Rows, lines: Ints) -> Floats:
    count, buses = len(rows.names), len(rows.buses)
    cell = rows.snapshot.astype(np.int64) * buses + rows.bus
    _check_once(rows, cell)
    if len(cell) < count * buses:
        short = int(np.argmax(np.bincount(rows.snapshot) < buses))
        bus = np.setdiff1d(np.arange(buses), rows.bus[rows.snapshot == short])[0]
        line = rows.lines[np.argmax(rows.bus == bus)]
        cause = f"snapshot `{rows.names[short]}` has no row for bus {rows.buses[bus]}"
        raise rows.origin.error(f"{cause}, which is in {rows.origin.row} {line}", lines[short])
    values = np.empty_like(rows.values)
    values[cell] = rows.values
    return values.reshape(count, -1)


def _check_once(rows: Rows, keys: Ints) -> None:
    if (keys[1:] > keys[:-1]).all():
        return
    order = np.argsort(keys, kind="stable")
    again = order[1:][np.diff(keys[order]) == 0]
    if len(again):
        row = again.min()
        what = f"snapshot `{rows.names[rows.snapshot[row]]}`"
        what = what if rows.headings.bus is None else f"bus {rows.buses[rows.bus[row]]} of {what}"
        first = rows.lines[np.argmax(keys == keys[row])]
        raise rows.origin.error(f"{what} is in {rows.origin.row} {first} too", rows.lines[row])
