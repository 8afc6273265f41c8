"""From a list of branches, or a file, to the islands that opening them leaves.

`--open` refuses a cut that does not fit the case, and `check --plan` lists all that does not.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from dbcp_cli.arrays import Ints, Mask, cut_mask
from dbcp_cli.grid.errors import Fault, InputError, NoPlanError
from dbcp_cli.grid.lookup import branch_label, branches_between, named_ends, some
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.topology import joined
from dbcp_cli.partition.problem import FREE
from dbcp_cli.planning.given.placing import (
    broken_constraints,
    completed,
    star_points,
    tie_rows,
)
from dbcp_cli.planning.given.plan_file import StoredCut, StoredPlan
from dbcp_cli.planning.given.stored import laid_over, lost_tie, stored_labels
from dbcp_cli.planning.inputs.matching import MatchedCases
from dbcp_cli.planning.inputs.network import Network, graph_of, network_of, rows_among, without
from dbcp_cli.planning.inputs.options import Options

_LEAST_SHARED = 0.8
"""A plan that has less than this share of its buses in common with the case is for another grid."""
_PATH_SHOWN = 20
"""So many branches of a path are shown, which is enough to find a longer one."""


class BrokenConstraintsError(NoPlanError):
    """A given cut opens a branch that must stay closed, or parts a group."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        more = f" (and {len(faults) - 1:,} more)" * (len(faults) > 1)
        super().__init__(f"the cut breaks a constraint: {faults[0]}{more}", proved=False)
        self.faults = tuple(faults)


class _IdleBranchError(InputError):
    """The two ends of a branch are still joined when the whole cut is open."""

    def __init__(self, message: str, cause: str) -> None:
        super().__init__(message)
        self.cause = cause


class _Named(NamedTuple):
    """A branch as the user wrote it, and the rows of the cases' union that it stands for."""

    text: str
    rows: Ints


def given_scheme(
    matched: MatchedCases, options: Options, stored: StoredPlan | None
) -> tuple[Network, tuple[Ints, ...]]:
    """The cuts of a file, or else of the typed branches, and the network that they split.

    Raises InputError unless each branch lies between two islands, and BrokenConstraintsError.
    """
    union = matched.union
    if stored is None:
        cuts, place = [StoredCut()], f"{union.name}: --open"
        named = [[_typed(matched, name) for name in options.open]]
    else:
        cuts, place = list(stored.cuts), f"{union.name}: --open {stored.name}"
        _check_same_grid(union, cuts[0], place)
        named = [_listed(union, cut, place) or _borders(matched, options, cut) for cut in cuts]
    network, scheme = network_of(matched, options, _around(union, cuts[0], named[0])), []
    for number, (cut, branches) in enumerate(zip(cuts, named, strict=True), 1):
        where = place + f", plan {number}" * (len(cuts) > 1)
        labels = _opened(network, branches, where) if branches else _as_tabled(network, cut, where)
        scheme.append(_numbered(network, labels, cut))
    counts = sorted({int(labels.max()) + 1 for labels in scheme})
    if len(counts) > 1:
        raise InputError(f"{place}: its plans make different numbers of islands: {some(counts)}")
    if options.k not in (None, counts[0]):
        raise InputError(f"{place}: the cut makes {counts[0]} islands, but -k is {options.k}")
    if faults := [fault for labels in scheme for fault in broken_constraints(network, labels)]:
        raise BrokenConstraintsError(faults)
    return network, tuple(scheme)


def stored_scheme(
    matched: MatchedCases, options: Options, stored: StoredPlan
) -> tuple[Network, tuple[Ints, ...], list[Fault]]:
    """The cuts of a stored plan, or none unless all still make their islands, and every fault."""
    union, first, faults = matched.union, stored.cuts[0], list[Fault]()
    named = list[_Named]()
    if first.island is None:
        named = _listed(union, first, f"{union.name}: --plan {stored.name}", may_lack=True)
        faults += (lost_tie(one.text) for one in named if not len(one.rows))
    network, scheme = network_of(matched, options, _around(union, first, named)), []
    for number, cut in enumerate(stored.cuts, 1):
        labels, own = _as_listed(network, named, stored) if named else laid_over(network, cut)
        if labels is not None:
            labels = _numbered(network, labels, cut)
            broken = list(broken_constraints(network, labels))
            if options.k not in (None, count := labels.max() + 1):
                broken.append(
                    Fault("islands", "", f"it makes {count} islands, but -k is {options.k}")
                )
            scheme += [labels] * (not broken)
            own += broken
        faults += (replace(one, place=f"plan {number}" * (len(stored.cuts) > 1)) for one in own)
    return network, tuple(scheme) * (len(scheme) == len(stored.cuts)), faults


