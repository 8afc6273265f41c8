"""`--open`: a cut of the user's own is judged, and none is searched for."""

import csv
import json

import networkx as nx
import pandapower
import pytest

from dbcp_cli import InputError, NoPlanError, island, load_case

import oracle
from helpers import HOURS, RING, SAMPLES, answer, network, run, saved

TEXTBOOK = "15-33,19-34,30-38,23-24"


def test_the_islands_are_what_opening_the_branches_leaves():
    plan = answer("island", "case118.m", "--open", TEXTBOOK)
    shape = network(load_case("case118"))
    shape.remove_edges_from([(15, 33), (19, 34), (30, 38), (23, 24)])
    assert [set(one["buses"]) for one in plan["islands"]] == list(nx.connected_components(shape))
    base = oracle.base_case(oracle.case_of(SAMPLES / "case118.m"))
    first = plan["islands"][0]
    assert first["imbalance"] == pytest.approx(oracle.sent_mw(base, first["buses"]), abs=1e-3)
    assert (plan["optimal"], plan["impossible"], plan["within_limits"]) == (False, False, False)


def test_a_default_limit_is_reported_and_one_that_was_asked_for_fails():
    assert run("island", "case118.m", "--open", TEXTBOOK).exit_code == 0
    assert run("island", "case118.m", "--open", TEXTBOOK, "--max-imbalance=1%").exit_code == 1
    assert run("check", "case118.m", "--open", TEXTBOOK, "--max-imbalance=1%").exit_code == 1


def test_the_number_of_islands_follows_from_the_cut(tmp_path):
    ring = saved(tmp_path, RING)
    plan = answer("island", ring, "--open=1-2,3-4", "--open=6-5")
    assert [one["buses"] for one in plan["islands"]] == [[1, 6], [2, 3], [4, 5]]
    result = run("island", ring, "--open=1-2,3-4,5-6", "-k2")
    assert (result.exit_code, "makes 3 islands, but -k is 2" in result.stderr) == (2, True)


@pytest.mark.parametrize("format", ["json", "switching", "csv"])
def test_a_file_of_a_searched_plan_gives_the_same_figures(tmp_path, format):
    path = tmp_path / ("plan.json" if format == "json" else "plan.csv")
    run("island", "case39.m", "-k3", "--effort=0.1", "--format", format, "-o", path)
    searched = answer("island", "case39.m", "-k3", "--effort=0.1")
    judged = answer("island", "case39.m", "--open", path)
    for key in ("imbalance", "size_ratio", "disruption_mw", "loading_percent", "within_limits"):
        assert judged[key] == pytest.approx(searched[key])
    assert sorted(one["buses"] for one in judged["islands"]) == sorted(
        one["buses"] for one in searched["islands"]
    )


def test_a_plan_brings_its_further_plans_and_none_of_its_options(tmp_path):
    ring = saved(tmp_path, RING), "--snapshots", saved(tmp_path, HOURS, "hours.csv")
    run("island", *ring, "--max-plans=2", "--seed=7", "-o", path := tmp_path / "two.json")
    judged = answer("island", *ring, "--open", path)
    assert (judged["schedule"], judged["seed"]) == (json.loads(path.read_text())["schedule"], 0)


def test_it_gives_the_page_and_the_export(tmp_path):
    page, split = tmp_path / "plan.html", tmp_path / "split.m"
    run("island", "case118.m", "--open", TEXTBOOK, "-o", page, "--export", split)
    assert "--open 15-33" in page.read_text()
    branch = oracle.case_of(split)["branch"]
    assert branch[branch[:, 10] == 0, :2].tolist() == [[23, 24], [15, 33], [19, 34], [30, 38]]


def test_a_batch_judges_the_cut_in_each_run(tmp_path):
    study = 'cases = "case.m"\nopen = ["3-4", "6-1"]\nload_scale = [1, 1.1]'
    saved(tmp_path, RING)
    run("batch", saved(tmp_path, study, "s.toml"), "-j1", "-o", path := tmp_path / "rows.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(row["cut"], float(row["imbalance"])) for row in rows] == [
        ("3-4 6-1", pytest.approx(0, abs=1e-5)),
        ("3-4 6-1", pytest.approx(4, abs=1e-5)),
    ]


def star():
    net = pandapower.create_empty_network()
    voltages = {"Grid": 110, "Town": 20, "Plant": 10}
    high, middle, low = (pandapower.create_bus(net, kv, name) for name, kv in voltages.items())
    pandapower.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    pandapower.create_ext_grid(net, high)
    pandapower.create_gen(net, low, 5)
    for bus in (middle, low):
        pandapower.create_load(net, bus, 5)
    return net


@pytest.mark.parametrize(("cut", "bus"), [("2-0", 2), ("Plant - Grid", 2), ("grid-plant", 0)])
def test_two_buses_of_a_transformer_open_the_winding_of_the_first(cut, bus):
    assert [one.winding_bus for one in island(load_case(star()), open=cut).cut] == [bus]


def test_one_winding_of_a_transformer_survives_a_switching_list(tmp_path):
    net, (high, middle, low) = star(), range(3)
    pandapower.to_json(net, str(case := tmp_path / "net.json"))
    run("island", case, "--format=switching", "-o", path := tmp_path / "open.csv")
    plan = answer("island", case, "--open", path)
    assert [one["buses"] for one in plan["islands"]] == [[high, middle], [low]]
    assert [one["winding_bus"] for one in plan["cut"]] == [low]


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("1-2", "--open: the cut splits nothing: the two ends of 1-2 are still joined by 6-1, 5-6"),
        ("1-4", "--open: .*1-4"),
        ("1-9", "--open 1-9: there is no bus 9"),
        ("nowhere.json", "nowhere.json: no such file"),
        (["1-2", "plan.json"], "branches or one file"),
    ],
)
def test_a_cut_that_cannot_be_judged_gets_one_message(tmp_path, cut, message):
    with pytest.raises(InputError, match=message):
        island(load_case(saved(tmp_path, RING)), open=cut)


def test_a_branch_inside_an_island_is_no_part_of_a_cut():
    with pytest.raises(InputError, match=r"1-2 lies inside an island.*give it as an --outage"):
        island(load_case("case118"), open=f"{TEXTBOOK},1-2")
    plan = island(load_case("case118"), open=f"{TEXTBOOK},1-2", outages=["1-2"])
    assert len(plan.cut) == 4


@pytest.mark.parametrize("format", ["json", "switching", "csv"])
def test_a_file_of_another_grid_is_refused(tmp_path, format):
    path = tmp_path / ("plan.json" if format == "json" else "plan.csv")
    run("island", "case39.m", "--format", format, "-o", path)
    result = run("island", SAMPLES / "case118.m", "--open", path)
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)
    assert path.name in result.stderr


@pytest.mark.parametrize("options", [{"keep": ["3-4"]}, {"groups": [[3, 4]]}])
def test_constraints_bind_a_given_cut(tmp_path, options):
    with pytest.raises(NoPlanError, match="the cut breaks a constraint"):
        island(load_case(saved(tmp_path, RING)), open=[(3, 4), (6, 1)], **options)


def test_coherent_groups_are_said_to_be_unchecked():
    options = {"dynamics": "case39.dyr", "coherent": True}
    plan = island(load_case("case39"), open="14-15,3-18,17-27", **options)
    assert "the cut of --open is not checked for it" in plan.warnings[-1]
