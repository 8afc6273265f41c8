"""The text of a RAW file, revisions 23 to 36, as records.

To PSS/E a section is what its place makes it, and the text after the closing 0 is a comment.
Some writers depart from the order, so a comment that announces a known section is believed.
"""

import re
from collections.abc import Iterator

from dbcp_cli.formats import json_file
from dbcp_cli.formats.psse import layouts, rawx
from dbcp_cli.formats.psse.case import to_grid
from dbcp_cli.formats.psse.records import Record, Records, fields_of, number_of, unquoted
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.model import Grid

_END = re.compile(r"""\s*+(0|(['"])\s*+0\s*+\2)\s*+,?\s*+((/|(?i:END OF)).*)?""")
_QUIT = re.compile(r"\s*+[Qq]\s*+(/.*)?")
_BUS = re.compile(r"""\s*+[1-9][0-9]*+[\s,]++(['"]).{0,40}?\1[\s,]++[0-9.]++[\s,]++[1-4]\b""")
_HEADER = ("ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq")
_POINTS_ON_A_LINE = 6


def read(source: Source) -> Grid:
    return json_file.read(source) if is_rawx(source) else to_grid(records_of(source), source)


def is_rawx(source: Source) -> bool:
    return source.text.lstrip().startswith("{")


def records_of(source: Source) -> Records:
    if is_rawx(source):
        return rawx.records_of(source, json_file.load(source)["network"])
    return _Reader(source).records


