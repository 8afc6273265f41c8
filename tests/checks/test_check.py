import json
from xml.etree import ElementTree

import pandapower as pp
import pytest

import nets
from helpers import RING, RING_BRANCHES, RING_LOADS, SAMPLES, answer, matpower, run, saved

UNITS = {1: 50, 4: 40}


def findings(*arguments, status):
    checks = answer("check", *arguments, status=status)["cases"][0]["checks"]
    return [(f["severity"], f["code"], f["element"]) for check in checks for f in check["findings"]]


def test_the_samples_have_no_faults():
    result = run("check", SAMPLES, "--strict")
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (
        0,
        "11 cases: 0 errors, 0 warnings",
    )


def test_all_faults_are_reported_at_once(tmp_path):
    branches = [*RING_BRANCHES, (2, 5, 0), (3, 77), (6, 6)]
    text = matpower(
        RING_LOADS | {7: 5, 8: "NaN"}, {1: (5, 0, 5), 4: (5, 9, 8)}, branches, reference=0
    )
    text = text.replace("mpc.bus = [\n", "mpc.bus = [\n5 1 10 0 0 0 1 1 0 110 1 1.1 0.9\n")
    assert sorted(findings(saved(tmp_path, text), status=1)) == [
        ("error", "bad-value", "bus 8"),
        ("error", "generator-limits", "gen 2 (bus 4)"),
        ("error", "no-reference", "the component of bus 1"),
        ("error", "over-capacity", "the component of bus 1"),
        ("error", "repeated-bus", "bus 5"),
        ("error", "unknown-bus", "branch 8"),
        ("error", "unserved-load", "bus 7"),
        ("error", "zero-reactance", "branch 7 (2-5)"),
        ("warning", "components", ""),
        ("warning", "loop", "branch 9 (6-6)"),
    ]


def test_faults_of_a_pandapower_net_are_named_by_element(tmp_path):
    net = nets.substations()
    net.load.loc[1, "p_mw"] = None
    net.sgen.loc[0, "bus"] = 99
    net.line.loc[2, "x_ohm_per_km"] = 0
    assert findings(saved(tmp_path, pp.to_json(net), "net.json"), status=1) == [
        ("error", "bad-value", "load 1"),
        ("error", "unknown-bus", "sgen 0"),
        ("warning", "reading", ""),  # The net has an xward.
        ("error", "zero-reactance", "line 2 (13-14)"),
    ]


@pytest.mark.parametrize(
    "text",
    [
        matpower({1: 0, 2: 30}, {1: (0, 0, 10)}, [(1, 2)]),
        matpower(RING_LOADS, {1: (0, 0, 0), 4: (40, 0, 40)}, RING_BRANCHES),
    ],
)
def test_a_nominal_maximum_at_the_reference_is_a_warning_unless_strict(tmp_path, text):
    assert findings(saved(tmp_path, text), status=0) == [("warning", "over-capacity", "")]
    assert run("check", tmp_path, "--strict").exit_code == 1


def test_proved_impossible_is_told_from_not_found(tmp_path):
    assert findings("case118", "--max-imbalance=1%", status=0) == []
    assert findings("case33bw", "--max-imbalance=1%", "--dynamics=none", status=1) == [
        ("error", "impossible", "imbalance"),
        ("warning", "not-found", "steady state"),
    ]
    unlikely = "--max-imbalance=0.0001", "--effort=0.05", "--max-loading=none"
    assert findings("case118", *unlikely, "--dynamics=none", status=1) == [
        ("error", "not-found", "imbalance"),
        ("warning", "not-found", "steady state"),
    ]
    crossed = saved(tmp_path, RING), "--group=1,4", "--group=2,5"
    assert findings(*crossed, status=1) == [("error", "impossible", "")]


def test_a_cap_on_load_shed(tmp_path):
    weak = saved(tmp_path, RING + "mpc.branch(1, 6) = 35;")
    assert findings(weak, "--max-shed=15", status=0) == [("warning", "not-found", "loading")]
    assert findings(weak, "--max-shed=10%", status=1)[1:] == [("error", "not-found", "load shed")]


@pytest.fixture
def plan(tmp_path):
    run("island", saved(tmp_path, RING, "old.m"), "-o", tmp_path / "plan.json", "--keep=1-2")
    return tmp_path / "plan.json"


