"""Voltage control as MATPOWER can state it: each unit holds its own bus, within constant limits."""

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching


def write_units(switching: Switching, gen: Floats, rows: Ints) -> None:
    """Write VG where units regulate remotely, and widen QMIN and QMAX to what a compensator has at
    its voltage, or a unit with a curve at its new output. `rows` are the units' rows in `gen`.
    """
    units = switching.grid.generators
    remote = _regulates_remotely(switching.grid)[units.bus]
    varies = units.regulates & (units.compensator | units.curve.astype(bool))
    if not (remote | varies).any():
        return
    voltage = switching.voltage_pu[units.bus]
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
    remote, voltage = _regulates_remotely(grid), switching.voltage_pu
    for side, bus in enumerate((grid.links.source, grid.links.target)):
        dcline[rows[remote[bus]], t.DC_VF + side] = voltage[bus[remote[bus]]]


def notes(switching: Switching) -> list[str]:
    buses = switching.grid.bus_ids(_regulates_remotely(switching.grid))
    if not buses:
        return []
    return [f"MATPOWER has no remote regulation, so units on bus {some(buses, 1)} hold their own"]


def _regulates_remotely(grid: Grid) -> Mask:
    """The buses that have a unit or a converter which holds another bus."""
    units = grid.all_units
    return grid.at_buses(units.bus, units.regulates_remotely) > 0
