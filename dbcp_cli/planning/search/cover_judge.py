"""For many snapshots, the search loop has a single judge: does a cut cover enough of them?

Screening a cut takes seconds, and starts with the hardest snapshots, which say little of the
rest. So a cut is first tried in a fair sample, and is screened only if that gives hope.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, key_of
from dbcp_cli.judging.judge import BINDING, Critic, Objection, Priority
from dbcp_cli.partition.snapshots import ROUNDING
from dbcp_cli.planning.evaluation.screening import Screening, screen
from dbcp_cli.planning.search.context import Search

_GOLDEN = (5**0.5 - 1) / 2
"""The golden ratio, whose multiples spread evenly over the unit interval however few are taken."""
_DRAWS = 2000
"""Enough to fill a sample from the snapshots that a cut balances, even if those are few."""


class Estimate(NamedTuple):
    cover: float
    objections: dict[int, Objection]


class Screenings:
    """What the search has found out about the cover of its candidates."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self._screenings: dict[tuple[bytes, bytes], Screening] = {}
        self._objections: dict[tuple[bytes, int], Objection | None] = {}

    def of(self, labels: Ints, duty: Mask) -> Screening:
        """Screen a cut as the evaluation will, unless the search's time runs out."""
        if (key := (key_of(labels), duty.tobytes())) not in self._screenings:
            deadline = self.search.budget.deadline
            self._screenings[key] = screen(self.search.task, labels, duty, deadline)
        return self._screenings[key]

    def has(self, labels: Ints, duty: Mask) -> bool:
        return (key_of(labels), duty.tobytes()) in self._screenings

    def sampled(self, labels: Ints, counted: Mask, needed: float) -> Estimate:
        """The cover of the `counted` snapshots. The sample ends once `needed` is out of reach."""
        task, params = self.search.task, self.search.params
        balanced = counted & (task.estimated_balances(labels).stress <= 1)
        most, objections = float(task.snapshots.weighting @ balanced), dict[int, Objection]()
        size = int(np.clip(params.sample_buses // len(labels), *params.sample_size))
        rows, weighting = np.flatnonzero(balanced), task.snapshots.weighting
        if len(rows) > size:  # The draws have the weightings in them.
            rows, weighting = self._draws[balanced[self._draws]][:size], np.ones(len(weighting))
        passed, share = 0, 1.0
        for done, index in enumerate(rows.tolist(), 1):
            if objection := self._objection(labels, index):
                objections[index] = objection
            passed += not objection
            failed = np.isin(rows[:done], list(objections))
            share = 1 - float(np.average(failed, weights=weighting[rows[:done]] + ROUNDING))
            hope = most * (passed + params.benefit_of_doubt * passed**0.5 + 1) / (done + 1)
            if (done >= params.sample_size[0] and hope < needed) or self.search.budget.expired:
                break
        return Estimate(most * share, objections)

    @cached_property
    def _draws(self) -> Ints:
        """Draw snapshots as often as their weightings say, with any first few spread over the
        loads.
        """
        task = self.search.task
        by_load = np.argsort(task.estimates.load.totals(), kind="stable")
        reached = np.cumsum(task.snapshots.weighting[by_load])
        points = (0.5 + _GOLDEN * np.arange(_DRAWS)) % 1
        return np.asarray(by_load[np.searchsorted(reached, points * reached[-1])])

    def _objection(self, labels: Ints, index: int) -> Objection | None:
        if (key := (key_of(labels), index)) not in self._objections:
            task = self.search.task
            judges = (one for one in task.critics(index) if one.priority in BINDING)
            guesses = filter(None, (judge.rule_out(labels) for judge in judges))
            guess = None if task.obstacle(labels, index) else next(guesses, None)
            self._objections[key] = guess or task.judgement(labels, index).objection
        return self._objections[key]


@dataclass(eq=False)
class CoverJudge(Critic):
    """A cut is screened in the snapshots of its `duty`, and must cover `needed` of its `own`."""

    screenings: Screenings
    duty: Mask
    own: Mask
    needed: float
    screens: bool = True
    """Whether cuts are screened in full. Otherwise `needed` is only a rough aim, for which a sample
    will do.
    """
    seen: dict[bytes, Ints] = field(default_factory=dict)
    estimates: dict[bytes, Estimate] = field(default_factory=dict)
    """The latest estimate of each cut's cover, by a sample or by a screening."""
    priority: Priority = Priority.STABILITY

    @property
    def weighting(self) -> Floats:
        return self.screenings.search.task.snapshots.weighting * self.own

    def cover(self, labels: Ints) -> float:
        """Return a cut's cover, by the best estimate so far."""
        return (self.estimates.get(key_of(labels)) or self._estimate(labels)).cover

    def sampled(self, labels: Ints) -> float:
        """Return a cut's cover by the whole sample, unless the cut has been screened."""
        if self.screenings.has(labels, self.duty):
            return self.screened(labels)
        return self.screenings.sampled(labels, self.own, 0).cover

    def screened(self, labels: Ints) -> float:
        """Return a cut's cover by its screening. What there was no time to check counts as not
        covered.
        """
        found = self.screenings.of(labels, self.duty)
        cover = float(self.weighting @ found.covered)
        objections = {index: one.objection for index, one in found.judgements.items()}
        raised = {index: objection for index, objection in objections.items() if objection}
        self.estimates[key_of(labels)] = Estimate(cover, raised)
        return cover

    def _estimate(self, labels: Ints) -> Estimate:
        hopeful = self.needed - self.screenings.search.params.hopeless_cover
        self.estimates[key := key_of(labels)] = self.screenings.sampled(labels, self.own, hopeful)
        if self.screens and self.estimates[key].cover >= hopeful:
            self.screened(labels)
        return self.estimates[key]

    def objection(self, labels: Ints) -> Objection:
        search, (cover, objections) = self.screenings.search, self._estimate(labels)
        self.seen[key_of(labels)] = labels
        if (lacking := self.needed - cover) <= ROUNDING:
            search.tell(labels, f"covers {cover:.1%}")
            return Objection()
        reason = f"it covers about {cover:.0%}, and {self.needed:.0%} is the aim"
        for index, objection in list(objections.items())[-1:]:
            reason += f"; in {search.task.snapshots.names[index]}, {objection.reason}"
        search.tell(labels, f"turned down: {reason}")
        blames = [one.blame for one in objections.values() if one.blame is not None]
        blame = np.sum(blames, axis=0) if blames else None
        return Objection(lacking, None if blame is None else blame / (blame.max() or 1), reason)
