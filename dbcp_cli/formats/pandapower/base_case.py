"""A net's power flow before the split."""

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.formats.pandapower import apply, power_flow
from dbcp_cli.formats.pandapower.elements import quietly
from dbcp_cli.grid.model import Grid
from dbcp_cli.physics.flow.ac_flow import AcState


def solve(
    case: Grid,
    lost: Mask,
    load_scale: float,
    grid: Grid,
    slack: Mask,
    reactive_limits: bool,
    output_mw: Floats,
) -> AcState | None:
    """Let pandapower solve the component `grid`, with its units at these outputs."""
    units = grid.generators
    net = apply.base_case_net(case, lost, load_scale, units.number[slack & (units.kind == "gen")])
    for table in ("gen", "sgen"):
        moved = (units.kind == table) & (output_mw != units.p_mw)
        with quietly():
            rows = units.number[moved]
            net[table].loc[rows, "p_mw"] = output_mw[moved] / net[table].scaling[rows].to_numpy()
    return power_flow.solve(net, grid, reactive_limits)
