"""The steady state of an island after a split, before any operator has acted.

Loads keep their power. Units take up the mismatch and hold their voltages, each as far as the table
of units says that it can. One that the base case has beyond a limit may stay as far out.
"""

from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask, cut_mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import Generators
from dbcp_cli.physics.flow import sharing
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.admittance import Admittances
from dbcp_cli.physics.flow.mvar_limits import Continuation, SwitchedState, follow, guess, switched
from dbcp_cli.physics.flow.newton import Equations
from dbcp_cli.physics.flow.regulation import UNLIMITED_MVAR, Regulation, busbars, lifted
from dbcp_cli.physics.flow.sensitivity import Sensitivities

_TOLERANCE_PU = 1e-5
"""The mismatch that counts as solved: a kW on the usual base, far below what any report shows."""
_BUSES_KEPT = 300_000
"""The latest islands stay in memory up to so many buses in all, which is about 15 MB."""
_SIDE_BY_SIDE = 8000
"""Above so many buses the islands are solved in threads. Below, those lose more to Python's lock
than they gain.
"""
_THREADS = 2
"""Each thread holds the factors of an island, so more threads would cost memory."""


class Trouble(Enum):
    """Why an island has no steady state."""

    NOT_FORMED = auto()
    """None of its units forms the grid."""
    SHORT = auto()
    """Its load and losses are more than its units can give."""
    SURPLUS = auto()
    """It takes in more than it uses, even with its units at 0."""
    COLLAPSE = auto()
    """No solution of the power flow is found."""


@dataclass(frozen=True, eq=False)
class IslandState:
    """One island after the split. Its arrays follow its `rows` in the grid."""

    rows: Ints
    trouble: Trouble | None
    reached: Continuation | None = None
    """How far the split could be followed."""
    reserve_mw: float = 0.0
    """What its units could still add by themselves. If negative, the MW that it lacks."""
    surplus_mw: float = 0.0
    """What is left of its surplus with all its units at 0."""
    ran_out: tuple[tuple[int, int], ...] = ()
    """The grid's row of each bus whose units the split takes to a limit in Mvar, with 1 for the
    upper and -1 for the lower. The widest range comes first."""
    heading_pu: Floats | None = None
    """In a collapse: how far each voltage would move, were the flow linear from the last solution.
    Near the nose of the curve, the bus that moves most is the one that gives way."""
    unit_mva: Complexes | None = None
    """With a steady state: what each of its generators gives, and then each of its HVDC ends."""
    mvar_left: tuple[float, float] = (np.inf, np.inf)
    """What its regulating units can still absorb, and give."""

    @property
    def guessed(self) -> bool:
        return self.reached is not None and self.reached.guessed

    @property
    def solved(self) -> bool:
        return self.trouble is None


@dataclass(frozen=True, eq=False)
class SplitState:
    labels: Ints
    islands: tuple[IslandState, ...]

    @cached_property
    def voltage_pu(self) -> Complexes:
        """NaN in an island that has no steady state."""
        voltage = np.full(len(self.labels), np.nan, dtype=complex)
        for island in self.islands:
            if island.reached and island.solved:
                voltage[island.rows] = island.reached.last.voltage
        return voltage

    @property
    def guessed(self) -> bool:
        return any(island.guessed for island in self.islands)

    @property
    def unsolved(self) -> list[int]:
        return [number for number, island in enumerate(self.islands) if not island.solved]


