"""One partition for many snapshots, against brute force."""

import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

from dbcp_cli.partition.alternatives import trade_off
from dbcp_cli.partition.paper.theorems import Theorem
from dbcp_cli.partition.pins import PinConflictError, random_parts
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.search.annealing import anneal_sample
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.search.sampling import Sample, draw
from dbcp_cli.partition.snapshots import SnapshotWeights
from dbcp_cli.partition.solve import NoPartitionError, search_from, solve
from dbcp_cli.series import Series

import graphs
from problems import cover_rank, inside_by_snapshot, random_problem, with_snapshots

NO_THEOREM = Theorem(None)


def best_rank(shape, problem):
    ranks = (cover_rank(problem, one) for one in graphs.connected_partitions(shape, problem.parts))
    return min(filter(None, ranks), default=None)


@pytest.mark.parametrize("method", ["search", "auto"])
def test_the_best_partition_is_found_and_every_proof_is_true(method):
    outcomes = set()
    for rng in graphs.seeded(24):
        shape, problem = random_problem(rng)
        problem = with_snapshots(
            problem, rng, rng.choice([1, 7, 50, 100]), rng.choice([0.3, 0.6, 1])
        )
        best = best_rank(shape, problem)
        try:
            found = solve(problem, NO_THEOREM, method, Budget())
        except (PinConflictError, NoPartitionError):
            assert best is None
            continue
        assert graphs.parts_are_connected(shape, found.labels)
        assert cover_rank(problem, found.labels) == best
        assert (found.score.imbalance_excess > 0) == best[1]
        assert found.proved or method == "search"
        assert found.lower_bound in (None, found.score.cut)
        outcomes.add(found.score.inside)
    assert outcomes == {True, False}


def test_on_a_tree_every_edge_is_tried():
    for rng in graphs.seeded(15):
        shape = nx.Graph((node, rng.randrange(max(node - 2, 0), node)) for node in range(1, 9))
        graph = graphs.as_graph(shape, cost=[rng.random() for _ in shape.edges])
        problem = with_snapshots(Problem.plain(graph, 2, 0, 8), rng, 30, rng.choice([0.4, 1]))
        found = solve(problem, NO_THEOREM, "search", Budget())
        assert found.proved
        assert cover_rank(problem, found.labels) == best_rank(shape, problem)


@pytest.mark.parametrize(("gained", "labels"), [(1, [0, 1, 1]), (2, [0, 0, 1]), (3, [0, 0, 1])])
def test_two_further_branches_must_buy_two_points(gained, labels):
    """On a path of three nodes, the cut of three branches is the cheaper by cost."""
    rows = [[0, 1, -1]] * 40 + [[1, -1, 0]] * (40 + gained) + [[1, 0, -1]] * (20 - gained)
    weight = Series(np.array(rows, dtype=float), csr_array(np.eye(3)))
    snapshots = SnapshotWeights(
        weight, weight, np.full(100, 0.01), np.zeros(100), 0.95, np.array([1, 3.0])
    )
    problem = Problem.plain(graphs.as_graph(nx.path_graph(3), cost=[9, 1]), 2, np.inf, 2)
    found = solve(replace(problem, snapshots=snapshots), NO_THEOREM, "auto", Budget())
    assert found.labels.tolist() == labels


def test_contraction_keeps_every_score():
    for rng in graphs.seeded(10):
        _, problem = random_problem(rng)
        problem = with_snapshots(Problem.plain(problem.graph, 2, 0, 3), rng, 20, 0.9)
        cluster = problem.graph.pieces(np.arange(len(problem.graph.source)) % 4 == 0)
        labels = np.arange(cluster.max() + 1) % 2
        assert problem.contract(cluster).score(labels) == pytest.approx(
            problem.score(labels[cluster])
        )


def striped(count, cover):
    """A lattice of 6 by 12 whose left trades with its right, by amounts that average nothing.

    The shortest cut parts the two. Only one from end to end leaves the trade inside each part.
    """
    shape = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 12))
    graph, trade = graphs.as_graph(shape), np.linspace(-1, 1, count)[:, None]
    weight = Series(trade, csr_array(np.where(np.arange(72) % 12 < 6, 1.0, -1.0)[None]))
    load, weighting = Series.constant(np.ones(72), count), np.full(count, 1 / count)
    snapshots = SnapshotWeights(weight, load, weighting, np.full(count, np.inf), cover, graph.cost)
    return replace(Problem.plain(graph, 2, np.inf, 1), max_share=0.05, snapshots=snapshots)


@pytest.mark.parametrize("count", [10, 5000])
def test_a_cut_is_found_that_is_best_for_no_mean(count):
    problem = striped(count, 1.0)
    found = solve(problem, NO_THEOREM, "auto", Budget(effort=0.5))
    assert inside_by_snapshot(problem, found.labels).all()
    assert (found.score.cut, found.proved, found.lower_bound) == (12, False, None)


def test_one_odd_snapshot_in_thousands_is_not_missed():
    problem = striped(3000, 1.0)
    problem.snapshots.weight.profiles[:] = np.eye(3000, 1, -1234)
    assert problem.covered(search_from(problem, [], Budget(effort=0.15))[0]) == pytest.approx(1)


def test_alternatives_reach_the_cover_too():
    problem, budget = striped(10, 1.0), Budget(effort=0.2)
    best = solve(problem, NO_THEOREM, "auto", budget)
    others = trade_off(problem, best, 2, budget)
    assert len({tuple(one.labels) for one in (best, *others)}) == 3
    assert all(inside_by_snapshot(problem, one.labels).all() for one in others)


def lattice(parts, count, cover):
    shape = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 8))
    problem = replace(Problem.plain(graphs.as_graph(shape), parts, np.inf, 3), max_share=0.1)
    problem = with_snapshots(problem, random.Random(0), count, cover)
    return problem, random_parts(problem, np.random.default_rng(0))


def test_a_working_set_has_the_cover_of_its_guide():
    problem, guide = lattice(2, 4000, 0.9)
    sample = draw(problem, problem.outcome(guide), 50, 0.05, np.random.default_rng(0))
    member = np.eye(2)[guide].T
    off = np.abs(member @ sample.weight - sample.weight.sum(axis=0) / 2) - 1e-9
    inside = np.all(off <= np.minimum(sample.most, member @ sample.margin), axis=0)
    assert len(inside) < 60
    assert 0 < sample.weighting @ inside == pytest.approx(problem.covered(guide))
    assert sample.weighting.sum() == pytest.approx(problem.snapshots.weighting.sum())


@pytest.mark.parametrize("price", [0.0, 0.01])
def test_the_kernel_gives_the_same_interpreted_and_compiled_and_keeps_its_sums(price):
    problem, start = lattice(3, 20, 0.8)
    sample = Sample.whole(problem)
    plain = replace(problem, snapshots=None, max_share=np.inf, rounding=problem.tolerance)
    (score, one), (_, other) = (
        anneal_sample(plain, sample, 50 * price, price, start, 1.0, 30, 7, compiled)
        for compiled in (False, True)
    )
    assert one.tolist() == other.tolist() != start.tolist()
    assert score.imbalance == pytest.approx(
        problem.snapshots.weighting @ ~inside_by_snapshot(problem, one)
    )


@pytest.mark.parametrize("method", ["theorem", "exact"])
def test_methods_that_know_one_weight_refuse(method):
    with pytest.raises(ValueError, match=method):
        solve(striped(3, 1.0), NO_THEOREM, method, Budget())
