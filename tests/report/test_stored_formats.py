"""The plan's schema, and the files of format version 1, which every release must open.

The files in tests/stored are never made anew.
"""

import json
import shutil

import networkx as nx
import pytest
from jsonschema import Draft202012Validator

from helpers import FAULTS, ROOT, answer, node_link, run, saved

STORED = ROOT / "tests" / "stored"
FIRST_FLAGS = " --dispatch slack --load-model impedance --max-loading none --voltage-range none"


@pytest.fixture(scope="module")
def validator():
    """Stricter than the published schema: a key that it does not describe is an error."""

    def closed(table):
        own = "properties" in table and not {"cut", "format"} & table["properties"].keys()
        return table | {"additionalProperties": False} if own else table

    schema = json.loads((ROOT / "docs" / "plan.schema.json").read_text(), object_hook=closed)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema | {"unevaluatedProperties": False})


@pytest.mark.parametrize(
    "flags",
    [
        ["case33bw", "--power-flow=ac"],
        ["case14"],
        ["case_ACTIVSg200", "--snapshots=week_ACTIVSg200.csv", "--effort=0.1"],
        ["case39", "--dynamics=case39.dyr", "--coherent", "--fault=16:0.15"],
        ["case39", "--power-flow=dc", "--load-scale=1.2", "--alternatives=1", "--max-imbalance=9%"],
        ["case118", "--balance=supply", "-k3", "--method=theorem", "--weights=unit"],
    ],
)
def test_plans_follow_the_schema(validator, flags):
    # The coherent groups of case39 leave the unit of bus 39 short of capacity.
    validator.validate(answer("island", *flags, status=int("--coherent" in flags)))


def test_a_graphs_plan_follows_the_schema_and_a_broken_one_does_not(validator, tmp_path):
    plan = answer(
        "island", saved(tmp_path, node_link(nx.grid_2d_graph(2, 2), [1, -1] * 2), "g.json")
    )
    validator.validate(plan)
    del plan["islands"][0]["buses"]
    assert not validator.is_valid(plan)


def kept(new, old):
    """The new value without the keys that were added since the old one was stored. The last of a
    figure's twelve digits may differ.
    """
    if isinstance(old, float) and new == pytest.approx(old, rel=1e-10):
        return old
    if isinstance(old, dict):
        return {key: kept(new[key], old[key]) for key in old}
    return [kept(*pair) for pair in zip(new, old, strict=True)] if isinstance(old, list) else new


def test_a_version_1_plan_opens_whole(validator):
    stored = json.loads((STORED / "plan-v1.json").read_text())
    validator.validate(stored)
    check = answer("check", "case39.m", "--plan", STORED / "plan-v1.json")["cases"][0]["checks"][1]
    assert (check["status"], check["findings"]) == ("passed", [])
    for key in ("islands", "cut", "options", "limits"):
        assert kept(check["plan"][key], stored[key]) == stored[key]


@pytest.mark.parametrize("name", ["batch-v1.csv", "batch-v1.jsonl"])
def test_version_1_results_resume_with_nothing_left_to_do(tmp_path, name):
    path = shutil.copy(STORED / name, tmp_path)
    result = run("batch", "case14.m", "case39.m", "-o", path, "--resume")
    assert (result.exit_code, (tmp_path / name).read_text()) == (0, (STORED / name).read_text())
    assert "2 runs: 1 inside the limits, 1 outside a default limit" in result.stderr


@pytest.mark.parametrize("name", ["batch-v1.csv", "batch-v1.jsonl"])
def test_a_half_done_study_of_release_0_1_0_goes_on_under_its_own_defaults(tmp_path, name):
    *first, last = (STORED / name).read_text().splitlines(keepends=True)
    path = saved(tmp_path, "".join(first), name)
    assert run("batch", "case14.m", "case39.m", "-o", path, "--resume").exit_code == 0
    assert path.read_text().replace(FIRST_FLAGS, "") == "".join(first) + last


def test_a_new_study_is_not_mixed_with_runs_on_set_points(tmp_path):
    path = tmp_path / "new.csv"
    run("batch", "case39.m", "-o", path, "--dispatch=slack")
    assert "r453524270f27477" in path.read_text()  # its id in the stored files
    assert "inputs have changed" in run("batch", "case39.m", "-o", path, "--resume").stderr


