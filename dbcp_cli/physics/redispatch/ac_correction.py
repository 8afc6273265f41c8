"""Correct an island's DC dispatch until its AC power flow keeps the limits, or as near as it can.

Each round linearises the flow, takes the cheapest step, and solves the flow again. The steps get
shorter when they gain much less than they promised, and one that gains nothing is taken back.

Where the units' Mvar allow no solution to start from, the same rounds are first run on a flow in
which units may pass their limits, at a price. That leads to a point at which they need not.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.ac_limits import Bounded
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.flow.regulation import Regulation
from dbcp_cli.physics.redispatch.ac_prices import Priced, limits_at
from dbcp_cli.physics.redispatch.ac_step import Watched, broken, next_step
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint
from dbcp_cli.physics.redispatch.shedding import Ramp, cheapest_point, ranges

_ROUNDS = 20
"""Each round is a linear program and a power flow, and late rounds gain little."""
_LEAST_REACH = 1e-3
"""If not even steps of this share of each move's range help, the search is stuck."""
_STALL = 0.01
"""Once nothing is urgent, a round that takes less than this share off the cost is the last."""
_MVAR_FACTORS = (1.0, 50.0)
"""A unit cannot pass its Mvar at any price. If the usual price leaves one beyond, that is raised
until a bad voltage is the cheaper."""
_TRACE_PU = 1e-5
"""So much of an idle change stays, by which the next round knows the units to be at a limit."""
_RELIEFS = (0.03, 0.1, 0.25, 0.5, 0.75)
"""Shares of all load that are dropped in turn, to find a solution where there was none."""


@dataclass(frozen=True, eq=False)
class Correction:
    grid: Grid
    """The `operable` grid, with the ratings and ranges of MW that the DC dispatch kept to."""
    network: DcNetwork
    ramp: Ramp
    slack: Mask
    solve: Callable[[OperatingPoint, AcState | None], AcState | None]
    """A function that solves a point within all reactive limits. It is given a nearby solution, if
    any.
    """
    before: list[Bounded]
    """Where the elements stood before the split. What was beyond a limit may stay as far out."""
    flows_before_mw: Floats
    mvar_factor: float | None = None
    """None if `solve` keeps units to their limits. Otherwise, a factor on the price of passing
    them.
    """

    def run(self, point: OperatingPoint) -> Priced | None:
        """Correct a point of the DC flow until it holds in AC. Returns None if no solution is found
        at all.
        """
        start = self._with_losses(point)
        best = self._improved(self._solved(start))
        if best and not best.is_urgent:
            return best
        point, near, led = replace(start, set_point_change_pu=self._change_before()), None, None
        for factor in _MVAR_FACTORS:
            unlimited = replace(self, solve=self._without_limits, mvar_factor=factor)
            first = unlimited._solved(point, near, led.rounds if led else 0)
            if (led := unlimited._improved(first or unlimited._relieved())) is None:
                break
            point, near = led.point, led.state
            if other := self._improved(self._solved(point, near, led.rounds)):
                return min(best or other, other, key=lambda one: one.cost)
        return best or led

    def _change_before(self) -> Floats:
        """What takes the set points to the voltages that their units held before the split."""
        control = Regulation.of(self.grid)
        return np.nan_to_num(self.before[0].value - control.set_point_pu) * control.held

    def _without_limits(self, point: OperatingPoint, near: AcState | None) -> AcState | None:
        return ac_flow.solve(point.applied(self.grid), self.slack, near=near)

    def _improved(self, best: Priced | None) -> Priced | None:
        """The cheapest solution that is reached."""
        if best is None:
            return None
        reach = 1.0
        watched: Watched = set()  # These stay in every program, or two limits would take turns.
        for done in range(best.rounds + 1, best.rounds + _ROUNDS + 1):
            step = next_step(best, self.slack, self.ramp, watched, reach, self.mvar_factor is None)
            if step is None:
                break
            if (found := self._solved(step.point, best.state, done)) is None:
                reach *= 0.15
            else:
                watched |= broken(found.limits)
                gain = best.cost - found.cost
                factor = 2 if gain > 0.75 * step.gain else 0.5 if gain > 0 else 0.3
                best, reach = found if gain > 0 else best, min(factor * reach, 1)
                if max(gain, step.gain) < _STALL * best.cost and not best.is_urgent:
                    break
            if reach < _LEAST_REACH:
                break
        return best

    def _relieved(self) -> Priced | None:
        """The first solution that is found as ever more of all load is dropped."""
        buses = self.grid.buses
        for share in _RELIEFS:
            lighter = replace(self.grid, buses=buses.scaled(1 - share, 1))
            point, _ = cheapest_point(lighter, self.network, np.zeros(len(buses)), self.ramp)
            point = replace(point, dropped_mw=point.dropped_mw + share * buses.consumption_mw)
            if not point.tripped[self.slack].any() and (
                found := self._solved(self._with_losses(point))
            ):
                return found
        return None

    def _solved(
        self, point: OperatingPoint, near: AcState | None = None, rounds: int = 0
    ) -> Priced | None:
        if (state := self.solve(point, near)) is None:
            return None
        point = replace(point, output_mw=np.where(self.slack, state.unit_mva.real, point.output_mw))
        point = self._without_idle_changes(point, state)
        limits = [  # The ranges of MW allow for what was already. No unit may pass its Mvar.
            now if now.kind in ("slack", "reactive") else now.stretched(old.value)
            for now, old in zip(
                limits_at(self.grid, point, state, self.ramp), self.before, strict=True
            )
        ]
        return Priced(self.grid, point, state, limits, rounds, self.mvar_factor or 1.0)

    def _without_idle_changes(self, point: OperatingPoint, state: AcState) -> OperatingPoint:
        """Take back each set point that its units cannot follow, to the voltage that they reach."""
        control, change = Regulation.of(point.applied(self.grid)), point.set_point_change_pu
        short = (control.set_point_pu - np.abs(state.voltage_pu)) * np.sign(change)
        least = np.full(len(change), np.inf)
        np.minimum.at(least, control.busbar[control.held], short[control.held])
        idle = least[control.busbar].clip(0, np.abs(change))
        idle = (idle - _TRACE_PU).clip(min=0)
        return replace(point, set_point_change_pu=change - np.sign(change) * idle)

    def _with_losses(self, point: OperatingPoint) -> OperatingPoint:
        """Add the losses that a point lacks: first to the units that it took down, and then to the
        others.
        """
        grid, output = self.grid, point.output_mw
        squares = self.network.flows(point.dc_injections_mw(grid)) ** 2
        if point.losses_mw.any():
            squares -= self.flows_before_mw**2
        left = max(float(np.nansum(grid.branches.r_pu * squares)) / grid.base_mva, 0.0)
        _, most = ranges(grid.generators, self.ramp)
        for ceiling in (np.minimum(grid.generators.p_mw, most), most):
            room = (ceiling - output).clip(0, np.abs(output) + left) * ~point.tripped
            given = room * min(left / (room.sum() or 1), 1)
            output, left = output + given, left - float(given.sum())
        return replace(point, output_mw=output)
