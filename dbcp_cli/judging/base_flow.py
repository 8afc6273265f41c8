"""Solve the AC power flow before the split: choose the slack, the limits and the solver."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow import ac_flow, sharing
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.regulation import AT_LIMIT_MVAR, Regulation

_MOST_BEYOND = 0.05
"""The units share the mismatch once the reference bus would pass its limits by this share of the
load.
"""

OwnTool = Callable[[Floats, Floats | None], AcState | None]
"""The solver of the file's own tool, given the units' MW and, if they change, the voltages to hold.
"""


class BaseFlow(NamedTuple):
    """The solution, if any, of this `grid`. `model` is ac or shared."""

    grid: Grid
    model: str
    state: AcState | None
    why_shared: str = ""


class PassedLimit(NamedTuple):
    """A slack bus that gives more than its maximum, or less than its minimum."""

    bus: int
    output_mw: float
    name: str
    limit_mw: float


@dataclass(frozen=True, eq=False)
class BaseSolver:
    grid: Grid
    slack: Mask
    limited: bool
    """Whether units keep their Mvar limits, but for those of the reference bus."""
    own_tool: OwnTool | None = None

    def solve(self, dispatch: str | None, why_shared: str) -> BaseFlow:
        """Solve under a `--dispatch`. Without one, the units share the mismatch if there is a
        reason `why_shared`, or if the reference bus cannot take it.

        If remote regulation leaves no solution, units hold their own buses.
        """
        found, units = self._solve(dispatch, why_shared), self.grid.generators
        if found.state is None and (remote := units.regulates_remotely).any():
            local = units.holding_own_bus(remote, self.grid.buses.stored_pu)
            other = replace(self, grid=replace(self.grid, generators=local))
            if (again := other._solve(dispatch, why_shared)).state:
                return again
        return found

    def _solve(self, dispatch: str | None, why_shared: str) -> BaseFlow:
        if not self.slack.any():
            return BaseFlow(self.grid, "ac", None)
        if dispatch == "shared":
            return BaseFlow(self.grid, "shared", self._shared())
        if dispatch is None and why_shared:
            return BaseFlow(self.grid, "shared", self._shared(), why_shared)
        state = self._with_one_slack()
        why = self._amiss(state) if dispatch is None else ""
        if why and ((shared := self._shared(state)) or state is None):
            return BaseFlow(self.grid, "shared", shared, why)
        return BaseFlow(self.grid, "ac", state)

    def _amiss(self, state: AcState | None) -> str:
        """Say why a solution with one reference bus is not plausible, or return nothing."""
        if state is None:
            return "the flow diverges with the reference bus alone"
        passed = passed_limits(self.grid, self.slack, state.unit_mva.real)
        beyond = sum(abs(one.output_mw - one.limit_mw) for one in passed)
        if beyond > _MOST_BEYOND * abs(state.demand_mva.real.sum()):
            return f"the reference bus alone would pass a limit by {beyond:,.0f} MW"
        return ""

    def _with_one_slack(self) -> AcState | None:
        grid, solve = self.grid, ac_flow.solve_base_case if self.limited else ac_flow.solve
        if self.own_tool is None:
            return solve(grid, self.slack)
        theirs = self.own_tool(grid.generators.p_mw, None)
        if theirs is None or not (self.limited and beyond_mvar(grid, theirs, self.slack).any()):
            return theirs
        # pandapower never lets a unit leave a limit, so it is told what voltages units can hold.
        ours = solve(_with_unmodelled(grid, theirs), self.slack, near=theirs)
        return (ours and self.own_tool(grid.generators.p_mw, np.abs(ours.voltage_pu))) or theirs

    def _shared(self, near: AcState | None = None) -> AcState | None:
        """Share by the units' outputs or, if that gives no solution, by their room to move."""
        units = sharing.scheduled(self.grid, self.slack)
        grid = replace(self.grid, generators=units)
        solve = ac_flow.solve_base_case if self.limited else ac_flow.solve
        for by_room in (False, True):
            state = solve(grid, self.slack, sharing.before_split(units, self.slack, by_room), near)
            if state and self.own_tool:
                return self.own_tool(state.unit_mva.real, np.abs(state.voltage_pu)) or state
            if state:
                return state
        return None


def _with_unmodelled(grid: Grid, state: AcState) -> Grid:
    """The grid with loads for what another tool's solution draws through further elements."""
    drawn, buses = ac_flow.unexplained_mva(grid, state), grid.buses
    buses = replace(
        buses, load_mw=buses.load_mw + drawn.real, load_mvar=buses.load_mvar + drawn.imag
    )
    return replace(grid, buses=buses)


def beyond_mvar(grid: Grid, state: AcState, exempt_units: Mask) -> Mask:
    """The buses whose regulating units are beyond their Mvar, but for those of the exempt units."""
    regulation = Regulation.of(grid)
    output = np.append(state.unit_mva.real, grid.converters.p_mw)
    least, most = regulation.limits_at(output).at(np.abs(state.voltage_pu))
    mvar = state.regulated_mvar(regulation)
    beyond = np.abs(mvar - mvar.clip(least, most)) > AT_LIMIT_MVAR * min(grid.base_mva / 100, 1)
    beyond[grid.generators.bus[exempt_units]] = False
    return np.asarray(beyond)


def passed_limits(grid: Grid, slack: Mask, output_mw: Floats) -> Iterator[PassedLimit]:
    units = grid.generators
    most = np.where(units.controllable, units.max_mw, np.fmin(units.max_mw, units.p_mw))
    for row in np.unique(units.bus[slack]).tolist():
        own = slack & (units.bus == row)
        output = float(output_mw[own].sum())
        for sign, name, limits in ((1, "maximum", most), (-1, "minimum", units.min_mw)):
            if sign * (output - (limit := float(limits[own].sum()))) > 1e-3 * max(abs(limit), 1):
                yield PassedLimit(row, output, name, limit)
