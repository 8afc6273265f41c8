"""Any grid as a pandapower file, and a plan carried out on a live net."""

from pathlib import Path

from dbcp_cli.formats import is_net
from dbcp_cli.formats.pandapower import from_matpower
from dbcp_cli.formats.pandapower.apply import check_same, switch, switched_net
from dbcp_cli.formats.pandapower.elements import Net
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching


def check(grid: Grid, path: Path) -> None:
    """Every grid can be written."""


def write(switching: Switching, path: Path, island: int | None) -> bytes:
    return from_matpower.to_json(switched_net(switching, island)).encode(errors="replace")


def notes(switching: Switching, path: Path) -> list[str]:
    return [] if is_net(switching.grid) else from_matpower.losses(switching)


def apply(net: Net, switching: Switching) -> None:
    check_same(net, switching.grid)
    switch(net, switching)
