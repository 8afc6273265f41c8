"""What the units of a PyPSA network can do, and which of them run."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from dbcp_cli import apply_plan, island, load_case
from dbcp_cli.grid.snapshots import in_snapshot
from dbcp_cli.planning.handover import result_of

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*network:UserWarning")
QUICK = {"dynamics": "none", "open": ["bc", "da"], "max_imbalance": "100%"}


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def square(snapshots=1):
    network = pypsa.Network()
    network.set_snapshots(range(snapshots))
    network.add("Bus", [*"abcd"], v_nom=220)
    network.add("Line", ["ab", "bc", "cd", "da"], bus0=[*"abcd"], bus1=[*"bcda"], x=20, r=1)
    network.add("Load", [*"bd"], bus=[*"bd"], p_set=100)
    return network


def test_only_whole_words_tell_what_a_unit_is():
    weather = [
        "onwind", "offwind-ac", "solar rooftop", "solar-hsat", "Wind Offshore", "PV1", "windfarm_3",
        "NorthWind", "PVPlant", "DE0 0 WIND", "Solarpark Süd", "tidal",
    ]  # fmt: skip
    inverters = ["BESS2", "home batteries", "H2 Fuel Cell", "V2G", "HVDC import"]
    machines = [
        "Swindon CCGT", "Windsor", "Waverley", "Battersea", "Bessemer", "solar thermal", "Solaris",
        "Windönen", "Redcar",
    ]  # fmt: skip
    network, names = square(), np.array([*weather, *inverters, *machines])
    network.add("Generator", names, bus="a", p_nom=100)
    stores = ["Memphis", "hydrogen", "Pumpherston", "PHS", "pumped-hydro", "Hydropower 2"]
    network.add("StorageUnit", stores, bus="a", p_nom=10)
    units = load_case(network).generators
    names = np.append(names, stores)
    assert names[units.weather].tolist() == weather
    assert names[units.inverter].tolist() == [*weather, *inverters, *stores[:3]]


def test_a_unit_at_0_mw_is_off_in_that_snapshot_alone():
    network = square(2)
    network.add("Generator", ["night", "day"], bus=[*"ac"], p_nom=300, p_min_pu=0.2)
    network.generators["committable"], network.generators["control"] = True, ["Slack", "PQ"]
    network.add("Generator", "shed", bus="b", p_nom=1e9, carrier="load")
    network.add("StorageUnit", "lake", bus="d", p_nom=50, carrier="PHS")
    network.generators_t.p = pd.DataFrame({"night": [0.0, 170], "day": [220.0, 0], "shed": [0, 10]})
    network.generators_t.status = pd.DataFrame({"night": [0.0, 1], "day": [1.0, 1]})
    network.storage_units_t.p = pd.DataFrame({"lake": [-20.0, 20]})
    grid = load_case(network)
    first, second = (in_snapshot(grid, grid.snapshots, hour).generators for hour in (0, 1))
    assert grid.buses.id[grid.buses.reference].tolist() == ["c"]
    assert first.regulates.tolist() == [False, True, False, False]
    assert second.regulates.tolist() == [True, False, False, True]
    assert first.headroom_mw.tolist() == [0, 80, 0, 0]
    assert second.headroom_mw.tolist() == [130, 0, 0, 30]
    assert second.range_mw[0][0] == 60


def test_condensers_set_mvar_and_a_slack_without_a_set_point_stay_on():
    network = square()
    network.add("Generator", "slack", bus="a", p_nom=300, control="Slack")
    network.add("Generator", "base", bus="c", p_nom=200, p_set=200, p_min_pu=1)
    network.add("Generator", "condenser", bus="d", p_set=0, control="PV")
    network.add("Generator", "bank", bus="b", p_set=0, q_set=15)
    grid = load_case(network)
    assert grid.generators.headroom_mw.tolist() == [300, 0, 0, 0]
    assert grid.generators.blocked.tolist() == [False, True, False, False]
    ours = result_of(island(grid, dispatch="ac", **QUICK)).base.voltage_pu
    network.pf(x_tol=1e-9)
    assert ours == pytest.approx(network.buses_t.v_mag_pu.iloc[0].to_numpy())


@pytest.mark.parametrize("flow", [None, "dc", "ac"])
def test_a_plan_leaves_a_unit_that_is_off_as_it_is(flow):
    network = square()
    network.add("Generator", [*"ac"], bus=[*"ac"], p_nom=300, p_set=100, control="PV")
    network.add("Generator", "spare", bus="b", p_nom=300, p_set=0, control="PV")
    apply_plan(island(load_case(network), power_flow=flow, **QUICK), network)
    assert network.generators.control.tolist() == ["Slack", "Slack", "PV"]
    assert network.generators.active.all()


def test_an_output_above_the_capacity_is_named():
    network = square()
    network.add("Generator", ["large", "small"], bus=[*"ac"], p_nom=[300, 50], p_set=100)
    assert "the output of small is above what is available" in load_case(network).warnings[0]
