"""Plans for a table of snapshots, against brute force and PYPOWER."""

import csv
import json
from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from dbcp_cli import InputError, export_case, island, load_case
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.snapshots import read_snapshots

import oracle
from helpers import HOURS, RING, SAMPLES, answer, matpower, network, read, run, saved


@pytest.fixture
def ring(tmp_path):
    return saved(tmp_path, RING), "--snapshots", saved(tmp_path, HOURS, "hours.csv")


def small_grid(folder, seed):
    """Nine buses, four of them with a unit, and twelve hours that differ a good deal."""
    rng, shape = (
        np.random.default_rng(seed),
        nx.connected_watts_strogatz_graph(9, 4, 0.4, seed=seed),
    )
    load = rng.uniform(20, 60, 9) * rng.uniform(0.7, 1.3, (12, 9))
    gen = np.zeros((12, 9))
    gen[:, ::2][:, :4] = rng.uniform(0.6, 1.4, (12, 4))
    gen *= (load.sum(axis=1) / gen.sum(axis=1))[:, None]
    branches = [(a + 1, b + 1) for a, b in shape.edges]
    text = matpower(dict.fromkeys(range(1, 10), 40), dict.fromkeys((1, 3, 5, 7), 90), branches)
    columns = [f"{kind}:{bus}" for kind in ("load", "gen") for bus in range(1, 10)]
    table = pd.DataFrame(np.hstack([load, gen]), columns=columns).rename_axis("snapshot")
    return read(folder, text), table, gen - load, load


