"""Write a report to a file: whole, or not at all."""

import os
import re
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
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
    write_files({Path(path): report_data(plan, Path(path), format)})


def report_data(plan: Plan, path: Path, format: str | None) -> bytes:
    return FORMATS[format_for(path, format)](plan).encode(errors="replace")


def export_case(plan: Plan, path: str | os.PathLike[str]) -> list[Path]:
    """Save the islanded grid as `--export` does, and return the files written.

    `.m` is MATPOWER and `.json` pandapower; a case can also be written in its own format.
    With `{n}` in the name, each island gets a file.
    Whatever the format cannot carry gets a UserWarning.
    """
    write_files(contents := export_data(plan, path))
    for note in handover.export_notes(plan, Path(path)):
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return list(contents)


def check_export(grid: Grid, path: str | os.PathLike[str]) -> None:
    """Raises InputError, before the work starts, if this grid cannot be exported to `path`."""
    handover.check_export(grid, Path(path))


def export_data(plan: Plan, path: str | os.PathLike[str]) -> dict[Path, bytes]:
    """The content of each file that `path` stands for."""
    check_export(handover.switching_of(plan).grid, path)
    return {
        file: handover.islanded_case(plan, file, n)
        for n, file in export_files(Path(path), len(plan.islands))
    }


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
    write_files({path: text.encode(errors="replace")})


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write all the files or none, so that a failure leaves what was there.

    Each is written beside its place first. Streams, which cannot be taken back, come once all those
    drafts stand, and then the drafts are renamed.
    """
    with ExitStack() as clean_up:
        drafts = {}
        for path, data in contents.items():
            with _failing_as(path):
                if not is_stream(path):
                    drafts[path] = _spare_name(path, clean_up)
                    _write_draft(drafts[path], path, data)
        for path in (path for path in contents if path not in drafts):
            with _failing_as(path), open_stream(path) or path.open("wb") as stream:
                write_all(stream, contents[path])
        with ExitStack() as undo:
            for done, (path, draft) in enumerate(drafts.items(), 1):
                with _failing_as(path):
                    target = path.resolve()
                    if done < len(drafts):
                        undo.callback(_restorer(target, _spare_name(path, clean_up)))
                    draft.replace(target)
            undo.pop_all()


def _spare_name(path: Path, clean_up: ExitStack) -> Path:
    """A name beside the file, under which nothing is left in the end."""
    spare = path.resolve().with_name(f".dbcp-{uuid.uuid4().hex}.tmp")
    clean_up.callback(_remove, spare)
    return spare


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _write_draft(draft: Path, path: Path, data: bytes) -> None:
    with draft.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    if path.exists():
        shutil.copymode(path, draft)


def _restorer(target: Path, spare: Path) -> Callable[[], object]:
    """Return a function that puts back what is at `target` now, which is set aside for that."""
    if not target.exists():
        return partial(_remove, target)
    target.replace(spare)
    return partial(spare.replace, target)


@contextmanager
def _failing_as(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable(path, error) from None
