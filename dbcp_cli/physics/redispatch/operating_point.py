"""How a grid is run once units are redispatched and load is shed."""

from dataclasses import dataclass, fields, replace

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.row_order import Rows
from dbcp_cli.physics.flow.dispatch import injections_mw

SHED_PRICE = 20.0
"""A MW shed costs as much as so many MW that units move, up and down together."""


def operable(grid: Grid, voltage_pu: Floats) -> Grid:
    """The grid with only what can really move as its units. `voltage_pu` is that of its base case.

    A unit that was made up for a bare reference bus goes. One that only consumes hands its power
    to the load of its bus, so that cutting it back is shedding, and keeps any hold on the voltage.
    One with a fixed Mvar is brought inside its range. Operators move set points, so each unit that
    regulates, or that forms the grid without doing so, is given the voltage at its own terminals.
    """
    units = grid.generators.take(grid.generators.kind != "reference").with_fixed_mvar_inside()
    unset = units.grid_forming & units.running & ~units.regulates
    units = units.holding_own_bus(units.regulates_remotely | unset, voltage_pu)
    ends = grid.converters.holding_own_bus(grid.converters.regulates_remotely, voltage_pu)
    load = units.consumes
    fixed = load & ~(units.voltage_pu > 0)
    buses = replace(
        grid.buses,
        load_mw=grid.buses.load_mw - grid.at_buses(units.bus[load], units.p_mw[load]),
        load_mvar=grid.buses.load_mvar - grid.at_buses(units.bus[fixed], units.q_mvar[fixed]),
    )
    idle = {name: np.where(load, 0, getattr(units, name)) for name in ("p_mw", "min_mw", "max_mw")}
    idle |= {
        name: np.where(fixed, 0, getattr(units, name))
        for name in ("q_mvar", "min_mvar", "max_mvar")
    }
    return replace(grid, buses=buses, generators=replace(units, **idle), converters=ends)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """What an island runs at. The first two arrays follow the units of an `operable` grid, and the
    others its buses.
    """

    output_mw: Floats
    tripped: Mask
    dropped_mw: Floats
    """The load that is shed at each bus."""
    withheld_mw: Floats
    """What is cut back of the infeed of each bus's negative loads."""
    curtailed_mw: Floats
    """What is cut back of the power of each bus's HVDC ends, with the sign of that power."""
    losses_mw: Floats
    """What a DC flow draws there for the losses. An AC flow works out its own."""
    set_point_change_pu: Floats
    """The change of the set point of the units that regulate each bus."""

    @classmethod
    def blackout(cls, grid: Grid) -> "OperatingPoint":
        units, buses = len(grid.generators), grid.buses
        off = np.zeros(units), np.ones(units, dtype=bool)
        return cls(
            *off, buses.consumption_mw, buses.feeding_mw, grid.link_mw, *np.zeros((2, len(buses)))
        )

    @property
    def shed_mw(self) -> float:
        return float(self.dropped_mw.sum())

    def shares(self, grid: Grid) -> tuple[Floats, Floats]:
        """What stays of each bus's consumption, and of its infeed."""

        def left(taken: Floats, whole: Floats) -> Floats:
            return 1 - np.divide(taken, whole, out=np.zeros(len(whole)), where=whole > 0)

        buses = grid.buses
        return left(self.dropped_mw, buses.consumption_mw), left(self.withheld_mw, buses.feeding_mw)

    def applied(self, grid: Grid) -> Grid:
        """Return the grid at this point. A tripped unit keeps its row, and a load stands in for
        curtailment.
        """
        buses, change = grid.buses.scaled(*self.shares(grid)), self.set_point_change_pu
        units, ends = grid.generators.at_output(self.output_mw), grid.converters
        units = replace(units, voltage_pu=units.voltage_pu + change[units.bus])
        return replace(
            grid,
            buses=replace(buses, load_mw=buses.load_mw + self.curtailed_mw),
            generators=units.switched_off(self.tripped),
            converters=replace(ends, voltage_pu=ends.voltage_pu + change[ends.bus]),
        )

    def dc_injections_mw(self, grid: Grid) -> Floats:
        return injections_mw(self.applied(grid)) - self.losses_mw

    def with_part(self, part: "OperatingPoint", rows: Rows) -> "OperatingPoint":
        columns = [getattr(self, field.name).copy() for field in fields(self)]
        for at, field in enumerate(fields(self)):
            columns[at][rows.generators if at < 2 else rows.buses] = getattr(part, field.name)
        return OperatingPoint(*columns)
