"""What a plan for many snapshots says of them, as phrases and rows."""

from collections import Counter

from dbcp_cli.planning.describing.plan import Plan
from dbcp_cli.planning.describing.reasons import some
from dbcp_cli.planning.describing.schedule import Cover
from dbcp_cli.report import words
from dbcp_cli.report.flow_tables import Rows
from dbcp_cli.report.words import amount, printable


def verdict(plan: Plan) -> str:
    limit = plan.limits[-1]
    _, value, most = words.limit_figures(plan, limit)
    who = f"{1 + len(plan.further_plans)} plans cover" if plan.further_plans else "Covers"
    return f"{who} {value}, {'which meets' if limit.met else 'SHORT of'} the limit of {most}."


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
    if cover.covered == cover.snapshots:
        return ""
    shed, tripped = (
        words.quantity(mw, plan.unit) for mw in (cover.most_shed_mw, cover.most_tripped_mw)
    )
    most = f"an island would have to shed up to {shed}, or trip up to {tripped}"
    if not cover.failed:
        return most
    known = (row for row in plan.schedule if row.reason.startswith("island"))
    example = next((f", as in {row.snapshot}, {row.reason}" for row in known), "")
    return f"{most}; {cover.failed:,} balanced but failing{example}"


def _checked(cover: Cover) -> str:
    if not (cover.solved or cover.simulated):
        return ""
    parts = [
        f"{cover.solved:,} solved" * bool(cover.solved),
        f"{cover.simulated:,} simulated" * bool(cover.simulated),
    ]
    rest = "; the losses of the rest are estimated" * (0 < cover.solved < cover.snapshots)
    return " and ".join(filter(None, parts)) + rest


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
