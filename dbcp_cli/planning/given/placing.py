"""Find a stored plan's buses and ties in the network, and place the buses that it does not name."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from dbcp_cli.arrays import Ints, Mask, cut_mask
from dbcp_cli.formats.graphs.nodes_and_edges import id_of
from dbcp_cli.grid.errors import Fault
from dbcp_cli.grid.lookup import branch_name, branches_between
from dbcp_cli.grid.model import Grid
from dbcp_cli.partition.problem import FREE
from dbcp_cli.planning.given.plan_file import Tie
from dbcp_cli.planning.inputs.network import Network, graph_of

NO_ROWS = np.empty(0, dtype=np.int64)
_KEPT_VOTES = 4
"""A winding that cannot be opened has this many votes on its star point's island, and so outvotes
the other two.
"""


def row_of(grid: Grid, bus: str) -> int | None:
    """Find a bus by its text. A spreadsheet may have written bus 7 as 7.0."""
    return grid.rows.get(bus, grid.rows.get(str(id_of(bus))))


def tie_rows(grid: Grid, tie: Tie) -> Ints:
    """The branches that a tie stands for: all circuits, unless it says which.

    They are found by their buses, since rows are renumbered when a model is edited.
    """
    start, end = row_of(grid, tie.from_bus), row_of(grid, tie.to_bus)
    if start is None or end is None:
        return NO_ROWS
    branches, rows = grid.branches, branches_between(grid, start, end)
    for column, text in ((branches.id, tie.id), (branches.label, tie.circuit_id.upper())):
        if text and any(column[rows]):
            rows = rows[column[rows] == text]
            tie = tie._replace(circuit="") if len(rows) == 1 else tie
    direct, windings = rows[~grid.is_winding[rows]], rows[grid.is_winding[rows]]
    if tie.circuit:
        direct = direct[branches.circuit[direct].astype(str) == tie.circuit]
    if len(direct) and not tie.winding_bus:
        return direct
    star = star_points(grid, windings)
    if len(own := star[branches.number[windings].astype(str) == tie.number]):
        windings = windings[star == own[0]]  # One of several transformers in parallel.
    if tie.winding_bus:
        bus = row_of(grid, tie.winding_bus)
        windings = windings[(branches.source[windings] == bus) | (branches.target[windings] == bus)]
    return windings


def star_points(grid: Grid, windings: Ints) -> Ints:
    source, target = grid.branches.source[windings], grid.branches.target[windings]
    return np.where(grid.buses.star_point[source], source, target)


def completed(grid: Grid, labels: Ints, opened: Mask) -> Ints:
    """Give an island to each bus whose label is below 0.

    A bus goes with the nearest that has one, by preference over branches that are not `opened`. A
    star point goes with most of its windings, and an opened winding counts least.
    """
    labels = np.where(grid.buses.star_point, FREE, labels)
    if (labels >= 0).all():
        return labels
    graph = graph_of(grid, opened * float(len(labels)) + 1)
    known, lengths = np.flatnonzero(labels >= 0), graph.matrix(graph.cost)
    labels = labels[dijkstra(lengths, indices=known, min_only=True, return_predecessors=True)[2]]
    windings = np.flatnonzero(grid.is_winding)
    star, branches = star_points(grid, windings), grid.branches.take(windings)
    votes = np.where(branches.switchable, np.where(opened[windings], 0.1, 1), _KEPT_VOTES)
    stars, place = np.unique(star, return_inverse=True)
    tally = np.zeros((len(stars), labels.max() + 1))
    np.add.at(tally, (place, labels[branches.source + branches.target - star]), votes)
    labels[stars] = tally.argmax(axis=1)
    return np.asarray(labels)


def broken_constraints(network: Network, labels: Ints) -> Iterator[Fault]:
    grid, group = network.grid, network.group
    for row in np.flatnonzero((group != FREE) & (group != labels)).tolist():
        cause = f"it is in group {group[row] + 1} but in island {labels[row] + 1}"
        yield Fault("group", f"bus {grid.buses.id[row]}", cause)
    for row in np.flatnonzero(cut_mask(grid.branches, labels) & ~grid.branches.switchable).tolist():
        cause = "it must stay closed, but joins two islands"
        yield Fault("kept", f"branch {branch_name(grid, row)}", cause)
