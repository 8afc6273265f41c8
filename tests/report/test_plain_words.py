"""The first line, the lines below it and the other commands tell the same story."""

import itertools
import time

import pytest

from dbcp_cli import island, load_case
from dbcp_cli.report.terminal import Screen, plan_report
from dbcp_cli.report.verdict import first_line

from helpers import HOURS, RING, matpower, read, run, saved

CUT = "14-15,3-18,17-27"
"""On case39, it leaves 14 and 25 buses."""


def report(grid, **options):
    return " ".join(plan_report(island(grid, **options), Screen()).split())


def test_a_plan_without_an_ac_flow_does_not_open_with_good_news_alone():
    plan = island(load_case("case39"), open=CUT, load_scale=2.5, max_imbalance="100%")
    text, good = first_line(plan)
    assert (plan.within_limits, good, "NOT CHECKED" in text) == (True, False, True)


def test_what_a_dispatch_leaves_out_is_said_to_be_unchecked():
    text = report(load_case("case39"), open=CUT, dispatch="slack")
    assert "Voltage Not checked, as --dispatch slack solves no AC power flow" in text


def test_a_limit_on_loading_without_ratings_does_not_pass_in_silence():
    flags = "case118.m", "--max-loading=50%"
    result = run("check", *flags, "--strict")
    assert (result.exit_code, "[not-checked]" in result.stdout) == (1, True)
    assert "passed with 1 warning" in run("check", *flags).stdout
    assert "--max-loading is not checked" in run("island", *flags, "--format=json").stderr


def test_an_overload_that_the_split_leaves_as_it_was_is_named(tmp_path):
    branches = [(1, 2, 0.01, 40), (2, 3), (3, 4)]
    grid = read(tmp_path, matpower({1: 0, 2: 50, 3: 50, 4: 0}, {1: 50, 4: 50}, branches))
    text = report(grid, open="2-3")
    assert "remain, no worse: 1-2 at 125%" in text
    assert "It now carries 100% of that flow (limit 115%)" in text


@pytest.mark.parametrize(
    ("limit", "shown"), [(2, "Met. {} 1.79 "), (1.786, "Met. {} 1.786 "), (1.78, "MET. {} 1.79 ")]
)
def test_a_figure_is_shown_on_the_side_of_its_limit_that_it_is_on(limit, shown):
    text = report(load_case("case39"), open=CUT, max_size_ratio=limit, dispatch="slack")
    assert shown.format("Island 1 has") in text


def test_a_missed_size_is_in_the_first_line_when_nothing_is_covered(tmp_path):
    table = saved(tmp_path, HOURS, "hours.csv")
    plan = island(read(tmp_path, RING), snapshots=table, open="1-2,6-1", max_size_ratio=2)
    assert (plan.cover.covered, "MISSES the limit on size" in first_line(plan)[0]) == (0, True)


def test_a_small_screen_keeps_the_branches_to_open():
    plan = island(load_case("case39"), open=CUT, power_flow="ac", dynamics="case39.dyr")
    text = plan_report(plan, Screen(80, 22))
    assert text.count("\n") < 22
    assert all(name in text for name in CUT.split(","))


def test_after_a_time_limit_the_advice_is_more_time(monkeypatch):
    """Every look at the clock takes a second."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(ticks)))
    hurried, patient = (report(load_case("case39"), k=3, time_limit=limit) for limit in (1, 1e8))
    assert ("a longer --time-limit" in hurried, "--time-limit" in patient) == (True, False)


def test_one_group_of_every_bus_is_refused_in_plain_words():
    assert "with all of group 1 (1-39) in one" in run("island", "case39", "--group=1-39").stderr


def test_the_smallest_usual_screen_has_the_whole_cut_and_the_voltages_of_case118():
    plan = island(load_case("case118"))
    text = plan_report(plan, Screen(80, 24))
    assert (text.count("  branch "), "Lowest pu" in text) == (len(plan.cut), True)
