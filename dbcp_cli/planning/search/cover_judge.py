"""For many snapshots, the search loop has a single judge: does a cut cover enough of them?"""

from dataclasses import dataclass, field

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, key_of
from dbcp_cli.judging.judge import BINDING, Judge, Priority, Verdict
from dbcp_cli.partition.snapshots import ROUNDING
from dbcp_cli.planning.evaluation.screening import Screening, screen
from dbcp_cli.planning.evaluation.task import Judgement
from dbcp_cli.planning.search.context import Search


class Screenings:
    """The search's own screenings. They may rest on guesses and be broken off."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self._screenings: dict[tuple[bytes, bytes], Screening] = {}
        self._judgements: dict[tuple[bytes, int], Judgement] = {}

    def of(self, labels: Ints, duty: Mask, needed: float | None = None) -> Screening:
        """If a cover is `needed`, the screening ends as soon as that looks hopeless."""
        task, params = self.search.task, self.search.params

        def stop(done: int, seems_covered: Mask) -> bool:
            cover = float(task.snapshots.weighting @ (duty & seems_covered))
            hopeless = needed is not None and cover < needed - params.hopeless_cover
            sure = done >= params.judged_before_giving_up[cover > 0]
            return (hopeless and sure) or self.search.budget.expired

        known = self._screenings.get(key := (key_of(labels), np.packbits(duty).tobytes()))
        if known is None or (needed is None and not known.finished):
            known = self._screenings[key] = screen(task, labels, duty, stop, self._judgement)
        return known

    def _judgement(self, labels: Ints, index: int) -> Judgement:
        if (key := (key_of(labels), index)) not in self._judgements:
            task = self.search.task
            judges = (one for one in task.judges(index) if one.priority in BINDING)
            guess = next(filter(None, (judge.rule_out(labels) for judge in judges)), None)
            self._judgements[key] = Judgement(guess) if guess else task.judgement(labels, index)
        return self._judgements[key]


@dataclass(eq=False)
class CoverJudge(Judge):
    """A cut is screened in the snapshots of its `duty`, and must cover `needed` of its `own`."""

    screenings: Screenings
    duty: Mask
    own: Mask
    needed: float
    seen: dict[bytes, Ints] = field(default_factory=dict)
    priority: Priority = Priority.STABILITY

    @property
    def weighting(self) -> Floats:
        return self.screenings.search.task.snapshots.weighting * self.own

    def cover(self, labels: Ints, in_full: bool = False) -> float:
        """A screening that ran out of time gets no credit for what it did not check."""
        found = self.screenings.of(labels, self.duty, None if in_full else self.needed)
        estimate = float(self.weighting @ found.seems_covered)
        hopeless = estimate < self.needed - self.screenings.search.params.hopeless_cover
        return estimate if hopeless else float(self.weighting @ found.covered)

    def verdict(self, labels: Ints) -> Verdict:
        search, cover = self.screenings.search, self.cover(labels)
        self.seen[key_of(labels)] = labels
        if (lacking := self.needed - cover) <= ROUNDING:
            search.tell(labels, f"covers {cover:.1%}")
            return Verdict()
        objections = self.screenings.of(labels, self.duty, self.needed).objections
        reason = f"it covers about {cover:.0%}, and {self.needed:.0%} is the aim"
        for index, objection in list(objections.items())[-1:]:
            reason += f"; in {search.task.snapshots.names[index]}, {objection.reason}"
        search.tell(labels, f"turned down: {reason}")
        blames = [one.blame for one in objections.values() if one.blame is not None]
        blame = np.sum(blames, axis=0) if blames else None
        return Verdict(lacking, None if blame is None else blame / (blame.max() or 1), reason)
