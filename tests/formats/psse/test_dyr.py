import gzip

import numpy as np
import pytest

from dbcp_cli import InputError, load_case
from dbcp_cli.formats.psse import governors
from dbcp_cli.formats.psse.dyr import read_dyr
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.source import Source
from dbcp_cli.physics.dynamics.frequency import frequencies
from dbcp_cli.physics.dynamics.machines import fleet_of
from dbcp_cli.physics.dynamics.unit_models import Governor, UnitModel, Windings
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.slack import base_case_slack

import graphs
from helpers import FAULTS, SAMPLES, mangled, read, saved

DYR = """/ a comment
 1 'GENROU' 1 8 0.03 0.4 0.05 6.5 0.5 1.8 1.7
   0.3 0.55 0.25 0.06 0 0 / the first
 1 'TGOV1 ' '1 ' 0.05 0.5 1.1 0 2.1 7 0 /
4,'GENSAL','g2',5,0.05,0.06,3.2,0,1.5,1.2,0.4,0.2,0.1,0,0
4,'GENCLS',1,0.25D1,1
 4 'SEXS' 1 0.1 10 100 0.1 0 3 /
 2 'USRMDL' 1 'REGCAU1' 101 1 1 14 3 4 /
 Line 'Toggle' Line_8 2.0 /
"""


def parsed(text):
    return read_dyr(Source("m.dyr", text.encode()))


def test_records_however_they_are_laid_out():
    found = parsed(DYR)
    steam = Governor(20, 0.5, 0, 1.1, turbine=((2.1, 7), (0, 0)))
    assert found.units == {
        (1, "1"): UnitModel(6.5, 0.5, 0.3, steam, Windings(8, 0.4, 1.8 - 0.3, 1.7 - 0.3, False)),
        (4, "G2"): UnitModel(3.2, 0, 0.4, windings=Windings(5, 0.06, 1.5 - 0.4, 1.2 - 0.4, False)),
        (4, "1"): UnitModel(2.5, 1),
        (2, "1"): UnitModel(None),
    }
    assert (found.simplified, found.passed_over) == (
        ("GENROU", "GENSAL", "REGCAU1"),
        ("SEXS", "TOGGLE"),
    )


@pytest.mark.parametrize(
    "content",
    [
        DYR.replace("\n", "\r\n").encode("utf-16"),
        DYR.lower().encode("utf-8-sig"),
        gzip.compress(DYR.encode()),
    ],
    ids=["utf-16", "lower case", "gzip"],
)
def test_any_spelling(tmp_path, content):
    assert read_dyr(read_source(saved(tmp_path, content, "m.dyr"))).units == parsed(DYR).units


STEAM = "20 0.1 0 0.2 0.3 -0.4 0.9 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0"
GGOV1 = "1 .04 1 0 0 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 .1 -.2 0 0 10 .1 80 0 4 5 99 -99"
GAST2A = "25 0 0.05 1 0.04 0.2 70 0.25 1.5 -0.1 0 0.8 1 0.05 1 0.4 0 0.2 0.8 15 2.5 450 3.3"
GAST2A += " 700 550 -0.25 1.25 0.5 750 0.2 715"
PIDGOV = "0 .05 0 2 1 .1 .1 .2 0 .2 .4 .3 .8 .9 1 .8 .4 1 1 .2 -.1"
DEGOV1 = "0 0.2 0.3 0.5 15 1 0.1 0.2 0.01 0.8 0.1 0.04 0.05"
NO_RATE = float("inf")
GOVERNORS = {
    "TGOV1": ("0.05 0.5 1.1 0.2 2.1 7 0", 20, 0.2, 1.1, NO_RATE, NO_RATE, 0),
    "IEEEG1": (f"0 0 {STEAM}", 20, 0, 0.9, 0.4, 0.3, 0),
    "IEEEG3": ("0.5 0.04 0.1 -0.2 1 0.1 0.05 0.3 5 1 0.5 1 1.5 1.2", 24, 0.12, 1.2, 0.24, 0.12, 0),
    "HYGOV": ("0.05 0.4 5 0.05 0.2 0.2 1 0 1.2 1.25 0.5 0.08", 25, -0.1, 1.15, 0.25, 0.25, 0),
    "PIDGOV": (PIDGOV, 20, 0.3, 0.9, 0.125, 0.25, 0),
    "DEGOV1": (DEGOV1, 25, 0.1, 0.8, NO_RATE, NO_RATE, 0),
    "GAST": ("0.04 0.4 0.1 3 0.95 2 1 0.1 0", 25, 0.1, 0.95, NO_RATE, NO_RATE, 0),
    "GAST2A": (GAST2A, 25, -0.1, 0.9375, NO_RATE, NO_RATE, 70),
    "IEESGO": ("0.2 0 0.1 0.3 8 0.5 18 0.7 0.4 1.05 0.3", 18, 0.3, 1.05, NO_RATE, NO_RATE, 0),
    "GGOV1": (f"1 {GGOV1}", 25, -0.075, 1, 0.3, 0.15, 80),
}  # fmt: skip
"""The values; and the gain, the limits, the rates of closing and opening, and the rating."""


