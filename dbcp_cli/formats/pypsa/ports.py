"""What each element of a PyPSA network feeds into an AC bus, snapshot by snapshot."""

import re
from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.pypsa.carriers import SHEDDING, called
from dbcp_cli.formats.pypsa.columns import NetworkTables
from dbcp_cli.grid.snapshots import placing

ONE_PORTS = ("generators", "storage_units", "stores", "loads")
CONVERTERS = ("links", "processes")


@dataclass(frozen=True, eq=False)
class Ports:
    """The elements of one table that meet an AC bus, by one of their bus columns."""

    table: str
    column: str
    rows: Ints
    bus: Ints
    fed_mw: Floats
    """A row for each snapshot. What an element draws is below 0."""
    running: Mask


@dataclass(frozen=True, eq=False)
class Dispatch:
    ports: list[Ports]
    """The generators come first."""
    solved: Mask
    """The snapshots that have results."""
    shared: Mask
    """The snapshots whose load had to be shared among the generators."""


def dispatch_of(tables: NetworkTables, part: Ints) -> Dispatch:
    """Take the dispatch from the results, or else from the set points. `part` labels the connected
    buses.
    """
    solved = np.zeros(len(tables.snapshots), dtype=bool)
    for table in ("generators", "storage_units", "stores", *CONVERTERS):
        solved |= tables.results(table, "p0" if table in CONVERTERS else "p").any(axis=1)
    ports = [
        _ports(tables, table, column, solved)
        for table in (*ONE_PORTS, *CONVERTERS)
        for column in bus_columns(tables, table)
    ]
    shared = np.zeros(len(solved), dtype=bool)
    if not solved.all():
        ports[0], shared = _completed(tables, ports, part, ~solved)
    return Dispatch(ports, solved, shared)


def bus_columns(tables: NetworkTables, table: str) -> list[str]:
    pattern = "bus" if table in (*ONE_PORTS, "shunt_impedances") else "bus[0-9]+"
    return [name for name in tables.frame(table) if re.fullmatch(pattern, str(name))]


def gain(tables: NetworkTables, table: str, column: str) -> Floats:
    """What an element feeds into the bus of this column, for each MW of its set point."""
    port = column.removeprefix("bus")
    if table == "processes":
        return tables.series(table, f"rate{port}", 1)
    if table != "links":
        return tables.series(table, "sign", 1)
    if port == "0":
        return -np.ones((1, len(tables.frame(table))))
    return tables.series(table, "efficiency" + port * (port != "1"), 1)


def _ports(tables: NetworkTables, table: str, column: str, solved: Mask) -> Ports:
    bus, running = tables.bus_rows(table, column), tables.running(table)
    used = (bus >= 0) & running.any(axis=0)
    factor, set_point = gain(tables, table, column), tables.series(table, "p_set")
    if table == "storage_units":
        out, into = (tables.results(table, f"p_{way}_set") for way in ("dispatch", "store"))
        set_point = np.where(np.isnan(set_point), out - into, set_point)
    if table == "loads":
        fed, name = factor * set_point, "p_set"
    else:
        name = f"p{column.removeprefix('bus')}"
        result = tables.results(table, name) * (-1 if table in CONVERTERS else factor)
        fed = np.where(
            solved[:, None], result, np.where(np.isnan(set_point), 0, factor * set_point)
        )
    fed = tables.checked(table, name, np.where(running, fed, 0), used)
    return Ports(table, column, np.flatnonzero(used), bus[used], fed[:, used], running[:, used])


def available_mw(tables: NetworkTables, ports: Ports) -> Floats:
    """The most that each can feed in, or NaN where its size is not given."""
    table, size = ports.table, tables.size(ports.table, "p_nom")
    given = (size > 0) | tables.flags(table, "p_nom_extendable")
    given &= ~sheds(tables, table) & (size < np.inf)
    factor = gain(tables, table, ports.column) * np.where(given, size, np.nan)
    share = np.where(
        factor < 0, tables.series(table, "p_min_pu", 0), tables.series(table, "p_max_pu", 1)
    )
    off = (tables.series(table, "status", 1) < 0.5) & tables.flags(table, "committable")
    return np.asarray((factor * share * ~off)[:, ports.rows].clip(min=0) * ports.running)


def sheds(tables: NetworkTables, table: str) -> Mask:
    return called(tables, table, SHEDDING) & (table == "generators")


def _completed(
    tables: NetworkTables, ports: list[Ports], part: Ints, unsolved: Mask
) -> tuple[Ports, Mask]:
    """Let the generators without a set point share what their connected part lacks, by their
    capacities.

    What is beyond that goes to those whose size is still open, or else to a slack.
    """
    units, table = ports[0], "generators"
    home, rows, count = part[units.bus], units.rows, int(part.max()) + 1

    def by_part(values: Floats | Mask, parts: Ints = home) -> Floats:
        """For each generator, the sum over its part."""
        return np.asarray((values.astype(float) @ placing(parts, count))[:, home])

    slack = (tables.texts(table, "control") == "Slack")[rows]
    blank = np.isnan(tables.series(table, "p_set"))[:, rows]
    # Older releases have 0 for no set point.
    free = blank | (by_part(units.fed_mw != 0) == 0) | (slack & (units.fed_mw == 0))
    free &= units.running & unsolved[:, None] & ~sheds(tables, table)[rows]
    fed = sum((by_part(one.fed_mw, part[one.bus]) for one in ports), np.zeros(free.shape))
    short = -fed.clip(max=0)
    room = np.nan_to_num(available_mw(tables, units)) * free
    total = by_part(room)
    added = room * np.minimum(short / np.where(total > 0, total, 1), 1)
    left = (short - total).clip(min=0)
    steady = np.ptp(tables.series(table, "p_max_pu", 1), axis=0) == 0
    growing = tables.flags(table, "p_nom_extendable")[rows] & free
    for size in (growing & steady[rows], free & slack, room, free):
        total = by_part(size)
        added += left * size / np.where(total > 0, total, 1)
        left = left * (total == 0)
    return replace(units, fed_mw=units.fed_mw + added), np.asarray(added[:, ~slack].any(axis=1))
