"""Carry a plan out on a pypowsybl network, and check that it falls into the plan's islands."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.powsybl import controls, injections
from dbcp_cli.formats.powsybl.branches import wiring_of
from dbcp_cli.formats.powsybl.breakers import has_nodes
from dbcp_cli.formats.powsybl.files import Network
from dbcp_cli.formats.powsybl.frames import Frame, Frames, terminals
from dbcp_cli.formats.powsybl.reader import to_grid
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import AcResults, Switching
from dbcp_cli.grid.topology import joined

Homes = dict[tuple[str, str], int]
"""A number for each terminal that is connected, by its element and side."""
_Y_NODE = "YNODE_"
"""pypowsybl joins a UCTE transformer to its X-node by a stub of this name. The file has no such
element, so a tie is opened at its other half."""


def check_same(network: Network, grid: Grid) -> None:
    """Raises InputError unless `network` has the buses, branches and units that `grid` has."""

    def layout(one: Grid) -> tuple[object, ...]:
        ids, branches, units = one.buses.id, one.branches, one.generators
        return (
            set(ids),
            Counter(zip(branches.id, ids[branches.source], ids[branches.target], strict=True)),
            set(zip(units.id, ids[units.bus], strict=True)),
        )

    if layout(to_grid(network, "the network")) != layout(grid):
        cause = "this network has other elements in service"
        raise InputError(f"the plan is for {grid.name}, and {cause}")


def switch(network: Network, switching: Switching) -> Homes:
    """Carry the plan out in place. Returns the part of the grid that each terminal must now be in.

    Set points come first, since the buses get other ids once anything is opened.
    """
    grid, frames = switching.grid, Frames(network, switching.grid.name)
    branches, opened = grid.branches, switching.opened
    for name in branches.id[opened & ~branches.switchable][:1]:
        cause = "no breaker takes it out alone, and a disconnector is never opened"
        raise InputError(f"{grid.name}: branch {name}: {cause}")
    rows = np.array([grid.rows[bus] for bus in frames.buses.index], dtype=np.int64)
    part = joined(len(grid.buses), branches.source[~opened], branches.target[~opened])
    homes = _homes(network, dict(zip(frames.buses.index, part[rows].tolist(), strict=True)))
    if switching.ac:
        _set_voltages(frames, switching.ac, rows)
    _set_loads(frames, switching, rows)
    _set_units(frames, switching)
    _set_slacks(frames, switching)
    _open(frames, switching)
    return homes


def cut_off_regulators(network: Network, switching: Switching) -> Iterator[tuple[str, Frame]]:
    """In the network after the switching, yield each table and its units that lost their remote
    buses.
    """
    units = switching.grid.all_units
    if remote := units.id[units.regulates_remotely].tolist():
        frames = Frames(network, switching.grid.name)
        for table in controls.TABLES:
            frame = controls.with_controls(frames, table)
            frame = frame[controls.controls_voltage(frame) & (frame.held < 0)]
            if len(frame := frame[frame.index.isin(remote)]):
                yield table, frame


def regulate_locally(network: Network, switching: Switching) -> None:
    """Let each unit that lost its remote bus hold its own, as it does in the plan.

    OpenLoadFlow would drop its control, and could leave an island without any.
    """
    grid, units = switching.grid, switching.grid.all_units
    kv = switching.voltage_pu * grid.buses.kv
    own_kv = dict(zip(units.id, kv[units.bus].tolist(), strict=True))
    for table, frame in cut_off_regulators(network, switching):
        ids, frames = frame.index.tolist(), Frames(network, grid.name)
        controls.hold_own_terminals(frames, table, ids, [own_kv[name] for name in ids])


def check_islands(network: Network, homes: Homes, name: str) -> None:
    """Raises InputError unless the terminals of each part, and no others, hang together."""
    buses = network.get_buses(attributes=["synchronous_component"])
    found = _homes(network, buses.synchronous_component.to_dict())
    pairs = {(homes[terminal], found[terminal]) for terminal in homes.keys() & found.keys()}
    planned, actual = (len({pair[side] for pair in pairs}) for side in (0, 1))
    if not pairs or len(pairs) != planned or len(pairs) != actual:
        cause = (
            f"with the cut open, it does not fall into the plan's parts ({actual} for {planned})"
        )
        raise InputError(f"{name}: {cause}")


def unplaced_mw(network: Network, switching: Switching) -> float:
    """The power that is added on buses without a load, which only XIIDM has a place for."""
    frames, grid = Frames(network, switching.grid.name), switching.grid
    loaded = frames.buses.index[frames.connected("loads", "p0")[1]]
    return float(np.abs(_added_mw(switching)[~np.isin(grid.buses.id, loaded)]).sum())


def _added_mw(switching: Switching) -> Floats:
    """Return the load to add at each bus. It also makes up for conductances, which the model cannot
    scale.
    """
    buses = switching.grid.buses
    scaled = buses.scaled(switching.served, switching.fed)
    return switching.added_load_mw + scaled.shunt_mw - buses.shunt_mw


def _homes(network: Network, by_bus: dict[str, int]) -> Homes:
    return {end: by_bus[bus] for end, bus in terminals(network, "bus").items() if bus in by_bus}


def _update(frames: Frames, table: str, ids: Any, where: Mask, **columns: Any) -> None:
    if where.any():
        chosen = {
            name: np.broadcast_to(np.asarray(values), len(where))[where].tolist()
            for name, values in columns.items()
        }
        getattr(frames.network, f"update_{table}")(id=np.asarray(ids)[where].tolist(), **chosen)


def _set_voltages(frames: Frames, ac: AcResults, rows: Ints) -> None:
    """Give each regulator, as its set point, the voltage that its bus has reached."""
    kv, degrees = np.abs(ac.voltage_pu[rows]) * frames.kv, np.angle(ac.voltage_pu[rows], deg=True)
    _update(frames, "buses", frames.buses.index, kv > 0, v_mag=kv, v_angle=degrees)
    for table in controls.TABLES:
        frame = controls.with_controls(frames, table)
        frame = frame[(frame.held >= 0) & (kv[frame.held] > 0) & (frame.target_v > 0)]
        if len(frame):
            controls.set_voltages(frames, table, frame.index.tolist(), kv[frame.held].tolist())


def _set_loads(frames: Frames, switching: Switching, rows: Ints) -> None:
    """Scale the loads. Power that is added at a bus goes to its first load, or else to the bus
    itself.
    """
    added = _added_mw(switching)[rows]

    def shares(at: Ints, mw: Floats) -> Floats:
        return np.where(mw < 0, switching.fed[rows[at]], switching.served[rows[at]])

    def scale(table: str, frame: Frame, share: Floats, more: Floats | int, *columns: str) -> None:
        p, q = (np.nan_to_num(frame[name].to_numpy(float)) * share for name in columns)
        changed = ((share != 1) & frame[list(columns)].to_numpy(float).any(axis=1)) | (more != 0)
        _update(frames, table, frame.index, changed, **{columns[0]: p + more, columns[1]: q})

    loads, at = frames.connected("loads", "p0 q0")
    first = np.isin(np.arange(len(at)), np.unique(at, return_index=True)[1])
    scale("loads", loads, shares(at, loads.p0.to_numpy()), added[at] * first, "p0", "q0")
    buses, every = frames.buses, np.arange(len(rows))
    share, rest = shares(every, buses.fictitious_p0.to_numpy()), added * ~np.isin(every, at)
    scale("buses", buses, share, rest, "fictitious_p0", "fictitious_q0")

    lines, at = injections.unpaired(frames, "p0 q0")
    own = frames.get("boundary_lines_generation", "target_p target_q")
    share = shares(at, (lines.p0 - own.target_p.reindex(lines.index).fillna(0)).to_numpy(float))
    scale("boundary_lines", lines, share, 0, "p0", "q0")
    generating = lines.index.isin(own.index)
    own = own.loc[lines.index[generating]]
    scale("boundary_lines_generation", own, share[generating], 0, "target_p", "target_q")


def _newly_tripped(switching: Switching) -> Mask:
    """A unit that the file itself has off is left as it is."""
    return switching.tripped & switching.grid.generators.running


def _set_units(frames: Frames, switching: Switching) -> None:
    units, tripped = switching.grid.generators, _newly_tripped(switching)
    p_mw, q_mvar = switching.output_mw * ~tripped, switching.output_mvar * ~tripped
    changed = (p_mw != units.p_mw) | (q_mvar != units.q_mvar) | tripped
    for table, kind in (("generators", "gen"), ("batteries", "battery")):
        ours = changed & (units.kind == kind)
        _update(frames, table, units.id, ours, target_p=p_mw, target_q=q_mvar)
    idle = tripped & (units.kind == "gen")
    _update(frames, "generators", units.id, idle, voltage_regulator_on=False)
    idle = tripped & (units.kind == "svc")
    _update(frames, "static_var_compensators", units.id, idle, regulating=False)


def _set_slacks(frames: Frames, switching: Switching) -> None:
    """Mark each island's slack: by a unit's priority for CGMES, and as the slack terminal for
    UCTE-DEF.
    """
    network, units = frames.network, switching.grid.generators
    ids = units.id[switching.slack].tolist()
    levels = frames.buses.voltage_level_id[switching.grid.buses.id[units.bus[switching.slack]]]
    if ranked := network.get_extensions("referencePriorities").index.tolist():
        network.remove_extensions("referencePriorities", ranked)
    if slack := network.get_extensions("slackTerminal").index.tolist():
        network.remove_extensions("slackTerminal", slack)
    if machines := units.id[switching.slack & (units.kind == "gen")].tolist():
        network.create_extensions("referencePriorities", id=machines, priority=[1] * len(machines))
    if by_level := dict(zip(levels, ids, strict=True)):
        network.create_extensions(
            "slackTerminal", voltage_level_id=list(by_level), element_id=list(by_level.values())
        )


def _open(frames: Frames, switching: Switching) -> None:
    """Open the cut: at breakers where the model has them, and elsewhere at the terminals."""
    grid, network, wiring = switching.grid, frames.network, wiring_of(frames)
    cut, units, plain = grid.branches.take(switching.opened), grid.generators, ~has_nodes(frames)
    wanted = set(zip(cut.id, grid.buses.id[cut.source], strict=True))
    own = zip(wiring.branches.id, frames.buses.index[wiring.branches.source], strict=True)
    opened = np.array([key in wanted for key in own], dtype=bool)
    ends = wiring.ends.take(opened[wiring.ends.branch] & plain[wiring.ends.level])
    levels = frames.buses.voltage_level_id[grid.buses.id[units.bus]]
    stopped = units.id[_newly_tripped(switching) & plain[frames.level_rows(levels)]]
    terminals = [*zip(ends.element, ends.side, strict=True), *((unit, "") for unit in stopped)]
    for element, side in terminals:
        if _Y_NODE in element and " " in element and not side:
            continue
        sided = {"element_side": side} if side else {}
        network.update_terminals(element_id=element, connected=False, **sided)
    if breakers := list(dict.fromkeys(name for names in cut.breakers for name in names)):
        network.update_switches(id=breakers, open=[True] * len(breakers))
