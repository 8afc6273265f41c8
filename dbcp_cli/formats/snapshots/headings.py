"""What the columns of a table of snapshots stand for, long or wide."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from dbcp_cli.formats.sheets import heading_word

EXPECTED = (
    "the columns `snapshot`, `bus` and `load_mw` or `gen_mw`, "
    "or else the snapshot's name and then columns such as `load:101`, `gen:101` or `load`"
)
_POWER = re.compile(
    r"(?:total[\s_-]*)?(?P<kind>load|demand|gen|generation)[\s_-]*(?P<unit>[kmg]w|[(\[].{0,9}[)\]])?"
    r"(?:\s*:\s*(?P<bus>.+?)(?:\s*(?P<last>[(\[][kmg](?:wh?|var?)[)\]]))?)?",
    re.IGNORECASE | re.DOTALL,
)
_BUS = ("bus", "busid", "busi", "busnumber", "node")
_NAME = ("snapshot", "snapshots", "timestamp", "datetime")
_PART_OF_NAME = (
    "scenario", "year", "season", "month", "week", "day", "date", "time", "hour", "minute",
    "period", "timestep",
)  # fmt: skip


class Power(NamedTuple):
    kind: str
    """`load` or `gen`."""
    bus: str | None
    """As the table spells it. None for the total, and in a long table."""


@dataclass(frozen=True)
class Headings:
    """Columns by their places."""

    cells: list[str]
    name: list[int]
    """Those that together name the snapshot, such as a date and an hour."""
    bus: int | None
    """Of a long table."""
    powers: dict[int, Power]

    @property
    def unread(self) -> list[str]:
        read = {*self.name, self.bus, *self.powers}
        return [cell for place, cell in enumerate(self.cells) if cell and place not in read]

    @property
    def fault(self) -> str | None:
        seen: dict[Power, str] = {}
        for place, power in self.powers.items():
            cell, match = self.cells[place], _POWER.fullmatch(self.cells[place])
            assert match is not None
            units = {unit.strip("()[] ").lower() for unit in match.group("unit", "last") if unit}
            if units - {"mw"}:
                return f"the column `{cell}` is not in MW"
            if power in seen:
                return f"the column `{cell}` repeats `{seen[power]}`"
            if power.bus is not None and self.bus is not None:
                return f"a table with a column of buses cannot have `{cell}` too"
            seen[power] = cell
        return None


def headings_of(cells: list[str]) -> Headings:
    powers = {
        place: Power("gen" if match["kind"][0] in "gG" else "load", match["bus"])
        for place, cell in enumerate(cells)
        if (match := len(cell) < 400 and _POWER.fullmatch(cell))
    }
    words = {place: heading_word(cell) for place, cell in enumerate(cells) if place not in powers}
    bus = next((place for word in _BUS for place in words if words[place] == word), None)
    leading = [place for place in words if place < min(powers, default=0) and place != bus]
    name = (
        [place for word in _NAME for place in words if words[place] == word][:1]
        or [place for place, word in words.items() if word in _PART_OF_NAME]
        or [place for place in leading if cells[place]][:1]
        or leading[:1]
    )
    return Headings(cells, name, bus, powers)
