"""What a case's buses, loads, units, areas and zones are called, for a table to name them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.formats import is_net
from dbcp_cli.formats.graphs.nodes_and_edges import id_of
from dbcp_cli.formats.matpower.tables import BUS_I, Tables
from dbcp_cli.grid.model import Grid

REGIONS = ("zone", "area")
OUT_OF_SERVICE = -1


class Power(NamedTuple):
    """What a column holds: `kind` is load or gen, and `scope` says of what."""

    kind: str
    scope: str = "total"
    """total, area, zone, bus or element."""
    key: str | int = ""
    """The area, the zone or the bus's id as text, or a row of the grid's `elements`."""


def spelling(name: object) -> str:
    """Normalise a name. Letter case, blanks, and spellings such as 7, 07 and 7.0 make no
    difference.
    """
    text = " ".join(str(name).replace("_", " ").split()).casefold()
    return re.sub(r"\A0*([0-9]+?)(\.0*)?\Z", r"\1", text)


class Directory:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def called(self, name: str, among: str = "") -> list[Power]:
        """Everything of this name or number, or only what is `among` the buses, units, and so on.

        An element that is alone on its bus may share the bus's name, and is then given once.
        """
        if among == "bus" and (bus := self._bus(name)):
            return [Power("load", "bus", bus)]  # A large table is spared the index of all names.
        found = [
            power for kinds, power in self._index.get(spelling(name), ()) if among in ("", *kinds)
        ]
        exact = [one for one in found if name in self._own_names(one)]
        if len(found) > 1 and len(exact) == 1 and not spelling(name).isdigit():
            return exact
        buses = {one.key for one in found if one.scope == "bus"}
        return [one for one in dict.fromkeys(found) if not self._is_whole_load(one, buses)]

    def bus_row(self, power: Power) -> int:
        """Return the row of a bus, or of an element's bus."""
        bus = self.grid.elements.bus[int(power.key)] if power.scope == "element" else power.key
        return self.grid.rows.get(str(bus), OUT_OF_SERVICE)

    def unit_row(self, power: Power) -> int:
        """Return the row of an element among the grid's generators."""
        elements, row = self.grid.elements, int(power.key)
        return self._unit_rows.get((elements.kind[row], int(elements.number[row])), OUT_OF_SERVICE)

    def members(self, power: Power) -> Mask:
        """The buses of an area or a zone, or all of them."""
        if power.scope == "total":
            return np.ones(len(self.grid.buses), dtype=bool)
        return np.asarray(self._regions[power.scope] == power.key)

    def size_mw(self, power: Power) -> float:
        """Roughly what a column of this should hold, judging by the case."""
        grid = self.grid
        if power.scope in ("total", *REGIONS):
            return float(grid.buses.own_load_mw[self.members(power)].sum())
        if (bus := self.bus_row(power)) == OUT_OF_SERVICE:
            return 0.0
        return float((self._load_mw if power.kind == "load" else self._capacity_mw)[bus])

    def heading(self, power: Power) -> str:
        """The heading that means this and nothing else."""
        if power.scope == "element":
            elements = self.grid.elements
            return f"{elements.kind[int(power.key)]}#{elements.number[int(power.key)]}"
        if power.scope == "total":
            return power.kind
        return f"{power.kind if power.scope == 'bus' else power.scope}:{power.key}"

    def described(self, power: Power) -> str:
        if power.scope == "element":
            elements, row = self.grid.elements, int(power.key)
            own = elements.name[row] or elements.id[row] or elements.number[row]
            return f"{elements.kind[row]} {own} on bus {elements.bus[row]}"
        what = "load" if power.kind == "load" else "generation"
        if power.scope == "total":
            return f"the total {what}"
        return f"the {what} of {power.scope} {power.key}"

    def _own_names(self, power: Power) -> tuple[str, ...]:
        if power.scope == "element":
            return (self.grid.elements.name[int(power.key)],)
        if power.scope == "bus" and (row := self.bus_row(power)) != OUT_OF_SERVICE:
            return str(power.key), self.grid.buses.name[row]
        return (str(power.key),)

    def _is_whole_load(self, power: Power, buses: set[str | int]) -> bool:
        if power.scope != "element" or power.kind != "load":
            return False
        elements = self.grid.elements
        bus = elements.bus[int(power.key)]
        return str(bus) in buses and np.count_nonzero(elements.is_load & (elements.bus == bus)) == 1

    def _bus(self, name: str) -> str | None:
        spellings = name, str(id_of(name)), name.lstrip("0")
        return next((self._bus_ids[one] for one in spellings if one in self._bus_ids), None)

    @cached_property
    def _bus_ids(self) -> dict[str, str]:
        """List the buses' ids, with those out of service, which a table made from the case may have
        too.
        """
        grid, ids = self.grid, list(self.grid.rows)
        if is_net(grid):
            ids += map(str, cast(Any, grid.origin).bus.index)
        elif isinstance(grid.origin, Tables):
            numbers = grid.origin["bus"][:, BUS_I]
            ids += (f"{number:.0f}" for number in numbers[numbers < grid.origin.first_star])
        return {str(id_of(bus)): bus for bus in ids} | {bus: bus for bus in ids}

    @cached_property
    def _regions(self) -> dict[str, Any]:
        def texts(column: Any) -> Any:
            values = column.tolist()
            known = {one: re.sub(r"\.0\Z", "", str(one)) for one in set(values)}
            return np.array([known.get(one, "") for one in values], dtype=object)

        return {scope: texts(getattr(self.grid.buses, scope)) for scope in REGIONS}

    @cached_property
    def _unit_rows(self) -> dict[tuple[str, int], int]:
        units = self.grid.generators
        keys = zip(units.kind.tolist(), units.number.tolist(), strict=True)
        return {key: row for row, key in enumerate(keys)}

    @cached_property
    def _load_mw(self) -> Any:
        return self.grid.buses.own_load_mw

    @cached_property
    def _capacity_mw(self) -> Any:
        units = self.grid.generators
        sizes = np.fmax(np.abs(units.p_mw), np.where(np.isinf(units.max_mw), 0, units.max_mw))
        return self.grid.at_buses(units.bus, sizes)

    @cached_property
    def _index(self) -> dict[str, list[tuple[tuple[str, ...], Power]]]:
        """By the spelling of each name: the kinds that it is among, and what it stands for."""
        index = defaultdict(list)
        for name, kinds, power in self._entries():
            if name := spelling(name):
                index[name].append((kinds, power))
        return index

    def _entries(self) -> Iterator[tuple[object, tuple[str, ...], Power]]:
        grid, elements = self.grid, self.grid.elements
        for bus in dict.fromkeys(self._bus_ids.values()):
            row = grid.rows.get(bus)
            names = () if row is None else (grid.buses.name[row], *grid.buses.aliases[row])
            yield from ((one, ("bus",), Power("load", "bus", bus)) for one in (bus, *names))
        for scope in reversed(REGIONS):
            for key in sorted(set(self._regions[scope]) - {""}):
                yield key, (scope,), Power("load", scope, key)
        for row, (kind, number) in enumerate(zip(elements.kind, elements.number, strict=True)):
            if kind in REGIONS:
                if str(number) in self._regions[kind]:
                    yield elements.name[row], (kind,), Power("load", kind, str(number))
                continue
            power = Power("load" if elements.is_load[row] else "gen", "element", row)
            kinds = kind, "load" if elements.is_load[row] else "unit"
            yield from ((name, kinds, power) for name in (elements.name[row], elements.id[row]))
            yield f"{kind}#{number}", (), power
            if elements.is_indexed[row]:
                yield number, kinds, power
