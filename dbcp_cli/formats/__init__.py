"""Files in, Grid out: a package for each family of formats. Each is imported on need."""

import copy
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from dbcp_cli.formats.detect import FORMATS, detect
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.samples import find_sample
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.topology import lacking

_READERS = {
    "matpower": "matpower.m_file",
    "mat": "matpower.mat_file",
    "pypower": "matpower.py_file",
    "json": "json_file",
    "xlsx": "pandapower.saved_nets",
    "psse": "psse.raw",
    "powsybl": "powsybl.reader",
    "pypsa": "pypsa.reader",
    "graphml": "graphs.graphml",
    "csv": "graphs.edge_list",
}
"""The module whose `read(source)` gives the Grid."""

_LIVE = {
    "pandapower": ("pandapower", "pandapowerNet"),
    "powsybl": ("pypowsybl.network", "Network"),
    "pypsa": ("pypsa", "Network"),
}
"""For each package, the module and the class of its library's networks."""


def load_case(
    case: str | os.PathLike[str] | Any,
    *,
    format: str | None = None,
    nodes: str | os.PathLike[str] | None = None,
) -> Grid:
    """Read a grid from a path, `-` (standard input), a sample's name, or an object in memory.

    That may be a pandapower net, a pypowsybl or PyPSA network, a PYPOWER dict or a networkx
    graph, and is copied.
    `format` overrides the detection, and `nodes` is the node list that goes with a CSV edge list.
    Raises InputError, with the file, place and cause, if the case cannot be used.

    >>> load_case("case118")
    <Grid case118.m: 118 buses, 186 branches>
    """
    if isinstance(case, str | os.PathLike):
        return parse(case_source(case), format, None if nodes is None else read_source(nodes))
    return _with_lacks(_from_object(case))


def _from_object(case: Any) -> Grid:
    if (package := live_format(case)) == "pandapower":
        from dbcp_cli.formats.pandapower.elements import to_grid

        return to_grid(copy.deepcopy(case), str(case.get("name") or "pandapower net"))
    if package:
        grid: Grid = import_module(f"{__name__}.{_READERS[package]}").from_network(case)
        return grid
    if _is(case, "networkx", "Graph"):
        from dbcp_cli.formats.graphs.nodes_and_edges import from_networkx

        return from_networkx(case)
    if isinstance(case, Mapping):
        from dbcp_cli.formats.matpower.py_file import from_dict

        return from_dict(case)
    kinds = "a path, a pandapower, pypowsybl or PyPSA network, a PYPOWER dict or a networkx graph"
    raise InputError(f"a case must be {kinds}, not {type(case).__name__}")


def is_net(case: Grid) -> bool:
    """Whether the grid came from pandapower, which alone knows all its elements and
    must solve it.
    """
    return live_format(case.origin) == "pandapower"


def live_format(network: object) -> str | None:
    """The package that handles a library's own network object, if this is one."""
    return next((package for package, kind in _LIVE.items() if _is(network, *kind)), None)


def _is(case: object, library: str, kind: str) -> bool:
    """Test an object's class without importing its library, which must be loaded if it is of that
    class.
    """
    return library in sys.modules and isinstance(case, getattr(sys.modules[library], kind))


def case_source(case: str | os.PathLike[str]) -> Source:
    sample = find_sample(case)
    return Source(sample.name, sample.read_bytes()) if sample else read_source(case)


def parse(source: Source, format: str | None = None, nodes: Source | None = None) -> Grid:
    if format not in (None, *FORMATS):
        raise InputError(f"--input-format must be one of {', '.join(FORMATS)}, not {format!r}")
    given = {"input_format": format, "nodes": nodes.name if nodes else None}
    format = format or detect(source)
    if nodes and format != "csv":
        raise source.error("--nodes goes with a CSV edge list, and this is none")
    reader = import_module(f"{__name__}.{_READERS[format]}")
    grid: Grid = reader.read(source, nodes) if nodes else reader.read(source)
    grid = replace(grid, read_with=tuple((name, value) for name, value in given.items() if value))
    guessed = format not in ("mat", "xlsx", "powsybl", "pypsa") and "cp1252" in (
        source.encoding,
        nodes and nodes.encoding,
    )
    if guessed and not "".join(map(str, (*grid.buses.name, *grid.buses.id))).isascii():
        warning = "names were read as Windows-1252; if they look wrong, save the file as UTF-8"
        grid = replace(grid, warnings=(*grid.warnings, warning))
    return _with_lacks(grid)


def _with_lacks(grid: Grid) -> Grid:
    """Add a warning to a grid without load or generation. Its set points were probably not read."""
    if not (lacks := lacking(grid)):
        return grid
    warning = f"the case has {lacks}: its set points may be missing from the file"
    return replace(grid, warnings=(warning, *grid.warnings))
