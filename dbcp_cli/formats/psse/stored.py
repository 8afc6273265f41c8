"""What the voltages in a file say: whether it is solved, and what its records leave unsaid."""

from collections.abc import Iterable

import numpy as np

from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.topology import joined
from dbcp_cli.physics.flow.admittance import Admittances

_JUMPER_PU = 1.0001e-4
"""Up to this impedance PSS/E gives both ends of a line one voltage, which hides its flow."""
_ROUNDING_PU = 3e-5
"""What the rounding of a stored voltage and angle may be off by."""
_TOLERANCE_MVA = 0.5
"""A few times the mismatch at which PSS/E stops by default."""
_SOLVED_SHARE = 0.9
"""A file counts as solved if this share of its buses balance. A few edited records then do no harm.
"""


class Stored:
    """The solution that a file stores. `unknown` are the buses whose records do not fix what they
    draw. Buses joined by jumpers count as one.
    """

    @np.errstate(all="ignore")  # What overflows is not solved.
    def __init__(self, grid: Grid, unknown: Iterable[int]) -> None:
        buses, branches, base = grid.buses, grid.branches, grid.base_mva
        self._rows: dict[int, int] = {bus: row for row, bus in enumerate(buses.id.tolist())}
        size = np.hypot(branches.r_pu, branches.x_pu)
        jumper = (size <= _JUMPER_PU) & (branches.tap == 1) & (branches.shift_deg == 0)
        self._group = group = joined(len(buses), branches.source[jumper], branches.target[jumper])
        matrix, stiffness = Admittances(grid).matrix(), np.where(jumper, 0, base / size)
        voltage = buses.voltage_pu * np.exp(1j * np.radians(buses.angle_deg))
        # Few writers keep a star point's voltage, and those of its three buses fix it.
        voltage[buses.star_point] -= ((matrix @ voltage) / matrix.diagonal())[buses.star_point]
        missing = base * voltage * (matrix @ voltage).conj()
        missing += buses.load_mw + 1j * buses.load_mvar - grid.generation_mw - grid.link_mw
        regulated = np.zeros(len(buses), dtype=bool)
        for units in (grid.generators, grid.converters):
            missing -= 1j * grid.at_buses(units.bus, units.q_mvar)
            regulated[units.bus[units.voltage_pu > 0]] = True
        self._voltage = voltage
        self._missing = np.bincount(group, missing.real) + 1j * np.bincount(group, missing.imag)
        at_bus = grid.at_buses(branches.source, stiffness) + grid.at_buses(
            branches.target, stiffness
        )
        self._tolerance = _TOLERANCE_MVA + _ROUNDING_PU * np.bincount(group, at_bus)

        off = np.abs(self._missing.real) * (np.bincount(group, buses.reference) == 0)
        off = np.hypot(off, self._missing.imag * (np.bincount(group, regulated) == 0))
        unknown_groups = group[[self._rows[bus] for bus in unknown if bus in self]]
        met = np.delete(off <= self._tolerance, unknown_groups)
        flat = not np.ptp(buses.angle_deg)
        usable = not flat and np.isfinite(self._missing).all()
        self.solved = bool(usable and met.sum() >= _SOLVED_SHARE * len(met))

    def __contains__(self, bus: int) -> bool:
        """Whether the bus is in service."""
        return bus in self._rows

    def voltage_pu(self, bus: int) -> complex:
        return complex(self._voltage[self._rows[bus]])

    def missing_mva(self, bus: int) -> complex:
        """What the bus must be fed, beyond what its records give, to stand at its voltage."""
        return complex(self._missing[self._group[self._rows[bus]]])

    def tolerance_mva(self, bus: int) -> float:
        """What the rounding of the voltages may account for."""
        return float(self._tolerance[self._group[self._rows[bus]]])

    def feed(self, bus: int, mva: complex) -> None:
        """Count this much of what is missing as found."""
        self._missing[self._group[self._rows[bus]]] -= mva
