"""The base case: the grid before the split, its power flow, and what to warn of."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.formats import is_net
from dbcp_cli.grid.lookup import bus_label
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.physics.flow import ac_flow, balance, sharing
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.after_split import AfterSplit
from dbcp_cli.physics.flow.balance import Balance
from dbcp_cli.physics.flow.mvar_limits import without_placeholders
from dbcp_cli.physics.flow.regulation import Regulation
from dbcp_cli.physics.flow.slack import base_case_slack

_NEGLIGIBLE_MW = 1e-9
"""A smaller change of a unit's output is rounding."""
_MOST_BEYOND = 0.05
"""The units share the mismatch once the reference bus would pass its limits by this share of the
load.
"""
_DEPARTURE_PU = 0.01
"""A larger departure from a stored solution gets a warning. Two solvers agree to a tenth of this.
"""


class _Flow(NamedTuple):
    model: str
    state: AcState | None
    why: str = ""


@dataclass(frozen=True, eq=False)
class BaseCase:
    """The grid before the split. `grid` is the connected part of `case`, after outages and load
    scaling.
    """

    case: Grid
    """The whole case, as it was loaded."""
    inside: Mask
    """The buses of `case` that are in `grid`."""
    lost: Mask
    """The branches of `case` that are outages."""
    load_scale: float
    grid: Grid
    dispatch: str | None
    """ac, shared, slack or case. None leaves the choice between the first two to the grid."""

    @cached_property
    def slack(self) -> Mask:
        return base_case_slack(self.grid)

    @property
    def ac(self) -> AcState | None:
        """The AC solution that a split starts from, or None if there is none."""
        return self._flow.state

    @property
    def is_shared(self) -> bool:
        """Whether all units take up the mismatch, in the AC flow or in its DC stand-in."""
        return self.dispatch not in ("slack", "case") and self._flow.model == "shared"

    @property
    def why_shared(self) -> str:
        """Why the units share the mismatch, if the user did not ask for that."""
        return self._flow.why

    @cached_property
    def _flow(self) -> _Flow:
        if not self.slack.any():
            return _Flow("ac", None)
        if self.dispatch == "shared":
            return _Flow("shared", self._shared())
        if self.dispatch is None and (self.case.snapshot is not None or self.case.shares_mismatch):
            why = (
                "the format has no single slack"
                if self.case.shares_mismatch
                else "a table gives the loads"
            )
            return _Flow("shared", self._shared(), why)
        state = self._solved(self.grid.generators.p_mw)
        why = self._amiss(state) if self.dispatch is None else ""
        if why and ((shared := self._shared(state)) or state is None):
            return _Flow("shared", shared, why)
        return _Flow("ac", state)

    def _amiss(self, state: AcState | None) -> str:
        """Say why a solution with one reference bus is not plausible, or return nothing."""
        if state is None:
            return "the flow diverges with the reference bus alone"
        beyond = sum(abs(mw - limit) for _, mw, _, limit in self._beyond(state.unit_mva.real))
        if beyond > _MOST_BEYOND * abs(state.demand_mva.real.sum()):
            return f"the reference bus alone would pass a limit by {beyond:,.0f} MW"
        return ""

    def _shared(self, near: AcState | None = None) -> AcState | None:
        state = sharing.solve(self.grid, self.slack, near)
        if state and self.solved_by_pandapower:
            return self._solved(state.unit_mva.real) or state
        return state

    @property
    def solved_by_pandapower(self) -> bool:
        return is_net(self.case) and self.case.snapshot is None

    @cached_property
    def within_limits(self) -> AcState | None:
        """The base case with reactive limits, if it has a solution with them. The islands' flows
        start there.
        """
        if self.ac is None:
            return None
        moved = self._flow.model == "shared"
        output = self.ac.unit_mva.real if moved else self.grid.generators.p_mw
        return self._solved(output, reactive_limits=True) or self.ac

    def _solved(self, output_mw: Floats, reactive_limits: bool = False) -> AcState | None:
        if self.solved_by_pandapower:
            from dbcp_cli.formats.pandapower import base_case

            where = self.case, self.lost, self.load_scale, self.grid, self.slack
            return base_case.solve(*where, reactive_limits, output_mw)
        grid = replace(self.grid, generators=replace(self.grid.generators, p_mw=output_mw))
        if not reactive_limits:
            return ac_flow.solve_as_stored(grid, self.slack)
        near = self.ac if grid.keeps_mvar_limits or self._flow.model == "shared" else None
        return ac_flow.solve(without_placeholders(grid), self.slack, reactive_limits, near)

    def after_split(self, reactive_limits: bool) -> AfterSplit:
        """The one steady state of each split, which the judges of voltage and loading share."""
        assert self.ac is not None
        if reactive_limits not in self._after_split:
            self._after_split[reactive_limits] = AfterSplit(self.grid, self.ac, reactive_limits)
        return self._after_split[reactive_limits]

    @cached_property
    def _after_split(self) -> dict[bool, AfterSplit]:
        return {}

    @cached_property
    def balance(self) -> Balance:
        if self.dispatch in ("slack", "case") or not self.slack.any():
            return balance.of_set_points(self.grid, "case" if self.dispatch == "case" else "slack")
        if self.ac is not None:
            return balance.of_ac_flow(self.grid, self.ac, self.slack, self._flow.model)
        return balance.of_dc_flow(self.grid, self.slack, self.is_shared)

    @property
    def slack_supply(self) -> tuple[float, tuple[BusId, ...]]:
        """The MW that are generated beyond the set points, and the buses that give them."""
        added = self.balance.grid.generation_mw - self.grid.generation_mw
        moved = np.abs(added) > _NEGLIGIBLE_MW
        return float(added[moved].sum()), tuple(self.grid.bus_ids(moved))

    @property
    def carried_mva(self) -> Floats:
        """The MVA at the middle of each branch, by the AC flow or else by the DC flow."""
        if self.ac:
            return np.asarray(np.abs(self.ac.source_mva - self.ac.target_mva) / 2)
        flows = self.balance.flows_mw
        return np.zeros(len(self.grid.branches)) if flows is None else np.abs(flows)

    def warnings(self) -> Iterator[str]:
        dispatch, found = self.dispatch, self.balance
        if self.grid.plain:
            return
        if found.model == "dc":
            stand_in = "no losses" if found.flows_mw is None else "a DC flow with estimated losses"
            yield f"the AC power flow diverges, so the balance rests on {stand_in}"
        elif dispatch != found.model == "slack":
            yield "no generator runs in the component to split, so it has no AC power flow"
        if found.flows_mw is None:
            yield "the reactances give no DC power flow, so no flows are shown"
        if found.model in ("ac", "shared", "dc"):
            yield from self._of_slack(found)
        elif (short := -found.injections_mw.sum()) > 1e-6 and not self.grid.buses.reference.any():
            yield f"generation is {short:.6g} MW short, and there is no reference bus to supply it"
        if found.model in ("ac", "shared"):
            yield from self._of_set_points()
            yield from self._of_stored_solution()

    def _of_slack(self, found: Balance) -> Iterator[str]:
        buses, rows = self.grid.buses, self.grid.generators.bus[self.slack]
        if not self.is_shared and not buses.reference[rows].any():
            bus = buses.id[rows[0]]
            yield f"no unit runs on a reference bus, so bus {bus} takes up the mismatch"
        output, given = found.grid.generators.p_mw, self.grid.generators.p_mw
        if self.is_shared and np.allclose(output[self.slack], given[self.slack]):
            return  # A snapshot's own figure is not the flow's doing.
        for row, mw, name, limit in self._beyond(output):
            yield (
                f"reference bus {buses.id[row]} has to give {mw:,.1f} MW, "
                f"beyond its {name} of {limit:,.1f} MW"
            )

    def _beyond(self, output_mw: Floats) -> Iterator[tuple[int, float, str, float]]:
        """Each slack bus that passes a limit: its row and output, and the limit's name and MW."""
        units = self.grid.generators
        for row in np.unique(units.bus[self.slack]):
            own = self.slack & (units.bus == row)
            output = output_mw[own].sum()
            for sign, name, limits in ((1, "maximum", units.max_mw), (-1, "minimum", units.min_mw)):
                if sign * (output - (limit := limits[own].sum())) > 1e-3 * max(abs(limit), 1):
                    yield row, output, name, limit

    def _of_stored_solution(self) -> Iterator[str]:
        """Warn if the base case departs from the stored solution: something is then not modelled,
        or was changed.
        """
        if self.ac is None or self.lost.any() or self.load_scale != 1 or self.case.snapshot:
            return
        buses, ours = self.grid.buses, np.abs(self.ac.voltage_pu)
        off = np.where((buses.solved_pu > 0) & ~buses.star_point, np.abs(ours - buses.solved_pu), 0)
        if count := np.count_nonzero(off > _DEPARTURE_PU):
            row = int(off.argmax())
            bus = bus_label(self.grid, buses.id[row])
            yield (
                f"the base case departs from the solution stored in the file by more than "
                f"{_DEPARTURE_PU} pu at {count:,} of the buses: bus {bus} "
                f"is at {ours[row]:.3f} pu, and the file has {buses.solved_pu[row]:.3f} pu"
            )

    def _of_set_points(self) -> Iterator[str]:
        units, used = self.grid.generators, Regulation(self.grid).set_point_pu
        rows = np.unique(units.bus[np.abs(units.voltage_pu - used[units.bus]) > 1e-3])
        if len(rows):
            more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
            where = f"bus {self.grid.buses.id[rows[0]]}{more}"
            yield f"units on {where} differ in their voltage set points: the last one's is used"
