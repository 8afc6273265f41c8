"""A grid's operating points, from tables, MATPOWER's change tables and SimBench's profiles."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dbcp_cli.formats import sheets
from dbcp_cli.formats.archives import ZIP
from dbcp_cli.formats.detect import detect
from dbcp_cli.formats.graphs import edge_list
from dbcp_cli.formats.snapshots import (
    change_table,
    csv_table,
    frame_table,
    scale,
    simbench,
    workbook,
)
from dbcp_cli.formats.snapshots.assembly import to_snapshots
from dbcp_cli.formats.snapshots.directory import Directory
from dbcp_cli.formats.snapshots.headings import found_headings, says_all
from dbcp_cli.formats.snapshots.joining import joined_to
from dbcp_cli.formats.snapshots.limits import check_size
from dbcp_cli.formats.snapshots.meanings import Meanings
from dbcp_cli.formats.snapshots.table import Table
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.grid.snapshots import joined

_HEAD_BYTES = 1 << 16
_STRESS = 0.5, 2.0
"""A --load-scale between these is a lighter or heavier grid, and never a change of unit."""


def is_table(source: Source) -> bool:
    """Whether the file is a table for `read_snapshots`, and not another case of the grid.

    Text that is no case counts as a table, so that it is told what a table needs.
    """
    return _kind(source) != "case"


def read_snapshots(
    grid: Grid,
    tables: Sequence[Source | Any],
    columns: Sequence[str] = (),
    load_scale: float = 1,
    optional: Sequence[str] = (),
) -> SnapshotTable:
    """The snapshots of all the tables. Raises InputError with the file, line and cause.

    Tables with the same snapshots are joined, and others follow one another. `columns` are the
    texts of `--column`, each of which must name a heading unless it is `optional`. If the tables'
    loads are in another unit, `load_scale` is applied here.
    A table is a Source, a DataFrame, SimBench's `profiles`, or the pandapower net that has them.

    >>> from dbcp_cli.formats import load_case
    >>> hours = Source("hours.csv", b"hour,load\\nnight,150\\nnoon,300")
    >>> snapshots = read_snapshots(load_case("case14"), [hours])
    >>> snapshots.names, round(float(snapshots.output_mw.at(1).sum()))
    (('night', 'noon'), 300)
    """
    if not tables:
        raise InputError("snapshots: no table is given")
    directory = Directory(grid)
    meanings, parts = Meanings(directory, columns), list[tuple[str, Table | SnapshotTable]]()
    for place, table in enumerate(tables, 1):
        label = f"snapshots {place}" if len(tables) > 1 else "snapshots"
        label = table.name if isinstance(table, Source) else label
        for part in _read(table, label, meanings):
            _add(parts, label, part)
    excused = {text.rpartition("=")[0] for text in optional}
    for heading in [one for one in meanings.unused if one not in excused][:1]:
        found = f". The headings are {found_headings(meanings.seen)}" * bool(meanings.seen)
        raise InputError(f"{parts[0][0]}: --column: no column is headed `{heading}`{found}")
    whole = [one.without_gaps() if isinstance(one, Table) else one for _, one in parts]
    converts = not _STRESS[0] < load_scale < _STRESS[1] and all(
        isinstance(one, Table) and scale.peak_and_case_mw(one, directory) for one in whole
    )
    series, homes = list[SnapshotTable](), dict[str, str]()
    for (label, _), one in zip(parts, whole, strict=True):
        if isinstance(one, Table):
            one = _placed(one, directory, load_scale if converts else 1)
        if repeated := next((name for name in one.names if name in homes), None):
            raise InputError(f"{label}: snapshot `{repeated}` is in {homes[repeated]} too")
        homes.update(dict.fromkeys(one.names, label))
        series.append(one)
        check_size(label, len(homes), sum(part.load_mw.profiles.size for part in series))
    return replace(joined(grid, series), holds_load_scale=converts)


def _read(table: Source | Any, label: str, meanings: Meanings) -> Sequence[Table | SnapshotTable]:
    grid = meanings.directory.grid
    if isinstance(table, Source):
        if (kind := _kind(table)) == "changes":
            return [change_table.read(grid, table)]
        return (
            workbook.read(table, meanings) if kind == "xlsx" else [csv_table.read(table, meanings)]
        )
    if "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame):
        return [frame_table.read(table, label, meanings)]
    if isinstance(table, Mapping):
        return [simbench.read(grid, table, label)]
    kinds = "a path, a DataFrame or SimBench's profiles"
    raise InputError(f"{label}: a table must be {kinds}, not {type(table).__name__}")


def _add(
    parts: list[tuple[str, Table | SnapshotTable]], label: str, part: Table | SnapshotTable
) -> None:
    """Join a table to an earlier one with the same snapshots, or else let it follow the last."""
    if isinstance(part, Table):
        unjoined = []
        for place, (first, earlier) in enumerate(parts):
            if not isinstance(earlier, Table):
                continue
            if both := joined_to(earlier, part):
                parts[place] = first, both
                return
            if len(earlier.names) == len(part.names) and not set(earlier.columns) & set(
                part.columns
            ):
                unjoined.append(earlier)
        for earlier in unjoined[:1]:
            cause = f"its snapshots (`{part.names[0]}`) are not those of {earlier.origin.name}"
            warning = (
                f"{part.origin.name}: {cause} (`{earlier.names[0]}`), so it is not joined to it"
            )
            part = replace(part, warnings=(*part.warnings, f"{warning}, but follows it"))
    parts.append((label, part))


def _placed(table: Table, directory: Directory, load_scale: float) -> SnapshotTable:
    if load_scale != 1:
        factors = [load_scale if column.kind == "load" else 1 for column in table.columns]
        note = f"--load-scale converts the loads of {table.origin.name}, and no others"
        table = replace(table, values=table.values * factors, warnings=(*table.warnings, note))
    warnings = (*table.warnings, *scale.doubts(table, directory))
    return to_snapshots(replace(table, warnings=warnings), directory)


def _kind(source: Source) -> str:
    """`csv`, `xlsx`, `changes` or `case`, by the start of the file."""
    head = Source(source.name, source.data[:_HEAD_BYTES])
    if head.data.startswith(ZIP):
        return "xlsx" if workbook.is_workbook_of_tables(source) else "case"
    try:
        format = detect(head)
    except InputError as error:
        format = "unclear" if "not clear" in str(error) else "other"
    if format in ("matpower", "unclear", "csv"):
        code = re.sub(r"[%#].*", "", head.text)
        if re.search(r"\b(mpc|baseMVA)\b|\bbus\s*=", code) and format == "matpower":
            return "case"
        if re.search(r"^\s*(function\b|\w+\s*=\s*\[)", code, re.MULTILINE):
            return "changes"
        return "case" if _is_edge_list(head) and not sheets.find_header(source, says_all) else "csv"
    return "case"


def _is_edge_list(head: Source) -> bool:
    try:
        edge_list.read(head)
    except InputError as error:
        return "no header" not in str(error) and "not valid" not in str(error)
    return True
