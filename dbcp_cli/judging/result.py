"""The result of one check of one island, and the only functions that decide pass or fail.

The first line of a report, the exit status, `dbcp check` and a batch's row are all read from these.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

MET, MISSED, UNCHECKED = "met", "missed", "unchecked"
PASS, FAIL = "pass", "fail"
"""A verdict is one of these two, or UNCHECKED."""

STEADY_STATE, SIMULATION, LOAD_SHED = "steady_state", "simulation", "load_shed"
"""The checks that a plan does not list among its `limits`."""


@dataclass(frozen=True)
class Result:
    """One check of one island in one snapshot. `island` counts from 1, and is None for a check of
    the whole plan.
    """

    check: str
    island: int | None
    outcome: str
    """MET, MISSED or UNCHECKED."""
    asked: bool
    """The user asked for this check, which is otherwise a default."""
    value: float | None = None
    limit: float | None = None
    place: str = ""
    """The bus or branch at which the `value` is found."""
    reason: str = ""
    """What is wrong, or why that could not be worked out."""
    snapshot: str | None = None
    plan: int = 1
    """The place of its cut in the scheme."""
    _excess: float = field(default=0.0, repr=False)
    _cause: str = field(default="", repr=False)

    @property
    def met(self) -> bool:
        return self.outcome == MET

    @property
    def excess(self) -> float:
        """How far it is past its limit, as a share of that. It ranks the islands and the cuts."""
        return self._excess

    @property
    def cause(self) -> str:
        """What lies behind a miss, if that is known."""
        return self._cause


def percent_of(share: float) -> float:
    """A share in per cent, without the rounding noise of multiplying it."""
    return round(100 * share, 10)


def outcome_of(met: bool) -> str:
    return MET if met else MISSED


def verdict_of(results: Iterable[Result]) -> str:
    """`fail` if any check is missed, else `unchecked` if any could not be worked out, else `pass`.

    >>> met, unknown = Result("voltage", 1, MET, False), Result("voltage", 2, UNCHECKED, False)
    >>> verdict_of([met]), verdict_of([met, unknown])
    ('pass', 'unchecked')
    """
    outcomes = {result.outcome for result in results}
    return FAIL if MISSED in outcomes else UNCHECKED if UNCHECKED in outcomes else PASS


def fails_what_was_asked(results: Iterable[Result]) -> bool:
    """Whether the exit status is 1: something that the user asked for is not known to be met."""
    return any(result.asked and not result.met for result in results)


def costs_cover(result: Result) -> bool:
    """Whether this keeps its snapshot from being covered.

    A default that cannot be worked out does not, but it leaves the verdict `unchecked`.
    """
    return result.outcome == MISSED or (result.asked and not result.met)
