"""Results go to standard output; notes, warnings and progress go to standard error."""

import os
import re
import shutil
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from dbcp_cli.grid.model import Grid
    from dbcp_cli.report.terminal import Screen

_PATIENCE_S = 1.5
"""A run that ends sooner shows no progress bar, which would only flicker."""
_said: deque[int] = deque(maxlen=6)
"""The lengths of the last lines on standard error, which share the screen with a report."""


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def streams_meet() -> bool:
    """Whether standard output and standard error end up in one place."""
    if is_terminal(sys.stdout) and is_terminal(sys.stderr):
        return True
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False


def say(message: str) -> None:
    """Print one line on standard error.

    It may quote a file, so control characters are taken out.
    """
    _said.append(len(f"dbcp: {message}"))
    if sys.stderr is not None:
        with suppress(OSError):
            print(
                "dbcp:", re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", message), file=sys.stderr, flush=True
            )


def show(text: str) -> None:
    from dbcp_cli.report.files import unwritable

    if sys.stdout is None:
        raise BrokenPipeError
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable("standard output", error) from None


def drop_unwritten() -> None:
    """Give up what a full stream still holds. Python would try it again as it exits, and fail with
    a status of its own.
    """
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def screen() -> "Screen":
    from dbcp_cli.report.terminal import Screen

    if not is_terminal(sys.stdout):
        return Screen()
    width, height = shutil.get_terminal_size()
    colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    taken = sum(-(-length // max(width, 1)) for length in _said) * is_terminal(sys.stderr)
    return Screen(min(max(width, 60), 120), max(height, 24) - min(taken, 6), colour)


def announce(case: str) -> None:
    from dbcp_cli.formats.samples import find_sample

    if sample := find_sample(case):
        say(f"no file is named {case}, so the bundled sample {sample.name} is used")


def load(case: str, input_format: str | None, nodes: str | None) -> "Grid":
    from dbcp_cli.formats import load_case

    announce(case)
    return load_case(case, format=input_format, nodes=nodes)


@contextmanager
def progress(wanted: bool = True) -> Iterator[Callable[[str, float | None], None]]:
    """Yield a function that draws a progress bar, on a terminal only and once a run takes long."""
    if not wanted or not is_terminal(sys.stderr):
        yield lambda stage, share: None
        return
    from threading import Timer

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bar = Progress(
        *columns,
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task, shown = bar.add_task("working", total=None), "working"

    def report(stage: str, share: float | None) -> None:
        nonlocal task, shown
        if stage != shown:
            bar.remove_task(task)
            task, shown = bar.add_task(stage, total=None if share is None else 1), stage
        bar.update(task, completed=share)

    timer = Timer(_PATIENCE_S, bar.start)
    timer.start()
    try:
        yield report
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
