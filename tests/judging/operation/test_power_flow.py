"""Shedding and redispatch on grids small enough for paper, and against pandapower."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from dbcp_cli import InputError, island, load_case
from dbcp_cli.formats.pandapower.apply import switched_net
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.planning.handover import switching_of
from dbcp_cli.report.flow_tables import remarks as flow_remarks
from dbcp_cli.report.terminal import Screen, plan_report

import graphs
import nets
from helpers import RING, RING_BRANCHES, RING_LOADS, SAMPLES, matpower, read

LOOSE = {"dynamics": "none", "max_loading": "none", "max_imbalance": "500%", "max_size_ratio": 100}


def first_island(folder, loads, generators, branches, after="", tied=((1, 9),), **options):
    """The findings for a grid that is made the first island, by parting it from a bus 9.

    The units start at their set points, and bus 9 is `tied` to the island's buses.
    """
    text = matpower(loads | {9: 0}, generators, [*branches, *tied], after=after)
    groups, options = [list(loads), [9]], {"dispatch": "case"} | options
    plan = island(read(folder, text), groups=groups, power_flow="dc", **LOOSE | options)
    return plan.power_flow.islands[0]


def moves(found):
    return {change.bus: round(change.to_mw, 5) for change in found.redispatch}


def test_a_unit_rises_to_its_maximum_and_the_rest_is_shed(tmp_path):
    found = first_island(tmp_path, {1: 0, 2: 100}, {1: (60, 0, 80), 9: 40}, [(1, 2)])
    assert (found.shed_mw, found.redispatch_mw, found.spare_mw) == pytest.approx((20, 20, 0))
    assert [(load.bus, load.load_mw) for load in found.shedding] == [(2, 100)]


@pytest.mark.parametrize(("ramp", "shed"), [(None, 0), (15, 25), ("5%", 30), (0, 40)])
def test_a_ramp_limit_costs_load(tmp_path, ramp, shed):
    found = first_island(
        tmp_path, {1: 0, 2: 100}, {1: (60, 0, 200), 9: 40}, [(1, 2)], max_ramp=ramp
    )
    assert (found.shed_mw, found.redispatch_mw) == pytest.approx((shed, 40 - shed))


def test_redispatch_relieves_a_branch_before_any_load_is_shed(tmp_path):
    # Branch 1-3 carries two thirds of bus 1's power and a third of bus 2's: 60 MW at first.
    triangle = [(1, 2), (2, 3), (1, 3, 0.1, 50)]
    loads, tied = {1: 0, 2: 0, 3: 90}, [(1, 9, 0.01), (9, 3, 0.01)]
    found = first_island(tmp_path, loads, {1: 90, 2: (0, 0, 100)}, triangle, tied=tied)
    assert (found.shed_mw, moves(found)) == (0, {1: 60, 2: 30})
    assert [(b.from_bus, b.to_bus, b.already_overloaded) for b in found.binding] == [(1, 3, False)]
    assert found.overloads[0].flow_mw == pytest.approx(60)

    found = first_island(tmp_path, loads, {1: 90, 2: (0, 0, 10)}, triangle, tied=tied)
    assert (found.shed_mw, moves(found)) == (pytest.approx(10), {1: 70, 2: 10})


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize(("x", "sheds"), [(0.015, False), (0.008, True)])
def test_a_mw_shed_is_worth_twenty_moved(tmp_path, model, x, sheds):
    """Branch 1-3 is 1 MW over. A MW that bus 2 gives for bus 1 takes x / 0.2 off it, and moves 2.

    A MW shed takes half a MW off, for 20 and 1 moved. The two are alike at x = 0.0095.
    """
    triangle = [(1, 2, x), (2, 3, 0.1 - x), (1, 3, 0.1, 49)]
    text = matpower({1: 0, 2: 0, 3: 100, 9: 0}, {1: 100, 2: 0}, [*triangle, (1, 9), (9, 3)])
    text += "mpc.branch(:, 4) = mpc.branch(:, 4) / 10;"  # Then the Mvar hardly count.
    plan = island(read(tmp_path, text), groups=[[1, 2, 3], [9]], power_flow=model, **LOOSE)
    found = plan.power_flow.islands[0]
    expected = (2, 2) if sheds else (0, 0.4 / x)
    assert (found.shed_mw, found.redispatch_mw) == pytest.approx(expected, rel=0.03)
    assert found.shed_bound_mw == pytest.approx(0, abs=1e-6)
    assert "1 MW is priced like moving the units by 20 MW" in dict(flow_remarks(plan))["Redispatch"]


def test_an_overload_that_the_split_causes_is_told_apart(tmp_path):
    text = matpower(
        {1: 0, 2: 60, 3: 0, 4: 0}, {1: 60, 4: 0}, [(1, 2, 0.1, 50), (2, 3), (3, 4), (4, 1)]
    )
    plan = island(read(tmp_path, text), groups=[[1, 2], [3, 4]], power_flow="dc")
    flow = plan.power_flow
    assert [(b.flow_mw, b.already_overloaded) for b in flow.islands[0].overloads] == [
        (pytest.approx(60), False)
    ]
    assert (flow.shed_mw, flow.shed_before_split_mw) == pytest.approx((10, 0))
    assert flow.notes[-1] == "branches without a rating (3 of 4) do not limit the flow"


@pytest.mark.parametrize(
    ("load", "expected", "shed"),
    [
        (100, {1: 60, 2: 40}, 0),
        (80, {2: 0}, 0),
        (45, {1: 0, 2: 45}, 0),
        (55, {1: 0, 2: 50}, 5),
        (30, {1: 0, 2: 0}, 30),
    ],
)
def test_a_unit_runs_above_its_minimum_or_is_tripped(tmp_path, load, expected, shed):
    units = {1: (80, 60, 80), 2: (50, 40, 50)}
    found = first_island(tmp_path, {1: 0, 2: load}, units, [(1, 2)])
    assert {1: 80, 2: 50} | moves(found) == {1: 80, 2: 50} | expected
    assert found.shed_mw == pytest.approx(shed, abs=1e-5)
    assert all(change.tripped == (change.to_mw == 0) for change in found.redispatch)


def test_the_choice_of_trips_against_every_choice(tmp_path):
    for rng in graphs.seeded(25):
        least = [rng.randint(5, 60) for _ in range(5)]
        units = {bus: (low + 2, low, low + rng.randint(2, 8)) for bus, low in enumerate(least, 1)}
        load = rng.randint(5, 150)
        chain = [(bus, bus + 1) for bus in range(1, 5)]
        found = first_island(tmp_path, dict.fromkeys(units, 0) | {1: load}, units, chain)
        subsets = (chosen for count in range(6) for chosen in combinations(units.values(), count))
        runnable = (chosen for chosen in subsets if sum(low for _, low, _ in chosen) <= load)
        most = max(sum(high for *_, high in chosen) for chosen in runnable)
        assert found.shed_mw == pytest.approx(max(load - most, 0), abs=1e-5)
        assert found.shed_bound_mw == pytest.approx(found.shed_mw, abs=1e-5)


def test_negative_load_and_hvdc_are_cut_back_when_nothing_else_helps(tmp_path):
    found = first_island(tmp_path, {1: 10, 2: -30}, {1: 5}, [(1, 2)])
    assert (found.shed_mw, moves(found)) == (0, {1: 0, 2: 10})
    link = "mpc.dcline = [9 2 1 30 30 0 0 1 1 0 0 0 0 0 0 0 0];"
    found = first_island(tmp_path, {1: 10, 2: 0}, {1: 0, 9: 30}, [(1, 2)], link)
    assert (found.shed_mw, found.hvdc_curtailed_mw) == pytest.approx((0, 20))


def test_a_phase_shifters_loop_flow_is_reported_as_beyond_relief(tmp_path):
    pair, shift = [(1, 2, 0.1, 10), (1, 2, 0.1, 10)], "mpc.branch(1, 10) = 0.1 * 180 / pi;"
    tied = [(1, 9, 1e-3), (9, 2, 1e-3)]  # These held the angles together, and 1-2:2 idle.
    found = first_island(tmp_path, {1: 0, 2: 0}, {1: 0}, pair, shift, tied)
    assert sorted((b.flow_mw, b.already_overloaded) for b in found.unrelieved) == [
        (pytest.approx(-50), True),
        (pytest.approx(50), False),
    ]


def test_an_island_without_a_source_is_dark():
    lit, dark = island(load_case("case33bw"), power_flow="ac").power_flow.islands
    assert (lit.dark, lit.ac.converged, dark.dark, dark.ac) == (False, True, True, None)
    assert dark.shed_mw == pytest.approx(0.875)


def test_a_plan_that_sheds_less_is_preferred_and_said_to_be(tmp_path):
    """Opening 3-4 and 6-1 balances best, but sends all of bus 1's 50 MW through 1-2."""
    grid = read(tmp_path, RING + "mpc.branch(1, 6) = 35;")
    assert island(grid, max_imbalance=25, max_loading="none").imbalance == 0
    plan = island(grid, max_imbalance=25, max_loading="none", power_flow="dc")
    assert (plan.power_flow.shed_mw, plan.within_limits, len(plan.cut)) == (0, True, 2)
    assert "as it sheds 15 MW" in plan.power_flow.notes[0]
    own, _, others = " ".join(plan_report(plan, Screen()).split()).partition("About other cuts")
    assert ("sheds 15 MW" in own, "sheds 15 MW" in others) == (False, True)


