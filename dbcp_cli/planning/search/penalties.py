"""The branch costs that steer the partitioner away from what the judges object to.

The partitioner's runners-up share the weak spot of its best cut, so it has to be steered. Each
objection puts a penalty on the opened branches that are most to blame, and each attempt in vain
raises the weight of heavy flows everywhere. Both decay once a cut passes, so that the next attempt
looks for a smaller cut that still does.
"""

from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints, cut_mask
from dbcp_cli.partition.problem import Problem
from dbcp_cli.planning.inputs.network import graph_of
from dbcp_cli.planning.search.context import Search


class BranchPenalties:
    """Steers the search. An edge costs what it does in the problem, plus its `penalty` and its
    weighted flow.

    Under `--minimize flow` the two objectives change places, and the weight is that of the count.
    """

    def __init__(self, search: Search, problem: Problem) -> None:
        self.params, self.grid, self.graph = search.params, search.task.network.grid, problem.graph
        case, base = search.typical
        by_count = search.options.minimize == "branches"
        flow = graph_of(self.grid, case.by_branch(base.carried_mva) if by_count else None).cost
        self.flow = flow * (self.graph.cost.mean() or 1.0) / (flow.mean() or 1.0)
        self.flow_weight, self.penalty = 0.0, np.zeros(len(flow))

    @property
    def costs(self) -> Floats:
        return np.asarray(self.graph.cost + self.flow_weight * self.flow + self.penalty)

    def applied(self, problem: Problem) -> Problem:
        return replace(problem, graph=replace(problem.graph, cost=self.costs))

    def blame(self, labels: Ints, blame: Floats | None) -> None:
        """Raise the penalties. If no judge says which branch is to blame, all opened branches get
        half the blame.
        """
        cut = cut_mask(self.graph, labels)
        unit = float(self.costs[cut].mean()) or float(self.flow.mean())
        shares = cut / 2 if blame is None else graph_of(self.grid, blame).cost
        size = np.clip(len(labels) / self.params.large_grid_buses, 1, self.params.most_blame_factor)
        self.penalty += self.params.blame_penalty * size * unit * shares

    def raise_flow_weight(self) -> None:
        factor, step = self.params.flow_weight_step
        self.flow_weight = min(factor * self.flow_weight + step, self.params.most_flow_weight)

    def decay(self) -> None:
        self.flow_weight *= self.params.decay[0]
        self.penalty *= self.params.decay[1]

    def restart(self) -> None:
        self.flow_weight = min(self.flow_weight, self.params.restart[0])
        self.penalty *= self.params.restart[1]
