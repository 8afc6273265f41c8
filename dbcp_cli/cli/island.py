"""`dbcp island`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dbcp_cli.cli import console
from dbcp_cli.cli.flags import given_options, input_flags, plan_flags
from dbcp_cli.cli.help_page import Sectioned
from dbcp_cli.cli.start_up import share_one_heap, skip_numpy_tools
from dbcp_cli.grid.errors import InputError, NoPlanError
from dbcp_cli.planning.inputs.options import Options

if TYPE_CHECKING:
    from dbcp_cli.planning.plan import Plan

_PROOF_BUSES = 500
"""Above so many buses a proof can take hours, so the user is told of --time-limit."""
_FORMATS = ("table", "json", "csv", "switching", "schedule", "con", "andes", "html", "svg")


@click.command(cls=Sectioned, short_help="Split a grid into islands.")
@click.argument("case")
@plan_flags
@input_flags
@click.option(
    "--alternatives",
    type=int,
    metavar="N",
    help="Also give N plans that trade a larger cut for a better balance.",
)
@click.option(
    "--format",
    type=click.Choice(_FORMATS),
    metavar="NAME",
    help=f"Print as {', '.join(_FORMATS[:-1])} or {_FORMATS[-1]}. csv is each bus's island, "
    "switching the branches to open, and schedule each snapshot's plan, all as CSV. con is a "
    "PSS/E contingency, and andes the events for a DYR file.",
)
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="Write a .json, .csv, .html, .svg, .con or .txt file.",
)
@click.option(
    "--export",
    "exports",
    multiple=True,
    metavar="FILE",
    help="Write the split grid in its own format, .m or .json. "
    "With {n} in the name, each island gets a file.",
)
@click.option(
    "-v",
    "--verbose",
    is_flag=True,
    help="Print each candidate of the search on standard error, with why it was turned down.",
)
def island(
    case: str,
    format: str | None,
    outputs: tuple[str, ...],
    exports: tuple[str, ...],
    verbose: bool,
    **flags: Any,
) -> None:
    """Split CASE into balanced islands by opening few branches, and simulate the split.

    CASE is a grid or graph file, - for standard input, or a bundled sample: case14, case33bw,
    case39, case118, case300 or case_ACTIVSg200.

    \b
    Examples:
      dbcp island case118.m
      dbcp island case118.m --open 15-33,19-34,30-38,23-24
      dbcp island case_ACTIVSg200.m --snapshots week_ACTIVSg200.csv -o plan.html
      dbcp island case300.m -k 4 --minimize flow -o plan.json
      dbcp island case39.m --dynamics case39.dyr -o plan.html
      dbcp island case39.m --group 30,37,38 --group 33,34 --outage 16-17
      dbcp island case39.m --power-flow ac --export 'island_{n}.m'
      dbcp island case118.m --format switching > open.csv
    """
    skip_numpy_tools()
    share_one_heap()
    from dbcp_cli.judging.result import fails_what_was_asked
    from dbcp_cli.planning.handover import check_format
    from dbcp_cli.planning.islanding import Request, make_plan
    from dbcp_cli.report import files
    from dbcp_cli.report.json_csv import NO_SCHEDULE

    input_format, nodes = flags.pop("input_format"), flags.pop("nodes")
    options = Options(**given_options(flags))
    paths = [Path(name) for name in outputs if name != "-"]
    inputs = case, nodes, flags["constraints"], *options.files
    _check_targets(paths, format, exports, options.islands, *inputs)
    grid = console.load(case, input_format, nodes)
    for name in filter(None, (options.machine_file, *options.snapshots)):
        console.announce(name)
    if format == "schedule" and (options.at or not (options.snapshots or grid.snapshots)):
        raise InputError(f"{grid.name}: {NO_SCHEDULE}")
    for name in exports:
        files.check_export(grid, name)
    for chosen in (format or "", *(files.format_for(path, format) for path in paths)):
        check_format(grid, chosen)
    proves = options.method == "exact" and not options.open
    if proves and options.time_limit is None and grid.bus_count > _PROOF_BUSES:
        console.say("a proof on a grid of this size may take long: --time-limit stops it early")
    try:
        with console.progress(wanted=not verbose) as progress:
            request = Request(options, progress=progress, log=console.say if verbose else None)
            plan = make_plan(grid, request)
    except NoPlanError as error:
        console.say(f"error: {grid.name}: {error}")
        sys.exit(1)

    _check_targets(paths, format, exports, len(plan.islands), *inputs)  # --open decides the number.
    wanted = not paths or "-" in outputs
    as_data = wanted and format not in (None, "table")
    as_table = not as_data and (wanted or console.is_terminal(sys.stdout))
    _tell(plan, exports, as_table)
    contents = {path: files.report_data(plan, path, format) for path in paths}
    for name in exports:
        contents |= files.export_data(plan, name)
    files.write_files(contents)
    if as_data:
        console.show(files.FORMATS[format or ""](plan))
    elif as_table:
        from dbcp_cli.report.terminal import plan_report

        console.show(plan_report(plan, console.screen()))
    if not wanted and not as_table:  # Nothing else would say how it went.
        from dbcp_cli.report.verdict import first_line

        console.say(f"{paths[0]}: {first_line(plan)[0]}")
    sys.exit(1 if fails_what_was_asked(plan.results) else 0)


def _check_targets(
    paths: list[Path], format: str | None, exports: tuple[str, ...], islands: int, *inputs: str
) -> None:
    """Refuse a file that cannot be written before the work starts."""
    from dbcp_cli.report import files

    if format and len(paths) > 1:
        raise click.UsageError("--format cannot be used with several -o: their extensions decide")
    exported = [file for name in exports for _, file in files.export_files(Path(name), islands)]
    seen = set()
    for path in (*paths, *exported):
        files.check_writable(path, *inputs)
        if path.resolve() in seen:
            raise InputError(f"{path}: two outputs have this name")
        seen.add(path.resolve())
    for path in paths:
        files.format_for(path, format)


def _tell(plan: "Plan", exports: tuple[str, ...], as_table: bool) -> None:
    """Print the warnings on standard error. What the report says is repeated only if the report
    goes where the user will not see it.
    """
    from dbcp_cli.judging.result import SIMULATION, fails_what_was_asked
    from dbcp_cli.planning.handover import export_notes
    from dbcp_cli.report import limit_words, swing_words, words

    notes = (note for name in exports for note in export_notes(plan, Path(name)))
    for warning in dict.fromkeys((*plan.warnings, *notes)):
        console.say(f"warning: {plan.case}: {warning}")
    if len(plan.alternatives) < plan.options.alternatives and not plan.options.open:
        found = words.count(len(plan.alternatives), "alternative")
        console.say(f"{found} found inside the limits, of {plan.options.alternatives} asked for")
    unseen = console.is_terminal(sys.stderr) or fails_what_was_asked(plan.results)
    if as_table and (console.streams_meet() or not unseen):
        return
    if missed := limit_words.misses(plan, why=not as_table):
        on_limits = (one for one in plan.results if one.check != SIMULATION or plan.cover)
        console.say(f"{'error' if fails_what_was_asked(on_limits) else 'warning'}: {missed}")
    if failure := swing_words.failure(plan):
        console.say(f"{'error' if plan.options.simulation_asked else 'warning'}: {failure}")
    if as_table:
        return
    cautions = [limit_words.overloads(plan) * (not missed)]
    if plan.options.loading_asked and limit_words.lacks_ratings(plan):
        cautions.append(f"--max-loading is not checked, as {limit_words.NO_RATINGS}")
    if plan.dynamics:
        data = plan.dynamics.data
        cautions += [
            *plan.dynamics.warnings,
            swing_words.fault_caution(plan),
            swing_words.source(data) if data and data.typical else "",
        ]
    for caution in filter(None, cautions):
        console.say(f"warning: {caution}")
