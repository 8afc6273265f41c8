"""Match several cases of one grid into the union of their buses and branches."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import BranchName, branch_rows
from dbcp_cli.grid.model import Branches, Buses, Grid

_LEAST_SHARED = 0.8
"""Two cases of one grid share at least this much of their branches. Seasons differ in a few per
cent, and grids in nearly all.
"""
_UNMATCHED = -1


@dataclass(frozen=True, eq=False)
class MatchedCases:
    """Several cases as one. `union` is the first case, followed by the buses and branches that only
    others have.
    """

    cases: tuple[Grid, ...]
    union: Grid
    bus_rows: tuple[Ints, ...]
    branch_rows: tuple[Ints, ...]
    """For each case, the row in the union of each of its own buses, and of its branches."""

    def branches_named(self, name: BranchName, context: str) -> Ints:
        """Return a branch's rows in the union. `3-4` means the circuits of every case, and `line:7`
        the first case's.
        """
        return branch_rows(self._numbered_as_first, name, context)

    @cached_property
    def _numbered_as_first(self) -> Grid:
        branches = self.union.branches
        own = np.arange(len(branches)) < len(self.cases[0].branches)
        number = np.where(own, branches.number, _UNMATCHED)
        return replace(self.union, branches=replace(branches, number=number))


def matched(cases: Sequence[Grid]) -> MatchedCases:
    """Match the cases into one union. Raises InputError if one of them is of another grid."""
    union = first = cases[0]
    buses, branches = [np.arange(len(first.buses))], [np.arange(len(first.branches))]
    for other in cases[1:]:
        bus = _same_buses(first, union, other)
        _match_star_points(union, other, bus)
        union, bus = _with_buses(union, other, bus)
        union, branch = _with_branches(union, other, bus)
        buses.append(bus)
        branches.append(branch)
    return MatchedCases(tuple(cases), union, tuple(buses), tuple(branches))


def _same_buses(first: Grid, union: Grid, other: Grid) -> Ints:
    """Match buses by id, or else by name, since a format may keep a bus's number as its name."""
    best, ours = 0.0, _joined_pairs(first, np.arange(len(first.buses)))
    apart = len(union.buses) + np.arange(len(other.buses))
    for here, there in product(("id", "name"), repeat=2):
        rows = {key: row for row, key in enumerate(_bus_keys(union, here)) if key}
        found = np.array([rows.get(key, _UNMATCHED) for key in _bus_keys(other, there)], np.int64)
        theirs = _joined_pairs(other, np.where(found == _UNMATCHED, apart, found))
        best = max(best, len(ours & theirs) / max(len(ours), len(theirs), 1))
        if best >= _LEAST_SHARED:
            return found
    cause = f"only {best:.0%} of their branches join the same buses"
    raise InputError(f"{other.name}: this is not a case of the same grid as {first.name}: {cause}")


def _bus_keys(grid: Grid, column: str) -> list[str]:
    """Return what to match each bus by. That is empty for a star point, and for a name that several
    buses have.
    """
    pairs = zip(getattr(grid.buses, column).tolist(), grid.buses.star_point, strict=True)
    keys = ["" if is_star else str(key).strip() for key, is_star in pairs]
    count = Counter(keys)
    return [key if count[key] == 1 else "" for key in keys]


def _joined_pairs(grid: Grid, number: Ints) -> set[frozenset[int]]:
    branches = grid.branches.take(~grid.is_winding)
    return set(_ends(branches, number))


def _ends(branches: Branches, number: Ints) -> Iterator[frozenset[int]]:
    ends = number[branches.source].tolist(), number[branches.target].tolist()
    return map(frozenset, zip(*ends, strict=True))


def _match_star_points(union: Grid, other: Grid, bus: Ints) -> None:
    """Fill in `bus` by the buses of the windings, of which one may be out of service in a case."""

    def terminals(grid: Grid, number: Ints) -> dict[int, set[int]]:
        windings, found = grid.branches.take(grid.is_winding), dict[int, set[int]]()
        for ends in zip(windings.source.tolist(), windings.target.tolist(), strict=True):
            star, end = ends if grid.buses.star_point[ends[0]] else ends[::-1]
            found.setdefault(star, set()).add(int(number[end]))
        return found

    unclaimed = terminals(union, np.arange(len(union.buses)))
    for star, ends in terminals(other, bus).items():
        shared = {row: len(ends & theirs) for row, theirs in unclaimed.items()}
        if max(shared.values(), default=0) >= 2:
            bus[star] = max(shared, key=shared.__getitem__)
            del unclaimed[int(bus[star])]


def _with_buses(union: Grid, other: Grid, bus: Ints) -> tuple[Grid, Ints]:
    """Add a case's new buses. One whose id the union has already gets the name of its case after
    that id.
    """
    if not (new := bus == _UNMATCHED).any():
        return union, bus
    added = other.buses.take(new)
    ids = np.empty(len(added), dtype=object)
    for row, own in enumerate(added.id.tolist()):
        ids[row] = f"{own} ({Path(other.name).name})" if str(own) in union.rows else own
    buses = Buses.stack([union.buses, replace(added, id=ids)])
    return replace(union, buses=buses), np.where(new, len(union.buses) + np.cumsum(new) - 1, bus)


def _with_branches(union: Grid, other: Grid, bus: Ints) -> tuple[Grid, Ints]:
    """Add a case's new branches. A branch is a transformer, or cannot be switched, if that is so in
    any case.
    """
    ours, theirs = union.branches, other.branches
    same = np.arange(len(union.buses))
    for column in ("id", "label", "circuit"):
        if column != "circuit" and not (
            any(getattr(ours, column)) and any(getattr(theirs, column))
        ):
            continue
        rows = {key: row for row, key in enumerate(_branch_keys(ours, same, column))}
        twin = np.array([rows.get(key, _UNMATCHED) for key in _branch_keys(theirs, bus, column)])
        if np.mean(twin != _UNMATCHED) >= _LEAST_SHARED:
            break
    new = twin == _UNMATCHED
    added = replace(theirs, source=bus[theirs.source], target=bus[theirs.target]).take(new)
    branches = Branches.stack([ours, added])
    twin = np.where(new, len(ours) + np.cumsum(new) - 1, twin)
    transformer, switchable = branches.transformer.copy(), branches.switchable.copy()
    transformer[twin] |= theirs.transformer
    switchable[twin] &= theirs.switchable
    branches = replace(branches, transformer=transformer, switchable=switchable)
    return replace(union, branches=branches), twin


def _branch_keys(branches: Branches, number: Ints, column: str) -> Iterator[tuple[object, ...]]:
    """Return what to match each branch by: its buses, what tells it from parallel circuits, and
    else its place.
    """
    seen = Counter[tuple[object, ...]]()
    for key in zip(_ends(branches, number), getattr(branches, column).tolist(), strict=True):
        seen[key] += 1
        yield (*key, seen[key])
