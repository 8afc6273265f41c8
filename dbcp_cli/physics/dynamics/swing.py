"""The seconds after a split: do the machines stay in step, and do the voltages hold?

Each machine is an EMF behind its transient reactance, and each inverter a current that follows
the phase of its bus. Loads stand in the matrix as impedances, and what they draw beyond that is a
current too. So the network is factorised once, and as a rule solved once in each step.
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask, cut_mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.dynamics.fields import Fields
from dbcp_cli.physics.dynamics.forming import CurrentLimits
from dbcp_cli.physics.dynamics.loads import IMPEDANCE, Loads, Shares
from dbcp_cli.physics.dynamics.machines import TYPICAL_DAMPING_PU, Fleet
from dbcp_cli.physics.dynamics.watch import Failure, Sag, Watch
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.admittance import Admittances
from dbcp_cli.physics.flow.sparse import Solver

SECONDS, SECONDS_WITH_FIELDS = 3.0, 10.0
"""The first covers a few swings. The second lets the flux of two-axis machines move."""
_STEP_S = (0.004, 1 / 30)
"""The shortest and the longest time step: for speed, and to follow a swing of a few hertz."""
_RADIANS_IN_A_STEP = 0.45
"""A time step is this many radians of the fastest swing that any machine could have."""
_FAULT_PU, _FAULT_TO_SOURCES = 1e7, 1e4
"""A fault has the larger admittance of these two, and so outweighs even a stiff source."""
_AFTERMATH_S = 0.2
"""A quick run goes on so long after a failure, to see what else is to blame."""
_SOLVES_AT_A_SWITCHING, _SOLVES_IN_A_STEP = 30, 4
"""The most solves at a switching and in a step, until the loads agree with their voltages."""


class Fault(NamedTuple):
    """A three-phase short circuit at the bus of this row, cleared as the grid is split."""

    bus: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Swings:
    """The result of a run. The traces have a row for each time and a column for each island, and
    end at a slip.
    """

    times_s: Floats
    swing_deg: Floats
    """The spread of the machines' angles, each counted from where it stood before."""
    voltage_pu: Floats
    """Each island's lowest voltage."""
    failures: list[Failure | None]
    sags: list[Sag | None]
    step_mw: Floats
    """Each island's mechanical less its electrical power, as the split leaves it."""
    surplus_mw: Floats
    """The same at each time. A fault makes it start elsewhere."""
    speed_pu: Floats
    """How far a fault has sped each island up by then."""
    exposure: Floats
    """For each bus, how strongly it is coupled to what fails or sags in its island."""


