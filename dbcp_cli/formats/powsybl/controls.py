"""What the regulator of each unit controls, in one form for every table and pypowsybl release."""

from collections import defaultdict

import numpy as np

from dbcp_cli.formats.extras import library
from dbcp_cli.formats.powsybl.frames import Frame, Frames, limit, terminals

TABLES = ("generators", "batteries", "static_var_compensators", "vsc_converter_stations")
"""The tables whose elements can regulate a voltage."""
_BATTERY_EXTENSION = "voltageRegulation"
"""pypowsybl 1.16 keeps a battery's voltage control in it. Later releases have columns for that."""


def with_controls(frames: Frames, table: str) -> Frame:
    """The connected elements of one of the `TABLES`, with all their columns and these:

    `number` is the place in the whole table, from 1, and `row` that of the element's bus. `mode` is
    empty if its regulator is off. `held` is the row of the bus that it regulates, or -1 if that is
    unknown or in another synchronous component. `held_pu` is the set point of that bus, or NaN if
    no voltage is held.
    """
    frame = getattr(frames.network, f"get_{table}")(all_attributes=True).sort_index()
    frame = frame.assign(number=np.arange(1, len(frame) + 1))[frame.bus_id != ""]
    if table == "batteries":
        frame = _with_battery_controls(frames, frame)
    if "regulating" in frame:
        mode = frame.regulation_mode.where(frame.regulating.to_numpy(bool), "")
    else:
        mode = np.where(frame.voltage_regulator_on.eq(True), "VOLTAGE", "")
    frame = frame.assign(mode=mode, row=frames.rows(frame.bus_id))
    held, component = frames.rows(frame.regulated_bus_id), frames.buses.synchronous_component.values
    held = np.where(component[held] == component[frame.row], held, -1)
    holds = controls_voltage(frame) & (held >= 0)
    target_pu = limit(frame.target_v) / frames.kv[held]
    return frame.assign(held=held, held_pu=np.where(holds, target_pu, np.nan))


def controls_voltage(frame: Frame) -> Frame:
    """Which regulators are on and set to a voltage, with a slope or without."""
    return frame["mode"].isin(["VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER"]).to_numpy()


def set_voltages(frames: Frames, table: str, ids: list[str], kv: list[float]) -> None:
    """Change the set points of regulators, and leave what they regulate."""
    if table != "batteries":
        getattr(frames.network, f"update_{table}")(id=ids, target_v=kv)
    elif _has_battery_extension(frames):
        frames.network.update_extensions(_BATTERY_EXTENSION, id=ids, target_v=kv)
    else:
        is_local = frames.get(table, "regulation_value").regulation_value.isna()
        for name, value in zip(ids, kv, strict=True):
            column = "local_target_v" if is_local[name] else "regulation_value"
            frames.network.update_batteries(id=name, **{column: value})


def hold_own_terminals(frames: Frames, table: str, ids: list[str], kv: list[float]) -> None:
    """Make regulators hold their own terminals at these voltages."""
    if table != "batteries":
        getattr(frames.network, f"update_{table}")(id=ids, regulated_element_id=ids, target_v=kv)
    elif _has_battery_extension(frames):
        frames.network.update_extensions(
            _BATTERY_EXTENSION, id=ids, regulated_element_id=ids, target_v=kv
        )
    else:
        # pypowsybl refuses local regulation until there is a local set point.
        frames.network.update_batteries(id=ids, local_target_v=kv)
        frames.network.update_batteries(id=ids, regulated_element_id=ids)


def _with_battery_controls(frames: Frames, frame: Frame) -> Frame:
    """Give batteries the `target_v` and the `regulated_bus_id` that the other tables have.

    pypowsybl names only the regulated element, so the bus is not known if that is a branch.
    """
    if _has_battery_extension(frames):
        frame = frame.join(frames.network.get_extensions(_BATTERY_EXTENSION))
    else:
        frame = frame.assign(target_v=frame.regulation_value.fillna(frame.local_target_v))
    element = frame.regulated_element_id.fillna("")
    remote = (element != "") & (element != frame.index)
    buses = defaultdict(list)
    if remote.any():
        for (name, _), bus in terminals(frames.network, "bus").items():
            buses[name].append(bus)
    found = [buses[name][0] if len(buses[name]) == 1 else "" for name in element]
    return frame.assign(regulated_bus_id=np.where(remote, found, frame.bus_id))


def _has_battery_extension(frames: Frames) -> bool:
    return _BATTERY_EXTENSION in library("powsybl", frames.name).network.get_extensions_names()
