"""`dbcp check` for one case: its defects, then whether it can be islanded or a plan still holds."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from dbcp_cli.checks.model_faults import Finding, defects
from dbcp_cli.checks.plan_findings import of_fault, of_plan, of_search
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError, ModelError, NoPlanError
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.result import FAIL, UNCHECKED
from dbcp_cli.planning.given.cuts import BrokenConstraintsError
from dbcp_cli.planning.given.plan_file import StoredPlan, read_plan
from dbcp_cli.planning.inputs.options import Options
from dbcp_cli.planning.islanding import Request, make_plan, verify_plan
from dbcp_cli.planning.plan import Plan
from dbcp_cli.report import json_csv


@dataclass(frozen=True)
class Check:
    """The outcome of one check. `name` is model, islanding or plan. `status` is passed, failed, or
    unusable for bad input.
    """

    name: str
    status: str
    findings: tuple[Finding, ...]
    plan: Plan | None = None
    fits: bool = True
    """False if the cut no longer makes its islands, or if there is no cut at all."""

    @property
    def verdict(self) -> str | None:
        """That of its plan. The check of a model has none."""
        if self.name == "model":
            return None
        if self.status == "unusable":
            return UNCHECKED
        return self.plan.verdict if self.plan and self.fits else FAIL


@dataclass(frozen=True)
class Demands:
    """What is checked beside the model: the `stored` plan, or else islanding under the `flags`."""

    flags: Mapping[str, Any] = field(default_factory=dict)
    stored: StoredPlan | None = None
    max_shed: str | None = None
    strict: bool = False
    """Warnings fail a check too."""

    def options_for(self, case: str) -> Options:
        """Return the stored plan's options, with the flags in their place. Its time limit is
        dropped, as that was only for its search.
        """
        flags = self.flags
        inherited = self.stored.options_beside(case) if self.stored else {}
        inherited |= {"coherent": False, "time_limit": None}
        if flags.get("dynamics") == "none":
            inherited.pop("fault", None)
        if "snapshots" in flags or "cover" in flags:
            inherited.pop("at", None)
        if "at" in flags:
            inherited |= {"cover": None, "max_plans": 1}
        asked = {**inherited, **flags}
        if self.max_shed is not None:
            asked["power_flow"] = asked.get("power_flow") or "dc"
        return Options(**asked)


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
        found = map(of_fault, error.faults)
        return [judged("model", [*found, *(defects(error.rest) if error.rest else ())])]
    except InputError as error:
        return [unusable("model", error)]
    checks = [judged("model", list(defects(grid)))]
    if not (demands.flags or demands.stored or demands.max_shed is not None):
        return checks

    stored, name = demands.stored, "plan" if demands.stored else "islanding"
    try:
        request = Request(demands.options_for(grid.name), max_shed=demands.max_shed)
        if stored and stored.is_bare and request.options.outages:
            stored = _before_outages(grid, stored, request)
        faults, plan = (
            verify_plan(grid, stored, request) if stored else ([], make_plan(grid, request))
        )
    except BrokenConstraintsError as error:
        return [*checks, judged(name, list(map(of_fault, error.faults)))]
    except NoPlanError as error:
        return [*checks, judged(name, [of_search(error.proved, str(error))])]
    except InputError as error:
        return [*checks, unusable(name, error)]
    findings = [*map(of_fault, faults), *(of_plan(grid, plan, stored) if plan else ())]
    fits = all(of_fault(fault).severity != "error" for fault in faults)
    return [*checks, replace(judged(name, findings, plan), fits=fits)]


def _before_outages(grid: Grid, stored: StoredPlan, request: Request) -> StoredPlan:
    """Work out what a bare cut comes to on the model without the outages, as its JSON would say.

    An outage then gets the same answer in whichever form the plan was stored. A cut that only fits
    the model with the outages was made for them, and stays as it is.
    """
    intact = replace(request, options=replace(request.options, outages=()), max_shed=None)
    with suppress(InputError):
        faults, plan = verify_plan(grid, stored, intact)
        if plan and not faults:
            text = json_csv.json_text(json_csv.plan_document(plan))
            return replace(read_plan(Source(stored.name, text.encode())), options={})
    return stored
