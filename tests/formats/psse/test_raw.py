"""RAW and RAWX: values worked out on paper, and the same case as powerio writes it."""

import cmath
import math

import numpy as np
import pytest
from raw_cases import THREE_WINDINGS, added, fault, old_raw

from dbcp_cli import InputError, NoPlanError, island, load_case
from dbcp_cli.formats.psse.records import fields_of
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.slack import base_case_slack

import specimens
from helpers import FAULTS, answer, flows, read, run, saved, totals


@pytest.mark.parametrize(
    ("status", "expected"),
    [  # On the system base the windings have 0.1, 0.2 and 0.3, and the line has 0.1.
        (1, {(1, 4): 90, (2, 4): -55, (3, 4): -35, (2, 3): -5}),
        (2, {(1, 4): 90, (3, 4): -90, (2, 3): -60}),
        (3, {(1, 4): 90, (2, 4): -90, (2, 3): 30}),
    ],
)
def test_a_raw_three_winding_transformer(tmp_path, status, expected):
    grid = read(tmp_path, THREE_WINDINGS.format(status=status), "t.raw")
    assert (grid.bus_count, grid.buses.name[1]) == (3, "MID")
    assert flows(grid) == pytest.approx(expected)
    plan = island(grid, groups=[[1, 2 if status == 3 else 3]], power_flow="ac", max_loading="none")
    assert sorted(plan.assignment) == [1, 2, 3]
    assert plan.power_flow.islands[0].ac.slack_mw == pytest.approx(60 if status == 3 else 30)


@pytest.mark.parametrize(("status", "components"), [(0, 2), (4, 2)])
def test_a_raw_transformer_with_its_first_winding_off_feeds_nothing(status, components):
    assert (
        answer("inspect", "-", stdin=THREE_WINDINGS.format(status=status))["components"]
        == components
    )


def test_raw_switching_devices_join_buses_and_what_is_not_modelled_is_said(tmp_path):
    text = added(
        specimens.raw("psse35"), "SYSTEM SWITCHING", "1,14,'1',0.0001" + ",0" * 12 + ",1,1,1,2,'B'"
    )
    grid = read(tmp_path, added(text, "GNE", "'G','MODEL',1,4,0,0,0"), "c.raw")
    assert len(grid.branches) == 21
    assert ["GNE" in warning for warning in grid.warnings] == [True]


RAW = THREE_WINDINGS.format(status=1)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1,'ST JO'S',230 / it's", ["1", "'ST JO'S'", "230"]),
        ("1 'JONES' FARM' 230  4", ["1", "'JONES' FARM'", "230", "4"]),
        ("1, ,,'A/B, C' ,\"x\"", ["1", "", "", "'A/B, C'", '"x"']),
        ("7 'A' 'B'\t.5", ["7", "'A'", "'B'", ".5"]),
    ],
)
def test_fields(line, expected):
    assert fields_of(line) == expected


@pytest.mark.parametrize("format", ["psse", "psse34", "psse35", "psse-rawx"])
def test_each_revision_solves_as_the_case_that_it_was_written_from(tmp_path, format):
    grids = read(tmp_path, specimens.raw(format), "c.raw"), load_case("case14.m")
    found, expected = (ac_flow.solve(grid, base_case_slack(grid)) for grid in grids)
    assert found.voltage_pu == pytest.approx(expected.voltage_pu, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rev30_short_header_bus_shunts", (6, 6, 200, 220)),
        ("rev30_with_revision_field", (6, 6, 200, 205)),
        ("apostrophe_in_name_of_type4_bus", (5, 4, 200, 160)),
        ("starts_two_lines_early", (6, 6, 200, 200)),
        ("rev34_ends_after_induction", (4, 4, 200, 200)),
        ("rev35_solver_settings", (6, 6, 200, 200)),
        ("voltage_dependent_loads_at_1.05pu", (6, 6, 207.1, 207.1)),
    ],
)
def test_totals(name, expected):
    grid = load_case(FAULTS / f"{name}.raw")
    assert (totals(grid), grid.warnings) == (pytest.approx(expected, abs=0.05), ())


