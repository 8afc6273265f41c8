"""Voltage set points as moves in a round of correction. They are far cheaper than any MW."""

from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints
from dbcp_cli.physics.flow.ac_limits import LimitSlopes
from dbcp_cli.physics.flow.sensitivity import Slopes
from dbcp_cli.physics.redispatch.ac_prices import Priced

_WITHOUT_LIMITS_PU = 0.9, 1.1
"""How far the set point of a bus may go if the case gives it no limits."""
_LONGEST_MOVE = 4.0
"""The longest move in one round, in hundredths of a per unit. Units reach their limits well before
that.
"""
_PU = 0.01
"""The unit of a move, which makes its slopes about as large as those of a MW."""
_MVAR_FOR_A_MOVE = 10.0
"""A unit that leaves its limit is priced as if so many Mvar moved its voltage by one unit."""
_REFUND = 0.9
"""Taking a change back gains this share of what it cost, so that units do not swap for a trifle."""


class _Kind(NamedTuple):
    sign: int
    room: Floats
    cost: float


class SetPointMoves:
    """For each regulated busbar, the moves up and down of its set point.

    A busbar whose units are at a reactive limit does not follow its set point. Its one move is to
    take Mvar back from that limit, and its set point is then put where that leads its voltage.
    """

    def __init__(self, found: Priced, slopes: LimitSlopes, reach: float) -> None:
        control, buses = slopes.control, found.grid.buses
        self.found, self.slopes, self.busbar = found, slopes, control.busbar
        # A busbar goes by a bus that still holds its voltage, if it has one.
        held = np.flatnonzero(control.held)
        held = held[np.argsort(slopes.side[held] != 0, kind="stable")]
        self.bus: Ints = held[np.unique(self.busbar[held], return_index=True)[1]]
        self.side = side = slopes.side[self.bus]
        self.now, change = control.set_point_pu[self.bus], found.point.set_point_change_pu[self.bus]
        low, high = (
            np.where(np.isnan(limit), usual, limit)[self.bus]
            for limit, usual in zip((buses.min_pu, buses.max_pu), _WITHOUT_LIMITS_PU, strict=True)
        )
        self.low, self.high = (
            np.minimum(low, self.now - change),
            np.maximum(high, self.now - change),
        )
        voltage, most = np.abs(found.state.voltage_pu[self.bus]), reach * _LONGEST_MOVE
        span = control.span_mvar[self.bus] / _MVAR_FOR_A_MOVE
        self.kinds, price = list[_Kind](), found.set_point_price * _PU
        for sign, edge in ((1, self.high), (-1, self.low)):
            room = (sign * (edge - voltage) / _PU).clip(0, most)
            room = np.where(side == 0, room, np.minimum(room, reach * span) * (side == -sign))
            back = (-sign * change / _PU).clip(0, room) * (side == 0)
            self.kinds += [_Kind(sign, room - back, price), _Kind(sign, back, -_REFUND * price)]

    @property
    def room(self) -> Floats:
        return np.concatenate([kind.room for kind in self.kinds])

    @property
    def cost(self) -> Floats:
        return np.repeat([kind.cost for kind in self.kinds], len(self.bus))

    def effects(self, slopes: Slopes) -> Floats:
        """What each move adds to a quantity."""
        by_voltage = np.bincount(self.busbar, slopes.per_set_point)[self.busbar[self.bus]] * _PU
        up = np.where(self.side == 0, by_voltage, slopes.per_mva.imag[self.bus] * _MVAR_FOR_A_MOVE)
        return np.concatenate([kind.sign * up for kind in self.kinds])

    def change_after(self, values: Floats, added_mva: Complexes, spent: Floats) -> Floats:
        """By bus, the change of the set points after these moves and the others' injections.

        `spent` is 1 or -1 where that leaves units at their most or least Mvar. Their voltage then
        leaves the set point by itself.
        """
        signs = np.array([kind.sign for kind in self.kinds])
        moved = signs @ values.reshape(len(signs), -1)
        wanted = self.now + _PU * moved
        for at in np.flatnonzero((self.side != 0) & (moved != 0)).tolist():
            slopes = self.slopes.of("voltage", self.bus[at])
            rise = self.effects(slopes) @ values + (slopes.per_mva.conj() @ added_mva).real
            wanted[at] = abs(self.found.state.voltage_pu[self.bus[at]]) + rise
        first, side = self.now - self.found.point.set_point_change_pu[self.bus], spent[self.bus]
        wanted = np.where(side * (first - wanted) > 0, first, wanted)
        step = np.zeros(self.busbar.max() + 1)
        step[self.busbar[self.bus]] = (
            wanted.clip(np.minimum(self.low, self.now), np.maximum(self.high, self.now)) - self.now
        )
        return np.asarray(self.found.point.set_point_change_pu + step[self.busbar])
