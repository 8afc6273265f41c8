"""A plan as changes to the case that it was made for, which each format's writer can carry out."""

from dataclasses import dataclass

from dbcp_cli.grid.model import Floats, Grid, Ints, Mask


@dataclass(frozen=True, eq=False)
class Switching:
    """Each array follows the rows of a table of `grid`, the case as it was loaded."""

    grid: Grid
    opened: Mask
    """Branches: the cut and the outages."""
    island: Ints
    """Buses: the island from 1, or 0 for a bus that is left alone."""
    dark: Mask
    """Buses that no generator reaches any more."""
    served: Floats
    """Buses: the share of their load that stays."""
    added_load_mw: Floats
    """Buses: what stands in for the curtailed part of an HVDC link."""
    output_mw: Floats
    """Generators: their new set points."""
    tripped: Mask
    slack: Mask
    """Generators: one in each island and each other component that has any."""

    def outside_links_mw(self, kept: Mask) -> Floats:
        """The load that stands in, at the `kept` buses, for HVDC links that leave them."""
        grid, links = self.grid, self.grid.links
        leaves = kept[links.source] != kept[links.target]
        sent = grid.at_buses(links.source, links.sent_mw * leaves)
        return (sent - grid.at_buses(links.target, links.received_mw * leaves)) * kept
