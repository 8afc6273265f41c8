"""What the units of a pypowsybl network can do, against OpenLoadFlow and sums by hand."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from pypowsybl import loadflow

from dbcp_cli import apply_plan, export_case, island, load_case
from dbcp_cli.planning.handover import result_of

import models
from helpers import FAULTS, read
from models import networks

pytestmark = pytest.mark.filterwarnings("ignore:.*only the SSH", "ignore::DeprecationWarning")
QUICK = {"dynamics": "none", "effort": 0.1, "max_imbalance": "100%"}


def chain():
    """Buses 1 - 2 - 3 - 4 - 5 at 220 kV, with a unit at each end. It is split at L23."""
    network = networks.create_empty("chain")
    for n in range(1, 6):
        network.create_substations(id=f"S{n}")
        network.create_voltage_levels(
            id=f"V{n}", substation_id=f"S{n}", topology_kind="BUS_BREAKER", nominal_v=220.0
        )
        network.create_buses(id=f"B{n}", voltage_level_id=f"V{n}")
    for n in range(1, 5):
        network.create_lines(
            id=f"L{n}{n + 1}", voltage_level1_id=f"V{n}", bus1_id=f"B{n}", r=1.0, x=25.0,
            voltage_level2_id=f"V{n + 1}", bus2_id=f"B{n + 1}", g1=0.0, b1=0.0, g2=0.0, b2=0.0,
        )  # fmt: skip
    for n, mw in ((2, 80.0), (3, 100.0), (4, 40.0)):
        network.create_loads(id=f"D{n}", p0=mw, q0=mw / 3, **at(n))
    add_generator(network, "G1", 1, 120.0)
    add_generator(network, "G5", 5, 100.0)
    return network


def at(bus):
    return {"voltage_level_id": f"V{bus}", "bus_id": f"B{bus}"}


def add_generator(network, name, bus, mw, **changes):
    usual = {"min_p": 0.0, "max_p": 300.0, "target_v": 224.0, "voltage_regulator_on": True}
    network.create_generators(id=name, target_p=mw, target_q=0.0, **at(bus), **usual | changes)


def add_svc(network, mvar):
    network.create_static_var_compensators(
        id="SVC", b_min=-mvar / 220**2, b_max=mvar / 220**2, regulation_mode="VOLTAGE",
        regulating=True, target_v=220.0, **at(3),
    )  # fmt: skip


def with_a_curve(network):
    """G4 must rise from 50 to about 90 MW, where it has less than half of its Mvar."""
    network.update_generators(id="G5", target_p=50.0, max_p=50.0)
    add_generator(network, "G4", 4, 50.0)
    network.create_curve_reactive_limits(
        id=["G4"] * 3, p=[0.0, 60, 100], min_q=[-50.0] * 3, max_q=[60.0, 55, 10]
    )


def with_a_saturated_svc(network):
    add_svc(network, 15)


def with_a_remote_generator(network):
    network.update_generators(id="G5", regulated_element_id="D3", target_v=218.0)


def with_a_remote_svc(network):
    add_svc(network, 200)
    network.update_static_var_compensators(id="SVC", regulated_element_id="D4", target_v=221.0)


def with_a_remote_battery(network):
    network.create_batteries(
        id="store", min_p=-20.0, max_p=20.0, target_p=0.0, target_q=0.0, **at(3)
    )
    network.create_extensions("activePowerControl", id="store", participate=False)
    network.update_batteries(
        id="store", regulation_mode="VOLTAGE", regulated_element_id="D4", regulation_value=221.0,
        regulating=True,
    )  # fmt: skip


def with_an_svc_on_standby(network):
    add_svc(network, 200)
    network.create_extensions(
        "standbyAutomaton", id="SVC", standby=True, b0=2e-4, low_voltage_threshold=180.0,
        low_voltage_setpoint=200.0, high_voltage_threshold=250.0, high_voltage_setpoint=240.0,
    )  # fmt: skip


def with_a_stopped_unit(network):
    add_generator(network, "G3", 3, 0.0, min_p=20.0)


def with_a_condenser(network):
    add_generator(network, "G3", 3, 0.0, min_p=20.0, condenser=True)


def voltages_pu(network):
    models.solve(network)
    return network.get_buses().sort_index().v_mag.to_numpy() / 220


def split(network, **options):
    return island(load_case(network), open=["L23"], **QUICK | options)


def steady_state_pu(plan):
    result = result_of(plan)
    return np.abs(result.base.after_split.solve(result.labels).voltage_pu)


@pytest.mark.parametrize(
    "change",
    [
        with_a_curve,
        with_a_saturated_svc,
        with_a_remote_generator,
        with_a_remote_svc,
        with_a_remote_battery,
        with_an_svc_on_standby,
        with_a_stopped_unit,
        with_a_condenser,
    ],
)
def test_the_voltages_before_and_after_a_split_are_openloadflows(change):
    change(network := chain())
    plan = split(network)
    assert result_of(plan).base.voltage_pu == pytest.approx(voltages_pu(network), abs=1e-4)
    network.update_lines(id="L23", connected1=False, connected2=False)
    assert steady_state_pu(plan) == pytest.approx(voltages_pu(network), abs=1e-4)


def test_a_saturated_svc_is_a_capacitor():
    grid = load_case(FAULTS / "svc_saturated.xiidm")
    lowest = steady_state_pu(island(grid, open=["L24"], **QUICK)).min()
    (network := grid.origin.network()).update_lines(id="L24", connected1=False, connected2=False)
    every = loadflow.ComponentMode.ALL_CONNECTED
    loadflow.run_ac(network, loadflow.Parameters(component_mode=every))
    assert lowest == pytest.approx(network.get_buses().v_mag.min() / 220, abs=2e-3)


@pytest.mark.parametrize("flow", [None, "ac"])
def test_a_unit_that_loses_its_remote_bus_holds_its_own_in_the_export(tmp_path, flow):
    network = chain()
    network.update_generators(id="G5", regulated_element_id="D2", target_v=218.0)
    own_pu = voltages_pu(network)[4]
    plan = split(network, power_flow=flow)
    written = networks.load(export_case(plan, tmp_path / "split.xiidm")[0])
    as_matpower = load_case(export_case(plan, tmp_path / "split.m")[0]).generators
    apply_plan(plan, network)
    for one in (written, network):
        assert voltages_pu(one)[4] == pytest.approx(as_matpower.voltage_pu[1], abs=1e-4)
    if flow is None:
        assert voltages_pu(written) == pytest.approx(steady_state_pu(plan), abs=1e-4)
        assert as_matpower.voltage_pu[1] == pytest.approx(own_pu, abs=1e-5)


@pytest.mark.parametrize("change", [with_a_remote_svc, with_a_remote_battery])
def test_any_other_regulator_that_loses_its_remote_bus_holds_its_own_too(change):
    change(network := chain())
    add_generator(network, "G2", 2, 80.0, voltage_regulator_on=False)
    voltages_pu(network)
    apply_plan(plan := island(load_case(network), open=["L34"], **QUICK), network)
    assert voltages_pu(network)[2] == pytest.approx(steady_state_pu(plan)[2], abs=1e-4)


def test_a_cgmes_export_names_the_unit_that_loses_its_remote_bus(tmp_path):
    network = chain()
    network.update_generators(id="G5", regulated_element_id="D2", target_v=218.0)
    grid = read(tmp_path, network.save_to_binary_buffer("CGMES").read(), "chain.zip")
    assert grid.generators.governor.all()
    with pytest.warns(UserWarning, match=r"lose their remote buses .*\(G5\)"):
        export_case(island(grid, open=["L23"], **QUICK), tmp_path / "split.zip")


def test_an_export_leaves_a_stopped_unit_as_it_is():
    with_a_stopped_unit(network := chain())
    columns = ["target_p", "voltage_regulator_on", "connected"]
    before = network.get_generators(attributes=columns)
    apply_plan(split(network), network)
    assert network.get_generators(attributes=columns).equals(before)


def test_what_each_unit_can_add():
    network = chain()
    add_generator(network, "a fixed", 2, 10.0)
    add_generator(network, "b capped", 2, 10.0)
    add_generator(network, "c wind", 2, 10.0, energy_source="WIND")
    add_generator(network, "d stopped", 2, 0.0, min_p=5.0)
    add_generator(network, "e condenser", 2, 0.0, condenser=True)
    add_generator(network, "f rated", 2, 10.0, min_p=-9999.0, max_p=9999.0, rated_s=50.0)
    add_generator(network, "g unknown", 2, 10.0, min_p=-9999.99, max_p=9999.99)
    add_generator(network, "h region", 2, 10.0, max_p=20_000.0)
    network.create_extensions("activePowerControl", id="a fixed", participate=False)
    network.create_extensions(
        "activePowerControl", id="b capped", participate=True, participation_factor=0.0,
        min_target_p=4.0, max_target_p=25.0,
    )  # fmt: skip
    units = load_case(network).generators
    assert units.headroom_mw.tolist() == [180, 200, 0, 15, 0, 0, 0, 40, np.inf, 19_990]
    assert units.range_mw[0][3] == 4
    assert units.id[units.weather].tolist() == ["c wind"]
    assert units.id[~units.regulates].tolist() == ["d stopped"]


def test_an_hvdc_end_has_the_mvar_of_its_curve_and_no_mw_to_give():
    network = networks.create_four_substations_node_breaker_network()
    network.create_curve_reactive_limits(
        id=["VSC1"] * 2, p=[-100.0, 100], min_q=[-100.0, -300], max_q=[200.0, 400]
    )
    ends = load_case(network).converters
    # VSC1 draws 10 MW, which is 45% of the way along its curve.
    assert (ends.min_mvar[0], ends.max_mvar[0]) == pytest.approx((-190, 290))
    assert not ends.headroom_mw.any()


def test_an_external_network_injection_carries_an_island():
    grid = load_case(FAULTS / "cgmes3_external_grid.zip")
    assert grid.generators.id[grid.generators.external].tolist() == ["EXT"]
    assert island(grid, open=["L24"], max_imbalance="100%").dynamics.islands[1].holds


def test_an_equivalent_injection_and_an_induction_machine_carry_none(tmp_path):
    with zipfile.ZipFile(FAULTS / "cgmes3_external_grid.zip") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    files = {
        name: text.replace(b"ExternalNetworkInjection", b"EquivalentInjection").replace(
            b"Injection.p>20<", b"Injection.p>-20<"
        )
        for name, text in files.items()
    }
    grid = read(tmp_path, models.zipped(files), "equivalent.zip")
    assert grid.generators.p_mw.tolist() == [20, 100, 120]
    assert grid.generators.id[grid.generators.forms_grid].tolist() == ["G1"]
    assert any("equivalent injections" in one and "(EXT)" in one for one in grid.warnings)
    assert load_case(FAULTS / "cgmes_motor.zip").generators.id.tolist() == ["GA", "GD"]


def test_a_ucte_wind_farm_follows_the_weather():
    limits = "-410.00 900.000 -900.00"
    text = models.UCTE.replace(limits, limits + " " * 31 + "W")
    units = load_case(networks.load_from_string("two.uct", text)).generators
    assert units.weather.tolist() == [False, True]
    assert units.headroom_mw.tolist() == [400, 0]


def test_a_boundary_line_that_regulates_keeps_its_stored_mvar():
    network = chain()
    line = {"p0": 0.0, "q0": 0.0, "r": 1.0, "x": 10.0, "g": 0.0, "b": 1e-4, **at(3)}
    source = {"target_p": 10.0, "min_p": 10.0, "max_p": 10.0, "target_v": 222.0}
    source["voltage_regulator_on"] = True
    network.create_boundary_lines(
        *(pd.DataFrame(one, pd.Index(["abroad"], name="id")) for one in (line, source))
    )
    stored = voltages_pu(network)
    plan = split(network)
    assert result_of(plan).base.voltage_pu == pytest.approx(stored, abs=1e-4)
    assert any("boundary line is not modelled (abroad)" in one for one in plan.warnings)


def test_controls_that_are_not_modelled_are_named():
    with_an_svc_on_standby(network := chain())
    network.update_static_var_compensators(id="SVC", slope=0.01)
    network.update_generators(id="G5", regulated_element_id="D4", regulation_value=12.0)
    network.update_generators(id="G5", regulation_mode="REACTIVE_POWER")
    grid = load_case(network)
    assert grid.generators.id[grid.generators.regulates].tolist() == ["G1"]
    assert sorted(grid.warnings) == [
        "static compensators hold their set points without their slopes (SVC)",
        "static compensators on standby are never switched in (SVC)",
        "units that regulate the Mvar of another element keep their own set Mvar (G5)",
    ]