def _around(union: Grid, cut: StoredCut, named: list[_Named]) -> Ints:
    """Return some buses of the component that the cut splits."""
    ends = [union.branches.source[one.rows] for one in named]
    return np.concatenate(ends) if ends else np.flatnonzero(stored_labels(union, cut)[0] >= 0)


def _as_listed(
    network: Network, named: list[_Named], stored: StoredPlan
) -> tuple[Ints | None, list[Fault]]:
    place = f"{network.grid.name}: --plan {stored.name}"
    try:
        return _opened(network, [one for one in named if len(one.rows)], place), []
    except _IdleBranchError as error:
        return None, [Fault("new-tie", "", error.cause)]


def _typed(matched: MatchedCases, name: str | tuple[object, object]) -> _Named:
    text = name if isinstance(name, str) else f"{name[0]}-{name[1]}"
    return _Named(text, matched.branches_named(name, "--open"))


def _check_same_grid(union: Grid, cut: StoredCut, place: str) -> None:
    if cut.island is None:
        return
    shared = np.count_nonzero(stored_labels(union, cut)[0] >= FREE)
    # A table may leave out the components that are not split.
    most = max(len(cut.island), union.bus_count * (cut.ties is not None))
    if shared < _LEAST_SHARED * most:
        counts = f"it has {len(cut.island):,} buses, the case {union.bus_count:,}"
        raise InputError(f"{place}: this plan is for another grid: {counts}, and both {shared:,}")


def _listed(union: Grid, cut: StoredCut, place: str, may_lack: bool = False) -> list[_Named]:
    """Look the listed branches up. If the case `may_lack` some of them, those have no rows."""
    named = [_Named(str(tie), tie_rows(union, tie)) for tie in cut.ties or ()]
    unknown = [tie for tie, one in zip(cut.ties or (), named, strict=True) if not len(one.rows)]
    lacks_most = 2 * len(unknown) > len(named)
    if unknown and (lacks_most or not may_lack):
        line = f"line {unknown[0].line}: " * (unknown[0].line is not None)
        other = ": the list seems to be for another grid, as the case lacks most of it"
        cause = f"there is no branch {unknown[0]} in service"
        raise InputError(f"{place}: {line}{cause}{other * (lacks_most and len(named) > 1)}")
    return named


def _borders(matched: MatchedCases, options: Options, cut: StoredCut) -> list[_Named]:
    """The branches between the islands of a table, if outages change the network that it fits.

    The table then stands for the same cut as its switching list does.
    """
    if not options.outages:
        return []
    intact = network_of(matched, replace(options, outages=()), _around(matched.union, cut, []))
    labels, faults = laid_over(intact, cut)
    if labels is None or faults:
        return []
    rows = np.flatnonzero(intact.in_service)[cut_mask(intact.grid.branches, labels)]
    return [_Named(branch_label(matched.union, row), np.array([row])) for row in rows.tolist()]


def _as_tabled(network: Network, cut: StoredCut, place: str) -> Ints:
    labels, faults = laid_over(network, cut)
    if labels is None or faults:
        more = f" (and {len(faults) - 1:,} more, which `dbcp check --plan` lists)"
        raise InputError(f"{place}: {faults[0]}{more * (len(faults) > 1)}")
    return labels


