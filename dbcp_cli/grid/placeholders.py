"""Limits that a file writes only to fill a column, and what the models make of missing ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import PLACEHOLDER, Generators


def as_modelled(grid: Grid, limited: bool) -> Grid:
    """The grid with its units as every model takes them.

    One that is off has no Mvar, and a placeholder is NaN. If units are `limited`, one with fixed
    Mvar is brought inside its range.
    """
    units = grid.generators.switched_off(~grid.generators.running)
    units = _without_placeholders(units, _has_empty_range(grid, units)).with_current_limits()
    units = replace(units, scheduled_mw=units.p_mw)
    if limited:
        unknown = has_placeholder_maximum(grid)
        units = replace(
            units.with_fixed_mvar_inside(), max_mw=np.where(unknown, np.nan, units.max_mw)
        )
    return replace(grid, generators=units, converters=_without_placeholders(grid.converters, False))


def has_placeholder_maximum(grid: Grid) -> Mask:
    """The machines of a reference bus whose maxima are all 0, as in a case made for power flows."""
    units = grid.generators
    is_zero = (units.max_mw == 0) & ~units.consumes
    all_zero = grid.at_buses(units.bus, ~is_zero) == 0
    return np.asarray((grid.buses.reference & all_zero)[units.bus] & ~units.inverter)


def _has_empty_range(grid: Grid, units: Generators) -> Mask:
    """The regulating units whose range of Mvar stands for "not known".

    0 to 0 does so on a reference bus, or if most regulating units have it. Otherwise it is meant:
    many cases run their wind farms at a power factor of 1. A range whose minimum is above its
    maximum is not known either.
    """
    zero = units.regulates & (units.min_mvar == 0) & (units.max_mvar == 0)
    if grid.keeps_mvar_limits or 2 * zero.sum() <= units.regulates.sum():
        zero &= grid.buses.reference[units.bus]
    return np.asarray(zero | (units.regulates & (units.min_mvar > units.max_mvar)))


def _without_placeholders(units: Generators, empty: Mask | bool) -> Generators:
    least, most = (
        np.where(empty | (np.abs(limit) >= PLACEHOLDER), np.nan, limit)
        for limit in (units.min_mvar, units.max_mvar)
    )
    return replace(units, min_mvar=least, max_mvar=most)


def assumptions(grid: Grid) -> Iterator[str]:
    """What is made of the data that a grid `as_modelled` lacks."""
    if not grid.buses.load_mvar.any():
        yield "the case gives the loads no Mvar, so they draw none"
    units = grid.generators.take(grid.generators.regulates)
    no_least, no_most = np.isnan(units.min_mvar), np.isnan(units.max_mvar)
    for lacking, what, where in (
        (no_least & no_most, "usable Mvar range", ""),
        (no_least != no_most, "Mvar limit on one side", " on that side"),
    ):
        if lacking.any():
            who = f"{_share_of(lacking)} regulating units"
            yield f"the case gives {who} no {what}, so they are unlimited{where}"
    if fixed := np.count_nonzero((units.min_mvar == 0) & (units.max_mvar == 0)):
        some = "1 unit has" if fixed == 1 else f"{fixed:,} units have"
        yield f"{some} a range of 0 to 0 Mvar, and can give none"
    units = grid.generators.take(grid.generators.responds & ~grid.generators.external)
    if (unlimited := np.isinf(units.capacity_mw)).any():
        who = f"{_share_of(unlimited)} units with a governor"
        yield f"the case gives {who} no usable maximum in MW, so they are unlimited"


def _share_of(chosen: Mask) -> str:
    return "the" if chosen.all() else f"{np.count_nonzero(chosen):,} of the {len(chosen):,}"
