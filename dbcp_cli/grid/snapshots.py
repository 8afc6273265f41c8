"""Many operating points of one grid."""

from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.grid.model import Floats, Generators, Grid
from dbcp_cli.series import Series


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Each Series follows the rows of a table of the grid that it was read for."""

    names: tuple[str, ...]
    weight: Floats
    """What each counts for in the cover, such as the hours that it stands for."""
    load_mw: Series
    """By bus. It takes the place of `Buses.load_mw`."""
    output_mw: Series
    """By unit."""
    inverter_mw: Series | None = None
    """By bus: generation where no unit runs."""
    most_mw: Series | None = None
    """By unit: its maximum, where that changes with the weather or the like."""
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    def applied(self, grid: Grid, index: int) -> Grid:
        """The grid in one snapshot. Mvar follow MW, and any inverters come after its own units."""
        buses, units = grid.buses, grid.generators
        load, output = self.load_mw.at(index), self.output_mw.at(index)
        load_mvar = buses.load_mvar * _ratio(load, buses.load_mw)
        changed = load != buses.load_mw
        buses = replace(
            buses,
            load_mw=load,
            load_mvar=load_mvar,
            infeed_mw=np.where(changed, -load.clip(max=0), buses.infeed_mw),
            infeed_mvar=np.where(changed, -load_mvar * (load < 0), buses.infeed_mvar),
        )
        units = replace(
            units,
            p_mw=output,
            q_mvar=units.q_mvar * np.where(units.voltage_pu > 0, 1, _ratio(output, units.p_mw)),
            max_mw=units.max_mw if self.most_mw is None else self.most_mw.at(index),
        )
        if self.inverter_mw is not None:
            at = np.unique(self.inverter_mw.shares.indices).astype(np.int64)
            inverters = Generators(
                at,
                kind=np.array("inverter", dtype=object),
                p_mw=self.inverter_mw.at(index)[at],
                label=np.array("0", dtype=object),
                controllable=np.array(False),
                inverter=np.array(True),
            )
            units = Generators.stack([units, inverters])
        name = self.names[index]
        return replace(grid, buses=buses, generators=units, snapshots=None, snapshot=name)


def _ratio(new: Floats, old: Floats) -> Floats:
    return np.divide(new, old, out=np.ones(len(old)), where=old != 0)
