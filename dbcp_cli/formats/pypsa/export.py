"""A plan carried out on a PyPSA network: a live one, or a copy that is saved as netCDF."""

from pathlib import Path

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.formats import comparison, live_format
from dbcp_cli.formats.comparison import State, numbers_of
from dbcp_cli.formats.pypsa import branches, library
from dbcp_cli.formats.pypsa.columns import KINDS, NetworkTables
from dbcp_cli.formats.pypsa.library import Network
from dbcp_cli.formats.pypsa.ports import CONVERTERS, Dispatch, bus_columns, dispatch_of
from dbcp_cli.formats.pypsa.reader import from_network
from dbcp_cli.formats.pypsa.set_points import add, scale_loads, set_operating_point
from dbcp_cli.formats.pypsa.units import has_mvar
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching
from dbcp_cli.grid.topology import joined


def check(grid: Grid, path: Path) -> None:
    if live_format(grid.origin) != "pypsa":
        raise InputError(f"{path}: only a PyPSA network is written as .nc, and {grid.name} is none")


def write(switching: Switching, path: Path, island: int | None) -> bytes:
    """What is written is loaded again first, and must have the numbers that were meant."""
    name = switching.grid.name
    with library.quietly(name):
        network = library.copied(switching.grid.origin)
        _switch(network, switching)
        if island is not None:
            _keep_only(NetworkTables(network, name), switching, switching.island == island)
        with library.failing_as(str(path), "PyPSA cannot write it"):
            data = library.saved(network)
            written = library.load(Source(f"{path}: not written", data))
            comparison.check_same(_inputs(network, network), _inputs(written, network), path)
    return data


def _inputs(network: Network, like: Network) -> State:
    """The tables that the network `like` has, and those of its inputs that vary in time.

    Results are left out. A missing value is the default, as it is once pypsa has loaded it.
    """
    state = {}
    for table in (one for one in KINDS if len(like.components[one].static)):
        component, varying = network.components[table], like.components[table].dynamic
        is_input = component.defaults.status.str.startswith("Input")
        static = numbers_of(component.static)
        static = static.drop(columns=is_input.index[~is_input], errors="ignore")
        defaults = component.defaults.default.reindex(static.columns)
        state[table] = static.fillna(defaults.astype(float).replace([np.inf, -np.inf], np.nan))
        for name in (one for one in varying if is_input.get(one) and not varying[one].empty):
            series = network.get_switchable_as_dense(component.name, name)
            state[f"{name} series of the {table}"] = numbers_of(series.reset_index(drop=True))
    return state


def notes(switching: Switching, path: Path) -> list[str]:
    grid = switching.grid
    with library.quietly(grid.name):
        tables = NetworkTables(grid.origin, grid.name)
        found = []
        if any(tables.results(table, "p0").any() for table in branches.TABLES):
            found.append("its stored flows, angles and prices are those before the split")
    if switching.operated and (len(tables.snapshots) > 1 or grid.snapshot):
        snapshot = tables.snapshots[_snapshot(tables, grid)]
        found.append(f"the islands' dispatch is in `p_set`, for snapshot {snapshot} alone")
    return found


def apply(network: Network, switching: Switching) -> None:
    grid = switching.grid
    if live_format(grid.origin) != "pypsa":
        raise InputError(f"the plan is for {grid.name}, which is no PyPSA network")
    with library.quietly(grid.name):
        if _layout(from_network(network)) != _layout(from_network(grid.origin)):
            cause = "this network has other elements in service, or other snapshots"
            raise InputError(f"the plan is for {grid.name}, and {cause}")
        _switch(network, switching)


def _layout(grid: Grid) -> list[list[object]]:
    tables, lines = NetworkTables(grid.origin, grid.name), grid.branches
    columns = [grid.buses.id, lines.kind, lines.id, lines.source, lines.target]
    for table in ("generators", "storage_units", "stores"):
        columns += [tables.ids(table), tables.bus_rows(table), tables.flags(table, "active", True)]
    return [list(tables.snapshots), *(column.tolist() for column in columns)]


