"""The layout of a table of snapshots: which columns give the time, and which the MW."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dbcp_cli.formats.sheets import heading_word
from dbcp_cli.formats.snapshots.directory import Power
from dbcp_cli.formats.snapshots.meanings import (
    BUS,
    TIME,
    HeadingError,
    Meanings,
    check_unit,
    flag_for,
    is_power,
)
from dbcp_cli.grid.lookup import some

_BUS = ("bus", "busid", "busi", "busnumber", "node")
_OTHER_KEYS = {
    "loadarea": "area", "area": "area", "zone": "zone", "region": "name", "unit": "unit",
    "generator": "unit", "name": "name",
}  # fmt: skip
"""A long table's rows may be by these too: each heading, and what its cells name."""
_NAME = ("snapshot", "snapshots", "timestamp", "datetime")
_PART_OF_NAME = re.compile(
    r"scenario|year|season|month|week|minute|timestep|he|hr|jahr|monat|tag|stunde|uhrzeit|zeit|heure"
    r"|(data|delivery|oper|operating|opr|settlement|trading|local|market)?"
    r"(day|date|dt|datum|time|hour|period|interval)(ending|end|beginning|number|ofday)?"
)
_ABOUT_TIME = re.compile(r"date|time(?!zone)|mtu|hour|zeit|fecha|heure")
_OF_GENERATION = re.compile(r"(?i)generat|output|production|wind|solar|\bpv\b|hydro")
_MOST_SHOWN = 12
"""A message lists so many headings, which fit a few lines."""


class NoTableError(HeadingError):
    """No column holds MW that could be placed, so this may be no table of snapshots at all."""


@dataclass(frozen=True)
class Headings:
    """What the columns of a table hold, by their places."""

    cells: list[str]
    name: list[int]
    """The columns that together name the snapshot, such as a date and an hour."""
    powers: dict[int, Power]
    key: int | None = None
    key_kind: str = ""
    """The column that makes the table long, and whether it names buses, areas, zones or units."""
    unread: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def names_time(heading: str) -> bool:
    word = heading_word(heading)
    return word in _NAME or bool(_PART_OF_NAME.fullmatch(word) or _ABOUT_TIME.search(word))


def says_all(cells: list[str]) -> bool:
    """Whether this row, whatever the case, has a heading for MW and one for the snapshot."""
    powers = [place for place, cell in enumerate(cells) if is_power(cell)]
    return bool(powers and (powers[0] > 0 or any(map(names_time, cells))))


def headings_of(
    cells: list[str], numeric: Sequence[bool], meanings: Meanings, among: str = ""
) -> Headings:
    """Work out what each column holds. `numeric` marks those of numbers, and bare names are looked
    for `among` one kind.
    """
    meanings.seen += cells
    said = {place: one for place, cell in enumerate(cells) if (one := meanings.said(cell))}
    powers = {place: one for place, one in said.items() if isinstance(one, Power)}
    for place, cell in enumerate(cells):
        own = place not in said and is_power(cell) and meanings.of(cell)
        if own and not any(own == one for one in said.values()):
            powers[place] = own
    words = {
        place: heading_word(cell)
        for place, cell in enumerate(cells)
        if place not in said and not is_power(cell)
    }
    key, key_kind = _key(words, said)
    words.pop(-1 if key is None or key_kind != BUS else key, None)
    name = [place for place, one in said.items() if one == TIME] or _time(
        cells, words, numeric, min(powers, default=len(cells))
    )
    key = None if key in name else key
    rest = [place for place in words if place not in (*name, key) and cells[place]]
    numbers = [place for place in rest if numeric[place] and not _is_time_word(words[place])]
    for place in numbers if key_kind != BUS else ():
        found = meanings.said(cells[place], or_any=key is None) or meanings.of(cells[place], among)
        if isinstance(found, Power):
            powers[place] = found
    # Beside columns that the case's names explain, one that they do not is probably misspelt.
    by_names, doubts = any(place in powers for place in numbers), []
    if not powers and len(numbers) == 1 and not among:
        check_unit(cells[numbers[0]])
        powers[numbers[0]] = Power("gen" if key_kind == "unit" and key is not None else "load")
        if powers[numbers[0]].kind == "load" and _OF_GENERATION.search(lone := cells[numbers[0]]):
            advice = f"if it is generation, give {flag_for(lone, 'gen:BUS')}"
            doubts.append(f"`{lone}` is taken for load, as it is the only column of MW; {advice}")
    if not (powers and name):
        raise _refusal(cells, numbers, bool(powers), meanings)
    if key is not None and (single := _of_one_thing(powers)) is not None:
        if key_kind == BUS:
            raise HeadingError(f"a table with a column of buses cannot have `{cells[single]}` too")
        rest, key = [*rest, key], None
    _check_once(cells, powers, meanings)
    unread = (
        cells[place]
        for place in rest
        if place not in powers
        and not names_time(cells[place])
        and (not meanings.are_given or (by_names and not meanings.is_said("*")))
    )
    powers = dict(sorted(powers.items()))
    return Headings(cells, name, powers, key, key_kind, tuple(unread), tuple(doubts))


