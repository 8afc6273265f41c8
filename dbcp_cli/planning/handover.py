"""Hand a plan on: as changes to its case, as a MATPOWER or pandapower file, or to a live net."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dbcp_cli.formats.matpower import export, m_file
from dbcp_cli.grid import topology
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Floats, Grid, Ints, Mask
from dbcp_cli.grid.switching import AcResults, Switching
from dbcp_cli.judging.unsplit import is_net
from dbcp_cli.physics.redispatch.operating_point import operable
from dbcp_cli.planning.describing.plan import Plan, Setting
from dbcp_cli.planning.posing.task import Task


def switching_of(plan: Plan) -> Switching:
    return switching_for(plan._task, plan._labels, plan._setting)


def switching_for(task: Task, labels: Ints, setting: Setting | None) -> Switching:
    """Set points stay as written, unless a power flow has redispatched them."""
    case, inside = task.case, task.inside
    if case.plain:
        raise InputError(f"{case.name}: a plain graph has no electrical data to export")
    branches, units, ours = case.branches, case.generators, inside[case.generators.bus]
    island = np.zeros(len(case.buses), dtype=np.int64)
    island[inside] = labels + 1
    opened = task.lost | (island[branches.source] != island[branches.target])
    output, mvar = units.p_mw.copy(), units.q_mvar.copy()
    tripped, chosen = np.zeros((2, len(units)), dtype=bool)
    (served, fed), added, ac = np.ones((2, len(island))), np.zeros(len(island)), None
    if setting is not None:
        point = setting.point
        output[ours], tripped[ours], chosen[ours] = point.output_mw, point.tripped, setting.slack
        served[inside], fed[inside] = point.shares(operable(task.grid))
        added[inside] = point.curtailed_mw
        if setting.ac:
            ac = _in_case(task, setting.ac)
            mvar = np.where(np.isnan(ac.unit_mvar), mvar, ac.unit_mvar)
        output = np.where(units.consumes, units.p_mw * served[units.bus], output)
        mvar = np.where(
            units.consumes & ~(units.voltage_pu > 0), units.q_mvar * served[units.bus], mvar
        )
    component = topology.joined(len(island), branches.source[~opened], branches.target[~opened])
    slack = np.where(
        ours & (setting is not None), chosen, slack_units(case, component, output, tripped)
    )
    dark, scale = ~np.isin(component, component[units.bus[slack]]), task.options.load_scale
    return Switching(
        case, opened, island, dark, served * scale, fed * scale, added, output, mvar, tripped,
        slack, setting is not None, ac,
    )  # fmt: skip


def _in_case(task: Task, results: AcResults) -> AcResults:
    case, inside = task.case, task.inside
    closed = inside[case.branches.source] & inside[case.branches.target] & ~task.lost
    masks = inside, inside[case.generators.bus], inside[case.converters.bus], closed, inside
    columns = []
    for field, rows in zip(fields(results), masks, strict=True):
        values = getattr(results, field.name)
        columns.append(np.full(len(rows), np.nan, values.dtype))
        columns[-1][rows] = values
    return AcResults(*columns)


def slack_units(case: Grid, component: Ints, output: Floats, tripped: Mask) -> Mask:
    """In each component an external grid, or else the unit with the most room to take up losses.

    A unit on the case's own reference bus is kept wherever there is one, and a unit that
    regulates its voltage comes before one that does not.
    """
    units = case.generators
    room = np.where(np.isnan(units.max_mw), 0, units.range_mw[1] - output)
    keys = output, room, units.voltage_pu > 0, case.buses.reference[units.bus], units.external
    order = np.lexsort(keys)[::-1]
    order = order[(units.is_source & ~tripped)[order]]
    slack = np.zeros(len(units), dtype=bool)
    slack[order[np.unique(component[units.bus[order]], return_index=True)[1]]] = True
    return slack


def export_notes(plan: Plan, path: Path) -> list[str]:
    """What a file of this name cannot carry, or why its tool cannot load it."""
    switching = switching_of(plan)
    dark = np.unique(switching.island[switching.dark & (switching.island > 0)])
    notes = [
        f"island {n} has no generator, so it is exported dark and cannot be solved" for n in dark
    ]
    from_net, to_net = is_net(switching.grid), path.suffix.lower() == ".json"
    if not to_net:
        notes += export.losses(switching)
        if not m_file.is_function_name(path.stem.replace("{n}", "1")):
            rule = "a letter, and then letters, digits and _"
            notes.append(f"MATPOWER cannot load {path.name}, as a case's name must be {rule}")
    if from_net and not to_net:
        from dbcp_cli.formats.pandapower.elements import beyond_tables

        if kinds := ", ".join(beyond_tables(switching.grid.origin)):
            fate = "fixed at their solved power" if switching.ac else "left out"
            notes.append(f"MATPOWER has nothing for these, so they are {fate}: {kinds}")
    if to_net and not from_net:
        from dbcp_cli.formats.pandapower import from_matpower

        notes += from_matpower.losses(switching)
    return notes


def islanded_case(plan: Plan, path: Path, island: int | None = None) -> str:
    """The text of the case after the split, in the format that `path` ends in."""
    switching = switching_of(plan)
    if path.suffix.lower() == ".json":
        from dbcp_cli.formats.pandapower import apply, from_matpower

        return from_matpower.to_json(apply.switched_net(switching, island))
    what = (
        f"Island {island} of {len(plan.islands)}" if island else f"All {len(plan.islands)} islands"
    )
    comment = [f"{what} of {Path(plan.case).name}, written by dbcp."]
    if shift := export.number_shift(switching.grid):
        comment.append(f"Bus numbers are those of the original plus {shift}.")
    if plan.power_flow:
        comment.append("Loads and set points are those after shedding and redispatch.")
    if switching.ac:
        comment.append("Voltage set points are those that keep the units' reactive limits.")
    return m_file.write(export.switched_tables(switching, island), path.stem, comment)


def apply_plan(plan: Plan, net: Any) -> None:
    """Open the plan's branches in the pandapower net that it was made for, in place.

    Each island with a generator gets a slack. With `power_flow`, the shedding and redispatch are
    applied too. Raises InputError, and changes nothing, if the net is no longer the same.
    """
    from dbcp_cli.formats.pandapower import apply

    switching = switching_of(plan)
    apply.check_same(net, switching.grid)
    apply.switch(net, switching)
