"""The judge's verdicts on splits whose outcome can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from dbcp_cli import load_case
from dbcp_cli.formats.psse.dyr import read_dyr
from dbcp_cli.formats.source import Source
from dbcp_cli.judging.judge import Criteria, Objection
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.physics.dynamics.swing import Fault
from dbcp_cli.physics.dynamics.unit_models import with_machine_data

from helpers import FAULTS, SAMPLES, answer, base_case, matpower, read, run

HALVES = np.array([0, 0, 1, 1])
ROTOR = "'GENROU' 1 5 0.03 0.5 0.05 {} 0 1.8 1.7 0.2 0.3 0.18 0.1 0 0 /\n"


def judge(grid, dyr=None, **criteria):
    data = dyr and read_dyr(Source("m.dyr", dyr.encode()))
    base = base_case(with_machine_data(grid, data.units) if data else grid)
    return Simulation.of(base, Criteria(simulate=True, dyr=data, **criteria))


def chain(folder, unit, load, x=0.001, after=""):
    """Bus 3 has the `unit` and bus 4 the `load`. Buses 1 and 2 are a far larger system."""
    branches = [(1, 2, 0.001), (2, 4, 0.001), (3, 4, x)]
    loads, units = {1: 0, 2: 5000, 3: 0, 4: load}, {1: (5000, 0, 9999), 3: unit}
    return read(folder, matpower(loads, units, branches, after=f"mpc.gen(1, 7) = 9000;{after}"))


def stored(name, *edits, labels=HALVES):
    text = (FAULTS / f"{name}.dyr").read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return judge(load_case(FAULTS / f"{name}.raw"), text).findings(labels)


def kinds(found):
    return [one.failure and one.failure.kind for one in found.islands]


@pytest.mark.parametrize(
    ("hertz", "load", "limit"), [(60, 45, 61.7), (60, 55, 57.8), (50, 45, 51.5), (50, 55, 47.5)]
)
def test_machines_trip_at_each_limit_of_the_files_own_frequency(tmp_path, hertz, load, limit):
    """Without a governor, 5 MW move 2H = 1000 MWs by 0.5% in each second."""
    grid = replace(chain(tmp_path, 50, load), hertz=hertz)
    found = judge(grid, "3 'GENCLS' 1 5 0 /", load_shares=(1, 0, 0)).findings(HALVES)
    failure = found.islands[1].failure
    assert (found.frequency_hz, kinds(found)) == (hertz, [None, "frequency"])
    assert failure.time_s == pytest.approx(abs(limit / hertz - 1) / 0.005, abs=0.05)
    assert f"passes {limit} Hz" in failure.message


def test_the_frequency_follows_what_the_loads_draw(tmp_path):
    """At the lower voltage, the 60 MW of impedance draw less than they did over the cut."""
    grid = chain(tmp_path, 50, 60, x=0.8)
    found = judge(grid, "3 " + ROTOR.format(5), load_shares=(0, 0, 1))
    trial = found.trial(HALVES)
    gained = np.trapezoid(trial.swings.surplus_mw[:, 1], trial.swings.times_s) / 1000
    at_ten = np.interp(10, trial.frequencies.times_s, trial.frequencies.hertz[:, 1])
    assert at_ten == pytest.approx(60 * (1 + gained), abs=0.01)
    assert abs(gained) < 0.8 * 10 * 10 / 1000


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("turbine_rating", (" 105 ", " 0 ")),
        ("ggov1_isochronous", ("1.5 0.5 0 1", "1.5 0 0 1")),
        ("cross_compound", ("H 3 'L'", "H 0 0")),
        ("gentpj_as_user_model", ("3 'TGOV1'", "3 'ACME'")),
        ("unread_governor", ("DEGOV1", "ACME")),
        ("grid_forming", ("1.15 0 1 0", "1.15 0 0.5 0")),
    ],
)
def test_one_parameter_decides_whether_the_frequency_holds(name, edit):
    found = [kinds(stored(name)), kinds(stored(name, edit))]
    expected = [[None, None], [None, "frequency"]]
    assert found == expected[:: -1 if name == "turbine_rating" else 1]


def test_a_grid_forming_inverter_settles_on_its_droop():
    found = stored("grid_forming").islands[1]
    assert found.min_frequency_hz == pytest.approx(60 * (1 - 0.01 * 1 / 200), abs=1e-3)


def test_an_unread_model_is_named_beside_the_failure_that_it_may_cause():
    more = "1 'TGOV1'", "3 'SEXS' 1 /\n1 'FARAWAY'"
    failure = stored("unread_governor", ("DEGOV1", "ACME"), more).islands[1].failure.message
    assert failure.endswith("where machines trip, perhaps because ACME was not read")


def test_a_unit_keeps_its_governor_when_its_machine_is_unknown():
    found = stored("gentpj_as_user_model", ("GENTPJU1", "ACME"))
    assert found.holds
    assert (found.data.matched, found.data.typical, found.data.governors) == (1, 1, 2)


def test_a_unit_keeps_its_record_when_its_bus_is_parted():
    found = stored("unit_behind_open_coupler", labels=np.array([0, 0, 1, 1, 1]))
    assert (found.data.matched, found.data.unused) == (3, 0)


def test_an_induction_generator_carries_no_island():
    assert kinds(stored("induction_wind")) == [None, "no-machine"]


def test_a_series_capacitor_does_not_lengthen_the_step():
    found = stored("series_capacitor_step", labels=np.array([0, 0, 1, 1, 1, 1]))
    assert found.islands[1].swing_deg < 2


def test_a_fault_outweighs_an_external_grid_on_any_base():
    grid = load_case(FAULTS / "fault_at_ext_grid.json")
    found = judge(grid, fault=Fault(0, 0.6)).findings(np.array([0, 0, 0, 1, 1]))
    assert "slip" in kinds(found)


@pytest.mark.parametrize(("most", "kind"), [(0.05, "frequency"), (20, None)])
def test_a_tiny_unit_is_no_larger_than_its_limit(tmp_path, most, kind):
    assert kinds(judge(chain(tmp_path, (0.05, 0, most), 3)).findings(HALVES)) == [None, kind]


@pytest.mark.parametrize("exciter", [1, 3])
def test_a_late_collapse_is_found_with_the_fields_and_blamed(tmp_path, exciter):
    """The machine takes over 30 Mvar. With a fixed field and Xd = 1.8, its voltage sinks far."""
    grid = chain(tmp_path, 50, 50, x=0.05, after="mpc.bus(4, 4) = 30;")
    governor = "3 'TGOV1' 1 0.05 0.2 1 0 1 1 0 /\n"
    simulation = judge(grid, f"3 {ROTOR.format(5)}{governor}{exciter} 'SEXS' 1 /")
    verdict, found = simulation.objection(HALVES), simulation.findings(HALVES)
    assert not any(simulation.simulator.run(HALVES).failures)
    assert (verdict.passes, found.holds, found.seconds) == (exciter == 3, exciter == 3, 10)
    if exciter == 1:
        assert "bus 4 falls below 0.8 pu" in verdict.reason
        assert verdict.blame.tolist() == [0, 1, 0]


def test_bus_ids_may_be_text(tmp_path):
    grid = chain(tmp_path, 50, 50, x=0.1, after="mpc.bus(4, 4) = 200;")
    named = replace(grid, buses=replace(grid.buses, id=np.array([*"abcd"], dtype=object)))
    assert judge(named).findings(HALVES).islands[1].failure.bus == "d"


def test_without_a_power_flow_only_a_missing_machine_fails(tmp_path):
    simulation = judge(chain(tmp_path, 50, 50, after="mpc.branch(:, 4) = 9;"))
    assert simulation.findings(HALVES) == "there is no AC solution to start from"
    assert simulation.objection(HALVES) == Objection()
    bare = np.array([0, 1, 0, 0])
    found = simulation.findings(bare)
    assert (found.holds, kinds(found), found.seconds) == (False, [None, "no-machine"], 0)
    assert found.warnings == ["island 1: not simulated, as there is no AC solution to start from"]
    assert not simulation.objection(bare).passes


def test_every_split_of_a_feeder_fails():
    found = answer("island", SAMPLES / "case33bw.m")["dynamics"]
    assert [one["failure"] and one["failure"]["kind"] for one in found["islands"]] == [
        None,
        "no-machine",
    ]


@pytest.mark.parametrize(
    ("buses", "warned"),
    [
        (range(30, 40), False),
        ([30], False),
        (range(24, 40), False),
        (range(27, 34), True),
        (range(30, 70), True),
    ],
    ids=["all", "one", "some are off", "shifted", "larger"],
)
def test_another_grids_file_is_named(buses, warned):
    simulation = judge(load_case("case39"), "".join(f"{bus} 'GENCLS' 1 5 0 /\n" for bus in buses))
    assert [text.startswith("m.dyr looks like another") for text in simulation.warnings] == [
        True
    ] * warned


def test_the_files_warnings_reach_the_user():
    case, dyr = (FAULTS / f"record_without_slash.{suffix}" for suffix in ("raw", "dyr"))
    assert "line 3: the record does not end in `/`" in run("island", case, "--dynamics", dyr).stderr
