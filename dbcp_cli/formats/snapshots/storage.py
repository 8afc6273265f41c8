"""Which elements are storage. A table gives their power as load, and each is a unit too."""

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.model import Grid


def unit_rows(grid: Grid) -> Ints:
    """For each of the grid's elements, its row among the units if it is a storage, and else -1."""
    units, elements = grid.generators, grid.elements
    row_of = {int(units.number[row]): row for row in np.flatnonzero(units.kind == "storage")}
    rows = np.full(len(elements), -1)
    for element in np.flatnonzero((elements.kind == "storage") & elements.is_load):
        rows[element] = row_of.get(int(elements.number[element]), -1)
    return rows


def is_in(grid: Grid) -> bool:
    return bool((unit_rows(grid) >= 0).any())
