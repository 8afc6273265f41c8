"""Newton's method on the power-flow equations, in per unit and polar form."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.physics.flow.sharing import DistributedSlack
from dbcp_cli.physics.flow.sparse import BlockSolver, Pattern, pairs

_TOLERANCE_PU = 1e-8
"""MATPOWER's default."""
_MOST_STEPS = 60
"""More than MATPOWER's ten, as steps are shortened and may use old factors."""
_PATIENCE = 4
"""Newton's method gives up after so many steps in a row that fail to take a tenth off the lowest
mismatch.
"""
_REUSE = 0.2
"""The factors of the Jacobian serve again while each step cuts the mismatch to this share."""
_LONGEST_STEP = 1.0, 0.25
"""The longest step, in radians and as a share of the voltage. The equations are far from linear
beyond it.
"""
_COLLAPSED_PU = 0.3
"""A solution with a voltage below this is rejected: the equations have such solutions, but no grid
runs there.
"""

Step = Callable[[Floats], Floats]
"""From each bus's mismatch to the change of its angle and magnitude that would remove it."""


class RemoteControl(NamedTuple):
    """Buses whose Mvar hold another bus's voltage: which bus, and their share of what
    that takes.
    """

    bus: Ints
    held: Ints
    share: Floats


class Equations:
    """The power flow equations. A bus has its MW given if its angle is free, and its Mvar if its
    magnitude is.

    Values come in pairs for each bus: MW and Mvar, or the angle and the relative change of the
    magnitude. With a distributed `slack`, one angle is held, and the units share the mismatch and
    the losses.
    """

    def __init__(
        self,
        pattern: Pattern,
        admittances: Complexes,
        free_angle: Mask,
        free_magnitude: Mask,
        slack: DistributedSlack | None = None,
        tolerance: float = _TOLERANCE_PU,
    ) -> None:
        self.pattern, self.admittance = pattern, pattern.matrix(admittances)
        self.free, self.slack = np.column_stack([free_angle, free_magnitude]), slack
        self.tolerance = max(tolerance, 1e-14 * float(np.abs(admittances).max(initial=0)))
        self.remote: RemoteControl | None = None
        self._step: Step | None = None
        """A Newton step with the latest factors, which the next solution starts with."""

    def with_control(
        self, free_magnitude: Mask, susceptance: Floats, remote: RemoteControl | None
    ) -> "Equations":
        """The same equations with other buses' magnitudes free, and more susceptance to ground.

        The buses of a `remote` control count as free. The magnitude of a bus that they hold stays
        as it is, and their Mvar are the unknown in its place.
        """
        other = copy(self)
        other.free = np.column_stack([self.free[:, 0], free_magnitude])
        other.remote, other._step = remote, None
        if susceptance.any():
            entries = self.admittance.data.copy()
            entries[self.pattern.diagonal] += 1j * susceptance
            other.admittance = self.pattern.matrix(entries)
        return other

    def injections(self, voltage: Complexes) -> Complexes:
        return np.asarray(voltage * (self.admittance @ voltage).conj())

    def jacobian(self, voltage: Complexes) -> BlockSolver:
        """Factorise the Jacobian for a single slack. Raises RuntimeError if it is singular."""
        pattern, own = self.pattern, self.injections(voltage)
        entries = (self.admittance.data * voltage.take(pattern.column)).conj()
        entries *= (-1j * voltage).take(pattern.row)
        diagonal = np.column_stack([-own.imag, own.real, own.real, own.imag]).reshape(-1, 2, 2)
        if self.remote is None:
            return pattern.block_solver(entries, diagonal, self.free)
        return _with_remote_control(pattern.block_matrix(entries, diagonal, self.free), self.remote)

    def solve(
        self, power: Complexes, voltage: Complexes, tolerance: float = 0, hasty: bool = False
    ) -> Complexes | None:
        """The voltages at which the buses inject this `power`, or None if the steps diverge.

        A `hasty` search gives up at the first step with fresh factors that gains too little.
        """
        last, lowest, stalled, fresh = np.inf, np.inf, 0, False
        for _ in range(_MOST_STEPS):
            mismatch, shares = self._mismatch(power - self.injections(voltage))
            if np.abs(mismatch).max(initial=0) < max(tolerance, self.tolerance):
                return voltage if np.abs(voltage).min() > _COLLAPSED_PU else None
            size = float(np.sqrt(np.square(mismatch).sum()))
            lowest, stalled = (size, 0) if size < 0.9 * lowest else (lowest, stalled + 1)
            if stalled > _PATIENCE or (hasty and stalled and fresh) or not np.isfinite(size):
                break
            if fresh := self._step is None or size > _REUSE * last:
                self._step = None  # Free the old factors first.
                try:
                    self._step = self._linearised(voltage, shares)
                except RuntimeError:
                    break
            assert self._step is not None
            (angle, magnitude), last = self._step(mismatch).T, size
            lengths = (
                np.abs(angle).max() / _LONGEST_STEP[0],
                np.abs(magnitude).max() / _LONGEST_STEP[1],
            )
            share = 1 / max(*lengths, 1)
            voltage = voltage * (1 + share * magnitude) * np.exp(1j * share * angle)
        self._step = None
        return None

    def _mismatch(self, missing: Complexes) -> tuple[Floats, Floats | None]:
        """What is still missing once the units have taken up what they can, and each bus's share of
        a little more MW.
        """
        shares = None
        if self.slack:
            added, shares = self.slack.at(-float(missing.real.sum()))
            missing = missing + added
        mismatch = pairs(missing) * self.free
        if self.remote:
            bus, held, share = self.remote
            mismatch[bus, 1] -= share * np.bincount(held, mismatch[bus, 1])[held]
        return mismatch, shares

    def response(self, voltage: Complexes, added: Complexes, shares: Floats) -> Floats:
        """How the angles and magnitudes would move for `added` power, were the equations linear and
        did the buses take up its MW by these `shares`.
        """
        mismatch = pairs(added - shares * added.real.sum()) * self.free
        return self._linearised(voltage, shares)(mismatch)

    def _linearised(self, voltage: Complexes, shares: Floats | None) -> Step:
        jacobian = self.jacobian(voltage)
        if shares is None:
            return lambda mismatch: jacobian(mismatch, False)
        # What a step adds to the losses is shared too. A second solve keeps the Jacobian sparse.
        towards = (self.admittance @ voltage).conj() + self.admittance.T @ voltage.conj()
        slope = pairs(1j * towards * voltage)
        sharing = jacobian(pairs(shares) * self.free, False)
        sharing = sharing / (1 - (slope * sharing).sum())

        def step(mismatch: Floats) -> Floats:
            alone = jacobian(mismatch, False)
            return np.asarray(alone + (slope * alone).sum() * sharing)

        return step


def _with_remote_control(jacobian: csc_array, remote: RemoteControl) -> BlockSolver:
    """Factorise a Jacobian in which each held bus's magnitude gives its column to the Mvar that
    hold it. Those lie off the diagonal, so this needs SuperLU's exchange of rows.
    """
    column = 2 * remote.held + 1
    kept = np.ones(jacobian.shape[1])
    kept[column] = 0
    mvar = csc_array((-remote.share, (2 * remote.bus + 1, column)), jacobian.shape)
    factors = splu((jacobian @ diags_array(kept) + mvar).tocsc(), relax=1, panel_size=1)

    def solve(right: Floats, transposed: bool) -> Floats:
        if transposed:
            return np.asarray(factors.solve(right.ravel() * kept, "T")).reshape(-1, 2)
        return np.asarray(factors.solve(right.ravel()) * kept).reshape(-1, 2)

    return solve
