"""What a plan for many snapshots says of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScheduleRow:
    """`plan` counts from 1, and is the nearest if none covers it. The lists go by its islands."""

    snapshot: str
    plan: int
    covered: bool
    imbalance_mw: tuple[float, ...]
    load_mw: tuple[float, ...]
    holds: bool | None
    """None if it was not simulated."""
    reason: str = ""
    """Why it is not covered."""


@dataclass(frozen=True)
class Cover:
    """`percent` goes by the snapshots' weightings. The next five count snapshots."""

    percent: float
    snapshots: int
    covered: int
    solved: int
    """With an AC power flow. The losses of the others are estimates."""
    simulated: int
    failed: int
    """Balanced, but found or taken to be disconnected, overloaded or failing."""
    most_shed_mw: float
    most_tripped_mw: float
    """The largest shortfall and surplus of an island, in the snapshots that are not covered."""
    mean_flow_mw: float | None
    """That the first plan interrupts, by DC flows."""
