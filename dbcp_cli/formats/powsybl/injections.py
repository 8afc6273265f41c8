"""What the buses of a network draw and are given: loads, shunts and HVDC links."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Complexes, Ints
from dbcp_cli.formats.powsybl.controls import with_controls
from dbcp_cli.formats.powsybl.frames import Frame, Frames, texts
from dbcp_cli.formats.powsybl.units import Units
from dbcp_cli.grid.model import Links
from dbcp_cli.grid.units import Generators


def loads_mva(frames: Frames) -> Iterator[tuple[Ints, Complexes]]:
    """Yield the rows of buses, and what the loads draw there."""
    loads, rows = frames.connected("loads", "p0 q0")
    yield rows, frames.needed(loads, "p0", "load") + 1j * frames.needed(loads, "q0", "load")
    extra = np.nan_to_num(frames.buses[["fictitious_p0", "fictitious_q0"]].to_numpy(float))
    yield np.arange(len(extra)), extra @ [1, 1j]


def exports_mva(frames: Frames) -> tuple[Ints, Complexes]:
    """Return what the unpaired boundary lines draw: what leaves at their far ends, and their
    losses. One that regulates the voltage of its far end draws the Mvar of the stored solution.
    """
    lines, rows = unpaired(frames, "p0 q0 r x b q")
    columns = "target_p target_q voltage_regulator_on"
    own = frames.get("boundary_lines_generation", columns).reindex(lines.index)
    given = np.nan_to_num(own[["target_p", "target_q"]].to_numpy(float)) @ [1, 1j]
    p0, q0, r, x = (frames.needed(lines, name, "boundary line") for name in ("p0", "q0", "r", "x"))
    kv = frames.kv[rows] * np.where(frames.stored_pu[rows] > 0, frames.stored_pu[rows], 1)
    drawn = p0 + 1j * q0 - given
    stored_mvar = lines.q.to_numpy(float) + lines.b.to_numpy(float) * kv**2  # Without its shunt.
    regulated = own.voltage_regulator_on.eq(True).to_numpy() & ~np.isnan(stored_mvar)
    drawn = np.where(regulated, drawn.real + 1j * stored_mvar, drawn)
    return rows, drawn + (r + 1j * x * ~regulated) * np.abs(drawn / kv) ** 2


def shunts_mva(frames: Frames) -> Iterator[tuple[Ints, Complexes]]:
    """Yield the rows of buses, and what shunts draw there at nominal voltage."""
    for kind, (frame, rows) in (
        ("shunt", frames.connected("shunt_compensators", "g b")),
        ("boundary line", unpaired(frames, "g b")),
    ):
        siemens = np.nan_to_num(frame.g.to_numpy(float)) - 1j * frames.needed(frame, "b", kind)
        yield rows, siemens * frames.kv[rows] ** 2
    svcs, rows = frames.connected("static_var_compensators", "name")
    fixed = frames.network.get_extensions("standbyAutomaton").b0.reindex(svcs.index)
    yield rows, -1j * np.nan_to_num(fixed.to_numpy(float)) * frames.kv[rows] ** 2


def unpaired(frames: Frames, columns: str) -> tuple[Frame, Ints]:
    lines, rows = frames.connected("boundary_lines", f"paired {columns}")
    alone = ~lines.paired.to_numpy(bool)
    return lines[alone], rows[alone]


def links(frames: Frames, reader: Units) -> tuple[Links, Generators]:
    """The HVDC links and their ends. One with an end that is not connected sends nothing."""
    lines = frames.get(
        "hvdc_lines",
        "converters_mode target_p nominal_v r converter_station1_id converter_station2_id",
    )
    vsc = with_controls(frames, "vsc_converter_stations")
    lcc, lcc_rows = frames.connected("lcc_converter_stations", "loss_factor power_factor")
    nothing = np.array(0.0)
    thyristors = Generators(lcc_rows, min_mw=nothing, max_mw=nothing, inverter=np.array(True))
    ends = Generators.stack([reader.converters(vsc), thyristors])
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
    fed, owner = np.zeros(len(ends)), np.zeros(len(ends), dtype=np.int64)
    fed[at], owner[at] = [-sent, received], number
    factor = np.abs(frames.needed(lcc, "power_factor", "converter")).clip(0.1, 1)
    mvar = np.concatenate([ends.q_mvar[: len(vsc)], np.zeros(len(lcc))])
    mvar[len(vsc) :] = -np.abs(fed[len(vsc) :]) * np.tan(np.arccos(factor))
    # A link keeps its power, so its ends keep the Mvar limits that their curves have there.
    ends = replace(ends.at_output(fed), p_mw=nothing, curve=texts(""))
    return (
        Links(ends.bus[at[0]], ends.bus[at[1]], sent, received, number),
        replace(ends, kind=texts("HVDC end"), number=owner, q_mvar=mvar),
    )
