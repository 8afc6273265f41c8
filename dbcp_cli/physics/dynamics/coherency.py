"""Slow coherency, after Chow: machines that swing together in the slowest modes form a group."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, coo_array, diags_array
from scipy.sparse.linalg import LinearOperator, eigs, splu

from dbcp_cli.arrays import Complexes, Floats, Ints
from dbcp_cli.physics.dynamics.swing import Simulator

_SHIFT = 1.0
"""A shift in (rad/s)² that makes the stiffness invertible, as the mode of the whole grid is at 0.
"""
_DENSE = 150
"""Up to so many machines, a dense eigensolver is quick, and safer than an iterative one."""


class Coherency(NamedTuple):
    """Each machine's group, and how clearly it belongs: its lead over the next group."""

    modes_hz: Floats
    group: Ints
    clarity: Floats


def coherent_groups(simulator: Simulator, count: int) -> Coherency:
    """`count` groups from the mode of the whole grid and the next slowest, which are returned."""
    squares, shapes = _slowest_modes(simulator, count)
    # Machines of one bus cannot be parted, so the bus swings as their centre of inertia.
    buses, at = np.unique(simulator.bus, return_inverse=True)
    share = simulator.inertia / np.bincount(at, simulator.inertia)[at]
    basis = np.zeros((len(buses), count))
    np.add.at(basis, at, shapes * share[:, None])
    # Elimination with complete pivoting picks the buses that differ most, one for each group.
    rest, references = basis.copy(), []
    for _ in range(count):
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        references.append(row)
        rest -= np.outer(rest[:, column], rest[row] / rest[row, column])
    belonging = basis @ np.linalg.pinv(basis[np.sort(references)])
    ranked = np.sort(belonging, axis=1)
    clarity = ranked[:, -1] - ranked[:, -2]
    clarity[references] = np.inf
    modes = np.sqrt(squares[1:].clip(min=0)) / (2 * np.pi)
    return Coherency(modes, belonging.argmax(axis=1)[at], clarity[at])


def _slowest_modes(simulator: Simulator, count: int) -> tuple[Floats, Floats]:
    """Find the slowest modes of M⁻¹K, where K is the slope of the electrical power in the angles.

    Losses make K unsymmetric, and it is left so. It is dense, so it is never formed: the network's
    equations stand beside the machines' in one sparse matrix.
    """
    emf, machines, buses = simulator.emf, len(simulator.bus), len(simulator.before)
    mass, norton = simulator.inertia / simulator.omega, emf * simulator.admittance
    places = simulator.bus, np.arange(machines)

    def at_buses(values: Complexes) -> coo_array:
        return coo_array((values, places), (buses, machines))

    # The power is -Re(E·conj(y·V)), and turning E adds the current j·y·E to its bus.
    pull = -emf * simulator.admittance.conj()
    own = (1j * pull * simulator.before[simulator.bus].conj()).real
    network, pushed, felt = (
        simulator.network.matrix(ground=simulator.ground),
        at_buses(-1j * norton),
        at_buses(pull).T,
    )
    system = block_array(
        [
            [diags_array(own + _SHIFT * mass), felt.real, felt.imag],
            [pushed.real, network.real, -network.imag],
            [pushed.imag, network.imag, network.real],
        ]
    )
    factors = splu(system.tocsc())

    def inverse(angles: Floats) -> Floats:
        return np.asarray(factors.solve(np.append(mass * angles, np.zeros(2 * buses)))[:machines])

    if machines <= max(_DENSE, 2 * count):
        values, shapes = np.linalg.eig(np.column_stack([inverse(row) for row in np.eye(machines)]))
    else:
        operator = LinearOperator((machines, machines), inverse, dtype=float)
        values, shapes = eigs(operator, count, v0=np.random.default_rng(0).random(machines))
    slowest = np.argsort(-np.abs(values), kind="stable")[:count]
    values, shapes = values[slowest], shapes[:, slowest]
    # A complex pair spans the same plane as its real and imaginary parts.
    return (1 / values).real - _SHIFT, np.where(values.imag < 0, shapes.imag, shapes.real)
