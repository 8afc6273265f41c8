"""Carry a plan out on a pandapower net."""

import copy

import numpy as np
import pandapower
import pandas as pd
from pandapower.toolbox import drop_buses, drop_elements_at_buses

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask, cut_mask
from dbcp_cli.formats.matpower.export import switched_tables
from dbcp_cli.formats.pandapower.branches import SWITCHED_TABLES
from dbcp_cli.formats.pandapower.elements import Net, quietly, to_grid
from dbcp_cli.formats.pandapower.from_matpower import describe_units, to_net
from dbcp_cli.formats.pandapower.units import unit_type
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching
from dbcp_cli.grid.units import Generators

_LOADS = {
    "load": (["p_mw"], ["scaling"]),
    "motor": (["pn_mech_mw"], ["scaling"]),
    "storage": (["p_mw"], ["scaling"]),
    "asymmetric_load": (["p_a_mw", "p_b_mw", "p_c_mw"], ["scaling"]),
    "ward": (["ps_mw"], ["ps_mw", "qs_mvar", "pz_mw"]),
    "xward": (["ps_mw"], ["ps_mw", "qs_mvar", "pz_mw"]),
    "shunt": (["p_mw"], ["p_mw"]),
}
"""For each table, the columns that tell whether a row consumes, and those that scale it."""
_ROUNDING_MVAR = 1e-9
"""A smaller change comes from multiplying by `scaling`, and is not written."""


def switched_net(switching: Switching, island: int | None = None) -> Net:
    """A new net with the plan carried out: all of it, or only the buses of one `island`."""
    grid = switching.grid
    if not isinstance(grid.origin, pandapower.pandapowerNet):
        net = to_net(switched_tables(switching, island, by_current=True), grid.name)
        describe_units(net, switching, island)
        return net
    net = copy.deepcopy(grid.origin)
    switch(net, switching)
    if island is not None:
        with quietly():
            _keep_only(net, switching, switching.island == island)
    return net


def base_case_net(case: Grid, lost: Mask, load_scale: float, slack_gens: Ints) -> Net:
    """A copy of the case's net as it stands before the split."""
    net: Net = copy.deepcopy(case.origin)
    with quietly():
        _open_branches(net, case, lost)
        net.gen.loc[slack_gens, "slack"] = True
        for table, (_, columns) in _LOADS.items() if load_scale != 1 else ():
            net[table][columns] *= load_scale
    return net


def check_same(net: Net, grid: Grid) -> None:
    """Raises InputError unless `net` has the buses, branches and generators that `grid` has."""
    other = to_grid(net, "the net")

    def layout(one: Grid) -> list[list[object]]:
        branches, units = one.branches, one.generators
        ends = branches.source, branches.target, units.bus
        columns = one.buses.id, *ends, branches.kind, branches.number, units.kind, units.number
        return [column.tolist() for column in columns]

    if layout(other) != layout(grid):
        raise InputError(f"the plan is for {grid.name}, and this net has other elements in service")


def switch(net: Net, switching: Switching) -> dict[tuple[str, int], int]:
    """Change in place the net that the plan was made for.

    Returns the index of each new `gen`, by the table and index of the unit that it stands in for.
    """
    with quietly():
        _open_branches(net, switching.grid, switching.opened)
        _set_loads(net, switching)
        stand_ins = _set_generators(net, switching)
        if switching.ac:
            set_voltages(net, switching.grid, switching.ac.voltage_pu)
        pandapower.reset_results(net)
    return stand_ins


def _open_branches(net: Net, grid: Grid, rows: Mask) -> None:
    buses, opened = grid.buses, grid.branches.take(rows)
    terminals = buses.id[np.where(buses.star_point[opened.source], opened.target, opened.source)]
    for kind, number, bus in zip(
        opened.kind, opened.number.tolist(), terminals.tolist(), strict=True
    ):
        if kind == "switch":
            net.switch.loc[number, "closed"] = False
        elif kind != "trafo3w":
            net[kind].loc[number, "in_service"] = False
        elif (
            own := (net.switch.et == "t3")
            & (net.switch.element == number)
            & (net.switch.bus == bus)
        ).any():
            net.switch.loc[own, "closed"] = False
        else:
            pandapower.create_switch(net, bus, number, "t3", closed=False)


def _set_generators(net: Net, switching: Switching) -> dict[tuple[str, int], int]:
    units, ids, stand_ins = switching.grid.generators, switching.grid.buses.id, {}
    # After a redispatch, a second slack in an island would share the power in its own way.
    demoted = switching.operated & (switching.island[units.bus] > 0) & ~switching.slack
    # Only a `gen` can hold a voltage, and be told either to hold the angle or to give so many MW.
    holds = switching.slack | (demoted & units.grid_forming)
    as_gen = np.where(units.balancing, demoted, holds & (units.kind != "gen")) & ~switching.tripped
    least_mvar, most_mvar = units.range_mvar(switching.output_mw)
    for row in np.flatnonzero(as_gen):
        kind, number, slack = units.kind[row], int(units.number[row]), bool(switching.slack[row])
        stand_ins[kind, number] = pandapower.create_gen(
            net, ids[units.bus[row]], switching.output_mw[row],
            np.nan_to_num(units.voltage_pu[row], nan=1.0),
            slack=slack, name=f"{kind} {number} as {'slack' if slack else 'gen'}",
            type=unit_type(units, row), controllable=bool(units.controllable[row]),
            min_p_mw=units.min_mw[row], max_p_mw=units.max_mw[row],
            min_q_mvar=least_mvar[row], max_q_mvar=most_mvar[row],
        )  # fmt: skip
    off = as_gen | (switching.tripped & (demoted | ~units.balancing))
    # A storage stays in service for the power that it has as a load.
    for row in np.flatnonzero(off & (units.kind != "storage")):
        net[units.kind[row]].loc[units.number[row], "in_service"] = False
    set_outputs(net, units.take(~off), switching.output_mw[~off], switching.output_mvar[~off])
    net.gen.loc[units.number[demoted & (units.kind == "gen")], "slack"] = False
    net.gen.loc[units.number[switching.slack & (units.kind == "gen")], "slack"] = True
    return stand_ins