def _snapshot(tables: NetworkTables, grid: Grid) -> int:
    """Return the place of the plan's snapshot.

    The first stands in for one that came from a table.
    """
    return tables.snapshots.index(grid.snapshot) if grid.snapshot in tables.snapshots else 0


def _dispatch(tables: NetworkTables, grid: Grid) -> Dispatch:
    return dispatch_of(tables, joined(len(grid.buses), grid.branches.source, grid.branches.target))


def _switch(network: Network, switching: Switching) -> None:
    grid = switching.grid
    tables = NetworkTables(network, grid.name)
    controls = _controls(tables, switching)
    if switching.operated:
        set_operating_point(tables, switching, _dispatch(tables, grid), _snapshot(tables, grid))
    else:
        scale_loads(tables, switching, slice(None))
    tables.frame("generators")["control"] = controls
    for row in np.flatnonzero(switching.slack & (grid.generators.kind != "generator")):
        bus = grid.buses.id[grid.generators.bus[row]]  # Only a generator can be pypsa's slack.
        add(tables, "generators", [f"slack at {bus}"], bus=bus, control="Slack", p_set=0.0)

    opened = grid.branches.take(switching.opened)
    island = np.append(switching.island, -1)
    for table in branches.TABLES:
        named = set(opened.id[opened.kind == KINDS[table]])
        one, other = (island[tables.bus_rows(table, end)] for end in ("bus0", "bus1"))
        # To pypsa's topology, a line with no circuits joins its buses too.
        out = (one != other) & (one > 0) & (other > 0)
        out |= np.array([name in named for name in tables.ids(table)], dtype=bool)
        tables.frame(table).loc[out, "active"] = False


def _controls(tables: NetworkTables, switching: Switching) -> list[str]:
    """Give each island one slack. After a power flow, each generator regulates as it did there.

    A control holds for every snapshot, so a generator that is off in this one keeps its own.
    """
    units, controls = switching.grid.generators, tables.texts("generators", "control")
    ours, bus = units.kind == "generator", tables.bus_rows("generators")
    replaced = (controls == "Slack") & (bus >= 0) & ~switching.dark[bus]
    controls[replaced] = "PV" if has_mvar(tables) else "PQ"
    if switching.operated:
        regulates = (units.voltage_pu > 0) & ~switching.tripped
        ran = ours & units.running
        controls[units.number[ran] - 1] = np.where(regulates[ran], "PV", "PQ")
    controls[units.number[ours & switching.slack] - 1] = "Slack"
    return list(map(str, controls))


def _keep_only(tables: NetworkTables, switching: Switching, kept: Mask) -> None:
    """Cut the network down to one island. A link that leaves it becomes a load of what it drew or
    delivered.
    """
    grid, stays = switching.grid, {}
    ours = set(grid.buses.id[kept]) | {""}
    for table in KINDS:
        ends = [tables.texts(table, column) for column in bus_columns(tables, table)]
        homes = zip(*(ends or [tables.ids(table)]), strict=True)
        stays[table] = np.array([ours.issuperset(buses) for buses in homes], dtype=bool)
    for ports in _dispatch(tables, grid).ports:
        leaves = kept[ports.bus] & ~stays[ports.table][ports.rows] & ports.fed_mw.any(axis=0)
        if ports.table in CONVERTERS and leaves.any():
            names = [
                f"{name} {ports.column}" for name in tables.ids(ports.table)[ports.rows[leaves]]
            ]
            buses = grid.buses.id[ports.bus[leaves]].tolist()
            add(tables, "loads", names, bus=buses, p_set=-ports.fed_mw[:, leaves])
    for table, rows in stays.items():
        component = tables.network.components[table]
        tables.network.remove(component.name, component.static.index[: len(rows)][~rows])
