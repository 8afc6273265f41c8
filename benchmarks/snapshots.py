"""What a year of snapshots costs, and how often an hour that was not simulated fails."""

import random
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from dbcp_cli import island, load_case
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.snapshots import read_snapshots

from measure import DBCP, heading, measure, medians, row, stock

SAMPLE = 100


def every_tenth(text):
    """A change table without the rows of nine labels in ten."""
    return re.sub(r"(?m)^\s*[0-9]*[1-9]\t.*CT_.*\n", "", text)


def unseen():
    """Judges, one by one, a sample of the hours that are estimated to be covered."""
    heading("Hours estimated to be covered", "Grid", "Cover", "Sampled", "Of these, fail")
    for name in ("ACTIVSg200", "ACTIVSg2000"):
        grid = load_case(stock(f"case_{name}"))
        grid = replace(
            grid, snapshots=read_snapshots(grid, [read_source(stock(f"scenarios_{name}"))])
        )
        plan = island(grid)
        hours = [one.snapshot for one in plan.schedule if one.covered and one.status == "estimated"]
        cut, failing = [(one.from_bus, one.to_bus) for one in plan.cut], 0
        for hour in random.Random(0).sample(hours, SAMPLE):
            alone = island(grid, open=cut, at=hour, max_imbalance="none")
            failing += not (alone.within_limits and alone.dynamics.holds)
        row(name, f"{plan.cover.percent:.1f}%", SAMPLE, failing)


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
    unseen()
