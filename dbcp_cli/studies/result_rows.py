"""A batch's results: a row for each run, and the summary of them all."""

import heapq
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from dbcp_cli.grid.errors import InputError, NoPlanError
from dbcp_cli.grid.lookup import pair_name
from dbcp_cli.judging.result import FAIL, UNCHECKED, fails_what_was_asked
from dbcp_cli.planning.plan import Plan
from dbcp_cli.report import json_csv, limit_words, swing_words, words
from dbcp_cli.studies.runs import Run

Row = dict[str, Any]

FORMAT_VERSION = 1
_OPTIONS = (
    "k",
    "weights",
    "balance",
    "method",
    "minimize",
    "max_imbalance",
    "max_size_ratio",
    "seed",
    "load_scale",
)
_FIGURES = (
    "within_limits",
    "optimal",
    "disruption_mw",
    "imbalance",
    "imbalance_percent",
    "size_ratio",
)
_FIRST = (
    "id", "case", "status", *_OPTIONS, "outages", "branches", *_FIGURES, "shed_mw",
    "buses_left_alone", "cut", "reason", "command", "format_version",
)  # fmt: skip
_SECOND = (
    *_FIRST,
    "dispatch",
    "max_island_imbalance",
    "island_imbalance_percent",
    "machines",
    "holds",
)
_THIRD = (*_SECOND, "loading_percent", "worst_branch", "snapshots", "cover_percent", "plans")
_FOURTH = (*_THIRD, "min_voltage_pu", "max_voltage_pu", "mvar_left")
EARLIER_COLUMNS: dict[tuple[str, ...], str] = {
    _FIRST: "0.1.0",
    _SECOND: "0.2.0",
    _THIRD: "0.3.0",
    _FOURTH: "0.4.0",
}
"""The columns of earlier releases. Later columns follow them, so that each keeps its place."""
COLUMNS = (*_FOURTH, "verdict")
_KINDS = {
    "ok": "inside the limits",
    "unchecked": "not fully checked",
    "outside": "outside a default limit",
    "fails": "with an island that does not hold",
    "failed": "failed",
    "error": "could not run",
}
"""How the summary counts the runs, from the best kind to the worst."""
_WORST = 5
"""So many of the worst runs are named in the summary."""


def bare_row(run: Run, status: str, reason: str) -> Row:
    """Build a row without figures. `status` is ok, failed (a limit or constraint of the user's is
    not met) or error.
    """
    options = run.options
    outages = (
        name if isinstance(name, str) else pair_name(name[0], name[1], 1)
        for name in options.outages
    )
    return (
        dict.fromkeys(COLUMNS)
        | {name: getattr(options, name) for name in (*_OPTIONS, "dispatch", "max_island_imbalance")}
        | {"id": run.id, "case": run.case.name, "status": status, "k": options.islands}
        | {"outages": " ".join(outages), "reason": reason, "format_version": FORMAT_VERSION}
        | {"command": words.command(run.case.name, options)}
        | {"verdict": FAIL if status == "failed" else UNCHECKED}
    )


def execute(with_plan: bool, run: Run) -> tuple[Row, str | None]:
    """What a worker does: the row, and the plan's JSON if it is wanted. Never raises."""
    try:
        plan = run.plan()
        if not with_plan:
            return _plan_row(run, plan), None
        document = json_csv.plan_document(plan)
        document["options"] |= run.stored_paths
        return _plan_row(run, plan), json_csv.json_text(document)
    except NoPlanError as error:
        return bare_row(run, "failed", str(error)), None
    except InputError as error:
        return bare_row(run, "error", str(error)), None
    except Exception as error:  # One run must not end a study, whatever befalls it.
        return bare_row(run, "error", f"{type(error).__name__}: {error}"), None


