"""Every figure of one cut in one snapshot, worked out from the labels alone."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dbcp_cli.arrays import Floats, Ints, cut_mask
from dbcp_cli.grid.lookup import shown_ends, some, winding_bus
from dbcp_cli.judging.loading import Loading, Loadings
from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.judging.panel import Panel
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.judging.voltage import Voltage, Voltages
from dbcp_cli.partition.paper.theorems import Theorem
from dbcp_cli.planning.evaluation.results import CutResult, Guarantee, Island, Limit, Opening
from dbcp_cli.planning.evaluation.task import Task, disconnection
from dbcp_cli.planning.inputs.limits import Limits
from dbcp_cli.planning.inputs.network import Network

_PERCENT_DIGITS = 10
"""Enough to take the rounding noise off 100 times a share."""


def cut_result(task: Task, labels: Ints, index: int) -> CutResult:
    snapshots = task.snapshots
    case, base = snapshots.case(index), snapshots.base_case(index)
    islands, flows = _islands(task, labels, index), base.balance.flows_mw
    sizes = [len(island.buses) for island in islands]
    imbalance, ratio = max(abs(one.imbalance) for one in islands), max(sizes) / min(sizes)
    result = CutResult(
        network=task.network,
        labels=labels,
        case=case,
        base=base,
        snapshot=snapshots.names[index] if snapshots.are_given else None,
        islands=islands,
        cut=openings(task.network, labels, None if flows is None else case.flows_by_branch(flows)),
        total_load=abs(float(snapshots.injections(index).load.sum())),
        size_ratio=ratio,
        limits=tuple(_limits(task, labels, index, islands, ratio)),
        guarantee=guarantee(task.limits.theorem, imbalance - task.tolerance, min(sizes)),
        warnings=(*base.case.warnings, *base.warnings()),
    )
    if apart := disconnection(case, labels):
        result = replace(
            result, not_simulated=apart.reason if task.limits.criteria.simulate else None
        )
    else:
        result = _with_findings(result, task.panel(index), task.limits)
    if obstacle := task.obstacle(labels, index):
        limit = Limit("snapshot", None, np.inf, False, apart is not None, obstacle.reason)
        result = replace(result, limits=(*result.limits, limit))
    own, first = result.warnings, task.network.grid.warnings
    if case is not task.network.cases[0]:
        own = (*first, *(f"{case.loaded.name}: {one}" for one in own if one not in first))
    of_table = snapshots.table.warnings if snapshots.table else ()
    return replace(result, warnings=tuple(dict.fromkeys((*own, *of_table))))


def _with_findings(result: CutResult, panel: Panel, limits: Limits) -> CutResult:
    """What each judge finds. The objection of a judge that has no field of its own is a warning."""
    labels, warnings = result.labels[result.case.bus], [*result.warnings, *panel.warnings]
    for judge in panel.judges:
        if isinstance(judge, Simulation):
            if isinstance(found := judge.findings(labels), str):
                result = replace(result, not_simulated=found)
            else:
                result = replace(result, dynamics=found)
        elif isinstance(judge, Loading):
            result = _with_loading(result, judge.findings(labels), limits)
        elif isinstance(judge, Voltage):
            result = _with_voltages(result, judge.findings(labels), limits)
        elif isinstance(judge, Shedding):
            power_flow, redispatch = judge.findings(labels)
            result = replace(result, power_flow=power_flow, redispatch=redispatch)
        elif not (verdict := judge.verdict(labels)).passes:
            warnings.append(verdict.reason)
    for name, kind, most in (
        ("loading", Loading, _percent(limits.criteria.max_loading or 0)),
        ("voltage", Voltage, None),
    ):
        if name in limits.asked and (why := panel.excused.get(kind)):
            unchecked = Limit(name, most, np.inf, False, True, why)
            result = replace(result, limits=(*result.limits, unchecked))
    return replace(result, warnings=tuple(warnings))


def _with_loading(result: CutResult, found: Loadings, limits: Limits) -> CutResult:
    """Add the loading. A grid without ratings has no limit to show, unless an island has no
    solution.
    """
    most, shown = limits.criteria.max_loading or np.inf, result.limits
    if np.isfinite(most) and (found.worst or found.unsolved):
        asked = "loading" in limits.asked
        shown += (Limit("loading", _percent(most), found.percent, found.keeps(most), asked),)
    return replace(result, loading=found, limits=shown)


def _with_voltages(result: CutResult, found: Voltages, limits: Limits) -> CutResult:
    """Add the voltages. The limit's figures are those of the bus with the least margin."""
    shown, worst = result.limits, found.worst
    if found.range_pu:
        solved = worst and all(island.solved for island in found.islands)
        figures = (
            (worst.limit_pu, worst.voltage_pu) if worst and solved else (found.range_pu[0], np.inf)
        )
        shown += (Limit("voltage", *figures, not found.failure, "voltage" in limits.asked),)
    return replace(result, voltages=found, limits=shown)


