"""pandapower's JSON and Excel files.

pandapower imports whichever module a file names before it consults its allow list, and importing
is running. So every name in a file is screened here first, and pandapower's checks follow.
"""

import io
import json
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd

from dbcp_cli.formats.archives import MAX_WORKBOOK_BYTES
from dbcp_cli.formats.pandapower.elements import Net, quietly, to_grid
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid

_TRUSTED = re.compile(
    r"builtins|numpy|networkx|shapely|geopandas(\.geodataframe)?|pandas(\.core(\.[a-z]\w*)*)?"
    r"|pandapower(\.(auxiliary|io_utils|control|timeseries|protection|groups?)(\.[A-Za-z]\w*)*)?"
)


@contextmanager
def _loading(source: Source) -> Iterator[None]:
    try:
        with quietly():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pandapower has no error class of its own for a bad file
        raise source.error(f"pandapower cannot load it: {str(error)[:300]}") from None


def read_json(source: Source, document: dict[str, Any]) -> Grid:
    """Read a net from JSON. Controllers of the user's own classes are left out, with a warning."""
    with _loading(source):
        tables, text, warnings = document.get("_object", document), source.text, []
        if isinstance(tables, dict) and (name := next(_untrusted(tables.get("controller")), None)):
            del tables["controller"]
            text = json.dumps(document)
            warnings.append(f"its controllers are left out, as loading them would import `{name}`")
        _screen(source, document)
        net = pandapower.from_json_string(text, convert=True)
    grid = to_grid(net, source.name)
    return replace(grid, warnings=(*warnings, *grid.warnings))


def loaded_again(source: Source) -> Net:
    """A net that dbcp has written, without the tables that hold the user's own classes."""
    with _loading(source):
        document = json.loads(source.text)
        tables = document["_object"].items()
        document["_object"] = {name: one for name, one in tables if not any(_untrusted(one))}
        return pandapower.from_json_string(json.dumps(document))


def read(source: Source) -> Grid:
    """A workbook written by pandapower's `to_excel`."""
    with _loading(source), tempfile.TemporaryDirectory() as folder:
        members = zipfile.ZipFile(io.BytesIO(source.data)).infolist()
        source.check_size(sum(member.file_size for member in members), MAX_WORKBOOK_BYTES)
        path = Path(folder, "net.xlsx")
        path.write_bytes(source.data)
        sheets = pd.read_excel(path, sheet_name=None, engine="openpyxl")
        if "bus" not in sheets:
            raise source.error("this workbook has no `bus` sheet, so pandapower did not write it")
        _screen(
            source, [sheet.select_dtypes(object).to_numpy().tolist() for sheet in sheets.values()]
        )
        net = pandapower.from_excel(str(path), drop_invalid_geodata=True)
    return to_grid(net, source.name)


def _screen(source: Source, content: Any) -> None:
    for name in _untrusted(content):
        raise source.error(f"loading it would import or read `{name}`, which is not allowed")


def _untrusted(value: Any) -> Iterator[str]:
    """Yield what the content would have pandapower import or open, also in JSON
    inside its texts.
    """
    if isinstance(value, str):
        if value.lstrip()[:1] in ("{", "[", '"') and ("_module" in value or "\\u" in value):
            try:
                yield from _untrusted(json.loads(value))
            except ValueError:
                yield from ["unreadable JSON"] * ("_module" in value or "\\u00" in value)
    elif isinstance(value, dict):
        if "_module" in value:
            module, kind, content = str(value["_module"]), value.get("_class"), value.get("_object")
            if not _TRUSTED.fullmatch(module) or (kind == "function" and module == "builtins"):
                yield f"{module}.{kind}"[:80]
            elif (
                module.startswith("pandas")
                and isinstance(content, str)
                and content.lstrip()[:1] not in ("{", "[")
            ):
                yield content[:80]  # pandas would take it for a path
        for item in value.values():
            yield from _untrusted(item)
    elif isinstance(value, list):
        for item in value:
            yield from _untrusted(item)
