"""A file or a live network as a Grid."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Complexes, Ints, Mask
from dbcp_cli.formats.powsybl import cgmes, injections, names
from dbcp_cli.formats.powsybl.branches import wiring_of
from dbcp_cli.formats.powsybl.breakers import with_breakers
from dbcp_cli.formats.powsybl.files import Network, copy_of, guarded, model_of
from dbcp_cli.formats.powsybl.frames import BASE_MVA, Frames, limit, texts
from dbcp_cli.formats.powsybl.units import Units
from dbcp_cli.formats.powsybl.unmodelled import warnings_of
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Buses, Grid
from dbcp_cli.grid.units import Generators

_AT_60_HZ = {
    "US", "CA", "MX", "BR", "CO", "VE", "PE", "EC", "CR", "PA", "GT", "HN", "NI", "SV", "CU", "DO",
    "PR", "KR", "TW", "PH", "SA", "JP",
}  # fmt: skip
"""The countries whose transmission grids run, wholly or in part, at 60 Hz."""


def read(source: Source) -> Grid:
    model = model_of(source)
    network = model.network()
    if model.kind == "CGMES" and not len(network.get_buses(attributes=[])):
        raise source.error("this CGMES model has no buses: its topology (TP) may be missing")
    grid = to_grid(network, source.name)
    boundary = cgmes.missing_boundary(model.files) if model.kind == "CGMES" else None
    return replace(
        grid,
        warnings=(*filter(None, [boundary]), *grid.warnings),
        origin=model,
    )


def from_network(network: Network) -> Grid:
    name = str(network.name or network.id)
    return replace(to_grid(network, name), origin=copy_of(network, name))


@contextmanager
def in_own_units(network: Network) -> Iterator[None]:
    """Turn per unit off for a while, as a user's network may be set to give its data frames so."""
    before, network.per_unit = network.per_unit, False
    try:
        yield
    finally:
        network.per_unit = before


def to_grid(network: Network, name: str) -> Grid:
    """The buses of the bus view, with what is connected to them."""
    with guarded(name, "pypowsybl cannot read it"), in_own_units(network):
        frames = Frames(network, name)
        if not len(frames.buses):
            raise InputError(f"{name}: no bus is in service")
        wiring, reader = wiring_of(frames), Units(frames)
        units, (links, converters) = reader.generators(), injections.links(frames, reader)
        buses = Buses.stack([_buses(frames, units), wiring.stars])
        shunt = wiring.shunt_mva + _by_bus(injections.shunts_mva(frames), len(buses))
        branches = with_breakers(frames, wiring.branches, wiring.ends)
        grid = Grid(
            name,
            replace(buses, shunt_mw=shunt.real, shunt_mvar=-shunt.imag),
            units,
            branches,
            links,
            BASE_MVA,
            converters=converters,
            elements=names.elements(frames),
            hertz=_hertz(network, buses),
            keeps_mvar_limits=True,
            shares_mismatch=True,
            warnings=tuple(warnings_of(frames, units, reader.unmodelled)),
        )
    return grid.restricted_to(~buses.star_point | np.isin(np.arange(len(buses)), branches.target))


def _buses(frames: Frames, units: Generators) -> Buses:
    frame, count = frames.buses, len(frames.buses)
    levels = frames.levels.loc[frame.voltage_level_id]
    places = frames.network.get_extensions("substationPosition").reindex(levels.substation_id)
    countries = frames.network.get_substations(attributes=["country"]).country
    name, aliases = names.bus_names(frames)
    loads = [*injections.loads_mva(frames), exports := injections.exports_mva(frames)]
    load = _by_bus(loads, count)
    infeed = _by_bus(((rows, -mva * (mva.real < 0)) for rows, mva in loads), count)
    most = limit(levels.high_voltage_limit) / frames.kv
    # Without a stored voltage, a unit that loses its remote bus holds its own at the set point.
    unsolved_pu, remote = np.ones(count), units.take(units.regulates_remotely)
    unsolved_pu[remote.bus] = remote.voltage_pu
    return Buses(
        texts(frame.index),
        name,
        aliases=aliases,
        area=texts(countries.reindex(levels.substation_id).fillna("")),
        import_mw=-_by_bus([exports], count).real,
        solved_pu=frames.stored_pu,
        reference=_references(frames, units),
        load_mw=load.real,
        load_mvar=load.imag,
        infeed_mw=infeed.real,
        infeed_mvar=infeed.imag,
        kv=frames.kv,
        voltage_pu=np.where(frames.stored_pu > 0, frames.stored_pu, unsolved_pu),
        angle_deg=np.nan_to_num(frame.v_angle.to_numpy(float)),
        min_pu=limit(levels.low_voltage_limit) / frames.kv,
        max_pu=np.where(most > 0, most, np.nan),
        x=places.longitude.to_numpy(float),
        y=places.latitude.to_numpy(float),
    )


def _hertz(network: Network, buses: Buses) -> float | None:
    """Infer the frequency, which no file gives. CGMES and UCTE-DEF are European, and XIIDM may name
    countries.
    """
    countries = set(buses.area) - {""}
    if countries & _AT_60_HZ:
        return None
    return 50.0 if countries or network.source_format in ("CGMES", "UCTE") else None


def _by_bus(parts: Iterable[tuple[Ints, Complexes]], count: int) -> Complexes:
    total = np.zeros(count, dtype=complex)
    for rows, mva in parts:
        np.add.at(total, rows, mva)
    return total


def _references(frames: Frames, units: Generators) -> Mask:
    """Choose each component's reference bus: that of the unit which the model prefers, of an
    external grid, or of the largest unit.
    """
    network, component = frames.network, frames.buses.synchronous_component.to_numpy()
    priority = network.get_extensions("referencePriorities").priority.reindex(units.id)
    rank = np.where(priority.to_numpy(float) > 0, priority.to_numpy(float), np.inf)
    on_slack = np.isin(units.bus, frames.rows(network.get_extensions("slackTerminal").bus_id))
    order = np.lexsort((-units.p_mw, ~units.external, ~on_slack, rank, ~units.regulates))
    order = order[(units.is_source & units.running)[order]]
    first = np.unique(component[units.bus[order]], return_index=True)[1]
    return np.isin(np.arange(len(component)), units.bus[order[first]])
