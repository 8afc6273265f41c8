"""The operating points that a plan is for. A case without a table is one snapshot."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.grid import topology
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.grid.placeholders import as_modelled
from dbcp_cli.grid.snapshots import in_snapshot
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.physics.flow import dispatch
from dbcp_cli.planning.inputs.network import Case, Network, without
from dbcp_cli.planning.inputs.options import Options
from dbcp_cli.planning.inputs.set_points import within_maxima

_BUSES_KEPT = 300_000
"""Base cases stay in memory up to this many buses in all, which is about 60 MB."""
NO_ROW = -1


Value = TypeVar("Value")


class Recent(Generic[Value]):
    """What was worked out for the snapshots used last, up to a number of buses in all."""

    def __init__(self, network: Network, buses: int) -> None:
        self._most = max(buses // len(network.grid.buses), 2)
        self._values = OrderedDict[int, Value]()

    def get(self, index: int, work_out: Callable[[int], Value]) -> Value:
        if index not in self._values:
            self._values[index] = work_out(index)
            if len(self._values) > self._most:
                self._values.popitem(last=False)
        self._values.move_to_end(index)
        return self._values[index]


class Injections(NamedTuple):
    """What one snapshot's base case gives each bus of the network to balance."""

    weight: Floats
    load: Floats
    """What a percentage is of, in the unit of the weights."""


class Snapshots:
    """The cases, and then the rows of the table. With a table alone, CASE gives only the network.

    `--at` leaves one of them, and `siblings` then has them all.
    """

    def __init__(self, network: Network, table: SnapshotTable | None, options: Options) -> None:
        self.network, self.table, self.options = network, table, options
        self.are_given = table is not None or len(network.cases) > 1
        """Whether the user gave snapshots. A case that is its own only snapshot has none."""
        self.are_scheduled = self.are_given and options.at is None
        """Whether the plan has a cover and a schedule."""
        self.dispatch = options.dispatch_for(network.grid.plain)
        self.solves_ac = options.solves_ac(network.grid.plain)

        cases = [case.loaded for case in network.cases]
        cases = [] if table and len(cases) == 1 else cases
        rows = np.arange(len(table) if table else 0)
        self.names = (*_names(cases), *(table.names if table else ()))
        self.case_number = np.append(np.arange(len(cases)), 0 * rows)
        self.row = np.append(np.full(len(cases), NO_ROW), rows)
        """Each snapshot's place among the network's cases, and its row in the table."""
        weighting = np.append(np.ones(len(cases)), table.weight if table else [])
        self.weighting: Floats = weighting / weighting.sum()
        """Each snapshot's share of the cover."""
        self.siblings: Snapshots | None = None
        if options.at is not None:
            self.siblings = Snapshots(network, table, replace(options, at=None))
            at = [self._index(options.at)]
            self.names, self.weighting = (self.names[at[0]],), np.ones(1)
            self.case_number, self.row = self.case_number[at], self.row[at]
        self._base_cases = Recent[BaseCase](network, _BUSES_KEPT)

    def __len__(self) -> int:
        return len(self.names)

    def name_of(self, index: int) -> str | None:
        """None for a case that is its own only snapshot."""
        return self.names[index] if self.are_given else None

    def case(self, index: int) -> Case:
        return self.network.cases[int(self.case_number[index])]

    def base_case(self, index: int) -> BaseCase:
        """The snapshot before the split, by the rows of its own case."""
        return self._base_cases.get(index, self._base_case)

    def _base_case(self, index: int) -> BaseCase:
        case, options = self.case(index), self.options
        grid, limited = case.loaded, options.voltage_range_pu is not None
        if self.table and self.row[index] != NO_ROW:
            grid = in_snapshot(grid, self.table, int(self.row[index]))
            if limited and self.solves_ac:
                grid = within_maxima(grid, case.inside)
        base = base_case_of(case, grid, options.load_scale, self.dispatch, limited)
        if (options.minimize == "flow" or options.power_flow) and base.balance.flows_mw is None:
            asked = "--power-flow" if options.power_flow else "--minimize flow"
            why = "a plain graph has none" if grid.plain else "its reactances give no solution"
            raise InputError(f"{grid.name}: {asked} needs a DC power flow, and {why}")
        return base

    def injections(self, index: int) -> Injections:
        balance, weights = self.base_case(index).balance, self.options.weights
        if weights == "mw":
            own = balance.injections_mw, balance.own_demand_mw
        else:
            signs = np.sign(balance.injections_mw)
            weight = signs if weights == "unit" else dispatch.type_weights(balance.grid)
            own = weight, (-weight).clip(min=0)
        return Injections(*map(self.case(index).by_bus, own))

    def diverges(self, index: int) -> bool:
        """Whether a DC flow stands in for the AC flow that was asked for."""
        return self.solves_ac and self.base_case(index).balance.model == "dc"

    def _index(self, name: str) -> int:
        """Find the snapshot of `--at`. A time may be cut short, or have a T before its hour, if
        only one fits.
        """
        if name in self.names:
            return self.names.index(name)
        start = name.replace("T", " ")
        fits = [at for at, one in enumerate(self.names) if one.replace("T", " ").startswith(start)]
        if len(fits) == 1 and ":" in name:
            return fits[0]
        known = f"the {len(self):,} run from `{self.names[0]}` to `{self.names[-1]}`"
        raise InputError(f"{self.network.grid.name}: --at: there is no snapshot `{name}`: {known}")


def base_case_of(
    case: Case, grid: Grid, load_scale: float, dispatch: str | None, limited: bool = False
) -> BaseCase:
    """Set up a base case, unsolved.

    `grid` is the case as it was loaded, or in one row of a table.
    """
    scaled = replace(without(grid, case.lost), buses=grid.buses.scaled(load_scale, load_scale))
    units = grid.generators
    drawn = units.drawn_mw * load_scale, units.drawn_mvar * load_scale
    scaled = replace(scaled, generators=units.drawing(*drawn))
    own = as_modelled(topology.standalone(scaled, case.inside), limited)
    return BaseCase(grid, case.inside, case.lost, load_scale, own, dispatch, limited)


def _names(cases: Sequence[Grid]) -> list[str]:
    """The files' names, as short as they can be while they differ."""
    names = [Path(one.name).name for one in cases]
    if len(set(names)) < len(names):
        names = [one.name for one in cases]
    if len(set(names)) < len(names):
        names = [f"{name} ({place})" for place, name in enumerate(names, 1)]
    return names
