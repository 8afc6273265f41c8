"""The fewest partitions that reach the cover, against brute force."""

from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

from dbcp_cli.partition import solve as solving
from dbcp_cli.partition.paper.theorems import Theorem
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.schedule import fewest_plans
from dbcp_cli.partition.search.multilevel import Budget
from dbcp_cli.partition.snapshots import SnapshotWeights
from dbcp_cli.series import Series

import graphs
from problems import branches_of, cut_of, inside_by_snapshot, rank, with_snapshots


def plans_for(problem, most, deadline=np.inf):
    first = solving.solve(problem, Theorem(None), "auto", Budget())
    return [one.labels for one in fewest_plans(problem, first, most, Budget(deadline=deadline))]


def figures(problem, labels):
    labels = np.array(labels)
    return (
        inside_by_snapshot(problem, labels),
        cut_of(problem.graph, labels),
        branches_of(problem, labels),
    )


def cover_of(problem, scheme):
    return problem.snapshots.weighting @ np.any([inside for inside, *_ in scheme], axis=0)


def points_of(problem, scheme):
    return 100 * cover_of(problem, scheme) - sum(branches for *_, branches in scheme)


@pytest.mark.parametrize("listed", [True, False])
def test_the_number_of_plans_and_their_cuts_are_the_least(monkeypatch, listed):
    monkeypatch.setattr(solving, "_PROVABLE", 80 * listed)
    counts = set()
    for rng in graphs.seeded(14):
        while not nx.is_connected(shape := nx.gnm_random_graph(8, 11, rng)):
            pass
        graph = graphs.as_graph(shape, cost=[rng.randint(1, 3) for _ in shape.edges])
        problem = with_snapshots(Problem.plain(graph, 2, 0, 2), rng, 40, rng.choice([0.8, 0.9, 1]))
        problem.pin[0], problem.kept[rng.randrange(11)] = 1, rng.random() < 0.3
        every = [
            figures(problem, labels)
            for labels in graphs.connected_partitions(shape, 2)
            if (rank(problem, labels) or [1])[0] == 0
        ]
        if not every:
            continue
        plans = plans_for(problem, 3)
        assert all(
            graphs.parts_are_connected(shape, one) and rank(problem, one)[0] == 0 for one in plans
        )
        ours = [figures(problem, labels) for labels in plans]
        enough = [
            (count, sum(cut for _, cut, _ in scheme))
            for count in (1, 2, 3)
            for scheme in combinations(every, count)
            if cover_of(problem, scheme) >= problem.snapshots.cover - 1e-9
        ]
        counts.add(min(enough)[0] if enough else None)
        if enough:
            assert cover_of(problem, ours) >= problem.snapshots.cover - 1e-9
            assert len(ours) == min(enough)[0]
            assert sum(cut for _, cut, _ in ours) <= min(enough)[1] * (1 if listed else 1.1)
        else:
            most = max(points_of(problem, scheme) for scheme in combinations(every, len(ours)))
            assert points_of(problem, ours) == pytest.approx(most)
            rests = combinations(ours, len(ours) - 1) if ours[1:] else ()
            assert all(cover_of(problem, rest) < cover_of(problem, ours) for rest in rests)
    assert counts >= {2, 3, None}


def sliding(cover):
    """A path with a source at one end, and all else sinks. The source's output decides the cut.

    A cut after n nodes covers the outputs from n - 5 to n + 5, which are most often near 30.
    """
    output = np.r_[20:40, 26:35, 26:35].astype(float) + 0.5
    profiles = np.c_[output, np.ones(len(output)), 60 - output]
    weight = Series(profiles, csr_array(np.array([np.eye(60)[0], -np.ones(60), np.eye(60)[-1]])))
    graph, count = graphs.as_graph(nx.path_graph(60)), len(output)
    snapshots = SnapshotWeights(
        weight, weight, np.full(count, 1 / count), np.full(count, 5.0), cover, graph.cost
    )
    return replace(Problem.plain(graph, 2, np.inf, 9), snapshots=snapshots)


def test_the_best_single_plan_is_given_up_where_it_would_need_two_more():
    assert 28 <= np.sum(plans_for(sliding(1.0), 1)[0] == 0) <= 32
    assert sorted(np.sum(one == 0) for one in plans_for(sliding(1.0), 5)) == [25, 35]


def test_a_plan_that_reaches_the_cover_stands_alone():
    problem = sliding(0.7)
    first = solving.solve(problem, Theorem(None), "auto", Budget())
    assert fewest_plans(problem, first, 4, Budget()) == [first]


def test_out_of_time_the_first_plan_stands():
    assert len(plans_for(sliding(1.0), 4, deadline=0)) == 1
