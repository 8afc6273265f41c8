"""The user's own file back, read by other tools, and compared with the original byte by byte."""

import json

import numpy as np
import powerio
import pytest
from raw_cases import THREE_WINDINGS, added, fault, old_raw

from dbcp_cli import InputError, export_case, island, load_case
from dbcp_cli.grid import topology
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.slack import base_case_slack

import specimens
from helpers import answer, base_case, read, saved, totals

SOLVED = fault("dc_sections_end_in_quoted_zero")
HALVES = [[1, 2], [3, 4]]
SPLIT = SOLVED.replace("'B3',230.0,2", "'B3',230.0,3").replace(
    "0.01,0.1,0,0,0,0,0,0,0,0,1", "0.01,0.1,0,0,0,0,0,0,0,0,0"
)


def exported(folder, content, groups=HALVES, suffix=".raw", name="split", **options):
    grid = read(folder, content, f"c{suffix}")
    plan = island(grid, groups=groups, dynamics="none", max_loading="none", **options)
    return plan, *export_case(plan, folder / f"{name}{suffix}")


def islands(grid):
    label = topology.components(grid)[0]
    return [topology.standalone(grid, label == one) for one in np.unique(label)]


def assert_split(plan, path):
    found = islands(load_case(path))
    assert sorted(sorted(one.bus_ids(slice(None))) for one in found) == sorted(
        sorted(one.buses) for one in plan.islands
    )
    assert [one.buses.reference.sum() for one in found] == [1] * len(found)


def assert_solved(path):
    for grid in islands(load_case(path)):
        state = ac_flow.solve(grid, base_case_slack(grid))
        assert np.abs(state.voltage_pu) == pytest.approx(grid.buses.voltage_pu, abs=1e-5)
        assert state.unit_mva.real == pytest.approx(grid.generators.p_mw, abs=0.01)


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("cp1252", "\r\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\r"),
    ],
)
def test_only_the_changed_fields_differ(tmp_path, encoding, line_end):
    def spelt(text):
        text = text.replace("'B3'", "'Süd…'").replace("\n2,4,", "\n@! the tie\n\n 2 , 4 ")
        text = text.replace("\n0 / END OF BRANCH", "  / 2,4,1\n0 / END OF BRANCH")
        return (text.replace("\n", line_end) + "\x1a").encode(encoding)

    assert exported(tmp_path, spelt(SOLVED))[1].read_bytes() == spelt(SPLIT)


def test_bytes_of_another_code_page_stay(tmp_path):
    before, after = (text.encode().replace(b"B3", b"\x81\x8d") for text in (SOLVED, SPLIT))
    assert exported(tmp_path, before)[1].read_bytes() == after


@pytest.mark.parametrize("end", ["", ",", " / short"])
def test_an_omitted_status_is_added(tmp_path, end):
    text = SOLVED.replace("0.01,0.1,0,0,0,0,0,0,0,0,1", f"0.01,0.1{end}")
    assert f"2,4,'1',0.01,0.1,,,,,,,,,0{end}\n" in exported(tmp_path, text)[1].read_text()


@pytest.mark.parametrize("format", ["psse", "psse34", "psse35", "psse-rawx", 23, 26])
def test_each_revision_comes_back_split_and_solved(tmp_path, format):
    text = old_raw(format) if isinstance(format, int) else specimens.raw(format)
    suffix = ".rawx" if format == "psse-rawx" else ".raw"
    plan, path = exported(tmp_path, text, [[1], [6]], suffix, power_flow="ac", load_scale=1.2)
    assert_split(plan, path)
    assert_solved(path)
    assert totals(load_case(path))[3] == pytest.approx(
        1.2 * 259 - plan.power_flow.shed_mw, abs=0.01
    )
    if not isinstance(format, int):
        theirs = read(tmp_path, powerio.emit(powerio.parse(path), "matpower").text)
        assert totals(theirs) == pytest.approx(totals(load_case(path)))


