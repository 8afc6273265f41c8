"""What a unit gives after a split, on cases that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from dbcp_cli import InputError, island, load_case
from dbcp_cli.grid.units import Curve, Generators
from dbcp_cli.physics.flow import after_split

from helpers import FAULTS, answer, base_case, matpower, read, run, saved


def opened(name, cut="2-4", **options):
    return island(load_case(FAULTS / name), open=cut, **options)


def town(folder, units, load=100, after="", **options):
    """Buses 3 to 5 lose a large system. Bus 5 has the load, and the lines have no losses."""
    loads, branches = {1: 0, 2: 900, 3: 0, 4: 0, 5: load}, [(1, 2), (2, 5), (3, 5), (4, 5)]
    text = matpower(loads, {1: (900, 0, 2000)} | units, [(*b, 0.01) for b in branches], after=after)
    return island(read(folder, text), open="2-5", **options)


def outputs_mw(folder, units, load=100, after=""):
    town(folder, units, load, after)
    split = base_case(load_case(folder / "case.m")).after_split.solve(np.array([0, 0, 1, 1, 1]))
    return split.islands[1].unit_mva.real


@pytest.mark.parametrize(
    ("units", "after", "expected"),
    [
        ({3: (20, 0, 99), 4: (60, 0, 99)}, "", [25, 75]),
        ({3: (20, 0, 99), 4: (60, 0, 65)}, "", [35, 65]),
        ({3: (0, 0, 99), 4: (60, 0, 120)}, "", [0, 100]),
        ({3: (0, 0, 99), 4: (60, 0, 70)}, "", [30, 70]),
        ({3: (20, 0, 99), 4: (60, 0, 99)}, "mpc.genfuel = {'coal'; 'solar'; 'ng'};", [20, 80]),
        ({3: (50, 45, 99), 4: (75, 0, 99)}, "mpc.genfuel = {'coal'; 'ng'; 'wind'};", [40, 60]),
    ],
    ids=["by output", "maximum", "idle not needed", "idle last", "solar stays", "surplus"],
)
def test_who_carries_100_mw(tmp_path, units, after, expected):
    assert outputs_mw(tmp_path, units, after=after) == pytest.approx(expected, abs=0.01)


def test_an_island_short_of_capacity_says_what_it_lacks():
    """100 MW, with about 1 MW of losses over a resistance of 0.01 pu, against 98 MW."""
    plan = opened("short_of_capacity.m")
    first, second = plan.voltages.islands
    assert (second.solved, second.lacking_mw) == (False, pytest.approx(3.1, abs=0.05))
    assert first.reserve_mw == pytest.approx(600 - 300.9, abs=0.05)
    assert (plan.verdict, plan.within_limits) == ("fail", False)
    text = run("island", FAULTS / "short_of_capacity.m", "--open=2-4").stdout
    assert text.startswith("This plan DOES NOT HOLD: island 2 lacks 3.")


def test_an_hvdc_end_adds_no_reserve_and_its_placeholder_no_mvar():
    found = opened("hvdc_placeholder.m").voltages.islands[1]
    assert (found.reserve_mw, found.mvar_left) == (pytest.approx(60 - 40.16, abs=0.02), None)


def test_the_search_leaves_a_cut_whose_island_lacks_capacity(tmp_path):
    """Of the two cuts of the ring, the better balanced leaves 100 MW on a unit of 99.5 MW."""
    loads = {1: 0, 2: 50, 3: 50, 4: 0, 5: 51.5, 6: 49}
    units = {1: (99.5, 0, 99.5), 4: (101, 0, 200)}
    ring = [(bus, bus % 6 + 1, 0.01) for bus in loads]
    grid = read(tmp_path, matpower(loads, units, ring, reference=4))
    assert island(grid, method="exact").islands[0].buses == (1, 2, 3)
    plan = island(grid)
    assert (plan.islands[0].buses, plan.verdict) == ((1, 2, 6), "pass")


def test_a_unit_at_its_maximum_leaves_the_shortfall_to_the_one_behind_a_weak_line():
    assert opened("unit_at_pmax.m", "3-4,4-1").loading_percent == pytest.approx(2800 / 12, abs=5)


def test_an_external_grid_takes_the_whole_mismatch():
    """pandapower's runpp has line 1-2 at 151%."""
    assert opened("pp_solar_takes_mismatch.json").loading_percent == pytest.approx(151.2, abs=1)


