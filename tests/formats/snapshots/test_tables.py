import gzip
import random
from dataclasses import replace

import numpy as np
import pandapower.networks
import pandas as pd
import pytest

from dbcp_cli.formats import case_source, load_case
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.snapshots import is_table, limits, read_snapshots
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.snapshots import in_snapshot

from helpers import FAULTS, RING, RING_BRANCHES, RING_LOADS, SAMPLES, mangled, matpower, read, saved

WIDE = "snapshot,load:2,load:5,gen:1,gen:3\nnight,12.5,1234.25,40,0\nnoon,33,0.125,61.5,7\n"
LONG = "snapshot,bus,load_mw,gen_mw\na,1,0,40\na,2,12.5,0\nb,2,33,0\nb,1,1,61.5\n"


@pytest.fixture
def ring(tmp_path):
    return replace(read(tmp_path, RING), name="case.m")


def snapshots(grid, *tables):
    encoded = (table.encode() if isinstance(table, str) else table for table in tables)
    return read_snapshots(
        grid,
        [
            Source(f"t{place}.csv", table) if isinstance(table, bytes) else table
            for place, table in enumerate(encoded, 1)
        ],
    )


def every(series):
    return series.at(slice(None))


def test_what_is_not_given_stays_and_generation_without_a_unit_is_an_inverter(ring):
    found = snapshots(ring, WIDE)
    assert found.names == ("night", "noon")
    assert every(found.load_mw).tolist() == [
        [0, 12.5, 20, 0, 1234.25, 30],
        [0, 33, 20, 0, 0.125, 30],
    ]
    assert every(found.output_mw).tolist() == [[40, 40], [61.5, 40]]
    assert in_snapshot(ring, found, 1).generation_mw.tolist() == [61.5, 0, 7, 40, 0, 0]
    assert in_snapshot(ring, found, 1).generators.inverter.tolist() == [False, False, True]


def test_the_same_table_saved_in_any_way_gives_the_same_bits():
    grid, rng = load_case("case39"), np.random.default_rng(1)
    hours = pd.date_range("2024-03-01", periods=40, freq="h", name="snapshot")
    rows = pd.MultiIndex.from_product([hours, grid.buses.id], names=["snapshot", "bus"])
    values = rng.random((len(rows), 2)) * 2000 * np.tile(rng.random((39, 2)) < 0.6, (40, 1))
    long = pd.DataFrame(values.round(3), rows, ["load_mw", "gen_mw"])
    levels = long.rename(columns=lambda name: name[:-3]).unstack()
    wide = levels.set_axis([f"{kind}:{bus}" for kind, bus in levels], axis=1)
    german = {"sep": ";", "decimal": ","}
    tables = [
        long,
        long.reset_index(),
        long.reset_index()[["gen_mw", "bus", "load_mw", "snapshot"]].to_csv(),
        long.sort_index(level="bus", ascending=[False], sort_remaining=False).to_csv(**german),
        long.to_csv(lineterminator="\r\n", quoting=1),
        levels,
        wide,
        wide.rename_axis(None),
        wide.rename_axis(None).to_csv(sep="\t"),
        wide.iloc[:, ::-1].to_csv(lineterminator="\r"),
        wide.to_csv(**german).encode("utf-16"),
        wide.to_csv(decimal=",").encode("utf-8-sig"),
        wide.rename(columns=lambda name: f" {name.upper()} (MW)").to_csv(sep="|"),
        wide.map("{:,.3f}".format).to_csv(),
        "Load;;\nsaved 1.3.2024\n\n" + wide.to_csv(**german) + ";;;\n# the end",
    ]
    first = snapshots(grid, wide.to_csv())
    assert (every(first.load_mw) == long.load_mw.unstack().to_numpy()).all()
    made = [in_snapshot(grid, first, hour).generation_mw for hour in range(40)]
    assert made == pytest.approx(long.gen_mw.unstack().to_numpy())
    for table in tables:
        found = snapshots(grid, table)
        assert found.names == tuple(map(str, hours))
        for name in ("load_mw", "output_mw", "inverter_mw"):
            one, other = getattr(first, name), getattr(found, name)
            assert one.profiles.tobytes() == other.profiles.tobytes()
            assert (one.shares != other.shares).nnz == 0


