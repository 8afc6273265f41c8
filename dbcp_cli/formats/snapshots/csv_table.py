"""A long or wide CSV table, read a block of rows at a time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from operator import itemgetter

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.formats import sheets
from dbcp_cli.formats.sheets import Header
from dbcp_cli.formats.snapshots.headings import EXPECTED, Headings, headings_of
from dbcp_cli.formats.snapshots.limits import LARGEST_MW, check_size
from dbcp_cli.formats.snapshots.table import Codes, Origin, Rows, Table, table_of
from dbcp_cli.formats.source import Source

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def header_of(source: Source) -> Header | None:
    def fits(cells: list[str]) -> bool:
        headings = headings_of(cells)
        return bool(headings.powers and headings.name)

    return sheets.find_header(source, fits)


def read(source: Source) -> Table:
    header = header_of(source)
    if header is None:
        raise source.error(f"no header row has {EXPECTED}")
    headings = headings_of(header.cells)
    if fault := headings.fault:
        raise source.error(fault, header.line)
    width, most = len(headings.powers), _most_rows(header, max(headings.powers))
    check_size(source.name, 0, most * width)
    values, places = np.empty((most, width)), np.zeros((3, most), dtype=np.int32)
    names, buses, count = Codes(), Codes(are_buses=True), 0
    numbers = _Numbers(header, headings)
    for lines, rows in header.blocks():
        new = numbers.of(lines, rows).reshape(-1, width)
        here, count = slice(count, count + len(rows)), count + len(rows)
        values[here], places[0, here] = new, lines
        parts = map(itemgetter(*headings.name), rows)
        places[1, here] = names.of(list(map(" ".join, parts) if len(headings.name) > 1 else parts))
        if headings.bus is not None:
            places[2, here] = buses.of(list(map(itemgetter(headings.bus), rows)))
        check_size(source.name, len(names.names), 0)
    line, snapshot, bus = places[:, :count]
    found = list(names.names), list(buses.names), snapshot, bus, values[:count], line
    table = table_of(Rows(Origin(source.name), headings, header.line, *found))
    if source.encoding == "cp1252" and not "".join(table.names).isascii():
        advice = "if they look wrong, save the file as UTF-8"
        warning = f"{source.name}: names were read as Windows-1252; {advice}"
        return replace(table, warnings=(*table.warnings, warning))
    return table


def _most_rows(header: Header, last_place: int) -> int:
    """No more rows than this reach `last_place`. It is known before any is read."""
    data = header.source.data
    ends = data.count(b"\n")
    if b"\r" in data:  # It ends a line too, if it is alone.
        wide = header.source.encoding.startswith(("utf-16", "utf-32"))
        ends += data.count(b"\r") - (0 if wide else data.count(b"\r\n"))
    return min(ends, data.count(header.separator.encode()) // last_place) if last_place else ends


class _Numbers:
    """The whole table has one decimal mark: that of its first cell that leaves no doubt."""

    def __init__(self, header: Header, headings: Headings) -> None:
        self._header, self._take = header, itemgetter(*headings.powers)
        self._titles = [header.cells[place] for place in headings.powers]
        self._decimal, self._is_clear = "", False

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
        shown = next(sheets.decimal_marks(cells), "")
        self._decimal = shown or sheets.usual_mark(self._header.separator)
        self._is_clear = bool(shown)

    def _one(self, cell: str, line: int, title: str) -> float:
        error, decimal = self._header.source.error, self._decimal or "."
        if not (cell := sheets.cleaned(cell)):
            raise error(f"`{title}` is empty", line)
        if sheets.other_mark(decimal) in cell and not self._is_clear:
            raise error(sheets.in_doubt(f"`{title}`", cell), line)
        number = sheets.respelled(cell, decimal)
        if len(number) < 400 and _NUMBER.fullmatch(number) and abs(float(number)) < LARGEST_MW:
            return float(number)
        cause = "which is no number of MW"
        if _NUMBER.fullmatch(sheets.respelled(cell[:400], sheets.other_mark(decimal))) and (
            sheets.other_mark(decimal) in cell
        ):
            cause = f"but the table has decimal {'points' if decimal == '.' else 'commas'}"
        raise error(f"`{title}` is `{cell[:40]}`, {cause}", line)
