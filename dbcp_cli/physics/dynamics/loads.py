"""Active load that is no impedance: the current that it draws beyond the one in the matrix."""

import numpy as np

from dbcp_cli.arrays import Complexes

Shares = tuple[float, float, float]
"""The shares of a load that are constant power, constant current and impedance."""

IMPEDANCE: Shares = (0.0, 0.0, 1.0)
_STALL_SHARE = 0.6
"""Below this share of its voltage every load is an impedance, or a fault would have no solution."""
_TOLERANCE = 2e-3
"""Loads are iterated to within this share of their own current. The voltages are then closer still.
"""


class Loads:
    """The loads that are not plain impedances, at the buses that draw active power."""

    def __init__(self, admittance: Complexes, before: Complexes, shares: Shares) -> None:
        self.power, self.current = shares[:2]
        self.bus = np.flatnonzero((admittance.real > 1e-7) & (self.power + self.current > 0))
        self.conductance, self.start = admittance.real[self.bus], np.abs(before[self.bus])
        self.stall = _STALL_SHARE * self.start
        self.tolerance = _TOLERANCE * self.conductance * self.start

    def beyond(self, voltage: Complexes) -> Complexes:
        """The current that each load draws at these voltages, less its impedance's."""
        own = voltage[self.bus]
        fall = self.start / np.maximum(np.abs(own), self.stall)
        more = (fall - 1) * (self.current + self.power * (fall + 1))
        return np.asarray(own * (self.conductance * more))

    def agree(self, assumed: Complexes, found: Complexes) -> bool:
        return bool((np.abs(found - assumed) <= self.tolerance).all())
