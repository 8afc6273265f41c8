"""What `--method exact` proves in a minute."""

from statistics import mean

from measure import DBCP, heading, measure, row, stock

CASES = (
    "case300", "case1354pegase", "case_ACTIVSg2000", "case2383wp", "case6515rte",
    "case9241pegase", "case_ACTIVSg10k",
)  # fmt: skip
TASKS = {"Branches": (), "Flow, MW": ("--minimize=flow",), "Branches, k = 4": ("-k4",)}


def gap_and_cell(case, flags):
    run = measure(
        *DBCP, "island", stock(case), "--method=exact", "--time-limit=60", "--dynamics=none",
        "--voltage-range=none", "--format=json", *flags,
    )  # fmt: skip
    plan = run.json
    cut = plan["disruption_mw"] if "--minimize=flow" in flags else len(plan["cut"])
    if plan["optimal"]:
        return 0, f"{cut:,.0f}, proved in {run.seconds:.0f} s"
    bound = plan["lower_bound"] or 0
    return 1 - bound / cut, f"{bound:,.0f} to {cut:,.0f}"


def main():
    measure(*DBCP, "island", "case300", "--method=exact")  # This compiles the inner loops.
    heading("The smallest cut after 60 s", "Grid", *TASKS)
    gaps = []
    for case in CASES:
        own, cells = zip(*(gap_and_cell(case, flags) for flags in TASKS.values()), strict=True)
        gaps.append(own)
        row(case, *cells)
    row("Mean gap", *(f"{mean(column):.0%}" for column in zip(*gaps, strict=True)))


if __name__ == "__main__":
    main()
