"""What a plan for many snapshots says of them, as phrases and rows."""

from collections import Counter

from dbcp_cli.grid.lookup import some
from dbcp_cli.planning.evaluation.results import PRESUMED, UNBALANCED, UNCHECKED, Cover, ScheduleRow
from dbcp_cli.planning.plan import Plan, missed_limits
from dbcp_cli.report import words
from dbcp_cli.report.flow_tables import Rows
from dbcp_cli.report.words import amount, printable


def verdict(plan: Plan) -> str:
    limit = plan.limits[-1]
    _, value, most = words.limit_figures(plan, limit)
    who = f"{1 + len(plan.further_plans)} plans cover" if plan.further_plans else "Covers"
    text = f"{who} {value}, {'which meets' if limit.met else 'SHORT of'} the limit of {most}."
    if any(one.name == "size_ratio" for _, one in missed_limits(plan)):
        text += " The size ratio is NOT MET."
    if plan.dispatch == "dc" and plan.cover and plan.cover.covered:
        text += " No snapshot has an AC solution, so this rests on DC flows."
    return text


def snapshot(plan: Plan) -> str:
    """Whose figures the plan's are."""
    if plan.snapshot is None:
        return ""
    if plan.cover is None:
        return printable(f"In snapshot {plan.snapshot}:")
    own = any(row.covered and row.snapshot == plan.snapshot for row in plan.schedule)
    which = "hardest covered" if own else "nearest"
    return printable(
        f"{'Plan 1 in its' if plan.further_plans else 'In the'} {which} snapshot, {plan.snapshot}:"
    )


def remarks(plan: Plan) -> list[tuple[str, str]]:
    if (cover := plan.cover) is None:
        return []
    lines = [("Not covered", _not_covered(plan, cover)), ("Snapshots", _checked(cover))]
    return [(label, printable(f"{text}.")) for label, text in lines if text]


def _not_covered(plan: Plan, cover: Cover) -> str:
    """The snapshots that are out of balance, those that fail otherwise, and the unchecked."""
    rows = [row for row in plan.schedule if not row.covered and row.status != UNCHECKED]
    unbalanced = [row for row in rows if row.reason == UNBALANCED]
    failing = [row for row in rows if row.reason != UNBALANCED]
    parts = []
    if unbalanced:
        worst = max(unbalanced, key=lambda row: max(map(abs, row.imbalance_mw)))
        parts.append(f"{_some_of(unbalanced, 'out of balance', 'at worst in')} {_off(plan, worst)}")
    if failing:
        known = next((row for row in failing if row.reason != PRESUMED), failing[0])
        parts.append(f"{_some_of(failing, 'failing', 'as in')} {known.snapshot}: {known.reason}")
    if cover.unchecked:
        parts.append(f"{words.count(cover.unchecked, 'snapshot')} unchecked, for lack of time")
    return "; ".join(parts)


def _some_of(rows: list[ScheduleRow], state: str, example: str) -> str:
    return f"{words.count(len(rows), 'snapshot')} {state}," + f" {example}" * (len(rows) > 1)


def _off(plan: Plan, row: ScheduleRow) -> str:
    """The island that is furthest short, which is what would cost load."""
    short = min(row.imbalance_mw)
    island = row.imbalance_mw.index(short)
    text = f"{row.snapshot}: island {island + 1} is {words.quantity(-short, plan.unit)} short"
    load = row.load_mw[island]
    return text + (f", {words.percent(-100 * short / load)} of its load" if load > 0 else "")


def _checked(cover: Cover) -> str:
    simulated = f" ({cover.simulated:,} of them simulated)" * bool(cover.simulated)
    others = f"{cover.estimated:,} estimated, {cover.unchecked:,} unchecked"
    return f"{cover.solved:,} solved{simulated}, {others}"


def plans(plan: Plan, branches: int = 3) -> Rows:
    armed = Counter(row.plan for row in plan.schedule if row.covered)
    rows = [
        [
            str(number),
            f"{armed[number]:,}",
            str(len(one.cut)),
            f"{one.size_ratio:.3f}",
            amount(one.imbalance),
            some(map(words.branch, one.cut), branches),
        ]
        for number, one in enumerate((plan, *plan.further_plans), 1)
    ]
    return ["Plan", "Covers", "Branches", "Size ratio", "Imbalance", "Open"], rows, [5]
