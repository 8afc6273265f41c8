"""CSV as spreadsheets and people save it: any separator, letter case, title and decimal mark."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from operator import itemgetter
from statistics import multimode
from typing import TypeAlias

from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError

_SEPARATORS = ",;\t|"
_ROWS_ABOVE_HEADER = 30
"""Room for the title and notes that operators put above a table."""
_CELLS_IN_BLOCK = 2_000
"""Rows are read in blocks this small, so that they are gone before the garbage collector walks
them.
"""
_BLANKS = " \t\n\xa0\ufeff\u200b\x1a"
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""Numbers such as `1,234` and `1.234`, which are a thousand times larger in one country than in
another.
"""
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}

Block: TypeAlias = tuple[Sequence[int], list[list[str]]]
"""Some rows, after the line on which each ends."""


@dataclass(frozen=True)
class Header:
    """The row of headings, from which the rows below it can be read as often as needed."""

    source: Source
    separator: str
    cells: list[str]
    line: int

    def blocks(self) -> Iterator[Block]:
        """The rows below it, each as wide as the header. Their cells are not yet `cleaned`."""
        width = len(self.cells)
        for lines, rows in _blocks(self.source, self.separator, 1 + _CELLS_IN_BLOCK // width):
            if isinstance(lines, range) and lines[0] > self.line and set(map(len, rows)) == {width}:
                firsts = [cleaned(cell) for cell in set(map(itemgetter(0), rows))]
                if all(cell and cell[0] != "#" and cell != self.cells[0] for cell in firsts):
                    yield lines, rows
                    continue
            kept = {
                line: self._fitted(cells, line)
                for line, cells in zip(lines, rows, strict=True)
                if line > self.line and _has_content(cells) and not self._is_repeated_by(cells)
            }
            if kept:
                yield list(kept), list(kept.values())

    def _is_repeated_by(self, cells: list[str]) -> bool:
        return cleaned(cells[0]) == self.cells[0] and list(map(cleaned, cells)) == self.cells

    def _fitted(self, cells: list[str], line: int) -> list[str]:
        width, error = len(self.cells), self.source.error
        if any(map(cleaned, cells[width:])):
            hint = ": put a number with a decimal comma in quotes" * (self.separator == ",")
            raise error(f"this row has more cells than the header{hint}", line)
        if any("\n" in cell and self.separator in cell.partition("\n")[2] for cell in cells):
            raise error("a quote that opens before this line is not closed in time", line)
        return cells[:width] + [""] * (width - len(cells))


def find_header(source: Source, fits: Callable[[list[str]], bool]) -> Header | None:
    """The first row near the top that `fits`, by the first separator that gives one."""
    failures = []
    for separator in _SEPARATORS:
        rows = (row for row in _blocks(source, separator, 1) if _has_content(row[1][0]))
        try:
            for (line,), (cells,) in islice(rows, _ROWS_ABOVE_HEADER):
                if fits(header := list(map(cleaned, cells))):
                    return Header(source, separator, header, line)
        except InputError as error:  # By the wrong separator, a wide row is one overlong cell.
            failures.append(error)
    if len(failures) == len(_SEPARATORS):
        raise failures[0]
    return None


def guess_header(source: Source, is_telling: Callable[[str], bool]) -> Header | None:
    """The first row that is as full as most are, or a later one with a heading that `is_telling`.

    A separator that gives a telling heading wins. Commas are tried last, as they may be decimal
    marks.
    """
    first = None
    for separator in sorted(_SEPARATORS, key=",".__eq__):
        blocks = (row for row in _blocks(source, separator, 1) if _has_content(row[1][0]))
        try:
            rows = {
                line: list(map(cleaned, cells))
                for (line,), (cells,) in islice(blocks, 2 * _ROWS_ABOVE_HEADER)
            }
        except InputError:  # By the wrong separator, a wide row is one overlong cell.
            continue
        filled = {
            line: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)
            for line, cells in rows.items()
        }
        width = max(multimode(filled.values()), default=0)
        if width > 1:
            full = [line for line in rows if filled[line] >= width]
            line = next((one for one in full[:3] if any(map(is_telling, rows[one]))), full[0])
            header = Header(source, separator, rows[line], line)
            if any(map(is_telling, rows[line])):
                return header
            first = first or header
    return first


