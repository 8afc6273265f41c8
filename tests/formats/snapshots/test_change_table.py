import random
from functools import partial

import numpy as np
import pytest
from pypower.scale_load import scale_load

from dbcp_cli.formats.snapshots import read_snapshots
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError

from helpers import RING_BRANCHES, mangled, matpower, read

CASE = matpower(
    {1: 5, 2: 30, 3: 20, 4: 8, 5: 10, 6: 30},
    {1: 50, 4: 40, 2: (-6, -9, 0), 5: (-3, -4, 0)},
    RING_BRANCHES,
    after="mpc.bus(:, 7) = [1 1 1 2 2 2]; mpc.bus(:, 11) = [2 2 3 3 3 3];",
)


@pytest.fixture
def grid(tmp_path):
    return read(tmp_path, CASE)


def table(*rows):
    body = "".join(f"\t{row};\n" for row in rows)
    return f"function chgtab = year\ndefine_constants;\nchgtab = [\n{body}];\n"


def changed(grid, text):
    return read_snapshots(
        grid, [Source("year.m", text if isinstance(text, bytes) else text.encode())]
    )


def total(bus, gen, zone):
    return bus[zone, 2].sum() - gen[zone[gen[:, 0].astype(int) - 1], 9].sum()


def one_by_one(grid, rows):
    """The bus and gen tables after some changes, with PYPOWER to scale the loads."""
    bus, gen = grid.origin["bus"].copy(), grid.origin["gen"].copy()
    for kind, row, column, how, value in rows:
        zone = bus[:, 6] == row if "AREA" in kind else (bus[:, 0] == row) | (row == 0)
        if column == "PD":
            old = bus[zone, 2]
            bus[zone, 2] = {"REP": value, "REL": old * value, "ADD": old + value}[how]
            continue
        which = {"ALL": "BOTH", "FIX": "FIXED", "DIS": "DISPATCHABLE"}[column.split("_")[2]]
        scale = partial(scale_load, load_zone=zone.astype(int), opt={"which": which})
        if how != "REL":
            none, now = (total(*scale(np.array([x]), bus, gen), zone) for x in (0.0, 1.0))
            value = (value + now * (how == "ADD") - none) / (now - none)
        bus, gen = scale(np.array([value]), bus, gen)
    return bus, gen


def test_every_form_of_change_to_load_agrees_with_pypower(grid):
    rng, sets = random.Random(5), {}
    for label in rng.sample(range(1, 999), 120):
        sets[label] = []
        for _ in range(rng.randint(1, 4)):
            kind = rng.choice(["CT_TBUS", "CT_TAREABUS", "CT_TLOAD", "CT_TAREALOAD"])
            row = rng.choice([1, 2] if "AREA" in kind else [0, 2, 5])
            code = f"CT_LOAD_{rng.choice(['ALL', 'FIX', 'DIS'])}_{rng.choice(['P', 'PQ'])}"
            how = rng.choice(["REP", "REL", "ADD"])
            value = rng.uniform(1, 2) * (100 * 30 ** len(sets[label]) if how == "REP" else 1)
            column = "PD" if "BUS" in kind else rng.choice(["", "-"]) + code
            sets[label].append((kind, row, column, how, value))
    rows = [
        "{} 0 {} {} {} CT_{} {}".format(label, *changes[place])
        for place in range(4)
        for label, changes in sets.items()
        if place < len(changes)
    ]
    found = changed(grid, table(*rows))
    assert found.names == tuple(map(str, sets))
    for place, changes in enumerate(sets.values()):
        bus, gen = one_by_one(grid, changes)
        assert found.load_mw.at(place) == pytest.approx(bus[:, 2])
        assert found.output_mw.at(place)[2:] == pytest.approx(gen[2:, 1])
        assert found.output_mw.at(place).sum() == pytest.approx(bus[:, 2].sum())


