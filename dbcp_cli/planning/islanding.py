"""The whole job: pose the task, get a scheme, evaluate it, and show the result as a Plan."""

import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dbcp_cli.formats import case_source
from dbcp_cli.formats.psse.dyr import Dyr, read_dyr
from dbcp_cli.formats.reading import read_source
from dbcp_cli.grid.errors import Fault, InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.planning.evaluation.evaluate import evaluate
from dbcp_cli.planning.evaluation.task import Task
from dbcp_cli.planning.given.cuts import given_scheme, stored_scheme
from dbcp_cli.planning.given.plan_file import StoredPlan, read_plan
from dbcp_cli.planning.given.stored import without_lapsed
from dbcp_cli.planning.inputs.estimates import Progress
from dbcp_cli.planning.inputs.limits import limits_of
from dbcp_cli.planning.inputs.matching import matched
from dbcp_cli.planning.inputs.network import Network, network_of
from dbcp_cli.planning.inputs.options import Options
from dbcp_cli.planning.inputs.snapshots import Snapshots
from dbcp_cli.planning.inputs.sources import Sources, read_sources
from dbcp_cli.planning.inputs.unit_options import with_unit_options
from dbcp_cli.planning.plan import Plan
from dbcp_cli.planning.search.context import Proposal, Search
from dbcp_cli.planning.search.one_snapshot import propose_cut


@dataclass(frozen=True)
class Request:
    """The options, and what goes with them that a plan does not store."""

    options: Options
    snapshots: Sequence[Any] = ()
    dyr: Dyr | None = None
    cut_file: StoredPlan | None = None
    """These three stand in for the files that the options name."""
    max_shed: str | None = None
    progress: Progress = lambda *_: None
    log: Callable[[str], None] | None = None
    """A callback that gets a line for each candidate of the search."""


def island(grid: Grid, **options: Any) -> Plan:
    """The best plan found for a grid from `load_case`. docs/python.md lists the options.

    If no plan is found inside the limits, the nearest is returned: see `Plan.verdict`.
    With `open`, that cut is judged and none is searched for.
    Raises InputError for a wrong option, and NoPlanError if the constraints conflict.

    >>> from dbcp_cli import load_case
    >>> island(load_case("case118"), minimize="flow")
    <Plan case118.m: 40 + 78 buses, 5 branches to open, imbalance 20.01 MW>
    >>> island(load_case("case118"), open=["15-33", "19-34", "30-38", (23, 24)]).within_limits
    False
    """
    if not isinstance(grid, Grid):
        raise TypeError("island() takes a Grid: call load_case() on the path or net first")
    given = options.pop("snapshots", None)
    given = given if isinstance(given, list | tuple) else [] if given is None else [given]
    paths = [one for one in given if isinstance(one, str | os.PathLike)]
    return make_plan(grid, Request(Options(snapshots=paths, **options), given))


def make_plan(grid: Grid, request: Request) -> Plan:
    """Judge the cut of `--open`, or else search for one."""
    options, started = request.options, time.monotonic()
    sources, request = _read(grid, request)
    cases, proposal = matched(sources.cases), None
    if options.open:
        stored = request.cut_file
        if stored is None and options.cut_file:
            stored = read_plan(read_source(options.cut_file))
        network, scheme = given_scheme(cases, options, stored)
        options = replace(options, k=int(scheme[0].max()) + 1)
        task = _task(network, sources, options, request)
    else:
        task = _task(network_of(cases, options), sources, options, request)
        proposal = _search(task, request, started)
        scheme = proposal.scheme
    deadline = _deadline(options, started)
    evaluation, others = evaluate(task, scheme, deadline), proposal.alternatives if proposal else ()
    alternatives = tuple(Plan(evaluate(task, [one], deadline), options) for one in others)
    return Plan(evaluation, options, proposal, alternatives)


def verify_plan(
    grid: Grid, stored: StoredPlan, request: Request
) -> tuple[list[Fault], Plan | None]:
    """Check a stored plan: return what no longer fits the model and, if its islands are still
    islands, their evaluation.
    """
    started = time.monotonic()
    sources, request = _read(grid, request, stored.options.get("columns", ()))
    if stored.scheduled and not sources.table and len(sources.cases) == 1:
        raise InputError(f"{stored.name}: the plan was made for snapshots: give --snapshots")
    cases = matched(sources.cases)
    options, faults = without_lapsed(cases, stored, stored.with_own_defaults(request.options))
    network, scheme, own = stored_scheme(cases, options, stored)
    if not scheme:
        return [*faults, *own], None
    options = replace(options, k=int(scheme[0].max()) + 1)
    task = _task(network, sources, options, request)
    return [*faults, *own], Plan(evaluate(task, scheme, _deadline(options, started)), options)


def _read(
    grid: Grid, request: Request, stored_columns: Sequence[str] = ()
) -> tuple[Sources, Request]:
    """Read the files that the options name. The request comes back with its DYR file."""
    request.progress("reading", None)
    options, dyr = request.options, request.dyr
    sources = read_sources(grid, options, request.snapshots, stored_columns)
    if dyr is None and options.machine_file:
        dyr = read_dyr(case_source(options.machine_file))
    cases = with_unit_options(sources.cases, dyr, options.grid_forming)
    return sources._replace(cases=cases), replace(request, dyr=dyr)


def _task(network: Network, sources: Sources, options: Options, request: Request) -> Task:
    if sources.table and sources.table.holds_load_scale:
        options = replace(options, load_scale=1)
    snapshots = Snapshots(network, sources.table, options)
    limits = limits_of(network, snapshots, options, request.dyr, request.max_shed)
    return Task(network, snapshots, limits, request.progress)


def _search(task: Task, request: Request, started: float) -> Proposal:
    options = request.options
    search = Search(task, options, Budget(options.seed, options.effort), log=request.log)
    many, seconds = task.snapshots.are_scheduled, options.time_limit or math.inf
    if many and task.has_judges:
        seconds *= search.params.time_share
    budget = replace(search.budget, deadline=started + seconds, report=request.progress)
    if not many:
        return propose_cut(replace(search, budget=budget))
    from dbcp_cli.planning.search.many_snapshots import propose_scheme

    return propose_scheme(replace(search, budget=budget))


def _deadline(options: Options, started: float) -> float:
    return started + (options.time_limit or math.inf)
