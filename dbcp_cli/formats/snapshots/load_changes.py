"""Loads under MATPOWER's changes, for all snapshots at once."""

import numpy as np
from scipy.sparse import csr_array

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.snapshots.limits import LARGEST_MW
from dbcp_cli.grid.model import Grid
from dbcp_cli.series import Series

REPLACE, MULTIPLY, ADD = 1, 2, 3
BUSES, ALL, FIXED, DISPATCHABLE = range(4)
"""What a change is to: each bus's load, or a total, by scaling all or one kind of its loads."""


class Loads:
    """Each group of buses has a factor on the case's loads, and MW added to each, by snapshot.

    `group`, `row` and `stored_mw` follow the file's buses. A bus out of service has no `row` in
    the grid, but its load counts in a total, as it does for MATPOWER. So does the most that a
    dispatchable load can draw.
    """

    def __init__(
        self, grid: Grid, snapshots: int, group: Ints, row: Ints, stored_mw: Floats
    ) -> None:
        self._grid, count, units = grid, int(group.max()) + 1, grid.generators
        self._group = np.full(len(grid.buses), -1)
        self._group[row[row >= 0]] = group[row >= 0]
        self._size = np.bincount(group)
        self._fixed_mw = np.bincount(group, np.where(row >= 0, grid.buses.load_mw[row], stored_mw))
        self._unit_group = np.where(units.consumes, self._group[units.bus], -1)
        theirs = self._unit_group >= 0
        self._most_mw = -np.bincount(self._unit_group[theirs], units.range_mw[0][theirs], count)
        self._factor, self._unit_factor = np.ones((2, snapshots, count))
        self._added_mw = np.zeros((snapshots, count))

    @np.errstate(all="ignore")
    def change(self, snapshots: Ints, groups: Ints, which: int, how: int, value: Floats) -> Mask:
        """Make one change to each snapshot, and say for which it cannot be made."""
        at = np.ix_(snapshots, groups)
        if which == BUSES:
            factor = value if how == MULTIPLY else np.full(len(value), float(how == ADD))
        else:
            factor = value if how == MULTIPLY else self._scale(snapshots, groups, which, how, value)
        if which != DISPATCHABLE:
            self._factor[at] *= factor[:, None]
            self._added_mw[at] *= factor[:, None]
        if which in (ALL, DISPATCHABLE):
            self._unit_factor[at] *= factor[:, None]
        if which == BUSES and how != MULTIPLY:
            self._added_mw[at] += value[:, None]
        sizes = np.abs([self._factor[at], self._added_mw[at], self._unit_factor[at]])
        return np.asarray(~(sizes < LARGEST_MW).all(axis=(0, 2)))

    def _scale(self, snapshots: Ints, groups: Ints, which: int, how: int, value: Floats) -> Floats:
        at = np.ix_(snapshots, groups)
        fixed = self._factor[at] @ self._fixed_mw[groups] + self._added_mw[at] @ self._size[groups]
        dispatchable = self._unit_factor[at] @ self._most_mw[groups]
        scaled = {ALL: fixed + dispatchable, FIXED: fixed, DISPATCHABLE: dispatchable}[which]
        wanted = value + scaled if how == ADD else value - (fixed + dispatchable - scaled)
        return np.where(wanted == scaled, 1, wanted / scaled)

    def by_bus(self) -> Series:
        buses = self._grid.buses
        scaled = _series(self._factor, self._group, buses.load_mw)
        return scaled + _series(self._added_mw, self._group, (self._group >= 0).astype(float))

    def by_unit(self) -> Series:
        """What the units that consume give, which is below 0."""
        units = self._grid.generators
        drawn = np.where(units.balancing, 0, units.p_mw.clip(max=0))
        return _series(self._unit_factor, self._unit_group, drawn)


def _series(profiles: Floats, group: Ints, size: Floats) -> Series:
    """Without the profiles that come to nothing. What is in no group stays at its size."""
    profiles = np.c_[profiles, np.ones(len(profiles))]
    at = np.flatnonzero(size)
    shares = csr_array(
        (size[at], (group[at] % profiles.shape[1], at)), (profiles.shape[1], len(size))
    )
    used = (np.diff(shares.indptr) > 0) & profiles.any(axis=0)
    return Series(np.ascontiguousarray(profiles[:, used]), shares[used])
