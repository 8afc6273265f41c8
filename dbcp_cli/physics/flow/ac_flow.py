"""The AC power flow of a connected grid, as MATPOWER's `runpf` defines it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dbcp_cli.grid.model import Complexes, Floats, Generators, Grid, Mask
from dbcp_cli.grid.topology import joined
from dbcp_cli.physics.flow.admittance import Admittances, is_solid
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.dispatch import balanced_injections_mw
from dbcp_cli.physics.flow.newton import Equations

_UNLIMITED_MVAR = 1e7
_SWITCHING_ROUNDS = 30
_RELEASING_ROUNDS = 10
"""After so many rounds a unit at its limit stays there, which ends any see-saw."""
_PLUNGE_PU = 0.06
"""Beside a known solution, a limit that takes this much off a voltage has led over the nose."""


@dataclass(frozen=True, eq=False)
class AcState:
    """A solved grid. Each array follows the rows of one of its tables."""

    voltage_pu: Complexes
    unit_mva: Complexes
    converter_mvar: Floats
    demand_mva: Complexes
    """What the loads and shunts of each bus draw at its voltage."""
    source_mva: Complexes
    target_mva: Complexes
    """What enters each branch at that end."""
    loading: Floats
    """Of each branch, as a share of its rating, or NaN."""


class Regulation:
    """What the units and converters of each bus do about its voltage."""

    def __init__(self, grid: Grid) -> None:
        self.units = units = Generators.stack([grid.generators, grid.converters])
        self.regulates = on = np.asarray(units.voltage_pu > 0)
        self.least, self.most = (
            np.nan_to_num(limit, nan=far).clip(-_UNLIMITED_MVAR, _UNLIMITED_MVAR)
            for limit, far in ((units.min_mvar, -np.inf), (units.max_mvar, np.inf))
        )
        self.most = np.maximum(self.least, self.most)
        self.held = np.bincount(units.bus[on], minlength=len(grid.buses)) > 0
        self.fixed_mvar = grid.at_buses(units.bus[~on], units.q_mvar[~on])
        self.least_mvar = grid.at_buses(units.bus[on], self.least[on])
        self.most_mvar = grid.at_buses(units.bus[on], self.most[on])
        # One busbar has one voltage: the set point of its last generator, as in MATPOWER.
        solid = is_solid(grid.branches) & (grid.branches.tap == 1)
        busbar = joined(len(self.held), grid.branches.source[solid], grid.branches.target[solid])
        rows = np.roll(np.arange(len(units)), len(grid.converters))
        rows, points = rows[on[rows]], np.ones(len(self.held))
        points[busbar[units.bus[rows]]] = units.voltage_pu[rows]
        self.set_point_pu = points[busbar]

    def shares(self, regulated_mvar: Floats) -> Floats:
        """Each unit's Mvar. Those of one bus stand equally far through their own ranges."""
        bus = self.units.bus
        span, count = (self.most_mvar - self.least_mvar)[bus], np.bincount(bus, self.regulates)[bus]
        share = np.divide(self.most - self.least, span, out=1 / count.clip(min=1), where=span > 0)
        shared = self.least + share * (regulated_mvar - self.least_mvar)[bus]
        return np.where(self.regulates, shared, self.units.q_mvar)


def slack_units(grid: Grid) -> Mask:
    """The units that take up the mismatch: those of the reference buses.

    If none runs there, the first regulated bus stands in, and failing that the largest unit.
    """
    units = grid.generators
    regulates = np.asarray(units.voltage_pu > 0)
    if (chosen := regulates & grid.buses.reference[units.bus]).any():
        external = grid.at_buses(units.bus, units.external) > 0
        return np.asarray(chosen & (units.external | ~external[units.bus]))
    if regulates.any():
        return np.asarray(regulates & (units.bus == units.bus[regulates].min()))
    return np.isin(np.arange(len(units)), np.argsort(units.p_mw)[-1:])


