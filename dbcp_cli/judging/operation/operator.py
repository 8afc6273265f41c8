"""`--power-flow`: the operating point at which each island of a plan can run."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import AcResults
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.operation import ac_check, dc_check
from dbcp_cli.judging.operation.baseline import Baseline, limits_before
from dbcp_cli.judging.operation.blame import Ties, pushed_mw
from dbcp_cli.judging.operation.findings import IslandFindings, PowerFlow
from dbcp_cli.judging.operation.switching import RedispatchResult, switching_for
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.slack import island_slacks
from dbcp_cli.physics.redispatch.ac_correction import Correction
from dbcp_cli.physics.redispatch.ac_prices import Priced
from dbcp_cli.physics.redispatch.operating_point import SHED_PRICE, OperatingPoint
from dbcp_cli.physics.redispatch.shedding import TOLERANCE_MW, Ramp

_NO_SPARE = 0.01
"""With less to spare than this share of what it sheds, an island is short of capacity."""


@dataclass(frozen=True, eq=False)
class Operation:
    islands: tuple[IslandFindings, ...]
    redispatch: RedispatchResult
    blame: Floats
    """For each branch, the MW shed in the islands at its ends, by its part in that."""

    @property
    def shed_mw(self) -> float:
        return self.redispatch.point.shed_mw

    @property
    def unsolved(self) -> int:
        return sum(not island.ac.converged for island in self.islands if island.ac)


def operate(base: BaseCase, whole: Baseline, labels: Ints, ac: bool, ramp: Ramp) -> Operation:
    operator = _Operator(base, whole, labels, ac, ramp)
    islands = tuple(
        replace(operator.run(labels == part, part), island=part + 1)
        for part in range(labels.max() + 1)
    )
    return Operation(islands, operator.redispatch, operator.blame)


def summarise(base: BaseCase, operation: Operation, shed_before_mw: float | None) -> PowerFlow:
    """The findings, with what the unsplit grid would shed and what the case leaves unsaid."""
    moved = sum(island.redispatch_mw for island in operation.islands)
    price = (
        [f"shedding 1 MW is priced like moving the units by {SHED_PRICE:g} MW"]
        if moved or operation.shed_mw
        else []
    )
    return PowerFlow(
        "ac" if operation.redispatch.ac else "dc",
        operation.shed_mw,
        moved,
        shed_before_mw,
        operation.islands,
        (*price, *dc_check.gaps(base.balance.grid)),
    )


class _Operator:
    """Works through the islands, and gathers their operating points into one `redispatch`."""

    def __init__(self, base: BaseCase, whole: Baseline, labels: Ints, ac: bool, ramp: Ramp) -> None:
        self.base, self.labels, self.ramp = base, labels, ramp
        self.whole, self.grid = whole, whole.grid
        grid = whole.grid
        tables = grid.buses, grid.generators, grid.converters, grid.branches, grid.buses
        kinds = complex, float, float, float, complex
        unsolved = AcResults(
            *(np.full(len(table), np.nan, kind) for table, kind in zip(tables, kinds, strict=True))
        )
        no_slack = np.zeros(len(grid.generators), dtype=bool)
        self.redispatch = RedispatchResult(
            OperatingPoint.blackout(grid), no_slack, unsolved if ac else None
        )
        self.blame = np.zeros(len(grid.branches))

    def run(self, inside: Mask, part: int) -> IslandFindings:
        before = self.whole.island(inside)
        grid, eased = before.grid, before.eased
        try:
            network = DcNetwork(grid) if eased.generators.is_source.any() else None
            findings, point = dc_check.check(before, network, self.ramp)
        except SingularGridError:
            cause = f"the reactances of island {part + 1} give no DC power flow"
            raise InputError(f"{grid.name}: {cause}") from None
        one_piece = np.zeros(len(grid.buses), dtype=np.int64)
        slack = island_slacks(eased, one_piece, point.output_mw, point.tripped)
        self.redispatch.slack[inside[self.grid.generators.bus]] = slack
        found = None
        if self.redispatch.ac and network and slack.any():
            limits = limits_before(self.base, self.whole, inside)
            solve = partial(self._solve, grid, inside, slack)
            correction = Correction(
                eased, network, self.ramp, slack, solve, limits, before.flows_mw
            )
            if found := correction.run(point):
                point = found.point
                self._keep(self.redispatch.ac, grid, found, inside)
            findings = replace(
                dc_check.at_point(findings, grid, point, self.ramp),
                ac=ac_check.findings(grid, found, slack, self.ramp, limits),
            )
        self.redispatch = self._with(point, inside)
        if findings.ac and not found:
            self.blame += self.whole.unsolved_mw * Ties.of(self.base, inside).blame()
        elif point.shed_mw > TOLERANCE_MW:
            ties = Ties.of(self.base, inside)
            suspicions = [ties.import_mw]
            if network and (
                findings.spare_mw is None or findings.spare_mw > _NO_SPARE * point.shed_mw
            ):
                loading = found.state.loading if found else None
                suspicions.insert(0, pushed_mw(ties, eased, network, point, loading))
            self.blame += point.shed_mw * ties.blame(*suspicions)
        return findings

    def _with(self, point: OperatingPoint, inside: Mask) -> RedispatchResult:
        units = inside[self.grid.generators.bus]
        return self.redispatch._replace(point=self.redispatch.point.with_part(point, units, inside))

    def _solve(
        self, grid: Grid, inside: Mask, slack: Mask, point: OperatingPoint, near: AcState | None
    ) -> AcState | None:
        grid = point.applied(grid)
        before = self.base.ac
        found = ac_flow.solve_within_limits(
            grid, slack, near or (before and before.within(self.base.grid, inside))
        )
        if found is None or not self.base.solved_by_pandapower:
            return found
        from dbcp_cli.formats.pandapower import power_flow

        whole = self._with(point, inside).point
        whole = replace(whole, losses_mw=0 * whole.losses_mw)  # The AC flow finds its own.
        switching = switching_for(
            self.base, self.labels, RedispatchResult(whole, self.redispatch.slack, None)
        )
        # pandapower never lets a unit leave a limit, so it gets the voltages that units can hold.
        return power_flow.solve_island(switching, grid, slack, np.abs(found.voltage_pu))

    def _keep(self, results: AcResults, grid: Grid, found: Priced, inside: Mask) -> None:
        state, branches = (
            found.state,
            inside[self.grid.branches.source] & inside[self.grid.branches.target],
        )
        results.voltage_pu[inside], results.loading[branches] = state.voltage_pu, state.loading
        results.unit_mvar[inside[self.grid.generators.bus]] = state.unit_mva.imag
        results.converter_mvar[inside[self.grid.converters.bus]] = state.converter_mvar
        results.unmodelled_mva[inside] = ac_flow.unexplained_mva(found.point.applied(grid), state)
