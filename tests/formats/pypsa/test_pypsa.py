import logging
import random
import urllib.request

import netCDF4
import numpy as np
import pandas as pd
import pypsa
import pytest

import dbcp_cli
from dbcp_cli.formats import archives, load_case, parse
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.snapshots import in_snapshot
from dbcp_cli.physics.flow import ac_flow, dispatch
from dbcp_cli.physics.flow.slack import base_case_slack
from dbcp_cli.planning.handover import islanded_case

from helpers import answer, mangled, run

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*network:UserWarning")
HOURS = pd.date_range("2024-01-01", periods=3, freq="h")


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def ring(snapshots=HOURS[:1]):
    """Only a, b, c against d, e, f is nearly balanced. It has no dispatch."""
    network = pypsa.Network(name="ring")
    network.set_snapshots(snapshots)
    network.add("Bus", [*"abcdef"], v_nom=380, x=range(6), y=50)
    kind = "Al/St 240/40 4-bundle 380.0"
    network.add(
        "Line", [*"123456"], bus0=[*"abcdef"], bus1=[*"bcdefa"], type=kind, length=20, s_nom=900
    )
    network.add("Load", [*"bcef"], bus=[*"bcef"], p_set=[300, 200, 100, 300])
    network.add(
        "Generator", ["coal", "gas"], bus=[*"ad"], p_nom=[1000, 800], carrier=["coal", "gas"]
    )
    return network


def coupled():
    """The ring with results, and with wind, storage, HVDC and a power plant that is a link."""
    network = ring(HOURS)
    network.add("Bus", ["fuel", "heat", "far"], carrier=["gas", "heat", "DC"])
    network.add("Generator", "well", bus="fuel", p_nom=999)
    network.add("Generator", "park", bus="b", p_nom=100, carrier="onwind", p_max_pu=[0.5, 1, 0.2])
    network.add("StorageUnit", ["cell", "lake"], bus=[*"ce"], p_nom=50, carrier=["battery", "PHS"])
    network.add("Link", "chp", bus0="fuel", bus1="heat", bus2="e", p_nom=200, efficiency2=0.4)
    network.add("Link", "pump", bus0="f", bus1="heat", p_nom=50, efficiency=3)
    network.add("Link", "cable", bus0="c", bus1="far", p_nom=50, p_min_pu=-1)

    def results(**columns):
        return pd.DataFrame(columns, HOURS, dtype=float)

    network.generators_t.p = results(
        coal=[480, 380, 480], gas=[375, 380, 400], park=[50, 90, 20], well=100
    )
    network.storage_units_t.p = results(cell=[-20, 20, 0], lake=[-10, 0, 0])
    network.links_t.p0 = results(chp=[100, 50, 0], pump=[5, 0, 0], cable=[10, -10, 0])
    network.links_t.p1 = results(chp=[-100, -50, 0], pump=[-15, 0, 0], cable=[-10, 10, 0])
    network.links_t["p2"] = results(chp=[-40, -20, 0])
    return network


def meshed():
    """Made for an AC power flow, with every kind of branch."""
    network = ring()
    network.add("Bus", ["g", "h"], v_nom=110)
    network.buses.loc["d", "v_mag_pu_set"] = 1.02
    trafo = {"x": 0.1, "r": 0.01, "g": 0.002, "b": -0.01, "s_nom": 200, "tap_ratio": 1.04}
    network.add("Transformer", "1", bus0="b", bus1="g", phase_shift=3, **trafo)
    network.add("Transformer", "2", bus0="c", bus1="h", tap_side=1, model="pi", **trafo)
    network.add("Transformer", "3", bus0="c", bus1="h", type="160 MVA 380/110 kV", tap_position=2)
    network.add("Line", "7", bus0="g", bus1="h", x=9, r=2, g=1e-5, b=1e-4)
    network.add("Line", "8", bus0="a", bus1="d", x=9, active=False)
    network.add("Load", "g", bus="g", p_set=60, q_set=25)
    network.add("Load", "off", bus="g", p_set=60, active=False)
    network.add("ShuntImpedance", "bank", bus="h", b=1e-3, g=1e-4)
    network.add("Generator", "kW", bus="h", p_set=9000, q_set=2000, sign=1e-3)
    network.generators.loc[["coal", "gas"], "control"] = ["Slack", "PV"]
    network.generators.loc["gas", "p_set"] = 400
    return network


def stored(network, branches, column):
    frames = {"line": network.lines_t[column], "transformer": network.transformers_t[column]}
    return [
        frames[kind][name].iloc[0] for kind, name in zip(branches.kind, branches.id, strict=True)
    ]


def sub_networks(network):
    network.determine_network_topology()
    buses = network.buses.query("carrier == 'AC'")
    return sorted("".join(names) for names in buses.groupby("sub_network").groups.values())


