"""MATPOWER's change tables: each label is a snapshot, with loads as `apply_changes` sets them."""

from dataclasses import dataclass

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.matpower.matlab.lexer import MatlabError
from dbcp_cli.formats.matpower.matlab.script import INDEX_FUNCTIONS, Script
from dbcp_cli.formats.matpower.matlab.values import Matrix, Unknown
from dbcp_cli.formats.matpower.tables import BUS_AREA, BUS_I, PD, ZONE, Tables
from dbcp_cli.formats.snapshots.limits import LARGEST_MW, check_size
from dbcp_cli.formats.snapshots.load_changes import ADD, ALL, BUSES, REPLACE, Loads
from dbcp_cli.formats.snapshots.outputs import meeting
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.grid.table import places

_LABEL, _, _TABLE, _ROW, _COLUMN, _TYPE, _VALUE = range(7)
_BUS, _AREA_BUS, _LOAD, _AREA_LOAD = 1, 4, 7, 8
_OTHERS = {
    **dict.fromkeys([1, 4], ("buses", "idx_bus")),
    **dict.fromkeys([2, 5], ("units", "idx_gen")),
    **dict.fromkeys([3, 6], ("branches", "idx_brch")),
    **dict.fromkeys([9, 10], ("costs", "")),
}
"""What each table of changes other than to load is about, and who names its columns."""


def bus_table(grid: Grid) -> Floats | None:
    """Return the case's own bus table, with its areas and its buses out of service, if its format
    has one.
    """
    return grid.origin["bus"] if isinstance(grid.origin, Tables) else None


@dataclass(frozen=True, eq=False)
class _Changes:
    source: Source
    rows: Floats
    lines: Ints

    def refuse(self, wrong: Mask, column: int, cause: str) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            shown = f"{self.rows[row, column]:.15g}".replace("nan", "NaN")
            raise self.source.error(cause.format(shown), int(self.lines[row]))


def read(grid: Grid, source: Source) -> SnapshotTable:
    changes = _parsed(source)
    table, column = changes.rows[:, _TABLE], changes.rows[:, _COLUMN]
    changes.refuse(~np.isin(table, np.arange(1, 11)), _TABLE, "there is no table {} to change")
    changes.refuse(~np.isfinite(changes.rows[:, _LABEL]), _LABEL, "the label is {}")
    labels, first, snapshot = np.unique(changes.rows[:, _LABEL], True, True)
    order = np.argsort(first)
    names = tuple(f"{label:.15g}" for label in labels[order].tolist())
    ours = np.isin(table, (_LOAD, _AREA_LOAD)) | (
        np.isin(table, (_BUS, _AREA_BUS)) & (column == PD + 1)
    )
    others = _named(changes, ~ours)
    if not ours.any():
        raise source.error(f"it changes no load, and only load is applied: it changes {others}")
    warnings = [f"{source.name}: these changes are not applied: {others}"] if others else []

    changes = _Changes(source, changes.rows[ours], changes.lines[ours])
    bus, area = _buses(grid, changes, warnings)
    loads = _applied(grid, changes, np.argsort(order)[snapshot[ours]], len(names), bus, area)
    load = loads.by_bus()
    output = meeting(grid, load, loads.by_unit())
    return SnapshotTable(names, np.ones(len(names)), load, output, warnings=tuple(warnings))


def _parsed(source: Source) -> _Changes:
    try:
        script = Script(source.text)
    except MatlabError as error:
        raise source.error(error.cause, error.line) from None
    wide = [
        name
        for name, value in script.variables.items()
        if isinstance(value, Unknown) or (isinstance(value, Matrix) and value.values.shape[1] == 7)
    ]
    name = (script.outputs or (wide if len(wide) == 1 else ["chgtab"]))[0]
    table = script.variables.get(name)
    if isinstance(table, Unknown):
        raise source.error(table.cause, table.line)
    if not isinstance(table, Matrix) or not table.values.size:
        raise source.error(f"there is no change table `{name}`, nor a case")
    lines = np.zeros(len(table.values), dtype=np.int64) if table.lines is None else table.lines
    if (width := table.values.shape[1]) != 7:
        cause = (
            f"`{name}` has {width} columns, but needs 7 (label prob table row col chgtype newval)"
        )
        raise source.error(cause, int(lines[0]))
    return _Changes(source, table.values.astype(float), lines)


