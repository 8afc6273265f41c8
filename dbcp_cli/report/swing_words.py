"""A simulation's findings as phrases and rows, for the terminal and the page."""

from collections.abc import Sequence
from pathlib import Path

from dbcp_cli.grid.lookup import some
from dbcp_cli.judging.swings.findings import CoherentGroups, Dynamics, IslandDynamics, MachineSource
from dbcp_cli.planning.plan import Plan
from dbcp_cli.report import cover_words
from dbcp_cli.report.flow_tables import Rows
from dbcp_cli.report.words import amount, count, printable

_LOADS = {(0.0, 1.0, 0.0): "constant-current loads", (0.0, 0.0, 1.0): "impedance loads"}


def verdict(plan: Plan) -> tuple[str, bool]:
    """The plan in one sentence, and whether all is well."""
    inside, dynamics = plan.within_limits, plan.dynamics
    if plan.cover:
        return cover_words.verdict(plan), inside
    limits = f"{'Inside' if inside else 'Outside'} the limits"
    if dynamics is None:
        return limits + ", and not simulated" * bool(plan.not_simulated) + ".", inside
    outcome = "no failure found" if dynamics.holds else "it FAILS"
    link = "and" if inside == dynamics.holds else "but"
    return f"{limits}, {link} {outcome} with {_machines(dynamics)}.", inside and dynamics.holds


def _machines(dynamics: Dynamics) -> str:
    return "typical machines" if dynamics.machines == "typical" else "the given machines"


def failure(plan: Plan, why: bool = True) -> str:
    """What keeps the plan from having passed its simulation, or nothing."""
    if plan.dynamics is None:
        return printable(f"not simulated, as {plan.not_simulated}") if plan.not_simulated else ""
    if plan.dynamics.holds:
        return ""
    causes = f": {_first(plan.dynamics.failures)}" * why
    return printable(f"the plan fails with {_machines(plan.dynamics)}{causes}")


def _first(findings: Sequence[str]) -> str:
    return findings[0] + f" (and {len(findings) - 1} more)" * (len(findings) > 1)


def remarks(plan: Plan) -> list[tuple[str, str]]:
    dynamics = plan.dynamics
    if dynamics is None:
        return [("Simulation", printable(f"none, as {plan.not_simulated}."))] * bool(
            plan.not_simulated
        )
    fault = plan.options.fault_at
    lines = [
        ("Fault", f"at bus {fault[0]} for {fault[1]:g} s, cleared with the split" if fault else ""),
        ("Simulation", _outcome(plan, dynamics)),
        ("Passed over", _passed_over(dynamics)),
        ("Coherent", _groups(dynamics.coherency) if dynamics.coherency else ""),
        ("Machines", source(dynamics.data) if dynamics.data else ""),
    ]
    return [(label, printable(f"{text}.")) for label, text in lines if text]


def _outcome(plan: Plan, dynamics: Dynamics) -> str:
    """The verdict has said whether it holds, unless it was about the cover."""
    if not dynamics.holds:
        tried = f"; none of {dynamics.plans_tried} plans tried holds" * (dynamics.plans_tried > 1)
        return _first(dynamics.failures) + tried
    loads = _LOADS.get(plan.options.load_shares, f"loads of {plan.options.load_model}")
    found = f"{dynamics.seconds:g} s with {loads}"
    if plan.cover:
        found = f"no failure found in {dynamics.seconds:g} s with {_machines(dynamics)}"
    if dynamics.data and not plan.cover:  # Each island's figures are in a table.
        return found
    swing = max(one.swing_deg for one in dynamics.islands)
    voltage = min(one.min_voltage_pu for one in dynamics.islands)
    return f"{found}: swing {swing:.0f} degrees, lowest {voltage:.2f} pu"


def _passed_over(dynamics: Dynamics) -> str:
    if not dynamics.passed_over:
        return ""
    first = dynamics.passed_over[0]
    cut = f"{count(first.branches, 'branch')} carrying {amount(first.disruption_mw)} MW"
    return f"{cut}; {first.reason}"


def _groups(found: CoherentGroups) -> str:
    modes = some(f"{hertz:.2f}" for hertz in found.modes_hz)
    groups = " | ".join(some(group, 6) for group in found.groups)
    freed = f"; left free, so that the groups can be parted: {some(found.unplaced)}" * bool(
        found.unplaced
    )
    return f"buses {groups}, by the {'mode' + 's' * (len(found.modes_hz) > 1)} of {modes} Hz{freed}"


def source(data: MachineSource) -> str:
    parts = [
        f"{data.matched:,} of {count(data.units, 'unit')} from {Path(data.file).name}",
        f"{data.governors:,} with a governor",
        f"{data.typical:,} given typical data" * bool(data.typical),
        count(data.inverters, "inverter") * bool(data.inverters),
        f"{data.unused:,} of its machines unused" * bool(data.unused),
        f"simplified: {some(data.simplified)}" * bool(data.simplified),
        f"passed over: {some(data.passed_over)}" * bool(data.passed_over),
    ]
    return "; ".join(filter(None, parts))


def islands(found: Sequence[IslandDynamics]) -> Rows:
    def figure(value: float | None, style: str) -> str:
        return "-" if value is None else format(value, style)

    headings = ["Island", "Swing deg", "Lowest pu"]
    rows = [[str(one.island), f"{one.swing_deg:.0f}", f"{one.min_voltage_pu:.2f}"] for one in found]
    if any(one.rocof_hz_per_s is not None for one in found):
        headings += ["Rate Hz/s", "Nadir Hz", "Peak Hz"]
        for row, one in zip(rows, found, strict=True):
            row.append(figure(one.rocof_hz_per_s, "+.3f"))
            row += (figure(hertz, ".2f") for hertz in (one.min_frequency_hz, one.max_frequency_hz))
    for row, one in zip(rows, found, strict=True):
        row.append(one.failure.kind.replace("-", " ") if one.failure else "none found")
    return [*headings, "Failure"], rows, [len(headings)]
