"""Reports for programs and spreadsheets: JSON and CSV."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields, is_dataclass
from typing import Any

from dbcp_cli.grid.errors import InputError
from dbcp_cli.planning.evaluation.results import Opening
from dbcp_cli.planning.given.plan_file import FORMAT_VERSION
from dbcp_cli.planning.plan import Plan, result_of
from dbcp_cli.report.words import printable

NO_SCHEDULE = "--format schedule needs snapshots, and cannot be used with --at"
_TASK_KEYS = (
    "case", "options", "unit", "dispatch", "dispatch_asked", "dispatch_reason", "slack_mw",
    "slack_buses", "left_alone", "warnings", "not_simulated",
)  # fmt: skip
_PLAN_KEYS = (
    "verdict", "within_limits", "islands", "cut", "imbalance", "imbalance_percent", "size_ratio",
    "disruption_mw", "limits", "results", "guarantee", "optimal", "impossible", "lower_bound",
    "gap", "voltages", "islands_without_flow", "loading_percent", "worst_branch", "overloads",
    "dynamics", "power_flow", "snapshot", "cover",
)  # fmt: skip
"""Attributes of a Plan. Its alternatives and further plans have only the second set."""
_encoded = json.JSONEncoder(allow_nan=False).encode
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_data(value: Any) -> Any:
    """Plain lists and dicts. Private fields are left out, and rounding noise is taken off."""
    if isinstance(value, float):
        return float(f"{value:.12g}") + 0.0 if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if is_dataclass(value):
        names = (field.name for field in fields(value) if not field.name.startswith("_"))
        return {name: as_data(getattr(value, name)) for name in names}
    if isinstance(value, dict):
        return {key: as_data(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [item if type(item) is int else as_data(item) for item in value]
    return value


def document(kind: str, content: Any) -> dict[str, Any]:
    return {"format": f"dbcp-{kind}", "format_version": FORMAT_VERSION, **as_data(content)}


def plan_document(plan: Plan) -> dict[str, Any]:
    data = document("plan", {key: getattr(plan, key) for key in _TASK_KEYS}) | _own_part(plan)
    data["options"]["k"] = len(plan.islands)
    return data | {
        "alternatives": list(map(_own_part, plan.alternatives)),
        "further_plans": list(map(_own_part, plan.further_plans)),
        "schedule": as_data(plan.schedule),
        "seed": plan.options.seed,
    }


def _own_part(plan: Plan) -> dict[str, Any]:
    entry = {key: as_data(getattr(plan, key)) for key in _PLAN_KEYS}
    for island, shown in zip(plan.islands, entry["islands"], strict=True):
        shown["buses"] = island.buses  # An id that is a float must not be rounded.
    return entry


def json_text(data: Any, depth: int = 0) -> str:
    """Indented JSON, with a list of plain values on one line however long it is."""
    items = (
        data.values() if isinstance(data, dict) else data if isinstance(data, list | tuple) else ()
    )
    if not any(isinstance(item, dict | list | tuple) for item in items):
        return _encoded(data) + "\n" * (depth == 0)
    keys = [f"{_encoded(key)}: " for key in data] if isinstance(data, dict) else [""] * len(data)
    indent, brackets = "  " * depth, "{}" if isinstance(data, dict) else "[]"
    lines = (
        f"{indent}  {key}{json_text(item, depth + 1)}"
        for key, item in zip(keys, items, strict=True)
    )
    return brackets[0] + "\n" + ",\n".join(lines) + f"\n{indent}{brackets[1]}" + "\n" * (depth == 0)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Write rows as CSV. A text that a spreadsheet would run as a formula gets an apostrophe in
    front.
    """

    def cell(value: Any) -> Any:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, str):
            value = printable(value)
            return "'" + value if value.lstrip().startswith(_FORMULA_STARTS) else value
        return as_data(value) if isinstance(value, float) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def assignment_csv(plan: Plan) -> str:
    """Each bus and its island, in the order of the file. One that is left alone has no island."""
    grid, labels = result_of(plan).network.grid, result_of(plan).labels
    shown = ~grid.buses.star_point
    rows = zip(grid.bus_ids(shown), (labels[shown] + 1).tolist(), strict=True)
    alone = ((bus, "") for buses in plan.left_alone for bus in buses)
    return csv_text([("bus", "island"), *rows, *alone])


def switching_csv(plan: Plan) -> str:
    rows = ((*row, " ".join(breakers), bus) for *row, breakers, bus in map(astuple, plan.cut))
    return csv_text([[field.name for field in fields(Opening)], *rows])


def schedule_csv(plan: Plan) -> str:
    """Write the schedule as CSV.

    Each island has a column for its imbalance, and one for its load.
    """
    if not plan.schedule:
        raise InputError(f"{plan.case}: {NO_SCHEDULE}")
    numbers = [one.number for one in plan.islands]
    lists = [f"{name}_{number}" for name in ("imbalance_mw", "load_mw") for number in numbers]
    rows = (
        (
            row.snapshot,
            row.plan,
            row.covered,
            *row.imbalance_mw,
            *row.load_mw,
            row.holds,
            row.reason,
            row.status,
        )
        for row in plan.schedule
    )
    return csv_text([("snapshot", "plan", "covered", *lists, "holds", "reason", "status"), *rows])
