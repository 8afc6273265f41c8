"""What a year of snapshots costs, and how often an hour that was not simulated fails."""

import random
import re
import tempfile
from pathlib import Path

from dbcp_cli import load_case
from dbcp_cli.planning.islanding import make_plan
from dbcp_cli.planning.posing.criteria import panel_for
from dbcp_cli.planning.posing.options import Options
from dbcp_cli.planning.posing.task import prepare
from dbcp_cli.planning.snapshots.states import states_for

from measure import DBCP, heading, measure, medians, row, stock

SAMPLE = 100


def every_tenth(text):
    """A change table without the rows of nine labels in ten."""
    return re.sub(r"(?m)^\s*[0-9]*[1-9]\t.*CT_.*\n", "", text)


def unseen():
    """Judges, one by one, a sample of the hours that are called covered but were not simulated."""
    heading("Covered hours that were not simulated", "Grid", "Cover", "Sampled", "Of these, fail")
    for name in ("ACTIVSg200", "ACTIVSg2000"):
        grid = load_case(stock(f"case_{name}"))
        options = Options(snapshots=[stock(f"scenarios_{name}")])
        plan, states = make_plan(grid, options), states_for(grid, options)
        hours = [at for at, one in enumerate(plan.schedule) if one.covered and one.holds is None]
        failing = 0
        for hour in random.Random(0).sample(hours, SAMPLE):
            task = prepare(states.grid(hour), options, among_snapshots=True)
            judges = panel_for(task.base, options, None).judges
            passes = all(judge.verdict(plan._labels).passes for judge in judges)
            failing += not (passes and task.problem.score(plan._labels).inside)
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
