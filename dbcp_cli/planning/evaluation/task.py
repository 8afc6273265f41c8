"""What is asked, and what one cut comes to in one snapshot when that is worked out in full."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, cut_mask, key_of
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.topology import joined, stray_buses
from dbcp_cli.judging.judge import (
    BINDING,
    Critic,
    Judge,
    Objection,
    Priority,
    objection_to,
    worst_miss,
)
from dbcp_cli.judging.panel import Panel
from dbcp_cli.judging.result import (
    MISSED,
    PASS,
    SIMULATION,
    UNCHECKED,
    Result,
    costs_cover,
    verdict_of,
)
from dbcp_cli.planning.inputs.estimates import Estimates, Progress
from dbcp_cli.planning.inputs.limits import Limits
from dbcp_cli.planning.inputs.network import Case, Network
from dbcp_cli.planning.inputs.set_points import CAPACITY_MARGIN, capacity_mw
from dbcp_cli.planning.inputs.snapshots import Recent, Snapshots

_BUSES_WITH_JUDGES = 30_000
"""Judges stay in memory for snapshots of this many buses in all. They hold each simulation."""
_NEED_AC = frozenset({SIMULATION, "loading", "voltage"})
"""What cannot be checked without an AC solution, and so is not met if it was asked for."""
_STRAY_BLAME = 2.0
"""Twice the usual worst, as an island that falls apart is no island at all."""
_ROUNDING = 1e-12
"""Rounding can cost a sum at most this share of the sum of all weights without their signs."""


class Balances(NamedTuple):
    """The islands' balances. The last axis of the first two arrays is the islands', and there may
    be one for the snapshots.
    """

    imbalance: Floats
    """Each island's weight, less an even share of the total."""
    load: Floats
    stresses: Floats
    """Each island's imbalance over what it is allowed, with a row for each of BALANCE_CHECKS. Up to
    1 meets the check."""
    stress: Floats
    """The worst of those."""


class Judgement(NamedTuple):
    """The judges' results in one snapshot, as far as they are needed to tell if it is covered."""

    results: tuple[Result, ...]
    blame: Floats | None = None
    """For the search: the blame of the first judge whose results cost the cover."""

    @property
    def against(self) -> list[Result]:
        """The results that keep the snapshot from being covered."""
        return list(filter(costs_cover, self.results))

    @property
    def objection(self) -> Objection | None:
        if not (against := self.against):
            return None
        first = [one for one in against if one.check == against[0].check]
        return objection_to(worst_miss(first) or first[0], self.blame)

    @property
    def holds(self) -> bool | None:
        """The outcome of the simulation, or None without one."""
        simulated = [one for one in self.results if one.check == SIMULATION]
        verdict = verdict_of(simulated)
        return None if not simulated or verdict == UNCHECKED else verdict == PASS


