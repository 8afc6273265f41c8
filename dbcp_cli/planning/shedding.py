"""The least load shed, and then the least redispatch, that lets one connected grid run.

It is a linear program over the changes of injection. A branch's rating becomes a row only once a
solution breaks it, so the program stays small. If a unit lands between 0 and its minimum, the
choice to trip becomes an integer variable.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import block_array, csr_array, diags_array, eye_array, hstack, vstack

from dbcp_cli.grid.dc_flow import DcNetwork
from dbcp_cli.grid.dispatch import OperatingPoint, injections_mw
from dbcp_cli.grid.model import Floats, Generators, Grid, Ints
from dbcp_cli.partition.highs import milp
from dbcp_cli.planning.options import Ramp

TOLERANCE_MW = 1e-6
_ROWS_AT_ONCE = 60
_TRIP_PREMIUM = 1e-3
_STRETCHES = np.array([0.02, 0.04, 0.1, 0.24, 0.6])
"""A unit's room to move comes in these shares, each a trifle dearer. That spreads a redispatch."""
_STRETCH_PREMIUM = 1e-5
_TRIP_SEARCH = {"node_limit": 200, "mip_rel_gap": 1e-3}


def ranges(units: Generators, ramp: Ramp) -> tuple[Floats, Floats]:
    """The least and the most that each unit can give while it runs."""
    least, most = units.range_mw
    if ramp is None:
        return least, most
    step = ramp[0] + (ramp[1] * np.maximum(np.abs(least), np.abs(most)) if ramp[1] else 0)
    start = units.p_mw.clip(least, most)
    return np.maximum(least, start - step), np.minimum(most, start + step)


def least_shedding(grid: Grid, network: DcNetwork, ramp: Ramp) -> OperatingPoint:
    """Shedding and HVDC curtailment come first, and redispatch second.

    If no dispatch keeps every rating, as behind a phase shifter, the least overload comes first.
    """
    program = _Program(grid, ramp)
    rating = grid.branches.rating_mva
    start = network.flows(program.injection)
    watched = np.zeros(len(rating), dtype=bool)
    while True:
        point = program.solve()
        excess = np.abs(network.flows(point.injections_mw(grid))) / rating - 1
        broken = np.flatnonzero((excess > 1e-7) & ~watched)
        if len(broken):
            worst = broken[np.argsort(-excess[broken], kind="stable")[:_ROWS_AT_ONCE]]
            watched[worst] = True
            program.watch([network.sensitivity(row) for row in worst], start[worst], rating[worst])
        elif program.between_off_and_minimum(point) and not program.whole_trips:
            program.whole_trips = True
        else:
            return point


class _Columns(NamedTuple):
    """Ways to change an injection: where, by what for each unit of the column, and how far."""

    bus: Ints
    effect: Floats
    upper: Floats
    shed: Floats
    moved: Floats


def _columns(bus: Ints, *others: ArrayLike) -> _Columns:
    return _Columns(bus, *(np.broadcast_to(other, len(bus)).astype(float) for other in others))


