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
from dbcp_cli.report import advice, cover_words, flow_tables, swing_words, words
from dbcp_cli.report.words import amount, count, printable

Cell = str | Text
_BACKGROUND = ("Dispatch", "Guarantee")
"""On a small screen these give way, the last first, so that the branches to open are seen."""


@dataclass(frozen=True)
class Screen:
    """The default is for files and pipes, so that they do not depend on the window."""

    width: int = 88
    height: int = 40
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
        console.print(part)
    return "".join(f"{line.rstrip()}\n" for line in text.getvalue().splitlines())


def table(
    headings: Sequence[str], rows: Iterable[Sequence[Cell]], left: Sequence[int] = ()
) -> Table:
    """Columns are aligned on the right, except those in `left`, which give way if room is short."""
    grid = Table(box=None, pad_edge=False, header_style="bold")
    for index, heading in enumerate(headings):
        if index in left:
            grid.add_column(heading)
        else:
            grid.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        grid.add_row(*(Text.assemble(cell, no_wrap=True, overflow="ellipsis") for cell in row))
    return grid


def labelled(rows: Iterable[tuple[str, Cell]], clipped: Container[int] = ()) -> Table:
    """The `clipped` rows get one line each."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for index, (label, cell) in enumerate(rows):
        text = Text.assemble(cell)
        if index in clipped:
            text.no_wrap, text.overflow = True, "ellipsis"
        grid.add_row(label, text)
    return grid


class _Room(NamedTuple):
    """How many rows each list gets, how many remarks are cut to a line, if parts are spaced, and
    how many of the _BACKGROUND remarks stay.
    """

    islands: int
    branches: int
    alternatives: int
    clipped: int = 0
    spaced: int = 1
    background: int = len(_BACKGROUND)


def plan_report(plan: Plan, screen: Screen) -> str:
    """The verdict, and then as much of each list as the screen holds."""
    remarks = [
        *cover_words.remarks(plan),
        *_limits(plan),
        *words.cautions(plan),
        *swing_words.remarks(plan),
        *flow_tables.flow_remarks(plan),
        *words.remarks(plan),
    ]
    lists = plan.islands, plan.cut, plan.alternatives or (plan, *plan.further_plans)
    room = _Room(*(min(len(rows), screen.height) for rows in lists))
    economies = [
        ("branches", 3), ("islands", 4), ("alternatives", 3), ("spaced", 0), ("islands", 2),
        ("alternatives", 1), ("clipped", len(remarks)), ("background", 0), ("branches", 0),
        ("islands", 1),
    ]  # fmt: skip
    text = render(_parts(plan, remarks, room, screen.width), screen)
    for name, end in economies:
        while (excess := text.count("\n") + 1 - screen.height) > 0:
            now = getattr(room, name)
            rows_each = 3 if name == "islands" else 1
            then = (
                min(now + 1, end)
                if name == "clipped"
                else min(now, max(end, now - max(excess // rows_each, 1)))
            )
            if then == now:
                break
            room = room._replace(**{name: then})
            text = render(_parts(plan, remarks, room, screen.width), screen)
    return text


def _parts(
    plan: Plan, remarks: list[tuple[str, Cell]], room: _Room, width: int
) -> Iterable[RenderableType]:
    def more(rows: Sequence[object], shown: int, what: str, format: str) -> list[str]:
        left = len(rows) - shown
        return [f"... and {left:,} {what} (--format {format} lists all)"] * (left > 0)

    verdict, good = swing_words.verdict(plan)
    headline = words.headline(plan)
    gap: list[RenderableType] = [""] * room.spaced
    name = Text(printable(Path(plan.case).name))
    name.truncate(max(width - len(headline) - 2, 8), overflow="ellipsis")
    yield Text(verdict, style="bold green" if good else "bold red")
    yield Text.assemble(name, f", {headline}", style="bold")
    if plan.further_plans:
        headings, rows, left = cover_words.plans(plan)
        yield from (*gap, table(headings, rows[: room.alternatives], left))
        yield from more(rows, room.alternatives, "more", "json")
    yield from (*gap, *filter(None, [cover_words.snapshot(plan)]))
    yield _islands(plan, room.islands, width)
    yield from more(plan.islands, room.islands, "better balanced", "json")
    if room.branches:
        yield from (*gap, _openings(plan, room.branches))
        yield from more(plan.cut, room.branches, "more", "switching")
    if plan.dynamics and plan.dynamics.data and plan.dynamics.seconds and not plan.cover:
        ranked = sorted(
            plan.dynamics.islands, key=lambda one: (one.holds, -abs(one.rocof_hz_per_s or 0))
        )
        chosen = sorted(ranked[: room.islands], key=lambda one: one.island)
        yield from (*gap, table(*swing_words.islands(chosen)))
    if plan.power_flow:
        worst = sorted(plan.power_flow.islands, key=flow_tables.trouble)[: room.islands]
        yield from (*gap, table(*flow_tables.power_flow(sorted(worst, key=lambda one: one.island))))
    if plan.alternatives:
        headings, rows, left = flow_tables.alternatives(plan)
        yield from (*gap, table(headings, rows[: room.alternatives], left))
        yield from more(rows, room.alternatives, "more", "json")
    kept = [row for row in remarks if row[0] not in _BACKGROUND[room.background :]]
    last = [("Try next", Text(step, style="bold"))] if (step := advice.next_step(plan)) else []
    yield from (*gap, labelled([*kept, *last], range(len(kept) - room.clipped, len(kept))))


def _islands(plan: Plan, most: int, width: int) -> Table:
    """Each row adds up: what comes in, less what goes out, is the imbalance."""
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
    members = [words.bus_ranges(one.buses, room) for one in shown] if room >= 10 else []
    if listed := any(text.strip(" .") for text in members):
        columns["Members"] = members
    return table(list(columns), zip(*columns.values(), strict=True), [len(columns) - listed])


def _openings(plan: Plan, most: int) -> Table:
    heaviest = sorted(plan.cut, key=lambda opening: -abs(opening.flow_mw or 0))[:most]
    flows = plan.disruption_mw is not None
    rows = (
        [
            words.branch(opening),
            f"{opening.from_island}-{opening.to_island}",
            *[amount(opening.flow_mw or 0)] * flows,
            printable(
                f"{words.element(opening)}  {opening.name[:40] * (opening.name != opening.id)}"
            ),
        ]
        for opening in heaviest
    )
    return table(["Open", "Islands", *["Flow MW"] * flows, "Element"], rows, left=[0, 2 + flows])


def _limits(plan: Plan) -> Iterable[tuple[str, Cell]]:
    for name, figures, met in words.limit_rows(plan):
        verdict = ("met", "green") if met else ("NOT MET", "bold red")
        yield name, figures if met is None else Text.assemble(figures, verdict)
    if why := words.why_missed(plan):
        yield "Why", f"{why}."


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
        ("Net", power(survey.net_mw)),
        ("Components", f"{survey.components:,}" + f" (buses: {sizes})" * (survey.components > 1)),
    ]
    shape = survey.largest_component
    if shape is None:
        rows.append(("Islanding", "there is nothing to split, as no branch joins two buses."))
    else:
        rows += [
            ("Bridges", f"{shape.bridges:,}"),
            ("Largest block", f"{shape.largest_block:,} of {count(shape.buses, 'bus')}"),
            ("Dispatch", words.slack(shape.slack_mw, shape.slack_buses)),
            ("Islanding", " ".join(_meaning(survey, shape))),
            ("Guarantee", words.promise(shape.guarantee, survey.unit) + "."),
        ]
    title = Text(printable(Path(survey.case).name), style="bold")
    return render([title, "", labelled(row for row in rows if row[1])], screen)


def _meaning(survey: Survey, shape: Shape) -> Iterable[str]:
    if survey.components > 1:
        yield "The largest component is split, unless --component picks another."
    if shape.radial:
        yield "The grid is radial: opening any one connection splits it, so there is little choice."
    elif shape.largest_block == shape.buses:
        yield "The grid is fully meshed: it survives the loss of any one bus."
    else:
        hanging = count(shape.buses - shape.largest_block, "bus")
        yield "Two islands are always parted inside one block, a meshed part of the grid."
        yield f"Outside the largest lie {hanging}, which go with the bus that they hang on."
    if shape.best_size_ratio > 2:
        yield f"The size ratio of two islands cannot be below {shape.best_size_ratio:.3g}."
    if shape.sources == 1:
        yield "There is one source, so every other island will have no generation."
