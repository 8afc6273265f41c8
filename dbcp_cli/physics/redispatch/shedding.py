"""The cheapest shedding and redispatch that let one connected grid run, in a DC flow.

It is a linear program over the changes of injection. A branch's rating becomes a row only once a
solution breaks it, so the program stays small. If a unit lands between 0 and its minimum, the
trips become integer variables. The losses are demand, and fall in
proportion to the load that is shed.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, csr_array, diags_array, eye_array, hstack, vstack

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import Generators
from dbcp_cli.highs import Rows, minimise
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.flow.dispatch import injections_mw
from dbcp_cli.physics.redispatch.operating_point import SHED_PRICE, OperatingPoint

Ramp = tuple[float, float] | None
"""How far a unit may move: so many MW, plus this share of its size."""

TOLERANCE_MW = 1e-6
"""Less than this is the solver's tolerance."""
_ROWS_AT_ONCE = 60
"""Each broken rating adds a dense row, and mending the worst often mends the rest."""
_TRIP_PREMIUM = 1e-3
"""A trip costs this share more than turning a unit down as far, so that a tie keeps it running."""
_STRETCHES = np.array([0.02, 0.04, 0.1, 0.24, 0.6])
"""A unit's room to move comes in these shares, each a trifle dearer. That spreads a redispatch."""
_STRETCH_PREMIUM = 1e-5
"""What each further stretch costs more: enough to break ties, and no more."""
_TRIPS_DECIDED = 120
"""The most units whose trips HiGHS decides. With hundreds, a large island took five to nine times
as long, and shed no less.
"""
_LP: dict[str, Any] = {"presolve": "off"}
_MIP: dict[str, Any] = {
    "mip_rel_gap": 1e-4,
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
}
"""HiGHS stops by work and never by the clock, so that the result does not depend on the machine.
The heuristics that solve smaller programs cost more than the few nodes that they save."""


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
    best = program.solve(SHED_PRICE * (shed + program.columns.curtailed) + moved).point
    if best.shed_mw <= TOLERANCE_MW:
        return best, best.shed_mw
    return best, min(program.solve(shed).bound, best.shed_mw)


class _Solved(NamedTuple):
    point: OperatingPoint
    bound: float
    """No choice of trips costs less."""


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
        """The losses that each bus saves for each MW that is shed anywhere."""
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

    def _between_off_and_minimum(self, point: OperatingPoint) -> Mask:
        outside = np.abs(point.output_mw - point.output_mw.clip(self.least, self.most))
        return np.asarray(self.trips & ~point.tripped & (outside > TOLERANCE_MW))

    def solve(self, goal: Floats) -> _Solved:
        """Solve the program, at first as if units could be tripped in part. That finds most of the
        ratings that bind.
        """
        rating, settled, bound = self.grid.branches.rating_mva, None, 0.0
        while True:
            found = self._solve_watched(goal, settled)
            flows = self.network.flows(found.point.dc_injections_mw(self.grid))
            excess = np.abs(flows) / rating - 1
            bound = found.bound if settled is None or np.isnan(settled).all() else bound
            if len(broken := np.flatnonzero((excess > 1e-7) & ~self.watched)):
                self._watch(broken[np.argsort(-excess[broken], kind="stable")[:_ROWS_AT_ONCE]])
            elif settled is not None or not self._between_off_and_minimum(found.point).any():
                return found._replace(bound=bound)
            else:
                settled = self._settled(found.point)

    def _settled(self, relaxed: OperatingPoint) -> Floats:
        """1 for a unit that stays tripped, 0 for one that stays on, and NaN if HiGHS is to decide.

        It decides for those that the relaxation trips in part, and then for those nearest to that.
        """
        output = np.abs(relaxed.output_mw)
        doubt = np.where(relaxed.tripped, np.abs(self.start), output - np.abs(self.least))
        between = self._between_off_and_minimum(relaxed)
        order = np.lexsort((doubt, ~between, ~self.trips))
        settled = relaxed.tripped.astype(float)
        settled[order[: max(_TRIPS_DECIDED, np.count_nonzero(between))]] = np.nan
        return np.where(self.trips, settled, np.nan)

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

    def _solve_watched(self, goal: Floats, settled: Floats | None) -> _Solved:
        bus, effect, upper, *_ = self.columns
        values, bound = self._in_turn([goal], self.rows, upper, settled)
        if values is None and self.watched.any():
            spill = eye_array(len(self.low), format="csr")[:, self.ratings_from :]
            rows, extra = hstack([self.rows, spill, -spill]), np.ones(2 * spill.shape[1])
            goals = [np.append(0 * goal, extra), np.append(goal, 0 * extra)]
            values, bound = self._in_turn(goals, rows, np.append(upper, np.inf * extra), settled)
        if values is None:
            raise ArithmeticError("HiGHS found no dispatch, though everything off is one")
        values = values[: len(upper)].clip(0, upper)
        change = np.where(np.abs(values * effect) < TOLERANCE_MW / 100, 0, values * effect)
        *by_unit, loads, infeeds, ends = np.split(change, self.edges)
        output = self.start + sum(by_unit)
        if settled is not None:
            output = np.where(values[: len(output)] > 0.5, 0, output.clip(self.least, self.most))
        output[np.abs(output) < TOLERANCE_MW] = 0
        dropped, withheld, curtailed = map(
            self.grid.at_buses, np.split(bus, self.edges)[-3:], (loads, -infeeds, -ends)
        )
        losses, tripped = self.losses - self.saved * loads.sum(), (output == 0) & self.trips
        point = OperatingPoint(output, tripped, dropped, withheld, curtailed, losses, 0 * losses)
        return _Solved(point, max(bound, 0.0))

    def _in_turn(
        self, goals: list[Floats], matrix: csr_array, upper: Floats, settled: Floats | None
    ) -> tuple[Floats | None, float]:
        """Minimise each goal in turn, giving nothing back on those before it. Also returns the last
        bound.
        """
        rows, values, bound = [Rows(matrix, self.low, self.high)], None, 0.0
        lower, upper, whole = np.zeros(len(upper)), upper.copy(), np.zeros(len(upper), dtype=bool)
        if settled is not None:
            fixed = np.flatnonzero(~np.isnan(settled))
            lower[fixed] = upper[fixed] = settled[fixed]
            whole[: len(settled)] = self.trips & np.isnan(settled)
        for goal in goals:
            found = minimise(goal, rows, lower, upper, whole, **(_MIP if whole.any() else _LP))
            if found.values is None:
                return values, 0.0
            values, cost = found.values, float(goal @ found.values)
            bound = cost if found.final else min(found.bound, cost)
            rows.append(Rows(goal[None, :], -np.inf, cost * (1 + 1e-9) + 1e-9))
        return values, bound
