"""The power-flow check on a large grid, and how a batch uses cores and memory."""

import tempfile
from pathlib import Path

from measure import DBCP, heading, measure, medians, row, stock

STUDY = 'cases = "case39"\nmethod = "theorem"\noutages = "n-1"\n'


def main():
    measure(*DBCP, "island", "case300")  # The first large run compiles the search's inner loop.
    heading("--power-flow", "Grid", "dc", "ac")
    for case in ("case118", "case9241pegase"):
        runs = (
            measure(*DBCP, "island", stock(case), "--power-flow", model) for model in ("dc", "ac")
        )
        row(case, *(f"{run.seconds:.1f} s" for run in runs))

    heading("N-1 on case118: 186 runs", "One process", "Two", "Speed-up")
    one, two = medians(
        *((*DBCP, "batch", "case118", "--n-1", "-j", jobs) for jobs in (1, 2)), rounds=5
    )
    row(f"{one.seconds:.1f} s", f"{two.seconds:.1f} s", f"{one.seconds / two.seconds:.2f} ×")

    heading("Peak memory of a batch", "Runs", "Largest process")
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        for seeds in (5, 100):
            study.write_text(f"{STUDY}seed = {list(range(seeds))}")
            row(f"{46 * seeds:,}", f"{measure(*DBCP, 'batch', study).megabytes:.0f} MB")


if __name__ == "__main__":
    main()
