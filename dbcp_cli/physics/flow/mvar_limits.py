"""PV to PQ switching and back: a power flow in which no unit passes its reactive limits."""

from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints
from dbcp_cli.physics.flow.newton import Equations, RemoteControl
from dbcp_cli.physics.flow.regulation import Control

_ROUNDS, _HASTY_ROUNDS = 30, 10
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


class SwitchedState(NamedTuple):
    voltage: Complexes
    side: Ints
    """1 where a bus's units are at their upper limit, -1 at their lower, and else 0."""


class Continuation(NamedTuple):
    """How far a change of the injections could be followed."""

    last: SwitchedState
    share: float
    """The share of the change that `last` has. At 1 it is the solution that was sought."""
    tried: Ints
    """The sides in `last`, and those that the units reached in the attempts that failed."""
    guessed: bool = False
    """It is only a guess, and `follow` might come to another end."""


def follow(
    equations: Equations, control: Control, start: SwitchedState, power: tuple[Complexes, Complexes]
) -> Continuation:
    """Go from the `start`, which solves the first `power`, to the second, halving steps that cannot
    be solved. This continuation keeps to the half of the nose curve that it starts on.
    """
    start = start._replace(side=_anchored(control, start.side, 0))
    found, step = Continuation(start, 0.0, start.side), 1.0
    while found.share < 1 and step >= _LEAST_STEP:
        share = min(found.share + step, 1)
        voltage, side = settle(equations, control, _between(power, share), found.last)
        tried = np.where(side, side, found.tried)
        if voltage is None or _moved_pu(voltage, found.last.voltage) >= _LONGEST_MOVE_PU:
            found, step = found._replace(tried=tried), step / 2
        else:
            found = Continuation(SwitchedState(voltage, side), share, side if share == 1 else tried)
    return found


def guess(
    equations: Equations, control: Control, start: SwitchedState, power: tuple[Complexes, Complexes]
) -> Continuation:
    """What `follow` is likely to find, in one step from the start and with little patience."""
    start = start._replace(side=_anchored(control, start.side, 0))
    tried = start.side
    for share in _GUESSED_SHARES:
        voltage, side = settle(equations, control, _between(power, share), start, hasty=True)
        tried = side if voltage is not None and share == 1 else np.where(side, side, tried)
        if voltage is not None:
            guessed = share < 1 or _moved_pu(voltage, start.voltage) >= _LONGEST_MOVE_PU
            return Continuation(SwitchedState(voltage, side), share, tried, guessed)
    return Continuation(start, 0.0, tried, guessed=True)


def _between(power: tuple[Complexes, Complexes], share: float) -> Complexes:
    return power[0] + share * (power[1] - power[0])


def switched(equations: Equations, control: Control, side: Ints) -> Equations:
    """The equations with the units on these sides of their ranges.

    A compensator at its limit is a susceptance. The buses that hold one voltage together share its
    Mvar by the widths of their ranges.
    """
    holding, buses = control.regulated & (side == 0), np.arange(len(side))
    remote = None
    if (away := holding & (control.holds != buses)).any():
        together = holding & np.isin(control.holds, control.holds[away])
        least, most = (control.limits.fixed + control.limits.susceptance)[:, together]
        held, width = control.holds[together], (most - least).clip(1e-9, 1e9)
        remote = RemoteControl(buses[together], held, width / np.bincount(held, width)[held])
        holding = holding & ~together
    return equations.with_control(~holding, _on_side(control.limits.susceptance, side), remote)


def at_set_points(control: Control, side: Ints, voltage: Complexes) -> Complexes:
    """The voltages, with each bus that is being held at its set point."""
    holding, voltage = control.regulated & (side == 0), voltage.copy()
    held = control.holds[holding]
    voltage[held] *= control.set_point_pu[holding] / np.abs(voltage[held])
    return voltage


def _on_side(limits: Floats, side: Ints) -> Floats:
    return np.where(side > 0, limits[1], np.where(side < 0, limits[0], 0))


def settle(
    equations: Equations,
    control: Control,
    power: Complexes,
    start: SwitchedState,
    hasty: bool = False,
) -> tuple[Complexes | None, Ints]:
    """Switch buses between PV and PQ until all agree. Returns the voltages, or None if none are
    found near the start's, and the sides.

    Without a solution, these are the limits that the units reached in any round.

    A bus holds its set point while its Mvar last, and takes it up again once it crosses it. All
    buses that should switch do so at once. If that goes in a circle, they do one at a time.
    """
    (voltage, side), seen, one_at_a_time = start, set[bytes](), False
    margin, reached = _HYSTERESIS * equations.tolerance, side
    for _ in range(_HASTY_ROUNDS if hasty else _ROUNDS):
        now = switched(equations, control, side)
        given = _on_side(control.limits.fixed, side)
        voltage = at_set_points(control, side, voltage)
        for tolerance in (_ROUGH_PU, 0):
            found = now.solve(power + 1j * given, voltage, tolerance, hasty)
            if found is None or _moved_pu(found, start.voltage) > _REACH_PU:
                return None, reached
            voltage, added = found, equations.injections(found) - power
            if control.limits_at:
                control = control._replace(limits=control.limits_at(float(added.real.sum())))
            if (excess := _excess(control, side, np.abs(voltage), added.imag, margin)).any():
                break
        else:
            if np.abs(_on_side(control.limits.fixed, side) - given).max() <= margin:
                return voltage, side
            continue  # A capability curve has moved a limit that a unit stands at.
        if (key := side.tobytes()) in seen:
            if one_at_a_time:
                break
            seen, one_at_a_time = set(), True
        seen.add(key)
        switching = np.abs(excess) == np.abs(excess).max() if one_at_a_time else excess != 0
        side = side + np.sign(excess * switching).astype(side.dtype)
        if (anchored := _anchored(control, side, np.sign(excess.sum()))).tobytes() not in seen:
            side = anchored
        reached = np.where(side, side, reached)
    return None, reached


def _anchored(control: Control, side: Ints, strained: float) -> Ints:
    """If no bus holds a voltage, let those do so again that are not on the `strained` side.

    With every unit at a limit, nothing but shunts and losses sets the level of the voltages. The
    equations then have roots at which no grid would settle, so that state is tried last.
    """
    if (control.regulated & (side == 0)).any():
        return side
    least, most = control.limits.fixed + control.limits.susceptance
    return np.where((side != strained) & (most > least), 0, side)


def _excess(control: Control, side: Ints, magnitude: Floats, mvar: Floats, margin: float) -> Floats:
    """How far each bus is past the point where it switches, signed as its side then changes."""
    least, most = control.limits.at(magnitude)
    beyond = (mvar - mvar.clip(least, most)) * (control.regulated & (side == 0))
    beyond[np.abs(beyond) <= margin] = 0
    crossed = side * (magnitude[control.holds] - control.set_point_pu)
    back = np.where(crossed > margin / 10, -side * crossed, 0)
    return np.asarray(beyond + back * (most > least))


def _moved_pu(voltage: Complexes, before: Complexes) -> float:
    return float(np.abs(np.abs(voltage) - np.abs(before)).max())
