"""PSS/E's lines and transformers as pi sections in per unit of the system base."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse.buses import BusTable
from dbcp_cli.formats.psse.records import Record, Records

_PAIRS = ("1_2", "2_3", "3_1")
WINDING_OUT = {2: 2, 3: 3, 4: 1}
"""Which winding is out of service, by the status of a three-winding transformer."""


class Branch(NamedTuple):
    """A line, with a `tap` of 0, or a transformer.

    The shunts stand at the buses, outside the tap.
    """

    record: Record
    source: int
    target: int
    closed: bool
    label: str
    name: str
    impedance: complex
    ratings: list[float]
    charging: float = 0.0
    tap: float = 0.0
    shift: float = 0.0
    source_shunt: complex = 0j
    target_shunt: complex = 0j
    winding: int = 0
    """Which of the three windings it is, if the target is a star point."""


def _ratings(record: Record, prefix: str = "") -> list[float]:
    return [record.number(f"{prefix}rate{n}") for n in (1, 2, 3)]


def _circuit(record: Record) -> tuple[int, int, str]:
    low, high = sorted(abs(record.whole(end)) for end in ("ibus", "jbus"))
    return low, high, record.text("ckt", "1").upper()


def lines(records: Records, buses: BusTable, transformers: "Transformers") -> Iterator[Branch]:
    """Read the line records. Up to revision 27, a transformer is a line with a ratio."""
    adjustments = {_circuit(one): one for one in records["adjust"]}
    for line in records["acline"]:
        label = line.text("ckt", "1").upper()
        ends, connected = buses.place(line, "B", label, "ibus", "jbus")
        impedance = complex(line.number("rpu"), line.number("xpu", None))
        tap, shift = line.positive("ratio", 0.0), line.number("angle")
        if adjustments and (adjustment := adjustments.get(_circuit(line))):
            impedance *= transformers.correction(adjustment, 1, tap, shift)
        if line.values.get("bp") == "1" and line.text("met") in ("1", "2"):
            records.warnings[f"the flag after STAT is not read, and is set on {line.place}"] = None
        yield Branch(
            line,
            ends[0],
            ends[1],
            line.whole("stat", 1) != 0 and all(connected),
            label,
            line.text("name"),
            impedance,
            _ratings(line),
            line.number("bpu"),
            tap,
            shift,
            source_shunt=complex(line.number("gi"), line.number("bi")),
            target_shunt=complex(line.number("gj"), line.number("bj")),
        )


class Transformers:
    """Reads transformers. PSS/E's model is an impedance between two ideal transformers, one at each
    winding.
    """

    def __init__(self, records: Records, buses: BusTable, base_mva: float) -> None:
        self.records, self.buses, self.base_mva = records["transformer"], buses, base_mva
        self.warnings = records.warnings
        self.corrections: dict[int, list[tuple[float, complex]]] = defaultdict(list)
        for point in records["impcor"]:
            if factor := complex(point.number("refact"), point.number("imfact")):
                self.corrections[point.whole("itable")].append((point.number("tap"), factor))

    def two_winding(self) -> Iterator[Branch]:
        for record in (record for record in self.records if not record.whole("kbus")):
            label = record.text("ckt", "1").upper()
            ends, connected = self.buses.place(record, "2", label, "ibus", "jbus")
            first, second = self._ratio(record, 1, ends[0]), self._ratio(record, 2, ends[1])
            shift = record.number("ang1")
            yield Branch(
                record,
                ends[0],
                ends[1],
                record.whole("stat", 1) != 0 and all(connected),
                label,
                record.text("name"),
                self._impedance(record, "1_2")
                * self.correction(record, 1, first, shift)
                * second**2,
                _ratings(record, "wdg1"),
                tap=first / second,
                shift=shift,
                source_shunt=self._magnetising(record, ends[0]),
            )

    def three_winding(self) -> Iterator[Branch]:
        """A branch from each winding's bus to a star point, which is added to the buses."""
        for record in (record for record in self.records if record.whole("kbus")):
            label, status = record.text("ckt", "1").upper(), record.code("stat", 1, range(5))
            ends, connected = self.buses.place(record, "3", label, "ibus", "jbus", "kbus")
            closed = [
                status != 0
                and WINDING_OUT.get(status) != n
                and on
                and self.buses.rows[bus][t.BUS_TYPE] != t.ISOLATED
                for n, (bus, on) in enumerate(zip(ends, connected, strict=True), 1)
            ]
            star = self.buses.add(ends[0], t.PQ if any(closed) else t.ISOLATED, "star point")
            row = self.buses.rows[star]
            row[t.VM], row[t.VA], row[t.VMAX], row[t.VMIN] = (
                record.number("vmstar", 1),
                record.number("anstar"),
                2,
                0,
            )
            ratios = [self._ratio(record, n, bus) for n, bus in enumerate(ends, 1)]
            factors = np.array(
                [
                    self.correction(record, n, ratio, record.number(f"ang{n}"))
                    for n, ratio in enumerate(ratios, 1)
                ]
            )
            between_buses = record.whole("zcod") == 1
            pairs = np.array([self._impedance(record, pair) for pair in _PAIRS]) * (
                factors if between_buses else 1
            )
            legs = (pairs.sum() / 2 - np.roll(pairs, -1)) * (1 if between_buses else factors)
            for side, bus in enumerate(ends):
                yield Branch(
                    record,
                    bus,
                    star,
                    closed[side],
                    label,
                    f"{record.text('name', 'transformer')}, winding {side + 1}",
                    complex(legs[side]),
                    _ratings(record, f"wdg{side + 1}"),
                    tap=ratios[side],
                    shift=record.number(f"ang{side + 1}"),
                    source_shunt=0j if side else self._magnetising(record, bus),
                    winding=side + 1,
                )

    def _nominal(self, record: Record, winding: int, bus: int) -> float:
        """The winding's nominal voltage, in per unit of its bus's."""
        kv = self.buses.rows[bus][t.BASE_KV]
        return record.positive(f"nomv{winding}", kv) / kv if kv > 0 else 1.0

    def _ratio(self, record: Record, winding: int, bus: int) -> float:
        """Read a winding's ratio. CW says whether it is in per unit of the bus, in kV, or in per
        unit of the winding.
        """
        unit, kv = record.code("cw", 1, range(1, 4)), self.buses.rows[bus][t.BASE_KV]
        if unit != 2:
            scale = self._nominal(record, winding, bus) if unit == 3 else 1.0
            return record.positive(f"windv{winding}", 1.0) * scale
        if kv <= 0:
            record.fault("bad-value", f"its ratio is in kV, but bus {bus} has no base voltage")
            return 1.0
        return record.positive(f"windv{winding}", kv) / kv

    def _impedance(self, record: Record, pair: str) -> complex:
        """Read an impedance. CZ says whether it is on the system base, on the winding's, or a loss
        in watts and a magnitude.
        """
        unit, rated = (
            record.code("cz", 1, range(1, 4)),
            record.positive(f"sbase{pair}", self.base_mva),
        )
        r, x = record.number(f"r{pair}"), record.number(f"x{pair}", None)
        if unit == 3:
            r /= 1e6 * rated
            if abs(x) < r:
                record.fault("bad-value", "its load loss is more than its impedance allows")
            x = math.copysign(math.sqrt(max(x * x - r * r, 0)), x)
        return complex(r, x) * (1 if unit == 1 else self.base_mva / rated)

    def _magnetising(self, record: Record, bus: int) -> complex:
        """Read the magnetising admittance. CM says whether it is on the system base, or a loss in
        watts and a current on the winding's base.
        """
        first, second = record.number("mag1"), record.number("mag2")
        if record.code("cm", 1, range(1, 3)) == 1:
            return complex(first, second)
        rated = record.positive("sbase1_2", self.base_mva)
        conductance = first / 1e6 / rated
        own = complex(conductance, -math.sqrt(max(second * second - conductance**2, 0)))
        return own * rated / self.base_mva / self._nominal(record, 1, bus) ** 2

    def correction(self, record: Record, winding: int, ratio: float, shift: float) -> complex:
        """The factor on the impedance: by the angle of a phase shifter, and else by the ratio."""
        if (table := record.whole(f"tab{winding}")) not in self.corrections or not table:
            if table:
                self.warnings[
                    f"impedance correction table {table} is missing, so it is not applied"
                ] = None
            return 1
        points, factors = zip(*sorted(self.corrections[table], key=lambda p: p[0]), strict=True)
        by_angle = (
            abs(record.whole(f"cod{winding}")) in (3, 5) or points[0] < 0.5 or points[-1] > 1.5
        )
        return complex(np.interp(shift if by_angle else ratio, points, factors))
