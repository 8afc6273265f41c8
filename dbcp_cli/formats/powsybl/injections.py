"""What the buses of a network draw and are given: loads, units and HVDC links."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints
from dbcp_cli.formats.extras import library
from dbcp_cli.formats.powsybl.frames import Frame, Frames, limit, texts
from dbcp_cli.grid.model import Links
from dbcp_cli.grid.units import Generators

_WEATHER = ("WIND", "SOLAR")
_NO_MINIMUM_MW = -9999.0
"""A minimum at or below this stands for none, and does not make the unit a motor."""
_BATTERY_EXTENSION = "voltageRegulation"
"""pypowsybl 1.16 keeps a battery's voltage control in it. Later releases have columns for that."""
_MVAR_LIMITS = "min_q_at_target_p max_q_at_target_p"


def loads_mva(frames: Frames) -> Iterator[tuple[Ints, Complexes]]:
    """Yield the rows of buses, and what the loads draw there."""
    loads, rows = frames.connected("loads", "p0 q0")
    yield rows, frames.needed(loads, "p0", "load") + 1j * frames.needed(loads, "q0", "load")
    extra = np.nan_to_num(frames.buses[["fictitious_p0", "fictitious_q0"]].to_numpy(float))
    yield np.arange(len(extra)), extra @ [1, 1j]


def exports_mva(frames: Frames) -> tuple[Ints, Complexes]:
    """Return what the unpaired boundary lines draw: what leaves at their far ends, and their
    losses.
    """
    lines, rows = unpaired(frames, "p0 q0 r x")
    own = frames.get("boundary_lines_generation", "target_p target_q").reindex(lines.index)
    given = np.nan_to_num(own[["target_p", "target_q"]].to_numpy(float)) @ [1, 1j]
    p0, q0, r, x = (frames.needed(lines, name, "boundary line") for name in ("p0", "q0", "r", "x"))
    kv = frames.kv[rows] * np.where(frames.stored_pu[rows] > 0, frames.stored_pu[rows], 1)
    drawn = p0 + 1j * q0 - given
    return rows, drawn + (r + 1j * x) * np.abs(drawn / kv) ** 2


def shunts_mva(frames: Frames) -> Iterator[tuple[Ints, Complexes]]:
    """Yield the rows of buses, and what shunts draw there at nominal voltage."""
    for kind, (frame, rows) in (
        ("shunt", frames.connected("shunt_compensators", "g b")),
        ("boundary line", unpaired(frames, "g b")),
    ):
        siemens = np.nan_to_num(frame.g.to_numpy(float)) - 1j * frames.needed(frame, "b", kind)
        yield rows, siemens * frames.kv[rows] ** 2


def unpaired(frames: Frames, columns: str) -> tuple[Frame, Ints]:
    lines, rows = frames.connected("boundary_lines", f"paired {columns}")
    alone = ~lines.paired.to_numpy(bool)
    return lines[alone], rows[alone]


def battery_set_points_kv(frames: Frames) -> Frame:
    """Return the set points of the batteries that regulate their voltage."""
    if _has_battery_extension(frames):
        control = frames.network.get_extensions(_BATTERY_EXTENSION)
        return control.target_v[control.voltage_regulator_on.eq(True)]
    control = frames.get("batteries", "regulating regulation_mode local_target_v")
    return control.local_target_v[control.regulating & (control.regulation_mode == "VOLTAGE")]


def update_battery_set_points(frames: Frames, ids: list[str], kv: list[float]) -> None:
    if _has_battery_extension(frames):
        frames.network.update_extensions(_BATTERY_EXTENSION, id=ids, target_v=kv)
    else:
        frames.network.update_batteries(id=ids, local_target_v=kv)


def _has_battery_extension(frames: Frames) -> bool:
    return _BATTERY_EXTENSION in library("powsybl", frames.name).network.get_extensions_names()


