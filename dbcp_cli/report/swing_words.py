"""A simulation's findings as phrases and rows, for the terminal and the page."""

from collections.abc import Sequence
from pathlib import Path

from dbcp_cli.grid.lookup import some
from dbcp_cli.judging.swings.findings import CoherentGroups, Dynamics, IslandDynamics, MachineSource
from dbcp_cli.planning.plan import Plan
from dbcp_cli.report.words import Remark, Rows, count, printable

_LOADS = {(0.0, 1.0, 0.0): "constant-current loads", (0.0, 0.0, 1.0): "impedance loads"}


def concerns(plan: Plan) -> list[str]:
    """What fails or nearly fails in the simulation, or else that nothing was found to."""
    if (dynamics := plan.dynamics) is None or not dynamics.holds:
        return [failure(plan)]
    cautions = [f"in the simulation of {_first(dynamics.warnings)}"] if dynamics.warnings else []
    unseen = (
        ", but that does not check every limit of the units" if plan.islands_without_flow else ""
    )
    return [*cautions, _passed(dynamics) + unseen]


def fault_caution(plan: Plan) -> str:
    """Typical machines are alike, so a fault speeds them up together, and none pulls out
    of step.
    """
    dynamics = plan.dynamics
    if not (plan.options.fault and dynamics and dynamics.holds and dynamics.machines == "typical"):
        return ""
    return "a fault on typical machines shows little: give your own with --dynamics FILE.dyr"


def failure(plan: Plan) -> str:
    """What keeps the plan from having passed its simulation, or nothing."""
    if plan.dynamics is None:
        return printable(f"the split was not simulated, as {plan.not_simulated}") * bool(
            plan.not_simulated
        )
    if plan.dynamics.holds:
        return ""
    where = _first(plan.dynamics.failures)
    return printable(f"with {_machines(plan.dynamics)}, the simulation fails: in {where}")


def _passed(dynamics: Dynamics) -> str:
    return f"no failure was found in a {dynamics.seconds:g} s simulation with {_machines(dynamics)}"


def _machines(dynamics: Dynamics) -> str:
    return "typical machine data" if dynamics.machines == "typical" else "your machine data"


def _first(findings: Sequence[str]) -> str:
    return findings[0].replace(": ", ", ", 1) + f" (and {len(findings) - 1} more)" * (
        len(findings) > 1
    )


def remarks(plan: Plan) -> list[Remark]:
    """Return the remarks on the simulation. With a cover they give its outcome too, which the first
    lines then leave out.
    """
    dynamics, fault = plan.dynamics, plan.options.fault_at
    outcome = [*concerns(plan)] if plan.cover else []
    if dynamics is None:
        return [("Simulation", one) for one in outcome]
    if dynamics.holds and not (dynamics.data and not plan.cover):  # Else a table has the figures.
        swing = count(round(max(one.swing_deg for one in dynamics.islands)), "degree")
        lowest = min(one.min_voltage_pu for one in dynamics.islands)
        outcome.append(f"rotor angles spread by up to {swing}; voltages dip to {lowest:.2f} pu")
    if not dynamics.holds and dynamics.plans_tried > 1:
        outcome.append(f"the search tried {dynamics.plans_tried:,} cuts, and found none that holds")
    if plan.options.load_model != "current":
        loads = _LOADS.get(plan.options.load_shares, f"loads of {plan.options.load_model} (P,I,Z)")
        outcome.append(f"it was run with {loads}")
    return [
        (
            "Fault",
            f"a fault at bus {fault[0]} lasts {fault[1]:g} s, and is cleared by the split"
            if fault
            else "",
        ),
        *(("Simulation" * (place == 0), one) for place, one in enumerate(outcome)),
        ("Coherent", _groups(dynamics.coherency) if dynamics.coherency else ""),
        ("Machines", source(dynamics.data) if dynamics.data else ""),
    ]


def _groups(found: CoherentGroups) -> str:
    frequencies = some(f"{hertz:.2f}" for hertz in found.modes_hz)
    modes = f"mode{'s' * (len(found.modes_hz) > 1)} of {frequencies} Hz"
    groups = " against ".join(f"({some(group, 6)})" for group in found.groups)
    text = f"in the {modes}, the machines swing in groups: buses {groups}"
    freed = f". No cut parts them all, so the machines at {some(found.unplaced)} were left free"
    return text + freed * bool(found.unplaced)


def source(data: MachineSource) -> str:
    """How much of the simulation rests on the DYR file."""
    units = count(data.units, "running unit")
    described = f"the file {Path(data.file).name} describes {data.matched:,} of the {units}"
    parts = [
        f"{described}, {data.governors:,} with a governor",
        f"typical data stand in for {data.typical:,}" * bool(data.typical),
        f"inverter models serve for {data.inverters:,}" * bool(data.inverters),
        f"no running unit matches {data.unused:,} of its machines" * bool(data.unused),
        f"these models were simplified: {some(data.simplified)}" * bool(data.simplified),
        f"these were not read: {some(data.passed_over)}" * bool(data.passed_over),
    ]
    return "; ".join(filter(None, parts))


def islands(found: Sequence[IslandDynamics]) -> Rows:
    def figure(value: float | None, style: str) -> str:
        return "-" if value is None else format(value, style)

    headings = ["Island", "Swing deg", "Dip to pu"]
    rows = [[str(one.island), f"{one.swing_deg:.0f}", f"{one.min_voltage_pu:.2f}"] for one in found]
    if any(one.rocof_hz_per_s is not None for one in found):
        headings += ["RoCoF Hz/s", "Nadir Hz", "Peak Hz"]
        for row, one in zip(rows, found, strict=True):
            row.append(figure(one.rocof_hz_per_s, "+.3f"))
            row += (figure(hertz, ".2f") for hertz in (one.min_frequency_hz, one.max_frequency_hz))
    for row, one in zip(rows, found, strict=True):
        row.append(one.failure.kind.replace("-", " ") if one.failure else "none found")
    return [*headings, "Failure"], rows, [len(headings)]
