"""Partitions by integer programming on HiGHS.

The model assigns nodes to parts and leaves connectivity out. Each answer with a part in pieces
adds rows that forbid those pieces, and the model is solved again. Every round's optimum is thus
a lower bound, and the first connected one is the answer.

HiGHS may drop a solution that is within its tolerance of a limit. So each limit is eased by far
more than that, and an answer that only the easing lets in is judged here and forbidden.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, hstack, kron

from dbcp_cli.arrays import Floats, Ints, cut_mask
from dbcp_cli.highs import Rows, minimise
from dbcp_cli.partition.problem import FREE, Problem

_GAP = 1e-7
"""HiGHS's relative gap, far below what tells two cuts apart."""
_EASING = 2e-5
"""Limits are eased by this share of the largest weight, and of a size of 1, which is above HiGHS's
tolerances of 1e-6.
"""
_CUT_UNITS = 1e3
"""The cut to beat counts as so many, so those tolerances are far below what tells cuts apart."""
_BRIEF_ROUNDS, _BRIEF_NODES = 40, 2000
"""The work of a brief attempt: so many solves, of so many branch-and-bound nodes each."""


class Answer(NamedTuple):
    """The result of a solve.

    If `final`, the labels are the best, or None because there are none.
    """

    labels: Ints | None
    bound: float
    final: bool


def any_partition(problem: Problem, deadline: float) -> Answer:
    """Connected parts that keep the pins, whatever the limits."""
    unlimited = replace(problem, max_imbalance=np.inf, max_ratio=np.inf, max_share=np.inf)
    return Model(unlimited, deadline, brief=True).smallest_cut(np.inf)


