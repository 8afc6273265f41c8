"""The component to split as it runs now: its power flow, and what to warn of."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dbcp_cli.formats import is_net
from dbcp_cli.grid.model import Floats, Grid, Mask
from dbcp_cli.physics.flow import ac_flow, balance
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.balance import Balance


@dataclass(frozen=True, eq=False)
class Unsplit:
    """`grid` is the connected part of `case` that is split, after outages and load scaling."""

    case: Grid
    """The whole case, as it was loaded."""
    inside: Mask
    """Its buses that are in `grid`."""
    lost: Mask
    """Its branches that are out."""
    load_scale: float
    grid: Grid
    dispatch: str

    @cached_property
    def slack(self) -> Mask:
        return ac_flow.slack_units(self.grid)

    @cached_property
    def ac(self) -> AcState | None:
        """As `runpf` and `runpp` solve it by default."""
        return self._solved(reactive_limits=False)

    @cached_property
    def within_limits(self) -> AcState | None:
        """With reactive limits, as the islands are checked, if it has a solution with them."""
        return self.ac and (self._solved(reactive_limits=True) or self.ac)

    def _solved(self, reactive_limits: bool) -> AcState | None:
        if not self.slack.any():
            return None
        if not is_net(self.case):
            return ac_flow.solve(self.grid, self.slack, reactive_limits)
        from dbcp_cli.formats.pandapower import apply, power_flow

        units = self.grid.generators
        gens = units.number[self.slack & (units.kind == "gen")]
        net = apply.unsplit_net(self.case, self.lost, self.load_scale, gens)
        return power_flow.solve(net, self.grid, reactive_limits)

    @cached_property
    def balance(self) -> Balance:
        dispatch = self.dispatch
        if dispatch != "ac" or not self.slack.any():
            return balance.of_set_points(self.grid, "case" if dispatch == "case" else "slack")
        if self.ac is None:
            return balance.of_dc_flow(self.grid, self.slack)
        return balance.of_ac_flow(self.grid, self.ac, self.slack)

    @property
    def carried_mva(self) -> Floats:
        """By each branch, at its middle, in the best flow that there is."""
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
        elif dispatch == "ac" and found.model != "ac":
            yield "no generator runs in the component to split, so it has no AC power flow"
        if found.flows_mw is None:
            yield "the reactances give no DC power flow, so no flows are shown"
        if found.model in ("ac", "dc"):
            yield from self._of_slack(found.grid)
        elif (short := -found.injections_mw.sum()) > 1e-6 and not self.grid.buses.reference.any():
            yield f"generation is {short:.6g} MW short, and there is no reference bus to supply it"
        if found.model == "ac":
            yield from self._of_set_points()

    def _of_slack(self, solved: Grid) -> Iterator[str]:
        units = solved.generators.take(self.slack)
        if not solved.buses.reference[units.bus].any():
            bus = solved.buses.id[units.bus[0]]
            yield f"no unit runs on a reference bus, so bus {bus} takes up the mismatch"
        for row in np.unique(units.bus):
            own = units.take(units.bus == row)
            output = own.p_mw.sum()
            for sign, name, limit in ((1, "maximum", own.max_mw), (-1, "minimum", own.min_mw)):
                if sign * (output - limit.sum()) > 1e-3 * max(abs(limit.sum()), 1):
                    yield (
                        f"reference bus {solved.buses.id[row]} has to give {output:,.1f} MW, "
                        f"beyond its {name} of {limit.sum():,.1f} MW"
                    )

    def _of_set_points(self) -> Iterator[str]:
        units, used = self.grid.generators, ac_flow.Regulation(self.grid).set_point_pu
        rows = np.unique(units.bus[np.abs(units.voltage_pu - used[units.bus]) > 1e-3])
        if len(rows):
            more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
            where = f"bus {self.grid.buses.id[rows[0]]}{more}"
            yield f"units on {where} differ in their voltage set points: the last one's is used"
