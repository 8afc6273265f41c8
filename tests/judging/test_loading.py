"""The flows just after a split, against PYPOWER and closed forms, and the limit on them."""

import json

import numpy as np
import pytest

from dbcp_cli import InputError, island, load_case, write_plan
from dbcp_cli.judging import steady_state
from dbcp_cli.physics.flow import after_split, sparse

import oracle
from helpers import SAMPLES, answer, matpower, read, run, saved

DETOUR = matpower(
    {1: 0, 2: 100, 3: 0, 4: 100},
    {1: 100, 3: 100},
    [*[(1, 2, 0.3, 25), (3, 4, 0.3, 25)] * 3, *[(1, 4, 0.02, 200), (3, 2, 0.02, 200)] * 2],
)
"""The smallest cut leaves each load of 100 MW on three circuits of 25 MVA."""


def in_pypower(case, plan):
    """Each island alone, its units scaled alike until the slack gives just its share."""
    before = oracle.solved(case)
    home = np.array([plan.assignment[bus] for bus in case["bus"][:, 0]])
    found = np.zeros(len(case["branch"]))

    def mva(branch):
        return np.maximum(np.hypot(*branch[:, 13:15].T), np.hypot(*branch[:, 15:17].T))

    for number in np.unique(home):
        bus = before["bus"][home == number].copy()
        gen = before["gen"][np.isin(before["gen"][:, 0], bus[:, 0])].copy()
        rows = np.isin(case["branch"][:, :2], bus[:, 0]).all(axis=1)
        bus[:, 1] = np.where(bus[:, 0] == gen[0, 0], 3, bus[:, 1].clip(max=2))
        for _ in range(12):
            result = oracle.solved(case | {"bus": bus, "gen": gen, "branch": case["branch"][rows]})
            gen[:, 1] *= result["gen"][:, 1].sum() / gen[:, 1].sum()
        allowed = np.maximum(case["branch"][:, 5], mva(before["branch"]))[rows]
        found[rows] = 100 * mva(result["branch"]) / allowed
    return found


@pytest.mark.parametrize("rating", [0.8, 0.5])
def test_every_overload_is_pypowers(rating):
    """At half their ratings many branches were overloaded before, and are held to that flow."""
    case = oracle.case_of(SAMPLES / "case39.m")
    case["branch"][:, 5] *= rating
    plan = island(load_case(case), k=4, max_loading="none", dynamics="none")
    expected = in_pypower(case, plan)
    assert plan.loading_percent == pytest.approx(expected.max(), abs=0.01)
    assert plan.loading_percent > 115
    found = [one.loading_percent for one in plan.overloads]
    assert found == pytest.approx(sorted(expected[expected > 100.05], reverse=True), abs=0.01)
    assert plan.worst_branch == "{:.0f}-{:.0f}".format(*case["branch"][expected.argmax(), :2])


@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_a_branch_is_measured_at_its_fuller_end(tmp_path, ends):
    """The sending end also gives the line's own Mvar: 1 pu over cos(d), with sin(2d) = 2 x."""
    branches = [(*ends, 0.3, 100), (3, 2, 0.01)]
    grid = read(tmp_path, matpower({1: 0, 2: 100, 3: 0}, {1: 100, 3: 0}, branches))
    plan = island(grid, groups=[[1, 2], [3]])
    before = plan.overloads[0].before_mva
    expected = 100 / np.cos(np.arcsin(0.6) / 2)
    assert plan.overloads[0].flow_mva == pytest.approx(expected, rel=1e-4)
    assert plan.loading_percent == pytest.approx(100 * expected / before, rel=1e-4)


def test_the_search_steers_away_from_an_overload(tmp_path):
    grid = read(tmp_path, DETOUR)
    plan = island(grid)
    assert (len(plan.cut), plan.within_limits, plan.overloads) == (6, True, ())
    assert "is loaded to 134%" in plan.dynamics.passed_over[0].reason
    assert len(island(grid, dynamics="none").cut) == 6
    assert len(island(grid, max_loading="none").cut) == len(island(grid, dispatch="slack").cut) == 4
    assert len(island(grid, max_loading="135%").cut) == 4
    assert len(island(grid, max_loading="133%").cut) == 6


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--max-loading=120%"], 1)])
def test_loading_gives_way_before_the_imbalance_and_only_a_given_limit_fails(
    tmp_path, flags, status
):
    case = saved(tmp_path, DETOUR)
    result = run("island", case, "--group=1,2", "--group=3,4", "--format=json", *flags)
    limit = json.loads(result.stdout)["limits"][-1]
    assert (result.exit_code, limit["name"], limit["met"]) == (status, "loading", False)
    assert "branch 1-2 carries 134% of its rating (the " in result.stderr


