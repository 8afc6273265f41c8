"""One split, put through every simulation that the data allow, the cheapest first."""

from dataclasses import dataclass

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.physics.dynamics import frequency, swing
from dbcp_cli.physics.dynamics.frequency import Frequencies
from dbcp_cli.physics.dynamics.swing import Simulator, Swings
from dbcp_cli.physics.dynamics.watch import Failure, Runaway


@dataclass(frozen=True, eq=False)
class Trial:
    """One run of the simulation. `failures` has an entry for each island."""

    swings: Swings
    frequencies: Frequencies | None
    failures: list[Failure | None]
    with_fields: bool = False
    """It passed with constant EMFs, and `swings` are those of the longer run that followed."""

    @property
    def holds(self) -> bool:
        return not any(self.failures)

    @property
    def seconds(self) -> float:
        return swing.SECONDS_WITH_FIELDS if self.with_fields else swing.SECONDS


@dataclass(frozen=True, eq=False)
class Untried:
    """All that is known of a split that cannot be simulated: which islands have a machine."""

    why: str
    carried: Mask

    @property
    def holds(self) -> bool:
        return bool(self.carried.all())


def with_typical_machines(
    simulator: Simulator, labels: Ints, sent_mw: Floats, quick: bool
) -> Trial:
    """Add the failures of frequency that need no machine data. `sent_mw` is what each island sent
    over the cut.
    """
    swings = simulator.run(labels, quick=quick)
    failures, islands = list(swings.failures), labels[simulator.bus]
    for cause, speed_pu in ((Runaway.GOVERNORS, 0 * sent_mw), (Runaway.FAULT, swings.speed_pu)):
        beyond = frequency.beyond_typical_governors(
            simulator.fleet, islands, sent_mw, speed_pu, simulator.hertz
        )
        for island in np.flatnonzero(beyond).tolist():
            failures[island] = failures[island] or Failure("frequency", None, 0.0, cause=cause)
    return Trial(swings, None, failures)


def with_given_machines(simulator: Simulator, labels: Ints, sent_mw: Floats, quick: bool) -> Trial:
    swings = simulator.run(labels, quick=quick)
    if longer := not any(swings.failures):
        swings = simulator.run(labels, swing.SECONDS_WITH_FIELDS, quick, fields=True)
    failures = list(swings.failures)
    if quick and any(failures):
        return Trial(swings, None, failures, longer)
    # What the loads draw beyond a slip or a collapse says nothing of the frequency.
    known = (
        (np.zeros(1), swings.step_mw[None])
        if any(failures)
        else (swings.times_s, swings.surplus_mw)
    )
    islands, surpluses = labels[simulator.bus], frequency.surpluses(*known, sent_mw)
    found = frequency.frequencies(
        simulator.fleet, islands, swings.step_mw, surpluses, swings.speed_pu, simulator.hertz
    )
    limits = frequency.thresholds(simulator.hertz)
    tripped = (found.hertz < limits.trip_below) | (found.hertz > limits.trip_above)
    for island in np.flatnonzero(tripped.any(axis=0)).tolist():
        time, first = float(found.times_s[tripped[:, island].argmax()]), failures[island]
        if first is None or time < first.time_s:
            failures[island] = Failure("frequency", None, time)
    drifts = frequency.beyond_own_governors(simulator.fleet, islands, sent_mw, simulator.hertz)
    for island in np.flatnonzero(drifts).tolist():
        drift = Failure("frequency", None, frequency.SECONDS, cause=Runaway.DRIFT)
        failures[island] = failures[island] or drift
    return Trial(swings, found, failures, longer)
