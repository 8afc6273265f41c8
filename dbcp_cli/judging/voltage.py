"""The judge of `--voltage-range`: each bus's voltage in the steady state after the split."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid.lookup import bus_label, some
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.grid.topology import joined
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria, Priority, Verdict
from dbcp_cli.judging.steady_state import SteadyStateJudge, voltage_gradient
from dbcp_cli.physics.flow import mvar_limits
from dbcp_cli.physics.flow.after_split import SplitState
from dbcp_cli.physics.flow.regulation import UNLIMITED_MVAR

FREE_MOVE_PU = 0.03
"""A bus may always move so far. Otherwise one at the edge of the range would forbid every split."""
NEAR_PU = 0.02
"""A bus is listed as near its limit within this. It is below the free move, so that a bus which the
split leaves as it was is never listed."""
_MOST_LISTED = 200
"""Buses near a limit, the worst first. More would tell nothing new, and swell the plan."""
_USUAL_MARGIN_PU = 0.1
"""From nominal to the edge of the usual range. A miss is graded as a share of that."""
_PLACES_BLAMED = 4
"""So many of an island's separate places with a bad voltage steer the search."""


@dataclass(frozen=True)
class BusVoltage:
    """A bus after the split. `limit_pu` is the nearer edge of the range, or as far as the bus may
    move.
    """

    bus: BusId
    island: int
    voltage_pu: float
    before_pu: float
    limit_pu: float
    outside: bool
    _row: int = field(repr=False)


@dataclass(frozen=True)
class IslandVoltages:
    """One island after the split. The figures are None if no solution is found."""

    island: int
    solved: bool
    min_pu: float | None = None
    min_bus: BusId | None = None
    max_pu: float | None = None
    max_bus: BusId | None = None
    mvar_left: float | None = None
    mvar_left_to_absorb: float | None = None
    """The Mvar that the regulating units can still give and absorb. None if one of them is
    unlimited.
    """
    out_of_mvar: tuple[BusId, ...] = ()
    """The buses whose units the split takes to a reactive limit, the largest range first."""
    collapse_bus: BusId | None = None
    """The bus whose voltage gives way."""
    failure: str = ""


@dataclass(frozen=True)
class Voltages:
    """The voltages after the split. `range_pu` is None if no range is asked for, and the units'
    Mvar are then unlimited.
    """

    range_pu: tuple[float, float] | None
    islands: tuple[IslandVoltages, ...]
    buses_outside: int
    near_limit: tuple[BusVoltage, ...]
    """The buses outside the range or near its edge, the worst first."""
    assumptions: tuple[str, ...]
    failure: str
    """Why the range is not kept, or nothing."""
    _worst: BusVoltage | None
    """The bus that is furthest beyond its limit or, if none is, nearest to an end of the range."""

    @property
    def worst(self) -> BusVoltage | None:
        return self._worst


