"""The flows just after a split, before any operator has acted.

Units keep their voltage, and share their island's mismatch in proportion to their output. Loads
keep their power.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import diags_array

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask, cut_mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.admittance import Admittances, factorise
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.newton import LARGE, Equations
from dbcp_cli.physics.flow.regulation import Regulation
from dbcp_cli.physics.flow.slack import participation

_TOLERANCE_PU = 1e-5


class AfterSplit:
    """A solved grid, ready to be split in one way after another."""

    def __init__(self, grid: Grid, state: AcState) -> None:
        units, self.grid, self.state = grid.generators, grid, state
        self.network, self.held = Admittances(grid), Regulation(grid).held
        self._last: tuple[Mask, DcNetwork] | None = None
        # From the flows, since another tool's solution may have elements that the Grid has not.
        self.power = self.network.shunts_mva(state.voltage_pu)
        np.add.at(self.power, grid.branches.source, state.source_mva)
        np.add.at(self.power, grid.branches.target, state.target_mva)
        self.output = grid.at_buses(units.bus, state.unit_mva.real).clip(min=0)
        self.sources = grid.at_buses(units.bus, units.is_source)

    def voltages(self, labels: Ints, quick: bool = False) -> Complexes:
        """NaN in an island for which no flow is found. A `quick` search gives up sooner."""
        self._last = None  # Its factors would add to the peak of memory.
        matrix = self.network.matrix(self._closed(labels))
        voltage = np.full(len(labels), np.nan, dtype=complex)
        patience = {"patience": 1} if quick else {}
        shares = self._participation(labels)
        for island in range(labels.max() + 1):
            rows = np.flatnonzero(labels == island)
            output, held = self.output[rows], self.held[rows]
            if not (shares[rows].any() and held.any()):
                continue
            free_angle = np.arange(len(rows)) != ((output + 1) * held).argmax()
            own = matrix[:, rows][rows]
            equations = Equations(own, free_angle, ~held, shares[rows], _TOLERANCE_PU)
            if len(rows) > LARGE:
                equations.eliminate_by(self._rank[rows])
            with np.errstate(all="ignore"):
                power = self.power[rows] / self.grid.base_mva
                found = equations.solve(power, self.state.voltage_pu[rows], **patience)
            voltage[rows] = np.nan if found is None else found
        return voltage

    def added_mw(self, labels: Ints) -> Floats:
        """What the split adds to each closed branch's flow, by a DC flow."""
        closed, added = self._closed(labels), np.zeros(len(self.grid.branches))
        with suppress(SingularGridError):
            network, step = self._dc(closed), self._step_mw(labels)
            added[closed] = network.flows(step) - network.flows(0 * step)
        return added

    def parts_in(self, labels: Ints, row: int) -> Floats:
        """What each opened branch adds to the flow of this closed one, by a DC flow."""
        closed, share = self._closed(labels), np.zeros(len(labels))
        with suppress(SingularGridError):
            share = self._dc(closed).sensitivity(int(np.count_nonzero(closed[:row])))
        share, ends = self._centred(share, labels), self.network
        return np.asarray(self._crossing_mw(closed) * (share[ends.source] - share[ends.target]))

    def strain(self, labels: Ints) -> Floats:
        """For each end of each opened branch: its MW, times how far the angle there then turns."""
        closed, source, target = self._closed(labels), self.network.source, self.network.target
        step = self._step_mw(labels)
        try:
            network = self._dc(closed)
            turn = self._centred(network.angles_deg(step) - network.angles_deg(0 * step), labels)
        except SingularGridError:
            turn = np.ones(len(labels))
        mva = np.abs(self.state.source_mva - self.state.target_mva) / 2 * ~closed
        return np.asarray(mva * (np.abs(turn[[source, target]]) + np.abs(turn).mean() + 1e-9))

    def _closed(self, labels: Ints) -> Mask:
        return ~cut_mask(self.network, labels)

    def _crossing_mw(self, closed: Mask) -> Floats:
        return np.asarray((self.state.source_mva - self.state.target_mva).real / 2 * ~closed)

    def _dc(self, closed: Mask) -> DcNetwork:
        if self._last is None or not np.array_equal(closed, self._last[0]):
            self._last, rank = None, self._rank if len(self.held) > LARGE else None
            split = replace(self.grid, branches=self.grid.branches.take(closed))
            self._last = closed, DcNetwork(split, rank=rank)
        return self._last[1]

    def _step_mw(self, labels: Ints) -> Floats:
        """What each bus no longer sends over the cut, less what its units then give less."""
        crossing, ends = self._crossing_mw(self._closed(labels)), self.network
        step = self.grid.at_buses(ends.source, crossing) - self.grid.at_buses(ends.target, crossing)
        return np.asarray(step - np.bincount(labels, step)[labels] * self._participation(labels))

    @cached_property
    def _rank(self) -> Ints:
        """An order of elimination that suits the whole grid suits each island."""
        pattern = abs(self.network.matrix())
        return np.asarray(
            factorise((pattern + diags_array(pattern.sum(axis=0) + 1)).tocsc()).perm_c
        )

    def _participation(self, labels: Ints) -> Floats:
        """Each bus's share of its island's mismatch. Idle units take it only if no other runs."""
        return participation(self.output, self.sources, group=labels)

    def _centred(self, values: Floats, labels: Ints) -> Floats:
        """Counted from the units of each island, which take up whatever changes in it."""
        centre = np.bincount(labels, values * self._participation(labels))
        return np.asarray(values - centre[labels])
