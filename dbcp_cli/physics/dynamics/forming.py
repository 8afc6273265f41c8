"""Grid-forming inverters: voltage sources that swing like machines, up to a limit on current."""

from collections.abc import Mapping

import numpy as np

from dbcp_cli.arrays import Complexes, Floats
from dbcp_cli.physics.dynamics.unit_models import Forming, Governor, UnitModel

_LEAST_FILTER_S, _LEAST_DROOP = 0.025, 1e-3
"""Smaller values would make a swing too fast for the time step."""
_TOLERANCE = 1e-3
"""The limited currents are iterated to within this share of each limit."""


def with_droop(
    droop: float,
    filter_s: float,
    least: float,
    most: float,
    current_pu: float,
    range_q_pu: tuple[float, float] = (np.nan, np.nan),
) -> UnitModel:
    """A droop on filtered power is a swing equation: 2H is the filter's lag over the droop.

    Its damping is the droop itself, which the frequency sees as a governor without any delay.
    """
    gain = 1 / max(droop, _LEAST_DROOP)
    return UnitModel(
        gain * max(filter_s, _LEAST_FILTER_S) / 2,
        governor=Governor(gain, 0, least, most),
        forming=Forming(gain, current_pu, range_q_pu),
    )


def typical_forming(least: float) -> UnitModel:
    """An inverter whose settings are not known: the usual droop, and a fifth more current than its
    rating.
    """
    return with_droop(0.05, 0.1, least, 1, 1.2)


TYPICAL_FORMING = typical_forming(0)
TYPICAL_COUPLING_PU = 0.15
"""A usual reactance between such an inverter's voltage source and its terminals."""


class CurrentLimits:
    """The current limits of grid-forming inverters, in system per unit. One that is broken before
    the split is raised to that current.
    """

    def __init__(self, forming: Mapping[int, Forming], size: Floats, current: Complexes) -> None:
        self.rows = rows = np.array(list(forming), dtype=np.int64)
        most = np.array([one.current_pu for one in forming.values()]) * size[rows]
        self.most = np.maximum(most, np.abs(current[rows]))

    def beyond(self, current: Complexes) -> Complexes:
        """What the inverters withhold, given the current that every source would drive."""
        own = current[self.rows]
        return np.asarray(own * (1 - self.most / np.maximum(np.abs(own), self.most)))

    def agree(self, assumed: Complexes, found: Complexes) -> bool:
        return bool((np.abs(found - assumed) <= _TOLERANCE * self.most).all())
