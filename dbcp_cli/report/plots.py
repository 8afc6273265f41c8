"""A simulation's traces as SVG: a line for each island, against the seconds after the split."""

import math

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.judging.swings.findings import Trace
from dbcp_cli.report.picture import text

_WIDTH, _HEIGHT = 330, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 22, 26, 36
_MOST_POINTS = 200
"""A small plot cannot show more."""


def plot(trace: Trace, colours: list[str]) -> str:
    """Plot a trace. A limit is drawn if it is near enough not to flatten the lines."""
    seen = trace.values[np.isfinite(trace.values)]
    low, high = (float(seen.min()), float(seen.max())) if len(seen) else (0.0, 1.0)
    reach = 3 * (high - low)
    limits = [limit for limit in trace.limits if low - reach <= limit <= high + reach]
    across = ticks(0, round(float(trace.times_s[-1]), 1))
    up = ticks(min([low, *limits]), max([high, *limits]))

    def x(values: Floats) -> Floats:
        return np.interp(values, across[[0, -1]], [_LEFT, _WIDTH - _RIGHT]).round(1)

    def y(values: Floats) -> Floats:
        return np.interp(values, up[[0, -1]], [_HEIGHT - _BOTTOM, _TOP]).round(1)

    def rule(height: float, style: str) -> str:
        return f'<path d="M{_LEFT} {height:g}H{_WIDTH - _RIGHT}" {style}/>'

    parts = [f'<text x="{_LEFT}" y="14" font-weight="bold">{text(trace.title)}</text>']
    for value, height in zip(up, y(up), strict=True):
        label = f'<text x="{_LEFT - 5}" y="{height + 4:g}" text-anchor="end">{value:g}</text>'
        parts += [rule(height, 'stroke="#ddd"'), label]
    parts += (
        rule(height, 'stroke="#b34700" stroke-dasharray="4 3"') for height in y(np.array(limits))
    )
    below = [
        *zip(
            x(across), (f"{value:g}" for value in across), [_HEIGHT - 21] * len(across), strict=True
        )
    ]
    for place, label, height in (*below, ((_LEFT + _WIDTH - _RIGHT) / 2, "seconds", _HEIGHT - 5)):
        parts.append(f'<text x="{place:g}" y="{height}" text-anchor="middle">{label}</text>')
    for island, (values, colour) in enumerate(zip(trace.values.T, colours, strict=True), 1):
        rows = np.flatnonzero(np.isfinite(values))
        if len(rows):
            rows = np.append(rows[:: -(-len(rows) // _MOST_POINTS)], rows[-1])
            points = list(zip(x(trace.times_s[rows]), y(values[rows]), strict=True))
            line = " ".join(f"{a:g},{b:g}" for a, b in points)
            parts.append(
                f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2">'
                f"<title>Island {island}</title></polyline>"
                f'<text x="{points[-1][0] + 3:g}" y="{points[-1][1] + 4:g}">{island}</text>'
            )
    opening = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{text(trace.title)}"'
    return f'<svg class="plot" {opening} font-size="12">{"".join(parts)}</svg>'


def ticks(low: float, high: float) -> Floats:
    """A few round values that span the two."""
    rough = max(high - low, 1e-3) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = math.floor(low / step + 1e-9)
    return np.arange(first, max(math.ceil(high / step - 1e-9), first + 1) + 1, dtype=float) * step
