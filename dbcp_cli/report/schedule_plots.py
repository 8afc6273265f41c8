"""A schedule as SVG: each island's imbalance over time, and which plan is armed when.

A year is drawn as a band for each few snapshots, and as one path for each plan.
"""

from itertools import groupby

import numpy as np

from dbcp_cli.arrays import Floats, Ints
from dbcp_cli.planning.plan import Plan
from dbcp_cli.report.picture import text
from dbcp_cli.report.plots import ticks
from dbcp_cli.times import times_of

_WIDTH, _LEFT, _RIGHT = 1000, 52, 12
_HEIGHT, _TOP, _BOTTOM = 150, 22, 22
_COLUMNS = 460
"""Snapshots are gathered into so many columns, each about two pixels wide."""
_PLANS = ("#88ccee", "#44aa99", "#ddcc77", "#332288", "#aa4499", "#117733", "#999933", "#bbbbbb")
"""From Paul Tol's muted colours, so that a plan is not taken for an island."""
_MISSED = "#b34700"
_DAY = 24


def imbalances(plan: Plan, colours: list[str]) -> str:
    """Plot each island's imbalance: as a share of its own load if that is limited,
    or else in MW.
    """
    off = np.array([row.imbalance_mw for row in plan.schedule])
    load = np.array([row.load_mw for row in plan.schedule])
    limits, unit = {one.name: one.limit for one in plan.limits}, "MW"
    if (most := limits.get("island_imbalance")) is not None and (load > 0).all():
        off, unit, bound = 100 * off / load, "% of its load", np.full(len(off), most)
    else:
        bound = np.full(len(off), limits["imbalance"] or np.inf)
        if str(plan.options.max_imbalance).strip().endswith("%"):
            at = next(row for row in plan.schedule if row.snapshot == plan.snapshot)
            bound *= load.sum(axis=1) / (sum(at.load_mw) or 1)
    reach = max(np.abs(off).max(), bound[np.isfinite(bound)].max(initial=0))
    names = [row.snapshot for row in plan.schedule]
    return "".join(
        _band(
            f"Island {number}: imbalance, {unit}",
            values,
            bound,
            ticks(-reach, reach),
            colour,
            names,
        )
        for number, (values, colour) in enumerate(zip(off.T, colours, strict=True), 1)
    )


def _band(
    title: str, values: Floats, bound: Floats, up: Floats, colour: str, names: list[str]
) -> str:
    starts = np.unique(np.linspace(0, len(values), _COLUMNS, endpoint=False).astype(np.int64))
    edges = np.interp(np.append(starts, len(values)), [0, len(values)], [_LEFT, _WIDTH - _RIGHT])
    across = np.repeat(edges, 2)[1:-1].round(1)

    def y(heights: Floats) -> Floats:
        return np.interp(heights, up[[0, -1]], [_HEIGHT - _BOTTOM, _TOP]).round(1)

    def steps(heights: Floats) -> list[str]:
        return [f"{a:g},{b:g}" for a, b in zip(across, np.repeat(y(heights), 2), strict=True)]

    parts = [f'<text x="{_LEFT}" y="13" font-weight="bold">{text(title)}</text>']
    for value, height in zip(up, y(up), strict=True):
        parts.append(
            f'<path d="M{_LEFT} {height:g}H{_WIDTH - _RIGHT}" stroke="#ddd"/>'
            f'<text x="{_LEFT - 5}" y="{height + 4:g}" text-anchor="end">{value:g}</text>'
        )
    highest, lowest = (extreme.reduceat(values, starts) for extreme in (np.maximum, np.minimum))
    outline = " ".join([*steps(highest), *reversed(steps(lowest))])
    parts.append(
        f'<polygon points="{outline}" fill="{colour}" stroke="{colour}" stroke-width="1.2"/>'
    )
    for sign in (1, -1) if np.isfinite(bound).all() else ():
        line = " ".join(steps(sign * np.minimum.reduceat(bound, starts)))
        parts.append(
            f'<polyline points="{line}" fill="none" stroke="{_MISSED}" stroke-dasharray="4 3"/>'
        )
    return _svg(title, _HEIGHT, "".join(parts) + _axis(names, _HEIGHT - 6))


def calendar(plan: Plan) -> str:
    """Draw which plan is armed, in a column for each day and a row for each hour. Without dates, 24
    snapshots make a day.
    """
    names = [row.snapshot for row in plan.schedule]
    column, row = _places(names)
    columns, rows = int(column.max()) + 1, int(row.max()) + 1
    wide, high = (_WIDTH - _LEFT - _RIGHT) / columns, min(168 / rows, 28)
    state = np.array([one.plan if one.covered else 0 for one in plan.schedule])
    parts, key = [], []
    for number in np.unique(state).tolist():
        colour = _PLANS[(number - 1) % len(_PLANS)] if number else _MISSED
        label = f"plan {number}" if number else "not covered"
        cells = zip(column[state == number].tolist(), row[state == number].tolist(), strict=True)
        runs = []
        for (x, _), run in groupby(
            enumerate(cells), lambda cell: (cell[1][0], cell[1][1] - cell[0])
        ):
            own = [y for _, (_, y) in run]
            runs.append(f"M{x} {own[0]}h1v{len(own)}h-1z")
        parts.append(f'<path d="{"".join(runs)}" fill="{colour}"><title>{label}</title></path>')
        key.append(f'<span><i style="background:{colour}"></i>{label}</span>')
    place = f'transform="translate({_LEFT} 4) scale({wide:.5g} {high:.5g})"'
    place += ' shape-rendering="crispEdges"'
    hours = "".join(
        f'<text x="{_LEFT - 5}" y="{13 + at * high:g}" text-anchor="end">'
        f"{at * _DAY / rows:g} h</text>"
        for at in (range(0, rows, rows // 4) if rows >= _DAY else ())
    )
    heads = [names[at] for at in np.unique(column, return_index=True)[1].tolist()]
    height = round(rows * high) + 26
    body = f"<g {place}>{''.join(parts)}</g>{hours}{_axis(heads, height - 6)}"
    return _svg("Which plan is armed", height, body) + f'<p class="key">{"".join(key)}</p>'


def _places(names: list[str]) -> tuple[Ints, Ints]:
    order = np.arange(len(names))
    if len(names) <= 2 * _DAY:
        return order, 0 * order
    if (times := times_of(names)) is None:
        return order // _DAY, order % _DAY
    day = np.unique([time.toordinal() for time in times], return_inverse=True)[1]
    minute = np.unique([60 * time.hour + time.minute for time in times], return_inverse=True)[1]
    return day, minute


def _axis(names: list[str], height: int) -> str:
    """The first of the names, the last, and a few between, each at the middle of its place."""
    labels = []
    for at in np.unique(
        np.linspace(0, len(names) - 1, len(names) if len(names) <= 7 else 5).round().astype(int)
    ).tolist():
        x = _LEFT + (_WIDTH - _LEFT - _RIGHT) * (at + 0.5) / len(names)
        anchor = "start" if x < 100 else "end" if x > _WIDTH - 60 else "middle"
        labels.append(
            f'<text x="{x:.1f}" y="{height}" text-anchor="{anchor}">{text(names[at][:28])}</text>'
        )
    return "".join(labels)


def _svg(title: str, height: int, body: str) -> str:
    opening = f'viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{text(title)}"'
    return f'<svg class="series" {opening} font-size="12">{body}</svg>'
