"""A plan as changes to the case that it was made for, which each format's writer can carry out."""

from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask
from dbcp_cli.grid.model import Grid


@dataclass(frozen=True, eq=False)
class AcResults:
    """The islands' AC solutions, by the rows of the case. What was not solved is NaN."""

    voltage_pu: Complexes
    unit_mvar: Floats
    converter_mvar: Floats
    loading: Floats
    unmodelled_mva: Complexes
    """What each bus of a pandapower net draws through elements that the Grid does not hold."""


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
    fed: Floats
    """Buses: the shares that stay of what they consume, and of what negative loads feed in."""
    added_load_mw: Floats
    """Buses: what stands in for the curtailed part of an HVDC link, for the losses in a DC flow,
    and for power that a snapshot has where the case has no element."""
    output_mw: Floats
    output_mvar: Floats
    """Generators: their new set points."""
    tripped: Mask
    slack: Mask
    """Generators: one in each island and each other component that has any."""
    operated: bool
    """A power flow has set the islands' operating points."""
    voltage_pu: Floats
    """Buses: the voltage at which a unit that loses its remote bus can hold its own."""
    ac: AcResults | None = None
    losses_mw: Floats | float = 0.0
    """Buses: the part of the added load that stands in for the losses of a DC dispatch."""
    started_mw: Floats | None = None
    """Elements: the output of each unit that runs in the snapshot but not in the file. The added
    load stands in for it too, unless the writer starts the unit."""

    def against(self, case: Grid) -> "Switching":
        """The same state as changes to `case`, of which `grid` is a snapshot.

        The snapshot's own inverters become negative loads, so none of them is a slack.
        """
        wanted, own = self.grid.buses.scaled(self.served, self.fed), len(case.generators)
        buses, others = case.buses, self.grid.generators.bus[own:]
        moved = (self.grid.buses.load_mw != buses.load_mw) & (buses.load_mw != 0)
        share = np.divide(wanted.load_mw, buses.load_mw, out=np.ones(len(buses)), where=moved)
        served, fed = np.where(moved, share, self.served), np.where(moved, share, self.fed)
        added = self.added_load_mw + wanted.demand_mw - buses.scaled(served, fed).demand_mw
        added -= case.at_buses(others, (self.output_mw * ~self.tripped)[own:])
        return replace(
            self,
            grid=case,
            started_mw=self._started_mw(own),
            served=served,
            fed=fed,
            added_load_mw=np.where(np.abs(added) > 1e-9, added, 0),
            output_mw=self.output_mw[:own],
            output_mvar=self.output_mvar[:own],
            tripped=self.tripped[:own],
            slack=self.slack[:own],
            ac=self.ac and replace(self.ac, unit_mvar=self.ac.unit_mvar[:own]),
        )

    def _started_mw(self, first_inverter: int) -> Floats:
        """The started units of a bus are one inverter, and share whatever it is cut back by."""
        grid, elements = self.grid, self.grid.elements
        started = elements.p_mw * ~elements.is_load
        at, given = grid.generators.bus[first_inverter:], grid.generators.p_mw[first_inverter:]
        output, kept = (self.output_mw * ~self.tripped)[first_inverter:], np.zeros(len(grid.buses))
        kept[at] = np.divide(output, given, out=np.zeros(len(at)), where=given != 0)
        for row in np.flatnonzero(started).tolist():
            started[row] *= kept[grid.rows[str(elements.bus[row])]]
        return started

    def links_as_loads_mva(self, links: Mask) -> Complexes:
        """The load at each bus that stands in for these HVDC links."""
        grid, ends = self.grid, self.grid.converters
        chosen = grid.links.take(links)
        power = grid.at_buses(chosen.source, chosen.sent_mw) - grid.at_buses(
            chosen.target, chosen.received_mw
        )
        mvar = (
            ends.q_mvar
            if self.ac is None
            else np.where(np.isnan(self.ac.converter_mvar), ends.q_mvar, self.ac.converter_mvar)
        )
        ours = np.isin(ends.number, chosen.number)
        return np.asarray(power - 1j * grid.at_buses(ends.bus[ours], mvar[ours]))
