"""Any grid as MATPOWER's tables, with a plan carried out on them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.formats import is_net
from dbcp_cli.formats.matpower import local_control, m_file
from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import AcResults, Switching
from dbcp_cli.physics.flow.admittance import (
    Admittances,
    is_solid,
    reactances_pu,
    switch_reactance_pu,
)
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError

_UNLIMITED = 1e6
"""Mvar that stand in for an infinite limit, and that no unit reaches."""


def check(grid: Grid, path: Path) -> None:
    """Every grid can be written."""


def write(switching: Switching, path: Path, island: int | None) -> bytes:
    grid, count = switching.grid, switching.island.max()
    what = f"Island {island} of {count}" if island else f"All {count} islands"
    comment = [f"{what} of {Path(grid.name).name}, written by dbcp."]
    if not _is_numbered(grid):
        comment.append("Buses are numbered from 1, and named by their ids.")
    elif shift := _bus_numbers(grid)[0] - grid.buses.id[0]:
        comment.append(f"Bus numbers are those of the original plus {shift}.")
    if grid.snapshot is not None:
        comment.append(f"Loads and outputs are those of snapshot {grid.snapshot}.")
    if switching.operated:
        comment.append("Loads and set points are those after shedding and redispatch.")
    if switching.ac:
        comment.append("Voltage set points are those that keep the units' reactive limits.")
    tables = switched_tables(switching, island)
    data = m_file.write(tables, path.stem, comment).encode(errors="replace")
    again = m_file.read_tables(Source(f"{path}: not written", data))
    for name in tables.matrices:
        if tables[name].size and not np.array_equal(
            tables[name].ravel(), again[name].ravel(), True
        ):
            raise InputError(f"{path}: not written: its `{name}` table would not be read back")
    return data


def _is_numbered(grid: Grid) -> bool:
    ids = grid.buses.id
    return ids.dtype.kind in "iu" or all(isinstance(bus, int) for bus in ids.tolist())


def _bus_numbers(grid: Grid) -> Ints:
    """Number the buses for MATPOWER, which starts at 1. pandapower starts at 0, and other formats
    have texts.
    """
    if not _is_numbered(grid):
        return np.arange(1, len(grid.buses) + 1)
    ids = grid.buses.id.astype(np.int64)
    return ids if isinstance(grid.origin, t.Tables) else ids + max(0, 1 - int(ids.min()))


def switched_tables(
    switching: Switching, island: int | None = None, by_current: bool = False
) -> t.Tables:
    """The case with the plan carried out: all of it, or only the buses of one `island`.

    `by_current` says that the tables are for pandapower, which measures loadings in its own way.
    """
    grid = switching.grid
    if isinstance(grid.origin, t.Tables):
        tables, gen_row = _without_switches(grid.origin), grid.generators.number - 1
        branch_row = (
            grid.branches.number - 1 + len(grid.origin["branch"]) * (grid.branches.kind == "switch")
        )
    else:
        tables, gen_row = _tables_of(grid), np.arange(len(grid.generators))
        branch_row = np.arange(len(grid.branches))
    matrices = {
        name: tables[name].copy() for name in dict.fromkeys([*t.HEADINGS, *tables.matrices])
    }
    bus, gen, branch = matrices["bus"], matrices["gen"], matrices["branch"]
    row, kept = (
        tables.bus_rows(_bus_numbers(grid).astype(float)),
        switching.island == island,
    )

    branch[branch_row[switching.opened], t.BR_STATUS] = 0
    branch[branch_row, t.BR_X] = reactances_pu(grid)
    gen[gen_row, t.PG], gen[gen_row, t.QG] = switching.output_mw, switching.output_mvar
    gen[gen_row[switching.tripped], t.GEN_STATUS] = 0
    # A plain power flow passes over the dcline table, so links that it must see become loads.
    links = grid.links
    fixed = np.full(len(links), switching.operated) | cut_mask(links, kept)
    dcline_row = links.number - 1 if isinstance(grid.origin, t.Tables) else np.arange(len(links))
    matrices["dcline"][dcline_row[fixed], t.DC_STATUS] = 0
    local_control.write_units(switching, gen, gen_row)
    local_control.write_converters(switching, matrices["dcline"], dcline_row)
    bus[row, t.PD : t.BS + 1] = _loads_and_shunts(switching, fixed)
    if ac := switching.ac:
        solved = ~np.isnan(ac.voltage_pu)
        bus[row[solved], t.VM] = np.abs(ac.voltage_pu[solved])
        bus[row[solved], t.VA] = np.degrees(np.angle(ac.voltage_pu[solved]))
        regulated = solved[grid.generators.bus]
        gen[gen_row[regulated], t.VG] = np.abs(ac.voltage_pu[grid.generators.bus[regulated]])
        # PYPOWER shares a bus's Mvar by the units' ranges, and gets NaN from an infinite one.
        gen[:, [t.QMAX, t.QMIN]] = gen[:, [t.QMAX, t.QMIN]].clip(-_UNLIMITED, _UNLIMITED)
        branch[branch_row, t.RATE_A] *= _rating_factors(grid, ac, by_current)

    if switching.started_mw is not None and isinstance(grid.origin, t.Tables):
        _start_units(bus, gen, tables.bus_rows(gen[:, t.GEN_BUS]), switching)
    bus[row[bus[row, t.BUS_TYPE] == t.REF], t.BUS_TYPE] = t.PV
    bus[row[grid.generators.bus[switching.slack]], t.BUS_TYPE] = t.REF
    if island is None:
        bus[row[switching.dark], t.BUS_TYPE] = t.ISOLATED
    else:
        bus[row[switching.dark & kept][:1], t.BUS_TYPE] = t.REF
    matrices = {
        name: rows for name, rows in matrices.items() if len(rows) or name in ("gen", "branch")
    }
    whole = replace(tables, matrices=matrices, lines={}, extras={})
    return whole if island is None else _part(whole, row[kept])


def _start_units(bus: Floats, gen: Floats, home: Ints, switching: Switching) -> None:
    """Put in service the units that only the snapshot runs. They hold no voltage of their own."""
    assert switching.started_mw is not None
    running = np.flatnonzero(gen[:, t.GEN_STATUS] > 0)
    set_point_pu = np.full(len(bus), np.nan)
    set_point_pu[home[running]] = gen[running, t.VG]
    for element in np.flatnonzero(switching.started_mw).tolist():
        row, mw = switching.grid.elements.number[element] - 1, switching.started_mw[element]
        gen[row, [t.PG, t.QG, t.GEN_STATUS]] = mw, 0, 1
        bus[home[row], t.PD] = round(bus[home[row], t.PD] + mw, 9)
        if np.isnan(set_point_pu[home[row]]):
            bus[home[row], t.BUS_TYPE] = t.PQ
        else:
            gen[row, t.VG] = set_point_pu[home[row]]


def notes(switching: Switching, path: Path) -> list[str]:
    """What a plain power flow of the tables in MATPOWER would not show as the case has it."""
    grid, notes = switching.grid, []
    if len(grid.links) and not switching.operated:
        notes.append("MATPOWER passes over the HVDC links unless toggle_dcline is on")
    notes += local_control.notes(switching)
    if (
        not switching.operated
        and (grid.branches.rated_by_current & (grid.branches.rating_mva > 0)).any()
    ):
        notes.append("ratings of current are written as MVA at nominal voltage")
    if not m_file.is_function_name(path.stem.replace("{n}", "1")):
        rule = "a letter, and then letters, digits and _"
        notes.append(f"MATPOWER cannot load {path.name}, as a case's name must be {rule}")
    if is_net(grid):
        from dbcp_cli.formats.pandapower.elements import beyond_tables

        if kinds := ", ".join(beyond_tables(grid.origin)):
            fate = "fixed at their solved power" if switching.ac else "left out"
            notes.append(f"MATPOWER has nothing for these, so they are {fate}: {kinds}")
    return notes


def _without_switches(tables: t.Tables) -> t.Tables:
    """Turn each switch into a branch, as MATPOWER ignores the switch table."""
    switch, branch = tables["switch"], tables["branch"]
    if not len(switch):
        return tables
    rows = np.zeros((len(switch), branch.shape[1]))
    rows[:, :2], rows[:, t.RATE_A] = switch[:, :2], switch[:, t.SW_RATING]
    rows[:, t.BR_X] = switch_reactance_pu(tables.base_mva)
    rows[:, t.BR_STATUS] = (switch[:, t.SW_STATE] > 0) & (switch[:, t.SW_STATUS] > 0)
    matrices = {name: matrix for name, matrix in tables.matrices.items() if name != "switch"}
    names = (
        {"branch_name": [*names, *["switch"] * len(rows)]}
        if (names := tables.names("branch"))
        else {}
    )
    return replace(
        tables,
        matrices=matrices | {"branch": np.vstack([branch, rows])},
        texts={**tables.texts, **names},
    )


def _loads_and_shunts(switching: Switching, fixed_links: Mask) -> Floats:
    """Work out PD, QD, GS and BS. A closed branch's own shunts are moved to its buses."""
    grid = switching.grid
    buses, closed = (
        grid.buses.scaled(switching.served, switching.fed),
        grid.branches.take(~switching.opened),
    )
    load = (
        buses.load_mw
        + 1j * buses.load_mvar
        + switching.added_load_mw
        + switching.links_as_loads_mva(fixed_links)
    )
    if switching.ac and not isinstance(grid.origin, t.Tables):
        load += np.nan_to_num(switching.ac.unmodelled_mva).round(6)
    shunt = buses.shunt_mw + 1j * buses.shunt_mvar
    # A DC dispatch has no losses, and MATPOWER's DC flow would take a conductance for load.
    lossless = switching.operated and switching.ac is None
    for bus, admittance in (
        (closed.source, closed.source_shunt_pu),
        (closed.target, closed.target_shunt_pu),
    ):
        np.add.at(shunt, bus, grid.base_mva * (1j * admittance.imag if lossless else admittance))
    return np.column_stack([load.real, load.imag, shunt.real, shunt.imag])


