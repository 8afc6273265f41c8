"""The seconds after a split, with classical machines: do they stay in step, and do voltages hold?

Each machine is a constant EMF behind its transient reactance, and each inverter a current that
follows the phase of its bus. Loads stand in the matrix as impedances, and what they draw beyond
that is a current too. So the network is factorised once, and as a rule solved once in each step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.grid.model import Complexes, Floats, Grid, Ints, Mask
from dbcp_cli.physics.dynamics.loads import IMPEDANCE, Loads, Shares
from dbcp_cli.physics.dynamics.machines import TYPICAL_DAMPING_PU, Fleet
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.admittance import Admittances, Solver, solver

SECONDS = 3.0
SLIP_DEG = 180.0
LOW_PU = 0.8
_LOW_SHARES = (0.77, 0.87)
"""LOW_PU is kept between these shares of a bus's own voltage, which may start far from 1 pu."""
RECOVERY_S = 0.5
"""After a fault the machines swing widely, and a voltage may be low for this long at a time."""
SAG_PU = 0.9
_SAG_SHARE = 0.97
_SETTLING_S = 1.0
"""A bus sags if, after this time, it is ever below both SAG_PU and that share of its start."""
_STEP_S = (0.004, 1 / 30)
_RADIANS_IN_A_STEP = 0.45
"""Of the fastest swing that any machine could have."""
_FAULT_PU = 1e7
_AFTERMATH_S = 0.2
_SOLVES_AT_A_SWITCHING, _SOLVES_IN_A_STEP = 30, 4
"""At the most, until the loads agree with their voltages."""


class Fault(NamedTuple):
    """A three-phase short circuit at the bus of this row, cleared as the grid is split."""

    bus: int
    seconds: float


class Failure(NamedTuple):
    """`kind` is slip, voltage, no-machine or frequency. `bus` is a row."""

    kind: str
    bus: int | None
    time_s: float


class Sag(NamedTuple):
    """No failure of this model. But real exciters have ceilings, and may lose such a voltage."""

    bus: int
    voltage_pu: float


@dataclass(frozen=True, eq=False)
class Swings:
    """The traces have a row for each time and a column for each island, and end at a slip."""

    times_s: Floats
    swing_deg: Floats
    """The spread of the machines' angles, each counted from where it stood before."""
    voltage_pu: Floats
    """The lowest."""
    failures: list[Failure | None]
    sags: list[Sag | None]
    step_mw: Floats
    """Each island's mechanical less its electrical power, as the split leaves it."""
    speed_pu: Floats
    """How far a fault has sped each island up by then."""
    exposure: Floats
    """For each bus, how strongly it is coupled to what fails or sags in its island."""


class _Motion:
    """Angles from where they stood, speeds from nominal, and the phase that inverters follow."""

    def __init__(self, machines: int, inverters: int, loads: int) -> None:
        self.angle, self.speed = np.zeros((2, machines))
        self.phase = np.ones(inverters, dtype=complex)
        self.drawn, self.trend = np.zeros((2, loads), dtype=complex)
        """What the loads draw beyond their impedances, and how that changed in the last step."""


