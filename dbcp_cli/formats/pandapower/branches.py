"""Everything in a pandapower net that joins buses, as branches."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandapower
from pandapower.converter.pypower import to_ppc

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.matpower.tables import BR_B, BR_R, BR_X, SHIFT, TAP
from dbcp_cli.formats.pandapower.columns import NetTables
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Branches, Buses

WINDINGS = ("hv", "mv", "lv")
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_PLACEHOLDER_RATING = 99999
"""What pandapower's converters write, in kA or MVA, for a branch that had no rating."""
_SWITCH_R_OVER_X = 2
"""pandapower's default `switch_rx_ratio`."""
_IRON = SHIFT + 1
"""The column of a transformer's conductance, after MATPOWER's own."""


def branches_of(tables: NetTables) -> tuple[Branches, Buses]:
    """The closed branches, and the star points that follow the net's own buses."""
    _check_switches(tables)
    transformers = _transformer_models(tables)
    two = len(tables.index("trafo"))
    parts = [
        _lines(tables),
        _two_winding(tables, transformers[:two]),
        *_three_winding(tables, transformers[two:]),
        _impedances(tables),
        _series_compensators(tables),
        _bus_couplers(tables),
    ]
    branches = Branches.stack([branches for branches, _ in parts]).with_circuits()
    stars = Buses(
        id=tables.index("bus").max() + 1 + np.arange(len(tables.index("trafo3w"))),
        star_point=np.array(True),
        kv=tables.kv[tables.bus_rows("trafo3w", "hv_bus")],
    )
    return branches.take(np.concatenate([closed for _, closed in parts])), stars


def _between(tables: NetTables, table: str, source: Ints, target: Ints, **more: Any) -> Branches:
    kind, names = np.array(table, dtype=object), tables.texts(table, "name")
    return Branches(
        source, target, kind, tables.index(table), names, rated_by_current=np.array(True), **more
    )


def _ends(tables: NetTables, table: str) -> tuple[Ints, Ints]:
    return tables.bus_rows(table, "from_bus"), tables.bus_rows(table, "to_bus")


def _check_switches(tables: NetTables) -> None:
    kind, element = tables.texts("switch", "et"), tables.optional("switch", "element")
    for row in np.flatnonzero(~np.isin(kind, ["b", *SWITCHED_TABLES])):
        tables.fault("bad-value", "switch", row, f"et is `{kind[row]}`, not b, l, t or t3")
    for code, table in SWITCHED_TABLES.items():
        for row in np.flatnonzero((kind == code) & ~np.isin(element, tables.index(table))):
            tables.fault("bad-value", "switch", row, f"there is no {table} {element[row]:.15g}")


def _open_switches(tables: NetTables, code: str) -> tuple[Floats, Ints]:
    """The element and the bus of each open switch of one kind."""
    found = (tables.texts("switch", "et") == code) & ~tables.flags("switch", "closed", True)
    return tables.optional("switch", "element")[found], tables.bus_rows("switch")[found]


def _closed(tables: NetTables, code: str) -> Mask:
    table = SWITCHED_TABLES[code]
    return tables.running(table) & ~np.isin(tables.index(table), _open_switches(tables, code)[0])


def _rated(tables: NetTables, table: str, column: str) -> Floats:
    rating = tables.optional(table, column)
    rating[(rating <= 0) | (rating >= _PLACEHOLDER_RATING)] = np.nan
    derating = tables.optional(table, "df", 1.0) * tables.optional(table, "parallel", 1.0)
    percent = tables.optional(table, "max_loading_percent", 100)  # To pandapower, 0 is no limit.
    return np.asarray(rating * derating * np.where(percent > 0, percent, np.nan) / 100)


def _base_ohm(tables: NetTables, table: str, buses: Ints, used: Mask) -> Floats:
    for row in np.flatnonzero(used & (tables.kv[buses] <= 0)):
        tables.fault("bad-value", table, row, "its bus has no voltage (vn_kv) above 0")
    return tables.kv[buses] ** 2 / tables.base_mva


