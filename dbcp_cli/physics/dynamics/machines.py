"""The machines of a solved grid: those that a file describes, and typical ones for the rest."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbcp_cli.grid.model import Complexes, Floats, Grid, Ints, Mask, Table
from dbcp_cli.physics.flow.ac_flow import AcState

TYPICAL_INERTIA_S, TYPICAL_REACTANCE_PU, TYPICAL_DAMPING_PU = 4.0, 0.3, 2.0
_TYPICAL_LOADING, _LEAST_RATING_MVA = 0.8, 10.0
_IDLE_MVA = 1e-4
_STIFF = 1e4
"""A stiff source is a typical machine of this many times the size."""
_LEAST_REACTANCE_PU = 1e-4


class Governor(NamedTuple):
    """Any governor and turbine, as a chain from the speed to the power, in per unit.

    The chain is the `gain`, a `controller`, a valve with a lag and limits, and the `turbine`'s
    stages. Those are pairs of a lead and a lag, in seconds.
    """

    gain: float
    valve_s: float
    least: float
    most: float
    controller: tuple[float, float] = (0, 0)
    turbine: tuple[tuple[float, float], tuple[float, float]] = ((0, 0), (0, 0))
    closing_per_s: float = -np.inf
    opening_per_s: float = np.inf
    damping: float = 0.0
    base_mw: float = 0.0
    """0 for the machine's own base."""


@dataclass(frozen=True)
class UnitModel:
    """What a file says of one unit, on the unit's base. An inverter has no inertia."""

    inertia_s: float | None
    damping_pu: float = 0.0
    reactance_pu: float | None = None
    governor: Governor | None = None


MachineData = Mapping[tuple[int, str], UnitModel]
"""By bus number and machine identifier."""


@dataclass(frozen=True, eq=False)
class Machines(Table):
    """Classical machines, each in per unit of its own rating."""

    bus: Ints
    power_mva: Complexes
    rating_mva: Floats
    inertia_s: Floats
    reactance_pu: Floats
    damping_pu: Floats
    given: Mask
    stiff: Mask
    """It stands for a grid so large that nothing moves it."""


@dataclass(frozen=True, eq=False)
class Fleet:
    """All that feeds a grid. `governors` go by the row of their machine."""

    machines: Machines
    governors: Mapping[int, Governor]
    inverter_mva: Complexes
    """At each bus, with the ends of the HVDC links."""


def matched(grid: Grid, data: MachineData) -> dict[int, tuple[int, str]]:
    """The key in `data` of each unit that has one, by the unit's row.

    Only PSS/E has machine identifiers. In other formats a unit's is its place on its bus, and if
    the data's are not such numbers, they go to the bus's units in order.
    """
    units, labels = grid.generators, defaultdict(list)
    for bus, label in data:
        labels[bus].append(label)
    found = {}
    for row, (bus, label) in enumerate(
        zip(grid.buses.id[units.bus].tolist(), units.label, strict=True)
    ):
        by_place = np.isnan(units.source_x_pu[row]) and "1" not in labels[bus]
        if by_place and int(label) <= len(labels[bus]) and not labels[bus][0].isdigit():
            label = labels[bus][int(label) - 1]
        if (bus, label) in data:
            found[row] = bus, label
    return found


def fleet_of(grid: Grid, state: AcState, data: MachineData) -> Fleet:
    """The units of a bus that have no data act as one typical machine."""
    units, output = grid.generators, state.unit_mva
    models = {row: data[key] for row, key in matched(grid, data).items()} if data else {}
    inverter, given = units.inverter.copy(), np.zeros(len(units), dtype=bool)
    for row, model in models.items():
        inverter[row], given[row] = model.inertia_s is None, model.inertia_s is not None

    def by_bus(chosen: Mask) -> Complexes:
        bus, power = units.bus[chosen], output[chosen]
        return np.asarray(grid.at_buses(bus, power.real) + 1j * grid.at_buses(bus, power.imag))

    guessed = ~inverter & ~given
    power, stiff = by_bus(guessed), grid.at_buses(units.bus, guessed & units.external) > 0
    at = np.flatnonzero((np.abs(power) > _IDLE_MVA) | stiff)
    rating = np.where(stiff[at], _stiff_rating(output), _typical_rating(power[at]))
    typical = _machines(
        at,
        power[at],
        rating,
        TYPICAL_INERTIA_S,
        TYPICAL_REACTANCE_PU,
        TYPICAL_DAMPING_PU,
        False,
        stiff[at],
    )
    rows = np.flatnonzero(given)
    own = [models[row] for row in rows.tolist()]
    governors = {at: model.governor for at, model in enumerate(own) if model.governor}
    fed = (
        by_bus(inverter)
        + grid.link_mw
        + 1j * grid.at_buses(grid.converters.bus, state.converter_mvar)
    )
    return Fleet(Machines.stack([_given(grid, output, rows, own), typical]), governors, fed)


def _machines(bus: Ints, *columns: object) -> Machines:
    return Machines(bus, *map(np.asarray, columns))


def _typical_rating(power_mva: Complexes) -> Floats:
    return np.asarray(np.maximum(np.abs(power_mva) / _TYPICAL_LOADING, _LEAST_RATING_MVA))


def _stiff_rating(output: Complexes) -> float:
    return _STIFF * float(_typical_rating(output).sum())


def _given(grid: Grid, output: Complexes, rows: Ints, models: list[UnitModel]) -> Machines:
    units = grid.generators.take(rows)
    rating = np.where(units.base_mva > 0, units.base_mva, grid.base_mva)
    inertia, damping, reactance = (
        np.array([getattr(model, name) for model in models], dtype=float)
        for name in ("inertia_s", "damping_pu", "reactance_pu")
    )
    # GENCLS has no reactance of its own. A RAW file gives it one, and no other format does.
    stand_in = TYPICAL_REACTANCE_PU * rating / _typical_rating(output[rows])
    stand_in = np.where(np.isnan(units.source_x_pu), stand_in, units.source_x_pu)
    reactance = np.where(np.isnan(reactance), stand_in, reactance) + units.step_up_x_pu
    # To PSS/E, a machine without inertia is an infinite bus.
    stiff = inertia == 0
    inertia = np.where(stiff, TYPICAL_INERTIA_S * _stiff_rating(output) / rating, inertia)
    return _machines(
        units.bus,
        output[rows],
        rating,
        inertia,
        reactance.clip(min=_LEAST_REACTANCE_PU),
        damping,
        True,
        stiff,
    )
