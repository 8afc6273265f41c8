"""PSS/E's records: a line as fields, and fields as checked values."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from dbcp_cli.grid.errors import Fault
from dbcp_cli.grid.lookup import some

_LARGEST = 1e15
"""Beyond this a float no longer holds every integer, so a value is taken for a fault."""
_MOST_FAULTS = 10_000
"""A file with more is not worth listing further."""
_SAME_KV = 5e-3
"""Base voltages this close are the same, as an extended name has room for only a few digits."""
_BUS_FIELD = re.compile(r"[ijk]bus[12]?|ib|ip[ri]|ireg|(sw|fc|vs)reg[12]?|cont[123]|dum[1-9]")
# A quote ends a name only where another field or the line's end follows, so 'ST JO'S' is one.
_FIELD = re.compile(
    r"""\s*+((['"]).{0,200}?\2(?=\s*+(?:[,/]|$)|\s++[-+.0-9'"])|'[^']*+'|"[^"]*+"|[^\s,/]*+)\s*+(,?)"""
)


def fields_of(line: str) -> list[str]:
    """The fields before any comment, parted by commas or blanks. Names keep their quotes."""
    found = []
    for match in _FIELD.finditer(line):
        if not (match[1] or match[3]):
            break
        found.append(match[1])
    return found


def spans_of(line: str) -> list[tuple[int, int]]:
    """Where each of `fields_of` starts and ends."""
    return [match.span(1) for match in islice(_FIELD.finditer(line), len(fields_of(line)))]


def unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return (text[1:-1] if quoted else text).strip()


def number_of(value: Any) -> float:
    """NaN for what is no usable number. Fortran may write its exponent with a D."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        fortran = re.fullmatch(r"([-+.0-9]+)[dD]([-+]?[0-9]+)", str(value))
        return number_of(f"{fortran[1]}e{fortran[2]}") if fortran else math.nan
    return number if abs(number) < _LARGEST else math.nan


Line = tuple[int, Sequence[str]]
"""The number of a line in a RAW file, or of a row in a RAWX table, and the names of its fields."""


@dataclass(slots=True, eq=False)
class Record:
    """Values by their names in RAWX. An omitted one takes the default that its reader gives."""

    table: str
    place: str
    values: dict[str, Any]
    case: "Records"
    lines: list[Line]

    @property
    def kind(self) -> str:
        return KINDS.get(self.table, self.table)

    def number(self, name: str, default: float | None = 0.0) -> float:
        """Read a field as a number. Without a default, the field must be there."""
        value = self.values.get(name)
        if value is None or value == "":
            if default is None:
                self.fault("bad-value", f"{name.upper()} is missing")
            return default or 0.0
        if math.isnan(number := number_of(value)):
            if (
                self.table != "bus"
                and _BUS_FIELD.fullmatch(name)
                and re.search("[^\\W\\d]|['\"]", str(value))
            ):
                return self._bus_number(name, str(value))
            self.fault("bad-value", f"{name.upper()} is {str(value)[:40]}, which is not a number")
            return default or 0.0
        return number

    def _bus_number(self, name: str, text: str) -> int:
        """Find the number of a bus that is given by its extended name: its name and its base
        voltage.
        """
        sign = -1 if re.match(r"""['"]?\s*-""", text) else 1
        bare = unquoted(text.removeprefix("-")).removeprefix("-")
        if not bare or not math.isnan(number_of(bare)):
            return sign * int(number_of(bare or 0))
        if len(found := self.case.buses_named(bare)) != 1:
            cause = f"{len(found)} buses have" if found else "no bus has"
            self.fault(
                "unknown-bus", f"{name.upper()} is {text[:40]}, and {cause} that name and kV"
            )
        return sign * (
            found[0] if found else self.case["bus"][0].whole("ibus") if self.case["bus"] else 0
        )

    def whole(self, name: str, default: int | None = 0) -> int:
        number = self.number(name, default)
        if number != int(number):
            self.fault("bad-value", f"{name.upper()} is {number:g}, which is not a whole number")
        return int(number)

    def code(self, name: str, default: int, codes: range) -> int:
        if (code := self.whole(name, default)) in codes:
            return code
        self.fault("bad-value", f"{name.upper()} is {code}, but must be {codes[0]} to {codes[-1]}")
        return default

    def positive(self, name: str, default: float) -> float:
        """Read a field that must be above 0. Writers put 0 there when they mean its default."""
        if (number := self.number(name, default)) < 0:
            self.fault("bad-value", f"{name.upper()} is {number:g}, but must be above 0")
        return number if number > 0 else default

    def text(self, name: str, default: str = "") -> str:
        value = self.values.get(name)
        return default if value is None else unquoted(str(value)) or default

    def fault(self, code: str, cause: str) -> None:
        fault = Fault(code, self.kind, cause, self.place)
        if len(faults := self.case.faults) < _MOST_FAULTS and fault not in faults[-20:]:
            faults.append(fault)


@dataclass
class Records:
    """A whole case: its records by the name of their RAWX table, and the faults found in them."""

    tables: dict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))
    faults: list[Fault] = field(default_factory=list)
    warnings: dict[str, None] = field(default_factory=dict)
    """The warnings in order, each once."""
    revision: int = 35
    ends: dict[str, int] = field(default_factory=dict)
    """The line that closes each section of a RAW file."""
    _by_name: dict[str, list[Record]] = field(default_factory=dict)

    def warn_of_buses(self, buses: Iterable[int], text: str) -> None:
        """Warn once of all these buses, if there are any. The first is named at the text's `{}`."""
        if found := dict.fromkeys(buses):
            self.warnings[text.format(f"bus {some(found, 1)}")] = None

    def __getitem__(self, table: str) -> list[Record]:
        return self.tables[table]

    def add(self, table: str, place: str, values: dict[str, Any], *lines: Line) -> Record:
        self.tables[table].append(record := Record(table, place, values, self, [*lines]))
        return record

    def buses_named(self, extended: str) -> list[int]:
        """Find the buses of an extended name. A name that fills its 12 characters, or 8 in old
        files, has no blank after it.
        """
        if not self._by_name:
            for bus in self["bus"]:
                self._by_name.setdefault(bus.text("name").upper(), []).append(bus)
        text = extended.upper()
        for name, kv in (text.rpartition(" ")[::2], (text[:12], text[12:]), (text[:8], text[8:])):
            found = [
                bus.whole("ibus")
                for bus in self._by_name.get(name.strip(), ())
                if math.isclose(bus.number("baskv"), number_of(kv.strip() or 0), rel_tol=_SAME_KV)
            ]
            if found:
                return found
        return []


KINDS: Mapping[str, str] = {
    "caseid": "header", "fixshunt": "fixed shunt", "acline": "branch", "sysswd": "switching device",
    "twotermdc": "DC line", "vscdc": "VSC DC line", "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC line", "facts": "FACTS device", "swshunt": "switched shunt",
    "gne": "GNE device", "indmach": "induction machine", "subnode": "substation node",
    "subswd": "substation switch", "subterm": "substation terminal", "ratings": "rating set",
    "ntermdcconv": "DC converter", "adjust": "transformer adjustment",
    "msline": "multi-section line",
}  # fmt: skip
"""What a table's records are called in messages."""
