"""The search for the smallest cut: multilevel annealing, with the best results crossed.

A round coarsens the graph and anneals on each level on the way back down. Early rounds start
afresh. Later ones coarsen around the cuts of several good partitions, so that annealing can put
a new cut together from stretches of theirs.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.graph import coarsened
from dbcp_cli.partition.pins import random_parts
from dbcp_cli.partition.problem import Problem, Score
from dbcp_cli.partition.search.annealing import anneal, has_searched
from dbcp_cli.partition.search.coarsening import Level, coarsen

_POOL = 8
"""Enough partitions to cross, and few enough that all of them are good."""
_TRIES = 4
"""Random starts on the coarsest level, where each is cheap."""
_SWEEPS = (20, 150)
"""Annealing steps for each edge of the cut. Small levels gain more from restarts than steps."""
HOT, WARM = (0.8, 3.0), (0.25, 0.6)
"""Starting temperatures on the coarsest level and on the others. Each run draws its own."""
_SMALL = 240
"""Up to this many nodes times parts, interpreting the kernel is quicker than loading numba."""
_LARGE = 16_000
"""From this many nodes times parts, a round is nearly all compiled code, and gains from a thread of
its own.
"""
_SNAPSHOT_WORK = 16
"""A round against snapshots takes about so many times as long as one with a single weight."""
_THREADS = 2
"""It is fixed, and not the number of cores, so that every machine finds the same plan."""

Job = Callable[[], list[Ints]]


@dataclass(frozen=True)
class Budget:
    """How hard to try. Without a `deadline`, the result does not depend on the clock."""

    seed: int = 0
    effort: float = 1.0
    deadline: float = np.inf
    report: Callable[[str, float | None], None] = lambda stage, share: None
    """A callback that is told what is going on, and what share of it is done if that is known."""

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline


def search(problem: Problem, starts: Sequence[Ints], budget: Budget) -> list[Ints]:
    """Distinct connected partitions, the best first and no worse than any of the `starts`.

    The problem has no kept edges. The list is empty if no way to keep the pins was found.
    """
    new_round = partial(Round, problem, compiled=is_worth_compiling(problem, budget))
    pool, rng = Pool(problem.score), np.random.default_rng(budget.seed)
    pool.admit(starts)
    count = max(2, round(usual_rounds(problem) * budget.effort))
    for stage in ("searching", "searching harder", "searching harder"):
        for found in rounds(problem, pool, new_round, count, stage, budget, rng):
            pool.admit(found)
        if not pool.entries or pool.entries[0][0].inside:
            break
    return pool.partitions


def is_worth_compiling(problem: Problem, budget: Budget, work: float = 1.0) -> bool:
    """Whether compiling the kernel pays. `work` is that of a step, as a multiple of one with a
    single weight.
    """
    size = len(problem.graph) * problem.parts * work
    return has_searched() or size * max(budget.effort / 4, 1) > _SMALL


def usual_rounds(problem: Problem, spare_small: bool = True) -> float:
    """How many rounds make an effort of 1. A small graph is spared most, unless told otherwise."""
    size = len(problem.graph) * problem.parts
    if size <= _SMALL and spare_small:
        # Uneven costs give many more local optima than a count of edges does.
        return 20 if problem.graph.has_whole_costs else 60
    return float(np.clip(400_000 / size, 32, 128))


def rounds(
    problem: Problem, pool: "Pool", new_round: Callable[[np.random.Generator], "Round"],
    count: int, stage: str, budget: Budget, rng: np.random.Generator,
) -> Iterator[list[Ints]]:  # fmt: skip
    """What each round finds. The caller admits that to the `pool`, which later rounds draw on."""
    work = 1 if problem.snapshots is None else _SNAPSHOT_WORK
    side_by_side = len(problem.graph) * problem.parts * work >= _LARGE

    def jobs() -> Iterator[Job]:
        for done in range(count):
            if pool.entries and budget.expired:
                break
            budget.report(stage, done / count)
            one = new_round(rng.spawn(1)[0] if side_by_side else rng)
            fresh = len(pool.entries) < 2 or done < count / 2
            yield one.start_afresh if fresh else partial(one.refine, pool.draw(rng))

    return _overlapped(jobs()) if side_by_side else (job() for job in jobs())


def _overlapped(jobs: Iterator[Job]) -> Iterator[list[Ints]]:
    """The results in order. Each is handed over a fixed number of jobs late, however quickly it
    came, so what a later job knows does not depend on the cores.
    """
    from concurrent.futures import Future, ThreadPoolExecutor

    running: deque[Future[list[Ints]]] = deque()
    with ThreadPoolExecutor(_THREADS) as threads:
        for job in jobs:
            running.append(threads.submit(job))
            if len(running) > _THREADS:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


class Pool:
    """The best partitions so far, best first."""

    def __init__(self, score: Callable[[Ints], Score]) -> None:
        self.score = score
        self.entries: list[tuple[Score, Ints]] = []

    @property
    def partitions(self) -> list[Ints]:
        return [labels for _, labels in self.entries]

    def admit(self, partitions: Sequence[Ints]) -> None:
        for labels in partitions:
            score = self.score(labels)
            if all(score != other for other, _ in self.entries):
                self.entries.append((score, labels))
                self.entries.sort(key=lambda entry: entry[0])
                del self.entries[_POOL:]

    def draw(self, rng: np.random.Generator) -> list[Ints]:
        count = min(len(self.entries), int(rng.integers(2, 6)))
        chosen = np.sort(rng.choice(len(self.entries), count, replace=False))
        return [self.entries[index][1] for index in chosen]


@dataclass(frozen=True)
class Round:
    problem: Problem
    rng: np.random.Generator
    compiled: bool

    def start_afresh(self) -> list[Ints]:
        if self.problem.has_pins:
            # Pins must be linked on the real graph: clusters would block each other's paths.
            linked = random_parts(self.problem, self.rng)
            return [] if linked is None else self.refine([linked])
        levels = self._coarsen([])
        starts = (random_parts(levels[-1].problem, self.rng) for _ in range(_TRIES))
        return self.descend(levels, [labels for labels in starts if labels is not None], None)

    def refine(self, guides: list[Ints]) -> list[Ints]:
        """Anneal the first of the `guides`, on levels that keep all their cuts."""
        levels, labels = self._coarsen(guides), guides[0]
        for level in levels:
            labels = coarsened(labels, level.cluster)
        return self.descend(levels, [labels], guides[0])

    def _coarsen(self, guides: list[Ints]) -> list[Level]:
        nodes = self.problem.parts * int(self.rng.integers(12, 36))
        return coarsen(self.problem, guides, nodes, self.rng, self.compiled)

    def descend(self, levels: list[Level], rivals: list[Ints], guide: Ints | None) -> list[Ints]:
        """Anneal on each level, the better half of the `rivals` going on to the next.

        The `guide` is the partition that they were coarsened from, if any.
        """
        heat = HOT
        for problem, cluster in reversed(levels):
            rivals = [
                anneal(problem, labels, *self.settings(problem, heat), self.compiled)
                for labels in rivals
            ]
            if len(rivals) > 1:
                rivals = sorted(rivals, key=problem.score)[: len(rivals) // 2]
            rivals = [labels[cluster] for labels in rivals]
            heat = WARM
        return rivals

    def settings(self, problem: Problem, heat: tuple[float, float]) -> tuple[float, int, int]:
        """The heat, sweeps and seed of one walk."""
        sweeps = min(_SWEEPS[0] + len(problem.graph) // 8, _SWEEPS[1])
        seed = int(self.rng.integers(1, 2**31 - 1))
        return self.rng.uniform(*heat), sweeps, seed
