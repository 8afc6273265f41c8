"""Whatever feeds an AC bus of a PyPSA network, as a generating unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.pypsa.carriers import ELECTRIC, INVERTERS, TURBINES, WEATHER, called
from dbcp_cli.formats.pypsa.columns import KINDS, NetworkTables
from dbcp_cli.formats.pypsa.ports import (
    CONVERTERS,
    ONE_PORTS,
    Dispatch,
    Ports,
    available_mw,
    bus_columns,
    sheds,
)
from dbcp_cli.grid.units import Generators

_TOLERANCE = 0.01
"""An optimiser may pass a limit by a little: this share of it, or of 1 MW."""


@dataclass(frozen=True, eq=False)
class Units:
    """A network's units in its first snapshot. Each unit's `number` is its place in pypsa's table,
    from 1.
    """

    table: Generators
    output_mw: Floats
    most_mw: Floats
    slack: Mask


def has_mvar(tables: NetworkTables) -> bool:
    """Whether the network was made for an AC power flow, and not just for optimising."""
    given = any(tables.results(table, "q_set").any() for table in ONE_PORTS)
    return given or bool((tables.texts("generators", "control") == "PV").any())


def units_of(tables: NetworkTables, dispatch: Dispatch, part: Ints, set_pu: Floats) -> Units:
    """Build the units. Without Mvar in the network, each holds its bus at `set_pu`."""
    as_stated = has_mvar(tables)
    feeders = [ports for ports in dispatch.ports if ports.table != "loads"]
    found = [_units(tables, ports, set_pu, as_stated) for ports in feeders]
    table = Generators.stack([one.table for one in found]).with_labels()
    output, most, stated = (
        np.concatenate([getattr(one, name) for one in found], axis=-1)
        for name in ("output_mw", "most_mw", "slack")
    )
    if as_stated and not dispatch.solved[0]:  # The slack's output is yet to be found.
        table = replace(table, running=table.running | stated)
    # pypsa's power flow takes the first generator for want of a slack. Without Mvar it never ran.
    size = -np.arange(len(table)) if as_stated else output.mean(axis=0)
    merits = size, ~table.inverter | as_stated, table.kind == "generator", stated, table.running
    order = np.lexsort(merits)[::-1]
    slack = np.isin(np.arange(len(table)), order[np.unique(part[table.bus[order]], True)[1]])
    table = replace(table, voltage_pu=np.where(slack, set_pu[table.bus], table.voltage_pu))
    return Units(table, output, most, slack)


def above_capacity(tables: NetworkTables, dispatch: Dispatch) -> Iterator[str]:
    """Yield the names of the units that have a size, and give more than it allows."""
    for ports in dispatch.ports:
        if ports.table in ("generators", "storage_units"):
            most = available_mw(tables, ports)
            above = ports.fed_mw > most + _TOLERANCE * np.maximum(most, 1)
            yield from tables.ids(ports.table)[ports.rows[above.any(axis=0)]]


def _units(tables: NetworkTables, ports: Ports, set_pu: Floats, as_stated: bool) -> Units:
    table, rows = ports.table, ports.rows
    output = ports.fed_mw if table == "generators" else ports.fed_mw.clip(min=0)
    inverter, controllable, weather = (flags[rows] for flags in _nature(tables, ports))
    most = np.maximum(available_mw(tables, ports), output)
    if table in CONVERTERS:
        most = np.where(controllable, most, np.nan)
    control, least, fixed = np.full(len(rows), "PQ"), np.zeros(len(rows)), np.zeros(len(rows), bool)
    if table == "generators":
        control = tables.texts(table, "control")[rows]
        least, fixed = _minima_mw(tables, ports)
    mvar = (tables.results(table, "q_set")[0] * tables.optional(table, "sign", 1))[rows]
    regulates = control != "PQ" if as_stated else ~sheds(tables, table)[rows]
    # At 0 MW a unit is off, unless it gives set Mvar, or has no capacity and only regulates.
    sizeless = np.isnan(most).all(axis=0) & ~output.any(axis=0)
    gives_mvar = np.where(regulates, sizeless & as_stated, mvar != 0) & ports.running[0]
    units = Generators(
        ports.bus,
        kind=np.array(KINDS[table], dtype=object),
        number=rows + 1,
        p_mw=output[0],
        min_mw=least,
        max_mw=most[0],
        q_mvar=mvar,
        voltage_pu=np.where(regulates, set_pu[ports.bus], np.nan),
        running=(output[0] != 0) | gives_mvar,
        controllable=controllable & ~(sizeless & (control != "Slack")),
        weather=weather,
        governor=~fixed,
        blocked=fixed,
        inverter=inverter,
    )
    real = output.any(axis=0) | (most > 0).any(axis=0) | (mvar != 0) | (control != "PQ")
    return Units(units.take(real), output[:, real], most[:, real], (control == "Slack")[real])


def _minima_mw(tables: NetworkTables, ports: Ports) -> tuple[Floats, Mask]:
    """The least that each generator gives while it runs, and whether its output is fixed."""
    table, output = ports.table, ports.fed_mw
    size = np.nan_to_num(tables.size(table, "p_nom"), posinf=0) * tables.optional(table, "sign", 1)
    least_pu, most_pu = tables.series(table, "p_min_pu", 0), tables.series(table, "p_max_pu", 1)
    floor = np.nan_to_num(least_pu * size)[:, ports.rows]
    least = np.where(output != 0, np.minimum(floor, output), floor).min(axis=0)
    fixed = (least_pu == most_pu).all(axis=0) & most_pu.any(axis=0) & (size != 0)
    return least, fixed[ports.rows]


def _nature(tables: NetworkTables, ports: Ports) -> tuple[Mask, Mask, Mask]:
    """Which elements are inverters, which can be turned up, and which follow the weather."""
    table = ports.table
    inverter, none = called(tables, table, INVERTERS), np.zeros(len(tables.frame(table)), bool)
    if table == "generators":
        weather, shedding = called(tables, table, WEATHER), sheds(tables, table)
        return inverter | shedding, ~weather & ~shedding, weather
    if table not in CONVERTERS:
        return ~called(tables, table, TURBINES), ~none, none
    # A link from a fuel is a power plant. One from another electric bus only passes power on.
    electric = np.append(tables.is_ac | called(tables, "buses", ELECTRIC), False)
    ends = [electric[tables.places(table, column)] for column in bus_columns(tables, table)]
    passes = np.sum(ends, axis=0) > 1
    return passes | inverter, ~passes, none
