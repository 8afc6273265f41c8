"""The cheapest shedding and redispatch that let one connected grid run, in a DC flow.

It is a linear program over the changes of injection. A branch's rating becomes a row only once a
solution breaks it, so the program stays small. Where a unit lands between 0 and its minimum, a
short branch and bound decides whether it is tripped. The losses are demand, and fall in
proportion to the load that is shed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, csr_array, diags_array, eye_array, hstack, vstack

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Generators, Grid
from dbcp_cli.highs import Rows, minimise
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.flow.dispatch import injections_mw
from dbcp_cli.physics.redispatch.operating_point import SHED_PRICE, OperatingPoint

Ramp = tuple[float, float] | None
"""How far a unit may move: so many MW, plus this share of its size."""

TOLERANCE_MW = 1e-6
_ROWS_AT_ONCE = 60
_TRIP_PREMIUM = 1e-3
_STRETCHES = np.array([0.02, 0.04, 0.1, 0.24, 0.6])
"""A unit's room to move comes in these shares, each a trifle dearer. That spreads a redispatch."""
_STRETCH_PREMIUM = 1e-5
_BRANCHING_WORK = 100_000
"""Programs solved in the search over trips, times their columns."""
_ROUNDINGS = 10
_GAP = 1e-4


def ranges(units: Generators, ramp: Ramp) -> tuple[Floats, Floats]:
    """The least and the most that each unit can give while it runs."""
    least, most = units.range_mw
    if ramp is None:
        return least, most
    step = ramp[0] + (ramp[1] * np.maximum(np.abs(least), np.abs(most)) if ramp[1] else 0)
    start = units.p_mw.clip(least, most)
    return np.maximum(least, start - step), np.minimum(most, start + step)


def cheapest_point(
    grid: Grid, network: DcNetwork, losses_mw: Floats, ramp: Ramp
) -> tuple[OperatingPoint, float]:
    """The operating point, and the MW that no dispatch sheds less than, at any price.

    HVDC curtailment costs as much as shedding. If no dispatch keeps every rating, the least
    overload comes first.
    """
    program = _Program(grid, network, losses_mw, ramp)
    shed, moved = program.columns.shed, program.columns.moved
    best, _ = _search(program, SHED_PRICE * shed + moved + SHED_PRICE * program.columns.curtailed)
    if best.point.shed_mw <= TOLERANCE_MW:
        return best.point, best.point.shed_mw
    return best.point, _search(program, shed, best._replace(cost=best.point.shed_mw))[1]


