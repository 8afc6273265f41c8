"""Voltage control as MATPOWER can state it: each unit holds its own bus, within constant limits."""

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.placeholders import as_modelled
from dbcp_cli.grid.switching import Switching
from dbcp_cli.grid.topology import joined, standalone
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.regulation import all_units
from dbcp_cli.physics.flow.slack import base_case_slack


def terminal_voltages_pu(switching: Switching) -> Floats:
    """The voltage of each bus, at which a unit that loses its remote bus can hold its own.

    It is that of the islands' power flow. Without one it is the file's, and where a unit regulates
    remotely it is that of the case's power flow, as the file may have a flat start.
    """
    grid = switching.grid
    voltage = grid.buses.stored_pu
    solved = np.abs(switching.ac.voltage_pu) if switching.ac else np.full(len(voltage), np.nan)
    component = joined(len(voltage), grid.branches.source, grid.branches.target)
    for label in np.unique(component[_regulates_remotely(grid) & np.isnan(solved)]):
        part = as_modelled(standalone(grid, component == label), limited=True)
        slack = base_case_slack(part)
        if slack.any() and (state := ac_flow.solve_base_case(part, slack)):
            voltage[component == label] = np.abs(state.voltage_pu)
    return np.where(np.isnan(solved), voltage, solved)


def write_units(switching: Switching, gen: Floats, rows: Ints) -> None:
    """Write VG where units regulate remotely, and widen QMIN and QMAX to what a compensator has at
    its voltage, or a unit with a curve at its new output. `rows` are the units' rows in `gen`.
    """
    units = switching.grid.generators
    remote = _regulates_remotely(switching.grid)[units.bus]
    varies = units.regulates & (units.compensator | units.curve.astype(bool))
    if not (remote | varies).any():
        return
    voltage = terminal_voltages_pu(switching)[units.bus]
    gen[rows[remote], t.VG] = voltage[remote]
    scale = np.where(units.compensator, voltage**2, 1)
    least, most = (limit * scale for limit in units.range_mvar(switching.output_mw))
    gen[rows[varies], t.QMIN] = np.fmin(gen[rows, t.QMIN], least)[varies]
    gen[rows[varies], t.QMAX] = np.fmax(gen[rows, t.QMAX], most)[varies]


def write_converters(switching: Switching, dcline: Floats, rows: Ints) -> None:
    """Write VF and VT where converters regulate remotely. `rows` are the links' rows."""
    grid = switching.grid
    if not grid.converters.regulates_remotely.any():
        return
    remote, voltage = _regulates_remotely(grid), terminal_voltages_pu(switching)
    for side, bus in enumerate((grid.links.source, grid.links.target)):
        dcline[rows[remote[bus]], t.DC_VF + side] = voltage[bus[remote[bus]]]


def notes(switching: Switching) -> list[str]:
    buses = switching.grid.bus_ids(_regulates_remotely(switching.grid))
    if not buses:
        return []
    return [f"MATPOWER has no remote regulation, so units on bus {some(buses, 1)} hold their own"]


def _regulates_remotely(grid: Grid) -> Mask:
    """The buses that have a unit or a converter which holds another bus."""
    units = all_units(grid)
    return grid.at_buses(units.bus, units.regulates_remotely) > 0
