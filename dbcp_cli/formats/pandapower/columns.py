"""Checked access to the columns of a pandapower net."""

import json
from typing import Any

import numpy as np
import pandas as pd

from dbcp_cli.arrays import Floats, Ints, Mask, Objects
from dbcp_cli.grid.errors import Fault, InputError
from dbcp_cli.grid.lookup import some

_LARGEST = 1e15
"""Beyond this a float no longer holds every integer, so a value is taken for a fault."""


class NetTables:
    """Hands out columns as arrays, and notes in `faults` each value that cannot be used."""

    def __init__(self, net: Any, name: str) -> None:
        self.net = net
        self.name = name
        self._faults: dict[Fault, None] = {}
        ids = self.index("bus")
        if not len(ids):
            raise InputError(f"{name}: the network has no buses")
        self._order = np.argsort(ids, kind="stable")
        self._sorted = ids[self._order]
        for row in self._order[1:][np.diff(self._sorted) == 0]:
            self.fault("repeated-bus", "bus", row, "an earlier row has this index too")
        self.kv = self.numbers("bus", "vn_kv")
        self.base_mva, self.hertz = self._setting("sn_mva", 1.0), self._setting("f_hz", 50.0)

    def _setting(self, key: str, absent: float) -> float:
        value = float(pd.to_numeric(str(self.net.get(key, absent)), errors="coerce"))
        if not 0 < value < _LARGEST:
            raise InputError(f"{self.name}: {key} is {self.net[key]}, but must be above 0")
        return value

    @property
    def faults(self) -> list[Fault]:
        return list(self._faults)

    def fault(self, code: str, table: str, row: int | np.integer[Any], cause: str) -> None:
        self._faults[Fault(code, f"{table} {self.frame(table).index[row]}", cause)] = None

    def frame(self, table: str) -> Any:
        frame = self.net.get(table)
        if frame is None:
            return pd.DataFrame()
        if not isinstance(frame, pd.DataFrame) or frame.columns.has_duplicates:
            raise InputError(f"{self.name}: `{table}` is not a table")
        return frame

    def index(self, table: str) -> Ints:
        try:
            return np.array(self.frame(table).index, dtype=np.int64)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{self.name}: the index of `{table}` is not whole numbers") from None

    def optional(self, table: str, column: str, default: float = np.nan) -> Floats:
        """A column that may be absent or have gaps."""
        frame = self.frame(table)
        if column not in frame:
            return np.full(len(frame), default)
        values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
        return np.where(np.isnan(values), default, values)

    def numbers(
        self, table: str, column: str, absent: float = np.nan, positive: bool = False
    ) -> Floats:
        """A column that every element in service must fill. If there is none, it is `absent`."""
        frame = self.frame(table)
        values = self.optional(table, column, np.nan if column in frame else absent)
        wrong = ~(np.abs(values) < _LARGEST) | (positive & (values <= 0))
        for row in np.flatnonzero(wrong & self.running(table)):
            shown = str(frame[column].iloc[row]) if column in frame else "missing"
            self.fault("bad-value", table, row, f"{column} is {'NaN' if shown == 'nan' else shown}")
        return np.where(wrong, 1.0, values)

    def active(self, table: str, *columns: str) -> Floats:
        """The sum of these columns of MW, times `scaling`."""
        power = sum(self.numbers(table, column) for column in columns)
        return np.asarray(power * self.numbers(table, "scaling", 1.0))

    def reactive(self, table: str, *columns: str) -> Floats:
        power = sum(self.optional(table, column, 0.0) for column in columns)
        return np.asarray(power * self.optional(table, "scaling", 1.0))

    def phases(self, table: str) -> tuple[Floats, Floats]:
        """The MW and the Mvar of all three phases."""
        return (
            self.active(table, "p_a_mw", "p_b_mw", "p_c_mw"),
            self.reactive(table, "q_a_mvar", "q_b_mvar", "q_c_mvar"),
        )

    def flags(self, table: str, column: str, default: bool) -> Mask:
        frame = self.frame(table)
        if column not in frame:
            return np.full(len(frame), default)
        values = self.optional(table, column)
        for row in np.flatnonzero(np.isnan(values) & frame[column].notna().to_numpy()):
            self.fault("bad-value", table, row, f"{column} is neither true nor false")
        return np.where(np.isnan(values), default, values != 0)

    def running(self, table: str) -> Mask:
        return self.flags(table, "in_service", True)

    def named(self, table: str, where: Mask | bool = True) -> str:
        """Name these elements for a warning, as `gen 3 and 2 more`, if any is in service."""
        numbers = self.index(table)[self.running(table) & where]
        return f"{table} {some(numbers, 1)}" if len(numbers) else ""

    def texts(self, table: str, column: str) -> Objects:
        frame = self.frame(table)
        if column not in frame:
            return np.full(len(frame), "", dtype=object)
        texts = frame[column].astype(object).map(str).to_numpy(object)
        return np.where(frame[column].isna().to_numpy(), "", texts)

    def bus_rows(self, table: str, column: str = "bus", where: Mask | bool = True) -> Ints:
        """The rows of the buses that a column names, checked `where` it does name buses."""
        ids = self.optional(table, column)
        place = np.searchsorted(self._sorted, ids).clip(max=len(self._sorted) - 1)
        for row in np.flatnonzero((self._sorted[place] != ids) & where):
            self.fault("unknown-bus", table, row, f"bus {ids[row]:.15g} is not in the bus table")
        return np.asarray(self._order[place])

    def coordinates(self) -> tuple[Floats, Floats]:
        points = np.full((len(self._order), 2), np.nan)
        for row, text in enumerate(self.texts("bus", "geo")):
            try:
                points[row] = json.loads(text)["coordinates"][:2] if text else np.nan
            except (ValueError, TypeError, KeyError):
                continue  # A picture can do without.
        return points[:, 0], points[:, 1]
