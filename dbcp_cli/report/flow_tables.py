"""Alternatives and power-flow findings as rows of text, for the terminal and the page."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import astuple

from dbcp_cli.grid.lookup import some
from dbcp_cli.judging.operation.findings import AcFindings, BranchLoading, IslandFindings, PowerFlow
from dbcp_cli.planning.plan import Plan
from dbcp_cli.report import words
from dbcp_cli.report.words import Remark, Rows, amount, branch, count, quantity

_CAUSES = {True: "already in the case", False: "the split"}
_KINDS = {"voltage": "voltage", "loading": "loading", "slack": "unit MW", "reactive": "unit Mvar"}
_DARK = "dark: no source"


def power_flow(islands: Sequence[IslandFindings], branches: int = 3) -> Rows:
    headings = ["Island", "Shed MW", "Redispatch MW", "Reserve MW"]
    if not any(one.ac for one in islands):
        rows = [[*_dispatch(one), _binding(one, branches)] for one in islands]
        return [*headings, "Branches at their rating"], rows, [4]
    rows = [[*_dispatch(one), *(_ac(one.ac) if one.ac else ["-", "-", _DARK])] for one in islands]
    return [*headings, "Voltage pu", "Loading", "New violations"], rows, [6]


def trouble(island: IslandFindings) -> tuple[float, ...]:
    """Sorts the islands that most need a reader's eye first."""
    ac = island.ac
    return -island.shed_mw, ac.converged if ac else 1, -len(ac.violations) if ac else 0


def _dispatch(island: IslandFindings) -> list[str]:
    spare = "no limit" if island.spare_mw is None else amount(island.spare_mw)
    return [str(island.island), amount(island.shed_mw), amount(island.redispatch_mw), spare]


def _binding(island: IslandFindings, branches: int) -> str:
    return _DARK if island.dark else _named(island.binding, branches) or "none"


def _ac(ac: AcFindings) -> list[str]:
    if not ac.converged:
        return ["-", "-", "no solution found"]
    kinds = Counter(_KINDS[one.kind] for one in ac.violations if not one.before_split)
    broken = ", ".join(f"{number:,} {kind}" for kind, number in kinds.items())
    worst = "-" if ac.worst_branch is None else f"{ac.worst_loading_percent:.0f}%"
    return [f"{ac.min_voltage_pu:.3f}-{ac.max_voltage_pu:.3f}", worst, broken or "none"]


def _named(loadings: Sequence[BranchLoading], most: int = 3) -> str:
    return some(map(branch, loadings), most)


def details(flow: PowerFlow) -> Iterator[tuple[str, list[str], list[list[object]]]]:
    """A title, headings and rows for each of the long lists, the weightiest rows first."""
    overloads, shed, moved, turned, broken = (list[list[object]]() for _ in range(5))
    for found in flow.islands:
        for one in found.overloads:
            figures = amount(one.flow_mw), amount(one.rating_mva)
            overloads.append([found.island, branch(one), *figures, _CAUSES[one.already_overloaded]])
        for load in sorted(found.shedding, key=lambda load: -load.shed_mw):
            shed.append([found.island, load.bus, amount(load.load_mw), amount(load.shed_mw)])
        for unit in sorted(found.redispatch, key=lambda unit: -abs(unit.to_mw - unit.from_mw)):
            name = unit.kind if unit.number is None else f"{unit.kind} {unit.number}"
            after = "tripped" if unit.tripped else amount(unit.to_mw)
            moved.append([found.island, unit.bus, name, amount(unit.from_mw), after])
        for change in found.ac.set_points if found.ac else ():
            turned.append(
                [found.island, change.bus, f"{change.from_pu:.4f}", f"{change.to_pu:.4f}"]
            )
        for kind, element, value, limit, old in map(
            astuple, found.ac.violations if found.ac else ()
        ):
            broken.append(
                [found.island, element, _KINDS[kind], f"{value:.5g}", f"{limit:.5g}", _CAUSES[old]]
            )
    yield (
        "Overloads in a DC flow, before the redispatch",
        ["Island", "Branch", "MW", "Rating", "Cause"],
        overloads,
    )
    yield "Load shed", ["Island", "Bus", "Load MW", "Shed MW"], shed
    yield "Redispatch", ["Island", "Bus", "Unit", "From MW", "To MW"], moved
    yield "Voltage set points", ["Island", "Bus", "From pu", "To pu"], turned
    yield "AC violations", ["Island", "Element", "Kind", "Value", "Limit", "Cause"], broken


