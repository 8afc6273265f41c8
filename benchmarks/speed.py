"""Whole-process time and memory: against the usual script, and on ten times the largest grid."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from dbcp_cli.formats.matpower import m_file
from dbcp_cli.formats.matpower.tables import Tables
from dbcp_cli.formats.reading import read_source

from measure import DBCP, heading, measure, medians, row, stock

TIES = 20
SET_POINTS = "--dispatch=slack"


def ten_copies(case):
    """The copies form a ring, each tied to the next at twenty buses drawn at random."""
    tables = m_file.read_tables(read_source(stock(case)))
    numbers, rng = tables["bus"][:, 0], np.random.default_rng(0)
    stacks = {"bus": [], "gen": [], "branch": []}
    for copy in range(10):
        for name, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
            stacks[name].append(tables[name].copy())
            stacks[name][-1][:, :columns] += copy * numbers.max()
        ties = tables["branch"][:TIES].copy()
        ties[:, :2] = (
            rng.choice(numbers, (TIES, 2)) + np.array([copy, (copy + 1) % 10]) * numbers.max()
        )
        stacks["branch"].append(ties)
    matrices = {name: np.concatenate(stack) for name, stack in stacks.items()}
    return m_file.write(Tables(tables.base_mva, matrices), "copies")


def cost(run):
    return f"{run.seconds:.2f} s, {run.megabytes:.0f} MB"


def ratios(run, other):
    return f"{run.seconds / other.seconds:.2f} ×", f"{run.megabytes / other.megabytes:.2f} ×"


def main():
    measure(*DBCP, "island", "case300")  # The first large run compiles the search's inner loop.
    heading("Against the usual script", "Grid", "Run", "dbcp", "Script", "Time", "Memory")
    for case in ("case118", "case9241pegase", "case_ACTIVSg70k"):
        script = (sys.executable, Path(__file__).with_name("usual_script.py"), stock(case))
        command = (*DBCP, "island", stock(case))
        default, ours, theirs = medians(command, (*command, SET_POINTS), script, rounds=5)
        row(case, "default", cost(default), cost(theirs), *ratios(default, theirs))
        row("", f"`{SET_POINTS}`", cost(ours), "", *ratios(ours, theirs))

    heading("Ten copies of case_ACTIVSg70k", "Buses", "dbcp", "Time", "Memory", "Inside the limits")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "copies.m")
        path.write_text(ten_copies("case_ACTIVSg70k"))
        large = measure(*DBCP, "island", path, SET_POINTS, "--format=json")
    row("700,000", cost(large), *ratios(large, ours), large.json["within_limits"])


if __name__ == "__main__":
    main()
