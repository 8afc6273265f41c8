"""The AC power flow of a connected grid, as MATPOWER's `runpf` defines it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Mask
from dbcp_cli.grid.model import Buses, Grid
from dbcp_cli.physics.flow.admittance import Admittances, is_solid
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.dispatch import balanced_injections_mw
from dbcp_cli.physics.flow.mvar_limits import AT_LIMIT_MVAR, MvarLimits, Solution, follow
from dbcp_cli.physics.flow.newton import Equations
from dbcp_cli.physics.flow.regulation import Regulation as Regulation
from dbcp_cli.physics.flow.regulation import within_most_limits
from dbcp_cli.physics.flow.slack import participation

_PLUNGE_PU = 0.06
"""If enforcing a limit takes this much off a voltage of a known solution, it has led over the nose
of the curve.
"""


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
    """Each branch's loading as a share of its rating, or NaN without one."""

    def regulated_mvar(self, control: Regulation) -> Floats:
        """What the regulating units and converters of each bus give."""
        mvar = np.append(self.unit_mva.imag, self.converter_mvar) * control.regulates
        return np.bincount(control.units.bus, mvar, len(self.voltage_pu)).astype(float)

    def within(self, grid: Grid, inside: Mask) -> "AcState":
        """The part that belongs to these buses of its `grid`."""
        closed = inside[grid.branches.source] & inside[grid.branches.target]
        units, ends = inside[grid.generators.bus], inside[grid.converters.bus]
        rows = inside, units, ends, inside, closed, closed, closed
        return AcState(
            *(column[own] for column, own in zip(vars(self).values(), rows, strict=True))
        )


def solve(
    grid: Grid, slack: Mask, reactive_limits: bool = False, near: AcState | None = None
) -> AcState | None:
    """The solution in which the `slack` units take up the mismatch, or None if none is found.

    A solution that is `near` gives the start. Without `reactive_limits`, a regulated bus holds its
    voltage whatever that takes. With them, if no solution is found inside them all, the units
    without which the voltage collapses are left beyond theirs.
    """
    with np.errstate(all="ignore"):  # A step that overflows is a divergence.
        flow = _Flow(grid, slack)
        start = near.voltage_pu if near and reactive_limits else flow.unlimited(near)
        if start is None or not reactive_limits:
            return None if start is None else flow.state(start)
        if (voltage := flow.strictly_limited(near or flow.state(start))) is None:
            voltage = flow.limited(start, _PLUNGE_PU if near else 1)
    return None if voltage is None else flow.state(voltage)


def solve_within_limits(grid: Grid, slack: Mask, near: AcState | None) -> AcState | None:
    """Like `solve`, but return only a solution in which every regulating unit is inside its
    reactive limits.
    """
    if (near := near or solve(grid, slack)) is None:
        return None
    with np.errstate(all="ignore"):
        voltage = (flow := _Flow(grid, slack)).strictly_limited(near)
    return None if voltage is None else flow.state(voltage)


def solve_as_stored(
    grid: Grid, slack: Mask, shares: Floats | None = None, near: AcState | None = None
) -> AcState | None:
    """Solve as the file's own tool does. With `shares`, the units take up the mismatch by those.

    Where that tool keeps reactive limits, it exempts the swing bus. The units that the file has
    at a limit start there, so that a stored solution is the one that is found.
    """
    with np.errstate(all="ignore"):
        flow = _Flow(grid, slack, shares)
        if not grid.keeps_mvar_limits:
            voltage = flow.unlimited(near)
        else:
            voltage = flow.limited(near.voltage_pu if near else flow.stored(), 1, flow.reference)
            if voltage is None and (free := flow.unlimited(near)) is not None:
                voltage = flow.limited(free, 1, flow.reference)
    return None if voltage is None else flow.state(voltage)


