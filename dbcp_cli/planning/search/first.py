"""The best cut by balance and size alone, before any judge has seen it."""

import math
from dataclasses import replace

from dbcp_cli.grid.errors import InputError, NoPlanError
from dbcp_cli.partition.paper.theorems import Theorem
from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.solve import NoPartitionError, Solution, solve
from dbcp_cli.planning.search import reasons
from dbcp_cli.planning.search.context import Search


def best_by_limits(search: Search, problem: Problem, theorem: Theorem) -> Solution:
    """Find the best cut by balance and size. Raises NoPlanError if the groups and kept branches
    leave none.
    """
    grid = search.task.network.grid
    if search.options.method == "theorem" and theorem.construct is None:
        raise InputError(f"{grid.name}: --method theorem cannot be used: {theorem.reason}")
    try:
        return _solved(search, problem, theorem)
    except PinConflictError as error:
        raise NoPlanError(reasons.conflict(grid, problem, error)) from None
    except NoPartitionError as error:
        message = reasons.no_partition(problem, search.options, error)
        raise NoPlanError(message, error.proved) from None


def _solved(search: Search, problem: Problem, theorem: Theorem) -> Solution:
    """Run the partitioner.

    The default limit on imbalance gives way to a limit that the user gave.
    """
    options = search.options
    best = solve(problem, theorem, options.method, search.budget)
    given_alone = options.max_island_imbalance is not None and options.max_imbalance is None
    if not given_alone or problem.snapshots:
        return best
    asked = replace(problem, max_imbalance=math.inf)
    if asked.score(best.labels).imbalance_excess:
        other = solve(asked, theorem, options.method, search.budget)
        if other.score < asked.score(best.labels):
            return replace(best, labels=other.labels, score=problem.score(other.labels), rivals=())
    return best
