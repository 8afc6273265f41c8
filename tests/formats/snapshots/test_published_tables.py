"""Tables as they are published: by area and unit, with gaps, and in several files."""

import json
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandapower
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from dbcp_cli import InputError, export_case, island, load_case
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.snapshots import is_table, read_snapshots
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.snapshots import in_snapshot
from dbcp_cli.times import comes_twice, times_of

from helpers import FAULTS, RING, read, run, saved

NAMED = RING + (
    "mpc.bus(:, 7) = [11; 11; 11; 12; 12; 12];\n"
    "mpc.bus(:, 11) = [21; 21; 22; 22; 22; 23];\n"
    "mpc.gen(3, :) = [5 0 0 0 0 1 100 0 50 0];\n"
    "mpc.gen_name = {'Coal' 'ST'; 'Gas' 'CT'; 'Wind' 'WT'};\n"
    "mpc.bus_name = {'A'; 'Mill'; 'C'; 'D'; 'E'; 'F'};\n"
)
"""Loads of 0, 30, 20, 0, 10 and 30 MW. Coal gives 50 MW and Gas 40, and Wind is out of service."""


@pytest.fixture
def ring(tmp_path):
    return replace(read(tmp_path, NAMED), name="case.m")


def snapshots(grid, *tables, columns=(), scale=1):
    sources = [
        Source(f"t{place}.csv", one.encode()) if isinstance(one, str) else one
        for place, one in enumerate(tables, 1)
    ]
    return read_snapshots(grid, sources, columns, scale)


def fault(name):
    return read_source(FAULTS / name)


def totals(table):
    return table.load_mw.totals().round(6).tolist()


@pytest.mark.parametrize(
    ("case", "name", "columns", "expected"),
    [
        ("case118", "thousands.tsv", [], [4050, 3880]),
        ("case118", "hour_ending.csv", [], [4000, 3900]),
        ("case118", "eia_style.csv", ["Demand (MW)=load"], [4050, 3880]),
        ("two_halves.m", "clocks_back.csv", [], [250, 240, 235]),
        ("two_halves.m", "hours.xlsx", [], [380, 350]),
        ("two_halves.m", "one_unnamed_column.csv", [], [380, 350]),
        ("two_halves.m", "by_area.csv", ["1=area:1", "2=area:2"], [375, 350]),
        ("two_halves.m", "by_area.csv", ["*=area:*"], [375, 350]),
        ("pp_two_loads.json", "res_load/p_mw.csv", [], [40, 50]),
    ],
)
def test_the_total_load_of_each_layout(case, name, columns, expected):
    grid = load_case(FAULTS / case if "." in case else case)
    assert totals(snapshots(grid, fault(name), columns=columns)) == expected


def test_an_area_is_spread_as_in_the_case_round_what_is_given_inside_it(ring):
    assert snapshots(ring, "t,11,12\na,100,20").load_mw.at(0).tolist() == [0, 60, 40, 0, 5, 15]
    found = snapshots(ring, "t,area:12,zone:22,Mill,load\na,70,60,5,115")
    assert found.load_mw.at(0) == pytest.approx([0, 5, 40, 0, 20, 50])
    with pytest.raises(InputError, match="line 2: the load of area 11 is 4 MW, and its parts"):
        snapshots(ring, "t,area:11,Mill\na,4,5")


def test_named_units_give_what_the_table_says_and_the_others_meet_the_rest(ring, tmp_path):
    tables = (
        "Year,Month,Day,Period,11,12\n2020,7,1,1,60,40",
        "Year,Month,Day,Period,wind,GAS\n2020,7,1,1,25,5",
    )
    found = snapshots(ring, *tables)
    assert in_snapshot(ring, found, 0).generation_mw.tolist() == [70, 0, 0, 5, 25, 0]
    assert "hold no voltage: wind" in found.warnings[0]

    paths = [saved(tmp_path, text, f"{place}.csv") for place, text in enumerate(tables)]
    export_case(island(ring, snapshots=paths, at="2020 7 1 1"), tmp_path / "hour.m")
    hour = load_case(tmp_path / "hour.m")
    assert hour.buses.load_mw.tolist() == [0, 36, 24, 0, 10, 30]
    assert hour.generators.p_mw.tolist() == [70, 5, 25]
    assert "'Wind'\t'WT';" in (tmp_path / "hour.m").read_text()