def test_the_flows_are_those_of_pypsa():
    network = meshed()
    grid = load_case(network)
    assert network.lines.x.iloc[0] == 0
    assert not grid.warnings
    state = ac_flow.solve(grid, base_case_slack(grid))
    network.pf(x_tol=1e-9)
    assert np.abs(state.voltage_pu) == pytest.approx(network.buses_t.v_mag_pu.iloc[0].to_numpy())
    for ours, end in ((state.source_mva, 0), (state.target_mva, 1)):
        assert ours.real == pytest.approx(stored(network, grid.branches, f"p{end}"), abs=1e-4)
        assert ours.imag == pytest.approx(stored(network, grid.branches, f"q{end}"), abs=1e-4)
    network.lpf()
    flows = dispatch.flows_mw(dispatch.with_slack(grid))
    assert flows == pytest.approx(stored(network, grid.branches, "p0"), abs=0.01)


def test_what_storage_and_links_draw_is_load_and_what_they_deliver_is_a_unit():
    network = coupled()
    network.snapshot_weightings.loc[:, :] = [[1], [5], [2]]
    grid = load_case(network)
    units, snapshots = grid.generators, grid.snapshots
    assert grid.buses.id.tolist() == [*"abcdef"]
    assert snapshots.names == tuple(map(str, HOURS))
    assert snapshots.weight.tolist() == [1, 5, 2]
    assert grid.buses.load_mw.tolist() == [0, 300, 230, 0, 110, 305]
    assert grid.generation_mw.tolist() == [480, 50, 0, 375, 40, 0]
    second = in_snapshot(grid, snapshots, 1)
    assert second.buses.load_mw.tolist() == [0, 300, 200, 0, 100, 300]
    assert second.generation_mw.tolist() == [380, 90, 30, 380, 20, 0]
    # coal, gas, park, cell, lake, cable, chp
    assert units.inverter.tolist() == [False, False, True, True, False, True, False]
    assert second.generators.range_mw[1].tolist() == [1000, 800, 90, 50, 50, 10, 80]
    assert (grid.hertz, grid.buses.x.tolist()) == (50, [0, 1, 2, 3, 4, 5])


def test_the_results_of_an_optimisation_balance_and_give_the_sizes():
    network = ring(HOURS)
    network.generators["marginal_cost"] = [1, 2]
    network.add(
        "Generator", "sun", bus="e", p_nom_extendable=True, p_nom_max=70, p_max_pu=[0, 1, 0]
    )
    network.add("Generator", "shed", bus="e", p_nom=1e9, carrier="load", marginal_cost=999)
    network.optimize(log_to_console=False, include_objective_constant=False)
    grid = load_case(network)
    assert grid.snapshots.output_mw.at(1) == pytest.approx([830, 0, 70])
    assert grid.snapshots.most_mw.at(1) == pytest.approx([1000, 800, 70])
    assert not any("optimised" in warning for warning in grid.warnings)


def test_without_results_the_load_is_shared_by_available_capacity():
    network = ring(HOURS)
    network.generators_t.p_max_pu["coal"] = [1, 0.4, 0]
    network.add("Generator", "new", bus="e", p_nom_extendable=True)
    grid = load_case(network)
    output = grid.snapshots.output_mw.at(slice(None))
    assert output == pytest.approx(np.array([[500, 400, 0], [300, 600, 0], [0, 800, 100]]))
    assert "never optimised" in grid.warnings[0]


def test_investment_periods_name_weigh_and_retire():
    network = ring(HOURS[:2])
    network.investment_periods = [2030, 2040]
    network.investment_period_weightings["years"] = [10, 5]
    network.generators.loc["gas", ["build_year", "lifetime"]] = 2000, 35
    network.add("Line", "new", bus0="a", bus1="d", x=9, build_year=2040)
    grid = load_case(network)
    assert grid.snapshots.names[2] == "2040 2024-01-01 00:00:00"
    assert grid.snapshots.weight.tolist() == [10, 10, 5, 5]
    assert grid.snapshots.output_mw.at(np.array([1, 2])).tolist() == [[500, 400], [900, 0]]
    assert "such as new, stand only in some periods" in grid.warnings[-1]


def test_a_file_and_a_folder_give_one_grid_whose_islands_pypsa_finds(tmp_path):
    network = ring()
    network.add("Transformer", "3", bus0="b", bus1="c", x=0.1, s_nom=500)
    network.add(
        "Line", "unbuilt", bus0="b", bus1="e", type=network.lines.type.iloc[0], num_parallel=0
    )
    network.loads["p_set"] += np.random.default_rng(0).random(4)
    network.lines["s_nom"] += np.random.default_rng(0).random(7)
    network.export_to_netcdf(tmp_path / "ring.nc")
    network.export_to_csv_folder(tmp_path / "ring")
    plan = answer("island", tmp_path / "ring.nc", "--export", tmp_path / "split.nc")
    assert sorted(entry["id"] for entry in plan["cut"]) == ["3", "6"]
    assert plan["dynamics"]
    one, other = load_case(tmp_path / "ring.nc"), load_case(tmp_path / "ring")
    assert (one.buses.load_mw == other.buses.load_mw).all()
    assert (one.branches.rating_mva == other.branches.rating_mva).all()
    split = pypsa.Network(tmp_path / "split.nc")
    assert split.transformers.active.all()
    assert split.generators.control.tolist() == ["Slack", "Slack"]
    assert sub_networks(split) == ["abc", "def"]