class _Motion:
    """Angles from where they stood, speeds from nominal, and the phase that inverters follow."""

    def __init__(self, simulator: "Simulator") -> None:
        self.angle, self.speed = np.zeros((2, len(simulator.bus)))
        self.emf, self.damping = simulator.emf.copy(), simulator.damping
        self.braking = np.zeros(len(simulator.bus))
        """The part of the damping that also acts against the speed of the whole island."""
        self.phase = np.ones(len(simulator.inverters), dtype=complex)
        self.drawn, self.trend = np.zeros((2, len(simulator.loads.bus)), dtype=complex)
        """What the loads draw beyond their impedances, and how that changed in the last step."""
        self.withheld = np.zeros(len(simulator.limited.rows), dtype=complex)
        """What the current limits take off the grid-forming inverters."""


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
        self.bus, self.hertz, self.omega = machines.bus, hertz, 2 * np.pi * hertz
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
        self.limited = CurrentLimits(fleet.forming, size, power / self.before[self.bus])

        own = matrix.diagonal()
        outward = np.abs(own + self.ground)[self.bus] - np.abs(self.admittance)
        # A series capacitor can cancel a line on the diagonal, though both tie the machine.
        outward = np.maximum(outward, (abs(matrix).sum(axis=0) - np.abs(own))[self.bus])
        stiffness = (
            self.omega * np.minimum(np.abs(self.admittance), outward) * np.abs(self.emf) ** 2
        )
        # A machine too light for the shortest step is made heavier, and follows its bus as before.
        self.inertia = np.maximum(2 * machines.inertia_s * size, stiffness * _STEP_S[0] ** 2)
        self.step_s = float(
            np.clip(_RADIANS_IN_A_STEP / np.sqrt((stiffness / self.inertia).max()), *_STEP_S)
        )
        # The model has no damper windings, so a file's damping of 0 would let swings last forever.
        self.damping = np.maximum(machines.damping_pu, TYPICAL_DAMPING_PU) * size
        for row, inverter in fleet.forming.items():
            self.damping[row] = inverter.gain * size[row]

    def _solve(
        self, network: Solver, motion: _Motion, switched: bool = False
    ) -> tuple[Complexes, Floats]:
        """The voltages, and each machine's mechanical less its electrical power.

        Unless the network has just `switched`, the loads' trend mostly foretells their currents.
        """
        inner = motion.emf * np.exp(1j * motion.angle)
        current = np.zeros(len(self.before), dtype=complex)
        np.add.at(current, self.bus, inner * self.admittance)
        current[self.inverters] += self.fed * motion.phase
        loads, limited, assumed = self.loads, self.limited, motion.drawn + motion.trend
        for _ in range(_SOLVES_AT_A_SWITCHING if switched else _SOLVES_IN_A_STEP):
            left = current.copy()
            left[loads.bus] -= assumed
            np.subtract.at(left, self.bus[limited.rows], motion.withheld)
            voltage = network(left)
            given = (inner - voltage[self.bus]) * self.admittance
            drawn = loads.beyond(voltage)
            agreed, assumed = loads.agree(assumed, drawn), drawn
            if len(limited.rows):
                withheld = limited.beyond(given)
                agreed, motion.withheld = (
                    agreed and limited.agree(motion.withheld, withheld),
                    withheld,
                )
            if agreed:
                break
        motion.drawn, motion.trend = drawn, (drawn - motion.drawn) * (not switched)
        turned = voltage[self.inverters] / self.before[self.inverters]
        motion.phase = np.divide(
            turned, np.abs(turned), out=motion.phase, where=np.abs(turned) > 0.3
        )
        given[limited.rows] -= motion.withheld
        return voltage, self.mechanical - (voltage[self.bus] * given.conj()).real

    def _kick(self, motion: _Motion, surplus: Floats, home: Ints, seconds: float) -> None:
        """Speed the machines up, damped against the centre of inertia of their island."""
        loss = seconds * motion.damping / self.inertia
        centre = self._centres(motion.speed, home)[home]
        gained = seconds * surplus / self.inertia - loss * (motion.speed - centre)
        gained -= seconds * motion.braking / self.inertia * centre
        motion.speed = motion.speed + gained / (1 + loss / 2)

    def _braking(self, home: Ints) -> Floats:
        """A file's own D acts against nominal speed, so machines take up a mismatch by their D.

        That is followed only in an island without governors. Elsewhere the governors hold the speed
        near nominal, and this model, which has none, would let it run away.
        """
        machines, governed = self.fleet.machines, [*self.fleet.governors, *self.fleet.forming]
        size = machines.rating_mva / self.network.base_mva
        is_free = machines.given & ~np.isin(home, home[governed])
        return np.asarray(machines.damping_pu * size * is_free)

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
        """Find where the fault leaves the machines, which is the same for every split."""
        motion, home = _Motion(self), np.zeros_like(self.bus)
        if self.fault is None:
            return motion
        ground = self.ground.copy()
        ground[self.fault.bus] -= 1j * max(
            _FAULT_PU, _FAULT_TO_SOURCES * np.abs(self.admittance).sum()
        )
        network = self.network.solver(ground=ground)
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

    def _with_fields(self, motion: _Motion) -> Fields:
        machines = self.fleet.machines
        rotors = Fields(self.fleet.windings, machines.reactance_pu, self.emf, self.before[self.bus])
        motion.damping = np.maximum(self.damping, 2 * rotors.decay_per_s * self.inertia)
        return rotors

    def run(
        self, labels: Ints, seconds: float = SECONDS, quick: bool = False, fields: bool = False
    ) -> Swings:
        """Simulate the split into the islands of `labels`. A `quick` run ends soon after any
        failure.

        The EMFs are constant, unless `fields` lets them move in the machines that have the data.
        """
        home, count = labels[self.bus], int(labels.max()) + 1
        closed: Mask = ~cut_mask(self.network, labels)
        dead = (np.bincount(home, minlength=count) == 0)[labels]
        network = self.network.solver(closed, self.ground + _FAULT_PU * dead)
        motion = _Motion(self)
        watch = Watch(self.fleet, self.admittance, self.before, labels, self.fault is not None)
        for _ in range(3 if len(self.inverters) else 1):  # Inverters find their new phase at once.
            surplus = self._solve(network, motion, switched=True)[1]
        step_mw = self.network.base_mva * np.bincount(home, surplus, count)
        if self.fault:
            motion = deepcopy(self._at_split)
        speed, motion.braking = self._centres(motion.speed, home, count), self._braking(home)
        surpluses, rotors = [], self._with_fields(motion) if fields else None
        for step in range(round(seconds / self.step_s) + 1):
            voltage, surplus = self._solve(network, motion, step == 0)
            watch.note(step * self.step_s, motion.angle, np.abs(voltage))
            surpluses.append(self.network.base_mva * np.bincount(home, surplus, count))
            if watch.ended.all() or (
                quick and step * self.step_s >= watch.first_failure_s + _AFTERMATH_S
            ):
                break
            if rotors:
                turned_back = voltage[self.bus] * np.exp(-1j * motion.angle)
                rotors.advance(motion.emf, turned_back, self.step_s)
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
            np.array(surpluses),
            speed,
            exposure,
        )
