"""The libraries that only some formats need, each installed by an extra."""

from importlib import import_module
from types import ModuleType

from dbcp_cli.grid.errors import InputError

_LIBRARIES = {"powsybl": "pypowsybl", "pypsa": "pypsa"}


def library(extra: str, case: str) -> ModuleType:
    """The library of an extra. Raises InputError, with the way to install it, if it is missing."""
    name = _LIBRARIES[extra]
    try:
        return import_module(name)
    except ImportError as error:
        need = f"needs {name}" if error.name == name else f"needs {name}, which does not load"
        advice = f"install dbcp with its extra, as in pip install '.[{extra}]'"
        raise InputError(f"{case}: this format {need}: {advice}") from None
