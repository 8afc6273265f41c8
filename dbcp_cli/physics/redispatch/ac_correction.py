"""Correct an island's DC dispatch until its AC power flow keeps the limits, or as near as it can.

Each round linearises the flow, takes the cheapest step, and solves the flow again. The steps get
shorter when they gain much less than they promised, and one that gains nothing is taken back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.ac_limits import Bounded
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.redispatch.ac_prices import Priced, limits_at
from dbcp_cli.physics.redispatch.ac_step import Watched, next_step, tightest
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint
from dbcp_cli.physics.redispatch.shedding import Ramp, cheapest_point, ranges

_ROUNDS = 20
_LEAST_REACH = 1e-3
"""If not even steps of this share of each move's range help, the search is stuck."""
_STALL = 0.01
"""Once nothing is urgent, a round that takes less than this share off the cost is the last."""
_RELIEFS = (0.03, 0.1, 0.25, 0.5, 0.75)
"""Shares of all load that are dropped in turn, to find a solution where there was none."""


@dataclass(frozen=True, eq=False)
class Correction:
    grid: Grid
    """As it is `operable`, with the ratings and ranges of MW that the DC dispatch kept to."""
    network: DcNetwork
    ramp: Ramp
    slack: Mask
    solve: Callable[[OperatingPoint, AcState | None], AcState | None]
    """The solution at a point, within reactive limits. It is told of one nearby, if any."""
    before: list[Bounded]
    """Where the elements stood before the split. What was beyond a limit may stay as far out."""
    flows_before_mw: Floats

    def run(self, point: OperatingPoint) -> Priced | None:
        """From a point of the DC flow. None if no solution is found at all."""
        best, stuck = self._improved(self._solved(self._with_losses(point)))
        if stuck:  # Perhaps at the nose of the voltage curve, which less load leads away from.
            found = best, self._improved(self._relieved())[0]
            best = min((one for one in found if one), key=lambda one: one.cost, default=None)
        return best

    def _improved(self, best: Priced | None) -> tuple[Priced | None, bool]:
        """The cheapest solution that is reached, and whether it is stuck in something urgent."""
        if best is None:
            return None, True
        reach = 1.0
        broken: Watched = set()  # These stay in every program, or two limits would take turns.
        for done in range(1, _ROUNDS + 1):
            if (step := next_step(best, self.slack, self.ramp, broken, reach)) is None:
                break
            if (found := self._solved(step.point, best.state, done)) is None:
                reach *= 0.15
            else:
                tight = tightest(found.limits, self.slack)
                broken |= {(kind, row) for kind, row in tight if found.limits[kind].excess[row]}
                gain = best.cost - found.cost
                factor = 2 if gain > 0.75 * step.gain else 0.5 if gain > 0 else 0.3
                best, reach = found if gain > 0 else best, min(factor * reach, 1)
                if (gain if gain > 0 else step.gain) < _STALL * best.cost and not best.is_urgent:
                    break
            if reach < _LEAST_REACH:
                return best, found is None and best.is_urgent
        return best, False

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
        limits = [  # The ranges of MW are the grid's, which allow for what was already.
            now if now.kind == "slack" else now.stretched(old.value)
            for now, old in zip(
                limits_at(self.grid, point, state, self.ramp), self.before, strict=True
            )
        ]
        return Priced(self.grid, point, state, limits, rounds)

    def _with_losses(self, point: OperatingPoint) -> OperatingPoint:
        """With the losses that it lacks: from the units that it took down, and then the others."""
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
