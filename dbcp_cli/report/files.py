"""Write a report to a file: whole, or not at all."""

import os
import re
import shutil
import uuid
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO

from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.planning import handover
from dbcp_cli.planning.plan import Plan
from dbcp_cli.report import json_csv


def _table(plan: Plan) -> str:
    from dbcp_cli.report.terminal import Screen, plan_report

    return plan_report(plan, Screen())


def _html(plan: Plan) -> str:
    from dbcp_cli.report.page import page

    return page(plan)


def _svg(plan: Plan) -> str:
    from dbcp_cli.report.picture import Picture

    return Picture(plan).standalone()


FORMATS: dict[str, Callable[[Plan], str]] = {
    "table": _table,
    "json": lambda plan: json_csv.json_text(json_csv.plan_document(plan)),
    "csv": json_csv.assignment_csv,
    "switching": json_csv.switching_csv,
    "schedule": json_csv.schedule_csv,
    "con": handover.contingency,
    "andes": handover.andes_events,
    "html": _html,
    "svg": _svg,
}
_MOST_LINKS = 8
"""So many symbolic links are followed, which ends a loop of them."""
_EXTENSIONS = {
    ".txt": "table", ".json": "json", ".csv": "csv", ".html": "html", ".svg": "svg", ".con": "con",
}  # fmt: skip


def write_plan(plan: Plan, path: str | os.PathLike[str], format: str | None = None) -> None:
    """Save a plan as `dbcp island -o` does. The extension picks the format unless one is given."""
    if format not in (None, *FORMATS):
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {format!r}")
    write_text(Path(path), FORMATS[format_for(Path(path), format)](plan))


def export_case(plan: Plan, path: str | os.PathLike[str]) -> list[Path]:
    """Save the islanded grid as `--export` does, and return the files written.

    `.m` is MATPOWER and `.json` pandapower; a case can also be written in its own format.
    With `{n}` in the name, each island gets a file.
    Whatever the format cannot carry gets a UserWarning.
    """
    written = write_export(plan, path)
    for note in handover.export_notes(plan, Path(path)):
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return written


def check_export(grid: Grid, path: str | os.PathLike[str]) -> None:
    """Raises InputError, before the work starts, if this grid cannot be exported to `path`."""
    handover.check_export(grid, Path(path))


def write_export(plan: Plan, path: str | os.PathLike[str]) -> list[Path]:
    check_export(handover.switching_of(plan).grid, path)
    contents = {
        file: handover.islanded_case(plan, file, n)
        for n, file in export_files(Path(path), len(plan.islands))
    }
    for file, data in contents.items():
        _write_bytes(file, data)
    return list(contents)


def export_files(path: Path, islands: int) -> list[tuple[int | None, Path]]:
    """Each file that `path` stands for, with its island, or None for the whole grid."""
    handover.check_export(None, path)
    if "{n}" not in path.name:
        return [(None, path)]
    return [(n, path.with_name(path.name.replace("{n}", str(n)))) for n in range(1, islands + 1)]


def format_for(path: Path, format: str | None, extensions: Mapping[str, str] = _EXTENSIONS) -> str:
    if format is None and path.suffix.lower() not in extensions:
        if is_stream(path):
            return next(iter(extensions.values()))
        advice = f"end the name in {', '.join(extensions)}, or give --format"
        raise InputError(f"{path}: the format is not clear: {advice}")
    return format or extensions[path.suffix.lower()]


def check_writable(path: Path, *inputs: str | None) -> None:
    """Fail before the work is done, not after, and never write over an input."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
        if path.is_file() and any(
            name and Path(name).exists() and path.samefile(name) for name in inputs
        ):
            raise InputError(f"{path}: this is an input, and is not written over")
    except OSError as error:
        raise unwritable(path, error) from None


def unwritable(path: Path | str, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written: {(error.strerror or str(error)).lower()}")


def _descriptor(path: Path) -> int | None:
    """The open descriptor that a name such as /dev/stdout stands for."""
    name = Path(os.path.normpath(path.absolute()))
    for _ in range(_MOST_LINKS):
        if found := re.fullmatch(
            rf"/(?:dev|proc/(?:self|{os.getpid()}))/fd/([0-9]{{1,9}})", str(name)
        ):
            return int(found[1])
        if not name.is_symlink():
            break
        name = Path(os.path.normpath(name.parent / name.readlink()))
    return None


def is_stream(path: Path) -> bool:
    return _descriptor(path) is not None or (path.exists() and not path.is_file())


def open_stream(path: Path) -> BinaryIO | None:
    """A pipe, a device or an open descriptor, to be written where it stands. None for a file.

    Behind /dev/stdout may be a file that the shell appends to, which must not be replaced.
    """
    if (number := _descriptor(path)) is not None:
        return os.fdopen(os.dup(number), "wb", buffering=0)
    return path.open("wb", buffering=0) if is_stream(path) else None


def write_all(file: BinaryIO, data: bytes) -> None:
    view = memoryview(data)
    while view:
        view = view[file.write(view) :]


def write_text(path: Path, text: str) -> None:
    _write_bytes(path, text.encode(errors="replace"))


def _write_bytes(path: Path, data: bytes) -> None:
    """Write beside the file and then rename, so that a failure leaves the old content."""
    try:
        if stream := open_stream(path):
            with stream:
                write_all(stream, data)
            return
        target = path.resolve()
        draft = target.with_name(f".dbcp-{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable(path, error) from None
