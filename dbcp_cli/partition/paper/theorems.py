"""Which result of the paper applies to a problem, what it promises, and its construction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.blocks import Blocks
from dbcp_cli.partition.graph import Graph
from dbcp_cli.partition.paper import supply
from dbcp_cli.partition.paper.contraction import SeparationPair, contract, core_of
from dbcp_cli.partition.paper.embedding import embed
from dbcp_cli.partition.paper.frame import find_frame
from dbcp_cli.partition.paper.sweep import Sweep, sweep_ears, sweep_embedding, sweep_pair
from dbcp_cli.partition.paper.triconnected import SplitComponents, split_components
from dbcp_cli.partition.problem import FREE, InvalidPartitionError, Problem


@dataclass(frozen=True)
class Bound:
    """A `result` of the paper promises parts of size `least` or more, within `imbalance`.

    `connectivity` is that of the graph itself, or 1 where the result is carried over to a block
    with the rest folded in.
    """

    result: str
    connectivity: int
    imbalance: float
    least: int


@dataclass(frozen=True)
class Theorem:
    """A bound or the `reason` why there is none, and the construction if it can run at all."""

    bound: Bound | None
    reason: str = ""
    construct: Callable[[Problem, int], Ints] | None = None
    """Takes the problem, whose limits it tries to meet as well, and a seed."""


class Folded:
    """A problem's graph with its kept edges merged and everything folded onto one block."""

    def __init__(self, problem: Problem, cluster: Ints) -> None:
        self.cluster = cluster
        self.graph = problem.graph.contract(cluster)
        self.whole = len(self.graph) == len(cluster) >= 3 and bool(np.all(self.graph.size == 1))
        self.largest_weight = float(np.abs(self.graph.weight).max())

    @cached_property
    def split(self) -> SplitComponents:
        return split_components(self.graph)

    @property
    def connectivity(self) -> int:
        if not self.whole:
            return 1
        cubic = np.diff(self.graph.arcs.start).min() >= 3
        return 3 if cubic and len(self.split.components) == 1 else 2

    @property
    def perfectly_signed(self) -> bool:
        """The paper's main case: weights of ±1 that add up to 0."""
        weight = self.graph.weight
        return self.whole and bool(np.all(np.abs(weight) == 1)) and weight.sum() == 0


def applicable(problem: Problem, sizes_matter: bool = True, two_types: bool = False) -> Theorem:
    """The strongest result whose hypotheses the problem meets.

    `two_types` says that the weights are those of Section 5, which changes the citation.
    """
    pinned = problem.pin[problem.pin != FREE]
    if sizes_matter and problem.parts != 2:
        return Theorem(None, "the paper balances sizes for two parts only")
    if problem.parts > 3:
        return Theorem(None, "the paper balances supply for two or three parts only")
    if len(pinned) and (sizes_matter or sorted(pinned.tolist()) != list(range(problem.parts))):
        return Theorem(None, "the paper allows no groups but single terminals, for supply alone")
    merged = problem.graph.pieces(problem.kept)
    graph = problem.graph.contract(merged)
    if np.count_nonzero(graph.size) < problem.parts:
        return Theorem(None, "there are too few nodes")
    blocks = Blocks(graph)
    terminals = [int(np.argmax(problem.pin == part)) for part in range(len(pinned))]
    measure = np.bincount(merged[terminals], minlength=len(graph)) if terminals else graph.size
    block = int(np.lexsort((-blocks.totals(graph.size), blocks.heaviest(measure)))[0])
    folded = Folded(problem, blocks.fold_onto(block)[merged])
    if sizes_matter:
        return _doubly_balanced(problem, folded, two_types)
    return _supply_only(problem, folded, terminals)


