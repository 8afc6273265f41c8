"""Generators, batteries, static compensators and converters, as rows of the table of units."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats, Mask, Objects
from dbcp_cli.formats.powsybl.controls import controls_voltage, with_controls
from dbcp_cli.formats.powsybl.frames import Frame, Frames, limit, texts
from dbcp_cli.grid.units import OWN_BUS, PLACEHOLDER, Curve, Generators

_WEATHER = ("WIND", "SOLAR")


class Units:
    """Reads the units of a network."""

    def __init__(self, frames: Frames) -> None:
        self.frames, self._curves = frames, _curves(frames)
        self._participation = frames.network.get_extensions("activePowerControl")
        self.unmodelled: dict[str, list[str]] = defaultdict(list)
        """For each warning, the names of the units read so far that it is about."""

    def generators(self) -> Generators:
        return Generators.stack([self._machines(), self._batteries(), self._svcs()]).with_labels()

    def converters(self, frame: Frame) -> Generators:
        """Voltage-source converters. Their links carry the MW, so they have none of their own."""
        return _without_mw(self._regulators(frame, "HVDC end"))

    def _machines(self) -> Generators:
        frame = with_controls(self.frames, "generators")
        units = self._with_mw(frame, self._regulators(frame, "gen"), "generator")
        cgmes_class, operating_mode = _cgmes_properties(self.frames, frame.index)
        external = cgmes_class == "ExternalNetworkInjection"
        equivalent = cgmes_class == "EquivalentInjection"
        weather = frame.energy_source.isin(_WEATHER).to_numpy()
        text = "equivalent injections are no machines: they give no more MW, and carry no island"
        self._note(text, frame, equivalent)

        # As in OpenLoadFlow, a unit that gives nothing though it has a minimum is not started,
        # unless it is a condenser or fictitious. It then holds no voltage, but keeps any set Mvar.
        condensing = frame.condenser.to_numpy(bool) | (operating_mode == "condenser")
        condensing &= units.p_mw <= 0
        idle = (units.p_mw == 0) & (limit(frame.min_p) > 0) & ~external
        stopped = idle & ~condensing & ~frame.fictitious.to_numpy(bool)
        running = ~stopped | (units.q_mvar != 0)
        gives_only_mvar = condensing | (idle & running)

        rating = limit(frame.rated_s)
        most = np.where(np.isinf(units.max_mw) & (rating > units.p_mw), rating, units.max_mw)
        # CGMES requires an external grid's limits, and tools that have none write 0 for both.
        unlimited = external & (units.min_mw == 0) & (most == 0)
        return replace(
            units,
            running=running,
            inverter=weather | equivalent,
            external=external,
            weather=weather,
            controllable=~(weather | equivalent | gives_only_mvar),
            min_mw=np.where(unlimited, np.nan, units.min_mw),
            max_mw=np.where(unlimited | (external & np.isinf(most)), np.nan, most),
            voltage_pu=np.where(stopped & running, np.nan, units.voltage_pu),
            base_mva=rating,
        )

    def _batteries(self) -> Generators:
        frame = with_controls(self.frames, "batteries")
        units = self._with_mw(frame, self._regulators(frame, "battery"), "battery")
        return replace(units, inverter=np.array(True))

    def _svcs(self) -> Generators:
        frame = with_controls(self.frames, "static_var_compensators")
        standby = self.frames.network.get_extensions("standbyAutomaton").standby
        waits = standby.reindex(frame.index).eq(True).to_numpy() & controls_voltage(frame)
        self._note("static compensators on standby are never switched in", frame, waits)
        sloped = (_slopes(self.frames, frame) != 0) & controls_voltage(frame)
        self._note("static compensators hold their set points without their slopes", frame, sloped)
        squared = self.frames.kv[frame.row] ** 2
        frame = frame.assign(
            held_pu=frame.held_pu.mask(waits),
            # Its set point counts as a load does.
            target_q=-frame.target_q.where(frame["mode"] == "REACTIVE_POWER", 0),
            min_q_at_target_p=limit(frame.b_min) * squared,
            max_q_at_target_p=limit(frame.b_max) * squared,
        )
        return replace(_without_mw(self._regulators(frame, "svc")), compensator=np.array(True))

    def _regulators(self, frame: Frame, kind: str) -> Generators:
        """The units of a frame `with_controls`, with their Mvar and the voltages that they hold."""
        row, held = frame.row.to_numpy(np.int64), frame.held.to_numpy(np.int64)
        set_pu = frame.held_pu.to_numpy(float)
        text = "units whose regulated bus is unknown or out of their reach keep their set Mvar"
        self._note(text, frame, controls_voltage(frame) & (held < 0))
        elsewhere = frame.regulated_element_id.ne("") & frame.regulated_element_id.ne(frame.index)
        text = "units that regulate the Mvar of another element keep their own set Mvar"
        self._note(text, frame, (frame["mode"] == "REACTIVE_POWER") & elsewhere)

        curve = np.fromiter((self._curves.get(name, "") for name in frame.index), object)
        least, most = limit(frame.min_q_at_target_p), limit(frame.max_q_at_target_p)
        # Nothing regulates with a range of 0 to 0, so there it stands for "not given".
        unknown = (set_pu > 0) & (least == 0) & (most == 0) & ~curve.astype(bool)
        return Generators(
            row,
            texts(kind),
            frame.number.to_numpy(np.int64),
            id=texts(frame.index),
            q_mvar=np.nan_to_num(limit(frame.target_q)),
            min_mvar=np.where(unknown, np.nan, least),
            max_mvar=np.where(unknown, np.nan, most),
            curve=curve,
            voltage_pu=set_pu,
            held_bus=np.where((set_pu > 0) & (held != row), held, OWN_BUS),
        )

    def _with_mw(self, frame: Frame, units: Generators, kind: str) -> Generators:
        """Add the outputs and their limits, which an `activePowerControl` may narrow.

        The CGMES importer marks every unit as participating, and most have a participation factor
        of 0. So only the mark says whether a unit has a governor.
        """
        p_mw = self.frames.needed(frame, "target_p", kind)
        control = self._participation.reindex(frame.index)
        least, most = _stated_range_mw(frame)
        fixed = control.participate.eq(False).to_numpy()
        return replace(
            units.at_output(p_mw),
            min_mw=np.fmax(least, np.minimum(limit(control.min_target_p), p_mw)),
            max_mw=np.fmin(most, np.maximum(limit(control.max_target_p), p_mw)),
            governor=~fixed,
            blocked=fixed,
        )

    def _note(self, text: str, frame: Frame, which: Mask) -> None:
        self.unmodelled[text] += frame.name.where(frame.name != "", frame.index)[which].tolist()


def _without_mw(units: Generators) -> Generators:
    nothing = np.array(0.0)
    return replace(units, min_mw=nothing, max_mw=nothing, inverter=np.array(True))


def _stated_range_mw(frame: Frame) -> tuple[Floats, Floats]:
    """The limits in MW, with NaN for no minimum and infinity for no maximum.

    For a missing limit, importers write 9999, 9999.99 or the largest float, or one large number
    with both signs. Any other large maximum is believed, as an equivalent of a region can have it.
    """
    least, most = limit(frame.min_p), limit(frame.max_p, np.inf)
    made_up = (most >= PLACEHOLDER) & ((most < PLACEHOLDER + 1) | (most == -least))
    return np.where(least <= -PLACEHOLDER, np.nan, least), np.where(made_up, np.inf, most)


def _curves(frames: Frames) -> dict[str, Curve]:
    """The capability curves by their units' ids. One that is 0 throughout only fills its place."""
    table = frames.network.get_reactive_capability_curve_points().sort_values("p")
    mvar = table[["min_q", "max_q"]].to_numpy(float).clip(-PLACEHOLDER, PLACEHOLDER)
    points = defaultdict(list)
    for (name, _), p_mw, limits in zip(table.index, table.p.tolist(), mvar.tolist(), strict=True):
        points[name].append((p_mw, *limits))
    curves = {name: Curve(*zip(*own, strict=True)) for name, own in points.items()}
    return {name: one for name, one in curves.items() if any(one.min_mvar + one.max_mvar)}


def _cgmes_properties(frames: Frames, ids: Frame) -> tuple[Objects, Objects]:
    """Each generator's class and operating mode in CGMES, which an XIIDM file keeps too."""
    found = frames.network.get_elements_properties()
    cgmes_class, mode = (
        texts(found.value[found.key == f"CGMES.{key}"].reindex(ids).fillna(""))
        for key in ("originalClass", "synchronousMachineOperatingMode")
    )
    return cgmes_class, mode


def _slopes(frames: Frames, svcs: Frame) -> Floats:
    """Each compensator's kV per Mvar, which pypowsybl 1.16 keeps in an extension."""
    if "slope" not in svcs:
        svcs = frames.network.get_extensions("voltagePerReactivePowerControl").reindex(svcs.index)
    return np.nan_to_num(limit(svcs.slope))
