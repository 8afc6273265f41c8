"""A grid's operating points, from tables, MATPOWER's change tables and SimBench's profiles."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from dbcp_cli.formats.detect import detect
from dbcp_cli.formats.graphs import edge_list
from dbcp_cli.formats.snapshots import change_table, csv_table, frame_table, simbench
from dbcp_cli.formats.snapshots.assembly import to_snapshots
from dbcp_cli.formats.snapshots.limits import check_size
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.grid.snapshots import joined

_HEAD_BYTES = 1 << 16


def is_table(source: Source) -> bool:
    """Whether it is for `read_snapshots`, rather than another case of the grid.

    Text that is no case counts as a table, so that it is told what a table needs.
    """
    return _kind(source) != "case"


def read_snapshots(grid: Grid, tables: Sequence[Source | Any]) -> SnapshotTable:
    """The snapshots of each table in turn. Raises InputError with the file, line and cause.

    A table is a Source, a DataFrame, SimBench's `profiles`, or the pandapower net that has them.

    >>> from dbcp_cli.formats import load_case
    >>> hours = Source("hours.csv", b"hour,load\\nnight,150\\nnoon,300")
    >>> snapshots = read_snapshots(load_case("case14"), [hours])
    >>> snapshots.names, round(float(snapshots.output_mw.at(1).sum()))
    (('night', 'noon'), 300)
    """
    if not tables:
        raise InputError("snapshots: no table is given")
    parts: list[SnapshotTable] = []
    homes: dict[str, str] = {}
    for place, table in enumerate(tables, 1):
        label = f"snapshots {place}" if len(tables) > 1 else "snapshots"
        label = table.name if isinstance(table, Source) else label
        parts.append(part := _read(grid, table, label))
        if repeated := next((name for name in part.names if name in homes), None):
            raise InputError(f"{label}: snapshot `{repeated}` is in {homes[repeated]} too")
        homes.update(dict.fromkeys(part.names, label))
        check_size(label, len(homes), sum(part.load_mw.profiles.size for part in parts))
    return joined(grid, parts)


def _read(grid: Grid, table: Source | Any, label: str) -> SnapshotTable:
    if isinstance(table, Source):
        if _kind(table) == "changes":
            return change_table.read(grid, table)
        return to_snapshots(grid, csv_table.read(table))
    if "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame):
        return to_snapshots(grid, frame_table.read(table, label))
    if isinstance(table, Mapping):
        return simbench.read(grid, table, label)
    kinds = "a path, a DataFrame or SimBench's profiles"
    raise InputError(f"{label}: a table must be {kinds}, not {type(table).__name__}")


def _kind(source: Source) -> str:
    """`csv`, `changes` or `case`, by the start of the file."""
    head = Source(source.name, source.data[:_HEAD_BYTES])
    if head.data.startswith(b"PK\x03\x04"):
        return "case"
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
        return "case" if _is_edge_list(head) and not csv_table.header_of(source) else "csv"
    return "case"


def _is_edge_list(head: Source) -> bool:
    try:
        edge_list.read(head)
    except InputError as error:
        return "no header" not in str(error) and "not valid" not in str(error)
    return True