def test_what_is_ambiguous_names_the_candidates_and_the_flag():
    with pytest.raises(InputError) as caught:
        snapshots(load_case(FAULTS / "two_halves.m"), fault("by_area.csv"))
    assert "`1` could be the load of bus 1 or the load of area 1" in str(caught.value)
    assert "--column 1=area:1" in str(caught.value)


def test_a_refusal_lists_the_headings_and_a_flag_that_works():
    command = "island", FAULTS / "two_halves.m", "--snapshots", FAULTS / "with_gap.csv"
    result, meaning = run(*command), "Actual Total Load [MW] - BZN|XX=load"
    assert result.exit_code == 2
    assert "`Day-ahead Total Load Forecast [MW] - BZN|XX`" in result.stderr
    assert f"--column '{meaning}'" in result.stderr
    assert "07:00" in run(*command, "--column", meaning).stderr


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["lod=load"], "no column is headed `lod`. The headings are `t`, `load`"),
        (["load=area:7"], "there is no area 7"),
        (["load=Sun"], "nothing in case.m is called `Sun`"),
    ],
)
def test_a_wrong_column_flag_is_refused(ring, columns, message):
    with pytest.raises(InputError, match=message):
        snapshots(ring, "t,load\na,80", columns=columns)


def test_a_long_table_may_be_by_area(ring):
    table = (
        "datetime_beginning_utc,datetime_beginning_ept,zone,load_area,mw,is_verified\n"
        "1/1/2024 5:00:00 AM,1/1/2024 12:00:00 AM,X,NORTH,100,True\n"
        "1/1/2024 5:00:00 AM,1/1/2024 12:00:00 AM,X,RTO,120,True\n"
        "1/1/2024 5:00:00 AM,1/1/2024 12:00:00 AM,X,SOUTH,20,True\n"
    )
    found = snapshots(ring, table, columns=["NORTH=area:11", "south=area:12"])
    assert found.names == ("1/1/2024 5:00:00 AM",)
    assert found.load_mw.at(0).tolist() == [0, 60, 40, 0, 5, 15]
    with pytest.raises(InputError, match=r"line 2: nothing in case\.m is called `NORTH`"):
        snapshots(ring, table)


def test_a_gap_costs_its_snapshot_in_every_joined_table(ring):
    load = "".join(f"{hour},{'N/A' if hour == 7 else 60 + hour}\n" for hour in range(24))
    gas = "".join(f"{hour},{hour}\n" for hour in reversed(range(24)))
    found = snapshots(ring, "hour,Gas\n" + gas, "hour,load\n" + load)
    hours = [hour for hour in reversed(range(24)) if hour != 7]
    assert totals(found) == [60 + hour for hour in hours]
    assert found.output_mw.at(slice(None))[:, 1].tolist() == hours
    assert found.warnings == ("t2.csv: line 9: `load` has no value, so snapshot `7` is left out",)
    with pytest.raises(InputError, match="2 of the 24 snapshots have a gap"):
        snapshots(ring, "hour,load\n" + load.replace("68", ""))


def test_tables_are_joined_by_the_time_that_they_spell(ring):
    load = "Date,Hour Ending,load\n1/2/2024,23:00,80\n1/2/2024,24:00,70"
    found = snapshots(ring, load, "time,Gas\n2024-01-03 00:00,1\n2024-01-02 23:00,2")
    assert found.output_mw.at(slice(None)).tolist() == [[78, 2], [69, 1]]
    with pytest.raises(InputError, match=r"line 3: snapshot `1/2/2024 24:00` is not in t2\.csv"):
        snapshots(ring, load, "time,Gas\n2024-01-02 22:00,1\n2024-01-02 23:00,2")
    assert "is not joined" in snapshots(ring, load, "step,Gas\n0,1\n1,2").warnings[0]


