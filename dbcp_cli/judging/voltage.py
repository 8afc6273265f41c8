"""The judge of `--voltage-range`: each bus's voltage in the steady state after the split."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.grid.lookup import bus_label
from dbcp_cli.grid.model import BusId
from dbcp_cli.grid.topology import joined
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria, Priority
from dbcp_cli.judging.result import Result, outcome_of
from dbcp_cli.judging.steady_state import (
    SteadyStateJudge,
    collapse_of,
    no_steady_state,
    reserve_mw,
    voltage_gradient,
)
from dbcp_cli.physics.flow.after_split import SplitState, Trouble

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
    reserve_mw: float | None = None
    """What its units can still add by themselves. None if one of them is unlimited."""
    lacking_mw: float = 0.0
    """How far its load and losses are beyond what its units can give."""


@dataclass(frozen=True)
class Voltages:
    """The voltages after the split. `range_pu` is None if no range is asked for, and the units
    are then unlimited.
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


class Voltage(SteadyStateJudge):
    check = "voltage"

    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        super().__init__(base, criteria)
        self.range_pu, self.before = criteria.voltage_range_pu, base.voltage_pu
        self.priority = Priority.ASKED if self.asked else Priority.FIRM
        if not self.in_force:
            self.priority = Priority.REPORTED
        low, high = self.range_pu or (-np.inf, np.inf)
        self.low = np.minimum(low, self.before - FREE_MOVE_PU)
        self.high = np.maximum(high, self.before + FREE_MOVE_PU)

    @staticmethod
    def demanded(criteria: Criteria) -> tuple[bool, bool, float | None]:
        range_pu = criteria.voltage_range_pu
        return range_pu is not None, criteria.voltage_asked, range_pu[0] if range_pu else None

    def checked(self, split: SplitState) -> list[Result]:
        return [self._result(bus, excess) for excess, bus in self._worst_buses(split)]

    def _result(self, bus: BusVoltage, excess: float) -> Result:
        place, reason = f"bus {bus_label(self.grid, bus.bus)}", ""
        if bus.outside:
            verb = "falls" if bus.voltage_pu < bus.limit_pu else "rises"
            reason = f"{place} {verb} to {bus.voltage_pu:.3f} pu"
        outcome, figures = outcome_of(not bus.outside), (bus.voltage_pu, bus.limit_pu)
        return Result(
            self.check, bus.island, outcome, self.asked, *figures, place, reason, _excess=excess
        )

    def _worst_buses(self, split: SplitState) -> Iterator[tuple[float, BusVoltage]]:
        """Yield each solved island's bus that is furthest beyond its limit or, if none is, nearest
        to an end of the range, with how far.
        """
        if self.range_pu is None:
            return
        margin, magnitude = self._margin_pu(split), np.abs(split.voltage_pu)
        plain = np.minimum(magnitude - self.range_pu[0], self.range_pu[1] - magnitude)
        for island in split.islands:
            rows = island.rows[np.isfinite(margin[island.rows])]
            if len(rows):
                ranked = margin if margin[rows].min() < 0 else plain
                row = self._lowest(rows, ranked)
                yield -float(ranked[row].round(7)) / _USUAL_MARGIN_PU, self._bus(split, row, margin)

    def _lowest(self, rows: Ints, values: Floats) -> int:
        """The row with the lowest value. Of those that are level, the one with the lowest id."""
        rounded = values[rows].round(7)
        level = rows[rounded == rounded.min()]
        return int(level[self.grid.bus_rank[level].argmin()])

    def _bus(self, split: SplitState, row: int, margin: Floats) -> BusVoltage:
        voltage, (bus,) = float(abs(split.voltage_pu[row])), self.grid.bus_ids(np.array([row]))
        lower = voltage - self.low[row] < self.high[row] - voltage
        before, limit = float(self.before[row]), float((self.low if lower else self.high)[row])
        island = int(split.labels[row]) + 1
        return BusVoltage(bus, island, voltage, before, limit, bool(margin[row] < 0), row)

    def findings(self, labels: Ints) -> Voltages:
        split = self.flow.solve(labels)
        margin = self._margin_pu(split)
        near = np.flatnonzero(margin < NEAR_PU)
        near = near[np.lexsort((self.grid.bus_rank[near], margin[near].round(7)))][:_MOST_LISTED]
        islands = tuple(self._island(split, number) for number in range(len(split.islands)))
        failures, worst = [one.failure for one in islands if one.failure], None
        if buses := list(self._worst_buses(split)):
            excess, worst = max(buses, key=lambda pair: (pair[1].outside, pair[0]))
            failures.append(self._result(worst, excess).reason)
        return Voltages(
            self.range_pu,
            islands,
            int(np.count_nonzero(margin < 0)),
            tuple(self._bus(split, row, margin) for row in near.tolist()),
            self._assumptions,
            failures[0] if failures else "",
            worst,
        )

    def _margin_pu(self, split: SplitState) -> Floats:
        """Return each bus's margin to its limit: infinite for a star point, and where there is no
        solution.
        """
        magnitude = np.abs(split.voltage_pu)
        margin = np.minimum(magnitude - self.low, self.high - magnitude)
        return np.where(self.grid.buses.star_point | np.isnan(margin), np.inf, margin)

    def _island(self, split: SplitState, number: int) -> IslandVoltages:
        island, grid = split.islands[number], self.grid
        if not island.solved:
            collapse, is_short = collapse_of(grid, island), island.trouble is Trouble.SHORT
            return IslandVoltages(
                number + 1,
                False,
                out_of_mvar=collapse.spent if collapse else (),
                collapse_bus=collapse.bus if collapse else None,
                failure=no_steady_state(grid, split, number).reason,
                reserve_mw=0.0 if is_short else None,
                lacking_mw=-island.reserve_mw if is_short else 0.0,
            )
        rows, magnitude = island.rows[~grid.buses.star_point[island.rows]], np.abs(split.voltage_pu)
        ends = np.array([self._lowest(rows, magnitude), self._lowest(rows, -magnitude)])
        (low, high), (low_bus, high_bus) = magnitude[ends].tolist(), grid.bus_ids(ends)
        to_absorb, to_give = (mvar if np.isfinite(mvar) else None for mvar in island.mvar_left)
        spent = grid.bus_ids(np.array([row for row, _ in island.ran_out], dtype=int))
        figures = low, low_bus, high, high_bus, to_give, to_absorb, tuple(spent)
        return IslandVoltages(number + 1, True, *figures, reserve_mw=reserve_mw(island))

    @cached_property
    def _assumptions(self) -> tuple[str, ...]:
        if self.range_pu is None:
            return ()
        found, (low, high) = list(self.base.assumptions()), self.range_pu
        outside = ((self.before < low) | (self.before > high)) & ~self.grid.buses.star_point
        if count := np.count_nonzero(outside):
            buses = "1 bus is" if count == 1 else f"{count:,} buses are"
            found.append(
                f"{buses} outside the range already, and may move {FREE_MOVE_PU} pu further"
            )
        return tuple(found)

    def blamed(self, split: SplitState) -> Floats:
        """An opened branch is to blame for what it adds to the worst voltage of each bad place."""
        margin = self._margin_pu(split)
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
