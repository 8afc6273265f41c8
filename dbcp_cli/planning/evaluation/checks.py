"""The result of every check of one cut in one snapshot."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.lookup import some
from dbcp_cli.judging.result import Result, outcome_of, percent_of
from dbcp_cli.planning.evaluation.results import UNBALANCED
from dbcp_cli.planning.evaluation.task import Balances, Task, disconnection
from dbcp_cli.planning.inputs.limits import BALANCE_CHECKS, Limits

_RATIO_ROUNDING = 1e-12
"""A limit such as 5/3 is not exact as a float, and a ratio that equals it must meet it."""


def all_results(task: Task, labels: Ints, index: int) -> tuple[Result, ...]:
    """Run every check to its end, whatever the others find."""
    snapshots, case = task.snapshots, task.snapshots.case(index)
    of_all, *of_own = balance_results(task.limits, task.solved_balances(labels, index))
    results = [*of_all, _size_result(task, labels), *(one for check in of_own for one in check)]
    if not all(one.met for one in results if one.check in BALANCE_CHECKS):
        cause = _cause_of_imbalance(task, labels, index)
        results = [
            replace(one, _cause=cause) if one.reason == UNBALANCED else one for one in results
        ]
    if not disconnection(case, labels):
        for judge in task.panel(index).judges:
            results += judge.results(labels[case.bus])
    if obstacle := task.obstacle(labels, index):
        results += obstacle.results
    return tuple(replace(one, snapshot=snapshots.name_of(index)) for one in results)


def balance_results(limits: Limits, balances: Balances) -> Iterator[list[Result]]:
    """Yield the islands' results in one snapshot, for each of the BALANCE_CHECKS that is listed."""
    off, load = np.abs(balances.imbalance), balances.load
    share = np.divide(off, load, out=np.where(balances.stresses[1] > 1, np.inf, 0), where=load > 0)
    most = float(limits.most_imbalance(load.sum()))
    figures = [(off.tolist(), most if np.isfinite(most) else None)]
    if np.isfinite(limits.island_share):
        figures.append((list(map(percent_of, share.tolist())), percent_of(limits.island_share)))
    for check, stresses, (values, limit) in zip(
        BALANCE_CHECKS, balances.stresses, figures, strict=False
    ):
        yield [
            Result(
                check,
                island,
                outcome_of(met),
                check in limits.asked,
                value,
                limit,
                reason="" if met else UNBALANCED,
                _excess=value / limit - 1 if limit else value,
            )
            for island, (value, met) in enumerate(zip(values, stresses <= 1, strict=True), 1)
        ]


def _size_result(task: Task, labels: Ints) -> Result:
    sizes, limits = np.bincount(labels[~task.network.grid.buses.star_point]), task.limits
    ratio, most = float(sizes.max() / sizes.min()), limits.size_ratio
    met, limit = ratio <= most * (1 + _RATIO_ROUNDING), most if np.isfinite(most) else None
    reason = "" if met else "outside the limit on size"
    asked = "size_ratio" in limits.asked
    return Result("size_ratio", None, outcome_of(met), asked, ratio, limit, reason=reason)


def _cause_of_imbalance(task: Task, labels: Ints, index: int) -> str:
    """Why the islands are out of balance, where one source or one bus explains it."""
    grid, snapshots, case = task.network.grid, task.snapshots, task.snapshots.case(index)
    balance, (weight, load) = snapshots.base_case(index).balance, snapshots.injections(index)
    generation = case.by_bus(balance.grid.generation_mw)
    made, used = (
        np.bincount(labels, mw) for mw in (generation, case.by_bus(balance.own_demand_mw))
    )
    dark = (np.flatnonzero((made <= task.tolerance) & (used > task.tolerance)) + 1).tolist()
    if dark and snapshots.options.weights == "mw":
        sources = grid.bus_ids(generation > 0)
        which = f"island {dark[0]} has" if len(dark) == 1 else f"islands {some(dark)} have"
        if len(sources) == 1:
            return f"bus {sources[0]} is the only source, so {which} no generation"
        if len(sources) < len(made):
            few = f"there are {len(sources)} sources for {len(made)} islands"
            return f"{few}, so {which} no generation"
        return f"{which} no generation"
    row = int(np.abs(weight).argmax())
    largest = grid.bus_ids(np.abs(weight) == abs(weight[row]))
    against = weight[(labels == labels[row]) & (weight * weight[row] < 0)].sum()
    if len(largest) != 1 or abs(weight[row]) - abs(against) <= task.limits.most_imbalance(
        load.sum()
    ):
        return ""
    verbs = ("supplies", "uses") if weight[row] > 0 else ("uses", "supplies")
    return f"bus {largest[0]} alone {verbs[0]} more than its island {verbs[1]}"
