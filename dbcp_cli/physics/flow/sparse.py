"""Linear equations on the pattern of a network, which all its snapshots and splits share.

SuperLU spends most of its time on finding an order of elimination and the pattern of the factors.
For a large grid both are therefore found once, and `lu_kernel` does the arithmetic.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csc_array, csr_array
from scipy.sparse.linalg import splu

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.compiling import compiled
from dbcp_cli.physics.flow import lu_kernel

COMPILED_ABOVE = 400
"""Above so many buses the kernel is compiled. Below, loading numba takes longer than all of a run's
factorisations.
"""
_PATTERNS_KEPT = 2
"""So many patterns are cached, as a run returns to a few networks: its cases, or the islands of
`--power-flow`.
"""
_PARTS_KEPT = 8
"""So many parts are cached: the islands of the latest cut, which is judged in one snapshot after
another.
"""

Solver = Callable[[Complexes], Complexes]
BlockSolver = Callable[[Floats, bool], Floats]
"""A function from a pair of numbers for each bus, and whether to transpose the matrix, to the
solution.
"""


def factorise(matrix: csc_array) -> Any:
    """SuperLU's factors of a matrix with a network's pattern. Raises RuntimeError if singular.

    Such matrices have next to no dense blocks, and SuperLU is quicker if it looks for none.
    """
    how = {"relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    return splu(matrix, "MMD_AT_PLUS_A", 0.001, **how)


def pattern_of(buses: int, source: Ints, target: Ints) -> tuple["Pattern", Ints]:
    """The pattern of these branches, and the entry that each of their terms goes into.

    The terms are those at the sources, at the targets, from source to target and back, and last
    those of the buses themselves.
    """
    return _pattern_of(buses, np.array([source, target], dtype=np.int32).tobytes())


@lru_cache(maxsize=_PATTERNS_KEPT)
def _pattern_of(count: int, ends: bytes) -> tuple["Pattern", Ints]:
    (source, target), buses = np.frombuffer(ends, np.int32).reshape(2, -1), np.arange(count)
    rows = np.concatenate([source, target, source, target, buses])
    columns = np.concatenate([source, target, target, source, buses])
    keys, entry = np.unique(rows * count + columns, return_inverse=True)
    return Pattern(*np.divmod(keys, count)), entry


class _Fill(NamedTuple):
    """The pattern of the factors, as `lu_kernel` takes it."""

    start: Ints
    later: Ints
    place: Ints
    """The block that each entry of the matrix goes into."""
    order: Ints


class Pattern:
    """The entries of a matrix, row by row. It is symmetric, and has the whole diagonal."""

    def __init__(self, row: Ints, column: Ints, position: Ints | None = None) -> None:
        self.row, self.column = row.astype(np.int32), column.astype(np.int32)
        self.diagonal = np.flatnonzero(row == column)
        self.size = len(self.diagonal)
        self._first = np.searchsorted(row, np.arange(self.size + 1)).astype(np.int32)
        self._parts: dict[bytes, tuple[Pattern, Ints]] = {}
        if position is not None:
            self.position = position

    def matrix(self, entries: Complexes | Floats) -> csr_array:
        return csr_array((entries, self.column, self._first), (self.size, self.size))

    def part(self, inside: Mask) -> tuple["Pattern", Ints]:
        """The pattern among these buses, and which of the entries it has."""
        if (found := self._parts.get(key := np.packbits(inside).tobytes())) is None:
            kept, row = (
                np.flatnonzero(inside[self.row] & inside[self.column]),
                np.cumsum(inside) - 1,
            )
            position = None
            if np.count_nonzero(inside) > COMPILED_ABOVE:  # The whole grid's order suits a part.
                position = np.argsort(np.argsort(self.position[inside]))
            found = Pattern(row[self.row[kept]], row[self.column[kept]], position), kept
            self._parts = dict([*self._parts.items(), (key, found)][-_PARTS_KEPT:])
        return found

    def solver(self, entries: Complexes) -> Solver:
        """Return a solver for a complex matrix, such as from currents to voltages. Raises
        RuntimeError if singular.
        """
        if self.size <= COMPILED_ABOVE:  # SuperLU's transposed solve is a fifth quicker.
            return partial(factorise(self.matrix(entries).T).solve, trans="T")
        nothing, every = np.zeros((self.size, 2, 2)), np.ones((self.size, 2), dtype=bool)
        solve = self.block_solver(entries, nothing, every)
        return lambda right: solve(pairs(right), False).view(complex)[:, 0]

    def block_solver(self, entries: Complexes, diagonal: Floats, free: Mask) -> BlockSolver:
        """Return a solver for two real equations and unknowns at each bus. Raises RuntimeError if
        singular.

        An entry a + jb stands for the block [[a, -b], [b, a]], and each bus has a `diagonal` block
        on top of that. An equation that is not `free` says that its unknown is the right-hand side.
        """
        if self.size > COMPILED_ABOVE:
            start, later, place, order = self._fill
            blocks: Floats = np.zeros((self.size + 2 * len(later), 4))
            factorised = compiled(lu_kernel.factorise, lu_kernel.FACTORISE_HELPERS)
            where = start, later, place, self.row, self.position
            if factorised(*where, entries, diagonal, np.ascontiguousarray(free), blocks):
                return partial(_substitute, start, later, order, blocks)
        factors = factorise(self.block_matrix(entries, diagonal, free))
        return lambda right, flip: factors.solve(right.ravel(), "NT"[flip]).reshape(-1, 2)

    def block_matrix(self, entries: Complexes, diagonal: Floats, free: Mask) -> csc_array:
        """The matrix that `block_solver` solves."""
        parts = [entries.real, -entries.imag, entries.imag, entries.real]
        blocks = np.column_stack(parts).reshape(-1, 2, 2)
        blocks[self.diagonal] += diagonal
        blocks *= free[self.row, :, None]
        blocks[self.diagonal] += np.eye(2) * ~free[:, :, None]
        return bsr_array((blocks, self.column, self._first)).tocsc()

    @cached_property
    def position(self) -> Ints:
        """Each bus's place in the order of elimination: SuperLU's minimum degree ordering."""
        dominant = np.where(self.row == self.column, np.diff(self._first)[self.row], -1.0)
        return np.asarray(factorise(self.matrix(dominant).T).perm_c, dtype=np.int64)

    @cached_property
    def _fill(self) -> _Fill:
        count, row, column = self.size, self.position[self.row], self.position[self.column]
        below = row > column
        lower = csr_array((np.ones(below.sum()), (row[below], column[below])), (count, count))
        neighbours = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        find_fill, (parent, seen, end) = (
            compiled(lu_kernel.find_fill, ()),
            np.zeros((3, count), dtype=np.int64),
        )
        find_fill(*neighbours, parent, seen, end, np.empty(0, dtype=np.int64))
        start, later = np.append(0, np.cumsum(end)), np.empty(end.sum(), dtype=np.int64)
        keys = np.repeat(np.arange(count), end) * count
        find_fill(*neighbours, parent, seen, start[:-1].copy(), later)
        wanted = np.minimum(row, column) * count + np.maximum(row, column)
        place = count + 2 * np.searchsorted(keys + later, wanted) + (row < column)
        # Unsigned indices spare the machine code a test for each one that counts from the end.
        columns = start, later, np.where(row == column, row, place), np.argsort(self.position)
        return _Fill._make(one.astype(np.uint32) for one in columns)


def _substitute(
    start: Ints, later: Ints, order: Ints, blocks: Floats, right: Floats, transposed: bool
) -> Floats:
    work, found = np.empty_like(right), np.empty_like(right)
    solve = compiled(lu_kernel.solve, lu_kernel.SOLVE_HELPERS)
    solve(start, later, order, blocks, transposed, right, work, found)
    return found


def pairs(values: Complexes | Floats) -> Floats:
    """The real and imaginary parts as two columns, which may share the values' memory."""
    return np.ascontiguousarray(values, dtype=complex).view(float).reshape(-1, 2)
