"""What each unit gives, where a table has only the load, or only the generation of its bus."""

import numpy as np
from scipy.sparse import csr_array

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.topology import joined
from dbcp_cli.physics.flow.slack import participation
from dbcp_cli.series import Series


def meeting(
    grid: Grid,
    load: Series,
    drawing: Series | None = None,
    given: tuple[Mask, Series] | None = None,
) -> Series:
    """The case's outputs, scaled in each connected part to meet its load without losses.

    Shunts, HVDC links and units that consume stay as they are, unless `drawing` gives the last.
    An external grid starts from what the case leaves to it. `given` has the units whose outputs
    are known, and those outputs.
    """
    units, buses = grid.generators, grid.buses
    part = joined(len(buses), grid.branches.source, grid.branches.target)
    home, count = part[units.bus], int(part.max()) + 1
    drawn = np.where(units.balancing, 0, units.p_mw.clip(max=0))
    made = np.where(units.balancing, 0, units.p_mw.clip(min=0))
    beside = np.bincount(part, buses.shunt_mw - grid.link_mw, count)
    short = beside + np.bincount(part, buses.load_mw) - np.bincount(home, drawn + made, count)
    external = np.bincount(home, units.balancing, count)
    made = made + participation(units.balancing, group=home) * short[home]
    able = _generates(grid) & (drawn == 0)
    free = np.ones(len(units), dtype=bool) if given is None else ~given[0]
    sizes = made, units.balancing, able * _capacity(grid), able
    share = participation(*(size * free for size in sizes), group=home)

    supplied, column = np.unique(home[share != 0], return_inverse=True)
    group = np.full(count, -1)
    group[supplied] = np.arange(len(supplied))
    drawing = drawing or Series.constant(np.where(free, drawn, 0.0), len(load))
    drawing = drawing if given is None else drawing + given[1]
    need = load.sums(group[part], len(supplied)) - drawing.sums(group[home], len(supplied))
    need = need + beside[supplied]
    need = np.where(external[supplied] > 0, need, need.clip(min=0))
    shape = len(supplied), len(units)
    scaled = Series(need, csr_array((share[share != 0], (column, np.flatnonzero(share))), shape))
    return scaled + drawing if drawing.shares.nnz else scaled


def bus_shares(grid: Grid, buses: Ints, generates: Mask) -> csr_array:
    """For each of `buses`, the share of each unit in its generation: none, if none can make it.

    They go by the maxima, so that no unit passes its own before the others do. Only at a bus that
    never `generates` can units that consume take the figure.
    """
    units, place = grid.generators, np.full(len(grid.buses), -1)
    place[buses] = np.arange(len(buses))
    able = _generates(grid) & ~units.balancing & ~((units.max_mw <= 0) & (units.p_mw <= 0))
    unknown = grid.at_buses(units.bus, able & ~np.isfinite(units.max_mw)) > 0
    draws = units.consumes & np.isin(units.bus, buses[~generates])
    share = participation(
        able * ~unknown[units.bus] * _capacity(grid),
        able * units.p_mw.clip(min=0),
        able,
        units.balancing,
        draws * -np.nan_to_num(units.range_mw[0], neginf=-1),
        group=units.bus,
    )
    rows = np.flatnonzero((place[units.bus] >= 0) & (share != 0))
    return csr_array((share[rows], (place[units.bus[rows]], rows)), (len(buses), len(units)))


def _generates(grid: Grid) -> Mask:
    """The units that a table's generation may fall to. It gives a storage's power as load."""
    units = grid.generators
    return np.asarray(units.is_generator & ~units.consumes)


def _capacity(grid: Grid) -> Floats:
    return np.nan_to_num(grid.generators.max_mw, posinf=0).clip(min=0)