def test_open_load_flow_finds_the_islands_solved(tmp_path):
    from pypowsybl import loadflow, network

    text = powerio.emit(powerio.parse(specimens.SAMPLES / "case39.m"), "psse").text
    plan, path = exported(tmp_path, text, [], power_flow="ac")
    split = network.load(path)
    stored = split.get_buses().v_mag
    settings = loadflow.Parameters(component_mode=loadflow.ComponentMode.ALL_CONNECTED)
    results = loadflow.run_ac(split, settings)
    assert [one.status.name for one in results] == ["CONVERGED"] * 2
    assert max(abs(one.distributed_active_power) for one in results) < 0.1
    buses = split.get_buses()
    assert buses.v_mag.tolist() == pytest.approx(stored.tolist(), rel=1e-3)
    assert sorted(buses.synchronous_component.value_counts()) == sorted(
        len(one.buses) for one in plan.islands
    )


def test_of_two_records_with_one_name_the_right_one_goes_out(tmp_path):
    twins = [f"3,4,0,'1',1,1,1,0,0,2,'{name}',1\n0,0.1\n1.0\n1.0" for name in "AB"]
    text = exported(tmp_path, added(SOLVED, "TRANSFORMER", *twins), outages=["3-4:3"])[
        1
    ].read_text()
    assert ("'A',1" in text, "'B',0" in text) == (True, True)


@pytest.mark.parametrize(
    ("before", "groups", "after"),
    [(1, [[1, 2], [3]], 3), (1, [[1, 3], [2]], 2), (1, [[1], [2, 3]], 4), (2, [[1], [2, 3]], 0)],
)
def test_a_winding_is_opened_by_its_transformers_status(tmp_path, before, groups, after):
    units = "2,'1',45,0,99,-99\n3,'1',45,0,99,-99\n0 / generators"
    text = THREE_WINDINGS.format(status=before).replace("0 / generators", units)
    text = text.replace("110.0,1,", "110.0,2,").replace("20.0,1,", "20.0,2,")
    plan, path = exported(tmp_path, text, groups, power_flow="ac")
    assert_split(plan, path)
    assert_solved(path)
    assert f"'T1',{after}," in path.read_text()


def test_a_breaker_is_opened(tmp_path):
    text = fault("rev35_disconnector_in_cut").replace("3,'ISOLATOR'", "2,'CB'")
    plan, path = exported(tmp_path, text, [[1], [6]])
    assert_split(plan, path)
    assert ",0,1,1,2,'CB'" in path.read_text()


def test_a_parted_section_gets_its_voltage_on_its_node(tmp_path):
    text = added(fault("rev35_open_bus_coupler"), "BRANCH", "6,1,'1',0.01,0.1")
    plan, path = exported(tmp_path, text, [[1], [4]], power_flow="ac")
    assert_split(plan, path)
    assert_solved(path)


def test_a_dark_section_leaves_the_rest_of_its_bus_alive(tmp_path):
    with pytest.warns(UserWarning, match="exported dark"):
        path = exported(tmp_path, fault("rev35_open_bus_coupler"), [[3, 7], [4]])[1]
    assert load_case(path).buses.id.tolist() == [1, 2, 4, 5, 6]


def test_each_island_gets_a_file_in_which_the_others_are_isolated(tmp_path):
    link = "'L',1,0,30,500", "2,1,90,5", "4,1,90,5"
    with pytest.warns(UserWarning, match="blocked"):
        _, *paths = exported(tmp_path, added(SOLVED, "TWO-TERMINAL", *link), name="island{n}")
    grids = [load_case(path) for path in paths]
    assert [totals(grid) for grid in grids] == [(2, 1, 111.149, 130), (2, 1, 100, 80)]
    assert "'L',0," in paths[0].read_text()
    assert "3,4,'1',0.005,0.05,0,0,0,0,0,0,0,0,0" in paths[0].read_text()


