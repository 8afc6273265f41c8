"""The choice among plans: one that passes the judges, its alternatives, and what was given up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dbcp_cli.judging.judge import Judge, Priority
from dbcp_cli.judging.swings.findings import PassedOver
from dbcp_cli.partition.alternatives import runners_up, trade_off
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import Solution
from dbcp_cli.planning.choosing.steering import Steering
from dbcp_cli.planning.describing.describe import describe
from dbcp_cli.planning.describing.plan import Plan
from dbcp_cli.planning.posing.task import Task

_MOST_PASSED_OVER = 5


class Choice:
    """`first` is the best plan by its cut and the limits, and `solution` the one chosen."""

    def __init__(
        self, task: Task, first: Solution, judges: Sequence[Judge], budget: Budget
    ) -> None:
        self.task, self.first, self.budget = task, first, budget
        self.steering = steering = Steering(task, judges, first, budget)
        self.notes: list[str] = []
        """Of a plan that gave way to one that costs less."""
        budget.report("judging", None)
        self.passing = chosen = (
            steering.pass_the_judges() if task.options.method == "auto" else first
        )
        self.passes = steering.best is not None
        costs = [judge for judge in judges if judge.priority is Priority.COST]
        if costs and chosen.score.inside and task.options.method != "theorem":
            chosen = steering.lower_the_cost(chosen)
        if chosen is not self.passing:
            cut = len(describe(task, self.passing).cut)
            why = " and ".join(
                filter(None, (one.verdict(self.passing.labels).reason for one in costs))
            )
            self.notes.append(
                f"this plan is preferred to the best by cut and balance, which opens {cut} "
                f"{'branch' if cut == 1 else 'branches'} but {why}"
            )
        self.solution = self._with_proofs(chosen)

    def alternatives(self) -> list[Solution]:
        """Other plans inside the limits. If the chosen one passes the judges, so does each."""
        count, budget = self.task.options.alternatives, self.budget
        if not count or not self.solution.score.inside:
            return []
        guide = replace(self.task.problem, graph=self.steering.steered.graph)
        guided = replace(self.solution, score=guide.score(self.solution.labels))
        found = self._sound([self.passing, *trade_off(guide, guided, count, budget)], [], count + 1)
        if len(found) < count and self.steering.judges:
            found = self._sound(runners_up(guide, guided, 2 * count, budget), found, count)
        return sorted(found[:count], key=lambda other: other.score)

    def explained(self, plan: Plan) -> Plan:
        """The chosen plan, with what was passed over and given up on the way to it."""
        steering, passes = self.steering, self.passes
        steered = passes and not np.array_equal(self.solution.labels, self.first.labels)
        given_up = tuple(one.name for one in plan.limits if steered and not (one.met or one.asked))
        why = "no plan inside the default limits was found" + " to hold" * self.first.score.inside
        why += ", so the size ratio gave way first" * ("size_ratio" in given_up)

        limits = (
            replace(one, why=why) if one.name in given_up and not plan.impossible else one
            for one in plan.limits
        )
        plan = replace(plan, limits=tuple(limits))
        if plan.dynamics is None:
            return plan
        better = [
            one
            for one in steering.rejected.values()
            if passes and (one.solution is self.first or one.solution.score < self.solution.score)
        ][:_MOST_PASSED_OVER]
        described = ((describe(self.task, one.solution), one.verdict.reason) for one in better)
        passed_over = (
            PassedOver(len(other.cut), other.disruption_mw or 0.0, reason)
            for other, reason in described
        )
        dynamics = replace(
            plan.dynamics,
            plans_tried=max(len(steering.tried), 1),
            passed_over=tuple(passed_over),
            given_up=given_up,
        )
        return replace(plan, dynamics=dynamics)

    def _with_proofs(self, other: Solution) -> Solution:
        """What is proved of the first plan's cut is a bound on every other inside the limits."""
        first = self.first
        if other is first:
            return first
        if not first.score.inside:
            return replace(other, proved=first.proved and not other.score.inside, lump=first.lump)
        if not other.score.inside:
            return other
        bound = first.score.cut if first.proved else first.lower_bound
        proved = first.proved and other.score.cut <= first.score.cut
        return replace(other, proved=proved, lower_bound=bound)

    def _sound(self, others: list[Solution], found: list[Solution], most: int) -> list[Solution]:
        """`found` and new `others`, but for those that fail where the chosen plan passes."""
        found, must_pass = list(found), self.steering.passes(self.solution)
        for other in others:
            known = any(np.array_equal(other.labels, one.labels) for one in (self.solution, *found))
            other = Solution(other.labels, self.task.problem.score(other.labels))
            if len(found) < most and not known and (not must_pass or self.steering.passes(other)):
                found.append(other)
        return found
