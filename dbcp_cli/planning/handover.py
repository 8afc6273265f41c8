"""Hand a plan on: as changes to its case, as a file, or to a live network."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.formats import writers
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching
from dbcp_cli.grid.topology import joined
from dbcp_cli.judging.operation.switching import switching_for
from dbcp_cli.physics.flow.slack import island_slacks
from dbcp_cli.planning.describing.plan import Plan


def switching_of(plan: Plan) -> Switching:
    """As changes to the case that was loaded, also for a plan that was made in a snapshot.

    That snapshot's state goes with it only if it was asked for, by `at` or by a power flow.
    """
    base, loaded = plan._task.base, plan._loaded
    if base.case.snapshot is None or loaded is None or writers.holds_snapshots(loaded):
        return switching_for(base, plan._labels, plan._setting)
    if plan._setting is None and plan.options.at is None:
        return switching_for(replace(base, case=loaded), plan._labels, None)
    return _with_slacks(switching_for(base, plan._labels, plan._setting).against(loaded))


def _with_slacks(switching: Switching) -> Switching:
    """A part whose slack was a snapshot's inverter gets one of the case's units, or is dark."""
    grid, closed = switching.grid, switching.grid.branches.take(~switching.opened)
    part = joined(len(grid.buses), closed.source, closed.target)
    home = part[grid.generators.bus]
    spare = island_slacks(grid, part, switching.output_mw, switching.tripped)
    slack = switching.slack | (spare & ~np.isin(home, home[switching.slack]))
    return replace(switching, slack=slack, dark=~np.isin(part, home[slack]))


def check_export(grid: Grid | None, path: Path) -> None:
    """Raises InputError if this grid, or without one any grid, cannot be written to `path`."""
    if grid is None:
        writers.check_suffix(path)
    else:
        writers.writer_for(grid, path)


def export_notes(plan: Plan, path: Path) -> list[str]:
    """What a file of this name cannot carry, or why its tool cannot load it."""
    switching = switching_of(plan)
    dark = np.unique(switching.island[switching.dark & (switching.island > 0)])
    notes = [
        f"island {n} has no generator, so it is exported dark and cannot be solved" for n in dark
    ]
    return notes + writers.writer_for(switching.grid, path).notes(switching, path)


def islanded_case(plan: Plan, path: Path, island: int | None = None) -> bytes:
    """The case after the split, in the format that `path` ends in."""
    switching = switching_of(plan)
    return writers.writer_for(switching.grid, path).write(switching, path, island)


def contingency(plan: Plan) -> str:
    """The switching list as a PSS/E contingency."""
    from dbcp_cli.formats.psse import events

    return events.contingency(*_with_cut(plan))


def andes_events(plan: Plan) -> str:
    """The switching list as DYR records for ANDES."""
    from dbcp_cli.formats.psse import events

    return events.andes(*_with_cut(plan))


def check_format(grid: Grid, format: str) -> None:
    """Raises InputError if the switching list of this grid cannot be given in this format."""
    if format in ("con", "andes"):
        from dbcp_cli.formats.psse import events

        events.check(grid, format)


def _with_cut(plan: Plan) -> tuple[Switching, Mask]:
    """The cut is what the plan opens: not the outages, which are out before it."""
    switching = switching_of(plan)
    return switching, switching.opened & ~plan._task.base.lost


def apply_plan(plan: Plan, net: Any) -> None:
    """Open the plan's branches, in place, in the network that it was made for.

    That may be a pandapower net, or a pypowsybl or PyPSA network.
    Each island with a generator gets a slack. With `power_flow`, the shedding and redispatch are
    applied too. Raises InputError, and changes nothing, if the net is no longer the same.
    """
    writers.apply(net, switching_of(plan))
