"""The sheets of an Excel workbook as tables of snapshots. Each is read as the CSV that it holds."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

from dbcp_cli.formats import archives
from dbcp_cli.formats.snapshots import csv_table
from dbcp_cli.formats.snapshots.limits import check_size
from dbcp_cli.formats.snapshots.meanings import Meanings
from dbcp_cli.formats.snapshots.table import Origin, Table
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError


def is_workbook_of_tables(source: Source) -> bool:
    """Whether it is a workbook of tables, and not one that pandapower wrote for a net."""
    if "xl/workbook.xml" not in archives.entry_names(source):
        return False
    return not {"bus", "dtypes"} <= {sheet.title for sheet in _opened(source).worksheets}


def read(source: Source, meanings: Meanings) -> list[Table]:
    """Read each sheet. One without snapshots, such as a sheet of notes, is passed over with a
    warning.
    """
    tables, others = list[Table](), dict[str, InputError]()
    sheets = [one for one in _opened(source).worksheets if one.sheet_state == "visible"]
    for sheet in sheets:
        name = source.name + f": sheet `{sheet.title}`" * (len(sheets) > 1)
        if not (text := _as_csv(source, sheet)).strip(",\r\n"):
            continue
        try:
            tables.append(
                csv_table.read(Source(name, text.encode()), meanings, Origin(name, "row"))
            )
        except csv_table.NotSnapshotsError as error:
            others[sheet.title] = error
    if not tables:
        raise max(
            others.values(), key=lambda one: len(str(one)), default=source.error("it is empty")
        )
    notes = [
        f"{source.name}: sheet `{title}` is no table of snapshots, and is not read"
        for title in others
    ]
    return [replace(tables[0], warnings=(*notes, *tables[0].warnings)), *tables[1:]]


def _opened(source: Source) -> Any:
    import openpyxl

    archives.entry_names(source)  # It refuses a damaged archive.
    members = zipfile.ZipFile(io.BytesIO(source.data)).infolist()
    source.check_size(sum(member.file_size for member in members), archives.MAX_WORKBOOK_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl has no error class of its own for a bad file
        raise source.error(f"the workbook cannot be read: {str(error)[:200]}") from None


def _as_csv(source: Source, sheet: Any) -> str:
    """Turn a sheet into CSV. A formula counts as the value that the spreadsheet saved with it."""
    rows, cells = list[tuple[Any, ...]](), 0
    for row in _rows(source, sheet):
        check_size(source.name, len(rows), cells := cells + len(row))
        rows.append(row)
    with_hours = {
        place
        for row in rows
        for place, cell in enumerate(row)
        if isinstance(cell, datetime) and cell.time() != time()
    }
    text = io.StringIO()
    csv.writer(text).writerows(
        [_text(cell, place in with_hours) for place, cell in enumerate(row)] for row in rows
    )
    return text.getvalue()


def _rows(source: Source, sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some writers state a wrong size.
    try:
        with warnings.catch_warnings(action="ignore"):
            yield from sheet.iter_rows(values_only=True)
    except Exception as error:
        raise source.error(f"sheet `{sheet.title}` cannot be read: {str(error)[:200]}") from None


def _text(cell: Any, with_hours: bool) -> str:
    """Turn a cell into text. Excel keeps a time as a fraction of a day, so it is rounded to the
    second.
    """
    if isinstance(cell, float):
        # Three decimals could be taken for a group of thousands.
        digits = repr(cell).removesuffix(".0")
        return digits + "0" * (digits[-4:-3] == "." and "e" not in digits)
    if isinstance(cell, datetime) and with_hours:
        moment = (cell + timedelta(seconds=0.5)) if cell.year < date.max.year else cell
        return moment.isoformat(" ", "seconds").removesuffix(":00")
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, datetime):
        return cell.date().isoformat()
    return "" if cell is None else " ".join(str(cell).split())
