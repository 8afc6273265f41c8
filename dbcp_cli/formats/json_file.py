"""JSON, which may hold a node-link graph, a pandapower network or PSS/E's RAWX."""

import json
from typing import Any

from dbcp_cli.formats.graphs.nodes_and_edges import Edge, Node, to_grid
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.model import Grid

_MAX_DEPTH = 20
"""No id nests so deep, and Python's stack has room for it."""


def load(source: Source) -> Any:
    try:
        return json.loads(source.text)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(source.text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the JSON is cut short" if cut else f"not valid JSON: {error.msg.lower()}"
        raise source.error(cause, error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("the JSON nests too deeply or has a number too long to read") from None


def read(source: Source) -> Grid:
    document = load(source)
    keys = document if isinstance(document, dict) else {}
    if "nodes" in keys:
        return _node_link(source, document)
    if keys.get("format") == "dbcp-plan":
        raise source.error("this is a plan, not a grid: `dbcp check CASE --plan FILE` verifies one")
    if isinstance(keys.get("network"), dict):
        from dbcp_cli.formats.psse.rawx import read_document

        return read_document(source, document["network"])
    if "baseMVA" in keys:
        raise source.error("this is PowerModels' JSON. Write it with export_matpower as a .m file")
    if "_object" in keys or "bus" in keys:
        from dbcp_cli.formats.pandapower.saved_nets import read_json

        return read_json(source, document)
    raise source.error("this JSON is not a pandapower network, a node-link graph or RAWX")


def _node_link(source: Source, document: dict[str, Any]) -> Grid:
    edge_key = "links" if "links" in document and "edges" not in document else "edges"
    for key, needs in (("nodes", ["id"]), (edge_key, ["source", "target"])):
        entries = document.get(key)
        if not isinstance(entries, list):
            raise source.error(f"a node-link graph needs a list of `{key}`")
        for number, entry in enumerate(entries, 1):
            if not isinstance(entry, dict) or any(entry.get(need) is None for need in needs):
                raise source.error(f"entry {number} of `{key}` needs `{'` and `'.join(needs)}`")
    nodes = [Node(bus_id(source, node["id"]), node) for node in document["nodes"]]
    ends = ((edge["source"], edge["target"]) for edge in document[edge_key])
    edges = (Edge(bus_id(source, start), bus_id(source, end)) for start, end in ends)
    return to_grid(source.name, nodes, edges, directed=document.get("directed") is True)


def bus_id(source: Source, value: Any, depth: int = 0) -> Any:
    """Make a bus id of a JSON value. networkx writes a tuple as a list, and reads it back as a
    tuple.
    """
    if isinstance(value, list) and depth < _MAX_DEPTH:
        return tuple(bus_id(source, item, depth + 1) for item in value)
    if isinstance(value, list | dict) or (
        isinstance(value, float) and not abs(value) < float("inf")
    ):
        raise source.error("an id must be a text, a finite number or a short list of them")
    return value
