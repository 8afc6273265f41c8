"""A plan's `limits`: the islands' results summed up by check, and why the search missed any."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dbcp_cli.judging.result import (
    LOAD_SHED,
    MET,
    MISSED,
    SIMULATION,
    STEADY_STATE,
    UNCHECKED,
    Result,
)
from dbcp_cli.judging.swings.findings import Dynamics
from dbcp_cli.planning.evaluation.results import Cover
from dbcp_cli.planning.search.context import Proposal

PARTITIONERS_LIMITS = "imbalance", "island_imbalance", "size_ratio", "cover"
"""The limits that the partitioner knows, and so the only ones that a proof can be about."""
_NOT_FOUND = "the search found no plan that meets all the limits, though one may exist"
_PROVED = "it is proved that no plan meets the limits on imbalance and size"
BARE_OUTCOMES = _NOT_FOUND, _PROVED
"""The causes of a miss that only say whether it was proved."""


@dataclass(frozen=True)
class Limit:
    """One limit and the plan's figure. `name` is imbalance, size_ratio, voltage, or in per cent
    island_imbalance, loading or cover.

    A limit named snapshot is listed only if it is missed: the snapshot cannot be covered at all.
    `asked` is false for a default, and `why` explains a miss.
    """

    name: str
    limit: float | None
    value: float
    met: bool
    asked: bool
    why: str = ""
    _reason: str = field(default="", repr=False, compare=False)

    @property
    def reason(self) -> str:
        """What is wrong where the limit is tightest."""
        return self._reason


def limits_from(results: Sequence[Result]) -> tuple[Limit, ...]:
    """Sum the results up. A default that could not be looked at in any island is not listed."""
    limits, order = [], (MET, MISSED, UNCHECKED)
    for check in dict.fromkeys(one.check for one in results):
        own = (one for one in results if one.check == check)
        worst = max(own, key=lambda one: (order.index(one.outcome), one.excess))
        is_excused = worst.value is None and worst.outcome == UNCHECKED and worst.island is None
        if check in (STEADY_STATE, SIMULATION, LOAD_SHED) or (is_excused and not worst.asked):
            continue
        value = math.inf if worst.value is None else worst.value
        limits.append(
            Limit(check, worst.limit, value, worst.met, worst.asked, worst.cause, worst.reason)
        )
    return tuple(limits)


def proviso(dispatch: str) -> str:
    """What has to be said of any proof about a plan under this dispatch, or nothing."""
    if dispatch != "dc":
        return ""
    return "the proof rests on estimated losses, as the AC power flow diverges"


@dataclass(frozen=True, eq=False)
class SearchAccount:
    """What the search can say of a plan, now that its `limits` are known."""

    proposal: Proposal
    limits: tuple[Limit, ...]
    method: str
    dispatch: str
    cover: Cover | None

    @property
    def _missed(self) -> list[Limit]:
        return [limit for limit in self.limits if not limit.met]

    @property
    def optimal(self) -> bool:
        return self.proposal.optimal and not (self.cover and self._missed)

    @property
    def impossible(self) -> bool:
        return self.proposal.impossible and bool(self._missed)

    @property
    def lower_bound(self) -> float | None:
        return self.proposal.lower_bound if self.optimal or not self.cover else None

    @property
    def given_up(self) -> tuple[str, ...]:
        """The default limits that gave way, so that the plan passes the judges."""
        defaults = (one.name for one in self._missed if not one.asked and one.name != "snapshot")
        return tuple(defaults) if self.proposal.relaxed else ()

    def added_to(self, dynamics: Dynamics) -> Dynamics:
        return replace(
            dynamics,
            coherency=self.proposal.coherent_groups,
            plans_tried=self.proposal.tried,
            passed_over=self.proposal.rejected,
            given_up=self.given_up,
        )

    def explained(self) -> tuple[Limit, ...]:
        """The limits, with why each that is missed could not be met."""
        return tuple(one if one.met else replace(one, why=self._why(one)) for one in self.limits)

    def _why(self, limit: Limit) -> str:
        if limit.why and limit.name not in PARTITIONERS_LIMITS:
            return limit.why  # No cut would have done better.
        if limit.name in self.given_up and not self.impossible:
            holding = "holds and " if self.proposal.first_inside else ""
            why = f"the search found no plan that {holding}meets all the default limits"
            only_size = self.given_up == ("size_ratio",)
            return f"{why}, so it relaxed the limit on size" if only_size else why
        doubt = proviso(self.dispatch) if self.impossible else ""
        return "; ".join(filter(None, [limit.why, self._outcome(limit.name), doubt]))

    def _outcome(self, limit: str) -> str:
        """What the search can say of a limit that its plan misses."""
        if limit == "cover":
            if self.cover and self.cover.unchecked:
                return "the time ran out before all snapshots were checked"
            start = "it is proved that no plan" if self.impossible else "no plan was found that"
            return f"{start} reaches the cover"
        if limit == "size_ratio" and self.proposal.size_obstacle:
            return self.proposal.size_obstacle
        if self.cover and limit != "size_ratio":
            return ""  # No plan was looked for that suits this snapshot alone.
        if self.impossible and not self.cover:
            return _PROVED
        if self.method == "auto":
            return _NOT_FOUND
        if limit not in PARTITIONERS_LIMITS:
            return f"--method {self.method} does not look at the {limit}"
        if self.method == "theorem":
            return "the paper's construction keeps only its own guarantee"
        return "no plan that meets all the limits was found in the time given, though one may exist"
