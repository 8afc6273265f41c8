"""What an engineer calls the buses, loads and units of a model whose ids are generated."""

import re
from collections import Counter, defaultdict

import numpy as np

from dbcp_cli.arrays import Objects
from dbcp_cli.formats.powsybl.frames import Frames, texts
from dbcp_cli.grid.model import Elements

_GENERATED = re.compile(r"(?i)[0-9a-f]{8}-?[0-9a-f]{4}|\A[0-9._ ]*(kV)?\Z")
"""A name that tells a reader nothing: a UUID, or just a voltage."""


def bus_names(frames: Frames) -> tuple[Objects, Objects]:
    """For each bus a name that no other has, and a tuple of whatever else it is called.

    That is the name of its topological node, its UCTE node code, or else its substation and kV.
    """
    network, level_of = frames.network, frames.level_rows(frames.buses.voltage_level_id)
    plain = frames.levels.topology_kind.to_numpy()[level_of] == "BUS_BREAKER"
    others: dict[int, list[str]] = defaultdict(list)
    own: dict[int, str] = {}
    if plain.any():
        nodes, towns = frames.get("bus_breaker_view_buses", "name bus_id"), _towns(frames)
        rows = frames.rows(nodes.bus_id)
        for node, name, row in zip(nodes.index, nodes.name, rows.tolist(), strict=True):
            if row >= 0 and plain[row]:
                others[row] += [node, name, towns.get(node, "")]
                called = (one for one in (name, f"{node} {towns.get(node, '')}") if _tells(one))
                own.setdefault(row, next(called, ""))
    bars = frames.get("busbar_sections", "name bus_id")
    for bar, name, row in zip(
        bars.index, bars.name, frames.rows(bars.bus_id).tolist(), strict=True
    ):
        others[row] += [bar, name]
    stations = network.get_substations(attributes=["name"]).name.to_dict()
    levels = frames.levels[["name", "substation_id"]].reset_index().to_numpy()[level_of]
    names, seen = [], Counter[str]()
    for row, (level, level_name, station) in enumerate(levels.tolist()):
        place = next((one for one in (stations.get(station), station) if _tells(one)), "")
        at_kv = f"{place} {frames.kv[row]:g} kV" * bool(place)
        choices = own.get(row, ""), level_name, level * (not level_name), at_kv
        name = " ".join(next(filter(_tells, choices), "").replace(",", " ").split())
        seen[name] += 1
        names.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    aliases = (
        tuple(filter(None, (*others[row], own))) for row, own in enumerate(frames.buses.name)
    )
    return texts(names), np.fromiter(aliases, dtype=object, count=len(names))


def _tells(name: str | None) -> bool:
    return bool(name) and not _GENERATED.search(name or "")


def _towns(frames: Frames) -> dict[str, str]:
    """Return the geographical name of each UCTE node."""
    if frames.network.source_format != "UCTE":
        return {}
    found = frames.network.get_elements_properties()
    return dict(found.value[found.key == "geographicalName"].str.strip())


def elements(frames: Frames) -> Elements:
    """List the loads and units for tables to name, numbered as the Grid's units are."""
    found = []
    for table, kind in (("generators", "gen"), ("batteries", "battery"), ("loads", "load")):
        frame = frames.get(table, "name bus_id" + " p0" * (kind == "load"))
        found.append(
            Elements(
                np.full(len(frame), kind, dtype=object),
                np.arange(1, len(frame) + 1),
                texts(frame.name),
                texts(frame.bus_id),
                is_load=np.array(kind == "load"),
                p_mw=np.nan_to_num(frame.p0.to_numpy(float)) if kind == "load" else np.array(0.0),
                id=texts(frame.index),
            )
        )
    return Elements.stack(found)