def solve(
    grid: Grid, slack: Mask, reactive_limits: bool = False, near: AcState | None = None
) -> AcState | None:
    """The solution in which the `slack` units take up the mismatch, or None if none is found.

    Without `reactive_limits`, a regulated bus holds its voltage whatever that takes. With them,
    a solution that is `near` gives the start, and the units that are at their limits.
    """
    buses, units, base = grid.buses, grid.generators, grid.base_mva
    with np.errstate(all="ignore"):  # A step that overflows is a divergence.
        network, control = Admittances(grid), Regulation(grid)
        matrix, reference = network.matrix(), np.isin(np.arange(len(buses)), units.bus[slack])
        load = buses.load_mw + 1j * buses.load_mvar
        power = grid.generation_mw + grid.link_mw + 1j * control.fixed_mvar - load
        equations = Equations(matrix, ~reference, ~(control.held | reference))
        found = (equations.solve(power / base, one) for one in _starts(grid, control, reference))
        starts = (one for one in found if one is not None)
        voltage = near.voltage_pu if near and reactive_limits else next(starts, None)
        if voltage is not None and reactive_limits:
            voltage = _within_limits(
                equations, control, power / base, voltage, base, _PLUNGE_PU if near else 1
            )
        if voltage is None:
            return None
    added = equations.injections(voltage) * base - power
    mvar = control.shares(added.imag)
    each = added[units.bus] * slack / np.bincount(units.bus, slack)[units.bus].clip(min=1)
    unit_mvar = mvar[: len(units)] + each.imag * ~control.held[units.bus]
    source, target = network.flows_mva(voltage)
    return AcState(
        voltage,
        units.p_mw + each.real + 1j * unit_mvar,
        mvar[len(units) :],
        load + network.shunts_mva(voltage),
        source,
        target,
        _loading(grid, voltage, source, target),
    )


def unexplained_mva(grid: Grid, state: AcState) -> Complexes:
    """What each bus draws, in another solver's `state`, beyond the elements of this grid."""
    network, buses, solid = Admittances(grid), grid.buses, is_solid(grid.branches)
    shunts = network.shunts_mva(state.voltage_pu)
    drawn = state.demand_mva - buses.load_mw - 1j * buses.load_mvar - shunts
    ends, flows = (network.source, network.target), (state.source_mva, state.target_mva)
    for bus, theirs, ours in zip(ends, flows, network.flows_mva(state.voltage_pu), strict=True):
        np.add.at(drawn, bus, np.where(solid, 0, theirs - ours))
    return np.asarray(drawn)


def _starts(grid: Grid, control: Regulation, reference: Mask) -> Iterator[Complexes]:
    """The file's voltages, which a large case may need, and then a flat start at DC angles."""
    buses = grid.buses
    stored = np.where(buses.voltage_pu > 0, buses.voltage_pu, 1.0)
    angle = np.nan_to_num(buses.angle_deg)

    def start(magnitude: Floats | float, degrees: Floats) -> Complexes:
        held = np.where(control.held, control.set_point_pu, magnitude)
        return np.asarray(held * np.exp(1j * np.radians(degrees)))

    yield start(stored, angle)
    with suppress(SingularGridError):
        network = DcNetwork(grid, np.flatnonzero(reference))
        angle = network.angles_deg(balanced_injections_mw(grid))
        yield start(1.0, angle)
        if np.ptp(stored):
            yield start(stored, angle)


def _within_limits(
    equations: Equations,
    control: Regulation,
    power: Complexes,
    voltage: Complexes,
    base: float,
    plunge_pu: float,
) -> Complexes | None:
    """Hold each bus that needs more Mvar than its units have at their limit, and free its voltage.

    It regulates again if its voltage passes the set point. One bus always regulates, and so do
    those without which the voltage collapses: they are left beyond their limits.
    """
    least, most, target = control.least_mvar / base, control.most_mvar / base, control.set_point_pu
    off = np.where(control.held, target - np.abs(voltage), 0)
    side = np.sign(off) * (np.abs(off) > 1e-6)  # 1 at the upper limit, and -1 at the lower
    solved_with, beyond, spared = side.copy(), 0 * side, np.zeros(len(side), dtype=bool)
    for done in range(_SWITCHING_ROUNDS):
        free = equations.free[:, 1] | (side != 0)
        limited = Equations(equations.admittance, equations.free[:, 0], free)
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


def _loading(grid: Grid, voltage: Complexes, source: Complexes, target: Complexes) -> Floats:
    branches = grid.branches
    ends = (
        np.abs(power) / np.where(branches.rated_by_current, np.abs(voltage[bus]), 1)
        for power, bus in ((source, branches.source), (target, branches.target))
    )
    return np.asarray(np.maximum(*ends) / branches.rating_mva)