def test_a_late_cell_decides_the_decimal_mark_of_the_early_ones(ring):
    rows = "".join(f"{hour}\t1.500\n" for hour in range(3000))
    assert snapshots(ring, f"hour\tload:2\n{rows}last\t2,5").load_mw.at(0)[1] == 1500
    assert snapshots(ring, f"hour\tload:2\n{rows}last\t2.5").load_mw.at(0)[1] == 1.5


def test_a_date_and_an_hour_name_a_snapshot_and_other_columns_are_named(ring):
    found = snapshots(ring, "Date,Hour,load,laod:3\n1 May,1,90,4\n1 May,2,45,4")
    assert found.names == ("1 May 1", "1 May 2")
    assert found.warnings == ("t1.csv: these columns are not read: `laod:3`",)


def test_names_in_a_guessed_encoding_get_a_warning(ring):
    found = snapshots(ring, "t,load\nMärz,90".encode("cp1252"))
    assert found.names == ("März",)
    assert "read as Windows-1252" in found.warnings[0]


def test_a_total_is_made_up_by_the_buses_that_are_not_given(ring):
    assert snapshots(ring, "t,load\na,45").load_mw.at(0).tolist() == [0, 15, 10, 0, 5, 15]
    found = snapshots(ring, "t,load,load:2,gen\na,130,10,180")
    assert found.load_mw.at(0).tolist() == [0, 10, 40, 0, 20, 60]
    assert found.output_mw.at(0).tolist() == [100, 80]


def test_units_meet_the_load_of_their_own_part_with_its_shunts_links_and_pumps(tmp_path):
    units = {1: 60, 4: 20, 5: (-8, -8, 0), 7: 5}
    after = "mpc.bus(3, 5) = 2;\nmpc.dcline = [2 8 1 10 0 0 0 1 1 0 99 0 0 0 0 1 0];"
    loads = RING_LOADS | {7: 0, 8: 14}
    grid = read(tmp_path, matpower(loads, units, [*RING_BRANCHES, (7, 8)], after=after))
    found = snapshots(grid, "t,load:2,load:8\na,80,29")
    # 140 MW of load, 2 in the shunt, 10 into the link and 8 to the pump. The link delivers 9.
    assert found.output_mw.at(0) == pytest.approx([120, 40, -8, 20])


def test_an_external_grid_is_scaled_with_the_units():
    grid = load_case(pandapower.networks.case9())
    load, external = grid.buses.load_mw.sum(), grid.generators.external
    output = snapshots(grid, f"t,load\na,{load / 2}").output_mw.at(0)
    assert output[~external] == pytest.approx(grid.generators.p_mw[~external] / 2)
    assert output.sum() == pytest.approx(load / 2)


def test_the_units_of_a_bus_share_by_their_maxima_and_a_condenser_makes_nothing(tmp_path):
    units = {1: (50, 0, 100), 4: (0, 0, 0)}
    after = "mpc.gen(3, :) = [1 0 0 9 -9 1 100 1 300 0];"
    grid = read(tmp_path, matpower(RING_LOADS, units, RING_BRANCHES, after=after))
    found = snapshots(grid, "t,gen:1,gen:4\na,200,9\nb,420,0")
    assert found.output_mw.at(0).tolist() == [50, 0, 150]
    assert found.inverter_mw.at(0).tolist() == [0, 0, 0, 9, 0, 0]
    assert "by up to 20 MW at bus 1" in found.warnings[0]


def test_a_bus_out_of_service_is_left_out_with_a_warning(tmp_path):
    found = snapshots(read(tmp_path, RING + "mpc.bus(6, 2) = 4;"), "t,load:6,load:2\na,5,1")
    assert found.load_mw.at(0).tolist() == [0, 1, 20, 0, 10]
    assert "out of service, such as 6" in found.warnings[0]