class Simulator:
    """A solved grid, ready to be split in one way after another. All is in system per unit."""

    def __init__(
        self,
        grid: Grid,
        state: AcState,
        fleet: Fleet,
        hertz: float,
        fault: Fault | None = None,
        load_shares: Shares = IMPEDANCE,
    ) -> None:
        machines, base, self.before = fleet.machines, grid.base_mva, state.voltage_pu
        self.fleet, self.fault, self.network = fleet, fault, Admittances(grid)
        self.bus, self.omega = machines.bus, 2 * np.pi * hertz
        power, size = machines.power_mva / base, machines.rating_mva / base
        self.admittance = size / (1j * machines.reactance_pu)
        self.emf = self.before[self.bus] + (power / self.before[self.bus]).conj() / self.admittance
        self.mechanical = power.real
        self.inverters = np.flatnonzero(fleet.inverter_mva)
        self.fed = (fleet.inverter_mva / base / self.before).conj()[self.inverters]
        # Each load is the impedance that draws exactly what the rest leaves, so nothing drifts.
        current = -(matrix := self.network.matrix()) @ self.before
        np.add.at(current, self.bus, (power / self.before[self.bus]).conj())
        current[self.inverters] += self.fed
        self.ground = current / self.before
        self.loads = Loads(self.ground, self.before, load_shares)
        np.add.at(self.ground, self.bus, self.admittance)

        outward = np.abs(matrix.diagonal() + self.ground)[self.bus] - np.abs(self.admittance)
        stiffness = (
            self.omega
            * np.minimum(np.abs(self.admittance), np.abs(outward))
            * np.abs(self.emf) ** 2
        )
        # A machine too light for the shortest step is made heavier, and follows its bus as before.
        self.inertia = np.maximum(2 * machines.inertia_s * size, stiffness * _STEP_S[0] ** 2)
        self.step_s = float(
            np.clip(_RADIANS_IN_A_STEP / np.sqrt((stiffness / self.inertia).max()), *_STEP_S)
        )
        # The model has no damper windings, so a file's damping of 0 would let swings last forever.
        self.damping = np.maximum(machines.damping_pu, TYPICAL_DAMPING_PU) * size
        self.low_pu = np.clip(LOW_PU, *(share * np.abs(self.before) for share in _LOW_SHARES))

    def _solve(
        self, network: Solver, motion: _Motion, switched: bool = False
    ) -> tuple[Complexes, Floats]:
        """The voltages, and each machine's mechanical less its electrical power.

        Unless the network has just `switched`, the loads' trend mostly foretells their currents.
        """
        inner, current = (
            self.emf * np.exp(1j * motion.angle),
            np.zeros(len(self.before), dtype=complex),
        )
        np.add.at(current, self.bus, inner * self.admittance)
        current[self.inverters] += self.fed * motion.phase
        loads, assumed = self.loads, motion.drawn + motion.trend
        for _ in range(_SOLVES_AT_A_SWITCHING if switched else _SOLVES_IN_A_STEP):
            left = current.copy()
            left[loads.bus] -= assumed
            voltage = network(left)
            if loads.agree(assumed, found := loads.beyond(voltage)):
                break
            assumed = found
        motion.drawn, motion.trend = found, (found - motion.drawn) * (not switched)
        turned = voltage[self.inverters] / self.before[self.inverters]
        motion.phase = np.divide(
            turned, np.abs(turned), out=motion.phase, where=np.abs(turned) > 0.3
        )
        drawn = inner * ((inner - voltage[self.bus]) * self.admittance).conj()
        return voltage, self.mechanical - drawn.real

    def _kick(self, motion: _Motion, surplus: Floats, home: Ints, seconds: float) -> None:
        """Speed the machines up, damped against the centre of inertia of their island."""
        loss = seconds * self.damping / self.inertia
        centre = self._centres(motion.speed, home)[home]
        gained = seconds * surplus / self.inertia - loss * (motion.speed - centre)
        motion.speed = motion.speed + gained / (1 + loss / 2)

    def _drift(self, motion: _Motion, home: Ints, seconds: float) -> None:
        """Angles turn with their island's centre, so that its frequency does not wind them up."""
        relative = motion.speed - self._centres(motion.speed, home)[home]
        motion.angle = motion.angle + seconds * self.omega * relative

    def _centres(self, values: Floats, home: Ints, islands: int = 0) -> Floats:
        total = np.bincount(home, self.inertia, islands)
        return np.asarray(
            np.bincount(home, self.inertia * values, islands) / total.clip(min=1e-300)
        )

    @cached_property
    def _at_split(self) -> _Motion:
        """Where the fault leaves the machines. That is the same for every split."""
        motion, home = (
            _Motion(len(self.bus), len(self.inverters), len(self.loads.bus)),
            np.zeros_like(self.bus),
        )
        if self.fault is None:
            return motion
        ground = self.ground.copy()
        ground[self.fault.bus] -= 1j * _FAULT_PU
        network = solver(self.network.matrix(ground=ground))
        steps = int(np.ceil(2 * self.fault.seconds / self.step_s))
        seconds = self.fault.seconds / steps
        for step in range(steps + 1):
            self._kick(
                motion,
                self._solve(network, motion, step == 0)[1],
                home,
                seconds / (1 + (step in (0, steps))),
            )
            if step < steps:
                self._drift(motion, home, seconds)
        return motion

    def run(self, labels: Ints, seconds: float = SECONDS, hasty: bool = False) -> Swings:
        """Split into the islands of `labels`. A `hasty` run ends soon after any failure."""
        home, count = labels[self.bus], int(labels.max()) + 1
        closed: Mask = labels[self.network.source] == labels[self.network.target]
        dead = (np.bincount(home, minlength=count) == 0)[labels]
        network = solver(self.network.matrix(closed, self.ground + _FAULT_PU * dead))
        motion, watch = (
            _Motion(len(self.bus), len(self.inverters), len(self.loads.bus)),
            _Watch(self, labels),
        )
        for _ in range(3 if len(self.inverters) else 1):  # Inverters find their new phase at once.
            surplus = self._solve(network, motion, switched=True)[1]
        step_mw = self.network.base_mva * np.bincount(home, surplus, count)
        if self.fault:
            vars(motion).update(
                {name: value.copy() for name, value in vars(self._at_split).items()}
            )
        speed = self._centres(motion.speed, home, count)
        for step in range(round(seconds / self.step_s) + 1):
            voltage, surplus = self._solve(network, motion, step == 0)
            watch.note(step * self.step_s, motion.angle, np.abs(voltage))
            if watch.ended.all() or (
                hasty and step * self.step_s >= watch.first_failure_s + _AFTERMATH_S
            ):
                break
            self._kick(motion, surplus, home, self.step_s / (1 + (step == 0)))
            self._drift(motion, home, self.step_s)
        sags = watch.sags()
        swing, lowest = np.array(watch.rows).transpose(1, 0, 2)
        exposure = np.abs(network(watch.probe)) if watch.probe.any() else np.zeros(len(labels))
        times = np.arange(len(swing), dtype=float) * self.step_s
        return Swings(
            times,
            swing,
            lowest,
            watch.failures,
            sags,
            np.asarray(step_mw, dtype=float),
            speed,
            exposure,
        )


