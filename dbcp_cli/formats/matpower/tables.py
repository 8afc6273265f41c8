"""MATPOWER's tables, which several formats share, and the Grid that they describe."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.formats.matpower import units
from dbcp_cli.grid.errors import Fault, ModelError
from dbcp_cli.grid.model import Branches, Buses, Elements, Grid, Links
from dbcp_cli.grid.units import OWN_BUS, Generators

BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(10, 16)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS = range(11)
DC_STATUS, DC_PF, DC_PT, DC_QF, DC_VF, DC_QMINF, DC_LOSS0, DC_LOSS1 = 2, 3, 4, 5, 7, 11, 15, 16
SW_STATE, SW_RATING, SW_STATUS = 4, 5, 6
PQ, PV, REF, ISOLATED = 1, 2, 3, 4

HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
    "switch": "f_bus t_bus psw qsw state thermal_rating status",
}
"""The columns that each table must have. `switch` is PowerModels' addition."""

_MUST_BE_FINITE = {
    "bus": (BUS_I, BUS_TYPE, PD, GS),
    "gen": (GEN_BUS, PG, GEN_STATUS),
    "branch": (F_BUS, T_BUS, BR_X, TAP, SHIFT, BR_STATUS),
    "dcline": (F_BUS, T_BUS, DC_STATUS, DC_PF, DC_LOSS0, DC_LOSS1),
    "switch": (F_BUS, T_BUS, SW_STATE, SW_STATUS),
}
_BUS_COLUMNS = {"gen": 1, "branch": 2, "dcline": 2, "switch": 2}
_MOST_FAULTS = 10_000
"""The most faults that are listed of one kind in one column."""
_LARGEST = 1e15
"""Beyond it a float no longer holds every integer, and sums of megawatts lose their meaning."""


@dataclass(frozen=True, eq=False)
class Tables:
    """A whole case, with its rows out of service and the columns that dbcp does not use."""

    base_mva: float
    matrices: Mapping[str, Floats]
    texts: Mapping[str, list[str]] = field(default_factory=dict)
    """Cell arrays of text, such as `bus_name`."""
    lines: Mapping[str, Ints] = field(default_factory=dict)
    """The line of the file on which each row stands, for messages."""
    warnings: tuple[str, ...] = ()
    first_star: float = np.inf
    """Buses from this number on are the star points of three-winding transformers."""
    extras: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By table: the columns of the Grid's table that it lacks. `dcline` has one for each end."""
    hertz: float | None = None

    def __getitem__(self, name: str) -> Floats:
        matrix = self.matrices.get(name)
        if matrix is None or not matrix.size:
            return np.empty((0, len(HEADINGS.get(name, "").split())))
        return matrix

    def names(self, table: str) -> list[str] | None:
        """A cell array may have more columns, as RTS-GMLC's has. The names are its first."""
        width = self.text_columns(f"{table}_name")
        return self.texts[f"{table}_name"][::width] if width else None

    def text_columns(self, name: str) -> int:
        """How many texts a cell array has for each row of its table. 0 if it fits no table."""
        rows = next((len(self[table]) for table in HEADINGS if name.startswith(table)), 0)
        cells = len(self.texts.get(name, ()))
        return cells // rows if rows and not cells % rows else 0

    def bus_rows(self, numbers: Floats) -> Ints:
        """The row of the bus table for each of these bus numbers."""
        order = np.argsort(self["bus"][:, BUS_I])
        return order[np.searchsorted(self["bus"][order, BUS_I], numbers)]


def to_grid(tables: Tables, name: str) -> Grid:
    """The in-service part of a case. Raises ModelError with every fault that the tables have."""
    if faults := list(_shape_faults(tables)):
        raise ModelError(name, faults)
    if faults := list(_value_faults(tables)):
        rest = _without_faults(tables)
        raise ModelError(
            name,
            faults,
            _grid(rest, name) if np.any(rest["bus"][:, BUS_TYPE] != ISOLATED) else None,
        )
    return _grid(tables, name)


def _without_faults(tables: Tables) -> Tables:
    """Mend the tables enough to check them further: drop repeated buses and whatever is on an
    unknown bus, and replace bad values.
    """
    matrices = {name: tables[name].copy() for name in HEADINGS}
    for name, columns in _MUST_BE_FINITE.items():
        for column in columns[_BUS_COLUMNS.get(name, 1) :]:
            values = matrices[name][:, column]
            values[~(np.abs(values) < _LARGEST)] = name == "branch"
    bus = matrices["bus"][np.abs(matrices["bus"][:, BUS_I]) < _LARGEST]
    matrices["bus"] = bus = bus[np.unique(bus[:, BUS_I], return_index=True)[1]]
    for name, count in _BUS_COLUMNS.items():
        unknown = ~np.isin(matrices[name][:, :count], bus[:, BUS_I]).all(axis=1)
        matrices[name][unknown] = 0  # out of service, so that the other rows keep their numbers
        matrices[name][unknown, :count] = bus[0, BUS_I] if len(bus) else 0
    return Tables(tables.base_mva, matrices, warnings=tables.warnings, first_star=tables.first_star)


