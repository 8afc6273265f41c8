"""The AC power flow in which the running units share the mismatch and the losses."""

from dataclasses import replace

import numpy as np

from dbcp_cli.grid.model import Floats, Generators, Grid, Mask
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.dispatch import injections_mw

_ROUNDS = 12
_SETTLED_MW = 1e-5


def solve(grid: Grid, slack: Mask, near: AcState | None = None) -> AcState | None:
    """Units move in proportion to their output or, if that gives no solution, to their room."""
    return _solve(grid, slack, near, by_room=False) or _solve(grid, slack, near, by_room=True)


def _solve(grid: Grid, slack: Mask, near: AcState | None, by_room: bool) -> AcState | None:
    """Each round shares the losses anew, without the units that the last one took to a limit."""
    units = grid.generators
    if grid.snapshot is None:  # A case's reference unit holds whatever an earlier flow left it.
        units = replace(units, p_mw=np.where(slack, units.p_mw.clip(*units.range_mw), units.p_mw))
    needed = grid.generators.p_mw.sum() - injections_mw(grid).sum()
    state = None
    for _ in range(_ROUNDS):
        output, shares = shared_mw(units, slack, needed - units.p_mw.sum(), by_room)
        if state and np.abs(state.unit_mva.real - output).max() < _SETTLED_MW:
            break
        moved = replace(grid, generators=replace(units, p_mw=output))
        if (state := ac_flow.solve_as_stored(moved, slack, shares, state or near)) is None:
            break
        needed = state.unit_mva.real.sum()
    return state


def shared_mw(
    units: Generators, slack: Mask, mismatch_mw: float, by_room: bool = False
) -> tuple[Floats, Floats]:
    """Each unit's output with the mismatch made up, and its share of one more MW.

    Units move in proportion to their output, each as far as its limit. What they cannot give
    falls to the idle ones, and what is still left to the `slack`.

    >>> units = Generators(np.arange(3), p_mw=np.array([10.0, 30, 60]), max_mw=np.array(66.0))
    >>> shared_mw(units, np.array([True, False, False]), 26)[0].round(6).tolist()
    [15.0, 45.0, 66.0]
    """
    sign, left, output = np.sign(mismatch_mw) or 1.0, abs(mismatch_mw), units.p_mw.copy()
    room = (sign * (units.range_mw[int(sign > 0)] - output)).clip(0, 1e9) * ~units.consumes
    for weight in [room] if by_room else [output.clip(min=0), room * (output <= 0)]:
        rows = np.flatnonzero((weight > 0) & (room > 0))
        if left < room[rows].sum():
            rows = rows[np.argsort(room[rows] / weight[rows], kind="stable")]
            full = np.cumsum(room[rows]) - room[rows]
            levels = (left - full) / np.cumsum(weight[rows][::-1])[::-1]
            first = int(np.argmax(levels * weight[rows] <= room[rows] * (1 + 1e-12)))
            output[rows] += sign * np.minimum(levels[first] * weight[rows], room[rows])
            moving = weight * np.isin(np.arange(len(units)), rows[first:])
            return output, moving / moving.sum()
        output[rows] += sign * room[rows]
        left -= room[rows].sum()
    shares = slack / np.count_nonzero(slack)
    return output + sign * left * shares, shares
