"""A grid's admittances, and the one way in which sparse network equations are factorised."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.linalg import splu

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.grid.model import Branches, Grid

Solver = Callable[[Complexes], Complexes]


def factorise(matrix: csc_array, order: Ints | None = None) -> Any:
    """The LU factors of a matrix with a network's pattern. Raises RuntimeError if singular.

    Such matrices have next to no dense blocks, and SuperLU is quicker if it looks for none. Half
    of its time then goes into the `order` of elimination, which a like matrix may have given.
    """
    how = {"relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    if order is None:
        return splu(matrix, "MMD_AT_PLUS_A", 0.001, **how)
    return _Reordered(splu(matrix[:, order][order], "NATURAL", 0.001, **how), order)


class _Reordered(NamedTuple):
    factors: Any
    order: Ints

    def solve(self, right: Any, trans: str = "N") -> Any:
        found = np.empty_like(right)
        found[self.order] = self.factors.solve(right[self.order], trans)
        return found


def solver(admittance: csc_array) -> Solver:
    """From currents to voltages, for many solves. SuperLU's transposed one is a fifth quicker."""
    return partial(factorise(admittance.T.tocsc()).solve, trans="T")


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

    def matrix(self, closed: Mask | slice = slice(None), ground: Complexes | int = 0) -> csc_array:
        """The bus admittance matrix of the `closed` branches, with more admittance to `ground`."""
        source, target = (ends[closed].astype(np.int32) for ends in (self.source, self.target))
        buses = np.arange(len(self.shunt), dtype=np.int32)
        parts = self.at_source, self.at_target, self.forward, self.backward
        values = np.concatenate([*(part[closed] for part in parts), self.shunt + ground])
        rows = np.concatenate([source, target, source, target, buses])
        columns = np.concatenate([source, target, target, source, buses])
        return coo_array((values, (rows, columns)), (len(buses), len(buses))).tocsc()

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
