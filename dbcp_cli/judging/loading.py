"""The judge of `--max-loading`: each rated branch's flow just after the split."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, cut_mask
from dbcp_cli.grid.lookup import branch_name
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria, Judge, Priority, Verdict, key_of
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.after_split import AfterSplit
from dbcp_cli.physics.flow.newton import LARGE

_FULL = 1.0005
"""A branch that carries what it did before is at 1, give or take the solver's tolerance."""
_SURELY_OVER = 1.1
"""Times the limit. A DC flow is seldom that far off."""
_BLAMED = 3
"""So many of the worst branches of each island steer the search."""


@dataclass(frozen=True)
class BranchLoad:
    """`loading_percent` is of its rating, or of what it carried before if that was more."""

    branch: str
    island: int
    loading_percent: float
    rating_mva: float
    flow_mva: float
    before_mva: float
    _row: int
    _flow_mw: float


class Loadings(NamedTuple):
    """`worst` is None without ratings. `unsolved` are the islands, from 1, that have no flow."""

    worst: BranchLoad | None
    above_100: tuple[BranchLoad, ...]
    unsolved: tuple[int, ...]

    @property
    def percent(self) -> float:
        """What the limit is held against."""
        return np.inf if self.unsolved else self.worst.loading_percent if self.worst else 0.0

    def keeps(self, limit: float) -> bool:
        return self.percent <= 100 * limit * _FULL

    @property
    def reason(self) -> str:
        if self.unsolved or not (worst := self.worst):
            return f"island {self.unsolved[0]}: no power flow is found" if self.unsolved else ""
        return f"island {worst.island}: {worst.branch} is loaded to {worst.loading_percent:.0f}%"


class Loading(Judge):
    def __init__(self, grid: Grid, state: AcState, criteria: Criteria) -> None:
        self.grid, self.split = grid, AfterSplit(grid, state)
        self.most = criteria.max_loading or np.inf
        self.priority = Priority.ASKED if criteria.loading_asked else Priority.DEFAULT
        if self.most == np.inf:
            self.priority = Priority.REPORTED
        self.before = ac_flow.loading(grid, state.voltage_pu, state.source_mva, state.target_mva)
        self.found: dict[bytes, Loadings] = {}

    @classmethod
    def of(cls, base: BaseCase, criteria: Criteria) -> "Loading | str | None":
        if criteria.max_loading is None:
            return None
        if base.ac is None:
            return "there is no AC solution to start from"
        return cls(base.grid, base.ac, criteria)

    def verdict(self, labels: Ints) -> Verdict:
        return self._verdict(labels, self.findings(labels))

    def rule_out(self, labels: Ints) -> Verdict | None:
        """On a large grid: by a DC flow, or by an AC flow that gives up early."""
        if len(labels) <= LARGE or key_of(labels) in self.found:
            return None
        found = self._by_dc_flow(labels)
        if found.keeps(_SURELY_OVER * self.most):
            found = self._by_ac_flow(labels, quick=True)
            if not found.unsolved:
                return None
        return self._verdict(labels, found)

    def _verdict(self, labels: Ints, found: Loadings) -> Verdict:
        if found.keeps(self.most):
            return Verdict()
        excess = found.percent / 100 / self.most - 1
        return Verdict(excess, self._blame(labels, found), found.reason)

    def findings(self, labels: Ints) -> Loadings:
        return self.found.get(key_of(labels)) or self._by_ac_flow(labels)

    def _by_ac_flow(self, labels: Ints, quick: bool = False) -> Loadings:
        voltage = self.split.voltages(labels, quick)
        with np.errstate(invalid="ignore"):
            found = self._measured(labels, voltage, *self.split.network.flows_mva(voltage))
        if not (quick and found.unsolved):
            self.found[key_of(labels)] = found
        return found

    def _by_dc_flow(self, labels: Ints) -> Loadings:
        state, added = self.split.state, self.split.added_mw(labels)
        ends = state.source_mva + added, state.target_mva - added
        return self._measured(labels, state.voltage_pu, *ends)

    def _measured(
        self, labels: Ints, voltage: Complexes, source: Complexes, target: Complexes
    ) -> Loadings:
        grid, after = self.grid, ac_flow.loading(self.grid, voltage, source, target)
        island, rating = labels[grid.branches.source], grid.branches.rating_mva
        share = np.where(cut_mask(grid.branches, labels), np.nan, after)
        share /= np.maximum(self.before, 1)
        rows = np.flatnonzero(share > _FULL)
        if not (over := len(rows)) and not np.isnan(share).all():
            rows = np.nanargmax(share.round(7), keepdims=True)
        loads = [
            BranchLoad(
                branch_name(grid, row),
                int(island[row]) + 1,
                100 * float(share[row]),
                float(rating[row]),
                float(after[row] * rating[row]),
                float(self.before[row] * rating[row]),
                row,
                float(source[row].real),
            )
            for row in rows[np.argsort(-share[rows].round(7), kind="stable")].tolist()
        ]
        unsolved = tuple((np.unique(labels[np.isnan(voltage)]) + 1).tolist())
        return Loadings(loads[0] if loads else None, tuple(loads[:over]), unsolved)

    def _blame(self, labels: Ints, found: Loadings) -> Floats:
        """An opened branch is to blame for what it adds to the flows that are too high."""
        branches = self.grid.branches
        ends, blame = labels[[branches.source, branches.target]], np.zeros(len(branches))
        strain = self.split.strain(labels) if found.unsolved else blame
        for island in found.unsolved:
            blame += _normalised((strain * (ends == island - 1)).sum(axis=0))
        over = [one for one in found.above_100 if one.loading_percent > 100 * self.most]
        for island in {one.island for one in over}:
            own = np.zeros(len(blame))
            for one in [one for one in over if one.island == island][:_BLAMED]:
                parts = np.sign(one._flow_mw) * self.split.parts_in(labels, one._row)
                # Where Mvar make the overload, no MW point its way. So those against it count too.
                own += _normalised(np.maximum(parts, 0.1 * np.abs(parts)))
            blame += _normalised(own)
        return blame


def _normalised(blame: Floats) -> Floats:
    return np.asarray(blame / (blame.max() or 1))
