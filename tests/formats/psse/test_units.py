"""What a RAW file says that its units can do, and how exports keep that."""

import numpy as np
import pytest
from raw_cases import added, fault

from dbcp_cli import export_case, island, load_case
from dbcp_cli.formats.psse import raw
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.units import OWN_BUS

import oracle
from helpers import FAULTS, answer, base_case, read, saved

REMOTE = fault("remote_regulation")
"""From a flat start, the unit of bus 3 holds bus 4 at 1 pu. Branch 2-4 joins the two halves."""
STATCOM = fault("solved_with_statcom")
"""Stored solved, with 90 Mvar from a STATCOM that holds bus 4 at 1.010921 pu."""
FACTS = "'S1',4,0,1,0,0,1.010921,150,9999,0.9,1.1,1.0,0,0.05,100,1,0,0,0\n"


def with_svc(band="1.010921,1.010921", blocks="2,-20,1,100,1,50", remote=0):
    shunt = f"4,2,0,1,{band},{remote},100,' ',88.066,{blocks}"
    return added(STATCOM.replace(FACTS, ""), "SWITCHED", shunt)


def voltages(grid):
    return np.abs(base_case(grid).ac.voltage_pu)


def exported(folder, text, suffix, **options):
    grid = read(folder, text, "c.raw")
    plan = island(grid, groups=[[1, 2], [3, 4]], dynamics="none", **options)
    return export_case(plan, folder / f"split{suffix}")[0]


def record(path, table, row=-1):
    return raw.records_of(Source(path.name, path.read_bytes()))[table][row]


def test_remote_regulation_agrees_with_open_load_flow():
    from pypowsybl import loadflow, network

    theirs = network.load(FAULTS / "remote_regulation.raw")
    loadflow.run_ac(theirs, loadflow.Parameters(distributed_slack=False))
    grid = load_case(FAULTS / "remote_regulation.raw")
    assert voltages(grid) == pytest.approx(theirs.get_buses().v_mag.to_numpy() / 230, abs=1e-4)
    assert (voltages(grid)[3], grid.warnings) == (pytest.approx(1), ())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.0,4,200", "1.0,1,200"),  # the swing bus
        ("1.0,4,200", "1.0,99,200"),
        ("'N4',230,1", "'N4',230,4"),
        ("'N3',230,2", "'N3',230,3"),
    ],
)
def test_a_unit_holds_its_own_bus_at_vs_where_psse_does(tmp_path, old, new):
    text = REMOTE.replace(old, new).replace("-300,1.0,", "-300,1.03,")
    units = read(tmp_path, text, "c.raw").generators
    assert (units.held_bus[1], units.voltage_pu[1]) == (OWN_BUS, 1.03)


def test_plants_that_hold_one_bus_are_named(tmp_path):
    text = REMOTE.replace("'N2',230,1", "'N2',230,2").replace("0 / units", "2,1,0,0,9,-9,1,4\n0")
    assert "regulate bus 4 share" in read(tmp_path, text, "c.raw").warnings[0]


@pytest.mark.parametrize("power_flow", [{}, {"power_flow": "ac"}])
def test_an_export_to_matpower_has_the_terminal_voltage(tmp_path, power_flow):
    path = exported(tmp_path, REMOTE, ".m", **power_flow)
    case = oracle.case_of(path)
    stored = case["bus"][:, 7].copy()
    if not power_flow:  # Joined again, it is the case in which bus 4 is held at 1 pu.
        case["branch"][:, 10], case["bus"][2, 1], stored[3] = 1, 2, 1
    assert oracle.solved(case)["bus"][3, 7] == pytest.approx(stored[3], abs=1e-5)


def test_an_export_keeps_ireg_only_inside_the_island(tmp_path):
    # A larger unit makes bus 5 the swing bus of the island.
    text = REMOTE.replace("0 / buses", "5,'N5',230,2\n0").replace("0 / lines", "4,5,1,0,0.1\n0")
    text = text.replace("0 / units", "5,1,0,0,99,-99,1,0,900,0,1,0,0,1,1,100,900,0\n0")
    kept = record(exported(tmp_path, text, ".raw"), "generator", 1)
    assert (kept.whole("ireg"), kept.number("vs")) == (4, 1)
    text = text.replace("1.0,4,200", "1.0,2,200")
    lost = record(exported(tmp_path, text, ".raw"), "generator", 1)
    before = voltages(read(tmp_path, text, "c.raw"))[2]
    assert (lost.whole("ireg"), lost.number("vs")) == (0, pytest.approx(before, abs=1e-5))


