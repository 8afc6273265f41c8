"""Tables that have the same snapshots and different columns, put side by side."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from dbcp_cli.formats.snapshots.limits import check_size
from dbcp_cli.formats.snapshots.table import Table
from dbcp_cli.times import instants_of, times_of


def joined_to(earlier: Table, table: Table) -> Table | None:
    """Join two tables under the earlier one's names. Returns None if they have no snapshot in
    common.

    Raises InputError if they have only some in common, or a column.
    """
    shared = set(earlier.columns).intersection(table.columns)
    ours, theirs = _keys(earlier, table, by_time=not shared)
    rows = {key: row for row, key in enumerate(theirs)}
    common = [row for row, key in enumerate(ours) if key in rows]
    if not common:
        return None
    if shared:
        name = table.names[rows[ours[common[0]]]]
        raise table.origin.error(f"snapshot `{name}` is in {earlier.origin.name} too")
    for one, own, other, others in (
        (earlier, ours, table, rows),
        (table, theirs, earlier, set(ours)),
    ):
        for row in (row for row, key in enumerate(own) if key not in others):
            cause = f"snapshot `{one.names[row]}` is not in {other.origin.name}"
            rule = "tables with different columns must have the same snapshots"
            raise one.origin.error(f"{cause}: {rule}", one.lines[row])
    order = [rows[key] for key in ours]
    check_size(table.origin.name, 0, earlier.values.size + table.values.size)
    gaps = {
        name: table.gaps[table.names[row]]
        for name, row in zip(earlier.names, order, strict=True)
        if table.names[row] in table.gaps
    }
    return replace(
        earlier,
        columns=[*earlier.columns, *table.columns],
        titles=[*earlier.titles, *table.titles],
        values=np.hstack([earlier.values, table.values[order]]),
        warnings=(*earlier.warnings, *table.warnings),
        gaps=gaps | earlier.gaps,
    )


def _keys(one: Table, other: Table, by_time: bool) -> tuple[Sequence[Hashable], Sequence[Hashable]]:
    """Return what to match rows by: their names or, if those differ, the times that they spell."""
    if by_time and set(one.names) != set(other.names):
        for reading in (instants_of, times_of):
            if (ours := reading(one.names)) and (theirs := reading(other.names)):
                return _counted(ours), _counted(theirs)
    return one.names, other.names


def _counted(times: Sequence[Hashable]) -> list[Hashable]:
    """Number equal keys in turn, which tells apart the hour that comes twice."""
    seen, keys = Counter[Hashable](), list[Hashable]()
    for time in times:
        seen[time] += 1
        keys.append((time, seen[time]))
    return keys