def _doubly_balanced(problem: Problem, folded: Folded, two_types: bool) -> Theorem:
    size, connectivity = folded.graph.size, folded.connectivity
    total, imbalance = int(size.sum()), folded.largest_weight
    least = (total + 2 + min(int(size.min()), 1) - int(size.max())) // 3
    result = "Theorem 4.18" if folded.perfectly_signed else "Corollary 4.19"
    if connectivity == 3:
        least, result = total // 2, "Corollary 4.9"
        # With an odd number of nodes in each half, perfect balance costs a node's worth of size.
        uneven = total % 4 == 2
        if folded.perfectly_signed and least - uneven >= problem.least_size:
            result, imbalance, least = "Theorem 4.8", 0.0, least - uneven
        if two_types and total % 2 == np.count_nonzero(folded.graph.weight > 0) % 2 == 0:
            result, imbalance = "Corollary 5.1", 0.0
    elif two_types and connectivity == 2:
        result = "Corollary 5.2"
    bound = Bound(result, connectivity, imbalance, least)

    def construct(limits: Problem, seed: int) -> Ints:
        on_block = Problem.plain(folded.graph, 2, limits.max_imbalance, limits.max_ratio)
        return bisect(on_block, folded, bound, seed)[folded.cluster]

    return Theorem(bound, construct=construct)


def bisect(problem: Problem, folded: Folded, bound: Bound, seed: int | None) -> Ints:
    """Theorems 4.8 and 4.18. The embedding is tried first, unless there is no seed for it."""
    graph = problem.graph
    sweep = Sweep(problem, bound.least, bound.imbalance)
    if len(graph) == 2:
        sweep.sign(np.arange(2))
    elif isinstance(core := contract(graph, folded.split, bound.least), SeparationPair):
        sweep_pair(sweep, core)
    else:
        if seed is not None and (frame := find_frame(core.graph, graph.size.sum() // 3 + 1)):
            sweep_embedding(sweep, core, embed(core.graph, frame, np.random.default_rng(seed)))
        if not sweep.within_bound:
            sweep_ears(sweep, core)
    if sweep.side is None or not sweep.within_bound:
        raise InvalidPartitionError(f"the construction of {bound.result} missed its bound")
    return sweep.side.astype(np.int64)


def _supply_only(problem: Problem, folded: Folded, pinned: list[int]) -> Theorem:
    parts, connectivity = problem.parts, folded.connectivity
    if parts == 3 and connectivity < 3:
        rigid = max(folded.split.components, key=len) if len(folded.graph) > 3 else []
        if len(rigid) < 6:
            return Theorem(None, "three parts need a 3-connected core, and there is none")
        cluster = core_of(folded.graph, folded.split, rigid).clusters()[folded.cluster]
        folded, connectivity = Folded(problem, cluster), 1
    graph = folded.graph
    terminals = folded.cluster[pinned].tolist() or supply.choose_terminals(graph, parts)
    if terminals is None and np.count_nonzero(graph.size) == len(graph) == 2:
        terminals = [0, 1]
    if terminals is None:
        return Theorem(None, f"no {parts} nodes lie on the same side of an even share")
    if len(set(terminals)) < parts:
        return Theorem(None, "the terminals are not apart in any one block or 3-connected core")

    def construct(limits: Problem, seed: int) -> Ints:
        return _split_supply(graph, terminals)[folded.cluster]

    if not supply.same_side(graph.weight, terminals, problem.tolerance):
        reason = "the terminals lie on different sides of an even share"
        return Theorem(None, reason, construct if parts == 2 else None)
    result = "Proposition 3.3" if parts == 2 else "Proposition 3.5"
    bound = Bound(result, connectivity, folded.largest_weight * (parts - 1) / 2, 1)
    return Theorem(
        replace(bound, imbalance=0.0) if folded.perfectly_signed else bound, "", construct
    )


def _split_supply(graph: Graph, terminals: list[int]) -> Ints:
    if len(terminals) == 2:
        return supply.split_in_two(graph, *terminals)
    return supply.split_in_three(graph, *terminals)
