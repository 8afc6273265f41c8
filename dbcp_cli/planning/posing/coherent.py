"""`--coherent`: the groups of machines that swing together, as constraints on the islands."""

from collections.abc import Iterator

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.errors import InputError
from dbcp_cli.judging.swings.findings import CoherentGroups
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.partition.problem import FREE
from dbcp_cli.physics.dynamics.coherency import coherent_groups

_SHARES_FREED = (0, 0.03, 0.1, 0.25, 0.5, 1)


def groupings(simulation: Simulation, count: int) -> Iterator[tuple[Ints, CoherentGroups]]:
    """Pins for all machines that have data, and then for ever fewer.

    Modes know nothing of which buses a cut can part, so groups may be tangled with each other.
    """
    grid, simulator = simulation.grid, simulation.simulator
    if isinstance(simulator, str):
        raise InputError(f"{grid.name}: --coherent cannot be used: {simulator}")
    machines = simulator.fleet.machines
    if (buses := len(np.unique(machines.bus))) < count:
        raise InputError(
            f"{grid.name}: --coherent: {count} groups need as many machine buses, not {buses}"
        )
    found = coherent_groups(simulator, count)
    placed = machines.given | np.isinf(found.clarity)
    doubtful = np.sort(found.clarity[placed & np.isfinite(found.clarity)])
    for freed in dict.fromkeys(int(np.ceil(share * len(doubtful))) for share in _SHARES_FREED):
        kept = placed & (found.clarity > (doubtful[freed - 1] if freed else -np.inf))
        pin = np.full(len(grid.buses), FREE)
        pin[machines.bus[kept]] = found.group[kept]
        groups = tuple(tuple(grid.bus_ids(pin == group)) for group in range(count))
        unplaced = tuple(grid.bus_ids(np.unique(machines.bus[placed & ~kept])))
        yield pin, CoherentGroups(tuple(found.modes_hz.tolist()), groups, unplaced)
