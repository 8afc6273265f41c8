"""MATPOWER's tables as a pandapower net with the same power flow.

pandapower's own converter is not used: it fails on a base voltage of 0, moves a tap that is
on the low-voltage side, and turns some transformers into elements that cannot be switched.
"""

from typing import Any

import numpy as np
import pandapower
import pandas as pd

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.pandapower.elements import Net, quietly
from dbcp_cli.formats.pandapower.units import unit_type
from dbcp_cli.grid.switching import Switching
from dbcp_cli.physics.flow.admittance import switch_reactance_pu

_NO_RATING = 99999.0
"""What pandapower's own converter writes for a branch without a rating."""
_POLYNOMIAL = 2


def to_net(tables: t.Tables, name: str) -> Net:
    """The whole case under its own bus numbers. Lines and transformers are indexed by branch row.

    A bus without a base voltage gets 1 kV, since pandapower works in ohms.
    """
    bus = tables["bus"]
    ids, kv = (
        bus[:, t.BUS_I].astype(np.int64),
        np.where(bus[:, t.BASE_KV] > 0, bus[:, t.BASE_KV], 1),
    )
    with quietly():
        net = pandapower.create_empty_network(
            name, tables.hertz or 50.0, sn_mva=tables.base_mva, add_stdtypes=False
        )
        pandapower.create_buses(
            net, len(bus), kv, index=ids, name=tables.names("bus"), zone=bus[:, t.ZONE],
            in_service=bus[:, t.BUS_TYPE] != t.ISOLATED,
            min_vm_pu=bus[:, t.VMIN], max_vm_pu=bus[:, t.VMAX],
        )  # fmt: skip
        if (at := bus[:, [t.PD, t.QD]].any(axis=1)).any():
            pandapower.create_loads(net, ids[at], bus[at, t.PD], bus[at, t.QD])
        if (at := bus[:, [t.GS, t.BS]].any(axis=1)).any():
            pandapower.create_shunts(net, ids[at], -bus[at, t.BS], bus[at, t.GS], vn_kv=kv[at])
        _add_generators(net, tables, ids)
        _add_branches(net, tables, ids, kv)
        _add_links(net, tables)
    return net


def describe_units(net: Net, switching: Switching, island: int | None) -> None:
    """Enter what kind each unit is and whether it can be raised, which the tables do not say.

    The `net` was made from the switched tables, so its units are indexed by their rows there.
    """
    units, origin = switching.grid.generators, switching.grid.origin
    if isinstance(origin, t.Tables):  # These tables keep the units that are out of service.
        written = np.isin(origin["gen"][:, t.GEN_BUS], net.bus.index)
        place = units.number - 1
    else:
        written = (switching.island[units.bus] == island) | (island is None)
        place = np.arange(len(units))
    rows = np.flatnonzero(written[place])
    index = np.cumsum(written)[place[rows]]
    types = pd.Series([unit_type(units, row) for row in rows], index, dtype=object)
    controllable = pd.Series(units.controllable[rows], index)
    for table in (net.gen, net.sgen):
        # A unit that only a snapshot puts in service runs as an inverter that cannot be raised.
        started = table.in_service & ~table.index.isin(index)
        table["type"] = types.reindex(table.index, fill_value="").mask(started, "inverter")
        table["controllable"] = controllable.reindex(table.index, fill_value=True) & ~started


def losses(switching: Switching) -> list[str]:
    """List where a plain power flow of the exported net would differ from one of the case."""
    grid, notes = switching.grid, []
    if not switching.operated and np.isnan(grid.converters.voltage_pu).any():
        notes.append("pandapower lets each end of an HVDC link hold its voltage, which some cannot")
    if (
        not switching.operated
        and (~grid.branches.rated_by_current & (grid.branches.rating_mva > 0)).any()
    ):
        notes.append("ratings in MVA are written as currents at nominal voltage")
    return notes


def to_json(net: Net) -> str:
    with quietly():
        return str(pandapower.to_json(net))


def _add_generators(net: Net, tables: t.Tables, ids: Ints) -> None:
    """Add the units. Those on PQ buses become `sgen`, and a reference bus's first is the slack."""
    gen = tables["gen"]
    at, running = tables.bus_rows(gen[:, t.GEN_BUS]), gen[:, t.GEN_STATUS] > 0
    kind, index = tables["bus"][at, t.BUS_TYPE], np.arange(1, len(gen) + 1)
    first = np.flatnonzero(running)[np.unique(at[running], return_index=True)[1]]
    slack = np.zeros(len(gen), dtype=bool)
    slack[first] = kind[first] == t.REF
    voltage = np.ones(len(ids))  # One set point for each bus: the last unit's, as in MATPOWER.
    voltage[at] = gen[:, t.VG]
    voltage[at[running]] = gen[running, t.VG]
    columns = {
        "p_mw": gen[:, t.PG], "in_service": running, "index": index,
        "min_p_mw": gen[:, t.PMIN], "max_p_mw": gen[:, t.PMAX],
        "min_q_mvar": gen[:, t.QMIN], "max_q_mvar": gen[:, t.QMAX],
    }  # fmt: skip
    for create, rows, more in (
        (pandapower.create_gens, kind != t.PQ, {"vm_pu": voltage[at], "slack": slack}),
        (pandapower.create_sgens, kind == t.PQ, {"q_mvar": gen[:, t.QG]}),
    ):
        if rows.any():
            chosen = {key: column[rows] for key, column in (columns | more).items()}
            create(net, ids[at[rows]], controllable=True, **chosen)
    _add_costs(net, tables["gencost"][: len(gen)], np.where(kind == t.PQ, "sgen", "gen"))


