"""Reports for people at a terminal. A plan fits one screen, whatever the size of the grid."""

import io
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from dbcp_cli.grid.lookup import some
from dbcp_cli.planning.inspection import Shape, Survey
from dbcp_cli.planning.plan import Plan, result_of
from dbcp_cli.report import (
    cover_words,
    flow_tables,
    limit_words,
    remarks,
    swing_words,
    verdict,
    words,
)
from dbcp_cli.report.words import amount, count, printable

Cell = str | Text
_BACKGROUND = (
    "Shedding", "Set points", "Machines", "Unsplit", "Redispatch", "Assumed", "Base case",
    "Rejected", "Smaller cut", "Theory",
)  # fmt: skip
"""On a small screen these remarks give way, the last first, so that the branches are seen."""
_AFTER = "Steady state after the split, with each island's units sharing its imbalance:"
_SHORTEST_NAME = 12
"""The case's name keeps at least so many characters, however narrow the screen."""


@dataclass(frozen=True)
class Screen:
    """The size of a report. The default is for files and pipes: it does not depend on the window,
    and is high enough for every row of any usual plan.
    """

    width: int = 88
    height: int = 1000
    colour: bool = False


def render(parts: Iterable[RenderableType], screen: Screen) -> str:
    console = Console(
        file=(text := io.StringIO()),
        width=screen.width,
        height=screen.height,
        force_terminal=screen.colour,
        color_system="standard" if screen.colour else None,
        markup=False,
        emoji=False,
        highlight=False,
    )
    for part in parts:
        console.print(part, crop=False)
    return "".join(f"{line.rstrip()}\n" for line in text.getvalue().splitlines())


def table(
    headings: Sequence[str], rows: Iterable[Sequence[Cell]], left: Sequence[int] = ()
) -> Table:
    """Lay out a table. Columns are aligned right, except those in `left`, which give way if room is
    short.
    """
    grid = Table(box=None, pad_edge=False, header_style="bold")
    for index, heading in enumerate(headings):
        if index in left:
            grid.add_column(heading)
        else:
            grid.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        grid.add_row(*(Text.assemble(cell, no_wrap=True, overflow="ellipsis") for cell in row))
    return grid


