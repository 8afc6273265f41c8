import gzip

import pytest

from dbcp_cli import InputError, island, load_case
from dbcp_cli.formats.psse import governors
from dbcp_cli.formats.psse.dyr import read_dyr
from dbcp_cli.formats.source import Source, read_source
from dbcp_cli.physics.dynamics.machines import fleet_of
from dbcp_cli.physics.dynamics.unit_models import Governor, UnitModel, Windings
from dbcp_cli.physics.flow import ac_flow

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
        (1, "1"): UnitModel(6.5, 0.5, 0.3, steam, Windings(8, 0.4, 1.8 - 0.3, 1.7 - 0.3)),
        (4, "G2"): UnitModel(3.2, 0, 0.4, windings=Windings(5, 0.06, 1.5 - 0.4, 1.2 - 0.4)),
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


@pytest.mark.parametrize(
    ("model", "values", "gain", "most"),
    [
        ("IEEEG1", "0 0 20 0.1 0 0.2 1 -1 0.9 0 0.3 0.3 0 7 0.7 0 0 0 0 0 0 0", 20, 0.9),
        ("HYGOV", "0.05 0.4 5 0.05 0.2 0.2 1 0 1.2 1.25 0.5 0.08", 25, 1.15),
        ("GAST", "0.04 0.4 0.1 3 0.95 2 1 0 0", 25, 0.95),
        ("IEESGO", "0.2 0 0.1 0.3 8 0.5 18 0.7 0.4 1.05 0", 18, 1.05),
        (
            "GGOV1",
            "1 1 .04 1 0 0 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1 0 1 -1 0 0 10 .1 80 0",
            25,
            1,
        ),
    ],
)
def test_a_governors_droop_and_limit(model, values, gain, most):
    governor = parsed(f"1 'GENCLS' 1 3 0 /\n1 '{model}' 1 {values} /").units[1, "1"].governor
    assert (governor.gain, governor.most) == pytest.approx((gain, most))


@pytest.mark.parametrize("model", governors.MODELS)
def test_no_values_of_a_governor_spoil_the_simulation(tmp_path, model):
    grid = load_case(FAULTS / "line_reactor.raw")
    for rng in graphs.seeded(3):
        values = " ".join(
            rng.choice(["0", "0", "1e-9", "1", "1e8"])
            for _ in governors.MODELS[model].names.split()
        )
        path = saved(tmp_path, f"1 'GENCLS' 1 3 0 /\n1 '{model}' 1 {values} /", "m.dyr")
        found = island(grid, dynamics=path, method="theorem").dynamics.islands[0]
        assert 0 <= found.min_frequency_hz <= 60 <= found.max_frequency_hz <= 120


def test_data_are_on_mbase_and_only_gencls_takes_the_source_reactance(tmp_path):
    text = (FAULTS / "line_reactor.raw").read_text().replace("0,100,0,1,0,0", "0,900,0,0.22,0,0.1")
    grid = read(tmp_path, text, "c.raw")
    state = ac_flow.solve(grid, ac_flow.slack_units(grid))
    machines = fleet_of(grid, state, parsed(DYR).units).machines
    assert machines.rating_mva.tolist() == [900, 900]
    assert machines.reactance_pu == pytest.approx([0.3 + 0.1, 0.22 + 0.1])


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
