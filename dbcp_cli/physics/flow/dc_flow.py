"""The DC power flow, as MATPOWER and pandapower define it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.topology import joined
from dbcp_cli.physics.flow.sparse import factorise


class SingularGridError(ArithmeticError):
    """Negative reactances cancel the positive ones, so the DC flow has no solution."""


class DcNetwork:
    """A grid's DC equations, factorised once. The `slacks` buses hold their voltage angles.

    Buses joined by branches without reactance, such as closed switches, form a busbar with one
    angle. The flows inside it are those of equal, vanishingly small reactances.
    """

    def __init__(self, grid: Grid, slacks: Ints | Sequence[int] = ()) -> None:
        branches, count = grid.branches, len(grid.buses)
        source, target = branches.source, branches.target
        solid = np.abs(branches.x_pu * branches.tap) < 1e-15
        self._slacks = np.asarray(slacks, dtype=np.int64)
        self._busbar = busbar = joined(count, source[solid], target[solid])
        self._incidence = _incidence(count, source, target)
        susceptance = np.zeros(len(branches))
        np.divide(grid.base_mva, branches.x_pu * branches.tap, out=susceptance, where=~solid)
        self._shifted = -susceptance * np.radians(branches.shift_deg)
        self._held = np.full(busbar.max() + 1, np.nan)
        self._held[busbar[self._slacks]] = np.radians(grid.buses.angle_deg[self._slacks])
        ends = busbar[source], busbar[target]
        self._between = _Mesh(*ends, susceptance, ~np.isnan(self._held))
        self._within = _Mesh(source, target, solid.astype(float), np.zeros(count, dtype=bool))

    def angles_deg(self, injection_mw: Floats) -> Floats:
        return np.degrees(self._busbar_angles(injection_mw)[self._busbar])

    def _busbar_angles(self, injection_mw: Floats) -> Floats:
        power = np.bincount(self._busbar, injection_mw - self._incidence.T @ self._shifted)
        return self._between.solve(power.astype(float), np.nan_to_num(self._held))

    def flows(self, injection_mw: Floats) -> Floats:
        """MW in each branch, from source to target. Without slacks, the injections must balance."""
        flows = self._between.flow_of @ self._busbar_angles(injection_mw) + self._shifted
        inner = self._within.solve(injection_mw - self._incidence.T @ flows)
        return np.asarray(flows + self._within.flow_of @ inner)

    def sensitivity(self, branch: int) -> Floats:
        """The branch's row of the PTDF matrix: how much of a MW injected at each
        bus flows in it.
        """
        picked = np.zeros(len(self._shifted))
        picked[branch] = 1
        inner = self._within.solve(self._within.flow_of.T @ picked)
        outer = self._between.solve(self._between.flow_of.T @ (picked - self._incidence @ inner))
        return np.asarray(inner + outer[self._busbar])

    def slack_injections(self, injection_mw: Floats) -> Floats:
        """What each slack bus adds. Those on one busbar share alike."""
        missing = self._incidence.T @ self.flows(injection_mw) - injection_mw
        bars = self._busbar[self._slacks]
        return np.asarray(np.bincount(self._busbar, missing)[bars] / np.bincount(bars)[bars])


def busbar_flows(grid: Grid, solid: Mask, injection: Floats) -> Floats:
    """The flows of these injections over the `solid` branches alone, as if their reactances were
    equal. What a busbar's injections leave over stays at its first bus.
    """
    ends, unheld = (
        (grid.branches.source, grid.branches.target),
        np.zeros(len(injection), dtype=bool),
    )
    mesh = _Mesh(*ends, solid.astype(float), unheld)
    return np.asarray(mesh.flow_of @ mesh.solve(injection))


def _incidence(count: int, source: Ints, target: Ints) -> csr_array:
    rows, signs = np.tile(np.arange(len(source)), 2), np.repeat([1.0, -1.0], len(source))
    return csr_array((signs, (rows, np.concatenate([source, target]))), (len(source), count))


class _Mesh:
    """B θ = P. Some nodes' angles are `held`, and a component with none is grounded."""

    def __init__(self, source: Ints, target: Ints, susceptance: Floats, held: Mask) -> None:
        incidence, present = _incidence(len(held), source, target), susceptance != 0
        self.flow_of = diags_array(susceptance) @ incidence
        component = joined(len(held), source[present], target[present])
        first = np.unique(component, return_index=True)[1]
        self._free = ~held
        self._free[first[np.bincount(component, held) == 0]] = False
        self._rows = (incidence.T @ self.flow_of).tocsr()[self._free]
        try:
            self._factors = factorise(self._rows[:, self._free].tocsc())
        except RuntimeError as error:
            raise SingularGridError from error

    def solve(self, power: Floats, held: Floats | None = None) -> Floats:
        angles = np.zeros(len(power)) if held is None else held.copy()
        if self._free.any():
            angles[self._free] = self._factors.solve(power[self._free] - self._rows @ angles)
        if not np.isfinite(angles).all():
            raise SingularGridError
        return angles
