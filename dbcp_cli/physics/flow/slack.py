"""Who takes up a mismatch: the slack units, and the shares of a distributed slack."""

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Grid

_NOTHING = 1e-9
"""Sizes that add up to less than this are rounding errors, and give no shares."""


def participation(*sizes: Floats | Mask, group: Ints | None = None) -> Floats:
    """Each element's share of a mismatch, in proportion to its size. The shares add up to 1.

    If the first `sizes` are all 0 the next ones serve, and so on. With `group`, such as each
    element's island, every group shares its own mismatch.

    >>> participation(np.array([1.0, 3, 0, 0]), np.ones(4), group=np.array([0, 0, 1, 1])).tolist()
    [0.25, 0.75, 0.5, 0.5]
    """
    count = len(sizes[0])
    group = np.zeros(count, dtype=np.int64) if group is None else group
    share, settled = np.zeros(count), np.zeros(count, dtype=bool)
    for size in sizes:
        total = np.bincount(group, size)[group]
        now = ~settled & (total > _NOTHING)
        share[now] = size[now] / total[now]
        settled |= now
    return share


def slack_units(grid: Grid, part: Ints, able: Mask, *merits: Floats | Ints | Mask) -> Mask:
    """One slack unit in each connected `part` of the grid that has an `able` unit.

    An external grid comes first, then a unit on a reference bus, and then the unit that is highest
    in the `merits`, of which the first counts most. A tie goes to the bus with the lowest id.
    """
    units = grid.generators
    last_resort = units.p_mw, -grid.bus_rank[units.bus]
    first_choice = grid.buses.reference[units.bus], units.balancing
    order = np.lexsort((*last_resort, *reversed(merits), *first_choice))[::-1]
    order = order[able[order]]
    slack = np.zeros(len(units), dtype=bool)
    slack[order[np.unique(part[units.bus[order]], return_index=True)[1]]] = True
    return slack


def base_case_slack(grid: Grid) -> Mask:
    """The units that take up the mismatch of a connected grid, as MATPOWER chooses them.

    These are the regulating units of every reference bus. If none runs there, the regulated bus
    with the lowest id stands in, and failing that the largest unit.
    """
    units, whole = grid.generators, np.zeros(len(grid.buses), dtype=np.int64)
    regulates = units.regulates
    if not regulates.any():
        return slack_units(grid, whole, units.running, units.p_mw)
    first = slack_units(grid, whole, regulates, units.is_source)
    peers = regulates & (grid.buses.reference[units.bus] | (units.bus == units.bus[first]))
    beside_external = grid.at_buses(units.bus, units.balancing)[units.bus] > 0
    return np.asarray(peers & (units.balancing | ~beside_external))


def island_slacks(grid: Grid, island: Ints, output_mw: Floats, tripped: Mask) -> Mask:
    """The slack of each island after a split: by preference a regulating unit with room to rise."""
    units = grid.generators
    room = np.where(np.isnan(units.max_mw), 0, units.range_mw[1] - output_mw)
    regulates = units.regulates & ~(units.max_mvar <= units.min_mvar)
    merits = regulates, room.round(6), output_mw.round(6)
    return slack_units(grid, island, units.is_source & ~tripped, *merits)
