"""Whatever feeds an AC bus of a PyPSA network, as a generating unit."""

import re
from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.pypsa.columns import KINDS, NetworkTables
from dbcp_cli.formats.pypsa.ports import (
    CONVERTERS,
    ONE_PORTS,
    Ports,
    available_mw,
    bus_columns,
    sheds,
)
from dbcp_cli.grid.units import Generators

_WEATHER = r"(?i)wind|solar(?!.?thermal)|photovolt|(?<![a-z])pv(?![a-z])|wave|tidal"
_INVERTERS = rf"{_WEATHER}|batter|bess|fuel.?cell|v2g|inverter|(?<![a-z])(hv)?dc(?![a-z])"
_TURBINES = r"(?i)hydro(?!gen)|phs|pump|reservoir|caes|compressed|thermal|csp"
"""Storage with a machine. Any other is taken for an inverter."""
_ELECTRIC = r"(?i)(?<![a-z])(ac|(hv)?dc)(?![a-z])|voltage|electric|batter"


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


def units_of(tables: NetworkTables, ports: list[Ports], part: Ints, set_pu: Floats) -> Units:
    """Build the units. Without Mvar in the network, each holds its bus at `set_pu`."""
    as_stated = has_mvar(tables)
    found = [_units(tables, one, set_pu, as_stated) for one in ports if one.table != "loads"]
    table = Generators.stack([one.table for one in found]).with_labels()
    output, most, stated = (
        np.concatenate([getattr(one, name) for one in found], axis=-1)
        for name in ("output_mw", "most_mw", "slack")
    )
    # pypsa's power flow takes the first generator for want of a slack. Without Mvar it never ran.
    size = -np.arange(len(table)) if as_stated else output.mean(axis=0)
    order = np.lexsort((size, ~table.inverter | as_stated, table.kind == "generator", stated))[::-1]
    slack = np.isin(np.arange(len(table)), order[np.unique(part[table.bus[order]], True)[1]])
    table = replace(table, voltage_pu=np.where(slack, set_pu[table.bus], table.voltage_pu))
    return Units(table, output, most, slack)


def _units(tables: NetworkTables, ports: Ports, set_pu: Floats, as_stated: bool) -> Units:
    table, rows = ports.table, ports.rows
    output = ports.fed_mw if table == "generators" else ports.fed_mw.clip(min=0)
    inverter, controllable = (flags[rows] for flags in _nature(tables, ports))
    most = np.maximum(available_mw(tables, ports), output)
    if table in CONVERTERS:
        most = np.where(controllable, most, np.nan)
    control = np.full(len(rows), "PQ")
    least = np.zeros(len(rows))
    if table == "generators":
        control = tables.texts(table, "control")[rows]
        size = np.nan_to_num(tables.size(table, "p_nom"), posinf=0) * tables.optional(
            table, "sign", 1
        )
        floor = np.nan_to_num(tables.series(table, "p_min_pu", 0) * size)[:, rows]
        least = np.minimum(floor, output).min(axis=0)
    mvar = (tables.results(table, "q_set")[0] * tables.optional(table, "sign", 1))[rows]
    regulates = control != "PQ" if as_stated else ~sheds(tables, table)[rows]
    units = Generators(
        ports.bus,
        kind=np.array(KINDS[table], dtype=object),
        number=rows + 1,
        p_mw=output[0],
        min_mw=least,
        max_mw=most[0],
        q_mvar=mvar,
        voltage_pu=np.where(regulates, set_pu[ports.bus], np.nan),
        controllable=controllable,
        inverter=inverter,
    )
    real = output.any(axis=0) | (most > 0).any(axis=0) | (mvar != 0) | (control != "PQ")
    return Units(units.take(real), output[:, real], most[:, real], (control == "Slack")[real])


def _nature(tables: NetworkTables, ports: Ports) -> tuple[Mask, Mask]:
    """Which elements are inverters, and which can be turned up: by carrier, or else by name."""
    table = ports.table

    def called(pattern: str) -> Mask:
        unnamed = tables.texts(table, "carrier") == ""
        by_name = [bool(re.search(pattern, name)) for name in tables.ids(table)[unnamed]]
        found = tables.matches(table, "carrier", pattern)
        found[unnamed] = by_name
        return found

    if table == "generators":
        return called(_INVERTERS) | sheds(tables, table), ~called(_WEATHER) & ~sheds(tables, table)
    if table not in CONVERTERS:
        return ~called(_TURBINES), np.ones(len(tables.frame(table)), dtype=bool)
    # A link from a fuel is a power plant. One from another electric bus only passes power on.
    electric = np.append(tables.is_ac | tables.matches("buses", "carrier", _ELECTRIC), False)
    ends = [electric[tables.places(table, column)] for column in bus_columns(tables, table)]
    passes = np.sum(ends, axis=0) > 1
    return passes | called(_INVERTERS), ~passes