def test_the_size_ratio_gives_way_before_the_loading():
    grid = load_case("case39")
    plan = island(grid, k=4, dynamics="none", voltage_range="none")
    assert [one.name for one in plan.limits if not one.met] == ["size_ratio"]


def test_an_island_without_a_flow_breaks_the_limit(tmp_path):
    """One line of 0.6 pu carries at most 83 MW to a bus that nothing holds up."""
    grid = read(tmp_path, matpower({1: 0, 2: 100, 3: 1}, {1: 100, 3: 1}, [(1, 2, 0.6), (2, 3)]))
    plan = island(grid, groups=[[1, 2], [3]], dynamics="none")
    assert (plan.islands_without_flow, plan.loading_percent) == ((1,), None)
    assert [one.name for one in plan.limits if not one.met] == ["voltage", "loading"]


def test_the_worst_branch_is_named_everywhere(tmp_path):
    case, flags = saved(tmp_path, DETOUR), ["--max-loading=140%"]
    assert (
        "Met. Branch 1-2 carries 134% of its rating (limit 140%)."
        in run("island", case, *flags).stdout
    )
    assert (
        "warning: the split leaves 6 branches overloaded"
        in run("island", case, *flags, "--format=csv").stderr
    )
    assert "loading 134% on 1-2" in run("check", case, *flags).stdout
    row = json.loads(run("batch", case, *flags, "--format=jsonl", "-j1").stdout)
    assert (round(row["loading_percent"]), row["worst_branch"]) == (134, "1-2")
    write_plan(island(load_case(case), max_loading="140%"), tmp_path / "plan.html")
    marks = (tmp_path / "plan.html").read_text().partition('class="overload" d="')[2]
    assert marks.partition('"')[0].count("M") == 6


def test_a_grid_without_ratings_has_no_loading():
    plan = answer("island", "case118")
    assert (plan["loading_percent"], plan["overloads"], len(plan["limits"])) == (None, [], 4)


@pytest.mark.parametrize("value", ["115", "0%", "-5%", "high", 1.15])
def test_a_wrong_limit_is_named(value):
    with pytest.raises(InputError, match="--max-loading must be"):
        island(load_case("case14"), max_loading=value)


def test_the_shortcuts_for_large_grids_give_the_same_verdicts(monkeypatch, tmp_path):
    monkeypatch.setattr(sparse, "COMPILED_ABOVE", 0)
    monkeypatch.setattr(steady_state, "_GUESS_ABOVE", 0)
    monkeypatch.setattr(after_split, "_SIDE_BY_SIDE", 0)
    case = oracle.case_of(SAMPLES / "case39.m")
    plan = island(load_case(case), k=4, dynamics="none", voltage_range="none")
    assert plan.loading_percent == pytest.approx(in_pypower(case, plan).max(), abs=0.01)
    grid = read(tmp_path, DETOUR)
    cuts = [len(island(grid, max_loading=most).cut) for most in ("100%", "133.5%", "135%")]
    assert cuts == [6, 6, 4]


def test_loading_gives_way_by_as_little_as_it_can(tmp_path):
    """Each load is left on 60 MVA by the smaller cut, and on 80 MVA by the other."""
    branches = [
        *[(1, 2, 0.06, 20), (3, 4, 0.06, 20)] * 3,
        *[(1, 4, 0.04, 40), (3, 2, 0.04, 40)] * 2,
    ]
    plan = island(
        read(tmp_path, matpower({1: 0, 2: 100, 3: 0, 4: 100}, {1: 100, 3: 100}, branches))
    )
    assert (len(plan.cut), round(plan.loading_percent), plan.dynamics.holds) == (6, 125, True)
