"""The flags that say what plan is wanted. Every command that makes plans takes them."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from dbcp_cli.planning.inputs.options import CHOICES, comma_separated

Command = TypeVar("Command", bound=Callable[..., Any])


def _choice(name: str, help: str) -> Callable[[Command], Command]:
    return click.option(f"--{name}", type=click.Choice(CHOICES[name.replace("-", "_")]), help=help)


_FLAGS = [
    click.option(
        "-k", type=int, metavar="N", help="Number of islands. Default: 2, or the number of groups."
    ),
    click.option(
        "--open",
        multiple=True,
        metavar="3-4,5-6|FILE",
        help="Judge this cut, and search for none. FILE is a plan as JSON, a switching list, or a "
        "CSV of bus and island.",
    ),
    click.option(
        "--max-imbalance",
        metavar="1%|MW",
        help="Limit on any island's surplus or shortfall: a share of the total load, MW, or none. "
        "Default: 1%, and none with --snapshots.",
    ),
    click.option(
        "--max-island-imbalance",
        metavar="5%",
        help="Limit on imbalance as a share of the island's own load. Default: 5%, unless "
        "--max-imbalance is given.",
    ),
    click.option(
        "--max-size-ratio",
        type=float,
        metavar="R",
        help="Limit on the buses of the largest island over those of the smallest. Default: 2.",
    ),
    click.option(
        "--max-loading",
        metavar="115%|none",
        help="Limit on each branch's flow just after the split, as a share of its rating. "
        "Default: 115%.",
    ),
    click.option(
        "--voltage-range",
        metavar="0.9-1.1|none",
        help="Range in per unit for the voltages after the split, with units held to their MW "
        "and Mvar. none lifts those limits too. Default: 0.9-1.1.",
    ),
    _choice("minimize", "Open the fewest branches (default), or interrupt the least flow."),
    click.option(
        "--group",
        "groups",
        multiple=True,
        metavar="1-33,71",
        help="Keep these buses in one island. The first --group goes into island 1, the second "
        "into island 2, and so on.",
    ),
    click.option("--keep", multiple=True, metavar="3-4", help="Branches that must not be opened."),
    click.option("--keep-transformers", is_flag=True, help="Open no transformer."),
    click.option(
        "--outage",
        "outages",
        multiple=True,
        metavar="16-17",
        help="Branches that are out of service already. 16-17:2 is the second circuit alone.",
    ),
    click.option("--constraints", metavar="FILE", help="A TOML file of groups, keep and outages."),
    click.option(
        "--component",
        metavar="BUS",
        help="Split the component that holds this bus. Default: the largest.",
    ),
    click.option("--load-scale", type=float, metavar="X", help="Multiply every load by X first."),
    click.option(
        "--snapshots",
        multiple=True,
        metavar="FILE",
        help="Plan for many operating points. FILE is a table of hours, or another case of the "
        "same grid. May be repeated.",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="HEADING=load",
        help="Say what a column of a table holds: load, gen, load:BUS, gen:BUS, area:N, zone:N, "
        "a unit's name, time or none. May be repeated.",
    ),
    click.option(
        "--cover",
        metavar="95%",
        help="Share of the snapshots in which the plan must meet the limits and hold. "
        "Default: 95%.",
    ),
    click.option(
        "--max-plans",
        type=int,
        metavar="N",
        help="Allow up to N plans, each armed in some of the snapshots. Default: 1.",
    ),
    click.option("--at", metavar="NAME", help="Plan for this snapshot alone."),
    _choice(
        "weights",
        "Balance MW (default); the numbers of net suppliers and net consumers (unit); or the "
        "numbers of buses with and without a generator (types).",
    ),
    _choice("balance", "Balance both supply and size (default), or supply alone."),
    _choice(
        "dispatch",
        "Which base case to balance. ac is the AC power flow with one reference bus, and shared "
        "the same with a distributed slack. slack is the set points without losses, with any "
        "shortfall on the reference bus, and case the set points as written. Default: ac, or "
        "shared where one bus cannot take the mismatch.",
    ),
    _choice(
        "method",
        "Search (auto, the default), build the split that theory guarantees (theorem), or "
        "prove the smallest cut (exact).",
    ),
    _choice("power-flow", "Find the redispatch and shedding that each island needs."),
    click.option(
        "--max-ramp",
        metavar="10%|MW",
        help="How far --power-flow may move a running unit, as a share of its maximum or in MW.",
    ),
    click.option(
        "--dynamics",
        metavar="FILE.dyr",
        help="Simulate with these machines, `typical` or `none`. Default: typical.",
    ),
    click.option(
        "--grid-forming",
        multiple=True,
        metavar="UNIT",
        help="Mark a unit, such as a battery, as able to carry an island. A bus stands for its "
        "units. May be repeated.",
    ),
    click.option(
        "--load-model",
        metavar="MODEL",
        help="Simulate active load as constant `current` (default), as `impedance`, or by three "
        "percentages P,I,Z of constant power, current and impedance.",
    ),
    click.option(
        "--fault",
        metavar="BUS:SECONDS",
        help="Simulate a three-phase fault at BUS, which the split clears after SECONDS.",
    ),
    click.option(
        "--coherent",
        is_flag=True,
        help="Give each group of coherent machines an island. Needs a DYR file.",
    ),
    click.option(
        "--frequency",
        type=float,
        metavar="50|60",
        help="Nominal frequency in Hz. Default: the file's, or else 60.",
    ),
    click.option("--effort", type=float, metavar="X", help="Search X times as long. Default: 1."),
    click.option(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="Stop after this long, with the best plan so far.",
    ),
    click.option(
        "--seed", type=int, metavar="N", help="The same seed gives the same plan. Default: 0."
    ),
]


def input_flags(command: Command) -> Command:
    formats = "matpower, mat, pypower, json, xlsx, psse, powsybl, pypsa, graphml or csv"
    command = click.option(
        "--nodes", metavar="FILE", help="The CSV node list, when CASE is a CSV edge list."
    )(command)
    return click.option(
        "--input-format", metavar="FORMAT", help=f"Read CASE as {formats}. Default: detect it."
    )(command)


def plan_flags(command: Command) -> Command:
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def given_options(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given. Lists may be repeated or separated by commas."""

    def bus(text: str) -> int | str:
        plain = text.isascii() and text.isdigit() and len(text) < 19 and str(int(text)) == text
        return int(text) if plain else text

    given = {name: value for name, value in flags.items() if value is not None}
    given["groups"] = [[bus(item) for item in comma_separated(group)] for group in given["groups"]]
    for name in ("keep", "outages", "grid_forming"):
        given[name] = [item for text in given[name] for item in comma_separated(text) or [text]]
    for name in ("snapshots", "open", "columns"):
        given[name] = list(given[name])
    if "component" in given:
        given["component"] = bus(given["component"])
    if (path := given.pop("constraints", None)) is not None:
        from dbcp_cli.planning.inputs.constraints_file import with_constraints

        given = with_constraints(given, path)
    return {name: value for name, value in given.items() if value is not False and value != []}
