"""What a net says of its units, against pandapower's own power flow and sums by hand."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from dbcp_cli import apply_plan, export_case, island, load_case
from dbcp_cli.formats.pandapower.apply import switched_net
from dbcp_cli.planning.handover import switching_of

import nets
import oracle
from helpers import read, totals


@pytest.fixture(scope="module")
def chain():
    """Buses 0 to 3 in a row, with an external grid on 0, and 30 MW and 20 Mvar on 3."""
    net = pp.create_empty_network(sn_mva=100, add_stdtypes=False)
    pp.create_buses(net, 4, 110)
    pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 1, 0, 30, 0, 10)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 3], [5, 30], [0, 20])
    return net


@pytest.fixture
def net(chain):
    return copy.deepcopy(chain)


def split(net, **options):
    return island(load_case(net), open=["line:1"], **options)


def carried_out(plan, net, **options):
    apply_plan(plan, net)
    return nets.ac_flow(net, **options)


def add_curve(net, table, style):
    points = [[7, 0, -30, 30], [7, 40, -10, 10]]
    columns = ["id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"]
    net["q_capability_curve_table"] = pd.DataFrame(points, columns=columns)
    last = net[table].index[-1]
    net[table].loc[last, ["id_q_capability_characteristic", "curve_style"]] = 7, style
    create_q_capability_characteristics_object(net)


@pytest.mark.parametrize("style", ["straightLineYValues", "constantYValue"])
def test_a_gen_stops_at_its_curve(net, style):
    pp.create_gen(net, 2, 0.1, max_p_mw=50)
    pp.create_gen(net, 3, 29.9, max_p_mw=50, min_q_mvar=-99, max_q_mvar=99)
    add_curve(net, "gen", style)
    lowest = split(net).voltages.islands[1].min_pu
    net.line.loc[1, "in_service"], net.gen.loc[0, "slack"] = False, True
    nets.ac_flow(net, enforce_q_lims=True)
    assert net.res_gen.q_mvar[1] == pytest.approx(15.05)
    assert lowest == pytest.approx(net.res_bus.vm_pu[3], abs=1e-4)


def test_an_sgen_beyond_its_curve_is_brought_inside_in_the_base_case(net):
    pp.create_gen(net, 2, 10, max_p_mw=50)
    pp.create_sgen(net, 3, 20, 35)
    add_curve(net, "sgen", "straightLineYValues")
    found = split(net).voltages.islands[1]
    assert (found.min_pu, found.max_pu) == pytest.approx((1, 1), abs=2e-3)  # 20 Mvar, as the load


@pytest.mark.parametrize(("capacitor_ohm", "at_limit"), [(-300, False), (-1210, True)])
def test_an_svc_regulates_until_it_is_a_capacitor(net, capacitor_ohm, at_limit):
    pp.create_gen(net, 2, 30, max_p_mw=50)
    pp.create_svc(net, 3, 150, capacitor_ohm, 1.0, 140)
    lowest = split(net).voltages.islands[1].min_pu
    net.line.loc[1, "in_service"], net.gen.loc[0, "slack"] = False, True
    if at_limit:
        net.svc.loc[0, ["controllable", "thyristor_firing_angle_degree"]] = False, 180.0
    assert lowest == pytest.approx(nets.ac_flow(net).res_bus.vm_pu[3], abs=1e-4)


def test_an_svcs_limits_and_a_fixed_svc_are_what_runpp_gives_at_those_angles(net):
    pp.create_svc(net, 3, 150, -300, 1.0, 140, min_angle_degree=110, max_angle_degree=150)
    units = load_case(net).generators
    for angle, limit in ((110.0, units.min_mvar[1]), (150.0, units.max_mvar[1])):
        net.svc.loc[0, ["controllable", "thyristor_firing_angle_degree"]] = False, angle
        result, fixed = nets.ac_flow(net).res_svc.loc[0], load_case(net)
        assert limit == pytest.approx(-result.q_mvar / result.vm_pu**2)
        assert (len(fixed.generators), fixed.buses.shunt_mvar[3]) == (1, pytest.approx(limit))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("table", ["svc", "ssc"])
def test_a_compensator_holds_its_voltage_in_both_exports(tmp_path, net, table):
    pp.create_gen(net, 2, 30, max_p_mw=50)
    if table == "svc":
        pp.create_svc(net, 3, 150, -300, 1.02, 140)
    else:
        pp.create_ssc(net, 3, 0, 5, 1.02)
    plan = split(net, power_flow="ac")
    export_case(plan, tmp_path / "out.m")
    result, net = oracle.solved(oracle.case_of(tmp_path / "out.m")), carried_out(plan, net)
    assert net.res_bus.vm_pu[3] == pytest.approx(1.02)
    assert plan.power_flow.islands[1].ac.max_voltage_pu == pytest.approx(1.02)
    assert result["gen"][2, 2] == pytest.approx(-net[f"res_{table}"].q_mvar[0], abs=1e-3)


@pytest.mark.parametrize(
    ("drawn", "controllable", "model", "shed", "ends_at"),
    [(0, True, "dc", 8, -12), (-5, True, "ac", 8, -12), (4, False, "dc", 24, None)],
)
def test_a_controllable_storage_is_discharged_as_far_as_its_limit(
    net, drawn, controllable, model, shed, ends_at
):
    pp.create_gen(net, 3, 10, max_p_mw=10)
    pp.create_storage(net, 2, drawn, 99, min_p_mw=-12, max_p_mw=12, controllable=controllable)
    assert totals(load_case(net))[3] == pytest.approx(35 + drawn)
    plan = split(net, power_flow=model)
    assert plan.power_flow.shed_mw == pytest.approx(shed, abs=0.05)
    net = carried_out(plan, net)
    assert net.res_gen.p_mw[0] == pytest.approx(10, abs=0.05)
    if ends_at:
        assert net.res_storage.p_mw[0] == pytest.approx(ends_at, abs=0.05)


@pytest.mark.parametrize(("rating", "carries"), [(50, True), (25, False)])
def test_any_storage_can_form_the_grid(net, rating, carries):
    pp.create_storage(net, 2, 0, 99, sn_mva=rating)
    assert not split(net).voltages.islands[1].solved
    plan = split(net, grid_forming=["storage:0"], power_flow="ac")
    assert plan.voltages.islands[1].solved == carries
    net = carried_out(plan, net)
    assert net.res_gen.p_mw[0] == pytest.approx(30 - plan.power_flow.shed_mw, abs=0.01)
    assert (plan.power_flow.shed_mw == 0) == carries
    assert net.res_gen.p_mw[0] <= rating + 0.01


@pytest.mark.parametrize("drawn", [15, -10])
def test_a_storage_that_forms_the_grid_turns_from_what_it_did_to_what_is_needed(net, drawn):
    pp.create_storage(net, 2, drawn, 99, sn_mva=50)
    plan = split(net, grid_forming=["storage:0"])
    assert plan.voltages.islands[1].reserve_mw == pytest.approx(50 - 30, abs=0.2)
    assert plan.dynamics.islands[1].failure is None


def test_a_storage_that_is_scaled_beyond_its_rating_does_not_have_that_power(net):
    pp.create_storage(net, 2, -20, 99, sn_mva=20)
    pp.create_gen(net, 3, 10, max_p_mw=14)
    assert split(net).voltages.islands[1].reserve_mw == pytest.approx(34 - 30, abs=0.01)
    assert split(net, load_scale=1.2).voltages.islands[1].lacking_mw == pytest.approx(2, abs=0.01)


def test_the_mvar_that_a_storage_gives_already_count_against_its_rating(net):
    """The load takes 30 MW and more than 20 Mvar, which is beyond 36 MVA."""
    pp.create_storage(net, 2, -30, 99, q_mvar=-15, sn_mva=36)
    assert not split(net, grid_forming=["storage:0"]).voltages.islands[1].solved
    net.storage["sn_mva"] = 40.0
    assert split(net, grid_forming=["storage:0"]).voltages.islands[1].solved


@pytest.mark.parametrize(
    ("table", "shed"),
    [
        ("time,storage#0\na,-11\n", 30 - 10 - 12),
        ("time,storage#0\na,3\n", 33 - 10 - 12),
        (
            "time,load,gen#0\na,60,10\n",
            60 - 10 - 12,
        ),  # twice the case, so the storage feeds in 10 MW
        ("time,load#1\na,40\n", 40 - 10 - 12),
        ({("storage", "p_mw"): pd.DataFrame({0: [-11.0]})}, 30 - 10 - 12),
    ],
)
def test_a_storage_keeps_to_its_limit_in_a_snapshot(tmp_path, net, table, shed):
    pp.create_gen(net, 3, 10, max_p_mw=10)
    pp.create_storage(net, 2, -5, 99, min_p_mw=-12, controllable=True)
    if isinstance(table, str):
        (tmp_path / "table.csv").write_text(table)
        table = tmp_path / "table.csv"
    plan = split(net, snapshots=table, power_flow="dc")
    assert plan.power_flow.shed_mw == pytest.approx(shed, abs=0.01)


def test_a_unit_that_a_snapshot_takes_to_zero_is_exported_as_tripped(tmp_path, net):
    pp.create_gens(net, [2, 3], [20, 10], max_p_mw=50)
    pp.create_svc(net, 1, 150, -300, 1.0, 140)
    (tmp_path / "table.csv").write_text("time,gen#0,gen#1\na,30,0\n")
    apply_plan(split(net, snapshots=tmp_path / "table.csv", at="a"), net)
    assert [*net.gen.in_service, *net.svc.in_service] == [True, False, True]


@pytest.mark.parametrize(
    ("table", "columns", "inverter", "weather", "controllable"),
    [
        ("gen", {}, False, False, True),
        ("gen", {"type": "async"}, True, False, True),
        ("gen", {"type": "PV"}, True, True, False),
        ("gen", {"controllable": False}, False, False, False),
        ("gen", {"controllable": False, "origin_class": "SynchronousMachine"}, False, False, True),
        ("sgen", {"type": "Wind_MV"}, True, True, False),
        ("sgen", {"type": "PV", "controllable": True}, True, False, True),
        ("sgen", {"type": "CHP diesel"}, True, False, False),
        ("sgen", {"type": "Hydro", "origin_class": "SynchronousMachine"}, False, False, True),
    ],
)
def test_the_kind_of_a_unit(net, table, columns, inverter, weather, controllable):
    getattr(pp, f"create_{table}")(net, 2, 5, min_p_mw=-1e9, **columns)
    units = load_case(net).generators
    found = units.inverter[1], units.weather[1], units.controllable[1], units.range_mw[0][1]
    assert found == (inverter, weather, controllable, 0)


def test_what_is_not_modelled_is_named(net):
    pp.create_gen(net, 2, 5, controllable=False, reactive_capability_curve=True)
    for index in (4, 6):
        pp.create_xward(net, 3, 0, 0, 0, 0, 0, 10, 1.0, index=index)
    pp.create_ssc(net, 1, 0, 5, controllable=False)
    pp.create_tcsc(net, 0, 2, 1, -10, 5, 140)
    ConstControl(net, "load", "p_mw", 0)
    named = [warning.split(":")[0] for warning in load_case(net).warnings]
    assert named == ["xward 4 and 1 more", "ssc 0", "tcsc 0", "controller 0", "gen 0", "gen 0"]


@pytest.mark.parametrize("part", [None, 2])
def test_a_matpower_cases_units_are_the_same_when_read_back_from_a_net(tmp_path, part):
    text = """function mpc = four
mpc.baseMVA = 100;
mpc.bus = [1 3 9 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 0 0 0 0 1 1 0 110 1 1.1 0.9;
    3 1 9 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 9 0 9 -9 1 100 1 50 0; 2 0 0 9 -9 1 100 0 50 0; 2 4 0 9 -9 1 100 1 50 0;
    3 5 0 9 -9 1 100 1 50 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1; 2 3 0 0.1 0 0 0 0 0 0 1];
mpc.genfuel = {'coal'; 'coal'; 'solar'; 'hydro'};
"""
    plan = island(read(tmp_path, text), open=["1-2"])
    units = load_case(switched_net(switching_of(plan), part)).generators
    assert units.inverter.tolist()[-2:] == [True, False]
    assert units.controllable.tolist()[-2:] == [False, True]
