"""Choose among plans: first one that holds, and among those, one that sheds less load."""

from dataclasses import dataclass, field, replace

import numpy as np

from dbcp_cli.judging.judge import Stake
from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.judging.panel import Panel
from dbcp_cli.judging.swings.findings import CoherentGroups, PassedOver
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.partition.alternatives import runners_up, trade_off
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import Solution
from dbcp_cli.planning.choosing.steering import Steering
from dbcp_cli.planning.describing.describe import describe
from dbcp_cli.planning.describing.plan import Plan
from dbcp_cli.planning.posing.task import Task

_CANDIDATES = (4, 12)
_BUSES_TO_CHECK = 40_000
"""Shared among the candidates for less shedding, so that a large grid gets fewer."""
_MOST_PASSED_OVER = 5


@dataclass
class Choice:
    """`first` is the best plan by its cut and the limits, and `solution` the one chosen so far."""

    task: Task
    first: Solution
    panel: Panel
    budget: Budget
    failed: list[Solution] = field(default_factory=list)
    flow_notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.solution = self.first
        self.simulation = self.panel.find(Simulation)
        self.judges = [one for one in self.panel.judges if one.stake is not Stake.COST]
        self.guide: Problem = self.task.problem
        """The problem as the search saw it when it found the solution."""

    def prefer_holding(self) -> None:
        if not self.judges or self.task.options.method != "auto":
            return
        self.budget.report("simulating", None)
        steering = Steering(self.task, self.judges, self.first, self.budget)
        if (found := steering.run()) is not None:
            self._take(found)
            self.guide = replace(self.task.problem, graph=steering.guide.graph)
        self.failed = steering.failed

    def alternatives(self) -> list[Solution]:
        """Other plans inside the limits. If the chosen one holds, so does each of them."""
        count = self.task.options.alternatives
        if not count or not self.solution.score.inside:
            return []
        found = self._sound(trade_off(self.guide, self._guided(), count, self.budget))
        if len(found) < count and self.simulation:
            for other in self._sound(
                runners_up(self.guide, self._guided(), 2 * count, self.budget), count + len(found)
            ):
                if not any(np.array_equal(other.labels, one.labels) for one in found):
                    found.append(other)
        return sorted(found[:count], key=lambda other: other.score)

    def prefer_less_shedding(self, others: list[Solution]) -> list[Solution]:
        """Returns the alternatives, among which the plan that gave way takes its rival's place."""
        task, budget, best = self.task, self.budget, self.solution
        if (shedding := self.panel.find(Shedding)) is None:
            return others
        from dbcp_cli.physics.redispatch.shedding import TOLERANCE_MW

        budget.report("checking the power flow", None)
        chosen = shedding.compared(best.labels)
        least = at_first = chosen.shed_mw
        if least <= TOLERANCE_MW or not best.score.inside or task.options.method == "theorem":
            return others
        count = int(np.clip(_BUSES_TO_CHECK // len(best.labels), *_CANDIDATES))
        candidates = [
            *self._sound(runners_up(self.guide, self._guided(), count // 2, budget)[:count]),
            *others,
        ]
        for done, other in enumerate(sorted(candidates, key=lambda other: other.score)):
            if least <= TOLERANCE_MW or budget.expired:
                break
            budget.report("looking for a plan that sheds less", done / len(candidates))
            rival = shedding.compared(other.labels)
            if rival.shed_mw < least * (1 - 1e-3) and rival.unsolved <= chosen.unsolved:
                chosen, least = rival, rival.shed_mw
                self._take(other)
        if self.solution is best:
            return others
        cut = len(describe(task, best).cut)
        self.flow_notes.append(
            f"this plan is preferred to the best by cut and balance, which opens {cut} "
            f"{'branch' if cut == 1 else 'branches'} but sheds {at_first:,.6g} MW"
        )
        return [best if other.score == self.solution.score else other for other in others]

    def explained(self, plan: Plan, groups: CoherentGroups | None) -> Plan:
        """The chosen plan, with what was passed over and given up on the way to it."""
        if self.simulation is None or plan.dynamics is None:
            return plan
        better = [
            one for one in self.failed if one is self.first or one.score < self.solution.score
        ]
        passed_over = []
        for one in better[:_MOST_PASSED_OVER] if plan.dynamics.holds else ():
            other, found = (
                describe(self.task, one),
                self.simulation.findings(one.labels, hasty=True),
            )
            passed_over.append(
                PassedOver(
                    len(other.cut),
                    other.disruption_mw or 0.0,
                    [*found.failures, *found.warnings][0],
                )
            )
        steered = plan.dynamics.holds and not np.array_equal(
            self.solution.labels, self.first.labels
        )
        given_up = tuple(one.name for one in plan.limits if steered and not (one.met or one.asked))
        why = "no plan inside the default limits was found" + " to hold" * self.first.score.inside
        why += ", so the size ratio gave way first" * ("size_ratio" in given_up)
        limits = (
            replace(one, why=why) if one.name in given_up and not plan.impossible else one
            for one in plan.limits
        )
        dynamics = replace(
            plan.dynamics,
            coherency=groups,
            plans_tried=len(self.simulation.trials),
            passed_over=tuple(passed_over),
            given_up=given_up,
        )
        return replace(plan, dynamics=dynamics, limits=tuple(limits))

    def _take(self, other: Solution) -> None:
        """What is proved of the first plan's cut is a bound on every other inside the limits."""
        first = self.first
        if other is first:
            return
        if not first.score.inside:
            self.solution = replace(
                other, proved=first.proved and not other.score.inside, lump=first.lump
            )
        elif other.score.inside:
            bound = first.score.cut if first.proved else first.lower_bound
            self.solution = replace(
                other, proved=first.proved and other.score.cut <= first.score.cut, lower_bound=bound
            )
        else:
            self.solution = other

    def _guided(self) -> Solution:
        return replace(self.solution, score=self.guide.score(self.solution.labels))

    def _sound(self, others: list[Solution], most: int | None = None) -> list[Solution]:
        """Scored by the real problem, and without those that fail where the chosen plan holds."""
        simulation, found = self.simulation, list[Solution]()
        must_hold = simulation is not None and simulation.trial(self.solution.labels).holds
        for other in others:
            if len(found) == most:
                break
            if not (simulation and must_hold) or simulation.trial(other.labels).holds:
                found.append(Solution(other.labels, self.task.problem.score(other.labels)))
        return found
