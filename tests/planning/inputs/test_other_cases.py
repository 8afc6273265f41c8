"""Other cases of the same grid as snapshots."""

import pytest

from dbcp_cli import InputError, island, load_case

import oracle
from helpers import RING_BRANCHES, RING_LOADS, SAMPLES, answer, matpower, read, run, saved

CHORDS = [*RING_BRANCHES, (1, 3), (4, 6)]
UNITS = {1: 50, 4: 40}


def test_each_cases_imbalance_is_that_of_its_own_flow(tmp_path):
    winter, summer = (oracle.case_of(SAMPLES / "case118.m") for _ in range(2))
    summer["bus"][:, 2:4] *= 0.7
    summer["gen"][:, 1] *= 0.69
    summer["branch"][43, 10] = 0
    summer["bus"] = summer["bus"][::-1].copy()
    plan = island(load_case(winter), snapshots=[summer], effort=0.2)
    assert [(row.covered, row.holds) for row in plan.schedule] == [(True, True)] * 2
    for case, row in zip((winter, summer), plan.schedule, strict=True):
        sent = oracle.sent_mw(oracle.base_case(case), plan.islands[0].buses)
        assert row.imbalance_mw[0] == pytest.approx(sent, abs=0.01)


def test_a_case_in_another_format_is_the_same_snapshot():
    first, second = answer("island", "case39.m", "--snapshots=case39.json")["schedule"]
    assert (first["snapshot"], second["snapshot"]) == ("case39.m", "case39.json")
    assert second["imbalance_mw"] == pytest.approx(first["imbalance_mw"], abs=0.05)


def test_an_island_must_be_connected_in_every_case(tmp_path):
    """Without 2-3, bus 3 hangs on bus 4."""
    grid = read(tmp_path, matpower(RING_LOADS, UNITS, RING_BRANCHES))
    fewer = [pair for pair in RING_BRANCHES if pair != (2, 3)]
    other = saved(tmp_path, matpower(RING_LOADS, UNITS, fewer), "summer.m")
    plan = island(grid, snapshots=other, groups=[[1, 2, 3], [4]])
    assert plan.schedule[1].reason == "island 1: bus 3 is cut off"
    plan = island(grid, snapshots=other, max_imbalance=25)
    assert (plan.assignment[3], plan.cover.percent) == (plan.assignment[4], 100)


def test_a_tie_that_only_another_case_has_is_opened_too(tmp_path):
    case = saved(tmp_path, matpower(RING_LOADS, UNITS, CHORDS))
    other = saved(tmp_path, matpower(RING_LOADS | {5: 11}, UNITS, [*CHORDS, (2, 5)]), "summer.m")
    flags = "--snapshots", other, "--group=1,2,3", "--group=4,5,6"
    run("island", case, *flags, "-o", stored := tmp_path / "plan.json")
    plan = answer("island", case, *flags)
    assert [(one["from_bus"], one["to_bus"]) for one in plan["cut"]] == [(3, 4), (6, 1), (2, 5)]
    assert (plan["cut"][2]["name"], plan["snapshot"]) == ("(in summer.m)", "summer.m")
    sent = sum(one["flow_mw"] * (one["to_island"] - one["from_island"]) for one in plan["cut"])
    assert sent == pytest.approx(plan["islands"][0]["imbalance"], abs=1e-5)
    assert run("check", case, "--plan", stored, "--strict").exit_code == 0

    run("island", case, "-o", stored)
    result = run("check", case, "--plan", stored, "--snapshots", other)
    assert (result.exit_code, "branch 2-5: it joins islands 1 and 2 in" in result.stdout) == (
        1,
        True,
    )


def test_an_outage_is_out_in_every_case(tmp_path):
    grid = read(tmp_path, matpower(RING_LOADS, UNITS, CHORDS))
    other = saved(tmp_path, matpower(RING_LOADS, UNITS, CHORDS[::-1]), "summer.m")
    plan = island(grid, snapshots=other, outages=["branch:3"])
    assert [(one.from_bus, one.to_bus) for one in plan.cut] == [(6, 1)]


def test_a_circuit_that_is_in_service_only_in_another_case_is_on_the_switching_list(tmp_path):
    circuits = [*RING_BRANCHES, (3, 4)]
    case = saved(tmp_path, matpower(RING_LOADS, UNITS, circuits, after="mpc.branch(7, 11) = 0;"))
    other = saved(tmp_path, matpower(RING_LOADS, UNITS, circuits), "summer.m")
    cut = answer("island", case, "--snapshots", other)["cut"]
    assert [(one["from_bus"], one["circuit"]) for one in cut] == [(3, 1), (6, 1), (3, 2)]


def test_an_outage_may_name_a_branch_that_only_another_case_has(tmp_path):
    grid = read(tmp_path, matpower(RING_LOADS, UNITS, RING_BRANCHES))
    other = saved(tmp_path, matpower(RING_LOADS, UNITS, [*RING_BRANCHES, (3, 4), (2, 5)]), "s.m")
    plan = island(grid, snapshots=other, outages=["3-4", "2-5"])
    assert [(one.from_bus, one.to_bus) for one in plan.cut] == [(6, 1)]


def test_a_transformer_of_another_case_is_kept_too(tmp_path):
    grid = read(tmp_path, matpower(RING_LOADS, UNITS, CHORDS))
    text = matpower(RING_LOADS, UNITS, [*CHORDS, (2, 5)], after="mpc.branch(9, 9) = 1.02;")
    plan = island(grid, snapshots=saved(tmp_path, text, "summer.m"), keep_transformers=True)
    assert plan.assignment[2] == plan.assignment[5]


def test_an_export_has_the_shedding_of_the_case_that_is_shown(tmp_path):
    """In summer buses 4 to 6 draw 41 MW, and their unit can give 40."""
    units = UNITS | {4: (40, 0, 40)}
    case = saved(tmp_path, matpower(RING_LOADS, units, RING_BRANCHES))
    other = saved(tmp_path, matpower(RING_LOADS | {4: 5, 5: 6}, units, RING_BRANCHES), "summer.m")
    flags = "--snapshots", other, "--power-flow=dc", "--export", (split := tmp_path / "split.m")
    flags += ("--voltage-range=none",)  # So that summer is covered, and is the one shown.
    plan = answer("island", case, *flags)
    assert (plan["snapshot"], plan["power_flow"]["shed_mw"]) == ("summer.m", pytest.approx(1))
    load = oracle.case_of(split)["bus"][3:, 2]
    assert (load.sum(), load[0] > 3.9) == (pytest.approx(41 - 1), True)
    assert "the export is of" in run("island", case, *flags).stderr


def test_a_case_of_another_grid_is_named():
    with pytest.raises(
        InputError, match=r"case39\.m: this is not a case of the same grid as case118"
    ):
        island(load_case("case118"), snapshots="case39.m")