def test_tables_are_joined_without_growing_wider(ring):
    tables = [WIDE, WIDE.replace("\nn", "\nnext n"), "t,load\nlow,45"]
    found, parts = snapshots(ring, *tables), [snapshots(ring, table) for table in tables]
    alone = [in_snapshot(ring, part, hour) for part in parts for hour in range(len(part))]
    for hour, grid in enumerate(alone):
        assert in_snapshot(ring, found, hour).snapshot == grid.snapshot
        assert (in_snapshot(ring, found, hour).generation_mw == grid.generation_mw).all()
        assert (found.load_mw.at(hour) == grid.buses.load_mw).all()
    assert found.load_mw.profiles.shape == (5, 4)
    with pytest.raises(InputError, match=r"t2\.csv: snapshot `night` is in t1\.csv too"):
        snapshots(ring, WIDE, WIDE)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.replace("load:5", "load:9"), "line 1: there is no bus 9 in case.m"),
        (LONG.replace(",2,", ",9,"), "line 3: there is no bus 9 in case.m"),
        (WIDE.replace("noon", "night"), "line 3: snapshot `night` is in line 2 too"),
        (LONG + "a,2.0,1,1", "line 6: bus 2 of snapshot `a` is in line 3 too"),
        (LONG + "c,1,1,1", "line 6: snapshot `c` has no row for bus 2, which is in line 3"),
        (WIDE.replace("61.5", ""), "line 3: `gen:1` has no value; 1 of the 2 snapshots"),
        (WIDE.replace(",7", ""), "line 3: `gen:3` has no value"),
        (WIDE.replace("noon", " "), "line 3: the snapshot's name is empty"),
        (LONG.replace("b,2", "b,"), "line 4: `bus` is empty"),
        (WIDE.replace("33", "inf"), "line 3: `load:2` is `inf`, which is no number"),
        (WIDE.replace("33", "1_0"), "line 3: `load:2` is `1_0`, which is no number"),
        (WIDE.replace("33", "1e99"), "line 3: `load:2` is `1e99`, which is no number"),
        (WIDE.replace("33", "3,3"), "line 3: this row has more cells than the header"),
        (
            WIDE.replace("33", '"3,3"'),
            "line 3: `load:2` is `3,3`, but the table has decimal points",
        ),
        ("t;load\na;1.500", "line 2: `load` 1.500 may have a thousands mark"),
        (WIDE.replace("load:5", "Load: 2"), "line 1: the column `Load: 2` repeats `load:2`"),
        (WIDE.replace("load:5", "load:02"), "line 1: the column `load:02` repeats `load:2`"),
        (WIDE.replace("load:5", "load:5 [kW]"), "line 1: the column `load:5 [kW]` is not in MW"),
        (LONG.replace("load_mw", "load_kw"), "line 1: the column `load_kw` is not in MW"),
        (WIDE + "Total,1,1,1,1", "line 4: `Total` is a row of totals"),
        (
            "t,load,load:2\na,5,9",
            "line 2: the total load is 5 MW, and its parts that the table gives add up to 9",
        ),
        ("load,time\n1\n2\n3", "line 2: the snapshot's name is empty"),
        ('t,load\n"two\nlines",1\n\nb,x', "line 5: `load` is `x`"),
        ("t,load\n", "line 1: there is no row below the headings"),
        ("t,x,y\na,1,1", "line 1: no heading means a load or a unit of case.m"),
        ("2024-01-01 00:00,80\n2024-01-01 01:00,70", "line 1: this row holds values"),
        ("words\nalone", "a table needs a row of headings"),
    ],
)
def test_a_fault_is_named_with_its_line(ring, table, message):
    with pytest.raises(InputError) as caught:
        snapshots(ring, table)
    assert str(caught.value).startswith(f"t1.csv: {message}")


def test_a_fault_of_a_frame_is_named_with_its_row(ring):
    with pytest.raises(InputError, match="snapshots: row 2: `load:2` has no value"):
        snapshots(ring, pd.DataFrame({"load:2": [1, None]}))
    with pytest.raises(InputError, match=r"must be a path, a DataFrame or .* not list"):
        snapshots(ring, [1, 2])