class AfterSplit:
    """A solved grid, ready to be split in one way after another.

    Results are kept by island, so a cut that changes two of eight islands solves those two.
    """

    def __init__(self, grid: Grid, state: AcState, limited: bool) -> None:
        """The units of the `grid` have the outputs of the `state`. Unless they are `limited`, they
        can give any MW and Mvar.
        """
        self.grid, self.before, self.limited = grid, state, limited
        self.network, self.busbar = Admittances(grid), busbars(grid)
        mvar = np.append(state.unit_mva.imag, state.converter_mvar)
        self.units = replace(grid.all_units, q_mvar=mvar)
        # From the flows, since another tool's solution may have elements that the Grid has not.
        power = self.network.shunts_mva(state.voltage_pu)
        np.add.at(power, grid.branches.source, state.source_mva)
        np.add.at(power, grid.branches.target, state.target_mva)
        self.power = power / grid.base_mva
        self._islands = OrderedDict[bytes, IslandState]()

    def solve(self, labels: Ints, may_guess: bool = False) -> SplitState:
        """Solve the islands of a split. One that is not `guessed` depends on its buses alone."""
        masks = [labels == number for number in range(labels.max() + 1)]
        keys = [np.packbits(inside).tobytes() for inside in masks]
        found = [self._islands.get(key) for key in keys]
        todo = [at for at, one in enumerate(found) if not one or (one.guessed and not may_guess)]
        if todo:
            entries = self._entries(labels)

            def solve(number: int) -> IslandState:
                with np.errstate(all="ignore"):  # A step that overflows is a divergence.
                    return self._island(masks[number], entries, may_guess)

            with ThreadPoolExecutor(_THREADS) as pool:
                each = pool.map if len(labels) >= _SIDE_BY_SIDE else map
                for number, island in zip(todo, each(solve, todo), strict=True):
                    self._islands[keys[number]] = island
        for key in keys:
            self._islands.move_to_end(key)
        split = SplitState(labels, tuple(self._islands[key] for key in keys))
        while len(self._islands) > len(keys) * max(_BUSES_KEPT // len(labels), 1):
            self._islands.popitem(last=False)
        return split

    def _entries(self, labels: Ints) -> Complexes:
        return self.network.entries(~cut_mask(self.network, labels))

    def _island(self, inside: Mask, entries: Complexes, may_guess: bool) -> IslandState:
        if not (self.units.forms_grid & inside[self.units.bus]).any():
            return IslandState(np.flatnonzero(inside), Trouble.NOT_FORMED)
        return _IslandFlow(self, inside, entries).solve(may_guess)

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
        assert island.reached is not None
        flow = _IslandFlow(self, split.labels == number, self._entries(split.labels))
        sensitivities = flow.sensitivities(island.reached.last)

        def effects(gradient: Complexes) -> tuple[Floats, Floats]:
            per_mva = np.zeros(len(gradient), dtype=complex)
            if sensitivities:
                per_mva[island.rows] = sensitivities.of(gradient[island.rows]).per_mva.conj()
            at_source = per_mva[network.source] * before.source_mva
            return at_source.real, (per_mva[network.target] * before.target_mva).real

        return effects


def _alone(units: Generators, inside: Mask, before_pu: Floats) -> Generators:
    """An island's units, with the voltages that they hold once it is alone.

    A unit whose remote bus is in another island holds its own. So does one that is marked as
    forming the grid and, if nothing else regulates, every unit that forms it.
    """
    units = units.take(inside[units.bus])
    forming = units.forms_grid & (units.grid_forming | (not units.regulates.any()))
    cut_off = units.regulates_remotely & ~inside[units.held_bus]
    return units.holding_own_bus(cut_off | (forming & ~units.regulates), before_pu)


class _IslandFlow:
    """The equations of one island that has a unit to form the grid."""

    def __init__(self, whole: AfterSplit, inside: Mask, entries: Complexes) -> None:
        self.rows, self.base_mva = np.flatnonzero(inside), whole.grid.base_mva
        self.limited, magnitude = whole.limited, np.abs(whole.before.voltage_pu)
        self.units = units = _alone(whole.units, inside, magnitude)
        self.sharing = sharing.after_split(units, self.limited)
        self.regulation = regulation = Regulation(units, whole.busbar)

        mvar = regulation.written_mvar
        side = regulation.sides(magnitude, mvar) * self.limited
        room = regulation.limits.at(magnitude) - mvar
        # A limit moves to where its units stand, if they are beyond it or have stopped at it.
        allowance = -room * [(room[0] > 0) | (side < 0), (room[1] < 0) | (side > 0)]
        allowance = allowance if self.limited else lifted(inside)
        control = regulation.control(mvar, self.base_mva, allowance, self.sharing.outputs(units))
        set_point = np.where(side, control.set_point_pu, magnitude[control.holds])
        self.control = control._replace(set_point_pu=set_point).within(inside)
        self.start = SwitchedState(whole.before.voltage_pu[inside], side[inside])

        pattern, own = whole.network.pattern.part(inside)
        bus = np.searchsorted(self.rows, units.bus)
        largest = bus[np.where(units.forms_grid, units.p_mw, -np.inf).argmax()]
        self.slack = sharing.DistributedSlack(self.sharing, bus, len(self.rows), self.base_mva)
        free = np.arange(len(self.rows)) != largest, ~self.control.regulated
        self.equations = Equations(pattern, entries[own], *free, self.slack, _TOLERANCE_PU)
        self.power = whole.power[inside]

    def solve(self, may_guess: bool) -> IslandState:
        power = self.equations.injections(self.start.voltage), self.power
        found = (guess if may_guess else follow)(self.equations, self.control, self.start, power)
        # Short of a solution, the losses are those of the last one on the way.
        added = self.equations.injections(found.last.voltage) - self.power
        shortfall_mw, units = float(added.real.sum()) * self.base_mva, self.units
        reserve_mw, surplus_mw = np.inf, 0.0
        if self.limited and not (units.external & units.running).any():
            reserve_mw = float((units.capacity_mw - units.p_mw).sum()) - shortfall_mw
            surplus_mw = max(-shortfall_mw - self.sharing.most_drop_mw, 0.0)
        state = IslandState(self.rows, None, found, reserve_mw, surplus_mw, self._ran_out(found))
        if reserve_mw < -_TOLERANCE_PU * self.base_mva:
            return replace(state, trouble=Trouble.SHORT)
        if surplus_mw > _TOLERANCE_PU * self.base_mva:
            return replace(state, trouble=Trouble.SURPLUS)
        if found.share < 1:
            heading = self._heading_pu(found.last, (1 - found.share) * (power[1] - power[0]))
            return replace(state, trouble=Trouble.COLLAPSE, heading_pu=heading)
        return self._with_outputs(state, found.last.voltage, added * self.base_mva)

    def _with_outputs(
        self, state: IslandState, voltage: Complexes, added: Complexes
    ) -> IslandState:
        units, regulation = self.units, self.regulation
        output = self.sharing.outputs(units)(float(added.real.sum()))
        mvar, magnitude = regulation.written_mvar.copy(), np.ones(len(regulation.held))
        mvar[self.rows] += added.imag
        magnitude[self.rows] = np.abs(voltage)
        limits = regulation.limits_at(output).at(magnitude)[:, regulation.held]
        left = ((limits - mvar[regulation.held]) * [[-1], [1]]).clip(min=0).sum(axis=1)
        left[(np.abs(limits) > UNLIMITED_MVAR / 100).any(axis=1) | (not self.limited)] = np.inf
        return replace(
            state,
            reserve_mw=max(state.reserve_mw, 0.0),
            unit_mva=output + 1j * regulation.unit_mvar(mvar, magnitude, output),
            mvar_left=(float(left[0]), float(left[1])),
        )

    def _ran_out(self, found: Continuation) -> tuple[tuple[int, int], ...]:
        span, side = self.regulation.span_mvar[self.rows], found.tried
        spent = np.flatnonzero((side != 0) & (side != self.start.side) & (span > 0))
        spent = spent[np.argsort(-span[spent], kind="stable")]
        return tuple(zip(self.rows[spent].tolist(), side[spent].tolist(), strict=True))

    def _shares_at(self, voltage: Complexes) -> Floats:
        return self.slack.at(float((self.equations.injections(voltage) - self.power).real.sum()))[1]

    def _heading_pu(self, last: SwitchedState, still_to_add: Complexes) -> Floats:
        further = np.zeros(len(self.rows))
        with suppress(RuntimeError):
            equations = switched(self.equations, self.control, last.side)
            shares = self._shares_at(last.voltage)
            further = equations.response(last.voltage, still_to_add, shares)[:, 1]
        return np.asarray(np.abs(last.voltage) * (1 + further) - np.abs(self.start.voltage))

    def sensitivities(self, at: SwitchedState) -> Sensitivities | None:
        """None if the Jacobian is singular there."""
        with suppress(RuntimeError):
            equations = switched(self.equations, self.control, at.side)
            return Sensitivities(equations, at.voltage, self.base_mva, self._shares_at(at.voltage))
        return None
