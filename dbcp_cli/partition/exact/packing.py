"""A lower bound on any cut that leaves enough on both sides: pack trees, and branch on nodes.

The bound rests on sums that are worked out here, and on no solver. docs/theory.md has the proof.
"""

import heapq
import itertools
import math
import threading
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, cut_mask
from dbcp_cli.compiling import compiled
from dbcp_cli.partition.exact import packing_kernel
from dbcp_cli.partition.graph import Graph
from dbcp_cli.partition.problem import FREE

_FIRST_SHARPNESS, _SHARPNESS = (6, 12, 24, 48, 64), (8, 16, 32)
"""How strictly only the fullest edges count, from one stage of a packing to the next."""
_FIRST_STEPS, _STEPS = 80, 18
"""Steps for the first case and for each later one, which starts from its parent's packing."""
_ROUNDING = 1e-9
"""More than floats can take off the sum of a mixture's coefficients."""
_STORED_NUMBERS = 40_000_000
"""Beyond these, a waiting case does not keep its own inequality, and starts from the first."""


class _Case(NamedTuple):
    """The cuts that keep each node on its `side`. None of them is below the `bound`."""

    bound: float
    serial: int
    side: Ints
    load: Floats | None
    price: float


def cheapest_cover(load: Floats, cost: Floats) -> float:
    """The least cost of edges, the last of them in part, whose loads add up to 1."""
    used = np.flatnonzero(load > 0)
    order = used[np.argsort(cost[used] / load[used], kind="stable")]
    covered = np.cumsum(load[order])
    last = int(np.searchsorted(covered, 1 - _ROUNDING))
    if last == len(order):
        return math.inf if len(order) else 0.0
    unneeded = (covered[last] - 1 + _ROUNDING) / load[order[last]]
    return float(cost[order[: last + 1]].sum() - unneeded * cost[order[last]]) * (1 - _ROUNDING)


class Packing:
    """Bounds the cuts with `least` or more on each side. Several threads may `advance` it.

    `pin` fixes the sides of some nodes. Cuts of `enough` or more are of no interest.
    """

    def __init__(self, graph: Graph, least: int, pin: Ints, enough: float) -> None:
        self.graph, self.least, self.enough = graph, least, enough
        self.whole = graph.has_whole_costs
        self._cost = np.maximum(graph.cost, 1e-3 * graph.cost.mean() or 1.0)
        self._size = graph.size.astype(float)
        self._strength = np.diff(graph.arcs.start) * np.sqrt(graph.matrix(self._cost).sum(axis=1))
        self._serials, self._lock = itertools.count(1), threading.Condition()
        self._first = np.zeros(len(graph.cost))
        self._waiting = [_Case(0.0, 0, pin.astype(np.int8), self._first, float(self._cost.mean()))]
        self._busy: list[float] = []
        self._found = math.inf
        """The smallest cut among the cases in which every node is fixed."""

    @property
    def bound(self) -> float:
        with self._lock:
            lowest = min(
                [self.enough, self._found, *self._busy, *(case.bound for case in self._waiting[:1])]
            )
        return float(math.ceil(lowest)) if self.whole and math.isfinite(lowest) else lowest

    @property
    def done(self) -> bool:
        with self._lock:
            return not (self._waiting or self._busy)

    def advance(self) -> None:
        """Settle or split the case with the lowest bound."""
        with self._lock:
            if not self._waiting:
                self._lock.wait(0.02)  # Another thread has the last one.
                return
            case = heapq.heappop(self._waiting)
            self._busy.append(case.bound)
        parts = self._split(case) if self._matters(case.bound) else []
        with self._lock:
            for part in parts:
                crowded = len(self._waiting) * len(self._first) > _STORED_NUMBERS
                heapq.heappush(self._waiting, part._replace(load=None) if crowded else part)
            self._busy.remove(case.bound)
            self._lock.notify_all()

    def _matters(self, bound: float) -> bool:
        enough = min(self.enough, self._found)
        return (
            bound <= math.ceil(enough) - 1
            if self.whole and math.isfinite(enough)
            else bound < enough
        )

    def _split(self, case: _Case) -> list[_Case]:
        graph, side = self.graph, case.side
        sizes = [graph.size[side == part].sum() for part in (0, 1)]
        if max(sizes) > graph.size.sum() - self.least:
            return []
        if np.all(side != FREE):
            with self._lock:
                self._found = min(self._found, float(graph.cost[cut_mask(graph, side)].sum()))
            return []
        pack = compiled(packing_kernel.pack, packing_kernel.HELPERS, allocates=True)
        load = (self._first if case.load is None else case.load).copy()
        appeal, price, bound = np.zeros(len(graph)), case.price, case.bound
        first = case.serial == 0
        for turn, sharpness in enumerate(_FIRST_SHARPNESS if first else _SHARPNESS):
            price = pack(
                *graph.arcs, self._cost, self._size, side, float(self.least), load, appeal, price,
                float(sharpness), _FIRST_STEPS if first else _STEPS, 1 + first,
                1 + (8 * case.serial + turn) % 2**30,
            )  # fmt: skip
            if not self._matters(bound := max(bound, cheapest_cover(load, graph.cost))):
                return []
        if first:
            self._first = load
        score = (appeal + 1e-12) * self._strength * (side == FREE)
        node, parts = int(score.argmax()), []
        for part in (0, 1) if np.any(side != FREE) else (0,):  # At first the sides are alike.
            fixed = side.copy()
            fixed[node] = part
            parts.append(_Case(bound, next(self._serials), fixed, load, price))
        return parts
