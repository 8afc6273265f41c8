"""What the grid does before the split, and the split is therefore not charged with."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid import topology
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.row_order import Rows
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.physics.flow.ac_limits import Bounded, bounded
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.dispatch import balanced_injections_mw
from dbcp_cli.physics.redispatch.operating_point import operable

AT_RATING = 1e-5
"""A DC flow within this share of a rating is at it, and not above."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """The state before the split, of the whole grid or of one island's part of it."""

    grid: Grid
    """The `operable` grid, with the file's limits."""
    eased: Grid
    """The same, with each rating and each unit's range stretched to hold what it was at."""
    losses_mw: Floats
    """What each bus drew beyond its nominal demand."""
    flows_mw: Floats
    """The flows of a DC power flow with those losses."""
    overloaded: Mask

    @classmethod
    def of(cls, base: BaseCase) -> "Baseline":
        balance, grid = base.balance, operable(base.balance.grid, base.voltage_pu)
        drawn = balance.losses_mw + balance.demand_mw - balance.grid.buses.demand_mw
        losses, flows = _off_star_points(grid, drawn), balance.flows_mw
        assert flows is not None
        heaviest = np.abs(flows)
        if losses.any():  # The islands' DC flows must be held against a DC flow.
            with suppress(SingularGridError):
                flows = DcNetwork(grid).flows(balanced_injections_mw(with_losses(grid, losses)))
        rating, units = grid.branches.rating_mva, grid.generators
        # What a unit gives in place of a reference bus that has none is as made up as that bus's.
        stands_in = np.isin(units.bus, base.grid.generators.bus[base.slack])
        stands_in &= ~grid.buses.reference[units.bus] & ~base.grid.generators.consumes
        was = np.where(stands_in, base.grid.generators.p_mw, units.p_mw)
        # A reference unit may stay past its maximum, but not for capacity that no unit has.
        most, on_slack = units.range_mw[1], grid.buses.reference[units.bus]
        if (was - most)[on_slack].clip(min=0).sum() > (most - was).clip(min=0).sum():
            was = np.where(on_slack, np.minimum(was, most), was)
        eased = replace(
            grid,
            generators=replace(
                units, min_mw=np.minimum(units.min_mw, was), max_mw=np.maximum(units.max_mw, was)
            ),
            branches=replace(grid.branches, rating_mva=np.maximum(rating, np.abs(flows))),
        )
        overloaded = np.maximum(heaviest, np.abs(flows)) > rating * (1 + AT_RATING)
        return cls(grid, eased, losses, flows, overloaded)

    @property
    def unsolved_mw(self) -> float:
        """What an island without an AC solution counts for: more than any plan can shed."""
        return float(self.grid.buses.consumption_mw.sum()) + 1

    def island(self, inside: Mask) -> "Baseline":
        rows = Rows.on(self.grid, inside)
        flows, overloaded = self.flows_mw[rows.branches], self.overloaded[rows.branches]
        grid, eased = (topology.standalone(one, inside) for one in (self.grid, self.eased))
        return Baseline(grid, eased, self.losses_mw[rows.buses], flows, overloaded)


def with_losses(grid: Grid, losses_mw: Floats) -> Grid:
    return replace(grid, buses=replace(grid.buses, load_mw=grid.buses.load_mw + losses_mw))


def limits_before(base: BaseCase, whole: Baseline, rows: Rows) -> list[Bounded]:
    """Where an island's elements stood in the unsplit grid, by the kinds of `bounded`.

    Without an AC solution its DC flows give the loadings, and no voltage or Mvar is known.
    """
    grid, state = whole.grid, base.ac
    units, branches = grid.generators, grid.branches
    if state:
        voltage, loading, mvar = np.abs(state.voltage_pu), state.loading, state.unit_mva.imag
    else:
        voltage, mvar = np.full(len(grid.buses), np.nan), np.full(len(units), np.nan)
        loading = np.abs(whole.flows_mw) / branches.rating_mva
    output = units.p_mw.astype(complex)
    output.imag = mvar
    limits = bounded(grid, voltage, loading, output, units.range_mw)
    own = rows.buses, rows.branches, rows.generators, rows.generators
    return [limit.take(ours) for limit, ours in zip(limits, own, strict=True)]


def _off_star_points(grid: Grid, power: Floats) -> Floats:
    """Move a star point's power to the ends of its windings, as no file can put a load on it."""
    windings, is_star = grid.branches.take(grid.is_winding), grid.buses.star_point
    star = np.where(is_star[windings.source], windings.source, windings.target)
    each = power[star] / np.bincount(star)[star]
    return power * ~is_star + grid.at_buses(windings.source + windings.target - star, each)
