"""The base case: the grid before the split, its power flow, and what to warn of."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.formats import is_net
from dbcp_cli.grid import placeholders
from dbcp_cli.grid.lookup import bus_label, some
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.judging.base_flow import BaseFlow, BaseSolver, beyond_mvar, passed_limits
from dbcp_cli.physics.flow import balance
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.after_split import AfterSplit
from dbcp_cli.physics.flow.balance import Balance
from dbcp_cli.physics.flow.regulation import Regulation
from dbcp_cli.physics.flow.slack import base_case_slack

_NEGLIGIBLE_MW = 1e-9
"""A smaller change of a unit's output is rounding."""
_ROUNDED = 1e-3
"""Files round their figures, so a unit is above its maximum only by more than this share."""
_DEPARTURE_PU = 0.01
"""A larger departure from a stored solution gets a warning. Two solvers agree to a tenth of this.
"""


@dataclass(frozen=True, eq=False)
class BaseCase:
    """The grid before the split. Its one power flow serves the balance, the steady state, the
    simulation and the redispatch.

    `grid` is the connected part of `case`, after outages and load scaling, and `as_modelled`.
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
    limited: bool = True
    """Whether units keep to their limits. If not, the case is solved as its own tool would."""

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
        return self._flow.why_shared

    @cached_property
    def _flow(self) -> BaseFlow:
        own_tool, why_shared = None, ""
        if self.solved_by_pandapower:
            from dbcp_cli.formats.pandapower import base_case

            where = self.case, self.lost, self.load_scale, self.grid, self.slack
            own_tool = partial(base_case.solve, *where)
        if self.case.shares_mismatch:
            why_shared = "the format has no single slack"
        elif self.case.snapshot is not None:
            why_shared = "a table gives the loads"
        limited = self.limited or self.grid.keeps_mvar_limits
        return BaseSolver(self.grid, self.slack, limited, own_tool).solve(self.dispatch, why_shared)

    @property
    def solved_by_pandapower(self) -> bool:
        return is_net(self.case) and self.case.snapshot is None

    @cached_property
    def solved(self) -> Grid:
        """The grid with its units at the outputs that a split starts from."""
        if self.ac is None:
            return self.balance.grid
        grid = self._flow.grid
        return replace(grid, generators=grid.generators.at_output(self.ac.unit_mva.real))

    @property
    def voltage_pu(self) -> Floats:
        """Each bus's voltage, or without a solution the one that its file gives."""
        return self.grid.buses.stored_pu if self.ac is None else np.abs(self.ac.voltage_pu)

    @cached_property
    def after_split(self) -> AfterSplit:
        """The one steady state of each island, which all the judges share."""
        assert self.ac is not None
        return AfterSplit(self.solved, self.ac, self.limited)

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
            yield from self._of_maxima()
            yield from self._of_regulation()
            yield from self._of_stored_solution()

    def _of_slack(self, found: Balance) -> Iterator[str]:
        buses, rows = self.grid.buses, self.grid.generators.bus[self.slack]
        if not self.is_shared and not buses.reference[rows].any():
            bus = buses.id[rows[0]]
            yield f"no unit runs on a reference bus, so bus {bus} takes up the mismatch"
        output, given = found.grid.generators.p_mw, self.grid.generators.p_mw
        if self.is_shared and np.allclose(output[self.slack], given[self.slack]):
            return  # A snapshot's own figure is not the flow's doing.
        for row, mw, name, limit in passed_limits(self.grid, self.slack, output):
            yield (
                f"reference bus {buses.id[row]} has to give {mw:,.1f} MW, "
                f"beyond its {name} of {limit:,.1f} MW"
            )

    def _of_maxima(self) -> Iterator[str]:
        """Warn of the units that their file or table has above their maxima."""
        units = self.solved.generators
        above = (units.p_mw > units.max_mw * (1 + _ROUNDED)) & (units.max_mw > 0) & ~self.slack
        above = (above & ~units.external) | (units.overdrawn_mw > _NEGLIGIBLE_MW)
        if self.limited and above.any():
            where = self._some_buses(self.grid.at_buses(units.bus, above) > 0)
            yield f"units on {where} give more than their maximum before the split"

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

    def _of_regulation(self) -> Iterator[str]:
        assert self.ac is not None
        if self._flow.grid is not self.grid:
            yield "no power flow is found with remote regulation, so units hold their own buses"
        if self.limited and (beyond := beyond_mvar(self.solved, self.ac, self.slack)).any():
            yield (
                "no base case is found with every unit inside its Mvar, so it is solved without "
                f"those limits, and the units on {self._some_buses(beyond)} may stay as far out"
            )
        units, used = self.solved.generators, Regulation.of(self.solved).set_point_pu
        overruled = np.abs(units.voltage_pu - used[units.bus]) > 1e-3
        if overruled.any():
            where = self._some_buses(self.grid.at_buses(units.bus, overruled) > 0)
            used_is = "that of the unit with the widest Mvar range is used"
            yield f"units on {where} differ in their voltage set points: {used_is}"

    def _some_buses(self, buses: Mask) -> str:
        ids = self.grid.bus_ids(self.grid.by_id(buses))
        return "bus " + some((bus_label(self.grid, bus) for bus in ids), 1)

    def assumptions(self) -> Iterator[str]:
        """What the steady state takes for granted of the units."""
        assert self.ac is not None
        yield from placeholders.assumptions(self.solved)
        on_slack = self.grid.at_buses(self.grid.generators.bus, self.slack) > 0
        nobody = np.zeros(len(self.slack), dtype=bool)
        if (beyond := on_slack & beyond_mvar(self.solved, self.ac, nobody)).any():
            where = self._some_buses(beyond)
            yield f"reference {where} is beyond its Mvar before the split, and may stay as far out"
