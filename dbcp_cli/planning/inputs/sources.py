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


def read_sources(
    case: Grid, options: Options, given: Sequence[Any] = (), stored_columns: Sequence[str] = ()
) -> Sources:
    """Read the snapshots: those `given` as paths, Sources or objects, or else the options', or the
    case's own.
    """
    if given := given or options.snapshots:
        return _read(case, given, options, stored_columns)
    _refuse_columns(case, options, stored_columns)
    for name in () if case.snapshots else ("cover", "max_plans", "at"):
        if getattr(options, name) != getattr(Options, name):
            raise InputError(f"{case.name}: {flag(name)} has no effect without --snapshots")
    return Sources((case,), case.snapshots)


def _read(
    case: Grid, given: Sequence[Any], options: Options, stored_columns: Sequence[str]
) -> Sources:
    """A stored plan's own `--column`s may name headings that today's tables do not have."""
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
        _refuse_columns(case, options, stored_columns)
        return Sources(tuple(cases), None)
    table = read_snapshots(case, tables, options.columns, options.load_scale, stored_columns)
    return Sources(tuple(cases), table)


def _refuse_columns(case: Grid, options: Options, stored_columns: Sequence[str]) -> None:
    if set(options.columns).difference(stored_columns):
        raise InputError(f"{case.name}: --column has no effect without a table in --snapshots")


def _is_case(item: object) -> bool:
    if isinstance(item, Mapping):
        return "bus" in item and "profiles" not in item
    return live_format(item) is not None