class Task:
    """A network, its snapshots and the limits.

    What a method returns depends on these three and its arguments alone. Results are remembered,
    so the evaluation does not repeat what the search has asked for, but the search cannot put
    anything in: what it guesses, it keeps to itself.
    """

    def __init__(
        self,
        network: Network,
        snapshots: Snapshots,
        limits: Limits,
        progress: Progress = lambda *_: None,
    ) -> None:
        self.network, self.snapshots, self.limits = network, snapshots, limits
        self.progress = progress
        self.estimates = Estimates(snapshots, progress)
        self.tolerance = _ROUNDING * self.estimates.weight.magnitude()
        self._panels = Recent[Panel](network, _BUSES_WITH_JUDGES)
        self._judgements: dict[tuple[bytes, int], Judgement] = {}
        self._base_case_faults: dict[int, Judgement | None] = {}

    @cached_property
    def has_judges(self) -> bool:
        """Whether there is more to covering a snapshot than its estimated figures tell."""
        judges = self.panel(self.estimates.typical).judges
        must_solve = self.snapshots.solves_ac or bool(self.limits.asked & _NEED_AC)
        return must_solve or any(judge.priority in BINDING for judge in judges)

    def panel(self, index: int) -> Panel:
        """The judges of a snapshot, which take labels by the rows of its own case."""
        return self._panels.get(index, self._panel)

    def critics(self, index: int) -> Sequence[Critic]:
        """The same judges as the search needs them: for labels on the network."""
        case, judges = self.snapshots.case(index), self.panel(index).judges
        if len(self.network.cases) == 1:
            return judges
        return [_Connectivity(case), *(_OnNetwork(judge, case) for judge in judges)]

    def balances(self, weight: Floats, load: Floats) -> Balances:
        """Work out the balances from the islands' sums of weight and of load."""
        imbalance = weight - weight.mean(axis=-1, keepdims=True)
        imbalance[np.abs(imbalance) <= self.tolerance] = 0
        off, allowed = (
            np.abs(imbalance)[..., None, :],
            self.limits.allowances(load) + self.tolerance,
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            stresses = np.where(allowed < 0, np.inf, np.nan_to_num(off / allowed)).clip(max=1e300)
        return Balances(imbalance, load, stresses, stresses.max(axis=(-2, -1)))

    def estimated_balances(self, labels: Ints) -> Balances:
        """Estimate the balances in every snapshot at once."""
        series = self.estimates.weight, self.estimates.load
        return self.balances(*(one.sums(labels, self.limits.islands) for one in series))

    def solved_balances(self, labels: Ints, index: int) -> Balances:
        weight, load = self.snapshots.injections(index)
        return self.balances(
            *(np.bincount(labels, one, self.limits.islands).astype(float) for one in (weight, load))
        )

    def obstacle(self, labels: Ints, index: int) -> Judgement | None:
        """What keeps a snapshot from being covered, however well its islands are balanced."""
        if index not in self._base_case_faults:
            self._base_case_faults[index] = self._base_case_fault(index)
        return disconnection(self.snapshots.case(index), labels) or self._base_case_faults[index]

    def _base_case_fault(self, index: int) -> Judgement | None:
        """Say why no cut can cover this base case. For a case without snapshots that is only a
        warning.
        """
        snapshots = self.snapshots
        if not snapshots.are_given or self.network.grid.plain:
            return None
        base = snapshots.base_case(index)
        balance = base.balance
        needed = float((balance.demand_mw + balance.losses_mw - balance.grid.link_mw).sum())
        lack = needed - float(capacity_mw(base.grid, base.grid.generators.p_mw).sum())
        if lack > CAPACITY_MARGIN * abs(balance.demand_mw.sum()):
            return beyond_capacity(lack)
        if snapshots.diverges(index) and self.has_ac_solution:
            return _uncoverable("no AC power flow is found before the split")
        return None

    @cached_property
    def has_ac_solution(self) -> bool:
        """Whether any snapshot was found to have one. If none has, a DC flow stands in."""
        siblings = self.snapshots.siblings
        return (Estimates(siblings, self.progress) if siblings else self.estimates).has_ac_solution

    def judgement(self, labels: Ints, index: int) -> Judgement:
        """Put a split to the judges, the cheapest first.

        Once one has cost the cover, only those whose checks the user asked for are still heard.
        """
        if (key := (key_of(labels), index)) not in self._judgements:
            self._judgements[key] = self.obstacle(labels, index) or self._judged(labels, index)
        return self._judgements[key]

    def _judged(self, labels: Ints, index: int) -> Judgement:
        case, results, blame = self.snapshots.case(index), list[Result](), None
        own = labels[case.bus]
        for judge in self.panel(index).judges:
            is_first = not any(map(costs_cover, results))
            if is_first or judge.asked:
                results += (found := judge.quick_results(own))
                if is_first and self.snapshots.are_scheduled and worst_miss(found):
                    blame = judge.objection(own).blame
        return Judgement(tuple(results), None if blame is None else case.by_branch(blame))

    def _panel(self, index: int) -> Panel:
        case, criteria = self.snapshots.case(index), self.limits.criteria
        if fault := criteria.fault:
            if not len(own := np.flatnonzero(case.bus == fault.bus)):
                bus = self.network.grid.buses.id[fault.bus]
                raise InputError(f"{case.loaded.name}: --fault: there is no bus {bus} in service")
            criteria = replace(criteria, fault=fault._replace(bus=int(own[0])))
        return Panel(self.snapshots.base_case(index), criteria)


def _uncoverable(reason: str, blame: Floats | None = None, asked: bool = False) -> Judgement:
    result = Result("snapshot", None, MISSED, asked, reason=reason, _cause=reason)
    return Judgement((result,), blame)


def beyond_capacity(lack_mw: float) -> Judgement:
    return _uncoverable(
        f"the load and losses are {lack_mw:,.1f} MW more than all the units can give"
    )


def disconnection(case: Case, labels: Ints) -> Judgement | None:
    """Say which island falls apart in this case. It may hang together by a branch that only another
    case has.
    """
    if case.is_complete:
        return None
    grid = case.network_grid
    branches, cut = grid.branches, cut_mask(grid.branches, labels)
    present = case.by_bus(np.ones(len(case.bus))) > 0
    for island in np.setdiff1d(labels, labels[present & ~grid.buses.star_point]):
        return _uncoverable(f"island {island + 1}: it has no bus in service", asked=True)
    closed = case.branch[~cut[case.branch]]
    piece = joined(len(labels), branches.source[closed], branches.target[closed])
    apart = np.zeros(len(labels), dtype=bool)
    apart[present] = stray_buses(labels[present], piece[present])
    if not apart.any():
        return None
    # Closing any of these would join the stray buses to another island.
    blame = np.where(cut & (apart[branches.source] | apart[branches.target]), _STRAY_BLAME, 0)
    island = labels[apart][0]
    buses = some(grid.bus_ids(apart & (labels == island)), 3)
    stray = f"bus {buses}" if buses else "a three-winding transformer"
    return _uncoverable(f"island {island + 1}: {stray} is cut off", blame, asked=True)


class _Connectivity(Critic):
    priority = Priority.ASKED

    def __init__(self, case: Case) -> None:
        self.case = case

    def objection(self, labels: Ints) -> Objection:
        apart = disconnection(self.case, labels)
        return (apart and apart.objection) or Objection()


class _OnNetwork(Critic):
    """Translates between the rows of the network and those of the judge's own case."""

    def __init__(self, judge: Judge, case: Case) -> None:
        self.judge, self.case, self.priority = judge, case, judge.priority

    def objection(self, labels: Ints) -> Objection:
        apart = disconnection(self.case, labels)
        return (apart and apart.objection) or self._translated(
            self.judge.objection(labels[self.case.bus])
        )

    def rule_out(self, labels: Ints) -> Objection | None:
        if disconnection(self.case, labels):
            return None
        guess = self.judge.rule_out(labels[self.case.bus])
        return guess and self._translated(guess)

    def could_pass(self, islands: int) -> bool:
        return self.judge.could_pass(islands)

    def _translated(self, objection: Objection) -> Objection:
        if objection.blame is None:
            return objection
        return objection._replace(blame=self.case.by_branch(objection.blame))
