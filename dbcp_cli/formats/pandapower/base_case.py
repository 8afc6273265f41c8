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
    output_mw: Floats,
    voltage_pu: Floats | None,
) -> AcState | None:
    """Let pandapower solve the component `grid`, with its units at these outputs, and holding
    these voltages in place of their set points.
    """
    units = grid.generators
    net = apply.base_case_net(case, lost, load_scale, units.number[slack & (units.kind == "gen")])
    for table in ("gen", "sgen"):
        moved = (units.kind == table) & (output_mw != units.p_mw)
        with quietly():
            rows = units.number[moved]
            net[table].loc[rows, "p_mw"] = output_mw[moved] / net[table].scaling[rows].to_numpy()
    if voltage_pu is not None:
        with quietly():
            apply.set_voltages(net, grid, voltage_pu)
    return power_flow.solve(net, grid)
