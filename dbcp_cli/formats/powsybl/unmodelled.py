"""Warnings on what a network has, and the Grid has not."""

from collections.abc import Iterator, Mapping

import numpy as np

from dbcp_cli.formats.extras import library
from dbcp_cli.formats.powsybl.frames import Frames
from dbcp_cli.formats.powsybl.injections import unpaired
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.units import Generators


def warnings_of(frames: Frames, units: Generators, noted: Mapping[str, list[str]]) -> Iterator[str]:
    """One line for each kind of thing, with its first element. `noted` has further kinds."""
    nodes = [f"DC node {node}" for node in frames.get("dc_nodes", "name").index]
    droops = frames.network.get_extensions("hvdcAngleDroopActivePowerControl")
    emulating = sorted(droops.index[droops.enabled.to_numpy(bool)])
    boundary = frames.get("boundary_lines_generation", "voltage_regulator_on")
    regulating = boundary.index[boundary.voltage_regulator_on.to_numpy(bool)]
    far_ends = sorted(regulating.intersection(unpaired(frames, "name")[0].index))
    zones, keyed = _secondary_zones(frames), _sharing_by_keys(frames, units)
    found = {
        "DC grids are not modelled, so the power of their converters is left out": nodes,
        "HVDC links that emulate AC lines are held at their set points": emulating,
        "voltage control at the far end of a boundary line is not modelled": far_ends,
        "secondary voltage control is not modelled, so units keep their set points": zones,
        "units that hold one bus share its Mvar by their ranges, and not by their keys": keyed,
        **noted,
    }
    return (f"{text} ({some(names, 1)})" for text, names in found.items() if names)


def _secondary_zones(frames: Frames) -> list[str]:
    try:
        return sorted(frames.network.get_extensions("secondaryVoltageControl", "zones").index)
    except library("powsybl", frames.name).PyPowsyblError:  # The network has no such extension.
        return []


def _sharing_by_keys(frames: Frames, units: Generators) -> list[str]:
    """The units that regulate a remote bus together with others, and have a key for their share."""
    remote = units.take(units.regulates_remotely)
    sharing = remote.id[np.bincount(remote.held_bus)[remote.held_bus] > 1]
    keyed = frames.network.get_extensions("coordinatedReactiveControl").index
    return sorted(keyed.intersection(sharing))