def _grid(tables: Tables, name: str) -> Grid:
    bus, gen, dcline = tables["bus"], tables["gen"], tables["dcline"]
    buses = Buses(
        id=bus[:, BUS_I].astype(np.int64),
        name=np.array(tables.names("bus") or "", dtype=object),
        star_point=bus[:, BUS_I] >= tables.first_star,
        reference=bus[:, BUS_TYPE] == REF,
        load_mw=bus[:, PD],
        load_mvar=bus[:, QD],
        infeed_mw=-bus[:, PD].clip(max=0),
        infeed_mvar=np.where(bus[:, PD] < 0, -bus[:, QD], 0),
        shunt_mw=bus[:, GS],
        shunt_mvar=bus[:, BS],
        kv=bus[:, BASE_KV],
        voltage_pu=bus[:, VM],
        angle_deg=bus[:, VA],
        min_pu=bus[:, VMIN],
        max_pu=np.where(bus[:, VMAX] > 0, bus[:, VMAX], np.nan),
        area=bus[:, BUS_AREA],
        zone=bus[:, ZONE],
    )
    buses = replace(buses, **tables.extras.get("bus", {}))
    at = tables.bus_rows(gen[:, GEN_BUS])
    # Most cases fill mBase with the base of the system, which is no unit's rating.
    is_rated = (gen[:, MBASE] > 0) & (gen[:, MBASE] != tables.base_mva)
    generators = Generators(
        bus=at,
        number=np.arange(1, len(gen) + 1),
        p_mw=gen[:, PG],
        min_mw=gen[:, PMIN],
        max_mw=gen[:, PMAX],
        q_mvar=gen[:, QG],
        min_mvar=gen[:, QMIN],
        max_mvar=gen[:, QMAX],
        voltage_pu=np.where(bus[at, BUS_TYPE] == PQ, np.nan, gen[:, VG]),
        base_mva=np.where(is_rated, gen[:, MBASE], np.nan),
    ).with_labels()
    warnings = [*tables.warnings, *units.unknown_codes(tables.texts, len(gen))]
    generators = units.with_types(generators, tables.texts)
    if gen.shape[1] > QC2MAX:
        generators, unusable = units.with_curves(generators, gen[:, PC1 : QC2MAX + 1])
        warnings += unusable
    generators = replace(generators, **tables.extras.get("gen", {}))
    names = np.array(tables.names("gen") or "", dtype=object)
    elements = Elements(generators.kind, generators.number, names, buses.id[at])
    generators = generators.take(gen[:, GEN_STATUS] > 0)
    # MATPOWER works out the receiving end from the losses, whatever the PT column holds.
    sent = dcline[:, DC_PF]
    received = sent - dcline[:, DC_LOSS0] - dcline[:, DC_LOSS1] * sent
    links = Links(*_ends(tables, "dcline"), sent, received, np.arange(1, len(sent) + 1)).take(
        dcline[:, DC_STATUS] > 0
    )
    branches = _branches(tables)
    grid = Grid(
        name,
        buses,
        generators,
        branches,
        links,
        tables.base_mva,
        converters=_converters(tables),
        elements=elements,
        hertz=tables.hertz,
        warnings=tuple(warnings),
        origin=tables,
    )
    return grid.restricted_to(bus[:, BUS_TYPE] != ISOLATED)


def _converters(tables: Tables) -> Generators:
    """Build the ends of the HVDC links. An end holds its voltage only if it has a range of Mvar."""
    dcline, ends = tables["dcline"], _ends(tables, "dcline")
    live = np.all(tables["bus"][np.array(ends), BUS_TYPE] != ISOLATED, axis=0)
    held = tables.extras.get("dcline", {}).get("held_bus", np.full((len(dcline), 2), OWN_BUS))
    found = []
    for side, bus in enumerate(ends):
        least, most = dcline[:, DC_QMINF + 2 * side], dcline[:, DC_QMINF + 2 * side + 1]
        end = Generators(
            bus,
            np.array("HVDC end", dtype=object),
            np.arange(1, len(bus) + 1),
            q_mvar=dcline[:, DC_QF + side],
            min_mvar=least,
            max_mvar=most,
            voltage_pu=np.where(most > least, dcline[:, DC_VF + side], np.nan),
            held_bus=held[:, side],
        )
        found.append(end.take(live & (dcline[:, DC_STATUS] > 0)))
    return Generators.stack(found)


