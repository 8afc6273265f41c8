"""SimBench's profiles: by name and relative to each element's power, or in MW by its index."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dbcp_cli.arrays import Floats
from dbcp_cli.formats import is_net
from dbcp_cli.formats.snapshots.frame_table import numbers
from dbcp_cli.formats.snapshots.limits import check_size
from dbcp_cli.formats.snapshots.outputs import meeting
from dbcp_cli.formats.snapshots.table import Origin
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.series import Series

_FRAMES = {
    "load": ("load",),
    "storage": ("storage",),
    "gen": ("powerplants", "renewables"),
    "sgen": ("renewables", "powerplants"),
}
"""Where each kind of element finds the profile that it names."""

Key = tuple[Any, Any]
"""A frame of the profiles, and a column of it."""


def read(grid: Grid, profiles: Mapping[Any, Any], label: str) -> SnapshotTable:
    """Read SimBench's `profiles`: `net.profiles`, the net itself, or what `get_absolute_values`
    returns.
    """
    if not is_net(grid):
        raise InputError(f"{label}: SimBench's profiles need the pandapower net as the case")
    profiles = profiles.get("profiles", {}) if "bus" in profiles else profiles
    wanted = {*(name for names in _FRAMES.values() for name in names)}
    wanted_too = {(kind, "p_mw") for kind in _FRAMES}
    frames = {
        key: frame
        for key, frame in (profiles.items() if isinstance(profiles, Mapping) else ())
        if (key in wanted or key in wanted_too) and hasattr(frame, "columns") and frame.size
    }
    frames = {key: frame for key, frame in frames.items() if list(frame.columns) != ["time"]}
    if not frames:
        raise InputError(f"{label}: there are no profiles of load, renewables or power plants")
    names = _names(frames, label)
    loads, outputs = _Followers(grid.buses.load_mw), _Followers(grid.generators.p_mw)
    stores = _Followers(grid.generators.drawn_mw.copy())
    units = zip(grid.generators.kind.tolist(), grid.generators.number.tolist(), strict=True)
    unit_rows = {unit: row for row, unit in enumerate(units)}
    net: Any = grid.origin
    for kind in _FRAMES:
        for index, element in net[kind].to_dict("index").items():
            draws = kind in ("load", "storage")
            row = grid.rows.get(str(element["bus"])) if draws else unit_rows.get((kind, index))
            if row is None or not element.get("in_service", True):
                continue
            if found := _profile(frames, kind, index, element, label):
                key, size = found
                scaling = element.get("scaling", 1.0)
                follower = element["p_mw"] * scaling, key, size * scaling
                (loads if draws else outputs).add(row, *follower)
                if kind == "storage":
                    stores.add(unit_rows[kind, index], *follower)
    if not loads.keys and not outputs.keys:
        raise InputError(f"{label}: no element of {grid.name} follows any of the profiles")
    check_size(label, len(names), len(names) * (len(loads.keys) + len(outputs.keys)))
    load = loads.series(frames, len(names), label)
    output = outputs.series(frames, len(names), label) if outputs.keys else meeting(grid, load)
    given = Series.constant(outputs.follows, len(names))
    drawn = stores.series(frames, len(names), label) if stores.keys else None
    return SnapshotTable(names, np.ones(len(names)), load, output, given=given, drawn_mw=drawn)


def _names(frames: Mapping[Any, Any], label: str) -> tuple[str, ...]:
    """Name the snapshots. SimBench keeps local time, in which an hour of the autumn comes twice."""
    (key, first), *others = frames.items()
    for other, frame in others:
        if len(frame) != len(first):
            cause = f"`{other}` has {len(frame):,} rows, and `{key}` has {len(first):,}"
            raise InputError(f"{label}: {cause}")
    seen: Counter[str] = Counter()
    names = []
    for name in map(str, first.get("time", first.index)):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(names)


def _profile(
    frames: Mapping[Any, Any], kind: str, index: int, element: Mapping[str, Any], label: str
) -> tuple[Key, float] | None:
    """The profile that an element follows, and its multiple of that."""
    if any(isinstance(key, tuple) for key in frames):
        key = kind, "p_mw"
        return ((key, index), 1.0) if key in frames and index in frames[key] else None
    if not isinstance(name := element.get("profile"), str) or not name:
        return None
    column = f"{name}_pload" if kind == "load" else name
    for frame in _FRAMES[kind]:
        if frame in frames and column in frames[frame]:
            return (frame, column), element["p_mw"]
    raise InputError(f"{label}: {kind} {index}: there is no profile `{column}`")


class _Followers:
    """Buses or units, as elements on them are put on profiles. The rest stays as in the case."""

    def __init__(self, stored_mw: Floats) -> None:
        self.keys: dict[Key, int] = {}
        self.follows = np.zeros(len(stored_mw))
        """1 for each bus or unit that has an element on a profile."""
        self._rest = np.array(stored_mw, dtype=float)
        self._entries: list[tuple[float, int, int]] = []

    def add(self, row: int, stored_mw: float, key: Key, size: float) -> None:
        self._rest[row] -= stored_mw
        self.follows[row] = 1
        self._entries.append((size, self.keys.setdefault(key, len(self.keys)), row))

    def series(self, frames: Mapping[Any, Any], count: int, label: str) -> Series:
        rest = Series.constant(np.where(np.abs(self._rest) < 1e-12, 0, self._rest), count)
        if not self.keys:
            return rest
        profiles = []
        for frame, column in self.keys:
            origin = Origin(f"{label}: `{frame}`", "row")
            if frames[frame][column].ndim > 1:
                raise origin.error(f"two columns are headed `{column}`")
            profiles.append(numbers(frames[frame][column], column, origin))
        size, profile, row = zip(*self._entries, strict=True)
        shares = csr_array((size, (profile, row)), (len(self.keys), len(self._rest)))
        return Series(np.column_stack(profiles), shares) + rest
