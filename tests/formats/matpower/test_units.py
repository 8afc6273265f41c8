"""What MATPOWER's optional data say of the units."""

import numpy as np
import pytest
from pypower.makeApq import makeApq

from helpers import RING, read


def with_codes(folder, fuel, mover, text=RING):
    if fuel:
        text += f"mpc.genfuel = {{'coal'; '{fuel}'}};\n"
    if mover:
        text += f"mpc.gentype = {{'ST'; '{mover}'}};\n"
    return read(folder, text)


def with_curve(folder, points):
    """The second unit gives 40 of 100 MW, and has -50 to 60 Mvar."""
    text = RING.replace("999 -999 1 100 1 999 0;", "60 -50 1 100 1 100 0 CURVE 0 0 0 0 0;")
    return read(folder, text.replace("CURVE", "0 0 0 0 0 0", 1).replace("CURVE", points))


@pytest.mark.parametrize(
    ("fuel", "mover", "inverter", "weather"),
    [
        ("wind", None, True, True),
        ("Solar", "UN", True, True),
        ("unknown", "PV", True, True),
        (None, "W1", True, True),
        ("ess", None, True, False),
        ("solar", "BA", True, False),
        (None, "DC", True, False),
        ("dl", None, True, False),
        ("solar", "ST", False, True),
        ("solar", "CP", False, False),
        ("ess", "PS", False, False),
        ("unknown", "UN", False, False),
    ],
)
def test_fuel_and_prime_mover(tmp_path, fuel, mover, inverter, weather):
    grid = with_codes(tmp_path, fuel, mover)
    units = grid.generators
    assert (units.inverter.tolist(), units.weather.tolist()) == (
        [False, inverter],
        [False, weather],
    )
    assert (units.range_mw[1][1], grid.warnings) == (40 if weather else 999, ())


@pytest.mark.parametrize(("fuel", "mover"), [(None, "SV"), (None, "SC"), ("syncgen", None)])
def test_compensators_and_condensers_have_no_mw(tmp_path, fuel, mover):
    units = with_codes(tmp_path, fuel, mover, RING.replace("4 40 0 999", "4 0 0 999")).generators
    assert (units.is_source[1], units.headroom_mw[1], units.regulates[1]) == (False, 0, True)
    assert units.compensator[1] == units.inverter[1] == (mover == "SV")


def test_codes_that_cannot_be_used_are_named(tmp_path):
    assert read(
        tmp_path, RING + "mpc.genfuel = {'ng'; 'sun'};\nmpc.gentype = {'PV'};"
    ).warnings == (
        "`gentype` is passed over, as it has 1 entries for 2 units",
        "the `genfuel` of gen 2 is passed over: MATPOWER has no `sun`",
    )


def test_the_base_of_the_system_is_no_rating(tmp_path):
    units = read(tmp_path, RING.replace("1 100 1", "1 80 1", 1)).generators
    assert units.base_mva == pytest.approx([80, np.nan], nan_ok=True)


@pytest.mark.parametrize("points", ["20 80 -70 80 -20 30", "0 100 -40 20 -10 90", "0 50 -9 9 -7 7"])
def test_a_curve_is_what_an_optimal_power_flow_allows(tmp_path, points):
    grid = with_curve(tmp_path, points)
    pc1, pc2, least1, most1, least2, most2 = map(float, points.split())
    assert grid.generators.curve[0] == ""
    for mw in range(0, 101, 5):
        along = (mw - pc1) / (pc2 - pc1)
        units = grid.generators.at_output(np.array([50.0, mw]))
        assert units.min_mvar[1] == pytest.approx(max(-50, least1 + along * (least2 - least1)))
        assert units.max_mvar[1] == pytest.approx(min(60, most1 + along * (most2 - most1)))


def test_the_limits_are_those_at_the_output(tmp_path):
    grid = with_curve(tmp_path, "0 100 -40 50 -20 10")
    units = grid.generators
    assert (units.min_mvar[1], units.max_mvar[1]) == pytest.approx((-32, 34))
    upper, bound, *_ = makeApq(100.0, grid.origin["gen"].copy())
    assert upper @ np.array([0, 0.4, 0, 0.34]) == pytest.approx(bound)


@pytest.mark.parametrize("points", ["0 100 0 0 0 0", "90 10 -9 9 -7 7", "0 100 NaN 9 -7 7"])
def test_a_curve_that_matpower_refuses_is_named(tmp_path, points):
    grid = with_curve(tmp_path, points)
    assert grid.generators.max_mvar[1] == 60
    assert "capability curve of gen 2 is passed over" in grid.warnings[0]
