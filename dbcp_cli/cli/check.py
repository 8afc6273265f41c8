"""`dbcp check`."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import click

from dbcp_cli.cli import console
from dbcp_cli.cli.flags import given_options, input_flags, plan_flags
from dbcp_cli.cli.help_page import Sectioned
from dbcp_cli.planning.inputs.options import amount_of


@click.command(cls=Sectioned, short_help="Check models, their islanding, or a stored plan.")
@click.argument("cases", metavar="CASE...", nargs=-1, required=True)
@click.option(
    "--plan", metavar="FILE", help="Verify this plan: dbcp's JSON, or a CSV of islands or branches."
)
@click.option(
    "--max-shed",
    metavar="1%|MW",
    help="Limit on the load that the islands must shed. It binds every covered snapshot, by a DC "
    "power flow unless you give --power-flow ac.",
)
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@click.option(
    "--format",
    type=click.Choice(["table", "json", "junit"]),
    help="Print as text, JSON or JUnit XML.",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Also write the results to a .xml (JUnit), .json or .txt file.",
)
@plan_flags
@input_flags
def check(
    cases: tuple[str, ...],
    plan: str | None,
    max_shed: str | None,
    strict: bool,
    format: str | None,
    output: str | None,
    input_format: str | None,
    nodes: str | None,
    **flags: Any,
) -> None:
    """Report every fault of each CASE, which may be a file, a folder or a glob.

    With any limit or constraint, check too that the grid can be islanded inside them. With
    --plan, check that the stored plan still holds. Exit 1 if a check fails, and 2 if a file or
    an option cannot be used.

    \b
    Examples:
      dbcp check grids/ -o report.xml
      dbcp check case118.m --max-imbalance 1% --max-shed 0
      dbcp check grid.m --plan plan.json --snapshots year.csv
    """
    from dbcp_cli.checks import check_report
    from dbcp_cli.checks.case_check import Demands, check_case
    from dbcp_cli.formats.folders import find_cases
    from dbcp_cli.formats.reading import read_source
    from dbcp_cli.planning.given.plan_file import read_plan
    from dbcp_cli.report import files

    if plan and flags["open"]:
        raise click.UsageError("--plan and --open both give the cut: use one of them")
    if max_shed is not None:
        amount_of(max_shed, 1, "--max-shed")
    stored = read_plan(read_source(plan)) if plan else None
    demands = Demands(given_options(flags), stored, max_shed, strict)
    options = demands.options_for("")  # A wrong flag ends the command before any case is read.
    names = find_cases(cases)
    path = Path(output) if output not in (None, "-") else None
    if path:
        files.check_writable(path, plan, nodes, flags["constraints"], *options.files, *names)
        written = files.format_for(path, format, check_report.EXTENSIONS)

    results = {}
    with console.progress() as progress:
        for done, name in enumerate(names):
            progress("checking", done / len(names))
            results[name] = check_case(partial(console.load, name, input_format, nodes), demands)
    if path:
        files.write_text(path, check_report.FORMATS[written](results))
    console.show(check_report.FORMATS["table" if path else format or "table"](results))
    sys.exit(check_report.exit_status(results))