def _blocks(source: Source, separator: str, size: int) -> Iterator[Block]:
    """Read the rows in blocks, never holding the whole text. The lines are a range if no cell holds
    a line end.
    """
    data = io.BytesIO(source.data)
    data.seek(len(codecs.BOM_UTF8) * source.data.startswith(codecs.BOM_UTF8))
    text = io.TextIOWrapper(data, source.encoding, "replace")
    reader, before = csv.reader(text, delimiter=separator, skipinitialspace=True), 0
    try:
        while rows := list(islice(reader, size)):
            lines: Sequence[int] = range(before + 1, reader.line_num + 1)
            if len(lines) > len(rows):
                heights = (1 + "".join(cells).count("\n") for cells in rows)
                lines = [min(before + below, reader.line_num) for below in accumulate(heights)]
            before = reader.line_num
            yield lines, rows
    except csv.Error as error:
        raise source.error(f"not valid CSV: {error}", reader.line_num) from None
    except UnicodeError:
        raise source.error(f"not valid {source.encoding.upper()}") from None


def _has_content(cells: list[str]) -> bool:
    """Whether a row is neither empty nor a comment."""
    first = cleaned(cells[0]) if cells else ""
    if first and first[0] != "#":
        return True
    return not first.startswith("# ") and any(map(cleaned, cells[1:]))


def cleaned(cell: str) -> str:
    """Take off the leading apostrophe by which a spreadsheet is told that a cell is no formula."""
    cell = unicodedata.normalize("NFC", cell.strip(_BLANKS))
    return cell[1:] if cell.startswith("'") and re.match(r"'[-+=@0-9]", cell) else cell


def heading_word(cell: str) -> str:
    """A heading without its letter case, punctuation and unit."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", cell[:200].casefold())


def _digits(cell: str) -> str:
    return re.sub(r"[\s'\u2019]", "", cell.strip(_BLANKS)).replace("−", "-")


def decimal_marks(cells: Iterable[str]) -> Iterator[str]:
    """The decimal mark that each cell shows, for those that leave no doubt."""
    for cell in cells:
        if ("." in cell or "," in cell) and not _EITHER.fullmatch(cell := _digits(cell)):
            marks = re.findall("[.,]", cell)
            repeated = len(marks) > 1 and len(set(marks)) == 1
            yield other_mark(marks[0]) if repeated else marks[-1]


def other_mark(mark: str) -> str:
    return "." if mark == "," else ","


def usual_mark(separator: str) -> str:
    return "," if separator == ";" else "."


def respelled(cell: str, decimal: str) -> str:
    """Respell a number for `float`. With a thousands mark out of place it is no number."""
    cell, thousands = _digits(cell), other_mark(decimal)
    grouped = _GROUPED[decimal].fullmatch(cell)
    return cell.replace(thousands, "" if grouped else thousands * 2).replace(decimal, ".")


def in_doubt(name: str, cell: str) -> str:
    cause = f"{name} {_digits(cell)} may have a thousands mark or a decimal one"
    return f"{cause}: drop the former, or add a 0"


@dataclass(frozen=True)
class Sheet:
    """The columns that were asked for and found, and the line of each row."""

    source: Source
    separator: str
    columns: dict[str, list[str]]
    lines: list[int]

    def numbers(self, name: str) -> list[str]:
        """A column respelled for `float`. Its clear cells decide which mark is the decimal one."""
        cells = self.columns[name]
        marks = set(decimal_marks(cells))
        if len(marks) > 1:
            raise self.source.error(f"`{name}` has both decimal commas and decimal points")
        decimal = next(iter(marks), usual_mark(self.separator))
        for cell, line in zip(cells, self.lines, strict=True):
            if other_mark(decimal) in cell and not marks:
                raise self.source.error(in_doubt(name, cell), line)
        return [respelled(cell, decimal) for cell in cells]


def read_sheet(
    source: Source, names: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Sheet:
    """Read the columns whose headings are among each of `names`' spellings, the first preferred."""

    def fits(cells: list[str]) -> bool:
        words = set(map(heading_word, cells))
        complete = all(words.intersection(names[name]) for name in required)
        return complete and (len(cells) > 1 or len(required) > 1)

    header = find_header(source, fits)
    if header is None:
        wanted = " and ".join(f"`{name}`" for name in required)
        raise source.error(f"no header row has the columns {wanted}")
    words, places = list(map(heading_word, header.cells)), {}
    for name, spellings in names.items():
        if word := next((word for word in spellings if word in words), ""):
            if words.count(word) > 1:
                raise source.error(f"two columns are headed `{word}`")
            places[name] = words.index(word)
    sheet = Sheet(source, header.separator, {name: [] for name in places}, [])
    for line, cells in (row for block in header.blocks() for row in zip(*block, strict=True)):
        for name, place in places.items():
            sheet.columns[name].append(cleaned(cells[place]))
        if not sheet.columns[required[0]][-1]:
            raise source.error(f"`{required[0]}` is empty", line)
        sheet.lines.append(line)
    return sheet
