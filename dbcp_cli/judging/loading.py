"""The judge of `--max-loading`: each rated branch's flow just after the split."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dbcp_cli.grid.lookup import branch_name
from dbcp_cli.grid.model import Floats, Grid, Ints, places
from dbcp_cli.judging.judge import Criteria, Judge, Stake, Verdict, key_of
from dbcp_cli.judging.unsplit import Unsplit
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.after_split import AfterSplit

_FULL = 1.0005
"""A branch that carries what it did before is at 1, give or take the solver's tolerance."""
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
        self.stake = Stake.DEMAND if criteria.loading_demanded else Stake.LIMIT
        if self.most == np.inf:
            self.stake = Stake.NOTHING
        self.before = ac_flow.loading(grid, state.voltage_pu, state.source_mva, state.target_mva)
        self.found: dict[bytes, tuple[Loadings, Floats]] = {}

    @classmethod
    def of(cls, unsplit: Unsplit, criteria: Criteria) -> "Loading | str | None":
        if criteria.max_loading is None:
            return None
        if unsplit.ac is None:
            return "there is no AC solution to start from"
        return cls(unsplit.grid, unsplit.ac, criteria)

    def verdict(self, labels: Ints) -> Verdict:
        if (found := self.findings(labels)).keeps(self.most):
            return Verdict()
        return Verdict(found.percent / 100 / self.most - 1, self._blame(labels), found.reason)

    def findings(self, labels: Ints) -> Loadings:
        if (key := key_of(labels)) not in self.found:
            self.found[key] = self._solved(labels)
        return self.found[key][0]

    def _solved(self, labels: Ints) -> tuple[Loadings, Floats]:
        """With the MW of the branches that are above 100%."""
        grid, voltage = self.grid, self.split.voltages(labels)
        island, rating = labels[grid.branches.source], grid.branches.rating_mva
        with np.errstate(invalid="ignore"):
            source, target = self.split.network.flows_mva(voltage)
            after = ac_flow.loading(grid, voltage, source, target)
        share = np.where(island == labels[grid.branches.target], after, np.nan)
        share /= np.maximum(self.before, 1)
        rated = np.flatnonzero(~np.isnan(share))
        rows = rated[np.argsort(-share[rated].round(7), kind="stable")]
        over = np.count_nonzero(share > _FULL)
        loads = [
            BranchLoad(
                branch_name(grid, row),
                int(island[row]) + 1,
                100 * float(share[row]),
                float(rating[row]),
                float(after[row] * rating[row]),
                float(self.before[row] * rating[row]),
                row,
            )
            for row in rows[: max(over, 1)].tolist()
        ]
        unsolved = tuple((np.unique(labels[np.isnan(voltage)]) + 1).tolist())
        found = Loadings(loads[0] if loads else None, tuple(loads[:over]), unsolved)
        return found, source.real[rows[:over]]

    def _blame(self, labels: Ints) -> Floats:
        """An opened branch is to blame for what it adds to the flows that are too high."""
        (found, flows), branches = self.found[key_of(labels)], self.grid.branches
        ends, blame = labels[[branches.source, branches.target]], np.zeros(len(branches))
        strain = self.split.strain(labels) if found.unsolved else blame
        for island in found.unsolved:
            blame += _normalised((strain * (ends == island - 1)).sum(axis=0))
        over = [one for one in found.above_100 if one.loading_percent > 100 * self.most]
        home = np.array([one.island for one in over], dtype=np.int64)
        chosen = np.flatnonzero(places(home) <= _BLAMED)
        if len(chosen):
            rows = np.array([over[at]._row for at in chosen])
            parts = self.split.parts_in(labels, rows, flows[chosen])
            # Where Mvar make the overload, no MW point its way, so those against it count a little.
            parts = np.maximum(parts, 0.1 * np.abs(parts))
            for island in np.unique(home):
                blame += _normalised(
                    sum(map(_normalised, parts[home[chosen] == island]), 0 * blame)
                )
        return blame


def _normalised(blame: Floats) -> Floats:
    return np.asarray(blame / (blame.max() or 1))
