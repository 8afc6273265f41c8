"""A file that is stored solved gives its solution back, whatever its records leave unsaid."""

import numpy as np
import pytest
from raw_cases import added, fault

from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.slack import base_case_slack

from helpers import answer, read, saved

SOLVED = fault("dc_sections_end_in_quoted_zero")
"""Machines on 1 and 3 feed loads of 100 MW on 2 and 110 MW on 4, each with 20 Mvar."""
LOAD = "4,'1',1,1,1,110,20,"
UNIT = "3,'1',100.000,26.132,300,-300,"


def solved(folder, text):
    """The grid, once it is shown to come back to its stored state."""
    grid = read(folder, text, "c.raw")
    state = ac_flow.solve_base_case(grid, base_case_slack(grid))
    assert np.abs(state.voltage_pu) == pytest.approx(grid.buses.voltage_pu, abs=2e-5)
    assert np.angle(state.voltage_pu, deg=True) == pytest.approx(grid.buses.angle_deg, abs=2e-3)
    return grid


def changed(text, old, new):
    assert old in text
    return text.replace(old, new)


def test_a_unit_at_its_reactive_limit_stays_there(tmp_path):
    assert solved(tmp_path, fault("solved_at_reactive_limit")).warnings == ()


def test_limits_are_kept_though_the_solution_was_found_without_them(tmp_path):
    grid = read(tmp_path, changed(SOLVED, UNIT, "3,'1',100.000,26.132,5,-5,"), "c.raw")
    assert "beyond the reactive limits on bus 3" in grid.warnings[0]
    assert not grid.keeps_mvar_limits
    slack = base_case_slack(grid)
    assert ac_flow.solve(grid, slack).unit_mva[1].imag == pytest.approx(26.132, abs=0.01)
    assert ac_flow.solve_base_case(grid, slack).unit_mva[1].imag == pytest.approx(5)


def test_a_range_of_0_to_0_that_the_solution_passes_is_a_placeholder(tmp_path):
    grid = solved(tmp_path, changed(SOLVED, UNIT, "3,'1',100.000,26.132,0,0,"))
    assert grid.generators.max_mvar[1] == 9999


def test_a_solution_that_was_found_without_remote_regulation_is_kept(tmp_path):
    grid = solved(tmp_path, changed(SOLVED, f"{UNIT}1.02,0,", f"{UNIT}1.02,4,"))
    assert "so units on bus 3 hold their own bus" in grid.warnings[0]


@pytest.mark.parametrize("limit_and_set_point", ["300,-300,1.003425", "26.132,-300,1.02"])
def test_a_solution_with_remote_regulation_comes_back(tmp_path, limit_and_set_point):
    unit = f"3,'1',100.000,26.132,{limit_and_set_point},4,"
    grid = solved(tmp_path, changed(SOLVED, f"{UNIT}1.02,0,", unit))
    assert (grid.generators.held_bus[1], grid.warnings) == (3, ())


def test_limits_hold_in_a_file_that_is_not_solved(tmp_path):
    text = changed(SOLVED, UNIT, "3,'1',100.000,26.132,5,-5,").replace(LOAD, "4,'1',1,1,1,90,20,")
    grid = read(tmp_path, text, "c.raw")
    state = ac_flow.solve_base_case(grid, base_case_slack(grid))
    assert state.unit_mva[1].imag == pytest.approx(5)


@pytest.mark.parametrize("factor", [0.96751, 1.0, -0.96751])
def test_a_fixed_power_factor_holds_no_voltage(tmp_path, factor):
    text = changed(SOLVED, "1.02,0,200,0,0.25,0,0,1,1,100,200,0,1,1,0,1,0,1,0,1,0,1\n0", "1.1,0\n0")
    tail = f"1.1,0,200,0,0.25,0,0,1,1,100,200,0,1,1,0,1,0,1,0,1,3,{factor}\n"
    units = solved(tmp_path, changed(text, "1.1,0\n", tail)).generators
    assert (np.isnan(units.voltage_pu[1]), units.q_mvar[1]) == (
        True,
        pytest.approx(26.13, abs=0.01),
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("1.010921,150", "1.2,89.028"),  # at its limit
        ("1.010921,150,9999,0.9,1.1,1.0,0,0.05,100,1,0,0,0", "1.006053,150" + "," * 12 + "2"),
    ],
)
def test_a_statcom(tmp_path, old, new):
    units = solved(tmp_path, changed(fault("solved_with_statcom"), old, new)).generators
    assert (units.kind[-1], units.is_source[-1]) == ("STATCOM", False)
    assert units.q_mvar[-1] == pytest.approx(90, abs=0.05)


