"""A network's data frames as arrays, with buses as rows."""

from typing import Any, TypeAlias

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Objects
from dbcp_cli.formats.powsybl.files import Network
from dbcp_cli.grid.errors import InputError

Frame: TypeAlias = Any

BASE_MVA = 100.0
_HUGE = 1e15
"""pypowsybl writes "no limit" as the largest float, so anything above this is no limit."""


class Frames:
    """A network's data frames, which must not be in per unit.

    An unconnected terminal is on row -1.
    """

    def __init__(self, network: Network, name: str) -> None:
        self.network, self.name = network, name
        self.levels = self.get(
            "voltage_levels",
            "name substation_id nominal_v low_voltage_limit high_voltage_limit topology_kind",
        )
        self.buses = self.get(
            "buses",
            "name v_mag v_angle voltage_level_id synchronous_component fictitious_p0 fictitious_q0",
        )
        self.kv = self.kv_of(self.buses.voltage_level_id)
        self.stored_pu: Floats = self.buses.v_mag.to_numpy(float) / self.kv

    def get(self, table: str, columns: str) -> Frame:
        """Return a table sorted by id, as pypowsybl's own order can differ from one load to the
        next.
        """
        return getattr(self.network, f"get_{table}")(attributes=columns.split()).sort_index()

    def connected(self, table: str, columns: str) -> tuple[Frame, Ints]:
        """The elements of a table that are on a bus, and their buses."""
        frame = self.get(table, f"bus_id {columns}")
        rows = self.rows(frame.bus_id)
        return frame[rows >= 0], rows[rows >= 0]

    def rows(self, bus_ids: Any) -> Ints:
        return np.asarray(self.buses.index.get_indexer(bus_ids), dtype=np.int64)

    def level_rows(self, level_ids: Any) -> Ints:
        return np.asarray(self.levels.index.get_indexer(level_ids), dtype=np.int64)

    def kv_of(self, level_ids: Any) -> Floats:
        return np.asarray(self.levels.nominal_v.to_numpy(float)[self.level_rows(level_ids)])

    def needed(self, frame: Frame, column: str, kind: str) -> Floats:
        """Return a column of numbers. Raises InputError if a row has none."""
        values: Floats = frame[column].to_numpy(float)
        for row in np.flatnonzero(~(np.abs(values) < _HUGE))[:1]:
            fault = "is not given" if np.isnan(values[row]) else f"is {values[row]:g}"
            raise InputError(f"{self.name}: {kind} {frame.index[row]}: its {column} {fault}")
        return values


def terminals(network: Network, what: str) -> dict[tuple[str, str], str]:
    """The id of each terminal's `bus` or `voltage_level`, by its element and its side from 1."""
    ends = network.get_terminals(attributes=["element_side", f"{what}_id"])
    sides = ends.element_side.map({"TWO": "2", "THREE": "3"}).fillna("1")
    found = dict(zip(zip(ends.index, sides, strict=True), ends[f"{what}_id"], strict=True))
    # pypowsybl lists the terminals of a three-winding transformer without their sides.
    columns = {side: f"{what}{side}_id" for side in "123"}
    windings = network.get_3_windings_transformers(attributes=list(columns.values()))
    for side, column in columns.items():
        found |= {(name, side): place for name, place in windings[column].items()}
    return found


def limit(values: Any, otherwise: float = np.nan) -> Floats:
    numbers = np.asarray(values, dtype=float)
    return np.where(np.abs(numbers) >= _HUGE, otherwise, numbers)


def texts(values: Any) -> Objects:
    return np.asarray(values, dtype=object)
