"""What an AC solution must keep to, how far it is from that, and how injections would move it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow.ac_flow import AcState, Regulation
from dbcp_cli.physics.flow.admittance import Admittances
from dbcp_cli.physics.flow.newton import Equations, pairs

MARGIN = 1e-4
"""Limits in files are rounded, so a value this share past one is not called a violation."""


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

    def take(self, rows: Mask) -> "Bounded":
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
    return [
        Bounded(
            "voltage", np.where(buses.star_point, np.nan, voltage_pu), buses.min_pu, buses.max_pu
        ),
        Bounded("loading", loading, np.nan * rated, rated),
        Bounded("slack", unit_mva.real, *range_mw),
        Bounded("reactive", unit_mva.imag, units.min_mvar, units.max_mvar),
    ]


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The slope of a quantity in each bus's injection: MW as its real part, and Mvar as the other.

    Each takes one solve with the transposed Jacobian. The slack takes up every change.
    """

    grid: Grid
    state: AcState
    network: Admittances
    equations: Equations
    factors: Any

    @classmethod
    def at(cls, grid: Grid, state: AcState, slack: Mask) -> "Sensitivities":
        network, control = Admittances(grid), Regulation(grid)
        reference = np.isin(np.arange(len(grid.buses)), grid.generators.bus[slack])
        held = control.held & (np.abs(np.abs(state.voltage_pu) - control.set_point_pu) < 1e-6)
        equations = Equations(network.matrix(), ~reference, ~(held if held.any() else reference))
        return cls(grid, state, network, equations, equations.factors(state.voltage_pu))

    def of(self, kind: str, row: int) -> Complexes:
        if kind == "loading":
            return self._of_loading(row)
        slope = np.zeros(len(self.grid.buses), dtype=complex)
        if kind == "voltage":
            slope[row] = 1j * abs(self.state.voltage_pu[row])
            return self._adjoint(slope)
        bus, part = int(self.grid.generators.bus[row]), 1 if kind == "slack" else 1j
        entries = self.equations.admittance.tocsr()[[bus]]
        found = self._adjoint(self._power(bus, entries.indices, entries.data, np.conj(part)))
        found[bus] -= part  # What is injected at the unit's own bus, it need not give.
        return found

    def _of_loading(self, row: int) -> Complexes:
        network, state = self.network, self.state
        ends = np.array([network.source[row], network.target[row]])
        powers = np.array([state.source_mva[row], state.target_mva[row]])
        by_current = self.grid.branches.rated_by_current[row]
        side = int(np.argmax(np.abs(powers) / np.abs(state.voltage_pu[ends]) ** by_current))
        admittances = [(network.at_source, network.forward), (network.backward, network.at_target)][
            side
        ]
        weight = state.loading[row] / (powers[side] or 1)  # An idle branch has no slope.
        slope = self._power(ends[side], ends, np.array([one[row] for one in admittances]), weight)
        slope[ends[side]] -= 1j * state.loading[row] * by_current
        return self._adjoint(slope)

    def _power(self, bus: int, others: Ints, admittances: Complexes, weight: complex) -> Complexes:
        """The slope of Re(weight · S) in the angles, and as imaginary part in the magnitudes.

        S is the MVA that leave the bus as the current of these admittances and their buses.
        """
        voltage, slope = self.state.voltage_pu, np.zeros(len(self.grid.buses), dtype=complex)
        terms = weight * self.grid.base_mva * voltage[bus] * (admittances * voltage[others]).conj()
        np.add.at(slope, others, terms.imag + 1j * terms.real)
        slope[bus] += 1j * terms.sum().real - terms.sum().imag
        return slope

    def _adjoint(self, slope: Complexes) -> Complexes:
        free, found = self.equations.free, np.zeros(self.equations.free.shape)
        found[free] = self.factors.solve(pairs(slope)[free], "T")
        return np.asarray((found[:, 0] + 1j * found[:, 1]) / self.grid.base_mva)
