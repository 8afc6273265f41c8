"""The DC power flow, as MATPOWER and pandapower define it."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from dbcp_cli.grid.model import Floats, Grid, Ints
from dbcp_cli.grid.topology import joined


class SingularGridError(ArithmeticError):
    """Negative reactances cancel the positive ones, so the DC flow has no solution."""


def branch_flows(grid: Grid, injection_mw: Floats) -> Floats:
    """MW in each branch, from source to target. Each component's injections must add up to 0."""
    return _flows(grid, injection_mw, np.empty(0, dtype=np.int64))


def slack_injections(grid: Grid, injection_mw: Floats, slacks: Ints) -> Floats:
    """What each of the `slacks` buses adds when all of them hold their voltage angles."""
    flows = _flows(grid, injection_mw, slacks)
    missing = _outflow(len(grid.buses), grid.branches.source, grid.branches.target, flows)
    missing -= injection_mw
    # Slack buses on one busbar cannot be told apart by their angles: they share alike.
    busbar = _busbars(grid)
    shares = np.bincount(busbar[slacks], minlength=busbar.max() + 1)
    return np.asarray(np.bincount(busbar, missing)[busbar[slacks]] / shares[busbar[slacks]])


def susceptances(grid: Grid) -> Floats:
    """MW per radian for each branch; infinite where the reactance is zero."""
    reactance = grid.branches.x_pu * grid.branches.tap
    infinite = np.full(len(reactance), np.inf)
    return np.asarray(np.divide(grid.base_mva, reactance, out=infinite, where=reactance != 0))


def _busbars(grid: Grid) -> Ints:
    """Buses joined by branches without reactance, such as closed switches, share one angle."""
    solid = grid.branches.x_pu == 0
    return joined(len(grid.buses), grid.branches.source[solid], grid.branches.target[solid])


def _flows(grid: Grid, injection: Floats, slacks: Ints) -> Floats:
    source, target, solid = grid.branches.source, grid.branches.target, grid.branches.x_pu == 0
    busbar = _busbars(grid)
    start, end = busbar[source[~solid]], busbar[target[~solid]]
    susceptance = susceptances(grid)[~solid]
    shifted = -susceptance * np.radians(grid.branches.shift_deg[~solid])
    power = np.bincount(busbar, injection) - _outflow(busbar.max() + 1, start, end, shifted)
    held = np.full(len(power), np.nan)
    held[busbar[slacks]] = np.radians(grid.buses.angle_deg[slacks])

    flows = np.zeros(len(source))
    flows[~solid] = _network_flows(start, end, susceptance, power, held) + shifted
    if solid.any():
        # Inside a busbar the flows are those of equal, vanishingly small reactances.
        rest = injection - _outflow(len(injection), source, target, flows)
        equal, free = np.ones(np.count_nonzero(solid)), np.full(len(rest), np.nan)
        flows[solid] = _network_flows(source[solid], target[solid], equal, rest, free)
    return flows


def _outflow(count: int, source: Ints, target: Ints, flows: Floats) -> Floats:
    leaving = np.bincount(source, flows, count) - np.bincount(target, flows, count)
    return leaving.astype(np.float64)


def _network_flows(
    source: Ints, target: Ints, susceptance: Floats, power: Floats, held: Floats
) -> Floats:
    """Solve B θ = P. `held` gives the fixed angles; a component without one is grounded."""
    count = len(power)
    component = joined(count, source, target)
    first = np.unique(component, return_index=True)[1]
    free = np.isnan(held)
    free[first[np.bincount(component, ~free) == 0]] = False
    angle = np.nan_to_num(held)
    if free.any():
        entries = np.concatenate([susceptance, susceptance, -susceptance, -susceptance])
        rows = np.concatenate([source, target, source, target])
        columns = np.concatenate([source, target, target, source])
        matrix = coo_array((entries, (rows, columns)), shape=(count, count)).tocsr()[free]
        try:
            factors = splu(
                matrix[:, free].tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise SingularGridError from error
        angle[free] = factors.solve(power[free] - matrix @ angle)
    if not np.isfinite(angle).all():
        raise SingularGridError
    return np.asarray(susceptance * (angle[source] - angle[target]))
