"""Where the power of a connected grid goes: each bus's generation, demand and losses."""

from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import Generators
from dbcp_cli.physics.flow import dispatch, sharing
from dbcp_cli.physics.flow.ac_flow import AcState
from dbcp_cli.physics.flow.dc_flow import DcNetwork, SingularGridError
from dbcp_cli.physics.flow.slack import participation


@dataclass(frozen=True, eq=False)
class Balance:
    """Where a grid's power goes. `grid` has the outputs that `model` gives its units: ac, shared,
    dc, slack or case.
    """

    model: str
    grid: Grid
    demand_mw: Floats
    losses_mw: Floats
    """The losses at each bus: half of those of each of its branches."""
    flows_mw: Floats | None
    """The flow at the middle of each branch, from source to target."""

    @property
    def own_demand_mw(self) -> Floats:
        """Each bus's demand, without what crosses the model's border."""
        return self.demand_mw + self.grid.buses.import_mw

    @property
    def injections_mw(self) -> Floats:
        drawn = self.demand_mw - self.grid.buses.demand_mw + self.losses_mw
        return dispatch.injections_mw(self.grid) - drawn


def of_set_points(grid: Grid, model: str) -> Balance:
    """Balance the set points, without losses. The flows always assume a slack, which `case` leaves
    out of the outputs.
    """
    supplied = dispatch.with_slack(grid)
    none, flows = np.zeros(len(grid.buses)), dispatch.flows_mw(supplied)
    return Balance(model, grid if model == "case" else supplied, grid.buses.demand_mw, none, flows)


def of_ac_flow(grid: Grid, state: AcState, slack: Mask, model: str) -> Balance:
    source, target = state.source_mva.real, state.target_mva.real
    grid = replace(grid, generators=grid.generators.at_output(state.unit_mva.real))
    losses = _halved(grid, source + target)
    found = Balance(model, grid, state.demand_mva.real, losses, (source - target) / 2)
    return _closed(found, slack)  # The solver's tolerance must not look like an imbalance.


def of_dc_flow(grid: Grid, slack: Mask, shared: bool) -> Balance:
    """The DC flow with losses of r·f², which stands in for an AC flow that diverges.

    The mismatch and the losses fall to the `slack`, or if they are `shared`, to all units.
    """
    units = grid.generators
    found = Balance("dc", grid, grid.buses.demand_mw, np.zeros(len(grid.buses)), None)
    if shared:
        units = sharing.scheduled(grid, slack)
        found = _shared(found, units, slack)
    buses = np.unique(units.bus[slack])
    try:
        network = DcNetwork(grid, buses)
        resistance = np.nan_to_num(grid.branches.r_pu, posinf=0, neginf=0) / grid.base_mva
        share = grid.at_buses(units.bus, participation(np.abs(units.p_mw), slack))
        injection = found.injections_mw
        spread = resistance * network.flows(injection - injection.sum() * share) ** 2
        if shared:
            found = _shared(replace(found, losses_mw=_halved(grid, spread)), units, slack)
            flows = network.flows(found.injections_mw)
            return _closed(replace(found, flows_mw=flows), slack)
        lost = resistance * network.flows(injection - _halved(grid, spread)) ** 2
        # Set points far from solved force more through the reference bus than any line could
        # carry. The losses of that flow mean nothing, so the first estimate stands.
        plausible = lost.sum() < 2 * spread.sum()
        found = replace(found, losses_mw=_halved(grid, lost if plausible else spread))
        flows = network.flows(found.injections_mw)
    except SingularGridError:
        return _closed(found, slack)
    taken = grid.at_buses(buses, network.slack_injections(found.injections_mw))
    output = units.p_mw + taken[units.bus] * participation(slack, group=units.bus)
    grid = replace(grid, generators=replace(units, p_mw=output))
    return _closed(replace(found, grid=grid, flows_mw=flows), slack)


def _shared(balance: Balance, units: Generators, slack: Mask) -> Balance:
    """The `units` leave their set points, as a distributed slack, until the balance adds up."""
    needed = balance.grid.generators.p_mw.sum() - balance.injections_mw.sum()
    output = sharing.before_split(units, slack).outputs(units)(needed - units.p_mw.sum())
    return replace(balance, grid=replace(balance.grid, generators=replace(units, p_mw=output)))


def _halved(grid: Grid, losses_mw: Floats) -> Floats:
    ends = grid.branches.source, grid.branches.target
    return (grid.at_buses(ends[0], losses_mw) + grid.at_buses(ends[1], losses_mw)) / 2


def _closed(balance: Balance, slack: Mask) -> Balance:
    units = balance.grid.generators
    output = units.p_mw - participation(slack) * balance.injections_mw.sum()
    return replace(balance, grid=replace(balance.grid, generators=replace(units, p_mw=output)))