@pytest.mark.parametrize("name", ["overloading", "simulated"])
def test_a_plan_of_release_0_2_0_keeps_its_own_defaults(validator, name):
    path = STORED / "0.2.0" / f"{name}.json"
    validator.validate(stored := json.loads(path.read_text()))
    check = answer("check", "case39.m", "--plan", path)["cases"][0]["checks"][1]
    options = check["plan"]["options"]
    assert (options["load_model"], options["max_loading"]) == ("impedance", "none")
    for key in ("islands", "cut", "options"):
        assert kept(check["plan"][key], stored[key]) == stored[key]


def test_a_stored_plan_is_held_to_a_limit_on_loading_only_on_request():
    path = STORED / "0.2.0" / "overloading.json"
    assert run("check", "case39.m", "--plan", path).exit_code == 0
    result = run("check", "case39.m", "--plan", path, "--max-loading=115%")
    assert (result.exit_code, "(the limit is 115%)" in result.stdout) == (1, True)


@pytest.mark.parametrize("name", ["batch.csv", "batch.jsonl"])
def test_a_half_done_study_of_release_0_2_0_goes_on_under_its_own_defaults(tmp_path, name):
    *first, last = (STORED / "0.2.0" / name).read_text().splitlines(keepends=True)
    path = saved(tmp_path, "".join(first), name)
    assert run("batch", "case14.m", "case39.m", "-o", path, "--resume").exit_code == 0
    flags = FIRST_FLAGS.replace("slack", "ac")
    assert path.read_text().replace(flags, "") == "".join(first) + last


def test_a_plan_of_release_0_3_0_has_unlimited_mvar_unless_a_range_is_asked_for(validator):
    path = STORED / "0.3.0" / "out_of_mvar.json"
    validator.validate(stored := json.loads(path.read_text()))
    check = answer("check", "case39.m", "--plan", path)["cases"][0]["checks"][1]
    for key in ("islands", "cut", "options", "limits"):
        assert kept(check["plan"][key], stored[key]) == stored[key]
    result = run("check", "case39.m", "--plan", path, "--voltage-range=0.9-1.1")
    assert (result.exit_code, "island 2 has no power flow" in result.stdout) == (1, True)


def test_a_schedule_of_release_0_3_0_covers_what_it_did():
    path = STORED / "0.3.0" / "week.json"
    again = answer("check", "case_ACTIVSg200.m", "--plan", path)["cases"][0]["checks"][1]["plan"]
    covered = [
        [row["covered"] for row in plan["schedule"]]
        for plan in (again, json.loads(path.read_text()))
    ]
    assert covered[0] == covered[1]


@pytest.mark.parametrize("name", ["batch.csv", "batch.jsonl"])
def test_a_half_done_study_of_release_0_3_0_goes_on_under_its_own_defaults(tmp_path, name):
    *first, last = (STORED / "0.3.0" / name).read_text().splitlines(keepends=True)
    path = saved(tmp_path, "".join(first), name)
    assert run("batch", "case14.m", "case39.m", "-k3", "-o", path, "--resume").exit_code == 0
    assert path.read_text().replace(" --voltage-range none", "") == "".join(first) + last


@pytest.mark.parametrize(
    ("name", "case"), [("simulated", "case39.m"), ("week", "case_ACTIVSg200.m")]
)
def test_a_plan_of_release_0_4_0_opens_with_its_cut_and_options(validator, name, case):
    path = STORED / "0.4.0" / f"{name}.json"
    validator.validate(stored := json.loads(path.read_text()))
    result = run("check", case, "--plan", path, "--format=json")
    again = json.loads(result.stdout)["cases"][0]["checks"][1]["plan"]
    assert kept(again["options"], stored["options"]) == stored["options"]
    assert [one["buses"] for one in again["islands"]] == [one["buses"] for one in stored["islands"]]


def test_a_wrong_pass_of_release_0_4_0_is_corrected():
    path = STORED / "0.4.0" / "short_of_capacity.json"
    assert json.loads(path.read_text())["within_limits"]
    result = run("check", FAULTS / "short_of_capacity.m", "--plan", path)
    assert (result.exit_code, "more than its units can give" in result.stdout) == (1, True)


@pytest.mark.parametrize("name", ["batch.csv", "batch.jsonl"])
def test_a_half_done_study_of_release_0_4_0_goes_on_in_its_own_columns(tmp_path, name):
    *first, last = (STORED / "0.4.0" / name).read_text().splitlines(keepends=True)
    path = saved(tmp_path, "".join(first), name)
    assert run("batch", "case14.m", "case39.m", "-k3", "-o", path, "--resume").exit_code == 0
    *kept_lines, new = path.read_text().splitlines(keepends=True)
    assert (kept_lines, new.split(",")[:3], "verdict" in new) == (first, last.split(",")[:3], False)