def remarks(plan: Plan) -> list[Remark]:
    """What `--power-flow` found, beyond its table. Each remark is a label and its clauses."""
    if (flow := plan.power_flow) is None:
        return []
    parts = {
        "Set points": _set_points(plan, flow),
        "Shedding": _shedding(plan, flow),
        "Overloads": _overloads(plan, flow),
        "Unsplit": _before_the_split(flow),
        "Redispatch": (note for note in flow.notes if note != flow._rejected),
    }
    return [(label, words.sentences(clauses)) for label, clauses in parts.items()]


def _set_points(plan: Plan, flow: PowerFlow) -> Iterator[str]:
    if turned := [change for one in flow.islands if one.ac for change in one.ac.set_points]:
        most = max(turned, key=lambda one: abs(one.to_pu - one.from_pu))
        changed = count(len(turned), "voltage set point")
        yield f"{changed} must change to keep the limits in the case file"
        which = "the largest change" if len(turned) > 1 else "the change"
        figures = f"from {most.from_pu:.3f} to {most.to_pu:.3f} pu"
        yield f"{which} is at bus {words.bus(plan, most.bus)}, {figures}"


def _shedding(plan: Plan, flow: PowerFlow) -> Iterator[str]:
    if shed := [load for island in flow.islands for load in island.shedding]:
        buses = (words.bus(plan, one.bus) for one in sorted(shed, key=lambda one: -one.shed_mw))
        where = f"bus{'es' * (len(shed) > 1)} {some(buses, 3)}"
        yield f"load is shed at {where}, for balance or to avoid new violations"
    if (least := sum(island.shed_bound_mw for island in flow.islands)) < flow.shed_mw * (1 - 1e-3):
        if flow.model == "dc":
            yield f"another dispatch might shed less, but not below {amount(least)} MW"
        elif least > 0:
            yield f"a DC flow would shed {amount(least)} MW or more"
    if curtailed := sum(island.hvdc_curtailed_mw for island in flow.islands):
        yield f"HVDC links must be cut back by {amount(curtailed)} MW"


def _overloads(plan: Plan, flow: PowerFlow) -> Iterator[str]:
    overloads = [loading for island in flow.islands for loading in island.overloads]
    if plan.loading_percent is not None:  # The loading has told of them, by an AC flow.
        overloads = []
    above = [loading for island in flow.islands for loading in island.unrelieved]
    # Under AC, the case's own overloads are among its violations.
    left = [one for one in above if one.already_overloaded and flow.model == "dc"]
    for verb, found in (
        ("the split overloads", [one for one in overloads if not one.already_overloaded]),
        ("no redispatch relieves", [one for one in above if not one.already_overloaded]),
        ("the redispatch does not mend the case's own overload on", left),
    ):
        if found:
            yield f"{verb} {count(len(found), 'branch')} ({_named(found)})"


def _before_the_split(flow: PowerFlow) -> Iterator[str]:
    if flow.shed_before_split_mw:
        yield f"the grid would have to shed {amount(flow.shed_before_split_mw)} MW without a split"
    if old := sum(v.before_split for one in flow.islands if one.ac for v in one.ac.violations):
        yield f"after the redispatch the islands still break {count(old, 'limit')} in the case file"
        yield "so does the unsplit grid, with its units held to their Mvar, so none counts as new"
        yield "the page and the JSON list every violation"


def alternatives(plan: Plan, branches: int = 3) -> Rows:
    headings = ["Alternative", "Branches", "Flow MW", "Imbalance", "Size ratio"]
    headings += ["Shed MW"] * bool(plan.power_flow) + ["Holds"] * bool(plan.dynamics)
    rows = [
        [
            str(number),
            str(len(other.cut)),
            "-" if other.disruption_mw is None else amount(other.disruption_mw),
            quantity(other.imbalance, other.unit),
            f"{other.size_ratio:.3f}",
            *([amount(other.power_flow.shed_mw)] if other.power_flow else []),
            *(["yes" if other.dynamics.holds else "no"] if other.dynamics else []),
            some((words.ends(plan, one) for one in other.cut), branches),
        ]
        for number, other in enumerate(plan.alternatives, 1)
    ]
    return [*headings, "Open"], rows, [len(headings)]


def heading(flow: PowerFlow) -> str:
    return (
        f"After redispatch and shedding to keep the limits in the case file ({flow.model.upper()})"
    )