def test_revision_23_has_a_blocked_line_in_its_buses_own_load(tmp_path):
    text = added(old_raw(23), "TWO-TERMINAL", "1,1,0,30,500", "2,1,90,5", "6,1,90,5")
    with pytest.warns(UserWarning, match="blocked"):
        _, first, _ = exported(tmp_path, text, [[1, 2], [6]], name="island{n}")
    assert first.read_text().splitlines()[4].startswith("2,2,51.7000,")


def test_a_unit_no_longer_regulates_a_bus_of_another_island(tmp_path):
    text = added(
        SOLVED.replace("'B4',230.0,1", "'B4',230.0,2"),
        "GENERATOR",
        "4,'1',0,0,9,-9,1.1,2,9,,,,,,,,0",
    )
    before = abs(base_case(read(tmp_path, text, "c.raw")).ac.voltage_pu[3])
    assert f"4,'1',0,0,9,-9,{before:.6f},0,9," in exported(tmp_path, text)[1].read_text()


def test_a_snapshot_is_written_with_its_own_loads_and_outputs(tmp_path):
    table = saved(tmp_path, "snapshot,bus,load_mw,gen_mw\nnoon,2,50,15\nnoon,3,10,80\n", "s.csv")
    case, path = saved(tmp_path, SOLVED, "c.raw"), tmp_path / "split.raw"
    flags = "--group=1,2", "--group=3,4", "--snapshots", table, "--at=noon", "--export", path
    answer("island", case, *flags)
    grid = load_case(path)
    assert (grid.buses.load_mw.tolist(), grid.generators.p_mw[1]) == ([0, 35, 10, 110], 80)
    assert "2,'1',1,1,1,50.0000,10.0000," in path.read_text()


def test_loads_that_follow_their_voltage_draw_at_the_new_one_what_was_planned(tmp_path):
    text = fault("voltage_dependent_loads_at_1.05pu")
    plan, path = exported(tmp_path, text, [], power_flow="ac")
    assert totals(load_case(path))[3] == pytest.approx(207.1 - plan.power_flow.shed_mw, abs=0.05)
    assert_solved(path)


@pytest.mark.parametrize(
    "load",
    [
        {},
        {"load": {"fields": ["ibus"], "data": []}},
        {"Load": {"data": [1, 5.0], "fields": ["IBUS", "pl"]}},
    ],
)
def test_rawx_gets_the_fields_and_the_tables_that_it_lacks(tmp_path, load):
    link = {"name": "L", "mdc": 1, "setvl": 30, "vschd": 500, "ipr": 1, "ipi": 2}
    network = {
        "caseid": {"fields": ["ic", "title1"], "data": [0, '], { "bus"']},
        "bus": {"fields": ["ibus", "ide"], "data": [[1, 3], [2, 2]]},
        "generator": {"fields": ["ibus", "pg"], "data": [[1, 30], [2]]},
        "acline": {"fields": ["ibus", "jbus", "xpu"], "data": [1, 2, 0.1]},
        "twotermdc": {"fields": list(link), "data": [list(link.values())]},
    }
    text = json.dumps({"network": network | load}, indent=1)
    with pytest.warns(UserWarning, match="blocked"):
        _, first, _ = exported(tmp_path, text, [[1], [2]], ".rawx", "island{n}")
    assert totals(load_case(first)) == (1, 0, 30, 35 if "Load" in load else 30)
    tables = json.loads(first.read_text())["network"]
    assert tables["acline"] == {"fields": ["ibus", "jbus", "xpu", "stat"], "data": [1, 2, 0.1, 0]}
    assert first.read_text().startswith(text[: text.index('"bus": {')])


@pytest.mark.parametrize(
    ("case", "name", "message"),
    [
        ("case14.m", "s.raw", "only a PSS/E case .* case14.m is none"),
        (None, "s.rawx", "is RAW, so"),
    ],
)
def test_another_format_is_refused_by_name(tmp_path, case, name, message):
    plan = island(load_case(case or saved(tmp_path, SOLVED, "c.raw")), dynamics="none")
    with pytest.raises(InputError, match=message):
        export_case(plan, tmp_path / name)
    assert not (tmp_path / name).exists()
