"""An island's imbalance is what it sends over the cut, in another tool's power flow."""

import networkx as nx
import numpy as np
import pandapower as pp
import pytest

from dbcp_cli import InputError, island, load_case, write_plan

import nets
import oracle
from helpers import (
    FAULTS,
    RING,
    RING_BRANCHES,
    SAMPLES,
    answer,
    matpower,
    read,
    run,
    saved,
)


@pytest.mark.parametrize("suffix", [".m", ".json"])
@pytest.mark.parametrize(
    ("name", "k", "scale"), [("case118", 2, 1), ("case118", 3, 1.1), ("case300", 4, 1)]
)
def test_imbalances_are_pypowers_flows_after_an_outage_and_scaling(name, k, scale, suffix):
    case = oracle.case_of(SAMPLES / f"{name}.m")
    case["bus"][:, 2:4] *= scale
    case["branch"][43, 10] = 0
    lost = tuple(case["branch"][43, :2].astype(int))
    plan = island(load_case(name + suffix), k=k, load_scale=scale, outages=[lost], effort=0.1)
    result = oracle.base_case(case)
    assert plan.dispatch == "ac"
    assert plan.slack_mw == pytest.approx((result["gen"] - case["gen"])[:, 1].sum(), abs=1e-2)
    for part in plan.islands:
        assert part.imbalance == pytest.approx(oracle.sent_mw(result, part.buses), abs=1e-2)
        assert part.generation_mw - part.load_mw - part.losses_mw == pytest.approx(part.imbalance)
        assert abs(part.imbalance) <= 0.05 * part.load_mw


def test_every_element_of_a_net_is_in_the_balance():
    net = nets.substations()
    plan = island(load_case(net), groups=[[10, 11, 12, 15], [13, 14, 17, 18, 19]], keep=["16-17"])
    nets.ac_flow(net)
    middle = (net.res_line.p_from_mw - net.res_line.p_to_mw) / 2
    flows = {(one.kind, one.number): one.flow_mw for one in plan.cut}
    assert flows["line", 3] == pytest.approx(middle[3])
    drawn = net.res_load.p_mw[0] + net.res_line.p_to_mw[1]
    assert flows["switch", 0] == pytest.approx(-drawn)
    sent = sum(one.flow_mw * (one.to_island - one.from_island) for one in plan.cut)
    assert plan.islands[0].imbalance == pytest.approx(sent, abs=1e-6)
    assert plan.slack_mw == pytest.approx(net.res_ext_grid.p_mw[0])


def test_a_component_without_an_external_grid_gets_a_slack_of_its_own():
    net = pp.from_json(SAMPLES / "case39.json")
    plan = island(load_case(net), outages=["6-31"], effort=0.1)
    assert (plan.dispatch, plan.slack_buses) == ("ac", (30,))
    assert any("bus 30 takes up the mismatch" in warning for warning in plan.warnings)


def test_a_flow_that_diverges_gives_way_to_dc_with_losses(tmp_path):
    text = matpower(
        {1: 0, 2: 150}, {1: (0, 0, 100)}, [(1, 2, 0.5)], after="mpc.branch(1, 3) = 0.01;"
    )
    plan = island(read(tmp_path, text), dispatch="ac")
    lost = 0.01 * 151.125**2 / 100  # The line carries the load and half of its own 2.25 MW.
    assert (plan.dispatch, plan.slack_mw) == ("dc", pytest.approx(150 + lost))
    assert plan.cut[0].flow_mw == plan.islands[0].imbalance == pytest.approx(150 + lost / 2)
    assert "diverges" in plan.warnings[0]
    assert "bus 1 has to give 152.3 MW, beyond its maximum of 100.0 MW" in plan.warnings[1]


def test_estimated_losses_are_shared_as_the_dispatch_is_and_qualify_a_proof():
    """The halves of this network are twins, so only losses put on one bus could unbalance them."""
    plan = answer("island", FAULTS / "diverging.nc")
    assert (plan["dispatch"], len(plan["cut"]), plan["optimal"]) == ("dc", 2, True)
    assert plan["imbalance"] < 1 < sum(one["losses_mw"] for one in plan["islands"])
    report = " ".join(run("island", FAULTS / "diverging.nc").stdout.split())
    assert "the proof rests on estimated losses" in report


