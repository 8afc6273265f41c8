"""Operators' constraints from a TOML file."""

import os
import tomllib
from typing import Any

from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.planning.inputs.options import Options

_LISTS = ("groups", "keep", "outages")
_KEYS = (*_LISTS, "keep_transformers")


def read_toml(source: Source) -> dict[str, Any]:
    """Read a TOML file. Keys may be in any letter case, and have hyphens as the flags do."""

    def tidy(table: dict[str, Any]) -> dict[str, Any]:
        keys = [key.lower().replace("-", "_") for key in table]
        if len(set(keys)) < len(keys):
            raise source.error(f"`{max(keys, key=keys.count)}` is given twice")
        values = (tidy(value) if isinstance(value, dict) else value for value in table.values())
        return dict(zip(keys, values, strict=True))

    try:
        return tidy(tomllib.loads(source.text))
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise source.error(f"not valid TOML: {error}") from None


def with_constraints(given: dict[str, Any], path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `given` options with the file's constraints added. The file's groups come first."""
    source = read_source(path)
    table = read_toml(source)
    for key in sorted(table.keys() - set(_KEYS)):
        raise source.error(f"`{key}` is not one of {', '.join(_KEYS)}")
    try:
        listed = Options(**table)
    except InputError as error:
        raise source.error(str(error)) from None
    lists = {name: [*getattr(listed, name), *given[name]] for name in _LISTS}
    return (
        given
        | lists
        | {"keep_transformers": listed.keep_transformers or given["keep_transformers"]}
    )
