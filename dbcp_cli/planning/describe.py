"""Labels → Plan: every figure is worked out here, from the grid and the labels alone."""

import numpy as np

from dbcp_cli.grid.lookup import shown_ends
from dbcp_cli.grid.model import Ints
from dbcp_cli.partition.solve import Solution
from dbcp_cli.planning import reasons
from dbcp_cli.planning.plan import Guarantee, Island, Limit, Opening, Plan
from dbcp_cli.planning.task import Task


def describe(task: Task, solution: Solution) -> Plan:
    labels, score, problem = solution.labels, solution.score, task.problem
    islands, cut = _islands(task, labels), _openings(task, labels)
    sizes = [len(island.buses) for island in islands]
    ratio = max(sizes) / min(sizes)
    imbalance = max(abs(island.imbalance) for island in islands)
    limits = (
        Limit(
            "imbalance",
            problem.max_imbalance,
            imbalance,
            met=not score.imbalance_excess,
            asked=task.options.max_imbalance is not None,
            why=reasons.imbalance(task, solution, islands) if score.imbalance_excess else "",
        ),
        Limit(
            "size_ratio",
            problem.max_ratio if np.isfinite(problem.max_ratio) else None,
            ratio,
            met=not score.ratio_excess,
            asked=task.options.max_size_ratio is not None,
            why=reasons.size_ratio(task, solution) if score.ratio_excess else "",
        ),
    )
    optimal = solution.proved and score.inside
    return Plan(
        case=task.grid.name,
        options=task.options,
        unit="MW" if task.options.weights == "mw" and not task.grid.plain else "weight",
        islands=islands,
        cut=cut,
        imbalance=imbalance,
        imbalance_percent=100 * imbalance / task.load if task.load else None,
        size_ratio=ratio,
        disruption_mw=None if task.flows_mw is None else sum(abs(b.flow_mw or 0) for b in cut),
        limits=limits,
        guarantee=guarantee(task, imbalance, min(sizes)),
        optimal=optimal,
        impossible=solution.proved and not score.inside,
        lower_bound=score.cut if optimal else solution.lower_bound,
        slack_mw=float(task.slack_mw.sum()),
        slack_buses=task.slack_buses,
        left_alone=task.left_alone,
        warnings=task.warnings,
        _task=task,
        _labels=labels,
    )


def _islands(task: Task, labels: Ints) -> tuple[Island, ...]:
    grid, problem = task.grid, task.problem
    columns = (grid.generation_mw, grid.buses.demand_mw, grid.link_mw, problem.graph.weight)
    sums = np.array(
        [*(np.bincount(labels, column) for column in columns), problem.deviations(labels)]
    )
    sums[np.abs(sums) <= problem.tolerance] = 0
    return tuple(
        Island(part + 1, tuple(grid.bus_ids(labels == part)), *figures)
        for part, figures in enumerate(sums.T.tolist())
    )


def _openings(task: Task, labels: Ints) -> tuple[Opening, ...]:
    """The cut in the order of the file."""
    branches, flows = task.grid.branches, task.flows_mw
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
