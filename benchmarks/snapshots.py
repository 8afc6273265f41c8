"""What a year of snapshots costs, against the same run without them and a tenth of the year."""

import re
import tempfile
from pathlib import Path

from measure import DBCP, heading, measure, medians, row, stock


def every_tenth(text):
    """A change table without the rows of nine labels in ten."""
    return re.sub(r"(?m)^\s*[0-9]*[1-9]\t.*CT_.*\n", "", text)


def main():
    table = stock("scenarios_ACTIVSg2000")
    command = (*DBCP, "island", stock("case_ACTIVSg2000"), "--format=json")
    measure(*DBCP, "island", "case_ACTIVSg200", "--snapshots=week_ACTIVSg200.csv")  # compiles
    with tempfile.TemporaryDirectory() as folder:
        tenth = Path(folder, "tenth.m")
        tenth.write_text(every_tenth(table.read_text()))
        runs = medians(command, *((*command, "--snapshots", one) for one in (tenth, table)))
    heading("case_ACTIVSg2000", "Snapshots", "Run", "Time", "Branches", "Cover", "Simulated")
    for run in runs:
        plan = run.json
        cover = plan["cover"] or {"snapshots": "none", "percent": None, "simulated": 1}
        row(
            cover["snapshots"],
            f"{run.seconds:.2f} s, {run.megabytes:.0f} MB",
            f"{run.seconds / runs[0].seconds:.1f} ×",
            len(plan["cut"]),
            "" if cover["percent"] is None else f"{cover['percent']:.1f}%",
            cover["simulated"],
        )


if __name__ == "__main__":
    main()
