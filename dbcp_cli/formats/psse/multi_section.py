"""Multi-section lines: branches in series that have breakers only at the line's two ends."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from dbcp_cli.formats.psse.branches import Branch
from dbcp_cli.formats.psse.layouts import DUMMY_BUSES
from dbcp_cli.formats.psse.records import Record, Records


class MultiSectionLine(NamedTuple):
    """`sections` are the numbers of its branches, from one end to the other."""

    record: Record
    sections: list[int]
    opened_at: int
    """The end section that stands for the line in a cut, or 0 if the line is never opened."""


def lines_of(
    records: Records, branches: list[Branch], served: set[int]
) -> Iterator[MultiSectionLine]:
    """Read the multi-section lines. `served` are the buses with a load or a unit, which would go
    dark with their line.
    """
    between = defaultdict(list)
    for number, branch in enumerate(branches if records["msline"] else (), 1):
        between[frozenset((branch.source, branch.target))].append(number)
    for record in records["msline"]:
        start, end, *dummies = (abs(record.whole(one)) for one in ("ibus", "jbus", *DUMMY_BUSES))
        dummies = [bus for bus in dummies if bus]
        found = [between[frozenset(pair)] for pair in pairwise([start, *dummies, end])]
        line = f"the multi-section line {start}-{end} of {record.place}"
        if not dummies or any(len(parallel) != 1 for parallel in found):
            cause = "is not one chain of branches, so its sections count as lines of their own"
            records.warnings[f"{line} {cause}"] = None
            continue
        sections = [number for (number,) in found]
        # A plan's figures keep the other sections energised, so the least charging is left there.
        opened_at = max(sections[0], sections[-1], key=lambda one: branches[one - 1].charging)
        for bus in sorted(served.intersection(dummies))[:1]:
            records.warnings[f"{line} is never opened: its bus {bus} would go dark"] = None
            opened_at = 0
        yield MultiSectionLine(record, sections, opened_at)
