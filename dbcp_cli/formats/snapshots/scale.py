"""Whether a table's numbers suit its case: signs of a wrong unit, or of a misread heading."""

from collections.abc import Iterator

import numpy as np

from dbcp_cli.formats.snapshots.directory import OUT_OF_SERVICE, Directory
from dbcp_cli.formats.snapshots.table import Table

_USUAL_PEAK = 0.3, 2.0
"""A table's highest load over the case's. A peak case is about three times the lightest night,
and few cases are lighter than half their peak."""
_SAME_UNIT = 0.1, 10.0
"""A reading of a table fits the case within these factors. Two readings lie a factor of 1,000
apart.
"""


def is_of_case_size(table: Table, directory: Directory) -> bool:
    peak = float(np.nan_to_num(np.abs(table.values)).sum(axis=1).max())
    size = sum(abs(directory.size_mw(column)) for column in table.columns)
    return _SAME_UNIT[0] * size <= peak <= _SAME_UNIT[1] * size


def peak_and_case_mw(table: Table, directory: Directory) -> tuple[float, float] | None:
    """The table's highest load and the case's load, if they are far apart.

    Both are of the widest scope that the table gives: the total, or else its areas or its zones.
    """
    loads = {place: one for place, one in enumerate(table.columns) if one.kind == "load"}
    if not loads:
        return None
    for scope in ("total", "area", "zone"):
        if places := [place for place, one in loads.items() if one.scope == scope]:
            case, rest = sum(directory.size_mw(loads[place]) for place in places), 0.0
            break
    else:
        grid, places = directory.grid, list(loads)
        case = float(grid.buses.own_load_mw.sum())
        rest = case - sum(
            grid.elements.p_mw[int(one.key)] if one.scope == "element" else directory.size_mw(one)
            for one in loads.values()
        )
    peak = float((table.values @ np.isin(np.arange(len(table.columns)), places)).max())
    if case <= 0 or peak <= 0 or _USUAL_PEAK[0] <= (peak + rest) / case <= _USUAL_PEAK[1]:
        return None
    return peak, case - rest


def doubts(table: Table, directory: Directory) -> Iterator[str]:
    name, grid = table.origin.name, directory.grid
    if far := peak_and_case_mw(table, directory):
        peak, case = (f"{mw:,.{0 if mw >= 100 else 2}f}" for mw in far)
        same = "" if np.isclose(far[1], grid.buses.own_load_mw.sum()) else " on the same buses"
        warning = f"{name}: its highest load is {peak} MW, but {grid.name} has {case} MW{same}"
        if far[1] > 0:
            scale = np.format_float_positional(far[1] / far[0], 3, fractional=False, trim="-")
            warning += f". If the table is in another unit, --load-scale {scale} makes its peak fit"
        yield warning
    bare = [
        place
        for place, one in enumerate(table.columns)
        if (one.kind, one.scope) == ("load", "bus")
        and (row := directory.bus_row(one)) != OUT_OF_SERVICE
        and grid.buses.load_mw[row] == 0
        and table.values[:, place].any()
    ]
    if bare and grid.buses.load_mw.any() and not grid.plain:
        column, more = table.columns[bare[0]], len(bare) - 1
        warning = f"{name}: `{directory.heading(column)}` puts load on bus {column.key}"
        warning += ", which has none in the case"
        warning += f" (and so for {more:,} more)" * bool(more)
        meant = [one for one in directory.called(str(column.key), "load") if one.scope == "element"]
        yield warning + "".join(
            f". For {directory.described(one)}, write `{directory.heading(one)}`"
            for one in meant[:1]
        )
