"""What a pandapower net says of its units, as the table of units."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats, Mask, Objects
from dbcp_cli.formats.pandapower.columns import NetTables
from dbcp_cli.grid.units import Curve, Generators

GENERATING = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
COMPENSATORS = ("svc", "ssc")
_NO_LIMIT = 1e9
"""pandapower's own stand-in for a limit that is not given."""
_WEATHER = "pv|wp|wt|wind[a-z]*|solar|photovoltaics?"
_NOT_SYNCHRONOUS = f"{_WEATHER}|async[a-z]*|inverter|battery"
_SYNCHRONOUS = "sync|synchronous"
"""Words in the free text of `type`, as pandapower, its converters and SimBench write them."""
_CURVES = "q_capability_curve_table"


def generators_of(tables: NetTables) -> Generators:
    """The units in service."""
    costs = _costs(tables)
    found = [_generating(tables, table, costs) for table in GENERATING]
    found += [_compensators(tables, table) for table in COMPENSATORS]
    running = [tables.running(table) for table in GENERATING]
    running += [is_regulating(tables, table) for table in COMPENSATORS]
    units = Generators.stack([*found, _storage(tables)]).with_labels()
    units = units.take(np.concatenate([*running, tables.running("storage")]))
    return units.at_output(units.p_mw)


def unit_warnings(tables: NetTables) -> Iterator[str]:
    for table in ("gen", "sgen"):
        flagged = tables.flags(table, "reactive_capability_curve", False)
        if named := tables.named(table, flagged & ~_curves(tables, table).astype(bool)):
            yield f"{named}: its curve is not in {_CURVES}, so min_q_mvar and max_q_mvar are used"
    free = _says_controllable(tables, "gen", True) & tables.running("gen")
    if not free.any() and (named := tables.named("gen")):
        yield f"{named}: `controllable` is False for every gen, so none can give more after a split"


def _generating(
    tables: NetTables, table: str, costs: dict[tuple[str, int], tuple[float, ...]]
) -> Generators:
    least_mw = tables.optional(table, "min_p_mw")
    units = Generators(
        bus=tables.bus_rows(table),
        kind=np.array(table, dtype=object),
        number=tables.index(table),
        min_mw=np.where(least_mw > -_NO_LIMIT, least_mw, np.nan),
        max_mw=tables.optional(table, "max_p_mw"),
        min_mvar=tables.optional(table, "min_q_mvar"),
        max_mvar=tables.optional(table, "max_q_mvar"),
        voltage_pu=tables.optional(table, "vm_pu"),
        base_mva=tables.optional(table, "sn_mva"),
        cost=np.fromiter(
            (costs.get((table, n), ()) for n in tables.index(table).tolist()), dtype=object
        ),
    )
    if table == "ext_grid":
        return replace(units, external=np.array(True), balancing=np.array(True))
    if table == "asymmetric_sgen":
        p, q = tables.phases(table)
    else:
        p, q = tables.active(table, "p_mw"), tables.reactive(table, "q_mvar")
    inverter, weather = _is_inverter(tables, table), _type_has(tables, table, _WEATHER)
    if table == "gen":
        # A slack's `p_mw` is no set point, so nothing fixes it there.
        is_slack = tables.flags(table, "slack", False)
        controllable = (_says_controllable(tables, table, True) | is_slack) & ~weather
    else:
        # A `gen` is controllable by default, but an `sgen` only if its author says so. Its
        # maximum is then what the weather allows, as in pandapower's optimal power flow.
        controllable = _says_controllable(tables, table, ~inverter & ~weather)
    return replace(
        units,
        p_mw=p,
        q_mvar=q,
        inverter=inverter,
        controllable=controllable,
        weather=weather & ~controllable,
        curve=_curves(tables, table),
    )


def unit_type(units: Generators, row: int | np.intp) -> str:
    """A `type` from which this unit is read back as what it is."""
    machine = "inverter" if units.inverter[row] else "sync"
    return f"{machine}, wind or solar" if units.weather[row] else machine


def _type_has(tables: NetTables, table: str, words: str) -> Mask:
    word = re.compile(rf"(?<![a-z])({words})(?![a-z])", re.IGNORECASE)
    return np.array([bool(word.search(text)) for text in tables.texts(table, "type")], dtype=bool)


def _is_inverter(tables: NetTables, table: str) -> Mask:
    """A `gen` is a synchronous machine and an `sgen` is none, unless the net says otherwise.

    `generator_type` and `current_source` do not: each of their values is an inverter or an
    induction machine. The CIM converter makes an `sgen` of a machine that holds no voltage.
    """
    is_machine = (tables.texts(table, "origin_class") == "SynchronousMachine") | (table == "gen")
    is_machine &= ~_type_has(tables, table, _NOT_SYNCHRONOUS)
    return np.asarray(~is_machine & ~_type_has(tables, table, _SYNCHRONOUS))


def _says_controllable(tables: NetTables, table: str, default: Mask | bool) -> Mask:
    """The CIM converter fills `controllable` from voltage control, which says nothing of MW."""
    said = ~np.isnan(tables.optional(table, "controllable"))
    said &= tables.texts(table, "origin_class") == ""
    return np.where(said, tables.flags(table, "controllable", False), default)