def _plan_row(run: Run, plan: Plan) -> Row:
    status, dynamics = "failed" if fails_what_was_asked(plan.results) else "ok", plan.dynamics
    simulated = [swing_words.failure(plan), *(dynamics.warnings if dynamics else ())]
    reason = "; ".join(filter(None, [limit_words.misses(plan), *simulated, *plan.warnings]))
    figures = {name: getattr(plan, name) for name in _FIGURES} | {
        "verdict": plan.verdict,
        "branches": len(plan.cut),
        "dispatch": plan.dispatch,
        "machines": dynamics and dynamics.machines,
        "holds": dynamics and dynamics.holds,
        "island_imbalance_percent": plan.island_imbalance_percent,
        "loading_percent": plan.loading_percent,
        "worst_branch": plan.worst_branch,
        "snapshots": plan.cover and plan.cover.snapshots,
        "cover_percent": plan.cover and plan.cover.percent,
        "plans": plan.cover and 1 + len(plan.further_plans),
        "shed_mw": plan.power_flow.shed_mw if plan.power_flow else None,
        "buses_left_alone": sum(map(len, plan.left_alone)),
        "cut": " ".join(map(words.branch, plan.cut)),
    }
    figures["k"] = len(plan.islands)  # Under --open it follows from the cut.
    if plan.voltages and all(one.solved for one in plan.voltages.islands):
        islands = plan.voltages.islands
        left = (one.mvar_left for one in islands if one.mvar_left is not None)
        figures["min_voltage_pu"] = min(one.min_pu or 0 for one in islands)
        figures["max_voltage_pu"] = max(one.max_pu or 0 for one in islands)
        figures["mvar_left"] = min(left, default=None)
    return bare_row(run, status, reason) | dict(json_csv.as_data(figures))


@dataclass
class Summary:
    """Counts, and the few worst rows. A row read back from CSV holds only texts."""

    counts: Counter[str] = field(default_factory=Counter)
    worst: list[tuple[tuple[Any, ...], Row]] = field(default_factory=list)

    def add(self, row: Row) -> None:
        outside = str(row["within_limits"]).lower() == "false"
        kind = _kind(row)
        self.counts[kind] += 1
        shed, share, flow = (
            float(row[name] or 0) for name in ("shed_mw", "imbalance_percent", "disruption_mw")
        )
        level = list(_KINDS).index(kind)
        badness = (
            level,
            round(shed, 6),
            share * outside,
            int(row["branches"] or 0),
            flow,
            row["id"],
        )
        self.worst = heapq.nlargest(
            _WORST, [*self.worst, (badness, row)], key=lambda entry: entry[0]
        )

    @property
    def exit_status(self) -> int:
        return 2 if self.counts["error"] else 1 if self.counts["failed"] else 0

    def lines(self) -> list[str]:
        parts = [
            f"{self.counts[kind]:,} {text}" for kind, text in _KINDS.items() if self.counts[kind]
        ]
        lines = [f"{words.count(self.counts.total(), 'run')}: {', '.join(parts)}. The worst:"]
        for _, row in self.worst:
            flags = row["command"].partition(" island ")[2]
            lines.append(f"  {flags}: {_outcome(row)}")
        return lines


def _kind(row: Row) -> str:
    """A row of an earlier release has no `verdict`, so its figures tell."""
    if row["status"] != "ok":
        return str(row["status"])
    if _fails(row) or re.search("has no (power flow|steady state)", row["reason"] or ""):
        return "fails"
    if row.get("verdict") == UNCHECKED:
        return "unchecked"
    return "outside" if str(row["within_limits"]).lower() == "false" else "ok"


def _fails(row: Row) -> bool:
    return str(row.get("holds")).lower() == "false"


def _outcome(row: Row) -> str:
    if row["branches"] in (None, ""):
        return str(row["reason"])
    shed = (
        f", {words.amount(float(row['shed_mw']))} MW shed"
        if row["shed_mw"] not in (None, "")
        else ""
    )
    imbalance, ratio = float(row["imbalance"]), float(row["size_ratio"])
    balance = f"imbalance {words.amount(imbalance)}, size ratio {ratio:.3g}"
    return (
        f"{words.count(int(row['branches']), 'branch')}, {balance}{shed}"
        + (f", covers {float(cover):.4g}%" if (cover := row.get("cover_percent")) else "")
        + ", fails in simulation" * _fails(row)
    )
