"""An order of a grid's rows that follows from its data, and not from how its file lists them.

A linear program has many equally cheap solutions, and which one a solver takes depends on the order
of its columns. Corrections that build on each other then end far apart. In this order they end
alike, however the file is sorted or numbered.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.topology import standalone
from dbcp_cli.grid.units import Generators

_DIGITS = 6
"""Keys are rounded to so many decimals, as a sum or a solution carries the order of its terms."""


class Rows(NamedTuple):
    """Some rows of each of a grid's tables, in some order."""

    buses: Ints
    generators: Ints
    converters: Ints
    branches: Ints

    def part_of(self, grid: Grid) -> Grid:
        """The grid on these rows, in their order. They are all the rows that its buses have."""
        inside = np.zeros(len(grid.buses), dtype=bool)
        inside[self.buses] = True
        part, order = standalone(grid, inside), Rows._make(map(_ranks, self))
        row, branches, links = (
            np.argsort(order.buses),
            part.branches.take(order.branches),
            part.links,
        )
        return replace(
            part,
            buses=part.buses.take(order.buses),
            generators=part.generators.take(order.generators).renumbered(row),
            converters=part.converters.take(order.converters).renumbered(row),
            branches=replace(branches, source=row[branches.source], target=row[branches.target]),
            links=replace(links, source=row[links.source], target=row[links.target]),
        )


def rows_by_data(grid: Grid, inside: Mask) -> Rows:
    """The rows of these buses and of all that is on them. Ids only part buses that are alike."""
    buses, branches = grid.buses, grid.branches
    source, target = branches.source, branches.target

    def around(at_source: Floats, at_target: Floats) -> Floats:
        return grid.at_buses(source, at_source) + grid.at_buses(target, at_target)

    reactance = around(branches.x_pu, branches.x_pu)
    nearby = around(reactance[target], reactance[source])
    place = _ranks(
        _sorted(
            buses.load_mw, buses.load_mvar, grid.generation_mw, reactance, nearby, grid.bus_rank
        )
    )

    def of_units(units: Generators) -> Ints:
        limits = units.max_mw, units.min_mw, units.max_mvar, units.min_mvar
        rows = _sorted(place[units.bus], units.p_mw, *limits)
        return rows[inside[units.bus[rows]]]

    ends = np.sort([place[source], place[target]], axis=0)
    bus_rows, branch_rows = np.argsort(place), _sorted(*ends, branches.x_pu, branches.rating_mva)
    return Rows(
        bus_rows[inside[bus_rows]],
        of_units(grid.generators),
        of_units(grid.converters),
        branch_rows[(inside[source] & inside[target])[branch_rows]],
    )


def _sorted(*keys: Floats | Ints) -> Ints:
    """The rows in the order of these keys, of which the first counts most."""
    return np.lexsort([key.round(_DIGITS) for key in reversed(keys)])


def _ranks(values: Ints) -> Ints:
    return np.argsort(np.argsort(values))
