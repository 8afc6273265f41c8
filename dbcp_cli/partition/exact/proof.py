"""Prove a cut the smallest, or bound it: by listing, by packing trees, and by integer programming.

Listing settles small and thin graphs. Packing reaches large ones, but knows only sizes. The integer
program knows every limit, and is the one that finds a better cut where the search has missed it.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.exact.enumeration import best_partition
from dbcp_cli.partition.exact.packing import Packing
from dbcp_cli.partition.problem import FREE, Problem

TIE = 1e-6
"""A flow cut counts as smaller only if it is smaller by this share."""
_LISTED_NODES = 300
"""On a larger graph, listing the partitions has no hope of ending."""
_BRIEF_STEPS, _STEPS = 60_000, 250_000
"""The steps allowed for listing partitions, briefly and in full, for each part after the first."""
_HEAD_START = 30
"""Cases that the packing settles before an integer program is built."""
_PROGRAM_COLUMNS = 3000
"""Beyond so many nodes times parts, limited time is better spent on packing."""
_TIED_COLUMNS, _NEAREST_COLUMNS = 300, 700
"""Up to so many, a brief integer program settles ties, and plans outside the limits."""

Report = Callable[[float, float], None]
"""A callback that is told the bound and the best cut."""


@dataclass(frozen=True)
class Proof:
    """The best partition inside the limits, if any, and a cut that none can go below.

    If `complete`, those labels are optimal, or there are no labels because none exist.
    """

    labels: Ints | None
    lower_bound: float
    complete: bool


def prove(
    problem: Problem,
    known: Ints | None,
    deadline: float = np.inf,
    report: Report = lambda bound, cut: None,
    brief: bool = False,
) -> Proof:
    """Beat the `known` partition, which is inside the limits, or show that nothing does.

    Among the smallest cuts the smallest imbalance is sought next. A `brief` attempt gives up after
    a fixed amount of work.
    """
    best, complete = _listed(problem, known, deadline, brief)
    bound = 0.0
    if not complete:
        best, bound, complete = _Race(problem, best, deadline, report).run(brief)
        if complete and best is not None and not brief:
            best = _best_balanced(problem, best, deadline)
    if best is None:
        return Proof(None, math.inf if complete else bound, complete)
    cut = problem.score(best).cut
    if problem.graph.has_whole_costs and not complete:
        bound = math.ceil(bound - 1e-9)
    return Proof(best, cut if complete else float(min(bound, cut)), complete)


def nearest(problem: Problem, known: Ints, deadline: float) -> Ints:
    """Where no partition is inside the limits: the best by Score that can be found."""
    best, complete = _listed(problem, known, deadline, brief=False)
    assert best is not None
    if complete or len(problem.graph) * problem.parts > _NEAREST_COLUMNS:
        return best
    from dbcp_cli.partition.exact.integer_program import Model

    while ratio := problem.score(best).ratio_excess:
        tighter = max(ratio * (1 - 1e-4), problem.max_ratio)
        sized = replace(problem, max_ratio=tighter, max_imbalance=np.inf, max_share=np.inf)
        if (found := Model(sized, deadline, brief=True).smallest_cut(np.inf).labels) is None:
            break
        best = found
    sized = replace(problem, max_ratio=ratio * (1 + 1e-9) or problem.max_ratio)
    best = _better(problem, Model(sized, deadline, brief=True).least_excess().labels, best)
    score = problem.score(best)
    found = (
        Model(sized, deadline, brief=True).smallest_cut(score.cut, score.imbalance_excess).labels
    )
    return _better(problem, found, best)


def _better(problem: Problem, labels: Ints | None, than: Ints) -> Ints:
    return labels if labels is not None and problem.score(labels) < problem.score(than) else than


def _listed(
    problem: Problem, known: Ints | None, deadline: float, brief: bool
) -> tuple[Ints | None, bool]:
    if len(problem.graph) > _LISTED_NODES or time.monotonic() >= deadline:
        return known, False
    steps = _BRIEF_STEPS if brief else _STEPS * min(problem.parts - 1, 4) ** 2
    return best_partition(problem, known, steps, lambda: time.monotonic() >= deadline)


def _best_balanced(problem: Problem, best: Ints, deadline: float) -> Ints:
    score = problem.score(best)
    if len(problem.graph) * problem.parts > _TIED_COLUMNS or score.imbalance <= problem.tolerance:
        return best
    from dbcp_cli.partition.exact.integer_program import Model

    found = Model(problem, deadline, brief=True).least_imbalance(score.cut).labels
    return _better(problem, found, best)


class _Race:
    """The packing and the integer program side by side, until one of them has the proof.

    Whichever it is, the plan is the same: the packing can prove only a cut that cannot be beaten.
    """

    def __init__(
        self, problem: Problem, known: Ints | None, deadline: float, report: Report
    ) -> None:
        self.problem, self.known, self.deadline, self.report = problem, known, deadline, report
        self.cut = math.inf if known is None else problem.score(known).cut
        self.whole = problem.graph.has_whole_costs
        self.to_beat = self.cut - 1 if self.whole else self.cut * (1 - TIE)
        self.packings: list[tuple[float, Packing]] = []
        self.over = threading.Event()

    @property
    def bound(self) -> float:
        return max((factor * packing.bound for factor, packing in self.packings), default=0.0)

    @property
    def proved(self) -> bool:
        return self.cut == 0 or self.bound > self.to_beat + 1e-9 * self.whole

    def _goes_on(self) -> bool:
        return not (self.over.is_set() or self.proved) and time.monotonic() < self.deadline

    def _pack(self, cases: float = math.inf) -> None:
        """Advance the packings in turn."""
        done = count()
        while (
            self._goes_on()
            and next(done) < cases
            and (open_ones := [one for _, one in self.packings if not one.done])
        ):
            for packing in open_ones:
                packing.advance()

    def _start_packings(self) -> None:
        """Any `some` of k parts against the rest make a cut of two, and each edge between two
        parts is in the same share of those cuts.
        """
        problem, parts = self.problem, self.problem.parts
        pin = problem.pin if parts == 2 else np.full(len(problem.pin), FREE)
        for some in dict.fromkeys((1, parts // 2)):
            factor = parts * (parts - 1) / (2 * some * (parts - some))
            enough = (self.cut if self.whole else self.cut * (1 - TIE / 2)) / factor
            self.packings.append(
                (factor, Packing(problem.graph, problem.least_size_of(some), pin, enough))
            )

    def run(self, brief: bool) -> tuple[Ints | None, float, bool]:
        """The best partition, a bound, and whether it is proved."""
        if self.known is not None and not brief:
            self._start_packings()
            self._pack(_HEAD_START)
        if not self._goes_on():
            return self.known, self.bound, self.proved
        columns = len(self.problem.graph) * self.problem.parts
        with ThreadPoolExecutor(2) as threads:
            try:
                workers = [threads.submit(self._pack)]
                if self.packings and columns > _PROGRAM_COLUMNS and self.deadline < math.inf:
                    workers.append(threads.submit(self._pack))
                    while not all(worker.done() for worker in workers):
                        self.report(self.bound, self.cut)
                        self.over.wait(0.1)
                    if not self._goes_on():  # Or else the sizes alone allow a smaller cut.
                        return self.known, self.bound, self.proved
                return self._program(brief)
            finally:
                self.over.set()
                for worker in workers:
                    worker.result()

    def _program(self, brief: bool) -> tuple[Ints | None, float, bool]:
        from dbcp_cli.partition.exact.integer_program import Model

        def stop() -> bool:
            self.report(min(max(self.bound, model.bound), self.cut), self.cut)
            return self.proved

        model = Model(self.problem, self.deadline, brief, stop)
        labels, bound, final = model.smallest_cut(self.to_beat)
        return (
            self.known if labels is None else labels,
            max(self.bound, bound),
            final or self.proved,
        )
