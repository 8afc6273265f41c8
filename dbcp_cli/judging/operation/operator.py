"""`--power-flow`: the operating point at which each island of a plan can run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dbcp_cli.formats import is_net
from dbcp_cli.grid import topology
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Floats, Grid, Ints, Mask
from dbcp_cli.grid.switching import AcResults
from dbcp_cli.judging.operation import ac_check, dc_check
from dbcp_cli.judging.operation.blame import Ties, pushed_mw
from dbcp_cli.judging.operation.findings import IslandFindings, PowerFlow
from dbcp_cli.judging.operation.setting import Setting, slack_units, switching_for
from dbcp_cli.judging.unsplit import Unsplit
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.ac_limits import bounded
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.dispatch import injections_mw
from dbcp_cli.physics.redispatch.ac_correction import Corrected, Correction
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint, operable
from dbcp_cli.physics.redispatch.shedding import TOLERANCE_MW, Ramp


@dataclass(frozen=True, eq=False)
class Operation:
    islands: tuple[IslandFindings, ...]
    setting: Setting
    load_mw: float
    blame: Floats
    """For each branch, the MW shed in the islands at its ends, by its part in that."""

    @property
    def shed_mw(self) -> float:
        return self.setting.point.shed_mw

    @property
    def unsolved(self) -> int:
        return sum(not island.ac.converged for island in self.islands if island.ac)


def operate(unsplit: Unsplit, labels: Ints, ac: bool, ramp: Ramp) -> Operation:
    operator = _Operator(unsplit, labels, ac, ramp)
    islands = tuple(
        replace(operator.run(labels == part, part), island=part + 1)
        for part in range(labels.max() + 1)
    )
    load = float(operator.grid.buses.consumption_mw.sum())
    return Operation(islands, operator.setting, load, operator.blame)


def summarise(
    unsplit: Unsplit, operation: Operation, shed_before_mw: float | None, notes: Sequence[str]
) -> PowerFlow:
    """The findings, with what the unsplit grid would shed and what the case leaves unsaid."""
    return PowerFlow(
        "ac" if operation.setting.ac else "dc",
        operation.shed_mw,
        sum(island.redispatch_mw for island in operation.islands),
        shed_before_mw,
        operation.islands,
        (*notes, *dc_check.gaps(unsplit.balance.grid)),
    )


class _Operator:
    """Works through the islands, and gathers their operating points into one `setting`."""

    def __init__(self, unsplit: Unsplit, labels: Ints, ac: bool, ramp: Ramp) -> None:
        self.unsplit, self.labels, self.ramp = unsplit, labels, ramp
        self.grid = grid = operable(unsplit.balance.grid)
        self.before = unsplit.within_limits if ac else None
        if self.before:  # The islands start from these voltages.
            magnitude, angle = (
                np.abs(self.before.voltage_pu),
                np.degrees(np.angle(self.before.voltage_pu)),
            )
            self.start = replace(grid.buses, voltage_pu=magnitude, angle_deg=angle)
        else:
            self.start = grid.buses
        tables = grid.buses, grid.generators, grid.converters, grid.branches, grid.buses
        kinds = complex, float, float, float, complex
        unsolved = AcResults(
            *(np.full(len(table), np.nan, kind) for table, kind in zip(tables, kinds, strict=True))
        )
        no_slack = np.zeros(len(grid.generators), dtype=bool)
        self.setting = Setting(OperatingPoint.blackout(grid), no_slack, unsolved if ac else None)
        self.blame = np.zeros(len(grid.branches))

    def run(self, inside: Mask, part: int) -> IslandFindings:
        whole, flows = self.grid, self.unsplit.balance.flows_mw
        assert flows is not None
        grid, units = topology.standalone(whole, inside), inside[whole.generators.bus]
        branches = inside[whole.branches.source] & inside[whole.branches.target]
        try:
            network = DcNetwork(grid) if grid.generators.is_source.any() else None
            findings, point = dc_check.check(
                grid, network, dc_check.is_overloaded(whole, flows)[branches], self.ramp
            )
        except SingularGridError:
            cause = f"the reactances of island {part + 1} give no DC power flow"
            raise InputError(f"{grid.name}: {cause}") from None
        one_piece = np.zeros(len(grid.buses), dtype=np.int64)
        self.setting.slack[units] = slack = slack_units(
            grid, one_piece, point.output_mw, point.tripped
        )
        if self.setting.ac and network and slack.any():
            solve = partial(self._solve, grid, inside, slack)
            before = (
                np.abs(self.before.voltage_pu[inside])
                if self.before
                else np.full(len(grid.buses), np.nan)
            )
            if found := Correction(grid, network, self.ramp, slack, solve, before).run(point):
                point = found.point
                self._keep(self.setting.ac, grid, found, inside, branches)
            broken = self._broken_before(
                {"voltage": inside, "loading": branches, "slack": units, "reactive": units}
            )
            findings = dc_check.at_point(findings, grid, point, self.ramp)
            findings = replace(
                findings, ac=ac_check.findings(grid, found, slack, self.ramp, broken)
            )
        self.setting = self._with(point, inside)
        if findings.ac and not findings.ac.converged:
            self.blame += (whole.buses.consumption_mw.sum() + 1) * Ties.of(
                self.unsplit, inside
            ).blame()
        elif point.shed_mw > TOLERANCE_MW:
            ties = Ties.of(self.unsplit, inside)
            suspicions = [ties.import_mw]
            if network and findings.spare_mw != 0:
                flows = network.flows(injections_mw(point.applied(grid)))
                pressed = np.sign(flows) * (np.abs(flows) > 0.99 * grid.branches.rating_mva)
                suspicions.insert(0, pushed_mw(ties, grid, network, point, pressed))
            self.blame += point.shed_mw * ties.blame(*suspicions)
        return findings

    def _with(self, point: OperatingPoint, inside: Mask) -> Setting:
        units = inside[self.grid.generators.bus]
        return self.setting._replace(point=self.setting.point.with_part(point, units, inside))

    def _solve(
        self, grid: Grid, inside: Mask, slack: Mask, point: OperatingPoint, near: AcState | None
    ) -> AcState | None:
        if not is_net(self.unsplit.case):
            stored = self.start.take(inside)
            grid = replace(
                grid,
                buses=replace(grid.buses, voltage_pu=stored.voltage_pu, angle_deg=stored.angle_deg),
            )
            return ac_flow.solve(point.applied(grid), slack, reactive_limits=True, near=near)
        from dbcp_cli.formats.pandapower import power_flow

        switching = switching_for(
            self.unsplit, self.labels, self._with(point, inside)._replace(ac=None)
        )
        return power_flow.solve_island(switching, point.applied(grid), slack)

    def _keep(
        self, results: AcResults, grid: Grid, found: Corrected, inside: Mask, branches: Mask
    ) -> None:
        state = found.state
        results.voltage_pu[inside], results.loading[branches] = state.voltage_pu, state.loading
        results.unit_mvar[inside[self.grid.generators.bus]] = state.unit_mva.imag
        results.converter_mvar[inside[self.grid.converters.bus]] = state.converter_mvar
        results.unmodelled_mva[inside] = ac_flow.unexplained_mva(found.point.applied(grid), state)

    def _broken_before(self, rows: dict[str, Mask]) -> dict[str, Mask]:
        if self.before is None:
            return {
                kind: np.zeros(np.count_nonzero(ours), dtype=bool) for kind, ours in rows.items()
            }
        grid = self.unsplit.grid
        limits = bounded(grid, self.before, *grid.generators.range_mw)
        return {limit.kind: limit.excess[rows[limit.kind]] != 0 for limit in limits}
