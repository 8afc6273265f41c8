"""`dbcp check` for one case: its defects, then whether it can be islanded or a plan still holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dbcp_cli.checks.model_faults import Finding, defects
from dbcp_cli.checks.plan_check import audit
from dbcp_cli.checks.plan_file import StoredPlan
from dbcp_cli.grid.errors import InputError, ModelError
from dbcp_cli.grid.model import Grid
from dbcp_cli.planning.describing.plan import Plan
from dbcp_cli.planning.islanding import make_plan
from dbcp_cli.planning.posing.options import Options, amount_of
from dbcp_cli.planning.posing.task import NoPlanError
from dbcp_cli.report import cover_words, words


@dataclass(frozen=True)
class Check:
    """`name` is model, islanding or plan. `status` is passed, failed, or unusable for bad input."""

    name: str
    status: str
    findings: tuple[Finding, ...]
    plan: Plan | None = None


@dataclass(frozen=True)
class Demands:
    """Beyond the model: the `stored` plan, or else islanding if there are `options`."""

    options: Options | None = None
    stored: StoredPlan | None = None
    max_shed: str | None = None
    strict: bool = False
    """Warnings fail a check too."""


def check_case(load: Callable[[], Grid], demands: Demands) -> list[Check]:
    def judged(name: str, findings: list[Finding], plan: Plan | None = None) -> Check:
        failing = ("error", "warning") if demands.strict else ("error",)
        failed = any(finding.severity in failing for finding in findings)
        return Check(name, "failed" if failed else "passed", tuple(findings), plan)

    def unusable(name: str, error: InputError) -> Check:
        return Check(name, "unusable", (Finding("error", "bad-input", "", str(error)),))

    try:
        grid = load()
    except ModelError as error:
        faults = [Finding("error", f.code, f.element, f.cause, f.place) for f in error.faults]
        return [judged("model", [*faults, *(defects(error.rest) if error.rest else ())])]
    except InputError as error:
        return [unusable("model", error)]
    checks = [judged("model", list(defects(grid)))]
    if demands.options is None:
        return checks

    name = "plan" if demands.stored else "islanding"
    try:
        if demands.stored:
            findings, plan = audit(grid, demands.stored, demands.options)
        else:
            findings, plan = [], make_plan(grid, demands.options)
    except NoPlanError as error:
        return [*checks, judged(name, [_verdict(error.proved, str(error))])]
    except InputError as error:
        return [*checks, unusable(name, error)]
    return [*checks, judged(name, [*findings, *(_of_plan(plan, demands) if plan else ())], plan)]


def _verdict(proved: bool, message: str, severity: str = "error", element: str = "") -> Finding:
    code, words = ("impossible", "proved impossible") if proved else ("not-found", "not found")
    return Finding(severity, code, element, f"{words}: {message}")


def _of_plan(plan: Plan, demands: Demands) -> Iterator[Finding]:
    stored = demands.stored
    for limit in (limit for limit in plan.limits if not limit.met):
        element = limit.name.replace("_", " ")
        kind = "limit" if limit.asked else "default limit"
        unit = "%" * (limit.name == "island_imbalance")
        figures = f"{limit.value:,.6g}{unit} is above the {kind} of {limit.limit:,.6g}{unit}"
        if limit.name in ("loading", "cover"):
            figures = words.limit_missed(plan, limit)
        binding = limit.asked or (stored is not None and limit.name in stored.limits_met)
        binding |= stored is not None and limit.name == "cover" and not stored.scheduled
        severity = "error" if binding else "warning"
        if stored:
            yield Finding(severity, "limit", element, figures)
        elif limit.name == "loading":  # No proof is about the loading.
            yield _verdict(False, figures, severity, element)
        else:
            message = f"the nearest plan's {figures}: {limit.why}"
            yield _verdict(plan.impossible, message, severity, element)
    for label, text in cover_words.remarks(plan):
        yield Finding("note", "cover", label.lower(), text.removesuffix("."))
    if (caution := words.overloads(plan)) and plan.within_limits:
        yield Finding("note", "loading", "", caution)
    for warning in plan.warnings[len(plan._task.base.case.warnings) :]:  # The model's are reported.
        yield Finding("note", "power-flow", "", warning)
    yield from _of_simulation(plan, stored)
    if plan.power_flow and demands.max_shed is not None:
        shed = plan.power_flow.shed_mw
        most = amount_of(demands.max_shed, sum(island.load_mw for island in plan.islands))
        figures = f"sheds {shed:,.6g} MW, above the limit of {most:,.6g} MW"
        if shed > most + 1e-6 and stored:
            yield Finding("error", "limit", "load shed", f"the plan {figures}")
        elif shed > most + 1e-6:
            yield _verdict(False, f"the best plan tried {figures}", element="load shed")
    for found in plan.power_flow.islands if plan.power_flow else ():
        if any(not one.already_overloaded for one in found.unrelieved):
            yield Finding(
                "warning",
                "overload",
                f"island {found.island}",
                "no redispatch keeps every branch inside its rating",
            )
        new = sum(not one.before_split for one in found.ac.violations) if found.ac else 0
        if found.ac and (new or not found.ac.converged):
            message = found.ac.failure or f"the split breaks limits at {new} elements"
            yield Finding("warning", "ac", f"island {found.island}", f"AC power flow: {message}")
    for name, was in (
        stored.figures.items() if stored and stored.scheduled == bool(plan.cover) else ()
    ):
        now = getattr(plan, name)
        if now is not None and abs(now - was) > 1e-6 * max(abs(was), 1):
            yield Finding("note", "changed", name, f"it was {was:,.6g}, and is {now:,.6g} now")


def _of_simulation(plan: Plan, stored: StoredPlan | None) -> Iterator[Finding]:
    binding = plan.options.simulation_asked or (stored is not None and stored.held)
    if plan.not_simulated:
        yield Finding("error" if binding else "note", "not-simulated", "", plan.not_simulated)
    for found in plan.dynamics.islands if plan.dynamics else ():
        element = f"island {found.island}"
        if found.failure:
            yield Finding(
                "error" if binding else "warning", "dynamics", element, found.failure.message
            )
        yield from (Finding("warning", "margin", element, warning) for warning in found.warnings)