@pytest.mark.parametrize(
    "name", ["rev30_short_header_bus_shunts", "line_reactor", "rev35_solver_settings"]
)
def test_without_a_revision_or_comments_the_shape_tells(tmp_path, name):
    bare = [line.partition(" /")[0] for line in fault(name).splitlines()[1:]]
    grid = read(tmp_path, "\n".join(["0, 100.0", *bare]), "c.raw")
    assert totals(grid) == totals(load_case(FAULTS / f"{name}.raw"))


@pytest.mark.parametrize(
    ("revision", "shunt"),
    [
        (29, "3,1,1.05,0.95,0,'',25"),
        (30, "3,1,1.05,0.95,0,100,'',25"),
        (30, "3,1,1.05,0.95,0,100,,25"),
    ],
)
def test_an_old_switched_shunt(tmp_path, revision, shunt):
    text = fault("rev30_with_revision_field").replace(", 30 /", f", {revision} /")
    text = text.replace("0 / END OF SWITCHED", f"{shunt}\n0 / END OF SWITCHED")
    assert read(tmp_path, text, "c.raw").buses.shunt_mvar[2] == 25


@pytest.mark.parametrize("revision", [23, 26, 27])
@pytest.mark.parametrize("comments", [True, False])
def test_an_old_revision_solves_as_the_case_that_it_was_written_from(tmp_path, revision, comments):
    text = old_raw(revision)
    if not comments:
        text = "\n".join(line.partition(" /")[0] for line in text.split("\n"))
    grids = read(tmp_path, text, "c.raw"), load_case("case14.m")
    found, expected = (ac_flow.solve(grid, base_case_slack(grid)) for grid in grids)
    assert found.voltage_pu == pytest.approx(expected.voltage_pu, abs=1e-6)
    assert grids[0].branches.transformer.sum() == 3


def test_revision_23_as_converters_write_it(tmp_path):
    text = old_raw(23).replace(
        "0 / BEGIN GENERATOR", "0 / END OF BUS DATA, BEGIN LOAD DATA\n0 / BEGIN GENERATOR"
    )
    text = text.replace("332.4,0.0\n", "0.0,0.0\n")  # No limits were known.
    text = text.replace("0 / BEGIN AREA", "4,7,'1',0,1.5,0.5,1.5,0.5,0.01,1\n0 / BEGIN AREA")
    text = text.replace("0 / BEGIN MULTI-T", "1,0.9,2,1.1,2\n0 / BEGIN MULTI-T")
    grid = read(tmp_path, text, "c.raw")
    assert totals(grid) == totals(load_case("case14.m"))
    assert grid.generators.range_mw[1][0] == 232.4
    assert grid.branches.x_pu[7] == pytest.approx(2 * 0.20912)


@pytest.mark.parametrize("comments", [True, False])
def test_revision_36(tmp_path, comments):
    text = fault("rev35_disconnector_in_cut")
    before = read(tmp_path, text, "c.raw")
    for old, new in {
        " 35,": " 36,",
        "BEGIN GENERATOR DATA": "BEGIN VOLTAGE DROOP CONTROL DATA\n'D',1,4\n0 / BEGIN GENERATOR",
        "BEGIN BRANCH DATA": "BEGIN SWITCHING DEVICE RATING SET\n'SET','',75\n0 / BEGIN BRANCH",
        "100.0," * 12: "'SET',",
        "BEGIN SUBSTATION DATA": "BEGIN LOAD TYPE DATA\n'RES','homes'\n0 / BEGIN INTERFACE DATA\n"
        "0 / BEGIN INTERFACE ELEMENT DATA\n'I','B',1,2\n0 / BEGIN SUBSTATION DATA",
    }.items():
        assert old in text
        text = text.replace(old, new)
    if not comments:
        text = "\n".join(line.partition(" /")[0] for line in text.split("\n"))
    grid = read(tmp_path, text, "c.raw")
    assert (totals(grid), grid.warnings) == (totals(before), ())
    assert (grid.branches.rating_mva[-1], grid.branches.switchable[-1]) == (75, False)


