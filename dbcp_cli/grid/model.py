"""The Grid: in-service buses, generators, branches and HVDC links, one array to a column."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Mask, Objects
from dbcp_cli.grid.table import Table, optional, places
from dbcp_cli.grid.units import Generators
from dbcp_cli.series import Series

BusId: TypeAlias = Any
"""A bus as its file names it: an integer in a grid, any JSON scalar or tuple in a graph."""


def plain_name(name: object) -> str:
    """Normalise a name: no letter case, and any run of blanks as one."""
    return " ".join(str(name).split()).casefold()


@dataclass(frozen=True, eq=False)
class Buses(Table):
    id: Objects
    name: Objects = optional("")
    star_point: Mask = optional(False)
    """A three-winding transformer's star point: a node, but never counted or shown. Star points
    come after the other buses."""
    reference: Mask = optional(False)
    load_mw: Floats = optional(0.0)
    load_mvar: Floats = optional(0.0)
    infeed_mw: Floats = optional(0.0)
    infeed_mvar: Floats = optional(0.0)
    """What negative loads, such as storage that discharges, have taken off the load."""
    shunt_mw: Floats = optional(0.0)
    shunt_mvar: Floats = optional(0.0)
    """Injected at nominal voltage, so a capacitor is positive."""
    kv: Floats = optional(0.0)
    voltage_pu: Floats = optional(1.0)
    angle_deg: Floats = optional(0.0)
    min_pu: Floats = optional(np.nan)
    max_pu: Floats = optional(np.nan)
    x: Floats = optional(np.nan)
    y: Floats = optional(np.nan)
    type: Objects = optional("")
    """A plain graph's `type` attribute."""
    area: Objects = optional("")
    zone: Objects = optional("")
    """Each as the file gives it: a number, or a text such as a country's code."""
    import_mw: Floats = optional(0.0)
    """What flows in over the model's border, and so has been taken off the load."""
    aliases: Objects = optional("")
    """A tuple of whatever else the file calls it, such as the codes of its UCTE nodes."""
    solved_pu: Floats = optional(np.nan)
    """Its voltage in a solution that the file stores."""

    @property
    def stored_pu(self) -> Floats:
        """The voltage that the file gives, or else 1."""
        return np.where(self.voltage_pu > 0, self.voltage_pu, 1.0)

    @property
    def demand_mw(self) -> Floats:
        return self.load_mw + self.shunt_mw

    @property
    def own_load_mw(self) -> Floats:
        """The load without what crosses the model's border."""
        return self.load_mw + self.import_mw

    @property
    def feeding_mw(self) -> Floats:
        """The negative part of the demand, which is not netted against the rest."""
        return self.infeed_mw - np.minimum(self.shunt_mw, 0)

    @property
    def consumption_mw(self) -> Floats:
        return self.demand_mw + self.feeding_mw

    def scaled(self, served: Floats | float, fed: Floats | float) -> Self:
        """With these shares of what each bus consumes, and of what it feeds in."""
        return replace(
            self,
            load_mw=self.load_mw * served + self.infeed_mw * (served - fed),
            load_mvar=self.load_mvar * served + self.infeed_mvar * (served - fed),
            infeed_mw=self.infeed_mw * fed,
            infeed_mvar=self.infeed_mvar * fed,
            import_mw=self.import_mw * np.where(self.import_mw > 0, fed, served),
            shunt_mw=self.shunt_mw * np.where(self.shunt_mw > 0, served, fed),
        )


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """Pi models in per unit, with the tap at the source. A missing rating is NaN."""

    source: Ints
    target: Ints
    kind: Objects = optional("branch")
    number: Ints = optional(0)
    name: Objects = optional("")
    circuit: Ints = optional(1)
    """Which of the file's branches between these two buses it is, counting those out of service."""
    transformer: Mask = optional(False)
    switchable: Mask = optional(True)
    r_pu: Floats = optional(0.0)
    x_pu: Floats = optional(0.0)
    b_pu: Floats = optional(0.0)
    tap: Floats = optional(1.0)
    shift_deg: Floats = optional(0.0)
    rating_mva: Floats = optional(np.nan)
    rated_by_current: Mask = optional(False)
    """The rating is that of a current, given as MVA at nominal voltage."""
    label: Objects = optional("")
    """PSS/E's circuit identifier."""
    id: Objects = optional("")
    """The element's own identifier, where the file has one."""
    breakers: Objects = optional("")
    """In a node-breaker model, a tuple of the ids of the breakers that open it."""
    source_shunt_pu: Complexes = optional(0j)
    target_shunt_pu: Complexes = optional(0j)
    """Admittances at the two buses that go out with the branch, such as a line's reactors."""
    opened_at: Ints = optional(0)
    """For a section of a multi-section line: the number of the one section that stands for it."""

    def whole_lines(self, opened: Mask) -> Mask:
        """These branches, with the other sections of any multi-section line among them."""
        return opened | ((self.opened_at > 0) & np.isin(self.opened_at, self.opened_at[opened]))

    def with_circuits(self) -> Self:
        """Number the branches of each parallel set from 1, in table order."""
        low, high = np.minimum(self.source, self.target), np.maximum(self.source, self.target)
        return replace(self, circuit=places(low * (high.max(initial=0) + 1) + high))


