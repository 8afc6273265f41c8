"""A long or wide CSV table, read a block of rows at a time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.formats import sheets
from dbcp_cli.formats.sheets import Header
from dbcp_cli.formats.snapshots.headings import (
    Headings,
    NoTableError,
    headings_of,
    names_time,
    says_all,
)
from dbcp_cli.formats.snapshots.limits import LARGEST_MW, check_size
from dbcp_cli.formats.snapshots.meanings import BUS, HeadingError, Meanings, kind_by_path
from dbcp_cli.formats.snapshots.scale import is_of_case_size
from dbcp_cli.formats.snapshots.table import Codes, Origin, Rows, Table, table_of
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GAP = re.compile(r"(?i)|#?n/?a|n\.a\.|n/e|nan|null|none|missing|[-–—?.]+|#[a-z/0]+[!?]")
"""How operators and spreadsheets write that there is no value."""
_ROWS_SAMPLED = 30
"""Enough to tell a column of numbers from one of text, even after a day of gaps."""


class NotSnapshotsError(InputError):
    """The text has no columns that a table of snapshots could have."""


def read(source: Source, meanings: Meanings, origin: Origin | None = None) -> Table:
    """Read a CSV table. `origin` names the sheet, if the `source` was made from a workbook."""
    origin, header = origin or Origin(source.name), _header(source, meanings)
    try:
        among = kind_by_path(source.name)
        headings = headings_of(header.cells, _numeric(header), meanings, among)
    except NoTableError as error:
        raise NotSnapshotsError(str(origin.error(str(error), header.line))) from None
    except HeadingError as error:
        raise origin.error(str(error), header.line) from None
    table = _in_likely_marks(header, headings, origin, meanings)
    if source.encoding == "cp1252" and not "".join(table.names).isascii():
        advice = "if they look wrong, save the file as UTF-8"
        warning = f"{source.name}: names were read as Windows-1252; {advice}"
        return replace(table, warnings=(*table.warnings, warning))
    return table


def _header(source: Source, meanings: Meanings) -> Header:
    def is_telling(cell: str) -> bool:
        return names_time(cell) or (meanings.is_said(cell) and not _is_number(cell))

    header = sheets.find_header(source, says_all) or sheets.guess_header(source, is_telling)
    if header is None:
        raise NotSnapshotsError(
            f"{source.name}: a table needs a row of headings, a column that names the snapshots, "
            "and columns of MW such as `load`, `load:101` or `area:1`"
        )
    if header.cells[0][:1].isdigit() and not any(map(names_time, header.cells)):
        advice = "put one above it, such as `time,load`"
        if all(_is_number(cell) or cell[:1].isdigit() for cell in header.cells):
            raise source.error(
                f"this row holds values, and is no row of headings: {advice}", header.line
            )
    return header


def _is_number(cell: str) -> bool:
    return any(_NUMBER.fullmatch(sheets.respelled(cell[:400], mark)) for mark in ".,")


def _numeric(header: Header) -> list[bool]:
    """Whether each column holds numbers, going by the first rows.

    A column of gaps counts as one.
    """
    rows = list(islice((row for _, rows in header.blocks() for row in rows), _ROWS_SAMPLED))

    def holds_numbers(place: int) -> bool:
        cells = (sheets.cleaned(row[place]) for row in rows)
        filled = list(islice((cell for cell in cells if not _GAP.fullmatch(cell)), 3))
        return any(map(_is_number, filled)) if filled else len(rows) == _ROWS_SAMPLED

    return [holds_numbers(place) for place in range(len(header.cells))]


def _in_likely_marks(
    header: Header, headings: Headings, origin: Origin, meanings: Meanings
) -> Table:
    """Let the size of the case decide whether `4.050` is four or four thousand, if no cell shows
    that.
    """

    def read_with(numbers: _Numbers) -> Table:
        return table_of(_rows(header, headings, origin, numbers), meanings)

    table = read_with(numbers := _Numbers(header, headings, origin))
    if not numbers.doubt:
        return table
    cell, line, title = numbers.doubt
    usual = sheets.usual_mark(header.separator)
    fits = is_of_case_size(table, meanings.directory)
    if len(numbers.marks) == 1:
        if fits and usual in cell:
            return table
        other = read_with(_Numbers(header, headings, origin, sheets.other_mark(usual)))
        if is_of_case_size(other, meanings.directory) != fits:
            if fits:
                return table
            number = sheets.respelled(cell, sheets.other_mark(usual))
            warning = origin.error(
                f"`{title}` {cell} is read as {number} MW, to suit the case", line
            )
            return replace(other, warnings=(*other.warnings, str(warning)))
        if usual in cell:
            return table
    raise origin.error(sheets.in_doubt(f"`{title}`", cell), line)


def _rows(header: Header, headings: Headings, origin: Origin, numbers: "_Numbers") -> Rows:
    width, most = len(headings.powers), _most_rows(header, max(headings.powers))
    check_size(origin.name, 0, most * width)
    values, places = np.empty((most, width)), np.zeros((3, most), dtype=np.int32)
    names, keys, count = Codes(), Codes(are_buses=headings.key_kind == BUS), 0
    for lines, rows in header.blocks():
        new = numbers.of(lines, rows).reshape(-1, width)
        here, count = slice(count, count + len(rows)), count + len(rows)
        if count > len(values):  # Short rows, whose last cells are gaps, were not counted.
            check_size(origin.name, 0, 2 * count * width)
            values = np.resize(values, (2 * count, width))
            places = np.pad(places, [(0, 0), (0, 2 * count - places.shape[1])])
        values[here], places[0, here] = new, lines
        parts = map(itemgetter(*headings.name), rows)
        places[1, here] = names.of(list(map(" ".join, parts) if len(headings.name) > 1 else parts))
        if headings.key is not None:
            places[2, here] = keys.of(list(map(itemgetter(headings.key), rows)))
        check_size(origin.name, len(names.names), 0)
    line, snapshot, key = places[:, :count]
    found = list(names.names), list(keys.names), snapshot, key, values[:count], line
    return Rows(origin, headings, header.line, *found)


def _most_rows(header: Header, last_place: int) -> int:
    """Return an upper bound on the rows that reach column `last_place`, before any row is read."""
    data = header.source.data
    ends = data.count(b"\n")
    if b"\r" in data:  # It ends a line too, if it is alone.
        wide = header.source.encoding.startswith(("utf-16", "utf-32"))
        ends += data.count(b"\r") - (0 if wide else data.count(b"\r\n"))
    return min(ends, data.count(header.separator.encode()) // last_place) if last_place else ends


class _Numbers:
    """Parses a table's numbers. Its one decimal mark is that of the first cell that leaves no
    doubt.
    """

    def __init__(
        self, header: Header, headings: Headings, origin: Origin, decimal: str = ""
    ) -> None:
        self._header, self._origin, self._take = header, origin, itemgetter(*headings.powers)
        self._titles = [header.cells[place] for place in headings.powers]
        self._decimal, self._is_clear = decimal, bool(decimal)
        self.doubt: tuple[str, int, str] | None = None
        """If no cell shows the mark: the first cell that has one, with its line and its heading."""
        self.marks: set[str] = set()
        """The marks in such cells."""

    def _cells(self, rows: list[list[str]]) -> list[str]:
        taken = map(self._take, rows)
        return list(chain.from_iterable(taken) if len(self._titles) > 1 else taken)

    def of(self, lines: Sequence[int], rows: list[list[str]]) -> Floats:
        """The MW of these rows, one row after another."""
        cells = self._cells(rows)
        text = "\n".join(cells)
        if not self._decimal and ("." in text or "," in text):
            self._find_mark()
        decimal = self._decimal or "."
        if not self._is_clear and ("." in text or "," in text):
            self._note_doubt(lines, cells)
        if sheets.other_mark(decimal) not in text and "_" not in text and text.isascii():
            plain = cells if decimal == "." else text.replace(",", ".").split("\n")
            with suppress(ValueError):
                values = np.fromiter(map(float, plain), float)
                if len(values) == len(cells) and (np.abs(values) < LARGEST_MW).all():
                    return values
        places = ((line, title) for line in lines for title in self._titles)
        return np.array([self._one(cell, *at) for cell, at in zip(cells, places, strict=True)])

    def _find_mark(self) -> None:
        cells = chain.from_iterable(self._cells(rows) for _, rows in self._header.blocks())
        shown = next(
            sheets.decimal_marks(one for one in cells if not _GAP.fullmatch(one.strip())), ""
        )
        self._decimal = shown or sheets.usual_mark(self._header.separator)
        self._is_clear = bool(shown)

    def _note_doubt(self, lines: Sequence[int], cells: list[str]) -> None:
        for place, cell in enumerate(cells):
            if (marks := {".", ","}.intersection(cell)) and _is_number(cell):
                row, column = divmod(place, len(self._titles))
                self.doubt = self.doubt or (sheets.cleaned(cell), lines[row], self._titles[column])
                self.marks |= marks

    def _one(self, cell: str, line: int, title: str) -> float:
        error, decimal = self._origin.error, self._decimal or "."
        if _GAP.fullmatch(cell := sheets.cleaned(cell)):
            return np.nan
        number = sheets.respelled(cell, decimal)
        if len(number) < 400 and _NUMBER.fullmatch(number) and abs(float(number)) < LARGEST_MW:
            return float(number)
        cause = "which is no number of MW"
        if _NUMBER.fullmatch(sheets.respelled(cell[:400], sheets.other_mark(decimal))) and (
            sheets.other_mark(decimal) in cell
        ):
            cause = f"but the table has decimal {'points' if decimal == '.' else 'commas'}"
        raise error(f"`{title}` is `{cell[:40]}`, {cause}", line)
