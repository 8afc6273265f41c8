"""A pandapower net's buses, loads and HVDC links as a Grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandapower

from dbcp_cli.arrays import Floats
from dbcp_cli.formats import extras
from dbcp_cli.formats.pandapower.branches import branches_of
from dbcp_cli.formats.pandapower.columns import NetTables
from dbcp_cli.formats.pandapower.units import (
    GENERATING,
    generators_of,
    is_regulating,
    svc_mvar,
    unit_warnings,
)
from dbcp_cli.grid.errors import InputError, ModelError
from dbcp_cli.grid.model import Buses, Elements, Grid, Links
from dbcp_cli.grid.units import Generators

Net: TypeAlias = Any

_NOT_MODELLED = ("vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")


@contextmanager
def quietly() -> Iterator[None]:
    """Keep pandapower's advice to its own users out of dbcp's output."""
    with extras.quietly(), np.errstate(all="ignore"):
        yield


def to_grid(net: Net, name: str) -> Grid:
    """The in-service part of `net`, which is left as it is."""
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{name}: this is not a pandapower network")
    with quietly():
        tables = NetTables(net, name)
        buses, generators, links = _buses(tables), generators_of(tables), _links(tables)
        branches, stars = branches_of(tables)
        converters, warnings = _converters(tables), (*_warnings(tables), *unit_warnings(tables))
        in_service = np.concatenate([tables.running("bus"), np.ones(len(stars), dtype=bool)])
    elements = _elements(tables)
    if not tables.running("bus").any():
        raise InputError(f"{name}: no bus is in service")
    buses = Buses.stack([buses, stars])
    grid = Grid(
        name,
        buses,
        generators,
        branches,
        links,
        tables.base_mva,
        converters=converters,
        elements=elements,
        hertz=tables.hertz,
        warnings=warnings,
        origin=net,
    )
    grid = grid.restricted_to(in_service)
    ends = np.concatenate([grid.branches.source, grid.branches.target])
    grid = grid.restricted_to(~grid.buses.star_point | np.isin(np.arange(len(grid.buses)), ends))
    if tables.faults:
        raise ModelError(name, tables.faults, grid)
    return grid


def _warnings(tables: NetTables) -> Iterator[str]:
    """One line for each kind of element in service that the Grid does not hold as the net does."""
    for table in _NOT_MODELLED:
        if named := tables.named(table):
            yield f"{named}: DC grids are not modelled, so their power is left out"
    fixed_ssc = ~is_regulating(tables, "ssc")
    for named in filter(None, (tables.named("xward"), tables.named("ssc", fixed_ssc))):
        yield (
            f"{named}: a voltage source behind an impedance is not modelled, so it keeps its Mvar "
            "through the split, and gives none in a snapshot"
        )
    if named := tables.named("tcsc", tables.flags("tcsc", "controllable", False)):
        yield f"{named}: its control is not modelled, so the split leaves its firing angle as it is"
    controllers = tables.frame("controller").get("object", ())
    classes = np.array([type(one).__name__ for one in controllers], dtype=object)
    for name in dict.fromkeys(classes):
        if named := tables.named("controller", classes == name):
            yield f"{named}: a {name} is not run, so taps and set points stay as the net has them"


def _loads(tables: NetTables) -> Iterator[tuple[str, Floats, Floats]]:
    """The MW and Mvar that each kind of element draws whatever the voltage."""
    for table in ("load", "storage"):
        yield table, tables.active(table, "p_mw"), tables.reactive(table, "q_mvar")
    for table in ("ward", "xward"):
        yield table, tables.numbers(table, "ps_mw"), tables.reactive(table, "qs_mvar")
    yield "asymmetric_load", *tables.phases("asymmetric_load")
    shaft = tables.active("motor", "pn_mech_mw") * tables.numbers("motor", "loading_percent", 100)
    drawn = shaft / tables.numbers("motor", "efficiency_percent", 100, positive=True)
    yield "motor", drawn, drawn * np.tan(np.arccos(tables.optional("motor", "cos_phi", 1.0)))


def _shunts(tables: NetTables) -> Iterator[tuple[str, Floats, Floats]]:
    """The MW and Mvar that each kind of constant impedance draws at nominal voltage."""
    for table in ("ward", "xward"):
        yield table, tables.numbers(table, "pz_mw"), tables.optional(table, "qz_mvar", 0.0)
    step = tables.numbers("shunt", "step", 1.0)
    p, q = tables.numbers("shunt", "p_mw") * step, tables.optional("shunt", "q_mvar", 0.0) * step
    steps = "shunt_characteristic_table"
    for row in np.flatnonzero(tables.flags("shunt", "step_dependency_table", False)):
        wanted = tables.optional("shunt", "id_characteristic_table")[row]
        match = tables.optional(steps, "id_characteristic") == wanted
        match &= tables.optional(steps, "step") == step[row]
        if not match.any():
            tables.fault("bad-value", "shunt", row, f"step {step[row]:g} is not in {steps}")
            continue
        p[row], q[row] = (tables.numbers(steps, column)[match][0] for column in ("p_mw", "q_mvar"))
    ratio = tables.kv[tables.bus_rows("shunt")] / tables.optional("shunt", "vn_kv")
    ratio = np.where(np.isfinite(ratio), ratio, 1.0)
    yield "shunt", p * ratio**2, q * ratio**2
    mvar = svc_mvar(tables, tables.numbers("svc", "thyristor_firing_angle_degree"))
    yield "svc", np.zeros(len(mvar)), np.where(is_regulating(tables, "svc"), 0, -mvar)


def _buses(tables: NetTables) -> Buses:
    count = len(tables.index("bus"))
    drawn = np.zeros((4, count))
    for offset, elements in enumerate((_loads(tables), _shunts(tables))):
        for table, *powers in elements:
            running = tables.running(table)
            for column, power in enumerate(powers, 2 * offset):
                np.add.at(drawn[column], tables.bus_rows(table)[running], power[running])
    infeed = np.zeros(count, dtype=complex)
    for table, p, q in _loads(tables):
        feeds = tables.running(table) & (p < 0)
        np.add.at(infeed, tables.bus_rows(table)[feeds], -(p + 1j * q)[feeds])
    reference, angle = np.zeros(count, dtype=bool), np.zeros(count)
    external = tables.bus_rows("ext_grid")[tables.running("ext_grid")]
    angle[external] = tables.optional("ext_grid", "va_degree", 0.0)[tables.running("ext_grid")]
    slack = tables.running("gen") & tables.flags("gen", "slack", False)
    reference[external] = reference[tables.bus_rows("gen")[slack]] = True
    x, y = tables.coordinates()
    return Buses(
        id=tables.index("bus"),
        name=tables.texts("bus", "name"),
        reference=reference,
        load_mw=drawn[0],
        load_mvar=drawn[1],
        infeed_mw=infeed.real,
        infeed_mvar=infeed.imag,
        shunt_mw=drawn[2],
        shunt_mvar=-drawn[3],
        kv=tables.kv,
        angle_deg=angle,
        min_pu=tables.optional("bus", "min_vm_pu"),
        max_pu=tables.optional("bus", "max_vm_pu"),
        x=x,
        y=y,
        area=tables.texts("bus", "area"),
        zone=tables.texts("bus", "zone"),
    )


def _elements(tables: NetTables) -> Elements:
    def listed(table: str, drawn_mw: Floats | None = None) -> Elements:
        index = tables.index(table)
        return Elements(
            np.full(len(index), table, dtype=object),
            index,
            tables.texts(table, "name"),
            tables.index("bus")[tables.bus_rows(table)],
            is_load=np.array(drawn_mw is not None),
            p_mw=np.where(tables.running(table), 0.0 if drawn_mw is None else drawn_mw, 0.0),
            is_indexed=np.array(True),
        )

    loads = [listed(table, p_mw) for table, p_mw, _ in _loads(tables)]
    return Elements.stack([*loads, *map(listed, GENERATING)])


def _links(tables: NetTables) -> Links:
    power = tables.numbers("dcline", "p_mw")
    start, end = tables.bus_rows("dcline", "from_bus"), tables.bus_rows("dcline", "to_bus")
    received = np.abs(power) * (1 - tables.numbers("dcline", "loss_percent", 0.0) / 100)
    received -= tables.numbers("dcline", "loss_mw", 0.0)
    source, target = np.where(power > 0, start, end), np.where(power > 0, end, start)
    return Links(source, target, np.abs(power), received, tables.index("dcline")).take(
        tables.running("dcline")
    )


def _converters(tables: NetTables) -> Generators:
    ends = (
        Generators(
            tables.bus_rows("dcline", f"{side}_bus"),
            np.array(f"dcline {side}", dtype=object),
            tables.index("dcline"),
            min_mvar=tables.optional("dcline", f"min_q_{side}_mvar"),
            max_mvar=tables.optional("dcline", f"max_q_{side}_mvar"),
            voltage_pu=tables.optional("dcline", f"vm_{side}_pu"),
        )
        for side in ("from", "to")
    )
    return Generators.stack([end.take(tables.running("dcline")) for end in ends])


def beyond_tables(net: Net) -> Iterator[str]:
    """What is in service that MATPOWER's tables have no place for."""
    tables = NetTables(net, "the net")

    def differ(table: str, *pairs: tuple[str, str]) -> bool:
        columns = ([tables.optional(table, name, 0) for name in pair] for pair in pairs)
        return any((one != other)[tables.running(table)].any() for one, other in columns)

    if is_regulating(tables, "svc").any():
        yield "svc limits that change with the voltage"
    if (tables.running("ssc") & ~is_regulating(tables, "ssc")).any():
        yield "the voltage source of ssc"
    yield from (table for table in ("controller", *_NOT_MODELLED) if tables.running(table).any())
    if tables.running("xward").any():
        yield "the voltage source of xward"
    if (tables.running("tcsc") & tables.flags("tcsc", "controllable", False)).any():
        yield "the control of tcsc"
    if differ(
        "impedance",
        ("rft_pu", "rtf_pu"),
        ("xft_pu", "xtf_pu"),
        ("bf_pu", "bt_pu"),
        ("gf_pu", ""),
        ("gt_pu", ""),
    ):
        yield "the asymmetry of impedance"
    if differ(
        "load", *((name, "") for name in tables.frame("load") if str(name).startswith("const_"))
    ):
        yield "the voltage dependence of load"
    if differ("line", ("g_us_per_km", "")):
        yield "the conductance of line"
    if ((tables.texts("switch", "et") == "l") & ~tables.flags("switch", "closed", True)).any():
        yield "the charging of lines that are open at one end"
