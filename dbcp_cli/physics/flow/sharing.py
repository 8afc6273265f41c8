"""The distributed slack: how units share a mismatch, each as far as its limit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import Generators
from dbcp_cli.physics.flow.slack import participation

_UNLIMITED_MW = 1e9
"""Stands in for the room of a unit without a limit, so that rooms can be added up."""


class Moves(NamedTuple):
    """What each unit adds for some mismatch, and its share of one more MW."""

    change_mw: Floats
    share: Floats


class Turn:
    """Units that move together in proportion to their weights, each until its room is used up."""

    def __init__(self, weight: Floats, room_mw: Floats) -> None:
        room_mw = room_mw.clip(0, _UNLIMITED_MW)
        self.weight = np.where((weight > 0) & (room_mw > 0), weight.clip(max=_UNLIMITED_MW), 0)
        self.room_mw = room_mw * (self.weight > 0)
        self.total_mw = float(self.room_mw.sum())

    @cached_property
    def _stops(self) -> tuple[Floats, Floats]:
        """The MW for each unit of weight at which one unit after another stops, and what they all
        have moved by then.
        """
        weight, room = self.weight[self.weight > 0], self.room_mw[self.weight > 0]
        order = np.argsort(room / weight)
        weight, room = weight[order], room[order]
        still_moving = np.append(np.cumsum(weight[::-1])[::-1][1:], 0)
        levels = room / weight
        return np.append(0, levels), np.append(0, np.cumsum(room) + levels * still_moving)

    def moves(self, mw: float) -> Moves:
        """Share out `mw`, which is less than `total_mw`."""
        levels, moved = self._stops
        wanted = np.interp(mw, moved, levels) * self.weight
        moving = self.weight * (wanted < self.room_mw)
        return Moves(np.minimum(wanted, self.room_mw), participation(moving, self.weight))


@dataclass(frozen=True, eq=False)
class Sharing:
    """The turns in which units take up a shortfall, and a surplus.

    Once every turn is used up, the rest goes by the `overflow` shares, beyond any limit. So a flow
    can still be solved, and tells how much is lacking.
    """

    rising: Sequence[Turn]
    falling: Sequence[Turn]
    overflow: Floats

    def moves(self, shortfall_mw: float) -> Moves:
        sign, turns = (1, self.rising) if shortfall_mw >= 0 else (-1, self.falling)
        left, change = abs(shortfall_mw), np.zeros(len(self.overflow))
        for turn in turns:
            if left < turn.total_mw:
                last = turn.moves(left)
                return Moves(sign * (change + last.change_mw), last.share)
            left, change = left - turn.total_mw, change + turn.room_mw
        return Moves(sign * (change + left * self.overflow), self.overflow)

    def outputs(self, units: Generators) -> Callable[[float], Floats]:
        """Return a function from the shortfall to the MW of the `units` that share it."""
        return lambda shortfall_mw: units.p_mw + self.moves(shortfall_mw).change_mw

    @property
    def most_drop_mw(self) -> float:
        """The largest surplus that the units can take up."""
        return sum(turn.total_mw for turn in self.falling)


class DistributedSlack(NamedTuple):
    """A Sharing as the power flow needs it: by bus, and in per unit."""

    sharing: Sharing
    bus: Ints
    buses: int
    base_mva: float

    def at(self, shortfall_pu: float) -> tuple[Floats, Floats]:
        """What each bus adds, and its share of a little more."""
        change, share = self.sharing.moves(shortfall_pu * self.base_mva)
        added = np.bincount(self.bus, change, self.buses) / self.base_mva
        return added, np.bincount(self.bus, share, self.buses).astype(float)


def scheduled(grid: Grid, slack: Mask) -> Generators:
    """The units before they share. A case's slack holds whatever an earlier flow left it, so that
    is brought inside its limits first.
    """
    units = grid.generators
    if grid.snapshot is not None:
        return units
    return units.at_output(np.where(slack, units.p_mw.clip(*units.range_mw), units.p_mw))


def before_split(units: Generators, slack: Mask, by_room: bool = False) -> Sharing:
    """How a dispatcher balances the base case.

    Units move in proportion to their output, or else `by_room`. What they cannot give falls to the
    idle ones. Units whose output a table gives follow only when no other can move, and what is
    still left falls to the `slack`.

    >>> units = Generators(np.arange(3), p_mw=np.array([10.0, 30, 60]), max_mw=np.array(66.0))
    >>> before_split(units, np.array([True, False, False])).moves(26).change_mw.round(6).tolist()
    [5.0, 15.0, 6.0]
    """
    output, (least, most) = units.p_mw, units.range_mw
    free = units.running & ~units.consumes

    def turns(room_mw: Floats) -> list[Turn]:
        room_mw = room_mw.clip(0, _UNLIMITED_MW) * free
        weights = [room_mw] if by_room else [output, room_mw * (output <= 0)]
        groups = [~units.given, units.given] if units.given.any() else [free]
        return [Turn(weight * group, room_mw) for group in groups for weight in weights]

    return Sharing(turns(most - output), turns(output - least), participation(slack))


def after_split(units: Generators, limited: bool) -> Sharing:
    """How the units of an island take up its mismatch by themselves. One of them forms the grid.

    An external grid takes it all. Otherwise a shortfall goes to the units with a governor, by their
    output, and then to the idle ones. A surplus goes to all by their output, and then to
    grid-forming storage. Unless they are `limited`, all share both by their output.
    """
    output = units.p_mw.clip(min=0)
    if (external := units.external & units.running).any():
        return Sharing((), (), participation(external))
    if not limited:
        return Sharing((), (), participation(output, units.forms_grid))
    headroom = units.headroom_mw.clip(max=_UNLIMITED_MW)
    charging = (units.p_mw.clip(max=0) - units.floor_mw).clip(min=0)
    return Sharing(
        (Turn(output, headroom), Turn(headroom * (output == 0), headroom)),
        (Turn(output, output), Turn(charging, charging)),
        participation(output * units.forms_grid, units.forms_grid),
    )
