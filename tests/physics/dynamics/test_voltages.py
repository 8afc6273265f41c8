"""One source that is left with a load: its voltage has a closed form under every model."""

from dataclasses import replace

import numpy as np
import pytest

from dbcp_cli.physics.dynamics.forming import with_droop
from dbcp_cli.physics.dynamics.machines import fleet_of
from dbcp_cli.physics.dynamics.swing import Simulator
from dbcp_cli.physics.dynamics.unit_models import UnitModel, Windings
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.slack import base_case_slack

from helpers import matpower, read

POWER, CURRENT, IMPEDANCE = np.eye(3).tolist()
CLASSICAL = UnitModel(5, 0, 0.2)


def left_with(folder, mw, shares, source=CLASSICAL, mvar=0, **options):
    """The source at bus 1 idles at 1 pu, 0.3 pu from the load at bus 2, until bus 3 is cut off."""
    branches, after = [(1, 2, 0.3), (2, 3, 1e-4)], f"mpc.bus(2, 4) = {mvar};"
    grid = read(folder, matpower({1: 1e-3, 2: mw, 3: 0}, {1: 0, 3: mw}, branches, after=after))
    state = ac_flow.solve(grid, base_case_slack(grid))
    fleet = fleet_of(grid, state, {(1, "1"): source})
    return Simulator(grid, state, fleet, 60, None, shares).run(np.array([0, 0, 1]), **options)


@pytest.mark.parametrize(
    ("shares", "voltage", "drawn"),
    [
        (IMPEDANCE, 1 / np.hypot(1, 0.4), lambda v: v**2),
        (CURRENT, np.sqrt(1 - 0.4**2), lambda v: v),
        (POWER, np.sqrt(0.8), lambda v: 1),
    ],
    ids=["impedance", "current", "power"],
)
def test_each_kind_of_load_from_the_first_instant(tmp_path, shares, voltage, drawn):
    swings = left_with(tmp_path, 80, shares)
    assert swings.voltage_pu[:, 0] == pytest.approx(voltage, abs=1e-3)
    assert swings.step_mw[0] == pytest.approx(-80 * drawn(voltage), abs=0.2)


def test_a_mixed_load_lies_on_the_pv_curve(tmp_path):
    swings = left_with(tmp_path, 80, (0.2, 0.5, 0.3))
    voltage, power = swings.voltage_pu[-1, 0], -swings.surplus_mw[-1, 0] / 100
    assert power == pytest.approx(0.8 * (0.2 + 0.5 * voltage + 0.3 * voltage**2), abs=1e-4)
    assert power == pytest.approx(voltage * np.sqrt(1 - voltage**2) / 0.5, abs=1e-4)


def test_the_nose_of_the_pv_curve(tmp_path):
    """It is at E² / 2X, or 100 MW. Beyond it the load stalls, and is an impedance."""
    before, beyond = (left_with(tmp_path, mw, POWER).voltage_pu[-1, 0] for mw in (98, 102))
    assert before == pytest.approx(np.sqrt((1 + np.sqrt(1 - 0.98**2)) / 2), abs=1e-3)
    assert beyond == pytest.approx(1 / np.hypot(1, 0.5 * 1.02 / 0.6**2), abs=1e-3)


def with_field(reactance, seconds=1, regulated=True):
    gap = reactance - 0.2
    return UnitModel(5, 0, 0.2, windings=Windings(seconds, 0.4, gap, gap, regulated))


def test_the_flux_decays_with_the_loaded_time_constant(tmp_path):
    """The load is a reactance of 2 pu."""
    swings = left_with(tmp_path, 0, CURRENT, with_field(1.7, 6, False), mvar=50, fields=True)
    first, last, lag = 2 / 2.5, 2 / 4.0, 6 * 2.5 / 4.0
    expected = last + (first - last) * np.exp(-swings.times_s / lag)
    assert swings.voltage_pu[:, 0] == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize(
    ("reactance", "regulated"),
    [(1.7, False), (1.7, True), (9, True)],
    ids=["fixed", "gain", "ceiling"],
)
def test_where_the_field_settles(tmp_path, reactance, regulated):
    source = with_field(reactance, regulated=regulated)
    swings = left_with(tmp_path, 80, IMPEDANCE, source, seconds=15, fields=True)
    at_load = 1 / np.hypot(1, 0.8 * (reactance + 0.3))
    at_terminals = at_load * np.hypot(1, 0.8 * 0.3)
    field = min(101 / (1 + 100 * at_terminals), 5) if regulated else 1
    assert swings.voltage_pu[-1, 0] == pytest.approx(field * at_load, abs=1e-3)


@pytest.mark.parametrize(("limit", "voltage"), [(1.2, 1 / np.hypot(1, 0.8 * 0.33)), (0.5, 0.625)])
def test_a_grid_forming_inverter_up_to_its_current(tmp_path, limit, voltage):
    source = replace(with_droop(0.05, 0.1, 0, 1, limit), reactance_pu=0.03)
    swings = left_with(tmp_path, 80, IMPEDANCE, source)
    assert swings.voltage_pu[-1, 0] == pytest.approx(voltage, abs=2e-3)
    assert swings.surplus_mw[-1, 0] == pytest.approx(-80 * voltage**2, abs=0.3)
    assert (swings.failures[0] is None) == (limit > 1)
