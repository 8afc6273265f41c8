"""How units hold their voltages, and what becomes of those that run out of Mvar."""

from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Mask
from dbcp_cli.grid.model import Generators, Grid
from dbcp_cli.grid.topology import joined
from dbcp_cli.physics.flow.admittance import is_solid
from dbcp_cli.physics.flow.newton import Equations

UNLIMITED_MVAR = 1e7
"""Stands in for a missing limit, so that the limits of a bus can be added up."""
_SWITCHING_ROUNDS = 30
"""Several times what the largest public grids need to settle."""
_RELEASING_ROUNDS = 10
"""After so many rounds a unit at its limit stays there, which ends any see-saw."""


class Regulation:
    """What the units and converters of each bus do about its voltage."""

    def __init__(self, grid: Grid) -> None:
        self.units = units = Generators.stack([grid.generators, grid.converters])
        self.regulates = on = np.asarray(units.voltage_pu > 0)
        self.least, self.most = (
            np.nan_to_num(limit, nan=far).clip(-UNLIMITED_MVAR, UNLIMITED_MVAR)
            for limit, far in ((units.min_mvar, -np.inf), (units.max_mvar, np.inf))
        )
        self.most = np.maximum(self.least, self.most)
        self.held = np.bincount(units.bus[on], minlength=len(grid.buses)) > 0
        self.fixed_mvar = grid.at_buses(units.bus[~on], units.q_mvar[~on])
        self.least_mvar = grid.at_buses(units.bus[on], self.least[on])
        self.most_mvar = grid.at_buses(units.bus[on], self.most[on])
        # One busbar has one voltage: the set point of its last generator, as in MATPOWER.
        solid = is_solid(grid.branches) & (grid.branches.tap == 1)
        self.busbar = busbar = joined(
            len(self.held), grid.branches.source[solid], grid.branches.target[solid]
        )
        rows = np.roll(np.arange(len(units)), len(grid.converters))
        rows, points = rows[on[rows]], np.ones(len(self.held))
        points[busbar[units.bus[rows]]] = units.voltage_pu[rows]
        self.set_point_pu = points[busbar]

    @cached_property
    def participation(self) -> Floats:
        """Each unit's share of a change in its bus's regulated Mvar."""
        bus = self.units.bus
        span, count = (self.most_mvar - self.least_mvar)[bus], np.bincount(bus, self.regulates)[bus]
        share = np.divide(self.most - self.least, span, out=1 / count.clip(min=1), where=span > 0)
        return np.asarray(share * self.regulates)

    def shares(self, regulated_mvar: Floats) -> Floats:
        """Each unit's Mvar. Those of one bus stand equally far through their own ranges."""
        added = (regulated_mvar - self.least_mvar)[self.units.bus]
        return np.where(self.regulates, self.least + self.participation * added, self.units.q_mvar)


def within_most_limits(
    equations: Equations,
    control: Regulation,
    power: Complexes,
    voltage: Complexes,
    exempt: Mask | bool,
    base: float,
    plunge_pu: float,
) -> Complexes | None:
    """Like `mvar_limits.settle`, but for a base case, which must have some solution.

    One bus always regulates, and so do those without which the voltage collapses: they are left
    beyond their limits. So is an `exempt` one.
    """
    far, target = UNLIMITED_MVAR**2, control.set_point_pu
    least, most = np.where(exempt, [[-far], [far]], [control.least_mvar, control.most_mvar]) / base
    off = np.where(control.held, target - np.abs(voltage), 0)
    side = np.sign(off) * (np.abs(off) > 1e-6)  # 1 at the upper limit, and -1 at the lower
    solved_with, beyond, spared = side.copy(), 0 * side, np.zeros(len(side), dtype=bool)
    for done in range(_SWITCHING_ROUNDS):
        free = equations.free[:, 1] | (side != 0)
        limited = equations.with_free(free)
        start = np.where(free | ~control.held, voltage, voltage / np.abs(voltage) * target)
        found = limited.solve(power + 1j * np.select([side > 0, side < 0], [most, least]), start)
        if found is None or (done and (np.abs(voltage) - np.abs(found)).max() > plunge_pu):
            fresh = np.flatnonzero(side != solved_with)
            if len(fresh) < 2 or done > _RELEASING_ROUNDS:
                return voltage if done else None
            fresh = fresh[
                np.argsort(-np.abs(beyond[fresh]), kind="stable")[: (len(fresh) + 1) // 2]
            ]
            side[fresh], spared[fresh] = solved_with[fresh], True
            continue
        voltage, needed, solved_with = (
            found,
            (equations.injections(found) - power).imag,
            side.copy(),
        )
        beyond = np.where(
            control.held & (side == 0) & ~spared, needed - needed.clip(least, most), 0
        )
        beyond[np.abs(beyond) < 10 * equations.tolerance] = 0
        released = (side * (np.abs(voltage) - target) > 1e-6) & (done < _RELEASING_ROUNDS) & ~spared
        # The worst go first: holding them often brings others back inside their limits.
        beyond[np.abs(beyond) < 0.1 * np.abs(beyond).max() * (done < 3)] = 0
        wanted = np.where(released, 0, side + np.sign(beyond))
        if np.all(wanted[control.held] != 0):
            wanted[np.where(control.held & (side == 0), most - least, -1).argmax()] = 0
        if np.array_equal(wanted, side):
            break
        side = wanted
    return voltage
