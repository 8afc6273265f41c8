"""A plan that was stored: dbcp's JSON, or a CSV of buses and islands from anywhere."""

import os
from collections import Counter
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from dbcp_cli.formats import json_file
from dbcp_cli.formats.graphs.nodes_and_edges import id_of
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.sheets import read_sheet
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.planning.describing.plan import FORMAT_VERSION
from dbcp_cli.planning.posing.options import EARLIER_DEFAULTS, Options

_COLUMNS = {
    "bus": ("bus", "busid", "busi", "busnumber", "busno", "node", "nodeid", "id"),
    "island": (
        "island",
        "islandid",
        "islandnumber",
        "part",
        "partition",
        "cluster",
        "label",
        "group",
        "zone",
        "area",
    ),
}
_FIGURES = ("imbalance", "size_ratio", "disruption_mw")


@dataclass(frozen=True)
class StoredPlan:
    """`island` gives each bus's island from 1, or 0 for one left alone, by the text of its id."""

    name: str
    island: dict[str, int]
    options: dict[str, Any] = field(default_factory=dict)
    cut: Counter[frozenset[str]] | None = None
    """How many branches it opens between each pair of buses, if it lists them."""
    figures: dict[str, float] = field(default_factory=dict)
    limits_met: frozenset[str] = frozenset()
    held: bool = False
    """It was simulated, and no failure was found."""
    further: tuple["StoredPlan", ...] = ()
    """The plans that are armed at other times."""
    scheduled: bool = False


def read_plan(path: str | os.PathLike[str]) -> StoredPlan:
    source = read_source(path)
    is_json = source.suffix == ".json" or source.text.lstrip().startswith("{")
    plan = _from_json(source) if is_json else _from_csv(source)
    if len(set(plan.island.values()) - {0}) < 2:
        raise source.error("a plan needs two islands or more")
    return plan


def _assign(
    source: Source, island: dict[str, int], bus: str, number: int, line: int | None = None
) -> None:
    if island.setdefault(bus, number) != number:
        raise source.error(f"bus {bus} is in two islands", line)


def _from_csv(source: Source) -> StoredPlan:
    """Islands may have any labels. They are numbered in order, whole numbers first."""
    sheet = read_sheet(source, _COLUMNS, ["bus", "island"])
    labels = [id_of(cell.casefold()) for cell in sheet.columns["island"]]
    ordered = sorted(set(labels) - {""}, key=lambda label: (isinstance(label, str), label))
    numbers = {label: number for number, label in enumerate(["", *ordered])}
    island: dict[str, int] = {}
    for bus, label, line in zip(sheet.columns["bus"], labels, sheet.lines, strict=True):
        _assign(source, island, bus, numbers[label], line)
    return StoredPlan(source.name, island)


def _from_json(source: Source) -> StoredPlan:
    document = json_file.load(source)
    if not isinstance(document, dict) or document.get("format") != "dbcp-plan":
        raise source.error("this is not a plan written by `dbcp island --format json`")
    if document.get("format_version") != FORMAT_VERSION:
        found = document.get("format_version")
        raise source.error(f"its format version is {found!r}, and this dbcp reads {FORMAT_VERSION}")

    def text(bus: Any) -> str:
        return str(json_file.bus_id(source, bus))

    def split(entry: Any) -> StoredPlan:
        island: dict[str, int] = {}
        for number, part in enumerate(entry["islands"], 1):
            for bus in part["buses"]:
                _assign(source, island, text(bus), number)
        for buses in document["left_alone"]:
            island.update(dict.fromkeys(map(text, buses), 0))
        cut = Counter(frozenset((text(b["from_bus"]), text(b["to_bus"]))) for b in entry["cut"])
        return StoredPlan(source.name, island, cut=cut)

    def located(file: str) -> str:
        beside = Path(source.name).parent / file
        return str(beside) if os.path.lexists(beside) and not os.path.lexists(file) else file

    try:
        first, further = split(document), tuple(map(split, document.get("further_plans", ())))
        if any(len(set(one.island.values())) != len(set(first.island.values())) for one in further):
            raise source.error("its plans differ in their number of islands")
        known = {field.name for field in fields(Options)}
        options = {name: value for name, value in document["options"].items() if name in known}
        options = EARLIER_DEFAULTS["0.2.0"] | options
        if document.get("dispatch_asked") is False:
            options["dispatch"] = None
        if file := (own := Options(**options)).machine_file:
            options["dynamics"] = located(file)
        options["snapshots"] = list(map(located, own.snapshots))
        figures = {name: float(document[name]) for name in _FIGURES if document[name] is not None}
        met = frozenset(limit["name"] for limit in document["limits"] if limit["met"])
        held = (document.get("dynamics") or {}).get("holds") is True
    except KeyError as error:
        raise source.error(f"the plan has no {error}") from None
    except InputError as error:
        raise error if str(error).startswith(source.name) else source.error(str(error)) from None
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise source.error(f"the plan is damaged: {error}") from None
    scheduled = bool(document.get("cover"))
    return StoredPlan(
        source.name, first.island, options, first.cut, figures, met, held, further, scheduled
    )
