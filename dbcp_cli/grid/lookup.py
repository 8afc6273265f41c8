"""Find the buses and branches that a user names, and name branches for the user."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import BusId, Grid, plain_name

BranchName = str | tuple[BusId, BusId]
"""`3-4` or a pair for every circuit between two buses, `line:7` for an element, and for one
circuit `3-4:2` by its place in the file or `3-4#A` by PSS/E's identifier. Where the file gives
branches ids, one of those, or `line:ID`.
"""


def bus_row(grid: Grid, bus: BusId, context: str) -> int:
    """Find a bus by its id, or else by a name that only it has."""
    if len(rows := bus_rows(grid, str(bus).strip())) == 1:
        return rows[0]
    if not rows:
        raise InputError(f"{grid.name}: {context}: there is no bus {bus} in service")
    cause = f"{len(rows)} buses are called {bus}"
    raise InputError(f"{grid.name}: {context}: {cause}: write one of {some(grid.buses.id[rows])}")


def group_rows(grid: Grid, buses: Iterable[BusId]) -> list[int]:
    """The rows of a group's buses. `1-33` stands for every bus with a number from 1 to 33."""
    rows = []
    for bus in buses:
        ends = re.fullmatch(r"([0-9]{1,18})\s*[-–]\s*([0-9]{1,18})", text := str(bus).strip())
        if not ends or bus_rows(grid, text):
            rows.append(bus_row(grid, bus, "--group"))
            continue
        low, high = sorted(map(int, ends.groups()))
        found = [
            row for one, row in grid.rows.items() if one.isdecimal() and low <= int(one) <= high
        ]
        if not found:
            raise InputError(f"{grid.name}: --group: no bus from {low} to {high} is in service")
        rows += found
    return rows


def bus_rows(grid: Grid, text: str) -> list[int]:
    """List the buses of an id or name. A number is never a name: pandapower's bus 0 is often named
    1.
    """
    if text in grid.rows:
        return [grid.rows[text]]
    if not text or text.isdigit() or grid.plain:
        return []
    rows = grid.rows_by_name.get(plain_name(text), [])
    return [row for row in rows if grid.buses.name[row] == text] or rows


def branch_rows(grid: Grid, name: BranchName, context: str) -> Ints:
    """The rows of the branches that `name` stands for. Raises InputError if there are none.

    Any section of a multi-section line gives the section that stands for the whole line.
    """
    branches = grid.branches
    if not isinstance(name, str):
        start, end = (bus_row(grid, bus, context) for bus in name)
        rows, name = branches_between(grid, start, end), f"{name[0]}-{name[1]}"
    elif ends := named_ends(grid, name):
        rows = branches_between(grid, *ends)
    elif found := _by_id(grid, name, context):
        rows = np.array(found, dtype=np.int64)
    elif ends := named_ends(grid, name.rpartition("#")[0]):
        rows = branches_between(grid, *ends)
        rows = rows[branches.label[rows] == (name.rpartition("#")[2].strip().upper() or None)]
    elif not (match := re.fullmatch(r"(.+):\s*([0-9]{1,18})\s*", name)):
        raise _not_two_buses(grid, name, name.partition("#")[0], context)
    elif ends := named_ends(grid, match[1]):
        rows = branches_between(grid, *ends)
        rows = rows[(branches.circuit[rows] == int(match[2])) & ~grid.is_winding[rows]]
    elif re.fullmatch(r"\s*[a-z][a-z0-9]*\s*", match[1]):
        rows = np.flatnonzero(
            (branches.kind == match[1].strip()) & (branches.number == int(match[2]))
        )
    else:
        raise _not_two_buses(grid, name, match[1], context)
    if not len(rows):
        raise InputError(f"{grid.name}: {context}: there is no branch {name} in service")
    if not (at := branches.opened_at[rows]).any():
        return rows
    standing = np.isin(branches.opened_at, at[at > 0]) & (branches.opened_at == branches.number)
    return np.union1d(rows[at == 0], np.flatnonzero(standing)) if standing.any() else rows


def _by_id(grid: Grid, name: str, context: str) -> list[int]:
    """List the branches of an id or name. CGMES puts `_` before an id, and joins a tie line's two
    with ` + `.
    """
    known, kinds, text = grid.branches_by_id, grid.branches.kind, " ".join(name.split())
    kind, _, rest = (part.strip() for part in text.partition(":"))
    rows = known.get(text) or [row for row in known.get(rest, []) if kinds[row] == kind]
    if not rows:
        bare = text.removeprefix("_")
        rows = [row for key, own in known.items() if bare in key.split(" + ") for row in own]
    if not rows and known and text:
        names, wanted = map(plain_name, grid.branches.name), plain_name(text)
        rows = [row for row, own in enumerate(names) if wanted in (own, *own.split(" + "))]
        if len(ids := dict.fromkeys(grid.branches.id[rows])) > 1:
            cause = f"{len(ids)} branches are called {name}: write one of {some(ids)}"
            raise InputError(f"{grid.name}: {context}: {cause}")
    if len(sharing := dict.fromkeys(kinds[rows])) > 1:
        choices = " or ".join(f"{kind}:{text}" for kind in sharing)
        raise InputError(f"{grid.name}: {context}: several branches have this id: write {choices}")
    return rows


