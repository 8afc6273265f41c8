"""The simulation against results that need no simulator."""

import numpy as np
import pandapower as pp
import pytest

from dbcp_cli import load_case
from dbcp_cli.physics.dynamics import coherency, frequency
from dbcp_cli.physics.dynamics.machines import fleet_of
from dbcp_cli.physics.dynamics.swing import Fault, Simulator
from dbcp_cli.physics.dynamics.unit_models import Governor, UnitModel
from dbcp_cli.physics.flow import ac_flow

import nets
from helpers import matpower, read

OMEGA = 2 * np.pi * 60


def simulator(grid, data=None, fault=None, hertz=60):
    state = ac_flow.solve(grid, ac_flow.slack_units(grid))
    return Simulator(grid, state, fleet_of(grid, state, data or {}), hertz, fault)


def whole(grid):
    return np.zeros(len(grid.buses), dtype=np.int64)


@pytest.mark.parametrize(
    "case", ["case39", "case300", nets.substations()], ids=["39", "300", "net"]
)
def test_without_a_cut_nothing_moves(case):
    grid = load_case(case)
    running = simulator(grid)
    swings = running.run(whole(grid))
    assert swings.swing_deg.max() < 1e-4
    assert swings.voltage_pu == pytest.approx(np.abs(running.before).min(), abs=1e-6)
    assert (swings.failures, swings.step_mw) == ([None], pytest.approx([0], abs=1e-3))


def two_machines(folder, power, inertias, **options):
    """Bus 2 sends `power` to bus 1 over 0.4 pu. Each machine has 0.2 pu, on 100 MVA."""
    grid = read(folder, matpower({1: 0, 2: 0}, {1: -power, 2: power}, [(1, 2, 0.4)]))
    data = {(bus, "1"): UnitModel(h, 0, 0.2) for bus, h in enumerate(inertias, 1)}
    return grid, simulator(grid, data, **options)


def power_curve(power):
    """The peak of the power between the two EMFs, and their angle, worked out on paper."""
    ends = np.array([1, np.exp(1j * np.arcsin(power * 0.4))])
    emf = ends + np.array([-0.2j, 0.2j]) * (ends[1] - ends[0]) / 0.4j
    return np.abs(emf).prod() / 0.8, np.angle(emf[1] / emf[0])


@pytest.mark.parametrize(("share", "slips"), [(0.98, False), (1.02, True)])
def test_the_critical_clearing_time_of_the_equal_area_criterion(tmp_path, share, slips):
    _, start = power_curve(0.8)
    critical = np.arccos((np.pi - 2 * start) * np.sin(start) - np.cos(start))
    seconds = np.sqrt(4 * 5 * (critical - start) / (OMEGA * 0.8))
    grid, running = two_machines(tmp_path, 80, [0, 5], fault=Fault(1, share * seconds))
    running.damping *= 0
    assert (np.nanmax(running.run(whole(grid)).swing_deg) >= 180) == slips


@pytest.mark.parametrize("hertz", [50, 60])
def test_the_mode_of_two_machines(tmp_path, hertz):
    peak, angle = power_curve(0.5)
    squared = 2 * np.pi * hertz * peak * np.cos(angle) * (1 / 6 + 1 / 14)
    expected = np.sqrt(squared) / (2 * np.pi)
    grid, running = two_machines(tmp_path, 50, [3, 7], fault=Fault(1, 0.005), hertz=hertz)
    assert coherency.coherent_groups(running, 2).modes_hz == pytest.approx([expected])
    swings = running.run(whole(grid), seconds=6)
    trace = swings.swing_deg[:, 0]  # The size of the angle, so two peaks in each period.
    peaks = swings.times_s[1:-1][(trace[1:-1] > trace[:-2]) & (trace[1:-1] > trace[2:])]
    assert 1 / (2 * np.diff(peaks).mean()) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("dense", [150, 0])
def test_weakly_tied_areas_are_the_coherent_groups(tmp_path, monkeypatch, dense):
    monkeypatch.setattr(coherency, "_DENSE", dense)
    buses = range(1, 13)
    ring = [(bus, bus % 12 + 1, 2.0 if bus % 4 == 0 else 0.02) for bus in buses]
    grid = read(tmp_path, matpower(dict.fromkeys(buses, 50), dict.fromkeys(buses, 50), ring))
    assert (
        coherency.coherent_groups(simulator(grid), 3).group.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    )


def frequency_after(folder, surplus, *governors, damping=0):
    grid = read(folder, matpower({1: 0, 2: 100}, {1: 50, 2: 50}, [(1, 2)]))
    data = {(bus, "1"): UnitModel(5, damping, 0.2, one) for bus, one in enumerate(governors, 1)}
    step, home = np.array([float(surplus)]), np.zeros(2, dtype=np.int64)
    return frequency.frequencies(simulator(grid, data).fleet, home, step, step, 0 * step, 60, 150)


def test_steady_state_droop_and_the_initial_rate(tmp_path):
    steam = Governor(20, 0.4, 0, 1, turbine=((2.1, 7), (0, 0.3)))
    hydro = Governor(25, 0.2, 0, 1, (5, 40), ((-1, 0.5), (0, 0)))
    found = frequency_after(tmp_path, -9, steam, hydro)
    assert found.rocof_hz_per_s == pytest.approx([-60 * 9 / (2 * 2 * 5 * 100)])
    assert found.hertz[-1] == pytest.approx([60 * (1 - 9 / 4500)], abs=2e-3)
    assert found.hertz.min() < found.hertz[-1] - 0.1


def test_a_governor_stops_at_its_limit_and_damping_takes_the_rest(tmp_path):
    found = frequency_after(tmp_path, -9, Governor(20, 0.4, 0, 0.55), None, damping=1)
    assert found.hertz[-1] == pytest.approx([60 * (1 - 4 / 200)], abs=1e-3)


def test_the_nadir_of_a_second_order_system(tmp_path):
    """2H·s·Δω = ΔP − K·Δω / (1 + sT) has a closed form."""
    lag, gain, inertia, step = 4, 20, 10, -0.02
    decay = 1 / (2 * lag)
    omega = np.sqrt(gain / (inertia * lag) - decay**2)
    time = np.linspace(0, 20, 2001)
    sine = (step / inertia - decay * step / gain) / omega
    speed = step / gain + np.exp(-decay * time) * (
        sine * np.sin(omega * time) - step / gain * np.cos(omega * time)
    )
    found = frequency_after(tmp_path, -4, *[Governor(gain, lag, 0, 1)] * 2)
    assert found.hertz.min() - 60 == pytest.approx(60 * speed.min(), rel=0.01)


def test_inverters_are_no_machines_and_an_external_grid_is_stiff():
    net = nets.substations()
    pp.create_sgen(net, 13, 1)
    grid = load_case(net)
    fleet = simulator(grid).fleet
    assert grid.buses.id[fleet.machines.bus].tolist() == [10, 13]
    assert fleet.machines.stiff.tolist() == [True, False]
    assert fleet.inverter_mva.real[[0, 3, 6]] == pytest.approx([-5, 5.8, 6])
