"""The judge of `--max-loading`: each rated branch's flow in the steady state after the split."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, cut_mask
from dbcp_cli.grid.lookup import branch_label, branch_name
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria, Priority, Verdict
from dbcp_cli.judging.steady_state import SteadyStateJudge
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.after_split import SplitState
from dbcp_cli.physics.flow.sensitivity import loading_gradient

_FULL = 1.0005
"""A loading above this is an overload. A branch that carries what it did before is at 1, give or
take the solver's tolerance.
"""
_BLAMED = 3
"""So many of the worst branches of each island steer the search."""


@dataclass(frozen=True)
class BranchLoad:
    """A branch after the split. `loading_percent` is of its rating, or of its earlier flow if that
    was more.
    """

    branch: str
    island: int
    loading_percent: float
    rating_mva: float
    flow_mva: float
    before_mva: float
    _row: int
    _label: str = ""

    @property
    def label(self) -> str:
        return self._label

    @property
    def rating_percent(self) -> float:
        """Its flow as a share of its rating, whatever it carried before."""
        return 100 * self.flow_mva / self.rating_mva

    @property
    def before_percent(self) -> float:
        return 100 * self.before_mva / self.rating_mva

    @property
    def was_overloaded(self) -> bool:
        return self.before_mva > self.rating_mva


class Loadings(NamedTuple):
    """The loadings of a split. `worst` is None without ratings, and `unsolved` are the islands,
    from 1, without a solution.
    """

    worst: BranchLoad | None
    above_100: tuple[BranchLoad, ...]
    unsolved: tuple[int, ...]
    still_overloaded: int = 0
    worst_of_those: BranchLoad | None = None
    """The branches that are above their ratings, but carry no more than before the split."""

    @property
    def percent(self) -> float:
        """The worst loading, which is compared with the limit."""
        return np.inf if self.unsolved else self.worst.loading_percent if self.worst else 0.0

    def keeps(self, limit: float) -> bool:
        return self.percent <= 100 * limit * _FULL

    @property
    def reason(self) -> str:
        if self.unsolved or not (worst := self.worst):
            return f"island {self.unsolved[0]} has no power flow solution" if self.unsolved else ""
        return f"branch {worst.label} is loaded to {worst.loading_percent:.0f}%"


class Loading(SteadyStateJudge[Loadings]):
    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        super().__init__(base, criteria)
        self.most, state = criteria.max_loading or np.inf, self.flow.before
        self.priority = Priority.ASKED if criteria.loading_asked else Priority.DEFAULT
        if self.most == np.inf:
            self.priority = Priority.REPORTED
        self.before = ac_flow.loading(
            self.grid, state.voltage_pu, state.source_mva, state.target_mva
        )

    def judged(self, split: SplitState) -> Verdict:
        if (found := self.measured(split)).keeps(self.most):
            return Verdict()
        return Verdict(found.percent / 100 / self.most - 1, self._blame(split, found), found.reason)

    def measured(self, split: SplitState) -> Loadings:
        grid, labels, voltage = self.grid, split.labels, split.voltage_pu
        with np.errstate(invalid="ignore"):
            after = ac_flow.loading(grid, voltage, *self.flow.network.flows_mva(voltage))
        island, rating = labels[grid.branches.source], grid.branches.rating_mva
        share = np.where(cut_mask(grid.branches, labels), np.nan, after)
        share /= np.maximum(self.before, 1)
        rows = np.flatnonzero(share > _FULL)
        if not (over := len(rows)) and not np.isnan(share).all():
            rows = np.nanargmax(share.round(7), keepdims=True)

        def load(row: int) -> BranchLoad:
            return BranchLoad(
                branch_name(grid, row),
                int(island[row]) + 1,
                100 * float(share[row]),
                float(rating[row]),
                float(after[row] * rating[row]),
                float(self.before[row] * rating[row]),
                row,
                branch_label(grid, row),
            )

        loads = list(map(load, rows[np.argsort(-share[rows].round(7), kind="stable")].tolist()))
        still = np.flatnonzero((share <= _FULL) & (after > _FULL))
        return Loadings(
            loads[0] if loads else None,
            tuple(loads[:over]),
            tuple(number + 1 for number in split.unsolved),
            len(still),
            load(int(still[after[still].round(7).argmax()])) if len(still) else None,
        )

    def _blame(self, split: SplitState, found: Loadings) -> Floats:
        """An opened branch is to blame for what it adds to the flows that are too high."""
        blame, flow = self.blame_for_unsolved(split), self.flow
        over = [one for one in found.above_100 if one.loading_percent > 100 * self.most]
        for island in sorted({one.island for one in over}):
            gradients = (
                loading_gradient(self.grid.branches, flow.network, split.voltage_pu, one._row)
                for one in [one for one in over if one.island == island][:_BLAMED]
            )
            blame += self.blame_for(split, island - 1, gradients)
        return blame
