"""A table's rows, wherever they came from, as one value for each snapshot and column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.formats.graphs.nodes_and_edges import id_of
from dbcp_cli.formats.sheets import cleaned
from dbcp_cli.formats.snapshots.directory import Power
from dbcp_cli.formats.snapshots.headings import Headings, names_time
from dbcp_cli.formats.snapshots.limits import check_size
from dbcp_cli.formats.snapshots.meanings import BUS, NOTHING, TIME, HeadingError, Meanings, flag_for
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import some
from dbcp_cli.times import comes_twice, is_sunday

_MOST_GAPS = 0.05
"""The share of a table's snapshots that may be left out for a gap. More would bias the cover."""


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
    """A table as it is written. `snapshot` and `key` are places in `names` and `keys`."""

    origin: Origin
    headings: Headings
    header_line: int
    names: list[str]
    keys: list[str]
    """The buses, areas or units that the rows of a long table are for."""
    snapshot: Ints
    key: Ints
    values: Floats
    """A column for each of the headings' `powers`. A gap is NaN."""
    lines: Ints


@dataclass(frozen=True, eq=False)
class Table:
    """A row for each snapshot. `lines` has the line on which each first comes."""

    origin: Origin
    names: list[str]
    lines: Ints
    columns: list[Power]
    titles: list[str]
    """What the table calls each column."""
    values: Floats
    warnings: tuple[str, ...] = ()
    gaps: dict[str, str] = field(default_factory=dict)
    """For each snapshot that lacks a value: where, and what is missing."""

    def without_gaps(self) -> "Table":
        """Drop the snapshots that have gaps. Raises InputError if there are too many."""
        if not self.gaps:
            return self
        count, first = len(self.gaps), next(iter(self.gaps.values()))
        if count > _MOST_GAPS * len(self.names):
            share = (
                f"{count:,} of the {len(self.names):,} snapshots {'have' if count > 1 else 'has'}"
            )
            raise InputError(f"{first}; {share} a gap, and at most {_MOST_GAPS:.0%} are left out")
        kept = np.array([name not in self.gaps for name in self.names])
        which = some((f"`{name}`" for name in self.gaps), 3)
        left = f"snapshots with a gap are left out: {which}"
        left = left if count > 1 else f"snapshot {which} is left out"
        return replace(
            self,
            names=[name for name in self.names if name not in self.gaps],
            lines=self.lines[kept],
            values=self.values[kept],
            warnings=(*self.warnings, f"{first}, so {left}"),
            gaps={},
        )


def table_of(rows: Rows, meanings: Meanings) -> Table:
    origin, headings = rows.origin, rows.headings
    if not rows.names:
        raise origin.error("there is no row below the headings", rows.header_line)
    check_size(origin.name, len(rows.names), rows.values.size)
    _check_names(rows)
    warnings = tuple(f"{origin.name}: {doubt}" for doubt in headings.doubts)
    if headings.unread:
        shown = some((f"`{cell}`" for cell in headings.unread), 3)
        warnings += (f"{origin.name}: these columns are not read: {shown}",)
    if headings.key is not None and headings.key_kind != BUS and not _is_long(rows, meanings):
        label = f"`{headings.cells[headings.key]}` ({some(rows.keys, 2)})"
        case = meanings.directory.grid.name
        warnings += (f"{origin.name}: {label} is not read, so the MW are of all {case}",)
        rows = replace(rows, headings=replace(headings, key=None), key=0 * rows.key)
    rows, names = _with_repeated_hour(rows), set(rows.names)
    for name in [one[:-4] for one in rows.names if one not in names and not is_sunday(one)][:1]:
        taken = "is taken for the hour that comes twice in autumn, though that day is no Sunday"
        warnings += (f"{origin.name}: `{name}` is there twice, and {taken}",)
    lines, gaps = _first_lines(rows.snapshot, rows.lines), _gaps(rows)
    titles = [headings.cells[place] for place in headings.powers]
    columns, values = list(headings.powers.values()), rows.values
    if rows.headings.key is not None:
        named = _long_columns(rows, meanings)
        values, missing = _widened(rows, lines)
        gaps, titles = missing | gaps, [key for key in rows.keys for _ in columns]
        if None in named:
            values = values[:, [one is not None for one in named]]
            titles = [title for title, one in zip(titles, named, strict=True) if one]
            lacking = set(np.array(rows.names, dtype=object)[np.isnan(values).any(axis=1)])
            gaps = {name: gap for name, gap in gaps.items() if name in lacking}
        columns = [one for one in named if one]
    return Table(origin, rows.names, lines, columns, titles, values, warnings, gaps)


def _check_names(rows: Rows) -> None:
    for name, line in zip(rows.names, _first_lines(rows.snapshot, rows.lines), strict=True):
        if not name:
            raise rows.origin.error("the snapshot's name is empty", line)
        if re.fullmatch(r"(?i)(totals?|sum|grand total):?( [0-9.,]+)*", name):  # Hours add up too.
            raise rows.origin.error(
                f"`{name}` is a row of totals, and no snapshot: delete it", line
            )


def _is_long(rows: Rows, meanings: Meanings) -> bool:
    """Whether the table is long. A column of zones may also just label the rows of a wide table."""
    if len(rows.keys) > 1:
        return len(rows.snapshot) > 1.5 * len(rows.names)
    key, kind = rows.keys[0], rows.headings.key_kind
    return kind == "unit" or meanings.is_said(key) or bool(meanings.directory.called(key, ""))


def _first_lines(codes: Ints, lines: Ints) -> Ints:
    """Find the line on which each name first comes: where the highest code so far rises."""
    return lines[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0]


