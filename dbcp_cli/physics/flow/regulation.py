"""Voltage control: which voltage the units of each bus hold, and with how many Mvar."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.topology import joined
from dbcp_cli.grid.units import OWN_BUS, Generators
from dbcp_cli.physics.flow.admittance import is_solid

UNLIMITED_MVAR = 1e7
"""Stands in for a missing limit, so that the limits of a bus can be added up."""
AT_LIMIT_MVAR = 0.05
"""A unit so near to a limit is taken to be at it, as files round their Mvar."""
_OFF_SET_POINT_PU = 1e-5
"""A bus that is further from its set point has been let go by its units."""


class MvarRange(NamedTuple):
    """The limits of each bus's regulating units. The first row is the lower, and the second the
    upper. Each limit is `fixed + susceptance · V²`, of which the second is its compensators'.
    """

    fixed: Floats
    susceptance: Floats

    def at(self, magnitude_pu: Floats) -> Floats:
        return self.fixed + self.susceptance * magnitude_pu**2


class Control(NamedTuple):
    """The voltage control of each bus, as the power flow needs it.

    All is in per unit, and the limits are on what the units add to the Mvar that they start with.
    """

    regulated: Mask
    holds: Ints
    """The bus whose voltage its units hold. As a rule that is its own."""
    set_point_pu: Floats
    limits: MvarRange
    limits_at: Callable[[float], MvarRange] | None = None
    """With capability curves: the limits once the units have taken up a shortfall."""

    def within(self, inside: Mask) -> "Control":
        """The control of these buses alone. None of them holds a bus outside."""

        def own(limits: MvarRange) -> MvarRange:
            return MvarRange(limits.fixed[:, inside], limits.susceptance[:, inside])

        whole, row = self.limits_at, np.cumsum(inside) - 1
        return Control(
            self.regulated[inside],
            row[self.holds[inside]],
            self.set_point_pu[inside],
            own(self.limits),
            None if whole is None else lambda pu: own(whole(pu)),
        )


def busbars(grid: Grid) -> Ints:
    """Label the buses by busbar: the buses that closed switches join, and that have one voltage."""
    solid = is_solid(grid.branches) & (grid.branches.tap == 1)
    return joined(len(grid.buses), grid.branches.source[solid], grid.branches.target[solid])


class Regulation:
    """What some units do about the voltage, added up for each bus."""

    def __init__(self, units: Generators, busbar: Ints) -> None:
        self.units, self.busbar, count = units, busbar, len(busbar)
        self.regulates = on = units.regulates
        self.held = np.bincount(units.bus[on], minlength=count) > 0
        """The buses that have a regulating unit."""
        self.fixed_mvar = self._by_bus(units.q_mvar * ~on)
        self.least, self.most = self._unit_limits(units.min_mvar, units.max_mvar)
        self.limits = self._bus_limits(self.least, self.most)

        # Where units disagree, the one with the widest range has its way, and then the highest.
        rows = np.lexsort((units.voltage_pu, self.most - self.least))
        rows = rows[on[rows]]
        bus = units.bus[rows]
        wanted = np.where(units.held_bus[rows] == OWN_BUS, bus, units.held_bus[rows])
        self.holds = np.arange(count)
        self.holds[bus] = np.where(busbar[wanted] == busbar[bus], bus, wanted)
        heard = busbar[wanted] == busbar[self.holds[bus]]
        points = np.ones(count)
        points[busbar[wanted[heard]]] = units.voltage_pu[rows[heard]]
        self.set_point_pu = points[busbar[self.holds]]
        """For each bus, that of the bus which it `holds`."""

    @classmethod
    def of(cls, grid: Grid) -> "Regulation":
        return cls(grid.all_units, busbars(grid))

    def _by_bus(self, values: Floats) -> Floats:
        return np.bincount(self.units.bus, values, len(self.busbar)).astype(float)

    @staticmethod
    def _unit_limits(least: Floats, most: Floats) -> tuple[Floats, Floats]:
        least, most = np.fmax(least, -UNLIMITED_MVAR), np.fmin(most, UNLIMITED_MVAR)
        return least, np.maximum(least, most)

    def _bus_limits(self, least: Floats, most: Floats) -> MvarRange:
        static = self.units.compensator
        kinds = self.regulates & ~static, self.regulates & static
        return MvarRange._make(
            np.array([self._by_bus(least * kind), self._by_bus(most * kind)]) for kind in kinds
        )

    def limits_at(self, output_mw: Floats) -> MvarRange:
        """The limits in Mvar at other outputs."""
        return self._bus_limits(*self._unit_limits(*self.units.range_mvar(output_mw)))

    @cached_property
    def span_mvar(self) -> Floats:
        """The width of each bus's range at nominal voltage."""
        least, most = self.limits.fixed + self.limits.susceptance
        return np.asarray(most - least)

    @cached_property
    def participation(self) -> Floats:
        """Each unit's share of a change in its bus's regulated Mvar."""
        return self._participation(self.most - self.least)

    def _participation(self, width_mvar: Floats) -> Floats:
        bus, on = self.units.bus, self.regulates
        span, count = self._by_bus(width_mvar * on)[bus], np.bincount(bus, on)[bus]
        share = np.divide(width_mvar, span, out=1 / count.clip(min=1), where=span > 0)
        return np.asarray(share * on)

    def unit_mvar(self, regulated_mvar: Floats, magnitude_pu: Floats, output_mw: Floats) -> Floats:
        """Each unit's Mvar. Those of one bus stand equally far through their own ranges."""
        units = self.units
        scale = np.where(units.compensator, magnitude_pu[units.bus] ** 2, 1)
        least, most = (one * scale for one in self._unit_limits(*units.range_mvar(output_mw)))
        added = (regulated_mvar - self._by_bus(least * self.regulates))[units.bus]
        mvar = least + self._participation(most - least) * added
        return np.where(self.regulates, mvar, units.q_mvar)

    @cached_property
    def written_mvar(self) -> Floats:
        """What the table has the regulating units of each bus give."""
        return self._by_bus(np.nan_to_num(self.units.q_mvar) * self.regulates)

    def sides(self, magnitude_pu: Floats, mvar: Floats) -> Ints:
        """In a solution, 1 where a bus's units have let go at their upper limit, -1 at their lower,
        and else 0.
        """
        least, most = self.limits.at(magnitude_pu)
        off = (self.set_point_pu - magnitude_pu[self.holds]) * self.held
        high = (off > _OFF_SET_POINT_PU) & (mvar > most - AT_LIMIT_MVAR)
        low = (off < -_OFF_SET_POINT_PU) & (mvar < least + AT_LIMIT_MVAR)
        return np.asarray(high.astype(np.int64) - low)

    def control(
        self,
        start_mvar: Floats,
        base_mva: float,
        allowance_mvar: Floats | float = 0,
        output_at: Callable[[float], Floats] | None = None,
    ) -> Control:
        """The control of units that start with these Mvar at each bus.

        `allowance_mvar` is added to the limits. `output_at` gives the units' MW once they have
        taken up a shortfall, for their capability curves.
        """

        def relative(limits: MvarRange) -> MvarRange:
            fixed = limits.fixed + allowance_mvar - start_mvar
            return MvarRange(fixed / base_mva, limits.susceptance / base_mva)

        control = Control(self.held, self.holds, self.set_point_pu, relative(self.limits))
        if output_at is None or not self.units.has_curves:
            return control
        return control._replace(
            limits_at=lambda pu: relative(self.limits_at(output_at(pu * base_mva)))
        )


def lifted(buses: Mask) -> Floats:
    """The allowance that takes the limits off these buses."""
    return np.where(buses, [[-np.inf], [np.inf]], 0)
