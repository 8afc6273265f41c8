"""The judge of whether each island has a steady state, and what the judges of that state share."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask, cut_mask
from dbcp_cli.grid.lookup import bus_label, some
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import (
    NO_AC_SOLUTION,
    Criteria,
    Excused,
    Judge,
    Objection,
    Priority,
    objection_to,
    worst_miss,
)
from dbcp_cli.judging.result import MET, MISSED, STEADY_STATE, UNCHECKED, Result
from dbcp_cli.physics.flow.after_split import IslandState, SplitState, Trouble

_GUESS_ABOVE = 1000
"""Above so many buses, the search guesses at a collapse. Below, following an island to the nose of
its curve is quick.
"""
_AGAINST = 0.1
"""The sensitivities are linear and the flow is not, so an effect the other way counts a little."""
_CLOSED = 0.75
"""The blame of a closed branch, for the same effect as an opened one. Anything from 0.5 to 1 gave
smaller cuts than 0 on MATPOWER's large grids, and gave them sooner."""


class SteadyStateJudge(Judge):
    """A judge of the power flow after the split.

    Nothing can be checked in an island without a steady state, so it objects to such a split too.
    """

    check: ClassVar[str]

    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        self.base, self.grid, self.flow = base, base.solved, base.after_split
        self.in_force, self.asked, self.limit = self.demanded(criteria)

    @staticmethod
    @abstractmethod
    def demanded(criteria: Criteria) -> tuple[bool, bool, float | None]:
        """Whether the check is in force, whether the user asked for it, and its limit."""

    @classmethod
    def of(cls, base: BaseCase, criteria: Criteria) -> Judge | None:
        if criteria.max_loading is None:
            return None
        if base.ac is not None:
            return cls(base, criteria)
        in_force, asked, limit = cls.demanded(criteria)
        return Excused(cls.check, asked, limit, NO_AC_SOLUTION) if in_force else None

    @abstractmethod
    def checked(self, split: SplitState) -> list[Result]:
        """The results of the islands that have a steady state."""

    def blamed(self, split: SplitState) -> Floats | float:
        """What opening each branch has to do with the results that are missed."""
        return 0.0

    def results(self, labels: Ints) -> Sequence[Result]:
        if not self.in_force:
            return ()
        split = self.flow.solve(labels)
        found = self.checked(split) + [self.without_steady_state(split, n) for n in split.unsolved]
        return sorted(found, key=lambda result: result.island or 0)

    def without_steady_state(self, split: SplitState, number: int) -> Result:
        reason = f"island {number + 1} has no power flow solution"
        return Result(
            self.check, number + 1, UNCHECKED, self.asked, None, self.limit, reason=reason
        )

    def objection(self, labels: Ints) -> Objection:
        return self._objection(self.flow.solve(labels))

    def rule_out(self, labels: Ints) -> Objection | None:
        if len(labels) <= _GUESS_ABOVE or not (split := self.flow.solve(labels, True)).guessed:
            return None
        objection = self._objection(split)
        return None if objection.passes else objection

    def _objection(self, split: SplitState) -> Objection:
        unsolved = [no_steady_state(self.grid, split, number) for number in split.unsolved]
        if not self.in_force or (worst := worst_miss(unsolved + self.checked(split))) is None:
            return Objection()
        return objection_to(worst, self._blame_for_unsolved(split) + self.blamed(split))

    def _blame_for_unsolved(self, split: SplitState) -> Floats:
        """An opened branch is to blame for how far it drives the bus that gives way, or for the
        power that it brought to an island that is short.
        """
        branches, before = self.grid.branches, self.flow.before
        ends, blame = split.labels[[branches.source, branches.target]], np.zeros(len(branches))
        for number in split.unsolved:
            island = split.islands[number]
            enters = (ends[1] == number).astype(int) - (ends[0] == number)
            if (heading := island.heading_pu) is not None:
                weakest = int(np.abs(heading).argmax())
                gradient = voltage_gradient(split, island.rows[weakest], heading[weakest] > 0)
                blame += self.blame_for(split, number, [gradient])
            elif island.trouble is Trouble.NOT_FORMED:
                blame += enters != 0
            else:
                sign = 1 if island.trouble is Trouble.SHORT else -1
                brought = (sign * enters * before.source_mva.real).clip(min=0)
                blame += brought / brought.max() if brought.any() else enters != 0
        return blame

    def blame_for(self, split: SplitState, island: int, gradients: Iterable[Complexes]) -> Floats:
        """What opening each branch adds to these quantities of an island, with the worst at 1.

        A closed branch is blamed too for what opening it would add. Otherwise the next cut would
        pass a bus further on, and interrupt the same flow beside the same weak spot.
        """
        effects, cut = self.flow.effects(split, island), cut_mask(self.grid.branches, split.labels)
        total = np.zeros(len(cut))
        for at_source, at_target in map(effects, gradients):
            opened = np.maximum(effect := at_source + at_target, _AGAINST * np.abs(effect))
            if worst := opened[cut].max():
                closed = np.maximum(at_source, at_target).clip(0, worst)
                total += np.where(cut, opened, _CLOSED * closed) / worst
        return np.asarray(total / (total[cut].max() or 1)).clip(max=1)