def test_only_the_hour_in_which_clocks_go_back_may_come_twice(ring):
    rows = [
        f"27.10.2024 {hour},{bus},{mw}"
        for bus in (2, 3)
        for hour, mw in (("02:00", 31), ("02:00", 32), ("03:00", 33))
    ]
    found = snapshots(ring, "time,bus,load\n" + "\n".join(rows))
    assert found.names == ("27.10.2024 02:00", "27.10.2024 02:00 (2)", "27.10.2024 03:00")
    assert totals(found) == [102, 104, 106]
    assert not comes_twice("2024-01-07 02:00")
    assert not comes_twice("2024-10-27 14:00")
    with pytest.raises(InputError, match="line 4: snapshot `2024-11-03 01:00` is in line 2 too"):
        snapshots(ring, "time,load\n" + "2024-11-03 01:00,80\n" * 3)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y %H:%M",
        "%Y %m %d %H",
    ],
)
def test_times_are_read_in_any_usual_spelling(spelling):
    hours = [datetime(2024, 3, 1) + timedelta(hours=hour) for hour in range(60)]
    assert times_of([hour.strftime(spelling) for hour in hours]) == hours


def test_a_wrong_scale_is_warned_of_and_the_advice_works():
    flags = "island", "case118", "--snapshots", FAULTS / "per_unit.csv", "--format=json"
    assert "but case118.m has 4,242 MW" in (advice := run(*flags).stderr)
    assert "--load-scale 4330 " in advice
    result = run(*flags, "--load-scale=4330", "--dispatch=slack")
    plan = json.loads(result.stdout)
    assert [sum(row["load_mw"]) for row in plan["schedule"]] == pytest.approx([2684.6, 4243.4])
    assert (plan["slack_mw"], plan["warnings"]) == (
        pytest.approx(0, abs=1e-6),
        [f"--load-scale converts the loads of {flags[3]}, and no others"],
    )


def test_load_on_a_bus_that_has_none_is_warned_of():
    (warning,) = snapshots(load_case(FAULTS / "pp_two_loads.json"), fault("pp_loads.csv")).warnings
    assert "`load:0` puts load on bus 0, which has none" in warning
    assert "write `load#0`" in warning


def test_pandapowers_own_time_series(tmp_path):
    net = pandapower.networks.case9()
    pandapower.create_load(net, 4, 10)
    factors = DFData(pd.DataFrame(np.outer([0.8, 1.1], net.load.p_mw)))
    ConstControl(net, "load", "p_mw", net.load.index, factors.df.columns, factors)
    grid = load_case(net)
    logged = [("res_load", "p_mw"), ("res_gen", "p_mw"), ("res_bus", "p_mw")]
    OutputWriter(net, range(2), str(tmp_path), ".csv", log_variables=logged)
    run_timeseries(net, range(2), verbose=False, numba=False)
    load, gen, bus = (read_source(tmp_path / table / "p_mw.csv") for table, _ in logged)
    found = snapshots(grid, load, gen)
    assert found.load_mw.at(slice(None)) == pytest.approx(np.outer([0.8, 1.1], grid.buses.load_mw))
    assert found.output_mw.at(1)[1:] == pytest.approx(net.gen.p_mw)
    with pytest.raises(InputError, match="no load or output in MW"):
        snapshots(grid, bus)


