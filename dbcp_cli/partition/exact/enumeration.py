"""The best partition of a small or thin graph, by listing the connected sets that can be parts.

No solver is involved, so no tolerance but the problem's own. Sets of nodes are bits of integers.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.problem import FREE, Problem, Score


class _OutOfWorkError(Exception):
    pass


def best_partition(
    problem: Problem, known: Ints | None, steps: int, expired: Callable[[], bool] = lambda: False
) -> tuple[Ints | None, bool]:
    """The best partition as Score orders them, and whether the list was finished within `steps`.

    Without a `known` one to beat, only those inside the limits count.
    """
    lister = _Lister(problem, known, steps, expired)
    try:
        lister.split((1 << len(problem.graph)) - 1, [], 0.0)
    except _OutOfWorkError:
        return lister.best, False
    return lister.best, True


def all_partitions(
    problem: Problem, steps: int, expired: Callable[[], bool]
) -> tuple[list[Ints], bool]:
    """The partitions inside the size ratio, of any weights, and whether `steps` listed them all."""
    lister = _Collector(
        replace(problem, max_imbalance=math.inf, max_share=math.inf), None, steps, expired
    )
    try:
        lister.split((1 << len(problem.graph)) - 1, [], 0.0)
    except _OutOfWorkError:
        return lister.found, False
    return lister.found, True


def _nodes(members: int) -> Iterator[int]:
    while members:
        lowest = members & -members
        yield lowest.bit_length() - 1
        members ^= lowest


class _Lister:
    def __init__(
        self, problem: Problem, known: Ints | None, steps: int, expired: Callable[[], bool]
    ) -> None:
        self.problem, self.steps, self.expired = problem, steps, expired
        graph = problem.graph
        self.size, self.weight, self.load = (
            column.tolist() for column in (graph.size, graph.weight, graph.load)
        )
        self.share, self.total = float(graph.weight.sum()) / problem.parts, int(graph.size.sum())
        self.around = [sum(1 << other for other in others) for others in graph.neighbours]
        start, _, edge = graph.arcs
        costs = np.split(graph.cost[edge], start[1:-1])
        self.arcs = [
            [(1 << other, cost) for other, cost in zip(others, own.tolist(), strict=True)]
            for others, own in zip(graph.neighbours, costs, strict=True)
        ]
        self.pins = [
            sum(1 << node for node in np.flatnonzero(problem.pin == part).tolist())
            for part in range(problem.parts)
        ]
        self.anchors = np.lexsort((-graph.size, problem.pin == FREE)).tolist()
        self.best = known
        self.found: list[Ints] = []
        self._bound_by(Score(0, 0, math.inf, math.inf) if known is None else problem.score(known))

    def _bound_by(self, score: Score) -> None:
        """Whatever could still beat this score is inside these bounds, each eased for rounding."""
        self.score, others = score, self.problem.parts - 1
        ratio = (score.ratio_excess or self.problem.max_ratio) * (1 + 1e-8)
        self.least = max(1, math.ceil(self.total / (1 + ratio * others)))
        self.most = self.total / (1 + others / ratio)
        self.excess = math.inf if score.ratio_excess else score.imbalance_excess * (1 + 1e-8)
        if self.problem.snapshots is not None:  # They are left to the score.
            self.excess = math.inf
        self.excess += 2 * self.problem.tolerance
        self.cut = score.cut * (1 + 1e-8) if score.inside else math.inf

    def _fits(self, size: int, weight: float, load: float) -> bool:
        if not self.least <= size <= self.most:
            return False
        problem = self.problem
        own = problem.max_share * load if problem.max_share < math.inf else math.inf
        return abs(weight - self.share) - min(problem.max_imbalance, own) <= self.excess

    def split(self, rest: int, parts: list[int], cut: float) -> None:
        """Try every way to make the remaining parts of the nodes in `rest`."""
        left = self.problem.parts - len(parts)
        pieces = list(self._pieces(rest))
        if not 0 < len(pieces) <= left:
            return
        columns = self.size, self.weight, self.load
        sums = [[sum(one[node] for node in _nodes(piece)) for one in columns] for piece in pieces]
        if any(size < self.least for size, *_ in sums):
            return
        if len(pieces) == left:
            if all(self._fits(*figures) for figures in sums):
                self._offer([*parts, *pieces])
            return
        anchor = next(node for node in self.anchors if rest >> node & 1)
        needed = next((pins for pins in self.pins if pins >> anchor & 1), 0)
        barred = sum(self.pins) & ~needed & rest
        spare = sum(size for size, *_ in sums) - (left - 1) * self.least
        for part, border in self._sets(anchor, rest, barred, needed, spare, cut):
            self.split(rest & ~part, [*parts, part], border)

    def _sets(
        self, anchor: int, rest: int, barred: int, needed: int, most: float, cut: float
    ) -> Iterator[tuple[int, float]]:
        """The connected sets around `anchor` that can be a part, each with the cut so far.

        Each node next to a growing set is taken in, or else barred from it for good.
        """
        stack = [(0, 1 << anchor, barred, 0, 0.0, 0.0, cut)]
        while stack:
            self._spend(1)
            inside, fringe, barred, size, weight, load, cut = stack.pop()
            if cut > self.cut:
                continue
            if not fringe:
                if not needed & ~inside and self._fits(size, weight, load):
                    yield inside, cut
                continue
            bit = fringe & -fringe
            node = bit.bit_length() - 1
            to_inside = to_barred = 0.0
            for other, cost in self.arcs[node]:
                if other & inside:
                    to_inside += cost
                elif other & barred:
                    to_barred += cost
            if inside and not needed & bit:
                stack.append(
                    (inside, fringe ^ bit, barred | bit, size, weight, load, cut + to_inside)
                )
            if size + self.size[node] <= min(most, self.most):
                inside |= bit
                fringe = (fringe | self.around[node]) & rest & ~(inside | barred)
                sums = size + self.size[node], weight + self.weight[node], load + self.load[node]
                stack.append((inside, fringe, barred, *sums, cut + to_barred))

    def _pieces(self, members: int) -> Iterator[int]:
        self._spend(members.bit_count() // 2)
        while members:
            piece = fresh = members & -members
            while fresh:
                reached = 0
                for node in _nodes(fresh):
                    reached |= self.around[node]
                fresh = reached & members & ~piece
                piece |= fresh
            yield piece
            members ^= piece

    def _offer(self, parts: list[int]) -> None:
        self._spend(50)
        labels = np.empty(len(self.size), dtype=np.int64)
        unpinned = (number for number, pins in enumerate(self.pins) if not pins)
        for part in parts:
            owners = [number for number, pins in enumerate(self.pins) if pins & part]
            number = owners[0] if owners else next(unpinned, None)
            if number is None or len(owners) > 1 or self.pins[number] & ~part:
                return
            labels[list(_nodes(part))] = number
        self._consider(labels)

    def _consider(self, labels: Ints) -> None:
        if (score := self.problem.score(labels)) < self.score:
            self.best = labels
            self._bound_by(score)

    def _spend(self, steps: int) -> None:
        before, self.steps = self.steps, self.steps - steps
        if self.steps < 0 or (before >> 14 != self.steps >> 14 and self.expired()):
            raise _OutOfWorkError


class _Collector(_Lister):
    def _consider(self, labels: Ints) -> None:
        sizes = self.problem.sizes(labels)
        if sizes.max() <= sizes.min() * self.problem.max_ratio * (1 + 1e-12):
            self.found.append(labels)
