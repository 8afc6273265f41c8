"""A net's power flow before the split."""

from dataclasses import replace

import numpy as np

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
    with quietly():
        as_read = case.generators.take(np.isin(case.buses.id[case.generators.bus], grid.buses.id))
        apply.set_outputs(net, as_read, output_mw, units.q_mvar)
        if voltage_pu is not None:
            apply.set_voltages(net, grid, voltage_pu)
    return power_flow.solve(net, replace(grid, generators=units.at_output(output_mw)))
