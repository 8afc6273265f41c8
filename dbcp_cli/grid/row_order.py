"""An order of a grid's rows that follows from its data, and not from how its file lists them.

A linear program has many equally cheap solutions, and which one a solver takes depends on the order
of its columns and on the last digits of its data. Corrections that build on each other then end far
apart. In this order the arithmetic is the same, however the file is sorted or numbered.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import Generators

_DIGITS = 6
"""Keys are rounded to so many decimals, as the last digits of a sum follow the order of
its terms.
"""


class Rows(NamedTuple):
    """Some rows of each of a grid's tables, in some order."""

    buses: Ints
    generators: Ints
    converters: Ints
    branches: Ints

    @classmethod
    def on(cls, grid: Grid, inside: Mask) -> "Rows":
        """These buses and all that is on them, in the order that they have."""
        closed = inside[grid.branches.source] & inside[grid.branches.target]
        masks = inside, inside[grid.generators.bus], inside[grid.converters.bus], closed
        return cls._make(map(np.flatnonzero, masks))

    def take(self, places: "Rows") -> "Rows":
        return Rows._make(rows[own] for rows, own in zip(self, places, strict=True))


def in_data_order(grid: Grid) -> tuple[Grid, Rows]:
    """The grid in that order, and the rows that it had. Ids only part buses that are alike."""
    buses, branches = grid.buses, grid.branches

    def around(at_source: Floats, at_target: Floats) -> Floats:
        return grid.at_buses(branches.source, at_source) + grid.at_buses(branches.target, at_target)

    reactance = around(branches.x_pu, branches.x_pu)
    nearby = around(reactance[branches.target], reactance[branches.source])
    power = buses.load_mw, buses.load_mvar, grid.generation_mw
    bus_rows = _sorted(1 * buses.star_point, *power, reactance, nearby, grid.bus_rank)
    row = np.argsort(bus_rows)

    def unit_rows(units: Generators) -> Ints:
        limits = units.max_mw, units.min_mw, units.max_mvar, units.min_mvar
        return _sorted(row[units.bus], units.p_mw, *limits, units.q_mvar)

    branches = replace(branches, source=row[branches.source], target=row[branches.target])
    links = replace(grid.links, source=row[grid.links.source], target=row[grid.links.target])
    data = branches.x_pu, branches.r_pu, branches.tap, branches.rating_mva
    rows = Rows(
        bus_rows,
        unit_rows(grid.generators),
        unit_rows(grid.converters),
        _sorted(branches.source, branches.target, *data),
    )
    ordered = replace(
        grid,
        buses=buses.take(rows.buses),
        generators=grid.generators.take(rows.generators).renumbered(row),
        converters=grid.converters.take(rows.converters).renumbered(row),
        branches=branches.take(rows.branches),
        links=links.take(_sorted(links.source, links.target, links.sent_mw)),
    )
    return ordered, rows


def _sorted(*keys: Floats | Ints) -> Ints:
    """The rows in the order of these keys, of which the first counts most."""
    return np.lexsort([key.round(_DIGITS) for key in reversed(keys)])
