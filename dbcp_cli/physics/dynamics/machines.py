"""The machines of a solved grid: those that a file describes, and typical ones for the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.table import Table
from dbcp_cli.physics.dynamics.forming import TYPICAL_COUPLING_PU, typical_forming
from dbcp_cli.physics.dynamics.unit_models import (
    Forming,
    Governor,
    Key,
    MachineData,
    UnitModel,
    Windings,
    matched,
    model_base_mva,
)
from dbcp_cli.physics.flow.ac_flow import AcState

TYPICAL_INERTIA_S, TYPICAL_REACTANCE_PU, TYPICAL_DAMPING_PU = 4.0, 0.3, 2.0
"""Mid-range values for a large synchronous machine, on its own rating."""
_TYPICAL_LOADING, _IDLING_RATING_MVA = 0.8, 10.0
"""A machine that gives little is taken to have this rating, as far as its limits bear that out."""
_IDLE_MVA, _LARGEST_MVA = 1e-4, 1e9
"""A unit below the first gives nothing, and a rating above the second stands for no limit."""
_STIFF = 1e4
"""A stiff source is a typical machine of this many times the size."""
_LEAST_REACTANCE_PU = 1e-4
"""A source without reactance would make the network's equations singular."""
_MARKED_INVERTER = replace(typical_forming(-1), reactance_pu=TYPICAL_COUPLING_PU, typical=True)
"""An inverter that forms the grid, though no machine data say how. The table of units says whether
it can absorb.
"""


@dataclass(frozen=True, eq=False)
class Machines(Table):
    """Voltage sources with a rotor, or with controls that act as one. Each is on its own rating."""

    bus: Ints
    power_mva: Complexes
    rating_mva: Floats
    turbine_mw: Floats
    """What a droop would be counted on. A small turbine may turn a larger machine."""
    inertia_s: Floats
    reactance_pu: Floats
    damping_pu: Floats
    given: Mask
    stiff: Mask
    """It stands for a grid so large that nothing moves it."""
    rise_mw: Floats
    drop_mw: Floats
    """How far the table of units lets a governor move it, up and down."""


@dataclass(frozen=True, eq=False)
class Fleet:
    """All that feeds a grid. The mappings go by the row of their machine."""

    machines: Machines
    governors: Mapping[int, Governor]
    windings: Mapping[int, Windings]
    forming: Mapping[int, Forming]
    inverter_mva: Complexes
    """The power at each bus of all that follows the grid, with the ends of the HVDC links."""
    forming_buses: Ints
    """The buses of the units that can carry an island."""


def fleet_of(grid: Grid, state: AcState, data: MachineData, limited: bool = True) -> Fleet:
    """Build the machines of a grid. The units of a bus that have no data act as one typical
    machine. A compensator, and a unit that only consumes, are left to the loads.

    Unless units are `limited`, only a governor's own valve stops it.
    """
    units, output = grid.generators.at_output(state.unit_mva.real), state.unit_mva
    grid, keys = replace(grid, generators=units), matched(grid, data)
    follows = units.inverter & ~units.grid_forming
    by_row = {row: data[key] for row, key in keys.items() if data[key].inertia_s is not None}
    for row in np.flatnonzero(units.inverter & units.grid_forming).tolist():
        by_row.setdefault(row, _MARKED_INVERTER)
    rows = np.array(sorted(row for row in by_row if units.running[row]), dtype=np.int64)
    models = [by_row[row] for row in rows.tolist()]
    guessed = units.running & ~follows & ~units.consumes
    guessed[rows] = False
    room_mw = _governors_room_mw(grid, keys, data, limited)
    given = _given(grid, output, rows, models, room_mw)
    output_mw = {key: float(output[row].real) for row, key in keys.items()}
    squared, step_up = _step_up(grid, rows)
    governors, windings, forming = {}, {}, {}
    for at, model in enumerate(models):
        if model.governor:
            governors[at] = _on_one_shaft(model.governor, given.rating_mva[at], output_mw)
        if model.windings:
            windings[at] = model.windings._replace(
                d_gap_pu=model.windings.d_gap_pu * squared[at],
                q_gap_pu=model.windings.q_gap_pu * squared[at],
                step_up_pu=step_up[at],
            )
        if model.forming:
            forming[at] = model.forming
    fed = _by_bus(grid, output, follows & ~units.consumes & ~units.compensator) + grid.link_mw
    fed += 1j * grid.at_buses(grid.converters.bus, state.converter_mvar)
    machines = Machines.stack([given, _typical(grid, output, guessed, room_mw)])
    return Fleet(machines, governors, windings, forming, fed, units.bus[units.forms_grid])


def _governors_room_mw(
    grid: Grid, keys: Mapping[int, Key], data: MachineData, limited: bool
) -> Floats:
    """How far each unit can rise, and in a second row fall. A valve that drives two shafts has the
    room of both.
    """
    units = grid.generators
    if not limited:
        return np.full((2, len(units)), np.inf)
    lowest = units.floor_mw
    room = np.array([units.headroom_mw, (units.p_mw - lowest).clip(min=0) * ~units.blocked])
    room[:, units.external] = np.inf
    row_of = {key: row for row, key in keys.items()}
    for row, key in keys.items():
        if (governor := data[key].governor) and governor.second_shaft in row_of:
            room[:, row] += room[:, row_of[governor.second_shaft]]
    return room