def governor_of(record):
    return parsed(f"1 'GENCLS' 1 3 0 /\n1 {record} /").units[1, "1"].governor


@pytest.mark.parametrize("model", GOVERNORS)
def test_a_governors_droop_limits_rates_and_rating(model):
    values, *expected = GOVERNORS[model]
    one = governor_of(f"'{model}' 1 {values}")
    found = one.gain, one.least, one.most, -one.closing_per_s, one.opening_per_s, one.base_mw
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("model", GOVERNORS)
def test_a_dead_band_and_a_rating_follow_in_either_form(model):
    values, *_, rating = GOVERNORS[model]
    plain = governor_of(f"'{model}' 1 {values}")
    expected = plain._replace(dead_band=(-0.002, 0.001), base_mw=rating or 60)
    values += " 0.001 -0.002" + " 60" * (not rating)
    assert governor_of(f"'{model}D' 1 {values}") == expected
    assert (
        governor_of(f"'USRMDL' 1 '{model}DU' 5 0 0 {len(values.split())} 2 2 {values}") == expected
    )


@pytest.mark.parametrize(
    ("record", "proportional", "integral"),
    [
        (f"'GGOV1' 1 0 {GGOV1}", 15, 3),
        ("'HYGOV' 1 0 0.4 5 0.05 0.2 0.2 1 0 1.2 1 0.5 0.08", 2.5, 0.5),
        ("'IEEEG3' 1 0.5 0.04 0.1 -0.2 1 0.1 0 0.25 8 1", 4, 0.5),
        ("'PIDGOV' 1 0 0 0 2 1 .1 .1 .2 0 0 .4 .4 .8 .8 1 1 0 1 1 .2 -.1", 2, 1),
        ("'DEGOV' 1 0.01 0.02 0.2 40 0.25 0.009 0.04 0.024 1.1 0", 18, 40),
        ("'GAST2A' 1 25 2 5 0 0.04 0.2 70 0.25 1.5 -0.1 0 0.8 1 0.05 1 0.4", 10, 5),
    ],
    ids=lambda value: str(value)[1:7],
)
def test_without_droop_a_governor_is_a_pi_controller(record, proportional, integral):
    one = governor_of(record)
    (lead, lag), gain = one.controller, one.gain
    assert (gain * lead / lag, gain / lag) == pytest.approx((proportional, integral), rel=1e-3)
    assert (lag > 1000, one.integrates) == (True, True)


def test_blocked_valves():
    def limits(block, curve="0 0 0 0 0 0 0 0 0 0"):
        one = governor_of(f"'WSIEG1' 1 0 0 {STEAM} 0 0 0 {curve} {block}")
        return one.least, one.most

    assert [limits(block)[0] for block in range(4)] == [0, NO_RATE, 0, NO_RATE]
    assert limits(0, "0.4 0.7 0.8 0.9 1 1 0 0 0 0") == pytest.approx((0, 0.95))
    assert governor_of(f"'IEEEG1' 1 0 0 {STEAM.replace('0.3 -0.4', '0 -0.4')}").opening_per_s == 0


@pytest.mark.parametrize("flags", ["1", "1 0"])
def test_a_grid_forming_inverter(flags):
    values = "0.04 0.02 0.02 1.5 1.15 0 0.9 -0.8 1 -1 0.02 0.05 0.01 0.1 3 20 0 6"
    unit = parsed(f"1 'REGFMA1' 1 {flags} {values} /").units[1, "1"]
    assert (unit.inertia_s, unit.forming, unit.governor) == (
        1,
        (50, 1.5, (-1, 1)),
        Governor(50, 0, -0.8, 0.9),
    )


