"""pandapower's own AC power flow, with its results laid out by the rows of a Grid."""

import copy
from dataclasses import replace

import numpy as np
import pandapower

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.formats.pandapower.apply import set_voltages, switch
from dbcp_cli.formats.pandapower.branches import WINDINGS
from dbcp_cli.formats.pandapower.elements import Net, quietly
from dbcp_cli.formats.pandapower.units import COMPENSATORS
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching
from dbcp_cli.grid.units import Generators
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.admittance import is_solid
from dbcp_cli.physics.flow.dc_flow import busbar_flows

_DRAWING = (
    "load",
    "storage",
    "motor",
    "ward",
    "xward",
    "shunt",
    "asymmetric_load",
    "svc",
    "ssc",
    "vsc",
)
_SLACK_STEPS = 6
"""Each step is a whole power flow by pandapower, so only a few are tried."""
_SIDES = {"trafo": ("hv", "lv")} | dict.fromkeys(
    ("line", "impedance", "tcsc", "switch"), ("from", "to")
)


def solve(net: Net, grid: Grid, reactive_limits: bool = False) -> AcState | None:
    """Solve the part of a scratch `net` that the connected `grid` stands for."""
    shown = ~grid.buses.star_point
    with quietly():
        net.bus["in_service"] = net.bus.index.isin(grid.buses.id[shown])
        for table in COMPENSATORS:  # pandapower fails on one whose bus is out of service.
            net[table]["in_service"] &= net[table].bus.isin(grid.buses.id[shown])
        for start in ({}, {"init": "flat"}):
            try:
                pandapower.runpp(
                    net, max_iteration=25, enforce_q_lims=reactive_limits,
                    numba=False, lightsim2grid=False, **start,
                )  # fmt: skip
                state = _state(net, grid)
            except MemoryError:
                raise
            except Exception:  # pandapower has no error class of its own for a net it cannot run
                continue
            if np.isfinite(state.voltage_pu).all():
                return state
    return None


def solve_island(
    switching: Switching, grid: Grid, slack: Mask, set_point_pu: Floats
) -> AcState | None:
    """Solve one island of the switched net, within every unit's reactive limits.

    pandapower exempts the slack from them, so its voltage is moved until it keeps them too.
    """
    net: Net = copy.deepcopy(switching.grid.origin)
    units, stand_ins = grid.generators, switch(net, switching)
    with quietly():
        set_voltages(net, grid, set_point_pu)
    keys = list(zip(units.kind, units.number.tolist(), strict=True))
    kinds = np.array(["gen" if key in stand_ins else key[0] for key in keys], dtype=object)
    numbers = np.array([stand_ins.get(key, key[1]) for key in keys], dtype=np.int64)
    grid = replace(grid, generators=replace(units, kind=kinds, number=numbers))
    _set_mvar_limits(net, grid.generators)
    row, tried = int(slack.argmax()), list[tuple[float, float]]()
    state = solve(net, grid, reactive_limits=True)
    while state and len(tried) < _SLACK_STEPS and np.count_nonzero(units.voltage_pu > 0) > 1:
        mvar, voltage = state.unit_mva[row].imag, abs(state.voltage_pu[units.bus[row]])
        if not tried:
            aim = np.fmin(np.fmax(mvar, units.min_mvar[row]), units.max_mvar[row])
        if abs(mvar - aim) < 1e-4:
            break
        slope = (
            (mvar - tried[-1][1]) / (voltage - tried[-1][0]) if tried else abs(mvar - aim) / 0.002
        )
        tried.append((voltage, mvar))
        if not slope > 0 or abs(voltage + (aim - mvar) / slope - tried[0][0]) > 0.1:
            break
        for table in ("gen", "ext_grid"):
            net[table].loc[net[table].bus == grid.buses.id[units.bus[row]], "vm_pu"] = (
                voltage + (aim - mvar) / slope
            )
        if (moved := solve(net, grid, reactive_limits=True)) is None:
            break
        state = moved
    return state and _without_consumers(state, grid, switching)


def _set_mvar_limits(net: Net, units: Generators) -> None:
    """Put limits in place of the curves, which pandapower would read at `p_mw` before `scaling`."""
    net.pop("q_capability_characteristic", None)
    for row in np.flatnonzero(units.curve.astype(bool)):
        limits = units.min_mvar[row], units.max_mvar[row]
        net[units.kind[row]].loc[units.number[row], ["min_q_mvar", "max_q_mvar"]] = limits


def _without_consumers(state: AcState, grid: Grid, switching: Switching) -> AcState:
    """The island's grid has moved the power of units that only consume to their buses' demand."""
    units = switching.grid.generators
    consumers = set(zip(units.kind[units.consumes], units.number[units.consumes], strict=True))
    own = zip(grid.generators.kind, grid.generators.number, strict=True)
    consumes = np.array([key in consumers for key in own], dtype=bool)
    regulates = grid.generators.voltage_pu > 0
    moved = np.where(consumes, np.where(regulates, state.unit_mva.real, state.unit_mva), 0)
    demand = state.demand_mva.copy()
    np.add.at(demand, grid.generators.bus, -moved)
    return replace(state, unit_mva=state.unit_mva - moved, demand_mva=demand)


def _result(net: Net, table: str, column: str, numbers: Ints) -> Floats:
    results = net[f"res_{table}"]
    if column not in results:
        return np.full(len(numbers), np.nan)
    return np.asarray(results[column].reindex(numbers).to_numpy(float))


def _power(net: Net, table: str, numbers: Ints, side: str = "") -> Complexes:
    p, q = (_result(net, table, name, numbers) for name in (f"p{side}_mw", f"q{side}_mvar"))
    return np.asarray(np.nan_to_num(p) + 1j * np.nan_to_num(q))


