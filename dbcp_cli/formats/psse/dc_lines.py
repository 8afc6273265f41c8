"""PSS/E's two-terminal DC lines as rows of MATPOWER's `dcline` table."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from dbcp_cli.formats.psse.buses import VSC_CONTROLS, BusTable, ControlFields
from dbcp_cli.formats.psse.records import Record, Records

_MW_CONTROL = 2


class End(NamedTuple):
    """What a converter feeds into its bus. With a range of Mvar, it holds a voltage."""

    bus: int
    mw: float
    mvar: float
    voltage_pu: float = 1.0
    range_mvar: tuple[float, float] | None = None
    control: ControlFields | None = None
    held: int = 0
    """With a `control`: the bus that it holds at `voltage_pu`."""


class Link(NamedTuple):
    record: Record
    source: End
    target: End

    @property
    def row(self) -> list[float]:
        source, target = ends = self.source, self.target
        limits = (limit for end in ends for limit in end.range_mvar or (end.mvar,) * 2)
        return [
            source.bus, target.bus, 1, -source.mw, target.mw, source.mvar, target.mvar,
            source.voltage_pu, target.voltage_pu, 0, -source.mw, *limits,
            -source.mw - target.mw, 0,
        ]  # fmt: skip


def dc_lines(records: Records, buses: BusTable) -> Iterator[Link]:
    for table, kind, fields in (
        ("twotermdc", "D", ("ipr", "ipi")),
        ("vscdc", "V", ("ibus1", "ibus2")),
    ):
        for line in records[table]:
            at, connected = buses.place(line, kind, line.text("name", "1").upper(), *fields)
            off = kind == "V" and not (line.whole("type1") and line.whole("type2"))
            if off or not line.whole("mdc", int(kind == "V")) or not all(connected):
                continue
            ends = _voltage_source(line, at, buses) if kind == "V" else _line_commutated(line, at)
            if isinstance(ends, str):
                records.warnings[f"the {line.kind} of {line.place} is left out, as {ends}"] = None
            else:
                yield Link(line, *sorted(ends, key=lambda end: end.mw))


def _line_commutated(line: Record, buses: list[int]) -> list[End] | str:
    """Build the ends of a line-commutated link. Each draws the Mvar of its least firing angle and
    its overlap.
    """
    order, scheduled = line.number("setvl"), line.number("vschd")
    ohms, compounding = line.number("rdc"), line.number("rcomp")
    if scheduled <= 0:
        return "it has no scheduled voltage"
    kiloamps = abs(order) / 1000
    if line.code("mdc", 1, range(3)) == 1:  # MW at the rectifier or, if negative, at the inverter
        slope = ohms * (order > 0) - compounding
        root = math.sqrt(max(scheduled**2 + 4 * slope * abs(order), 0))
        kiloamps = 2 * abs(order) / (scheduled + root)
    inverter_kv, ends = scheduled - compounding * kiloamps, []
    for bus, end, sign, kv in (
        (buses[0], "r", -1, inverter_kv + ohms * kiloamps),
        (buses[1], "i", 1, inverter_kv),
    ):
        drop = line.number(f"nb{end}", 1) * kiloamps * 3 / math.pi * line.number(f"xc{end}")
        factor = math.cos(math.radians(line.number(f"anmn{end}"))) * kv / max(kv + drop, 1e-9)
        mvar = kv * kiloamps * math.tan(math.acos(min(max(factor, 0.5), 1)))
        ends.append(End(bus, sign * kv * kiloamps, -mvar))
    return ends


def _voltage_source(line: Record, at: list[int], buses: BusTable) -> list[End] | str:
    """Build the ends of a VSC link. One has its MW set; the other holds the DC voltage and makes up
    the losses.
    """
    kinds = [line.code(f"type{n}", 0, range(3)) for n in (1, 2)]
    if sorted(kinds) != [1, _MW_CONTROL]:
        return "it needs one converter on DC voltage and one on MW"
    setter = kinds.index(_MW_CONTROL) + 1
    fed, kv = line.number(f"dcset{setter}"), line.number(f"dcset{3 - setter}")
    amps = 1000 * abs(fed) / kv if kv > 0 else 0.0
    kilowatts = line.number("rdc") * amps**2 / 1000 + sum(
        max(line.number(f"aloss{n}") + line.number(f"bloss{n}") * amps, line.number(f"minloss{n}"))
        for n in (1, 2)
    )
    ends = []
    for n, bus in enumerate(at, 1):
        mw, setting = fed if n == setter else -fed - kilowatts / 1000, line.number(f"acset{n}", 1)
        if line.whole(f"mode{n}", 1) == 1:
            limits = line.number(f"minq{n}", -9999), line.number(f"maxq{n}", 9999)
            control = VSC_CONTROLS[n - 1]
            held = buses.held_by(line, control, bus)
            ends.append(End(bus, mw, 0, setting, limits, control, held))
        else:
            ends.append(End(bus, mw, mvar_at(mw, setting)))
    return ends


def mvar_at(megawatts: float, power_factor: float) -> float:
    """Return the Mvar at a power factor.

    A negative factor means Mvar against the sign of the MW.
    """
    if not 0 < abs(power_factor) < 1:
        return 0.0
    return megawatts * math.sqrt(1 - power_factor**2) / power_factor
