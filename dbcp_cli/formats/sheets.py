"""CSV as spreadsheets and people save it: any separator, letter case, title and decimal mark."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from dbcp_cli.formats.source import Source

_SEPARATORS = ",;\t|"
_ROWS_ABOVE_HEADER = 30
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""`1,234` and `1.234` are each a thousand times larger in one country than in another."""


@dataclass(frozen=True)
class Sheet:
    """The columns that were asked for and found, and the line of each row."""

    source: Source
    separator: str
    columns: dict[str, list[str]]
    lines: list[int]

    def numbers(self, name: str) -> list[str]:
        """A column respelled for `float`. Its clear cells decide which mark is the decimal one."""
        cells = [re.sub(r"[\s'\u2019]", "", cell).replace("−", "-") for cell in self.columns[name]]
        marks = {_decimal_mark(cell) for cell in cells if not _EITHER.fullmatch(cell)} - {""}
        if len(marks) > 1:
            raise self.source.error(f"`{name}` has both decimal commas and decimal points")
        decimal = next(iter(marks), "," if self.separator == ";" else ".")
        thousands = "." if decimal == "," else ","
        grouped = re.compile(rf"[-+]?[0-9]{{1,3}}(\{thousands}[0-9]{{3}})+(\{decimal}[0-9]*)?")
        for row, cell in enumerate(cells):
            if thousands in cell and not marks:
                cause = f"{name} {cell} may have a thousands mark or a decimal one"
                raise self.source.error(f"{cause}: drop the former, or add a 0", self.lines[row])
            if grouped.fullmatch(cell):
                cells[row] = cell.replace(thousands, "")
        return [cell.replace(decimal, ".") for cell in cells]


def _decimal_mark(cell: str) -> str:
    marks = re.findall("[.,]", cell)
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return marks[-1] if marks else ""


def read_sheet(
    source: Source, names: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Sheet:
    """Read the columns whose headings are among each of `names`' spellings, the first preferred."""
    for separator in _SEPARATORS:
        rows = _rows(source, separator)
        for _, header in islice(rows, _ROWS_ABOVE_HEADER):
            words = [re.sub(r"\(.*\)|\[.*\]|[\W_]", "", cell[:200].casefold()) for cell in header]
            found = {
                name: next((w for w in spellings if w in words), "")
                for name, spellings in names.items()
            }
            if all(found[name] for name in required) and (len(header) > 1 or len(required) > 1):
                for word in filter(None, found.values()):
                    if words.count(word) > 1:
                        raise source.error(f"two columns are headed `{word}`")
                places = {name: words.index(word) for name, word in found.items() if word}
                return _body(source, separator, header, places, required, rows)
    raise source.error(f"no header row has the columns {' and '.join(f'`{n}`' for n in required)}")


def _rows(source: Source, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is neither empty nor a comment, with its line."""
    reader = csv.reader(
        io.StringIO(unicodedata.normalize("NFC", source.text)),
        delimiter=separator,
        skipinitialspace=True,
    )
    try:
        for row in reader:
            cells = [cell.strip(" \t\n\xa0\ufeff\u200b") for cell in row]
            if (
                any(cells)
                and not (cells[0].startswith("#") and not any(cells[1:]))
                and not cells[0].startswith("# ")
            ):
                yield reader.line_num, cells
    except csv.Error as error:
        raise source.error(f"not valid CSV: {error}", reader.line_num) from None


def _body(
    source: Source,
    separator: str,
    header: list[str],
    places: dict[str, int],
    required: Sequence[str],
    rows: Iterator[tuple[int, list[str]]],
) -> Sheet:
    sheet = Sheet(source, separator, {name: [] for name in places}, [])
    for line, cells in rows:
        if cells == header:
            continue
        if any(cells[len(header) :]):
            hint = ": put a number with a decimal comma in quotes" * (separator == ",")
            raise source.error(f"this row has more cells than the header{hint}", line)
        if any("\n" in cell and separator in cell.partition("\n")[2] for cell in cells):
            raise source.error("a quote that opens before this line is not closed in time", line)
        for name, place in places.items():
            cell = cells[place] if place < len(cells) else ""
            # A leading apostrophe is how a spreadsheet is told that a cell is no formula.
            sheet.columns[name].append(re.sub(r"^'(?=[-+=@0-9])", "", cell))
        if not sheet.columns[required[0]][-1]:
            raise source.error(f"`{required[0]}` is empty", line)
        sheet.lines.append(line)
    return sheet
