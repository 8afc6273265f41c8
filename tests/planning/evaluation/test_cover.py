"""Nothing that was not checked, or that cannot run, counts as covered."""

import itertools
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from dbcp_cli import island, load_case

from helpers import FAULTS, HOURS, RING, answer, matpower, read, run, saved

HALVES = FAULTS / "two_halves.m"
"""Buses 1 and 2 against 3 and 4, with units of at most 400 and 200 MW."""


def test_a_load_beyond_the_units_is_not_covered():
    plan = answer("island", HALVES, "--snapshots", FAULTS / "over_capacity.csv")
    (row,) = plan["schedule"]
    assert (row["covered"], plan["cover"]["percent"], plan["within_limits"]) == (False, 0, False)
    assert row["reason"] == "the load and losses are 405.5 MW more than all the units can give"


@pytest.mark.parametrize("dispatch", ["ac", "shared", "slack"])
def test_that_holds_under_every_dispatch_and_for_one_snapshot(dispatch):
    table = pd.DataFrame({"load": [400, 590, 640]}, index=["usual", "high", "beyond"])
    options = {"snapshots": table, "dispatch": dispatch, "max_imbalance": 200, "dynamics": "none"}
    options["voltage_range"] = "none"  # Or else the islands' own capacities would decide.
    plan = island(load_case(HALVES), **options)
    assert [row.covered for row in plan.schedule] == [True, True, False]
    assert not island(load_case(HALVES), at="beyond", **options).within_limits


def test_a_unit_whose_output_is_given_does_not_move_while_another_can():
    plan = answer("island", HALVES, "--snapshots", FAULTS / "given_gen.csv", "--open=2-4")
    assert plan["islands"][1]["generation_mw"] == pytest.approx(100)
    assert plan["schedule"][0]["imbalance_mw"] == pytest.approx([-50, 50], abs=0.2)


def test_it_moves_once_the_others_are_at_their_limits():
    table = pd.DataFrame({"load": [550], "gen:3": [100]})
    plan = island(load_case(HALVES), snapshots=table, open="2-4")
    assert [one.generation_mw for one in plan.islands] == pytest.approx([400, 152], abs=1)


def weak_halves(folder):
    """No more than about 100 MW can reach either load."""
    units = {1: (50, 0, 999), 3: (50, 0, 999)}
    branches = [(1, 2, 0.5), (3, 4, 0.5), (2, 4, 0.5)]
    return read(folder, matpower({1: 0, 2: 50, 3: 0, 4: 50}, units, branches))


def test_a_snapshot_without_an_ac_solution_is_not_covered(tmp_path):
    table = pd.DataFrame({"load": [60, 600]}, index=["calm", "storm"])
    plan = island(weak_halves(tmp_path), snapshots=table, dynamics="none")
    assert [row.reason for row in plan.schedule] == [
        "",
        "no AC power flow is found before the split",
    ]
    assert not island(weak_halves(tmp_path), snapshots=table, at="storm").within_limits


def test_if_none_has_one_a_dc_flow_stands_in_and_the_first_line_says_so(tmp_path):
    weak_halves(tmp_path)
    table = saved(tmp_path, "snapshot,load\nstorm,600\ngale,700\n", "hours.csv")
    text = " ".join(run("island", tmp_path / "case.m", "--snapshots", table).stdout.split())
    assert text.startswith("This plan covers 2 of 2 snapshots (100%)")
    assert "rests on DC flows" in text.partition("case.m")[0]


def test_the_report_counts_how_each_snapshot_is_known():
    table = pd.DataFrame({"load": np.linspace(200, 400, 300)})
    plan = island(load_case(HALVES), snapshots=table, dynamics="none")
    cover, counts = plan.cover, Counter(row.status for row in plan.schedule)
    assert counts == {"solved": cover.solved, "estimated": cover.estimated}
    assert (cover.solved + cover.estimated, cover.unchecked) == (300, 0)


def test_a_snapshot_that_there_was_no_time_for_is_not_covered(monkeypatch):
    """Every look at the clock takes a second."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(ticks)))
    table = pd.DataFrame({"load": np.linspace(200, 400, 40)})
    plan = island(load_case(HALVES), snapshots=table, open="2-4", time_limit=10)
    assert (plan.cover.unchecked > 20, plan.within_limits) == (True, False)
    for row in plan.schedule:
        assert row.covered == (row.status == "solved") == (row.holds is True)


def test_an_uncovered_snapshots_imbalance_is_not_called_shedding(tmp_path):
    text = run(
        "island", saved(tmp_path, RING), "--snapshots", saved(tmp_path, HOURS, "h.csv")
    ).stdout
    assert "Snapshot noon is out of balance: island 1 is 15.0 MW short" in text
    assert "shed" not in text


def test_the_island_named_is_one_that_breaks_the_limit(tmp_path):
    """Island 1 is 4 MW short of 104, inside 5%. It is island 2 whose surplus is too much."""
    table = saved(tmp_path, "hour,load:2,gen:1,gen:4\nnight,30,50,40\nnoon,84,100,44\n", "h.csv")
    text = run("island", saved(tmp_path, RING), "--snapshots", table, "--open=3-4,6-1").stdout
    assert "noon is out of balance: island 2 has a surplus of 4 MW, 10.0% of its load" in " ".join(
        text.split()
    )
