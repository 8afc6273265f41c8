"""A PSS/E case's records as a Grid that, if the file is stored solved, has that solution."""

from collections import defaultdict
from dataclasses import dataclass, field, fields, replace

from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse import devices
from dbcp_cli.formats.psse.buses import BusTable
from dbcp_cli.formats.psse.network import Network
from dbcp_cli.formats.psse.records import Records
from dbcp_cli.formats.psse.stored import Stored
from dbcp_cli.formats.psse.units import Unit
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import Fault, InputError, ModelError
from dbcp_cli.grid.model import Elements, Grid
from dbcp_cli.grid.units import PLACEHOLDER

_AT_SET_POINT_PU = 2e-4
"""A stored voltage this near its set point is held there: files round to four or five decimals."""


@dataclass(frozen=True, eq=False)
class RawTables(t.Tables):
    """MATPOWER's tables with the RAW file itself. A writer parses that again, as its records take
    far more memory.
    """

    data: bytes = field(default=b"", repr=False)


def to_grid(records: Records, source: Source) -> Grid:
    return read_case(records, source)[1]


def read_case(records: Records, source: Source) -> tuple[Network, Grid]:
    """Read a RAW file's network. Raises ModelError with every fault of the records."""
    header, name = records["caseid"][0], source.name
    if header.whole("ic"):
        raise InputError(f"{name}: {header.place}: IC is not 0, so this only changes another case")
    if not (buses := BusTable(records)).rows:
        raise ModelError(name, [*records.faults, Fault("no-buses", "", "there are no buses")])
    network = Network(records, buses)
    grid, written = _grid(network, source), _equipment(network)
    unsure = (one.bus for one in network.units if one.running and not one.voltage_pu)
    stored = Stored(grid, [*devices.buses_of(network), *unsure])
    network.units = [_fixed_as_stored(unit, network, stored) for unit in network.units]
    devices.add(network, stored)
    keeps_limits = not stored.solved or _fit_regulation(network, stored)
    if _equipment(network) != written or records.faults:
        grid = _grid(network, source)
    _warn_of_units(network, stored)
    if stored.solved:
        grid = replace(grid, buses=replace(grid.buses, solved_pu=grid.buses.voltage_pu))
    grid = replace(grid, elements=Elements.stack([grid.elements, network.regions()]))
    return network, replace(grid, warnings=tuple(records.warnings), keeps_mvar_limits=keeps_limits)


def _equipment(network: Network) -> list[object]:
    return [*network.units, *network.branches, *network.links, *network.loads]


def _grid(network: Network, source: Source) -> Grid:
    tables = network.tables()
    if network.records.faults:
        raise ModelError(source.name, network.records.faults)
    columns = (getattr(tables, column.name) for column in fields(tables))
    return t.to_grid(replace(RawTables(*columns), data=source.data), source.name)


def _is_on_load_bus(unit: Unit, network: Network) -> bool:
    return unit.is_machine and network.buses.rows[unit.bus][t.BUS_TYPE] == t.PQ


def _fixed_as_stored(unit: Unit, network: Network, stored: Stored) -> Unit:
    """Settle from a stored solution what tools differ on: units on buses of type 1, and WPF."""
    if unit.voltage_pu or not (unit.running and stored.solved and unit.bus in stored):
        return unit
    missing, tolerance = stored.missing_mva(unit.bus), stored.tolerance_mva(unit.bus)
    output, written = complex(unit.mw, unit.mvar), unit.record.number("qg")
    if _is_on_load_bus(unit, network) and abs(missing + output) + tolerance < abs(missing):
        stored.feed(unit.bus, -output)
        return unit._replace(running=False)
    if unit.has_fixed_factor and abs(missing.imag + unit.mvar - written) < abs(missing.imag):
        stored.feed(unit.bus, 1j * (written - unit.mvar))
        return unit._replace(mvar=written, range_mvar=(written, written))
    return unit


