"""Every bound of the paper, recomputed with networkx, and the tight examples by brute force."""

import ast
import random
import sys
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from dbcp_cli.partition.paper import supply, sweep, theorems
from dbcp_cli.partition.problem import Problem

import graphs

FLOATS, EARS = 0, None


def construct(
    shape, weight, seed=FLOATS, parts=2, size=None, terminals=(), ratio=2, limit=np.inf, **kind
):
    """Run the construction, check it against the bound that it claims, and return both."""
    graph = graphs.as_graph(shape, weight, size)
    problem = Problem.plain(graph, parts, limit, ratio)
    problem.pin[list(terminals)] = range(len(terminals))
    theorem = theorems.applicable(problem, **kind)
    if theorem.bound is None:
        return None, theorem.reason
    labels = theorem.construct(problem, seed).tolist()
    assert graphs.parts_are_connected(shape, labels)
    assert graphs.imbalance(weight, labels, parts) <= theorem.bound.imbalance + 1e-9
    assert np.bincount(labels, graph.size, parts).min() >= theorem.bound.least
    assert [labels[node] for node in terminals] == list(range(len(terminals)))
    return theorem.bound, labels


def check_doubly_balanced(shape, weight, seed, connectivity):
    bound, _ = construct(shape, weight, seed)
    count, signed = len(shape), set(weight) == {1, -1} and sum(weight) == 0
    assert bound.connectivity == connectivity
    if connectivity == 2:
        expected = (
            "Theorem 4.18" if signed else "Corollary 4.19",
            max(map(abs, weight)),
            -(-count // 3),
        )
    elif signed:
        expected = ("Theorem 4.8", 0, count // 2 - (count % 4 == 2))
    else:
        expected = ("Corollary 4.9", max(map(abs, weight)), count // 2)
    assert (bound.result, bound.imbalance, bound.least) == expected


@pytest.mark.parametrize("seed", [FLOATS, EARS])
def test_every_2_connected_graph_of_up_to_7_nodes(seed):
    rng = random.Random(0)
    for shape in graphs.atlas(2):
        connectivity = min(nx.node_connectivity(shape), 3)
        for weight in graphs.weightings(shape, rng):
            check_doubly_balanced(shape, weight, seed, connectivity)


@pytest.mark.parametrize("seed", [FLOATS, EARS])
def test_larger_families(seed):
    for rng in graphs.seeded(25):
        rigid = graphs.three_connected(rng, rng.randrange(30))
        heavy = graphs.stretched(graphs.three_connected(rng, 2), lambda r=rng: r.choice([0, 1, 14]))
        for shape in (rigid, graphs.two_connected(rng, 15), graphs.relabelled(heavy, rng)):
            connectivity = 3 if shape is rigid else min(nx.node_connectivity(shape), 3)
            for weight in graphs.weightings(shape, rng):
                check_doubly_balanced(shape, weight, seed, connectivity)


@pytest.fixture
def calls(monkeypatch):
    """Counts the constructions that run."""
    counts = Counter()

    def counting(name, function):
        def wrapper(*args):
            counts[name] += 1
            return function(*args)

        return wrapper

    for name in ("sweep_pair", "sweep_embedding", "sweep_ears"):
        monkeypatch.setattr(theorems, name, counting(name, getattr(theorems, name)))
    return counts


@pytest.mark.parametrize(
    ("shape", "construction"),
    [
        (nx.ladder_graph(10), "sweep_pair"),  # Lemma 4.11 and Corollary 4.12
        (nx.wheel_graph(12), "sweep_embedding"),  # Lemma 4.5
        (nx.dodecahedral_graph(), "sweep_embedding"),  # Lemmas 4.6 and 4.7
        (graphs.stretched(nx.petersen_graph(), lambda: 2), "sweep_embedding"),  # Theorem 4.18
    ],
)
def test_the_papers_own_construction_suffices_where_floats_do(calls, shape, construction):
    rng = random.Random(0)
    shape = graphs.relabelled(shape, rng)
    for weight in graphs.weightings(shape, rng):
        construct(shape, weight)
    assert calls == {construction: 4}


def test_a_long_tube_defeats_floats_and_the_ears_take_over(calls):
    for rng in graphs.seeded(3):
        shape = graphs.relabelled(graphs.tube(3, 200), rng)
        for weight in graphs.weightings(shape, rng):
            check_doubly_balanced(shape, weight, FLOATS, 3)
    assert calls["sweep_ears"] > 0


def test_equal_halves_are_promised_when_the_size_ratio_demands_them():
    bound, _ = construct(nx.petersen_graph(), [1] * 5 + [-1] * 5, ratio=1)
    assert (bound.result, bound.imbalance, bound.least) == ("Corollary 4.9", 1, 5)


@pytest.mark.parametrize("seed", [FLOATS, EARS])
def test_the_bound_on_a_folded_block(seed):
    """Sizes of 0 stand for star points. `construct` checks that the claim is met."""
    for rng in graphs.seeded(150):
        shape = graphs.with_spurs(
            graphs.two_connected(rng, rng.randrange(6)), rng, rng.randint(1, 9)
        )
        size = [rng.choice([0, 1, 1, 1, 5]) if rng.random() < 0.3 else 1 for _ in shape]
        for weight in graphs.weightings(shape, rng):
            bound, _ = construct(shape, weight, seed, size=size)
            assert bound.connectivity == 1
            assert bound.least >= 1


def test_the_folded_bound_against_brute_force_on_every_connected_graph_of_up_to_6_nodes():
    rng = random.Random(0)
    for shape in (shape for shape in graphs.atlas(1) if len(shape) <= 6):
        splits = list(graphs.connected_partitions(shape, 2))
        for weight in graphs.weightings(shape, rng):
            size = [rng.randint(1, 4) for _ in shape]
            bound, _ = construct(shape, weight, size=size)
            large = [s for s in splits if np.bincount(s, size).min() >= bound.least]
            assert min(graphs.imbalance(weight, s, 2) for s in large) <= bound.imbalance + 1e-9
            if nx.is_biconnected(shape):
                assert bound.least == -(-(sum(size) - max(size) + 1) // 3)


@pytest.mark.parametrize("parts", [2, 3])
def test_supply_alone(parts):
    rng = random.Random(0)
    family = graphs.two_connected if parts == 2 else graphs.three_connected
    for shape in graphs.atlas(parts) + [family(rng, rng.randrange(25)) for _ in range(40)]:
        for weight in graphs.weightings(shape, rng):
            above = [node for node in shape if weight[node] >= sum(weight) / parts]
            same = max(above, [node for node in shape if node not in above], key=len)
            for terminals in (
                [rng.choice([[], rng.sample(same, parts)])] if len(same) >= parts else ()
            ):
                bound, _ = construct(
                    shape, weight, parts=parts, terminals=terminals, sizes_matter=False
                )
                signed = set(weight) == {1, -1} and sum(weight) == 0
                assert bound.imbalance == (0 if signed else max(map(abs, weight)) * (parts - 1) / 2)


@pytest.mark.parametrize("parts", [2, 3])
def test_supply_alone_on_a_folded_graph(parts):
    promised = 0
    for rng in graphs.seeded(40):
        meshed = graphs.stretched(graphs.three_connected(rng, 5), lambda r=rng: r.randrange(3))
        shape = graphs.with_spurs(graphs.relabelled(meshed, rng), rng, 4)
        for weight in graphs.weightings(shape, rng):
            bound, _ = construct(shape, weight, parts=parts, sizes_matter=False)
            promised += bound is not None and bound.connectivity == 1
    assert promised == 160


@pytest.mark.parametrize(
    ("shape", "options", "reason"),
    [
        (nx.complete_graph(6), {"parts": 3}, "two parts only"),
        (nx.complete_graph(6), {"parts": 4, "sizes_matter": False}, "two or three parts"),
        (nx.complete_graph(6), {"terminals": [0, 2]}, "no groups"),
        (nx.complete_graph(6), {"terminals": [0, 1], "sizes_matter": False}, "different sides"),
        (nx.complete_graph(4), {"parts": 3, "sizes_matter": False}, "no 3 nodes"),
        (nx.cycle_graph(6), {"parts": 3, "sizes_matter": False}, "3-connected"),
    ],
)
def test_nothing_is_promised_where_a_hypothesis_fails(shape, options, reason):
    bound, why = construct(shape, [1, -1] * (len(shape) // 2), **options)
    assert bound is None
    assert reason in why


def test_two_types_are_halved_or_kept_in_proportion():
    for rng in graphs.seeded(40):
        for shape in (graphs.three_connected(rng, 12), graphs.two_connected(rng, 10)):
            red = set(list(nx.bfs_tree(shape, 0))[: 2 * rng.randint(1, len(shape) // 4)])
            blue = len(shape) - len(red)
            weight = [1 if node in red else -len(red) / blue for node in shape]
            bound, labels = construct(shape, weight, two_types=True)
            reds = sum(labels[node] for node in red)
            if bound.connectivity == 3 and blue % 2 == 0:
                assert (bound.result, reds, sum(labels)) == (
                    "Corollary 5.1",
                    len(red) / 2,
                    len(shape) / 2,
                )
            else:
                assert abs(reds - (sum(labels) - reds) * len(red) / blue) <= 1 + 1e-9


def test_remark_3_4_is_tight():
    weight, square = [-2, -1, 2, 1], nx.cycle_graph(4)
    best = min(graphs.imbalance(weight, s, 2) for s in graphs.connected_partitions(square, 2))
    bound, _ = construct(square, weight, terminals=[2, 3], sizes_matter=False)
    assert best == bound.imbalance == 1


def figure_1(paths, length):
    shape, weight = nx.empty_graph(2), [-1, 1]
    for _ in range(paths):
        nx.add_path(shape, [0, *range(len(shape), len(shape) + length), 1])
        weight += [-1] * (length // 2) + [1] * (length // 2)
    return shape, weight


def test_observation_4_3_perfect_balance_costs_the_size_ratio():
    shape, weight = figure_1(5, 2)
    splits = graphs.connected_partitions(shape, 2)
    sizes = {min(sum(s), 12 - sum(s)) for s in splits if graphs.imbalance(weight, s, 2) == 0}
    assert sizes == {2}  # a ratio of |V|/2 - 1
    assert construct(shape, weight)[0] == theorems.Bound("Theorem 4.18", 2, 1, 4)


def test_observation_4_4_equal_sizes_cost_the_balance():
    shape, weight = figure_1(3, 6)
    paths = [list(range(start, start + 6)) for start in (2, 8, 14)]
    # With both terminals on one side the other lies in one path, and is too small.
    cuts = ((a, b, c) for a in range(7) for b in range(7) for c in range(7) if a + b + c == 9)
    sides = (
        [0, *(v for path, n in zip(paths, cut, strict=True) for v in path[:n])] for cut in cuts
    )
    assert min(abs(sum(weight[node] for node in side)) for side in sides) == 4 > len(shape) / 6
    assert construct(shape, weight)[0] == theorems.Bound("Theorem 4.18", 2, 1, 7)


def lines_never_run(module, names, work):
    """The statements of these functions that `work` does not reach."""
    source = Path(module.__file__).read_text()
    functions = [node for node in ast.parse(source).body if getattr(node, "name", "") in names]
    statements = (
        node for function in functions for node in ast.walk(function) if isinstance(node, ast.stmt)
    )
    waiting = {
        node.lineno
        for node in statements
        if not isinstance(getattr(node, "value", 0), ast.Constant)
    }
    waiting -= {function.lineno for function in functions}
    assert len(functions) == len(names)

    def trace(frame, event, argument):
        if frame.f_code.co_filename != module.__file__:
            return None
        waiting.discard(frame.f_lineno)
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return [source.splitlines()[line - 1].strip() for line in sorted(waiting)]


def test_each_case_of_proposition_3_5():
    def work():
        for rng in graphs.seeded(40):
            shape = graphs.three_connected(rng, rng.randrange(1, 12))
            for weight in graphs.weightings(shape, rng):
                assert construct(shape, weight, parts=3, sizes_matter=False)[0]

    assert lines_never_run(supply, ["split_in_three"], work) == []


def test_every_stage_of_the_sweep_is_reached():
    """No partition meets a limit below 0, so with that a sweep runs to its end."""

    def work():
        for rng in graphs.seeded(25):
            rigid = graphs.three_connected(rng, 3)
            stretched = graphs.relabelled(
                graphs.stretched(rigid, lambda r=rng: r.choice([0, 1, 9])), rng
            )
            for shape in (stretched, graphs.two_connected(rng, 5)):
                for weight, seed in zip(
                    graphs.weightings(shape, rng), [FLOATS, EARS] * 2, strict=True
                ):
                    construct(shape, weight, seed, limit=-1)
                    construct(shape, weight, seed, limit=0)

        # The ears' own turn matters where they are long and the weights change along them.
        for rng in graphs.seeded(40):
            shape = graphs.relabelled(nx.LCF_graph(30, [-13, -9, 7, -7, 9, 13], 5), rng)  # girth 8
            construct(shape, [rng.uniform(-1, 1) for _ in shape], EARS, limit=-1)

    stages = ["sweep_pair", "sweep_embedding", "sweep_ears", "_reverses", "_exchange"]
    assert lines_never_run(sweep, stages, work) == []


def test_every_order_of_the_ear_sweep_has_connected_sides_throughout(monkeypatch):
    """What makes it safe: it does not rely on the sweep's own check of a side."""
    sign, orders = sweep.Sweep.sign, []
    monkeypatch.setattr(
        sweep.Sweep, "sign", lambda self, order: orders.append(order) or sign(self, order)
    )
    for rng in graphs.seeded(12):
        rigid = graphs.three_connected(rng, 6)
        shape = graphs.relabelled(graphs.stretched(rigid, lambda r=rng: r.randrange(3)), rng)
        orders.clear()
        for weight in graphs.weightings(shape, rng):
            construct(shape, weight, EARS, limit=-1)
        for order in orders:
            rank = np.argsort(order)
            around = [rank[list(shape[node])] for node in order]
            assert all(near.min() < at for at, near in enumerate(around[1:], 1))
            assert all(near.max() > at for at, near in enumerate(around[:-1]))
