"""Island a grid: the one function that reads as the whole job."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dbcp_cli.formats.psse.dyr import Dyr
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.panel import Panel
from dbcp_cli.judging.swings.findings import CoherentGroups
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import Solution
from dbcp_cli.planning.choosing.choice import Choice
from dbcp_cli.planning.choosing.first import best_by_limits
from dbcp_cli.planning.describing.describe import completed
from dbcp_cli.planning.describing.plan import Plan
from dbcp_cli.planning.posing.criteria import panel_for, read_machines
from dbcp_cli.planning.posing.options import Options
from dbcp_cli.planning.posing.task import NoPlanError, Task, prepare
from dbcp_cli.planning.snapshots.states import States, states_for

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
    given = options.pop("snapshots", None)
    given = given if isinstance(given, list | tuple) else [] if given is None else [given]
    paths = [one for one in given if isinstance(one, str | os.PathLike)]
    return make_plan(grid, Options(snapshots=paths, **options), snapshots=given)


def make_plan(
    grid: Grid,
    options: Options,
    progress: Progress = lambda *_: None,
    dyr: Dyr | None = None,
    snapshots: Sequence[Any] = (),
) -> Plan:
    """`dyr` and `snapshots` stand in for the files that the options name."""
    deadline = time.monotonic() + (options.time_limit or math.inf)
    budget = Budget(options.seed, options.effort, deadline, progress)
    dyr = dyr or read_machines(options)
    progress("reading", None)
    states = states_for(grid, options, snapshots)
    if states is None:
        return _for_one_instant(grid, options, dyr, budget)
    if options.at is None:
        return _for_every_snapshot(states, options, dyr, budget)
    index = states.index(options.at)
    return states.named(_for_one_instant(states.grid(index), options, dyr, budget), index)


def _for_every_snapshot(states: States, options: Options, dyr: Dyr | None, budget: Budget) -> Plan:
    from dbcp_cli.planning.snapshots.audit import Auditor
    from dbcp_cli.planning.snapshots.ensemble import Ensemble
    from dbcp_cli.planning.snapshots.summary import summarised
    from dbcp_cli.planning.snapshots.team import Team

    auditor = Auditor(Ensemble(states, options, dyr, budget))
    team = Team(auditor)
    others = (replace(summarised(auditor, [one]), schedule=()) for one in team.alternatives())
    return replace(summarised(auditor, team.members), alternatives=tuple(others))


def _for_one_instant(grid: Grid, options: Options, dyr: Dyr | None, budget: Budget) -> Plan:
    task = prepare(grid, options)
    panel = panel_for(task.base, options, dyr)
    if options.coherent:
        task, first, groups = _best_with_coherent_groups(task, panel, budget)
    else:
        first, groups = best_by_limits(task, budget), None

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

    simulation = panel.find(Simulation)
    assert simulation is not None  # The options see to that.
    for pin, groups in groupings(simulation, task.problem.parts):
        with suppress(NoPlanError):
            pinned = task.pinned(pin)
            return pinned, best_by_limits(pinned, budget), groups
    raise NoPlanError("no islands were found that hold the coherent groups apart", proved=False)
