"""A cut has one verdict, whichever command asks for it."""

import itertools
import json
import time

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from helpers import HOURS, RING, RING_BRANCHES, RING_LOADS, answer, matpower, run, saved

FIGURES = (
    "islands", "cut", "imbalance", "size_ratio", "disruption_mw", "within_limits",
    "loading_percent", "worst_branch", "overloads", "snapshot", "cover", "power_flow",
)  # fmt: skip


def verdict(plan):
    """All of a plan's JSON but what only a search can know."""
    dynamics = plan["dynamics"] or {}
    return {key: plan[key] for key in FIGURES} | {
        "limits": [(one["name"], one["limit"], one["value"], one["met"]) for one in plan["limits"]],
        "dynamics": (dynamics.get("holds"), dynamics.get("islands")),
        "schedule": plan.get("schedule"),
        "further_plans": [verdict(one) for one in plan.get("further_plans", ())],
    }


def drawn(folder, seed):
    """A grid of 10 to 15 buses with tight ratings, its snapshots, and some flags."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(10, 16))
    shape = nx.connected_watts_strogatz_graph(count, 4, 0.3, seed=seed)
    buses, units = range(1, count + 1), range(1, count + 1, 2)
    load = rng.uniform(20, 60, count)
    branches = [
        (a + 1, b + 1, rng.uniform(0.03, 0.2), rng.choice([40, 99])) for a, b in shape.edges
    ]

    def case(name, scale, branches):
        output = dict.fromkeys(units, (scale * load.sum() / len(units), 0, 130))
        return saved(
            folder, matpower(dict(zip(buses, scale * load, strict=True)), output, branches), name
        )

    arguments, kind = [case("winter.m", 1, branches)], seed % 4
    if kind in (1, 3):
        hours = rng.choice([8, 90])
        table = load * rng.uniform(0.6, 1.7, (hours, 1)) * rng.uniform(0.9, 1.1, (hours, count))
        frame = pd.DataFrame(table, columns=[f"load:{bus}" for bus in buses])
        frame.rename(index="h{}".format).to_csv(folder / "hours.csv", index_label="snapshot")
        arguments += ["--snapshots", folder / "hours.csv"]
    if kind in (2, 3):
        new = [(a + 1, b + 1, 0.1, 99) for a, b in nx.non_edges(shape)]
        summer = [*branches[1:], new[rng.integers(len(new))]]
        arguments += ["--snapshots", case("summer.m", 0.8, summer)]
    choices = [
        ["", "", "--dispatch=shared", "--dispatch=slack"],
        ["", "--max-imbalance=4%", "--max-island-imbalance=15%"],
        ["", "", "--max-loading=100%", "--max-loading=none"],
        ["", "--dynamics=none"],
        ["", "", "--max-size-ratio=1.5", "-k3"],
        ["", "", "--power-flow=dc", "--outage={}-{}".format(*branches[3])],
        ["", "--max-plans=2", "--cover=60%", "--at=summer.m" * (kind > 1)] if kind else [""],
    ]
    return [*arguments, "--effort=0.25", *filter(None, (str(rng.choice(one)) for one in choices))]


def planned(*arguments):
    result = run(*arguments, "--format=json")
    assert result.exit_code in (0, 1), result.stderr
    return result.exit_code, json.loads(result.stdout)


def checked(case, path):
    return planned("check", case, "--plan", path)[1]["cases"][0]["checks"][1]


@pytest.mark.parametrize("seed", range(16))
def test_island_open_and_check_agree(tmp_path, seed):
    arguments = drawn(tmp_path, seed)
    status, searched = planned("island", *arguments)
    path = saved(tmp_path, json.dumps(searched), "plan.json")
    again, judged = planned("island", *arguments, "--open", path)
    check = checked(arguments[0], path)
    assert verdict(searched) == verdict(judged) == verdict(check["plan"])
    assert status == again == (check["status"] == "failed")


@pytest.mark.parametrize(
    ("seed", "share"), [(1, 0.3), (2, 0.5), (4, 0.5), (5, 0.8), (7, 0.1), (9, 0.6)]
)
def test_a_time_limit_claims_nothing_that_check_denies(tmp_path, monkeypatch, seed, share):
    """Every look at the clock takes a second, and the run gets a share of what it would need."""
    arguments, ticks = drawn(tmp_path, seed), itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: float(next(ticks)))
        planned("island", *arguments, "--time-limit=1e8")
        _, hurried = planned("island", *arguments, f"--time-limit={share * next(ticks)}")
    full = checked(arguments[0], saved(tmp_path, json.dumps(hurried), "plan.json"))["plan"]
    for claimed, found in zip(hurried["schedule"], full["schedule"], strict=True):
        assert found["covered"] or not claimed["covered"]
    if not (hurried["cover"] or {}).get("unchecked"):
        assert hurried["within_limits"] == full["within_limits"]


@pytest.fixture
def two_plans(tmp_path):
    """Plan 1 is {1, 2, 3}, and plan 2, for noon, is {1, 2, 6}."""
    case, table = saved(tmp_path, RING), saved(tmp_path, HOURS, "hours.csv")
    run("island", case, "--snapshots", table, "--max-plans=2", "-o", path := tmp_path / "two.json")
    return case, path


def test_check_at_accepts_each_hour_that_island_covers(tmp_path):
    """4% of the island's load is inside the default for many hours, and above that for one."""
    case = saved(tmp_path, RING)
    table = saved(
        tmp_path,
        "hour,load:2,load:5,gen:1,gen:4\nnight,31.5,8.5,50,40\nnoon,60,10,50,70\n",
        "h.csv",
    )
    run("island", case, "--snapshots", table, "--open=3-4,6-1", "-o", path := tmp_path / "p.json")
    assert [row["covered"] for row in json.loads(path.read_text())["schedule"]] == [True, False]
    statuses = [
        run("check", case, "--plan", path, "--at", at).exit_code for at in ("night", "noon")
    ]
    assert statuses == [0, 1]


