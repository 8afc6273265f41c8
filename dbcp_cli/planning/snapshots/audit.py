"""What one split comes to in every snapshot.

All are weighed at once. Of those that are balanced, the judges see the hardest: by the imbalance,
by the flows that the split interrupts, and by the load. If one fails, they go on along the edge
of the failures, and a snapshot that was not judged shares the fate of the nearest that was.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.judging.judge import Priority, Verdict, key_of
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.planning.describing.reasons import some
from dbcp_cli.planning.snapshots.ensemble import Ensemble, Moment

_BUSES_TO_JUDGE = 100_000
"""For each split, so that a large grid has fewer snapshots judged."""
_JUDGED = (6, 150)
_USUAL = 60
"""Up to so many are all judged. Of more, a third as many are, unless one of them fails."""
_FLOWS = 40
_HOPELESS = 0.1
"""A quick audit ends once this much more of the cover seems lost than it can spare."""
UNBALANCED, PRESUMED = "outside the limit on imbalance", "taken to fail, like the nearest judged"


class Outcome(NamedTuple):
    """Of one snapshot that the judges saw. `holds` is None if it was not simulated."""

    objection: Verdict | None
    holds: bool | None


@dataclass(eq=False)
class Record:
    """The arrays have a row for each snapshot. `stress` is 1 at the limit on the imbalance."""

    imbalance_mw: Floats
    load_mw: Floats
    stress: Floats
    balanced: Mask
    failed: Mask
    """Judged to, or taken to."""
    solved: Mask
    """Its figures are those of its own AC power flow."""
    outcomes: dict[int, Outcome]
    whole: bool = True

    @property
    def covered(self) -> Mask:
        return self.balanced & ~self.failed

    def reason(self, index: int) -> str:
        """Why a snapshot is not covered, or nothing."""
        if (outcome := self.outcomes.get(index)) and outcome.objection:
            return outcome.objection.reason
        return UNBALANCED if not self.balanced[index] else PRESUMED if self.failed[index] else ""

    def hardest(self, among: Mask, diverged: Collection[int]) -> int:
        """The covered one that is nearest to the limit, or else the one that is nearest to it.

        One without an AC solution has little to show, and comes last.
        """
        if (covered := among & self.covered).any():
            stress = self.stress.copy()
            stress[list(diverged)] = -1
            return int(np.where(covered, stress, -2).argmax())
        return int(np.where(among, self.stress.clip(max=1e300), np.inf).argmin())


class Auditor:
    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.task, self.budget = ensemble, ensemble.task, ensemble.budget
        most = np.clip(_BUSES_TO_JUDGE // len(self.task.grid.buses), *_JUDGED)
        effort = max(self.budget.effort, 0.25)
        self.most, self.usual = (max(round(one * effort), 3) for one in (most, min(most, _USUAL)))
        self._records: dict[tuple[bytes, bytes], Record] = {}
        self._outcomes: dict[tuple[bytes, int], Outcome] = {}

    def weighed(self, labels: Ints) -> Record:
        """By the problem's own weights, which may be estimates."""
        problem, snapshots = self.task.problem, self.ensemble.snapshots
        deviations, over = problem.by_snapshot(labels)
        allowed = np.abs(deviations) - over
        stress = (np.abs(deviations) / allowed.clip(min=1e-300)).max(axis=0).clip(max=1e300)
        load, balanced = snapshots.load.sums(labels, problem.parts), over.max(axis=0) <= 0
        none, solved = np.zeros_like(balanced), self.ensemble.anchored.copy()
        return Record(deviations.T.copy(), load, stress, balanced, none, solved, {})

    def record(self, labels: Ints, duty: Mask, needed: float | None = None) -> Record:
        """The judges see only snapshots that are its `duty`. If it is `needed` to cover so much
        of them, the audit is quick.
        """
        known = self._records.get(key := (key_of(labels), np.packbits(duty).tobytes()))
        if known is None or not (known.whole or needed is not None):
            known = self._records[key] = self.weighed(labels)
            if self.ensemble.is_judged:
                self._audit(labels, known, duty, needed)
        return known

    def _audit(self, labels: Ints, record: Record, duty: Mask, needed: float | None) -> None:
        worth = self.ensemble.snapshots.weighting
        for index in self.ensemble.matches:
            if apart := self._disconnected(self.ensemble.moment(index), labels):
                record.outcomes[index], record.failed[index] = Outcome(apart, None), True
        flows = self._flows_mw(labels)
        points = np.hstack([flows, record.imbalance_mw, 0.3 * self.ensemble.points])
        to_pass, to_fail = np.full((2, len(duty)), np.inf)

        def waiting() -> Mask:
            found = duty & record.balanced
            found[list(record.outcomes)] = False
            return np.asarray(found)

        def judge(index: int) -> None:
            if not self._solve(labels, record, index):
                return
            outcome = record.outcomes[index] = self._outcome(labels, index)
            nearest = to_fail if outcome.objection else to_pass
            np.minimum(nearest, np.linalg.norm(points - points[index], axis=1), out=nearest)
            # A case is no likeness of another, as its network and its units differ too.
            open_ = waiting() & (np.arange(len(duty)) >= len(self.ensemble.states.cases))
            record.failed[open_] = (to_fail < to_pass)[open_]
            record.failed[index] = outcome.objection is not None

        extremes = self._extremes(record, flows, to_pass, to_fail)
        few = np.count_nonzero(waiting()) <= self.usual
        for done in range(self.most):
            if not (left := waiting()).any() or (self.budget.expired and record.outcomes):
                break
            self.budget.report("judging the hardest snapshots", done / self.most)
            if few or done < self.usual / 3 or not np.isfinite(to_pass).any():
                merit = next(extremes)
            elif not np.isfinite(to_fail).any():
                break
            elif done % 2 and (left & record.failed).any():
                merit = np.where(record.failed, to_fail, -1)
            else:
                merit = np.where(record.failed, 0, to_pass**2 / to_fail.clip(min=1e-9))
            judge(int(np.where(left, merit, -np.inf).argmax()))
            none_passes = record.failed.any() and not np.isfinite(to_pass).any()
            lost = needed is not None and worth @ (duty & record.covered) < needed - _HOPELESS
            if lost and done >= (3 if none_passes else 7):
                record.whole = False
                return
            if none_passes and not few and done >= self.usual / 3:
                break
        self._settle_doubts(labels, record, duty)
        for _ in range(self.most):
            hardest = record.hardest(duty, self.ensemble.diverged)
            if hardest in record.outcomes or not record.covered[hardest]:
                break
            judge(hardest)

    def _extremes(
        self, record: Record, flows: Floats, to_pass: Floats, to_fail: Floats
    ) -> Iterator[Floats]:
        """Ways in which a snapshot can be hard, in turn, or else tell of many others."""
        interrupted, load = np.abs(flows).sum(axis=1), record.load_mw.sum(axis=1)
        typical = -np.linalg.norm(self.ensemble.points, axis=1)
        yield from (
            interrupted,
            typical,
            record.stress,
            load,
            interrupted / load.clip(min=1e-9),
            -load,
        )
        for turn in cycle(range(4)):
            unlike = np.minimum(to_pass, to_fail)
            yield (unlike, interrupted, unlike, record.stress)[turn]

    def _flows_mw(self, labels: Ints) -> Floats:
        branches, flows = self.task.grid.branches, self.task.base.carried_mva
        cut = np.flatnonzero(cut_mask(branches, labels))
        return self.ensemble.flows_mw(cut[np.argsort(-flows[cut], kind="stable")[:_FLOWS]])

    def _solve(self, labels: Ints, record: Record, index: int) -> bool:
        """Put the snapshot's exact figures in the place of its estimate. Is it balanced?"""
        moment = self.ensemble.moment(index)
        problem, own = moment.task.problem, moment.own(labels)
        off, load = problem.deviations(own), problem.loads(own)
        record.imbalance_mw[index], record.load_mw[index] = off, load
        record.solved[index] = self.ensemble.solves
        allowed = (problem.allowance(load) + problem.tolerance).clip(min=1e-300)
        record.stress[index] = min((np.abs(off) / allowed).max(), 1e300)
        record.balanced[index] = not problem.score(own).imbalance_excess
        return bool(record.balanced[index])

    def _settle_doubts(self, labels: Ints, record: Record, duty: Mask) -> None:
        """Solve the snapshots whose estimates are within the error seen so far of the limit."""
        if self.ensemble.is_exact:
            return
        estimated, solved = self.weighed(labels).stress, record.solved
        error = np.abs(record.stress - estimated)[solved].max(initial=0)
        away = np.where(duty & ~solved & ~record.failed, np.abs(estimated - 1), np.inf)
        for index in islice(np.argsort(away, kind="stable").tolist(), self.usual):
            if away[index] > 1.5 * error or self.budget.expired:
                break
            self.budget.report("solving snapshots near the limit", None)
            self._solve(labels, record, index)
            error = max(error, abs(record.stress[index] - estimated[index]))

    def _outcome(self, labels: Ints, index: int) -> Outcome:
        if (key := (key_of(labels), index)) not in self._outcomes:
            self._outcomes[key] = self._judged(self.ensemble.moment(index), labels)
        return self._outcomes[key]

    def _judged(self, moment: Moment, labels: Ints) -> Outcome:
        own, holds, options = moment.own(labels), None, self.task.options
        if (options.simulation_asked or options.loading_asked) and moment.task.base.ac is None:
            return Outcome(Verdict(1.0, None, "there is no AC solution to start from"), None)
        for judge in moment.panel.judges:
            if judge.priority in (Priority.COST, Priority.REPORTED):
                continue
            verdict = judge.verdict(own)
            if isinstance(judge, Simulation) and not isinstance(judge.findings(own, True), str):
                holds = verdict.passes
            if not verdict.passes:
                return Outcome(self._in_first_case(moment, verdict), holds)
        return Outcome(None, holds)

    def _disconnected(self, moment: Moment, labels: Ints) -> Verdict | None:
        """In another case, an island may lack a branch that holds it together in the first."""
        own, grid = moment.own(labels), moment.task.grid
        piece = moment.task.problem.graph.pieces_of(own)
        apart = np.zeros(len(own), dtype=bool)
        for island in range(self.task.problem.parts):
            if not (own == island).any():
                return Verdict(1.0, None, f"island {island + 1}: it has no bus in service")
            apart |= (own == island) & (piece != np.bincount(piece[own == island]).argmax())
        if not apart.any():
            return None
        source, target = grid.branches.source, grid.branches.target
        blame = (own[source] != own[target]) & (apart[source] | apart[target])
        reason = f"island {own[apart][0] + 1}: bus {some(grid.bus_ids(apart), 3)} is cut off"
        return self._in_first_case(moment, Verdict(1.0, 2.0 * blame, reason))

    def _in_first_case(self, moment: Moment, verdict: Verdict) -> Verdict:
        if moment.match is None or verdict.blame is None:
            return verdict
        twin, blame = moment.match.twin, np.zeros(len(self.task.grid.branches))
        blame[twin[twin >= 0]] = verdict.blame[twin >= 0]
        return verdict._replace(blame=blame if blame.any() else None)
