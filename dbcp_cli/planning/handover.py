"""Hand a plan on: as changes to its case, as a MATPOWER or pandapower file, or to a live net."""

from pathlib import Path
from typing import Any

import numpy as np

from dbcp_cli.formats import is_net
from dbcp_cli.formats.matpower import export, m_file
from dbcp_cli.grid.switching import Switching
from dbcp_cli.judging.operation.setting import switching_for
from dbcp_cli.planning.describing.plan import Plan


def switching_of(plan: Plan) -> Switching:
    return switching_for(plan._task.unsplit, plan._labels, plan._setting)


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
