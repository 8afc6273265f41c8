"""A long or wide pandas DataFrame."""

from typing import Any

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.formats.snapshots.headings import headings_of, names_time
from dbcp_cli.formats.snapshots.limits import LARGEST_MW, check_size
from dbcp_cli.formats.snapshots.meanings import BUS, HeadingError, Meanings
from dbcp_cli.formats.snapshots.table import Codes, Origin, Rows, Table, table_of


def read(frame: Any, label: str, meanings: Meanings) -> Table:
    """Read a DataFrame. Its index may hold the names and the buses, and a column ("load", 101) is
    `load:101`.
    """
    origin, index = Origin(label, "row"), frame.index
    cells = [":".join(filter(None, map(str, c))) if isinstance(c, tuple) else str(c) for c in frame]
    levels = [
        level
        for level, name in enumerate(index.names)
        if name is None or str(name) not in cells  # It may have been kept as a column too.
    ]
    has_names = any(map(names_time, cells)) or any(one.kind == "O" for one in frame.dtypes[:1])
    if index.names == [None] and index.dtype.kind in "iu" and has_names:
        levels = []  # It only counts the rows.
    titles = [str(index.names[level] or "") for level in levels]
    if titles == ["", ""]:
        titles = ["snapshot", "bus"] if index.get_level_values(0).has_duplicates else titles
    numeric = [False] * len(levels) + [dtype.kind in "fiu" for dtype in frame.dtypes]
    try:
        headings = headings_of([cell.strip() for cell in (*titles, *cells)], numeric, meanings)
    except HeadingError as error:
        raise origin.error(str(error)) from None
    check_size(label, 0, len(frame) * len(headings.powers))

    def column(place: int) -> Any:
        if place < len(levels):
            return index.get_level_values(levels[place])
        return frame.iloc[:, place - len(levels)]

    values = np.empty((len(frame), len(headings.powers)))
    for at, place in enumerate(headings.powers):
        values[:, at] = numbers(column(place), headings.cells[place], origin, gaps=True)
    names, keys = Codes(), Codes(are_buses=headings.key_kind == BUS)
    snapshot = _coded(names, [column(place) for place in headings.name])
    key = snapshot if headings.key is None else _coded(keys, [column(headings.key)])
    found = list(names.names), list(keys.names), snapshot, key, values
    return table_of(Rows(origin, headings, 0, *found, np.arange(1, len(frame) + 1)), meanings)


def numbers(column: Any, title: str, origin: Origin, gaps: bool = False) -> Floats:
    """A column of a DataFrame, of which every cell must be a number or, with `gaps`, be empty."""
    import pandas as pd

    values = np.full(len(column), np.nan)
    if column.dtype.kind in "fiuO":
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(~(np.abs(values) < LARGEST_MW) & ~(gaps & np.asarray(column.isna())))[
        :1
    ]:
        cause = f"is `{str(np.asarray(column)[row])[:40]}`, which is no number"
        cause = "is empty" if np.asarray(column.isna())[row] else cause
        raise origin.error(f"`{title}` {cause}", row + 1)
    return values


def _coded(codes: Codes, columns: list[Any]) -> Ints:
    texts = []
    for column in columns:
        place, different = column.factorize()  # A gap gets -1, and so the last text.
        texts.append(np.array([*map(str, different), ""], dtype=object)[place])
    return codes.of(list(map(" ".join, zip(*texts, strict=True))))
