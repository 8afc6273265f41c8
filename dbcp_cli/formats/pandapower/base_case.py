"""A net's power flow before the split."""

from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats, Mask
from dbcp_cli.formats.pandapower import apply, power_flow
from dbcp_cli.formats.pandapower.elements import quietly
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.units import Generators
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
        apply.set_outputs(net, _as_read(case.generators, units), output_mw, units.q_mvar)
        if voltage_pu is not None:
            apply.set_voltages(net, grid, voltage_pu)
    return power_flow.solve(net, replace(grid, generators=units.at_output(output_mw)))


def _as_read(every: Generators, units: Generators) -> Generators:
    """The rows of `every` that are these units, in their order."""
    row = {key: at for at, key in enumerate(zip(every.kind, every.number.tolist(), strict=True))}
    keys = zip(units.kind, units.number.tolist(), strict=True)
    return every.take(np.array([row[key] for key in keys], dtype=np.int64))
