"""The switching list for a full simulator: as a PSS/E contingency, and as events for ANDES.

Both open the outages too, as the case that they go with has those in service.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.formats.matpower.tables import Tables
from dbcp_cli.formats.psse.branches import Branch
from dbcp_cli.formats.psse.case import RawTables
from dbcp_cli.formats.psse.export import network_of
from dbcp_cli.formats.psse.network import Network
from dbcp_cli.formats.psse.records import Record
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import branch_name
from dbcp_cli.grid.model import Grid

_SPLIT_S = 1.0
"""The split comes after a second, in which the user can see that the case starts at rest."""


class Openings(NamedTuple):
    """The branches of a case, as it was loaded, that are to be opened."""

    grid: Grid
    cut: Mask
    outages: Mask


def check(grid: Grid, format: str) -> None:
    """Raises InputError if the other tool would not know the grid's branches as dbcp does."""
    if not isinstance(grid.origin, Tables):
        raise InputError(f"{grid.name}: --format {format} needs a PSS/E or MATPOWER case")


def contingency(cases: Sequence[Openings]) -> str:
    cut, outages = list[str](), list[str]()
    for grid, *opened in cases:
        check(grid, "con")
        network = network_of(grid) if isinstance(grid.origin, RawTables) else None
        cut += _openings(grid, network, opened[0])
        outages += _openings(grid, network, opened[1])
    comment = ["COM The outages of the plan follow its cut"] * bool(outages)
    lines = [*comment, "CONTINGENCY 'SPLIT'", *cut, *outages]
    return "\n".join([*dict.fromkeys(lines), "END", "END", ""])


def _openings(grid: Grid, network: Network | None, opened: Mask) -> Iterator[str]:
    """Write the OPEN records. THREEWINDING opens one winding: that of the first bus."""
    branches, ids = grid.branches, grid.buses.id
    for at in np.flatnonzero(opened).tolist():
        buses, opening = [ids[branches.source[at]], ids[branches.target[at]]], "BRANCH FROM"
        label = branches.label[at] or str(branches.circuit[at])
        if network:
            element = network.element(branches.kind[at], branches.number[at])
            if element.record.table in ("subswd", "facts"):
                raise _refusal(grid, at, "con", f"a {element.record.kind}")
            record = element.record
            if branches.opened_at[at]:
                number = branches.number[at]
                record = next(one.record for one in network.multi_section if number in one.sections)
                label = "&" + record.text("mslid", "&1").upper().removeprefix("&")
            buses = [abs(record.whole(end)) for end in ("ibus", "jbus")]
            if isinstance(element, Branch) and element.winding:
                buses, opening = [*buses, abs(element.record.whole("kbus"))], "THREEWINDING AT"
                buses.insert(0, buses.pop(element.winding - 1))
        circuit = label if label.isalnum() else "'{}'".format(label.replace("'", ""))
        yield f" OPEN {opening} BUS {' TO BUS '.join(map(str, buses))} CIRCUIT {circuit}"


def andes(openings: Openings) -> str:
    check(grid := openings.grid, "andes")
    branches, lines = grid.branches, []
    numbers = _andes_numbers(network_of(grid)) if isinstance(grid.origin, RawTables) else None
    cut, outages = map(branches.whole_lines, (openings.cut, openings.outages))
    for at in (*np.flatnonzero(cut), *np.flatnonzero(outages)):
        number = int(branches.number[at])
        if branches.kind[at] == "switch" or (numbers and number not in numbers):
            raise _refusal(grid, at, "andes", "a device that ANDES does not read")
        lines.append(f"Line 'Toggle' Line_{numbers[number] if numbers else number} {_SPLIT_S} /\n")
    return "".join(lines)


def _andes_numbers(network: Network) -> dict[int, int]:
    """Map our branch numbers to those of ANDES, which keeps three windings in place where dbcp puts
    them last.
    """
    ours: dict[Record, list[int]] = defaultdict(list)
    for number, branch in enumerate(network.branches, 1):
        ours[branch.record].append(number)
    records = (*network.records["acline"], *network.records["transformer"])
    return {number: n for n, number in enumerate((at for one in records for at in ours[one]), 1)}


def _refusal(grid: Grid, row: int, format: str, what: str) -> InputError:
    cause = f"--format {format} cannot open {branch_name(grid, row)}, {what}"
    return InputError(f"{grid.name}: {cause}. Use --export, or --keep it closed")