def test_too_large_a_table_is_refused_before_its_rows_are_read(ring, monkeypatch):
    assert limits.MAX_VALUES > 2 * 8784 * 10_000
    monkeypatch.setattr(limits, "MAX_VALUES", 7)
    with pytest.raises(InputError, match="more than the limit of 7 values"):
        snapshots(ring, WIDE.replace("12.5", "unread"))


def test_a_row_may_be_longer_than_the_csv_module_lets_a_cell_be(ring):
    remarks = ";".join(f"remark number {n}" for n in range(8000))
    assert snapshots(ring, f"t;load;{remarks}\na;45").names == ("a",)


def test_a_table_is_told_from_a_case_whatever_its_name(tmp_path):
    changes = "define_constants;\nchgtab = [\n1 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REL 2\n];"
    for name in ("standard input", "hours.txt", "hours.csv"):
        for table in (WIDE, LONG, changes, "from,to,load:1\n0,1,5", "just,words"):
            assert is_table(Source(name, table.encode("utf-16")))
    assert is_table(read_source(saved(tmp_path, gzip.compress(changes.encode()), "year.m.gz")))
    cases = [*SAMPLES.glob("case14.*"), FAULTS / "line_reactor.raw", FAULTS / "names_edges.csv"]
    for path in cases:
        assert not is_table(read_source(path))
        assert not is_table(Source("standard input", path.read_bytes()))


@pytest.mark.parametrize("table", [WIDE, LONG, WIDE.replace(",", ";").replace(".", ",")])
def test_a_damaged_table_is_read_or_refused(ring, table):
    rng, refused = random.Random(3), 0
    for _ in range(250):
        data = mangled(table.encode(rng.choice(["utf-8", "utf-8", "utf-16"])), rng)
        try:
            found = snapshots(ring, data)
        except InputError:
            refused += 1
        else:
            assert np.isfinite([*every(found.load_mw).flat, *every(found.output_mw).flat]).all()
    assert 0 < refused < 250


def test_the_bundled_week_loads_by_its_name():
    found = read_snapshots(load_case("case_ACTIVSg200"), [case_source("week_ACTIVSg200")])
    assert len(found) == 168
    assert pd.Timestamp(found.names[0]).day_name() == "Monday"
    assert every(found.output_mw).sum(axis=1) == pytest.approx(every(found.load_mw).sum(axis=1))
    assert not found.warnings


def simbench_net():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 20)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 1)
    pandapower.create_load(net, 1, 4, scaling=0.5, profile="H0")
    pandapower.create_load(net, 1, 1)
    pandapower.create_load(net, 0, 9, profile="H0", in_service=False)
    pandapower.create_sgen(net, 1, 3, profile="PV1")
    pandapower.create_storage(net, 0, -2, 1, profile="S")
    time = ["30.10.2016 02:00"] * 2
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": [0.5, 1], "H0_qload": [9, 9]}),
        "renewables": pd.DataFrame({"time": time, "PV1": [0, 0.5]}),
        "powerplants": pd.DataFrame({"time": time}),
        "storage": pd.DataFrame({"time": time, "S": [-1, 1]}),
    }
    return net


def test_simbench_profiles_scale_the_elements_that_name_them():
    net = simbench_net()
    grid = load_case(net)
    absolute = {
        ("load", "p_mw"): pd.DataFrame({0: [2, 4]}),
        ("sgen", "p_mw"): pd.DataFrame({0: [0, 1.5]}),
        ("storage", "p_mw"): pd.DataFrame({0: [2, -2]}),
    }
    for profiles in (absolute, net, net.profiles):
        found = snapshots(grid, profiles)
        assert every(found.load_mw).tolist() == [[2, 2], [-2, 3]]
        assert every(found.output_mw).tolist() == [[0, 0, 0], [0, 1.5, 0]]
    assert found.names == ("30.10.2016 02:00", "30.10.2016 02:00 (2)")
    del net.profiles["renewables"]
    with pytest.raises(InputError, match="sgen 0: there is no profile `PV1`"):
        snapshots(grid, net)