def _is_name(field: str) -> bool:
    return field.startswith(("'", '"'))


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.records = source, Records()
        lines = enumerate(source.text.rstrip().split("\n"), 1)
        used = [(number, line) for number, line in lines if not line.lstrip().startswith("@!")]
        while used and not used[0][1].strip():
            del used[0]
        if not used:
            raise source.error("the file holds only comments")
        (self.at, first), self.last = used[0], used[-1][0]
        header = self.records.add(
            "caseid", self.place, dict(zip(_HEADER, fields_of(first), strict=False))
        )
        # Two titles follow, unless they were left out and the buses start at once.
        start = next((at for at, (_, line) in enumerate(used[1:3], 1) if _BUS.match(line)), 3)
        body = [entry for entry in used[start:] if entry[1].lstrip()[:1] not in ("", "/")]
        self.revision = self.records.revision = self._revision(
            header, first, [line for _, line in body]
        )
        self.layouts, self.lines = layouts.layouts(self.revision), iter(body)
        order = layouts.sections(self.revision)
        self._read(
            order, int(order[0] == "system" and bool(body and re.match(r"\s*[1-9]", body[0][1])))
        )

    @property
    def place(self) -> str:
        return f"line {self.at}"

    def _revision(self, header: Record, first: str, body: list[str]) -> int:
        """Tell the revision from the header, or else from the shape of the buses and the header's
        comment.
        """
        bus = fields_of(body[0]) if body else []
        named = re.search(
            r"(?i)PSS\W{0,3}(?:tm|R)?\W{0,3}E\W{0,3}([23][0-9])\b", first.partition("/")[2]
        )
        revision = int(header.number("rev"))
        if len(bus) > 9 and _is_name(bus[9]) and not _is_name(bus[1]):
            revision = 23
        elif not revision:
            fitting = _fitting_revisions(body)
            revision = int(named[1]) if named and int(named[1]) in fitting else fitting[0]
        if revision == 27 and _announces(body, "transformer"):  # Writers differ on this one.
            revision = 28
        if revision not in layouts.REVISIONS:
            span = f"{layouts.REVISIONS[0]} to {layouts.REVISIONS[-1]}"
            cause = f"this is revision {revision}, and {span} are read. Save it as revision 33"
            raise self.source.error(cause, self.at)
        return revision

    def _read(self, order: list[str], place: int) -> None:
        ended = False
        for number, line in self.lines:
            self.at = number
            if _QUIT.fullmatch(line):
                return
            if ended := bool(_END.fullmatch(line)):
                self.records.ends[order[place]] = number
                comment, others = line.upper(), [*range(place + 1, len(order)), *range(place)]
                told = (
                    n
                    for n in others
                    if re.search(f"BEGIN +({layouts.ANNOUNCED[order[n]]})", comment)
                )
                # Revision 23 has its loads with its buses, yet some writers announce a section.
                step = 2 if self.revision == 23 and order[place] == "bus" else 1
                place = next(told, min(place + step, len(order) - 1))
            elif order[place] == "sub":
                self._substation(fields_of(line))
            elif order[place] == "impcor":
                self._correction_table(fields_of(line))
            elif order[place] in self.layouts:
                self._record(order[place], fields_of(line))
        if not ended or place < order.index("area"):
            raise self.source.error(
                "the file ends before its closing `Q`: it is cut short", self.last
            )

    def _next_line(self) -> str:
        for number, line in self.lines:
            self.at = number
            return line
        raise self.source.error("the file ends inside a record: it is cut short", self.last)

    def _record(self, table: str, fields: list[str]) -> Record:
        names, *more = self.layouts[table]
        if table == "swshunt" and self.revision < 35:  # Writers mix these up. A name tells them.
            name_at = next((at for at, field in enumerate(fields) if _is_name(field)), None)
            names = layouts.switched_shunt(
                {5: 29, 6: 30, 8: 32}.get(name_at or 0, self.revision)
            ).split()
        values = dict(zip(names, fields, strict=False))
        record = self.records.add(table, self.place, values, (self.at, names))
        if table == "bus" and self.revision == 23:
            self.records.add("load", self.place, values, *record.lines)
        if table == "transformer" and not record.whole("kbus"):
            more = [*more[:2], more[2][:2]]
        for names in more:
            if _END.fullmatch(line := self._next_line()) and "END OF" in line.upper():
                raise self.source.error(
                    f"the {record.kind} of {record.place} lacks a line", self.at
                )
            record.values.update(zip(names, fields_of(line), strict=False))
            record.lines.append((self.at, names))
        if table == "ntermdc":
            for _ in range(record.whole("nconv")):
                converter = self._record("ntermdcconv", fields_of(self._next_line()))
                converter.values["name"] = fields[0]
            for _ in range(record.whole("ndcbs") + record.whole("ndcln")):
                self._next_line()
        return record

    def _correction_table(self, fields: list[str]) -> None:
        """Read an impedance correction table. From revision 34 on its factors are complex, and it
        may take several lines.
        """
        table, *values = fields
        place, names = self.place, ["tap", "refact"]
        small_third = len(values) > 2 and abs(number_of(values[2])) < abs(number_of(values[1])) / 2
        if self.revision >= 35 or (self.revision == 34 and small_third):
            names, line = [*names, "imfact"], values
            while len(line) == 3 * _POINTS_ON_A_LINE and any(map(number_of, line[-3:])):
                values = [*values, *(line := fields_of(self._next_line()))]
        for at in range(0, len(values), len(names)):
            point = dict(zip(names, values[at : at + len(names)], strict=False))
            self.records.add("impcor", place, point | {"itable": table})

    def _substation(self, fields: list[str]) -> None:
        def block() -> Iterator[list[str]]:
            while not _END.fullmatch(line := self._next_line()):
                yield fields_of(line)

        for table in ("subnode", "subswd"):
            for line in block():
                self._record(table, line).values["isub"] = fields[0]
        for line in block():
            kind = unquoted(line[2]).upper() if len(line) > 2 else ""
            others = {"B": ["jbus"], "2": ["jbus"], "3": ["jbus", "kbus"]}.get(kind, [])
            values = dict(zip(["ibus", "inode", "type", *others, "eqid"], line, strict=False))
            self.records.add("subterm", self.place, values | {"isub": fields[0]})


def _announces(body: list[str], section: str) -> bool:
    comment = re.compile(f"(?i)BEGIN +({layouts.ANNOUNCED[section]})")
    return any(comment.search(line) for line in body if _END.fullmatch(line))


def _fitting_revisions(body: list[str]) -> tuple[int, ...]:
    """List the revisions that a file without one could be of, the likeliest first.

    In revision 23 a bus's type and load follow its number. Up to 30 a bus has its shunt where
    later ones have whole numbers, and its voltage one place further on. From 34 on, system-wide
    data come first.
    """
    if body and not re.match(r"\s*[1-9]", body[0]):
        return (36,) if _announces(body, "droop") else (35, 34, 36)
    bus = [*fields_of(body[0] if body else ""), *[""] * 9]
    if bus[1] in ("1", "2", "3", "4") and "." in bus[3]:
        return (23,)
    if _announces(body, "adjust"):
        return (26, 27, 25, 24)
    ends = [line.upper() for line in body if _END.fullmatch(line)]
    if len(ends) > 1 and re.search("BEGIN +(FIXED|GENERATOR)", ends[1]):
        return (33, 32, 31) if "FIXED" in ends[1] else (30, 29)
    late_voltage = "." not in bus[7] and 0.5 < number_of(bus[8]) < 1.5 and bool(bus[9])
    return (30, 29) if "." in bus[4] + bus[5] or late_voltage else (33, 32, 31)
