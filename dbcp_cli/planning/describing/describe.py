"""Labels → Plan: every figure is worked out here, from the grid and the labels alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.lookup import shown_ends
from dbcp_cli.judging.loading import Loading
from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.judging.panel import Panel
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.partition.solve import Solution
from dbcp_cli.planning.describing import reasons
from dbcp_cli.planning.describing.plan import Guarantee, Island, Limit, Opening, Plan
from dbcp_cli.planning.posing.task import Task


def completed(task: Task, solution: Solution, panel: Panel, flow_notes: Sequence[str] = ()) -> Plan:
    """The plan with what each judge finds. One with no place of its own in a Plan warns."""
    plan, labels = describe(task, solution), solution.labels
    warnings = [*plan.warnings, *panel.warnings]
    for judge in panel.judges:
        if isinstance(judge, Simulation):
            if isinstance(found := judge.findings(labels), str):
                plan = replace(plan, not_simulated=found)
            else:
                plan = replace(plan, dynamics=found)
        elif isinstance(judge, Loading):
            plan = _with_loading(plan, judge, labels)
        elif isinstance(judge, Shedding):
            flow, setting = judge.findings(labels, flow_notes)
            plan = replace(plan, power_flow=flow, _setting=setting)
        elif not (verdict := judge.verdict(labels)).passes:
            warnings.append(verdict.reason)
    if task.options.loading_asked and (why := panel.excused.get(Loading)):
        most = 100 * task.options.loading_limit
        plan = replace(
            plan, limits=(*plan.limits, Limit("loading", most, np.inf, False, True, why))
        )
    return replace(plan, warnings=tuple(warnings))


def _with_loading(plan: Plan, judge: Loading, labels: Ints) -> Plan:
    """A grid without ratings has no limit on loading to show, unless an island has no flow."""
    found, options = judge.findings(labels), plan.options
    limits = plan.limits
    if np.isfinite(options.loading_limit) and (found.worst or found.unsolved):
        met = found.keeps(options.loading_limit)
        why = "" if met else reasons.overloaded(options.method, plan.impossible)
        most = round(100 * options.loading_limit, 10)
        limits += (Limit("loading", most, found.percent, met, options.loading_asked, why),)
    return replace(
        plan,
        limits=limits,
        loading_percent=found.worst.loading_percent if found.worst else None,
        worst_branch=found.worst.branch if found.worst else None,
        overloads=found.above_100,
        islands_without_flow=found.unsolved,
    )


def describe(task: Task, solution: Solution) -> Plan:
    labels, score = solution.labels, solution.score
    islands, cut = _islands(task, labels), openings(task, labels)
    sizes = [len(island.buses) for island in islands]
    ratio = max(sizes) / min(sizes)
    imbalance = max(abs(island.imbalance) for island in islands)
    optimal = solution.proved and score.inside
    taken = "shared" if task.balance.model == "shared" else "ac"
    return Plan(
        case=task.grid.name,
        options=replace(task.options, dispatch=task.options.dispatch or taken),
        unit="MW" if task.options.weights == "mw" and not task.grid.plain else "weight",
        islands=islands,
        cut=cut,
        imbalance=imbalance,
        imbalance_percent=100 * imbalance / task.load if task.load else None,
        size_ratio=ratio,
        disruption_mw=None
        if task.balance.flows_mw is None
        else sum(abs(b.flow_mw or 0) for b in cut),
        limits=tuple(_limits(task, solution, islands, ratio)),
        guarantee=guarantee(task, imbalance, min(sizes)),
        optimal=optimal,
        impossible=solution.proved and not score.inside,
        lower_bound=score.cut if optimal else solution.lower_bound,
        slack_mw=float(task.slack_mw.sum()),
        slack_buses=task.slack_buses,
        left_alone=task.left_alone,
        warnings=task.warnings,
        dispatch=task.balance.model,
        dispatch_reason=task.base.why_shared or None if taken == "shared" else None,
        _task=task,
        _labels=labels,
    )


def _limits(
    task: Task, solution: Solution, islands: tuple[Island, ...], ratio: float
) -> Iterator[Limit]:
    problem, options, labels = task.problem, task.options, solution.labels
    off, loads = np.abs(problem.deviations(labels)), problem.loads(labels)

    def limit(name: str, most: float | None, value: float, met: bool) -> Limit:
        asked = getattr(options, f"max_{name}") is not None
        return Limit(
            name,
            most,
            value,
            met,
            asked,
            "" if met else reasons.missed(name, task, solution, islands),
        )

    met = off.max() - problem.max_imbalance <= problem.tolerance
    most = problem.max_imbalance if np.isfinite(problem.max_imbalance) else None
    yield limit("imbalance", most, max(abs(one.imbalance) for one in islands), bool(met))
    most = problem.max_ratio if np.isfinite(problem.max_ratio) else None
    yield limit("size_ratio", most, ratio, not solution.score.ratio_excess)
    if np.isfinite(problem.max_share):
        over = off - problem.max_share * loads > problem.tolerance
        shares = np.divide(off, loads, out=np.where(over, np.inf, 0), where=loads > 0)
        worst = round(100 * float(shares.max()), 10)
        yield limit("island_imbalance", round(100 * problem.max_share, 10), worst, not over.any())


def _islands(task: Task, labels: Ints) -> tuple[Island, ...]:
    grid, problem, balance = task.grid, task.problem, task.balance
    columns = grid.generation_mw, balance.demand_mw, grid.link_mw, problem.graph.weight
    totals = [np.bincount(labels, column) for column in columns]
    sums = np.array([*totals, problem.deviations(labels), np.bincount(labels, balance.losses_mw)])
    sums[np.abs(sums) <= problem.tolerance] = 0
    islands = []
    for part, load in enumerate(problem.loads(labels).tolist()):
        generation, demand, hvdc, weight, off, losses = sums[:, part].tolist()
        share = 100 * off / load if load > 0 else None
        buses = tuple(grid.bus_ids(labels == part))
        islands.append(
            Island(part + 1, buses, generation, demand, hvdc, weight, off, losses, share)
        )
    return tuple(islands)


def openings(task: Task, labels: Ints) -> tuple[Opening, ...]:
    """The cut in the order of the file."""
    branches, flows = task.grid.branches, task.balance.flows_mw
    start, end = labels[branches.source] + 1, labels[branches.target] + 1
    return tuple(
        Opening(
            *shown_ends(task.grid, row, labels),
            int(branches.circuit[row]),
            branches.kind[row],
            int(branches.number[row]),
            branches.name[row],
            int(start[row]),
            int(end[row]),
            None if flows is None else float(flows[row]),
            branches.label[row],
            branches.id[row] or None,
            tuple(branches.breakers[row]),
        )
        for row in np.flatnonzero(start != end).tolist()
    )


def guarantee(task: Task, imbalance: float | None = None, smallest: int = 0) -> Guarantee:
    """What the paper promises for the task, and whether a plan with these figures keeps it."""
    bound = task.theorem.bound
    if bound is None:
        return Guarantee(None, task.theorem.reason)
    basis = "folded block" if bound.connectivity == 1 else f"{bound.connectivity}-connected"
    met = None
    if imbalance is not None:
        met = imbalance <= bound.imbalance + task.problem.tolerance and smallest >= bound.least
    return Guarantee(bound.result, basis, bound.imbalance, bound.least, met)
