"""The costs that steer the search, and the short searches that follow them.

The search's runners-up share the weak spot of its best plan, so the search itself is steered.
Each objection makes the opened branches dearer that are most to blame, and heavy flows dearer
everywhere. Each success takes some of that back, to look for a smaller cut that still passes.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints, cut_mask
from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.problem import FREE, Problem
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import NoPartitionError, Solution, search_from
from dbcp_cli.planning.posing.task import Task, graph_of

_EFFORT = 0.15
"""Of each search."""
_BLAME = 1.5
"""What the branch most to blame gets added to its cost, in mean opened branches."""
_REMEMBERED = 24


class Guide:
    """An edge costs its own cost, its `penalty`, and `lean` times the other objective's."""

    def __init__(self, task: Task, first: Solution, budget: Budget) -> None:
        self.grid, self.graph, self.first, self.budget = (
            task.grid,
            task.problem.graph,
            first,
            budget,
        )
        self.seen: list[Ints] = [first.labels, *first.rivals]
        self.searches = 0
        by_count = task.options.minimize == "branches"
        other = graph_of(task.grid, cost=task.base.carried_mva if by_count else None).cost
        self.other = other * (self.graph.cost.mean() or 1.0) / (other.mean() or 1.0)
        self.lean, self.penalty = 0.0, np.zeros(len(other))

    def blame(self, labels: Ints, blame: Floats | None) -> None:
        """Without a judge's word on which, all the opened branches are to blame alike."""
        cut = cut_mask(self.graph, labels)
        unit = float(self._costs()[cut].mean()) or float(self.other.mean())
        shares = cut / 2 if blame is None else graph_of(self.grid, cost=blame).cost
        self.penalty += _BLAME * unit * shares

    def press(self) -> None:
        self.lean = min(1.5 * self.lean + 0.03, 10.0)

    def relent(self) -> None:
        self.lean, self.penalty = 0.3 * self.lean, 0.6 * self.penalty

    def start_over(self) -> None:
        """For other limits, under which other plans are to be had."""
        self.lean, self.penalty = min(self.lean, 1.0), self.penalty / 4

    def steered(self, limits: Problem) -> Problem:
        return replace(limits, graph=replace(limits.graph, cost=self._costs()))

    def search(self, steered: Problem, best: Solution | None) -> list[Ints]:
        self.searches += 1
        seed = self.budget.seed + 1000 * self.searches
        brief = replace(self.budget, seed=seed, effort=_EFFORT, report=lambda *_: None)
        starts = [*self.seen, *([best.labels] if best else [])]
        with suppress(PinConflictError, NoPartitionError):
            found = search_from(self._anchored(steered), starts, brief)
            self.seen = [*found, *self.seen][:_REMEMBERED]
            return found
        return []

    def _costs(self) -> Floats:
        return np.asarray(self.graph.cost + self.lean * self.other + self.penalty)

    def _anchored(self, problem: Problem) -> Problem:
        """With no limit on size, an island could shrink to an empty bus. So each gets a machine:
        the largest that it had in the first plan, or else the largest that is left.
        """
        if np.isfinite(problem.max_ratio):
            return problem
        grid, pin = self.grid, problem.pin.copy()
        machines = grid.generators.take(~grid.generators.inverter)
        buses = np.unique(machines.bus)
        buses = buses[np.argsort(-grid.at_buses(machines.bus, machines.p_mw)[buses], kind="stable")]
        for own_only in (True, False):
            for part in np.setdiff1d(np.arange(problem.parts), pin):
                free = (pin[buses] == FREE) & ((self.first.labels[buses] == part) | (not own_only))
                pin[buses[free][:1]] = part
        return replace(problem, pin=pin)
