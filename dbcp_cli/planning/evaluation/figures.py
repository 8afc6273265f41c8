"""Every figure of one cut in one snapshot, worked out from the labels alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dbcp_cli.arrays import Floats, Ints, cut_mask
from dbcp_cli.grid.lookup import shown_ends, winding_bus
from dbcp_cli.judging.loading import Loading
from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.judging.panel import Panel
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.judging.voltage import Voltage
from dbcp_cli.partition.paper.theorems import Theorem
from dbcp_cli.planning.evaluation.checks import all_results
from dbcp_cli.planning.evaluation.results import CutResult, Guarantee, Island, Opening
from dbcp_cli.planning.evaluation.task import Task, disconnection
from dbcp_cli.planning.inputs.network import Network


def cut_result(task: Task, labels: Ints, index: int) -> CutResult:
    snapshots = task.snapshots
    case, base = snapshots.case(index), snapshots.base_case(index)
    islands, flows = _islands(task, labels, index), base.balance.flows_mw
    smallest = min(len(island.buses) for island in islands)
    imbalance = max(abs(island.imbalance) for island in islands)
    result = CutResult(
        network=task.network,
        labels=labels,
        case=case,
        base=base,
        snapshot=snapshots.name_of(index),
        islands=islands,
        cut=openings(task.network, labels, None if flows is None else case.flows_by_branch(flows)),
        total_load=abs(float(snapshots.injections(index).load.sum())),
        results=all_results(task, labels, index),
        guarantee=guarantee(task.limits.theorem, imbalance - task.tolerance, smallest),
        warnings=_warnings(task, index),
    )
    if not (apart := disconnection(case, labels)):
        return _with_findings(result, task.panel(index))
    return (
        replace(result, simulation=apart.results[0].reason)
        if task.limits.criteria.simulate
        else result
    )


def _with_findings(result: CutResult, panel: Panel) -> CutResult:
    """Add the detail behind the results, for the tables and plots of a report."""
    labels = result.labels[result.case.bus]
    if voltage := panel.find(Voltage):
        result = replace(result, voltages=voltage.findings(labels))
    if loading := panel.find(Loading):
        result = replace(result, loading=loading.findings(labels))
    if simulation := panel.find(Simulation):
        result = replace(result, simulation=simulation.findings(labels))
    if shedding := panel.find(Shedding):
        power_flow, redispatch = shedding.findings(labels)
        result = replace(result, power_flow=power_flow, redispatch=redispatch)
    return result


def _warnings(task: Task, index: int) -> tuple[str, ...]:
    snapshots, first = task.snapshots, task.network.grid.warnings
    case, base = snapshots.case(index), snapshots.base_case(index)
    own = [*base.case.warnings, *base.warnings(), *task.panel(index).warnings]
    if case is not task.network.cases[0]:
        own = [*first, *(f"{case.loaded.name}: {one}" for one in own if one not in first)]
    of_table = snapshots.table.warnings if snapshots.table else ()
    return tuple(dict.fromkeys((*own, *of_table)))


def _islands(task: Task, labels: Ints, index: int) -> tuple[Island, ...]:
    case, balance = task.snapshots.case(index), task.snapshots.base_case(index).balance
    imbalance, loads, *_ = task.solved_balances(labels, index)
    grid = balance.grid
    columns = (
        grid.generation_mw,
        balance.own_demand_mw,
        grid.link_mw,
        balance.losses_mw,
        grid.buses.import_mw,
    )
    totals = [np.bincount(labels, case.by_bus(column)) for column in columns]
    sums = np.array(
        [*totals, np.bincount(labels, task.snapshots.injections(index).weight), imbalance]
    )
    sums[np.abs(sums) <= task.tolerance] = 0
    islands = []
    for part, load in enumerate(loads.tolist()):
        generation, demand, hvdc, losses, imports, weight, off = sums[:, part].tolist()
        share = 100 * off / load if load > 0 else None
        buses = tuple(task.network.grid.bus_ids(labels == part))
        islands.append(
            Island(part + 1, buses, generation, demand, hvdc, weight, off, losses, share, imports)
        )
    return tuple(islands)


def openings(network: Network, labels: Ints, flows_mw: Floats | None) -> tuple[Opening, ...]:
    """The switching list: the branches of CASE in its order, and then those of other cases."""
    grid, branches = network.grid, network.grid.branches

    def name(row: int) -> str:
        if len(network.cases) == 1 or (case := network.first_case_with(row)) is network.cases[0]:
            return str(branches.name[row])
        return f"{branches.name[row]} (in {Path(case.loaded.name).name})".strip()

    return tuple(
        Opening(
            *shown_ends(grid, row, labels),
            int(branches.circuit[row]),
            branches.kind[row],
            int(branches.number[row]),
            name(row),
            int(labels[branches.source[row]]) + 1,
            int(labels[branches.target[row]]) + 1,
            None if flows_mw is None else float(flows_mw[row]),
            branches.label[row],
            branches.id[row] or None,
            tuple(branches.breakers[row]),
            winding_bus(grid, row),
        )
        for row in np.flatnonzero(cut_mask(branches, labels)).tolist()
    )


def guarantee(theorem: Theorem, imbalance: float | None = None, smallest: int = 0) -> Guarantee:
    """What the paper promises, and whether a plan with these figures keeps that."""
    if (bound := theorem.bound) is None:
        return Guarantee(None, theorem.reason)
    basis = "folded block" if bound.connectivity == 1 else f"{bound.connectivity}-connected"
    met = None if imbalance is None else imbalance <= bound.imbalance and smallest >= bound.least
    return Guarantee(bound.result, basis, bound.imbalance, bound.least, met)
