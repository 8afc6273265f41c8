"""What an evaluation finds. The public fields of the small classes are the keys of the JSON."""

from dataclasses import dataclass, field

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.model import BusId
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.loading import Loadings
from dbcp_cli.judging.operation.findings import PowerFlow
from dbcp_cli.judging.operation.switching import RedispatchResult
from dbcp_cli.judging.result import Result
from dbcp_cli.judging.swings.findings import Dynamics
from dbcp_cli.judging.voltage import Voltages
from dbcp_cli.planning.inputs.network import Case, Network

SOLVED, ESTIMATED = "solved", "estimated"
"""How it is known whether a snapshot is covered, unless it is UNCHECKED."""
UNBALANCED = "outside the limit on imbalance"
PRESUMED = "estimated to fail, like the most similar snapshot that was solved"
NO_TIME = "there was no time to check it"
"""The reasons for not being covered that no judge gives."""


@dataclass(frozen=True)
class Island:
    """One island of a plan. `imbalance` is its weight less its even share, in the unit of the
    weights.
    """

    number: int
    buses: tuple[BusId, ...] = field(repr=False)
    generation_mw: float
    load_mw: float
    hvdc_mw: float
    weight: float
    imbalance: float
    losses_mw: float = 0.0
    """Its losses, with half of those of each branch to open."""
    imbalance_percent: float | None = None
    """Its imbalance as a share of its own load, if it has any."""
    import_mw: float = 0.0
    """What flows in over the model's border, less what flows out. It is no part of the load."""


@dataclass(frozen=True)
class Opening:
    """A branch to open. `kind` and `number` are its table and its row or index in the file."""

    from_bus: BusId
    to_bus: BusId
    circuit: int
    kind: str
    number: int
    name: str
    from_island: int
    to_island: int
    flow_mw: float | None
    """The flow from `from_bus` to `to_bus` before the split."""
    circuit_id: str = ""
    """PSS/E's identifier, which `3-4#ID` takes. Other formats have none."""
    id: str | None = None
    """The element's own identifier, where the file has one."""
    breakers: tuple[str, ...] = ()
    """The ids of the breakers that open it, in a node-breaker model."""
    winding_bus: BusId | None = None
    """For one winding of a three-winding transformer, the bus of that winding."""


@dataclass(frozen=True)
class Guarantee:
    """What the paper promises here. With no `result`, `basis` says why it promises nothing."""

    result: str | None
    basis: str
    max_imbalance: float | None = None
    min_island_buses: int | None = None
    met: bool | None = None


@dataclass(frozen=True)
class ScheduleRow:
    """One snapshot of a schedule. `plan` counts from 1, and is the nearest if none covers it. The
    lists go by that plan's islands.
    """

    snapshot: str
    plan: int
    covered: bool
    imbalance_mw: tuple[float, ...]
    load_mw: tuple[float, ...]
    holds: bool | None
    """None if it was not simulated."""
    reason: str = ""
    """Why it is not covered."""
    status: str = SOLVED
    """How `covered` is known: solved, estimated, or unchecked for lack of time."""


@dataclass(frozen=True)
class Cover:
    """How many snapshots are covered. `percent` goes by their weightings, and every whole number
    counts snapshots.
    """

    percent: float
    snapshots: int
    covered: int
    solved: int
    simulated: int
    failed: int
    """The snapshots that are balanced, but found or estimated to fail in some other way."""
    most_shed_mw: float
    most_tripped_mw: float
    """The largest shortfall and surplus of an island, in the snapshots that are not covered."""
    mean_flow_mw: float | None
    """The mean flow that the first plan interrupts, by DC flows."""
    estimated: int = 0
    unchecked: int = 0


@dataclass(frozen=True, eq=False)
class CutResult:
    """One cut with all its figures, in the one snapshot that is shown for it."""

    network: Network
    labels: Ints
    case: Case
    base: BaseCase
    """The snapshot's own case, and its state before the split."""
    snapshot: str | None
    """None for a case that is its own only snapshot."""
    islands: tuple[Island, ...]
    cut: tuple[Opening, ...]
    total_load: float
    """In the unit of the weights."""
    results: tuple[Result, ...]
    guarantee: Guarantee
    warnings: tuple[str, ...]
    loading: Loadings | None = None
    voltages: Voltages | None = None
    simulation: Dynamics | str | None = None
    """A text says why there is none, though the options call for it."""
    power_flow: PowerFlow | None = None
    redispatch: RedispatchResult | None = None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a scheme comes to. A single snapshot has no schedule, and `cuts` then has only the cut
    that it arms.
    """

    cuts: tuple[CutResult, ...]
    results: tuple[Result, ...]
    """The results that decide its verdict."""
    warnings: tuple[str, ...] = ()
    schedule: tuple[ScheduleRow, ...] = ()
    cover: Cover | None = None