def test_the_sheets_of_a_workbook_are_joined(ring, tmp_path):
    book, day = openpyxl.Workbook(), datetime(2024, 1, 2)
    sheets = {
        "Load": [
            ["Forecast"],
            [],
            ["Date", "Hour", 11],
            [day, time(23), 50.125],
            [day, timedelta(1), 25],
        ],
        "Units": [["When", "Gas"], [day + timedelta(hours=23), 3], [day + timedelta(1), 4.0]],
    }
    book.active.append(["Made by the planning office"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "hours.xlsx")
    found = snapshots(ring, read_source(path))
    assert found.names == ("2024-01-02 23:00", "2024-01-02 24:00")
    assert totals(found) == [90.125, 65]
    assert found.output_mw.at(1).tolist() == [61, 4]
    assert "sheet `Sheet` is no table" in found.warnings[0]
    pandapower.to_excel(pandapower.networks.case9(), str(tmp_path / "net.xlsx"))
    assert not is_table(read_source(tmp_path / "net.xlsx"))


def test_a_stored_plan_keeps_its_columns(tmp_path):
    case, table = FAULTS / "two_halves.m", FAULTS / "by_area.csv"
    flags = "--snapshots", table, "--column", "*=area:*", "--open=2-4", "-o", tmp_path / "p.json"
    assert run("island", case, *flags).exit_code == 0
    assert run("check", case, "--plan", tmp_path / "p.json").exit_code == 0
    plan = island(
        load_case(case),
        snapshots=pd.read_csv(table),
        columns={1: "area:1", 2: "area:2"},
        open="2-4",
    )
    assert [list(row.load_mw) for row in plan.schedule] == [
        pytest.approx([280, 95]),
        pytest.approx([260, 90]),
    ]


def test_a_long_table_of_one_area_or_one_unit_is_not_the_total(ring):
    assert totals(snapshots(ring, "time,area,load\nh1,11,100\n")) == [140]
    assert totals(snapshots(ring, "time,area,mw\nh1,AECO,100\n", columns=["AECO=area:11"])) == [140]
    assert snapshots(ring, "time,unit,mw\nh1,Gas,10\n").output_mw.at(0).tolist() == [80, 10]


def test_a_label_with_a_bar_in_it_is_neither_a_separator_nor_an_area(ring):
    text = '"MTU","Area","Actual (MW)"\n"01/01/2024 00:00","BZN|BE","80"\n'
    table = snapshots(ring, text + '"01/01/2024 01:00","BZN|BE","70"\n')
    assert totals(table) == [80, 70]
    assert "`Area` (BZN|BE) is not read" in table.warnings[0]


def test_generation_is_never_taken_for_load_in_silence(ring):
    with pytest.raises(InputError, match="give generation by unit, by bus or as a total"):
        snapshots(ring, "time,area,gen\nh1,11,50\nh1,12,40\n")
    assert "taken for load" in snapshots(ring, "time,Solar output\nh1,80\n").warnings[0]


def test_tables_with_offsets_are_joined_by_the_instant(ring):
    load = "time,load\n2024-01-01 01:00+01:00,80\n2024-01-01 02:00+01:00,90\n"
    gas = "time,Gas\n2024-01-01T00:00Z,10\n2024-01-01T01:00Z,20\n"
    assert snapshots(ring, load, gas).output_mw.at(1).tolist() == pytest.approx([70, 20])
    with pytest.raises(InputError, match="must have the same snapshots"):
        snapshots(ring, load, gas.replace("T01", "T02").replace("T00", "T01"))


def test_a_mild_load_scale_is_never_a_change_of_unit(ring):
    assert not snapshots(ring, "time,area:11\nh1,5\n", scale=1.2).holds_load_scale


def test_doubtful_rows_and_headings_are_pointed_out(ring):
    twice = "time,load\n2024-03-05 01:00,80\n2024-03-05 01:00,70\n"
    assert "no Sunday" in snapshots(ring, twice).warnings[0]
    assert not snapshots(ring, twice.replace("03-05", "11-03")).warnings
    misspelt = snapshots(ring, "time,Mill,Mil,X\nh1,30,5,20\n", columns=["X=load:3"])
    assert "not read: `Mil`" in misspelt.warnings[0]
    with pytest.raises(InputError, match="give --column timestamp=time --column hour=time"):
        snapshots(ring, "timestamp,hour,load\n2024-01-01,1,80\n2024-01-01,2,70\n")


def test_a_plans_own_columns_do_not_bar_another_table(tmp_path):
    case, plan = saved(tmp_path, NAMED), tmp_path / "plan.json"
    first = saved(tmp_path, "time,TOTAL,other\nh1,90,1\nh2,80,1\n", "first.csv")
    assert (
        run("island", case, "--snapshots", first, "--column=TOTAL=load", "-o", plan).exit_code == 0
    )
    second = saved(tmp_path, "time,load\nh1,85\n", "second.csv")
    assert run("check", case, "--plan", plan, "--snapshots", second).exit_code == 0


def test_a_row_of_totals_is_known_though_its_hours_are_added_up_too(ring):
    with pytest.raises(InputError, match="`Total 3` is a row of totals"):
        snapshots(ring, "Date,Hour,load\n2024-01-13,1,80\n2024-01-13,2,70\nTotal,3,150\n")
