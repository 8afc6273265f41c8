"""A PyPSA network's lines and transformers, with the impedances that pypsa works out for them."""

import re

import numpy as np

from dbcp_cli.arrays import Ints, Objects
from dbcp_cli.formats.pypsa.columns import KINDS, NetworkTables
from dbcp_cli.grid.model import Branches

BASE_MVA = 100.0
"""pypsa's own base is 1 MVA."""
TABLES = ("lines", "transformers")


def branches_of(tables: NetworkTables) -> tuple[Branches, list[str]]:
    """Return the branches between AC buses, and the warnings about them."""
    found, kept, warnings = [], [], []
    for table in TABLES:
        source, target = tables.bus_rows(table, "bus0"), tables.bus_rows(table, "bus1")
        running, ids = tables.running(table), tables.ids(table)
        # A type with no circuits in parallel stands for a line that is yet to be built.
        unbuilt = (tables.texts(table, "type") != "") & (
            tables.optional(table, "num_parallel") == 0
        )
        live = running.any(axis=0) & ~unbuilt
        used = live & (source >= 0) & (target >= 0)
        for wrong, what in (
            (live & ((source >= 0) != (target >= 0)), "join AC to other buses, and are left out"),
            (used & ~running.all(axis=0), "stand only in some periods, and are taken for all"),
        ):
            if wrong.any():
                warnings.append(f"some {table}, such as {ids[wrong][0]}, {what}")
        if table == "transformers":
            rated = tables.optional(table, "s_nom")
            cause = "s_nom is {}, but its impedance is given on that base"
            tables.fault("bad-value", table, used & ~(rated > 0), cause, rated)
        r, x, g, b = (
            tables.checked(table, name, tables.optional(table, f"{name}_pu"), used)
            for name in "rxgb"
        )
        tap = tables.checked(table, "tap_ratio", tables.optional(table, "tap_ratio", 1), used)
        shift = tables.checked(table, "phase_shift", tables.series(table, "phase_shift", 0), used)
        if np.ptp(shift, axis=0)[used].any():
            warnings.append("phase shifts that change are taken as in the first snapshot")
        tap = np.where(tap == 0, 1, tap)
        # A tap at bus1 is the inverse tap at bus0, with the impedance referred across it.
        far = tables.flags(table, "tap_side")
        base, tap = BASE_MVA * np.where(far, tap**2, 1), np.where(far, 1 / tap, tap)
        rating = tables.size(table, "s_nom")
        branches = Branches(
            source,
            target,
            kind=np.array(KINDS[table], dtype=object),
            number=_numbers(ids),
            id=ids,
            transformer=np.array(table == "transformers"),
            r_pu=r * base,
            x_pu=x * base,
            b_pu=b / base,
            tap=tap,
            shift_deg=shift[0],
            rating_mva=np.where((rating > 0) & (rating < np.inf), rating, np.nan),
            source_shunt_pu=(g / base / 2 / tap**2).astype(complex),
            target_shunt_pu=(g / base / 2).astype(complex),
        )
        between = (source >= 0) & (target >= 0)
        found.append(branches.take(between))
        kept.append(used[between])
    return Branches.stack(found).with_circuits().take(np.concatenate(kept)), warnings


def _numbers(ids: Objects) -> Ints:
    """Number the branches by their names if those are all numbers, so that `line:7` is the line
    named 7.
    """
    if all(re.fullmatch("0|[1-9][0-9]{0,17}", name) for name in ids):
        return np.array(list(map(int, ids)), dtype=np.int64)
    return np.arange(1, len(ids) + 1)
