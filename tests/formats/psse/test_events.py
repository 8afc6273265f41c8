"""The switching list as a contingency, which powerio binds to the case, and as ANDES's events."""

import powerio
import pytest
from pandapower.networks import case9
from raw_cases import THREE_WINDINGS, fault

from dbcp_cli import InputError, island, load_case
from dbcp_cli.planning.handover import andes_events, contingency

import specimens
from helpers import read, saved

MIXED = THREE_WINDINGS.format(status=1).replace(
    "0 / transformers", "2,3,0,'@ ',1,1,1\n0,0.1\n1\n1\n0 / transformers"
)
"""A line 2-3, a transformer of three windings, and then one of two between 2 and 3."""
UNJUDGED = {"dynamics": "none", "max_loading": "none"}


def test_powerio_binds_the_contingency_to_the_cut_and_the_outages(tmp_path):
    path = saved(tmp_path, specimens.raw(), "c.raw")
    plan = island(load_case(path), outages=["1-2"], **UNJUDGED)
    found = powerio.parse(path).value.resolve_contingencies(contingency(plan))
    assert (found["resolved"], found["unrecognized_statements"]) == (1, 0)
    rows = [one["row"] + 1 for one in found["case_results"][0]["components"]]
    assert rows == [*(one.number for one in plan.cut), 1]


def test_a_winding_is_named_by_its_own_bus_first(tmp_path):
    plan = island(read(tmp_path, MIXED, "c.raw"), groups=[[1, 2], [3]], **UNJUDGED)
    assert contingency(plan).splitlines() == [
        "CONTINGENCY 'SPLIT'",
        " OPEN BRANCH FROM BUS 2 TO BUS 3 CIRCUIT 1",
        " OPEN BRANCH FROM BUS 2 TO BUS 3 CIRCUIT '@'",
        " OPEN THREEWINDING AT BUS 3 TO BUS 1 TO BUS 2 CIRCUIT 1",
        "END",
        "END",
    ]


def test_andes_counts_windings_where_their_record_stands(tmp_path):
    plan = island(read(tmp_path, MIXED, "c.raw"), groups=[[1, 3], [2]], **UNJUDGED)
    expected = [f"Line 'Toggle' Line_{n} 1.0 /" for n in (1, 5, 3)]
    assert andes_events(plan).splitlines() == expected


def test_a_matpower_case_goes_by_its_rows():
    plan = island(load_case("case14.m"), **UNJUDGED)
    assert andes_events(plan).split()[2::5] == [f"Line_{one.number}" for one in plan.cut]
    first = plan.cut[0]
    assert f"BUS {first.from_bus} TO BUS {first.to_bus} CIRCUIT 1" in contingency(plan)


def test_what_the_other_tool_could_not_open_is_refused(tmp_path):
    text = fault("rev35_disconnector_in_cut").replace("3,'ISOLATOR'", "2,'CB'")
    plan = island(read(tmp_path, text, "c.raw"), groups=[[1], [6]], **UNJUDGED)
    assert "BUS 6 TO BUS 1 CIRCUIT 1" in contingency(plan)
    with pytest.raises(InputError, match=r"cannot open .* ANDES does not read"):
        andes_events(plan)
    with pytest.raises(InputError, match="--format con needs a PSS/E or MATPOWER case"):
        contingency(island(load_case(case9()), **UNJUDGED))
