"""`--coherent`: the groups of machines that swing together, as constraints on the islands."""

from collections.abc import Iterator

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.grid.errors import InputError
from dbcp_cli.judging.swings.findings import CoherentGroups
from dbcp_cli.judging.swings.simulation import Simulation
from dbcp_cli.partition.problem import FREE
from dbcp_cli.physics.dynamics.coherency import coherent_groups
from dbcp_cli.planning.evaluation.task import Task


def groupings(
    task: Task, count: int, shares_freed: tuple[float, ...]
) -> Iterator[tuple[Ints, CoherentGroups]]:
    """Yield the coherent groups as pins: for all machines that have data, and then for ever fewer.

    Modes know nothing of which buses a cut can part, so groups may be tangled with each other.
    """
    simulation, case = task.panel(0).find(Simulation), task.snapshots.case(0)
    assert simulation is not None  # The options see to that.
    grid, simulator = task.network.grid, simulation.simulator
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
    for freed in dict.fromkeys(int(np.ceil(share * len(doubtful))) for share in shares_freed):
        kept = placed & (found.clarity > (doubtful[freed - 1] if freed else -np.inf))
        pin = np.full(len(grid.buses), FREE)
        pin[case.bus[machines.bus[kept]]] = found.group[kept]
        groups = tuple(tuple(grid.bus_ids(pin == group)) for group in range(count))
        unplaced = tuple(grid.bus_ids(np.unique(case.bus[machines.bus[placed & ~kept]])))
        yield pin, CoherentGroups(tuple(found.modes_hz.tolist()), groups, unplaced)