def _fit_regulation(network: Network, stored: Stored) -> bool:
    """Follow a stored solution that was found without remote regulation, or with placeholders for
    limits. Return whether it keeps the limits that are left.
    """
    plants: dict[int, list[int]] = defaultdict(list)
    for at, unit in enumerate(network.units):
        swing = network.buses.rows[unit.bus][t.BUS_TYPE] == t.REF
        if unit.running and unit.voltage_pu and unit.bus in stored and not swing:
            plants[unit.bus].append(at)
    local, unknown, beyond = [], [], []
    for bus, places in sorted(plants.items()):
        units = [network.units[at] for at in places]
        least, most = (sum(_stored_range(one, stored)[side] for one in units) for side in (0, 1))
        written, missing = sum(one.mvar for one in units), stored.missing_mva(bus).imag
        excess = min(max(mvar - most, least - mvar) for mvar in (written, written + missing))
        tolerance, last = stored.tolerance_mva(bus), units[-1]
        holds = _is_at_set_point(last, last.held, stored)
        if not holds and _is_at_set_point(last, bus, stored) and abs(excess) > tolerance:
            local.append(bus)
            holds, units = True, [one._replace(held=bus) for one in units]
        if holds and excess > tolerance and any(one.range_mvar == (0, 0) for one in units):
            unknown.append(bus)
            units = [_without_empty_range(one) for one in units]
        elif holds and excess > tolerance:
            beyond.append(bus)
        for at, unit in zip(places, units, strict=True):
            network.units[at] = unit
    warn = network.records.warn_of_buses
    warn(
        local,
        "the file is stored solved without remote regulation, so units on {} hold their own bus",
    )
    warn(unknown, "units on {} are stored with Mvar, so their range of 0 to 0 counts as not known")
    warn(beyond, "the file is stored solved beyond the reactive limits on {}")
    return not beyond


def _is_at_set_point(unit: Unit, bus: int, stored: Stored) -> bool:
    return abs(abs(stored.voltage_pu(bus)) - (unit.voltage_pu or 0)) <= _AT_SET_POINT_PU


def _stored_range(unit: Unit, stored: Stored) -> list[float]:
    """A compensator's limits go with its voltage squared."""
    scale = 1.0 if unit.is_machine else abs(stored.voltage_pu(unit.bus)) ** 2 or 1.0
    return [limit * scale for limit in unit.range_mvar]


def _without_empty_range(unit: Unit) -> Unit:
    unknown = unit._replace(range_mvar=(-PLACEHOLDER, PLACEHOLDER), curve=None)
    return unknown if unit.range_mvar == (0, 0) else unit


def _warn_of_units(network: Network, stored: Stored) -> None:
    warn = network.records.warn_of_buses
    units = [one for one in network.units if one.bus in stored]
    astray = [one for one in units if _is_on_load_bus(one, network)]
    for running, fate in (
        (True, "it counts here at its PG and QG, and PSS/E leaves it out"),
        (False, "it is left out, as in PSS/E and the stored solution"),
    ):
        found = (one.bus for one in astray if one.running == running and _is_on(one, network))
        warn(found, f"a unit runs on {{}}, of type 1: {fate}")
    regulating = [one for one in units if one.running and one.voltage_pu]
    warn(
        (one.bus for one in regulating if one.record.text("droopname")),
        "voltage droop control is not modelled: units on {} hold their own bus as stored",
    )
    plants: dict[int, set[int]] = defaultdict(set)
    for unit in regulating:
        plants[unit.held].add(unit.bus)
    warn(
        (held for held, buses in plants.items() if len(buses) > 1),
        "RMPCT is not read: the plants that regulate {} share changes by their Mvar ranges",
    )


def _is_on(unit: Unit, network: Network) -> bool:
    (_,), (connected,) = network.buses.place(unit.record, "M", unit.label, "ibus")
    return connected and unit.record.whole("stat", 1) != 0