def _by_bus(grid: Grid, values: Complexes, chosen: Mask) -> Complexes:
    bus, own = grid.generators.bus[chosen], values[chosen]
    return np.asarray(grid.at_buses(bus, own.real) + 1j * grid.at_buses(bus, own.imag))


def _typical_rating(power_mva: Complexes, most_mva: Floats | float = np.inf) -> Floats:
    idling = np.minimum(_IDLING_RATING_MVA, most_mva)
    return np.asarray(np.maximum(np.abs(power_mva) / _TYPICAL_LOADING, idling))


def _stiff_rating(output: Complexes) -> float:
    return _STIFF * float(_typical_rating(output).sum())


def _typical(grid: Grid, output: Complexes, chosen: Mask, room_mw: Floats) -> Machines:
    units = grid.generators
    # A unit without limits is taken at what it gives.
    mw = np.where(np.isnan(units.max_mw), np.abs(output), units.max_mw.clip(0, _LARGEST_MVA))
    mvar = np.fmax(np.fmax(np.abs(units.min_mvar), np.abs(units.max_mvar)), 0)
    power = _by_bus(grid, output, chosen)
    stiff = grid.at_buses(units.bus, chosen & units.external) > 0
    marked_mw = grid.at_buses(units.bus, mw * (chosen & units.grid_forming))
    at = np.flatnonzero((np.abs(power) > _IDLE_MVA) | stiff | (marked_mw > 0))
    most = _by_bus(grid, mw + 1j * mvar.clip(max=_LARGEST_MVA), chosen)[at]
    # A unit that is marked to carry an island may be idle now, so its maximum tells its size.
    rating = np.maximum(_typical_rating(power[at], np.abs(most)), marked_mw[at] / _TYPICAL_LOADING)
    turbine = np.minimum(rating, np.maximum(np.abs(power[at].real), most.real) / _TYPICAL_LOADING)
    rating, turbine = np.where(stiff[at], _stiff_rating(output), [rating, turbine])
    rise, drop = (grid.at_buses(units.bus[chosen], room[chosen])[at] for room in room_mw)
    return Machines(
        at,
        power[at],
        rating,
        turbine,
        inertia_s=np.array(TYPICAL_INERTIA_S),
        reactance_pu=np.array(TYPICAL_REACTANCE_PU),
        damping_pu=np.array(TYPICAL_DAMPING_PU),
        given=np.array(False),
        stiff=stiff[at],
        rise_mw=rise,
        drop_mw=drop,
    )


def _step_up(grid: Grid, rows: Ints) -> tuple[Floats, Floats]:
    """What the tap multiplies a reactance by, and the transformer's own as the bus sees it.

    As in PSS/E, a unit whose transformer has no reactance has no tap either.
    """
    reactance = grid.generators.step_up_x_pu[rows]
    squared = np.where(reactance != 0, grid.generators.step_up_tap[rows] ** 2, 1)
    return squared, reactance * squared


def _given(
    grid: Grid, output: Complexes, rows: Ints, models: list[UnitModel], room_mw: Floats
) -> Machines:
    units = grid.generators.take(rows)
    # Without data nothing ties an inverter to its base, which many files leave at the system's.
    size = np.fmax(np.abs(output[rows]), units.max_mw.clip(max=_LARGEST_MVA))
    size = np.fmax(np.fmax(size, units.base_mva), _IDLE_MVA)
    is_marked = np.array([model is _MARKED_INVERTER for model in models], dtype=bool)
    rating = np.where(is_marked, size, model_base_mva(grid)[rows])
    inertia, damping, reactance, typical = (
        np.array([getattr(model, name) for model in models], dtype=float)
        for name in ("inertia_s", "damping_pu", "reactance_pu", "typical")
    )
    # GENCLS has no reactance of its own. A RAW file gives it one, and no other format does.
    stand_in = TYPICAL_REACTANCE_PU * rating / _typical_rating(output[rows])
    stand_in = np.where(np.isnan(units.source_x_pu), stand_in, units.source_x_pu)
    squared, step_up = _step_up(grid, rows)
    reactance = np.where(np.isnan(reactance), stand_in, reactance) * squared + step_up
    stiff = inertia == 0
    inertia = np.where(stiff, TYPICAL_INERTIA_S * _stiff_rating(output) / rating, inertia)
    reactance = reactance.clip(min=_LEAST_REACTANCE_PU)
    figures = rating, rating, inertia, reactance, damping
    # What a storage draws goes through its own inverter, so here it is no part of the load.
    power = output[rows] - (units.drawn_mw + 1j * units.drawn_mvar)
    return Machines(units.bus, power, *figures, typical == 0, stiff, *room_mw[:, rows])


def _on_one_shaft(
    governor: Governor, rating_mva: float, output_mw: Mapping[Key, float]
) -> Governor:
    """The valve's limits, less what it gives already to a second shaft."""
    if governor.second_shaft is None:
        return governor
    other = output_mw.get(governor.second_shaft, 0.0) / (governor.base_mw or rating_mva)
    return governor._replace(least=governor.least - other, most=governor.most - other)
