"""pandapower networks, against pandapower's own power flow and topology."""

import json

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from pandapower.topology import create_nxgraph

from dbcp_cli import InputError, island, load_case
from dbcp_cli.grid import topology
from dbcp_cli.physics.flow import dispatch

import nets
from helpers import SAMPLES, read, totals


@pytest.fixture(scope="module")
def saved_net():
    return pp.to_json(nets.substations())


@pytest.fixture
def net(saved_net):
    return pp.from_json_string(saved_net)


def flows_by_kind(net):
    grid = dispatch.with_slack(load_case(net))
    flows, branches = dispatch.flows_mw(grid), grid.branches
    return grid, {kind: flows[branches.kind == kind] for kind in set(branches.kind)}


def test_every_element_carries_the_power_that_pandapower_gives_it(net):
    before = pp.to_json(net)
    grid, flows = flows_by_kind(net)
    assert pp.to_json(net) == before
    nets.dc_flow(net)
    assert grid.generators.p_mw[grid.generators.external] == pytest.approx(
        net.res_ext_grid.p_mw.sum()
    )
    assert flows["line"] == pytest.approx(net.res_line.p_from_mw.drop(8).to_numpy())
    assert flows["trafo"] == pytest.approx(net.res_trafo.p_hv_mw.to_numpy())
    assert flows["impedance"] == pytest.approx(net.res_impedance.p_from_mw.to_numpy())
    windings = net.res_trafo3w.loc[0, ["p_hv_mw", "p_mv_mw", "p_lv_mw"]].to_numpy(float)
    assert flows["trafo3w"] == pytest.approx(windings * [1, -1, -1])
    assert flows["switch"] == pytest.approx([-net.res_line.p_to_mw[1] - 21])  # bus 12's balance


def test_external_grids_share_as_their_angles_say(net):
    pp.create_ext_grid(net, 14, va_degree=0.3)
    grid, _ = flows_by_kind(net)
    expected = nets.dc_flow(net).res_ext_grid.p_mw.to_numpy()
    assert grid.generators.p_mw[grid.generators.external] == pytest.approx(expected)


def test_unbalanced_elements_add_their_phases_and_a_tcsc_joins_buses(net):
    buses, branches, generation, load = totals(load_case(net))
    pp.create_asymmetric_load(net, 15, 1, 2, 3, scaling=0.5)
    pp.create_asymmetric_sgen(net, 15, 0.5, 0, 1)
    pp.create_tcsc(net, 10, 13, 1, -10, 5, 180)
    grid = load_case(net)
    assert totals(grid) == pytest.approx((buses, branches + 1, generation + 1.5, load + 3))
    assert grid.branches.x_pu[grid.branches.kind == "tcsc"] == pytest.approx(-10 / 1210)


@pytest.mark.parametrize(
    "change",
    [
        lambda net: pp.create_switch(net, 20, 0, "t3", closed=False),
        lambda net: [pp.create_switch(net, bus, 0, "t3", closed=False) for bus in (14, 19, 20)],
        lambda net: [
            pp.create_switch(net, *where, closed=False) for where in ((14, 0, "t3"), (11, 0, "t"))
        ],
        lambda net: net.bus.__setitem__("in_service", ~net.bus.index.isin([11, 14])),
        lambda net: net.trafo3w.__setitem__("in_service", False),
    ],
)
def test_switches_and_outages_give_pandapowers_components(net, change):
    change(net)
    grid = load_case(net)
    component, counts = topology.components(grid)
    found = {frozenset(grid.bus_ids(component == number)) for number in range(len(counts))}
    shape = create_nxgraph(net, include_dclines=False)
    assert found == set(map(frozenset, nx.connected_components(shape)))


def test_a_plan_shows_no_star_point_and_opens_only_what_has_a_breaker(net):
    net.switch.loc[0, "type"] = "DS"
    groups = [[12], [20]]
    plan = island(load_case(net), groups=groups, max_imbalance="100%", keep=["11-15"])
    assert sorted(plan.assignment) == list(range(10, 21))
    assert {opening.kind for opening in plan.cut} <= {"line", "trafo3w"}
    for opening in plan.cut:
        ends = plan.assignment[opening.from_bus], plan.assignment[opening.to_bus]
        assert ends == (opening.from_island, opening.to_island)


def test_a_dc_grid_gets_a_warning(net):
    pp.create_vsc(net, 10, pp.create_bus_dc(net, 100), 0.1, 1, 0.1)
    assert "vsc" in load_case(net).warnings[0]


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", np.nan, "load 0: p_mw is NaN"),
        ("line", "to_bus", 99, "line 0: bus 99 is not in the bus table"),
        ("trafo", "vk_percent", np.nan, "trafo 0: vk_percent is NaN"),
        ("trafo3w", "mv_bus", 99, "trafo3w 0: bus 99 is not in the bus table"),
        ("switch", "element", 99, "switch 0: bus 99 is not in the bus table"),
    ],
)
def test_a_bad_value_is_named(tmp_path, net, table, column, value, message):
    net[table].loc[0, column] = value
    with pytest.raises(InputError, match=f"net.json: {message}"):
        read(tmp_path, pp.to_json(net), "net.json")


def test_a_file_that_is_cut_short_or_names_a_class_is_refused(tmp_path, saved_net):
    with pytest.raises(InputError, match=r"line \d+: the JSON is cut short"):
        read(tmp_path, saved_net[:5000], "net.json")
    document = json.loads(saved_net)
    marker = tmp_path / "made"
    document["_object"]["name"] = {
        "_module": "logging",
        "_class": "FileHandler",
        "_object": str(marker),
    }
    with pytest.raises(InputError, match="not allowed"):
        read(tmp_path, json.dumps(document), "net.json")
    assert not marker.exists()


@pytest.mark.parametrize("name", ["case14", "case33bw", "case39", "case118", "case300"])
def test_a_sample_is_the_same_grid_in_both_formats(name):
    one, other = (dispatch.with_slack(load_case(name + suffix)) for suffix in (".m", ".json"))
    assert dispatch.injections_mw(other) == pytest.approx(dispatch.injections_mw(one))
    order = np.argsort(other.branches.number)
    sign = np.where(other.branches.source[order] == one.branches.source, 1, -1)
    assert sign * dispatch.flows_mw(other)[order] == pytest.approx(dispatch.flows_mw(one), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "losses"), [("case14", 13.393), ("case118", 132.863), ("case300", 408.316)]
)
def test_a_written_net_has_matpowers_published_losses(name, losses):
    net = nets.ac_flow(pp.from_json(SAMPLES / f"{name}.json"))
    assert net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() == pytest.approx(losses, abs=0.001)
