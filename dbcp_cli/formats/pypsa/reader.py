"""A PyPSA network's AC buses as a Grid, which holds the first snapshot and brings them all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats, Objects
from dbcp_cli.formats.pypsa import library
from dbcp_cli.formats.pypsa.branches import BASE_MVA, branches_of
from dbcp_cli.formats.pypsa.columns import KINDS, NetworkTables
from dbcp_cli.formats.pypsa.library import Network
from dbcp_cli.formats.pypsa.ports import ONE_PORTS, Dispatch, Ports, dispatch_of
from dbcp_cli.formats.pypsa.units import above_capacity, has_mvar, units_of
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError, ModelError
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.model import Buses, Elements, Grid, SnapshotTable
from dbcp_cli.grid.snapshots import placing
from dbcp_cli.grid.topology import joined
from dbcp_cli.series import Series


def read(source: Source) -> Grid:
    return _to_grid(library.load(source), source.name)


def from_network(network: Network) -> Grid:
    """Build the Grid of a live network, which is copied and left as it is."""
    name = str(network.name or "PyPSA network")
    with library.quietly(name):
        return _to_grid(library.copied(network), name)


def _to_grid(network: Network, name: str) -> Grid:
    with library.quietly(name), np.errstate(all="ignore"):
        with library.failing_as(name, "PyPSA cannot work out its impedances"):
            tables = NetworkTables(network, name)
            network.calculate_dependent_values()
        with library.failing_as(name, "one of its tables cannot be read"):
            grid = _grid(tables)
    if tables.faults:
        raise ModelError(name, list(tables.faults), grid)
    return grid


def _grid(tables: NetworkTables) -> Grid:
    buses = _buses(tables)
    branches, warnings = branches_of(tables)
    part = joined(len(buses), branches.source, branches.target)
    dispatch = dispatch_of(tables, part)
    units = units_of(tables, dispatch, part, buses.voltage_pu)
    load = np.zeros((len(tables.snapshots), len(buses)))
    for ports in dispatch.ports[1:]:
        drawn = -ports.fed_mw if ports.table == "loads" else -ports.fed_mw.clip(max=0)
        load += drawn @ placing(ports.bus, len(buses))
    reference = np.isin(np.arange(len(buses)), units.table.bus[units.slack])
    buses = replace(
        buses,
        reference=reference,
        load_mw=load[0].copy(),
        infeed_mw=-load[0].clip(max=0),
        infeed_mvar=-buses.load_mvar * (load[0] < 0),
    )
    snapshots = None
    if len(tables.snapshots) > 1:
        series = _factored(load), _factored(units.output_mw), None, _factored(units.most_mw)
        snapshots = SnapshotTable(tables.snapshots, _weights(tables), *series)
    return Grid(
        tables.name,
        buses,
        units.table,
        branches,
        base_mva=BASE_MVA,
        elements=Elements.stack([_elements(tables, one, buses) for one in dispatch.ports]),
        hertz=_hertz(tables),
        shares_mismatch=True,
        snapshots=snapshots,
        warnings=(*_assumptions(tables, dispatch), *warnings),
        origin=tables.network,
    )


def _buses(tables: NetworkTables) -> Buses:
    ac, kv = tables.is_ac, tables.optional("buses", "v_nom")
    set_pu = tables.series("buses", "v_mag_pu_set", 1)[0]
    for name, values in (("v_nom", kv), ("v_mag_pu_set", set_pu)):
        wrong = ac & ~((values > 0) & (values < np.inf))
        tables.fault("bad-value", "buses", wrong, f"{name} is {{}}, but must be above 0", values)

    def at_buses(table: str, column: str, values: Floats) -> Floats:
        bus = tables.bus_rows(table)
        used = tables.running(table)[0] & (bus >= 0)
        values = tables.checked(table, column, -tables.optional(table, "sign", -1) * values, used)
        return np.bincount(bus[used], values[used], np.count_nonzero(ac)).astype(float)

    def region(column: str) -> Objects:
        known = column in tables.frame("buses")
        return tables.texts("buses", column)[ac] if known else np.array("", dtype=object)

    shunts = "shunt_impedances"
    x, y = (tables.optional("buses", axis)[ac] for axis in "xy")
    placed = np.isfinite(x + y) & (x.any() or y.any())
    least, most = (tables.optional("buses", f"v_mag_pu_{end}")[ac] for end in ("min", "max"))
    return Buses(
        tables.ids("buses")[ac],
        load_mvar=at_buses("loads", "q_set", tables.results("loads", "q_set")[0]),
        shunt_mw=at_buses(shunts, "g", tables.optional(shunts, "g_pu")),
        shunt_mvar=at_buses(shunts, "b", tables.optional(shunts, "b_pu")),
        kv=kv[ac],
        voltage_pu=set_pu[ac],
        min_pu=np.where(least > 0, least, np.nan),
        max_pu=np.where(most < np.inf, most, np.nan),
        x=np.where(placed, x, np.nan),
        y=np.where(placed, y, np.nan),
        area=region("area" if "area" in tables.frame("buses") else "country"),
        zone=region("zone"),
    )


def _elements(tables: NetworkTables, ports: Ports, buses: Buses) -> Elements:
    """List the loads and generators for tables to name. Storage and links both give and draw, and
    so are left out.
    """
    is_load = ports.table == "loads"
    return Elements(
        np.full(len(ports.rows), KINDS[ports.table], dtype=object),
        ports.rows + 1,
        tables.ids(ports.table)[ports.rows],
        buses.id[ports.bus],
        is_load=np.array(is_load),
        p_mw=-ports.fed_mw[0] * is_load,
    ).take(np.full(len(ports.rows), ports.table in ("loads", "generators")))


def _factored(values: Floats) -> Series:
    """A profile for each column that changes, and one for all that do not."""
    changes = np.ptp(values, axis=0) > 0
    steady = Series.constant(np.where(changes, 0, values[0]), len(values))
    return Series(values[:, changes], placing(np.flatnonzero(changes), len(changes))) + steady


def _weights(tables: NetworkTables) -> Floats:
    """Return the snapshots' weightings: those of the objective or, if all are alike, those of the
    generators.
    """
    network = tables.network
    weights = network.snapshot_weightings["objective"].to_numpy(float)
    if not np.ptp(weights) and "generators" in network.snapshot_weightings:
        weights = network.snapshot_weightings["generators"].to_numpy(float)
    if network.has_periods:
        years = network.investment_period_weightings["years"]
        weights = weights * years.reindex(network.snapshots.get_level_values(0)).to_numpy(float)
    for row in np.flatnonzero(~((weights >= 0) & (weights < np.inf)) | ~weights.any())[:1]:
        cause = f"its weighting is {weights[row]:g}"
        raise InputError(f"{tables.name}: snapshot {tables.snapshots[row]}: {cause}")
    return np.asarray(weights)


def _hertz(tables: NetworkTables) -> float | None:
    """Infer the frequency from the types of line, which alone know it."""
    hertz = tables.optional("line_types", "f_nom")
    used = set(hertz[np.isin(tables.ids("line_types"), list(set(tables.texts("lines", "type"))))])
    return float(used.pop()) if used in ({50}, {60}) else None


def _assumptions(tables: NetworkTables, dispatch: Dispatch) -> Iterator[str]:
    if count := np.count_nonzero(dispatch.shared):
        which = f" for {count:,} of its snapshots" if dispatch.solved.any() else ""
        idle = any(
            ports.table not in ("generators", "loads") and ports.rows.size
            for ports in dispatch.ports
        )
        rest = ", and links and storage without a set point carry nothing" if idle else ""
        yield (
            f"the network was never optimised{which}, "
            f"so its generators share the load by their available capacity{rest}"
        )
    if names := list(above_capacity(tables, dispatch)):
        which = some(names, 1)
        yield f"the output of {which} is above what is available, and is taken as the maximum"
    if not has_mvar(tables):
        yield "the network has no Mvar, so loads draw none, and every unit holds its voltage"
    settings = [tables.results(table, "q_set") for table in ONE_PORTS]
    if any(
        np.ptp(one, axis=0).any() for one in (*settings, tables.series("buses", "v_mag_pu_set"))
    ):
        yield "Mvar and voltages are set as in the first snapshot, and in the others Mvar follow MW"
