"""The correction of an island in AC, from starts that are wasteful or cannot be solved."""

from dataclasses import replace

import numpy as np
import pytest

from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_limits import bounded
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.flow.slack import base_case_slack
from dbcp_cli.physics.redispatch.ac_correction import Correction
from dbcp_cli.physics.redispatch.ac_step import next_step
from dbcp_cli.physics.redispatch.shedding import cheapest_point

from helpers import matpower, read

FIXED_SET_POINT = "mpc.bus(1, 12) = 1;"


def corrected(grid, output_mw=None, fails=lambda point, near: False):
    """Of a grid of which nothing is known from before."""
    network, slack = DcNetwork(grid), base_case_slack(grid)
    buses, branches, units = (
        np.full(len(table), np.nan) for table in (grid.buses, grid.branches, grid.generators)
    )
    before = bounded(grid, buses, branches, units * 1j, (units, units))

    def solve(point, near):
        return (
            None
            if fails(point, near)
            else ac_flow.solve_within_limits(point.applied(grid), slack, near)
        )

    point, _ = cheapest_point(grid, network, np.zeros(len(buses)), None)
    if output_mw:
        point = replace(point, output_mw=np.array(output_mw, dtype=float))
    return Correction(grid, network, None, slack, solve, before, 0 * branches).run(point)


@pytest.mark.parametrize("start", [[50, 80, 20], [20, 80, 50], [80, 50, 20]])
def test_moves_that_nothing_calls_for_are_taken_back(tmp_path, start):
    text = matpower({1: 0, 2: 150, 3: 0}, {1: 50, 2: 50, 3: 50}, [(1, 2), (2, 3)])
    found = corrected(read(tmp_path, text), start)
    assert found.point.output_mw == pytest.approx([50, 50, 50], abs=1e-3)


def test_a_high_voltage_is_mended_by_set_points_and_not_by_hundreds_of_mw(tmp_path):
    """Bus 2's capacitor lifts it to 1.11 pu. Only some 300 MW through the line would mend that."""
    text = matpower({1: 0, 2: 0, 3: 900}, {1: 200, 3: 700}, [(1, 2), (2, 3)])
    found = corrected(read(tmp_path, text + "mpc.bus(2, 6) = 250;"))
    assert (found.limits[0].excess[1], found.point.set_point_change_pu.min() < 0) == (0, True)
    assert np.abs(found.moved_mw).sum() < 1e-3


def test_a_start_from_which_every_step_diverges_is_given_up_for_a_lighter_one(tmp_path):
    grid = read(tmp_path, matpower({1: 0, 2: 90}, {1: 90}, [(1, 2, 0.5)], after=FIXED_SET_POINT))
    nose = abs(ac_flow.solve(grid, base_case_slack(grid)).voltage_pu[1]) + 1e-4
    found = corrected(grid, fails=lambda _, near: near and abs(near.voltage_pu[1]) < nose)
    assert 90 - found.point.shed_mw == pytest.approx(200 * 0.9 * (1 - 0.81) ** 0.5, abs=0.2)


def test_a_rated_branch_that_carries_nothing_is_no_obstacle(tmp_path):
    text = matpower({1: 0, 2: 90, 3: 0}, {1: 90}, [(1, 2, 0.5), (1, 3, 0.1, 50)])
    found = corrected(read(tmp_path, text + FIXED_SET_POINT))
    assert found.state.loading[1] == pytest.approx(0, abs=1e-8)
    assert 90 - found.point.shed_mw == pytest.approx(200 * 0.9 * (1 - 0.81) ** 0.5, abs=0.2)


def test_shifting_a_needed_move_onto_the_slack_promises_no_gain(tmp_path):
    """Bus 3 is 19 MW down, where its line holds it, and bus 2 makes that up."""
    text = matpower({1: 0, 2: 150, 3: 0}, {1: 50, 2: 30, 3: 70}, [(1, 2, 0.01), (3, 2, 0.01, 51)])
    grid = read(tmp_path, text + "mpc.bus([1 2 3], 12:13) = 1;")
    found = corrected(grid)
    assert np.abs(found.moved_mw).sum() == pytest.approx(38, abs=0.1)
    assert next_step(found, base_case_slack(grid), None, set(), 1.0, True) is None
