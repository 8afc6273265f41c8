"""The snapshots of one task: each as a task of its own, and all as one problem."""

from collections import OrderedDict
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.formats.psse.dyr import Dyr
from dbcp_cli.grid.errors import InputError
from dbcp_cli.judging.panel import Panel
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.snapshots import SnapshotWeights
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.planning.posing.criteria import panel_for
from dbcp_cli.planning.posing.options import Options, amount_of
from dbcp_cli.planning.posing.task import Task, graph_of, prepare
from dbcp_cli.planning.snapshots import estimate
from dbcp_cli.planning.snapshots.matching import Match, matched
from dbcp_cli.planning.snapshots.states import States
from dbcp_cli.series import Series

_BUSES_TO_SOLVE = 100_000
"""For the estimate of the losses, so that a large grid has fewer snapshots solved."""
_ANCHORS = (4, 24)
_BUSES_KEPT = 60_000
"""Of the snapshots that stay in memory with their judges."""


class Moment(NamedTuple):
    """One snapshot. Another case has a `match`, and a table's row has the task's own buses."""

    task: Task
    panel: Panel
    match: Match | None

    def own(self, labels: Ints) -> Ints:
        return labels[self.match.home] if self.match else labels


class Ensemble:
    """`task` has the network and the constraints, and a problem with every snapshot's weights."""

    def __init__(self, states: States, options: Options, dyr: Dyr | None, budget: Budget) -> None:
        _refuse_what_knows_one_snapshot(states, options)
        self.states, self.options, self.dyr, self.budget = states, options, dyr, budget
        self.solves = options.solves_ac(states.case.plain)
        self.anchored = (np.arange(len(states)) < len(states.cases)) & self.solves
        """The snapshots whose weights in the problem are those of their own AC power flow."""
        self.diverged: set[int] = set()
        self._moments: OrderedDict[int, Moment] = OrderedDict()
        bare = options if states.cases else replace(options, dispatch="case")
        self._first = first = prepare(states.case, bare, among_snapshots=True)
        self.matches = {at: matched(first, one) for at, one in enumerate(states.cases) if at}
        weight, load = self._series()
        self.points = estimate.likeness(first, weight, load)
        typical = first if states.cases else self.moment(estimate.spread(self.points, 1)[0]).task
        self.task = self._posed(typical, weight, load)

    @property
    def snapshots(self) -> SnapshotWeights:
        assert self.task.problem.snapshots is not None
        return self.task.problem.snapshots

    @property
    def is_exact(self) -> bool:
        """Whether the problem's weights have no estimate in them."""
        return not self.solves or bool(self.anchored.all())

    @cached_property
    def is_judged(self) -> bool:
        """Whether there is more to covering a snapshot than the problem knows of."""
        options, plain = self.options, self.states.case.plain
        return (
            self.solves or options.simulates(plain) or options.loading_asked or bool(self.matches)
        )

    def moment(self, index: int) -> Moment:
        if index not in self._moments:
            if match := self.matches.get(index):
                task = match.task
            elif index < len(self.states.cases):
                task = self._first
            else:
                task = prepare(self.states.grid(index), self.options, among_snapshots=True)
            if task.balance.model == "dc":
                self.diverged.add(index)
            self._moments[index] = Moment(task, panel_for(task.base, task.options, self.dyr), match)
            if len(self._moments) > max(_BUSES_KEPT // len(task.grid.buses), 2):
                self._moments.popitem(last=False)
        self._moments.move_to_end(index)
        return self._moments[index]

    def flows_mw(self, rows: Ints) -> Floats:
        """The DC flows of these branches, with a row for each snapshot."""
        weight, network = self.snapshots.weight, self._network
        if network is None:
            return np.zeros((len(weight), len(rows)))
        shares = np.array([network.sensitivity(row) for row in rows.tolist()])
        shares -= (shares @ self._uptake)[:, None]
        shifted = network.flows(0 * self._uptake)[rows]
        return np.asarray(weight.profiles @ (weight.shares @ shares.T) + shifted)

    @cached_property
    def _network(self) -> DcNetwork | None:
        try:
            return None if self._first.grid.plain else DcNetwork(self._first.grid)
        except SingularGridError:
            return None

    @cached_property
    def _uptake(self) -> Floats:
        """Who takes a surplus in a DC flow."""
        demand = self._first.grid.buses.demand_mw.clip(min=0) + 1e-12
        return np.asarray(demand / demand.sum())

    def _series(self) -> tuple[Series, Series]:
        """The weights and the loads."""
        parts, first = [], self._first
        if count := len(self.states.cases):
            figures = []
            for task, _, match in map(self.moment, range(count)):
                home = match.home if match else np.arange(len(task.grid.buses))
                graph = task.problem.graph
                figures.append(
                    [first.grid.at_buses(home, one) for one in (graph.weight, graph.load)]
                )
            weight, load = (
                Series(np.eye(count), csr_array(one)) for one in np.swapaxes(figures, 0, 1)
            )
            parts.append((weight, load))
        if self.states.table:
            set_points = estimate.SetPoints(first, self.states.table)
            parts.append((self._weights(set_points, count), set_points.load))
        return _stacked([weight for weight, _ in parts]), _stacked([load for _, load in parts])

    def _weights(self, set_points: estimate.SetPoints, offset: int) -> Series:
        options, first = self.options, self._first
        if not self.solves:
            return (
                set_points.as_written() if options.dispatch == "case" else set_points.with_slack()
            )
        lossless = set_points.shared()
        if options.dispatch == "ac":
            grid = first.base.grid
            lossless = set_points.taken_up_by(grid.at_buses(grid.generators.bus, first.base.slack))
        points = estimate.likeness(first, lossless, set_points.load)
        anchors = estimate.spread(
            points, int(np.clip(_BUSES_TO_SOLVE // len(first.grid.buses), *_ANCHORS))
        )
        self.anchored[offset + np.array(anchors)] = True

        def solved(index: int) -> Floats:
            self.budget.report("solving snapshots", anchors.index(index) / len(anchors))
            return self.moment(offset + index).task.problem.graph.weight

        return estimate.with_losses(lossless, points, anchors, solved)

    def _posed(self, task: Task, weight: Series, load: Series) -> Task:
        options, worth, problem = self.options, self.states.worth, task.problem
        most = np.full(len(worth), np.inf)
        if options.max_imbalance is not None:
            fixed = amount_of(options.max_imbalance, 0)
            totals = np.abs(load.sums(np.zeros(len(problem.graph), dtype=np.int64))[:, 0])
            most = fixed + (amount_of(options.max_imbalance, 1) - fixed) * totals
        branches = graph_of(task.grid).cost
        cost = branches
        if options.minimize == "flow":
            cost = graph_of(task.grid, cost=self._mean_flows_mw(weight)).cost
        means = {
            "weight": worth @ weight.profiles @ weight.shares,
            "load": worth @ load.profiles @ load.shares,
        }
        snapshots = SnapshotWeights(weight, load, worth, most, options.cover_share, branches)
        graph = replace(problem.graph, cost=cost, **means)
        return replace(task, problem=replace(problem, graph=graph, snapshots=snapshots))

    def _mean_flows_mw(self, weight: Series) -> Floats:
        assert self._network is not None
        mean = np.zeros(len(self._first.grid.branches))
        for index, worth in enumerate(self.states.worth.tolist()):
            own = weight.at(index)
            mean += worth * np.abs(self._network.flows(own - own.sum() * self._uptake))
        return mean


def _stacked(parts: list[Series]) -> Series:
    """The snapshots of the first, and then those of the second."""
    if len(parts) == 1:
        return parts[0]
    (top, left), (bottom, right) = (part.profiles.shape for part in parts)
    profiles = np.zeros((top + bottom, left + right))
    profiles[:top, :left], profiles[top:, left:] = (part.profiles for part in parts)
    return Series(profiles, vstack([part.shares for part in parts], format="csr"))


def _refuse_what_knows_one_snapshot(states: States, options: Options) -> None:
    for refused, flag in (
        (options.method != "auto", f"--method {options.method}"),
        (options.weights != "mw", f"--weights {options.weights}"),
        (options.coherent, "--coherent"),
    ):
        if refused:
            cause = f"{flag} is for one operating point, and there are {len(states):,}"
            raise InputError(f"{states.case.name}: {cause}: --at NAME picks one")
