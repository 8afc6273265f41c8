"""`dbcp batch`."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dbcp_cli.cli import console
from dbcp_cli.cli.flags import given_options, plan_flags
from dbcp_cli.cli.help_page import Sectioned
from dbcp_cli.grid.errors import InputError

if TYPE_CHECKING:
    from dbcp_cli.studies.result_rows import Row, Summary
    from dbcp_cli.studies.results_file import ResultsFile
    from dbcp_cli.studies.runs import Study


@click.command(cls=Sectioned, short_help="Island many cases and scenarios.")
@click.argument("cases", metavar="CASE... | STUDY.toml", nargs=-1, required=True)
@click.option(
    "--n-1", "every_outage", is_flag=True, help="One run for each branch, with that branch out."
)
@click.option("-o", "--output", metavar="FILE", help="Write the rows to a .csv or .jsonl file.")
@click.option(
    "--format", type=click.Choice(["csv", "jsonl"]), help="Write CSV (default) or JSON Lines."
)
@click.option("--plans", metavar="FOLDER", help="Also write each run's plan there, as ID.json.")
@click.option("--resume", is_flag=True, help="Do only the runs that the output lacks.")
@click.option("--overwrite", is_flag=True, help="Replace results that exist already.")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Number of local processes. Default: one for each core.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@plan_flags
def batch(
    cases: tuple[str, ...],
    every_outage: bool,
    output: str | None,
    format: str | None,
    plans: str | None,
    resume: bool,
    overwrite: bool,
    jobs: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Island each CASE (a file, a folder or a glob), or every run of a TOML study.

    Each run gives one row, written as it arrives. Exit 1 if a run misses a limit or constraint
    that you asked for, and 2 if one could not run.

    \b
    Examples:
      dbcp batch grids/ -k 3 -o results.csv
      dbcp batch case118.m --n-1 -o n1.csv --plans plans
      dbcp batch study.toml -o results.jsonl --resume --scheduler tcp://head:8786
    """
    from dbcp_cli.report import files
    from dbcp_cli.studies import result_rows, results_file, workers

    path = Path(output) if output not in (None, "-") else None
    if resume and (overwrite or path is None):
        raise click.UsageError("--resume needs -o, and cannot be used with --overwrite")
    study = _study(cases, given_options(flags), every_outage)
    if path:
        files.check_writable(
            path,
            *cases,
            flags["constraints"],
            flags["dynamics"],
            *flags["snapshots"],
            *flags["open"],
            *(str(study.folder / name) for name in study.cases),
        )
    format = files.format_for(path, format, results_file.EXTENSIONS) if path else format or "csv"
    if not (resume or overwrite):
        _refuse_existing(None if path and files.is_stream(path) else path, plans)
    client = workers.connect(scheduler) if scheduler else None
    if client and not client.nthreads():
        console.say(f"{scheduler} has no workers yet, so the runs wait for one")

    with ExitStack() as stack:
        file = stack.enter_context(results_file.ResultsFile(path, format)) if path else None
        summary = result_rows.Summary()
        study, done = _resumed(file, study, summary) if file and resume else (study, set())
        total = sum(1 for _ in study.runs())
        save = _saver(file, format, plans)
        todo = (run for run in study.runs(Path(plans) if plans else None) if run.id not in done)
        work = partial(result_rows.execute, plans is not None)
        finished = (
            workers.on_cluster(work, todo, client)
            if client
            else workers.locally(work, todo, jobs or _cores())
        )
        stack.enter_context(closing(finished))
        # Rows on the terminal are progress enough, and a bar would be drawn through them.
        progress = stack.enter_context(
            console.progress(wanted=bool(path) or not console.is_terminal(sys.stdout))
        )
        for run, result in finished:
            row, plan = (
                (result_rows.bare_row(run, "error", result.reason), None)
                if isinstance(result, workers.Lost)
                else result
            )
            save(row, plan)
            summary.add(row)
            progress(f"{total:,} runs", summary.counts.total() / total)
    for line in summary.lines():
        console.say(line)
    sys.exit(summary.exit_status)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _study(cases: tuple[str, ...], options: dict[str, Any], every_outage: bool) -> "Study":
    from dbcp_cli.formats.folders import find_cases
    from dbcp_cli.planning.inputs.options import Options
    from dbcp_cli.studies.runs import EVERY_OUTAGE, Study, read_study

    if "-" in cases:
        raise click.UsageError("a batch cannot read standard input: name the files")
    if not any(name.lower().endswith(".toml") for name in cases):
        Options(**options)
        study = Study(find_cases(cases), options)
    elif len(cases) == 1:
        study = read_study(cases[0], options)
    else:
        raise click.UsageError("a study lists its own cases, so give it alone")
    for name in study.cases:
        if not os.path.lexists(study.folder / name):
            console.announce(name)
    return replace(study, scenarios=[EVERY_OUTAGE]) if every_outage else study


def _refuse_existing(path: Path | None, plans: str | None) -> None:
    advice = "--resume goes on with them, and --overwrite starts afresh"
    if path and path.is_file() and path.stat().st_size:
        raise InputError(f"{path}: it holds results already: {advice}")
    if plans and any(
        re.fullmatch("r[0-9a-f]{15}", plan.stem) for plan in Path(plans).glob("*.json")
    ):
        raise InputError(f"{plans}: it holds plans already: {advice}")


def _resumed(file: "ResultsFile", study: "Study", summary: "Summary") -> tuple["Study", set[str]]:
    """Return the study under the defaults that it began with, and the ids of its finished runs.

    Each must still be a run of the study.
    """
    from dbcp_cli.planning.inputs.options import EARLIER_DEFAULTS
    from dbcp_cli.studies.result_rows import EARLIER_COLUMNS

    cases = {}
    for row in file.rows():
        cases[row["id"]] = sys.intern(str(row["case"]))
        summary.add(row)
    if release := EARLIER_COLUMNS.get(file.columns):
        console.say(f"release {release} began {file.path}, so it goes on under its defaults")
        study = replace(study, fixed={**EARLIER_DEFAULTS[release], **study.fixed})
    done = {run.id for run in study.runs() if run.id in cases}
    if stale := [case for run, case in cases.items() if run not in done]:
        raise InputError(
            f"{file.path}: the inputs have changed: {len(stale):,} of its rows, the first for "
            f"{stale[0]}, come from other files or options. --overwrite starts afresh"
        )
    return study, done


def _saver(
    file: "ResultsFile | None", format: str, plans: str | None
) -> Callable[["Row", str | None], None]:
    """Start the output, and return the function that saves a run. A plan is saved before its row,
    so that no row lacks its plan.
    """
    from dbcp_cli.report import files
    from dbcp_cli.studies import results_file

    try:
        if plans:
            Path(plans).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise files.unwritable(str(plans), error) from None
    if file:
        file.begin()
    else:
        console.show(results_file.header(format))

    def save(row: "Row", plan: str | None) -> None:
        if plans and plan:
            files.write_text(Path(plans, f"{row['id']}.json"), plan)
        if file:
            file.append(row)
        else:
            console.show(results_file.line(row, format))

    return save
