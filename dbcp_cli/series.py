"""Values by snapshot and row, which both a grid and a graph may carry."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from dbcp_cli.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Series:
    """The product of `profiles` and `shares`, which is never multiplied out as a whole.

    A year of eight areas' loads is then eight columns, however many buses follow them.

    >>> load = Series(np.array([[10.0], [20.0]]), csr_array([[0.25, 0.25, 0.5]]))
    >>> load.at(1).tolist(), load.sums(np.array([0, 1, 1])).tolist()
    ([5.0, 5.0, 10.0], [[2.5, 7.5], [5.0, 15.0]])
    """

    profiles: Floats
    """A row for each snapshot, and a column for each profile."""
    shares: csr_array
    """A row for each profile, and a column for each bus, unit or node: its multiple of that."""

    @classmethod
    def constant(cls, values: Floats, snapshots: int) -> "Series":
        return cls(np.ones((snapshots, 1)), csr_array(np.asarray(values, dtype=float)[None, :]))

    def __len__(self) -> int:
        return len(self.profiles)

    def __add__(self, other: "Series") -> "Series":
        shares = vstack([self.shares, other.shares], format="csr")
        return Series(np.hstack([self.profiles, other.profiles]), shares)

    def __neg__(self) -> "Series":
        return Series(self.profiles, -self.shares)

    def at(self, snapshots: int | Ints | slice) -> Floats:
        """The values of one snapshot, or a row of them for each of several."""
        return np.asarray(self.profiles[snapshots] @ self.shares)

    def grouped(self, group: Ints, count: int | None = None) -> "Series":
        """Add up the columns by their `group`, from 0.

        A column with a group below 0 is left out.
        """
        rows = np.flatnonzero(group >= 0)
        shape = len(group), int(group.max(initial=-1)) + 1 if count is None else count
        member = csr_array((np.ones(len(rows)), (rows, group[rows])), shape)
        return Series(self.profiles, self.shares @ member)

    def totals(self) -> Floats:
        """The sum of all columns in each snapshot."""
        return np.asarray(self.profiles @ self.shares.sum(axis=1))

    def magnitude(self) -> float:
        """A bound on the sum of any snapshot's terms without their signs, which bounds its rounding
        error.
        """
        peaks = np.maximum(self.profiles.max(axis=0), -self.profiles.min(axis=0))
        return float((peaks @ abs(self.shares)).sum())

    def sums(self, group: Ints, count: int | None = None) -> Floats:
        """A row for each snapshot, and a column for each of a few groups."""
        return np.asarray(self.profiles @ self.grouped(group, count).shares.toarray())