def _rating_factors(grid: Grid, ac: AcResults, by_current: bool) -> Floats:
    """Return a factor for each rating, so that the other tool measures the same loading as the
    case's own format does.
    """
    branches = grid.branches
    charging = branches.b_pu * ~(by_current & branches.transformer)
    bare = replace(
        branches, source_shunt_pu=np.array(0j), target_shunt_pu=np.array(0j), b_pu=charging
    )
    with np.errstate(all="ignore"):
        ends = np.abs(Admittances(replace(grid, branches=bare)).flows_mva(ac.voltage_pu))
        if by_current:
            ends /= np.abs(
                [ac.voltage_pu[branches.source] / branches.tap, ac.voltage_pu[branches.target]]
            )
        factors = ends.max(axis=0) / branches.rating_mva / ac.loading
    # The flow of a switch cannot be told from its voltages. Its MVA are its current times them.
    switch = np.abs(ac.voltage_pu[branches.source]) ** (
        1.0 * branches.rated_by_current - by_current
    )
    factors = np.where(is_solid(branches), switch, factors)
    differs = (ac.loading > 1e-3) & (np.abs(factors - 1) > 1e-4)
    return np.where(differs, factors, 1)


def _part(tables: t.Tables, rows: Ints) -> t.Tables:
    """Cut the case down to these buses. Tables whose rows belong to no known bus are dropped."""
    rows = np.sort(rows)
    numbers, matrices = tables["bus"][rows, t.BUS_I], {}
    for name in ("bus", "gen", "gencost", "branch", "dcline", "dclinecost"):
        owner = tables[name.removesuffix("cost")]
        inside = np.isin(owner[:, : 1 if name.startswith(("bus", "gen")) else 2], numbers).all(
            axis=1
        )
        if name in tables.matrices and len(tables[name]) in (len(owner), 2 * len(owner)):
            matrices[name] = tables[name][np.resize(inside, len(tables[name]))]

    def chosen(name: str, texts: list[str]) -> list[str]:
        inside = np.isin(tables[name[:3]][:, 0], numbers).repeat(tables.text_columns(name))
        return np.array(texts, dtype=object)[inside].tolist() if len(inside) else []

    texts = {
        name: chosen(name, texts)
        for name, texts in tables.texts.items()
        if name[:3] in ("bus", "gen")
    }
    texts = {name: kept for name, kept in texts.items() if kept}
    return t.Tables(tables.base_mva, matrices, texts, hertz=tables.hertz)


