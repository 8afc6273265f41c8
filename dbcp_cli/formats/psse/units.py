"""PSS/E's machines as rows of MATPOWER's `gen` table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse.buses import BusTable
from dbcp_cli.formats.psse.dc_lines import mvar_at
from dbcp_cli.formats.psse.records import Record, Records

_UNLIMITED = 9999.0
_LIMITS_BY_FACTOR, _FIXED_FACTOR = 2, 3


class Unit(NamedTuple):
    """A machine, or the shunt side of a FACTS device, which is a unit without MW."""

    record: Record
    bus: int
    label: str
    running: bool
    mw: float
    mvar: float
    range_mvar: tuple[float, float]
    voltage_pu: float | None
    """Its set point, unless it regulates nothing."""
    range_mw: tuple[float, float] | None = (0.0, 0.0)
    remote: bool = False
    """The file has it regulate another bus, or by a droop. Here it keeps its own bus as stored."""

    @property
    def is_machine(self) -> bool:
        return self.record.table == "generator"

    @property
    def has_fixed_factor(self) -> bool:
        return self.record.whole("wmod") == _FIXED_FACTOR


def machines(records: Records, buses: BusTable) -> Iterator[Unit]:
    for unit in records["generator"]:
        label = unit.text("machid", "1").upper()
        (bus,), (connected,) = buses.place(unit, "M", label, "ibus")
        p, q, kind = unit.number("pg"), unit.number("qg"), buses.rows[bus][t.BUS_TYPE]
        mvar = unit.number("qb", -_UNLIMITED), unit.number("qt", _UNLIMITED)
        if (mode := unit.whole("wmod")) == _LIMITS_BY_FACTOR:
            most_q = abs(mvar_at(p, unit.number("wpf", 1)))
            mvar = -most_q, most_q
        elif mode == _FIXED_FACTOR:
            q = mvar_at(p, unit.number("wpf", 1))
            mvar = q, q
        remote = unit.whole("ireg") not in (0, unit.whole("ibus"), bus)
        remote |= bool(unit.text("droopname"))
        voltage = buses.voltage_pu(bus) if remote else unit.positive("vs", 1.0)
        regulates = kind == t.REF or (kind == t.PV and mode != _FIXED_FACTOR)
        least, most = unit.number("pb", -_UNLIMITED), unit.number("pt", _UNLIMITED)
        if least <= -_UNLIMITED:  # Its default is no licence to run as a motor.
            least = min(p, 0)
        # Converters from formats without limits write 0 for both.
        mw = None if least == most == 0 < p else (least, most)
        running = unit.whole("stat", 1) != 0 and connected
        yield Unit(
            unit, bus, label, running, p, q, mvar, voltage if regulates else None, mw, remote
        )


def table_of(
    units: list[Unit], buses: BusTable, base_mva: float
) -> tuple[list[list[float]], dict[str, Any]]:
    """Return the rows of MATPOWER's gen table, and the Grid's further columns."""
    rows = [
        [
            one.bus, one.mw, one.mvar, *one.range_mvar[::-1],
            one.voltage_pu or buses.voltage_pu(one.bus), one.record.positive("mbase", base_mva),
            one.running, *(one.range_mw or (0, one.mw))[::-1], *[0] * 11,
        ]
        for one in units
    ]  # fmt: skip
    static = np.array([one.record.whole("wmod") > 0 or not one.is_machine for one in units], bool)
    return rows, {
        "kind": np.array(["gen" if one.is_machine else "STATCOM" for one in units], dtype=object),
        "label": np.array([one.label for one in units], dtype=object),
        "max_mw": np.array([one.range_mw[1] if one.range_mw else np.nan for one in units]),
        "voltage_pu": np.array([one.voltage_pu or np.nan for one in units]),
        "source_x_pu": np.array([one.record.number("zx", 1) for one in units]),
        "step_up_x_pu": np.array([one.record.number("xt") for one in units]),
        "step_up_tap": np.array([one.record.positive("gtap", 1.0) for one in units]),
        "file_bus": np.array([buses.added.get(one.bus, 0) for one in units], dtype=np.int64),
        "inverter": static,
        "controllable": ~static,
    }
