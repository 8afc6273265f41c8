"""Each island's frequency after the split: one rigid rotor, with its governors and their limits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.physics.dynamics.machines import Fleet

SECONDS = 20.0
"""Long enough for slow hydro governors to reach the nadir."""
_STEP_S = 0.025
"""Well below the lags of governors and turbines."""
_USUAL_DROOP = 0.05
"""The droop that most grid codes ask for."""
_NOISE = 1e-6
"""An imbalance below this share of an island's machines is the power flow's own error."""
_RESTORING_S = 10.0
"""How slowly the voltages are taken to come back: about a field winding's own lag."""


class Thresholds(NamedTuple):
    """The frequencies in hertz at which relays act. docs/dynamics.md gives their sources."""

    trip_below: float
    shed_below: float
    trip_above: float


THRESHOLDS = {50: Thresholds(47.5, 49.0, 51.5), 60: Thresholds(57.8, 59.5, 61.7)}


class Frequencies(NamedTuple):
    """The islands' frequencies: a row for each time and a column for each island, NaN without a
    machine.
    """

    times_s: Floats
    hertz: Floats
    rocof_hz_per_s: Floats


def thresholds(nominal: float) -> Thresholds:
    """Return the thresholds for 50 or 60 Hz. Any other frequency gets those of the nearer, in
    proportion.
    """
    nearest = min(THRESHOLDS, key=lambda known: abs(known - nominal))
    return Thresholds(*(value * (nominal / nearest) for value in THRESHOLDS[nearest]))


def beyond_typical_governors(
    fleet: Fleet, island: Ints, surplus_mw: Floats, speed_pu: Floats, nominal: float
) -> Mask:
    """The islands whose surplus would trip them whatever their inertia, even if every machine had
    a governor of the usual droop. That much can be said without machine data.

    `island` is each machine's. The `speed_pu` that a fault has left takes up a part of the margin.
    """
    machines, count = fleet.machines, len(surplus_mw)
    below, above = _margins_pu(nominal)
    below, above = below + speed_pu.clip(max=0), above - speed_pu.clip(min=0)
    gain = machines.turbine_mw / _USUAL_DROOP
    rise = np.bincount(island, np.minimum(gain * below[island], machines.rise_mw), count)
    drop = np.bincount(island, np.minimum(gain * above[island], machines.drop_mw), count)
    tripped = np.minimum(below, above) < 0
    return np.asarray(tripped | _is_beyond(fleet, island, surplus_mw, rise, drop))


def beyond_own_governors(fleet: Fleet, island: Ints, surplus_mw: Floats, nominal: float) -> Mask:
    """The islands in which the machines' governors and damping cannot take up the surplus at any
    frequency at which they still run. However slowly, those frequencies go on until they trip.
    """
    machines, count, turbines = fleet.machines, len(surplus_mw), _Turbines(fleet)
    damping, (below, above) = _damping_mw(fleet, turbines, island, count), _margins_pu(nominal)
    rise = np.bincount(island[turbines.rows], turbines.settled_mw(-below), count)
    drop = -np.bincount(island[turbines.rows], turbines.settled_mw(above), count)
    beyond = _is_beyond(fleet, island, surplus_mw, rise + damping * below, drop + damping * above)
    return np.asarray(beyond & (np.bincount(island, machines.stiff, count) == 0))


def _margins_pu(nominal: float) -> tuple[float, float]:
    """How far the frequency may fall, and rise, before machines trip."""
    limits = thresholds(nominal)
    return 1 - limits.trip_below / nominal, limits.trip_above / nominal - 1


def _is_beyond(
    fleet: Fleet, island: Ints, surplus_mw: Floats, rise_mw: ArrayLike, drop_mw: ArrayLike
) -> Mask:
    noise = _NOISE * np.bincount(island, fleet.machines.rating_mva, len(surplus_mw))
    return np.asarray(
        (-surplus_mw > np.add(rise_mw, noise)) | (surplus_mw > np.add(drop_mw, noise))
    )


def _damping_mw(fleet: Fleet, turbines: "_Turbines", island: Ints, count: int) -> Floats:
    """What each island's machines and turbines give for each unit of speed that is lost."""
    own = np.bincount(island, fleet.machines.damping_pu * fleet.machines.rating_mva, count)
    return np.asarray(own + np.bincount(island[turbines.rows], turbines.damping_mw, count))


