"""The Grid of a pypowsybl network has the flows that OpenLoadFlow finds in it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from dbcp_cli import InputError, island, load_case
from dbcp_cli.grid.lookup import branch_rows, single_outages
from dbcp_cli.grid.topology import standalone
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.slack import base_case_slack

import models
from models import networks


def half_open():
    network = networks.create_micro_grid_be_network()
    network.update_lines(id=network.get_lines().index[0], connected2=False)
    parallel = network.get_2_windings_transformers().index[1]
    network.update_2_windings_transformers(id=parallel, connected1=False)
    return network


def with_a_battery():
    network = networks.create_ieee14()
    network.create_batteries(
        id="store", voltage_level_id="VL4", bus_id="B4", min_p=-20.0, max_p=20.0,
        target_p=12.0, target_q=3.0,
    )  # fmt: skip
    network.update_buses(id="VL5_0", fictitious_p0=7.0, fictitious_q0=2.0)
    return network


@pytest.mark.parametrize(
    "make",
    [
        networks.create_ieee57,  # lines between nominal voltages
        networks.create_micro_grid_be_network,  # three windings, a phase shifter, boundary lines
        networks.create_four_substations_node_breaker_network,  # LCC, VSC and SVC
        half_open,
        with_a_battery,
        models.ucte,  # a tie line
    ],
)
def test_the_power_flow_is_openloadflows(make):
    network = make()
    models.solve(network)
    network.update_generators(-network.get_generators()[["p"]].set_axis(["target_p"], axis=1))
    theirs, case = network.get_branches(), load_case(network)
    component = network.get_buses().synchronous_component.reindex(case.buses.id).fillna(0)
    for number in set(component):
        grid = standalone(case, (component == number).to_numpy())
        state = ac_flow.solve_base_case(grid, base_case_slack(grid))
        ours = ~grid.is_winding
        expected = theirs.loc[grid.branches.id[ours]]
        assert state.source_mva[ours] == pytest.approx(expected.p1 + 1j * expected.q1, abs=0.05)
        assert state.target_mva[ours] == pytest.approx(expected.p2 + 1j * expected.q2, abs=0.05)


def test_a_network_in_per_unit_is_read_alike_and_left_so():
    network = networks.create_ieee14()
    before, network.per_unit = load_case(network), True
    assert load_case(network).branches.x_pu.tolist() == before.branches.x_pu.tolist()
    assert network.per_unit


def test_the_order_of_merged_models_does_not_matter():
    makers = [networks.create_micro_grid_be_network, networks.create_micro_grid_nl_network]
    found = []
    for first, second in (makers, makers[::-1]):
        (network := first()).merge(second())
        grid = load_case(network)
        found.append([table.id.tolist() for table in (grid.buses, grid.branches, grid.generators)])
    assert found[0] == found[1]


def test_ratings_coordinates_and_inverters():
    network = models.ring()
    network.create_loading_limits(
        element_id=["L0", "L0", "L0", "L1"], side=["ONE", "TWO", "TWO", "ONE"], name=list("abcd"),
        type=["CURRENT"] * 3 + ["APPARENT_POWER"], value=[2000.0, 1000.0, 3000.0, 500.0],
        acceptable_duration=[-1, -1, 60, -1],
    )  # fmt: skip
    network.create_extensions("substationPosition", id="S1 site", latitude=50.5, longitude=4.25)
    network.create_generators(
        id="farm", voltage_level_id="S1", node=4, target_p=5.0, min_p=0.0, max_p=50.0,
        target_q=0.0, voltage_regulator_on=False, energy_source="WIND",
    )  # fmt: skip
    grid = load_case(network)
    rated = grid.branches.rating_mva[:3]
    assert rated == pytest.approx([400 * 3**0.5, 500, np.nan], nan_ok=True)
    assert grid.branches.rated_by_current[:2].tolist() == [True, False]
    assert (grid.buses.x[1], grid.buses.y[1]) == (4.25, 50.5)
    assert grid.generators.id[grid.generators.inverter].tolist() == ["farm"]
    assert grid.generators.range_mw[1].tolist() == [900, 425, 5]


def test_what_carries_power_and_is_not_modelled_gets_a_warning():
    assert "DC grids" in load_case(networks.create_ac_dc_monopolar_network()).warnings[0]
    network = networks.create_four_substations_node_breaker_network()
    assert not load_case(network).warnings
    network.create_extensions(
        "hvdcAngleDroopActivePowerControl", id="HVDC1", droop=1.0, p0=0.0, enabled=True
    )
    assert "emulate AC lines" in load_case(network).warnings[0]


def test_branches_are_named_by_their_ids():
    grid = load_case(models.ucte())
    tie = "BGAMMA11 XBORDR11 1 + XBORDR11 FZETA 11 1"
    for name in (tie, "XBORDR11  FZETA 11 1", f"tie:{tie}", "tie:1", "BGAMMA1_0-FZETA 1_0"):
        assert grid.branches.id[branch_rows(grid, name, "--keep")].tolist() == [tie]
    rows = [branch_rows(grid, name, "").tolist() for name in single_outages(grid)]
    assert rows == [[row] for row in range(8)]
    with pytest.raises(InputError, match="--keep: there is no branch 12ab-34cd in service"):
        branch_rows(grid, "12ab-34cd", "--keep")


def test_a_tie_line_goes_by_the_name_of_either_half():
    grid = load_case(models.ucte())
    names = np.where(grid.branches.kind == "tie", "Avelin + Avelgem", "").astype(object)
    names[np.flatnonzero(names)[1:]] = ""
    named = replace(grid, branches=replace(grid.branches, name=names))
    for name in ("Avelin", "AVELGEM", "Avelin + Avelgem"):
        assert branch_rows(named, name, "--open").tolist() == np.flatnonzero(names).tolist()


def test_the_cut_has_ids_names_and_breakers():
    plan = island(load_case(models.ring()), dynamics="none")
    assert [(one.id, one.name, one.breakers) for one in plan.cut] == [
        ("L2", "Line L2", ("S2.B11.21", "S3.B12.22")),
        ("L5", "Line L5", ("S5.B11.21", "S0.B12.22")),
    ]


def test_a_line_with_only_disconnectors_stays_closed():
    plan = island(load_case(models.ring(bare=["L2"])), dynamics="none", max_imbalance="100%")
    assert "L2" not in [one.id for one in plan.cut]


def chain(*nodes):
    return [(one, other, "B") for one, other in itertools.pairwise(nodes)]


@pytest.mark.parametrize(
    ("switches", "busbars", "wires", "openable"),
    [
        ([switch for n in range(1, 6) for switch in models.bay(n)], [0], [], 4),
        (chain(1, 2, 3, 4, 5, 1), [], [], 2),
        ([*chain(0, 1, 2, 9), *chain(0, 3, 4, 9), *chain(0, 5, 9)], [0, 9], [], 4),
        ([*chain(0, 1, 2, 9), *chain(0, 3, 4, 9), *chain(0, 5)], [0, 9], [], 2),
        ([switch for n in range(1, 6) for switch in chain(0, n, 9)], [0, 9], [], 4),
        ([*chain(0, 1), *chain(0, 3), *chain(0, 4), *chain(0, 5)], [0], [(1, 2)], 2),
        ([*chain(0, 1, 2), *chain(0, 3, 7), *chain(0, 4), (0, 4, "D"), *chain(0, 5)], [0], [], 2),
    ],
    ids=["bays", "ring", "breaker-and-a-half", "two diameters", "double breaker", "tee", "bypass"],
)
def test_any_set_of_breakers_takes_out_its_lines_and_nothing_else(
    switches, busbars, wires, openable
):
    """Four lines and a load, at nodes 1 to 5 of one station. The far ends have no breakers."""
    network = networks.create_empty()
    models.add_level(network, "hub", switches, busbars, wires)
    network.create_loads(id="load", voltage_level_id="hub", node=5, p0=1.0, q0=0.0)
    for n in range(1, 5):
        models.add_level(network, f"far{n}", [(0, 1, "D")])
        models.add_line(network, f"L{n}", ("hub", n), (f"far{n}", 1))
    lines = load_case(network).branches
    able = np.flatnonzero(lines.switchable).tolist()
    assert len(able) == openable
    every = network.get_switches().index
    for count in range(1, len(able) + 1):
        for chosen in map(list, itertools.combinations(able, count)):
            opened = every.isin([name for names in lines.breakers[chosen] for name in names])
            assert set(network.get_switches().kind[opened]) == {"BREAKER"}
            network.update_switches(id=every, open=opened)
            stays = network.get_lines().bus1_id == network.get_loads().bus_id["load"]
            assert set(stays.index[~stays]) == set(lines.id[chosen])
