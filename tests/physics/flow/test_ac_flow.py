"""The AC power flow against PYPOWER, pandapower and closed forms."""

import numpy as np
import pandapower as pp
import pytest

from dbcp_cli import load_case
from dbcp_cli.physics.flow import ac_flow, sparse
from dbcp_cli.physics.flow.slack import base_case_slack

import graphs
import nets
import oracle
from helpers import SAMPLES, matpower, read


def solve(grid):
    return ac_flow.solve(grid, base_case_slack(grid))


def assert_same_as_pypower(case):
    found, expected = solve(load_case(case)), oracle.solved(case)
    bus, gen, branch = (expected[name] for name in ("bus", "gen", "branch"))
    assert found.voltage_pu == pytest.approx(
        bus[:, 7] * np.exp(1j * np.radians(bus[:, 8])), abs=1e-7
    )
    assert found.unit_mva == pytest.approx(gen[:, 1] + 1j * gen[:, 2], abs=1e-4)
    assert found.source_mva == pytest.approx(branch[:, 13] + 1j * branch[:, 14], abs=1e-4)
    assert found.target_mva == pytest.approx(branch[:, 15] + 1j * branch[:, 16], abs=1e-4)


@pytest.mark.parametrize("name", ["case14", "case33bw", "case39", "case118", "case300"])
def test_the_samples_solve_as_in_pypower(name):
    case = oracle.case_of(SAMPLES / f"{name}.m")
    case["branch"] = case["branch"][case["branch"][:, 10] > 0]
    assert_same_as_pypower(case)


def test_taps_shifts_shunts_and_shared_buses_solve_as_in_pypower():
    for rng in graphs.seeded(10):
        case = oracle.case_of(SAMPLES / "case14.m")
        case["branch"][rng.randrange(20), [4, 8, 9]] = (
            0.2,
            rng.uniform(0.95, 1.05),
            rng.uniform(-9, 9),
        )
        case["bus"][rng.randrange(14), [4, 5]] = rng.uniform(0, 9), rng.uniform(-9, 9)
        case["gen"] = case["gen"][[0, 1, 1, 2, 3, 4]]
        case["gen"][2, [1, 3]] = rng.uniform(0, 30), rng.uniform(0, 90)
        assert_same_as_pypower(case)


def test_stored_voltages_that_lead_nowhere_give_way_to_a_flat_start():
    case = oracle.case_of(SAMPLES / "case118.m")
    expected = oracle.solved(case)["bus"][:, 7]
    case["bus"][::2, 7:9] = 0.1, 170
    assert np.abs(solve(load_case(case)).voltage_pu) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("load", "voltage"), [(80, 0.8**0.5), (101, None)])
def test_one_line_carries_no_more_than_half_its_susceptance(tmp_path, load, voltage):
    found = solve(read(tmp_path, matpower({1: 0, 2: load}, {1: 0}, [(1, 2, 0.5)])))
    assert (found and abs(found.voltage_pu[1])) == pytest.approx(voltage)


def test_a_switch_carries_what_is_behind_it(tmp_path):
    switch = "mpc.switch = [2 3 0 0 1 0 1];"
    found = solve(read(tmp_path, matpower({1: 0, 2: 0, 3: 40}, {1: 0}, [(1, 2)], after=switch)))
    assert found.source_mva[1] == pytest.approx(40, abs=1e-3)
    assert found.voltage_pu[1] == pytest.approx(found.voltage_pu[2], abs=1e-5)


@pytest.mark.parametrize("name", ["case39", "case118"])
def test_reactive_limits_as_pandapower_enforces_them(name):
    net = nets.ac_flow(pp.from_json(SAMPLES / f"{name}.json"), enforce_q_lims=True)
    grid = load_case(f"{name}.m")
    found = ac_flow.solve_base_case(grid, base_case_slack(grid))
    assert np.abs(found.voltage_pu) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert found.voltage_pu != pytest.approx(solve(grid).voltage_pu, abs=1e-5)


def test_the_shortcuts_for_large_grids_give_the_same_solution(monkeypatch):
    monkeypatch.setattr(sparse, "COMPILED_ABOVE", 0)
    case = oracle.case_of(SAMPLES / "case300.m")
    case["bus"][:, 7:9] = 1, 0
    assert_same_as_pypower(case)
