"""The steady state after a split, before any operator has acted.

Loads keep their power. Units share their island's mismatch in proportion to their output, and hold
their voltage while their Mvar last. A unit that was beyond a reactive limit may stay there.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask, cut_mask, key_of
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.admittance import Admittances
from dbcp_cli.physics.flow.mvar_limits import (
    AT_LIMIT_MVAR,
    MvarLimits,
    Progress,
    Solution,
    follow,
    guess,
    without_placeholders,
)
from dbcp_cli.physics.flow.newton import Equations
from dbcp_cli.physics.flow.regulation import Regulation
from dbcp_cli.physics.flow.sensitivity import Sensitivities
from dbcp_cli.physics.flow.slack import participation

_TOLERANCE_PU = 1e-5
"""The mismatch that counts as solved: a kW on the usual base, far below what any report shows."""
_OFF_SET_POINT_PU = 1e-5
"""A regulated bus that is further from its set point has been let go by its units."""
_BUSES_KEPT = 400_000
"""The latest states stay in memory up to so many buses in all, which is about 15 MB."""
_SIDE_BY_SIDE = 8000
"""Above so many buses the islands are solved in threads. Below, those lose more to Python's lock
than they gain.
"""
_THREADS = 2
"""Each thread holds the factors of an island, so more threads would cost memory."""


@dataclass(frozen=True, eq=False)
class IslandState:
    """One island after the split. Its arrays follow its `rows` in the grid."""

    rows: Ints
    progress: Progress | None
    """How far the split could be followed. None if no unit could take up the mismatch and hold a
    voltage.
    """
    heading_pu: Floats | None = None
    """Without a solution: how far each voltage would move, were the flow linear from the last one.
    Near the nose of the curve, the bus that moves most is the one that gives way."""

    @property
    def guessed(self) -> bool:
        return self.progress is not None and self.progress.guessed

    @property
    def solved(self) -> bool:
        return self.progress is not None and self.progress.share == 1


@dataclass(frozen=True, eq=False)
class SplitState:
    labels: Ints
    islands: tuple[IslandState, ...]

    @cached_property
    def voltage_pu(self) -> Complexes:
        """NaN in an island for which no solution is found."""
        voltage = np.full(len(self.labels), np.nan, dtype=complex)
        for island in self.islands:
            if island.progress and island.solved:
                voltage[island.rows] = island.progress.last.voltage
        return voltage

    @property
    def guessed(self) -> bool:
        return any(island.guessed for island in self.islands)

    @property
    def unsolved(self) -> list[int]:
        return [number for number, island in enumerate(self.islands) if not island.solved]


class AfterSplit:
    """A solved grid, ready to be split in one way after another."""

    def __init__(self, grid: Grid, state: AcState, reactive_limits: bool) -> None:
        self.grid, self.before, self.network = grid, state, Admittances(grid)
        self.control = Regulation(without_placeholders(grid))
        self.reactive_limits = reactive_limits
        # From the flows, since another tool's solution may have elements that the Grid has not.
        power, units = self.network.shunts_mva(state.voltage_pu), grid.generators
        np.add.at(power, grid.branches.source, state.source_mva)
        np.add.at(power, grid.branches.target, state.target_mva)
        self._power = power / grid.base_mva
        self._output = grid.at_buses(units.bus, state.unit_mva.real).clip(min=0)
        self._sources = grid.at_buses(units.bus, units.is_source)
        self._mvar_before = state.regulated_mvar(self.control)
        self._limits, self._side = self._limits_before()
        self._states: dict[bytes, SplitState] = {}

    def solve(self, labels: Ints, may_guess: bool = False) -> SplitState:
        """Solve the islands of a split.

        A state that is not `guessed` depends on the labels alone.
        """
        known = self._states.get(key := key_of(labels))
        if known and (may_guess or not known.guessed):
            return known
        entries = self._entries(labels)

        def solve(number: int) -> IslandState:
            if known and not known.islands[number].guessed:
                return known.islands[number]
            with np.errstate(all="ignore"):  # A step that overflows is a divergence.
                return self._island(labels == number, entries, may_guess)

        with ThreadPoolExecutor(_THREADS) as pool:
            each = pool.map if len(labels) >= _SIDE_BY_SIDE else map
            found = SplitState(labels, tuple(each(solve, range(labels.max() + 1))))
        latest = [*self._states.items(), (key, found)]
        self._states = dict(latest[-max(_BUSES_KEPT // len(labels), 1) :])
        return found

    def _island(self, inside: Mask, entries: Complexes, may_guess: bool) -> IslandState:
        rows = np.flatnonzero(inside)
        if (equations := self._equations(inside, entries)) is None:
            return IslandState(rows, None)
        start = Solution(self.before.voltage_pu[rows], self._side[rows])
        power = equations.injections(start.voltage), self._power[rows]
        found = (guess if may_guess else follow)(equations, self._limits.take(rows), start, power)
        if found.share == 1:
            return IslandState(rows, found)
        (voltage, side), further = found.last, np.zeros(len(rows))
        with suppress(RuntimeError):
            last = equations.with_free(equations.free[:, 1] | (side != 0))
            further = last.response(voltage, (1 - found.share) * (power[1] - power[0]))[:, 1]
        return IslandState(rows, found, np.abs(voltage) * (1 + further) - np.abs(start.voltage))

    def _entries(self, labels: Ints) -> Complexes:
        return self.network.entries(~cut_mask(self.network, labels))

    def _equations(self, inside: Mask, entries: Complexes) -> Equations | None:
        """Set up an island's equations.

        Idle units take up the mismatch only if no other unit runs.
        """
        output, held = self._output[inside], self.control.held[inside]
        if not ((shares := participation(output, self._sources[inside])).any() and held.any()):
            return None
        pattern, own = self.network.pattern.part(inside)
        free_angle = np.arange(len(held)) != ((output + 1) * held).argmax()
        return Equations(pattern, entries[own], free_angle, ~held, shares, _TOLERANCE_PU)

    def _limits_before(self) -> tuple[MvarLimits, Ints]:
        """The limits on what the units add to their Mvar, and the sides that they start on."""
        control, magnitude = self.control, np.abs(self.before.voltage_pu)
        if not self.reactive_limits:
            far, side = np.full(len(magnitude), np.inf), np.zeros(len(magnitude), dtype=np.int64)
            return MvarLimits(control.held, magnitude, -far, far), side
        down, up = (limit - self._mvar_before for limit in (control.least_mvar, control.most_mvar))
        off = (control.set_point_pu - magnitude) * control.held
        high = (off > _OFF_SET_POINT_PU) & (up < AT_LIMIT_MVAR)
        low = (off < -_OFF_SET_POINT_PU) & (down > -AT_LIMIT_MVAR)
        limits = MvarLimits(
            control.held,
            np.where(high | low, control.set_point_pu, magnitude),
            down.clip(max=0) * ~low / self.grid.base_mva,
            up.clip(min=0) * ~high / self.grid.base_mva,
        )
        return limits, high.astype(np.int64) - low

    # What a state shows

    def regulated_mvar(self, split: SplitState) -> Floats:
        """What the regulating units of each bus give."""
        voltage = np.nan_to_num(split.voltage_pu)
        power = (
            voltage * (self.network.pattern.matrix(self._entries(split.labels)) @ voltage).conj()
        )
        return np.asarray(self._mvar_before + (power - self._power).imag * self.grid.base_mva)

    def ran_out(self, island: IslandState) -> Ints:
        """By the island's rows, the limit that the split takes a bus's units to: 1, -1 or 0."""
        assert island.progress is not None
        side, control = island.progress.tried, self.control
        has_range = (control.most_mvar > control.least_mvar)[island.rows]
        return np.asarray(side * (has_range & (side != self._side[island.rows])))

    def effects(
        self, split: SplitState, number: int
    ) -> Callable[[Complexes], tuple[Floats, Floats]]:
        """Turn the gradient of a quantity in this island into what opening each branch adds to that
        quantity.

        That is the quantity's sensitivity to MW and Mvar at the branch's source, times what the
        branch carried there, and then the same at its target. An end in another island has none.
        Where the island has no solution, its last one serves.
        """
        island, network, before = split.islands[number], self.network, self.before
        equations = self._equations(split.labels == number, self._entries(split.labels))
        assert equations is not None
        assert island.progress is not None
        (voltage, side), sensitivities = island.progress.last, None
        with suppress(RuntimeError):
            last = equations.with_free(equations.free[:, 1] | (side != 0))
            sensitivities = Sensitivities(last, voltage, self.grid.base_mva)

        def effects(gradient: Complexes) -> tuple[Floats, Floats]:
            per_mva = np.zeros(len(gradient), dtype=complex)
            if sensitivities:
                per_mva[island.rows] = sensitivities.of(gradient[island.rows]).per_mva.conj()
            at_source = per_mva[network.source] * before.source_mva
            return at_source.real, (per_mva[network.target] * before.target_mva).real

        return effects
