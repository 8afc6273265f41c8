"""The results of `dbcp check` as text, JSON and JUnit XML."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from xml.etree import ElementTree

from dbcp_cli.checks.case_check import Check
from dbcp_cli.checks.model_faults import Finding
from dbcp_cli.judging.result import PASS
from dbcp_cli.report import json_csv, limit_words, words
from dbcp_cli.report.words import count, printable

Results = Mapping[str, Sequence[Check]]
"""The checks of each case."""


def exit_status(results: Results) -> int:
    statuses = {check.status for checks in results.values() for check in checks}
    return 2 if "unusable" in statuses else 1 if "failed" in statuses else 0


def _line(finding: Finding) -> str:
    where = (part for part in (finding.place, finding.element, finding.message) if part)
    return printable(f"{finding.severity}: {': '.join(where)} [{finding.code}]")


def _figures(check: Check) -> str:
    """What passed or failed, in brief. The findings have the detail."""
    if (plan := check.plan) is None:
        return ""
    parts = [words.headline(plan)]
    if check.status == "passed" and check.verdict != PASS:  # Only a default is missed or unchecked.
        parts.insert(0, f"verdict {check.verdict}")
    parts += [f"cover {plan.cover.percent:.4g}%"] if plan.cover else []
    figures = [
        f"imbalance {words.quantity(plan.imbalance, plan.unit)}",
        f"size ratio {plan.size_ratio:.3f}",
    ]
    islands = plan.voltages.islands if plan.voltages else ()
    if islands and all(one.solved for one in islands):
        low, high = min(one.min_pu or 0 for one in islands), max(one.max_pu or 0 for one in islands)
        unlimited = " with unlimited units" * (plan.options.voltage_range_pu is None)
        figures.append(f"voltages {low:.3f}-{high:.3f} pu{unlimited}")
    if plan.islands_without_flow:
        figures.insert(
            0, limit_words.loading(plan).replace("no power flow solution", "NO POWER FLOW SOLUTION")
        )
    elif plan.loading_percent is not None:
        figures.append(f"loading {plan.loading_percent:.0f}% on {plan.worst_branch}")
    if plan.dynamics:
        held = "no failure found" if plan.dynamics.holds else "fails"
        figures.append(f"{held} with {plan.dynamics.machines} machines")
    if plan.power_flow:
        figures.append(f"{words.amount(plan.power_flow.shed_mw)} MW shed")
    where = f"in snapshot {plan.snapshot}: " * (plan.snapshot is not None)
    return "; ".join([*parts, where + "; ".join(figures)])


def as_text(results: Results) -> str:
    lines, severities = [], Counter[str]()
    for case, checks in results.items():
        for check in checks:
            verdict = "passed" if check.status == "passed" else check.status.upper()
            warned = sum(finding.severity == "warning" for finding in check.findings)
            verdict += f" with {count(warned, 'warning')}" * bool(warned and verdict == "passed")
            figures = f" ({_figures(check)})" if check.plan else ""
            lines.append(printable(f"{case}: {check.name} {verdict}{figures}"))
            lines += [f"  {_line(finding)}" for finding in check.findings]
            severities.update(finding.severity for finding in check.findings)
    totals = f"{count(severities['error'], 'error')}, {count(severities['warning'], 'warning')}"
    return "\n".join([*lines, f"{count(len(results), 'case')}: {totals}", ""])


def as_json(results: Results) -> str:
    def entry(check: Check) -> dict[str, object]:
        plan = json_csv.plan_document(check.plan) if check.plan else None
        return {
            "name": check.name,
            "status": check.status,
            "verdict": check.verdict,
            "findings": json_csv.as_data(check.findings),
            "plan": plan,
        }

    cases = [{"case": case, "checks": list(map(entry, checks))} for case, checks in results.items()]
    return json_csv.json_text(
        json_csv.document("check", {"passed": not exit_status(results)}) | {"cases": cases}
    )


def as_junit(results: Results) -> str:
    """A suite for each case, and a test for each of its checks."""

    def totals(checks: Sequence[Check]) -> dict[str, str]:
        statuses = Counter(check.status for check in checks)
        return {
            "tests": str(len(checks)),
            "failures": str(statuses["failed"]),
            "errors": str(statuses["unusable"]),
        }

    everything = [check for checks in results.values() for check in checks]
    root = ElementTree.Element("testsuites", totals(everything), name="dbcp check")
    for case, checks in results.items():
        suite = ElementTree.SubElement(root, "testsuite", totals(checks), name=printable(case))
        for check in checks:
            test = ElementTree.SubElement(
                suite, "testcase", classname=printable(case), name=check.name
            )
            ranked = sorted(check.findings, key=lambda finding: finding.severity != "error")
            tag = {"passed": "system-out", "failed": "failure", "unusable": "error"}[check.status]
            headline = (
                {}
                if check.status == "passed"
                else {"message": _line(ranked[0]), "type": ranked[0].code}
            )
            if text := "\n".join(filter(None, [*map(_line, ranked), _figures(check)])):
                ElementTree.SubElement(test, tag, headline).text = text
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "us-ascii", xml_declaration=True)
    return xml.decode() + "\n"


FORMATS: dict[str, Callable[[Results], str]] = {
    "table": as_text,
    "json": as_json,
    "junit": as_junit,
}
EXTENSIONS = {".txt": "table", ".json": "json", ".xml": "junit"}