@pytest.mark.parametrize("build", [meshed, coupled])
def test_after_a_power_flow_pypsa_solves_the_islands_as_they_are(build):
    network = build()
    if build is coupled:
        # pypsa's power flow needs a generator on every sub-network.
        network.add("Generator", ["heat", "far"], bus=["heat", "far"])
        network.generators.loc["gas", "p_nom"] = 375
    at = str(HOURS[1]) if build is coupled else None
    plan = dbcp_cli.island(load_case(network), at=at, power_flow="ac", load_scale=1.1)
    dbcp_cli.apply_plan(plan, network)
    assert sub_networks(network) == sorted("".join(one.buses) for one in plan.islands)
    hour = network.snapshots[len(network.snapshots) // 2]
    planned = network.get_switchable_as_dense("Generator", "p_set").loc[hour, ["coal", "gas"]]
    network.pf(hour)
    solved = network.generators_t.p.loc[hour, ["coal", "gas"]]
    assert solved.to_numpy() == pytest.approx(planned.to_numpy(), abs=0.01)
    assert network.loads_t.p.loc[hour, "b"] == pytest.approx(330)


def test_one_island_keeps_what_its_links_exchanged(tmp_path):
    grid = load_case(coupled())
    plan = dbcp_cli.island(grid, at=str(HOURS[0]))
    part = tmp_path / "part.nc"
    part.write_bytes(islanded_case(plan, part, plan.assignment["d"]))
    island = load_case(part)
    assert island.buses.id.tolist() == [*"def"]
    for hour in range(3):
        whole, own = (in_snapshot(one, one.snapshots, hour) for one in (grid, island))
        assert dispatch.injections_mw(own) == pytest.approx(dispatch.injections_mw(whole)[3:])


def test_a_plan_is_not_applied_to_another_network(tmp_path):
    network = ring()
    plan = dbcp_cli.island(load_case(network))
    network.lines.loc["1", "active"] = False
    with pytest.raises(InputError, match="other elements in service"):
        dbcp_cli.apply_plan(plan, network)
    assert network.lines.active.sum() == 5
    assert "only a PyPSA network" in run("island", "case14", "--export", tmp_path / "a.nc").stderr


@pytest.mark.parametrize(
    ("table", "name", "column", "value", "message"),
    [
        ("loads", "b", "bus", "z", "load b: bus `z` is not among the buses"),
        ("lines", "1", "bus0", "z", "line 1: bus0 `z` is not among the buses"),
        ("lines", "1", "length", np.nan, "line 1: r is NaN"),
        ("lines", "1", "type", "rope", "cannot work out its impedances: .*rope"),
        ("loads", "b", "p_set", np.inf, "load b: p_set is -?inf"),
        ("buses", "c", "v_nom", 0, "bus c: v_nom is 0"),
    ],
)
def test_a_fault_is_named(table, name, column, value, message):
    network = ring()
    getattr(network, table).loc[name, column] = value
    with pytest.raises(InputError, match=message):
        load_case(network)


def test_a_small_file_that_declares_vast_arrays_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "vast.nc", "w") as file:
        file.createDimension("buses_i", 10**10)
        file.createVariable("buses_i", "f8", "buses_i", compression="zlib")
    with pytest.raises(InputError, match="more than the limit"):
        load_case(tmp_path / "vast.nc")


def test_a_damaged_folder_is_read_or_refused(tmp_path):
    ring(HOURS).export_to_csv_folder(tmp_path)
    files, rng, refused = (
        {path.name: path.read_bytes() for path in tmp_path.iterdir()},
        random.Random(2),
        0,
    )
    for name in ("buses.csv", "lines.csv", "loads.csv", "snapshots.csv"):
        try:
            parse(Source("ring", archives.packed(files | {name: mangled(files[name], rng)})))
        except InputError:
            refused += 1
    assert refused


def test_loading_calls_no_server_and_leaves_logging_alone(tmp_path, monkeypatch, caplog):
    ring().export_to_netcdf(tmp_path / "ring.nc")
    calls = []
    monkeypatch.setattr(urllib.request, "urlopen", lambda *request: calls.append(request))
    pypsa.common._check_for_update.cache_clear()
    caplog.clear()
    with pypsa.option_context("general.allow_network_requests", True), caplog.at_level("INFO"):
        load_case(tmp_path / "ring.nc")
        assert not caplog.records
        with monkeypatch.context() as patch:
            patch.setattr(logging.root, "handlers", [])
            load_case(tmp_path / "ring.nc")
            assert not logging.root.handlers
    assert not calls
