"""RAW files as utilities hold them: named buses, stale records, multi-section lines, controls."""

import pytest

from dbcp_cli import InputError, export_case, island, load_case
from dbcp_cli.formats.snapshots import read_snapshots
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.lookup import single_outages

from helpers import FAULTS, answer, read, run, saved

TAPPED = (FAULTS / "multi_section_line.raw").read_text()
SECTIONS = TAPPED.replace("5,'1',1,1,1,20,4.0", "2,'2',1,1,1,20,4.0").replace(
    "6,'1',1,1,1,20,4.0", "4,'2',1,1,1,20,4.0"
)
"""The line 2-4 has three sections, and nothing on its buses 5 and 6."""


def changed_lines(before, path):
    pairs = zip(before.splitlines(), path.read_text().splitlines(), strict=True)
    return [new for old, new in pairs if old != new]


def test_a_bus_may_be_given_by_its_name_and_voltage(tmp_path):
    grid = load_case(FAULTS / "bus_names.raw")
    assert (grid.bus_count, len(grid.branches)) == (4, 3)
    named = SECTIONS.replace("\n1,2,'1'", "\n'NORTH G     230.00','-north 230','1'")
    named = named.replace("\n3,'1',100", "\n'SOUTH G 230.0','1',100")
    assert (
        island(read(tmp_path, named, "a.raw")).assignment
        == island(read(tmp_path, SECTIONS, "b.raw")).assignment
    )
    with pytest.raises(InputError, match="IBUS is 'SOUTH G 115', and no bus has that name and kV"):
        read(tmp_path, named.replace("'SOUTH G 230.0'", "'SOUTH G 115'"), "c.raw")


def test_only_what_is_out_of_service_may_be_on_a_missing_bus(tmp_path):
    grid = load_case(FAULTS / "out_of_service_branch.raw")
    assert grid.bus_count == 4
    assert "is out of service, and its bus" in grid.warnings[0]
    both = "1,9,'1',0,0.1,0,0,0,0,0,0,0,0,0\n2,9,'1',0,0.1\n0 / END OF BRANCH"
    with pytest.raises(InputError, match="bus 9 is not among the buses"):
        read(tmp_path, SECTIONS.replace("0 / END OF BRANCH", both), "c.raw")


@pytest.mark.parametrize("name", ["2-4", "5-6", "6-4"])
def test_a_multi_section_line_opens_as_a_whole(tmp_path, name):
    case = saved(tmp_path, SECTIONS, "c.raw")
    plan = island(grid := load_case(case), open=name)
    assert [(one.from_bus, one.to_bus) for one in plan.cut] == [(2, 5)]
    for suffix in (".raw", ".m"):
        split = load_case(*export_case(plan, tmp_path / f"split{suffix}"))
        assert (split.buses.id.tolist(), split.branches.number.tolist()) == ([1, 2, 3, 4], [1, 2])
    assert (
        " OPEN BRANCH FROM BUS 2 TO BUS 4 CIRCUIT '&1'\n"
        in run("island", case, "--open", name, "--format=con").stdout
    )
    assert run("island", case, "--open", name, "--format=andes").stdout.count("Toggle") == 3
    assert {one.number for one in island(grid, keep=[name]).cut} <= {1, 2}
    assert single_outages(grid) == ["1-2", "3-4", "2-5"]


def test_a_multi_section_line_with_load_on_it_stays_closed():
    plan = answer("island", FAULTS / "multi_section_line.raw")
    assert {one["number"] for one in plan["cut"]} <= {1, 2}
    assert "is never opened: its bus 5 would go dark" in plan["warnings"][0]


def test_two_branches_of_one_circuit_are_warned_of():
    assert "both 2-4 circuit 1" in run("island", FAULTS / "same_circuit.raw", "--format=con").stderr


def test_no_control_points_into_another_island(tmp_path):
    transformer = (
        "{},{},0,'T',1,1,1,0,0,2,'T',1,1,1.0\n0,0.1,100\n"
        "1.0,0,0,0,0,0,1,{},1.1,0.9,1.1,0.9,33,0\n1.0,0\n"
    )
    text = SECTIONS.replace(
        "0 / END OF TRANSFORMER",
        transformer.format(1, 2, -4) + transformer.format(3, 4, 4) + "0 / END OF TRANSFORMER",
    ).replace(
        "0 / END OF SWS",
        "2,1,0,1,1.05,0.95,4,100,' ',0\n4,1,0,1,1.05,0.95,3,100,' ',0\n0 / END OF SWS",
    )
    plan = island(read(tmp_path, text, "c.raw"), open="2-4")
    changed = changed_lines(text, *export_case(plan, tmp_path / "split.raw"))
    assert changed[-2:] == [
        "1.0,0,0,0,0,0,-1, 0,1.1,0.9,1.1,0.9,33,0",
        "2,1,0,1,1.05,0.95,0,100,' ',0",
    ]
    assert len(changed) == 8  # The rest are three sections, their two buses, and a swing bus.


def test_a_table_may_name_an_area(tmp_path):
    text = SECTIONS.replace("'SOUTH',230.0,1,1", "'SOUTH',230.0,1,2").replace(
        "0 / END OF AREA", "1,1,0,10,'FAR WEST'\n2,3,0,10,'COAST'\n0 / END OF AREA"
    )
    table = Source("t.csv", b"Hour Ending,Coast,FAR_WEST\n01/01/2024 24:00,70,90")
    load = read_snapshots(read(tmp_path, text, "c.raw"), [table]).load_mw.at(0)
    assert load.tolist() == [0, 90, 0, 70, 0, 0]