def test_dc_sections_may_end_in_a_quoted_zero():
    assert totals(load_case(FAULTS / "dc_sections_end_in_quoted_zero.raw")) == (4, 3, 211.149, 210)


def test_omitted_fields_take_their_defaults():
    units = load_case(FAULTS / "unit_with_default_pmax.raw").generators
    found = units.max_mw, units.min_mw, units.min_mvar, units.voltage_pu, units.base_mva
    assert [column[0] for column in found] == pytest.approx(
        [9999, 0, -9999, 1, np.nan], nan_ok=True
    )


def test_an_open_coupler_parts_a_bus_and_an_open_breaker_takes_a_load_off(tmp_path):
    text = fault("rev35_open_bus_coupler")
    grid = read(tmp_path, text, "c.raw")
    assert (grid.buses.name[-1], answer("inspect", "-", stdin=text)["components"]) == (
        "BIRCH (bus 2, node 2)",
        2,
    )
    assert totals(read(tmp_path, text.replace("'COUPLER',2,0", "'COUPLER',2,1"), "c.raw")) == (
        6,
        5,
        200,
        200,
    )
    alone = text.replace("2,1,'L'", "2,2,'L'").replace("2,2,'B'", "2,1,'B'")
    assert totals(read(tmp_path, alone, "c.raw")) == (6, 5, 200, 140)


def test_a_unit_that_open_switches_moved_knows_its_bus_in_the_file(tmp_path):
    units = "2,'A',5,0,9,-9,1,0,0,50,0,0.2,0,0.1,1.05\n2,'B',5\n0 / END OF GENERATOR"
    text = fault("rev35_open_bus_coupler").replace("0 / END OF GENERATOR", units)
    grid = read(tmp_path, text.replace("2,1,'L'", "2,1,'M','A'\n2,2,'M','B'\n2,1,'L'"), "c.raw")
    assert grid.buses.id[grid.generators.bus].tolist() == [1, 4, 2, 7]
    assert grid.generators.file_bus.tolist() == [0, 0, 0, 2]
    assert grid.generators.step_up_tap.tolist() == [1, 1, 1.05, 1]


def test_a_disconnector_is_never_opened(tmp_path):
    text = fault("rev35_disconnector_in_cut")
    breaker = read(tmp_path, text.replace("3,'ISOLATOR'", "2,''"), "c.raw")
    assert "switch" in [one.kind for one in island(breaker, groups=[[1], [6]]).cut]
    with pytest.raises(NoPlanError, match="cannot be switched"):
        island(read(tmp_path, text, "c.raw"), groups=[[1], [6]])


@pytest.mark.parametrize(
    ("codes", "impedance", "first", "second"),
    [
        ("1,1,1,0.001,-0.002", "0.006,0.08", "1.05", "0.95"),
        ("2,2,2,100000,0.00447213595", "0.003,0.04,50", "241.5", "218.5"),
        ("3,3,1,0.001,-0.002", f"150000,{math.hypot(0.003, 0.04)},50", "0.5,483", "0.95"),
    ],
)
def test_each_way_to_give_a_transformer(tmp_path, codes, impedance, first, second):
    record = f"1,2,0,'T',{codes}\n{impedance}\n{first}\n{second}\n0 / END OF TRANSFORMER"
    grid = read(tmp_path, fault("line_reactor").replace("0 / END OF TRANSFORMER", record), "c.raw")
    found = grid.branches.take(grid.branches.transformer)
    assert found.tap[0] == pytest.approx(1.05 / 0.95)
    assert complex(found.r_pu[0], found.x_pu[0]) == pytest.approx((0.006 + 0.08j) * 0.95**2)
    assert found.source_shunt_pu[0] == pytest.approx(0.001 - 0.002j)