def _is_time_word(word: str) -> bool:
    return word in _NAME or bool(_PART_OF_NAME.fullmatch(word))


def _key(words: dict[int, str], said: dict[int, Power | str]) -> tuple[int | None, str]:
    for place, one in said.items():
        if one in (BUS, *_OTHER_KEYS.values()):
            return place, str(one)
    for word, kind in (dict.fromkeys(_BUS, BUS) | _OTHER_KEYS).items():
        for place in (place for place in words if words[place] == word):
            return place, kind
    return None, ""


def _time(
    cells: list[str], words: dict[int, str], numeric: Sequence[bool], first: int
) -> list[int]:
    """The columns that name the snapshot. `first` is the first place that is known to hold MW."""
    about_time = [place for place, word in words.items() if _ABOUT_TIME.search(word)]
    texts = [place for place in about_time if not numeric[place]]
    leading = [place for place in words if place < first]
    # A column without a heading is the index that pandas writes: it serves if nothing else does.
    titled = [place for place in leading if cells[place] and (not numeric[place] or place == 0)]
    return (
        [place for word in _NAME for place in words if words[place] == word][:1]
        or [place for place, word in words.items() if _PART_OF_NAME.fullmatch(word)]
        or sorted(texts, key=lambda place: "utc" not in cells[place].lower())[:1]
        or [place for place in titled if place == 0 and not numeric[0]]
        or [place for place in leading if cells[place] and first < len(cells)][:1]
        or [place for place in words if not numeric[place] and cells[place]][:1]
        or leading[:1]
    )


def _of_one_thing(powers: dict[int, Power]) -> int | None:
    return next((place for place, power in powers.items() if power.scope != "total"), None)


def _check_once(cells: list[str], powers: dict[int, Power], meanings: Meanings) -> None:
    first: dict[Power, int] = {}
    for place, power in sorted(powers.items()):
        if first.setdefault(power, place) != place:
            what = meanings.directory.described(power)
            repeated = f"the column `{cells[place]}` repeats `{cells[first[power]]}`"
            raise HeadingError(f"{repeated}: both give {what}")


def found_headings(cells: Sequence[str]) -> str:
    return some((f"`{cell[:60]}`" for cell in dict.fromkeys(cells) if cell), _MOST_SHOWN)


def _refusal(
    cells: list[str], numbers: list[int], has_power: bool, meanings: Meanings
) -> HeadingError:
    found = f"The headings are {found_headings(cells)}"
    if has_power:
        return HeadingError(f"no column names the snapshots. {found}: add one, such as `time`")
    if not numbers:
        return NoTableError(f"no column holds numbers of MW. {found}")

    def unlike_load(place: int) -> tuple[bool, bool]:
        heading = cells[place].lower()
        return not re.search("load|demand|total", heading), bool(re.search("fore|ahead", heading))

    best = min(numbers, key=unlike_load)
    advice = f"Say which is the total load, as with {flag_for(cells[best], 'load')}"
    if unlike_load(best)[0]:
        advice = f"Say what each holds, as with {flag_for(cells[best], 'area:1')}"
        advice += ", or else load, load:BUS, gen:BUS, zone:N or a unit's name"
    case = meanings.directory.grid.name
    return NoTableError(f"no heading means a load or a unit of {case}. {found}. {advice}")
