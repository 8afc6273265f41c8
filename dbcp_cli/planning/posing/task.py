"""Grid and options → Problem: what is split, by which weights, inside which limits."""

from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid import topology
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import branch_rows, bus_row
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.partition.graph import Graph
from dbcp_cli.partition.paper.theorems import Theorem, applicable
from dbcp_cli.partition.problem import FREE, Problem
from dbcp_cli.physics.flow import dispatch
from dbcp_cli.physics.flow.balance import Balance
from dbcp_cli.planning.posing.options import Options, amount_of

DEFAULT_RATIO = 2.0
DEFAULT_SHARE = 0.01
DEFAULT_ISLAND_SHARE = 0.05


class NoPlanError(Exception):
    """The constraints leave no plan at all. `proved` tells "impossible" from "not found"."""

    def __init__(self, message: str, proved: bool = True) -> None:
        super().__init__(message)
        self.proved = proved


@dataclass(frozen=True, eq=False)
class Task:
    """`grid` is the component to split, as dispatched. Its bus rows are the problem's nodes."""

    base: BaseCase
    options: Options
    problem: Problem
    theorem: Theorem
    load: float
    """What a percentage is of, in the unit of the weights."""
    left_alone: tuple[tuple[BusId, ...], ...]
    warnings: tuple[str, ...]

    @property
    def balance(self) -> Balance:
        return self.base.balance

    @property
    def grid(self) -> Grid:
        return self.balance.grid

    def pinned(self, pin: Ints) -> "Task":
        """The task with groups that were found rather than given."""
        unlimited = replace(self.problem, max_imbalance=np.inf, max_ratio=np.inf, pin=pin)
        problem, theorem = _limited(unlimited, self.options, self.load, self.grid.plain)
        return replace(self, problem=problem, theorem=theorem)

    @property
    def slack_mw(self) -> Floats:
        """What each bus generates beyond its set points."""
        added = self.grid.generation_mw - self.base.grid.generation_mw
        return np.where(np.abs(added) > 1e-9, added, 0)

    @property
    def slack_buses(self) -> tuple[BusId, ...]:
        return tuple(self.grid.bus_ids(self.slack_mw != 0))


def graph_of(
    grid: Grid, weight: Floats | None = None, cost: Floats | None = None, load: Floats | None = None
) -> Graph:
    source, target = grid.branches.source, grid.branches.target
    weight = np.zeros(len(grid.buses)) if weight is None else weight
    cost = np.ones(len(source)) if cost is None else cost
    return Graph.build(
        (~grid.buses.star_point).astype(np.int64), weight, source, target, cost, load
    )


def prepare(loaded: Grid, options: Options, among_snapshots: bool = False) -> Task:
    """Raises InputError for what cannot be asked, and NoPlanError for what cannot be had."""
    case, lost = _with_branch_rules(loaded, options)
    case = replace(case, buses=case.buses.scaled(options.load_scale, options.load_scale))
    component, counts = topology.components(case)
    chosen = 0
    if options.component is not None:
        chosen = int(component[bus_row(case, options.component, "--component")])
    if counts[chosen] < options.islands:
        found = f"the component to split has only {counts[chosen]}"
        raise InputError(f"{case.name}: {options.islands} islands need as many buses, but {found}")
    inside = component == chosen
    pin = _pins(case, options, inside)

    model = options.dispatch_for(case.plain)
    component_grid = topology.standalone(case, inside)
    base = BaseCase(loaded, inside, lost, options.load_scale, component_grid, model)
    balance = base.balance
    grid, flows = balance.grid, _flows(balance, options)
    weight = _weights(balance, options)
    demand = balance.demand_mw if options.weights == "mw" else (-weight).clip(min=0)
    load = abs(float(demand.sum()))
    cost = np.abs(flows) if flows is not None and options.minimize == "flow" else None
    graph = graph_of(grid, weight, cost, demand)
    unlimited = Problem(graph, options.islands, np.inf, np.inf, pin, _kept(grid, graph))
    if among_snapshots:
        problem = _limits(unlimited, options, load, np.inf, DEFAULT_ISLAND_SHARE)
        theorem = Theorem(None, reason="the paper's results are for one operating point")
    else:
        problem, theorem = _limited(unlimited, options, load, case.plain)
    return Task(
        base=base,
        options=options,
        problem=problem,
        theorem=theorem,
        load=load,
        left_alone=_other_components(case, component, chosen),
        warnings=(*case.warnings, *base.warnings()),
    )


