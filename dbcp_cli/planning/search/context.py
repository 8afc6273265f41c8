"""What every step of the search works with, and what the search hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Floats, Ints, cut_mask, key_of
from dbcp_cli.grid.lookup import branch_name, some
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.swings.findings import CoherentGroups, PassedOver
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.snapshots import SnapshotWeights
from dbcp_cli.planning.evaluation.task import Task
from dbcp_cli.planning.inputs.network import Case, graph_of
from dbcp_cli.planning.inputs.options import Options
from dbcp_cli.planning.search.parameters import SearchParams

_BRANCHES_NAMED = 100
"""A line of `-v` names so many branches. It can be pasted after `--open`, unless the cut is longer
than anyone would type.
"""


@dataclass(frozen=True, eq=False)
class Proposal:
    """A scheme, and what the search can say of it. None of this is a verdict."""

    scheme: tuple[Ints, ...]
    alternatives: tuple[Ints, ...] = ()
    optimal: bool = False
    """It is proved that no smaller cut is inside the limits on balance and size."""
    impossible: bool = False
    """It is proved that no cut is inside those limits."""
    lower_bound: float | None = None
    size_obstacle: str = ""
    """Why no cut can keep the size ratio, if that is known."""
    relaxed: bool = False
    """The cut passes the judges, and took the place of the best by balance and size."""
    first_inside: bool = True
    """That best cut was inside the limits on balance and size."""
    tried: int = 1
    rejected: tuple[PassedOver, ...] = ()
    coherent_groups: CoherentGroups | None = None
    shedding_note: str = ""
    timed_out: bool = False


@dataclass(frozen=True, eq=False)
class Search:
    task: Task
    options: Options
    budget: Budget
    params: SearchParams = field(default_factory=SearchParams)
    log: Callable[[str], None] | None = None
    """A callback that gets a line for each candidate."""
    _logged: dict[bytes, tuple[int, str]] = field(default_factory=dict)

    @cached_property
    def typical(self) -> tuple[Case, BaseCase]:
        """The snapshot whose flows and machines guide the search."""
        snapshots, index = self.task.snapshots, self.task.estimates.typical
        return snapshots.case(index), snapshots.base_case(index)

    @property
    def typical_flows_mw(self) -> Floats | None:
        case, base = self.typical
        return None if (flows := base.balance.flows_mw) is None else case.flows_by_branch(flows)

    @cached_property
    def machine_buses(self) -> Ints:
        """The buses with a unit that can carry an island, the one that generates most first."""
        case, grid = self.typical[0], self.typical[1].balance.grid
        machines = grid.generators.take(grid.generators.forms_grid)
        buses, output = np.unique(machines.bus), grid.at_buses(machines.bus, machines.p_mw)
        return case.bus[buses[np.argsort(-output[buses], kind="stable")]]

    def problem(self) -> Problem:
        """The task as the partitioner knows it: weights, the costs of edges, and limits on both."""
        task, by_flow = self.task, self.options.minimize == "flow"
        snapshots, estimates, grid = task.snapshots, task.estimates, task.network.grid
        problem = task.limits.problem(task.network, snapshots.injections(estimates.typical))
        graph = problem.graph
        if by_flow:
            flows = estimates.mean_flows_mw() if snapshots.are_scheduled else self.typical_flows_mw
            assert flows is not None  # A base case without flows is refused.
            graph = replace(graph, cost=graph_of(grid, np.abs(flows)).cost)
        if not snapshots.are_scheduled:
            return replace(problem, graph=graph)
        weight, load, weighting = estimates.weight, estimates.load, snapshots.weighting
        mean_weight, mean_load = (weighting @ one.profiles @ one.shares for one in (weight, load))
        weights = SnapshotWeights(
            weight,
            load,
            weighting * ~estimates.beyond_capacity,
            task.limits.most_imbalance(load.totals()),
            task.limits.cover,
            task.network.graph.cost,
        )
        graph = replace(graph, weight=mean_weight, load=mean_load)
        return replace(problem, graph=graph, snapshots=weights)

    def opened(self, labels: Ints) -> Ints:
        """The rows of the branches that a cut opens."""
        return np.flatnonzero(cut_mask(self.task.network.grid.branches, labels))

    def tell(self, labels: Ints, outcome: str) -> None:
        """Log what has become of a candidate, unless that was the last said of it."""
        if self.log is None:
            return
        number, last = self._logged.get(key := key_of(labels), (len(self._logged) + 1, ""))
        self._logged[key] = number, outcome
        if not last:
            grid, rows = self.task.network.grid, self.opened(labels).tolist()
            names = some((branch_name(grid, row) for row in rows), _BRANCHES_NAMED)
            size = f"{len(rows)} {'branch' if len(rows) == 1 else 'branches'}"
            self.log(f"candidate {number}, {size} ({names}): {outcome}")
        elif last != outcome:
            self.log(f"candidate {number}: {outcome}")
