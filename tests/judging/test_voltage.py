"""The steady state after a split with reactive limits, against PYPOWER and closed forms."""

import json

import numpy as np
import pytest

from dbcp_cli import InputError, island, load_case, write_plan
from dbcp_cli.physics.flow import sparse

import oracle
from helpers import SAMPLES, answer, matpower, read, run, saved

OUT_OF_MVAR = "14-15,3-18,3-4,9-39,17-27"
"""On case39, island 2 would need 669 Mvar of units that have 600."""


@pytest.mark.parametrize("compiled_above", [0, 400])
@pytest.mark.parametrize(
    ("name", "cut"),
    [
        ("case39", "14-15,3-18,17-27"),
        ("case39", "14-15,22-23,16-24,3-18,17-27"),
        ("case118", "15-33,19-34,30-38,23-24"),
        ("case118", "30-38,70-71,33-37,24-70,19-34"),
    ],
)
def test_voltages_and_mvar_are_pypowers(monkeypatch, name, cut, compiled_above):
    monkeypatch.setattr(sparse, "COMPILED_ABOVE", compiled_above)
    case = oracle.case_of(SAMPLES / f"{name}.m")
    plan = island(load_case(case), open=cut, dynamics="none")
    for part, found in zip(plan.islands, plan.voltages.islands, strict=True):
        expected = oracle.after_split(case, part.buses)
        magnitude = dict(expected["bus"][:, [0, 7]])
        assert (found.min_pu, found.max_pu) == pytest.approx(
            (min(magnitude.values()), max(magnitude.values())), abs=1e-4
        )
        assert magnitude[found.min_bus] == pytest.approx(found.min_pu, abs=1e-4)
        most = case["gen"][np.isin(case["gen"][:, 0], part.buses), 3]
        left = (most - expected["gen"][:, 2]).clip(min=0).sum()
        assert found.mvar_left == pytest.approx(left, abs=0.1)


def test_an_island_whose_units_run_out_has_no_solution_and_the_report_opens_with_that():
    plan = island(load_case("case39"), open=OUT_OF_MVAR)
    found = plan.voltages.islands[1]
    assert oracle.after_split(oracle.case_of(SAMPLES / "case39.m"), plan.islands[1].buses) is None
    assert (found.solved, set(found.out_of_mvar), plan.within_limits) == (False, {31, 32}, False)
    assert found.collapse_bus in plan.islands[1].buses
    text = run("island", "case39", "--open", OUT_OF_MVAR).stdout
    assert text.startswith("This plan DOES NOT HOLD: island 2 has no power flow solution.")
    assert f"the voltage at bus {found.collapse_bus} collapses" in text


def test_the_search_steers_to_a_plan_that_holds_and_size_gives_way_for_it():
    case = oracle.case_of(SAMPLES / "case39.m")
    plan = island(load_case(case), k=3)
    assert [one.name for one in plan.limits if not one.met] == ["size_ratio"]
    for part in plan.islands:
        assert np.all(np.abs(oracle.after_split(case, part.buses)["bus"][:, 7] - 1) <= 0.1)


@pytest.mark.parametrize("options", [{"voltage_range": "none"}, {"max_loading": "none"}])
def test_the_tasks_of_earlier_releases_have_unlimited_mvar(options):
    plan = island(load_case("case39"), open=OUT_OF_MVAR, **options)
    assert (plan.within_limits, plan.voltages.islands[1].solved) == (True, True)
    assert (plan.voltages.range_pu, plan.voltages.islands[1].mvar_left) == (None, None)


def fed_by_one_line(load_mw, after=""):
    """Once 3-2 is open, bus 2 has V² (1 - V²) = (P x)², and bus 1 gives (1 - V²) / x."""
    branches = [(1, 2, 0.5), (3, 2, 0.02), (1, 3)]
    return matpower({1: 0, 2: load_mw, 3: 1}, {1: load_mw, 3: 1}, branches, after=after)


def judged(folder, load_mw, after="", **options):
    grid = read(folder, fed_by_one_line(load_mw, after))
    plan = island(grid, open="3-2,1-3", dynamics="none", **options)
    return plan, next(one for one in plan.limits if one.name == "voltage")


@pytest.mark.parametrize(("load", "met"), [(75, True), (82, False)])
def test_a_bus_below_the_range_breaks_it(tmp_path, load, met):
    plan, limit = judged(tmp_path, load)
    expected = (0.5 + (0.25 - (load / 200) ** 2) ** 0.5) ** 0.5
    assert (limit.value, limit.limit, limit.met) == (pytest.approx(expected, abs=1e-5), 0.9, met)
    assert [(one.bus, one.outside) for one in plan.voltages.near_limit] == [(2, not met)]


