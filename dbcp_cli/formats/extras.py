"""The libraries that only some formats need, each installed by an extra."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from dbcp_cli.grid.errors import InputError

_LIBRARIES = {"powsybl": "pypowsybl", "pypsa": "pypsa"}


@contextmanager
def quietly() -> Iterator[None]:
    """Keep a library's advice out of dbcp's output, and stop the library from
    setting up logging.
    """
    before, guard = logging.root.manager.disable, logging.NullHandler()
    logging.disable(logging.CRITICAL)
    logging.root.addHandler(guard)  # With any handler there, `basicConfig` does nothing.
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.root.removeHandler(guard)
        logging.disable(before)


def library(extra: str, case: str) -> ModuleType:
    """The library of an extra. Raises InputError, with the way to install it, if it is missing."""
    name = _LIBRARIES[extra]
    try:
        with quietly():
            return import_module(name)
    except ImportError as error:
        need = f"needs {name}" if error.name == name else f"needs {name}, which does not load"
        advice = f"install dbcp with its extra, as in pip install '.[{extra}]'"
        raise InputError(f"{case}: this format {need}: {advice}") from None
