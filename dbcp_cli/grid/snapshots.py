"""Apply a table of snapshots to its grid, and join such tables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, vstack

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.grid.units import Generators
from dbcp_cli.series import Series


def in_snapshot(grid: Grid, table: SnapshotTable, index: int) -> Grid:
    """The grid in one snapshot. Mvar follow MW, and any inverters come after its own units.

    A unit that the snapshot takes to 0 MW is off. One that the case itself runs at 0 MW stays on,
    as a condenser does.
    """
    buses, units = grid.buses, grid.generators
    load, output = table.load_mw.at(index), table.output_mw.at(index)
    load_ratio = _ratio(load, buses.load_mw)
    load_mvar = buses.load_mvar * load_ratio
    changed = load != buses.load_mw
    buses = replace(
        buses,
        load_mw=load,
        load_mvar=load_mvar,
        infeed_mw=np.where(changed, -load.clip(max=0), buses.infeed_mw),
        infeed_mvar=np.where(changed, -load_mvar * (load < 0), buses.infeed_mvar),
    )
    most = units.max_mw if table.most_mw is None else table.most_mw.at(index)
    stays_on = (units.running & (units.p_mw == 0)) | units.external | units.grid_forming
    units = replace(
        units.at_output(output),
        running=(output != 0) | stays_on,
        q_mvar=units.q_mvar * np.where(units.voltage_pu > 0, 1, _ratio(output, units.p_mw)),
        given=units.given if table.given is None else table.given.at(index) > 0,
        max_mw=np.where(np.isnan(most), units.max_mw, most),
    )
    if table.drawn_mw is not None:
        units = units.drawing(table.drawn_mw.at(index), units.drawn_mvar * load_ratio[units.bus])
    if table.inverter_mw is not None:
        at = np.unique(table.inverter_mw.shares.indices).astype(np.int64)
        inverters = Generators(
            at,
            kind=np.array("inverter", dtype=object),
            p_mw=table.inverter_mw.at(index)[at],
            weather=np.array(True),
            label=np.array("0", dtype=object),
            controllable=np.array(False),
            inverter=np.array(True),
            given=np.array(True),
        )
        units = Generators.stack([units, inverters])
    if table.started_mw is not None:
        drawn = grid.elements.p_mw * grid.elements.is_load
        elements = replace(grid.elements, p_mw=drawn + table.started_mw.at(index))
        grid = replace(grid, elements=elements)
    name = table.names[index]
    return replace(grid, buses=buses, generators=units, snapshots=None, snapshot=name)


def placing(places: Ints, count: int) -> csr_array:
    """The shares that put each profile, whole, on its place among `count`."""
    return csr_array((np.ones(len(places)), (np.arange(len(places)), places)), (len(places), count))


def joined(grid: Grid, parts: Sequence[SnapshotTable]) -> SnapshotTable:
    """Put tables one after another. All must have been read for `grid`."""
    if len(parts) == 1:
        return parts[0]

    def chained(series: list[Series | None], absent: Floats) -> Series | None:
        if all(one is None for one in series):
            return None
        pairs = zip(series, parts, strict=True)
        return _chained([one or Series.constant(absent, len(part)) for one, part in pairs])

    return SnapshotTable(
        tuple(name for part in parts for name in part.names),
        np.concatenate([part.weight for part in parts]),
        _chained([part.load_mw for part in parts]),
        _chained([part.output_mw for part in parts]),
        chained([part.inverter_mw for part in parts], np.zeros(len(grid.buses))),
        chained([part.most_mw for part in parts], grid.generators.max_mw),
        chained([part.given for part in parts], np.zeros(len(grid.generators))),
        tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        chained([part.started_mw for part in parts], np.zeros(len(grid.elements))),
        drawn_mw=chained([part.drawn_mw for part in parts], grid.generators.drawn_mw),
    )


def _chained(parts: list[Series]) -> Series:
    """Profiles with the same shares become one, so that twelve months are no wider than one."""
    shares: csr_array = vstack([part.shares for part in parts], format="csr")
    known: dict[tuple[bytes, bytes], int] = {}
    first = [
        known.setdefault((shares.indices[a:b].tobytes(), shares.data[a:b].tobytes()), row)
        for row, (a, b) in enumerate(pairwise(shares.indptr.tolist()))
    ]
    kept, column = np.unique(np.array(first, dtype=np.int64), return_inverse=True)
    profiles, top, left = np.zeros((sum(map(len, parts)), len(kept))), 0, 0
    for part in parts:
        height, width = part.profiles.shape
        np.add.at(profiles[top : top + height].T, column[left : left + width], part.profiles.T)
        top, left = top + height, left + width
    return Series(profiles, shares[kept])


def _ratio(new: Floats, old: Floats) -> Floats:
    return np.divide(new, old, out=np.ones(len(old)), where=old != 0)
