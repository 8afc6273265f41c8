"""Files in, Grid out: a module for each format, and the choice between them."""

import copy
import json
import os
from typing import Any

from dbcp_cli.formats import graphs, matpower
from dbcp_cli.formats.samples import find_sample
from dbcp_cli.formats.source import Source, read_source
from dbcp_cli.grid.model import Grid


def load_case(case: str | os.PathLike[str] | Any) -> Grid:
    """Read a grid from a path, `-` (standard input), a sample's name or a live pandapower net.

    Raises InputError, with the file, place and cause, if the case cannot be used.

    >>> load_case("case118")
    <Grid case118.m: 118 buses, 186 branches>
    """
    if not isinstance(case, str | os.PathLike):
        from dbcp_cli.formats import pandapower_read

        return pandapower_read.to_grid(
            copy.deepcopy(case), str(getattr(case, "name", "") or "pandapower net")
        )
    sample = find_sample(case)
    source = Source(sample.name, sample.read_bytes()) if sample else read_source(case)
    if source.suffix == ".json" or source.text.lstrip().startswith("{"):
        return _read_json(source)
    return matpower.read(source)


def _read_json(source: Source) -> Grid:
    try:
        document = json.loads(source.text)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(source.text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the JSON is cut short" if cut else f"not valid JSON: {error.msg.lower()}"
        raise source.error(cause, error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("the JSON nests too deeply or has a number too long to read") from None
    if isinstance(document, dict) and "nodes" in document:
        return graphs.read_node_link(source, document)
    if isinstance(document, dict) and ("_object" in document or "bus" in document):
        from dbcp_cli.formats import pandapower_read

        return pandapower_read.read(source)
    raise source.error("this JSON is neither a pandapower network nor a node-link graph")
