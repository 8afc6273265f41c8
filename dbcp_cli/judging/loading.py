"""The judge of `--max-loading`: each rated branch's flow in the steady state after the split."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.grid.lookup import branch_label, branch_name
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria, Priority
from dbcp_cli.judging.result import Result, outcome_of, percent_of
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
    """The loadings of a split. `worst` is None without ratings."""

    worst: BranchLoad | None
    above_100: tuple[BranchLoad, ...]
    still_overloaded: int = 0
    worst_of_those: BranchLoad | None = None
    """The branches that are above their ratings, but carry no more than before the split."""


class Loading(SteadyStateJudge):
    check = "loading"

    def __init__(self, base: BaseCase, criteria: Criteria) -> None:
        super().__init__(base, criteria)
        self.most, state = criteria.max_loading or np.inf, self.flow.before
        self.priority = Priority.ASKED if self.asked else Priority.DEFAULT
        if not self.in_force:
            self.priority = Priority.REPORTED
        self.before = ac_flow.loading(
            self.grid, state.voltage_pu, state.source_mva, state.target_mva
        )

    @staticmethod
    def demanded(criteria: Criteria) -> tuple[bool, bool, float | None]:
        most = criteria.max_loading or np.inf
        return bool(np.isfinite(most)), criteria.loading_asked, percent_of(most)

    def checked(self, split: SplitState) -> list[Result]:
        """An island without ratings has no limit on loading, and so no result."""
        (after, share), found = self._loadings(split), []
        island = split.labels[self.grid.branches.source]
        for number in range(len(split.islands)):
            for row in self._worst_first(
                np.flatnonzero((island == number) & ~np.isnan(share)), share, 1
            ):
                load, met = self._load(split, row, after, share), share[row] <= self.most * _FULL
                place, percent = f"branch {load.label}", load.loading_percent
                reason = "" if met else f"{place} is loaded to {percent:.0f}%"
                facts = outcome_of(met), self.asked, percent, self.limit, place, reason
                excess = float(share[row] / self.most - 1)
                found.append(Result(self.check, number + 1, *facts, _excess=excess))
        return found

    def findings(self, labels: Ints) -> Loadings:
        split = self.flow.solve(labels)
        after, share = self._loadings(split)

        def loads(among: Mask, by: Floats, most: int | None = None) -> list[BranchLoad]:
            rows = self._worst_first(np.flatnonzero(among), by, most)
            return [self._load(split, row, after, share) for row in rows]

        still = (share <= _FULL) & (after > _FULL)
        return Loadings(
            next(iter(loads(~np.isnan(share), share, 1)), None),
            tuple(loads(share > _FULL, share)),
            int(np.count_nonzero(still)),
            next(iter(loads(still, after, 1)), None),
        )

    def _loadings(self, split: SplitState) -> tuple[Floats, Floats]:
        """Each branch's loading as a share of its rating, and the share that is held to the limit.

        The second is NaN for a branch that is open, unrated, or in an island without a solution.
        """
        voltage, is_open = split.voltage_pu, cut_mask(self.grid.branches, split.labels)
        with np.errstate(invalid="ignore"):
            after = ac_flow.loading(self.grid, voltage, *self.flow.network.flows_mva(voltage))
        return after, np.where(is_open, np.nan, after) / np.maximum(self.before, 1)

    @staticmethod
    def _worst_first(rows: Ints, loading: Floats, most: int | None) -> list[int]:
        if most == 1 and len(rows):
            return [int(rows[loading[rows].round(7).argmax()])]
        return list(rows[np.argsort(-loading[rows].round(7), kind="stable")][:most].tolist())

    def _load(self, split: SplitState, row: int, after: Floats, share: Floats) -> BranchLoad:
        grid = self.grid
        rating = float(grid.branches.rating_mva[row])
        return BranchLoad(
            branch_name(grid, row),
            int(split.labels[grid.branches.source[row]]) + 1,
            100 * float(share[row]),
            rating,
            float(after[row]) * rating,
            float(self.before[row]) * rating,
            row,
            branch_label(grid, row),
        )

    def blamed(self, split: SplitState) -> Floats:
        """An opened branch is to blame for what it adds to the flows that are too high."""
        branches, share = self.grid.branches, self._loadings(split)[1]
        over, island = share > self.most * _FULL, split.labels[branches.source]
        blame = np.zeros(len(branches))
        for number in np.unique(island[over]).tolist():
            rows = self._worst_first(np.flatnonzero(over & (island == number)), share, _BLAMED)
            gradients = (
                loading_gradient(branches, self.flow.network, split.voltage_pu, row) for row in rows
            )
            blame += self.blame_for(split, number, gradients)
        return blame
