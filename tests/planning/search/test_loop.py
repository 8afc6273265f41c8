"""Plans are simulated, and one that holds is chosen."""

import json
import re

import networkx as nx
import pytest

from dbcp_cli import InputError, island, load_case, write_plan

from helpers import RING, answer, assert_cut_makes_islands, matpower, read, run, saved

LONG_LINES = [(1, 5, 0.9), (5, 2, 0.9), (3, 6, 0.9), (6, 4, 0.9)] * 3
CROSSING = matpower(
    {1: 0, 2: 300, 3: 0, 4: 300, 5: 0, 6: 0},
    {1: 300, 3: 300},
    [*LONG_LINES, *[(1, 4, 0.06), (3, 2, 0.06)] * 2],
)
"""Each unit feeds the load beside it by two circuits, and has three long ones to the other load.

The smallest balanced cut opens the four short circuits, and leaves each load on the long ones.
"""


@pytest.fixture
def crossing(tmp_path):
    return saved(tmp_path, CROSSING)


def test_the_smallest_cut_is_passed_over_for_one_that_holds(crossing):
    grid = load_case(crossing)
    assert len(island(grid, dynamics="none", max_loading="none").cut) == 4
    plan = island(grid)
    assert_cut_makes_islands(grid, plan)
    assert (len(plan.cut), plan.within_limits, plan.dynamics.holds) == (6, True, True)
    assert (plan.optimal, plan.lower_bound, plan.dynamics.machines) == (False, 4, "typical")
    assert plan.dynamics.passed_over[0].branches == 4
    text = run("island", crossing).stdout
    assert text.startswith("This plan meets the limits on")
    assert "A smaller cut (4 branches) was turned down" in text
    assert "stable" not in text


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--dynamics=typical"], 1)])
def test_the_exact_method_keeps_its_plan_and_says_that_it_fails(crossing, flags, status):
    result = run("island", crossing, "--method=exact", "--format=json", *flags)
    plan = json.loads(result.stdout)
    assert (result.exit_code, len(plan["cut"]), plan["optimal"]) == (status, 4, True)
    failure = plan["dynamics"]["islands"][0]["failure"]
    assert (plan["dynamics"]["holds"], failure["kind"], failure["bus"]) == (False, "voltage", 2)
    assert f"{'error' if status else 'warning'}: with typical machine data" in result.stderr


def test_the_size_ratio_gives_way_unless_it_was_asked_for(crossing):
    """Kept lines leave the failing split of 3 and 3 buses, and a sound one of 4 and 2."""
    text = CROSSING + "mpc.bus(7, :) = mpc.bus(6, :); mpc.bus(7, 1) = 7;"
    text += "mpc.branch(17, :) = mpc.branch(1, :); mpc.branch(17, 2) = 7;"
    grid, keep = read(crossing.parent, text), ["1-5", "6-4"]
    plan = island(grid, keep=keep)
    assert (plan.size_ratio, plan.dynamics.holds, plan.dynamics.given_up) == (
        2.5,
        True,
        ("size_ratio",),
    )
    assert "no plan that holds" in plan.limits[1].why
    plan = island(grid, keep=keep, max_size_ratio=2, max_loading="none")
    assert (len(plan.cut), plan.within_limits, plan.dynamics.holds) == (4, True, False)


def test_where_no_cut_holds_the_size_ratio_is_not_kept_at_any_price():
    """The unit at bus 39 cannot carry even that bus."""
    grid, groups = load_case("case39"), [[30, 37, 38], [33, 34, 35, 36], [31, 32], [39]]
    plan = island(grid, groups=groups)
    assert (plan.verdict, plan.islands[3].buses) == ("fail", (39,))
    assert plan.voltages.islands[3].lacking_mw == pytest.approx(1104 - 1100)


def test_groups_do_not_buy_balance_with_a_cut_that_fails():
    grid, groups = load_case("case39"), [[30, 37, 38], [33, 34, 35, 36], [31, 32], [39]]
    options = {"groups": groups, "voltage_range": "none"}  # With their limits, no cut holds.
    ruinous, sound = (island(grid, method=method, **options) for method in ("exact", "auto"))
    assert (ruinous.dynamics.holds, sound.dynamics.holds) == (False, True)
    assert sound.disruption_mw < ruinous.disruption_mw / 2
    assert all(
        set(group) <= set(part.buses) for group, part in zip(groups, sound.islands, strict=True)
    )


