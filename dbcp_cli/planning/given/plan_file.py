"""Read a stored plan: dbcp's JSON, a switching list, or a table of each bus's island."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from dbcp_cli.formats import json_file
from dbcp_cli.formats.graphs.nodes_and_edges import id_of
from dbcp_cli.formats.sheets import find_header, heading_word, read_sheet
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.judging.result import SIMULATION, STEADY_STATE
from dbcp_cli.planning.inputs.options import EARLIER_DEFAULTS, Options

FORMAT_VERSION = 1
"""Of the JSON that dbcp writes. Keys may be added without a new version."""
_ISLAND_COLUMNS = {
    "bus": ("bus", "busid", "busi", "busnumber", "busno", "node", "nodeid", "id"),
    "island": (
        "island", "islandid", "islandnumber", "part", "partition", "cluster", "label", "group",
        "zone", "area",
    ),
}  # fmt: skip
_TIE_COLUMNS = {
    "from_bus": ("frombus", "from", "fbus"),
    "to_bus": ("tobus", "to", "tbus"),
    "circuit": ("circuit",),
    "circuit_id": ("circuitid", "ckt"),
    "id": ("id",),
    "number": ("number",),
    "winding_bus": ("windingbus",),
}
_FIGURES = ("imbalance", "size_ratio", "disruption_mw")


class Tie(NamedTuple):
    """A branch that a stored plan opens, as the file has it. All but the buses may be empty."""

    from_bus: str
    to_bus: str
    circuit: str = ""
    circuit_id: str = ""
    id: str = ""
    number: str = ""
    winding_bus: str = ""
    line: int | None = None

    def __str__(self) -> str:
        circuit = f":{self.circuit}" * (self.circuit not in ("", "1"))
        return f"{self.from_bus}-{self.to_bus}{circuit}"


@dataclass(frozen=True)
class StoredCut:
    """A cut as a file gives it: by its islands, its ties, or both."""

    island: dict[str, int] | None = None
    """Each bus's island from 1, or 0 for one that is left alone, by the text of its id."""
    ties: tuple[Tie, ...] | None = None
    checks_met: frozenset[str] = frozenset()
    """The checks that it met when it was stored."""


@dataclass(frozen=True)
class StoredPlan:
    """A plan as a file gives it. `cuts` are the plan and its further plans, and only JSON has more
    than those.
    """

    name: str
    cuts: tuple[StoredCut, ...]
    case: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    cover_percent: float | None = None
    """None unless it was made for many snapshots."""

    @property
    def is_bare(self) -> bool:
        """Whether it gives only the cut, as a CSV does, and not what that came to."""
        return not self.options

    @property
    def scheduled(self) -> bool:
        return self.cover_percent is not None

    def options_beside(self, case: str) -> dict[str, Any]:
        """The options, with the paths at which their files are found today.

        A path is tried from the working folder, from the plan's, and from the folder that the
        plan was made in, as far as the path of the `case` that is checked shows that.
        """
        own, made = Path(case).parts, Path(self.case).parts
        made_in = (
            Path(*own[: -len(made)]) if made and own[-len(made) :] == made else Path(case).parent
        )

        def located(file: str) -> str:
            places = (folder / file for folder in (Path(self.name).parent, made_in))
            return (
                file if os.path.lexists(file) else str(next(filter(os.path.lexists, places), file))
            )

        options = Options(**self.options)
        found: dict[str, Any] = {"snapshots": list(map(located, options.snapshots))}
        if options.machine_file:
            found["dynamics"] = located(options.machine_file)
        return self.options | found if self.options else {}

    def is_asked_to_cover(self, options: Options) -> bool:
        """Whether `--at` picks one of the snapshots that the plan should cover.

        It does unless the plan was made for one snapshot alone, as for a single case.
        """
        return options.at is not None and self.options.get("at") is None

    def with_own_defaults(self, options: Options) -> Options:
        """Keep a plan's own defaults: in one of its snapshots it is held to the same limits as in
        all of them.
        """
        if self.is_asked_to_cover(options) and options.max_imbalance is None:
            return replace(options, max_imbalance="none")
        return options


