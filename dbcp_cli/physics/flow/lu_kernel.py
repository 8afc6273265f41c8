"""Sparse LU factorisation in 2 by 2 blocks, one block row for each bus. numba compiles it.

The buses are numbered in their order of elimination. The pattern is symmetric, so one list serves
both triangles: `later[start[j]:start[j + 1]]` are the buses after j that j is coupled to, in
order. `blocks` holds the diagonal first, and then for each entry of `later` its block below the
diagonal and its block above it. Each block is a row of four numbers.

No rows are exchanged. The pattern of the factors is thus known in advance, and is worked out once
for all the matrices of a grid, as in KLU's refactorisation.
"""

from dbcp_cli.compiling import Vector

_MOST_GROWTH = 1e9
"""A larger multiplier would leave too few of a float's 16 digits."""


def find_fill(
    first: Vector, earlier: Vector, parent: Vector, seen: Vector, end: Vector, later: Vector
) -> None:
    """Add each bus to the columns of the earlier buses that its row of the factors touches.

    `earlier[first[i]:first[i + 1]]` are the neighbours of bus i before it. The columns are those on
    the paths from them up the elimination tree. If `later` is empty, `end` only counts.
    """
    for bus in range(len(parent)):
        parent[bus], seen[bus] = -1, bus
        for entry in range(first[bus], first[bus + 1]):
            column = earlier[entry]
            while seen[column] != bus:
                seen[column] = bus
                if len(later):
                    later[end[column]] = bus
                end[column] += 1
                if parent[column] < 0:
                    parent[column] = bus
                column = parent[column]


def factorise(
    start: Vector, later: Vector, place: Vector, row: Vector, position: Vector,
    entries: Vector, diagonal: Vector, free: Vector, blocks: Vector,
) -> bool:  # fmt: skip
    """Fill `blocks`, which are 0, with the factors. False if a pivot is too small.

    The diagonal blocks are left inverted, and those below them hold the multipliers.
    """
    count = len(position)
    for entry in range(len(place)):
        at, bus, value = place[entry], row[entry], entries[entry]
        if free[bus, 0]:
            blocks[at, 0], blocks[at, 1] = value.real, -value.imag
        if free[bus, 1]:
            blocks[at, 2], blocks[at, 3] = value.imag, value.real
    for bus in range(count):
        at = position[bus]
        for side in range(2):
            if free[bus, side]:
                blocks[at, 2 * side] += diagonal[bus, side, 0]
                blocks[at, 2 * side + 1] += diagonal[bus, side, 1]
            else:
                blocks[at, 3 * side] = 1.0
    for pivot in range(count):
        a, b, c, d = _block(blocks, pivot)
        scale = 1 / (a * d - b * c)
        inverse = d * scale, -b * scale, -c * scale, a * scale
        _store(blocks, pivot, inverse)
        growth = 0 * scale  # NaN if the pivot is singular.
        for entry in range(start[pivot], start[pivot + 1]):
            a, b, c, d = _product(_block(blocks, count + 2 * entry), inverse)
            _store(blocks, count + 2 * entry, (a, b, c, d))
            growth += abs(a) + abs(b) + abs(c) + abs(d)
        if not growth < _MOST_GROWTH:
            return False
        for entry in range(start[pivot], start[pivot + 1]):
            bus = later[entry]
            below, above = _block(blocks, count + 2 * entry), _block(blocks, count + 2 * entry + 1)
            _subtract(blocks, bus, _product(below, above))
            own = start[bus]
            for other in range(entry + 1, start[pivot + 1]):
                while later[own] != later[other]:
                    own += 1
                at, to = count + 2 * other, count + 2 * own
                _subtract(blocks, to, _product(_block(blocks, at), above))
                _subtract(blocks, to + 1, _product(below, _block(blocks, at + 1)))
    return True


def solve(
    start: Vector, later: Vector, order: Vector, blocks: Vector, transposed: bool,
    right: Vector, work: Vector, found: Vector,
) -> None:  # fmt: skip
    """Forward and back substitution. `right` and `found` go by the buses' own rows."""
    count, flip = len(order), int(transposed)
    for bus in range(count):
        work[bus, 0], work[bus, 1] = right[order[bus], 0], right[order[bus], 1]
    for bus in range(count):
        x, y = work[bus, 0], work[bus, 1]
        if transposed:
            x, y = _times(blocks, bus, flip, x, y)
            work[bus, 0], work[bus, 1] = x, y
        for entry in range(start[bus], start[bus + 1]):
            u, v = _times(blocks, count + 2 * entry + flip, flip, x, y)
            work[later[entry], 0] -= u
            work[later[entry], 1] -= v
    for bus in range(count - 1, -1, -1):
        x, y = work[bus, 0], work[bus, 1]
        for entry in range(start[bus], start[bus + 1]):
            other = later[entry]
            u, v = _times(
                blocks, count + 2 * entry + 1 - flip, flip, work[other, 0], work[other, 1]
            )
            x, y = x - u, y - v
        if not transposed:
            x, y = _times(blocks, bus, flip, x, y)
        work[bus, 0], work[bus, 1] = x, y
        found[order[bus], 0], found[order[bus], 1] = x, y


Block = tuple[float, float, float, float]


def _block(blocks: Vector, at: int) -> Block:
    return blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3]


def _store(blocks: Vector, at: int, block: Block) -> None:
    blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3] = block


def _subtract(blocks: Vector, at: int, block: Block) -> None:
    blocks[at, 0] -= block[0]
    blocks[at, 1] -= block[1]
    blocks[at, 2] -= block[2]
    blocks[at, 3] -= block[3]


def _product(left: Block, right: Block) -> Block:
    a, b, c, d = left
    e, f, g, h = right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


def _times(blocks: Vector, at: int, flip: int, x: float, y: float) -> tuple[float, float]:
    """A block, transposed if `flip` is 1, times a pair."""
    return (
        blocks[at, 0] * x + blocks[at, 1 + flip] * y,
        blocks[at, 2 - flip] * x + blocks[at, 3] * y,
    )


FACTORISE_HELPERS = (_block, _store, _subtract, _product)
SOLVE_HELPERS = (_times,)