def set_outputs(net: Net, units: Generators, output_mw: Floats, output_mvar: Floats) -> None:
    """Move units from the outputs that they were read with to these. Set the loads first."""
    new_mvar = (units.kind == "sgen") & (np.abs(output_mvar - units.q_mvar) > _ROUNDING_MVAR)
    moved = (output_mw != units.p_mw) & ~units.balancing & ~units.compensator
    consumes = units.consumes
    for row in np.flatnonzero(moved | new_mvar):
        kind, number, output = units.kind[row], units.number[row], output_mw[row]
        table = net[kind]
        scaling = table.at[number, "scaling"]
        if kind == "storage":
            table.at[number, "p_mw"] = table.at[number, "p_mw"] * scaling - output
            table.at[number, "q_mvar"] *= scaling
            table.at[number, "scaling"] = 1.0
        elif kind == "asymmetric_sgen" or (consumes[row] and moved[row]):
            table.at[number, "scaling"] *= output / units.p_mw[row] if units.p_mw[row] else 1
        else:
            table.at[number, "scaling"] = scaling = scaling or 1.0
            table.at[number, "p_mw"] = output / scaling
            if kind == "sgen":
                table.at[number, "q_mvar"] = output_mvar[row] / scaling


def set_voltages(net: Net, grid: Grid, voltage_pu: Complexes | Floats) -> None:
    """Write the solved voltages. A unit at a reactive limit gets the voltage it reached as its set
    point.
    """
    solved = pd.Series(np.abs(voltage_pu), grid.buses.id).dropna()
    for table, bus, column in (
        ("gen", "bus", "vm_pu"),
        ("ext_grid", "bus", "vm_pu"),
        ("svc", "bus", "set_vm_pu"),
        ("ssc", "bus", "set_vm_pu"),
        ("dcline", "from_bus", "vm_from_pu"),
        ("dcline", "to_bus", "vm_to_pu"),
    ):
        net[table][column] = net[table][bus].map(solved).astype(float).fillna(net[table][column])


def _set_loads(net: Net, switching: Switching) -> None:
    ids, changed = switching.grid.buses.id, (switching.served != 1) | (switching.fed != 1)
    for table, (powers, columns) in _LOADS.items() if changed.any() else ():
        served, fed = (
            net[table].bus.map(pd.Series(shares, ids)).astype(float).fillna(1.0)
            for shares in (switching.served, switching.fed)
        )
        feeds = net[table][powers].sum(axis=1) < 0
        net[table][columns] = net[table][columns].mul(fed.where(feeds, served), axis=0)
    losses, at_link = np.broadcast_to(switching.losses_mw, len(ids)), switching.grid.link_mw != 0
    added, lossy = (switching.added_load_mw - losses).round(9).astype(complex), losses != 0
    if lossy.any():  # As wards, they stay out of the total of the loads.
        pandapower.create_wards(net, ids[lossy].tolist(), losses[lossy], 0, 0, 0, name="losses")
    _add_loads(net, switching, added * at_link, "HVDC curtailment")
    _add_loads(net, switching, added * ~at_link, "added by dbcp")


def _add_loads(net: Net, switching: Switching, power: Complexes, name: str) -> None:
    for row in np.flatnonzero(power):
        bus = switching.grid.buses.id[row]
        pandapower.create_load(net, bus, power[row].real, power[row].imag, name=name)


def _keep_only(net: Net, switching: Switching, kept: Mask) -> None:
    """Cut the net down to one island. A branch that is open only at its far end stays, with that
    far bus bare and out of service.
    """
    grid, ours = switching.grid, switching.grid.bus_ids(kept)
    leaves = cut_mask(grid.links, kept)
    _add_loads(net, switching, switching.links_as_loads_mva(leaves) * kept, "HVDC link")
    foreign, dangling, switches = net.bus.index.difference(ours), {}, []
    for code, table in SWITCHED_TABLES.items():
        ends, own = net[table].filter(like="_bus"), net.switch[net.switch.et == code]
        opened = set(zip(own.element[~own.closed], own.bus[~own.closed], strict=True))
        crossing = ends[
            net[table].in_service & ends.isin(ours).any(axis=1) & ~ends.isin(ours).all(axis=1)
        ]
        live = [
            n
            for n, *buses in crossing.itertuples()
            if any(bus not in foreign and (n, bus) not in opened for bus in buses)
        ]
        dangling[table] = net[table].loc[live]
        switches.append(own[own.element.isin(live)])
    needed = foreign.intersection(
        np.concatenate([rows.filter(like="_bus").to_numpy().ravel() for rows in dangling.values()])
    )
    drop_elements_at_buses(net, needed)
    drop_buses(net, foreign.difference(needed))
    for table, rows in (*dangling.items(), ("switch", pd.concat(switches))):
        if len(rows):
            net[table] = pd.concat(
                [net[table].drop(rows.index, errors="ignore"), rows]
            ).sort_index()
    for table in ("svc", "ssc", "tcsc"):  # pandapower's own tools overlook these.
        net[table] = net[table][net[table].filter(regex="^(from_|to_)?bus$").isin(ours).all(axis=1)]
    net.bus.loc[needed, "in_service"] = False
