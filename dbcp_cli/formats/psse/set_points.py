"""The operating point after a split, written into PSS/E's units, loads and voltages."""

import cmath
import math
from itertools import count

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.formats.psse.buses import UNIT_CONTROLS, ControlFields
from dbcp_cli.formats.psse.network import Load, Network
from dbcp_cli.formats.psse.records import Record
from dbcp_cli.formats.psse.rewrite import Changes, written
from dbcp_cli.formats.psse.units import Unit
from dbcp_cli.grid.switching import Switching
from dbcp_cli.physics.flow.admittance import Admittances

_MW, _PU, _DEGREES = 4, 6, 5
"""The decimals with which MW, per-unit values and angles are written."""
_NEGLIGIBLE_MVA = 1e-3
"""Less than this is lost in the decimals that are written, and gets no record."""


class Writer:
    """Writes a plan's set points into a RAW case. Only what is on a `live` bus is changed."""

    def __init__(
        self, switching: Switching, network: Network, changes: Changes, live: Mask
    ) -> None:
        self.switching, self.network, self.changes, self.live = switching, network, changes, live
        self.grid = grid = switching.grid
        self.rows: dict[int, int] = dict(
            zip(grid.buses.id[live].tolist(), np.flatnonzero(live).tolist(), strict=True)
        )
        self.voltage_pu: Complexes = (
            switching.ac.voltage_pu if switching.ac else np.full(len(live), np.nan, complex)
        )

    def units(self, part: Ints, swing: Mask) -> None:
        """Write the units, and the voltages that they and the VSC converters hold."""
        units, switching = self.grid.generators, self.switching
        for at in np.flatnonzero(units.number > 0).tolist():
            unit, row = self.network.units[units.number[at] - 1], units.bus[at]
            record = unit.record
            off = switching.tripped[at] and not record.whole("jbus")
            if record.table == "facts" and (off or not self.live[row]):
                self.changes.fields[record] = {"mode": "0"}
            elif self.live[row] and off:
                self._trip(record)
            elif self.live[row]:
                self._output(unit, switching.output_mw[at], switching.output_mvar[at])
                fields, regulates = UNIT_CONTROLS[record.table], bool(unit.voltage_pu or swing[row])
                held = self._held_row(record, fields, (unit.bus, unit.held), part, swing)
                if regulates:
                    self._set_point(record, fields, held, self.rows.get(unit.held) != held)
        for link in self.network.links:
            for end in (link.source, link.target):
                if end.control and end.bus in self.rows:
                    buses = end.bus, end.held
                    held = self._held_row(link.record, end.control, buses, part, swing)
                    self._set_point(link.record, end.control, held, self.rows.get(end.held) != held)

    def _trip(self, record: Record) -> None:
        if record.table == "swshunt":  # Before revision 32 it has no status.
            self.changes.set(record, "modsw", 0)
            self.changes.set(record, "binit", 0, decimals=_MW)
        else:
            self.changes.set(record, "stat", 0, default=1)

    def _output(self, unit: Unit, mw: float, mvar: float) -> None:
        voltage = abs(self.voltage_pu[self.rows[unit.bus]])
        if unit.is_machine:
            self.changes.set(unit.record, "pg", mw, decimals=_MW)
            if mvar != unit.mvar:
                self.changes.set(unit.record, "qg", mvar, decimals=_MW)
        elif unit.record.table == "swshunt" and not np.isnan(voltage):
            self.changes.set(unit.record, "binit", mvar / voltage**2, decimals=_MW)

    def _held_row(
        self, record: Record, fields: ControlFields, buses: tuple[int, int], part: Ints, swing: Mask
    ) -> int:
        """Return the row of the bus that a device holds after the split. `buses` are its own, and
        the one that it held before.

        The record loses its remote bus if that is in another island. So it does if either bus
        becomes a swing bus or stops being one, as PSS/E would then hold the other at the set point.
        """
        own, before = buses
        row, named, was_remote = self.rows[own], abs(record.whole(fields.bus)), before != own
        if named in (0, record.whole(fields.own)):
            return row
        remote = self.rows.get(before if was_remote else named)
        if remote is not None and part[remote] == part[row]:
            is_remote = not (swing[row] or swing[remote])
            if is_remote == was_remote:
                return remote if is_remote else row
        self.changes.set(record, fields.bus, 0)
        self.changes.set(record, fields.node, 0)
        return row

    def _set_point(self, record: Record, fields: ControlFields, held: int, is_new: bool) -> None:
        """Write the voltage of the row `held`, if a power flow has set it or the device did not
        hold it before.
        """
        if is_new or not np.isnan(self.voltage_pu[held]):
            voltage = self.switching.voltage_pu[held] if is_new else abs(self.voltage_pu[held])
            for name in fields.set_points:
                self.changes.set(record, name, voltage, 1, _PU)

    def loads(self, blocked: Mask) -> list[str]:
        """Write the loads. Those of a bus are scaled alike, and a new load takes what scaling
        cannot give.

        That is a curtailed or `blocked` link, a share of an induction machine, or power that a
        snapshot puts where the file has none.
        """
        grid, switching = self.grid, self.switching
        buses, units = grid.buses.scaled(switching.served, switching.fed), grid.generators
        wanted = buses.load_mw + 1j * buses.load_mvar
        rest = wanted + switching.added_load_mw + switching.links_as_loads_mva(blocked)
        extra = (units.number == 0) & ~switching.tripped
        output = switching.output_mw + 1j * switching.output_mvar
        np.subtract.at(rest, units.bus[extra], output[extra])

        loads = [load for load in self.network.loads if load.bus in self.rows]
        drawing, feeding = np.zeros((2, len(buses)))
        for load in loads:
            for mw in (load.drawn_mva.real, -load.local_mva.real):
                (feeding if mw < 0 else drawing)[self.rows[load.bus]] += abs(mw)
        served = _shares(buses.load_mw + buses.infeed_mw, drawing, switching.served)
        fed = _shares(buses.infeed_mw, feeding, switching.fed)
        for load in loads:
            row = self.rows[load.bus]
            rest[row] -= self._scale(load, served[row], fed[row])
        for record in self.network.records["bus"]:
            self._scale_conductance(record, record.whole("ibus"))
        for shunt in self.network.shunts:
            self._scale_conductance(shunt.record, shunt.bus)
        uneven = np.flatnonzero(self.live & (np.abs(rest) > _NEGLIGIBLE_MVA))
        return self._add(dict(zip(buses.id[uneven].tolist(), rest[uneven].tolist(), strict=True)))

    def _scale(self, load: Load, served: float, fed: float) -> complex:
        """Scale a load, and return what it then draws, at the solved voltage if there is one."""
        record = load.record
        if record.table != "load":
            return load.drawn_mva
        own, local = (
            fed if mw < 0 else served for mw in (load.drawn_mva.real, -load.local_mva.real)
        )
        solved = abs(self.voltage_pu[self.rows[load.bus]])
        step = 1 if np.isnan(solved) else self.network.buses.voltage_pu(load.bus) / solved
        for names, factor in (
            (("pl", "ql"), own),
            (("ip", "iq"), own * step),
            (("yp", "yq"), own * step**2),
            (("dgenp", "dgenq"), local if load.local_mva else 1),
        ):
            for name in names:
                self.changes.set(record, name, record.number(name) * factor, decimals=_MW)
        return load.drawn_mva * own - load.local_mva * local

    def _scale_conductance(self, record: Record, bus: int) -> None:
        if (mw := record.number("gl")) and (row := self.rows.get(bus)) is not None:
            shares = (
                self.switching.served if self.grid.buses.shunt_mw[row] > 0 else self.switching.fed
            )
            self.changes.set(record, "gl", mw * shares[row], decimals=_MW)

    def _add(self, rest: dict[int, complex]) -> list[str]:
        """Add a load. Revision 23 and a parted section allow no new record, so there an old one is
        changed.
        """
        if not rest:
            return []
        records, notes = self.network.records, []
        first = {
            one.bus: one.record for one in self.network.loads[::-1] if one.record.table == "load"
        }
        homes = {record.whole("ibus"): record for record in records["bus"]}
        taken = {(one.whole("ibus"), one.text("loadid").upper()) for one in records["load"]}
        has_section = records.revision > 23 and ("load" in records.ends or not records.ends)
        for bus, mva in rest.items():
            if has_section and bus in homes:
                label = next(f"X{n}" for n in count(1) if (bus, f"X{n}") not in taken)
                places = {name: str(homes[bus].whole(name, 1)) for name in ("area", "zone")}
                self.changes.loads.append(
                    {"ibus": str(bus), "loadid": f'"{label}"', "stat": "1", **places}
                    | {"pl": written(mva.real, _MW), "ql": written(mva.imag, _MW)}
                    | dict.fromkeys(("ip", "iq", "yp", "yq"), "0.0")
                    | {"owner": "1"}
                )
            elif record := first.get(bus):
                values = self.changes.fields[record]
                for name, more in (("pl", mva.real), ("ql", mva.imag)):
                    values[name] = written(float(values.get(name, record.number(name))) + more, _MW)
            else:
                name = self.network.buses.names[bus]
                notes.append(f"{name} has no record that could draw its {mva.real:,.1f} MW")
        where = f"bus {next(iter(rest))}" + f" and {len(rest) - 1:,} more" * (len(rest) > 1)
        cause = "a DC line that is cut back, or other power that no record can be scaled to"
        return [f"load on {where} stands in for {cause}", *notes]

    def solution(self, closed: Mask) -> None:
        """The voltages of buses, nodes and star points, and the flows of FACTS devices."""
        if not self.switching.ac:
            return
        network, branches = self.network, self.grid.branches
        for record in network.records["bus"]:
            self._voltage(record, record.whole("ibus"), "vm", "va")
        for bus, nodes in network.buses.nodes.items():
            for node in nodes:
                if bus in network.buses.added or node.text("vm"):
                    self._voltage(node, bus, "vm", "va")
        with np.errstate(invalid="ignore"):
            delivered = -Admittances(self.grid).flows_mva(self.voltage_pu)[1]
        for at in np.flatnonzero(closed & (branches.kind != "switch")).tolist():
            branch = network.branches[branches.number[at] - 1]
            if branch.winding:
                self._voltage(branch.record, branch.target, "vmstar", "anstar")
            elif branch.record.table == "facts" and not np.isnan(delivered[at]):
                self.changes.set(branch.record, "pdes", delivered[at].real, decimals=_MW)
                self.changes.set(branch.record, "qdes", delivered[at].imag, decimals=_MW)

    def _voltage(self, record: Record, bus: int, magnitude: str, angle: str) -> None:
        if bus in self.rows and not np.isnan(voltage := self.voltage_pu[self.rows[bus]]):
            self.changes.set(record, magnitude, abs(voltage), 1, _PU)
            self.changes.set(record, angle, math.degrees(cmath.phase(voltage)), 0, _DEGREES)


def _shares(wanted_mw: Floats, own_mw: Floats, otherwise: Floats) -> Floats:
    return np.asarray(np.divide(wanted_mw, own_mw, out=otherwise.copy(), where=own_mw > 1e-9))
