"""What a simulation finds in each island."""

from dataclasses import dataclass

from dbcp_cli.arrays import Floats
from dbcp_cli.grid.model import BusId


@dataclass(frozen=True)
class IslandFailure:
    """What fails in an island. `kind` is slip, voltage, frequency or no-machine, and time counts
    from the split.
    """

    kind: str
    bus: BusId | None
    time_s: float
    message: str


@dataclass(frozen=True)
class IslandDynamics:
    """One island in the simulation. The frequencies are None without machine data, or without a
    machine.
    """

    island: int
    holds: bool
    failure: IslandFailure | None
    swing_deg: float
    min_voltage_pu: float
    rocof_hz_per_s: float | None = None
    min_frequency_hz: float | None = None
    max_frequency_hz: float | None = None
    warnings: tuple[str, ...] = ()
    """Warnings of a voltage that sags, and of a frequency at which relays would shed load."""


@dataclass(frozen=True)
class MachineSource:
    """How a DYR file fits the units of the component that is split."""

    file: str
    units: int
    matched: int
    inverters: int
    typical: int
    governors: int
    unused: int
    """The file's machines that match no running unit."""
    simplified: tuple[str, ...]
    passed_over: tuple[str, ...]


@dataclass(frozen=True)
class CoherentGroups:
    """The groups that swing together. `unplaced` machines belong least clearly, and were freed so
    that the groups can be parted.
    """

    modes_hz: tuple[float, ...]
    groups: tuple[tuple[BusId, ...], ...]
    unplaced: tuple[BusId, ...] = ()


@dataclass(frozen=True)
class PassedOver:
    """A plan that is better by its cut and the limits, but fails or sags."""

    branches: int
    disruption_mw: float
    reason: str


@dataclass(frozen=True, eq=False)
class Trace:
    """A curve to plot. `values` has a row for each time and a column for each island, and `limits`
    are drawn across.
    """

    title: str
    times_s: Floats
    values: Floats
    limits: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The result of a simulation. `holds` says that no failure was found, and `machines` is typical
    or given.
    """

    holds: bool
    machines: str
    islands: tuple[IslandDynamics, ...]
    seconds: float
    frequency_hz: float
    data: MachineSource | None = None
    coherency: CoherentGroups | None = None
    plans_tried: int = 1
    passed_over: tuple[PassedOver, ...] = ()
    given_up: tuple[str, ...] = ()
    """The default limits that gave way, as no plan inside them was found to hold."""
    _traces: tuple[Trace, ...] = ()

    @property
    def failures(self) -> list[str]:
        return [
            f"island {one.island}: {one.failure.message}" for one in self.islands if one.failure
        ]

    @property
    def warnings(self) -> list[str]:
        return [f"island {one.island}: {text}" for one in self.islands for text in one.warnings]
