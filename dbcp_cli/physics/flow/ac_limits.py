"""What an AC solution must keep to, how far it is from that, and how injections would move it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.admittance import Admittances
from dbcp_cli.physics.flow.newton import Equations
from dbcp_cli.physics.flow.regulation import Regulation
from dbcp_cli.physics.flow.sensitivity import Sensitivities, Slopes, loading_gradient

MARGIN = 1e-4
"""Limits in files are rounded, so a value this share past one is not called a violation."""
_AT_SET_POINT_PU = 1e-6
"""A bus this near its set point holds it. That is above a solution's error, and below any move at a
reactive limit.
"""


@dataclass(frozen=True, eq=False)
class Bounded:
    """One `kind` of quantity, by the rows of its table. A limit that is NaN is none."""

    kind: str
    value: Floats
    least: Floats
    most: Floats

    @cached_property
    def excess(self) -> Floats:
        """How far each is above its upper limit or, if negative, below its lower one."""
        limit = np.fmin(np.fmax(self.value, self.least), self.most)
        beyond = np.nan_to_num(self.value - limit)
        return np.where(np.abs(beyond) > MARGIN * np.maximum(np.abs(limit), 1), beyond, 0)

    def take(self, rows: Ints) -> "Bounded":
        return Bounded(self.kind, self.value[rows], self.least[rows], self.most[rows])

    def stretched(self, value: Floats) -> "Bounded":
        """With the limits moved out to hold each `value` that is known."""
        return replace(
            self,
            least=np.where(value < self.least, value, self.least),
            most=np.where(value > self.most, value, self.most),
        )


def bounded(
    grid: Grid,
    voltage_pu: Floats,
    loading: Floats,
    unit_mva: Complexes,
    range_mw: tuple[Floats, Floats],
) -> list[Bounded]:
    """Voltages in per unit, loadings as shares of the ratings, and each unit's MW and Mvar."""
    buses, units, rated = grid.buses, grid.generators, np.ones(len(grid.branches))
    scale = np.where(units.compensator, voltage_pu[units.bus] ** 2, 1)
    return [
        Bounded(
            "voltage", np.where(buses.star_point, np.nan, voltage_pu), buses.min_pu, buses.max_pu
        ),
        Bounded("loading", loading, np.nan * rated, rated),
        Bounded("slack", unit_mva.real, *range_mw),
        Bounded("reactive", unit_mva.imag, scale * units.min_mvar, scale * units.max_mvar),
    ]


class LimitSlopes:
    """The sensitivities of what is `bounded`, in a solved grid. Its slack takes up each change."""

    def __init__(self, grid: Grid, state: AcState, slack: Mask) -> None:
        """Raises RuntimeError if the Jacobian is singular."""
        self.grid, self.state, self.network = grid, state, Admittances(grid)
        self.control = control = Regulation.of(grid)
        reference = np.isin(np.arange(len(grid.buses)), grid.generators.bus[slack])
        off = (control.set_point_pu - np.abs(state.voltage_pu)) * control.held
        self.side = np.sign(off) * (np.abs(off) > _AT_SET_POINT_PU)
        """1 where a bus's units are at their most Mvar, -1 at their least, and else 0."""
        free = (self.side != 0) | ~(control.held | reference)
        equations = Equations(self.network.pattern, self.network.entries(), ~reference, free)
        self._sensitivities = Sensitivities(equations, state.voltage_pu, grid.base_mva)

    def of(self, kind: str, row: int) -> Slopes:
        found, grid = self._sensitivities, self.grid
        if kind == "loading":
            return found.of(loading_gradient(grid.branches, self.network, found.voltage, row))
        if kind == "voltage":
            return found.of_voltage(row)
        if kind == "slack":
            return found.of_output(int(grid.generators.bus[row]), 1)
        share = self.control.participation[row] if self.control.regulates[row] else 1.0
        per_mva, per_set_point = found.of_output(int(grid.generators.bus[row]), 1j)
        return Slopes(share * per_mva, share * per_set_point)

    @property
    def holding(self) -> Mask:
        """The units that hold their set points."""
        units = self.grid.generators
        return np.asarray(self.control.regulates[: len(units)] & (self.side[units.bus] == 0))
