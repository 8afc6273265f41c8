"""RAWX, which is revision 35 or later as JSON, as records."""

from typing import Any

from dbcp_cli.formats.psse.case import to_grid
from dbcp_cli.formats.psse.records import Records
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.model import Grid


def read_document(source: Source, network: dict[str, Any]) -> Grid:
    return to_grid(records_of(source, network), source)


def records_of(source: Source, network: dict[str, Any]) -> Records:
    records = Records()
    for name, table in network.items():
        if not isinstance(table, dict) or "fields" not in table:
            continue
        fields, rows = table["fields"], table.get("data") or []
        if not isinstance(fields, list) or not isinstance(rows, list):
            raise source.error(f"`{name}` needs a list of `fields` and a list of `data`")
        names = [str(field).lower() for field in fields]
        for number, row in enumerate(rows if not rows or isinstance(rows[0], list) else [rows], 1):
            place = f"row {number} of `{name}`"
            if not isinstance(row, list) or len(row) > len(names):
                raise source.error(f"{place} is not a list of at most {len(names)} values")
            records.add(name.lower(), place, dict(zip(names, row, strict=False)), (number, names))
    if not records["caseid"]:
        raise source.error("there is no `caseid`, so this is no whole RAWX case")
    return records