def every_split(grid, net, load, share):
    """The cut of each two connected islands within a ratio of 2, and the hours that it covers."""
    shape = network(grid)
    for size in (3, 4):
        for own in combinations(shape, size):
            parts = [list(own), [bus for bus in shape if bus not in own]]
            if all(nx.is_connected(shape.subgraph(part)) for part in parts):
                rows = [np.array(part) - 1 for part in parts]
                inside = [abs(net[:, r].sum(1)) <= share * load[:, r].sum(1) for r in rows]
                yield nx.cut_size(shape, own), inside[0] & inside[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_cut_and_the_number_of_plans_are_those_of_brute_force(tmp_path, seed):
    grid, table, net, load = small_grid(tmp_path, seed)
    splits = list(every_split(grid, net, load, 0.1))
    most = max(hours.sum() for _, hours in splits)
    options = {"snapshots": table, "dispatch": "case", "max_island_imbalance": "10%"}
    plan = island(grid, cover=f"{100 * (most - 1) / 12}%", **options)
    assert len(plan.cut) == min(cut for cut, hours in splits if hours.sum() >= most - 1)
    assert plan.within_limits

    masks = {hours.tobytes(): hours for _, hours in splits}.values()
    best = [max(np.any(team, axis=0).sum() for team in combinations(masks, n)) for n in (1, 2, 3)]
    plan = island(grid, cover=f"{100 * best[1] / 12}%", max_plans=3, **options)
    assert 1 + len(plan.further_plans) == 1 + best.index(best[1])
    for hour, row in enumerate(plan.schedule):
        islands = (plan, *plan.further_plans)[row.plan - 1].islands
        rows = [np.array(one.buses) - 1 for one in islands]
        assert row.imbalance_mw == pytest.approx([net[hour, r].sum() for r in rows], abs=1e-5)
        assert row.covered == all(
            abs(net[hour, r].sum()) <= 0.1 * load[hour, r].sum() for r in rows
        )


def test_one_plan_covers_what_it_can_and_two_cover_all(ring):
    plan = answer("island", *ring)
    assert [row["covered"] for row in plan["schedule"]] == [True, True, False, True]
    assert [row["holds"] for row in plan["schedule"]] == [True, True, None, True]
    assert (plan["cover"]["percent"], plan["within_limits"]) == (75, False)
    assert (plan["cover"]["most_shed_mw"], plan["cover"]["most_tripped_mw"]) == (15, 15)
    text = run("island", *ring).stdout
    assert text.startswith("This plan covers 3 of 4 snapshots (75%), which MISSES the required 95%")
    assert "--max-plans" in text.splitlines()[-1]
    assert [run("island", *ring, f"--cover={n}%").exit_code for n in (75, 76)] == [0, 1]

    rows = csv.DictReader(
        run("island", *ring, "--max-plans=3", "--format=schedule").stdout.splitlines()
    )
    assert [(row["snapshot"], row["plan"], row["covered"], row["load_mw_1"]) for row in rows] == [
        ("night", "1", "true", "50.0"),
        ("dawn", "1", "true", "55.0"),
        ("noon", "2", "true", "60.0"),
        ("dusk", "1", "true", "25.0"),
    ]


def test_constraints_hold_for_every_plan(ring):
    plan = answer("island", *ring, "--keep=6-1", "--max-plans=2")
    assert (plan["islands"][0]["buses"], plan["cover"]["percent"]) == ([1, 2, 6], 25)
    plan = answer("island", *ring, "--group=4", "--outage=3-4", "--max-plans=2")
    assert (plan["islands"][0]["buses"], len(plan["cut"])) == ([4, 5, 6], 1)


def test_at_plans_for_one_snapshot(ring, tmp_path):
    plan = answer("island", *ring, "--at=noon")
    assert (plan["islands"][0]["buses"], plan["snapshot"], plan["schedule"]) == (
        [1, 2, 6],
        "noon",
        [],
    )
    assert "run from `night` to `dusk`" in run("island", *ring, "--at=tea").stderr


def test_an_export_has_the_cases_own_loads_unless_it_is_for_one_snapshot(ring, tmp_path):
    grid = load_case(ring[0])
    for at, load in ((None, 90), ("noon", 115)):
        (path,) = export_case(island(grid, snapshots=ring[2], at=at), tmp_path / "split.m")
        assert load_case(path).buses.load_mw.sum() == pytest.approx(load)


def test_a_snapshot_that_overloads_is_not_covered_and_steers_the_search(tmp_path):
    """The smaller cut leaves each load on three circuits of 25 MVA, which carry the night's."""
    branches = [
        *[(1, 2, 0.3, 25), (3, 4, 0.3, 25)] * 3,
        *[(1, 4, 0.02, 200), (3, 2, 0.02, 200)] * 2,
    ]
    grid = read(tmp_path, matpower({1: 0, 2: 50, 3: 0, 4: 50}, {1: 50, 3: 50}, branches))
    table = pd.DataFrame({"load": [80, 100, 120, 200]}, index=["a", "b", "c", "peak"])
    plan = island(grid, snapshots=table, cover="75%")
    assert (len(plan.cut), plan.cover.failed, plan.schedule[3].covered) == (4, 1, False)
    assert "is loaded to 134%" in plan.schedule[3].reason
    plan = island(grid, snapshots=table)
    assert (len(plan.cut), plan.cover.percent, plan.optimal) == (6, 100, False)


def test_snapshots_that_are_not_judged_share_the_fate_of_their_neighbours(tmp_path):
    """A load above 86 MW or so overloads its circuits, and the hours rise from 40 to 100 MW."""
    branches = [*[(1, 2, 0.3, 25), (3, 4, 0.3, 25)] * 3, (1, 4, 0.02), (3, 2, 0.02)]
    grid = read(tmp_path, matpower({1: 0, 2: 50, 3: 0, 4: 50}, {1: 50, 3: 50}, branches))
    load = np.linspace(40, 100, 400)
    table = pd.DataFrame({"load": 2 * load})
    plan = island(grid, snapshots=table, groups=[[1, 2], [3, 4]], dynamics="none", effort=0.25)
    mva = load / np.cos(np.arcsin(0.002 * load) / 2)
    wrong = np.array([row.covered for row in plan.schedule]) != (mva <= 1.15 * 75)
    assert (np.count_nonzero(wrong) <= 2, plan.cover.solved < 70) == (True, True)


@pytest.mark.parametrize("dispatch", ["ac", "shared"])
def test_estimated_losses_are_near_pypowers(dispatch):
    case, rng = oracle.case_of(SAMPLES / "case118.m"), np.random.default_rng(0)
    west = case["bus"][:, 0] < 60
    factors = rng.uniform(0.6, 1.1, (150, 1)) * np.where(west, rng.uniform(0.97, 1.03, (150, 1)), 1)
    columns = [f"load:{bus:.0f}" for bus in case["bus"][:, 0]]
    table = pd.DataFrame(factors * case["bus"][:, 2], columns=columns)
    options = {"dispatch": dispatch, "dynamics": "none", "effort": 0.1}
    plan = island(load_case(case), snapshots=table, **options)
    assert plan.cover.solved < 75
    for hour in range(0, 150, 15):
        own = {
            name: np.copy(value) if name in ("bus", "gen") else value
            for name, value in case.items()
        }
        own["bus"][:, 2:4] *= factors[hour, :, None]
        own["gen"][:, 1] *= own["bus"][:, 2].sum() / own["gen"][:, 1].sum()
        for _ in range(4 if dispatch == "shared" else 0):
            own["gen"][:, 1] *= oracle.base_case(own)["gen"][:, 1].sum() / own["gen"][:, 1].sum()
        sent = oracle.sent_mw(oracle.base_case(own), plan.islands[0].buses)
        assert plan.schedule[hour].imbalance_mw[0] == pytest.approx(sent, abs=0.5)


def test_flow_is_the_mean_over_the_snapshots(tmp_path):
    """On a chain with its only unit at one end, each branch carries what lies beyond it."""
    grid = read(tmp_path, matpower({1: 0, 2: 0, 3: 0, 4: 0}, {1: 1}, [(1, 2), (2, 3), (3, 4)]))
    table = pd.DataFrame({"load:3": [-30, 10], "load:4": [10, 10], "gen:1": [-20, 20]})
    loose = {"max_imbalance": 99, "max_size_ratio": 3, "dispatch": "case"}
    plan = island(grid, snapshots=table, minimize="flow", keep=["1-2"], **loose)
    assert (plan.cut[0].from_bus, plan.cover.mean_flow_mw) == (3, pytest.approx(10))


def test_under_slack_the_reference_bus_supplies_a_shortfall(tmp_path):
    table = pd.DataFrame({"load:5": [16.0, 2.0], "gen:4": [40, 40]})
    plan = island(
        read(tmp_path, RING), snapshots=table, dispatch="slack", groups=[[1, 2, 3], [4, 5, 6]]
    )
    assert [row.imbalance_mw for row in plan.schedule] == [(6, -6), (-4, 4)]


def test_check_tells_whether_a_stored_plan_still_covers(ring, tmp_path):
    case, _, table = ring
    run("island", case, "-o", hourly := tmp_path / "hourly.json")
    result = run("check", case, "--plan", hourly, "--snapshots", table)
    assert (result.exit_code, "3 of 4 snapshots" in result.stdout) == (1, True)
    assert run("check", case, "--plan", hourly, "--snapshots", table, "--cover=75%").exit_code == 0

    run("island", *ring, "--max-plans=2", "-o", stored := tmp_path / "two.json")
    again = answer("check", case, "--plan", stored)["cases"][0]["checks"][1]["plan"]
    assert again["schedule"] == json.loads(stored.read_text())["schedule"]
    table.write_text(HOURS + "storm,60,20,10,0,30,60\n")
    assert run("check", case, "--plan", stored).exit_code == 1


def test_a_batch_has_the_cover_and_notices_a_new_table(ring, tmp_path):
    study = saved(
        tmp_path, 'cases = "case.m"\nsnapshots = ["hours.csv"]\nmax_plans = [1, 2]', "s.toml"
    )
    path = tmp_path / "rows.csv"
    assert run("batch", study, "-j1", "-o", path).exit_code == 0
    rows = csv.DictReader(path.read_text().splitlines())
    assert [(row["cover_percent"], row["plans"]) for row in rows] == [("75.0", "1"), ("100.0", "2")]
    ring[2].write_text(HOURS.replace("night", "midnight"))
    assert "inputs have changed" in run("batch", study, "-o", path, "--resume").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exact"}, "--method exact is for one operating point, and there are 4"),
        ({"method": "theorem"}, "--method theorem is for one"),
        ({"weights": "unit"}, "--weights unit is for one"),
        ({"cover": "101%"}, "--cover must be"),
        ({"cover": 0.9}, "--cover must be"),
        ({"at": "noon", "cover": "50%"}, "no effect"),
        ({"max_plans": 2, "alternatives": 1}, "cannot be used with --max-plans"),
        ({"snapshots": None, "cover": "50%"}, "--cover has no effect without --snapshots"),
        ({"snapshots": "nowhere.csv"}, "nowhere.csv: no such file"),
    ],
)
def test_what_cannot_honour_snapshots_is_refused_by_name(ring, options, message):
    with pytest.raises(InputError, match=message):
        island(load_case(ring[0]), **{"snapshots": ring[2]} | options)


