import networkx as nx
import pytest

from dbcp_cli import InputError, NoPlanError, island, load_case

from helpers import (
    RING,
    RING_BRANCHES,
    RING_LOADS,
    assert_cut_makes_islands,
    matpower,
    node_link,
    read,
    run,
)

LOOSE = {"max_imbalance": "100%", "max_size_ratio": 100}


@pytest.fixture
def ring(tmp_path):
    return read(tmp_path, RING)


def members(plan):
    return [set(part.buses) for part in plan.islands]


def opened(plan):
    return {(opening.from_bus, opening.to_bus) for opening in plan.cut}


def test_every_figure_of_a_ring(ring):
    plan = island(ring, dispatch="slack")
    assert members(plan) == [{1, 2, 3}, {4, 5, 6}]
    assert [(part.generation_mw, part.load_mw, part.imbalance) for part in plan.islands] == [
        (50, 50, 0),
        (40, 40, 0),
    ]
    # Around the ring the flows are f, f - 30, f - 50, f - 10, f - 20 and f - 50, and add up to 0.
    assert [(b.from_bus, b.to_bus, b.number) for b in plan.cut] == [(3, 4, 3), (6, 1, 6)]
    assert [b.flow_mw for b in plan.cut] == pytest.approx([-70 / 3, -70 / 3])
    assert plan.disruption_mw == pytest.approx(140 / 3)
    assert [(limit.limit, limit.met) for limit in plan.limits] == [(0.9, True), (2, True)]
    assert (plan.optimal, plan.guarantee.result, plan.guarantee.met) == (
        True,
        "Corollary 4.19",
        True,
    )


@pytest.mark.parametrize("case", ["case39", "case118", "case300"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k": 4, "max_imbalance": "3%", "voltage_range": "none"},
        {"weights": "unit"},
        {"weights": "types"},
        {"balance": "supply"},
    ],
)
def test_samples_are_split_inside_the_limits(case, options):
    grid = load_case(case)
    plan = island(grid, effort=0.3, **options)
    assert_cut_makes_islands(grid, plan)
    assert plan.within_limits


def test_the_search_reaches_what_the_exact_model_proves():
    grid = load_case("case118")
    exact, found = (island(grid, method=method) for method in ("exact", "auto"))
    assert (len(exact.cut), exact.optimal, exact.gap) == (5, True, 0)
    assert (found.cut, found.optimal) == (exact.cut, False)


def test_the_same_seed_gives_the_same_plan():
    grid = load_case("case300")
    plans = [
        island(grid, k=9, effort=0.02, seed=seed, dispatch="slack").assignment for seed in (1, 1, 2)
    ]
    assert plans[0] == plans[1] != plans[2]


def test_a_search_that_the_judges_steer_goes_the_same_way_twice():
    first, second = (run("island", "case39.m", "-k3", "--effort=0.2", "-v") for _ in range(2))
    assert "turned down" in first.stderr
    assert (first.stdout, first.stderr) == (second.stdout, second.stderr)


def test_a_feeder_with_one_source_gets_the_nearest_plan_and_the_reason():
    plan = island(load_case("case33bw"))
    assert (opened(plan), plan.impossible, plan.within_limits) == ({(7, 8)}, True, False)
    assert plan.limits[0].why.startswith("bus 1 is the only source, so island 2 has no generation")
    assert (plan.slack_mw, plan.slack_buses) == (pytest.approx(3.715 + 0.2027, abs=1e-4), (1,))


def test_set_points_can_be_left_as_written():
    plan = island(load_case("case33bw"), dispatch="case")
    assert (plan.slack_mw, [part.generation_mw for part in plan.islands]) == (0, [0, 0])


def test_the_bus_that_rules_out_the_size_ratio_is_named(tmp_path):
    spokes = [(5, 1), (5, 2), (2, 3), (5, 4), (5, 6), (5, 7)]
    plan = island(read(tmp_path, matpower(dict.fromkeys(range(1, 8), 1), {1: 7}, spokes)))
    assert (opened(plan), plan.size_ratio, plan.impossible) == ({(5, 2)}, 2.5, True)
    assert "7 of the 7 buses must stay with bus 5" in plan.limits[1].why


def test_not_found_is_not_called_impossible():
    plan = island(load_case("case118"), max_imbalance=1e-4, effort=0.05)
    assert (plan.within_limits, plan.impossible) == (False, False)
    assert "one may exist" in plan.limits[0].why


def test_other_components_are_left_alone_and_hvdc_joins_nothing(tmp_path):
    link = "mpc.dcline = [7 5 1 10 10 0 0 1 1 0 0 0 0 0 0 0 0];"
    text = matpower(
        RING_LOADS | {7: 0, 8: 5, 9: 0}, {1: 50, 4: 30, 7: 15}, [*RING_BRANCHES, (7, 8)], after=link
    )
    grid = read(tmp_path, text)
    plan = island(grid)
    assert (members(plan), plan.left_alone) == ([{1, 2, 3}, {4, 5, 6}], ((7, 8), (9,)))
    assert (plan.islands[1].hvdc_mw, plan.imbalance) == (10, 0)
    assert members(island(grid, component=8)) == [{7}, {8}]
    with pytest.raises(NoPlanError, match="bus 7 of group 2 is not connected"):
        island(grid, groups=[[1], [7]])