class Units:
    """Generators, batteries, static compensators and HVDC ends."""

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self.remote: list[str] = []
        """The units read so far that regulate another bus than their own."""

    def generators(self) -> Generators:
        return Generators.stack([self._machines(), self._batteries(), self._svcs()]).with_labels()

    def _machines(self) -> Generators:
        frame = self._numbered(
            "generators",
            "energy_source target_p min_p max_p target_q target_v voltage_regulator_on rated_s "
            f"regulated_bus_id condenser {_MVAR_LIMITS}",
        )
        units = self._units(frame, "gen", frame.voltage_regulator_on)
        weather = frame.energy_source.isin(_WEATHER).to_numpy()
        p_mw, least = self.frames.needed(frame, "target_p", "generator"), limit(frame.min_p)
        # As in OpenLoadFlow, a unit that gives nothing though it has a minimum is not started.
        stopped = (p_mw == 0) & (least > 0) & ~frame.condenser.to_numpy(bool)
        return replace(
            units,
            p_mw=p_mw,
            min_mw=np.where(stopped | (least <= _NO_MINIMUM_MW), np.nan, least),
            max_mw=limit(frame.max_p, np.inf),
            voltage_pu=np.where(stopped, np.nan, units.voltage_pu),
            base_mva=limit(frame.rated_s),
            controllable=~weather & ~stopped,
            inverter=weather,
        )

    def _batteries(self) -> Generators:
        frame = self._numbered("batteries", f"target_p target_q min_p max_p {_MVAR_LIMITS}")
        target_kv = battery_set_points_kv(self.frames).reindex(frame.index)
        frame = frame.assign(target_v=target_kv, regulated_bus_id=frame.bus_id)
        return replace(
            self._units(frame, "battery", target_kv.notna()),
            p_mw=self.frames.needed(frame, "target_p", "battery"),
            min_mw=limit(frame.min_p),
            max_mw=limit(frame.max_p),
            inverter=np.array(True),
        )

    def _svcs(self) -> Generators:
        frame = self._numbered(
            "static_var_compensators",
            "b_min b_max target_v target_q regulation_mode regulating regulated_bus_id",
        )
        squared = self.frames.kv[self.frames.rows(frame.bus_id)] ** 2
        holds = frame.regulation_mode == "VOLTAGE"
        frame = frame.assign(
            target_q=-frame.target_q.where(frame.regulating & ~holds, 0),  # It counts as a load.
            min_q_at_target_p=limit(frame.b_min) * squared,
            max_q_at_target_p=limit(frame.b_max) * squared,
        )
        nothing = np.array(0.0)
        units = self._units(frame, "svc", frame.regulating & holds)
        return replace(units, min_mw=nothing, max_mw=nothing, inverter=np.array(True))

    def links(self) -> tuple[Links, Generators]:
        """The HVDC links and their ends. One with an end that is not connected sends nothing."""
        frames = self.frames
        lines = frames.get(
            "hvdc_lines",
            "converters_mode target_p nominal_v r converter_station1_id converter_station2_id",
        )
        vsc = self._numbered(
            "vsc_converter_stations",
            f"loss_factor target_q target_v voltage_regulator_on regulated_bus_id {_MVAR_LIMITS}",
        )
        lcc, lcc_rows = frames.connected("lcc_converter_stations", "loss_factor power_factor")
        ends = Generators.stack(
            [self._units(vsc, "HVDC end", vsc.voltage_regulator_on), Generators(lcc_rows)]
        )
        place = {name: row for row, name in enumerate([*vsc.index, *lcc.index])}
        stations = lines[["converter_station1_id", "converter_station2_id"]].to_numpy().tolist()
        at = np.array([[place.get(name, -1) for name in pair] for pair in stations], dtype=np.int64)
        forward = (lines.converters_mode == "SIDE_1_RECTIFIER_SIDE_2_INVERTER").to_numpy()
        at = np.where(forward, at.reshape(-1, 2).T, at.reshape(-1, 2).T[::-1])
        live = (at >= 0).all(axis=0)
        lines, at, number = lines[live], at[:, live], np.flatnonzero(live) + 1

        kept = 1 - np.nan_to_num(np.array([*vsc.loss_factor, *lcc.loss_factor]))[at] / 100
        sent, ohm, kv = (
            frames.needed(lines, name, "HVDC line") for name in ("target_p", "r", "nominal_v")
        )
        received = (sent * kept[0] - ohm * (sent * kept[0] / kv) ** 2) * kept[1]
        carried, owner = np.zeros(len(ends)), np.zeros(len(ends), dtype=np.int64)
        carried[at], owner[at] = [sent, received], number
        factor = np.abs(frames.needed(lcc, "power_factor", "converter")).clip(0.1, 1)
        mvar = np.concatenate([ends.q_mvar[: len(vsc)], np.zeros(len(lcc))])
        mvar[len(vsc) :] = -np.abs(carried[len(vsc) :]) * np.tan(np.arccos(factor))
        return (
            Links(ends.bus[at[0]], ends.bus[at[1]], sent, received, number),
            replace(ends, kind=texts("HVDC end"), number=owner, q_mvar=mvar),
        )

    def _numbered(self, table: str, columns: str) -> Frame:
        frame = self.frames.get(table, f"name bus_id {columns}")
        return frame.assign(number=np.arange(1, len(frame) + 1))[frame.bus_id != ""]

    def _units(self, frame: Frame, kind: str, regulates: Frame) -> Generators:
        rows = self.frames.rows(frame.bus_id)
        least, most = limit(frame.min_q_at_target_p), limit(frame.max_q_at_target_p)
        # Nothing regulates with a range of 0 to 0, so there it stands for "not given".
        unknown = regulates.to_numpy(bool) & (least == 0) & (most == 0)
        return Generators(
            rows,
            texts(kind),
            frame.number.to_numpy(np.int64),
            q_mvar=np.nan_to_num(limit(frame.target_q)),
            min_mvar=np.where(unknown, np.nan, least),
            max_mvar=np.where(unknown, np.nan, most),
            voltage_pu=self._set_points_pu(frame, rows, regulates),
            id=texts(frame.index),
        )

    def _set_points_pu(self, frame: Frame, rows: Ints, regulates: Frame) -> Floats:
        """Return the voltage set points. A unit that regulates another bus holds its own at the
        stored voltage.
        """
        frames, held = self.frames, self.frames.rows(frame.regulated_bus_id)
        on = regulates.to_numpy(bool) & (held >= 0)
        target, stored = limit(frame.target_v) / frames.kv[held], frames.stored_pu[rows]
        remote = on & (held != rows)
        self.remote += frame.name.where(frame.name != "", frame.index)[remote].tolist()
        return np.where(on, np.where(remote & (stored > 0), stored, target), np.nan)