def labelled(
    rows: Iterable[tuple[str, Cell]], clipped: Container[int] = (), width: int = 0
) -> Table:
    """Statements beside their labels, which take `width`. The `clipped` rows get one line each."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True, min_width=width)
    grid.add_column(overflow="fold")
    for index, (label, cell) in enumerate(rows):
        text = Text.assemble(cell)
        if index in clipped:
            text.no_wrap, text.overflow = True, "ellipsis"
        grid.add_row(label, text)
    return grid


class _Room(NamedTuple):
    """How much of each part of the report is shown: the rows of its lists, the blank lines between
    its parts, the _BACKGROUND remarks, and the statements that may take more than one line.
    """

    islands: int
    branches: int
    alternatives: int
    wrapped: int
    spaced: int = 1
    background: int = len(_BACKGROUND)
    details: int = 1
    """Whether the voltages and the swings get their tables, and the parts their headings."""


_ECONOMIES = (
    ("branches", 6), ("spaced", 0), ("background", 8), ("islands", 4), ("alternatives", 3),
    ("background", 3), ("islands", 2), ("alternatives", 1), ("background", 0), ("details", 0),
    ("branches", 3), ("wrapped", 0), ("islands", 1), ("branches", 0),
)  # fmt: skip
"""What is cut down to fit the screen, in this order, and how far."""


def plan_report(plan: Plan, screen: Screen) -> str:
    """The verdict, and then as much of each list as the screen holds."""
    statements = [*_limits(plan), *remarks.on_the_plan(plan), *remarks.on_other_plans(plan)]
    lists = plan.islands, plan.cut, plan.alternatives or (plan, *plan.further_plans), statements
    room = _Room(*(min(len(rows), screen.height) for rows in lists))
    text = render(_parts(plan, statements, room, screen), screen)
    for name, least in _ECONOMIES:
        while (excess := text.count("\n") + 1 - screen.height) > 0 and getattr(room, name) > least:
            rows_each = 4 if name == "islands" else 1
            step = max(excess // rows_each, 1) if name in room._fields[:3] else 1
            room = room._replace(**{name: max(least, getattr(room, name) - step)})
            text = render(_parts(plan, statements, room, screen), screen)
    return text


def _parts(
    plan: Plan, statements: list[tuple[str, Cell]], room: _Room, screen: Screen
) -> Iterable[RenderableType]:
    def more(rows: Sequence[object], shown: int, what: str, format: str) -> list[str]:
        left = len(rows) - shown
        return [f"... and {left:,} {what} (--format {format} lists all)"] * (left > 0)

    gap: list[RenderableType] = [""] * room.spaced
    yield from _first_lines(plan, screen, clipped=not room.wrapped)
    if plan.further_plans:
        headings, rows, left = cover_words.plans(plan)
        yield from (*gap, table(headings, rows[: room.alternatives], left))
        yield from more(rows, room.alternatives, "more", "json")
    if heading := cover_words.snapshot(plan):
        yield from (*gap, Text(f"{heading}:", style="bold"))
    if room.branches:
        yield from (*gap * (not heading), _openings(plan, room.branches))
        yield from more(plan.cut, room.branches, "more", "switching")
    else:
        yield "--format switching lists the branches to open."
    yield from (*gap, _islands(plan, room.islands, screen.width))
    yield from more(plan.islands, room.islands, "better balanced", "json")
    if plan.voltages and room.details:
        ranked = sorted(plan.voltages.islands, key=lambda one: one.min_pu or 0)[: room.islands]
        yield Text(_AFTER, style="bold")
        yield table(*limit_words.voltage_table(plan, {one.island for one in ranked}))
    dynamics = plan.dynamics if room.details and not plan.cover else None
    if dynamics and dynamics.data and dynamics.seconds:
        swung = sorted(dynamics.islands, key=lambda one: (one.holds, -abs(one.rocof_hz_per_s or 0)))
        yield table(*swing_words.islands(sorted(swung[: room.islands], key=lambda one: one.island)))
    kept = [row for row in statements if row[0] not in _BACKGROUND[room.background :]]
    if plan.power_flow:
        worst = sorted(plan.power_flow.islands, key=flow_tables.trouble)[: room.islands]
        yield from (
            *gap,
            *[Text(f"{flow_tables.heading(plan.power_flow)}:", style="bold")] * bool(room.details),
        )
        yield table(*flow_tables.power_flow(sorted(worst, key=lambda one: one.island)))
    if plan.alternatives:
        headings, rows, left = flow_tables.alternatives(plan)
        yield from (*gap, table(headings, rows[: room.alternatives], left))
        yield from more(rows, room.alternatives, "more", "json")
    yield from gap
    if room.details and (plan.power_flow or plan.cover):
        yield Text(_limits_heading(plan), style="bold")
    own = [row for row in kept if row[0] not in remarks.OF_OTHER_PLANS]
    width = max((len(label) for label, _ in kept), default=0)
    yield labelled(own, range(room.wrapped, len(kept)), width)
    if others := kept[len(own) :]:
        yield Text(remarks.OTHER_PLANS + ":", style="bold")
        yield labelled(others, range(room.wrapped - len(own), len(kept)), width)


def _limits_heading(plan: Plan) -> str:
    where = printable(f" in snapshot {plan.snapshot} alone") * bool(plan.cover)
    when = ", before any shedding or redispatch" * bool(plan.power_flow)
    return f"Limits{where or ' just after the split'}{when}, and remarks:"


def _first_lines(plan: Plan, screen: Screen, clipped: bool) -> Iterable[Text]:
    """Yield the first lines. In a file or a pipe the verdict is one line however long, so that
    `head -1` has it all.
    """
    text, good = verdict.first_line(plan)
    yield Text(
        text,
        style="bold green" if good else "bold red",
        overflow="ignore" if screen == Screen() else None,
    )
    name = Text(printable(Path(plan.case).name))
    name.truncate(
        max(screen.width - len(verdict.action(plan, "")), _SHORTEST_NAME), overflow="ellipsis"
    )
    yield Text(verdict.action(plan, name.plain), style="bold")
    for concern in verdict.concerns(plan):
        line = Text(concern, overflow="fold")
        if clipped:
            line.truncate(screen.width, overflow="ellipsis")
        yield line


def _islands(plan: Plan, most: int, width: int) -> Table:
    """Tabulate the islands.

    Each row adds up: what comes in, less what goes out, is the imbalance.
    """
    worst = sorted(plan.islands, key=lambda island: -abs(island.imbalance))[:most]
    shown, plain = (
        sorted(worst, key=lambda island: island.number),
        result_of(plan).network.grid.plain,
    )
    weighed = plan.options.weights == "mw"
    columns = {
        "Island": [str(one.number) for one in shown],
        "Buses": [f"{len(one.buses):,}" for one in shown],
    }
    for heading, values, always in (
        ("Supply" if plain else "Gen MW", [one.generation_mw for one in shown], True),
        ("HVDC in", [one.hvdc_mw for one in shown], False),
        ("Import", [one.import_mw for one in shown], False),
        ("Demand" if plain else "Load MW", [one.load_mw for one in shown], True),
        ("Losses", [one.losses_mw for one in shown], False),
        ("Surplus", [words.even_share(plan) * weighed for _ in shown], False),
    ):
        if always or any(values):
            columns[heading] = list(map(amount, values))
    columns["Imbalance"] = [amount(one.imbalance, signed=True) for one in shown]
    if weighed:
        shares = (one.imbalance_percent for one in shown)
        columns["Of load"] = ["-" if s is None else words.percent(s, signed=True) for s in shares]
    room = width - sum(max(map(len, (name, *cells))) + 2 for name, cells in columns.items())
    members = [words.bus_ranges(plan, one.buses, room) for one in shown] if room >= 10 else []
    if listed := any(text.strip(" .") for text in members):
        columns["Bus list"] = members
    return table(list(columns), zip(*columns.values(), strict=True), [len(columns) - listed])


def _openings(plan: Plan, most: int) -> Table:
    heaviest = sorted(plan.cut, key=lambda opening: -abs(opening.flow_mw or 0))[:most]
    flows = plan.disruption_mw is not None
    rows = (
        [
            words.ends(plan, opening),
            f"{opening.from_island}-{opening.to_island}",
            *[amount(opening.flow_mw or 0)] * flows,
            words.element(plan, opening),
        ]
        for opening in heaviest
    )
    return table(
        ["Open", "Islands", *["Flow MW"] * flows, "In the file"], rows, left=[0, 2 + flows]
    )


def _limits(plan: Plan) -> Iterable[tuple[str, Cell]]:
    for name, statement, met in limit_words.rows(plan):
        outcome = ("Met. ", "green") if met else ("NOT MET. ", "bold red")
        yield name, statement if met is None else Text.assemble(outcome, statement)


def survey_report(survey: Survey, screen: Screen) -> str:
    def power(value: float) -> str:
        return words.quantity(value, survey.unit)

    sizes = some(f"{buses:,}" for buses in survey.component_buses)
    links = f", and {count(survey.hvdc_links, 'HVDC link')}" if survey.hvdc_links else ""
    transformers = f" ({count(survey.transformers, 'transformer')})" if survey.transformers else ""
    rows = [
        ("Buses", f"{survey.buses:,}"),
        ("Branches", f"{survey.branches:,}{transformers}{links}"),
        ("Generation", f"{power(survey.generation_mw)} from {count(survey.generators, 'unit')}"),
        ("Load", power(survey.load_mw)),
        (
            "Import",
            f"{power(survey.import_mw)} net, over the model's border" * bool(survey.import_mw),
        ),
        ("Net", power(survey.net_mw)),
        ("Components", f"{survey.components:,}" + f" (buses: {sizes})" * (survey.components > 1)),
    ]
    shape = survey.largest_component
    if shape is None:
        rows.append(("Islanding", "There is nothing to split, as no branch joins two buses."))
    else:
        rows += [
            ("Bridges", f"{shape.bridges:,} (branches whose loss alone splits the grid)"),
            ("Meshed core", f"{shape.largest_block:,} of {count(shape.buses, 'bus')}"),
            ("Slack", words.sentence(remarks.slack(shape.slack_mw, shape.slack_buses))),
            ("Islanding", " ".join(_meaning(survey, shape))),
            ("Theory", words.sentence(remarks.promise(shape.guarantee, survey.unit))),
        ]
    title = Text(printable(Path(survey.case).name), style="bold")
    return render([title, "", labelled(row for row in rows if row[1])], screen)


def _meaning(survey: Survey, shape: Shape) -> Iterable[str]:
    if survey.components > 1:
        yield "The largest component is split, unless --component picks another."
    if shape.radial:
        yield "The grid is radial: opening any one connection splits it, so there is little choice."
    elif shape.largest_block == shape.buses:
        yield "The grid is fully meshed: it stays connected after the loss of any one bus."
    else:
        hanging = count(shape.buses - shape.largest_block, "bus")
        yield f"Outside the meshed core lie {hanging}, on spurs that each hang on one bus."
        yield "A cut through the core leaves every spur with the bus that it hangs on."
    if shape.best_size_ratio > 2:
        yield f"The size ratio of two islands cannot be below {shape.best_size_ratio:.3g}."
    if shape.sources == 1:
        yield "There is one source, so every other island will have no generation."
