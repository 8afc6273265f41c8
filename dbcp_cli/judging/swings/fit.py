"""How a DYR file fits a grid: what it describes, and what it leaves to be guessed."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.formats.psse.dyr import Dyr
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.swings.findings import MachineSource
from dbcp_cli.physics.dynamics.unit_models import matched

_STRAY_SHARE = 0.25
"""A file looks like another grid's if this share of both its records and the units are unmatched. A
grid's own file may lack many units, or describe many that are off, but hardly both.
"""
_MOST_NAMED = 3
"""So many unread models are named, which fit one line."""


class Fit:
    def __init__(self, grid: Grid, dyr: Dyr) -> None:
        """Raises InputError if the file describes none of the grid's units."""
        self.grid, self.dyr, keys = grid, dyr, matched(grid, dyr.units)
        if not keys:
            number, label = next(iter(dyr.units))
            first = f"its first is machine {label} of bus {number}"
            raise InputError(
                f"{dyr.name}: none of its machines is a running unit of {grid.name}: {first}"
            )
        self.models = {row: dyr.units[key] for row, key in keys.items()}
        self.unused = [*dyr.units.keys() - keys.values()]

    @cached_property
    def source(self) -> MachineSource:
        models, dyr, units = self.models.values(), self.dyr, self.grid.generators
        known = sum(not one.typical for one in models)
        machines = sum(not (one.typical or one.forming or one.inertia_s is None) for one in models)
        described = np.isin(np.arange(len(units)), list(self.models))
        return MachineSource(
            file=dyr.name,
            units=len(units),
            matched=known,
            inverters=int(units.inverter.sum()),
            typical=int((~units.inverter & ~(units.consumes & ~described)).sum()) - machines,
            governors=sum(bool(one.governor and one.inertia_s is not None) for one in models),
            unused=len(self.unused),
            simplified=dyr.simplified,
            passed_over=dyr.passed_over,
        )

    def warnings(self, case: Grid) -> Iterator[str]:
        """List the warnings about the DYR file. `case` is the whole of which the grid is a
        component.
        """
        yield from self.dyr.warnings
        records, units = len(self.dyr.units), self.grid.generators
        elsewhere = len(matched(case, self.dyr.units)) - len(self.models)
        stray, bare = len(self.unused) - elsewhere, np.delete(~units.inverter, list(self.models))
        buses = {*case.rows, *map(str, case.generators.file_bus.tolist())} if stray > 0 else ()
        if stray > _STRAY_SHARE * records and (
            bare.sum() > _STRAY_SHARE * len(units)
            or sum(str(bus) not in buses for bus, _ in self.unused) > records / 2
        ):
            yield (
                f"{self.dyr.name} looks like another grid's: {stray:,} of its {records:,} machines "
                f"match no running unit, and it describes {len(self.models):,} of the "
                f"{len(units):,} that run"
            )

    def doubt(self, inside: Mask, kind: str) -> str:
        """Name the unread models that a failure among these buses may come from, to follow its
        message.
        """
        names = Counter[str]()
        for row, unread in self._unread.items():
            model = self.models.get(row)
            guessed = model is None or model.typical or model.forming
            ungoverned = kind == "frequency" and not (model and model.governor)
            if inside[self.grid.generators.bus[row]] and (guessed or ungoverned):
                names.update(unread)
        if not names:
            return ""
        shown = ", ".join(name for name, _ in names.most_common(_MOST_NAMED))
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return f", perhaps because {shown}{more} {'were' if len(names) > 1 else 'was'} not read"

    @cached_property
    def _unread(self) -> dict[int, tuple[str, ...]]:
        keys = matched(self.grid, {**self.dyr.units, **self.dyr.unread})
        return {row: self.dyr.unread[key] for row, key in keys.items() if key in self.dyr.unread}
