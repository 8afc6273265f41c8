"""What a power flow finds in each island."""

from dataclasses import dataclass

from dbcp_cli.grid.model import BusId


@dataclass(frozen=True)
class BranchLoading:
    """A branch's DC flow.

    `already_overloaded` says that it was above its rating before the split.
    """

    from_bus: BusId
    to_bus: BusId
    circuit: int
    flow_mw: float
    rating_mva: float
    already_overloaded: bool
    _id: str = ""


@dataclass(frozen=True)
class Shedding:
    bus: BusId
    load_mw: float
    shed_mw: float


@dataclass(frozen=True)
class Redispatch:
    """A generator, a negative load or the end of an HVDC link whose injection changes."""

    bus: BusId
    kind: str
    number: int | None
    from_mw: float
    to_mw: float
    tripped: bool = False


@dataclass(frozen=True)
class SetPointChange:
    """A new voltage set point for the units that regulate a bus."""

    bus: BusId
    from_pu: float
    to_pu: float


@dataclass(frozen=True)
class Violation:
    """A broken limit. `kind` is voltage (per unit), loading (per cent), slack (MW) or reactive
    (Mvar).
    """

    kind: str
    element: str
    value: float
    limit: float
    before_split: bool = False
    """The unsplit grid breaks this limit too."""


@dataclass(frozen=True)
class AcFindings:
    """An island's AC solution. The figures are None unless the power flow converged."""

    converged: bool
    slack_bus: BusId
    failure: str = ""
    losses_shared: bool = False
    slack_mw: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    worst_loading_percent: float | None = None
    worst_branch: str | None = None
    violations: tuple[Violation, ...] = ()
    corrections: int = 0
    """Rounds of further redispatch and shedding that the AC flow called for."""
    set_points: tuple[SetPointChange, ...] = ()


@dataclass(frozen=True)
class IslandFindings:
    """What an island needs in order to run. `overloads` come right after the split, and
    `unrelieved` after the redispatch.

    Either nothing cures such a one, or the case had it already and it is left alone.
    """

    island: int
    dark: bool
    shed_mw: float = 0.0
    shed_bound_mw: float = 0.0
    """No dispatch sheds less than this in a DC flow, however much it moves."""
    redispatch_mw: float = 0.0
    hvdc_curtailed_mw: float = 0.0
    spare_mw: float | None = None
    """The reserve of the running units, or None where a source has no upper limit."""
    overloads: tuple[BranchLoading, ...] = ()
    binding: tuple[BranchLoading, ...] = ()
    unrelieved: tuple[BranchLoading, ...] = ()
    shedding: tuple[Shedding, ...] = ()
    redispatch: tuple[Redispatch, ...] = ()
    ac: AcFindings | None = None


@dataclass(frozen=True)
class PowerFlow:
    """The result of `--power-flow`. If the islands shed, `shed_before_split_mw` is what the unsplit
    grid would.
    """

    model: str
    shed_mw: float
    redispatch_mw: float
    shed_before_split_mw: float | None
    islands: tuple[IslandFindings, ...]
    notes: tuple[str, ...]
    _rejected: str = ""
    """The one of the `notes` that is about another cut, which a report sets apart."""
