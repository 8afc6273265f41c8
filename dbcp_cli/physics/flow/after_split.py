"""The flows just after a split, before any operator has acted.

Units keep their voltage, and share their island's mismatch in proportion to their output. Loads
keep their power.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dbcp_cli.grid.model import Complexes, Floats, Grid, Ints, Mask
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.admittance import Admittances
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.newton import Equations
from dbcp_cli.physics.flow.regulation import Regulation

_TOLERANCE_PU = 1e-5


class AfterSplit:
    """A solved grid, ready to be split in one way after another."""

    def __init__(self, grid: Grid, state: AcState) -> None:
        units, self.grid, self.state = grid.generators, grid, state
        self.network, self.held = Admittances(grid), Regulation(grid).held
        # From the flows, since another tool's solution may have elements that the Grid has not.
        self.power = self.network.shunts_mva(state.voltage_pu)
        np.add.at(self.power, grid.branches.source, state.source_mva)
        np.add.at(self.power, grid.branches.target, state.target_mva)
        self.output = grid.at_buses(units.bus, state.unit_mva.real).clip(min=0)
        self.output += 1e-9 * grid.at_buses(
            units.bus, units.is_source
        )  # Idle ones, as a last resort.

    def voltages(self, labels: Ints) -> Complexes:
        """NaN in an island for which no flow is found."""
        matrix = self.network.matrix(self._closed(labels))
        voltage = np.full(len(labels), np.nan, dtype=complex)
        for island in range(labels.max() + 1):
            rows = np.flatnonzero(labels == island)
            output, held = self.output[rows], self.held[rows]
            if not (output.any() and held.any()):
                continue
            free_angle = np.arange(len(rows)) != ((output + 1) * held).argmax()
            own = matrix[:, rows][rows]
            equations = Equations(own, free_angle, ~held, output / output.sum(), _TOLERANCE_PU)
            with np.errstate(all="ignore"):
                power = self.power[rows] / self.grid.base_mva
                found = equations.solve(power, self.state.voltage_pu[rows])
            voltage[rows] = np.nan if found is None else found
        return voltage

    def parts_in(self, labels: Ints, branches: Ints, flows_mw: Floats) -> Floats:
        """For each of these closed `branches`, the MW that each opened one adds to its flow.

        `flows_mw` give their directions. The figures are those of a DC flow.
        """
        closed, parts = self._closed(labels), np.zeros((len(branches), len(self.grid.branches)))
        source, target = self.network.source, self.network.target
        with suppress(SingularGridError):
            network, place = self._dc(closed), np.cumsum(closed) - 1
            for part, row, flow in zip(parts, branches, flows_mw, strict=True):
                share = self._centred(network.sensitivity(place[row]), labels)
                part += np.sign(flow) * self._crossing_mw(closed) * (share[source] - share[target])
        return parts

    def strain(self, labels: Ints) -> Floats:
        """For each end of each opened branch: its MW, times how far the angle there then turns."""
        closed, source, target = self._closed(labels), self.network.source, self.network.target
        crossing = self._crossing_mw(closed)
        step = self.grid.at_buses(source, crossing) - self.grid.at_buses(target, crossing)
        step -= (np.bincount(labels, step) / self._totals(labels))[labels] * self.output
        try:
            network = self._dc(closed)
            turn = self._centred(network.angles_deg(step) - network.angles_deg(0 * step), labels)
        except SingularGridError:
            turn = np.ones(len(labels))
        mva = np.abs(self.state.source_mva - self.state.target_mva) / 2 * ~closed
        return np.asarray(mva * (np.abs(turn[[source, target]]) + np.abs(turn).mean() + 1e-9))

    def _closed(self, labels: Ints) -> Mask:
        return np.asarray(labels[self.network.source] == labels[self.network.target])

    def _crossing_mw(self, closed: Mask) -> Floats:
        return np.asarray((self.state.source_mva - self.state.target_mva).real / 2 * ~closed)

    def _dc(self, closed: Mask) -> DcNetwork:
        return DcNetwork(replace(self.grid, branches=self.grid.branches.take(closed)))

    def _totals(self, labels: Ints) -> Floats:
        return np.bincount(labels, self.output).clip(min=1e-12).astype(float)

    def _centred(self, values: Floats, labels: Ints) -> Floats:
        """Counted from the units of each island, which take up whatever changes in it."""
        centre = np.bincount(labels, values * self.output) / self._totals(labels)
        return np.asarray(values - centre[labels])
