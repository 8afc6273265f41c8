"""The findings of `dbcp check` about a plan. They only read its evaluation."""

from collections.abc import Iterator

from dbcp_cli.checks.model_faults import Finding
from dbcp_cli.grid.errors import Fault
from dbcp_cli.grid.model import Grid
from dbcp_cli.planning.evaluation.results import WorstShedding
from dbcp_cli.planning.given.plan_file import StoredPlan
from dbcp_cli.planning.islanding import Answer
from dbcp_cli.planning.plan import Plan, covers_any, missed_limits
from dbcp_cli.planning.view import VERDICTS
from dbcp_cli.report import cover_words, limit_words, words

_HARMLESS = ("lost-tie", "lapsed")
"""These faults are only warnings: a branch that is gone cannot keep the grid from splitting."""
_NOISE = 1e-6
"""Smaller differences, in MW or as a share of a figure, come from the solvers' tolerances."""


def of_fault(fault: Fault) -> Finding:
    severity = "warning" if fault.code in _HARMLESS else "error"
    return Finding(severity, fault.code, fault.element, fault.cause, fault.place)


def of_search(proved: bool, message: str, severity: str = "error", element: str = "") -> Finding:
    """Make the finding for a limit that the search missed, and say whether the miss is proved."""
    if proved:
        return Finding(severity, "impossible", element, f"proved impossible: {message}")
    return Finding(severity, "not-found", element, f"a better plan was not found: {message}")


def of_plan(grid: Grid, answer: Answer, stored: StoredPlan | None) -> Iterator[Finding]:
    plan = answer.plan
    searched = stored is None and not plan.options.open
    # A snapshot of a schedule is either covered or not, whichever limit it misses.
    must_cover = stored is not None and stored.is_asked_to_cover(plan.options)
    yield from _of_limits(plan, stored, searched, must_cover)
    yield from (
        Finding("note", "cover", "not covered", one) for one in cover_words.not_covered(plan)
    )
    if plan.cover:
        yield Finding("note", "cover", "snapshots", cover_words.checked(plan))
    if (caution := limit_words.overloads(plan)) and plan.within_limits:
        yield Finding("note", "loading", "", caution)
    if plan.options.loading_asked and limit_words.lacks_ratings(plan):
        yield Finding("warning", "not-checked", "loading", limit_words.NO_RATINGS)
    for warning in plan.warnings:
        if warning not in grid.warnings:  # Those are findings of the model.
            yield Finding("note", "power-flow", "", warning)
    held = stored is not None and stored.held
    must_hold = (held or plan.options.simulation_asked) and not covers_any(plan)
    yield from _of_simulation(plan, must_hold, must_hold or must_cover)
    if answer.shedding:
        yield from _of_shedding(answer.shedding, searched)
    yield from _of_power_flow(plan)
    if stored and stored.scheduled == bool(plan.cover):
        for name, was in stored.figures.items():
            now = getattr(plan, name)
            if now is not None and abs(now - was) > _NOISE * max(abs(was), 1):
                yield Finding("note", "changed", name, f"it was {was:,.6g}, and is {now:,.6g} now")


def _of_limits(
    plan: Plan, stored: StoredPlan | None, searched: bool, must_cover: bool
) -> Iterator[Finding]:
    """Report each missed limit. It is an error if the user gave it, or if the stored plan met it.

    A stored plan that missed the default cover must cover no less than it did.
    """
    for number, limit in missed_limits(plan):
        binding = limit.asked or (must_cover and limit.name != "size_ratio")
        if stored:
            binding |= limit.name in stored.cuts[number - 1].limits_met
            binding |= limit.name == "cover" and (
                stored.cover_percent is None or limit.value < stored.cover_percent - _NOISE
            )
        severity, element = "error" if binding else "warning", limit.name.replace("_", " ")
        figures = limit_words.miss((plan, *plan.further_plans)[number - 1], limit)
        if not searched or limit.name == "snapshot":
            place = f"plan {number}" * (limit.name == "size_ratio" and bool(plan.further_plans))
            yield Finding(severity, "limit", element, figures, place)
        elif limit.name in ("imbalance", "island_imbalance", "size_ratio", "cover"):
            message = f"in the nearest plan, {figures}" * (limit.name != "cover") or figures
            causes = [one for one in limit.why.split("; ") if one] if limit.why else []
            # The start of the message says what was proved, or else searched for in vain.
            message = "; ".join([message, *(one for one in causes if one not in VERDICTS)])
            yield of_search(plan.impossible, message, severity, element)
        else:  # No proof is about a judge's limit.
            yield of_search(False, figures, severity, element)


def _of_simulation(plan: Plan, required: bool, binding: bool) -> Iterator[Finding]:
    """It is an error if a `required` simulation cannot be run, or if a `binding` one fails."""
    if plan.not_simulated:
        yield Finding("error" if required else "note", "not-simulated", "", plan.not_simulated)
    for found in plan.dynamics.islands if plan.dynamics else ():
        element, severity = f"island {found.island}", "error" if binding else "warning"
        if found.failure:
            yield Finding(severity, "dynamics", element, found.failure.message)
        yield from (Finding("warning", "margin", element, warning) for warning in found.warnings)


def _of_shedding(worst: WorstShedding, searched: bool) -> Iterator[Finding]:
    where = f" in snapshot {worst.snapshot}" * (worst.snapshot is not None)
    figures = f"sheds {worst.shed_mw:,.6g} MW{where}, above the limit of {worst.limit_mw:,.6g} MW"
    if worst.shed_mw > worst.limit_mw + _NOISE and searched:
        yield of_search(False, f"the best plan tried {figures}", element="load shed")
    elif worst.shed_mw > worst.limit_mw + _NOISE:
        yield Finding("error", "limit", "load shed", f"the plan {figures}")
    elif worst.unchecked:
        left = words.count(worst.unchecked, "covered snapshot")
        yield Finding("error", "limit", "load shed", f"there was no time to check {left}")


def _of_power_flow(plan: Plan) -> Iterator[Finding]:
    for found in plan.power_flow.islands if plan.power_flow else ():
        element = f"island {found.island}"
        if any(not one.already_overloaded for one in found.unrelieved):
            message = "no redispatch keeps every branch inside its rating"
            yield Finding("warning", "overload", element, message)
        new = sum(not one.before_split for one in found.ac.violations) if found.ac else 0
        if found.ac and (new or not found.ac.converged):
            message = found.ac.failure or f"the split breaks limits at {new} elements"
            yield Finding("warning", "ac", element, f"AC power flow: {message}")