def test_a_bus_that_has_hardly_moved_does_not_break_it(tmp_path):
    plan, limit = judged(tmp_path, 40, voltage_range=(1.02, 1.1))  # From 1 to 0.979 pu.
    assert (
        limit.met,
        "3 buses are outside the range already" in plan.voltages.assumptions[-1],
    ) == (True, True)
    assert not judged(tmp_path, 50, voltage_range="1.02-1.1")[1].met  # To 0.966 pu.


def test_a_unit_that_runs_out_lets_its_voltage_go_and_loading_is_of_that_flow(tmp_path):
    """With a capacitor of 1 pu at the unit, the line's Mvar come from Q + V²."""
    after = "mpc.bus(1, 6) = -100; mpc.gen(1, 4) = 101; mpc.branch(1, 6) = 50;"
    plan, _ = judged(tmp_path, 30, after)
    case = oracle.case_of(tmp_path / "case.m")
    case["gen"][0, 5] = plan.voltages.islands[0].max_pu
    case["branch"][1:, 10], case["bus"][2, 1] = 0, 4
    expected = oracle.solved(case)
    assert (plan.voltages.islands[0].out_of_mvar, case["gen"][0, 5] < 0.99) == ((1,), True)
    assert expected["gen"][0, 2] == pytest.approx(101, abs=0.01)
    assert plan.loading_percent == pytest.approx(
        2 * np.hypot(*expected["branch"][0, 13:15]), abs=0.01
    )


@pytest.mark.parametrize("limits", ["0", "[9999 -9999; 9999 -9999]", "[Inf -Inf; Inf -Inf]"])
def test_a_placeholder_is_no_range(tmp_path, limits):
    plan, limit = judged(tmp_path, 75, f"mpc.gen(:, 4:5) = {limits};")
    assert (limit.met, plan.voltages.islands[0].mvar_left) == (True, None)
    assert "no usable Mvar range, so they are unlimited" in plan.voltages.assumptions[1]


def test_only_a_range_that_was_asked_for_fails_the_run(tmp_path):
    flags = saved(tmp_path, fed_by_one_line(82)), "--open=3-2,1-3", "--dynamics=none"
    assert run("island", *flags).exit_code == 0
    assert run("island", *flags, "--voltage-range=0.9-1.1").exit_code == 1
    assert run("island", *flags, "--voltage-range=0.85-1.1").exit_code == 0
    assert run("check", *flags, "--voltage-range=0.9-1.1", "--dispatch=slack").exit_code == 1


def test_the_range_binds_every_snapshot(tmp_path):
    table = saved(tmp_path, "snapshot,load:2\nnight,40\nday,75\npeak,82\n", "hours.csv")
    flags = "--snapshots", table, "--open=3-2,1-3", "--dynamics=none", "--max-imbalance=9"
    schedule = answer("island", saved(tmp_path, fed_by_one_line(60)), *flags)["schedule"]
    assert [row["reason"] for row in schedule] == ["", "", "bus 2 falls to 0.887 pu"]


def test_the_page_and_a_batch_row_give_the_voltages(tmp_path):
    write_plan(judged(tmp_path, 82)[0], page := tmp_path / "plan.html")
    assert "Buses near or beyond a limit (1)" in page.read_text()
    assert 'class="near"' in page.read_text()
    result = run("batch", tmp_path / "case.m", "--open=3-2,1-3", "--format=jsonl", "-j1")
    assert json.loads(result.stdout)["min_voltage_pu"] == pytest.approx(0.887, abs=1e-3)


@pytest.mark.parametrize("value", ["0.9", "1.1-0.9", "90-110", "low-high", 0.9, ""])
def test_a_wrong_range_is_named(value):
    with pytest.raises(InputError, match="--voltage-range must be"):
        island(load_case("case14"), voltage_range=value)


@pytest.mark.parametrize("flags", [["case300"], ["case39", "--open", OUT_OF_MVAR]])
def test_no_exported_unit_is_beyond_its_mvar(tmp_path, flags):
    plan = answer("island", *flags, "--power-flow=ac", "--export", tmp_path / "i{n}.m")
    for found in plan["power_flow"]["islands"]:
        solved = oracle.solved(oracle.case_of(tmp_path / f"i{found['island']}.m"))
        gen = solved["gen"][solved["gen"][:, 7] > 0]
        assert np.all((gen[:, 4] - 0.05 < gen[:, 2]) & (gen[:, 2] < gen[:, 3] + 0.05))
        assert solved["bus"][:, 7].max() == pytest.approx(found["ac"]["max_voltage_pu"], abs=1e-4)
        assert found["ac"]["max_voltage_pu"] < 1.1


def test_shedding_reaches_the_first_line(tmp_path):
    case = saved(tmp_path, fed_by_one_line(90, "mpc.bus(1, 12) = 1;"))
    first = run("island", case, "--open=3-2,1-3", "--power-flow=ac").stdout.splitlines()[0]
    assert "SHEDS 11.6 MW of load" in first
