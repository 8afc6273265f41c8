"""What counts as a failure in the seconds after a split, and where it is first seen."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints
from dbcp_cli.physics.dynamics.machines import Fleet

SLIP_DEG = 180.0
"""Beyond half a turn, two machines no longer pull each other back."""
LOW_PU = 0.8
"""Below this, motors stall and undervoltage relays act."""
_LOW_SHARES = (0.77, 0.87)
"""LOW_PU is kept between these shares of a bus's own voltage, which may start far from 1 pu."""
RECOVERY_S = 0.5
"""After a fault the machines swing widely, and a voltage may be low for this long at a time."""
SAG_PU = 0.9
"""The lower end of the usual range of voltages."""
_SAG_SHARE = 0.97
"""A bus that starts low sags only once it has lost 3% of its voltage."""
_SETTLING_S = 1.0
"""A bus sags if, after this time, it is ever below both SAG_PU and that share of its start."""


class Runaway(Enum):
    """How it is known that an island's frequency would trip its machines."""

    FAULT = auto()
    """The speed that the fault leaves is too high, with what the island's surplus adds."""
    GOVERNORS = auto()
    """Typical governors could not take up its imbalance."""
    DRIFT = auto()
    """It is still moving away when the run ends, and nothing is left to stop it."""


class Failure(NamedTuple):
    """The first thing that fails in an island. `kind` is slip, voltage, no-machine or frequency,
    and `bus` is a row.
    """

    kind: str
    bus: int | None
    time_s: float
    limit_pu: float = LOW_PU
    """What a voltage fell below."""
    cause: Runaway | None = None
    """Why a frequency fails that was not seen to pass a threshold."""


class Sag(NamedTuple):
    """A voltage that stays low. It is no failure of this model, but real exciters have ceilings and
    may lose it.
    """

    bus: int
    voltage_pu: float


class Watch:
    """Follows each island, and notes the first thing that fails in it."""

    def __init__(
        self, fleet: Fleet, admittance: Complexes, before: Complexes, labels: Ints, faulted: bool
    ) -> None:
        """Takes each machine's `admittance`, and each bus's voltage `before` the split."""
        machines, count = fleet.machines, int(labels.max()) + 1
        self.bus, self.admittance, self.labels = machines.bus, admittance, labels
        self.home, self.inertia = labels[machines.bus], machines.inertia_s * machines.rating_mva
        self.start, self.faulted = np.abs(before), faulted
        self.low_pu = np.clip(LOW_PU, *(share * self.start for share in _LOW_SHARES))
        self.buses, self.machines = _Groups(labels, count), _Groups(self.home, count)
        driven = np.bincount(labels[fleet.forming_buses], minlength=count) > 0
        self.failures = [None if on else Failure("no-machine", None, 0.0) for on in driven]
        self.ended, self.first_failure_s = ~driven, np.inf if driven.all() else 0.0
        self.rows: list[Floats] = []
        self.probe = np.zeros(len(labels), dtype=complex)
        """Currents into what failed."""
        self.sound_at, self.late = np.zeros(len(labels)), np.full(len(labels), np.inf)

    def note(self, time: float, angle: Floats, voltage: Floats) -> None:
        swing = np.degrees(self.machines.largest(angle) + self.machines.largest(-angle))
        self.rows.append(np.where(self.ended, np.nan, [swing, -self.buses.largest(-voltage)]))
        if time >= _SETTLING_S and not self.faulted:
            np.minimum(self.late, voltage, out=self.late)
        margin = voltage / self.low_pu
        low = ~(margin >= 1)
        if self.faulted:
            self.sound_at[~low] = time
            low &= time - self.sound_at > RECOVERY_S
        slipped = (swing >= SLIP_DEG) & ~self.ended
        for island in np.flatnonzero(slipped).tolist():
            own = self.home == island
            away = own * np.abs(angle - np.average(angle[own], weights=self.inertia[own]))
            if self._fail(island, Failure("slip", int(self.bus[away.argmax()]), time)):
                astray = away > away.max() / 2
                np.add.at(self.probe, self.bus[astray], self.admittance[astray])
        self.ended |= slipped
        for island in sorted(set(self.labels[low].tolist())):
            if self.failures[island] is None:
                bus = int(np.where(low & (self.labels == island), margin, np.inf).argmin())
                self._fail(island, Failure("voltage", bus, time, float(self.low_pu[bus])))
                self.probe[bus] = 1

    def sags(self) -> list[Sag | None]:
        """Return the worst sag of each island in which nothing failed."""
        found: list[Sag | None] = [None] * len(self.failures)
        rows = np.flatnonzero(self.late < np.minimum(SAG_PU, _SAG_SHARE * self.start))
        for bus in rows[np.argsort(self.late[rows], kind="stable")].tolist():
            if not (found[island := self.labels[bus]] or self.failures[island]):
                found[island] = Sag(bus, float(self.late[bus]))
                self.probe[bus] = 1
        return found

    def _fail(self, island: int, failure: Failure) -> bool:
        first = self.failures[island] is None
        if first:
            self.failures[island] = failure
            self.first_failure_s = min(self.first_failure_s, failure.time_s)
        return first


class _Groups:
    def __init__(self, group: Ints, count: int) -> None:
        self.order, self.filled = (
            np.argsort(group, kind="stable"),
            np.bincount(group, minlength=count) > 0,
        )
        self.starts = np.searchsorted(group[self.order], np.flatnonzero(self.filled))

    def largest(self, values: Floats) -> Floats:
        found = np.zeros(len(self.filled))
        found[self.filled] = np.maximum.reduceat(values[self.order], self.starts)
        return found
