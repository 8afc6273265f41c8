"""`dbcp inspect`."""

import click

from dbcp_cli.cli import console
from dbcp_cli.cli.flags import input_flags


@click.command(short_help="Show a grid's totals and shape.")
@click.argument("case")
@click.option(
    "--format",
    type=click.Choice(["table", "json"]),
    default="table",
    help="Print as text (default) or JSON.",
)
@input_flags
def inspect(case: str, format: str, input_format: str | None, nodes: str | None) -> None:
    """Show the totals of CASE, how meshed it is, and what that means for islanding.

    \b
    Examples:
      dbcp inspect case118.m
      dbcp inspect grid.json --format json | jq .net_mw
    """
    from dbcp_cli.planning.inspection import survey
    from dbcp_cli.report import json_csv

    found = survey(console.load(case, input_format, nodes))
    for warning in found.warnings:
        console.say(f"warning: {found.case}: {warning}")
    if format == "json":
        console.show(json_csv.json_text(json_csv.document("inspect", found)))
    else:
        from dbcp_cli.report.terminal import survey_report

        console.show(survey_report(found, console.screen()))
