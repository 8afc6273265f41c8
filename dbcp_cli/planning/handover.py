"""Hand a plan on: as changes to its case, as a file, or to a live network."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dbcp_cli.arrays import Mask, cut_mask
from dbcp_cli.formats import writers
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching
from dbcp_cli.grid.topology import joined
from dbcp_cli.judging.operation.switching import switching_for
from dbcp_cli.physics.flow.slack import island_slacks
from dbcp_cli.planning.inputs.network import Case
from dbcp_cli.planning.inputs.snapshots import base_case_of
from dbcp_cli.planning.plan import Plan, result_of


def switching_of(plan: Plan) -> Switching:
    """The plan as changes to a case as it was loaded.

    A snapshot's state goes with it only if that was asked for, by `at` or by a power flow. The case
    is then the snapshot's own, and otherwise CASE.
    """
    result = result_of(plan)
    base, loaded, labels = result.base, result.case.loaded, result.labels[result.case.bus]
    from_table = base.case.snapshot is not None
    if from_table and writers.holds_snapshots(loaded):
        return switching_for(base, labels, result.redispatch)
    if result.redispatch is None and plan.options.at is None:
        return _as_loaded(plan, result.network.cases[0])
    switching = switching_for(base, labels, result.redispatch)
    return _with_slacks(switching.against(loaded)) if from_table else switching


def _as_loaded(plan: Plan, case: Case) -> Switching:
    base = base_case_of(case, case.loaded, result_of(plan).base.load_scale, None)
    return switching_for(base, result_of(plan).labels[case.bus], None)


def _with_slacks(switching: Switching) -> Switching:
    """Give a part whose slack was a snapshot's inverter one of the case's units, or else leave it
    dark.
    """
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
    cases = result_of(plan).network.cases
    if switching.grid is not cases[0].loaded and switching.grid.snapshot is None:
        notes.append(f"the export is of {switching.grid.name}, whose figures the plan gives")
    return notes + writers.writer_for(switching.grid, path).notes(switching, path)


def islanded_case(plan: Plan, path: Path, island: int | None = None) -> bytes:
    """The case after the split, in the format that `path` ends in."""
    switching = switching_of(plan)
    return writers.writer_for(switching.grid, path).write(switching, path, island)


def contingency(plan: Plan) -> str:
    """The switching list as a PSS/E contingency. A branch is named as the first case has it."""
    from dbcp_cli.formats.psse import events

    network, parts = result_of(plan).network, list[events.Openings]()
    named = np.zeros(len(network.matched.union.branches), dtype=bool)
    for case, rows in zip(network.cases, network.matched.branch_rows, strict=True):
        opened = _opened(plan)[rows] & ~named[rows]
        named[rows] = True
        if opened.any() or not parts:
            parts.append(events.Openings(case.loaded, opened & ~case.lost, opened & case.lost))
    return events.contingency(parts)


def andes_events(plan: Plan) -> str:
    """The switching list as DYR records for ANDES, which go with CASE."""
    from dbcp_cli.formats.psse import events

    network = result_of(plan).network
    case, opened = network.cases[0], _opened(plan)[network.matched.branch_rows[0]]
    return events.andes(events.Openings(case.loaded, opened & ~case.lost, case.lost))


def _opened(plan: Plan) -> Mask:
    """The cut and the outages, among the branches of all the cases."""
    result = result_of(plan)
    network = result.network
    opened = np.zeros(len(network.in_service), dtype=bool)
    opened[network.in_service] = cut_mask(network.grid.branches, result.labels)
    for case, rows in zip(network.cases, network.matched.branch_rows, strict=True):
        opened[rows] |= case.lost
    return opened


def check_format(grid: Grid, format: str) -> None:
    """Raises InputError if the switching list of this grid cannot be given in this format."""
    if format in ("con", "andes"):
        from dbcp_cli.formats.psse import events

        events.check(grid, format)


def apply_plan(plan: Plan, net: Any) -> None:
    """Open the plan's branches, in place, in the network that it was made for.

    That may be a pandapower net, or a pypowsybl or PyPSA network.
    Each island with a generator gets a slack. With `power_flow`, the shedding and redispatch are
    applied too. Raises InputError, and changes nothing, if the net is no longer the same.
    If the plan's figures are of another case among its snapshots, only the branches are opened,
    with a UserWarning.
    """
    result, own = result_of(plan), result_of(plan).network.cases[0]
    if result.case is own:
        writers.apply(net, switching_of(plan))
        return
    writers.apply(net, _as_loaded(plan, own))
    if result.redispatch:
        cause = f"they are for snapshot {plan.snapshot}, which is another case"
        warnings.warn(f"the shedding and redispatch are not applied: {cause}", stacklevel=2)
