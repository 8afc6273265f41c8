"""The AC power flow in which the running units share the mismatch and the losses."""

from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.grid.model import Generators, Grid
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.dispatch import injections_mw
from dbcp_cli.physics.flow.slack import shared_mw

_ROUNDS = 12
"""Each round gains digits on the losses, so most flows settle long before."""
_SETTLED_MW = 1e-5
"""The shares have settled once no output moves by more, which is below what a report shows."""


def solve(grid: Grid, slack: Mask, near: AcState | None = None) -> AcState | None:
    """Solve with a distributed slack: by the units' outputs or, if that gives no solution, by their
    room to move.
    """
    return _solve(grid, slack, near, by_room=False) or _solve(grid, slack, near, by_room=True)


def scheduled(grid: Grid, slack: Mask) -> Generators:
    """The units before they share. A case's slack holds whatever an earlier flow left it, so that
    is brought inside its limits first.
    """
    units = grid.generators
    if grid.snapshot is not None:
        return units
    return replace(units, p_mw=np.where(slack, units.p_mw.clip(*units.range_mw), units.p_mw))


def _solve(grid: Grid, slack: Mask, near: AcState | None, by_room: bool) -> AcState | None:
    """Solve in rounds. Each shares the losses anew, without the units that the last took to a
    limit.
    """
    units = scheduled(grid, slack)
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
