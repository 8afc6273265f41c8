"""How much a storage can still give in each snapshot, beside what a table has it feed in.

That infeed is a negative load, and the storage's row among the units is what it gives on top.
"""

import numpy as np
from scipy.sparse import vstack

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.grid.model import Grid
from dbcp_cli.series import Series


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


def stored_mw(grid: Grid) -> Floats:
    """What each unit draws as a storage in the case."""
    rows = unit_rows(grid)
    drawn = np.zeros(len(grid.generators))
    drawn[rows[rows >= 0]] = grid.elements.p_mw[rows >= 0]
    return drawn


def maxima(grid: Grid, drawn: Series) -> Series:
    """Each unit's maximum when it draws these MW as a storage. Each follows one profile at most."""
    used = np.flatnonzero(np.diff(drawn.shares.indptr))
    profiles, shares = drawn.profiles[:, used], drawn.shares[used]
    # A product is below 0 where just one of its two factors is.
    feeding = Series(
        np.hstack([profiles.clip(max=0), profiles.clip(min=0)]),
        vstack([shares.maximum(0), shares.minimum(0)], format="csr"),
    )
    when_idle_mw = grid.generators.max_mw - stored_mw(grid).clip(max=0)
    return Series.constant(when_idle_mw, len(drawn)) + feeding
