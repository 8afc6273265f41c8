"""What an island's AC solution costs, in MW moved: its changes, shedding and violations.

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
_SHED_FOR_A_PERCENT_MW = 200.0
"""The most load that is shed to mend 0.01 pu of a voltage outside its limits."""
_MOVED_FOR_A_SET_POINT_MW = 0.2
"""The MW of redispatch that 0.01 pu of a set point costs: little, but enough that none moves
without a reason.
"""
_FULL_PRICE_LOAD_MW = 800.0
"""In an island with less load, a voltage is worth less in proportion."""


def limits_at(grid: Grid, point: OperatingPoint, state: AcState, ramp: Ramp) -> list[Bounded]:
    """Return the limits of a solved point. A tripped unit has none on its MW."""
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
    """The rounds of correction that led to it."""
    mvar_factor: float = 1.0
    """A factor on the price of a Mvar beyond a unit's limit."""

    @property
    def moved_mw(self) -> Floats:
        return self.point.output_mw - self.grid.generators.p_mw

    @property
    def _size(self) -> float:
        return float(np.clip(self.grid.buses.consumption_mw.sum() / _FULL_PRICE_LOAD_MW, 1e-4, 1))

    @property
    def set_point_price(self) -> float:
        """The price of changing a set point by 1 pu."""
        return 100 * self._size * _MOVED_FOR_A_SET_POINT_MW

    @cached_property
    def prices(self) -> list[Floats]:
        """For each kind of limit: of a unit of excess in each row, below and above."""
        for_an_mva = _SHED_FOR_AN_MVA_MW * SHED_PRICE
        price: dict[str, Floats | float] = {
            "voltage": 100 * self._size * _SHED_FOR_A_PERCENT_MW * SHED_PRICE,
            "loading": for_an_mva * np.nan_to_num(self.grid.branches.rating_mva),
            "slack": for_an_mva,
            "reactive": for_an_mva * self.mvar_factor,
        }
        return [price[limit.kind] * np.ones((2, len(limit.value))) for limit in self.limits]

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
        moved += self.set_point_price * np.abs(self.point.set_point_change_pu).sum()
        return float(moved) + SHED_PRICE * self.point.shed_mw + self.penalty

    @property
    def is_urgent(self) -> bool:
        """Whether any limit is broken."""
        return any(one.excess.any() for one in self.limits)