def _state(net: Net, grid: Grid) -> AcState:
    buses, units, ends, branches = grid.buses, grid.generators, grid.converters, grid.branches
    magnitude, angle = (_result(net, "bus", name, buses.id) for name in ("vm_pu", "va_degree"))
    magnitude, angle = magnitude.copy(), angle.copy()
    windings = branches.take(grid.is_winding)
    stars = np.maximum(windings.source, windings.target)
    magnitude[stars] = _result(net, "trafo3w", "vm_internal_pu", windings.number)
    angle[stars] = _result(net, "trafo3w", "va_internal_degree", windings.number)

    output = np.zeros(len(units), dtype=complex)
    for table in set(units.kind):
        output[units.kind == table] = _power(net, table, units.number[units.kind == table])
    # pandapower counts these as loads, and does not tell a storage's output from its load.
    stores, drawing = units.kind == "storage", np.isin(units.kind, _DRAWING)
    output = np.where(stores, units.p_mw, np.where(drawing, -output, output))
    converter_mvar = np.zeros(len(ends))
    for side in ("from", "to"):
        ours = ends.kind == f"dcline {side}"
        converter_mvar[ours] = -_power(net, "dcline", ends.number[ours], f"_{side}").imag
    demand = np.zeros(len(buses), dtype=complex)
    np.add.at(demand, units.bus[drawing], output[drawing])
    for table in _DRAWING:
        if table in net and len(net[table]):
            rows = net[table].bus.astype(int).astype(str).map(grid.rows).dropna()
            np.add.at(demand, rows.to_numpy(int), _power(net, table, rows.index.to_numpy()))
    voltage = np.asarray(magnitude * np.exp(1j * np.radians(angle)), dtype=complex)
    source, target, loading = _branch_results(net, grid)
    state = AcState(voltage, output, converter_mvar, demand, source, target, loading)
    return _with_switch_flows(grid, state)


def _branch_results(net: Net, grid: Grid) -> tuple[Complexes, Complexes, Floats]:
    branches, buses = grid.branches, grid.buses
    flows, percent = np.zeros((2, len(branches)), dtype=complex), np.full(len(branches), np.nan)
    for table in set(branches.kind) & set(_SIDES):
        ours = (branches.kind == table) & ~(is_solid(branches) & (table == "switch"))
        flows[:, ours] = [_power(net, table, branches.number[ours], f"_{s}") for s in _SIDES[table]]
        percent[ours] = _result(net, table, "loading_percent", branches.number[ours])

    def winding(side: str) -> Mask:
        bus = net.trafo3w[f"{side}_bus"].reindex(branches.number).to_numpy()
        terminal = branches.source if side == "hv" else branches.target
        return np.asarray(
            grid.is_winding & ~buses.star_point[terminal] & (buses.id[terminal] == bus)
        )

    for side in WINDINGS if grid.is_winding.any() else ():
        ours = winding(side)
        numbers = branches.number[ours]
        flows[int(side != "hv"), ours] = _power(net, "trafo3w", numbers, f"_{side}")
        rated = net.trafo3w.loc[numbers]
        mva = _result(net, "trafo3w", f"i_{side}_ka", numbers) * rated[f"vn_{side}_kv"] * np.sqrt(3)
        percent[ours] = 100 * mva / rated[f"sn_{side}_mva"]
    # pandapower gives a winding's power at its terminal. They share the losses by their loads.
    rows = np.flatnonzero(grid.is_winding)
    star, entering = np.maximum(branches.source, branches.target)[rows], flows[:, rows].sum(axis=0)
    carried = np.abs(entering) + 1e-12
    lost = grid.at_buses(star, entering.real) + 1j * grid.at_buses(star, entering.imag)
    inner = lost[star] * carried / grid.at_buses(star, carried)[star] - entering
    flows[(branches.target[rows] == star).astype(int), rows] = inner

    allowed = np.where(np.isnan(branches.rating_mva), np.nan, 100.0)
    for table in {"line", "trafo", "trafo3w"} & set(branches.kind):
        if "max_loading_percent" in net[table]:
            ours = (branches.kind == table) & ~np.isnan(allowed)
            allowed[ours] = net[table].max_loading_percent[branches.number[ours]].fillna(100)
    return flows[0], flows[1], percent / allowed


def _with_switch_flows(grid: Grid, state: AcState) -> AcState:
    """Fill in the flows of closed switches. pandapower fuses their buses, so each flow is what
    those buses leave over.

    What is still left, such as the charging of a line that is open at its far end, is demand.
    """
    branches = grid.branches
    solid = is_solid(branches) & (branches.kind == "switch")

    def left_over(state: AcState) -> Complexes:
        left = grid.link_mw - state.demand_mva
        np.add.at(left, grid.generators.bus, state.unit_mva)
        np.add.at(left, grid.converters.bus, 1j * state.converter_mvar)
        np.add.at(left, branches.source, -state.source_mva)
        np.add.at(left, branches.target, -state.target_mva)
        return np.asarray(left)

    if solid.any():
        left = left_over(state)
        through = busbar_flows(grid, solid, left.real) + 1j * busbar_flows(grid, solid, left.imag)
        current = np.abs(through / state.voltage_pu[branches.source])
        state = replace(
            state,
            source_mva=state.source_mva + through,
            target_mva=state.target_mva - through,
            loading=np.where(solid, current / branches.rating_mva, state.loading),
        )
    left = left_over(state)
    return replace(state, demand_mva=state.demand_mva + np.where(np.abs(left) > 1e-6, left, 0))