def _lines(tables: NetTables) -> tuple[Branches, Mask]:
    source, target = _ends(tables, "line")
    base = _base_ohm(tables, "line", source, tables.running("line"))
    km = tables.numbers("line", "length_km")
    circuits = tables.numbers("line", "parallel", 1.0, positive=True)
    farad = tables.optional("line", "c_nf_per_km", 0.0) * 1e-9 * km * circuits
    lines = _between(
        tables, "line", source, target,
        r_pu=tables.optional("line", "r_ohm_per_km", 0.0) * km / circuits / base,
        x_pu=tables.numbers("line", "x_ohm_per_km") * km / circuits / base,
        b_pu=2 * np.pi * tables.hertz * farad * base,
        rating_mva=_rated(tables, "line", "max_i_ka") * tables.kv[source] * np.sqrt(3),
    )  # fmt: skip
    return lines, _closed(tables, "l")


def _transformer_models(tables: NetTables) -> Floats:
    """MATPOWER branch rows: each `trafo`, then every hv, mv and lv winding of `trafo3w`.

    pandapower works them out itself, on a scratch net, since it knows every kind of tap changer.
    """
    needed = {
        "trafo": ["sn_mva", "vn_hv_kv", "vn_lv_kv"],
        "trafo3w": [name.format(side) for name in ("sn_{}_mva", "vn_{}_kv") for side in WINDINGS],
    }
    for table, columns in needed.items():
        for column in columns:
            tables.numbers(table, column, positive=True)
        for side in WINDINGS if table == "trafo3w" else ("hv", "lv"):
            tables.numbers(table, f"vk_{side}_percent" if table == "trafo3w" else "vk_percent")
            tables.bus_rows(table, f"{side}_bus")
    running = np.concatenate([tables.running("trafo"), np.tile(tables.running("trafo3w"), 3)])
    models = np.ones((len(running), _IRON + 1))
    if tables.faults or not running.any():
        return models

    scratch = pandapower.create_empty_network(sn_mva=tables.base_mva)
    scratch.bus = tables.frame("bus").assign(in_service=True)
    for table in needed:
        if len(tables.frame(table)):
            scratch[table] = tables.frame(table)[tables.running(table)].assign(in_service=True)
    for table in ("trafo_characteristic_table", "characteristic"):
        if table in tables.net:
            scratch[table] = tables.net[table]
    fed = [bus for table in needed for bus in scratch[table].hv_bus]
    try:
        pandapower.create_ext_grid(scratch, fed[0])
        case = to_ppc(scratch, init="flat", check_connectivity=False, mode="pf")
        models[running, :_IRON] = case["branch"][:, :_IRON].real
        models[running, _IRON] = np.real(case.get("branch_g", 0))
    except Exception as error:  # pandapower has no error class of its own for bad data
        raise InputError(f"{tables.name}: pandapower rejects a transformer: {error}") from None
    two, three = len(tables.index("trafo")), len(tables.index("trafo3w"))
    for row in np.flatnonzero(~np.isfinite(models[:, [BR_X, TAP, SHIFT]]).all(axis=1)).tolist():
        table, row = ("trafo", row) if row < two else ("trafo3w", (row - two) % three)
        tables.fault("bad-value", table, row, "its parameters give no reactance or ratio")
    return models


def _as_transformers(branches: Branches, models: Floats) -> Branches:
    return replace(
        branches,
        transformer=np.array(True),
        r_pu=models[:, BR_R],
        x_pu=models[:, BR_X],
        b_pu=models[:, BR_B],
        tap=models[:, TAP],
        shift_deg=models[:, SHIFT],
        source_shunt_pu=(models[:, _IRON] / 2 / models[:, TAP] ** 2).astype(complex),
        target_shunt_pu=(models[:, _IRON] / 2).astype(complex),
    )