def _named(changes: _Changes, chosen: Mask) -> str:
    """The kinds of these changes, each with the line of its first."""
    found: dict[str, int] = {}
    kinds, first = np.unique(changes.rows[chosen][:, [_TABLE, _COLUMN]], True, axis=0)
    for (table, column), line in zip(kinds.tolist(), changes.lines[chosen][first], strict=True):
        what, function = _OTHERS[int(table)]
        columns = {number: name for name, number in INDEX_FUNCTIONS.get(function, {}).items()}
        name = f"{columns.get(column, f'column {column:g}')} of {what}" if function else what
        found[name] = min(line, found.get(name, line))
    shown = [f"{name} (line {found[name]})" for name in sorted(found, key=found.__getitem__)]
    return ", ".join(shown[:8]) + f" and {len(shown) - 8:,} more" * (len(shown) > 8)


def _buses(grid: Grid, changes: _Changes, warnings: list[str]) -> tuple[Floats, Floats]:
    """The bus table that the rows refer to, and the areas. Checks that each change has a place."""
    table, row = changes.rows[:, _TABLE], changes.rows[:, _ROW]
    by_area = np.isin(table, (_AREA_BUS, _AREA_LOAD))
    if (bus := bus_table(grid)) is None:
        cause = "a change to an area or a row needs a MATPOWER or PSS/E case, which numbers them"
        changes.refuse(by_area | (row != 0), _ROW, cause)
        bus = np.full((len(grid.buses), ZONE + 1), np.nan)
    wrong = ~by_area & ~np.isin(row, np.arange(len(bus) + 1))
    changes.refuse(wrong, _ROW, f"the bus table has {len(bus):,} rows, and so no row {{}}")
    unknown = by_area & ~np.isin(row, bus[:, BUS_AREA])
    if unknown.any() and np.isin(row[by_area], bus[:, ZONE]).all():
        warnings.append(
            f"{changes.source.name}: its areas are taken for zones, since the case has "
            f"a zone for each but no area {row[unknown][0]:g}"
        )
        return bus, bus[:, ZONE]
    changes.refuse(unknown, _ROW, "the case has no area {}")
    return bus, bus[:, BUS_AREA]


def _applied(
    grid: Grid, changes: _Changes, snapshot: Ints, count: int, bus: Floats, area: Floats
) -> Loads:
    """Apply each snapshot's changes in their order, and the like changes of all
    snapshots at once.
    """
    table, row, column, how, value = changes.rows[:, _TABLE:].T
    of_load, by_area = np.isin(table, (_LOAD, _AREA_LOAD)), np.isin(table, (_AREA_BUS, _AREA_LOAD))
    wrong = of_load & ~np.isin(np.abs(column), np.arange(1, 7))
    changes.refuse(wrong, _COLUMN, "column {} is none of the CT_LOAD_ codes")
    wrong = ~np.isin(how, np.arange(REPLACE, ADD + 1))
    changes.refuse(wrong, _TYPE, "the type of change is {}, and not CT_REP, CT_REL or CT_ADD")
    changes.refuse(~(np.abs(value) < LARGEST_MW), _VALUE, "the new value is {}")
    which = np.where(of_load, ALL + (np.abs(column) - 1) % 3, BUSES)

    # Buses that no change tells apart form a group, which needs only one profile.
    rows = np.arange(1, len(bus) + 1)
    marks = np.c_[
        np.where(np.isin(area, row[by_area]), area, np.inf), rows * np.isin(rows, row[~by_area])
    ]
    _, first, group = np.unique(marks, True, True, axis=0)
    check_size(changes.source.name, count, count * len(first))
    if bus_table(grid) is None:
        loads = Loads(grid, count, group, rows - 1, np.zeros(len(bus)))
    else:
        here = np.array([grid.rows.get(f"{number:.0f}", -1) for number in bus[:, BUS_I]])
        loads = Loads(grid, count, group, here, bus[:, PD])

    keys = np.c_[places(snapshot), by_area, row, which, how]
    order, work = np.lexsort(keys.T[::-1]), 0
    for like in np.split(order, 1 + np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1))):
        one = like[0]
        if by_area[one] or not row[one]:
            groups = (
                np.flatnonzero(area[first] == row[one]) if by_area[one] else np.arange(len(first))
            )
        else:
            groups = group[int(row[one]) - 1, None]
        check_size(changes.source.name, 0, work := work + len(like) * len(groups))
        failed = loads.change(snapshot[like], groups, int(which[one]), int(how[one]), value[like])
        if failed.any():
            cause = "no multiple of the load that is there gives this change ({})"
            changes.refuse(np.isin(np.arange(len(row)), like[failed]), _VALUE, cause)
    return loads
