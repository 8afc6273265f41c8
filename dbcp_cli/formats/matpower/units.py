"""What MATPOWER's optional data say of the units: `gentype`, `genfuel` and capability curves."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.units import Curve, Generators

_WEATHER_TYPES = "PV WT WS W1 W2 W3 W4 HA HB HK"
"""Solar panels, and turbines in wind, waves or tides. None is a synchronous machine."""
_INVERTER_TYPES = "BA FW ES FC DC SV DL"
"""Batteries, flywheels, other storage, fuel cells, DC ties, static compensators and loads."""
_MACHINE_TYPES = "ST GT IC CA CT CS CC HY BT JE NB NG NH NP IT CP CE PS MP SC"
"""Synchronous whatever the fuel, as are solar steam and stored air or water."""
_STORAGE_TYPES = "BA FW ES CP CE PS"
_CODES = {
    "gentype": f"{_WEATHER_TYPES} {_INVERTER_TYPES} {_MACHINE_TYPES} OT UN",
    "genfuel": "biomass coal dfo geothermal hydro hydrops jetfuel lng ng nuclear oil refuse rfo "
    "solar syncgen wasteheat wind wood other unknown dl ess",
}
"""All that MATPOWER's `gentypes` and `genfuels` list."""


def with_types(units: Generators, texts: Mapping[str, list[str]]) -> Generators:
    """Enter what `gentype` and `genfuel` say. A known type overrules the fuel."""

    def of_type(codes: str) -> Mask:
        return _has_code(texts.get("gentype", []), codes, len(units))

    def of_fuel(codes: str) -> Mask:
        return _has_code(texts.get("genfuel", []), codes, len(units))

    weather = of_type(_WEATHER_TYPES) | (of_fuel("solar wind") & ~of_type(_STORAGE_TYPES))
    inverter = of_fuel("solar wind ess dl") & ~of_type(_MACHINE_TYPES)
    inverter |= of_type(_WEATHER_TYPES) | of_type(_INVERTER_TYPES)
    # A compensator or a condenser has no MW to give, whatever its PMAX.
    compensator = of_type("SV") & (units.p_mw == 0)
    no_mw = compensator | ((of_type("SC") | of_fuel("syncgen")) & (units.p_mw == 0))
    return replace(
        units,
        inverter=inverter,
        compensator=compensator,
        weather=weather,
        controllable=~weather,
        min_mw=np.where(no_mw, 0, units.min_mw),
        max_mw=np.where(no_mw, 0, units.max_mw),
    )


def unknown_codes(texts: Mapping[str, list[str]], count: int) -> Iterator[str]:
    """Warn of what `with_types` passes over in the texts of `count` units."""
    for name, codes in _CODES.items():
        if not (found := texts.get(name)):
            continue
        if len(found) != count:
            yield f"`{name}` is passed over, as it has {len(found):,} entries for {count:,} units"
        elif len(rows := np.flatnonzero(~_has_code(found, codes, count) & (np.array(found) != ""))):
            which = f"gen {some(rows + 1, 1)}"
            yield f"the `{name}` of {which} is passed over: MATPOWER has no `{found[rows[0]][:40]}`"


def _has_code(texts: list[str], codes: str, count: int) -> Mask:
    if len(texts) != count:
        return np.zeros(count, dtype=bool)
    wanted = set(codes.upper().split())
    return np.array([text.strip().upper() in wanted for text in texts], dtype=bool)


def with_curves(units: Generators, points: Floats) -> tuple[Generators, list[str]]:
    """Enter the capability curves, and return a warning of any that cannot be used.

    `points` are the columns PC1 to QC2MAX. As in MATPOWER, a unit has a curve if PC1 is not PC2.
    """
    pc1, pc2, least1, most1, least2, most2 = points.T
    given = np.nan_to_num(pc1) != np.nan_to_num(pc2)
    usable = np.isfinite(points).all(axis=1) & (pc1 < pc2) & ((least1 < most1) | (least2 < most2))
    curves = units.curve.copy()
    for row in np.flatnonzero(usable).tolist():
        outputs = [0, units.p_mw[row], units.min_mw[row], units.max_mw[row]]
        curves[row] = _curve(points[row], outputs, units.min_mvar[row], units.max_mvar[row])
    warnings = []
    if len(numbers := units.number[given & ~usable]):
        cause = "it needs PC1 below PC2, and a range of Mvar at one of them"
        warnings.append(f"the capability curve of gen {some(numbers, 1)} is passed over: {cause}")
    return replace(units, curve=curves).at_output(units.p_mw), warnings


def _curve(points: Floats, outputs_mw: list[float], least_mvar: float, most_mvar: float) -> Curve:
    """The Mvar between the two sloped lines and inside QMIN to QMAX, as far as these outputs.

    The lines go on beyond PC1 and PC2. The curve can only bend where two of the four limits meet.
    """
    ends = points[:2]
    # Each limit is a slope, and a value at 0 MW.
    slopes = (points[4:] - points[2:4]) / (ends[1] - ends[0])
    lower, upper = zip(slopes, points[2:4] - slopes * ends[0], strict=True)
    lines = [lower, upper, (0, least_mvar), (0, most_mvar)]
    meetings = [(b[1] - a[1]) / (a[0] - b[0]) for a, b in combinations(lines, 2) if a[0] != b[0]]
    span = [mw for mw in (*ends, *outputs_mw) if np.isfinite(mw)]
    mw = np.unique([*span, *(mw for mw in meetings if min(span) < mw < max(span))])
    least = np.fmin(np.fmax(lower[0] * mw + lower[1], least_mvar), most_mvar)
    most = np.maximum(np.fmin(upper[0] * mw + upper[1], most_mvar), least)
    return Curve(tuple(mw.tolist()), tuple(least.tolist()), tuple(most.tolist()))
