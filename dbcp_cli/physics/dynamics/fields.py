"""Two-axis machines: the flux that decays in each rotor, and one typical voltage regulator.

Each machine keeps X'd in both axes, so the network's matrix is that of the classical machines.
"""

from collections.abc import Mapping

import numpy as np

from dbcp_cli.arrays import Complexes, Floats
from dbcp_cli.physics.dynamics.unit_models import Windings

_GAIN, _LEAD_S, _LAG_S = 100.0, 2.0, 10.0
"""One typical static exciter with transient gain reduction stands in for the file's own."""
_CEILING_PU = 5.0
"""A usual ceiling of the field voltage."""
_LEAST_FORCING = 1.4
"""A machine that starts near the ceiling has one of this many times its field voltage."""
_STABILISED_PER_S = 0.3
"""Such a regulator feeds swings. This decay stands for a stabiliser: about 10% at 0.5 Hz."""
_LEAST_S = (1.0, 0.03)
"""Shorter time constants, in the d and the q axis, are not followed."""


class Fields:
    """The flux of two-axis machines. Phasors are on each machine's base, with its rotor turned back
    to where it stood.

    Divided by `axis`, the real part of a phasor is on the q axis and the imaginary on minus d.
    """

    def __init__(
        self, windings: Mapping[int, Windings], reactance: Floats, emf: Complexes, bus: Complexes
    ) -> None:
        """Takes, for every machine, its reactance up to the bus, its EMF, and the voltage of that
        bus.
        """
        self.rows = rows = np.array(list(windings), dtype=np.int64)
        columns = (
            np.array(list(windings.values()), dtype=float).reshape(-1, len(Windings._fields)).T
        )
        self.seconds = np.maximum(columns[:2].T, _LEAST_S).T
        self.gaps, self.gain, self.step_up = columns[2:4], _GAIN * columns[4], columns[5]
        self.reactance = reactance[rows]
        current, self.set_point = self._terminals(emf[rows], bus[rows])
        self.axis = np.exp(1j * np.angle(emf[rows] + 1j * self.gaps[1] * current))
        self.field = self._held(emf[rows], current)[0]
        self.ceiling = np.maximum(_CEILING_PU, _LEAST_FORCING * self.field)
        self.lagged, self.decay_per_s = np.zeros(len(rows)), np.zeros(len(emf))
        self.decay_per_s[rows[self.gain > 0]] = _STABILISED_PER_S

    def _terminals(self, emf: Complexes, bus: Complexes) -> tuple[Complexes, Floats]:
        current = (emf - bus) / (1j * self.reactance)
        return current, np.abs(bus + 1j * self.step_up * current)

    def _held(self, emf: Complexes, current: Complexes) -> tuple[Floats, Floats]:
        """The field voltage in each axis that would keep the flux as it is."""
        emf, current = emf / self.axis, current / self.axis
        return emf.real - self.gaps[0] * current.imag, emf.imag + self.gaps[1] * current.real

    def advance(self, emf: Complexes, bus: Complexes, seconds: float) -> None:
        """Move every machine's `emf` on, in place."""
        own = emf[self.rows]
        current, voltage = self._terminals(own, bus[self.rows])
        error = self.set_point - voltage - self.lagged
        wanted = self.field + self.gain * (self.lagged + error * _LEAD_S / _LAG_S)
        self.lagged += error * seconds / _LAG_S
        d, q = self._held(own, current)
        # The flux decays fastest on a stiff bus. A step that is exact there is stable everywhere.
        fastest = 1 + self.gaps / self.reactance
        step = -np.expm1(-seconds * fastest / self.seconds) / fastest
        field = wanted.clip(np.minimum(self.field, 0), self.ceiling)
        emf[self.rows] = own + self.axis * (step[0] * (field - d) - 1j * step[1] * q)
