"""The `dbcp` command, and how every way of ending becomes an exit status."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from dbcp_cli import __version__
from dbcp_cli.cli import console
from dbcp_cli.cli.batch import batch
from dbcp_cli.cli.check import check
from dbcp_cli.cli.inspect import inspect
from dbcp_cli.cli.island import island
from dbcp_cli.grid.errors import InputError


class _Commands(click.Group):
    def make_context(self, *arguments: Any, **settings: Any) -> click.Context:
        with _own_endings():  # --help and --version print from here.
            return super().make_context(*arguments, **settings)

    def invoke(self, ctx: click.Context) -> object:
        with _own_endings():
            return super().invoke(ctx)


@contextmanager
def _own_endings() -> Iterator[None]:
    """Turn dbcp's errors, the machine's troubles and signals into its own messages and exit
    statuses. Status 1 is kept for a plan that fails.
    """
    try:
        yield
    except BrokenPipeError:
        _end_by(getattr(signal, "SIGPIPE", 13))
    except KeyboardInterrupt:
        _end_by(signal.SIGINT)
    except (InputError, ImportError) as error:
        _give_up(str(error))
    except MemoryError:
        _give_up("out of memory")
    except OSError as error:
        cause = error.strerror.lower() if error.strerror else str(error)
        _give_up(f"{error.filename}: {cause}" if error.filename else cause)


def _give_up(message: str) -> NoReturn:
    console.say(f"error: {message}")
    sys.exit(2)


def _end_by(number: int) -> NoReturn:
    """End quietly, with the status of that signal, and without waiting for a solver's thread."""
    os._exit(128 + number)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="dbcp", message="%(prog)s %(version)s")
def dbcp() -> None:
    """Split a power grid into connected islands, balanced in supply and demand and alike in size.

    \b
    Examples:
      dbcp island case118.m
      dbcp island grid.m -k 4 -o plan.json
      dbcp inspect grid.m
      dbcp check grids/ --max-imbalance 1%
      dbcp batch grid.m --n-1 -o results.csv

    Exit status: 0 when done, 1 when a limit or constraint that you asked for is not met, and 2
    for bad input or usage, or if the machine fails the run.
    """


for command in (island, inspect, check, batch):
    dbcp.add_command(command)


def run() -> None:
    # BLAS threads only slow the start, and a batch's workers would fight over the cores with them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Data that is redirected is UTF-8, as it is in a file. A terminal gets what it knows.
            data = stream is sys.stdout and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if data else None, errors="backslashreplace")
    gc.set_threshold(200_000)  # Imports and graphs make many objects, and hardly any garbage.
    try:
        with _own_endings():  # click prints a usage error itself, and that may fail too.
            dbcp(prog_name="dbcp")
    finally:
        console.drop_unwritten()
        gc.freeze()  # Spares the interpreter a last collection of them all.
