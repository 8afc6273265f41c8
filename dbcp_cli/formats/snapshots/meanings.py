"""What one heading of a table means: by its own words, by a name in the case, or by `--column`."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from dbcp_cli.formats.snapshots.directory import Directory, Power, spelling

TIME, NOTHING, BUS = "time", "none", "bus"
"""What a column can be besides a Power. `bus` is that of a long table."""
_WORDS = {"time": TIME, "snapshot": TIME, "none": NOTHING, "bus": BUS, "name": "name"}
_UNIT = r"[(\[][kmg](?:wh?|var?)[)\]]"
POWER = re.compile(
    r"(?:total[\s_-]*)?(?P<kind>load|demand|gen|generation)[\s_-]*(?P<unit>[kmg]w|[(\[].{0,9}[)\]])?"
    rf"(?:\s*:\s*(?P<name>.+?)(?:\s*(?P<last>{_UNIT}))?)?",
    re.IGNORECASE | re.DOTALL,
)
PREFIXED = re.compile(
    rf"(?P<kind>area|zone|unit)\s*:\s*(?P<name>.+?)(?:\s*{_UNIT})?", re.IGNORECASE | re.DOTALL
)
_NOT_MW = re.compile(r"(?i)(?<![a-z])(?:[kg]w|[kmg](?:wh|var?))(?![a-z])")
_LONGEST = 400
"""A longer cell is no heading, and would only slow the patterns."""


class HeadingError(Exception):
    """A heading cannot be used. The reader adds the file and the line."""


def is_power(heading: str) -> bool:
    """Whether a heading says by itself that its column holds load or generation."""
    return len(heading) < _LONGEST and bool(POWER.fullmatch(heading) or PREFIXED.fullmatch(heading))


def flag_for(heading: str, meaning: str) -> str:
    return f"--column {shlex.quote(f'{heading}={meaning}')}".replace("\n", " ")


def check_unit(heading: str, unit: str = "") -> None:
    """Raises HeadingError unless the column is in MW. `unit` is what stands where a unit should,
    such as `(pu)`.
    """
    last_word = re.search(rf"(?i)(?:{_UNIT}.*|[\s_][a-z]+)?\Z", heading[:_LONGEST])
    if unit.strip("()[] ").lower() not in ("", "mw") or _NOT_MW.search(
        last_word[0] if last_word else ""
    ):
        raise HeadingError(f"the column `{heading}` is not in MW")


class Meanings:
    """Interprets headings. `columns` are the texts of `--column`, in which `*` stands for any other
    heading.
    """

    def __init__(self, directory: Directory, columns: Sequence[str] = ()) -> None:
        self.directory = directory
        pairs = (text.rpartition("=")[::2] for text in columns)
        self._said = {spelling(heading): (heading, meaning.strip()) for heading, meaning in pairs}
        self._used: set[str] = set()
        self.seen: list[str] = []
        """The headings of all the tables so far."""

    @property
    def are_given(self) -> bool:
        return bool(self._said)

    @property
    def unused(self) -> list[str]:
        return [heading for key, (heading, _) in self._said.items() if key not in self._used]

    def is_said(self, heading: str) -> bool:
        return spelling(heading) in self._said

    def said(self, heading: str, or_any: bool = False) -> Power | str | None:
        """Return what `--column` says of a heading: a Power, or a word such as TIME."""
        key = spelling(heading) if self.is_said(heading) or not or_any else "*"
        if key not in self._said:
            return None
        self._used.add(key)
        text = self._said[key][1]
        text = text.replace("*", heading) if key == "*" else text
        if text.lower() in ("area", "zone", "unit", *_WORDS):
            return _WORDS.get(text.lower(), text.lower())
        start = flag_for(*self._said[key])
        try:
            power = self.of(text)
        except HeadingError as error:
            raise HeadingError(f"{start}: {error}") from None
        if power is None:
            known = "load, gen, load:BUS, gen:BUS, area:N, zone:N, time or none"
            case = self.directory.grid.name
            raise HeadingError(f"{start}: nothing in {case} is called `{text}`; or write {known}")
        return power

    def of(self, heading: str, among: str = "") -> Power | None:
        """Return what a heading means by itself. A bare name is looked for `among` one kind, or
        everywhere.
        """
        if len(heading) >= _LONGEST:
            return None
        if found := POWER.fullmatch(heading):
            check_unit(heading, found["unit"] or "")
            kind = "gen" if found["kind"][0] in "gG" else "load"
            if found["name"] is None:
                return Power(kind)
            return self.one(found["name"], "bus", heading)._replace(kind=kind)
        if found := PREFIXED.fullmatch(heading):
            check_unit(heading)
            return self.one(found["name"], found["kind"].lower(), heading)
        bare = re.sub(rf"(?i)\s*{_UNIT}\Z|[\s_]mw\Z", "", heading)
        for name in dict.fromkeys([heading, bare]):
            if self.directory.called(name, among):
                check_unit(heading[len(name) :])
                return self.one(name, among, heading)
        return None

    def one(self, name: str, among: str, heading: str) -> Power:
        """Return the one thing of this name. Raises HeadingError if there is none, or more than
        one.
        """
        directory, found = self.directory, self.directory.called(name, among)
        if not found:
            raise HeadingError(f"there is no {among} {name} in {directory.grid.name}")
        if len(found) == 1:
            return found[0]
        shown = found[:4]
        things = " or ".join(map(directory.described, shown)) + " or more" * (len(found) > 4)
        flags = " or ".join(flag_for(heading, directory.heading(one)) for one in shown)
        advice = f"say which, with {flags}"
        likeliest = directory.heading(shown[0])
        if likeliest[-len(name) - 1 :] in (f":{name}", f"#{name}"):
            pattern = flag_for("*", likeliest[: -len(name)] + "*")
            advice += f". For all the columns at once, write the like of {pattern}"
        raise HeadingError(f"`{heading}` could be {things}: {advice}")


def kind_by_path(name: str) -> str:
    """Tell the kind of element from the folder, as pandapower saves a series as
    `res_load/p_mw.csv`.
    """
    path = Path(name).absolute()
    if not (found := re.fullmatch(r"res_([a-z_]+)", path.parent.name)):
        return ""
    if not re.match(r"(?i)(p_mw|q_mvar|vm_pu|va_degree|loading_percent|i_ka)\.", path.name):
        return ""
    if not path.name.lower().startswith("p_mw") or found[1] in ("bus", "line", "trafo"):
        useful = "give the p_mw of res_load, res_sgen or res_gen"
        raise HeadingError(f"this result of pandapower is no load or output in MW: {useful}")
    return found[1]