def test_alternatives_and_plans_that_shed_less_hold_too(tmp_path):
    """With these ratings only the failing plan serves all the load."""
    grid = read(tmp_path, CROSSING + "mpc.branch(13:16, 6) = 100;")
    options = {"power_flow": "dc", "max_loading": "none"}
    assert island(grid, dynamics="none", **options).power_flow.shed_mw == 0
    plan = island(grid, alternatives=3, **options)
    assert plan.power_flow.shed_mw == pytest.approx(200 / 7)
    assert plan.alternatives
    assert all(one.dynamics.holds for one in (plan, *plan.alternatives))


def test_an_island_without_a_machine_or_far_out_of_balance_fails(tmp_path):
    def kinds(*groups):
        plan = island(read(tmp_path, RING), groups=groups, method="exact")
        return [one.failure and one.failure.kind for one in plan.dynamics.islands]

    assert kinds([1, 2, 3, 4, 6], [5]) == [None, "no-machine"]
    assert kinds([1], [2, 3, 4, 5, 6])[0] == "frequency"


def test_what_cannot_be_simulated_says_why():
    text, reason = RING + "mpc.bus(:, 3) = 100 * mpc.bus(:, 3);", "there is no AC solution"
    plan = answer("island", "-", stdin=text)
    assert (plan["dynamics"], reason in plan["not_simulated"]) == (None, True)
    assert reason in run("island", "-", stdin=text).stdout
    assert run("island", "-", "--dynamics=typical", stdin=text).exit_code == 1


def test_only_the_ac_dispatch_is_simulated_by_default():
    grid = load_case("case39")
    assert island(grid, dispatch="slack").dynamics is island(grid, weights="unit").dynamics is None
    assert island(grid, dispatch="slack", dynamics="typical").dynamics.holds


@pytest.mark.parametrize("case", ["case39.m", "case39.json"])
def test_machine_data_give_each_islands_frequency(case):
    found = answer(
        "island", case, "--dynamics=case39.dyr", "--group=39", "--group=33", "--max-imbalance=9%"
    )
    dynamics = found["dynamics"]
    assert (dynamics["machines"], dynamics["data"]["matched"], dynamics["frequency_hz"]) == (
        "given",
        10,
        60,
    )
    for one in dynamics["islands"]:
        assert one["min_frequency_hz"] <= 60 <= one["max_frequency_hz"]
        assert one["rocof_hz_per_s"] != 0
    assert answer("island", case)["dynamics"]["islands"][0]["rocof_hz_per_s"] is None


@pytest.mark.parametrize(
    ("hertz", "droop", "expected"),
    [
        (60, 0.01, ""),
        (60, 0.1, "relays shed load below 59.5 Hz"),
        (50, 0.15, "below 49 Hz"),
        (50, 1, "passes 47.5 Hz"),
    ],
)
def test_shedding_is_a_warning_and_tripping_a_failure(tmp_path, hertz, droop, expected):
    """The second island is 20 MW short, so it settles at 0.2 times the droop below nominal."""
    case = saved(tmp_path, matpower({1: 40, 2: 60}, {1: 60, 2: 40}, [(1, 2)]))
    unit = "{0} GENCLS 1 9 0 /\n{0} TGOV1 1 {1} 0 1 0 0 0 0 /\n"
    records = unit.format(1, 0.01) + unit.format(2, droop)
    dynamics = island(
        load_case(case), dynamics=saved(tmp_path, records, "m.dyr"), frequency=hertz
    ).dynamics
    assert dynamics.holds == (droop < 1)
    said = "".join([*dynamics.failures, *dynamics.warnings])
    assert (expected in said, bool(said)) == (True, bool(expected))


def test_unmatched_units_are_typical_and_said_to_be(tmp_path):
    path = saved(tmp_path, "30 'GENCLS' 'A' 42 0 /\n31 'REGCA1' 1 /\n5 'GENCLS' 1 3 0 /", "m.dyr")
    text = " ".join(run("island", "case39", "--dynamics", path, "--method=theorem").stdout.split())
    assert "m.dyr describes 2 of the 10 running units, 0 with a governor; typical data" in text
    assert "stand in for 8; inverter models serve for 1; no running unit matches 1 of its" in text


def test_a_long_fault_fails_where_a_short_one_does_not():
    grid = load_case("case39")
    short, long = (island(grid, fault=(29, seconds), method="exact") for seconds in (0.05, 0.6))
    assert (short.dynamics.holds, long.dynamics.holds) == (True, False)


