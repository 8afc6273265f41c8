"""What each opened branch has to do with the load that an island sheds."""

from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint

_PRESSED = 0.99
"""A branch loaded to this share of its rating may be what the load is shed for."""
_MOST_RATINGS = 20
"""Each rating takes a solve for its PTDF, so only the largest are looked at."""


class Ties(NamedTuple):
    """The opened branches of one island, and what they carried before the split."""

    opened: Mask
    bus: Ints
    """The row of each one's end, among the island's buses."""
    import_mw: Floats
    carried_mva: Floats

    @classmethod
    def of(cls, base: BaseCase, inside: Mask) -> "Ties":
        branches, flows = base.grid.branches, base.balance.flows_mw
        assert flows is not None
        enters = inside[branches.target]
        opened = cut_mask(branches, inside)
        end = np.where(enters, branches.target, branches.source)[opened]
        imports = np.where(enters, flows, -flows)[opened]
        return cls(opened, (np.cumsum(inside) - 1)[end], imports, base.carried_mva[opened])

    def blame(self, *suspicions: Floats) -> Floats:
        """Blame the ties by the first of the suspicions that falls on any. The worst branch gets 1.

        If none does, the ties are to blame by all that they carried, or else alike.
        """
        found = np.zeros(len(self.opened))
        for parts in (*suspicions, self.carried_mva, np.ones(len(self.bus))):
            if (worst := parts.max(initial=0)) > 1e-6:
                found[self.opened] = parts.clip(min=0) / worst
                break
        return found


def pushed_mw(
    ties: Ties, grid: Grid, network: DcNetwork, point: OperatingPoint, loading: Floats | None
) -> Floats:
    """What the loss of each tie adds to the flows that the shedding holds down.

    Those are the flows at their ratings: by their AC `loading`, if there is one. The running units
    stand in for a tie pro rata, and a branch counts as far as the shedding relieves it.
    """
    flows = network.flows(point.dc_injections_mw(grid))
    share = np.abs(flows) / grid.branches.rating_mva if loading is None else loading
    running = grid.at_buses(grid.generators.bus, point.output_mw.clip(min=0))
    found = np.zeros(len(ties.bus))
    rows = np.flatnonzero((share > _PRESSED) & running.any())
    for row in rows[np.argsort(-grid.branches.rating_mva[rows], kind="stable")[:_MOST_RATINGS]]:
        shares = np.sign(flows[row]) * network.sensitivity(row)
        per_load = np.average(shares, weights=running) - shares
        relief = max(float(np.average(per_load, weights=point.dropped_mw)), 0.0)
        found += relief * per_load[ties.bus] * ties.import_mw
    return found
