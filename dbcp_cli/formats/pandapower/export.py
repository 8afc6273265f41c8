"""Any grid as a pandapower file, and a plan carried out on a live net."""

from pathlib import Path

from pandas import DataFrame

from dbcp_cli.formats import comparison, is_net
from dbcp_cli.formats.comparison import numbers_of
from dbcp_cli.formats.pandapower import from_matpower, saved_nets
from dbcp_cli.formats.pandapower.apply import check_same, switch, switched_net
from dbcp_cli.formats.pandapower.elements import Net
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching


def check(grid: Grid, path: Path) -> None:
    """Every grid can be written."""


def write(switching: Switching, path: Path, island: int | None) -> bytes:
    """What is written is loaded again first, and must have the numbers that were meant."""
    net = switched_net(switching, island)
    data = from_matpower.to_json(net).encode(errors="replace")
    written = saved_nets.loaded_again(Source(f"{path}: not written", data))
    names = [name for name in written if not name.startswith(("_", "res_"))]
    tables = [name for name in names if isinstance(net.get(name), DataFrame) and len(net[name])]
    meant, found = ({name: numbers_of(one[name]) for name in tables} for one in (net, written))
    comparison.check_same(meant, found, path)
    return data


def notes(switching: Switching, path: Path) -> list[str]:
    return [] if is_net(switching.grid) else from_matpower.losses(switching)


def apply(net: Net, switching: Switching) -> None:
    check_same(net, switching.grid)
    switch(net, switching)
