"""The results file of a batch, which grows row by row and survives being cut off."""

import csv
import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

from dbcp_cli.grid.errors import InputError
from dbcp_cli.report.files import open_stream, unwritable, write_all
from dbcp_cli.report.json_csv import csv_text
from dbcp_cli.studies.result_rows import COLUMNS, EARLIER_COLUMNS, FORMAT_VERSION, Row

EXTENSIONS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}


def header(format: str) -> str:
    return csv_text([COLUMNS]) if format == "csv" else ""


def line(row: Row, format: str, columns: Sequence[str] = COLUMNS) -> str:
    """Format a row as one line, so that it is whole exactly when its line end is there."""
    row = {name: row[name] for name in columns}
    return csv_text([list(row.values())]) if format == "csv" else json.dumps(row) + "\n"


class ResultsFile:
    """The results, open for appending and locked against a second batch. Nothing changes until
    `begin`.
    """

    def __init__(self, path: Path, format: str) -> None:
        self.path, self.format, self._whole = path, format, 0
        self.columns: tuple[str, ...] = COLUMNS
        """The columns of the release that began the file, once `rows` has read them."""
        try:
            stream = open_stream(path)
            self._file = stream or path.open("a+b", buffering=0)
        except OSError as error:
            raise unwritable(path, error) from None
        self.is_stream = stream is not None
        if sys.platform != "win32" and not self.is_stream:
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._file.close()
                raise InputError(f"{path}: another batch is writing to it") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._file.close()

    def rows(self) -> Iterator[Row]:
        """The whole rows that it holds. A last one that a kill cut off does not count."""
        if self.is_stream:
            raise InputError(f"{self.path}: it cannot be read back, so it cannot be resumed")
        first = header(self.format).encode()
        with self.path.open("rb") as file:
            for number, raw in enumerate(file, 1):
                if not raw.endswith(b"\n"):
                    if number == 1 and not (first or b'{"id": ').startswith(raw[: len(first) or 7]):
                        raise self._foreign(number)
                    return
                if first and number == 1:
                    heading = raw.removeprefix(b"\xef\xbb\xbf").rstrip().decode(errors="replace")
                    self.columns = tuple(heading.split(","))
                    if self.columns not in (COLUMNS, *EARLIER_COLUMNS):
                        raise self._foreign(number)
                elif raw.strip():
                    yield self._parsed(raw.decode(errors="replace"), number)
                self._whole += len(raw)

    def _parsed(self, text: str, number: int) -> Row:
        try:
            if self.format == "csv":
                row = dict(zip(self.columns, next(csv.reader([text])), strict=True))
            else:
                row = json.loads(text)
                known = (*EARLIER_COLUMNS, COLUMNS)
                self.columns = max((one for one in known if one[-1] in row), key=len)
            for name in (
                "branches",
                "imbalance",
                "imbalance_percent",
                "size_ratio",
                "shed_mw",
                "disruption_mw",
            ):
                float(row[name] or 0)
            fits = row.keys() >= set(self.columns) and row["status"] in ("ok", "failed", "error")
            fits = fits and isinstance(row["id"], str) and isinstance(row["command"], str)
        except (ValueError, TypeError, LookupError, RecursionError, csv.Error):
            raise self._foreign(number) from None
        if not fits or str(row["format_version"]) != str(FORMAT_VERSION):
            raise self._foreign(number)
        return row

    def _foreign(self, number: int) -> InputError:
        return InputError(
            f"{self.path}: line {number}: `dbcp batch` did not write this, so it cannot resume"
        )

    def begin(self) -> None:
        """Keep what `rows` has read, and nothing else."""
        if not self.is_stream:
            self._file.truncate(self._whole)
        if not self._whole:
            self._write(header(self.format))

    def append(self, row: Row) -> None:
        self._write(line(row, self.format, self.columns))

    def _write(self, text: str) -> None:
        try:
            write_all(self._file, text.encode(errors="replace"))
            if not self.is_stream:
                os.fsync(self._file.fileno())
        except BrokenPipeError:
            raise
        except OSError as error:
            raise unwritable(self.path, error) from None