def _two_winding(tables: NetTables, models: Floats) -> tuple[Branches, Mask]:
    ends = tables.bus_rows("trafo", "hv_bus"), tables.bus_rows("trafo", "lv_bus")
    branches = _between(tables, "trafo", *ends, rating_mva=_rated(tables, "trafo", "sn_mva"))
    return _as_transformers(branches, models), _closed(tables, "t")


def _three_winding(tables: NetTables, models: Floats) -> list[tuple[Branches, Mask]]:
    """Build a branch from each winding's bus to the star point. An open switch cuts only its own
    winding.
    """
    index = tables.index("trafo3w")
    star = len(tables.kv) + np.arange(len(index))
    opened = set(zip(*(column.tolist() for column in _open_switches(tables, "t3")), strict=True))
    found = []
    for side, rows in zip(WINDINGS, np.split(models, 3), strict=True):
        bus = tables.bus_rows("trafo3w", f"{side}_bus")
        ends = (bus, star) if side == "hv" else (star, bus)
        rating = _rated(tables, "trafo3w", f"sn_{side}_mva")
        closed = [pair not in opened for pair in zip(index.tolist(), bus.tolist(), strict=True)]
        branches = _as_transformers(_between(tables, "trafo3w", *ends, rating_mva=rating), rows)
        found.append((branches, tables.running("trafo3w") & np.array(closed, dtype=bool)))
    return found


def _impedances(tables: NetTables) -> tuple[Branches, Mask]:
    """Build the branches of network equivalents. They have no breakers, and so cannot be opened."""
    scale = tables.base_mva / tables.numbers("impedance", "sn_mva", positive=True)
    charging = tables.optional("impedance", "bf_pu", 0) + tables.optional("impedance", "bt_pu", 0)
    branches = _between(
        tables, "impedance", *_ends(tables, "impedance"),
        switchable=False,
        r_pu=tables.optional("impedance", "rft_pu", 0.0) * scale,
        x_pu=tables.numbers("impedance", "xft_pu") * scale,
        b_pu=charging / scale,
    )  # fmt: skip
    return branches, tables.running("impedance")


def _series_compensators(tables: NetTables) -> tuple[Branches, Mask]:
    """A TCSC is its capacitor in parallel with its reactor, at the present firing angle."""
    source, target = _ends(tables, "tcsc")
    firing = np.radians(tables.numbers("tcsc", "thyristor_firing_angle_degree"))
    conducting = (2 * (np.pi - firing) + np.sin(2 * firing)) / np.pi
    siemens = conducting / tables.numbers("tcsc", "x_l_ohm") + 1 / tables.numbers(
        "tcsc", "x_cvar_ohm"
    )
    reactance = 1 / siemens / _base_ohm(tables, "tcsc", source, tables.running("tcsc"))
    branches = _between(tables, "tcsc", source, target, switchable=False, x_pu=reactance)
    return branches, tables.running("tcsc")


def _bus_couplers(tables: NetTables) -> tuple[Branches, Mask]:
    """Build the branches of bus-bus switches.

    A disconnector (type DS) cannot be opened under load.
    """
    coupler = np.asarray(tables.texts("switch", "et") == "b")
    source, target = tables.bus_rows("switch"), tables.bus_rows("switch", "element", coupler)
    ohm = tables.optional("switch", "z_ohm", 0.0).clip(min=0)
    base = _base_ohm(tables, "switch", source, coupler & (ohm > 0))
    reactance = np.where(ohm > 0, ohm / base / np.hypot(1, _SWITCH_R_OVER_X), 0.0)
    branches = _between(
        tables, "switch", source, target,
        switchable=tables.texts("switch", "type") != "DS",
        r_pu=reactance * _SWITCH_R_OVER_X,
        x_pu=reactance,
        rating_mva=_rated(tables, "switch", "in_ka") * tables.kv[source] * np.sqrt(3),
    )  # fmt: skip
    return branches.take(coupler), tables.flags("switch", "closed", True)[coupler]