def _curves(tables: NetTables, table: str) -> Objects:
    """Each unit's Curve, if any. As in pandapower, it is linear whatever its `curve_style`."""
    columns = "id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"
    points = np.column_stack([tables.optional(_CURVES, column) for column in columns])
    points = points[np.isfinite(points).all(axis=1)]
    points = points[np.argsort(points[:, 1], kind="stable")]
    wanted = tables.optional(table, "id_q_capability_characteristic")
    curves = np.full(len(wanted), "", dtype=object)
    for row in np.flatnonzero(tables.flags(table, "reactive_capability_curve", False)):
        if len(own := points[points[:, 0] == wanted[row], 1:]):
            curves[row] = Curve(*map(tuple, own.T.tolist()))
    return curves


def is_regulating(tables: NetTables, table: str) -> Mask:
    """The compensators that hold a voltage, and so are units."""
    return tables.running(table) & tables.flags(table, "controllable", True)


def svc_mvar(tables: NetTables, firing_deg: Floats) -> Floats:
    """What each `svc` gives at 1 pu: its capacitor's Mvar, less what its reactor draws."""
    reactor_ohm, capacitor_ohm = (tables.numbers("svc", f"x_{part}_ohm") for part in ("l", "cvar"))
    angle = np.radians(firing_deg)
    conducting = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
    mvar = -(tables.kv[tables.bus_rows("svc")] ** 2) * (
        conducting / reactor_ohm + 1 / capacitor_ohm
    )
    for row in np.flatnonzero(~np.isfinite(mvar) & tables.running("svc")):
        tables.fault("bad-value", "svc", row, "x_l_ohm or x_cvar_ohm is 0")
    return np.where(np.isfinite(mvar), mvar, 0)


def _compensators(tables: NetTables, table: str) -> Generators:
    """The firing angles limit an `svc`. A net gives no limits for an `ssc`."""
    units = Generators(
        bus=tables.bus_rows(table),
        kind=np.array(table, dtype=object),
        number=tables.index(table),
        inverter=np.array(True),
        compensator=np.array(True),
        min_mw=np.array(0.0),
        max_mw=np.array(0.0),
        voltage_pu=tables.optional(table, "set_vm_pu"),
    )
    if table == "ssc":
        return units
    return replace(
        units,
        min_mvar=svc_mvar(tables, tables.optional(table, "min_angle_degree", 90)),
        max_mvar=svc_mvar(tables, tables.optional(table, "max_angle_degree", 180)),
    )


def _storage(tables: NetTables) -> Generators:
    """What a `storage` draws or feeds in is part of its bus's load. As a unit it stands at 0 MW,
    and its limits are what it can give on top of that.

    They hold however much of that load is shed. The net counts a storage's power as a load's.
    """
    drawn_mw, drawn_mvar = tables.active("storage", "p_mw"), tables.reactive("storage", "q_mvar")
    rating, most_mw = tables.optional("storage", "sn_mva"), -tables.optional("storage", "min_p_mw")
    rating, most_mw = (
        np.where(rating > 0, rating, np.nan),
        np.where(most_mw < _NO_LIMIT, most_mw, np.nan),
    )
    most_mw = np.where(np.isnan(most_mw), rating, most_mw)
    least_mvar, most_mvar = (-tables.optional("storage", f"{end}_q_mvar") for end in ("max", "min"))
    return Generators(
        bus=tables.bus_rows("storage"),
        kind=np.array("storage", dtype=object),
        number=tables.index("storage"),
        inverter=np.array(True),
        controllable=_says_controllable(tables, "storage", False),
        min_mw=np.array(0.0),
        drawn_mw=drawn_mw,
        drawn_mvar=drawn_mvar,
        max_mw=(most_mw + drawn_mw.clip(max=0)).clip(min=0),
        min_mvar=(least_mvar + drawn_mvar.clip(min=0)).clip(max=0),
        max_mvar=(most_mvar + drawn_mvar.clip(max=0)).clip(min=0),
        base_mva=np.maximum(rating, most_mw),
    )


def _costs(tables: NetTables) -> dict[tuple[str, int], tuple[float, ...]]:
    """Give each element's cost of active power as a row of MATPOWER's gencost. A bad cost is no
    error.
    """
    terms = (
        tables.optional("poly_cost", name, 0)
        for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
    )
    owners = zip(
        tables.texts("poly_cost", "et"), tables.optional("poly_cost", "element"), strict=True
    )
    costs = {owner: (2, 0, 0, 3, *row) for owner, *row in zip(owners, *terms, strict=True)}
    for cost in tables.frame("pwl_cost").itertuples():
        with suppress(AttributeError, IndexError, TypeError, ValueError):
            low, high, price = np.array(cost.points, dtype=float).T
            totals = low[0] * price[0] + np.cumsum([0, *(high - low) * price])
            points = np.c_[[low[0], *high], totals]
            if cost.power_type == "p":
                costs[cost.et, cost.element] = (1, 0, 0, len(points), *points.ravel())
    return costs
