"""Newton's method on the power-flow equations, in per unit and polar form."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.physics.flow.admittance import factorise

_TOLERANCE_PU = 1e-8
_MOST_STEPS = 60
_PATIENCE = 4
"""Steps in a row that may fail to take a tenth off the lowest mismatch."""
LARGE = 1000
"""Above so many buses, new factors cost as much as dozens of steps with the old ones."""
_REUSE = (0.2, 0.8)
"""The factors serve again while each step cuts the mismatch to this share: small grid, large."""
_MIXED = 5
_LONGEST_STEP = np.array([1.0, 0.25])
"""In radians, and as a share of the voltage."""
_COLLAPSED_PU = 0.3
"""The equations have solutions at low voltages too, where no grid runs."""


class Equations:
    """A bus has its MW given if its angle is free, and its Mvar if its magnitude is free.

    Values come in pairs for each bus: MW and Mvar, or the angle and the relative change of the
    magnitude. With `shares`, which add up to 1, one angle is held, and the buses take up the
    mismatch and the losses in those proportions.
    """

    def __init__(
        self,
        admittance: csc_array,
        free_angle: Mask,
        free_magnitude: Mask,
        shares: Floats | None = None,
        tolerance: float = _TOLERANCE_PU,
    ) -> None:
        self.admittance, self.free = admittance, np.column_stack([free_angle, free_magnitude])
        self.tolerance = max(tolerance, 1e-14 * float(np.abs(admittance.data).max(initial=0)))
        self.shares = shares
        self.order: Ints | None = None
        """In which the unknowns are eliminated."""

    def eliminate_by(self, rank: Ints) -> None:
        """Take the buses' unknowns in this order, rather than look for one."""
        self.order = np.argsort(np.repeat(rank, 2)[self.free.ravel()], kind="stable")

    def injections(self, voltage: Complexes) -> Complexes:
        return np.asarray(voltage * (self.admittance @ voltage).conj())

    def factors(self, voltage: Complexes) -> Any:
        """Of the Jacobian, whose rows and columns are those that are `free`, bus by bus."""
        entries = self.admittance.tocoo()
        number = np.where(self.free, np.cumsum(self.free).reshape(-1, 2) - 1, -1).astype(np.int32)
        mutual = voltage[entries.row] * (entries.data * voltage[entries.col]).conj()
        own = self.injections(voltage)[entries.row] * (entries.row == entries.col)
        blocks = []
        for unknown, slope in enumerate((1j * (own - mutual), own + mutual)):
            for equation, part in enumerate((slope.real, slope.imag)):
                rows, columns = number[entries.row, equation], number[entries.col, unknown]
                used = (rows >= 0) & (columns >= 0)
                blocks.append((part[used], rows[used], columns[used]))
        values, *places = map(np.concatenate, zip(*blocks, strict=True))
        jacobian = coo_array((values, tuple(places)), (np.count_nonzero(self.free),) * 2).tocsc()
        del entries, mutual, own, blocks, values, places
        factors = factorise(jacobian, self.order)
        if self.order is None and len(voltage) > LARGE:
            self.order = np.argsort(factors.perm_c)
        return factors

    def solve(
        self, power: Complexes, voltage: Complexes, patience: int = _PATIENCE
    ) -> Complexes | None:
        """The voltages at which the buses inject this `power`, or None if the steps diverge."""
        newton, last, lowest, stalled = None, np.inf, np.inf, 0
        large, mixer = len(voltage) > LARGE, _Mixer()
        for _ in range(_MOST_STEPS):
            missing = power - self.injections(voltage)
            if self.shares is not None:
                missing -= self.shares * missing.real.sum()
            mismatch = pairs(missing)[self.free]
            if np.abs(mismatch).max(initial=0) < self.tolerance:
                return voltage if np.abs(voltage).min() > _COLLAPSED_PU else None
            size = float(np.linalg.norm(mismatch))
            lowest, stalled = (size, 0) if size < 0.9 * lowest else (lowest, stalled + 1)
            if stalled > patience or not np.isfinite(size):
                return None
            if newton is None or size > _REUSE[large] * last:
                newton, mixer = None, _Mixer()  # Free the old factors first.
                try:
                    newton = self._linearised(voltage)
                except RuntimeError:
                    return None
            step, last = newton(mismatch), size
            if (length := float((np.abs(step) / _LONGEST_STEP).max())) > 1:
                step, mixer = step / length, _Mixer()
            elif large:
                step = mixer.improved(step)
            voltage = voltage * (1 + step[:, 1]) * np.exp(1j * step[:, 0])
        return None

    def _linearised(self, voltage: Complexes) -> Callable[[Floats], Floats]:
        """From a mismatch to Newton's step."""
        factors = self.factors(voltage)

        def step_for(mismatch: Floats) -> Floats:
            step = np.zeros(self.free.shape)
            step[self.free] = factors.solve(mismatch)
            return step

        if self.shares is None:
            return step_for
        current = self.admittance @ voltage

        def more_losses(step: Floats) -> float:
            change = voltage * (step[:, 1] + 1j * step[:, 0])
            return float(
                np.vdot(current, change).real + np.vdot(self.admittance @ change, voltage).real
            )

        # What a step adds to the losses is shared too. A second solve keeps the Jacobian sparse.
        sharing = step_for(pairs(self.shares.astype(complex))[self.free])
        gain = np.divide(1, 1 - more_losses(sharing))
        return lambda mismatch: (step := step_for(mismatch)) + gain * more_losses(step) * sharing


class _Mixer:
    """Anderson's acceleration: the last few steps tell how far off the old factors are."""

    def __init__(self) -> None:
        self.proposed: Floats | None = None
        self.taken = np.empty(0)
        self.changes: list[Floats] = []
        self.moves: list[Floats] = []

    def improved(self, step: Floats) -> Floats:
        proposed = taken = step.ravel()
        if self.proposed is not None:
            self.changes = [*self.changes, proposed - self.proposed][-_MIXED:]
            self.moves = [*self.moves, self.taken + self.changes[-1]][-_MIXED:]
            changes = np.array(self.changes)
            if np.isfinite(gram := changes @ changes.T).all():
                weights = np.linalg.lstsq(gram, changes @ proposed)[0]
                taken = proposed - weights @ np.array(self.moves)
        self.proposed, self.taken = proposed, taken
        return taken.reshape(step.shape)


def pairs(values: Complexes) -> Floats:
    return np.column_stack([values.real, values.imag])
