"""Plain graphs, whose nodes carry a `weight` or a `type`, whatever format they come in."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dbcp_cli.grid.errors import Fault, InputError, ModelError
from dbcp_cli.grid.model import Branches, Buses, BusId, Grid
from dbcp_cli.grid.units import Generators

_DIRECTED = "the graph is directed, and each of its arcs counts as one branch"


class Node(NamedTuple):
    id: BusId
    attributes: Mapping[str, Any]
    place: str = ""


class Edge(NamedTuple):
    source: BusId
    target: BusId
    place: str = ""


def id_of(text: str) -> BusId:
    """An id from a format that has only text. 7, 7.0 and a spreadsheet's 7.00E+00 are integers."""
    if re.fullmatch(r"[1-9]([.,][0-9]{1,14})?[Ee]\+[01][0-9]", text):
        number = float(text.replace(",", "."))
        return int(number) if number.is_integer() else text
    whole = re.fullmatch(r"(0|-?[1-9][0-9]{0,17})([.,]0{1,2})?", text)
    return int(whole[1]) if whole else text


def to_grid(name: str, nodes: list[Node], edges: Iterable[Edge], directed: bool = False) -> Grid:
    """Build the Grid of a plain graph. A positive weight becomes generation, and a negative one
    load.
    """
    faults = [] if nodes else [Fault("no-buses", "", "the graph has no nodes")]
    rows: dict[str, int] = {}
    weights = np.zeros(len(nodes))
    for row, node in enumerate(nodes):
        element = f"node {node.id}"
        if rows.setdefault(str(node.id), row) != row:
            faults.append(Fault("repeated-bus", element, "an earlier node has this id", node.place))
        weight = node.attributes.get("weight", 0)
        weights[row] = _number(weight)
        if math.isnan(weights[row]):
            shown = "NaN" if weight != weight else repr(weight)[:40]
            faults.append(Fault("bad-value", element, f"weight is {shown}", node.place))
    ends = []
    for source, target, place in edges:
        ends.append([rows.get(str(source), -1), rows.get(str(target), -1)])
        if -1 in ends[-1]:
            cause = f"node {source if ends[-1][0] < 0 else target} is not among the nodes"
            faults.append(Fault("unknown-bus", f"edge {source}-{target}", cause, place))
    if faults:
        raise ModelError(name, faults)

    def texts(key: str) -> Any:
        values = (node.attributes.get(key) for node in nodes)
        return np.array(["" if value is None else str(value) for value in values], dtype=object)

    x, y = np.array([_position(node.attributes) for node in nodes]).T
    ids = np.fromiter((node.id for node in nodes), dtype=object)
    buses = Buses(ids, texts("name"), load_mw=(-weights).clip(min=0), x=x, y=y, type=texts("type"))
    supply = np.flatnonzero(weights > 0)
    pairs = np.array(ends, dtype=np.int64).reshape(-1, 2)
    branches = Branches(
        pairs[:, 0], pairs[:, 1], np.array("edge", dtype=object), np.arange(1, len(pairs) + 1)
    )
    bare = sum("weight" not in node.attributes for node in nodes)
    typed = bare == len(nodes) and all(buses.type)
    warning = f"{bare} of {len(nodes)} nodes have no `weight` and count as 0"
    return Grid(
        name,
        buses,
        Generators(supply, p_mw=weights[supply]),
        branches.with_circuits(),
        plain=True,
        warnings=(warning,) * (bare > 0 and not typed) + (_DIRECTED,) * directed,
    )


def from_networkx(shape: Any) -> Grid:
    """Build the Grid of a networkx graph. numpy's scalars become Python's, which JSON can hold."""

    def plain(node: Any) -> BusId:
        if isinstance(node, tuple):
            return tuple(map(plain, node))
        node = node.item() if isinstance(node, np.generic) else node
        if isinstance(node, int | str) or (isinstance(node, float) and math.isfinite(node)):
            return node
        kinds = "a text, a finite number or a tuple of them"
        raise InputError(f"{name}: node {node!r:.40}: an id must be {kinds}")

    name = str(shape.name or "networkx graph")
    nodes = [Node(plain(node), attributes) for node, attributes in shape.nodes(data=True)]
    edges = (Edge(plain(start), plain(end)) for start, end in shape.edges())
    return to_grid(name, nodes, edges, shape.is_directed())


def _number(value: Any) -> float:
    """NaN for anything that is not a usable number."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if abs(number) < 1e15 else math.nan


def _position(attributes: Mapping[str, Any]) -> tuple[float, float]:
    point = attributes.get("pos", (attributes.get("x"), attributes.get("y")))
    if isinstance(point, list | tuple | np.ndarray) and len(point) >= 2 and point[0] is not None:
        return _number(point[0]), _number(point[1])
    return math.nan, math.nan