@pytest.mark.parametrize(
    ("loads", "branches", "expected"),
    [
        ({}, RING_BRANCHES[::-1], None),
        ({7: 0}, [*RING_BRANCHES, (7, 2)], ("new-bus", "bus 7")),
        ({}, [*RING_BRANCHES, (2, 5)], ("new-tie", "branch 2-5")),
        ({}, [*RING_BRANCHES, (4, 3)], ("new-tie", "branch 4-3:2")),
        ({}, [b for b in RING_BRANCHES if b != (4, 5)], ("disconnected", "island 2")),
        ({}, [b for b in RING_BRANCHES if 5 not in b], ("disconnected", "island 2")),
        ({2: 25, 5: 15}, RING_BRANCHES, ("limit", "imbalance")),
    ],
)
def test_what_broke_a_stored_plan(tmp_path, plan, loads, branches, expected):
    today = saved(tmp_path, matpower(RING_LOADS | loads, UNITS, branches))
    errors = [
        f[1:]
        for f in findings(today, "--plan", plan, status=int(bool(expected)))
        if f[0] == "error"
    ]
    assert expected in errors if expected else not errors


def test_a_lost_bus_and_a_lost_tie(tmp_path, plan):
    found = findings(saved(tmp_path, RING + "mpc.bus(3, 2) = 4;"), "--plan", plan, status=1)
    assert {("error", "missing-bus", "bus 3"), ("warning", "lost-tie", "branch 3-4")} <= set(found)


def test_a_lost_branch_that_the_plan_kept_is_a_finding_and_not_bad_input(tmp_path, plan):
    found = findings(saved(tmp_path, RING + "mpc.branch(1, 11) = 0;"), "--plan", plan, status=1)
    assert found == [("warning", "lapsed", "branch 1-2"), ("error", "disconnected", "island 1")]


def test_stored_figures_are_not_trusted_and_flags_add_demands(tmp_path, plan):
    plan.write_text(json.dumps(json.loads(plan.read_text()) | {"size_ratio": 1.5}))
    case = tmp_path / "old.m"
    assert findings(case, "--plan", plan, status=0) == [("note", "changed", "size_ratio")]
    assert ("error", "kept", "branch 3-4") in findings(case, "--plan", plan, "--keep=3-4", status=1)
    assert ("error", "group", "bus 4") in findings(case, "--plan", plan, "--group=1,4", status=1)


@pytest.mark.parametrize(
    "content",
    [
        "bus,island\n1,0\n2,0\n3,0\n4,1\n5,1\n6,1\n",
        "Plan for May;;\n\nName;ISLAND;Bus No.\nx;North;1\n;north;2,0\n"
        ";;\n;North;3\n;South;4\n;South;5\n;South;6".encode("utf-16"),
        'sep=|\r\n"Bus"|"Zone"\r\n1|1.0\r\n2|1\r\n3|1\r\n# moved\r\n4|2\r\n5|2\r\n6|2\r\n',
    ],
)
def test_a_plan_from_any_spreadsheet(tmp_path, content):
    result = answer("check", saved(tmp_path, RING), "--plan", saved(tmp_path, content, "plan.csv"))
    plan = result["cases"][0]["checks"][1]["plan"]
    assert ([part["buses"] for part in plan["islands"]], len(plan["cut"])) == (
        [[1, 2, 3], [4, 5, 6]],
        2,
    )


@pytest.mark.parametrize("format", ["json", "csv"])
def test_a_plan_through_a_three_winding_transformer_verifies(tmp_path, format):
    case, plan = (
        saved(tmp_path, pp.to_json(nets.substations()), "net.json"),
        tmp_path / f"plan.{format}",
    )
    assert run("island", case, "--group=10,14", "--group=16,19,20", "-o", plan).exit_code == 0
    rules = {rule for _, rule, _ in findings(case, "--plan", plan, status=0)}
    assert rules <= {"limit", "dynamics", "reading"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.csv", "bus,island\n1,1\n1,2\n", "line 3: bus 1 is in two islands"),
        ("p.csv", "1,1\n2,2\n", "no header row"),
        ("p.csv", "bus,island\n1,1\n2,1\n", "two islands or more"),
        ("p.json", '{"format": "dbcp-plan", "format_version": 9}', "format version is 9"),
        ("p.json", '{"format": "dbcp-plan", "format_version": 1}', "no 'islands'"),
        ("p.json", '{"format": "dbcp-plan", "format_version": 1, "islands": 3}', "damaged"),
    ],
)
def test_an_unusable_plan_is_exit_2(tmp_path, name, content, message):
    result = run("check", "case14", "--plan", saved(tmp_path, content, name))
    assert result.exit_code == 2
    assert message in result.stderr


def test_junit_tells_failures_from_errors(tmp_path):
    saved(tmp_path, RING, "good <1>.m")
    saved(tmp_path, RING + "mpc.branch(1, 4) = 0;", "faulty.m")
    saved(tmp_path, "", "empty.m")
    result = run("check", tmp_path, "-o", tmp_path / "report.xml")
    root = ElementTree.parse(tmp_path / "report.xml").getroot()
    assert (result.exit_code, *map(root.get, ("tests", "failures", "errors"))) == (2, "3", "1", "1")
    assert "its reactance is 0" in root.find(".//failure").get("message")
    assert "3 cases: 2 errors" in result.stdout