def test_a_graph_has_no_power_flow(tmp_path):
    graph = '{"nodes": [{"id": 1}, {"id": 2}], "edges": [{"source": 1, "target": 2}]}'
    with pytest.raises(InputError, match="plain graph"):
        island(read(tmp_path, graph, "g.json"), power_flow="dc")


def textbook_shedding(loads, units, branches):
    """The same program over angles, with every rating from the start."""
    count = len(loads)
    flow = np.zeros((len(branches), count))
    for row, (a, b, x, _) in enumerate(branches):
        flow[row, [a - 1, b - 1]] = 100 / x, -100 / x
    leaving = np.sign(flow).T @ flow
    limits = np.c_[np.r_[flow, -flow], np.zeros((2 * len(branches), 2 * count))]
    bounds = [(None, None)] * count + [(0, units.get(bus, (0, 0, 0))[2]) for bus in loads]
    bounds += [(0, load) for load in loads.values()]
    balance = np.c_[-leaving, np.eye(count), np.eye(count)]
    ratings = [rating for *_, rating in branches] * 2
    return linprog(
        [0] * 2 * count + [1] * count, limits, ratings, balance, list(loads.values()), bounds
    ).fun


def test_the_bound_on_shedding_is_that_of_the_textbook_program(tmp_path):
    sheds = []
    for rng in graphs.seeded(15):
        shape = graphs.three_connected(rng, 2)
        loads = {node + 1: rng.randint(0, 40) for node in shape}
        units = {bus: (10, 0, rng.randint(10, 90)) for bus in (1, 2, 3)}
        branches = [
            (a + 1, b + 1, rng.uniform(0.05, 0.3), rng.randint(5, 40)) for a, b in shape.edges
        ]
        tied = [(bus, 9, 1e-4) for bus in loads]  # Before the split, these carry it all.
        sheds.append(first_island(tmp_path, loads, units, branches, tied=tied).shed_bound_mw)
        assert sheds[-1] == pytest.approx(textbook_shedding(loads, units, branches), abs=1e-4)
    assert max(sheds) > 10