def test_the_base_case_keeps_units_inside_their_mvar():
    """pandapower's runpp, with limits, has bus 4 at 0.879 pu."""
    plan = opened("set_point_out_of_reach.m")
    assert plan.voltages.islands[1].min_pu == pytest.approx(0.879, abs=0.002)


def test_a_unit_that_a_snapshot_switches_off_has_no_mvar():
    """PYPOWER has bus 4 at 0.828 pu without its unit."""
    plan = opened("unit_off_at_night.m", snapshots=FAULTS / "unit_off_at_night.csv")
    assert [row.reason for row in plan.schedule] == ["", "bus 4 falls to 0.828 pu"]


def test_inverters_that_follow_the_grid_carry_no_island_in_any_model():
    plan = opened("solar_island.m")
    assert "no unit in it forms the grid" in plan.voltages.islands[1].failure
    assert plan.dynamics.islands[1].failure.kind == "no-machine"


@pytest.mark.parametrize("name", ["3", "3#1", "gen:2"])
def test_a_unit_that_is_marked_as_grid_forming_does(name):
    """Its 40.5 MW are all that the sun gives, though its maximum is 60 MW."""
    plan = opened("solar_island.m", grid_forming=[name])
    assert (plan.verdict, plan.dynamics.holds) == ("pass", True)
    assert plan.voltages.islands[1].reserve_mw == pytest.approx(40.5 - 40.16, abs=0.02)


def test_a_stored_plan_keeps_its_grid_forming_units(tmp_path):
    case, path = FAULTS / "solar_island.m", tmp_path / "plan.json"
    run("island", case, "--open=2-4", "--grid-forming=3", "-o", path)
    assert answer("check", case, "--plan", path)["cases"][0]["checks"][1]["verdict"] == "pass"


@pytest.mark.parametrize(
    ("name", "message"),
    [("4", ": bus 4 has no unit in"), ("gen:9", ": there is no unit"), ("", " needs a bus")],
)
def test_a_wrong_name_for_a_grid_forming_unit_is_refused(name, message):
    with pytest.raises(InputError, match=f"solar_island.m: --grid-forming{message}"):
        opened("solar_island.m", grid_forming=[name])


def test_a_dyr_file_marks_an_inverter_as_grid_forming_for_the_steady_state_too():
    assert opened("pp_forming_sgen.json").verdict == "fail"
    assert opened("pp_forming_sgen.json", dynamics=FAULTS / "pp_forming_sgen.dyr").verdict == "pass"


@pytest.mark.parametrize("name", ["baseloaded", "still_falling"])
def test_without_a_governor_a_shortfall_has_no_steady_state_and_no_nadir(name):
    plan = opened(f"{name}.raw", dynamics=FAULTS / f"{name}.dyr")
    assert plan.voltages.islands[1].lacking_mw > 0
    assert plan.dynamics.islands[1].failure.kind == "frequency"


def test_a_dispatchable_load_is_no_machine():
    assert opened("dispatchable_load_as_machine.m").dynamics.islands[1].failure.kind == "frequency"


@pytest.mark.parametrize(("most", "holds"), [(101, True), (99, False)])
def test_typical_governors_stop_at_the_maxima(tmp_path, most, holds):
    assert town(tmp_path, {3: (95, 0, most)}).dynamics.islands[1].holds == holds


def test_the_speed_that_a_fault_leaves_counts_with_typical_machines():
    flags = "island", "case39", "--open=3-18,14-15,17-27"
    assert answer(*flags, "--fault=16:0.7")["verdict"] == "fail"
    first_lines = " ".join(run(*flags, "--fault=16:0.05").stdout.split("\n\n")[0].split())
    assert "shows little" in first_lines


def test_generation_on_a_bus_without_a_unit_goes_with_machine_data():
    table = FAULTS / "sun_at_a_load_bus.csv"
    plan = island(
        load_case("case39"), open="3-18,14-15,17-27", dynamics="case39.dyr", snapshots=table
    )
    assert [row.status for row in plan.schedule] == ["solved", "solved"]


def test_a_curve_may_have_a_step():
    units = Generators(np.zeros(3, dtype=np.int64))
    curves = np.empty(3, dtype=object)
    curves.fill(Curve((0, 50, 50, 100), (0, 0, 0, 0), (60, 60, 40, 20)))
    most = replace(units, curve=curves).range_mvar(np.array([25.0, 75, 200]))[1]
    assert most == pytest.approx([60, 30, 20])