class Model:
    """Columns: whether each node is in each part (part by part), whether each edge is cut, and
    then the largest excess over the limits on imbalance, and the largest imbalance.
    """

    def __init__(
        self,
        problem: Problem,
        deadline: float,
        brief: bool,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.problem, self.deadline, self.stop = problem, deadline, stop
        self.rounds = _BRIEF_ROUNDS if brief else np.inf
        self.bound = 0.0
        """The best bound so far on the question that is being answered."""
        self.options = {"mip_rel_gap": _GAP, "presolve": "off"} | (
            {"mip_max_nodes": _BRIEF_NODES} if brief else {}
        )
        graph, parts = problem.graph, problem.parts
        nodes, edges = len(graph), len(graph.source)
        self.cut = np.concatenate([np.zeros(parts * nodes), graph.cost, [0, 0]])
        self.rows: list[Rows] = []
        each = eye_array(parts, format="csr")
        ends = eye_array(nodes, format="csr")
        difference = kron(each, ends[graph.source] - ends[graph.target])
        is_cut = kron(np.ones((parts, 1)), eye_array(edges))
        self._add(kron(np.ones((1, parts)), ends), 1, 1)
        self._add(block_array([[difference, is_cut], [-difference, is_cut]]), 0, np.inf)
        sizes = kron(each, graph.size[None, :]).tocsr()
        self._add(sizes, problem.least_size, np.inf)
        if np.isfinite(problem.max_ratio):
            one, other = np.nonzero(1 - np.eye(parts))
            self._add(
                sizes[one] - problem.max_ratio * sizes[other],
                -np.inf,
                _EASING * max(problem.max_ratio, 1),
            )
        self._scale = float(np.abs(graph.weight).max()) or 1.0
        self._limit_imbalance(each)

        lower, upper = np.zeros((parts, nodes)), np.ones((parts, nodes))
        pinned = np.flatnonzero(problem.pin != FREE)
        lower[problem.pin[pinned], pinned] = 1
        # Parts without pins are interchangeable: let the i-th largest node be in the first i.
        unpinned = np.setdiff1d(np.arange(parts), problem.pin)
        for place, node in enumerate(np.argsort(-graph.size, kind="stable")[: len(unpinned)], 1):
            upper[unpinned[place:], node] = 0
        self.lower = np.append(lower, np.zeros(edges + 2))
        self.upper = np.concatenate([upper.ravel(), np.ones(edges), [np.inf, np.inf]])
        self._forbid_small(np.arange(nodes))

    def _add(self, matrix: Any, low: float, high: float) -> None:
        self.rows.append(Rows(matrix, low, high))

    def _limit_imbalance(self, each: csr_array) -> None:
        problem, graph = self.problem, self.problem.graph
        nothing = np.zeros(len(graph))
        limits = [(nothing, 0.0, 1), (nothing, problem.max_imbalance, 0)]
        if np.isfinite(problem.max_share):
            limits.append((problem.max_share * graph.load, 0.0, 0))
        for own, most, column in limits:
            tail = np.zeros((problem.parts, len(graph.source) + 2))
            tail[:, column - 2] = -1
            for sign in (1, -1) if np.isfinite(most) else ():
                rows = kron(each, (sign * graph.weight - own)[None, :] / self._scale)
                high = sign * graph.weight.sum() / problem.parts + most + problem.tolerance
                self._add(hstack([rows, csr_array(tail)]), -np.inf, high / self._scale + _EASING)

    def smallest_cut(self, most: float, excess: float = 0.0) -> Answer:
        """Find the smallest cut up to `most` that is at most `excess` outside the limits on
        imbalance.
        """
        graph = self.problem.graph
        unit = (
            1.0
            if graph.has_whole_costs
            else (most if 0 < most < np.inf else graph.cost.sum()) / _CUT_UNITS
        )
        return self._minimise(self.cut / unit, unit, most, excess, unit)

    def least_excess(self) -> Answer:
        """Find the partition with the least excess over the limits on imbalance."""
        return self._minimise(self._only(-2), self._scale, np.inf, np.inf, 1)

    def least_imbalance(self, most: float) -> Answer:
        return self._minimise(self._only(-1), self._scale, most, 0.0, most / _CUT_UNITS or 1)

    def _only(self, column: int) -> Floats:
        goal = np.zeros(len(self.cut))
        goal[column] = 1
        return goal

    def _minimise(
        self, goal: Floats, worth: float, most: float, excess: float, cut_unit: float
    ) -> Answer:
        problem, self.bound = self.problem, 0.0
        self.upper[-2] = excess / self._scale
        cutoff = Rows(self.cut[None, :] / cut_unit, -np.inf, most / cut_unit + _EASING)
        whole = np.arange(len(goal)) < len(goal) - 2
        missed: list[Rows] = []
        while (
            self.rounds > 0 and (left := self.deadline - time.monotonic()) > 0 and not self.stop()
        ):
            self.rounds -= 1
            outcome = minimise(
                goal, [*self.rows, *missed, cutoff], self.lower, self.upper, whole, self.stop,
                time_limit=left, **self.options,
            )  # fmt: skip
            if outcome.values is None and outcome.final:
                return Answer(None, np.inf, True)
            self.bound = max(self.bound, (outcome.bound * (1 - _GAP) - _EASING) * worth)
            if outcome.values is None:
                break
            shares = outcome.values[: problem.parts * len(problem.graph)]
            labels = shares.reshape(problem.parts, -1).argmax(axis=0)
            score, piece = problem.score(labels), problem.graph.pieces_of(labels)
            if piece.max() + 1 > problem.parts:
                self._forbid(labels, piece)
            elif score.ratio_excess or score.imbalance_excess > excess or score.cut > most:
                missed += self._near_miss(labels, excess)
            else:
                return Answer(labels, self.bound, outcome.final)
        return Answer(None, self.bound, False)

    def _not_this_cut(self, labels: Ints) -> Rows:
        """Return a row against this cut, and against any that contains it, which would leave too
        many pieces.
        """
        graph = self.problem.graph
        crossing = cut_mask(graph, labels)
        row = np.append(np.zeros(self.problem.parts * len(graph)), crossing)
        return Rows(row[None, :], -np.inf, crossing.sum() - 1)

    def _near_miss(self, labels: Ints, excess: float) -> list[Rows]:
        """Rows against this cut and, if a part is too far off, against all parts of its weight."""
        problem, graph, rows = self.problem, self.problem.graph, [self._not_this_cut(labels)]
        over = np.abs(problem.deviations(labels)) - problem.allowance(problem.loads(labels))
        if over.max() > excess * (1 + 1e-8) + 2 * problem.tolerance:
            counts = (graph.weight != 0) | ((graph.load != 0) & np.isfinite(problem.max_share))
            row = np.where(labels == over.argmax(), 1.0, -1.0) * counts
            rows.append(
                Rows(
                    kron(eye_array(problem.parts), row[None, :]),
                    -np.inf,
                    np.count_nonzero(row > 0) - 1,
                )
            )
        return rows

    def _forbid(self, labels: Ints, piece: Ints) -> None:
        """Rule out this cut, and as many others with the same fault as can be."""
        self.rows.append(self._not_this_cut(labels))
        self._forbid_small(piece)
        for part in range(self.problem.parts):
            self._require_link(part, labels, piece)

    def _borders(self, piece: Ints) -> csr_array:
        """A row for each piece, with a 1 for each node next to it."""
        members = eye_array(piece.max() + 1, format="csr")[piece].T
        reached = (members @ self.problem.graph.matrix() + members).sign()
        return csr_array(reached - members)

    def _forbid_small(self, piece: Ints) -> None:
        """Add rows by which a piece that is too small to be a part needs a neighbour in the same
        part.
        """
        problem = self.problem
        small = np.flatnonzero(np.bincount(piece, problem.graph.size)[piece] < problem.least_size)
        if len(small):
            rows = self._borders(piece)[piece[small]] - eye_array(len(piece), format="csr")[small]
            self._add(kron(eye_array(problem.parts), rows), 0, np.inf)

    def _require_link(self, part: int, labels: Ints, piece: Ints) -> None:
        """Add rows by which two nodes of one part need a node of that part in every set that
        separates them.
        """
        graph, pin = self.problem.graph, self.problem.pin
        members = np.flatnonzero(labels == part)
        members = members[np.lexsort((-graph.size[members], pin[members] == FREE))]
        chosen = members[np.unique(piece[members], return_index=True)[1]].tolist()
        borders, adjacent, rows = self._borders(piece), graph.matrix(), []
        for one, other in zip(chosen, np.roll(chosen, 1), strict=True) if len(chosen) > 1 else ():
            border = borders[[piece[one]]].toarray()[0] > 0
            region = graph.pieces_of(border)
            rows.append(1.0 * (border & (adjacent @ (region == region[other]) > 0)))
            rows[-1][[one, other]] = -1
        if rows:
            self._add(kron(eye_array(self.problem.parts), np.array(rows)), -1, np.inf)