def _other_components(case: Grid, component: Ints, chosen: int) -> tuple[tuple[BusId, ...], ...]:
    rows = np.flatnonzero((component != chosen) & ~case.buses.star_point)
    rows = rows[np.argsort(component[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(component[rows])) + 1)
    return tuple(tuple(case.bus_ids(group)) for group in groups if len(group))


def _flows(balance: Balance, options: Options) -> Floats | None:
    grid, flows = balance.grid, balance.flows_mw
    if flows is None and (options.minimize == "flow" or options.power_flow):
        asked = "--power-flow" if options.power_flow else "--minimize flow"
        why = "a plain graph has none" if grid.plain else "its reactances give no solution"
        raise InputError(f"{grid.name}: {asked} needs a DC power flow, and {why}")
    return flows


def _with_branch_rules(case: Grid, options: Options) -> tuple[Grid, Mask]:
    """The case less its outages, with kept branches made unswitchable, and the rows now out."""
    branches = case.branches
    switchable = branches.switchable & ~(branches.transformer & options.keep_transformers)
    running = np.ones(len(branches), dtype=bool)
    for names, mask, context in (
        (options.keep, switchable, "--keep"),
        (options.outages, running, "--outage"),
    ):
        for name in names:
            mask[branch_rows(case, name, context)] = False
    branches = replace(branches, switchable=switchable)
    return replace(case, branches=branches if running.all() else branches.take(running)), ~running


def _pins(case: Grid, options: Options, chosen: Mask) -> Ints:
    pin = np.full(len(case.buses), FREE)
    groups = [[bus_row(case, bus, "--group") for bus in group] for group in options.groups]
    for number, rows in enumerate(groups):
        for row in rows:
            bus = case.buses.id[row]
            if pin[row] not in (FREE, number):
                raise NoPlanError(
                    f"bus {bus} is in both group {pin[row] + 1} and group {number + 1}"
                )
            if not chosen[row]:
                raise NoPlanError(
                    f"bus {bus} of group {number + 1} is not connected to the component that is "
                    "being split (--component picks another)"
                )
            pin[row] = number
    return pin[chosen]


def _weights(balance: Balance, options: Options) -> Floats:
    if options.weights == "types":
        return dispatch.type_weights(balance.grid)
    injection = balance.injections_mw
    return np.sign(injection) if options.weights == "unit" else injection


def _kept(grid: Grid, graph: Graph) -> Mask:
    fixed = grid.branches.take(~grid.branches.switchable)
    low, high = np.minimum(fixed.source, fixed.target), np.maximum(fixed.source, fixed.target)
    return np.isin(graph.source * len(graph) + graph.target, low * len(graph) + high)


def _limits(
    problem: Problem, options: Options, load: float, imbalance: float, share: float
) -> Problem:
    """The problem with the user's limits, or else with these defaults."""
    if options.max_imbalance is not None:
        imbalance, share = amount_of(options.max_imbalance, load), np.inf
    if options.max_island_imbalance is not None:
        share = amount_of(options.max_island_imbalance, 1)
    ratio = options.max_size_ratio or (DEFAULT_RATIO if options.balance == "both" else np.inf)
    return replace(problem, max_imbalance=imbalance, max_ratio=ratio, max_share=share)


def _limited(
    problem: Problem, options: Options, load: float, plain: bool
) -> tuple[Problem, Theorem]:
    """The problem with its limits: the user's, or else the defaults, or the paper's if better."""
    sizes_matter = options.balance == "both"
    counted = options.weights != "mw" or bool(np.isin(problem.graph.weight, (-1, 0, 1)).all())
    share = DEFAULT_ISLAND_SHARE if options.solves_ac(plain) else np.inf
    problem = _limits(problem, options, load, 1.0 if counted else DEFAULT_SHARE * load, share)
    imbalance, ratio = problem.max_imbalance, problem.max_ratio

    theorem = applicable(problem, sizes_matter, two_types=options.weights == "types")
    bound = theorem.bound
    if bound is None or bound.connectivity == 1:
        return problem, theorem
    halves = sizes_matter and bound.connectivity == 3
    promised_ratio = (len(problem.graph) - bound.least) / bound.least if sizes_matter else np.inf
    # The two parts of a promise hold together, so neither is held against a stricter other.
    if options.max_imbalance is None and promised_ratio <= ratio:
        problem = replace(problem, max_imbalance=min(imbalance, bound.imbalance))
    stricter = options.max_imbalance is not None and imbalance < bound.imbalance
    if halves and options.max_size_ratio is None and not stricter:
        problem = replace(problem, max_ratio=promised_ratio)
    return problem, theorem
