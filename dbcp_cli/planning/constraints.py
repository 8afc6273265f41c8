"""Operators' constraints from a TOML file."""

import os
import tomllib
from dataclasses import replace
from typing import Any

from dbcp_cli.formats.source import Source, read_source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.planning.options import Options

_LISTS = ("groups", "keep", "outages")
_KEYS = (*_LISTS, "keep_transformers")


def read_toml(source: Source) -> dict[str, Any]:
    try:
        return tomllib.loads(source.text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise source.error(f"not valid TOML: {error}") from None


def with_constraints(options: Options, path: str | os.PathLike[str]) -> Options:
    """`options` with the file's constraints added. The file's groups come first."""
    source = read_source(path)
    table = read_toml(source)
    for key in table.keys() - set(_KEYS):
        raise source.error(f"`{key}` is not one of {', '.join(_KEYS)}")
    try:
        given = Options(**table)
    except InputError as error:
        raise source.error(str(error)) from None
    lists: dict[str, Any] = {
        name: (*getattr(given, name), *getattr(options, name)) for name in _LISTS
    }
    transformers = given.keep_transformers or options.keep_transformers
    return replace(options, keep_transformers=transformers, **lists)
