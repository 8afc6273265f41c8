"""PSS/E's machines as rows of MATPOWER's `gen` table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse.buses import UNIT_CONTROLS, BusTable
from dbcp_cli.formats.psse.dc_lines import mvar_at
from dbcp_cli.formats.psse.records import Record, Records
from dbcp_cli.grid.units import PLACEHOLDER, Curve

_BY_FACTOR, _FIXED_FACTOR, _INFEED = 2, 3, 4
"""Values of WMOD. 0 is a synchronous machine, and 1 to 3 are renewables."""
_NEVER_UP, _NEVER_DOWN = (1, 2), (2, 3)
"""The values of BASLOD that keep a governor from raising its unit, and from lowering it."""
_KINDS = {"generator": "gen", "facts": "STATCOM", "swshunt": "SVC"}


class Unit(NamedTuple):
    """A machine, or a static compensator: the shunt side of a FACTS device, or a switched shunt
    under continuous control. A compensator's range of Mvar is that at 1 pu.
    """

    record: Record
    bus: int
    label: str
    running: bool
    mw: float
    mvar: float
    range_mvar: tuple[float, float]
    held: int
    voltage_pu: float | None
    """Its set point for the bus `held`, unless it regulates nothing."""
    range_mw: tuple[float, float] | None = (0.0, 0.0)
    curve: Curve | None = None

    @property
    def is_machine(self) -> bool:
        return self.record.table == "generator"

    @property
    def has_fixed_factor(self) -> bool:
        return self.record.whole("wmod") in (_FIXED_FACTOR, _INFEED)

    @property
    def is_inverter(self) -> bool:
        return self.record.whole("wmod") > 0 or not self.is_machine

    @property
    def is_storage(self) -> bool:
        """WMOD does not tell a battery from sun and wind, but a PB below 0 does."""
        least, most = self.range_mw or (0, 0)
        return self._is_renewable and least < 0 < most

    @property
    def follows_weather(self) -> bool:
        return self._is_renewable and not self.is_storage

    @property
    def _is_renewable(self) -> bool:
        return 0 < self.record.whole("wmod") < _INFEED


def machines(records: Records, buses: BusTable) -> Iterator[Unit]:
    for unit in records["generator"]:
        label = unit.text("machid", "1").upper()
        (bus,), (connected,) = buses.place(unit, "M", label, "ibus")
        p, q, kind = unit.number("pg"), unit.number("qg"), buses.rows[bus][t.BUS_TYPE]
        mvar, curve = (unit.number("qb", -PLACEHOLDER), unit.number("qt", PLACEHOLDER)), None
        mode = unit.whole("wmod")
        if mode == _BY_FACTOR:
            most_q = abs(mvar_at(p, unit.number("wpf", 1)))
            mvar, curve = (-most_q, most_q), _at_power_factor(unit.number("wpf", 1), p)
        elif mode in (_FIXED_FACTOR, _INFEED):
            q = mvar_at(p, unit.number("wpf", 1))
            mvar = q, q
        held, voltage = buses.held_by(unit, UNIT_CONTROLS["generator"], bus), unit.positive("vs", 1)
        if unit.text("droopname"):
            held, voltage = bus, buses.voltage_pu(bus)
        regulates = kind == t.REF or (kind == t.PV and mode not in (_FIXED_FACTOR, _INFEED))
        least, most = unit.number("pb", -PLACEHOLDER), unit.number("pt", PLACEHOLDER)
        if least <= -PLACEHOLDER:  # Its default is no licence to run as a motor.
            least = min(p, 0)
        # Converters from formats without limits write 0 for both.
        mw = None if least == most == 0 < p else (least, most)
        running = unit.whole("stat", 1) != 0 and connected
        set_point = voltage if regulates else None
        yield Unit(unit, bus, label, running, p, q, mvar, held, set_point, mw, curve)


def _at_power_factor(factor: float, output_mw: float) -> Curve | None:
    """The curve of a unit whose Mvar may reach this power factor, leading or lagging."""
    mw = max(abs(output_mw), PLACEHOLDER)
    mvar = abs(mvar_at(mw, factor))
    return Curve((-mw, 0, mw), (-mvar, 0, -mvar), (mvar, 0, mvar)) if mvar else None


def table_of(
    units: list[Unit], buses: BusTable, base_mva: float
) -> tuple[list[list[float]], dict[str, Any]]:
    """Return the rows of MATPOWER's gen table, and the Grid's further columns."""
    # MATPOWER takes a bus's set point from its last unit, even if that regulates nothing here.
    local = {
        one.bus: one.voltage_pu
        for one in units
        if one.running and one.held == one.bus and one.voltage_pu
    }
    rows = [
        [
            one.bus, one.mw, one.mvar, *one.range_mvar[::-1],
            local.get(one.bus) or buses.voltage_pu(one.bus), one.record.positive("mbase", base_mva),
            one.running, *(one.range_mw or (0, one.mw))[::-1], *[0] * 11,
        ]
        for one in units
    ]  # fmt: skip
    inverter = np.array([one.is_inverter for one in units], dtype=bool)
    base_loaded = [one.record.whole("baslod") for one in units]
    held = [(one.bus, one.held if one.voltage_pu else one.bus) for one in units]
    return rows, {
        "kind": np.array([_KINDS[one.record.table] for one in units], dtype=object),
        "label": np.array([one.label for one in units], dtype=object),
        "max_mw": np.array([one.range_mw[1] if one.range_mw else np.nan for one in units]),
        "curve": np.fromiter((one.curve or "" for one in units), dtype=object),
        "voltage_pu": np.array([one.voltage_pu or np.nan for one in units]),
        "held_bus": buses.held_rows(held),
        "source_x_pu": np.array([one.record.number("zx", 1) for one in units]),
        "step_up_x_pu": np.array([one.record.number("xt") for one in units]),
        "step_up_tap": np.array([one.record.positive("gtap", 1.0) for one in units]),
        "file_bus": np.array([buses.added.get(one.bus, 0) for one in units], dtype=np.int64),
        "inverter": inverter,
        "compensator": np.array([not one.is_machine for one in units], dtype=bool),
        "weather": np.array([one.follows_weather for one in units], dtype=bool),
        "controllable": ~inverter | np.array([one.is_storage for one in units], dtype=bool),
        "governor": ~np.isin(base_loaded, _NEVER_UP),
        "blocked": np.isin(base_loaded, _NEVER_DOWN),
    }