def test_a_grid_without_a_unit_is_still_islanded(tmp_path):
    plan = island(read(tmp_path, RING + "mpc.gen(:, 8) = 0;"))
    assert (plan.dispatch, plan.slack_mw) == ("slack", 90)
    assert "has no generation" in plan.warnings[0]
    assert "no generator runs" in plan.warnings[1]


SMALL_ISLAND = matpower(
    {1: 0, 2: 990, 3: 5, 4: 0, 5: 7, 6: 3},
    {1: 993, 4: 12},
    [(a, b, 0.01) for a, b in RING_BRANCHES],
)
"""{3, 4, 5} is balanced. {4, 5, 6} is 2 MW off: 0.2% of all the load, and 20% of its own."""


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_the_limit_on_an_islands_own_load(tmp_path, method):
    grid = read(tmp_path, SMALL_ISLAND)
    plan = island(grid, keep=["2-3"], method=method, dispatch="slack")
    assert (plan.within_limits, len(plan.limits)) == (True, 2)
    plan = island(grid, keep=["2-3"], method=method, max_island_imbalance="19%", max_size_ratio=1)
    assert (plan.impossible, plan.limits[2].value, plan.limits[2].asked) == (
        True,
        pytest.approx(20),
        True,
    )
    assert island(
        grid, keep=["2-3"], method=method, max_island_imbalance="20%", max_size_ratio=1
    ).optimal
    assert island(grid, method=method).limits[2].limit == 5
    assert len(island(grid, max_imbalance=9).limits) == 3


def test_the_default_limit_gives_way_to_one_on_an_islands_own_load():
    shape = nx.path_graph(6)
    nx.set_node_attributes(shape, dict(enumerate([103, -100, 4, -100, 0, 93])), "weight")
    plan = island(load_case(shape), max_island_imbalance="3%")
    assert [limit.met for limit in plan.limits] == [False, True, True]


def test_check_and_batch_take_the_limit(tmp_path):
    case, flags = saved(tmp_path, SMALL_ISLAND), ["--max-island-imbalance=10%"]
    plan = saved(tmp_path, "bus,island\n1,1\n2,1\n3,1\n4,2\n5,2\n6,2\n", "plan.csv")
    result = run("check", case, "--plan", plan, *flags)
    assert (result.exit_code, "20.0% of its own load (the limit is 10%)" in result.stdout) == (
        1,
        True,
    )
    result = run("batch", case, "--keep=2-3", "--max-size-ratio=1", "--format=jsonl", *flags)
    assert (result.exit_code, '"island_imbalance_percent": 20.0' in result.stdout) == (1, True)
    assert "a share such as 5%" in run("island", case, "--max-island-imbalance=5").stderr


def test_the_construction_keeps_its_guarantee_on_ac_weights():
    plan = answer("island", "case300", "--method=theorem")
    assert (plan["dispatch"], plan["guarantee"]["met"]) == ("ac", True)


def test_a_dict_and_a_graph_in_memory(tmp_path):
    case = oracle.case_of(SAMPLES / "case39.m")
    grid = load_case(case | {"order": {"state": "e"}})
    case["bus"][:] = 0
    assert island(grid).assignment == island(load_case("case39")).assignment
    shape = nx.MultiGraph([(np.int64(1), ("a", 2)), (1, ("a", 2))], name="pair")
    nx.set_node_attributes(shape, {1: 2.5, ("a", 2): -2.5}, "weight")
    plan = island(load_case(shape))
    write_plan(plan, tmp_path / "plan.json")
    assert (plan.case, len(plan.cut), plan.imbalance) == ("pair", 2, 2.5)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (7, "not int"),
        ({"baseMVA": 100}, "no `bus` table"),
        ({"bus": [[1, 2], [3]]}, "`bus` is not a table of numbers"),
        (nx.Graph([(1, frozenset())]), "an id must be"),
    ],
)
def test_what_is_no_case_is_named(case, message):
    with pytest.raises(InputError, match=message):
        load_case(case)