def _cells(rows: Rows) -> Ints:
    """Each row's place in the wide table."""
    if rows.headings.key is None:
        return rows.snapshot
    return rows.snapshot.astype(np.int64) * len(rows.keys) + rows.key


def _with_repeated_hour(rows: Rows) -> Rows:
    """Add `(2)` to the second of two like times when the clocks go back.

    No other row may repeat.
    """
    cells = _cells(rows)
    if (cells[1:] > cells[:-1]).all():
        return rows
    order = np.argsort(cells, kind="stable")
    repeats = np.append(False, np.diff(cells[order]) == 0)
    again, third = np.sort(order[repeats]), order[1:][repeats[1:] & repeats[:-1]]
    twice, second = np.unique(rows.snapshot[again], return_inverse=True)
    known = set(rows.names)
    allowed = [
        comes_twice(rows.names[one]) and f"{rows.names[one]} (2)" not in known for one in twice
    ]
    for row in np.union1d(again[~np.array(allowed, dtype=bool)[second]], third)[:1]:
        what = f"snapshot `{rows.names[rows.snapshot[row]]}`"
        if rows.headings.key is not None:
            what = f"{rows.headings.key_kind} {rows.keys[rows.key[row]]} of {what}"
        first = rows.lines[np.argmax(cells == cells[row])]
        cause = f"{what} is in {rows.origin.row} {first} too"
        titles, named = rows.headings.cells, rows.headings.name
        if more := [at for at, one in enumerate(titles) if names_time(one) and at not in named]:
            flags = " ".join(flag_for(titles[at], TIME) for at in sorted([*named, more[0]]))
            cause += f". If `{titles[more[0]]}` is a part of the time, give {flags}"
        raise rows.origin.error(cause, int(rows.lines[row]))
    if not len(again):
        return rows
    names, snapshot = (
        [*rows.names, *(f"{rows.names[one]} (2)" for one in twice)],
        rows.snapshot.copy(),
    )
    snapshot[again] = len(rows.names) + second
    by_first_row = np.argsort(np.unique(snapshot, return_index=True)[1])
    return replace(
        rows,
        names=[names[one] for one in by_first_row],
        snapshot=np.argsort(by_first_row)[snapshot],
    )


def _gaps(rows: Rows) -> dict[str, str]:
    gaps, places = dict[str, str](), list(rows.headings.powers)
    for row in np.flatnonzero(np.isnan(rows.values.sum(axis=1))).tolist():
        if (name := rows.names[rows.snapshot[row]]) not in gaps:
            title = rows.headings.cells[places[int(np.isnan(rows.values[row]).argmax())]]
            gaps[name] = str(rows.origin.error(f"`{title}` has no value", rows.lines[row]))
    return gaps


def _long_columns(rows: Rows, meanings: Meanings) -> list[Power | None]:
    """Return the meaning of each key and column of MW, or None where `--column`
    passes a key over.
    """
    headings, columns, seen = rows.headings, list[Power | None](), set[Power]()
    assert headings.key is not None
    meanings.seen += rows.keys[:100]
    for key, line in zip(rows.keys, _first_lines(rows.key, rows.lines), strict=True):
        try:
            if not key:
                raise HeadingError(f"`{headings.cells[headings.key]}` is empty")
            named = _keyed(key, headings.key_kind, meanings)
            for power in headings.powers.values():
                one = named._replace(kind=power.kind) if named and named.scope == "bus" else named
                if one and (power.kind, one.kind) == ("gen", "load"):
                    advice = "give generation by unit, by bus or as a total"
                    raise HeadingError(f"`{key}` is an area, a zone or a load: {advice}")
                if one in seen:
                    raise HeadingError(f"{meanings.directory.described(one)} is given twice")
                seen.update([one] if one else [])
                columns.append(one)
        except HeadingError as error:
            raise rows.origin.error(str(error), line) from None
    if not seen:
        known = f"Its rows are for {some(rows.keys, 12)}"
        advice = f"say what each is, as with {flag_for(rows.keys[0], 'area:1')}"
        raise rows.origin.error(f"no row is for anything in the case. {known}: {advice}")
    return columns


def _keyed(key: str, kind: str, meanings: Meanings) -> Power | None:
    said = meanings.said(key, or_any=True)
    if isinstance(said, Power) or said == NOTHING:
        return said if isinstance(said, Power) else None
    if kind == BUS:
        return meanings.one(key, kind, key)
    found = meanings.of(key, "" if kind == "name" else kind) or meanings.of(key)
    if found is None and not meanings.are_given:
        case, advice = meanings.directory.grid.name, flag_for(key, "area:1")
        raise HeadingError(f"nothing in {case} is called `{key}`: say what it is, as with {advice}")
    return found


def _widened(rows: Rows, lines: Ints) -> tuple[Floats, dict[str, str]]:
    """The values with a row for each snapshot, and the gaps that missing rows leave."""
    count, keys, gaps = len(rows.names), len(rows.keys), {}
    check_size(rows.origin.name, count, count * keys * rows.values.shape[1])
    values, cells = np.full((count * keys, rows.values.shape[1]), np.nan), _cells(rows)
    values[cells] = rows.values
    if len(cells) < len(values):
        present, first = np.zeros(len(values), dtype=bool), _first_lines(rows.key, rows.lines)
        present[cells] = True
        for short in np.flatnonzero(np.bincount(rows.snapshot) < keys).tolist():
            key, name = present[short * keys : (short + 1) * keys].argmin(), rows.names[short]
            cause = f"snapshot `{name}` has no row for {rows.headings.key_kind} {rows.keys[key]}"
            cause += f", which is in {rows.origin.row} {first[key]}"
            gaps[name] = str(rows.origin.error(cause, lines[short]))
    return values.reshape(count, -1), gaps