def surpluses(
    times_s: Floats, known_mw: Floats, lasting_mw: Floats, seconds: float = SECONDS
) -> Floats:
    """Each island's surplus in each step, from a row of `known_mw` for each of the first times.

    The split moves the voltages, and the loads with them. As those are brought back, the surplus
    passes on to `lasting_mw`, which is what the island was sending over the cut.
    """
    times = np.arange(round(seconds / _STEP_S)) * _STEP_S
    known = np.column_stack([np.interp(times, times_s, column) for column in known_mw.T])
    left = np.exp(-(times - times_s[-1]).clip(min=0) / _RESTORING_S)
    return np.asarray(lasting_mw + (known - lasting_mw) * left[:, None])


def frequencies(
    fleet: Fleet,
    island: Ints,
    step_mw: Floats,
    surpluses_mw: Floats,
    speed_pu: Floats,
    nominal: float,
) -> Frequencies:
    """Follow each island's frequency, from each machine's island and each island's first step of
    power, surpluses and speed.
    """
    machines, count = fleet.machines, len(step_mw)
    inertia = np.bincount(island, 2 * machines.inertia_s * machines.rating_mva, count)
    inertia[inertia == 0] = np.nan
    turbines = _Turbines(fleet)
    rows, damping = turbines.rows, _damping_mw(fleet, turbines, island, count)
    speeds = [speed_pu + 0 * inertia]
    for surplus in surpluses_mw:
        added = np.bincount(island[rows], turbines.advance(speeds[-1][island[rows]]), count)
        faster = speeds[-1] + _STEP_S * (surplus + added) / inertia
        speeds.append((faster / (1 + _STEP_S * damping / inertia)).clip(-1, 1))
    times = np.arange(len(speeds), dtype=float) * _STEP_S
    return Frequencies(times, nominal * (1 + np.array(speeds)), nominal * step_mw / inertia)


class _LeadLag:
    """(1 + s·lead) / (1 + s·lag), exact for an input that is constant over a step."""

    def __init__(self, pairs: list[tuple[float, float]]) -> None:
        lead, lag = np.array(pairs, dtype=float).reshape(-1, 2).T
        lag = np.maximum(lag, 1e-6)
        self.closes = -np.expm1(-_STEP_S / lag)
        self.behind = (lag - lead) * self.closes / _STEP_S
        self.state = np.zeros(len(lag))

    def advance(self, signal: Floats) -> Floats:
        """The mean output over the step."""
        gap = signal - self.state
        self.state += self.closes * gap
        return np.asarray(signal - self.behind * gap)


class _Turbines:
    """The governors and turbines.

    Every signal is in MW, counted from the output before the split.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.rows, governors = (
            np.array(list(fleet.governors), dtype=np.int64),
            fleet.governors.values(),
        )
        machines = fleet.machines.take(self.rows)
        rating_mva, output_mw = machines.rating_mva, machines.power_mva.real

        def column(name: str) -> Floats:
            return np.array([getattr(governor, name) for governor in governors], dtype=float)

        base = np.where(column("base_mw") > 0, column("base_mw"), rating_mva)
        self.gain, self.damping_mw = column("gain") * base, column("damping") * base
        self.range = (
            (column("least") * base - output_mw).clip(-machines.drop_mw, 0),
            (column("most") * base - output_mw).clip(0, machines.rise_mw),
        )
        self.rates = [column(name) * base * _STEP_S for name in ("closing_per_s", "opening_per_s")]
        self.closes = -np.expm1(-_STEP_S / column("valve_s").clip(min=1e-6))
        self.valve, self.dead_band = np.zeros(len(governors)), column("dead_band").reshape(-1, 2).T
        stops = column("integrates") > 0
        self.wound = np.where(stops, self.range, [[-np.inf], [np.inf]])
        self.controller = _LeadLag([governor.controller for governor in governors])
        self.stages = [_LeadLag([governor.turbine[n] for governor in governors]) for n in (0, 1)]

    def _asked_mw(self, speed_pu: Floats | float) -> Floats:
        return np.asarray(self.gain * (np.clip(speed_pu, *self.dead_band) - speed_pu))

    def settled_mw(self, speed_pu: float) -> Floats:
        """What each adds in the end, if the speed stays at this."""
        can_move = self.rates[speed_pu < 0] != 0
        return np.asarray(self._asked_mw(speed_pu).clip(*self.range) * can_move)

    def advance(self, speed_pu: Floats) -> Floats:
        wanted = self.controller.advance(self._asked_mw(speed_pu))
        self.controller.state = self.controller.state.clip(*self.wound)
        move = (self.closes * (wanted - self.valve)).clip(*self.rates)
        self.valve = (self.valve + move).clip(*self.range)
        return self.stages[1].advance(self.stages[0].advance(self.valve))
