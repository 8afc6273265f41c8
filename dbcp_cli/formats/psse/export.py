"""A plan as changes to the records of the RAW or RAWX file that it was made for."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from dbcp_cli.arrays import Ints, Mask
from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse import raw, set_points
from dbcp_cli.formats.psse.branches import WINDING_OUT, Branch
from dbcp_cli.formats.psse.case import RawTables, read_case
from dbcp_cli.formats.psse.network import Network
from dbcp_cli.formats.psse.records import Record
from dbcp_cli.formats.psse.rewrite import Changes, rewritten
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching
from dbcp_cli.grid.topology import joined

_STATUS_WITHOUT = {winding: status for status, winding in WINDING_OUT.items()}
_REMOTE_CONTROLS = (
    ("swshunt", "ibus", "swreg", "nreg"),
    ("transformer", "ibus", "cont1", "node1"),
    ("transformer", "jbus", "cont2", "node2"),
    ("transformer", "kbus", "cont3", "node3"),
    ("adjust", "ibus", "cont1", "node1"),
    ("facts", "ibus", "fcreg", "nreg"),
    ("vscdc", "ibus1", "vsreg1", "nreg1"),
    ("vscdc", "ibus2", "vsreg2", "nreg2"),
)
"""A table, and its fields for the device's bus, the bus that it regulates, and that bus's node."""


def check(grid: Grid, path: Path) -> None:
    if not isinstance(grid.origin, RawTables):
        raise InputError(
            f"{path}: only a PSS/E case can be exported as PSS/E RAW or RAWX, "
            f"and {grid.name} is none. Export it as .m or .json"
        )
    own = "RAWX" if raw.is_rawx(source_of(grid)) else "RAW"
    if path.suffix.upper() != f".{own}":
        raise InputError(f"{path}: {grid.name} is {own}, so name the export .{own.lower()}")


def write(switching: Switching, path: Path, island: int | None) -> bytes:
    split = _Split(switching, island)
    return rewritten(split.source, split.network.records, split.changes)


def notes(switching: Switching, path: Path) -> list[str]:
    several = "{n}" in path.name and len(switching.grid.links) > 0
    found = _Split(switching, None).notes
    return found + ["a DC line between islands is blocked, and loads stand in for it"] * several


def source_of(grid: Grid) -> Source:
    assert isinstance(grid.origin, RawTables)
    return Source(grid.name, grid.origin.data)


def network_of(grid: Grid) -> Network:
    source = source_of(grid)
    return read_case(raw.records_of(source), source)[0]


class _Split:
    """Writes a split into a RAW case. Dark buses, and those of other islands, get type 4 and open
    branches.
    """

    def __init__(self, switching: Switching, island: int | None) -> None:
        self.switching, self.grid = switching, (grid := switching.grid)
        self.source, self.network = source_of(grid), network_of(grid)
        self.changes, self.notes = Changes(), list[str]()
        self.live = live = ~switching.dark if island is None else switching.island == island
        branches, links = grid.branches, grid.links
        closed = ~switching.opened & live[branches.source] & live[branches.target]
        part = joined(len(live), branches.source[closed], branches.target[closed])
        self._open(~closed)
        swing = self._swing_buses(part)
        self._set_types(swing)
        self._localise_controls(part)
        blocked = self._block(~(live[links.source] & live[links.target]))
        writer = set_points.Writer(switching, self.network, self.changes, live)
        writer.units(part, swing)
        self.notes += writer.loads(blocked)
        writer.solution(closed)

    def _open(self, opened: Mask) -> None:
        branches, changes = self.grid.branches.take(opened), self.changes
        windings: dict[Record, set[int]] = defaultdict(set)
        for kind, number in zip(branches.kind, branches.number.tolist(), strict=True):
            element = self.network.element(kind, number)
            record = element.record
            if isinstance(element, Branch) and element.winding:
                windings[record].add(element.winding)
            elif record.table != "facts":
                changes.set(record, "stat", 0, default=1)
            elif any(unit.record is record for unit in self.network.units):
                changes.set(record, "jbus", 0)  # Its shunt side stays, as a STATCOM.
                changes.set(record, "mode", 1, default=1)
            else:
                changes.set(record, "mode", 0, default=1)
        for record, out in windings.items():
            out |= {WINDING_OUT.get(record.whole("stat", 1), 0)} - {0}
            changes.set(record, "stat", _STATUS_WITHOUT[out.pop()] if len(out) == 1 else 0, 1)

    def _swing_buses(self, part: Ints) -> Mask:
        """Choose the buses that get type 3. Each needs its own record and a machine's, which a
        parted section lacks.
        """
        units, switching, buses = self.grid.generators, self.switching, self.grid.buses
        able = ~np.isin(buses.id[units.bus], list(self.network.buses.added)) & (units.number > 0)
        able &= units.is_source & ~switching.tripped
        swing = np.zeros(len(buses), dtype=bool)
        for slack in np.flatnonzero(switching.slack & self.live[units.bus]).tolist():
            bus = units.bus[slack]
            if able[slack]:
                swing[bus] = True
            elif len(others := np.flatnonzero(able & (part[units.bus] == part[bus]))):
                swing[units.bus[others[switching.output_mw[others].argmax()]]] = True
            else:
                name = f"{buses.id[bus]} {buses.name[bus]}".strip()
                self.notes.append(f"no record can make bus {name} the swing bus of its island")
        return swing

    def _set_types(self, swing: Mask) -> None:
        buses, ids, changes = self.network.buses, self.grid.buses.id, self.changes
        swings, off = set(ids[swing].tolist()), set(ids[~self.live].tolist())
        shown = self.live & ~self.grid.buses.star_point
        needed = {buses.added.get(bus, bus) for bus in ids[shown].tolist()}
        with_unit = {unit.bus for unit in self.network.units if unit.is_machine}
        for record in self.network.records["bus"]:
            number, kind = record.whole("ibus"), record.whole("ide", t.PQ)
            if number not in needed:
                kind = t.ISOLATED
            elif number in swings:
                kind = t.REF
            elif kind == t.REF:
                kind = t.PV if number in with_unit else t.PQ
            changes.set(record, "ide", kind, default=t.PQ)
        for bus in off:
            if buses.added.get(bus, bus) in needed:
                for node in buses.nodes.get(bus, ()):
                    changes.set(node, "stat", 0, default=1)

    def _localise_controls(self, part: Ints) -> None:
        """Stop every device from regulating a bus of another island. `Writer.units` does so for the
        machines, and writes the new set points.
        """
        ids, records = self.grid.buses.id[self.live].tolist(), self.network.records
        home = dict(zip(ids, part[self.live].tolist(), strict=True))
        for table, own, field, node in _REMOTE_CONTROLS:
            for record in records[table]:
                held = abs(record.whole(field))
                bus = abs(record.whole(own)) if held else 0
                if bus in home and home.get(held) != home[bus] and held in self.grid.buses.id:
                    self.changes.set(record, field, 0)
                    self.changes.set(record, node, 0)
                    # With no bus to regulate, a tap changer is locked. The others take their own.
                    if table == "transformer" and record.whole(f"cod{field[-1]}") == 1:
                        self.changes.set(record, f"cod{field[-1]}", -1)

    def _block(self, cut_off: Mask) -> Mask:
        """Block each DC line that has an isolated end."""
        lines = [self.network.links[number - 1].record for number in self.grid.links.number]
        blocked = {line for line, off in zip(lines, cut_off, strict=True) if off}
        for line in blocked:
            self.changes.set(line, "mdc", 0, default=1)
        return np.array([line in blocked for line in lines], dtype=bool)
