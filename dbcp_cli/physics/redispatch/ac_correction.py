"""Correct an island's DC dispatch until its AC power flow keeps the limits, or as near as it can.

Each round linearises the flow, and a linear program finds the cheapest redispatch and shedding
that mend what is broken. Every violation has a price, so that no load is shed in vain for one
that shedding hardly moves. A round that does not help is tried again with shorter moves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dbcp_cli.grid.model import Complexes, Floats, Grid, Ints, Mask
from dbcp_cli.highs import Rows, minimise
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.ac_limits import Bounded, Sensitivities, bounded
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.flow.dispatch import injections_mw
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint
from dbcp_cli.physics.redispatch.shedding import TOLERANCE_MW, Ramp, least_shedding, ranges

_ROUNDS = 20
_SHED_PRICE = 100.0
"""A MW shed, in MW of redispatch."""
_MW_FOR_AN_MVA, _MOST_MW_FOR_A_PERCENT = 10.0, 200.0
"""The most load that is shed to mend an MVA of overload, and 0.01 pu of a low voltage."""
_WORSENING_PU = 0.01
"""A voltage that was outside its limits before the split may be this much further out."""
_INSIDE = 3e-4
"""A step aims this share inside each limit, as the flow is not quite linear."""
_ROWS, _SHEDDING_BUSES = 40, 300
"""A program has the tightest limits of each kind and side, and the buses that help them most."""
_RELIEFS = (0.03, 0.1, 0.25, 0.5, 0.75)
"""Shares of all load that are dropped in turn, to find a solution where there was none."""


class Corrected(NamedTuple):
    point: OperatingPoint
    state: AcState
    rounds: int = 0

    def limits(self, grid: Grid, ramp: Ramp) -> list[Bounded]:
        """A tripped unit has none on its MW."""
        least, most = (
            np.where(self.point.tripped, np.nan, one) for one in ranges(grid.generators, ramp)
        )
        return bounded(self.point.applied(grid), self.state, least, most)


class _Moves(NamedTuple):
    """Ways to change an injection: where, by what MVA for each MW, how far, and at what cost."""

    bus: Ints
    effect: Complexes
    room: Floats
    cost: Floats


@dataclass
class Correction:
    """`solve` gives the AC solution, within reactive limits, of the `operable` grid at a point.

    It is told of a solution nearby, if there is one.
    """

    grid: Grid
    network: DcNetwork
    ramp: Ramp
    slack: Mask
    solve: Callable[[OperatingPoint, AcState | None], AcState | None]
    voltage_before_pu: Floats

    def __post_init__(self) -> None:
        self.least, self.most = ranges(self.grid.generators, self.ramp)

    def run(self, point: OperatingPoint) -> Corrected | None:
        """From a point without losses. None if no solution is found at all."""
        best = self._solved(self._with_losses(point))
        for share in _RELIEFS if best is None else ():
            lighter = replace(self.grid, buses=self.grid.buses.scaled(1 - share, 1))
            relieved = least_shedding(lighter, self.network, self.ramp)[0]
            dropped = relieved.dropped_mw + share * self.grid.buses.consumption_mw
            if not relieved.tripped[self.slack].any() and (
                best := self._solved(self._with_losses(replace(relieved, dropped_mw=dropped)))
            ):
                break
        if best is None:
            return None
        reach, refused, lowest = 1.0, None, self._cost(best)
        for done in range(1, _ROUNDS + 1):
            if (step := self._step(best, refused, point.shed_mw, reach)) is None:
                break
            found = self._solved(step, best.state)
            if found and (cost := self._cost(found)) < lowest:
                stalls, lowest = cost > 0.995 * lowest, cost
                best, reach = found._replace(rounds=done), min(1.5 * reach, 1)
                if stalls and not self._is_urgent(self._limits(best)):
                    break
            else:
                reach, refused = 0.3 * reach, found
        return best

    @staticmethod
    def _is_urgent(limits: list[Bounded]) -> bool:
        """Whether anything is broken but for high voltages."""
        return bool((limits[0].excess < 0).any() or any(one.excess.any() for one in limits[1:]))

    def _solved(self, point: OperatingPoint, near: AcState | None = None) -> Corrected | None:
        if (state := self.solve(point, near)) is None:
            return None
        output = np.where(self.slack, state.unit_mva.real, point.output_mw)
        return Corrected(replace(point, output_mw=output), state)

    def _with_losses(self, point: OperatingPoint) -> OperatingPoint:
        """Units that the DC dispatch took down give the estimated losses first, then the others."""
        grid, output = self.grid, point.output_mw
        flows = self.network.flows(injections_mw(point.applied(grid)))
        left = max(float(np.nansum(grid.branches.r_pu * flows**2)) / grid.base_mva, 0.0)
        for ceiling in (np.minimum(grid.generators.p_mw, self.most), self.most):
            room = (ceiling - output).clip(0, np.abs(output) + left) * ~point.tripped
            given = room * min(left / (room.sum() or 1), 1)
            output, left = output + given, left - float(given.sum())
        return replace(point, output_mw=output)

    def _limits(self, found: Corrected) -> list[Bounded]:
        voltage, *rest = found.limits(self.grid, self.ramp)
        before = self.voltage_before_pu
        least = np.where(before < voltage.least, before - _WORSENING_PU, voltage.least)
        return [
            voltage._replace(
                least=least,
                most=np.where(before > voltage.most, before + _WORSENING_PU, voltage.most),
            ),
            *rest,
        ]

    def _prices(self, limit: Bounded) -> Floats:
        """Of a unit of excess in each row, below and above. A high voltage is worth no load."""
        each = np.ones(len(limit.value))
        if limit.kind == "voltage":
            worth_mw = min(self.grid.buses.consumption_mw.sum() / 4, _MOST_MW_FOR_A_PERCENT)
            return np.outer([100 * worth_mw * _SHED_PRICE, 50 * worth_mw], each)
        mva = np.nan_to_num(self.grid.branches.rating_mva) if limit.kind == "loading" else each
        return np.outer([_MW_FOR_AN_MVA * _SHED_PRICE] * 2, mva)

    def _cost(self, found: Corrected) -> float:
        point = found.point
        cost = _SHED_PRICE * point.shed_mw + point.withheld_mw.sum()
        cost += np.abs(point.output_mw - self.grid.generators.p_mw).sum()
        return float(cost) + self._penalty(self._limits(found))

    def _penalty(self, limits: list[Bounded]) -> float:
        """Of each side of a kind, the worst count, as only they have rows in the program."""
        total = 0.0
        for limit in limits:
            costs = self._prices(limit) * np.outer([-1, 1], limit.excess).clip(min=0)
            total += float(np.sort(costs)[:, -_ROWS:].sum())
        return total

    def _step(
        self, found: Corrected, refused: Corrected | None, least_shed: float, reach: float
    ) -> OperatingPoint | None:
        """The next point, each move within `reach` of its range. None if little is left to gain."""
        point, limits, buses = found.point, self._limits(found), self.grid.buses
        avoidable = _SHED_PRICE * (point.shed_mw - least_shed) + self._penalty(limits)
        if avoidable < _SHED_PRICE * TOLERANCE_MW:
            return None
        try:
            slopes = Sensitivities.at(point.applied(self.grid), found.state, self.slack)
        except RuntimeError:
            return None
        moves = self._moves(point, reach)
        bus, effect, room, cost = map(np.concatenate, zip(*moves, strict=True))
        watched = self._tightest(limits) | (
            self._tightest(self._limits(refused)) if refused else set()
        )
        rows = [(limits[kind], row) for kind, row in sorted(watched)]
        if not rows:
            return None
        matrix = np.array(
            [(slopes.of(one.kind, row)[bus].conj() * effect).real for one, row in rows]
        )
        changes = np.array(
            [[one.least[row], one.most[row]] - one.value[row] for one, row in rows]
        ).T
        inside = [_INSIDE * max(abs(one.value[row]), 1) for one, row in rows]
        changes += np.outer([1, -1], np.fmin(inside, (changes[1] - changes[0]) / 2))
        prices = np.array([self._prices(one)[:, row] for one, row in rows]).T
        helps = ((changes[0] > 0) * prices[0])[:, None] * matrix - ((changes[1] < 0) * prices[1])[
            :, None
        ] * matrix
        sheds = np.flatnonzero((cost > _SHED_PRICE) & (room > 0))
        room[sheds[np.argsort(-helps.max(axis=0)[sheds], kind="stable")[_SHEDDING_BUSES:]]] = 0
        values, gain = _cheapest(matrix, changes, prices, cost, room)
        if gain < avoidable * (1e-6 if self._is_urgent(limits) else 0.005):
            return None
        up, down, shed, restored, withheld = np.split(
            values, np.cumsum([len(move.bus) for move in moves[:-1]])
        )
        dropped = (point.dropped_mw + shed - restored).clip(0, buses.consumption_mw)
        return replace(
            point,
            output_mw=point.output_mw + up - down,
            dropped_mw=np.where(dropped > TOLERANCE_MW, dropped, 0),
            withheld_mw=point.withheld_mw + withheld,
        )

    def _tightest(self, limits: list[Bounded]) -> set[tuple[int, int]]:
        """Kinds and rows. The moves themselves keep the MW of all units but the slack."""
        found = set()
        for kind, limit in enumerate(limits):
            for room in (limit.value - limit.least, limit.most - limit.value):
                rows = np.flatnonzero(np.isfinite(room))
                if limit.kind in (
                    "slack",
                    "reactive",
                ):  # A unit that sits at its limit stays there.
                    rows = rows[(self.slack | (limit.excess != 0))[rows]]
                found |= {
                    (kind, row)
                    for row in rows[np.argsort(room[rows], kind="stable")[:_ROWS]].tolist()
                }
        return found

    def _moves(self, point: OperatingPoint, reach: float) -> list[_Moves]:
        """Units up and down, load shed and restored, and infeed withheld."""
        buses, units, output = self.grid.buses, self.grid.generators, point.output_mw
        load, infeed, everywhere = buses.consumption_mw, buses.feeding_mw, np.arange(len(buses))
        span = np.minimum(self.most - self.least, np.abs(output).max() + load.max())
        free = reach * span * (~point.tripped & ~self.slack)
        per_load = 1 + 1j * (buses.load_mvar + buses.infeed_mvar) / np.where(load > 0, load, np.inf)
        per_infeed = 1 + 1j * buses.infeed_mvar / np.where(infeed > 0, infeed, np.inf)

        def moves(bus: Ints, effect: ArrayLike, room: Floats, cost: float) -> _Moves:
            return _Moves(
                bus, np.full(len(bus), effect, complex), room.clip(min=0), np.full(len(bus), cost)
            )

        return [
            moves(units.bus, 1, np.minimum(self.most - output, free), 1),
            moves(units.bus, -1, np.minimum(output - self.least, free), 1),
            moves(
                everywhere,
                per_load,
                np.minimum(load - point.dropped_mw, reach * load),
                _SHED_PRICE + 1,
            ),
            moves(
                everywhere, -per_load, np.minimum(point.dropped_mw, reach * load), 1 - _SHED_PRICE
            ),
            moves(
                everywhere,
                -per_infeed,
                np.minimum(infeed - point.withheld_mw, reach * infeed),
                1.001,
            ),
        ]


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
