"""Split a power grid into connected islands, balanced in supply and demand and alike in size.

>>> import dbcp_cli
>>> plan = dbcp_cli.island(dbcp_cli.load_case("case118.m"))
>>> len(plan.cut), plan.within_limits
(5, True)

The names in `__all__` are the public interface. The packages below it may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dbcp_cli.formats import load_case
    from dbcp_cli.grid.errors import InputError, NoPlanError
    from dbcp_cli.grid.model import Grid
    from dbcp_cli.planning.handover import apply_plan
    from dbcp_cli.planning.islanding import island
    from dbcp_cli.planning.plan import Plan
    from dbcp_cli.report.files import export_case, write_plan

__version__ = "0.5.0"
__all__ = [
    "Grid",
    "InputError",
    "NoPlanError",
    "Plan",
    "apply_plan",
    "export_case",
    "island",
    "load_case",
    "write_plan",
]

# Imported on first use, so that `dbcp --help` does not wait for numpy and scipy.
_HOMES = {
    "Grid": "grid.model",
    "InputError": "grid.errors",
    "NoPlanError": "grid.errors",
    "Plan": "planning.plan",
    "apply_plan": "planning.handover",
    "export_case": "report.files",
    "island": "planning.islanding",
    "load_case": "formats",
    "write_plan": "report.files",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
