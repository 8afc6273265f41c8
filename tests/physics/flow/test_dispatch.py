"""Dispatch and DC flows on grids small enough to work out on paper."""

import pytest

from dbcp_cli.physics.flow import dispatch

from helpers import matpower, read

TRIANGLE = [(1, 2), (2, 3), (1, 3)]


@pytest.mark.parametrize(
    ("generators", "injections", "flows"),
    [
        ({1: 90}, [90, -30, -60], [40, 10, 50]),
        ({1: 0, 2: 30}, [60, 0, -60], [20, 20, 40]),  # the reference bus supplies a shortfall
        ({2: 30}, [60, 0, -60], [20, 20, 40]),  # even without a unit
        ({1: 135}, [135, -30, -60], [60, 15, 75]),  # a surplus stays, and the loads take it
    ],
)
def test_mismatch(tmp_path, generators, injections, flows):
    grid = dispatch.with_slack(read(tmp_path, matpower({1: 0, 2: 30, 3: 60}, generators, TRIANGLE)))
    assert dispatch.injections_mw(grid) == pytest.approx(injections)
    assert dispatch.flows_mw(grid) == pytest.approx(flows)


@pytest.mark.parametrize(
    ("code", "flows"),
    [
        ("mpc.branch(3, 9) = 2;", [30, 30, 30]),  # a tap of 2 doubles the reactance
        ("mpc.branch(3, 10) = 0.03 * 180 / pi;", [30, 30, 30]),  # 0.03 rad drives 10 MW round
        ("mpc.branch(2, 4) = 0;", [30, 30, 30]),  # buses 2 and 3 are one busbar
        ("mpc.branch(2, 4) = 1e-320;", [30, 30, 30]),
        ("mpc.branch(:, 4) = 0;", [20, 20, 40]),
        ("mpc.branch(2, 4) = -0.05;", [40, 40, 20]),
    ],
)
def test_taps_shifts_and_odd_reactances(tmp_path, code, flows):
    grid = read(tmp_path, matpower({1: 0, 2: 0, 3: 60}, {1: 60}, TRIANGLE, after=code))
    assert dispatch.flows_mw(grid) == pytest.approx(flows)


def test_reactances_that_cancel_give_no_flow(tmp_path):
    grid = read(tmp_path, matpower({1: 0, 2: 5}, {1: 5}, [(1, 2, 0.1), (1, 2, -0.1)]))
    assert dispatch.flows_mw(grid) is None
