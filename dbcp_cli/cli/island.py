"""`dbcp island`."""

import sys
from pathlib import Path
from typing import Any

import click

from dbcp_cli.cli import console
from dbcp_cli.cli.flags import options_from, plan_flags


@click.command(short_help="Split a grid into islands.")
@click.argument("case")
@plan_flags
@click.option(
    "--alternatives",
    type=int,
    metavar="N",
    help="Also give N plans that trade a larger cut for a better balance.",
)
@click.option(
    "--format",
    type=click.Choice(["table", "json", "csv", "switching"]),
    help="csv is each bus's island, and switching the branches to open, as CSV too.",
)
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="Write to FILE, in the format of its extension: .json, .csv or .txt. May be repeated.",
)
def island(case: str, format: str | None, outputs: tuple[str, ...], **flags: Any) -> None:
    """Split CASE into connected islands, balanced and alike in size, by opening few branches.

    CASE is a grid or graph file, - for standard input, or a bundled sample: case14, case33bw,
    case39, case118 or case300.

    \b
    Examples:
      dbcp island case118.m
      dbcp island case300.m -k 4 --minimize flow -o plan.json
      dbcp island case39.m --group 30,37,38 --group 33,34 --outage 16-17 --max-imbalance 10%
      dbcp island case118.m --format switching > open.csv
    """
    from dbcp_cli.planning.islanding import make_plan
    from dbcp_cli.planning.plan import NoPlanError
    from dbcp_cli.report import files, words

    options = options_from(flags)
    paths = [Path(name) for name in outputs if name != "-"]
    if format and len(paths) > 1:
        raise click.UsageError("--format cannot be used with several -o: their extensions decide")
    for path in paths:
        files.check_writable(path, case, flags["constraints"])
        files.format_for(path, format)

    grid = console.load(case)
    try:
        with console.progress() as progress:
            plan = make_plan(grid, options, progress)
    except NoPlanError as error:
        console.say(f"error: {grid.name}: {error}")
        sys.exit(1)

    for warning in plan.warnings:
        console.say(f"warning: {plan.case}: {warning}")
    for limit in plan.limits:
        if not limit.met:
            console.say(f"{'error' if limit.asked else 'warning'}: {words.missed(plan, limit)}")
    if len(plan.alternatives) < options.alternatives:
        console.say(
            f"only {words.count(len(plan.alternatives), 'alternative')} found inside the limits"
        )
    for path in paths:
        files.write_plan(plan, path, format)
    if format not in (None, "table") and (not paths or "-" in outputs):
        console.show(files.FORMATS[format or ""](plan))
    elif not paths or "-" in outputs or console.is_terminal(sys.stdout):
        from dbcp_cli.report.terminal import plan_report

        console.show(plan_report(plan, console.screen()))
    sys.exit(1 if any(limit.asked and not limit.met for limit in plan.limits) else 0)
