"""Who takes up a mismatch: the slack units, and the shares of a distributed slack."""

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Generators, Grid

_NOTHING = 1e-9
"""Sizes that add up to less than this are rounding errors, and give no shares."""
_UNLIMITED_MW = 1e9
"""Stands in for the room of an external grid, so that it can be added up."""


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
    in the `merits`, of which the first counts most.
    """
    units = grid.generators
    order = np.lexsort((*reversed(merits), grid.buses.reference[units.bus], units.external))[::-1]
    order = order[able[order]]
    slack = np.zeros(len(units), dtype=bool)
    slack[order[np.unique(part[units.bus[order]], return_index=True)[1]]] = True
    return slack


def base_case_slack(grid: Grid) -> Mask:
    """The units that take up the mismatch of a connected grid, as MATPOWER chooses them.

    These are the regulating units of every reference bus. If none runs there, the first regulated
    bus stands in, and failing that the largest unit.
    """
    units, whole = grid.generators, np.zeros(len(grid.buses), dtype=np.int64)
    regulates = np.asarray(units.voltage_pu > 0)
    if not regulates.any():
        return slack_units(grid, whole, ~regulates, units.p_mw)
    first = slack_units(grid, whole, regulates, -units.bus)
    peers = regulates & (grid.buses.reference[units.bus] | (units.bus == units.bus[first]))
    beside_external = grid.at_buses(units.bus, units.external)[units.bus] > 0
    return np.asarray(peers & (units.external | ~beside_external))


def island_slacks(grid: Grid, island: Ints, output_mw: Floats, tripped: Mask) -> Mask:
    """The slack of each island after a split: by preference a regulating unit with room to rise."""
    units = grid.generators
    room = np.where(np.isnan(units.max_mw), 0, units.range_mw[1] - output_mw)
    regulates = (units.voltage_pu > 0) & ~(units.max_mvar <= units.min_mvar)
    return slack_units(grid, island, units.is_source & ~tripped, regulates, room, output_mw)


def shared_mw(
    units: Generators, slack: Mask, mismatch_mw: float, by_room: bool = False
) -> tuple[Floats, Floats]:
    """Each unit's output with the mismatch made up, and its share of one more MW.

    Units move in proportion to their output, each as far as its limit, and what they cannot give
    falls to the idle ones. Units whose output a table gives follow only when no other can move.
    What is still left falls to the `slack`.

    >>> units = Generators(np.arange(3), p_mw=np.array([10.0, 30, 60]), max_mw=np.array(66.0))
    >>> shared_mw(units, np.array([True, False, False]), 26)[0].round(6).tolist()
    [15.0, 45.0, 66.0]
    """
    sign, left, output = np.sign(mismatch_mw) or 1.0, abs(mismatch_mw), units.p_mw.copy()
    room = (sign * (units.range_mw[int(sign > 0)] - output)).clip(0, _UNLIMITED_MW)
    room *= ~units.consumes
    sizes = [room] if by_room else [output.clip(min=0), room * (output <= 0)]
    for weight in (size * turn for turn in (~units.given, units.given) for size in sizes):
        rows = np.flatnonzero((weight > 0) & (room > 0))
        if left < room[rows].sum():
            # Units reach their limits in this order. `first` is the first that stays below its own.
            rows = rows[np.argsort(room[rows] / weight[rows], kind="stable")]
            full = np.cumsum(room[rows]) - room[rows]
            levels = (left - full) / np.cumsum(weight[rows][::-1])[::-1]
            first = int(np.argmax(levels * weight[rows] <= room[rows] * (1 + 1e-12)))
            output[rows] += sign * np.minimum(levels[first] * weight[rows], room[rows])
            moving = np.isin(np.arange(len(units)), rows[first:])
            return output, participation(weight * moving, moving)
        output[rows] += sign * room[rows]
        left -= room[rows].sum()
    shares = participation(slack)
    return output + sign * left * shares, shares
