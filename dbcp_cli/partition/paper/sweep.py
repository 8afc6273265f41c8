"""The sweep: turn an order of the nodes into its reverse, and catch the balance changing sign.

Only prefixes that leave both sides large enough count. If none of an order's prefixes is within
the bound, they all err on one side, and those of the reversed order on the other. Neighbouring
orders have prefixes that differ by one swap, so where the sign changes one of them is within
the bound. Bisection finds that place. docs/theory.md has the proof.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.partition.graph import ranks
from dbcp_cli.partition.paper.contraction import Core, SeparationPair
from dbcp_cli.partition.paper.ears import nonseparating_ears, ordered_ears
from dbcp_cli.partition.paper.st_numbering import st_order
from dbcp_cli.partition.problem import Problem

_ANGLES = 1 << 50


class Sweep:
    """Looks at orders, and keeps the best connected bipartition among their prefixes.

    It must reach `bound` with sides of size `least`. It goes on while the problem's own limits
    are missed too, for as long as there is an interval to halve.
    """

    def __init__(self, problem: Problem, least: int, bound: float) -> None:
        self.problem, self.least, self.bound = problem, least, bound + problem.tolerance
        self.side: Mask | None = None
        self._best = (True, np.inf, np.inf)

    @property
    def within_bound(self) -> bool:
        return not self._best[0]

    @property
    def done(self) -> bool:
        limit = self.problem.max_imbalance + self.problem.tolerance
        return self._best[:2] == (False, 0) and self._best[2] <= limit

    def sign(self, order: Ints) -> bool:
        """Whether the most balanced prefix has more than half the weight."""
        graph = self.problem.graph
        size = np.cumsum(graph.size[order])
        smaller = np.minimum(size, size[-1] - size)
        counted = np.flatnonzero(smaller >= self.least)
        excess = np.cumsum(graph.weight[order])[counted] - graph.weight.sum() / 2
        off = np.abs(excess)
        short = np.maximum(self.problem.least_size - smaller[counted], 0)
        best = np.lexsort((off, short, off > self.bound))[0]
        quality = (bool(off[best] > self.bound), int(short[best]), float(off[best]))
        if quality < self._best:
            side = ranks(order) <= counted[best]
            if graph.pieces_of(side).max() == 1:  # Points that floats have merged can break it.
                self._best, self.side = quality, side
        return bool(excess[np.argmin(off)] > 0)

    def narrow(self, order_at: Callable[[int], Ints], steps: int) -> int:
        """A step, below `steps`, after which the sign is no longer that of step 0."""
        low, high = 0, steps
        start = self.done or self.sign(order_at(0))
        while high - low > 1 and not self.done:
            middle = (low + high) // 2
            low, high = (middle, high) if self.sign(order_at(middle)) == start else (low, middle)
        if not self.done:
            self.sign(order_at(high))
        return low

    def between(self, first: Ints, second: Ints) -> None:
        self.narrow(partial(_unite, first, second), len(first))


def _unite(first: Ints, second: Ints, step: int) -> Ints:
    """`step` nodes of `second`, then `first`. Each prefix is a union of prefixes of the two."""
    return np.concatenate([second[:step], first[ranks(second)[first] >= step]])


def _intersect(first: Ints, second: Ints, step: int) -> Ints:
    """The same from the back, so that each prefix is an intersection of prefixes of the two."""
    return _unite(first[::-1], second[::-1], step)[::-1]


def sweep_pair(sweep: Sweep, pair: SeparationPair) -> None:
    """Lemma 4.11: u Q₁ Q₂ v becomes u Q₂ Q₁ v, which is one swap from v Q₂ Q₁ u."""
    order = st_order(sweep.problem.graph, pair.first, pair.second)
    inner = order[1:-1]
    paths = inner[pair.side[inner]], inner[~pair.side[inner]]
    one, other = (np.concatenate([order[:1], *both, order[-1:]]) for both in (paths, paths[::-1]))
    if sweep.sign(one) != sweep.sign(other):
        sweep.between(one, other)


def sweep_embedding(sweep: Sweep, core: Core, points: Floats) -> None:
    """Theorems 4.8 and 4.18: project the points on a line, and turn it through half a circle."""

    def projected(step: int) -> Ints:
        half_turns, rest = divmod(step, _ANGLES)
        angle = 1 + np.pi * rest / _ANGLES  # not along an axis, where u ties with v or w
        order = np.argsort(points @ [np.cos(angle), np.sin(angle)], kind="stable")
        return order[::-1] if half_turns else order

    if _reverses(sweep, core, projected(0)):
        step = sweep.narrow(lambda step: core.expand(projected(step)), _ANGLES)
        _exchange(sweep, core, partial(_unite, projected(step), projected(step + 1)))


def sweep_ears(sweep: Sweep, core: Core) -> None:
    """The same half turn without coordinates, so that no rounding can spoil it.

    Take a path u-w-v and nonseparating ears from u and v that end in w. The st-numbering turns
    into the order of the ears, the ears turn round, and that becomes the reversed numbering.
    """
    w = 0
    u, v = core.graph.neighbours[w][:2]
    ears, numbering = ordered_ears(nonseparating_ears(core.graph, u, v, w), u, v)
    path = [u, *ears[0].nodes, v]
    onward = [node for ear in ears[1:] for node in ear.nodes]
    backward = [node for ear in ears[1:] for node in reversed(ear.nodes)]
    by_ear, slid, turned = map(
        np.array, (path + onward, path[::-1] + onward, path[::-1] + backward)
    )
    legs = (
        partial(_intersect, numbering, by_ear),
        partial(_intersect, by_ear, slid),
        partial(_unite, slid, turned),
        partial(_intersect, numbering[::-1], turned),
    )
    if _reverses(sweep, core, numbering):
        for leg in legs:
            if sweep.sign(core.expand(leg(0))) != sweep.sign(core.expand(leg(len(numbering)))):
                _exchange(sweep, core, leg)
                return


def _reverses(sweep: Sweep, core: Core, order: Ints) -> bool:
    """Whether reversing the core's order flips the sign. If not, shifting its paths does."""
    forward, backward = core.expand(order), core.expand(order[::-1])
    if sweep.sign(forward) != sweep.sign(backward):
        return True
    sweep.between(backward, forward[::-1])
    return False


def _exchange(sweep: Sweep, core: Core, order_at: Callable[[int], Ints]) -> None:
    """Narrow a sign change among core orders that differ by moving one node, down to one swap."""
    step = sweep.narrow(lambda step: core.expand(order_at(step)), len(core.graph))
    before, after = order_at(step), order_at(step + 1)
    changed = np.flatnonzero(before != after)
    if sweep.done or not len(changed):
        return
    low, high = changed[0], changed[-1]
    if before[low] != after[high]:
        before = after  # Let the node move towards the back.

    def moved(places: int) -> Ints:
        return np.insert(np.delete(before, low), low + places, before[low])

    places = sweep.narrow(lambda places: core.expand(moved(places)), high - low)
    # Two neighbours swap. First move the other paths clear; then only their own path reverses.
    for order in (moved(places), moved(places + 1)):
        sweep.between(core.expand(order), core.expand(order, tight=low + places))