def _search(
    program: "_Program", goal: Floats, best: "_Solved | None" = None
) -> tuple["_Solved", float]:
    """The best choice of trips that is found, and a cost that none goes below."""
    nothing = np.zeros(len(program.start), dtype=bool)
    choices = [(nothing, nothing, 0.0)]
    allowance = max(_BRANCHING_WORK // len(goal), 4)
    while choices and (best is None or allowance > 0):
        off, on, _ = choices.pop()
        found, allowance = program.solve(goal, off, on), allowance - 1
        if found is None or (best and not _improves(found, best)):
            continue
        between, output = program.between_off_and_minimum(found.point), found.point.output_mw
        if not between.any():
            best = found
            continue
        unit = np.arange(len(between)) == between.argmax()
        tries = [(off | unit, on), (off, on | unit)]
        near = between & (2 * np.abs(output) > np.abs(output.clip(program.least, program.most)))
        if not near[unit].all():
            tries.reverse()
        # To reach a first solution, round all at once. Tripping them all cannot fail.
        if best is None and np.count_nonzero(between) > 1:
            tries.append((off | (between & ~near), on | near))
        if best is None and allowance < -_ROUNDINGS:
            tries.append((off | between, on))
        choices += [(*one, found.cost) for one in tries]
    if best is None:
        raise ArithmeticError("HiGHS found no dispatch, though everything off is one")
    return best, min([best.cost, *(bound for *_, bound in choices)])


class _Solved(NamedTuple):
    point: OperatingPoint
    overload_mw: float
    cost: float


def _improves(found: _Solved, best: _Solved) -> bool:
    for new, old in ((found.overload_mw, best.overload_mw), (found.cost, best.cost)):
        if abs(new - old) > _GAP * abs(old) + TOLERANCE_MW:
            return new < old
    return False


class _Columns(NamedTuple):
    """Ways to change an injection: where, by what for each unit of the column, and how far."""

    bus: Ints
    effect: Floats
    upper: Floats
    shed: Floats
    moved: Floats
    curtailed: Floats


def _columns(bus: Ints, *others: ArrayLike) -> _Columns:
    return _Columns(bus, *(np.broadcast_to(other, len(bus)).astype(float) for other in others))


class _Program:
    """Columns: each unit's trip, rises and falls, then cuts in loads, infeeds and HVDC ends."""

    def __init__(self, grid: Grid, network: DcNetwork, losses_mw: Floats, ramp: Ramp) -> None:
        self.grid, self.network, units = grid, network, grid.generators
        load, infeed, link = grid.buses.consumption_mw, grid.buses.feeding_mw, grid.link_mw
        self.least, self.most = ranges(units, ramp)
        self.start = start = units.p_mw.clip(self.least, self.most)
        self.injection = injections_mw(grid) + grid.at_buses(units.bus, start - units.p_mw)
        self.losses = losses_mw * load.any()
        self.saved = self.losses / (load.sum() or 1)
        """At each bus, for each MW that is shed anywhere."""
        self.injection -= self.losses
        plenty = (
            np.abs(self.losses).sum()
            + load.sum()
            + infeed.sum()
            + np.abs(link).sum()
            + np.abs(start).sum()
        )
        rise, fall = np.minimum(self.most - start, plenty), np.minimum(start - self.least, plenty)
        self.trips = (self.least > 0) | (self.most < 0)

        tripping = np.abs(units.p_mw) * (1 + _TRIP_PREMIUM) - np.abs(units.p_mw - start)
        blocks = [_columns(units.bus, -start, 1.0 * self.trips, 0, tripping, 0)]
        for sign, room in ((1, rise), (-1, fall)):
            for step, share in enumerate(_STRETCHES):
                blocks.append(
                    _columns(units.bus, sign, room * share, 0, 1 + step * _STRETCH_PREMIUM, 0)
                )
        loads, feeds, ends = (np.flatnonzero(power) for power in (load > 0, infeed > 0, link))
        blocks.append(_columns(loads, 1, load[loads], 1, 0, 0))
        blocks.append(_columns(feeds, -1, infeed[feeds], 0, 1 + _TRIP_PREMIUM, 0))
        blocks.append(_columns(ends, -np.sign(link[ends]), np.abs(link[ends]), 0, 0, 1))
        self.columns = _Columns(*map(np.concatenate, zip(*blocks, strict=True)))
        self.edges = np.cumsum([len(block.bus) for block in blocks[:-1]])

        # The injections balance, and a tripped unit neither rises nor falls.
        each = eye_array(len(units), format="csr")[np.flatnonzero(self.trips)]
        moves = hstack([each] * len(_STRETCHES))
        trip = [each @ diags_array(room) for room in (rise, fall)]
        ties = block_array([[trip[0], moves, None], [trip[1], None, moves]], format="csr")
        ties.resize((ties.shape[0], len(self.columns.bus)))
        missing = -self.injection.sum()
        total = self._slopes(np.ones(len(load)))
        self.rows = vstack([csr_array(total[None, :]), ties], format="csr")
        self.low = np.append(missing, np.full(ties.shape[0], -np.inf))
        self.high = np.concatenate([[missing], rise[self.trips], fall[self.trips]])
        self.ratings_from = len(self.low)
        self.watched = np.zeros(len(grid.branches), dtype=bool)

    def between_off_and_minimum(self, point: OperatingPoint) -> Mask:
        outside = np.abs(point.output_mw - point.output_mw.clip(self.least, self.most))
        return np.asarray(self.trips & ~point.tripped & (outside > TOLERANCE_MW))

    def solve(self, goal: Floats, off: Mask, on: Mask) -> _Solved | None:
        """The optimum with these units `off` and `on`, if the others may be tripped in part."""
        rating = self.grid.branches.rating_mva
        while found := self._solve_watched(goal, off, on):
            excess = (
                np.abs(self.network.flows(found.point.dc_injections_mw(self.grid))) / rating - 1
            )
            broken = np.flatnonzero((excess > 1e-7) & ~self.watched)
            if not len(broken):
                break
            self._watch(broken[np.argsort(-excess[broken], kind="stable")[:_ROWS_AT_ONCE]])
        return found

    def _slopes(self, shares: Floats) -> Floats:
        """What each column adds to a sum that takes these shares of the buses' injections."""
        columns = self.columns
        return np.asarray(shares[columns.bus] * columns.effect + shares @ self.saved * columns.shed)

    def _watch(self, branches: Ints) -> None:
        shares = np.array([self._slopes(self.network.sensitivity(row)) for row in branches])
        shares[np.abs(shares) < 1e-9] = 0
        flows, ratings = self.network.flows(self.injection), self.grid.branches.rating_mva
        self.rows = vstack([self.rows, csr_array(shares)], format="csr")
        self.low = np.append(self.low, (-ratings - flows)[branches])
        self.high = np.append(self.high, (ratings - flows)[branches])
        self.watched[branches] = True

    def _solve_watched(self, goal: Floats, off: Mask, on: Mask) -> _Solved | None:
        bus, effect, upper, *_ = self.columns
        bounds = np.array([np.zeros(len(upper)), upper])
        bounds[:, : len(off)] = off, self.trips & ~on
        values = self._in_turn([goal], self.rows, bounds)
        if values is None and self.watched.any():
            spill = eye_array(len(self.low), format="csr")[:, self.ratings_from :]
            rows, extra = hstack([self.rows, spill, -spill]), np.ones(2 * spill.shape[1])
            goals = [np.append(0 * goal, extra), np.append(goal, 0 * extra)]
            values = self._in_turn(goals, rows, np.c_[bounds, [0 * extra, np.inf * extra]])
        if values is None:
            return None
        values, overload = values[: len(upper)].clip(0, upper), values[len(upper) :].sum()
        change = np.where(np.abs(values * effect) < TOLERANCE_MW / 100, 0, values * effect)
        *by_unit, loads, infeeds, ends = np.split(change, self.edges)
        output = self.start + sum(by_unit)
        output[off | (np.abs(output) < TOLERANCE_MW)] = 0
        output[on] = output.clip(self.least, self.most)[on]
        dropped, withheld, curtailed = map(
            self.grid.at_buses, np.split(bus, self.edges)[-3:], (loads, -infeeds, -ends)
        )
        losses = self.losses - self.saved * loads.sum()
        point = OperatingPoint(
            output, (output == 0) & self.trips, dropped, withheld, curtailed, losses
        )
        return _Solved(point, float(overload), float(goal @ values))

    def _in_turn(self, goals: list[Floats], matrix: csr_array, bounds: Floats) -> Floats | None:
        """Minimise each goal without giving anything back on those before it."""
        rows, values = [Rows(matrix, self.low, self.high)], None
        for goal in goals:
            found = minimise(goal, rows, bounds[0], bounds[1], False, presolve="off").values
            if found is None:
                break
            values = found
            rows.append(Rows(goal[None, :], -np.inf, goal @ found * (1 + 1e-9) + 1e-9))
        return values
