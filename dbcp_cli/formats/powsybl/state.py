"""The data and set points of a pypowsybl network, to compare it with another."""

import re

from dbcp_cli.formats.comparison import State
from dbcp_cli.formats.powsybl.files import Network

_TABLES = (
    "loads", "generators", "batteries", "static_var_compensators", "shunt_compensators",
    "vsc_converter_stations", "lcc_converter_stations", "hvdc_lines", "boundary_lines",
    "boundary_lines_generation", "lines", "2_windings_transformers", "3_windings_transformers",
    "ratio_tap_changers", "phase_tap_changers", "switches",
)  # fmt: skip
_NOT_DATA = re.compile(r"[pqi][123]?|.*bus[123]?_id|solved_.*|tie_line_id")
"""Columns that hold results, or ids that change as soon as anything is opened."""


def state_of(network: Network) -> State:
    state = {}
    for table in _TABLES:
        frame = getattr(network, f"get_{table}")()
        if frame.index.has_duplicates:  # Several windings of a transformer have a tap changer.
            frame.index = frame.index + " " + frame["side"]
        state[table] = frame[[name for name in frame if not _NOT_DATA.fullmatch(name)]]
    return state