@pytest.mark.parametrize(
    ("table", "factor"),
    [("1,0.9,2.0,1.1,2.0", 2), ("1,0.9,1,1.3,3", 1.5), ("1,-30,3,10,1,0,0", 1.5)],
)
def test_an_impedance_correction_table(tmp_path, table, factor):
    text = fault("impedance_correction").replace("1,0.9,2.0,1.1,2.0", table)
    assert read(tmp_path, text, "c.raw").branches.x_pu[-1] == pytest.approx(0.1 * factor)


def test_a_line_commutated_link_draws_mvar_and_holds_no_voltage():
    grid = load_case(FAULTS / "lcc_holds_voltage.raw")
    kiloamps = (math.sqrt(500**2 + 4 * 10 * 10) - 500) / 20
    assert (grid.links.sent_mw[0], grid.links.received_mw[0]) == pytest.approx((10, 500 * kiloamps))
    assert np.isnan(grid.converters.voltage_pu).all()
    assert cmath.phase(complex(10, -grid.converters.q_mvar[0])) == pytest.approx(
        math.radians(15), abs=0.003
    )


def test_a_vsc_link_that_regulates_a_remote_bus(tmp_path):
    link = "'V',1,0\n2,2,1,30,1.02,100,0,0,0,0,1,50,-50,3\n3,1,2,400,1,100\n0 / END OF VOLTAGE"
    grid = read(tmp_path, fault("line_reactor").replace("0 / END OF VOLTAGE", link), "c.raw")
    assert grid.link_mw == pytest.approx([0, 30, -30.2, 0])
    assert grid.converters.voltage_pu == pytest.approx([np.nan, 1.02], nan_ok=True)
    assert (grid.converters.held_bus[1], grid.warnings) == (2, ())


def test_a_circuit_is_known_by_its_identifier_and_by_its_place(tmp_path):
    second = "2,3,'2',0.01,0.1\n3,2,'b7',0.01,0.1\n2,3,'1',0.01,0.1,1.0"
    path = saved(tmp_path, fault("line_reactor").replace("2,3,'1',0.01,0.1,1.0", second), "c.raw")

    def opened(*flags):
        plan = answer("island", path, "--group=2", "--group=3", *flags)
        return [one["circuit_id"] for one in plan["cut"]]

    assert opened() == ["2", "B7", "1"]
    assert opened("--outage=2-3#2") == ["B7", "1"]
    assert opened("--outage=2-3:2") == opened("--outage=2-3#b7") == ["2", "1"]
    assert "branch 3, circuit B7" in run("island", path, "--group=2", "--group=3").stdout
    assert "no branch 2-3#9" in run("island", path, "--keep=2-3#9").stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RAW[: RAW.index("0 / lines")], "line 15: .* cut short"),
        (RAW.replace("3,'1',1", "8,'1',1"), "line 9: load: bus 8 is not among the buses"),
        (RAW.replace("3,'LOW'", "2,'LOW'"), "line 6: bus: an earlier record has the number 2"),
        (RAW.replace("30.0", "NaN"), "line 9: load: PL is NaN"),
        (RAW.replace("2,-3,'1',0.0,0.1,", "2,-3,'1',0.0,,"), "line 15: branch: XPU is missing"),
        (RAW.replace(" 33,", " 37,"), "line 1: this is revision 37"),
        (RAW.replace("0, 100.0", "1, 100.0"), "line 1: IC is not 0"),
        ("0 100.0\n\n\n1,3,9,1,0,0,1,1.05,5.0,'BUS-1',100.0,2\n0\n", "line 5: .* cut short"),
        (
            '{"network": {"caseid": {"fields": ["ic"], "data": [0]},'
            '"bus": {"fields": ["ibus"], "data": [["x"]]}}}',
            "row 1 of `bus`: bus: IBUS is x",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_every_refusal_has_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, "t.raw")
