"""The grid's existing islands."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dbcp_cli.arrays import Ints, Mask
from dbcp_cli.grid.model import Grid


def joined(count: int, source: Ints, target: Ints) -> Ints:
    """Label `count` nodes by the connected set that the given edges put them in."""
    matrix = coo_array((np.ones(len(source), dtype=bool), (source, target)), shape=(count, count))
    return np.asarray(connected_components(matrix, directed=False)[1], dtype=np.int64)


def components(grid: Grid) -> tuple[Ints, Ints]:
    """Each bus's component, numbered from the largest down, and the components' bus counts.

    A star point that has lost all its branches gets a number beyond the counts.
    """
    label = joined(len(grid.buses), grid.branches.source, grid.branches.target)
    counts = np.bincount(label[~grid.buses.star_point], minlength=label.max() + 1)
    order = np.argsort(-counts, kind="stable")
    return np.argsort(order)[label], counts[order][: np.count_nonzero(counts)]


def stray_buses(island: Ints, piece: Ints) -> Mask:
    """The buses outside the largest connected `piece` of their island."""
    stray = np.zeros(len(island), dtype=bool)
    for own in (island == number for number in np.unique(island)):
        stray[own] = piece[own] != np.bincount(piece[own]).argmax()
    return stray


def standalone(grid: Grid, kept: Mask) -> Grid:
    """The `kept` buses as a grid of their own. An HVDC link that leaves them keeps its near end.

    Such a link becomes a loop on that bus which only sends or only receives.
    """
    links = grid.links
    sends, receives = kept[links.source], kept[links.target]
    links = replace(
        links,
        source=np.where(sends, links.source, links.target),
        target=np.where(receives, links.target, links.source),
        sent_mw=links.sent_mw * sends,
        received_mw=links.received_mw * receives,
    )
    return replace(grid, links=links).restricted_to(kept)


def lacking(grid: Grid) -> str:
    """Return `no load`, `no generation`, both of them, or nothing if the grid has both."""
    if grid.plain:
        return ""
    units, table = grid.generators, grid.snapshots
    draws = grid.buses.load_mw.any() or units.consumes.any() or (table and table.load_mw.shares.nnz)
    gives = units.p_mw.any() or grid.buses.infeed_mw.any() or (table and table.output_mw.shares.nnz)
    # A lone source at 0 MW is a feeder's slack, which gives whatever is drawn.
    is_fed = gives or units.balancing.any() or len(units) == 1
    return " and ".join(["no load"] * (not draws) + ["no generation"] * (not is_fed))