class Voltage(SteadyStateJudge[Voltages]):
    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        super().__init__(base, criteria)
        self.range_pu, self.before = criteria.voltage_range_pu, np.abs(self.flow.before.voltage_pu)
        self.priority = Priority.ASKED if criteria.voltage_asked else Priority.FIRM
        if self.range_pu is None:
            self.priority = Priority.REPORTED
        low, high = self.range_pu or (-np.inf, np.inf)
        self.low = np.minimum(low, self.before - FREE_MOVE_PU)
        self.high = np.maximum(high, self.before + FREE_MOVE_PU)

    def judged(self, split: SplitState) -> Verdict:
        margin = self._margin_pu(split)
        if self.range_pu is None or not (split.unsolved or (margin < 0).any()):
            return Verdict()
        excess = np.inf if split.unsolved else -float(margin.min()) / _USUAL_MARGIN_PU
        blame = self.blame_for_unsolved(split) + self._blame(split, margin)
        return Verdict(excess, blame, self.measured(split).failure)

    def measured(self, split: SplitState) -> Voltages:
        margin, magnitude = self._margin_pu(split), np.abs(split.voltage_pu)

        def bus(row: int) -> BusVoltage:
            lower = magnitude[row] - self.low[row] < self.high[row] - magnitude[row]
            figures = magnitude[row], self.before[row], (self.low if lower else self.high)[row]
            bus, island = self.grid.bus_ids(np.array([row]))[0], int(split.labels[row]) + 1
            voltage, before, limit = map(float, figures)
            return BusVoltage(bus, island, voltage, before, limit, bool(margin[row] < 0), row)

        near, worst = np.flatnonzero(margin < NEAR_PU), int(margin.round(7).argmin())
        near = near[np.argsort(margin[near].round(7), kind="stable")][:_MOST_LISTED]
        mvar, listed = self.flow.regulated_mvar(split), tuple(map(bus, near.tolist()))
        islands = tuple(self._island(split, number, mvar) for number in range(len(split.islands)))
        failures = [one.failure for one in islands if one.failure]
        for one in listed[:1] if margin[worst] < 0 else ():
            verb = "falls" if one.voltage_pu < one.limit_pu else "rises"
            failures.append(
                f"bus {bus_label(self.grid, one.bus)} {verb} to {one.voltage_pu:.3f} pu"
            )
        if self.range_pu and 0 <= margin[worst] < np.inf:  # The report names the plain extreme.
            plain = np.minimum(magnitude - self.range_pu[0], self.range_pu[1] - magnitude)
            worst = int(np.where(np.isinf(margin), np.inf, plain).round(7).argmin())
        return Voltages(
            self.range_pu,
            islands,
            int(np.count_nonzero(margin < 0)),
            listed,
            self._assumptions,
            failures[0] if failures else "",
            bus(worst) if np.isfinite(margin[worst]) else None,
        )

    def _margin_pu(self, split: SplitState) -> Floats:
        """Return each bus's margin to its limit: infinite for a star point, and where there is no
        solution.
        """
        magnitude = np.abs(split.voltage_pu)
        margin = np.minimum(magnitude - self.low, self.high - magnitude)
        return np.where(self.grid.buses.star_point | np.isnan(margin), np.inf, margin)

    def _island(self, split: SplitState, number: int, mvar: Floats) -> IslandVoltages:
        island, grid, control = split.islands[number], self.grid, self.flow.control
        if island.progress is None:
            failure = (
                f"island {number + 1} has no power flow solution, as no unit in it holds a voltage"
            )
            return IslandVoltages(number + 1, False, failure=failure)
        rows, side = island.rows, self.flow.ran_out(island)
        shown = ~grid.buses.star_point[rows]
        by_size = np.argsort((control.least_mvar - control.most_mvar)[rows], kind="stable")
        if (heading := island.heading_pu) is not None:
            weakest = int(np.where(shown, np.abs(heading), -1).argmax())
            spent = grid.bus_ids(rows[by_size[side[by_size] * heading[weakest] < 0]])
            (bus,) = grid.bus_ids(rows[[weakest]])
            failure = f"island {number + 1} has no power flow solution: " + _collapse(
                grid, bus, heading[weakest] <= 0, spent
            )
            return IslandVoltages(
                number + 1, False, out_of_mvar=tuple(spent), collapse_bus=bus, failure=failure
            )
        magnitude = np.abs(split.voltage_pu[rows[shown]])
        ends = np.array([magnitude.round(7).argmin(), magnitude.round(7).argmax()])
        (low, high), (low_bus, high_bus) = magnitude[ends].tolist(), grid.bus_ids(rows[shown][ends])
        up, down = (
            self._left(sign * (limit - mvar)[rows], np.abs(limit[rows]), control.held[rows])
            for sign, limit in ((1, control.most_mvar), (-1, control.least_mvar))
        )
        spent = grid.bus_ids(rows[by_size[side[by_size] != 0]])
        return IslandVoltages(
            number + 1, True, low, low_bus, high, high_bus, up, down, tuple(spent)
        )

    def _left(self, room_mvar: Floats, limit_mvar: Floats, held: Mask) -> float | None:
        if self.range_pu is None or (limit_mvar[held] > UNLIMITED_MVAR / 2).any():
            return None
        return float(room_mvar[held].clip(min=0).sum())

    @cached_property
    def _assumptions(self) -> tuple[str, ...]:
        if self.range_pu is None:
            return ()
        found, (low, high) = list(mvar_limits.assumptions(self.grid)), self.range_pu
        outside = ((self.before < low) | (self.before > high)) & ~self.grid.buses.star_point
        if count := np.count_nonzero(outside):
            buses = "1 bus is" if count == 1 else f"{count:,} buses are"
            found.append(
                f"{buses} outside the range already, and may move {FREE_MOVE_PU} pu further"
            )
        return tuple(found)

    def _blame(self, split: SplitState, margin: Floats) -> Floats:
        """An opened branch is to blame for what it adds to the worst voltage of each bad place."""
        branches, labels, outside = self.grid.branches, split.labels, margin < 0
        inner = outside[branches.source] & outside[branches.target]
        inner &= labels[branches.source] == labels[branches.target]
        place, rows = (
            joined(len(labels), branches.source[inner], branches.target[inner]),
            np.flatnonzero(outside),
        )
        rows = rows[np.argsort(margin[rows], kind="stable")]
        rows = rows[np.sort(np.unique(place[rows], return_index=True)[1])]
        blame = np.zeros(len(branches))
        for number in np.unique(labels[rows]).tolist():
            worst = rows[labels[rows] == number][:_PLACES_BLAMED].tolist()
            high = np.abs(split.voltage_pu) > self.high
            gradients = (voltage_gradient(split, row, high[row]) for row in worst)
            blame += self.blame_for(split, number, gradients)
        return blame


def _collapse(grid: Grid, bus: BusId, falls: bool, spent: list[BusId]) -> str:
    text = f"the voltage at bus {bus_label(grid, bus)} {'collapses' if falls else 'runs away'}"
    if not spent:
        return text
    where = f"bus{'es' * (len(spent) > 1)} {some((bus_label(grid, one) for one in spent), 4)}"
    return (
        f"{text} when the units at {where} {'run out of' if falls else 'can absorb no more'} Mvar"
    )