def _starting_angles(grid: Grid) -> Floats:
    """Return angles that hold the phase shifts.

    MATPOWER starts from them, and diverges otherwise.
    """
    try:
        network = DcNetwork(grid, np.flatnonzero(grid.buses.reference))
        return network.angles_deg(np.zeros(len(grid.buses))).round(3)
    except SingularGridError:
        return grid.buses.angle_deg


def _tables_of(grid: Grid) -> t.Tables:
    """Build MATPOWER's tables for a grid of another format. A star point becomes a bus."""
    buses, branches, links = grid.buses, grid.branches, grid.links
    units = grid.generators.holding_own_bus(grid.generators.regulates_remotely, buses.stored_pu)
    number = _bus_numbers(grid)

    def table(*columns: Floats | Ints | float) -> Floats:
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

    def filled(column: Floats, default: Floats | float) -> Floats:
        return np.where(np.isnan(column), default, column)

    regulates = ~np.isnan(units.voltage_pu)
    kind = np.full(len(buses), t.PQ)
    kind[units.bus[regulates]] = t.PV
    voltage = np.ones(len(buses))
    voltage[units.bus[regulates]] = units.voltage_pu[regulates]
    external = np.where(units.external, _UNLIMITED, 0)
    # On a regulated bus MATPOWER shares the Mvar among all units, so a fixed output is held.
    most_mvar = np.where(regulates, filled(units.max_mvar, _UNLIMITED), units.q_mvar)
    least_mvar = np.where(regulates, filled(units.min_mvar, -_UNLIMITED), units.q_mvar)
    tap = branches.tap * (branches.transformer | (branches.tap != 1))
    matrices = {
        "bus": table(
            number, kind, buses.load_mw, buses.load_mvar, buses.shunt_mw, buses.shunt_mvar, 1,
            voltage, _starting_angles(grid), buses.kv, 1,
            filled(buses.max_pu, 2), filled(buses.min_pu, 0),
        ),
        "gen": table(
            number[units.bus], units.p_mw, units.q_mvar, most_mvar, least_mvar, voltage[units.bus],
            grid.base_mva, 1, filled(units.max_mw, np.maximum(units.p_mw, external)),
            filled(units.min_mw, np.minimum(units.p_mw, -external)), *[0] * 11,
        ),
        "branch": table(
            number[branches.source], number[branches.target], branches.r_pu,
            reactances_pu(grid), branches.b_pu,
            filled(branches.rating_mva, 0), 0, 0, tap,
            branches.shift_deg, 1, -360, 360,
        ),
        "dcline": table(
            number[links.source], number[links.target], 1, links.sent_mw, links.received_mw, 0, 0,
            voltage[links.source], voltage[links.target], 0, links.sent_mw,
            *[-_UNLIMITED, _UNLIMITED] * 2, links.sent_mw - links.received_mw, 0,
        ),
    }  # fmt: skip
    if any(units.cost):
        costs = [cost or (2, 0, 0, 1, 0) for cost in units.cost]
        width = max(map(len, costs))
        matrices["gencost"] = np.array(
            [[*cost, *[0] * (width - len(cost))] for cost in costs], dtype=float
        )
    names = buses.name if _is_numbered(grid) else buses.id
    texts = {"bus_name": list(map(str, names))} if any(names) else {}
    if any(branches.id):
        texts["branch_name"] = branches.id.tolist()
    _set_converters(matrices["dcline"], grid)
    return t.Tables(grid.base_mva, matrices, texts)


def _set_converters(dcline: Floats, grid: Grid) -> None:
    """Write the Mvar of the HVDC ends. An end that holds no voltage gets its Mvar as both its
    limits.
    """
    links, ends = grid.links, grid.converters
    holds = ends.voltage_pu > 0
    least = np.where(holds, np.nan_to_num(ends.min_mvar, nan=-_UNLIMITED), ends.q_mvar)
    most = np.where(holds, np.nan_to_num(ends.max_mvar, nan=_UNLIMITED), ends.q_mvar)
    for side, buses in enumerate((links.source, links.target)):
        row, end = np.nonzero((links.number[:, None] == ends.number) & (buses[:, None] == ends.bus))
        dcline[row, t.DC_QF + side] = ends.q_mvar[end]
        dcline[row, t.DC_QMINF + 2 * side] = least[end]
        dcline[row, t.DC_QMINF + 2 * side + 1] = most[end]
        dcline[row[holds[end]], t.DC_VF + side] = ends.voltage_pu[end[holds[end]]]
