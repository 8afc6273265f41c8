"""The buses of a PSS/E case, and the bus that each piece of equipment is on.

A substation's open switches may part one bus of the file into several.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse.records import Record, Records, number_of
from dbcp_cli.grid.topology import joined
from dbcp_cli.grid.units import OWN_BUS

_HAS_STATUS = ("acline", "transformer", "sysswd", "load", "generator", "fixshunt", "swshunt")
_BRANCHES = ("B", "2", "3", "D", "V", "N")


class _Terminal(NamedTuple):
    """`kind` is PSS/E's letter, such as M for a machine. `others` are a branch's other buses."""

    bus: int
    kind: str
    label: str
    others: frozenset[int]


class ControlFields(NamedTuple):
    """The fields in which a record has its own bus, the bus and the node whose voltage it holds,
    and its set point or the two ends of its band.
    """

    own: str
    bus: str
    node: str
    set_points: tuple[str, ...]


UNIT_CONTROLS = {
    "generator": ControlFields("ibus", "ireg", "nreg", ("vs",)),
    "facts": ControlFields("ibus", "fcreg", "nreg", ("vset",)),
    "swshunt": ControlFields("ibus", "swreg", "nreg", ("vswlo", "vswhi")),
}
VSC_CONTROLS = [ControlFields(f"ibus{n}", f"vsreg{n}", f"nreg{n}", (f"acset{n}",)) for n in (1, 2)]


class BusTable:
    """`rows` are those of MATPOWER's bus table, by bus number."""

    def __init__(self, records: Records) -> None:
        self.rows: dict[int, list[float]] = {}
        self.names: dict[int, str] = {}
        self.couplers: list[tuple[int, int, Record]] = []
        """Substation switches between two buses of the file."""
        self.nodes: dict[int, list[Record]] = defaultdict(list)
        """The substation nodes of each bus."""
        self.added: dict[int, int] = {}
        """For each bus that has no record, the file's bus from which it was made."""
        self._moved: dict[_Terminal, int | None] = {}
        self._missing: dict[int, Record] = {}
        self._bus_of_node: dict[tuple[int, float], int] = {}
        for bus in records["bus"]:
            if (number := bus.whole("ibus", None)) in self.rows:
                bus.fault("repeated-bus", f"an earlier record has the number {number} too")
            self.names[number] = bus.text("name")
            self.rows[number] = [
                number, bus.code("ide", t.PQ, range(1, 5)), 0, 0, *map(bus.number, ("gl", "bl")),
                bus.number("area", 1), bus.number("vm", 1), bus.number("va"), bus.number("baskv"),
                bus.number("zone", 1), bus.number("nvhi", 1.1), bus.number("nvlo", 0.9),
            ]  # fmt: skip
        if self.rows:
            self._add_missing(records)
        self._highest = max(self.rows, default=0)
        if records["subnode"]:
            self._split(records)

    def _add_missing(self, records: Records) -> None:
        """Add the missing bus of equipment that is out of service, as an isolated bus."""
        idle = (one for table in _HAS_STATUS for one in records[table] if not one.whole("stat", 1))
        named = {abs(one.whole(end)): one for one in idle for end in ("ibus", "jbus", "kbus")}
        self._missing = {bus: one for bus, one in named.items() if bus and bus not in self.rows}
        for bus in self._missing:
            self.rows[bus] = [bus, t.ISOLATED, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9]
            self.names[bus] = ""
        for bus, one in list(self._missing.items())[:1]:
            cause = f"is out of service, and its bus {bus} is not in the file"
            more = f" (and so for {len(self._missing) - 1:,} more buses)" * (len(self._missing) > 1)
            records.warnings[f"the {one.kind} of {one.place} {cause}{more}"] = None

    def of(self, record: Record, field: str) -> int:
        """The bus that a field names. A minus only marks the metered end."""
        number = abs(record.whole(field, None))
        if number in self.rows and not (number in self._missing and record.whole("stat", 1)):
            return number
        record.fault("unknown-bus", f"bus {number} is not among the buses")
        return next(iter(self.rows))

    def place(
        self, record: Record, kind: str, label: str, *fields: str
    ) -> tuple[list[int], list[bool]]:
        """The bus at each terminal of a piece of equipment, and whether it is connected there."""
        named = [self.of(record, field) for field in fields]
        if not self._moved:
            return named, [True] * len(named)
        others = frozenset(named if kind in "B23" else ())
        found = [self._moved.get(_Terminal(bus, kind, label, others - {bus}), bus) for bus in named]
        buses = [bus if moved is None else moved for bus, moved in zip(named, found, strict=True)]
        return buses, [moved is not None for moved in found]

    def held_by(self, record: Record, fields: ControlFields, own: int) -> int:
        """The bus whose voltage a device on the bus `own` regulates.

        As in PSS/E, that is its own if it is on a swing bus, or names no bus of type 1 or 2.
        """
        named = abs(record.whole(fields.bus))
        if named == record.whole(fields.own) or named not in self.rows or named in self.added:
            return own
        held = self._bus_of_node.get((named, number_of(record.values.get(fields.node))), named)
        able = self.rows[own][t.BUS_TYPE] != t.REF and self.rows[held][t.BUS_TYPE] in (t.PQ, t.PV)
        return held if able else own

    def held_rows(self, pairs: list[tuple[int, int]]) -> Ints:
        """The Grid's `held_bus` for these pairs of a device's bus and the bus that it holds."""
        row = {bus: at for at, bus in enumerate(self.rows)}
        return np.array([OWN_BUS if held == own else row[held] for own, held in pairs], np.int64)

    def voltage_pu(self, bus: int) -> float:
        return self.rows[bus][t.VM] or 1.0

    def add(self, like: int, kind: int, name: str) -> int:
        """A new bus with the next free number, and the voltages of the bus `like`."""
        self._highest = number = self._highest + 1
        self.rows[number] = [number, kind, 0, 0, 0, 0, *self.rows[like][t.BUS_AREA :]]
        self.names[number], self.added[number] = name, like
        return number

    def _split(self, records: Records) -> None:
        nodes = records["subnode"]
        index = {(node.whole("isub"), node.whole("inode")): at for at, node in enumerate(nodes)}
        home = [self.of(node, "ibus") for node in nodes]
        live = [node.whole("stat", 1) != 0 for node in nodes]

        def node_of(record: Record, field: str) -> int:
            if (key := (record.whole("isub"), record.whole(field, None))) not in index:
                record.fault("bad-value", f"substation {key[0]} has no node {key[1]}")
            return index.get(key, 0)

        switches = [(node_of(s, "inode"), node_of(s, "jnode"), s) for s in records["subswd"]]
        switches = [(a, b, s) for a, b, s in switches if live[a] and live[b] and s.whole("stat", 1)]
        inner = np.array([(a, b) for a, b, _ in switches if home[a] == home[b]], dtype=np.int64)
        section = joined(len(nodes), *inner.reshape(-1, 2).T).tolist()
        ties = [(a, b, switch) for a, b, switch in switches if home[a] != home[b]]

        sections: dict[int, dict[int, list[_Terminal]]] = defaultdict(lambda: defaultdict(list))
        for record in records["subterm"]:
            at, kind = node_of(record, "inode"), record.text("type").upper()
            bus = abs(record.whole("ibus", home[at]))
            others = frozenset(abs(record.whole(name)) for name in ("jbus", "kbus")) - {0, bus}
            terminal = _Terminal(bus, kind, record.text("eqid", "1").upper(), others)
            self._moved[terminal] = None
            if live[at]:
                sections[home[at]][section[at]].append(terminal)
        for at in (end for tie in ties for end in tie[:2]):
            sections[home[at]][section[at]].append(_Terminal(home[at], "B", "", frozenset()))
        first_node = {part: at for at, part in reversed(list(enumerate(section)))}
        number: dict[int, int] = {}
        for bus, parts in sections.items():
            for rank, part in enumerate(_standing(parts)):
                kinds, own = {one.kind for one in parts[part]}, self.rows[bus][t.BUS_TYPE]
                code = t.ISOLATED if own == t.ISOLATED else t.PV if "M" in kinds else t.PQ
                node = nodes[first_node[part]]
                name = f"{self.names[bus]} (bus {bus}, node {node.whole('inode')})"
                number[part] = self.add(bus, code, name.strip()) if rank else bus
                if rank:
                    row = self.rows[number[part]]
                    row[t.VM], row[t.VA] = (
                        node.number("vm", row[t.VM]),
                        node.number("va", row[t.VA]),
                    )
                self._moved.update(dict.fromkeys(parts[part], number[part]))
        for node, part in zip(nodes, section, strict=True):
            if part in number:
                self.nodes[number[part]].append(node)
                self._bus_of_node[self.of(node, "ibus"), node.whole("inode")] = number[part]
        self.couplers = [(number[section[a]], number[section[b]], switch) for a, b, switch in ties]


def _standing(parts: dict[int, list[_Terminal]]) -> list[int]:
    """The sections of a bus that a branch reaches. The first keeps the bus's number.

    That is one with a machine if any has, since a DYR file knows a machine by this number.
    """
    reached = [part for part in parts if any(one.kind in _BRANCHES for one in parts[part])]

    def rank(part: int) -> tuple[bool, int]:
        return not any(one.kind == "M" for one in parts[part]), -len(parts[part])

    return sorted(reached, key=rank) or sorted(parts, key=rank)[:1]