def test_check_at_judges_the_plan_that_the_hour_arms(two_plans):
    case, path = two_plans
    check = answer("check", case, "--plan", path, "--at=noon")["cases"][0]["checks"][1]
    assert (check["status"], check["plan"]["islands"][0]["buses"]) == ("passed", [1, 2, 6])


def test_the_size_ratio_binds_further_plans(two_plans):
    case, path = two_plans
    document = json.loads(path.read_text())
    uneven = answer("island", case, "--open=2-3,6-1")
    document["further_plans"][0] |= {key: uneven[key] for key in ("islands", "cut")}
    path.write_text(json.dumps(document))
    result = run("check", case, "--plan", path, "--max-size-ratio=1.5", "--cover=50%")
    assert (result.exit_code, "plan 2" in result.stdout) == (1, True)
    assert "has 2 times the buses of island" in result.stdout


def test_max_shed_binds_a_snapshot_that_is_not_covered_for_lack_of_capacity(tmp_path):
    """The unit at bus 4 gives at most 60 MW. The peak needs more."""
    text = RING.replace("1 100 1 999 0;\n];", "1 100 1 60 0;\n];")
    hours = "hour,load:5,load:6,gen:4,gen:1\nnight,10,31.8,40,51.8\npeak,31,30,60,51\n"
    flags = saved(tmp_path, text), "--snapshots", saved(tmp_path, hours, "h.csv"), "--open=3-4,6-1"
    result = run("check", *flags, "--max-shed=0.5")
    assert (result.exit_code, "sheds 1 MW in snapshot peak" in result.stdout) == (1, True)
    assert run("check", *flags, "--max-shed=1.5").exit_code == 0


def test_max_shed_binds_every_covered_snapshot(tmp_path):
    """Branch 4-5 is rated at 60 MVA. The peak needs more, but is not the hardest."""
    hours = "hour,load:5,load:6,gen:4,gen:1\nnight,10,31.8,40,51.8\npeak,31,30,60,51\n"
    case = saved(tmp_path, RING + "mpc.branch(4, 6) = 60;")
    flags = case, "--snapshots", saved(tmp_path, hours, "h.csv"), "--open=3-4,6-1"
    plan = answer("island", *flags)
    assert (plan["snapshot"], plan["cover"]["percent"]) == ("night", 100)
    result = run("check", *flags, "--max-shed=0.5")
    assert (result.exit_code, "sheds 1 MW in snapshot peak" in result.stdout) == (1, True)


def test_a_plan_stored_by_a_study_finds_its_snapshots(tmp_path, monkeypatch):
    (folder := tmp_path / "study").mkdir()
    saved(folder, RING)
    saved(folder, HOURS, "hours.csv")
    saved(folder, 'cases = "case.m"\nsnapshots = ["hours.csv"]\nmax_plans = 2', "s.toml")
    monkeypatch.chdir(tmp_path)
    run("batch", "study/s.toml", "-j1", "-o", "rows.csv", "--plans", "plans")
    (path,) = (tmp_path / "plans").iterdir()
    for where in (tmp_path, folder, tmp_path / "plans"):
        monkeypatch.chdir(where)
        assert checked(folder / "case.m", path)["plan"]["cover"]["percent"] == 100


@pytest.fixture(params=["json", "csv", "switching"])
def stored_ring(request, tmp_path):
    """{1, 2, 3} against {4, 5, 6}, made without snapshots, in each stored form."""
    path = tmp_path / ("plan.json" if request.param == "json" else "plan.csv")
    run("island", saved(tmp_path, RING), "--format", request.param, "-o", path)
    return tmp_path / "case.m", "--plan", path


def test_check_at_agrees_with_the_cover_for_a_plan_in_any_form(tmp_path, stored_ring):
    table = saved(tmp_path, HOURS + "late,31.5,20,8.5,30,50,40\n", "hours.csv")
    flags = *stored_ring, "--snapshots", table
    assert [run("check", *flags, "--at", at).exit_code for at in ("late", "noon")] == [0, 1]


def test_the_islands_numbers_follow_the_groups(stored_ring):
    assert run("check", *stored_ring, "--group=4", "--group=1").exit_code == 0
    assert run("check", *stored_ring, "--group=4,1").exit_code == 1
    assert run("check", *stored_ring, "-k3").exit_code == 1


def test_a_new_tie_fails_a_switching_list_and_a_lost_one_does_not(tmp_path):
    path = saved(tmp_path, "from_bus,to_bus\n3,4\n6,1\n", "open.csv")
    for branches, expected in (
        ([*RING_BRANCHES, (2, 5)], ("failed", "new-tie")),
        (RING_BRANCHES[:-1], ("passed", "lost-tie")),
    ):
        check = checked(saved(tmp_path, matpower(RING_LOADS, {1: 50, 4: 40}, branches)), path)
        assert (check["status"], check["findings"][0]["code"]) == expected


def test_a_plan_that_missed_the_default_cover_must_not_lose_more(tmp_path):
    case, table = saved(tmp_path, RING), saved(tmp_path, HOURS, "hours.csv")
    run("island", case, "--snapshots", table, "-o", path := tmp_path / "plan.json")
    assert checked(case, path)["status"] == "passed"
    table.write_text(HOURS + "storm,60,20,10,0,30,60\n")
    assert checked(case, path)["status"] == "failed"
