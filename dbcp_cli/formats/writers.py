"""A plan out, into a file or a live network: which format's module does it."""

from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from dbcp_cli.formats import live_format
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching

_PACKAGES = {
    ".m": "matpower", ".json": "pandapower", ".raw": "psse", ".rawx": "psse", ".nc": "pypsa",
    **dict.fromkeys([".zip", ".uct", ".ucte", ".xiidm", ".iidm", ".xml"], "powsybl"),
}  # fmt: skip


class Writer(Protocol):
    """What the `export` module of a format's package has."""

    def check(self, grid: Grid, path: Path) -> None:
        """Raises InputError if no plan for this grid could be written under this name."""

    def write(self, switching: Switching, path: Path, island: int | None) -> bytes:
        """The case after the split: all of it, or only one `island`."""

    def notes(self, switching: Switching, path: Path) -> list[str]:
        """What the file cannot carry, or why its tool cannot load it."""


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in _PACKAGES:
        own = ".raw, .rawx, .zip for CGMES, .uct, .xiidm, .nc"
        raise InputError(
            f"{path}: --export writes MATPOWER (.m), pandapower (.json) "
            f"or the case's own format ({own})"
        )


def writer_for(grid: Grid, path: Path) -> Writer:
    """Return the writer for this name. Raises InputError if none can write this grid."""
    check_suffix(path)
    if grid.plain:
        raise InputError(f"{grid.name}: --export needs a grid, and this is a plain graph")
    writer = cast(Writer, _export_module(_PACKAGES[path.suffix.lower()]))
    writer.check(grid, path)
    return writer


def holds_snapshots(grid: Grid) -> bool:
    """Whether its origin has many operating points, and so no one state to write changes to."""
    return live_format(grid.origin) == "pypsa"


def apply(network: Any, switching: Switching) -> None:
    """Change a live network in place, or raise InputError and change nothing."""
    if (package := live_format(network)) is None:
        kinds = "a pandapower net, or a pypowsybl or PyPSA network"
        raise InputError(f"a plan is applied to {kinds}, not to {type(network).__name__}")
    _export_module(package).apply(network, switching)


def _export_module(package: str) -> Any:
    return import_module(f"dbcp_cli.formats.{package}.export")