def test_the_paper_promises_nothing_for_many_snapshots(ring):
    guarantee = answer("island", *ring)["guarantee"]
    assert (guarantee["result"], "one operating point" in guarantee["basis"]) == (None, True)


def test_weightings_decide_what_is_worth_covering(ring):
    grid = load_case(ring[0])
    hours = replace(read_snapshots(grid, [read_source(ring[2])]), weight=np.array([1, 1, 97, 1]))
    plan = island(replace(grid, snapshots=hours))
    assert (plan.islands[0].buses, plan.cover.percent, plan.cover.covered) == ((1, 2, 6), 97, 1)


def test_fewer_hours_are_balanced_if_the_cut_that_balances_all_overloads(tmp_path):
    branches = [*[(1, 2, 0.3, 25), (3, 4, 0.3, 25)] * 3, *[(1, 4, 0.02), (3, 2, 0.02)] * 2]
    grid = read(tmp_path, matpower({1: 0, 2: 100, 3: 0, 4: 100}, {1: 100, 3: 100}, branches))
    own = [100, 101, 102, 103, 130]
    table = pd.DataFrame({"load:2": own, "gen:1": own})
    assert island(grid, snapshots=table, max_loading="none").cover.percent == 100
    plan = island(grid, snapshots=table)
    assert (len(plan.cut), plan.cover.percent) == (6, 80)
