"""How large a series may be."""

from dbcp_cli.grid.errors import InputError

MAX_VALUES = 200_000_000
"""Load and generation at each of 10,000 buses, for each hour of a leap year, are 176 million."""
MAX_SNAPSHOTS = 1_000_000
"""More than a century of hours, or nine years of five-minute steps."""
LARGEST_MW = 1e15
"""Beyond this, sums of megawatts lose their meaning in floats."""


def check_size(label: str, snapshots: int, values: int) -> None:
    for count, most, what in (
        (snapshots, MAX_SNAPSHOTS, "snapshots"),
        (values, MAX_VALUES, "values"),
    ):
        if count > most:
            raise InputError(f"{label}: it has more than the limit of {most:,} {what}")
