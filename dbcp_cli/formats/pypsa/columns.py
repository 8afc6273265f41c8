"""Checked access to the tables of a PyPSA network."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dbcp_cli.arrays import Floats, Ints, Mask, Objects
from dbcp_cli.formats.pypsa.library import Network
from dbcp_cli.formats.snapshots.limits import LARGEST_MW, check_size
from dbcp_cli.grid.errors import Fault, InputError

KINDS = {
    "buses": "bus", "lines": "line", "transformers": "transformer", "generators": "generator",
    "storage_units": "storage_unit", "stores": "store", "loads": "load", "links": "link",
    "processes": "process", "shunt_impedances": "shunt_impedance",
}  # fmt: skip
"""What one element of each table is called."""
_AC = r"(?i)\A(ac\b.*|ac_.*|el|elec|electric|electricity|power|)\Z"
_MOST_FAULTS = 1000
"""More faults in one column would tell nothing new."""


class NetworkTables:
    """Hands out columns as arrays, and notes in `faults` each value that cannot be used."""

    def __init__(self, network: Network, name: str) -> None:
        self.network, self.name = network, name
        self.faults: dict[Fault, None] = {}
        if network.has_scenarios:
            advice = "take one with network.get_scenario(name)"
            raise InputError(f"{name}: a network with scenarios is not read: {advice}")
        self.snapshots = tuple(
            " ".join(map(str, one)) if isinstance(one, tuple) else str(one)
            for one in network.snapshots
        )
        if not self.snapshots or len(set(self.snapshots)) < len(self.snapshots):
            raise InputError(f"{name}: its snapshots need names that differ")
        elements = sum(len(self.frame(table)) for table in KINDS if table != "lines")
        check_size(name, len(self.snapshots), len(self.snapshots) * elements)
        self.is_ac = self.matches("buses", "carrier", _AC)
        if not self.is_ac.any():
            raise InputError(f"{name}: the network has no bus whose carrier is AC")
        if (names := self.frame("buses").index).has_duplicates:
            raise InputError(f"{name}: two buses are named {names[names.duplicated()][0]}")
        self._row = np.append(np.where(self.is_ac, np.cumsum(self.is_ac) - 1, -1), -1)

    def frame(self, table: str) -> Any:
        return self.network.components[table].static

    def fault(self, code: str, table: str, wrong: Mask, cause: str, shown: Objects) -> None:
        for row in np.flatnonzero(wrong)[:_MOST_FAULTS]:
            element = f"{KINDS[table]} {self.frame(table).index[row]}"
            self.faults[Fault(code, element, cause.format(shown[row]))] = None

    def ids(self, table: str) -> Objects:
        return np.array(list(map(str, self.frame(table).index)), dtype=object)

    def texts(self, table: str, column: str) -> Objects:
        texts = self.frame(table)[column].astype(object).fillna("")
        return np.array(list(map(str, texts)), dtype=object)

    def matches(self, table: str, column: str, pattern: str) -> Mask:
        texts = self.texts(table, column).tolist()
        found = {text: bool(re.search(pattern, text)) for text in set(texts)}
        return np.array([found[text] for text in texts], dtype=bool)

    def flags(self, table: str, column: str, absent: bool = False) -> Mask:
        return np.asarray(self.optional(table, column, absent) != 0)

    def optional(self, table: str, column: str, absent: float = np.nan) -> Floats:
        frame = self.frame(table)
        if column not in frame:
            return np.full(len(frame), float(absent))
        values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
        return np.where(np.isnan(values), absent, values)

    def checked(self, table: str, column: str, values: Floats, used: Mask) -> Floats:
        """`values` by element, or by snapshot and element, which must be finite where `used`."""
        wrong = ~(np.abs(values) < LARGEST_MW)
        if not wrong.any():
            return values
        flat, where = np.atleast_2d(values), np.atleast_2d(wrong)
        first = flat[where.argmax(axis=0), np.arange(len(used))]
        shown = np.array([str(value).replace("nan", "NaN") for value in first], dtype=object)
        self.fault("bad-value", table, where.any(axis=0) & used, f"{column} is {{}}", shown)
        return np.where(wrong, 0.0, values)

    def series(self, table: str, column: str, absent: float = np.nan) -> Floats:
        """A row for each snapshot: an element's own series, or else its static value."""
        frame, static = self.frame(table), self.optional(table, column, absent)
        values = np.broadcast_to(static, (len(self.snapshots), len(frame)))
        varying = self.network.components[table].dynamic.get(column)
        if varying is None or varying.empty:
            return values
        places, values = frame.index.get_indexer(varying.columns), values.copy()
        varying = varying.reindex(self.network.snapshots).to_numpy(float)
        values[:, places[places >= 0]] = varying[:, places >= 0]
        return values

    def results(self, table: str, column: str) -> Floats:
        """Return a series of results. A file leaves out those that are 0 throughout."""
        return np.nan_to_num(self.series(table, column, 0), posinf=np.inf, neginf=-np.inf)

    def running(self, table: str) -> Mask:
        """By snapshot: active and, if there are investment periods, built and not yet retired."""
        active = self.flags(table, "active", True)
        if not self.network.has_periods:
            return np.broadcast_to(active, (len(self.snapshots), len(active)))
        period = self.network.snapshots.get_level_values(0).to_numpy(float)[:, None]
        built = self.optional(table, "build_year", 0)
        retired = built + self.optional(table, "lifetime", np.inf)
        return np.asarray(active & (built <= period) & (period < retired))

    def size(self, table: str, column: str) -> Floats:
        """`p_nom` or `s_nom`: for an extendable element, what the optimisation made it."""
        stated, chosen = self.optional(table, column, 0), self.optional(table, f"{column}_opt", 0)
        least = np.maximum(stated, self.optional(table, f"{column}_min", 0))
        optimised = chosen.any() or self.optional("generators", "p_nom_opt", 0).any()
        extendable = self.flags(table, f"{column}_extendable")
        return np.where(extendable, chosen if optimised else least, stated)

    def places(self, table: str, column: str = "bus") -> Ints:
        """The place of each element's bus among all buses, or -1."""
        names = self.texts(table, column)
        places = np.asarray(pd.Index(self.ids("buses")).get_indexer(names), dtype=np.int64)
        spare = (names == "") & (column not in ("bus", "bus0", "bus1"))
        wrong = (places < 0) & ~spare & self.flags(table, "active", True)
        self.fault("unknown-bus", table, wrong, f"{column} `{{}}` is not among the buses", names)
        return places

    def bus_rows(self, table: str, column: str = "bus") -> Ints:
        """The row of each element's bus among the AC buses, or -1."""
        return np.asarray(self._row[self.places(table, column)])
