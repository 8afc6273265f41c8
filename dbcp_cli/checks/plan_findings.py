"""The findings of `dbcp check` about a plan. They only read its results."""

from collections.abc import Iterator

from dbcp_cli.checks.model_faults import Finding
from dbcp_cli.grid.errors import Fault
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.result import LOAD_SHED, MISSED, SIMULATION, STEADY_STATE, Result
from dbcp_cli.planning.given.plan_file import StoredPlan
from dbcp_cli.planning.limit_summary import BARE_OUTCOMES, PARTITIONERS_LIMITS, Limit
from dbcp_cli.planning.plan import Plan, missed_limits
from dbcp_cli.report import cover_words, limit_words

_HARMLESS = ("lost-tie", "lapsed")
"""These faults are only warnings: a branch that is gone cannot keep the grid from splitting."""
_NOISE = 1e-6
"""Smaller differences, as a share of a figure, come from the solvers' tolerances."""


def of_fault(fault: Fault) -> Finding:
    severity = "warning" if fault.code in _HARMLESS else "error"
    return Finding(severity, fault.code, fault.element, fault.cause, fault.place)


def of_search(proved: bool, message: str, severity: str = "error", element: str = "") -> Finding:
    """Make the finding for a limit that the search missed, and say whether the miss is proved."""
    if proved:
        return Finding(severity, "impossible", element, f"proved impossible: {message}")
    return Finding(severity, "not-found", element, f"a better plan was not found: {message}")


def of_plan(grid: Grid, plan: Plan, stored: StoredPlan | None) -> Iterator[Finding]:
    searched = stored is None and not plan.options.open
    for result in _unmet(plan):
        yield _of_result(plan, result, _severity(plan, result, stored), searched)
    had_ratings = stored is not None and "loading" in stored.cuts[0].checks_met
    in_force = plan.options.max_loading != "none"
    needs_ratings = plan.options.loading_asked or (had_ratings and in_force)
    if needs_ratings and limit_words.lacks_ratings(plan):
        yield Finding("warning", "not-checked", "loading", limit_words.NO_RATINGS)
    for one in plan.dynamics.islands if plan.dynamics else ():
        yield from (Finding("warning", "margin", f"island {one.island}", w) for w in one.warnings)
    yield from _of_power_flow(plan)
    yield from _notes(grid, plan, stored)


def _unmet(plan: Plan) -> Iterator[Result]:
    """The results that get a finding. A limit gets one, however many islands miss it."""
    seen, unsolved = set[tuple[int, str]](), set[tuple[str | None, int | None]]()
    for result in (one for one in plan.results if not one.met):
        where = result.snapshot, result.island
        if result.check == STEADY_STATE and result.outcome == MISSED:
            unsolved.add(where)
        elif result.outcome != MISSED and where in unsolved:
            continue  # It follows from the island's having no steady state.
        by_island = result.check in (STEADY_STATE, SIMULATION) and result.outcome == MISSED
        if by_island or (result.plan, result.check) not in seen:
            seen.add((result.plan, result.check))
            yield result


def _severity(plan: Plan, result: Result, stored: StoredPlan | None) -> str:
    """A result that is not met is an error if the user asked for it, or if the stored plan met it
    and now misses it. Otherwise it is a warning.
    """
    if result.asked or stored is None:
        return "error" if result.asked else "warning"
    binding = result.check in stored.cuts[result.plan - 1].checks_met
    if result.check == "cover":  # A plan that missed the default must cover no less than it did.
        was = stored.cover_percent
        binding |= was is None or (result.value or 0) < was - _NOISE
    elif result.outcome != MISSED:
        binding &= result.check == SIMULATION
    elif stored.is_asked_to_cover(plan.options):
        # A snapshot is covered or not, whatever it misses.
        binding |= result.check != "size_ratio"
    return "error" if binding else "warning"


def _of_result(plan: Plan, result: Result, severity: str, searched: bool) -> Finding:
    element = result.check.replace("_", " ")
    place = "" if result.snapshot in (None, plan.snapshot) else f"snapshot {result.snapshot}"
    if result.check == SIMULATION:
        if result.outcome != MISSED:
            return Finding(severity, "not-simulated", "", result.reason, place)
        island = f"island {result.island}"
        return Finding(
            severity, "dynamics", island, result.reason.removeprefix(f"{island}: "), place
        )
    if result.check == LOAD_SHED and result.outcome == MISSED:
        if searched:
            return of_search(False, f"the best plan tried {result.reason}", severity, element)
        return Finding(severity, "limit", element, f"the plan {result.reason}")
    for number, limit in missed_limits(plan):
        if (number, limit.name) == (result.plan, result.check):
            return _of_limit(plan, number, limit, severity, searched)
    if result.outcome == MISSED and searched and not plan.cover:
        return of_search(False, result.reason, severity, element)
    code = "limit" if result.outcome == MISSED or result.asked else "not-checked"
    return Finding(severity, code, element, result.reason, place)


def _of_limit(plan: Plan, number: int, limit: Limit, severity: str, searched: bool) -> Finding:
    element = limit.name.replace("_", " ")
    figures = limit_words.miss((plan, *plan.further_plans)[number - 1], limit)
    if not searched or limit.name == "snapshot":
        place = f"plan {number}" if limit.name == "size_ratio" and plan.further_plans else ""
        return Finding(severity, "limit", element, figures, place)
    if limit.name not in PARTITIONERS_LIMITS:
        return of_search(False, figures, severity, element)
    # The start of the message says what was proved, or else searched for in vain.
    causes = [one for one in limit.why.split("; ") if one and one not in BARE_OUTCOMES]
    start = figures if limit.name == "cover" else f"in the nearest plan, {figures}"
    return of_search(plan.impossible, "; ".join([start, *causes]), severity, element)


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


def _notes(grid: Grid, plan: Plan, stored: StoredPlan | None) -> Iterator[Finding]:
    for clause in cover_words.not_covered(plan):
        yield Finding("note", "cover", "not covered", clause)
    if plan.cover:
        yield Finding("note", "cover", "snapshots", cover_words.checked(plan))
    if (caution := limit_words.overloads(plan)) and plan.within_limits:
        yield Finding("note", "loading", "", caution)
    for warning in plan.warnings:
        if warning not in grid.warnings:  # Those are findings of the model.
            yield Finding("note", "power-flow", "", warning)
    if stored and stored.scheduled == bool(plan.cover):
        for name, was in stored.figures.items():
            now = getattr(plan, name)
            if now is not None and abs(now - was) > _NOISE * max(abs(was), 1):
                yield Finding("note", "changed", name, f"it was {was:,.6g}, and is {now:,.6g} now")