def _own_name(grid: Grid, row: int) -> str:
    """Name a branch by its id, with its kind if the id alone would mean something else."""
    name, kinds = grid.branches.id[row], grid.branches.kind
    shared = len(set(kinds[grid.branches_by_id[" ".join(name.split())]])) > 1
    return (
        f"{kinds[row]}:{name}" if shared or name.isdigit() or named_ends(grid, name) else str(name)
    )


def _splits(text: str) -> list[tuple[str, str]]:
    """Split `A-B` at each dash in turn, as an id may itself hold a hyphen."""
    dashes = re.finditer(r"[-–]", text)
    return [(text[: dash.start()].strip(), text[dash.end() :].strip()) for dash in dashes]


def named_ends(grid: Grid, text: str) -> tuple[int, int] | None:
    """The rows of the two buses in `A-B`, or None if the text names no such pair."""
    for ends in _splits(text):
        start, end = (bus_rows(grid, bus) for bus in ends)
        if len(start) == len(end) == 1:
            return start[0], end[0]
    return None


def _not_two_buses(grid: Grid, name: str, pair: str, context: str) -> InputError:
    if grid.branches_by_id and not any(bus_rows(grid, b) for ends in _splits(pair) for b in ends):
        return InputError(f"{grid.name}: {context}: there is no branch {name} in service")
    for ends in _splits(pair):
        if all(ends):
            for bus in ends:
                bus_row(grid, bus, f"{context} {name}")  # It says which is unknown or ambiguous.
    return InputError(f"{context}: `{name}` names no branch: write 3-4, 3-4:2, 3-4#A or line:7")


def branches_between(grid: Grid, start: int, end: int) -> Ints:
    """The branches that join two buses: directly, as windings, or as a multi-section line."""
    source, target = grid.branches.source, grid.branches.target
    far = [
        np.where(source == bus, target, np.where(target == bus, source, -1)) for bus in (start, end)
    ]
    stars = np.intersect1d(far[0], far[1])
    stars = stars[(stars >= 0) & grid.buses.star_point[stars] & (start != end)]
    line = grid.branches.opened_at
    lines = np.intersect1d(line[far[0] >= 0], line[far[1] >= 0])
    sections = (line > 0) & (line == grid.branches.number) & np.isin(line, lines) & (start != end)
    sections &= ~np.isin(line, line[far[0] == end])
    windings = np.isin(far[0], stars) | np.isin(far[1], stars)
    return np.flatnonzero((far[0] == end) | windings | sections)


def branch_name(grid: Grid, row: int) -> str:
    """A name that `branch_rows` takes back."""
    if grid.branches.id[row]:
        return _own_name(grid, row)
    return pair_name(*shown_ends(grid, row), int(grid.branches.circuit[row]))


def bus_label(grid: Grid, bus: BusId) -> str:
    """What a reader knows a bus by. In CGMES and UCTE that is its name, and not its id."""
    row = grid.rows.get(bus) if isinstance(bus, str) and not grid.plain else None
    return str(bus if row is None else grid.buses.name[row] or bus)


def branch_label(grid: Grid, row: int) -> str:
    """What a reader knows a branch by: its name if it has an id that says nothing."""
    own = grid.branches.name[row] if grid.branches.id[row] else ""
    return str(own or branch_name(grid, row))


def single_outages(grid: Grid) -> list[str]:
    """A name for each branch that stands for it alone. A `trafo3w` goes out as a whole."""
    branches, ids = grid.branches, grid.buses.id
    pairs = list(zip(ids[branches.source].tolist(), ids[branches.target].tolist(), strict=True))
    parallel = Counter(map(frozenset, pairs))
    names, has_windings = [], grid.is_winding.any()
    for row, (start, end) in enumerate(pairs):
        if branches.opened_at[row] not in (0, branches.number[row]):
            continue
        if branches.id[row]:
            names.append(_own_name(grid, row))
        elif grid.is_winding[row]:
            names.append(f"{branches.kind[row]}:{branches.number[row]}")
        elif parallel[frozenset((start, end))] > 1 or has_windings:
            names.append(f"{start}-{end}:{branches.circuit[row]}")
        else:
            names.append(f"{start}-{end}")
    return list(dict.fromkeys(names))


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and a count of the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def pair_name(start: BusId, end: BusId, circuit: int) -> str:
    return f"{start}-{end}" + (f":{circuit}" if circuit > 1 else "")


def winding_bus(grid: Grid, row: int) -> BusId | None:
    """The one bus of a winding, or None if the branch is no winding."""
    buses = grid.bus_ids(np.array([grid.branches.source[row], grid.branches.target[row]]))
    return buses[0] if len(buses) == 1 else None


def shown_ends(grid: Grid, row: int, island: Ints | None = None) -> tuple[BusId, BusId]:
    """A branch's two buses. For a star point, another winding's bus (in its `island`) stands in."""
    branches, shown = grid.branches, []
    for end in (branches.source[row], branches.target[row]):
        if grid.buses.star_point[end]:
            windings = np.flatnonzero((branches.source == end) | (branches.target == end))
            others = (branches.source + branches.target - end)[windings[windings != row]]
            others = others if island is None else others[island[others] == island[end]]
            end = others[0] if len(others) else branches.source[row] + branches.target[row] - end
        shown += grid.buses.id[end : end + 1].tolist()
    return shown[0], shown[1]
