"""The operating points that a plan is for: other cases of the grid, and the rows of tables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.formats import case_source, live_format, load_case, parse
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.grid.snapshots import in_snapshot
from dbcp_cli.planning.describing.plan import Plan
from dbcp_cli.planning.posing.options import Options, flag


@dataclass(frozen=True, eq=False)
class States:
    """The `cases` come first. If there are any, the first is `case` itself."""

    case: Grid
    cases: tuple[Grid, ...]
    table: SnapshotTable | None

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def names(self) -> tuple[str, ...]:
        short = [Path(one.name).name for one in self.cases]
        if len(set(short)) < len(short):
            short = [one.name for one in self.cases]
        if len(set(short)) < len(short):
            short = [f"{name} ({place})" for place, name in enumerate(short, 1)]
        return (*short, *(self.table.names if self.table else ()))

    @cached_property
    def worth(self) -> Floats:
        """Each one's share of the whole."""
        weight = np.append(np.ones(len(self.cases)), self.table.weight if self.table else [])
        return np.asarray(weight / weight.sum())

    def grid(self, index: int) -> Grid:
        if index < len(self.cases):
            return self.cases[index]
        assert self.table is not None
        return in_snapshot(self.case, self.table, index - len(self.cases))

    def named(self, plan: Plan, index: int) -> Plan:
        """A plan that has the figures of this snapshot."""
        loaded = self.case if plan._task.base.case.snapshot is not None else None
        warnings = tuple(
            dict.fromkeys((*plan.warnings, *(self.table.warnings if self.table else ())))
        )
        return replace(plan, snapshot=self.names[index], warnings=warnings, _loaded=loaded)

    def index(self, name: str) -> int:
        """A time may be cut short, or have a T before its hour, as long as only one fits."""
        if name in self.names:
            return self.names.index(name)
        start = name.replace("T", " ")
        fits = [at for at, one in enumerate(self.names) if one.replace("T", " ").startswith(start)]
        if len(fits) == 1 and ":" in name:
            return fits[0]
        known = f"the {len(self):,} run from `{self.names[0]}` to `{self.names[-1]}`"
        raise InputError(f"{self.case.name}: --at: there is no snapshot `{name}`: {known}")


def states_for(case: Grid, options: Options, given: Sequence[Any] = ()) -> States | None:
    """Those `given` as paths, Sources or objects in memory, or the options', or the case's own."""
    if given := given or options.snapshots:
        return _read(case, given)
    if case.snapshots:
        return States(case, (), case.snapshots)
    for name in ("cover", "max_plans", "at"):
        if getattr(options, name) != getattr(Options, name):
            raise InputError(f"{case.name}: {flag(name)} has no effect without --snapshots")
    return None


def _read(case: Grid, given: Sequence[Any]) -> States:
    from dbcp_cli.formats.snapshots import is_table, read_snapshots

    cases, tables = list[Grid](), list[Any]()
    for item in given:
        item = case_source(item) if isinstance(item, str | os.PathLike) else item
        if isinstance(item, Source):
            if is_table(item):
                tables.append(item)
            else:
                cases.append(parse(item))
        elif isinstance(item, Grid):
            cases.append(item)
        elif _is_case(item):
            cases.append(load_case(item))
        else:
            tables.append(item)
    table = read_snapshots(case, tables) if tables else None
    return States(case, (case, *cases) if cases else (), table)


def _is_case(item: object) -> bool:
    if isinstance(item, Mapping):
        return "bus" in item and "profiles" not in item
    return live_format(item) is not None