def read_plan(source: Source) -> StoredPlan:
    if source.suffix == ".json" or source.text.lstrip().startswith("{"):
        plan = _from_json(source)
    elif find_header(source, lambda cells: _has(cells, _TIE_COLUMNS, "from_bus", "to_bus")):
        return StoredPlan(source.name, (StoredCut(ties=_ties(source)),))
    elif find_header(source, lambda cells: _has(cells, _ISLAND_COLUMNS, "bus", "island")):
        plan = StoredPlan(source.name, (StoredCut(_islands(source)),))
    else:
        raise source.error(
            "no header row has the columns `bus` and `island`, or `from_bus` and `to_bus`"
        )
    counts = {len(set((cut.island or {}).values()) - {0}) for cut in plan.cuts}
    if len(counts) > 1:
        raise source.error("its plans differ in their number of islands")
    if min(counts) < 2:
        raise source.error("a plan needs two islands or more")
    return plan


def _has(cells: list[str], columns: dict[str, Any], *names: str) -> bool:
    words = set(map(heading_word, cells))
    return all(words.intersection(columns[name]) for name in names)


def _assigned(source: Source, rows: Iterable[tuple[str, int, int | None]]) -> dict[str, int]:
    island: dict[str, int] = {}
    for bus, number, line in rows:
        if island.setdefault(bus, number) != number:
            raise source.error(f"bus {bus} is in two islands", line)
    return island


def _islands(source: Source) -> dict[str, int]:
    """Number the islands in order, whole numbers first. A file may label them in any way."""
    sheet = read_sheet(source, _ISLAND_COLUMNS, ["bus", "island"])
    labels = [id_of(cell.casefold()) for cell in sheet.columns["island"]]
    ordered = sorted(set(labels) - {""}, key=lambda label: (isinstance(label, str), label))
    numbers = {label: number for number, label in enumerate(["", *ordered])}
    islands = map(numbers.__getitem__, labels)
    return _assigned(source, zip(sheet.columns["bus"], islands, sheet.lines, strict=True))


def _ties(source: Source) -> tuple[Tie, ...]:
    sheet = read_sheet(source, _TIE_COLUMNS, ["from_bus", "to_bus"])
    if not sheet.lines:
        raise source.error("it lists no branch to open")
    ties = []
    for row, line in enumerate(sheet.lines):
        cells = {name: column[row] for name, column in sheet.columns.items()}
        if not cells["to_bus"]:
            raise source.error("`to_bus` is empty", line)
        numbers = {name: str(id_of(cells[name])) for name in ("circuit", "number") if name in cells}
        ties.append(Tie(**cells | numbers, line=line))
    return tuple(ties)


def _from_json(source: Source) -> StoredPlan:
    document = json_file.load(source)
    if not isinstance(document, dict) or document.get("format") != "dbcp-plan":
        raise source.error("this is not a plan written by `dbcp island --format json`")
    if document.get("format_version") != FORMAT_VERSION:
        found = document.get("format_version")
        raise source.error(f"its format version is {found!r}, and this dbcp reads {FORMAT_VERSION}")

    def bus(value: Any) -> str:
        return str(json_file.bus_id(source, value))

    def tie(entry: Any) -> Tie:
        others = (entry.get(name) for name in ("circuit", "circuit_id", "id", "number"))
        winding = "" if entry.get("winding_bus") is None else bus(entry["winding_bus"])
        texts = ("" if value is None else str(value) for value in others)
        return Tie._make((bus(entry["from_bus"]), bus(entry["to_bus"]), *texts, winding, None))

    def cut(entry: Any) -> StoredCut:
        islands = enumerate(entry["islands"], 1)
        rows = [(bus(one), number, None) for number, part in islands for one in part["buses"]]
        alone = {bus(one): 0 for buses in document["left_alone"] for one in buses}
        met = {limit["name"] for limit in entry["limits"] if limit["met"]}
        if met & {"voltage", "loading"}:
            met.add(STEADY_STATE)
        if (entry.get("dynamics") or {}).get("holds") is True:
            met.add(SIMULATION)
        return StoredCut(
            _assigned(source, rows) | alone, tuple(map(tie, entry["cut"])), frozenset(met)
        )

    try:
        cuts = tuple(map(cut, (document, *document.get("further_plans", ()))))
        known = {field.name for field in fields(Options)}
        options = {name: value for name, value in document["options"].items() if name in known}
        options = EARLIER_DEFAULTS["0.2.0"] | options
        if document.get("dispatch_asked") is False:
            options["dispatch"] = None
        Options(**options)
        figures = {name: float(document[name]) for name in _FIGURES if document[name] is not None}
        cover = float(document["cover"]["percent"]) if document.get("cover") else None
    except KeyError as error:
        raise source.error(f"the plan has no {error}") from None
    except InputError as error:
        raise error if str(error).startswith(source.name) else source.error(str(error)) from None
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise source.error(f"the plan is damaged: {error}") from None
    return StoredPlan(source.name, cuts, str(document.get("case", "")), options, figures, cover)
