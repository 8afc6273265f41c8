"""Who covers the mismatch of a connected grid, and the flows and weights that follow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import Generators
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.slack import participation

_NEGLIGIBLE_MW = 1e-9
"""A smaller shortfall is rounding."""


def injections_mw(grid: Grid) -> Floats:
    """Generation minus load at each bus, with the ends of the HVDC links."""
    net = grid.generation_mw - grid.buses.demand_mw + grid.link_mw
    # What is left of a unit and a load that cancel is rounding, and must not get a sign.
    return np.where(np.abs(net) < 1e-12 * np.abs(grid.buses.demand_mw), 0.0, net)


def with_slack(grid: Grid) -> Grid:
    """The connected `grid` with its mismatch taken up as in a power flow.

    External grids take a mismatch of either sign. Otherwise the reference buses share a
    shortfall equally, and a surplus stays. A plain graph is never adjusted.
    """
    injection, units = injections_mw(grid), grid.generators
    shortfall = -float(injection.sum())
    if units.balancing.any():
        buses = np.unique(units.bus[units.balancing])
        supplied = external_shares(grid, buses)(injection)
        takers = units.balancing
    elif shortfall > _NEGLIGIBLE_MW and grid.buses.reference.any():
        buses = np.flatnonzero(grid.buses.reference)
        supplied = np.full(len(buses), shortfall / len(buses))
        # A reference bus without a running unit still supplies; it gets a unit of its own.
        bare = Generators(np.setdiff1d(buses, units.bus), kind=np.array("reference", dtype=object))
        units = Generators.stack([units, bare])
        takers = grid.buses.reference[units.bus]
    else:
        return grid
    added = grid.at_buses(buses, supplied)[units.bus] * participation(takers, group=units.bus)
    return replace(grid, generators=replace(units, p_mw=units.p_mw + added))


def external_shares(grid: Grid, buses: Ints) -> Callable[[Floats], Floats]:
    """Return a function from the injections to what the external grids of these buses supply."""
    if len(buses) > 1:
        try:
            return DcNetwork(grid, buses).slack_injections
        except SingularGridError:
            pass  # Without a flow there is nothing to tell the external grids apart.
    return lambda injection: np.full(len(buses), -injection.sum() / len(buses))


def balanced_injections_mw(grid: Grid) -> Floats:
    """The injections of a connected grid, any mismatch taken up by the positive loads pro rata."""
    injection = injections_mw(grid)
    return np.asarray(injection - injection.sum() * load_participation(grid))


def load_participation(grid: Grid) -> Floats:
    """Each bus's share of a surplus in a DC flow, which has no losses to take it up."""
    demand = grid.buses.demand_mw
    return participation(demand.clip(min=0), np.abs(injections_mw(grid)), np.ones(len(demand)))


def flows_mw(grid: Grid) -> Floats | None:
    """The DC flows of a connected grid, or None if it has none."""
    if grid.plain:
        return None
    try:
        return DcNetwork(grid).flows(balanced_injections_mw(grid))
    except SingularGridError:
        return None


def type_weights(grid: Grid) -> Floats:
    """+1 for the rarer of two types and, for the other, the weight that makes the total 0."""
    real = ~grid.buses.star_point
    if grid.plain:
        kinds = sorted(set(grid.buses.type.tolist()))
        if "" in kinds:
            node = grid.buses.id[grid.buses.type == ""][0]
            raise InputError(f"{grid.name}: --weights types: node {node} has no `type` attribute")
        if len(kinds) != 2:
            found = ", ".join(kinds[:5])
            raise InputError(f"{grid.name}: --weights types needs two node types, not: {found}")
        first = np.asarray(grid.buses.type == kinds[0])
    else:
        first = grid.at_buses(grid.generators.bus, grid.generators.is_generator) > 0
    few, many = sorted((first & real, ~first & real), key=np.count_nonzero)
    if not few.any():
        raise InputError(f"{grid.name}: --weights types needs buses with and without a generator")
    return np.asarray(few - many * (np.count_nonzero(few) / np.count_nonzero(many)))
