"""What is asked, and what one cut comes to in one snapshot when that is worked out in full."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, cut_mask, key_of
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.topology import joined, stray_buses
from dbcp_cli.judging.judge import BINDING, NO_AC_SOLUTION, Judge, Priority, Verdict
from dbcp_cli.judging.panel import Panel
from dbcp_cli.planning.inputs.estimates import Estimates, Progress
from dbcp_cli.planning.inputs.limits import Limits
from dbcp_cli.planning.inputs.network import Case, Network
from dbcp_cli.planning.inputs.set_points import CAPACITY_MARGIN, capacity_mw
from dbcp_cli.planning.inputs.snapshots import Recent, Snapshots

_BUSES_WITH_JUDGES = 30_000
"""Judges stay in memory for snapshots of this many buses in all. They hold each simulation."""
_NEED_AC = frozenset({"dynamics", "loading", "voltage"})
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
    stress: Floats
    """The worst island's imbalance over what it is allowed. Up to 1 is inside the limits."""


class Judgement(NamedTuple):
    """What the judges say of a snapshot. `objection` is the first against it, and `holds` is None
    without a simulation.
    """

    objection: Verdict | None
    holds: bool | None = None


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
        self._base_case_faults: dict[int, Verdict | None] = {}

    @cached_property
    def has_judges(self) -> bool:
        """Whether there is more to covering a snapshot than its estimated figures tell."""
        judges = self.panel(self.estimates.typical).judges
        must_solve = self.snapshots.solves_ac or bool(self.limits.asked & _NEED_AC)
        return must_solve or any(judge.priority in BINDING for judge in judges)

    def panel(self, index: int) -> Panel:
        """The judges of a snapshot, which take labels by the rows of its own case."""
        return self._panels.get(index, self._panel)

    def judges(self, index: int) -> list[Judge]:
        """The same judges, for labels on the network."""
        case, judges = self.snapshots.case(index), self.panel(index).judges
        if len(self.network.cases) == 1:
            return judges
        return [_Connectivity(case), *(_OnNetwork(judge, case) for judge in judges)]

    def balances(self, weight: Floats, load: Floats) -> Balances:
        """Work out the balances from the islands' sums of weight and of load."""
        imbalance = weight - weight.mean(axis=-1, keepdims=True)
        allowed = self.limits.allowance(load) + self.tolerance
        with np.errstate(divide="ignore", invalid="ignore"):
            stress = np.where(allowed < 0, np.inf, np.nan_to_num(np.abs(imbalance) / allowed))
        return Balances(imbalance, load, stress.max(axis=-1).clip(max=1e300))

    def estimated_balances(self, labels: Ints) -> Balances:
        """Estimate the balances in every snapshot at once."""
        series = self.estimates.weight, self.estimates.load
        return self.balances(*(one.sums(labels, self.limits.islands) for one in series))

    def solved_balances(self, labels: Ints, index: int) -> Balances:
        weight, load = self.snapshots.injections(index)
        return self.balances(
            *(np.bincount(labels, one, self.limits.islands).astype(float) for one in (weight, load))
        )

    def obstacle(self, labels: Ints, index: int) -> Verdict | None:
        """What keeps a snapshot from being covered, however well its islands are balanced."""
        if index not in self._base_case_faults:
            self._base_case_faults[index] = self._base_case_fault(index)
        return disconnection(self.snapshots.case(index), labels) or self._base_case_faults[index]

    def _base_case_fault(self, index: int) -> Verdict | None:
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
            return Verdict(1.0, None, "no AC power flow is found before the split")
        return None

    @cached_property
    def has_ac_solution(self) -> bool:
        """Whether any snapshot was found to have one. If none has, a DC flow stands in."""
        siblings = self.snapshots.siblings
        return (Estimates(siblings, self.progress) if siblings else self.estimates).has_ac_solution

    def judgement(self, labels: Ints, index: int) -> Judgement:
        """Put a split to the judges whose verdicts bind, the cheapest first."""
        if (key := (key_of(labels), index)) not in self._judgements:
            self._judgements[key] = self._judged(labels, index)
        return self._judgements[key]

    def _judged(self, labels: Ints, index: int) -> Judgement:
        asked, holds = self.limits.asked, None
        if asked & _NEED_AC and self.snapshots.base_case(index).ac is None:
            return Judgement(Verdict(1.0, None, NO_AC_SOLUTION))
        for verdict in self._verdicts(labels, index):
            holds = verdict.passes if verdict.simulated else holds
            if not verdict.passes:
                return Judgement(verdict, holds)
        if "dynamics" in asked and holds is None:
            return Judgement(Verdict(1.0, None, "it cannot be simulated"))
        return Judgement(None, holds)

    def _verdicts(self, labels: Ints, index: int) -> Iterator[Verdict]:
        return (one.verdict(labels) for one in self.judges(index) if one.priority in BINDING)

    def _panel(self, index: int) -> Panel:
        case, criteria = self.snapshots.case(index), self.limits.criteria
        if fault := criteria.fault:
            if not len(own := np.flatnonzero(case.bus == fault.bus)):
                bus = self.network.grid.buses.id[fault.bus]
                raise InputError(f"{case.loaded.name}: --fault: there is no bus {bus} in service")
            criteria = replace(criteria, fault=fault._replace(bus=int(own[0])))
        return Panel(self.snapshots.base_case(index), criteria)


def beyond_capacity(lack_mw: float) -> Verdict:
    reason = f"the load and losses are {lack_mw:,.1f} MW more than all the units can give"
    return Verdict(1.0, None, reason)


def disconnection(case: Case, labels: Ints) -> Verdict | None:
    """Say which island falls apart in this case. It may hang together by a branch that only another
    case has.
    """
    if case.is_complete:
        return None
    grid = case.network_grid
    branches, cut = grid.branches, cut_mask(grid.branches, labels)
    present = case.by_bus(np.ones(len(case.bus))) > 0
    for island in np.setdiff1d(labels, labels[present & ~grid.buses.star_point]):
        return Verdict(1.0, None, f"island {island + 1}: it has no bus in service")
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
    return Verdict(1.0, blame, f"island {island + 1}: {stray} is cut off")


class _Connectivity(Judge):
    priority = Priority.ASKED

    def __init__(self, case: Case) -> None:
        self.case = case

    def verdict(self, labels: Ints) -> Verdict:
        return disconnection(self.case, labels) or Verdict()


class _OnNetwork(Judge):
    """Translates between the rows of the network and those of the judge's own case."""

    def __init__(self, judge: Judge, case: Case) -> None:
        self.judge, self.case, self.priority = judge, case, judge.priority

    def verdict(self, labels: Ints) -> Verdict:
        apart = disconnection(self.case, labels)
        return apart or self._translated(self.judge.verdict(labels[self.case.bus]))

    def rule_out(self, labels: Ints) -> Verdict | None:
        if disconnection(self.case, labels):
            return None
        guess = self.judge.rule_out(labels[self.case.bus])
        return guess and self._translated(guess)

    def could_pass(self, islands: int) -> bool:
        return self.judge.could_pass(islands)

    def _translated(self, verdict: Verdict) -> Verdict:
        if verdict.blame is None:
            return verdict
        return verdict._replace(blame=self.case.by_branch(verdict.blame))
