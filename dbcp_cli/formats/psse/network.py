"""A PSS/E case's equipment, each piece with its record, and all of it as MATPOWER's tables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse import units
from dbcp_cli.formats.psse.branches import Branch, Transformers, lines
from dbcp_cli.formats.psse.buses import BusTable
from dbcp_cli.formats.psse.dc_lines import dc_lines
from dbcp_cli.formats.psse.multi_section import lines_of
from dbcp_cli.formats.psse.records import Record, Records, number_of
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.model import Elements

_DISCONNECTOR = 3
_STUCK = 2
_BRANCH_TABLES = ("acline", "transformer", "sysswd")

Columns = dict[str, Any]


class Load(NamedTuple):
    """A load: what it draws at the file's voltage, and what its distributed generation feeds in."""

    record: Record
    bus: int
    drawn_mva: complex
    local_mva: complex = 0j


class Shunt(NamedTuple):
    record: Record
    bus: int
    mva: complex


class Switch(NamedTuple):
    record: Record
    source: int
    target: int
    closed: bool
    label: str
    type: int


class Network:
    """The elements of a RAW case, each list in the order that gives them their numbers."""

    def __init__(self, records: Records, buses: BusTable) -> None:
        self.records, self.buses, self.header = records, buses, records["caseid"][0]
        self.base_mva = self.header.positive("sbase", 100.0)
        self.loads, self.shunts = list(self._loads()), list(self._shunts())
        self.units = list(units.machines(records, buses))
        self.switches, self.links = list(self._switches()), list(dc_lines(records, buses))
        transformers = Transformers(records, buses, self.base_mva)
        self.branches = [*lines(records, buses, transformers), *transformers.two_winding()]
        self.first_star = max(buses.rows) + 1
        self.branches += transformers.three_winding()
        served = {one.bus for one in self.loads if one.drawn_mva.real or one.local_mva.real}
        served |= {one.bus for one in self.units if one.running}
        self.multi_section = list(lines_of(records, self.branches, served))
        self._warn_of_twins()

    def _warn_of_twins(self) -> None:
        """Warn of two branches with the same buses and circuit, which PSS/E cannot tell apart."""
        first: dict[tuple[object, ...], Record] = {}
        twins = []
        for record in (one for table in _BRANCH_TABLES for one in self.records[table]):
            buses = sorted(abs(record.whole(end)) for end in ("ibus", "jbus", "kbus"))
            key = (*buses, label := record.text("ckt", "1").upper())
            if first.setdefault(key, record) is not record:
                ends = "-".join(str(bus) for bus in buses if bus)
                twins.append(f"{ends} circuit {label} ({first[key].place} and {record.place})")
        if twins:
            self.records.warnings[
                f"two branches are both {some(twins, 1)}, so one OPEN of a .con file cannot name "
                "both: give each a circuit identifier of its own"
            ] = None

    def element(self, kind: str, number: int) -> Branch | Switch:
        """Return the element behind a branch of the Grid."""
        return self.switches[number - 1] if kind == "switch" else self.branches[number - 1]

    def tables(self) -> t.Tables:
        bus, bus_extras = self._bus_table()
        gen, gen_extras = units.table_of(self.units, self.buses, self.base_mva)
        branch, branch_extras = self._branch_table()
        switch, switch_extras = self._switch_table()
        dcline = [link.row for link in self.links]
        ends = (end for link in self.links for end in (link.source, link.target))
        held = [(end.bus, end.held or end.bus) for end in ends]
        rows = {"bus": bus, "gen": gen, "branch": branch, "dcline": dcline, "switch": switch}
        texts = {
            "bus_name": list(self.buses.names.values()),
            "branch_name": [one.name for one in self.branches],
        }
        extras = {
            "bus": bus_extras,
            "gen": gen_extras,
            "branch": branch_extras,
            "switch": switch_extras,
            "dcline": {"held_bus": self.buses.held_rows(held).reshape(-1, 2)},
        }
        return t.Tables(
            self.base_mva,
            {table: np.array(values, dtype=float) for table, values in rows.items()},
            {key: names for key, names in texts.items() if any(names)},
            first_star=self.first_star,
            extras=extras,
            hertz=self.header.number("basfrq") or None,
        )

    def regions(self) -> Elements:
        """The names of the areas and the zones."""
        named = [
            (kind, int(number), record.text(name))
            for kind, name in (("area", "arname"), ("zone", "zoname"))
            for record in self.records[kind]
            if (number := number_of(record.values.get(f"i{kind}"))) > 0
        ]
        kinds, numbers, names = np.array(named, dtype=object).reshape(-1, 3).T
        return Elements(kinds, numbers.astype(np.int64), names)

    def _loads(self) -> Iterator[Load]:
        for load in self.records["load"]:
            label = load.text("loadid", "1").upper()
            (bus,), (connected,) = self.buses.place(load, "L", label, "ibus")
            voltage = self.buses.voltage_pu(bus)
            drawn = complex(load.number("pl"), load.number("ql"))
            drawn += complex(load.number("ip"), load.number("iq")) * voltage
            drawn += complex(load.number("yp"), -load.number("yq")) * voltage**2
            local = complex(load.number("dgenp"), load.number("dgenq")) * (load.whole("dgenm") != 0)
            if load.whole("stat", 1) and connected:
                yield Load(load, bus, drawn, local)

    def _shunts(self) -> Iterator[Shunt]:
        for table, kind, susceptance in (("fixshunt", "F", "bl"), ("swshunt", "S", "binit")):
            for shunt in self.records[table]:
                label = shunt.text("shntid", "1").upper()
                (bus,), (connected,) = self.buses.place(shunt, kind, label, "ibus")
                if shunt.whole("stat", 1) and connected:
                    yield Shunt(shunt, bus, complex(shunt.number("gl"), shunt.number(susceptance)))

    def _switches(self) -> Iterator[Switch]:
        for switch in self.records["sysswd"]:
            label = switch.text("ckt", "1").upper()
            (source, target), connected = self.buses.place(switch, "B", label, "ibus", "jbus")
            closed = switch.whole("stat", 1) != 0 and all(connected)
            yield Switch(switch, source, target, closed, label, switch.whole("stype", 1))
        for source, target, switch in self.buses.couplers:
            label = switch.text("swdid", "1").upper()
            yield Switch(switch, source, target, True, label, switch.whole("type", 1))

    def _bus_table(self) -> tuple[list[list[float]], Columns]:
        """Build MATPOWER's bus table. A bus is of type PV only if something on it regulates."""
        rows = {number: row.copy() for number, row in self.buses.rows.items()}
        infeed = dict.fromkeys(rows, 0j)
        for load in self.loads:
            for power in (load.drawn_mva, -load.local_mva):
                rows[load.bus][t.PD] += power.real
                rows[load.bus][t.QD] += power.imag
                infeed[load.bus] -= power * (power.real < 0)
        for shunt in self.shunts:
            rows[shunt.bus][t.GS] += shunt.mva.real
            rows[shunt.bus][t.BS] += shunt.mva.imag
        regulated = {one.bus for one in self.units if one.running and one.voltage_pu}
        for bus in (one.bus for one in self.units if one.running):
            if rows[bus][t.BUS_TYPE] in (t.PQ, t.PV):
                rows[bus][t.BUS_TYPE] = t.PV if bus in regulated else t.PQ
        fed = np.array(list(infeed.values()))
        return list(rows.values()), {"infeed_mw": fed.real, "infeed_mvar": fed.imag}

    def _branch_table(self) -> tuple[list[list[float]], Columns]:
        branches = self.branches
        rows = [
            [
                one.source, one.target, one.impedance.real, one.impedance.imag, one.charging,
                *one.ratings, one.tap, one.shift, one.closed, -360, 360,
            ]
            for one in branches
        ]  # fmt: skip
        by_current = self.header.number("nxfrat") > 0, self.header.number("xfrrat") > 0
        # Before there were switching devices, a * marked the circuit of a disconnector.
        fixed = [one.label.startswith("*") or one.record.table == "facts" for one in branches]
        opened_at = np.zeros(len(branches), dtype=np.int64)
        for line in self.multi_section:
            for number in line.sections:
                opened_at[number - 1] = line.opened_at
                fixed[number - 1] |= number != line.opened_at
        return rows, {
            "opened_at": opened_at,
            "label": np.array([one.label for one in branches], dtype=object),
            "switchable": ~np.array(fixed, dtype=bool),
            "rated_by_current": np.array([by_current[one.tap != 0] for one in branches], bool),
            "source_shunt_pu": np.array([one.source_shunt for one in branches], dtype=complex),
            "target_shunt_pu": np.array([one.target_shunt for one in branches], dtype=complex),
        }

    def _switch_table(self) -> tuple[list[list[float]], Columns]:
        switches = self.switches
        sets = {one.text("name"): one for one in self.records["ratings"]}
        rated = (sets.get(one.record.text("rsetnam"), one.record) for one in switches)
        rows = [
            [one.source, one.target, 0, 0, one.closed, record.number("rate1"), 1]
            for one, record in zip(switches, rated, strict=True)
        ]
        fixed = [
            one.type == _DISCONNECTOR or one.record.whole("stat", 1) == _STUCK for one in switches
        ]
        return rows, {
            "label": np.array([one.label for one in switches], dtype=object),
            "name": np.array([one.record.text("name") for one in switches], dtype=object),
            "switchable": ~np.array(fixed, dtype=bool),
            "rated_by_current": np.array(self.header.number("nxfrat") > 0),
        }