def test_sensitivities_are_the_flows_of_a_unit_transfer():
    grid = load_case(nets.substations())
    network, transfer = DcNetwork(grid), np.zeros(len(grid.buses))
    transfer[[2, 8]] = 1, -1
    expected = network.flows(transfer) - network.flows(0 * transfer)
    found = [network.sensitivity(row) @ transfer for row in range(len(grid.branches))]
    assert found == pytest.approx(expected, abs=1e-9)


def test_the_dispatch_holds_in_pandapowers_power_flow(tmp_path):
    grid = read(
        tmp_path, (SAMPLES / "case39.m").read_text() + "mpc.branch(:, 6) = 0.6 * mpc.branch(:, 6);"
    )
    plan = island(
        grid,
        groups=[[30, 37, 38, 39, 4], [33, 34, 31]],
        power_flow="dc",
        max_ramp="20%",
        dispatch="ac",
        **LOOSE,
    )
    flow = plan.power_flow
    switching = switching_of(plan)
    net = nets.dc_flow(switched_net(switching))
    losses = sum(one.losses_mw for one in plan.islands)
    assert flow.shed_mw > 100
    assert 0.7 * losses < net.res_load.p_mw.sum() - (6254.23 - flow.shed_mw) < losses
    assert net.res_gen.p_mw.to_numpy() == pytest.approx(switching.output_mw, abs=1e-4)  # slacks too
    flows = np.abs(np.r_[net.res_line.p_from_mw, net.res_trafo.p_hv_mw])
    ratings = grid.branches.rating_mva[np.r_[net.line.index, net.trafo.index] - 1]
    said = [abs(b.flow_mw) for one in flow.islands for b in (*one.binding, *one.unrelieved)]
    assert sorted(flows[flows > ratings - 1e-3]) == pytest.approx(sorted(said), abs=1e-4)
    assert all(b.already_overloaded for one in flow.islands for b in one.unrelieved)


@pytest.mark.parametrize("dispatch", [None, "ac", "slack"])
def test_load_beyond_all_capacity_is_shed_and_not_left_to_the_reference(tmp_path, dispatch):
    units = {1: (50, 0, 55), 4: (40, 0, 45)}
    grid = read(tmp_path, matpower(RING_LOADS, units, RING_BRANCHES))
    options = {"groups": [[1, 2, 3], [4, 5, 6]], "load_scale": 1.2, "dispatch": dispatch}
    flow = island(grid, power_flow="dc", **options).power_flow
    assert (flow.shed_mw, flow.shed_before_split_mw) == pytest.approx((8, 8))
