"""What MATPOWER's optional tables say of the units."""

import pytest

from helpers import RING, read


@pytest.mark.parametrize(
    ("fuel", "mover", "inverter"),
    [
        ("wind", None, True),
        ("solar", "UN", True),
        ("ess", None, True),
        ("other", "BA", True),
        (None, "W3", True),
        ("solar", "ST", False),
        ("ess", "PS", False),
        ("hydro", "HY", False),
    ],
)
def test_fuel_and_prime_mover_tell_an_inverter(tmp_path, fuel, mover, inverter):
    text = RING
    text += f"mpc.genfuel = {{'coal'; '{fuel}'}};\n" * bool(fuel)
    text += f"mpc.gentype = {{'ST'; '{mover}'}};\n" * bool(mover)
    assert read(tmp_path, text).generators.inverter.tolist() == [False, inverter]
