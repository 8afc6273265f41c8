"""The simulation against results that need no simulator."""

import numpy as np
import pandapower as pp
import pytest

from dbcp_cli import load_case
from dbcp_cli.formats import case_source
from dbcp_cli.formats.psse.dyr import read_dyr
from dbcp_cli.physics.dynamics import coherency, frequency, loads, swing
from dbcp_cli.physics.dynamics.loads import IMPEDANCE
from dbcp_cli.physics.dynamics.machines import fleet_of
from dbcp_cli.physics.dynamics.swing import Fault, Simulator
from dbcp_cli.physics.dynamics.unit_models import Governor, UnitModel, Windings
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.admittance import Admittances
from dbcp_cli.physics.flow.slack import base_case_slack

import nets
from helpers import matpower, read

OMEGA = 2 * np.pi * 60


def simulator(grid, data=None, fault=None, hertz=60, shares=IMPEDANCE):
    state = ac_flow.solve(grid, base_case_slack(grid))
    return Simulator(grid, state, fleet_of(grid, state, data or {}), hertz, fault, shares)


def whole(grid):
    return np.zeros(len(grid.buses), dtype=np.int64)


@pytest.mark.parametrize(
    "case", ["case39", "case300", nets.substations()], ids=["39", "300", "net"]
)
def test_without_a_cut_nothing_moves(case):
    grid = load_case(case)
    running = simulator(grid, shares=(0.3, 0.4, 0.3))
    swings = running.run(whole(grid))
    assert swings.swing_deg.max() < 1e-4
    assert swings.voltage_pu == pytest.approx(np.abs(running.before).min(), abs=1e-6)
    assert (swings.failures, swings.step_mw) == ([None], pytest.approx([0], abs=1e-3))


def test_without_a_cut_the_fields_stand_still():
    grid = load_case("case39")
    running = simulator(grid, read_dyr(case_source("case39.dyr")).units)
    assert len(running.fleet.windings) == 10
    assert running.run(whole(grid), fields=True).swing_deg.max() < 1e-4


def test_loads_that_are_foretold_take_few_solves_and_lose_nothing(monkeypatch):
    grid, solves, solver = load_case("case118"), [], Admittances.solver
    labels = np.isin(grid.buses.id, [*range(1, 34), 113, 114, 115, 117]).astype(np.int64)
    monkeypatch.setattr(loads, "_TOLERANCE", 1e-9)
    monkeypatch.setattr(swing, "_SOLVES_IN_A_STEP", 30)
    exact = simulator(grid, fault=Fault(9, 0.05), shares=(0, 1, 0)).run(labels)
    monkeypatch.undo()

    def counting(*arguments, **named):
        solve = solver(*arguments, **named)
        return lambda current: solves.append(1) or solve(current)

    monkeypatch.setattr(Admittances, "solver", counting)
    found = simulator(grid, fault=Fault(9, 0.05), shares=(0, 1, 0)).run(labels)
    assert found.voltage_pu == pytest.approx(exact.voltage_pu, abs=1e-3, nan_ok=True)
    assert found.swing_deg == pytest.approx(exact.swing_deg, abs=0.5, nan_ok=True)
    assert len(solves) < 1.6 * len(found.times_s)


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
    swings = running.run(whole(grid))
    assert (np.nanmax(swings.swing_deg) >= 180) == slips
    assert not slips or swings.swing_deg[-2, 0] < 180 <= swings.swing_deg[-1, 0]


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


@pytest.mark.parametrize(("regulated", "decay"), [(False, 2 / 20), (True, 0.3)])
def test_a_regulator_comes_with_a_stabilisers_damping(tmp_path, regulated, decay):
    """The flux is too slow to move, so a swing dies down by the damping alone: D / 4H for D = 2."""
    grid, _ = two_machines(tmp_path, 50, [0, 5])
    rotor = UnitModel(5, 0, 0.2, windings=Windings(1e9, 1e9, 1, 1, regulated))
    running = simulator(grid, {(1, "1"): UnitModel(0, 0, 0.2), (2, "1"): rotor}, Fault(1, 0.005))
    swings = running.run(whole(grid), seconds=8, fields=True)
    early, late = (swings.swing_deg[swings.times_s >= start].max() for start in (0, 7))
    assert np.log(early / late) / 7 == pytest.approx(decay, rel=0.1)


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
    surpluses = frequency.surpluses(np.zeros(1), step[None], step, 150)
    return frequency.frequencies(simulator(grid, data).fleet, home, step, surpluses, 0 * step, 60)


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


@pytest.mark.parametrize("sign", [1, -1])
def test_a_valve_moves_no_faster_than_its_rate(tmp_path, sign):
    """The power ramps at 2 MW/s in all, so the speed peaks at ΔP² / (2 · ramp · 2H)."""
    rates = {"closing_per_s": -0.01} if sign > 0 else {"opening_per_s": 0.01}
    found = frequency_after(tmp_path, 10 * sign, *[Governor(500, 0, 0, 1, **rates)] * 2)
    assert (sign * (found.hertz - 60)).max() == pytest.approx(60 * 100 / (4 * 2000), rel=0.02)


@pytest.mark.parametrize(
    ("governor", "settled"),
    [
        (Governor(20, 0.4, 0.45, 1), 4 / 200),
        (Governor(20, 0.4, 0, 1, base_mw=300), 9 / 6200),
        (Governor(20, 0.4, 0, 1, dead_band=(-0.5, 0.01)), (9 + 20) / 2200),
    ],
    ids=["minimum", "rating", "dead band"],
)
def test_where_a_surplus_leaves_the_frequency(tmp_path, governor, settled):
    found = frequency_after(tmp_path, 9, governor, None, damping=1)
    assert found.hertz[-1] == pytest.approx([60 * (1 + settled)], abs=1e-3)


def test_an_integrator_does_not_wind_up_at_the_valves_limit(tmp_path):
    """With 1 MW to spare it regains 60 Hz late, and then has 1 MW to take back, and no more."""
    governor = Governor(1e5, 0.1, 0, 0.555, (2, 2e4), integrates=True)
    found = frequency_after(tmp_path, -10, governor, governor)
    assert found.hertz.min() < 59.8
    assert found.hertz.max() < 60 + 60 * 1 / (2 * 100 * 10)
    assert found.hertz[-1] == pytest.approx([60], abs=1e-3)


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


def test_without_governors_machines_take_up_a_mismatch_by_their_damping(tmp_path):
    """Two like machines lose 10 MW. The damped one ends with all of it, over its 0.3 pu."""
    lines = [(1, 3, 0.1), (2, 3, 0.1), (3, 4, 0.1)]
    grid = read(tmp_path, matpower({1: 0, 2: 0, 3: 30, 4: 0}, {1: 10, 2: 10, 4: 10}, lines))
    data = {(1, "1"): UnitModel(3, 60, 0.2), (2, "1"): UnitModel(3, 0, 0.2)}
    swings = simulator(grid, data, shares=(1, 0, 0)).run(np.array([0, 0, 0, 1]), seconds=10)
    assert swings.swing_deg[-1, 0] == pytest.approx(np.degrees(0.1 * 0.3), rel=0.03)