@pytest.mark.parametrize("record", ["'WT2G1' 1", "'CIMTR3' 1", "'USRMDL' 1 'ACME' 101 1 0 0 0 0"])
def test_what_is_no_synchronous_machine(record):
    assert parsed(f"1 {record} /").units == {(1, "1"): UnitModel(None)}


def test_a_machine_has_no_regulator_only_if_others_have_exciters():
    def regulated(more):
        machine = "'GENSAL' 1 5 0.05 0.06 3.2 0 1.5 1.2 0.4 0.2 0.1 0 0 /\n"
        units = parsed(f"1 {machine}2 {machine}{more}").units
        return [unit.windings.regulated for unit in units.values()]

    assert regulated("") == [True, True]
    assert regulated("2 'ESST1A' 1 /") == [False, True]
    assert regulated("2 'ESST1A' 1 /\n1 'ACME' 1 /") == [True, True]


@pytest.mark.parametrize("between", ["\n", " "])
@pytest.mark.parametrize(
    "first", ["'SEXS' 1 0.1", "'USRMDL' 1 'ACME' 4 0 0 1 0 0 7", "'GENCLS' 1 3 0"]
)
def test_a_record_without_its_slash_is_named_and_swallows_nothing(first, between):
    found = parsed(f"/\n1 {first}{between}2 'GENCLS' 1 4 0 /")
    assert found.units[2, "1"] == UnitModel(4, 0)
    assert found.warnings == ("m.dyr: line 2: the record does not end in `/`",)


@pytest.mark.parametrize("model", governors.MODELS)
def test_no_values_of_a_governor_spoil_the_simulation(model):
    grid = load_case(FAULTS / "line_reactor.raw")
    state, step = ac_flow.solve(grid, base_case_slack(grid)), np.array([-10.0])
    for rng in graphs.seeded(8):
        values = " ".join(
            rng.choice(["0", "0", "1e-9", "1", "1e8"])
            for _ in governors.MODELS[model].names.replace("|", "").split()
        )
        fleet = fleet_of(grid, state, parsed(f"1 'GENCLS' 1 3 0 /\n1 '{model}' 1 {values} /").units)
        found = frequencies(
            fleet, 0 * fleet.machines.bus, step, np.tile(step, (40, 1)), 0 * step, 60
        )
        assert 0 <= found.hertz.min() <= 60 <= found.hertz.max() <= 120


@pytest.mark.parametrize(
    ("step_up", "tap", "squared"), [(0.1, 1, 1), (0.1, 1.1, 1.21), (0, 1.1, 1)]
)
def test_data_are_on_mbase_and_only_gencls_takes_the_source_reactance(
    tmp_path, step_up, tap, squared
):
    text = (
        (FAULTS / "line_reactor.raw")
        .read_text()
        .replace("0,100,0,1,0,0,1", f"0,900,0,0.22,0,{step_up},{tap}")
    )
    grid = read(tmp_path, text, "c.raw")
    state = ac_flow.solve(grid, base_case_slack(grid))
    machines = fleet_of(grid, state, parsed(DYR).units).machines
    assert machines.rating_mva.tolist() == [900, 900]
    assert machines.reactance_pu == pytest.approx(squared * np.add([0.3, 0.22], step_up))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DYR.replace("6.5", "six"), "m.dyr: line 2: GENROU at bus 1: value 5, H, is `six`"),
        (
            DYR.replace("0.05 0.5 1.1", "0.05 1.1"),
            "line 4: TGOV1 at bus 1 has 6 values, and needs 7",
        ),
        (DYR.replace("0.25D1", "-2"), "line 6: GENCLS at bus 4: H is -2"),
        (DYR.replace("'g2'", "1"), "line 6: machine 1 of bus 4 has a model already"),
        (DYR.replace(" 1 'TGOV1", " x 'TGOV1"), "line 4: TGOV1: `x` is not a bus number"),
        ("1 'SEXS' 1 0.1 /", "no machine of a model that is read"),
        ("0, 100.0, 33 / a RAW file", "line 1: a record must start with a bus number"),
    ],
    ids=range(7),
)
def test_a_bad_record_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parsed(text)


def test_any_bytes_give_machines_or_our_own_error():
    outcomes, data = set(), (SAMPLES / "case39.dyr").read_bytes() + DYR.encode()
    for rng in graphs.seeded(400):
        try:
            outcomes.add(bool(read_dyr(Source("m.dyr", mangled(data, rng))).units))
        except InputError as error:
            outcomes.add(str(error).startswith("m.dyr") and "refused")
    assert outcomes == {True, "refused"}