def test_coherent_groups_are_kept_and_reported(tmp_path):
    plan = island(load_case("case39"), k=3, dynamics="case39.dyr", coherent=True)
    found = plan.dynamics.coherency
    assert 0.5 < found.modes_hz[0] < 0.7 < found.modes_hz[1]  # New England against New York
    assert (31, 32, 33, 34, 35, 36) in found.groups
    assert all(
        set(group) <= set(part.buses)
        for group, part in zip(found.groups, plan.islands, strict=True)
    )
    write_plan(plan, tmp_path / "plan.html")
    assert (tmp_path / "plan.html").read_text().count("<polyline") == 3 * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coherent": True}, "give --dynamics FILE.dyr"),
        (
            {"coherent": True, "dynamics": "case39.dyr", "groups": [[1]]},
            "cannot be used with --group",
        ),
        ({"fault": "3"}, "BUS:SECONDS"),
        ({"fault": "3:nan"}, "BUS:SECONDS"),
        ({"fault": "77:0.1"}, "no bus 77"),
        ({"fault": "3:0.1", "dynamics": "none"}, "no effect"),
        ({"frequency": 55}, "50 or 60"),
        ({"dynamics": "missing.dyr"}, "missing.dyr: no such file"),
        ({"dynamics": "case39.dyr"}, "none of its machines is a running unit"),
    ],
)
def test_wrong_options_are_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        island(read(tmp_path, RING), **options)


def test_a_plain_graph_has_no_dynamics():
    with pytest.raises(InputError, match="plain graph"):
        island(load_case(nx.path_graph(2)), dynamics="typical")


def test_check_simulates_a_plan_from_any_tool(crossing, tmp_path):
    other = saved(tmp_path, "bus,island\n1,a\n5,a\n2,a\n3,b\n6,b\n4,b\n", "plan.csv")
    result = run("check", crossing, "--plan", other)
    assert (result.exit_code, "warning: island 1: bus 2 falls below" in result.stdout) == (0, True)
    assert run("check", crossing, "--plan", other, "--dynamics=typical").exit_code == 1

    run("island", crossing, "-o", tmp_path / "plan.json")
    assert run("check", crossing, "--plan", tmp_path / "plan.json").exit_code == 0
    failing = answer("island", crossing, "--method=exact")
    for held, status in ((False, 0), (True, 1)):  # A plan that once held must still do so.
        failing["dynamics"]["holds"] = held
        path = saved(tmp_path, json.dumps(failing), "old.json")
        assert run("check", crossing, "--plan", path).exit_code == status


def test_a_batch_has_the_verdict_and_notices_new_machine_data(crossing, tmp_path):
    study = saved(
        tmp_path, 'cases = "case.m"\nmethod = ["auto", "exact"]\ndynamics = "m.dyr"', "s.toml"
    )
    saved(tmp_path, "1 GENCLS 1 15 0 /\n3 GENCLS 1 15 0 /", "m.dyr")
    path = tmp_path / "rows.jsonl"
    assert run("batch", study, "-o", path, "-j1").exit_code == 1
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    assert [(row["holds"], row["machines"], row["status"]) for row in rows] == [
        (True, "given", "ok"),
        (False, "given", "failed"),
    ]
    saved(tmp_path, "1 GENCLS 1 16 0 /\n3 GENCLS 1 15 0 /", "m.dyr")
    assert "inputs have changed" in run("batch", study, "-o", path, "--resume").stderr


def test_where_no_plan_is_inside_the_limits_the_simulation_is_not_blamed():
    grid = load_case("case39")
    assert not island(grid, k=4, dynamics="none").within_limits
    assert {limit.why for limit in island(grid, k=4).limits if not limit.met} == {
        "the search found no plan that meets all the default limits"
    }


def test_verbose_prints_each_candidate_with_why_it_was_turned_down(tmp_path):
    case = saved(tmp_path, CROSSING)
    quiet, result = (run("island", case, *flags) for flags in ([], ["-v"]))
    assert (result.stdout, "candidate" in quiet.stderr) == (quiet.stdout, False)
    branches, reason = re.search(r"\((.*)\): turned down: (.*)", result.stderr).groups()
    assert (branches, reason[:8]) == ("1-4, 3-2, 1-4:2, 3-2:2", "island 1")
    assert not answer("island", case, "--open", branches)["within_limits"]
    assert ": chosen\n" in result.stderr
