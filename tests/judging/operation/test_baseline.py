"""A split is charged with what it causes, and with nothing that the grid had before."""

import numpy as np
import pytest

from dbcp_cli import island, load_case
from dbcp_cli.judging.judge import Criteria
from dbcp_cli.judging.operation.baseline import Baseline
from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.physics.flow.dispatch import injections_mw
from dbcp_cli.report.flow_tables import remarks as flow_remarks

import nets
from helpers import SAMPLES, base_case, matpower, read

PLAIN = {"dynamics": "none", "max_loading": "none", "dispatch": "ac", "effort": 0.1}


def split(folder, text, model):
    """The last bus is parted from the others."""
    grid = read(folder, text)
    *first, last = grid.buses.id.tolist()
    return island(grid, groups=[first, [last]], power_flow=model, **PLAIN)


@pytest.mark.parametrize("name", ["case118", "case300"])
def test_each_island_moves_its_imbalance_and_keeps_its_losses(name):
    plan = island(load_case(name), power_flow="dc", **PLAIN)
    moved = [found.redispatch_mw for found in plan.power_flow.islands]
    assert moved == pytest.approx([abs(one.imbalance) for one in plan.islands], abs=1e-4)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_a_grid_that_breaks_every_kind_of_limit_is_left_as_it_is(tmp_path, model):
    broken = "mpc.branch(:, 6) = 30; mpc.bus(:, 13) = 1.03; mpc.gen(1:2, 9) = 30;"
    broken += "mpc.gen(3, 10) = 9; mpc.gen(1, 5) = -50;"  # Mvar limits alone are never excused.
    grid = read(tmp_path, (SAMPLES / "case14.m").read_text() + broken)
    judge = Shedding(base_case(grid), Criteria(power_flow=model))
    (found,) = judge.findings(np.zeros(14, dtype=np.int64))[0].islands
    assert (found.shed_mw, found.redispatch_mw) == pytest.approx((0, 0), abs=0.2)
    assert found.unrelieved
    assert all(one.already_overloaded for one in found.unrelieved)
    if found.ac:
        assert {one.kind for one in found.ac.violations} >= {"voltage", "loading", "slack"}
        assert all(one.before_split for one in found.ac.violations)


def test_units_that_were_short_of_mvar_before_the_split_end_inside_their_limits(tmp_path):
    text = (SAMPLES / "case39.m").read_text() + "mpc.gen(:, 4:5) = 0.4 * mpc.gen(:, 4:5);"
    judge = Shedding(base_case(read(tmp_path, text), "shared"), Criteria(power_flow="ac"))
    flow, _ = judge.findings(np.zeros(39, dtype=np.int64))
    assert not [one for one in flow.islands[0].ac.violations if one.kind == "reactive"]
    assert flow.shed_mw < 0.02 * 6254


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_an_old_overload_is_made_no_worse_and_not_mended(tmp_path, model):
    branches = [(1, 2, 0.01, 50), (2, 3, 0.01)]
    plan = split(tmp_path, matpower({1: 0, 2: 100, 3: 0}, {1: 70, 3: 30}, branches), model)
    assert (plan.power_flow.shed_mw, plan.power_flow.shed_before_split_mw) == pytest.approx(
        (30, 0), abs=0.05
    )
    (left,) = plan.power_flow.islands[0].unrelieved
    assert (left.flow_mw, left.rating_mva, left.already_overloaded) == (pytest.approx(70), 50, True)
    remark = dict(flow_remarks(plan))["Overloads" if model == "dc" else "Unsplit"]
    assert ("does not mend" if model == "dc" else "none counts as new") in remark


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_a_unit_above_its_maximum_stays_there_and_has_nothing_to_spare(tmp_path, model):
    text = matpower({1: 0, 2: 100, 3: 0}, {1: (10, 0, 20), 2: (60, 0, 50), 3: 30}, [(1, 2), (2, 3)])
    found = split(tmp_path, text, model).power_flow.islands[0]
    assert (found.shed_mw, found.redispatch_mw, found.spare_mw) == pytest.approx(
        (20, 10, 0), abs=0.05
    )


def test_a_voltage_that_was_low_is_held_where_it_was(tmp_path):
    """With no reactive load, V = cos δ and P = V sin δ / x. The split doubles x."""
    text = matpower({1: 0, 2: 60, 3: 0}, {1: 60}, [(1, 2, 0.5), (1, 3, 0.25), (3, 2, 0.25)])
    found = split(
        tmp_path, text + "mpc.bus(2, 13) = 0.995; mpc.bus(1, 12) = 1;", "ac"
    ).power_flow.islands[0]
    assert found.shed_mw == pytest.approx(30, abs=0.5)
    assert [(one.kind, one.before_split) for one in found.ac.violations] == [("voltage", True)]


def test_a_voltage_that_goes_from_too_high_to_too_low_is_the_splits_doing(tmp_path):
    text = matpower({1: 0, 2: 0, 3: 0}, {1: 0, 3: 0}, [(1, 2, 0.5), (3, 2, 0.01)])
    after = "mpc.bus(2, 4) = 30; mpc.gen(2, 6) = 1.15; mpc.bus(1, 12) = 1;"
    (low,) = split(tmp_path, text + after, "ac").power_flow.islands[0].ac.violations
    assert (low.value < 0.9, low.before_split) == (True, False)


def test_the_losses_fall_with_the_load_that_is_shed(tmp_path):
    text = matpower({1: 0, 2: 100, 3: 0}, {1: (40, 0, 50), 3: 60}, [(1, 2), (2, 3)])
    plan = split(tmp_path, text + "mpc.branch(:, 3) = 0.05;", "dc")
    losses = plan.islands[0].losses_mw
    assert losses > 1
    assert (100 - plan.power_flow.shed_mw) * (1 + losses / 100) == pytest.approx(50)


def test_a_star_points_losses_are_drawn_at_real_buses():
    base = base_case(load_case(nets.substations()))
    losses, star = Baseline.of(base).losses_mw, base.grid.buses.star_point
    assert base.balance.losses_mw[star].all()
    assert (losses[star].any(), losses.sum()) == (
        False,
        pytest.approx(injections_mw(base.balance.grid).sum()),
    )