def test_a_unit_on_a_new_swing_bus_holds_its_terminal_voltage(tmp_path):
    unit = record(exported(tmp_path, REMOTE, ".raw"), "generator")
    before = voltages(read(tmp_path, REMOTE, "c.raw"))[2]
    assert (unit.whole("ireg"), unit.number("vs")) == (0, pytest.approx(before, abs=1e-5))


@pytest.mark.parametrize("suffix", [".raw", ".m"])
def test_a_unit_that_a_snapshot_switches_off_is_exported_as_tripped(tmp_path, suffix):
    text = REMOTE.replace("'N4',230,1", "'N4',230,2").replace("0 / units", "4,1,10,0,99,-99\n0")
    rows = "snapshot,bus,load_mw,gen_mw\nnight,1,0,100\nnight,3,0,0\nnight,4,100,100\n"
    flags = "--open=2-4", "--snapshots", saved(tmp_path, rows, "s.csv"), "--at=night"
    path = tmp_path / f"split{suffix}"
    answer("island", saved(tmp_path, text, "c.raw"), *flags, "--export", path)
    assert load_case(path).generators.bus.tolist() == [0, 3]


@pytest.mark.parametrize(
    ("mode", "least_mw", "regulates", "weather", "range_mw"),
    [
        (1, 0, True, True, (0, 50)),
        (1, -200, True, False, (-200, 200)),
        (1, -9999, True, True, (0, 50)),
        (3, 0, False, True, (0, 50)),
        (4, 0, False, False, (0, 50)),
    ],
)
def test_the_control_modes(tmp_path, mode, least_mw, regulates, weather, range_mw):
    tail = f"200,{least_mw},0,1,1,0,1,0,1,0,1,{mode},0.8"
    text = fault("infeed_machine").replace("200,0,0,1,1,0,1,0,1,0,1,4,1", tail)
    units = read(tmp_path, text, "c.raw").generators
    assert (units.inverter[2], units.regulates[2], units.weather[2]) == (True, regulates, weather)
    assert tuple(limit[2] for limit in units.range_mw) == range_mw
    assert units.q_mvar[2] == pytest.approx(0 if regulates else 37.5)


def test_limits_from_a_power_factor_follow_the_output(tmp_path):
    units = read(
        tmp_path, fault("infeed_machine").replace(",4,1\n", ",2,0.8\n"), "c.raw"
    ).generators
    least, most = units.range_mvar(np.array([100.0, 50, 20]))
    assert (units.max_mvar[2], least[2], most[2]) == pytest.approx((37.5, -15, 15))


@pytest.mark.parametrize(
    ("flag", "headroom_mw", "blocked"),
    [(0, 100, False), (1, 0, False), (2, 0, True), (3, 100, True)],
)
def test_a_base_loaded_unit(tmp_path, flag, headroom_mw, blocked):
    text = fault("baseloaded").replace("200,0,2,1", f"200,0,{flag},1")
    units = read(tmp_path, text, "c.raw").generators
    assert (units.headroom_mw[1], units.blocked[1], units.range_mw[1][1]) == (
        headroom_mw,
        blocked,
        200,
    )


def test_a_continuous_shunt_is_a_compensator(tmp_path):
    grid = read(tmp_path, with_svc(), "c.raw")
    units = grid.generators
    assert (units.compensator[2], units.min_mvar[2], units.max_mvar[2]) == (True, -40, 150)
    assert (grid.buses.shunt_mvar[3], grid.warnings) == (0, ())
    assert voltages(grid) == pytest.approx(grid.buses.voltage_pu, abs=2e-5)


def test_an_svc_at_its_limit_is_the_capacitor_that_it_has(tmp_path):
    spent = read(tmp_path, with_svc("1.1,1.1", "1,88.066"), "c.raw")
    fixed = read(tmp_path, with_svc("1.1,0.9"), "c.raw")
    assert (len(fixed.generators), "bus 4 is not modelled" in fixed.warnings[0]) == (2, True)
    assert voltages(spent) == pytest.approx(voltages(fixed), abs=1e-6)


@pytest.mark.parametrize("suffix", [".raw", ".m"])
def test_an_svc_is_exported_at_its_new_output(tmp_path, suffix):
    path = exported(tmp_path, with_svc(remote=2), suffix, power_flow="ac")
    if suffix == ".m":
        case = oracle.case_of(path)
        stored = case["bus"][:, 7].copy()
        assert oracle.solved(case)["bus"][:, 7] == pytest.approx(stored, abs=1e-5)
    else:
        svc, buses = record(path, "swshunt"), load_case(path).buses
        assert (svc.whole("swreg"), svc.number("vswhi")) == (0, pytest.approx(buses.voltage_pu[3]))
        assert buses.solved_pu == pytest.approx(buses.voltage_pu)
