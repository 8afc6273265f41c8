"""One round of correction: the cheapest moves that mend an AC solution, were the flow linear."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.highs import Rows, minimise
from dbcp_cli.physics.flow.ac_limits import Bounded, LimitSlopes
from dbcp_cli.physics.redispatch.ac_prices import WORST_ROWS, Priced
from dbcp_cli.physics.redispatch.operating_point import SHED_PRICE, OperatingPoint
from dbcp_cli.physics.redispatch.set_point_moves import SetPointMoves
from dbcp_cli.physics.redispatch.shedding import TOLERANCE_MW, Ramp, ranges

Watched = set[tuple[int, int]]
"""Limits, by the place of their kind and by their row."""

_FRICTION = 0.1
"""Taking a move back gains this much less than it cost, so that units do not swap for a trifle."""
_INSIDE = 3e-4
"""A step aims this share inside each limit, as the flow is not quite linear."""
_SHEDDING_BUSES = 300
"""A program may shed at so many buses: those that help its limits most."""
_LEAST_GAIN = 0.005
"""A step must gain this share of the avoidable cost, unless a limit is broken."""


class Step(NamedTuple):
    point: OperatingPoint
    gain: float
    """The cost that the step saves, if the flow is linear."""


class _Moves(NamedTuple):
    """Ways to change an injection: where, by what MVA for each MW, how far, and at what cost."""

    bus: Ints
    effect: Complexes
    room: Floats
    cost: Floats


def next_step(
    found: Priced, slack: Mask, ramp: Ramp, also: Watched, reach: float, switches: bool
) -> Step | None:
    """Find the next correction, with each move within `reach` of its range. None if little is left
    to gain.

    The program keeps units inside their Mvar by changing their set points. If the next flow
    `switches` units at their limits, it does that by itself, and those changes are left out.
    """
    point, limits, grid = found.point, found.limits, found.grid
    imbalance = abs(found.moved_mw.sum() - point.withheld_mw.sum())
    avoidable, is_sound = found.cost - imbalance, not (found.penalty or point.shed_mw)
    if avoidable < TOLERANCE_MW + is_sound * _FRICTION * imbalance:
        return None
    try:
        slopes = LimitSlopes(point.applied(grid), found.state, slack)
    except RuntimeError:
        return None
    moves = _moves(found, slack, ramp, reach)
    bus, effect, room, cost = map(np.concatenate, zip(*moves, strict=True))
    rows, unit = sorted(_tightest(limits, slack, slopes.holding) | also), int(slack.argmax())
    # A last row puts on the slack's own move the price that any other unit's has.
    named = [*((limits[kind].kind, row) for kind, row in rows), ("slack", unit)]
    set_points, each = SetPointMoves(found, slopes, reach), (slopes.of(*one) for one in named)
    matrix = np.array(
        [
            np.append((one.per_mva[bus].conj() * effect).real, set_points.effects(one))
            for one in each
        ]
    )
    matrix[-1, len(bus) :] = 0  # Set points are changed to mend something, and not to cut losses.
    room, cost = np.append(room, set_points.room), np.append(cost, set_points.cost)
    wanted = [_wanted(limits[kind], row) for kind, row in rows]
    changes = np.array([*wanted, [-found.moved_mw[unit]] * 2]).T
    prices = np.array([*(found.prices[kind][:, row] for kind, row in rows), [1, 1]]).T

    helps = ((changes[0] > 0) * prices[0] - (changes[1] < 0) * prices[1])[:, None] * matrix
    sheds = np.flatnonzero((cost >= SHED_PRICE) & (room > 0))
    room[sheds[np.argsort(-helps.max(axis=0)[sheds], kind="stable")[_SHEDDING_BUSES:]]] = 0
    values, gain = _cheapest(matrix, changes, prices, cost, room)
    if gain < avoidable * (1e-6 if found.is_urgent else _LEAST_GAIN):
        return None
    up, back_up, down, back_down, shed, restored, withheld, released, turned = np.split(
        values, np.cumsum([len(move.bus) for move in moves])
    )
    added = np.zeros(len(grid.buses), dtype=complex)
    np.add.at(added, bus, effect * values[: len(bus)])
    spent = np.zeros(len(grid.buses))
    for (kind, row), change, bounds in zip(named, matrix @ values, changes.T, strict=True):
        if switches and kind == "reactive":
            low, high = np.isclose(change, bounds, 0, TOLERANCE_MW)
            spent[grid.generators.bus[row]] = int(high) - int(low)
    dropped = (point.dropped_mw + shed - restored).clip(0, grid.buses.consumption_mw)
    moved = replace(
        point,
        output_mw=point.output_mw + up + back_up - down - back_down,
        dropped_mw=np.where(dropped > TOLERANCE_MW, dropped, 0),
        withheld_mw=(point.withheld_mw + withheld - released).clip(min=0),
        set_point_change_pu=set_points.change_after(turned, added, spent),
    )
    return Step(moved, gain)


def broken(limits: list[Bounded]) -> Watched:
    worst = (np.argsort(-np.abs(one.excess), kind="stable")[:WORST_ROWS] for one in limits)
    found = ((kind, row) for kind, rows in enumerate(worst) for row in rows.tolist())
    return {(kind, row) for kind, row in found if limits[kind].excess[row]}


def _tightest(limits: list[Bounded], slack: Mask, holding: Mask) -> Watched:
    """Choose the limits that need rows. The moves' own bounds keep the MW of all units but the
    slack, and the Mvar of those that are not `holding` a set point.
    """
    found: Watched = set()
    for kind, limit in enumerate(limits):
        for room in (limit.value - limit.least, limit.most - limit.value):
            rows = np.flatnonzero(np.isfinite(room))
            if limit.kind in ("slack", "reactive"):
                free = slack if limit.kind == "slack" else holding
                rows = rows[(free | (limit.excess != 0))[rows]]
            rows = rows[np.argsort(room[rows], kind="stable")[:WORST_ROWS]]
            found |= {(kind, row) for row in rows.tolist()}
    return found


def _moves(found: Priced, slack: Mask, ramp: Ramp, reach: float) -> list[_Moves]:
    """Units up and down, load shed, and infeed withheld. Each can be taken back."""
    point, buses, units = found.point, found.grid.buses, found.grid.generators
    load, infeed, everywhere = buses.consumption_mw, buses.feeding_mw, np.arange(len(buses))
    output, (least, most) = point.output_mw, ranges(units, ramp)
    span = np.minimum(most - least, np.abs(output).max() + load.max())
    free = reach * span * (~point.tripped & ~slack)
    rise, fall = (most - output).clip(0, free), (output - least).clip(0, free)
    lowered, raised = (-found.moved_mw).clip(0, rise), found.moved_mw.clip(0, fall)
    per_load = 1 + 1j * (buses.load_mvar + buses.infeed_mvar) / np.where(load > 0, load, np.inf)
    per_infeed = 1 + 1j * buses.infeed_mvar / np.where(infeed > 0, infeed, np.inf)
    dropped, withheld = point.dropped_mw, point.withheld_mw

    def moves(bus: Ints, effect: ArrayLike, room: Floats, cost: float) -> _Moves:
        count = len(bus)
        return _Moves(bus, np.full(count, effect, complex), room.clip(min=0), np.full(count, cost))

    return [
        moves(units.bus, 1, rise - lowered, 1),
        moves(units.bus, 1, lowered, _FRICTION - 1),
        moves(units.bus, -1, fall - raised, 1),
        moves(units.bus, -1, raised, _FRICTION - 1),
        moves(everywhere, per_load, np.minimum(load - dropped, reach * load), SHED_PRICE),
        moves(everywhere, -per_load, np.minimum(dropped, reach * load), _FRICTION - SHED_PRICE),
        moves(everywhere, -per_infeed, np.minimum(infeed - withheld, reach * infeed), 1.001),
        moves(everywhere, per_infeed, np.minimum(withheld, reach * infeed), _FRICTION - 1),
    ]


def _wanted(limit: Bounded, row: int) -> Floats:
    """The least and the most change of a row. One that is inside its limits may stay as it is."""
    value, least, most = limit.value[row], limit.least[row], limit.most[row]
    inside = np.fmin(_INSIDE * max(abs(value), 1), (most - least) / 2)
    low, high = least - value + inside, most - value - inside
    if limit.excess[row] == 0:
        low, high = np.minimum(low, 0), np.maximum(high, 0)
    return np.array([low, high])


def _cheapest(
    matrix: Floats, changes: Floats, prices: Floats, cost: Floats, room: Floats
) -> tuple[Floats, float]:
    """How far to take each move, and what that gains.

    Each row is to change by between its two `changes`, and pays its `prices` for falling short.
    """
    used, values = np.flatnonzero(room > 0), np.zeros(len(room))
    low, high = (
        np.nan_to_num(changes[0], nan=-np.inf, neginf=-np.inf),
        np.nan_to_num(changes[1], nan=np.inf, posinf=np.inf),
    )
    # In units of each row's steepest move, the solver's tolerances mean MW.
    scale = np.abs(matrix[:, used]).max(axis=1, initial=1e-9)
    spill = np.eye(len(matrix))
    scaled = np.hstack([matrix[:, used] / scale[:, None], spill, -spill])
    scaled[np.abs(scaled) < 1e-7] = 0
    goal, upper = (
        np.append(cost[used], prices * scale),
        np.append(room[used], np.full(2 * len(spill), np.inf)),
    )
    rows = Rows(scaled, np.minimum(low, high) / scale, high / scale)
    if (found := minimise(goal, [rows], 0 * goal, upper, False).values) is None:
        return values, 0.0
    values[used] = found[: len(used)]
    return values, float((prices * [low.clip(min=0), -high.clip(max=0)]).sum() - goal @ found)
