"""What an island's AC solution costs, in MW moved: its redispatch, shedding and violations.

Every violation has a price, so that nothing is shed or moved in vain for one that hardly yields.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.ac_limits import Bounded, bounded
from dbcp_cli.physics.redispatch.operating_point import SHED_PRICE, OperatingPoint
from dbcp_cli.physics.redispatch.shedding import Ramp, ranges

WORST_ROWS = 40
"""So many limits of each kind and side count in the cost, and have rows in a program."""
_SHED_FOR_AN_MVA_MW = 10.0
"""The most load that is shed to mend an MVA of overload, or a MW or Mvar beyond a unit's limit."""
_SHED_FOR_A_PERCENT_MW, _MOVED_FOR_A_PERCENT_MW = 200.0, 10.0
"""The most that is shed for 0.01 pu of a low voltage, and moved for as much of a high one."""
_FULL_PRICE_LOAD_MW = 800.0
"""In an island with less load, a voltage is worth less in proportion."""


def limits_at(grid: Grid, point: OperatingPoint, state: AcState, ramp: Ramp) -> list[Bounded]:
    """A tripped unit has none on its MW."""
    least, most = (np.where(point.tripped, np.nan, one) for one in ranges(grid.generators, ramp))
    voltage = np.abs(state.voltage_pu)
    return bounded(point.applied(grid), voltage, state.loading, state.unit_mva, (least, most))


@dataclass(frozen=True, eq=False)
class Priced:
    """A solved point of the `operable` grid, and the limits that it is held to."""

    grid: Grid
    point: OperatingPoint
    state: AcState
    limits: list[Bounded]
    rounds: int = 0
    """Of correction, that led to it."""

    @property
    def moved_mw(self) -> Floats:
        return self.point.output_mw - self.grid.generators.p_mw

    @cached_property
    def prices(self) -> list[Floats]:
        """For each kind of limit: of a unit of excess in each row, below and above."""
        size = min(self.grid.buses.consumption_mw.sum() / _FULL_PRICE_LOAD_MW, 1)
        for_a_percent = np.array([_SHED_FOR_A_PERCENT_MW * SHED_PRICE, _MOVED_FOR_A_PERCENT_MW])
        for_an_mva = np.full(2, _SHED_FOR_AN_MVA_MW * SHED_PRICE)
        rating = np.nan_to_num(self.grid.branches.rating_mva)
        return [
            np.outer(
                100 * size * for_a_percent if limit.kind == "voltage" else for_an_mva,
                rating if limit.kind == "loading" else np.ones(len(limit.value)),
            )
            for limit in self.limits
        ]

    @cached_property
    def penalty(self) -> float:
        total = 0.0
        for limit, prices in zip(self.limits, self.prices, strict=True):
            costs = prices * np.outer([-1, 1], limit.excess).clip(min=0)
            total += float(np.sort(costs)[:, -WORST_ROWS:].sum())
        return total

    @property
    def cost(self) -> float:
        moved = np.abs(self.moved_mw).sum() + self.point.withheld_mw.sum()
        return float(moved) + SHED_PRICE * self.point.shed_mw + self.penalty

    @property
    def is_urgent(self) -> bool:
        """Whether anything is broken but for high voltages."""
        voltage, *rest = self.limits
        return bool((voltage.excess < 0).any() or any(one.excess.any() for one in rest))
