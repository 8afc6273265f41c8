"""What a carrier or a name says about an element. Only whole words count."""

import re

import numpy as np

from dbcp_cli.arrays import Mask, Objects
from dbcp_cli.formats.pypsa.columns import NetworkTables

WEATHER = (
    r"(on|off)?(shore)?wind((on|off)(shore)?)?|solar(?! (thermal|csp))|(solar|rooftop)?pv"
    r"|photovoltai[ck]|wave|tidal"
)
INVERTERS = rf"{WEATHER}|batter(y|ie)|bess|fuel ?cell|v 2 g|inverter|(hv)?dc"
TURBINES = (
    r"(pumped)?hydro(?!gen)(electric)?|phs|pump(ed|ing)?|reservoir|a?caes|compressed|csp"
    r"|(geo|solar)?thermal"
)
"""Storage with a machine. Any other is taken for an inverter."""
ELECTRIC = r"(hv)?(ac|dc)|(low|medium|high)?voltage|electric(al|ity)?|batter(y|ie)"
"""The carriers of buses from which a link only passes power on."""
SHEDDING = r"^load$|voll|load ?shed(ding)?|lost ?load|unserved"
"""Generators that only stand for load that is not served."""

_ENDING = r"(farm|park|plant|power|turbine|gen|generator|unit|storage|energy|energie|kraft)?s?"
"""What may be joined to a word, as in `windfarm`."""
_WORD = re.compile(r"[A-ZÀ-Þ]?[a-zß-ÿ]+|[A-ZÀ-Þ]+(?![a-zß-ÿ])|[0-9]+")
"""A word ends at a change of case too, as in `PVPlant` and `NorthWind`."""


def called(tables: NetworkTables, table: str, words: str) -> Mask:
    """The elements whose carrier has one of these `words`. Without a carrier, the name counts."""
    carriers = tables.texts(table, "carrier")
    return _has(np.where(carriers == "", tables.ids(table), carriers), words)


def _has(texts: Objects, words: str) -> Mask:
    pattern = re.compile(rf"\b({words}){_ENDING}\b")
    found = {text: pattern.search(" ".join(_WORD.findall(text)).lower()) for text in set(texts)}
    return np.array([found[text] is not None for text in texts], dtype=bool)