def test_areas_need_one_profile_each(grid):
    rows = [f"{h} 0 CT_TAREALOAD {a} CT_LOAD_ALL_P CT_REL {h}" for h in range(1, 9) for a in (1, 2)]
    found = changed(grid, table(*rows))
    assert found.load_mw.profiles.shape == (8, 2)
    assert not found.warnings


def test_areas_that_are_only_zones_are_taken_for_zones(grid):
    found = changed(grid, table("1 0 8 2 4 2 2", "1 0 8 3 4 2 0.5"))
    assert found.load_mw.at(0).tolist() == [10, 60, 10, 4, 5, 15]
    assert "taken for zones" in found.warnings[0]


def test_rows_count_the_buses_out_of_service(tmp_path):
    grid = read(tmp_path, CASE + "mpc.bus(3, 2) = 4;")
    found = changed(grid, table("1 0 CT_TBUS 4 PD CT_REP 1", "1 0 CT_TAREALOAD 1 4 CT_REP 128"))
    assert found.load_mw.at(0).tolist() == [10, 60, 1, 10, 30]


def test_a_change_that_is_not_applied_is_named(grid):
    rows = "1 0 CT_TBRCH 2 BR_STATUS CT_REP 0", "2 0 CT_TLOAD 0 1 2 2", "2 0 CT_TBUS 2 QD CT_REP 0"
    found = changed(grid, table(*rows))
    named = "BR_STATUS of branches (line 4), QD of buses (line 6)"
    assert found.warnings == (f"year.m: these changes are not applied: {named}",)
    assert found.load_mw.at(0).tolist() == grid.buses.load_mw.tolist()


def test_constants_may_come_from_idx_ct_or_be_set_anew(grid):
    text = (
        "[A, B, C, BUSES] = idx_ct; TWO = -2;\nt = [\n1 0 BUSES 2 3 C -TWO\n1 0 A 3 C B B-1.5\n];"
    )
    assert changed(grid, text).load_mw.at(0).tolist() == [5, 32, 10, 8, 10, 30]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 0 CT_TAREALOAD 7 4 CT_REP 1", "line 4: the case has no area 7"),
        ("1 0 CT_TLOAD 7 4 CT_REP 1", "line 4: the bus table has 6 rows, and so no row 7"),
        ("1 0 CT_TLOAD 1 9 CT_REP 1", "line 4: column 9 is none of the CT_LOAD_ codes"),
        ("1 0 CT_TLOAD 1 4 4 1", "line 4: the type of change is 4"),
        ("1 0 CT_TLOAD 1 4 1 NaN", "line 4: the new value is NaN"),
        ("1 0 CT_TLOAD 1 CT_LOAD_DIS_P 1 9", "line 4: no multiple of the load"),
        ("1 0 11 1 4 1 1", "line 4: there is no table 11"),
        ("1 0 CT_TLOAD 1 4 1", "line 4: `chgtab` has 6 columns"),
        ("1 0 CT_TLOAD 1 4 1 INF", "line 4: `INF` is not defined"),
        ("1 0 CT_TLOAD 1 4 1 system('ls')", "line 4: `system` is not defined"),
        ("1 0 CT_TGEN 1 PMAX 1 0", "it changes no load.*PMAX of units"),
    ],
)
def test_a_fault_is_named_with_its_line(grid, row, message):
    with pytest.raises(InputError, match=f"year.m: {message}"):
        changed(grid, table(row))


def test_a_damaged_change_table_is_read_or_refused(grid):
    rows = "1 0 CT_TAREALOAD 2 CT_LOAD_ALL_P CT_REP 41.5", "2 0 1 2 3 3 5", "2 0 CT_TGEN 1 9 1 0"
    rng, refused = random.Random(4), 0
    for _ in range(500):
        try:
            found = changed(grid, mangled(table(*rows).encode(), rng))
        except InputError:
            refused += 1
        else:
            assert np.isfinite(found.output_mw.at(slice(None))).all()
    assert 0 < refused < 500