def test_a_statcom_is_exported_as_a_unit_without_mw(tmp_path):
    path, split = saved(tmp_path, fault("solved_with_statcom"), "c.raw"), tmp_path / "split.m"
    answer("island", path, "--group=1,2", "--group=3,4", "--power-flow=ac", "--export", split)
    units = read(tmp_path, split.read_text()).generators
    assert (units.max_mw[-1], units.voltage_pu[-1]) == (0, pytest.approx(1.010921))


@pytest.mark.parametrize(
    "device",
    ["'F',2,4,3,0,0,1.003534,0,,,,,,0.05,,,0.01,0.1", "'F',2,4,1,10.5,-0.9,1.003534,50,,,,,,0.02"],
)
def test_a_series_device_carries_the_flow_of_the_line_that_it_replaces(tmp_path, device):
    text = changed(SOLVED, "2,4,'1',0.01,0.1,0,0,0,0,0,0,0,0,1\n", "")
    grid = solved(tmp_path, added(text, "FACTS", device))
    assert grid.branches.switchable.tolist() == [True, True, False]


def test_an_induction_machine_draws_what_the_voltages_say(tmp_path):
    text = changed(SOLVED, LOAD, "4,'1',1,1,1,89,8,")
    motor = "4,'1',1,1,2,1,1,1,1,1,25,0,1,20"
    grid = solved(tmp_path, added(text, "INDUCTION", motor))
    assert (grid.buses.load_mw[3], grid.warnings) == (pytest.approx(110, abs=0.01), ())
    edited = read(tmp_path, added(text, "INDUCTION", motor + "0"), "c.raw")
    assert (edited.buses.load_mw[3], "count at PSET" in edited.warnings[0]) == (289, True)
    assert edited.buses.load_mvar[3] == pytest.approx(8 + 200 * np.tan(np.arccos(0.9)))
    lacking = solved(tmp_path, added(SOLVED, "INDUCTION", motor))
    assert "on bus 4 are left out" in lacking.warnings[0]


def test_a_multi_terminal_line_becomes_links(tmp_path):
    text = changed(SOLVED, LOAD, "4,'1',1,1,1,140,5,").replace("1,1,1,100,20,", "1,1,1,69,4,")
    line = "'M',2,2,1,1,2", "2,1,10,8", "4,1,20,18", "1,2", "2,4", "1,2,'1',1,5.0"
    links = solved(tmp_path, added(text, "MULTI-TERMINAL", *line)).links
    assert [*links.sent_mw, *links.received_mw] == pytest.approx([31, 30], abs=0.01)


def test_a_converter_draws_the_mvar_that_the_voltages_say(tmp_path):
    text = changed(SOLVED, LOAD, "4,'1',1,1,1,140,5,").replace("1,1,1,100,20,", "1,1,1,70,4,")
    line = "'L',1,0,30,500", "2,1,90,5", "4,1,90,5"
    grid = solved(tmp_path, added(text, "TWO-TERMINAL", *line))
    assert grid.converters.q_mvar == pytest.approx([-16, -15], abs=0.01)


def test_a_unit_on_a_load_bus_counts_unless_the_solution_lacks_it(tmp_path):
    grid = read(tmp_path, fault("unit_on_load_bus"), "c.raw")
    assert (grid.generation_mw[3], "bus 4, of type 1: it counts" in grid.warnings[0]) == (60, True)
    grid = solved(tmp_path, added(SOLVED, "GENERATOR", "4,'1',60,0"))
    assert (grid.generation_mw[3], "bus 4, of type 1: it is left" in grid.warnings[0]) == (0, True)
