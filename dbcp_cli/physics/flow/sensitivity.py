"""How a voltage, a loading or a unit's output follows the injections, in a solved AC flow.

A *gradient* is that of the quantity in each bus's angle, with that in its relative magnitude as the
imaginary part. One solve with the transposed Jacobian turns it into the sensitivities to every
bus's injection and set point.
"""

from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints
from dbcp_cli.grid.model import Branches
from dbcp_cli.physics.flow.admittance import Admittances
from dbcp_cli.physics.flow.newton import Equations
from dbcp_cli.physics.flow.sparse import pairs


class Slopes(NamedTuple):
    """How a quantity responds to a change at each bus."""

    per_mva: Complexes
    """The response to an injected MW, and as the imaginary part to a Mvar."""
    per_set_point: Floats
    """The response to 1 pu more at a bus that holds its voltage."""


class Sensitivities:
    def __init__(
        self,
        equations: Equations,
        voltage: Complexes,
        base_mva: float,
        shares: Floats | None = None,
    ) -> None:
        """With `shares`, the slack is distributed. Raises RuntimeError if the Jacobian is
        singular.
        """
        self.equations, self.voltage, self.base_mva = equations, voltage, base_mva
        self._jacobian, self._shares = equations.jacobian(voltage), shares

    def of(self, gradient: Complexes) -> Slopes:
        """Return the slopes of a quantity, with the slack taking up every change. A distributed
        slack leaves the losses out.
        """
        free, shares = self.equations.free, self._shares
        found = self._jacobian(pairs(gradient), True)
        per_mw, per_mvar = (found * free).T / self.base_mva
        per_mw = per_mw if shares is None else per_mw - shares @ per_mw
        return Slopes(per_mw + 1j * per_mvar, found[:, 1] * ~free[:, 1] / np.abs(self.voltage))

    def of_voltage(self, bus: int) -> Slopes:
        gradient = np.zeros(len(self.voltage), dtype=complex)
        gradient[bus] = 1j * abs(self.voltage[bus])
        return self.of(gradient)

    def of_output(self, bus: int, part: complex) -> Slopes:
        """Return the slopes of the MW (`part` is 1) or Mvar (1j) that a slack or a regulated bus
        has to give.
        """
        matrix = self.equations.admittance
        row = slice(*matrix.indptr[bus : bus + 2])
        weight = self.base_mva * part.conjugate()
        found = self.of(_of_power(self.voltage, bus, matrix.indices[row], matrix.data[row], weight))
        found.per_mva[bus] -= part  # What is injected at the unit's own bus, it need not give.
        return found


def loading_gradient(
    branches: Branches, network: Admittances, voltage: Complexes, row: int
) -> Complexes:
    """Return the gradient of a branch's loading at its fuller end, as a share of its rating."""
    ends = np.array([network.source[row], network.target[row]])
    parts = [network.at_source, network.forward], [network.backward, network.at_target]
    matrix = np.array([[one[row] for one in pair] for pair in parts])
    mva = network.base_mva * voltage[ends] * (matrix @ voltage[ends]).conj()
    by_current = branches.rated_by_current[row]
    loadings = np.abs(mva) / np.abs(voltage[ends]) ** by_current / branches.rating_mva[row]
    side = int(loadings.argmax())
    weight = network.base_mva * loadings[side] / (mva[side] or 1)  # An idle branch has no slope.
    gradient = _of_power(voltage, ends[side], ends, matrix[side], weight)
    gradient[ends[side]] -= 1j * loadings[side] * by_current
    return gradient


def _of_power(
    voltage: Complexes, bus: int, others: Ints, admittances: Complexes, weight: complex
) -> Complexes:
    """The gradient of Re(weight · S), where S leaves the bus through these admittances."""
    gradient = np.zeros(len(voltage), dtype=complex)
    terms = weight * voltage[bus] * (admittances * voltage[others]).conj()
    np.add.at(gradient, others, terms.imag + 1j * terms.real)
    gradient[bus] += 1j * terms.sum().real - terms.sum().imag
    return gradient