def _percent(share: float) -> float:
    return round(100 * share, _PERCENT_DIGITS)


def _limits(
    task: Task, labels: Ints, index: int, islands: tuple[Island, ...], ratio: float
) -> Iterator[Limit]:
    limits, (imbalance, load, _) = task.limits, task.solved_balances(labels, index)
    off, most = np.abs(imbalance), float(limits.most_imbalance(load.sum()))

    def limit(name: str, bound: float, value: float, met: bool) -> Limit:
        why = "" if met or name == "size_ratio" else _cause(task, labels, index, islands, most)
        return Limit(
            name, bound if np.isfinite(bound) else None, value, met, name in limits.asked, why
        )

    worst = max(abs(one.imbalance) for one in islands)
    yield limit("imbalance", most, worst, bool(off.max() <= most + task.tolerance))
    yield limit("size_ratio", limits.size_ratio, ratio, ratio <= limits.size_ratio * (1 + 1e-12))
    if np.isfinite(limits.island_share):
        over = off > limits.island_share * load + task.tolerance
        shares = np.divide(off, load, out=np.where(over, np.inf, 0), where=load > 0)
        bound, worst = _percent(limits.island_share), _percent(float(shares.max()))
        yield limit("island_imbalance", bound, worst, not over.any())


def _cause(task: Task, labels: Ints, index: int, islands: tuple[Island, ...], most: float) -> str:
    """Why the islands are out of balance, where one source or one bus explains it."""
    grid, snapshots = task.network.grid, task.snapshots
    dark = [island.number for island in islands if island.generation_mw <= 0 < island.load_mw]
    if dark and snapshots.options.weights == "mw":
        generation = snapshots.base_case(index).balance.grid.generation_mw
        sources = grid.bus_ids(snapshots.case(index).by_bus(generation) > 0)
        which = f"island {dark[0]} has" if len(dark) == 1 else f"islands {some(dark)} have"
        if len(sources) == 1:
            return f"bus {sources[0]} is the only source, so {which} no generation"
        few = f"there are {len(sources)} sources for {len(islands)} islands, so "
        return f"{few * (len(sources) < len(islands))}{which} no generation"
    weight = snapshots.injections(index).weight
    row = int(np.abs(weight).argmax())
    largest = grid.bus_ids(np.abs(weight) == abs(weight[row]))
    against = weight[(labels == labels[row]) & (weight * weight[row] < 0)].sum()
    if len(largest) != 1 or abs(weight[row]) - abs(against) <= most:
        return ""
    verbs = ("supplies", "uses") if weight[row] > 0 else ("uses", "supplies")
    return f"bus {largest[0]} alone {verbs[0]} more than its island {verbs[1]}"


def _islands(task: Task, labels: Ints, index: int) -> tuple[Island, ...]:
    case, balance = task.snapshots.case(index), task.snapshots.base_case(index).balance
    imbalance, loads, _ = task.solved_balances(labels, index)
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