class _Program:
    """Columns: each unit's trip, rises and falls, then the cuts in loads and in HVDC ends."""

    def __init__(self, grid: Grid, ramp: Ramp) -> None:
        self.grid, units = grid, grid.generators
        demand, link = grid.buses.demand_mw, grid.link_mw
        self.least, self.most = ranges(units, ramp)
        self.start = start = units.p_mw.clip(self.least, self.most)
        self.injection = injections_mw(grid) + grid.at_buses(units.bus, start - units.p_mw)
        self.whole_trips = False
        plenty = np.abs(demand).sum() + np.abs(link).sum() + np.abs(start).sum()
        rise, fall = np.minimum(self.most - start, plenty), np.minimum(start - self.least, plenty)
        self.trips = (self.least > 0) | (self.most < 0)

        tripping = np.abs(units.p_mw) * (1 + _TRIP_PREMIUM) - np.abs(units.p_mw - start)
        blocks = [_columns(units.bus, -start, 1.0 * self.trips, 0, tripping)]
        for sign, room in ((1, rise), (-1, fall)):
            for step, share in enumerate(_STRETCHES):
                blocks.append(
                    _columns(units.bus, sign, room * share, 0, 1 + step * _STRETCH_PREMIUM)
                )
        loads, ends = np.flatnonzero(demand), np.flatnonzero(link)
        load, sheds = demand[loads], 1.0 * (demand[loads] > 0)
        blocks.append(
            _columns(loads, np.sign(load), np.abs(load), sheds, 1 + _TRIP_PREMIUM + sheds)
        )
        blocks.append(_columns(ends, -np.sign(link[ends]), np.abs(link[ends]), 1, 2))
        self.columns = _Columns(*map(np.concatenate, zip(*blocks, strict=True)))
        self.edges = np.cumsum([len(block.bus) for block in blocks[:-1]])

        # The injections balance, and a tripped unit neither rises nor falls.
        each = eye_array(len(units), format="csr")[np.flatnonzero(self.trips)]
        moves = hstack([each] * len(_STRETCHES))
        trip = [each @ diags_array(room) for room in (rise, fall)]
        ties = block_array([[trip[0], moves, None], [trip[1], None, moves]], format="csr")
        ties.resize((ties.shape[0], len(self.columns.bus)))
        missing = -self.injection.sum()
        self.rows = vstack([csr_array(self.columns.effect[None, :]), ties], format="csr")
        self.low = np.append(missing, np.full(ties.shape[0], -np.inf))
        self.high = np.concatenate([[missing], rise[self.trips], fall[self.trips]])
        self.ratings_from = len(self.low)

    def watch(self, sensitivities: list[Floats], flows: Floats, ratings: Floats) -> None:
        shares = np.array([row[self.columns.bus] for row in sensitivities])
        shares[np.abs(shares) < 1e-9] = 0
        self.rows = vstack([self.rows, csr_array(shares * self.columns.effect)], format="csr")
        self.low = np.append(self.low, -ratings - flows)
        self.high = np.append(self.high, ratings - flows)

    def between_off_and_minimum(self, point: OperatingPoint) -> bool:
        output = point.output_mw
        outside = (output < self.least - TOLERANCE_MW) | (output > self.most + TOLERANCE_MW)
        return bool(np.any(outside & (np.abs(output) > TOLERANCE_MW)))

    def solve(self) -> OperatingPoint:
        bus, effect, upper, shed, moved = self.columns
        values = self._in_turn([shed, moved], self.rows, upper)
        if values is None:
            spill = eye_array(len(self.low), format="csr")[:, self.ratings_from :]
            rows, extra = hstack([self.rows, spill, -spill]), np.ones(2 * spill.shape[1])
            later = (np.append(goal, 0 * extra) for goal in (shed, moved))
            goals = [np.append(0 * shed, extra), *later]
            values = self._in_turn(goals, rows, np.append(upper, np.inf * extra))
        if values is None:
            raise ArithmeticError("HiGHS found no dispatch, though all off is one")
        change = values[: len(upper)].clip(0, upper) * effect
        change[np.abs(change) < TOLERANCE_MW / 100] = 0
        *by_unit, loads, ends = np.split(change, self.edges)
        *_, load_bus, end_bus = np.split(bus, self.edges)
        output = self.start + sum(by_unit)
        output[np.abs(output) < TOLERANCE_MW] = 0
        cuts = self.grid.at_buses(load_bus, loads), self.grid.at_buses(end_bus, -ends)
        return OperatingPoint(output, (output == 0) & self.trips, *cuts)

    def _in_turn(self, goals: list[Floats], rows: csr_array, upper: Floats) -> Floats | None:
        """Minimise each goal without giving anything back on those before it."""
        constraints, values = [LinearConstraint(rows, self.low, self.high)], None
        integers = np.zeros(len(upper))
        integers[: len(self.trips)] = self.whole_trips
        options = _TRIP_SEARCH if self.whole_trips else {"presolve": False}
        for goal in goals:
            result = milp(
                goal,
                constraints=constraints,
                bounds=Bounds(0, upper),
                integrality=integers,
                options=dict(options),
            )
            if result.x is None:
                break
            values = result.x
            constraints.append(
                LinearConstraint(goal[None, :], -np.inf, result.fun * (1 + 1e-9) + 1e-9)
            )
        return values
