"""The islands' operating point as the set points of one snapshot, for pypsa's power flow."""

from typing import Any

import numpy as np
import pandas as pd

from dbcp_cli.arrays import Complexes, Floats, Ints
from dbcp_cli.formats.pypsa.columns import KINDS, NetworkTables
from dbcp_cli.formats.pypsa.ports import CONVERTERS, Dispatch, Ports
from dbcp_cli.grid.switching import Switching

_NEGLIGIBLE_MVA = 1e-6
"""Less than this is rounding, and gets no correcting load."""


def scale_loads(tables: NetworkTables, switching: Switching, snapshots: int | slice) -> None:
    bus = tables.bus_rows("loads")
    fed = tables.series("loads", "p_set")[snapshots] * tables.optional("loads", "sign", -1) > 0
    share = np.where(bus < 0, 1, np.where(fed, switching.fed[bus], switching.served[bus]))
    for column in ("p_set", "q_set"):
        values = tables.series("loads", column)[snapshots] * share
        _put(tables, "loads", column, snapshots, np.arange(len(bus)), values)


def set_operating_point(
    tables: NetworkTables, switching: Switching, dispatch: Dispatch, snapshot: int
) -> None:
    """Links keep their power, which other buses count on. A new load makes up any difference."""
    grid = switching.grid
    scale_loads(tables, switching, snapshot)
    fed = np.zeros(len(grid.buses), dtype=complex)
    for ports in dispatch.ports:
        table, rows = ports.table, ports.rows
        if table in CONVERTERS:
            np.add.at(fed, ports.bus, ports.fed_mw[snapshot])
            continue
        sign = tables.optional(table, "sign", 1)[rows]
        if table == "loads":
            p, q = (tables.results(table, name)[snapshot, rows] for name in ("p_set", "q_set"))
            power = (p + 1j * q) * sign * ports.running[snapshot]
        else:
            power, sign = _new_power(switching, ports, snapshot), np.where(sign == 0, 1, sign)
            _put(tables, table, "q_set", snapshot, rows, power.imag / sign)
            for column in ("p_set", "p") if dispatch.solved[snapshot] else ("p_set",):
                _put(tables, table, column, snapshot, rows, power.real / sign)
        np.add.at(fed, ports.bus, power)
    for table in CONVERTERS if dispatch.solved[snapshot] else ():
        power = tables.results(table, "p0" if table == "links" else "p")[snapshot]
        _put(tables, table, "p_set", snapshot, np.arange(len(power)), power)

    voltage = np.abs(switching.ac.voltage_pu) if switching.ac else np.full(len(fed), np.nan)
    known = ~np.isnan(voltage)
    rows = np.flatnonzero(tables.is_ac)[known]
    _put(tables, "buses", "v_mag_pu_set", snapshot, rows, voltage[known])
    surplus = fed - _wanted_mva(switching, np.where(known, voltage, 1))
    if (rows := np.flatnonzero(np.abs(surplus) > _NEGLIGIBLE_MVA)).size:
        drawn = np.zeros((len(tables.snapshots), len(rows)), dtype=complex)
        drawn[snapshot], buses = surplus[rows], grid.buses.id[rows].tolist()
        names = [f"correction at {bus}" for bus in buses]
        add(tables, "loads", names, bus=buses, p_set=drawn.real, q_set=drawn.imag)


def _new_power(switching: Switching, ports: Ports, snapshot: int) -> Complexes:
    """What each element feeds in: its output as a unit, less what is served of its charging."""
    units = switching.grid.generators
    power = np.zeros(len(ports.rows), dtype=complex)
    if ports.table != "generators":
        power += ports.fed_mw[snapshot].clip(max=0) * switching.served[ports.bus]
    ours = units.kind == KINDS[ports.table]
    power[np.searchsorted(ports.rows, units.number[ours] - 1)] += _unit_mva(switching)[ours]
    return power


def _unit_mva(switching: Switching) -> Complexes:
    return np.where(switching.tripped, 0, switching.output_mw + 1j * switching.output_mvar)


def _wanted_mva(switching: Switching, voltage_pu: Floats) -> Complexes:
    """What each bus is to feed in, beside its shunts as they stand."""
    grid = switching.grid
    buses = grid.buses.scaled(switching.served, switching.fed)
    shed = (grid.buses.shunt_mw - buses.shunt_mw) * voltage_pu**2
    power = shed - switching.added_load_mw - buses.load_mw - 1j * buses.load_mvar
    np.add.at(power, grid.generators.bus, _unit_mva(switching))
    return np.asarray(power)


def _put(
    tables: NetworkTables, table: str, column: str, snapshots: int | slice, rows: Ints, new: Floats
) -> None:
    """Write one snapshot's values. Only an element whose value changes gets a series of its own."""
    values = tables.series(table, column, 0 if column == "p" else np.nan).copy()
    changes = np.atleast_2d(values[snapshots, rows] != new).any(axis=0)
    if not changes.any():
        return
    values[snapshots, rows] = new
    names, dynamic = tables.frame(table).index, tables.network.components[table].dynamic
    varies = names.isin(dynamic[column].columns)
    varies[rows[changes]] = True
    dynamic[column] = pd.DataFrame(values[:, varies], tables.network.snapshots, names[varies])


def add(tables: NetworkTables, table: str, names: list[str], **columns: Any) -> None:
    """New elements, under names that are not yet taken. An array holds a row for each snapshot."""
    network, taken = tables.network, set(tables.ids(table))
    while taken.intersection(names):
        names = [f"{name}'" for name in names]
    for column, values in columns.items():
        if isinstance(values, np.ndarray):
            columns[column] = pd.DataFrame(values, network.snapshots, names)
    network.add(network.components[table].name, names, **columns)
