"""The AC power flow of a connected grid, as MATPOWER's `runpf` defines it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.row_order import Rows
from dbcp_cli.physics.flow.admittance import Admittances, is_solid
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.dispatch import balanced_injections_mw
from dbcp_cli.physics.flow.mvar_limits import (
    SwitchedState,
    at_set_points,
    follow,
    settle,
    switched,
)
from dbcp_cli.physics.flow.newton import Equations
from dbcp_cli.physics.flow.regulation import Control, Regulation, lifted
from dbcp_cli.physics.flow.sharing import DistributedSlack, Sharing
from dbcp_cli.physics.flow.slack import participation

_FOLLOWED_BUSES = 1000
"""Up to so many buses, a base case that switching does not bring inside the Mvar limits is tried by
continuation too. On larger public grids that took most of a year's run, and found a solution in 2
of 400 tries, each with a voltage more than 0.3 pu from nominal.
"""
_STORED_ROUNDING = 1e-3
"""A file has a unit at its limit if its Mvar are within this share of that."""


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

    def regulated_mvar(self, regulation: Regulation) -> Floats:
        """What the regulating units and converters of each bus give."""
        mvar = np.append(self.unit_mva.imag, self.converter_mvar) * regulation.regulates
        return np.bincount(regulation.units.bus, mvar, len(self.voltage_pu)).astype(float)

    def take(self, rows: Rows) -> "AcState":
        buses, units, ends, branches = rows
        tables = buses, units, ends, buses, branches, branches, branches
        columns = zip(vars(self).values(), tables, strict=True)
        return AcState(*(column[own] for column, own in columns))


def solve(
    grid: Grid, slack: Mask, sharing: Sharing | None = None, near: AcState | None = None
) -> AcState | None:
    """Solve without limits on Mvar, or return None if no solution is found.

    The `slack` units take up the mismatch, unless the units are `sharing` it. A solution that is
    `near` gives the start.
    """
    with np.errstate(all="ignore"):  # A step that overflows is a divergence.
        flow = _Flow(grid, slack, sharing)
        return None if (voltage := flow.unlimited(near)) is None else flow.state(voltage)


def solve_base_case(
    grid: Grid, slack: Mask, sharing: Sharing | None = None, near: AcState | None = None
) -> AcState | None:
    """Solve with every unit inside its Mvar, but for those of the reference bus. If that has no
    solution, solve without limits.

    The units that a solved file has at a limit start there, so that its solution is found again.
    """
    with np.errstate(all="ignore"):
        flow = _Flow(grid, slack, sharing)
        control = flow.control(exempt=flow.reference)
        if stored := flow.stored():
            voltage = settle(flow.equations, control, flow.power, stored)[0]
            if voltage is not None:
                return flow.state(voltage)
        if (free := flow.unlimited(near)) is None:
            return None
        start = SwitchedState(free, np.zeros(len(free), dtype=np.int64))
        voltage = settle(flow.equations, control, flow.power, start)[0]
        if voltage is None and len(free) <= _FOLLOWED_BUSES:
            voltage = flow.followed(control, flow.state(free))
        return flow.state(free if voltage is None else voltage)


def solve_within_limits(grid: Grid, slack: Mask, near: AcState | None) -> AcState | None:
    """Return a solution in which every regulating unit is inside its Mvar, the slack too."""
    if (near := near or solve(grid, slack)) is None:
        return None
    with np.errstate(all="ignore"):
        flow = _Flow(grid, slack)
        voltage = flow.followed(flow.control(exempt=~flow.regulation.held), near)
        return None if voltage is None else flow.state(voltage)


class _Flow:
    """The equations of a connected grid, and the ways to solve them."""

    def __init__(self, grid: Grid, slack: Mask, sharing: Sharing | None = None) -> None:
        buses, units, base = grid.buses, grid.generators, grid.base_mva
        self.grid, self.slack, self.sharing = grid, slack, sharing
        self.network = Admittances(grid)
        self.regulation = regulation = Regulation.of(grid)
        self.reference = held_angle = np.isin(np.arange(len(buses)), units.bus[slack])
        self.load = buses.load_mw + 1j * buses.load_mvar
        self.start_mvar = regulation.written_mvar.clip(*regulation.limits.at(buses.stored_pu))
        mvar = regulation.fixed_mvar + self.start_mvar
        self.power = (grid.generation_mw + grid.link_mw + 1j * mvar - self.load) / base
        distributed = None
        if sharing:
            held_angle = np.arange(len(buses)) == self.reference.argmax()
            distributed = DistributedSlack(sharing, units.bus, len(buses), base)
        free = ~(regulation.held | self.reference)
        pattern, entries = self.network.pattern, self.network.entries()
        self.equations = Equations(pattern, entries, ~held_angle, free, distributed)

    def control(self, exempt: Mask) -> Control:
        """A reference bus holds its stored voltage if none of its units regulates."""
        regulation, grid = self.regulation, self.grid
        output_at = self._all_outputs if self.sharing else None
        control = regulation.control(self.start_mvar, grid.base_mva, lifted(exempt), output_at)
        return control._replace(
            regulated=regulation.held | self.reference,
            set_point_pu=np.where(regulation.held, control.set_point_pu, grid.buses.stored_pu),
        )

    def _all_outputs(self, shortfall_mw: float) -> Floats:
        assert self.sharing is not None
        own = self.sharing.outputs(self.grid.generators)(shortfall_mw)
        return np.append(own, self.grid.converters.p_mw)

    def unlimited(self, near: AcState | None = None) -> Complexes | None:
        control = self.control(exempt=self.reference)
        holding: Ints = np.zeros(len(self.power), dtype=np.int64)
        equations = switched(self.equations, control, holding)
        for start in chain([near.voltage_pu] if near else [], self._starts()):
            voltage = equations.solve(self.power, at_set_points(control, holding, start))
            if voltage is not None:
                return voltage
        return None

    def followed(self, control: Control, near: AcState) -> Complexes | None:
        """Solve by continuation, from a solution at other injections or with units beyond
        limits.
        """
        voltage, base = near.voltage_pu, self.grid.base_mva
        magnitude, mvar = np.abs(voltage), near.regulated_mvar(self.regulation)
        added = ((mvar - self.start_mvar) / base).clip(*control.limits.at(magnitude))
        start = SwitchedState(voltage, self.regulation.sides(magnitude, mvar))
        power = self.equations.injections(voltage) - 1j * added, self.power
        found = follow(self.equations, control, start, power)
        return found.last.voltage if found.share == 1 else None

    def stored(self) -> SwitchedState | None:
        """The file's solution, if it has units that have let their voltage go at a limit."""
        regulation, buses = self.regulation, self.grid.buses
        mvar = regulation.written_mvar
        for limit in regulation.limits.at(buses.stored_pu):
            mvar = np.where(np.isclose(mvar, limit, _STORED_ROUNDING, 0), limit, mvar)
        side = regulation.sides(buses.stored_pu, mvar) * ~self.reference
        if self.grid.snapshot is not None or not (side.any() and np.ptp(buses.angle_deg)):
            return None
        return SwitchedState(next(self._starts()), side)

    def _starts(self) -> Iterator[Complexes]:
        """Yield starting points: the file's voltages, which a large case may need, and then others
        at DC angles.
        """
        grid, stored = self.grid, self.grid.buses.stored_pu
        yield np.asarray(stored * np.exp(1j * np.radians(np.nan_to_num(grid.buses.angle_deg))))
        with suppress(SingularGridError):
            network = DcNetwork(grid, np.flatnonzero(~self.equations.free[:, 0]))
            turned = np.exp(1j * np.radians(network.angles_deg(balanced_injections_mw(grid))))
            yield turned
            if np.ptp(stored):
                yield np.asarray(stored * turned)

    def state(self, voltage: Complexes) -> AcState:
        grid, regulation, units = self.grid, self.regulation, self.grid.generators
        added = (self.equations.injections(voltage) - self.power) * grid.base_mva
        by_slack = added[units.bus] * participation(self.slack, group=units.bus)
        if self.sharing:
            output = self._all_outputs(float(added.real.sum()))
        else:
            output = np.append(units.p_mw + by_slack.real, grid.converters.p_mw)
        mvar = regulation.unit_mvar(self.start_mvar + added.imag, np.abs(voltage), output)
        unit_mvar = mvar[: len(units)] + by_slack.imag * ~regulation.held[units.bus]
        source, target = self.network.flows_mva(voltage)
        return AcState(
            voltage,
            output[: len(units)] + 1j * unit_mvar,
            mvar[len(units) :],
            self.load + self.network.shunts_mva(voltage),
            source,
            target,
            loading(grid, voltage, source, target),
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


def loading(grid: Grid, voltage: Complexes, source: Complexes, target: Complexes) -> Floats:
    branches = grid.branches
    ends = (
        np.abs(power) / np.where(branches.rated_by_current, np.abs(voltage[bus]), 1)
        for power, bus in ((source, branches.source), (target, branches.target))
    )
    return np.asarray(np.maximum(*ends) / branches.rating_mva)
