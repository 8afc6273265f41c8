"""The verdict, the first line, the exit status, `check` and a batch's row say one thing."""

import json
import pickle

import pytest

from dbcp_cli import island, load_case

from helpers import FAULTS, RING, SAMPLES, answer, matpower, run, saved

CUT = "--open=3-4,6-1"
NO_AC_SOLUTION = "mpc.branch(:, 4) = 9;"
RATED = "mpc.branch(:, 6) = 99;"


def stored(folder, text, name="plan.json"):
    run("island", saved(folder, text), CUT, "-o", folder / name)
    return folder / name


def islanding_check(*arguments, status):
    return answer("check", *arguments, status=status)["cases"][0]["checks"][1]


@pytest.mark.parametrize(
    ("change", "verdict", "opening"),
    [
        (RATED, "pass", "This plan meets"),
        ("", "pass", "This plan meets"),
        ("mpc.branch(:, 6) = 35;", "fail", "This plan MISSES"),
        ("mpc.gen(2, [2 9]) = 39.5;", "fail", "This plan DOES NOT HOLD"),
        (RATED + NO_AC_SOLUTION, "unchecked", "Voltage, loading and stability are NOT CHECKED"),
    ],
)
def test_every_command_gives_the_same_verdict(tmp_path, change, verdict, opening):
    flags = saved(tmp_path, RING + change), CUT
    plan = answer("island", *flags)
    outcomes = {one["outcome"] for one in plan["results"]}
    assert (plan["verdict"], "missed" in outcomes) == (verdict, verdict == "fail")
    assert run("island", *flags).stdout.startswith(opening)
    assert islanding_check(*flags, status=0)["verdict"] == verdict
    assert run("check", *flags, "--strict").exit_code == (verdict != "pass")
    assert json.loads(run("batch", *flags, "--format=jsonl", "-j1").stdout)["verdict"] == verdict
    assert run("island", *flags, "--voltage-range=0.9-1.1").exit_code == (
        "HOLD" in opening or verdict == "unchecked"
    )


@pytest.mark.parametrize("now", [RATED + NO_AC_SOLUTION, ""], ids=["no solution", "no ratings"])
def test_what_a_stored_plan_met_and_cannot_be_checked_any_more_is_no_pass(tmp_path, now):
    plan = stored(tmp_path, RING + RATED)
    assert run("check", tmp_path / "case.m", "--plan", plan, "--strict").exit_code == 0
    assert run("check", saved(tmp_path, RING + now), "--plan", plan, "--strict").exit_code == 1


def test_a_simulation_that_was_asked_for_and_costs_the_cover_fails_the_run(tmp_path):
    """At night the unit of bus 4 is off, and an inverter there cannot carry its island."""
    table = saved(tmp_path, "hour,gen:1,gen:4,gen:5\nday,50,40,0\nnight,50,0,40\n", "hours.csv")
    flags = "island", saved(tmp_path, RING), CUT, "--snapshots", table, "--voltage-range=none"
    assert answer(*flags)["cover"]["percent"] == 50
    assert answer(*flags, "--dynamics=typical", status=1)["verdict"] == "fail"
    assert answer(*flags, "--dynamics=typical", "--cover=50%")["verdict"] == "pass"


@pytest.mark.parametrize("outage", ["2-3", "3-4", "1-2"])
def test_an_outage_gets_one_answer_whichever_way_the_plan_was_stored(tmp_path, outage):
    found = []
    for name in ("plan.json", "plan.csv"):
        plan = stored(
            tmp_path, RING + "mpc.branch(7, :) = [1 3 0 0.1 0 0 0 0 0 0 1 -360 360];", name
        )
        result = run(
            "check", tmp_path / "case.m", "--plan", plan, "--outage", outage, "--format=json"
        )
        check = json.loads(result.stdout)["cases"][0]["checks"][1]
        found.append((result.exit_code, check["verdict"], check["plan"]["islands"]))
    assert found[0] == found[1]


def test_the_order_of_the_units_rows_does_not_change_the_load_shed(tmp_path):
    head, rest = (SAMPLES / "case300.m").read_text().split("mpc.gen = [\n")
    rows, tail = rest.split("];", 1)
    run("island", "case300", "--dispatch=slack", "-o", cut := tmp_path / "cut.csv")
    shed = []
    for order in (rows.splitlines(), rows.splitlines()[::-1]):
        case = saved(tmp_path, head + "mpc.gen = [\n" + "\n".join(order) + "\n];" + tail)
        plan = answer("island", case, "--open", cut, "--power-flow=ac")
        shed.append(plan["power_flow"]["shed_mw"])
    assert shed[0] == shed[1] > 10


def test_each_check_of_each_island_has_one_result(tmp_path):
    text = matpower(
        {1: 0, 2: 50, 3: 0, 4: 50}, {1: 50, 3: 50}, [(1, 2), (2, 4), (3, 4)], after=RATED
    )
    plan = island(load_case(saved(tmp_path, text)), open="2-4")
    by_island = (
        "imbalance",
        "island_imbalance",
        "steady_state",
        "voltage",
        "loading",
        "simulation",
    )
    expected = [("size_ratio", None), *((check, n) for check in by_island for n in (1, 2))]
    assert sorted((one.check, one.island) for one in plan.results) == sorted(expected)


def test_a_plan_can_be_sent_to_another_process():
    plan = island(load_case(FAULTS / "short_of_capacity.m"), open="2-4")
    copy = pickle.loads(pickle.dumps(plan))
    assert (copy.verdict, copy.results, copy.islands) == ("fail", plan.results, plan.islands)