def _add_costs(net: Net, gencost: Floats, kinds: Any) -> None:
    """Add the costs that pandapower knows: polynomials up to the square, and
    piecewise linear ones.
    """
    polynomials = []
    for number, row in enumerate(gencost.tolist() if gencost.shape[1] > 4 else [], 1):
        terms = row[4:][: int(np.nan_to_num(row[3]).clip(0, 1e3)) * (1 + (row[0] != _POLYNOMIAL))]
        if row[0] == _POLYNOMIAL and not any(terms[:-3]):
            polynomials.append([number, *[0.0, 0.0, 0.0, *terms][-3:]])
        elif row[0] != _POLYNOMIAL and len(terms) >= 4:
            points = list(zip(terms[::2], terms[1::2], strict=False))
            pieces = [
                [low, high, (after - before) / (high - low)]
                for (low, before), (high, after) in zip(points, points[1:], strict=False)  # noqa: RUF007
                if high > low
            ]
            pandapower.create_pwl_cost(net, number, str(kinds[number - 1]), pieces, check=False)
    if polynomials:
        numbers, square, linear, fixed = np.array(polynomials).T
        rows = numbers.astype(np.int64)
        pandapower.create_poly_costs(
            net, rows, kinds[rows - 1].tolist(), linear,
            cp0_eur=fixed, cp2_eur_per_mw2=square, check=False,
        )  # fmt: skip


def _add_branches(net: Net, tables: t.Tables, ids: Ints, kv: Floats) -> None:
    branch, base = tables["branch"], tables.base_mva
    source, target = tables.bus_rows(branch[:, t.F_BUS]), tables.bus_rows(branch[:, t.T_BUS])
    r, x, b, rating, tap, shift = branch[:, [t.BR_R, t.BR_X, t.BR_B, t.RATE_A, t.TAP, t.SHIFT]].T
    running, index = branch[:, t.BR_STATUS] > 0, np.arange(1, len(branch) + 1)
    rated = (rating > 0) & np.isfinite(rating)
    transformer = (tap != 0) | (shift != 0) | (kv[source] != kv[target])
    tap = np.where(tap == 0, 1.0, tap)
    x = np.where(x == 0, switch_reactance_pu(base), x)  # runpp starts from a DC flow.

    if (at := ~transformer).any():
        ohm = kv[source[at]] ** 2 / base
        pandapower.create_lines_from_parameters(
            net, ids[source[at]], ids[target[at]], 1.0, r[at] * ohm, x[at] * ohm,
            c_nf_per_km=b[at] / ohm / (2 * np.pi * net.f_hz) * 1e9,
            max_i_ka=np.where(rated, rating / kv[source] / np.sqrt(3), _NO_RATING)[at],
            index=index[at], in_service=running[at],
        )  # fmt: skip
    if (at := transformer).any():
        # The tap goes into the rated voltage of the source's winding, on whichever side that is.
        upward = (kv[source] < kv[target])[at]
        ends = np.array([source[at], target[at]])
        volts = np.array([kv[source[at]] * tap[at], kv[target[at]]])
        ends[:, upward], volts[:, upward] = ends[::-1, upward], volts[::-1, upward]
        mva = np.where(rated, rating, _NO_RATING)[at]
        pandapower.create_transformers_from_parameters(
            net, ids[ends[0]], ids[ends[1]], mva, volts[0], volts[1],
            vkr_percent=r[at] * mva / base * 100,
            vk_percent=np.copysign(np.hypot(r[at], x[at]), x[at]) * mva / base * 100,
            pfe_kw=0.0, i0_percent=0.0, shift_degree=np.where(upward, -shift[at], shift[at]),
            index=index[at], in_service=running[at],
        )  # fmt: skip
    # A pandapower transformer cannot be capacitive, so its charging becomes a shunt at each end.
    if (at := transformer & running & (b != 0)).any():
        ends = np.concatenate([source[at], target[at]])
        mvar = np.concatenate([b[at] / tap[at] ** 2, b[at]]) * base / 2
        pandapower.create_shunts(net, ids[ends], -mvar, vn_kv=kv[ends], name="transformer charging")


def _add_links(net: Net, tables: t.Tables) -> None:
    for start, end, status, sent, _, _, _, start_pu, end_pu, *rest in tables["dcline"].tolist():
        fixed, share = rest[t.DC_LOSS0 - 9], rest[t.DC_LOSS1 - 9]
        if sent <= 0:  # pandapower takes the losses from the other end when the flow is reversed
            sent, fixed, share = sent - fixed - share * sent, fixed + share * sent, 0.0
        voltages = dict(zip(net.gen.bus, net.gen.vm_pu, strict=True))
        pandapower.create_dcline(
            net, int(start), int(end), sent, share * 100, fixed,
            voltages.get(start, start_pu), voltages.get(end, end_pu), in_service=status > 0,
        )  # fmt: skip
