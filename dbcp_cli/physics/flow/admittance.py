"""A grid's admittances."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.grid.model import Branches, Grid
from dbcp_cli.physics.flow.sparse import Pattern, Solver, pattern_of


def is_solid(branches: Branches) -> Mask:
    """The branches without impedance, such as closed switches."""
    return np.asarray(np.abs(branches.r_pu) + np.abs(branches.x_pu) < 1e-15)


def switch_reactance_pu(base_mva: float) -> float:
    """What stands in for no impedance: too small to matter, and large enough for floats."""
    return float(np.clip(1e-7 * base_mva, 1e-6, 1e-5))


def reactances_pu(grid: Grid) -> Floats:
    solid = is_solid(grid.branches)
    return np.where(solid, switch_reactance_pu(grid.base_mva), grid.branches.x_pu)


class Admittances:
    """MATPOWER's branch model, in per unit: a tap at the source, and then a pi section."""

    def __init__(self, grid: Grid) -> None:
        branches, buses = grid.branches, grid.buses
        self.source, self.target, self.base_mva = branches.source, branches.target, grid.base_mva
        series = 1 / (branches.r_pu + 1j * reactances_pu(grid))
        tap = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
        end = series + 0.5j * branches.b_pu
        self.at_source = end / branches.tap**2 + branches.source_shunt_pu
        self.at_target = end + branches.target_shunt_pu
        self.forward, self.backward = -series / tap.conj(), -series / tap
        self.shunt = (buses.shunt_mw + 1j * buses.shunt_mvar) / grid.base_mva

    @cached_property
    def _layout(self) -> tuple[Pattern, Ints]:
        return pattern_of(len(self.shunt), self.source, self.target)

    @property
    def pattern(self) -> Pattern:
        return self._layout[0]

    def entries(self, closed: Mask | bool = True, ground: Complexes | int = 0) -> Complexes:
        """Return the admittance matrix's entries for the `closed` branches, with more admittance to
        `ground`.
        """
        parts = self.at_source, self.at_target, self.forward, self.backward
        terms = np.concatenate([*(part * closed for part in parts), self.shunt + ground])
        entries = np.zeros(len(self.pattern.row), dtype=complex)
        np.add.at(entries, self._layout[1], terms)
        return entries

    def matrix(self, closed: Mask | bool = True, ground: Complexes | int = 0) -> csr_array:
        return self.pattern.matrix(self.entries(closed, ground))

    def solver(self, closed: Mask | bool = True, ground: Complexes | int = 0) -> Solver:
        """Return a function from the currents that enter the buses to their voltages."""
        return self.pattern.solver(self.entries(closed, ground))

    def shunts_mva(self, voltage: Complexes) -> Complexes:
        """What each bus's shunt draws."""
        return np.asarray(self.base_mva * np.abs(voltage) ** 2 * self.shunt.conj())

    def flows_mva(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The power that enters each branch at its source, and at its target."""
        one, other = voltage[self.source], voltage[self.target]
        return (
            self.base_mva * one * (self.at_source * one + self.forward * other).conj(),
            self.base_mva * other * (self.backward * one + self.at_target * other).conj(),
        )
