"""Read what `--snapshots` names: other cases of the grid, and tables."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dbcp_cli.formats import case_source, live_format, load_case, parse
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid, SnapshotTable
from dbcp_cli.planning.inputs.options import Options, flag


class Sources(NamedTuple):
    """The inputs of a task. The first of the `cases` is CASE, and the `table` is of its buses and
    units.
    """

    cases: tuple[Grid, ...]
    table: SnapshotTable | None


def read_sources(case: Grid, options: Options, given: Sequence[Any] = ()) -> Sources:
    """Read the snapshots: those `given` as paths, Sources or objects, or else the options', or the
    case's own.
    """
    if given := given or options.snapshots:
        return _read(case, given, options)
    _refuse_columns(case, options)
    for name in () if case.snapshots else ("cover", "max_plans", "at"):
        if getattr(options, name) != getattr(Options, name):
            raise InputError(f"{case.name}: {flag(name)} has no effect without --snapshots")
    return Sources((case,), case.snapshots)


def _read(case: Grid, given: Sequence[Any], options: Options) -> Sources:
    from dbcp_cli.formats.snapshots import is_table, read_snapshots

    cases, tables = [case], list[Any]()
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
    if not tables:
        _refuse_columns(case, options)
        return Sources(tuple(cases), None)
    return Sources(tuple(cases), read_snapshots(case, tables, options.columns, options.load_scale))


def _refuse_columns(case: Grid, options: Options) -> None:
    if options.columns:
        raise InputError(f"{case.name}: --column has no effect without a table in --snapshots")


def _is_case(item: object) -> bool:
    if isinstance(item, Mapping):
        return "bus" in item and "profiles" not in item
    return live_format(item) is not None
