"""The network as SVG, coloured by island, with the cut marked.

Each island is three paths whatever its size, so that a browser copes with 70,000 buses.
"""

from collections.abc import Iterator
from html import escape
from pathlib import Path

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.planning.plan import Plan, result_of
from dbcp_cli.report import words
from dbcp_cli.report.bus_positions import positions

PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777")
"""Okabe and Ito's colours for the colour-blind. Islands carry their numbers as well."""
WIDTH = 1000
_MARGIN = 36
_LABELLED_BUSES = 130
"""With more buses than this, their labels would overlap."""
_LONGEST_LABEL = 12
"""A longer id, such as a UUID, gives way to the name."""


def text(value: object) -> str:
    """Users' text, safe in HTML and in XML."""
    return escape(words.printable(value))


class Picture:
    def __init__(self, plan: Plan) -> None:
        result = result_of(plan)
        self.plan, self.grid, self.labels = plan, result.network.grid, result.labels
        self.generation_mw = result.case.by_bus(result.base.balance.grid.generation_mw)
        points = positions(self.grid, self.labels) * [1, -1]
        points -= points.min(axis=0)
        extent = points.max(axis=0)
        points *= (WIDTH - 2 * _MARGIN) / max(extent[0], extent[1] / 0.7, 1e-12)
        self.height = max(round(points[:, 1].max()) + 2 * _MARGIN, 240)
        self.points: Floats = (points + ([WIDTH, self.height] - points.max(axis=0)) / 2).round(2)
        self.source, self.target = self.grid.branches.source, self.grid.branches.target
        self.is_cut: Mask = cut_mask(self.grid.branches, self.labels)
        self.colours = self._colours()

    def _colours(self) -> list[str]:
        """Colour the islands. With more islands than colours, one is reused where no neighbour has
        it.
        """
        colours: list[str] = []
        for island in range(1, len(self.plan.islands) + 1):
            sides = ({opening.from_island, opening.to_island} for opening in self.plan.cut)
            beside = {colours[min(pair) - 1] for pair in sides if max(pair) == island}
            colours.append(min(PALETTE, key=lambda one: (one in beside, colours.count(one))))
        return colours

    def _dots(self, rows: Mask) -> str:
        return "".join(f"M{x:g} {y:g}h0" for x, y in self.points[rows].tolist())

    def _lines(self, rows: Mask | Ints) -> str:
        ends = np.c_[self.points[self.source[rows]], self.points[self.target[rows]]]
        return "".join("M{:g} {:g} {:g} {:g}".format(*line) for line in ends.tolist())

    def network(self) -> str:
        """Draw the network. Strokes keep their width, and marks their size, however far the page
        zooms in.
        """
        size = float(np.clip(110 / len(self.points) ** 0.45, 1.1, 13))
        shown, supplies = ~self.grid.buses.star_point, self.generation_mw > 0

        def path(data: str, colour: str, width: float, more: str = "") -> str:
            stroke = (
                f'stroke="{colour}" stroke-width="{width:.2f}" vector-effect="non-scaling-stroke"'
            )
            return f'<path d="{data}" {stroke} {more}/>' if data else ""

        parts = ['<g fill="none" stroke-linecap="round">']
        for island, colour in enumerate(self.colours):
            inside = self.labels == island
            lines = self._lines(inside[self.source] & ~self.is_cut)
            parts.append(path(lines, colour, max(size / 7, 0.5), 'opacity=".7" class="wire"'))
            parts.append(
                path(self._dots(inside & shown & ~supplies), colour, size * 0.75, 'class="bus"')
            )
            parts.append(
                path(
                    self._dots(inside & supplies),
                    colour,
                    size,
                    'class="bus" stroke-linecap="square"',
                )
            )
        cut = self._lines(self.is_cut)
        parts += [path(cut, "#000", 2, 'stroke-dasharray="5 5"'), "</g>"]
        parts.append('<g font-family="sans-serif" text-anchor="middle">')
        return "\n".join([*parts, *self._marks(size), "</g>"])

    def _marks(self, size: float) -> Iterator[str]:
        def at(point: Floats, content: str) -> str:
            move = f"translate({point[0]:g} {point[1]:g})"
            return f'<g transform="{move}"><g class="mark">{content}</g></g>'

        label = 'font-size="11" fill="#333" stroke="#fff" stroke-width="3" paint-order="stroke"'
        if len(self.points) <= _LABELLED_BUSES:
            for row in np.flatnonzero(~self.grid.buses.star_point):
                own, name = str(self.grid.buses.id[row]), self.grid.buses.name[row]
                name = text((name if name and len(own) > _LONGEST_LABEL else own)[:_LONGEST_LABEL])
                yield at(
                    self.points[row],
                    f'<text y="{-size / 2 - 3:.1f}" {label}>{name}</text>',
                )
        cross = (
            '<path d="M-5-5 5 5M-5 5 5-5" stroke="{}" stroke-width="{}" stroke-linecap="round"/>'
        )
        for middle in (
            self.points[self.source[self.is_cut]] + self.points[self.target[self.is_cut]]
        ) / 2:
            yield at(middle, cross.format("#fff", 5.5) + cross.format("#000", 2.5))
        for island, colour in enumerate(self.colours):
            yield at(self._badge_place(island), _badge(island + 1, colour))

    def _badge_place(self, island: int) -> Floats:
        """Place an island's number amid its buses, and in a gap between them if
        they are labelled.
        """
        own = self.points[self.labels == island]
        centre = own[np.linalg.norm(own - np.median(own, axis=0), axis=1).argmin()]
        if len(self.points) > _LABELLED_BUSES:
            return np.asarray(centre)
        offsets = np.stack(np.meshgrid(np.arange(-160, 161, 10), np.arange(-120, 121, 10)), axis=-1)
        places = (centre + offsets.reshape(-1, 2)).clip(42, [WIDTH - 42, self.height - 42])
        # The badge is wide, and a bus's label stands above it.
        apart = np.linalg.norm((places[:, None] - self.points + [0, 6]) / [2, 1], axis=2)
        clear = (apart.min(axis=1) > 30) & (self.labels[apart.argmin(axis=1)] == island)
        away = np.linalg.norm(places - centre, axis=1) + 1e4 * ~clear
        return np.asarray(places[away.argmin()].round(1))

    def standalone(self) -> str:
        """The picture with a title and a key, as a file of its own."""
        title = text(f"{Path(self.plan.case).name}, {words.headline(self.plan)}")
        key = "Square: generating bus. Dot: other bus. Dashed and crossed: branch to open."
        height = self.height + 60
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 -36 {WIDTH} {height}" '
            f'width="{WIDTH}" height="{height}" role="img" font-family="sans-serif">\n'
            f'<title>{title}</title>\n<rect y="-36" width="100%" height="100%" fill="#fff"/>\n'
            f'<text x="16" y="-10" font-size="18" font-weight="bold">{title}</text>\n'
            f"{self.network()}\n"
            f'<text x="16" y="{self.height + 12}" font-size="13" fill="#444">{key}</text>\n</svg>\n'
        )


def _badge(number: int, colour: str) -> str:
    return (
        f'<rect x="-39" y="-12" width="78" height="24" rx="12" fill="#fff" stroke="{colour}" '
        f'stroke-width="3"/><text y="4.5" font-size="13" font-weight="bold">Island {number}</text>'
    )
