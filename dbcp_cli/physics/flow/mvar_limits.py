"""PV to PQ switching and back: a power flow in which no unit passes its reactive limits."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow.newton import Equations

PLACEHOLDER_MVAR = 9999.0
"""MATPOWER and PSS/E cases write this, or more, for a limit that is not known."""
AT_LIMIT_MVAR = 0.05
"""A unit so near to a limit is taken to be at it, as files round their Mvar."""
_ROUNDS = 30, 10
"""The most rounds of PV to PQ switching, in full and for a guess. The largest public grids settle
in five to eight.
"""
_ROUGH_PU = 1e-2
"""A mismatch below this is enough to tell which units to switch, as a mistake is taken back."""
_HYSTERESIS = 10
"""A unit switches only this many solver tolerances past its limit, so that the solver's error
cannot switch it back and forth. A voltage gets a tenth of that, as it moves far less than the Mvar
do.
"""
_LONGEST_MOVE_PU = 0.1
"""A step that moves a voltage further may have landed on the lower half of the nose curve."""
_REACH_PU = 0.25
"""Switching may overshoot, but a round that moves a voltage this far does not come back."""
_LEAST_STEP = 1 / 32
"""If not even this share of a change can be solved, the nose is taken to be reached."""
_GUESSED_SHARES = 1.0, 0.5, 0.2
"""A guess needs only some solution on the way, to tell which bus is the weak one."""


class MvarLimits(NamedTuple):
    """The reactive limits of each bus, on what its regulating units add to the Mvar
    that are given.
    """

    regulated: Mask
    set_point_pu: Floats
    least_pu: Floats
    most_pu: Floats

    def take(self, rows: Ints) -> "MvarLimits":
        return MvarLimits._make(column[rows] for column in self)


class Solution(NamedTuple):
    voltage: Complexes
    side: Ints
    """1 where a bus's units are at their upper limit, -1 at their lower, and else 0."""


class Progress(NamedTuple):
    """How far a change of the injections could be followed."""

    last: Solution
    share: float
    """The share of the change that `last` has. At 1 it is the solution that was sought."""
    tried: Ints
    """The sides in `last`, and those that the units reached in the attempts that failed."""
    guessed: bool = False
    """It is only a guess, and `follow` might come to another end."""


def follow(
    equations: Equations, limits: MvarLimits, start: Solution, power: tuple[Complexes, Complexes]
) -> Progress:
    """Go from the `start`, which solves the first `power`, to the second, halving steps that cannot
    be solved. This continuation keeps to the half of the nose curve that it starts on.
    """
    found, step = Progress(start, 0.0, start.side), 1.0
    while found.share < 1 and step >= _LEAST_STEP:
        share = min(found.share + step, 1)
        voltage, side = settle(equations, limits, _between(power, share), found.last)
        tried = np.where(side, side, found.tried)
        if voltage is None or _moved_pu(voltage, found.last.voltage) >= _LONGEST_MOVE_PU:
            found, step = found._replace(tried=tried), step / 2
        else:
            found = Progress(Solution(voltage, side), share, side if share == 1 else tried)
    return found


def guess(
    equations: Equations, limits: MvarLimits, start: Solution, power: tuple[Complexes, Complexes]
) -> Progress:
    """What `follow` is likely to find, in one step from the start and with little patience."""
    tried = start.side
    for share in _GUESSED_SHARES:
        voltage, side = settle(equations, limits, _between(power, share), start, hasty=True)
        tried = np.where(side, side, tried)
        if voltage is not None:
            guessed = share < 1 or _moved_pu(voltage, start.voltage) >= _LONGEST_MOVE_PU
            return Progress(Solution(voltage, side), share, side if share == 1 else tried, guessed)
    return Progress(start, 0.0, tried, guessed=True)


def _between(power: tuple[Complexes, Complexes], share: float) -> Complexes:
    return power[0] + share * (power[1] - power[0])


