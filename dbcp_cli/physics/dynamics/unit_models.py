"""What a file of machine data says of each unit, and which unit of a grid it means."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import Generators

Key = tuple[int, str]
"""A bus number and a machine identifier."""


class Governor(NamedTuple):
    """Any governor and turbine, as a chain from the speed to the power, in per unit.

    The chain is a `dead_band`, the `gain`, a `controller`, a valve with a lag and limits, and the
    `turbine`'s stages. The controller and the stages are pairs of a lead and a lag, in seconds.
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
    """The base of the governor's values, or 0 for the machine's own."""
    dead_band: tuple[float, float] = (0, 0)
    integrates: bool = False
    """The controller's lag stands for an integrator, which stops at the valve's limits."""
    second_shaft: Key | None = None
    """The other machine that the valve drives, in a cross-compound unit."""


class Windings(NamedTuple):
    """A rotor's open-circuit time constants, and how far Xd and Xq exceed X'd."""

    d_s: float
    q_s: float
    d_gap_pu: float
    q_gap_pu: float
    regulated: bool = True
    step_up_pu: float = 0.0
    """The reactance between the terminals, whose voltage is regulated, and the bus."""


class Forming(NamedTuple):
    """A grid-forming inverter's power for each unit of frequency, and its largest current."""

    gain: float
    current_pu: float
    range_q_pu: tuple[float, float] = (np.nan, np.nan)
    """The least and the most reactive power that its controls allow."""


@dataclass(frozen=True)
class UnitModel:
    """A unit's machine data, on its own base. A source that follows the grid, such as an inverter,
    has no inertia.
    """

    inertia_s: float | None
    damping_pu: float = 0.0
    reactance_pu: float | None = None
    governor: Governor | None = None
    windings: Windings | None = None
    forming: Forming | None = None
    typical: bool = False
    """Only its governor is known, so the machine has typical data."""


MachineData = Mapping[Key, UnitModel]


def matched(grid: Grid, keys: Mapping[Key, object]) -> dict[int, Key]:
    """The key of each unit that has one, by the unit's row.

    Only PSS/E has machine identifiers. In other formats a unit's is its place on its bus, and if
    the keys' are not such numbers, they go to the bus's units in order.
    """
    units, on_bus, found = grid.generators, defaultdict[str, list[Key]](list), {}
    for key in keys:
        on_bus[str(key[0])].append(key)
    for row, bus in enumerate(grid.buses.id[units.bus].tolist() if keys else ()):
        own, label = on_bus.get(str(units.file_bus[row] or bus), []), units.label[row]
        labels = [key[1] for key in own]
        by_place = np.isnan(units.source_x_pu[row]) and label.isdigit() and "1" not in labels
        if by_place and 0 < int(label) <= len(labels) and not labels[0].isdigit():
            label = labels[int(label) - 1]
        if label in labels:
            found[row] = own[labels.index(label)]
    return found


def model_base_mva(grid: Grid) -> Floats:
    """The base that each unit's machine data are on."""
    return np.where(grid.generators.base_mva > 0, grid.generators.base_mva, grid.base_mva)


def with_machine_data(grid: Grid, data: MachineData) -> Grid:
    """Enter in the table of units what the machine data say. They overrule the case.

    Only a unit that the data give a governor has one.
    """
    units, keys, base_mva = grid.generators, matched(grid, data), model_base_mva(grid)
    row_of = {key: row for row, key in keys.items()}
    inverter, external = units.inverter.copy(), units.external.copy()
    governed, valve_mw = np.zeros(len(units), dtype=bool), np.full(len(units), np.nan)
    for row, key in keys.items():
        model = data[key]
        inverter[row] = model.inertia_s is None or model.forming is not None
        external[row] |= model.inertia_s == 0  # To PSS/E, that is an infinite bus.
        if (governor := model.governor) and governor.gain > 0 and governor.opening_per_s > 0:
            second = governor.second_shaft
            shafts = [row, row_of[second]] if second and second in row_of else [row]
            room_mw = governor.most * (governor.base_mw or base_mva[row]) - units.p_mw[shafts].sum()
            governed[shafts] = True
            valve_mw[shafts] = units.p_mw[shafts] + room_mw / len(shafts)
    units = replace(units, inverter=inverter, external=external, governor_max_mw=valve_mw)
    units = _with_forming(units, {row: data[key] for row, key in keys.items()}, base_mva)
    return replace(grid, generators=replace(units, governor=grid.generators.governor & governed))


def _with_forming(units: Generators, models: Mapping[int, UnitModel], base: Floats) -> Generators:
    """Enter the grid-forming inverters. Their models say what they can give, whatever the
    weather.
    """
    forming, limits_pu = np.zeros(len(units), dtype=bool), np.full((4, len(units)), np.nan)
    for row, model in models.items():
        if model.forming and model.governor:
            forming[row] = True
            limits_pu[:, row] = model.governor.least, model.governor.most, *model.forming.range_q_pu
    least_mw, most_mw, least_mvar, most_mvar = limits_pu * base
    return replace(
        units,
        weather=units.weather & ~forming,
        min_mw=np.fmax(units.min_mw, least_mw),
        max_mw=np.fmin(units.max_mw, most_mw),
        min_mvar=np.fmax(units.min_mvar, least_mvar),
        max_mvar=np.fmin(units.max_mvar, most_mvar),
    ).forming_the_grid(forming)