def test_the_papers_bound_is_the_default_limit_where_it_is_better(tmp_path):
    wheel = nx.wheel_graph(400)
    plan = island(read(tmp_path, node_link(wheel, [2] * 200 + [-2] * 200), "g.json"), effort=0.1)
    assert [(limit.limit, limit.met) for limit in plan.limits] == [(2, True), (1, True)]
    assert (plan.guarantee.result, plan.guarantee.met) == ("Corollary 4.9", True)


def test_the_default_size_ratio_stays_2_on_a_2_connected_graph(tmp_path):
    plan = island(read(tmp_path, node_link(nx.cycle_graph(5), [2, -1, -1, 3, -3]), "g.json"))
    assert plan.limits[1].limit == 2


def test_groups_lie_in_their_own_islands(ring):
    assert members(island(ring, groups=[[5], [2]])) == [{4, 5, 6}, {1, 2, 3}]
    assert members(island(ring, groups=[[1, 3], [2]], **LOOSE)) == [{1, 3, 4, 5, 6}, {2}]
    assert len(island(ring, groups=[[1], [3], [5]], **LOOSE).islands) == 3


def test_kept_branches_and_transformers_stay_closed(tmp_path, ring):
    assert (3, 4) not in opened(island(ring, keep=["4-3"]))
    assert (3, 4) not in opened(island(ring, keep=["branch:3"]))
    grid = read(tmp_path, RING + "mpc.branch(6, 9) = 1;")
    assert (6, 1) in opened(island(grid))
    assert (6, 1) not in opened(island(grid, keep_transformers=True))


def test_one_circuit_of_a_pair_can_be_lost(tmp_path):
    grid = read(
        tmp_path,
        matpower(
            RING_LOADS,
            {1: 50, 4: 40},
            [*RING_BRANCHES, (4, 3), (3, 4)],
            after="mpc.branch(7, 11) = 0;",
        ),
    )

    def circuits(*outages):
        return [b.circuit for b in island(grid, outages=outages).cut if b.from_bus == 3]

    assert (circuits(), circuits("3-4:1"), circuits("4-3:3"), circuits((3, 4))) == (
        [1, 3],
        [3],
        [1],
        [],
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [[1, 2], [2]]}, "bus 2 is in both group 1 and group 2"),
        (
            {"groups": [[1], [3]], "keep": ["1-2", "2-3"]},
            r"bus 1 \(group 1\) and bus 3 \(group 2\) are tied",
        ),
        (
            {"groups": [[1, 4], [2, 5]]},
            r"buses 1 and 4 of group 1 cannot be connected.*bus 2 \(in group 2\)",
        ),
        ({"keep": RING_BRANCHES[:5]}, "leave no way to form 2 islands"),
    ],
)
def test_conflicts_are_named(ring, options, message):
    with pytest.raises(NoPlanError, match=message):
        island(ring, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [[1, 77]]}, "no bus 77"),
        ({"keep": ["1-3"]}, "no branch 1-3"),
        ({"keep": ["1-77"]}, "no bus 77"),
        ({"outages": ["1-2:2"]}, "no branch 1-2:2"),
        ({"outages": ["12"]}, "write 3-4"),
        ({"outages": "1-2"}, "--outage must be a list"),
        ({"k": 1}, "-k must be a whole number of at least 2"),
        ({"k": 7}, "only 6"),
        ({"k": 2, "groups": [[1], [2], [3]]}, "3 groups"),
        ({"max_imbalance": "lots"}, "--max-imbalance must be"),
        ({"max_imbalance": -1}, "--max-imbalance must be"),
        ({"max_size_ratio": float("nan")}, "--max-size-ratio must be"),
        ({"weights": "kw"}, "--weights must be one of"),
        ({"method": "theorem", "k": 3}, "two parts only"),
    ],
)
def test_wrong_options_are_named(ring, options, message):
    with pytest.raises(InputError, match=message):
        island(ring, **options)


def test_alternatives_are_distinct_and_trade_cut_for_balance():
    grid = load_case("case39")
    plan = island(grid, max_imbalance="10%", max_loading="none", alternatives=3)
    plans = [plan, *plan.alternatives]
    assert len({frozenset(opened(each)) for each in plans}) == 4
    assert [len(each.cut) for each in plans] == sorted(len(each.cut) for each in plans)
    assert min(each.imbalance for each in plans) <= plan.imbalance / 2
    for each in plans:
        assert each.within_limits
        assert_cut_makes_islands(grid, each)


def test_a_smaller_cut_may_leave_the_guarantee_and_says_so():
    """The paper promises a third of the nodes on each side; the user's ratio allows the spur."""
    shape = nx.complete_graph(8)
    shape.add_edge(0, 8)
    nx.set_node_attributes(shape, 0, "weight")
    plan = island(load_case(shape), max_size_ratio=9)
    assert (len(plan.cut), plan.guarantee.min_island_buses, plan.guarantee.met) == (1, 3, False)

    nx.set_node_attributes(shape, dict(enumerate([1, 1, 1, 1, -1, -1, -1, -1, 0])), "weight")
    shape.remove_edges_from([(a, b) for a in range(4) for b in range(4, 8) if b != a + 4])
    plan = island(load_case(shape), max_imbalance=4, max_size_ratio=1.25)
    assert (plan.imbalance, plan.guarantee.max_imbalance, plan.guarantee.met) == (4, 1, False)