def _opened(network: Network, named: list[_Named], place: str) -> Ints:
    """Return the branches that the cut opens. An outage is open already, and no part of the cut."""
    grid, union = network.grid, network.matched.union
    row_in_grid, opened = rows_among(network.in_service), np.zeros(len(grid.branches), dtype=bool)
    for one in named:
        ends = union.branches.source[one.rows], union.branches.target[one.rows]
        if not network.inside[np.concatenate(ends)].any():
            raise InputError(f"{place}: branch {one.text} is not in the component that is split")
    named = [
        one._replace(rows=rows[rows >= 0]) for one in named for rows in [row_in_grid[one.rows]]
    ]
    for one in named:
        opened[one.rows] = True
    for one in named:
        _close_second_winding(grid, opened, one)
    piece = _pieces(grid, opened)
    labels = np.full(len(piece), FREE)
    real = ~grid.buses.star_point
    labels[real] = np.unique(piece[real], return_inverse=True)[1]
    labels = completed(grid, labels, opened)
    crossing = cut_mask(grid.branches, labels)
    idle = [one for one in named if len(one.rows) and not crossing[one.rows].any()]
    if not idle and not crossing.any():
        raise InputError(f"{place}: the cut splits nothing, as all its branches are outages")
    if idle:
        paths = [_path(grid, opened, one.rows) for one in idle]
        path, one = min(zip(paths, idle, strict=True), key=lambda pair: len(pair[0]))
        still = f"the two ends of {one.text} are still joined by {some(path, _PATH_SHOWN)}"
        if not crossing.any():
            raise _IdleBranchError(f"{place}: the cut splits nothing: {still}", still)
        advice = "leave it out, or give it as an --outage"
        raise _IdleBranchError(
            f"{place}: {one.text} lies inside an island: {still}; {advice}", still
        )
    return labels


def _pieces(grid: Grid, opened: Mask) -> Ints:
    return joined(len(grid.buses), grid.branches.source[~opened], grid.branches.target[~opened])


def _close_second_winding(grid: Grid, opened: Mask, named: _Named) -> None:
    """Open only one winding where two buses of a three-winding transformer name two, as one parts
    them.

    The third winding's island decides which. If it has none of its own, it stays with the last.
    """
    windings = named.rows[grid.is_winding[named.rows]]
    stars = star_points(grid, windings)
    for star in np.unique(stars).tolist():
        if len(pair := windings[stars == star]) == 2:
            piece = _pieces(grid, opened)
            ends = grid.branches.source[pair] + grid.branches.target[pair] - star
            if piece[star] not in piece[ends]:
                first_named = (named_ends(grid, named.text) or (None,))[0] == ends[1]
                opened[pair[0 if first_named else 1]] = False


def _path(grid: Grid, opened: Mask, rows: Ints) -> list[str]:
    """The closed branches that lead from one end of an opened branch to its other end."""
    ends = np.append(grid.branches.source[rows], grid.branches.target[rows])
    if grid.is_winding[rows[0]] and len(rows) > 1:
        ends = ends[~grid.buses.star_point[ends]]
    closed, start = without(grid, opened), int(ends[0])
    bus = int(ends[ends != start][0]) if (ends != start).any() else start
    before = breadth_first_order(graph_of(closed).matrix(), bus, return_predecessors=True)[1]
    path, bus = [], start
    while before[bus] >= 0:
        path.append(branch_label(closed, int(branches_between(closed, bus, before[bus])[0])))
        bus = int(before[bus])
    return path or ["the bus itself"]


def _numbered(network: Network, labels: Ints, cut: StoredCut) -> Ints:
    """Number the islands: the i-th group lies in the i-th, and the others keep the file's order or
    the buses'.
    """
    stored = stored_labels(network.matched.union, cut)[0][network.inside]
    count, first_bus = labels.max() + 1, np.unique(labels, return_index=True)[1]
    in_file = np.full(count, np.inf)
    np.minimum.at(in_file, labels[stored >= 0], stored[stored >= 0])
    number = np.full(count, FREE)
    for group in range(min(int(network.group.max()) + 1, count)):
        if number[piece := labels[np.argmax(network.group == group)]] == FREE:
            number[piece] = group
    order = np.lexsort((first_bus, in_file))
    number[order[number[order] == FREE]] = np.setdiff1d(np.arange(count), number)
    return np.asarray(number[labels])
