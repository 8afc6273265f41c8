"""`--power-flow`: the operating point at which each island of a plan can run."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, Objects
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.row_order import Rows, in_data_order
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


class IslandOperation(NamedTuple):
    """How one island can run. All but the `blame` follows its `rows` in the base case."""

    rows: Rows
    findings: IslandFindings
    point: OperatingPoint
    slack: Mask
    ac: AcResults | None
    blame: Floats
    """For each branch of the whole grid, its part in the MW that the island sheds."""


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


class Operator:
    """Finds how the islands of one split after another can run. Results are kept by island.

    It works on the base case with its rows in the order of their data, and answers in the file's.
    """

    def __init__(self, base: BaseCase, ramp: Ramp) -> None:
        ordered, self._file_rows = in_data_order(base.grid)
        self._as_filed, self.base, self.ramp = base, replace(base, grid=ordered), ramp
        self.whole = Baseline.of(self.base)
        blackout = OperatingPoint.blackout(self.whole.grid)
        self._blackout = blackout.with_part(blackout, self._file_rows)
        self._islands: dict[tuple[bytes, bool], IslandOperation] = {}

    def operate(self, labels: Ints, ac: bool) -> Operation:
        islands = []
        for number in range(labels.max() + 1):
            if (key := (np.packbits(labels == number).tobytes(), ac)) not in self._islands:
                self._islands[key] = self._run(labels, number, ac)
            islands.append(self._islands[key])
        findings = (replace(one.findings, island=at) for at, one in enumerate(islands, 1))
        blame = np.sum([one.blame for one in islands], axis=0)
        return Operation(tuple(findings), self._gathered(islands, ac), blame)

    def _gathered(self, islands: list[IslandOperation], ac: bool) -> RedispatchResult:
        grid = self.whole.grid
        point, slack = self._blackout, np.zeros(len(grid.generators), dtype=bool)
        tables = grid.buses, grid.generators, grid.converters, grid.branches, grid.buses
        kinds = complex, float, float, float, complex
        columns: list[Objects] = [
            np.full(len(table), np.nan, kind) for table, kind in zip(tables, kinds, strict=True)
        ]
        for one in islands:
            point, slack[one.rows.generators] = point.with_part(one.point, one.rows), one.slack
            if one.ac:
                places = *one.rows, one.rows.buses
                for column, rows, own in zip(columns, places, vars(one.ac).values(), strict=True):
                    column[rows] = own
        return RedispatchResult(point, slack, AcResults(*columns) if ac else None)

    def _run(self, labels: Ints, number: int, ac: bool) -> IslandOperation:
        inside = labels[self._file_rows.buses] == number
        rows, before = Rows.on(self.whole.grid, inside), self.whole.island(inside)
        grid, eased = before.grid, before.eased
        try:
            network = DcNetwork(grid) if eased.generators.is_source.any() else None
            findings, point = dc_check.check(before, network, self.ramp)
        except SingularGridError:
            cause = f"the reactances of island {number + 1} give no DC power flow"
            raise InputError(f"{grid.name}: {cause}") from None
        one_piece = np.zeros(len(grid.buses), dtype=np.int64)
        slack, found = island_slacks(eased, one_piece, point.output_mw, point.tripped), None
        if ac and network and slack.any():
            limits = limits_before(self.base, self.whole, rows)
            solve = partial(self._solve, grid, rows, labels, slack)
            correction = Correction(
                eased, network, self.ramp, slack, solve, limits, before.flows_mw
            )
            if found := correction.run(point):
                point = found.point
            findings = replace(
                dc_check.at_point(findings, grid, point, self.ramp),
                ac=ac_check.findings(grid, found, slack, self.ramp, limits),
            )
        ties, blame = Ties.of(self.base, inside), np.zeros(len(self.whole.grid.branches))
        if findings.ac and not found:
            blame = self.whole.unsolved_mw * ties.blame()
        elif point.shed_mw > TOLERANCE_MW:
            suspicions, spare = [ties.import_mw], findings.spare_mw
            if network and (spare is None or spare > _NO_SPARE * point.shed_mw):
                loading = found.state.loading if found else None
                suspicions.insert(0, pushed_mw(ties, eased, network, point, loading))
            blame = point.shed_mw * ties.blame(*suspicions)
        solved = _results(grid, found) if found else None
        blame = blame[np.argsort(self._file_rows.branches)]
        return IslandOperation(self._file_rows.take(rows), findings, point, slack, solved, blame)

    def _solve(
        self,
        grid: Grid,
        rows: Rows,
        labels: Ints,
        slack: Mask,
        point: OperatingPoint,
        near: AcState | None,
    ) -> AcState | None:
        grid, before = point.applied(grid), self.base.ac
        found = ac_flow.solve_within_limits(grid, slack, near or (before and before.take(rows)))
        if found is None or not self.base.solved_by_pandapower:
            return found
        from dbcp_cli.formats.pandapower import power_flow

        rows = self._file_rows.take(rows)
        whole = self._blackout.with_part(point, rows)
        whole = replace(whole, losses_mw=0 * whole.losses_mw)  # The AC flow finds its own.
        slacks = np.isin(np.arange(len(whole.output_mw)), rows.generators[slack])
        switching = switching_for(self._as_filed, labels, RedispatchResult(whole, slacks, None))
        # pandapower never lets a unit leave a limit, so it gets the voltages that units can hold.
        return power_flow.solve_island(switching, grid, slack, np.abs(found.voltage_pu))


def _results(grid: Grid, found: Priced) -> AcResults:
    state = found.state
    unmodelled = ac_flow.unexplained_mva(found.point.applied(grid), state)
    mvar = state.unit_mva.imag, state.converter_mvar
    return AcResults(state.voltage_pu, *mvar, state.loading, unmodelled)
