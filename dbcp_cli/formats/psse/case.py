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
    keeps_limits = _fit_limits(network, stored) if stored.solved else True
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


def _fit_limits(network: Network, stored: Stored) -> bool:
    """Say whether the stored solution keeps to reactive limits, and widen the limits that it
    passes.
    """
    plants: dict[int, list[Unit]] = defaultdict(list)
    for unit in network.units:
        swing = network.buses.rows[unit.bus][t.BUS_TYPE] == t.REF
        if unit.running and unit.voltage_pu and unit.bus in stored and not swing:
            plants[unit.bus].append(unit)
    beyond, limited = set(), False
    for bus, units in plants.items():
        least, most = (sum(one.range_mvar[side] for one in units) for side in (0, 1))
        written = sum(one.mvar for one in units)
        outputs = written, written + stored.missing_mva(bus).imag
        if abs(abs(stored.voltage_pu(bus)) - (units[-1].voltage_pu or 0)) > _AT_SET_POINT_PU:
            limited = True
        elif min(max(mvar - most, least - mvar) for mvar in outputs) > stored.tolerance_mva(bus):
            beyond.add(bus)
    if not beyond:
        return True
    fate = "those limits are widened" if limited else "the flow before the split keeps none"
    where = _some_buses(sorted(beyond))
    network.records.warnings[
        f"the file is stored solved beyond the reactive limits on {where}, so {fate}"
    ] = None
    if limited:
        network.units = [_widened(one) if one.bus in beyond else one for one in network.units]
    return limited


def _widened(unit: Unit) -> Unit:
    least, most = unit.range_mvar
    return unit._replace(range_mvar=(min(least, unit.mvar), max(most, unit.mvar)))


def _warn_of_units(network: Network, stored: Stored) -> None:
    warnings = network.records.warnings
    units = [one for one in network.units if one.bus in stored]
    astray = [one for one in units if _is_on_load_bus(one, network)]
    for running, fate in (
        (True, "it counts here at its PG and QG, and PSS/E leaves it out"),
        (False, "it is left out, as in PSS/E and the stored solution"),
    ):
        found = [one.bus for one in astray if one.running == running and _is_on(one, network)]
        if found:
            warnings[f"a unit runs on {_some_buses(found)}, of type 1: {fate}"] = None
    if remote := [one.bus for one in units if one.running and one.remote and one.voltage_pu]:
        warnings[
            f"remote voltage regulation is not modelled: those units ({len(remote):,}, the first "
            f"on bus {remote[0]}) hold their own bus at the file's voltage"
        ] = None


def _is_on(unit: Unit, network: Network) -> bool:
    (_,), (connected,) = network.buses.place(unit.record, "M", unit.label, "ibus")
    return connected and unit.record.whole("stat", 1) != 0


def _some_buses(buses: list[int]) -> str:
    more = len(set(buses)) - 1
    return f"bus {buses[0]}" + f" and {more:,} more" * bool(more)