def settle(
    equations: Equations, limits: MvarLimits, power: Complexes, start: Solution, hasty: bool = False
) -> tuple[Complexes | None, Ints]:
    """Switch buses between PV and PQ until all agree. Returns the voltages, or None if none are
    found near the start's, and the sides.

    Without a solution, these are the limits that the units reached in any round.

    A bus holds its set point while its Mvar last, and takes it up again once it crosses it. All
    buses that should switch do so at once. If that goes in a circle, they do one at a time.
    """
    (voltage, side), seen, one_at_a_time = start, set[bytes](), False
    margin, reached = _HYSTERESIS * equations.tolerance, side
    for _ in range(_ROUNDS[hasty]):
        holds = limits.regulated & (side == 0)
        switched = equations.with_free(~holds)
        wanted = power + 1j * np.where(
            side > 0, limits.most_pu, np.where(side < 0, limits.least_pu, 0)
        )
        voltage = voltage * np.where(holds, limits.set_point_pu / np.abs(voltage), 1)
        for tolerance in (_ROUGH_PU, 0):
            found = switched.solve(wanted, voltage, tolerance, hasty)
            if found is None or _moved_pu(found, start.voltage) > _REACH_PU:
                return None, reached
            voltage, mvar = found, (switched.injections(found) - power).imag
            if (excess := _excess(limits, side, np.abs(voltage), mvar, margin)).any():
                break
        else:
            return voltage, side
        if (key := side.tobytes()) in seen:
            if one_at_a_time:
                break
            seen, one_at_a_time = set(), True
        seen.add(key)
        switching = np.abs(excess) == np.abs(excess).max() if one_at_a_time else excess != 0
        side = side + np.sign(excess * switching).astype(side.dtype)
        reached = np.where(side, side, reached)
    return None, reached


def _excess(
    limits: MvarLimits, side: Ints, magnitude: Floats, mvar: Floats, margin: float
) -> Floats:
    """How far each bus is past the point where it switches, signed as its side then changes."""
    beyond = (mvar - mvar.clip(limits.least_pu, limits.most_pu)) * (limits.regulated & (side == 0))
    beyond[np.abs(beyond) <= margin] = 0
    crossed = side * (magnitude - limits.set_point_pu)
    has_range = limits.most_pu > limits.least_pu
    back = np.where(crossed > margin / 10, -side * crossed, 0)
    return np.asarray(beyond + back * has_range)


def _moved_pu(voltage: Complexes, before: Complexes) -> float:
    return float(np.abs(np.abs(voltage) - np.abs(before)).max())


def without_placeholders(grid: Grid) -> Grid:
    """The grid with NaN for each reactive limit that only stands for "not known".

    A range of 0 to 0 is such a placeholder on a reference bus, or if most regulating units have it.
    Otherwise it is meant: many cases run their wind farms at a power factor of 1. A range whose
    minimum is above its maximum is not known either.
    """
    units = grid.generators
    regulates = units.voltage_pu > 0
    zero = regulates & (units.min_mvar == 0) & (units.max_mvar == 0)
    if grid.keeps_mvar_limits or 2 * zero.sum() <= regulates.sum():
        zero &= grid.buses.reference[units.bus]
    zero |= regulates & (units.min_mvar > units.max_mvar)
    least, most = (
        np.where(zero | (np.abs(limit) >= PLACEHOLDER_MVAR), np.nan, limit)
        for limit in (units.min_mvar, units.max_mvar)
    )
    return replace(grid, generators=replace(units, min_mvar=least, max_mvar=most))


def assumptions(grid: Grid) -> Iterator[str]:
    """What is made of the reactive data that the case lacks."""
    units = without_placeholders(grid).generators
    units = units.take(units.voltage_pu > 0)
    if not grid.buses.load_mvar.any():
        yield "the case gives the loads no Mvar, so they draw none"
    for lacking, what in (
        (np.isnan(units.min_mvar) & np.isnan(units.max_mvar), "usable Mvar range"),
        (np.isnan(units.min_mvar) != np.isnan(units.max_mvar), "Mvar limit on one side"),
    ):
        if count := np.count_nonzero(lacking):
            some = "the" if count == len(units) else f"{count:,} of the {len(units):,}"
            there = " on that side" * what.endswith("side")
            yield f"the case gives {some} regulating units no {what}, so they are unlimited{there}"
    if fixed := np.count_nonzero((units.min_mvar == 0) & (units.max_mvar == 0)):
        some = "1 unit has" if fixed == 1 else f"{fixed:,} units have"
        yield f"{some} a range of 0 to 0 Mvar, and can give no more than before the split"
