"""What each opened branch has to do with the load that an island sheds."""

from typing import NamedTuple

import numpy as np

from dbcp_cli.grid.model import Floats, Grid, Ints, Mask
from dbcp_cli.judging.unsplit import Unsplit
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint

_MOST_RATINGS = 20


class Ties(NamedTuple):
    """The opened branches of one island, and what they carried before the split."""

    opened: Mask
    bus: Ints
    """The row of each one's end, among the island's buses."""
    import_mw: Floats
    carried_mva: Floats

    @classmethod
    def of(cls, unsplit: Unsplit, inside: Mask) -> "Ties":
        branches, flows = unsplit.grid.branches, unsplit.balance.flows_mw
        assert flows is not None
        enters = inside[branches.target]
        opened = inside[branches.source] != enters
        end = np.where(enters, branches.target, branches.source)[opened]
        imports = np.where(enters, flows, -flows)[opened]
        return cls(opened, (np.cumsum(inside) - 1)[end], imports, unsplit.carried_mva[opened])

    def blame(self, *suspicions: Floats) -> Floats:
        """For every branch, by the first suspicion that falls on any tie. The worst gets 1.

        If none does, the ties are to blame by all that they carried, or else alike.
        """
        found = np.zeros(len(self.opened))
        for parts in (*suspicions, self.carried_mva, np.ones(len(self.bus))):
            if (worst := parts.max(initial=0)) > 1e-6:
                found[self.opened] = parts.clip(min=0) / worst
                break
        return found


def pushed_mw(
    ties: Ties, grid: Grid, network: DcNetwork, point: OperatingPoint, pressed: Floats
) -> Floats:
    """What the loss of each tie adds to the flows that the shedding holds down.

    `pressed` has the direction of the flow on each branch that is at its limit, and else 0. The
    running units stand in for a tie pro rata. A branch counts as far as the shedding relieves it.
    """
    running = grid.at_buses(grid.generators.bus, point.output_mw.clip(min=0))
    found = np.zeros(len(ties.bus))
    rows = np.flatnonzero(pressed) if running.any() and point.shed_mw else np.empty(0, dtype=int)
    for row in rows[np.argsort(-grid.branches.rating_mva[rows], kind="stable")[:_MOST_RATINGS]]:
        shares = pressed[row] * network.sensitivity(row)
        per_load = np.average(shares, weights=running) - shares
        relief = max(float(np.average(per_load, weights=point.dropped_mw)), 0.0)
        found += relief * per_load[ties.bus] * ties.import_mw
    return found