@dataclass(frozen=True, eq=False)
class Links(Table):
    """HVDC links. They move a set amount of power and join no islands."""

    source: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    target: Ints = optional(0)
    sent_mw: Floats = optional(0.0)
    received_mw: Floats = optional(0.0)
    number: Ints = optional(0)
    """Its row or index in the file, which its two `converters` have too."""


@dataclass(frozen=True, eq=False)
class Elements(Table):
    """The file's loads, units, areas and zones, in service or not, for a table to name them.

    A unit has the same `kind` and `number` as in `Generators`.
    """

    kind: Objects = field(default_factory=lambda: np.empty(0, dtype=object))
    number: Ints = optional(0)
    name: Objects = optional("")
    bus: Objects = optional("")
    """Its bus's id, which may be that of a bus out of service."""
    is_load: Mask = optional(False)
    p_mw: Floats = optional(0.0)
    """What a load draws, or what a snapshot has a unit give that is out of service in the file."""
    is_indexed: Mask = optional(False)
    """Its number is its own, as in pandapower, and not just its place in a table."""
    id: Objects = optional("")


@dataclass(frozen=True, eq=False)
class SnapshotTable:
    """Many operating points of one grid. Each Series follows the rows of a table of that grid."""

    names: tuple[str, ...]
    weight: Floats
    """What each counts for in the cover, such as the hours that it stands for."""
    load_mw: Series
    """By bus. It takes the place of `Buses.load_mw`."""
    output_mw: Series
    """By unit."""
    inverter_mw: Series | None = None
    """By bus: generation where no unit runs."""
    most_mw: Series | None = None
    """By unit: its maximum, where that changes with the weather or the like."""
    given: Series | None = None
    """By unit: 1 where the table itself gives the output. Others are scaled, or as in the case."""
    warnings: tuple[str, ...] = ()
    started_mw: Series | None = None
    """By row of `Grid.elements`: the part of `inverter_mw` from units that are out of service."""
    holds_load_scale: bool = False
    """`--load-scale` has turned the table's loads into MW, and must not be applied again."""
    drawn_mw: Series | None = None
    """By unit: the part of its bus's load that it draws as a storage."""

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A case as `load_case` returns it. Tables refer to buses by row, not by id."""

    name: str
    buses: Buses
    generators: Generators
    branches: Branches
    links: Links = field(default_factory=Links)
    base_mva: float = 100.0
    plain: bool = False
    """A plain graph: its weights are not megawatts, and it has no power flow."""
    converters: Generators = field(default_factory=lambda: Generators(np.empty(0, dtype=np.int64)))
    """The Mvar of the links' ends, and the voltages that they hold. Their MW are the links'."""
    elements: Elements = field(default_factory=Elements)
    hertz: float | None = None
    """The nominal frequency, if the file gives it."""
    keeps_mvar_limits: bool = False
    """Its own tool holds units to their reactive limits, but for those of the swing bus."""
    shares_mismatch: bool = False
    """Its own tool spreads the mismatch and the losses over the units."""
    snapshots: SnapshotTable | None = None
    """The operating points that the file brings with it."""
    snapshot: str | None = None
    """The name of the snapshot whose loads and outputs it holds, in place of those of its `origin`.
    """
    warnings: tuple[str, ...] = ()
    read_with: tuple[tuple[str, str], ...] = ()
    """The options, by name, without which the file would not be read in the same way."""
    origin: object = None
    """What the reader made the grid from, so that a writer can keep what the grid leaves out."""

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {self.bus_count} buses, {len(self.branches)} branches>"

    @property
    def bus_count(self) -> int:
        return int(np.count_nonzero(~self.buses.star_point))

    @cached_property
    def rows(self) -> dict[str, int]:
        """The row of each bus, by the text of its id."""
        shown = np.flatnonzero(~self.buses.star_point)
        return dict(zip(map(str, self.buses.id[shown].tolist()), shown.tolist(), strict=True))

    @cached_property
    def all_units(self) -> Generators:
        """The generators, and after them the ends of the HVDC links, which add no MW of
        their own.
        """
        if not len(self.converters):
            return self.generators
        ends = replace(
            self.converters,
            inverter=np.array(True),
            controllable=np.array(False),
            min_mw=np.array(0.0),
            max_mw=np.array(0.0),
        )
        return Generators.stack([self.generators, ends])

    @cached_property
    def bus_rank(self) -> Ints:
        """Each bus's place by its id. It settles ties, so that the order of rows never does."""
        ids = self.buses.id
        if ids.dtype == object:
            ids = np.array([f"{bus:020}" if isinstance(bus, int) else str(bus) for bus in ids])
        return np.argsort(np.argsort(ids, kind="stable"))

    def by_id(self, buses: Mask) -> Ints:
        """The rows of these buses, in the order of their ids."""
        rows = np.flatnonzero(buses)
        return rows[np.argsort(self.bus_rank[rows])]

    @cached_property
    def rows_by_name(self) -> dict[str, list[int]]:
        """The rows of the buses of each name or alias, as `plain_name` spells it."""
        found: dict[str, list[int]] = {}
        for row in np.flatnonzero(~self.buses.star_point).tolist():
            for name in {
                plain_name(one) for one in (self.buses.name[row], *self.buses.aliases[row])
            }:
                found.setdefault(name, []).append(row)
        return found

    @cached_property
    def branches_by_id(self) -> dict[str, list[int]]:
        """The rows of each id, with any run of blanks in it as one. Kinds may share an id."""
        found: dict[str, list[int]] = {}
        for row in np.flatnonzero(self.branches.id != "").tolist():
            found.setdefault(" ".join(self.branches.id[row].split()), []).append(row)
        return found

    @cached_property
    def is_winding(self) -> Mask:
        """The branches that end at a star point."""
        return (
            self.buses.star_point[self.branches.source]
            | self.buses.star_point[self.branches.target]
        )

    def bus_ids(self, rows: Mask | Ints) -> list[BusId]:
        """The ids of the buses in `rows`, without star points."""
        return list(self.buses.id[rows][~self.buses.star_point[rows]].tolist())

    def at_buses(self, rows: Ints, values: Floats | Mask) -> Floats:
        """Add up `values` bus by bus."""
        return np.bincount(rows, values, len(self.buses)).astype(np.float64)

    @property
    def generation_mw(self) -> Floats:
        return self.at_buses(self.generators.bus, self.generators.p_mw)

    @property
    def link_mw(self) -> Floats:
        """What the HVDC links inject at each bus."""
        links = self.links
        received = self.at_buses(links.target, links.received_mw)
        return received - self.at_buses(links.source, links.sent_mw)

    def restricted_to(self, kept: Mask) -> Self:
        """The grid on the `kept` buses. Whatever touches another bus is dropped."""
        if kept.all():
            return self
        row = np.cumsum(kept) - 1
        branches = self.branches.take(kept[self.branches.source] & kept[self.branches.target])
        links = self.links.take(kept[self.links.source] & kept[self.links.target])

        def inside(units: Generators) -> Generators:
            units = units.take(kept[units.bus])
            cut_off = units.regulates_remotely & ~kept[units.held_bus]
            return units.holding_own_bus(cut_off, self.buses.stored_pu).renumbered(row)

        return replace(
            self,
            buses=self.buses.take(kept),
            generators=inside(self.generators),
            branches=replace(branches, source=row[branches.source], target=row[branches.target]),
            converters=inside(self.converters),
            links=replace(links, source=row[links.source], target=row[links.target]),
        )