class _Watch:
    """Follows each island, and notes the first thing that fails in it."""

    def __init__(self, simulator: Simulator, labels: Ints) -> None:
        self.simulator, self.labels, count = simulator, labels, int(labels.max()) + 1
        self.home = home = labels[simulator.bus]
        self.buses, self.machines = _Groups(labels, count), _Groups(home, count)
        # Condensers hold a voltage for a while, but nothing drives them.
        driven = np.bincount(home, simulator.mechanical > 0, count) > 0
        driven |= np.bincount(home, simulator.fleet.machines.stiff, count) > 0
        self.failures = [None if on else Failure("no-machine", None, 0.0) for on in driven]
        self.ended, self.first_failure_s = ~driven, np.inf if driven.all() else 0.0
        self.rows: list[Floats] = []
        self.probe = np.zeros(len(labels), dtype=complex)
        """Currents into what failed."""
        self.sound_at, self.late = np.zeros(len(labels)), np.full(len(labels), np.inf)

    def note(self, time: float, angle: Floats, voltage: Floats) -> None:
        simulator = self.simulator
        swing = np.degrees(self.machines.largest(angle) + self.machines.largest(-angle))
        self.rows.append(np.where(self.ended, np.nan, [swing, -self.buses.largest(-voltage)]))
        if time >= _SETTLING_S and not simulator.fault:
            np.minimum(self.late, voltage, out=self.late)
        margin = voltage / simulator.low_pu
        low = ~(margin >= 1)
        if simulator.fault:
            self.sound_at[~low] = time
            low &= time - self.sound_at > RECOVERY_S
        slipped = (swing >= SLIP_DEG) & ~self.ended
        for island in np.flatnonzero(slipped).tolist():
            own = self.home == island
            away = own * np.abs(angle - np.average(angle[own], weights=simulator.inertia[own]))
            if self._fail(island, Failure("slip", int(simulator.bus[away.argmax()]), time)):
                astray = away > away.max() / 2
                np.add.at(self.probe, simulator.bus[astray], simulator.admittance[astray])
        self.ended |= slipped
        for island in np.unique(self.labels[low]).tolist():
            if self.failures[island] is None:
                bus = int(np.where(low & (self.labels == island), margin, np.inf).argmin())
                self._fail(island, Failure("voltage", bus, time))
                self.probe[bus] = 1

    def sags(self) -> list[Sag | None]:
        """The worst of each island in which nothing failed."""
        found: list[Sag | None] = [None] * len(self.failures)
        rows = np.flatnonzero(
            self.late < np.minimum(SAG_PU, _SAG_SHARE * np.abs(self.simulator.before))
        )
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