class SteadyState(SteadyStateJudge):
    """Can each island's own units carry it? Its figure is the island's reserve.

    The judges of voltage and loading steer the search by this too, so it need not itself.
    """

    check, priority = STEADY_STATE, Priority.REPORTED

    @staticmethod
    def demanded(criteria: Criteria) -> tuple[bool, bool, float | None]:
        return True, criteria.voltage_asked or criteria.loading_asked, 0.0

    def checked(self, split: SplitState) -> list[Result]:
        return [
            Result(self.check, number, MET, self.asked, reserve_mw(island), self.limit)
            for number, island in enumerate(split.islands, 1)
            if island.solved
        ]

    def without_steady_state(self, split: SplitState, number: int) -> Result:
        return no_steady_state(self.grid, split, number, self.asked)


def reserve_mw(island: IslandState) -> float | None:
    """None if there is no limit to it, or if the island fails in a way that leaves it unknown."""
    known = island.trouble in (None, Trouble.SHORT) and np.isfinite(island.reserve_mw)
    return island.reserve_mw if known else None


def no_steady_state(grid: Grid, split: SplitState, number: int, asked: bool = False) -> Result:
    island, place = split.islands[number], ""
    if island.trouble is Trouble.SHORT:
        why = f"has no steady state: it needs {_power(-island.reserve_mw)} more than its units can "
        why += "give" + _held_back(grid, split.labels == number)
    elif island.trouble is Trouble.SURPLUS:
        too_much = _power(island.surplus_mw)
        why = f"has no steady state: it takes in {too_much} too much even with its units at 0"
    elif collapse := collapse_of(grid, island):
        place = f"bus {bus_label(grid, collapse.bus)}"
        why = f"has no power flow solution: {_in_words(grid, collapse)}"
    else:
        why = "has no power flow solution, as no unit in it forms the grid"
    figures, reason = (reserve_mw(island), 0.0), f"island {number + 1} {why}"
    return Result(STEADY_STATE, number + 1, MISSED, asked, *figures, place, reason, _excess=np.inf)


def _power(mw: float) -> str:
    if mw < 0.1:
        return f"{1000 * mw:.3g} kW"
    return f"{mw:,.1f} MW" if mw >= 10 else f"{mw:.3g} MW"


def _held_back(grid: Grid, inside: Mask) -> str:
    """Say so if units that have room do not use it, as the user may be able to mend that."""
    units = grid.generators
    idle = units.running & ~units.responds & (units.range_mw[1] > units.p_mw) & inside[units.bus]
    if not (count := np.count_nonzero(idle)):
        return ""
    some_units = "1 unit with room has" if count == 1 else f"{count:,} units with room have"
    return f" ({some_units} no governor)"


class Collapse(NamedTuple):
    """The bus whose voltage gives way, and the buses whose units have run out of Mvar
    against that.
    """

    bus: BusId
    falls: bool
    spent: tuple[BusId, ...]


def collapse_of(grid: Grid, island: IslandState) -> Collapse | None:
    if (heading := island.heading_pu) is None:
        return None
    weakest = int(np.where(grid.buses.star_point[island.rows], -1, np.abs(heading)).argmax())
    spent = [row for row, side in island.ran_out if side * heading[weakest] < 0]
    (bus,) = grid.bus_ids(island.rows[[weakest]])
    return Collapse(
        bus, bool(heading[weakest] <= 0), tuple(grid.bus_ids(np.array(spent, dtype=int)))
    )


def _in_words(grid: Grid, collapse: Collapse) -> str:
    bus, falls, spent = collapse
    text = f"the voltage at bus {bus_label(grid, bus)} {'collapses' if falls else 'runs away'}"
    if not spent:
        return text
    where = (
        f"{'buses' if len(spent) > 1 else 'bus'} {some((bus_label(grid, one) for one in spent), 4)}"
    )
    return (
        f"{text} when the units at {where} {'run out of' if falls else 'can absorb no more'} Mvar"
    )


def voltage_gradient(split: SplitState, bus: int, rising: bool) -> Complexes:
    """Return the gradient of how far the voltage of a bus has gone the wrong way."""
    gradient = np.zeros(len(split.labels), dtype=complex)
    gradient[bus] = 1j if rising else -1j
    return gradient