class _Flow:
    def __init__(self, grid: Grid, slack: Mask, shares: Floats | None = None) -> None:
        buses, units = grid.buses, grid.generators
        self.grid, self.slack, self.shares = grid, slack, shares
        self.network, self.control = Admittances(grid), Regulation(grid)
        self.reference = fixed = np.isin(np.arange(len(buses)), units.bus[slack])
        self.load = buses.load_mw + 1j * buses.load_mvar
        self.power = grid.generation_mw + grid.link_mw + 1j * self.control.fixed_mvar - self.load
        if shares is not None:
            fixed = np.arange(len(buses)) == fixed.argmax()
            shares = grid.at_buses(units.bus, shares)
        free = ~(self.control.held | self.reference)
        self.equations = Equations(
            self.network.pattern, self.network.entries(), ~fixed, free, shares
        )

    def unlimited(self, near: AcState | None = None) -> Complexes | None:
        starts = self._starts()
        if near:
            step = np.where(
                self.control.held, self.control.set_point_pu / np.abs(near.voltage_pu), 1
            )
            starts = chain([near.voltage_pu * step], starts)
        found = (self.equations.solve(self.power / self.grid.base_mva, one) for one in starts)
        return next((one for one in found if one is not None), None)

    def strictly_limited(self, near: AcState) -> Complexes | None:
        """Solve within reactive limits, by continuation from a solution at other injections or with
        units beyond limits.
        """
        control, base, voltage = self.control, self.grid.base_mva, near.voltage_pu
        least, most = np.where(
            control.held, [control.least_mvar, control.most_mvar], [[-1e9], [1e9]]
        )
        mvar, magnitude = near.regulated_mvar(control).clip(least, most), np.abs(voltage)
        set_point = np.where(control.held, control.set_point_pu, magnitude)
        limits = MvarLimits(control.held | self.reference, set_point, least / base, most / base)
        high = (magnitude < set_point) & np.isclose(mvar, most, 0, AT_LIMIT_MVAR)
        low = (magnitude > set_point) & np.isclose(mvar, least, 0, AT_LIMIT_MVAR)
        side = (high.astype(np.int64) - low) * control.held
        side = np.where(control.held & (least == most), 1, side)
        power = self.equations.injections(voltage) - 1j * mvar / base, self.power / base
        found = follow(self.equations, limits, Solution(voltage, side), power)
        return found.last.voltage if found.share == 1 else None

    def limited(
        self, voltage: Complexes, plunge_pu: float, exempt: Mask | bool = False
    ) -> Complexes | None:
        base = self.grid.base_mva
        power = self.power / base
        return within_most_limits(
            self.equations, self.control, power, voltage, exempt, base, plunge_pu
        )

    def stored(self) -> Complexes:
        """The file's voltages. A regulated bus has its set point, unless it is at a limit."""
        control, buses = self.control, self.grid.buses
        units = control.units.take(control.regulates)
        mvar, stored = self.grid.at_buses(units.bus, units.q_mvar), _magnitudes(buses)
        limit = np.where(stored < control.set_point_pu, control.most_mvar, control.least_mvar)
        spent = np.isclose(mvar, limit, 1e-3, 0.05) & ~self.reference
        magnitude = np.where(control.held & ~spent, control.set_point_pu, stored)
        return np.asarray(magnitude * np.exp(1j * np.radians(np.nan_to_num(buses.angle_deg))))

    def _starts(self) -> Iterator[Complexes]:
        """Yield starting points: the file's voltages, which a large case may need, and then others
        at DC angles.
        """
        grid, control, stored = self.grid, self.control, _magnitudes(self.grid.buses)

        def start(magnitude: Floats | float, degrees: Floats) -> Complexes:
            held = np.where(control.held, control.set_point_pu, magnitude)
            return np.asarray(held * np.exp(1j * np.radians(degrees)))

        yield start(stored, np.nan_to_num(grid.buses.angle_deg))
        with suppress(SingularGridError):
            network = DcNetwork(grid, np.flatnonzero(~self.equations.free[:, 0]))
            angle = network.angles_deg(balanced_injections_mw(grid))
            yield start(1.0, angle)
            if np.ptp(stored):
                yield start(stored, angle)

    def state(self, voltage: Complexes) -> AcState:
        grid, control, units = self.grid, self.control, self.grid.generators
        added = self.equations.injections(voltage) * grid.base_mva - self.power
        mvar = control.shares(added.imag)
        each = added[units.bus] * participation(self.slack, group=units.bus)
        unit_mw = each.real if self.shares is None else self.shares * added.real.sum()
        unit_mvar = mvar[: len(units)] + each.imag * ~control.held[units.bus]
        source, target = self.network.flows_mva(voltage)
        return AcState(
            voltage,
            units.p_mw + unit_mw + 1j * unit_mvar,
            mvar[len(units) :],
            self.load + self.network.shunts_mva(voltage),
            source,
            target,
            loading(grid, voltage, source, target),
        )


def _magnitudes(buses: Buses) -> Floats:
    return np.where(buses.voltage_pu > 0, buses.voltage_pu, 1.0)


def unexplained_mva(grid: Grid, state: AcState) -> Complexes:
    """What each bus draws, in another solver's `state`, beyond the elements of this grid."""
    network, buses, solid = Admittances(grid), grid.buses, is_solid(grid.branches)
    shunts = network.shunts_mva(state.voltage_pu)
    drawn = state.demand_mva - buses.load_mw - 1j * buses.load_mvar - shunts
    ends, flows = (network.source, network.target), (state.source_mva, state.target_mva)
    for bus, theirs, ours in zip(ends, flows, network.flows_mva(state.voltage_pu), strict=True):
        np.add.at(drawn, bus, np.where(solid, 0, theirs - ours))
    return np.asarray(drawn)


def loading(grid: Grid, voltage: Complexes, source: Complexes, target: Complexes) -> Floats:
    branches = grid.branches
    ends = (
        np.abs(power) / np.where(branches.rated_by_current, np.abs(voltage[bus]), 1)
        for power, bus in ((source, branches.source), (target, branches.target))
    )
    return np.asarray(np.maximum(*ends) / branches.rating_mva)
