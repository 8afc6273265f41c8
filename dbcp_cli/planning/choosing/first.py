"""The best plan by its cut and the limits, before any judge has seen it."""

import math
from dataclasses import replace

from dbcp_cli.grid.errors import InputError
from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import NoPartitionError, Solution, solve
from dbcp_cli.planning.describing import reasons
from dbcp_cli.planning.posing.task import NoPlanError, Task


def best_by_limits(task: Task, budget: Budget) -> Solution:
    if task.options.method == "theorem" and task.theorem.construct is None:
        cause = task.theorem.reason
        raise InputError(f"{task.grid.name}: --method theorem cannot be used: {cause}")
    try:
        return _solved(task, budget)
    except PinConflictError as error:
        raise NoPlanError(reasons.conflict(task, error)) from None
    except NoPartitionError as error:
        raise NoPlanError(reasons.no_partition(task, error), error.proved) from None


def _solved(task: Task, budget: Budget) -> Solution:
    """The default limit on the imbalance gives way to a limit on it that the user gave."""
    problem, options = task.problem, task.options
    best = solve(problem, task.theorem, options.method, budget)
    if (
        options.max_island_imbalance is None
        or options.max_imbalance is not None
        or problem.snapshots
    ):
        return best
    asked = replace(problem, max_imbalance=math.inf)
    if asked.score(best.labels).imbalance_excess:
        other = solve(asked, task.theorem, options.method, budget)
        if other.score < asked.score(best.labels):
            return replace(best, labels=other.labels, score=problem.score(other.labels), rivals=())
    return best
