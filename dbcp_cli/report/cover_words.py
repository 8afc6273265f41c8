"""What a plan for many snapshots says of them, as phrases and rows."""

import math
from collections import Counter
from collections.abc import Iterator

from dbcp_cli.grid.lookup import some
from dbcp_cli.judging.result import UNCHECKED
from dbcp_cli.planning.evaluation.results import (
    ESTIMATED,
    PRESUMED,
    UNBALANCED,
    ScheduleRow,
)
from dbcp_cli.planning.plan import Plan
from dbcp_cli.report import words
from dbcp_cli.report.words import Rows, amount, count, printable


def snapshot(plan: Plan) -> str:
    """The heading of the figures, if they are of one snapshot among several."""
    if plan.snapshot is None:
        return ""
    why = ""
    if plan.cover:
        own = any(row.covered and row.snapshot == plan.snapshot for row in plan.schedule)
        why = ", the covered one with the most imbalance" if own else ", which it does not cover"
    return printable(
        f"{'Plan 1' if plan.further_plans else 'The plan'} in snapshot {plan.snapshot}{why}"
    )


def not_covered(plan: Plan) -> Iterator[str]:
    """Clauses on the snapshots that are out of balance, that fail otherwise, or are unchecked."""
    rows = [row for row in plan.schedule if not row.covered and row.status != UNCHECKED]
    if unbalanced := [row for row in rows if row.reason == UNBALANCED]:
        pairs = ((row, island) for row in unbalanced for island in range(len(row.load_mw)))
        worst, island = max(pairs, key=lambda pair: _over_limit(plan, *pair))
        what = _imbalance(plan, worst, island)
        kind = "shortfall" if worst.imbalance_mw[island] < 0 else "surplus"
        yield _some_of(
            len(unbalanced), "out of balance", f"the one with the largest {kind}", worst, what
        )
    if failing := [row for row in rows if row.reason != UNBALANCED]:
        known = next((row for row in failing if row.reason != PRESUMED), failing[0])
        state = "not covered" + " for other reasons" * (bool(unbalanced) and len(failing) > 1)
        yield _some_of(len(failing), state, "one of them", known, known.reason)
    if plan.cover and plan.cover.unchecked:
        yield f"there was no time to check {count(plan.cover.unchecked, 'snapshot')}"


def _some_of(number: int, state: str, which: str, example: ScheduleRow, what: str) -> str:
    if number == 1:
        return printable(f"snapshot {example.snapshot} is {state}: {what}")
    return printable(f"{number:,} snapshots are {state}. In {which}, {example.snapshot}, {what}")


def _over_limit(plan: Plan, row: ScheduleRow, island: int) -> tuple[bool, float]:
    """Rank an island's imbalance. A shortfall beyond the limit comes first, as it costs load."""
    off, load = row.imbalance_mw[island], row.load_mw[island]
    limit = next((one.limit for one in plan.limits if one.name == "island_imbalance"), None)
    if limit is None or not off:
        return off < 0, abs(off)
    share = 100 * abs(off) / load if load > 0 else math.inf
    return off < 0 and share > limit, share


def _imbalance(plan: Plan, row: ScheduleRow, island: int) -> str:
    off, load = row.imbalance_mw[island], row.load_mw[island]
    size = words.quantity(abs(off), plan.unit)
    text = f"island {island + 1} " + (f"is {size} short" if off < 0 else f"has a surplus of {size}")
    return text + (f", {words.percent(100 * abs(off) / load)} of its load" if load > 0 else "")


def checked(plan: Plan) -> str:
    """Say how the cover is known, and what it is of."""
    if (cover := plan.cover) is None:
        return ""
    simulated = f" ({cover.simulated:,} also simulated)" * bool(cover.simulated)
    counted = sum(row.covered and row.status == ESTIMATED for row in plan.schedule)
    estimated = f"{cover.estimated:,} estimated from similar ones"
    estimated += f" ({counted:,} of them covered)" * bool(cover.estimated)
    how = f"{cover.solved:,} solved{simulated}, {estimated}, {cover.unchecked:,} unchecked"
    scope = "--format schedule lists each. The cover is of these snapshots, and is no forecast"
    return f"{how}. {scope}"


def plans(plan: Plan, branches: int = 3) -> Rows:
    armed = Counter(row.plan for row in plan.schedule if row.covered)
    rows = [
        [
            str(number),
            f"{armed[number]:,}",
            str(len(one.cut)),
            f"{one.size_ratio:.3f}",
            amount(one.imbalance),
            some((words.ends(plan, opening) for opening in one.cut), branches),
        ]
        for number, one in enumerate((plan, *plan.further_plans), 1)
    ]
    return ["Plan", "Snapshots", "Branches", "Size ratio", "Imbalance", "Open"], rows, [5]