def _ends(tables: Tables, name: str) -> tuple[Ints, Ints]:
    return tables.bus_rows(tables[name][:, F_BUS]), tables.bus_rows(tables[name][:, T_BUS])


def _branches(tables: Tables) -> Branches:
    branch, switch, kv = tables["branch"], tables["switch"], tables["bus"][:, BASE_KV]
    source, target = _ends(tables, "branch")
    steps = (kv[source] != kv[target]) & (kv[source] > 0) & (kv[target] > 0)
    lines = Branches(
        source,
        target,
        number=np.arange(1, len(branch) + 1),
        name=np.array(tables.names("branch") or "", dtype=object),
        transformer=(branch[:, TAP] != 0) | (branch[:, SHIFT] != 0) | steps,
        r_pu=branch[:, BR_R],
        x_pu=branch[:, BR_X],
        b_pu=branch[:, BR_B],
        tap=np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP]),
        shift_deg=branch[:, SHIFT],
        rating_mva=_rating(branch[:, RATE_A]),
    )
    switches = Branches(
        *_ends(tables, "switch"),
        kind=np.array("switch", dtype=object),
        number=np.arange(1, len(switch) + 1),
        rating_mva=_rating(switch[:, SW_RATING]),
    )
    lines = replace(lines, **tables.extras.get("branch", {}))
    switches = replace(switches, **tables.extras.get("switch", {}))
    closed = (switch[:, SW_STATE] > 0) & (switch[:, SW_STATUS] > 0)
    running = np.concatenate([branch[:, BR_STATUS] > 0, closed])
    return Branches.stack([lines, switches]).with_circuits().take(running)


def _rating(column: Floats) -> Floats:
    return np.where((column > 0) & (column < np.inf), column, np.nan)


def _place(tables: Tables, name: str, row: int) -> str:
    return f"line {tables.lines[name][row]}" if name in tables.lines else ""


def _shape_faults(tables: Tables) -> Iterator[Fault]:
    if not 0 < tables.base_mva < _LARGEST:
        yield Fault("bad-value", "baseMVA", f"is {tables.base_mva:g}, but must be above 0")
    if not len(tables["bus"]):
        yield Fault("no-buses", "", "the bus table is empty")
    for name, heading in HEADINGS.items():
        found, needed = tables[name].shape[1], len(heading.split())
        if found < needed:
            cause = f"has {found} columns, but needs {needed} ({heading})"
            yield Fault("bad-table", f"the {name} table", cause, _place(tables, name, 0))


def _value_faults(tables: Tables) -> Iterator[Fault]:
    def faults(code: str, name: str, column: int, wrong: Mask, cause: str) -> Iterator[Fault]:
        for row in np.flatnonzero(wrong)[:_MOST_FAULTS].tolist():
            values = tables[name][row]
            shown = f"{values[column]:.15g}".replace("nan", "NaN").replace("inf", "Inf")
            element = f"bus {values[BUS_I]:.15g}" if name == "bus" else f"{name} {row + 1}"
            text = cause.format(shown, heading=HEADINGS[name].split()[column])
            yield Fault(code, element, text, _place(tables, name, row))

    bus = tables["bus"]
    for name, columns in _MUST_BE_FINITE.items():
        for column in columns:
            wrong = ~(np.abs(tables[name][:, column]) < _LARGEST)
            yield from faults("bad-value", name, column, wrong, "{heading} is {}")
    number, kind = bus[:, BUS_I], bus[:, BUS_TYPE]
    wrong = np.isfinite(number) & (number != np.floor(number))
    yield from faults("bad-value", "bus", BUS_I, wrong, "a bus number must be a whole number")
    wrong = np.isfinite(kind) & ~np.isin(kind, (PQ, PV, REF, ISOLATED))
    yield from faults("bad-value", "bus", BUS_TYPE, wrong, "type is {}, but must be 1, 2, 3 or 4")
    repeated = np.isfinite(number)
    repeated[np.unique(number, return_index=True)[1]] = False
    yield from faults("repeated-bus", "bus", BUS_I, repeated, "an earlier row has this number too")
    for name, count in _BUS_COLUMNS.items():
        for column in range(count):
            ends = tables[name][:, column]
            wrong = np.isfinite(ends) & ~np.isin(ends, number)
            yield from faults("unknown-bus", name, column, wrong, "bus {} is not in the bus table")
    if np.all(kind == ISOLATED):
        yield Fault("no-buses", "", "every bus is of type 4, out of service")
