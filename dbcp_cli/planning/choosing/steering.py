"""Search on from a plan that fails its simulation, until one holds.

The search's runners-up share the weak spot of its best plan, so the search itself is steered.
Each failure makes the opened branches dearer that are most to blame, and heavy flows dearer
everywhere. Each success takes some of that back, to look for a smaller cut that still holds.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from dbcp_cli.grid.model import Floats, Ints
from dbcp_cli.judging.judge import Judge, Verdict
from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.problem import FREE, Problem
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.solve import NoPartitionError, Solution, search_from, verified
from dbcp_cli.planning.posing.task import Task, graph_of

_ATTEMPTS = 16
"""Searches inside the limits, at an effort of 1. Each looser set of limits gets a quarter."""
_EFFORT = 0.15
"""Of each search."""
_TRIALS = 2
"""Plans of each search that are simulated. Only one is, on a grid too large to polish."""
_BUSES_TO_POLISH = 30_000
"""Once a plan holds, searches that do not better it may cover this many buses, up to a few."""
_BLAME = 1.5
"""What the branch most to blame gets added to its cost, in mean opened branches."""
_SAG_PRICE = 4
"""So many more branches, or their mean flow, are worth a plan in which no voltage sags."""
_RATIOS = (3.0, 10.0, np.inf)
_LOOSENINGS = (2.0, 4.0, 8.0, 16.0, np.inf)


class Steering:
    """`best` is the best plan so far that holds, and `guide` the problem that it was found in."""

    def __init__(
        self, task: Task, judges: Sequence[Judge], first: Solution, budget: Budget
    ) -> None:
        self.task, self.judges, self.first, self.budget = task, judges, first, budget
        self.problem = self.guide = problem = task.problem
        self.best: Solution | None = None
        self.failed: list[Solution] = []
        self.seen: list[Ints] = [first.labels, *first.rivals]
        self.searches = 0
        self.polishing = min(
            round(budget.effort * _BUSES_TO_POLISH / len(problem.graph)),
            round(3 * max(budget.effort, 1)),
        )
        self.ceiling: tuple[float, float, float] | None = None
        """While a plan without sags is sought: the rank that it must stay under."""
        self.asked = self._loosened(np.inf, np.inf)

        by_count = task.options.minimize == "branches"
        other = graph_of(task.grid, cost=task.unsplit.carried_mva if by_count else None).cost
        self.other = other * (problem.graph.cost.mean() or 1.0) / (other.mean() or 1.0)
        self.lean, self.penalty = 0.0, np.zeros(len(other))

    def run(self) -> Solution | None:
        """The best plan found that holds, inside the limits if it can be."""
        attempts, limits = max(2, round(_ATTEMPTS * self.budget.effort)), self.problem
        if not self._try(self.first) and self.first.score.inside:
            self._search(limits, attempts)
        for looser in self._ladder():
            if self.best and limits.score(self.best.labels).inside:
                break
            self.lean, self.penalty = min(self.lean, 1.0), self.penalty / 4
            self._search(limits := looser, max(2, attempts // 4))
        if self.best and self.polishing and self._objection(self.best, strict=True):
            self._avoid_sags(self.best, limits)
        return self.best

    def _avoid_sags(self, sagging: Solution, limits: Problem) -> None:
        graph, labels, guide = self.problem.graph, sagging.labels, self.guide
        opened = graph_of(self.task.grid).cost[labels[graph.source] != labels[graph.target]].sum()
        imbalance, ratio, cut = self._rank(sagging)
        self.ceiling, self.best = (imbalance, ratio, cut * (1 + (_SAG_PRICE + 0.5) / opened)), None
        self._try(sagging)
        self._search(limits, 3 * self.polishing)
        if self.best is None:
            self.best, self.guide = sagging, guide
            self.failed = [one for one in self.failed if self._objection(one)]

    def _loosened(self, ratio: float, factor: float) -> Problem:
        """The problem with its default limits eased. Those that the user gave stay."""
        problem, options = self.problem, self.task.options
        if options.max_size_ratio is None:
            problem = replace(problem, max_ratio=max(ratio, problem.max_ratio))
        if options.max_imbalance is None:
            problem = replace(
                problem, max_imbalance=(problem.max_imbalance or problem.tolerance) * factor
            )
        if options.max_island_imbalance is None:
            problem = replace(problem, max_share=problem.max_share * factor)
        return problem

    def _ladder(self) -> Iterator[Problem]:
        """Ever looser limits: the size ratio goes first, and then the imbalance."""
        last = self.problem
        for ratio, factor in [*((r, 1.0) for r in _RATIOS), *((np.inf, f) for f in _LOOSENINGS)]:
            limits = self._loosened(ratio, factor)
            figures = [(one.max_ratio, one.max_imbalance, one.max_share) for one in (limits, last)]
            if figures[0] != figures[1]:
                yield (last := limits)

    def _rank(self, solution: Solution) -> tuple[float, float, float]:
        ratio, imbalance, cut, _ = solution.score
        return imbalance, float(np.searchsorted(_RATIOS, ratio) + 1 if ratio else 0), cut

    def _is_worth_a_trial(self, solution: Solution) -> bool:
        """New, better than the best, and no further from the user's own limits than the first."""
        new, old = (self.asked.score(one.labels) for one in (solution, self.first))
        bar = self._rank(self.best) if self.best else self.ceiling
        return (
            new.ratio_excess <= old.ratio_excess
            and new.imbalance_excess <= old.imbalance_excess
            and (bar is None or self._rank(solution) < bar)
            and not any(np.array_equal(solution.labels, other.labels) for other in self.failed)
        )

    def _objection(self, solution: Solution, strict: bool = False) -> Verdict | None:
        """The first verdict against it. A `strict` one may be for want of margin."""
        verdicts = (judge.verdict(solution.labels) for judge in self.judges)
        return next((one for one in verdicts if not one.passes or (strict and one.marginal)), None)

    def _try(self, solution: Solution) -> bool:
        if objection := self._objection(solution, strict=self.ceiling is not None):
            self.failed.append(solution)
            self._blame(solution.labels, objection.blame)
        else:
            self.best = solution
        return objection is None

    def _costs(self) -> Floats:
        return np.asarray(self.problem.graph.cost + self.lean * self.other + self.penalty)

    def _blame(self, labels: Ints, blame: Floats | None) -> None:
        """Without a judge's word on which, all the opened branches are to blame alike."""
        graph = self.problem.graph
        cut = labels[graph.source] != labels[graph.target]
        unit = float(self._costs()[cut].mean()) or float(self.other.mean())
        shares = cut / 2 if blame is None else graph_of(self.task.grid, cost=blame).cost
        self.penalty += _BLAME * unit * shares

    def _search(self, limits: Problem, attempts: int) -> None:
        in_vain, trials = 0, _TRIALS if self.polishing else 1
        for attempt in range(attempts):
            if self.budget.expired:
                return
            self.budget.report("looking for a plan that holds", attempt / attempts)
            guide = replace(limits, graph=replace(limits.graph, cost=self._costs()))
            found = self._candidates(guide)
            candidates = (verified(self.problem, [labels]) for labels in found)
            fresh = list(islice(filter(self._is_worth_a_trial, candidates), trials))
            if held := any(map(self._try, fresh)):
                self.guide, in_vain = guide, 0
            if not (self.best and limits.score(self.best.labels).inside):
                in_vain += not (found and limits.score(found[0]).inside)
                if in_vain >= 3:
                    return
                self.lean = min(1.5 * self.lean + 0.03, 10.0)
                continue
            in_vain += not held
            if (
                in_vain >= self.polishing
                or limits is not self.problem
                or self.best.score.cut <= self.first.score.cut
            ):
                return
            if held or not fresh:
                self.lean, self.penalty = 0.3 * self.lean, 0.6 * self.penalty

    def _candidates(self, guide: Problem) -> list[Ints]:
        """What a short search finds."""
        self.searches += 1
        seed = self.budget.seed + 1000 * self.searches
        brief = replace(self.budget, seed=seed, effort=_EFFORT, report=lambda *_: None)
        starts = [*self.seen, *([self.best.labels] if self.best else [])]
        with suppress(PinConflictError, NoPartitionError):
            found = search_from(self._anchored(guide), starts, brief)
            self.seen = [*found, *self.seen][:24]
            return found
        return []

    def _anchored(self, guide: Problem) -> Problem:
        """With no limit on size, an island could shrink to an empty bus. So each gets a machine:
        the largest that it had in the first plan, or else the largest that is left.
        """
        if np.isfinite(guide.max_ratio):
            return guide
        grid, pin = self.task.grid, guide.pin.copy()
        machines = grid.generators.take(~grid.generators.inverter)
        buses = np.unique(machines.bus)
        buses = buses[np.argsort(-grid.at_buses(machines.bus, machines.p_mw)[buses], kind="stable")]
        for own_only in (True, False):
            for part in np.setdiff1d(np.arange(guide.parts), pin):
                free = (pin[buses] == FREE) & ((self.first.labels[buses] == part) | (not own_only))
                pin[buses[free][:1]] = part
        return replace(guide, pin=pin)
