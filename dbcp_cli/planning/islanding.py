"""Island a grid: the one function that reads as the whole job."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dbcp_cli.formats.psse.dyr import Dyr
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.panel import Panel
from dbcp_cli.judging.swings.findings import CoherentGroups
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import NoPartitionError, Solution, solve
from dbcp_cli.planning.choosing.choice import Choice
from dbcp_cli.planning.describing import reasons
from dbcp_cli.planning.describing.describe import completed
from dbcp_cli.planning.describing.plan import Plan
from dbcp_cli.planning.posing.criteria import panel_for, read_machines
from dbcp_cli.planning.posing.options import Options
from dbcp_cli.planning.posing.task import NoPlanError, Task, prepare

Progress = Callable[[str, float | None], None]


def island(grid: Grid, **options: Any) -> Plan:
    """The best plan found for a grid from `load_case`. docs/python.md lists the options.

    If no plan is found inside the limits, the nearest is returned: see `Plan.within_limits`.
    Raises InputError for a wrong option, and NoPlanError if the constraints conflict.

    >>> from dbcp_cli import load_case
    >>> island(load_case("case118"), minimize="flow")
    <Plan case118.m: 40 + 78 buses, 5 branches to open, imbalance 19.96 MW>
    """
    if not isinstance(grid, Grid):
        raise TypeError("island() takes a Grid: call load_case() on the path or net first")
    return make_plan(grid, Options(**options))


def make_plan(
    grid: Grid, options: Options, progress: Progress = lambda *_: None, dyr: Dyr | None = None
) -> Plan:
    """`dyr` is the options' machine file, if that has been read already."""
    deadline = time.monotonic() + (options.time_limit or math.inf)
    budget = Budget(options.seed, options.effort, deadline, progress)
    dyr = dyr or read_machines(options)
    task = prepare(grid, options)
    panel = panel_for(task.unsplit, options, dyr)
    if options.coherent:
        task, first, groups = _best_with_coherent_groups(task, panel, budget)
    else:
        first, groups = _best_by_limits(task, budget), None

    choice = Choice(task, first, panel.judges, budget)
    plan = choice.explained(completed(task, choice.solution, panel, choice.notes))
    if plan.dynamics:
        plan = replace(plan, dynamics=replace(plan.dynamics, coherency=groups))
    others = (completed(task, one, panel) for one in choice.alternatives())
    return replace(plan, alternatives=tuple(others))


def _best_with_coherent_groups(
    task: Task, panel: Panel, budget: Budget
) -> tuple[Task, Solution, CoherentGroups]:
    from dbcp_cli.planning.posing.coherent import groupings

    if (simulation := panel.find(Simulation)) is None:
        cause = panel.excused[Simulation]
        raise InputError(f"{task.grid.name}: --coherent cannot be used: {cause}")
    for pin, groups in groupings(simulation, task.problem.parts):
        with suppress(NoPlanError):
            pinned = task.pinned(pin)
            return pinned, _best_by_limits(pinned, budget), groups
    raise NoPlanError("no islands were found that hold the coherent groups apart", proved=False)


def _best_by_limits(task: Task, budget: Budget) -> Solution:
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
    if options.max_island_imbalance is None or options.max_imbalance is not None:
        return best
    asked = replace(problem, max_imbalance=math.inf)
    if asked.score(best.labels).imbalance_excess:
        other = solve(asked, task.theorem, options.method, budget)
        if other.score < asked.score(best.labels):
            return replace(best, labels=other.labels, score=problem.score(other.labels), rivals=())
    return best
