"""Enter in the table of units what the options say of them: a DYR file, and `--grid-forming`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.formats.psse.dyr import Dyr
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import bus_rows, some
from dbcp_cli.grid.model import Grid, plain_name
from dbcp_cli.physics.dynamics.unit_models import with_machine_data

_FLAG = "--grid-forming"


def with_unit_options(
    cases: Sequence[Grid], dyr: Dyr | None, grid_forming: Sequence[Any]
) -> tuple[Grid, ...]:
    """Raises InputError for a name that stands for no unit in service in any of the cases."""
    if dyr:
        cases = [with_machine_data(case, dyr.units) for case in cases]
    marked = [np.zeros(len(case.generators), dtype=bool) for case in cases]
    for name in grid_forming:
        named = [_able_units(case, str(name).strip()) for case in cases]
        if not any(units.any() for units in named):
            raise _no_such_unit(cases[0], str(name).strip())
        marked = [before | units for before, units in zip(marked, named, strict=True)]
    return tuple(
        replace(case, generators=case.generators.forming_the_grid(units)) if units.any() else case
        for case, units in zip(cases, marked, strict=True)
    )


def _able_units(grid: Grid, name: str) -> Mask:
    """The units of this name that have any MW to give, which compensators and loads have not."""
    if grid.plain:
        raise InputError(f"{grid.name}: {_FLAG} needs a grid, and this is a plain graph")
    units = grid.generators
    has_none = (units.max_mw <= 0) & (units.p_mw <= 0) & (units.drawn_mw >= 0)
    return np.asarray(_units_named(grid, name) & ~units.compensator & ~has_none)


def _units_named(grid: Grid, name: str) -> Mask:
    """A bus stands for its units, `30#1` for one of them by its machine identifier, and `sgen:2`
    for an element by its row or index. A unit's own id or name serves too.
    """
    units, (bus, _, label) = grid.generators, name.rpartition("#")
    if not plain_name(name):  # It would match every unit that has no name.
        raise InputError(f"{grid.name}: {_FLAG} needs a bus or a unit, not {name!r}")
    if len(rows := bus_rows(grid, name)) > 1:
        choices = some(grid.buses.id[rows])
        raise InputError(
            f"{grid.name}: {_FLAG}: several buses are called {name}: write one of {choices}"
        )
    if rows:
        return np.asarray(units.bus == rows[0])
    if len(rows := bus_rows(grid, bus.strip())) == 1:
        return np.asarray((units.bus == rows[0]) & (units.label == label.strip().upper()))
    if match := re.fullmatch(r"([A-Za-z_ ]+?)\s*:\s*([0-9]{1,18})", name):
        return np.asarray((units.kind == match[1]) & (units.number == int(match[2])))
    wanted, elements = plain_name(name), grid.elements
    called = [
        wanted in map(plain_name, pair) for pair in zip(elements.name, elements.id, strict=True)
    ]
    keys = set(zip(elements.kind[called], elements.number[called].tolist(), strict=True))
    own = zip(units.kind, units.number.tolist(), units.id, strict=True)
    return np.array([(kind, number) in keys or id == name for kind, number, id in own], dtype=bool)


def _no_such_unit(grid: Grid, name: str) -> InputError:
    if _units_named(grid, name).any():
        cause = f"{name} has no MW to give, so it cannot carry an island"
    elif bus_rows(grid, name):
        cause = f"bus {name} has no unit in service"
    else:
        forms = "write a bus, 30#1 for one of its units, gen:2, or a unit's name"
        cause = f"there is no unit {name} in service: {forms}"
    return InputError(f"{grid.name}: {_FLAG}: {cause}")
