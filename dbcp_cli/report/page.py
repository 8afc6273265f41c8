"""The plan as one HTML page that needs nothing else, not even a network."""

import base64
import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np

from dbcp_cli import __version__
from dbcp_cli.arrays import Floats
from dbcp_cli.grid.lookup import some
from dbcp_cli.judging.operation.findings import PowerFlow
from dbcp_cli.judging.swings.findings import Dynamics
from dbcp_cli.planning.plan import Plan, options_as_given, result_of
from dbcp_cli.report import (
    cover_words,
    flow_tables,
    limit_words,
    plots,
    remarks,
    schedule_plots,
    swing_words,
    verdict,
    words,
)
from dbcp_cli.report.picture import WIDTH, Picture, text
from dbcp_cli.report.words import amount

_MOST_ROWS = 500
"""The most rows of a table. More would slow the page, and the JSON has every row."""
_OPEN_ROWS = 10
"""A table with more rows than this starts folded."""


def page(plan: Plan) -> str:
    picture = Picture(plan)
    style, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    name = text(Path(plan.case).name)
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Islanding plan for {name}</title>
<style>{style}</style>
</head>
<body>
<h1>Islanding plan for {name}</h1>
<p class="lead">{_marked(*verdict.first_line(plan))}<br>{text(verdict.action(plan, "the grid"))}</p>
{_bullets([*verdict.concerns(plan), *map(words.sentence, plan.warnings)])}
{_schedule(plan, picture.colours) if plan.schedule else ""}
{f"<h2>{text(cover_words.snapshot(plan))}</h2>" if plan.snapshot else ""}
<figure>
<div id="map"><svg viewBox="0 0 {WIDTH} {picture.height}" role="img"
 aria-label="The network, coloured by island">{_overloaded(plan, picture)}
{_near_limit(plan, picture)}{picture.network()}</svg>
<div id="tools"><input id="find" placeholder="Find a bus" aria-label="Find a bus">
<button id="in" aria-label="Zoom in">+</button><button id="out" aria-label="Zoom out">−</button>
<button id="reset">Reset</button></div><div id="tip" hidden></div></div>
<figcaption>Square: generating bus. Dot: other bus. Dashed and crossed: branch to open.
{"Thick and red: overloaded after the split." * bool(plan.overloads)}
{"Purple ring: voltage near or beyond its limit." * bool(_marked_buses(plan))}
Scroll to zoom, drag to move, and point for details.</figcaption>
</figure>
<h2>Branches to open</h2>
{_switching(plan, "cut")}
<p class="hint">Flows are from before the split, from the first bus to the second.
Click a row to find its branch in the picture.</p>
{"".join(_further(plan))}
<h2>Limits and remarks</h2>
{_facts(plan)}
<h2>Balance of each island</h2>
{_balance(plan, picture.colours)}
{"".join(_voltages(plan))}
{_overloads(plan) if plan.overloads else ""}
{_simulation(plan.dynamics, picture.colours) if plan.dynamics and plan.dynamics.seconds else ""}
{"".join(_power_flow(plan.power_flow)) if plan.power_flow else ""}
{_alternatives(plan)}
{_other_plans(plan)}
<h2>To make this plan again</h2>
<pre>{text(words.command(plan.case, options_as_given(plan), picture.grid.read_with))}</pre>
<footer>Made by dbcp {__version__}.</footer>
<script id="data" type="application/json">{_data(plan, picture)}</script>
<script>{script}</script>
</body>
</html>
"""


def _table(
    headings: Sequence[str],
    rows: Iterable[Sequence[object]],
    left: Sequence[int] = (),
    name: str = "",
) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        opening = (
            f'<{tag} class="words">' if at in left else f"<{tag}>" for at in range(len(cells))
        )
        return (
            "<tr>"
            + "".join(
                f"{start}{text(cell)}</{tag}>" for start, cell in zip(opening, cells, strict=True)
            )
            + "</tr>\n"
        )

    body = "".join(line("td", row) for row in rows)
    head = f"<thead>{line('th', headings)}</thead>"
    return f'<div class="wide"><table class="{name}">{head}<tbody>{body}</tbody></table></div>\n'


def _marked(verdict: str, good: bool) -> str:
    return f'<b class="{"met" if good else "missed"}">{text(verdict)}</b>'


def _bullets(sentences: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{text(one)}</li>" for one in sentences) + "</ul>"


def _facts(plan: Plan) -> str:
    rows = [
        (
            name,
            ("" if met is None else _marked("Met. " if met else "NOT MET. ", met))
            + text(statement),
        )
        for name, statement, met in limit_words.rows(plan)
    ]
    return _list([*rows, *((label, text(one)) for label, one in remarks.on_the_plan(plan))])


def _other_plans(plan: Plan) -> str:
    rows = [(label, text(one)) for label, one in remarks.on_other_plans(plan)]
    return (f"<h2>{remarks.OTHER_PLANS}</h2>" + _list(rows)) * bool(rows)


def _list(rows: Iterable[tuple[str, str]]) -> str:
    return "<dl>" + "".join(f"<dt>{label}</dt><dd>{value}</dd>" for label, value in rows) + "</dl>"


def _voltages(plan: Plan) -> Iterator[str]:
    if (found := plan.voltages) is None:
        return
    yield "<h2>Voltages after the split</h2>" + _table(*limit_words.voltage_table(plan))
    yield '<p class="hint">This is the steady state, before any operator has acted.</p>'
    notes = [one.failure for one in found.islands if one.failure]
    for one in found.islands:
        if one.solved and one.out_of_mvar:
            buses = some((words.bus(plan, bus) for bus in one.out_of_mvar), 12)
            notes.append(
                f"in island {one.island}, the units at these buses reach a Mvar limit: {buses}"
            )
    yield _bullets(list(map(words.sentence, notes))) * bool(notes)
    if found.near_limit:
        rows = (
            (
                words.bus(plan, one.bus),
                one.island,
                *(f"{value:.3f}" for value in (one.before_pu, one.voltage_pu, one.limit_pu)),
                "beyond" if one.outside else "near",
            )
            for one in found.near_limit
        )
        headings = "Bus", "Island", "Before pu", "After pu", "Limit pu", "State"
        yield "<details open>" if len(found.near_limit) <= _OPEN_ROWS else "<details>"
        yield f"<summary>Buses near or beyond a limit ({len(found.near_limit)})</summary>"
        yield _table(headings, rows, (0, 5)) + "</details>"


def _marked_buses(plan: Plan) -> list[int]:
    """The rows in the network of those near a voltage limit, or at which a voltage collapses."""
    if plan.voltages is None:
        return []
    buses = [one.bus for one in plan.voltages.near_limit]
    buses += (one.collapse_bus for one in plan.voltages.islands if one.collapse_bus is not None)
    result = result_of(plan)
    return [int(result.case.bus[result.base.grid.rows[str(bus)]]) for bus in buses]


def _near_limit(plan: Plan, picture: Picture) -> str:
    dots = "".join(f"M{x:g} {y:g}h0" for x, y in picture.points[_marked_buses(plan)].tolist())
    style = 'stroke-linecap="round" vector-effect="non-scaling-stroke"'
    rings = (("#7b3294", 24), ("#fff", 18))
    paths = (
        f'<path class="near" d="{dots}" stroke="{c}" stroke-width="{w}" {style}/>' for c, w in rings
    )
    return "".join(paths) * bool(dots)


def _balance(plan: Plan, colours: list[str]) -> str:
    longest = max(max(island.generation_mw, island.load_mw) for island in plan.islands) or 1
    plain = result_of(plan).network.grid.plain
    rows = []
    for island, colour in zip(plan.islands, colours, strict=True):
        bars = "".join(
            f'<span>{label}</span><span><i class="{kind}" '
            f'style="width:{max(value, 0) / longest:.2%}"></i></span>'
            f"<span>{amount(value)}{'' if plain else ' MW'}</span>"
            for kind, label, value in (
                ("supply", "Supply" if plain else "Generation", island.generation_mw),
                ("demand", "Demand" if plain else "Load", island.load_mw),
            )
        )
        off = amount(island.imbalance, signed=True) + " MW" * (plan.unit == "MW")
        hvdc = f", HVDC {amount(island.hvdc_mw, signed=True)} MW" if island.hvdc_mw else ""
        hvdc += f", import {amount(island.import_mw, signed=True)} MW" * bool(island.import_mw)
        if island.imbalance_percent is not None:
            off += f" ({words.percent(island.imbalance_percent, signed=True)})"
        losses = f", losses {amount(island.losses_mw)} MW" if island.losses_mw else ""
        rows.append(
            f'<div class="island" style="--colour:{colour}"><b class="badge">{island.number}</b>'
            f"<p>{words.count(len(island.buses), 'bus')}{losses}{hvdc}<br>imbalance {off}</p>"
            f'<div class="bars">{bars}</div></div>'
        )
    return "\n".join(rows)


def _simulation(dynamics: Dynamics, colours: list[str]) -> str:
    drawn = "".join(plots.plot(trace, colours) for trace in dynamics._traces)
    findings = "".join(f"<li>{text(one)}.</li>" for one in (*dynamics.failures, *dynamics.warnings))
    return (
        f'<h2>The first seconds, simulated</h2><div class="plots">{drawn}</div>'
        '<p class="hint">The swing is the spread of the machines\' angles, from where they stood. '
        "Dashed: a threshold. A line ends where a machine slips.</p>"
        + _table(*swing_words.islands(dynamics.islands))
        + f"<ul>{findings}</ul>" * bool(findings)
    )


def _switching(plan: Plan, name: str = "") -> str:
    rows = (
        (
            words.ends(plan, opening),
            f"{opening.from_island}-{opening.to_island}",
            "-" if opening.flow_mw is None else amount(opening.flow_mw),
            words.element(plan, opening),
            words.breakers(opening),
        )
        for opening in plan.cut
    )
    headings = ["Open", "Islands", "Flow MW", "In the file"]
    headings.append("Breakers" * any(one.breakers for one in plan.cut))
    return _table(headings, rows, (0, 3, 4), name)


def _schedule(plan: Plan, colours: list[str]) -> str:
    return (
        "<h2>Imbalance over time</h2>"
        + schedule_plots.imbalances(plan, colours)
        + '<p class="hint">Each snapshot shows the plan that is armed in it, or else the nearest. '
        + "The dashed lines are the limit.</p>"
        + "<h2>Which plan is armed</h2>"
        + schedule_plots.calendar(plan)
        + (_table(*cover_words.plans(plan, 12)) if plan.further_plans else "")
    )


def _further(plan: Plan) -> Iterator[str]:
    for number, other in enumerate(plan.further_plans, 2):
        title = f"Plan {number}, in its hardest snapshot, {other.snapshot}"
        yield f"<details><summary>{text(title)}</summary>{_switching(other)}</details>"


def _overloaded(plan: Plan, picture: Picture) -> str:
    """Draw a red band under each overloaded branch."""
    rows = result_of(plan).case.branch[[one._row for one in plan.overloads]].tolist()
    ends = np.c_[picture.points[picture.source[rows]], picture.points[picture.target[rows]]]
    lines = "".join("M{:g} {:g} {:g} {:g}".format(*line) for line in ends.tolist())
    stroke = 'stroke="#d7191c" stroke-width="9" stroke-linecap="round" opacity=".75"'
    path = f'<path class="overload" d="{lines}" {stroke} vector-effect="non-scaling-stroke"/>'
    return path * bool(rows)


def _overloads(plan: Plan) -> str:
    headings = "Branch", "Island", "Loading", "After MVA", "Before MVA", "Rating MVA"
    rows = (
        (
            one.label,
            one.island,
            f"{one.loading_percent:.0f}%",
            *map(amount, (one.flow_mva, one.before_mva, one.rating_mva)),
        )
        for one in plan.overloads[:_MOST_ROWS]
    )
    return "<h2>Overloads just after the split</h2>" + _table(headings, rows, (0,))


def _power_flow(flow: PowerFlow) -> Iterator[str]:
    yield f"<h2>{flow_tables.heading(flow)}</h2>"
    yield _table(*flow_tables.power_flow(flow.islands, branches=8))
    for title, headings, rows in flow_tables.details(flow):
        if rows:
            yield "<details open>" if len(rows) <= _OPEN_ROWS else "<details>"
            yield f"<summary>{title} ({len(rows):,})</summary>"
            yield _table(headings, rows[:_MOST_ROWS])
            if len(rows) > _MOST_ROWS:
                yield f'<p class="hint">The first {_MOST_ROWS}. The JSON plan has all.</p>'
            yield "</details>"


def _alternatives(plan: Plan) -> str:
    return (
        "<h2>Alternatives</h2>" + _table(*flow_tables.alternatives(plan, 12))
        if plan.alternatives
        else ""
    )


def _data(plan: Plan, picture: Picture) -> str:
    """What the script shows on hover. No `<` is left in it, so no text can end the element."""
    grid, result = picture.grid, result_of(plan)
    case, balance, redispatch = result.case, result.base.balance, result.redispatch
    shown = ~grid.buses.star_point

    def figures(values: Floats) -> list[float]:
        return [value or 0 for value in (float(f"{value:.5g}") for value in values.tolist())]

    data = {
        "unit": "" if grid.plain else " MW",
        "x": picture.points[:, 0].tolist(),
        "y": picture.points[:, 1].tolist(),
        "id": [
            str(bus) if real else None
            for bus, real in zip(grid.buses.id.tolist(), shown, strict=True)
        ],
        "name": grid.buses.name.tolist() if any(grid.buses.name) else [],
        "island": (picture.labels + 1).tolist(),
        "generation": figures(picture.generation_mw),
        "load": figures(case.by_bus(balance.own_demand_mw)),
        "shed": figures(case.by_bus(redispatch.point.dropped_mw)) if redispatch else [],
        "source": picture.source.tolist(),
        "target": picture.target.tolist(),
        "flow": [] if balance.flows_mw is None else figures(case.flows_by_branch(balance.flows_mw)),
        "loading": {
            int(case.branch[one._row]): round(one.loading_percent) for one in plan.overloads
        },
        "voltage": {
            row: round(one.voltage_pu, 3)
            for row, one in zip(
                _marked_buses(plan), plan.voltages.near_limit if plan.voltages else (), strict=False
            )
        },
        "cut": np.flatnonzero(picture.is_cut).tolist(),
    }
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
