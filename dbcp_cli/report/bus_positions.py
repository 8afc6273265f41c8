"""Where to draw each bus: at the file's coordinates, or else by a stress layout."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.grid.model import Grid

_CUT_LENGTH = 3.0
"""Branches to open are drawn longer, which sets the islands apart."""
_PAIRS = 4_000_000
"""The layout's budget of buses times pivots. Up to 2,000 buses, every bus is a pivot."""
_WORK = 120_000_000
"""The layout's budget of distances updated, which keeps it to seconds on the largest grids."""


def positions(grid: Grid, labels: Ints) -> Floats:
    """A point for each bus of a connected grid, with y upwards."""
    source, target, count = grid.branches.source, grid.branches.target, len(grid.buses)
    pairs = np.unique(np.sort([source, target], axis=0)[:, source != target], axis=1)
    length = np.where(labels[pairs[0]] == labels[pairs[1]], 1.0, _CUT_LENGTH)
    lengths = coo_array((length, tuple(pairs.astype(np.int32))), shape=(count, count)).tocsr()
    points = np.c_[grid.buses.x, grid.buses.y]
    placed = np.isfinite(points).all(axis=1)
    if placed.mean() < 0.5 or not np.ptp(points[placed], axis=0).any():
        return _by_stress(lengths + lengths.T)
    # A bus without coordinates, such as a star point, goes to the nearest one that has them.
    found = dijkstra(
        lengths, False, np.flatnonzero(placed), return_predecessors=True, min_only=True
    )
    points = points[found[2]]
    x, y = np.abs(points.T)
    if x.max() <= 180 and y.min() >= 20 and y.max() <= 80 and np.ptp(y) < 40:
        points[:, 0] *= np.cos(np.radians(y.mean()))  # degrees of longitude and latitude
    return np.asarray(points)


def _by_stress(lengths: csr_array) -> Floats:
    """Sparse stress (Ortmann, Klimenta and Brandes), from a pivot MDS (Brandes and Pich).

    Each bus tries to keep its distance in the network from its neighbours and from a few pivots,
    each of which stands for the buses nearest to it.
    """
    count = lengths.shape[0]
    pivots, nearest = [0], np.full(count, np.inf)
    distance = np.empty((min(count, max(_PAIRS // count, 30)), count), dtype=np.float32)
    for row in distance:
        row[:] = dijkstra(lengths, indices=pivots[-1])
        nearest = np.minimum(nearest, row)
        pivots.append(int(nearest.argmax()))
    del pivots[-1]

    centred = distance.astype(float) ** 2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(centred[:50] @ centred[:50].T)[1][:, ::-1][:, :2]
    x, y = axes.T @ centred[:50]
    point = x / (x.std() or 1) * 1.2 + 1j * y / (y.std() or 1)
    point *= distance[0].mean() / (np.abs(point - point[0]).mean() or 1)
    point += np.random.default_rng(0).normal(0, 0.1, (count, 2)) @ [1, 1j]

    # A pivot stands only for the buses that are much nearer to it than this one is.
    region = np.bincount(distance.argmin(axis=0))[:, None].astype(np.float32)
    pull = np.minimum(region, np.maximum(distance / 2, 1)) / np.maximum(distance, 1) ** 2
    pull *= distance > 0
    edges = lengths.tocoo()
    tie = csr_array((edges.data**-2.0, (edges.row, np.arange(edges.nnz))), (count, edges.nnz))
    total, reach = pull.sum(axis=0) + tie.sum(axis=1), pull * distance
    for _ in range(min(300, max(20, _WORK // distance.size))):
        point = point.astype(np.complex64)
        apart = point - point[pivots, None]
        wanted = point[pivots] @ pull + (apart * (reach / (np.abs(apart) + 1e-6))).sum(axis=0)
        along = point[edges.row] - point[edges.col]
        wanted += tie @ (point[edges.col] + edges.data * along / (np.abs(along) + 1e-6))
        point = 0.2 * point + 0.8 * wanted / total
    return np.asarray(np.c_[point.real, point.imag], dtype=np.float64)