def test_a_search_solves_only_the_islands_that_changed(monkeypatch):
    solved, solve = [], after_split._IslandFlow.solve

    def counted(flow, may_guess):
        solved.append(len(flow.rows))
        return solve(flow, may_guess)

    grid = load_case("case39")
    halves = island(grid, open="3-18,14-15,17-27").assignment
    labels = np.array([halves[bus] - 1 for bus in grid.buses.id])
    monkeypatch.setattr(after_split._IslandFlow, "solve", counted)
    flow = base_case(grid).after_split
    whole = flow.solve(labels)
    again = flow.solve(np.where(grid.buses.id == 30, 2, labels))
    assert (solved, again.islands[1] is whole.islands[1]) == ([25, 14, 24, 1], True)


@pytest.mark.parametrize(
    ("units", "lacking"),
    [
        ({3: (-100, -100, 100), 4: (190, 0, 190)}, 10),
        ({3: (60, 0, 50), 4: (35, 0, 45)}, 5),
    ],
    ids=["a pump is no reserve", "an excess counts against the reserve"],
)
def test_what_an_island_cannot_count_on(tmp_path, units, lacking):
    found = town(tmp_path, units).voltages.islands[1]
    assert found.lacking_mw == pytest.approx(lacking, abs=0.01)


def test_a_unit_above_its_maximum_is_named(tmp_path):
    (warning,) = town(tmp_path, {3: (60, 0, 50), 4: (40, 0, 99)}).warnings
    assert warning == "units on bus 3 give more than their maximum before the split"


@pytest.mark.parametrize(
    ("change", "table", "lacking"),
    [
        ("mpc.gen(1, [7 9]) = [120 0];", None, 130),
        ("mpc.gen(1, 9) = 120;", "hour,gen:1,gen:2,gen:3\nnoon,100,10,50\n", 130),
        ("mpc.genfuel = {'solar'; 'ng'; 'ng'};", None, 150),
    ],
    ids=["rating", "given by a table", "solar"],
)
def test_what_the_base_case_asks_of_the_reference_unit_is_not_what_it_has(
    tmp_path, change, table, lacking
):
    """It is set to 100 MW, and takes 250 MW to balance the case."""
    units = {1: (100, 0, 999), 2: (10, 0, 10), 3: 50}
    grid = read(tmp_path, matpower({1: 0, 2: 260, 3: 50}, units, [(1, 2), (2, 3)], after=change))
    options = {"snapshots": saved(tmp_path, table, "hours.csv"), "at": "noon"} if table else {}
    plan = island(grid, open="2-3", dispatch="ac", **options)
    assert plan.voltages.islands[0].lacking_mw == pytest.approx(lacking, abs=0.01)


@pytest.mark.parametrize(("mvar", "solved"), [(35, True), (50, False)])
def test_a_grid_forming_inverter_keeps_inside_its_rating(tmp_path, mvar, solved):
    """At 100 MW, a rating of 110 MVA leaves 45.8 Mvar."""
    after = f"mpc.gen(2, [4 5 7]) = [9999 -9999 110]; mpc.bus(5, 4) = {mvar};"
    after += "mpc.gentype = {'ST'; 'BA'};"
    plan = town(tmp_path, {3: (100, 0, 110)}, after=after, grid_forming=[3])
    assert plan.voltages.islands[1].solved == solved


@pytest.mark.parametrize(("rating", "capacity"), [(120, 120), (100, 100), (90, 100), (10, np.inf)])
def test_a_unit_without_a_maximum_is_held_to_a_rating_that_can_be_true(rating, capacity):
    unit = Generators(np.array([0]), p_mw=np.array(100.0), base_mva=np.array(float(rating)))
    assert unit.capacity_mw.tolist() == [capacity]


def test_the_defaults_of_a_raw_file_are_no_limit(tmp_path):
    """The swing unit is written at 0 MW, with PSS/E's own defaults for MBASE and PT."""
    records = [
        "0,100,33,0,0,60\n\n",
        "1,'A',110,3\n2,'B',110,2\n0",
        "1,'1',1,1,1,400,0\n2,'1',1,1,1,50,0\n0\n0",
        "1,'1',0,0,9999,-9999,1,0,100\n2,'1',45,0,9999,-9999,1,0,100\n0",
        "1,2,'1',0,0.1\n0\nQ\n",
    ]
    plan = island(read(tmp_path, "\n".join(records), "case.raw"), open="1-2")
    assert [(one.solved, one.reserve_mw) for one in plan.voltages.islands] == [(True, None)] * 2
