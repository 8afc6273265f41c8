"""Small cases written out in full, and checks of a plan that share no code with the program."""

import json
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
from click.testing import CliRunner

from dbcp_cli.cli.main import dbcp
from dbcp_cli.formats import load_case
from dbcp_cli.grid.placeholders import as_modelled
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.physics.flow import dispatch

import graphs

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_grids"
FAULTS = ROOT / "tests" / "faults"
"""Small inputs, each of which is easy to get wrong in one way."""


def matpower(loads, generators, branches, reference=1, after=""):
    """The text of a case.

    `loads` maps each bus to its MW, and `generators` to MW or (MW, least, most). A branch is
    (from, to), with optionally its reactance and its rating.
    """
    units = {
        bus: unit if isinstance(unit, tuple) else (unit, 0, 999) for bus, unit in generators.items()
    }
    kinds = dict.fromkeys(loads, 1) | dict.fromkeys(units, 2) | {reference: 3}
    bus = [f"{n} {kinds[n]} {mw} 0 0 0 1 1 0 110 1 1.1 0.9;" for n, mw in loads.items()]
    gen = [f"{n} {mw} 0 999 -999 1 100 1 {most} {least};" for n, (mw, least, most) in units.items()]
    filled = [(*branch, *(0.1, 0)[len(branch) - 2 :]) for branch in branches]
    lines = [f"{a} {b} 0 {x} 0 {rating} 0 0 0 0 1 -360 360;" for a, b, x, rating in filled]
    tables = (("bus", bus), ("gen", gen), ("branch", lines))
    body = "".join(f"mpc.{name} = [\n" + "\n".join(rows) + "\n];\n" for name, rows in tables)
    return f"function mpc = tiny\nmpc.baseMVA = 100;\n{body}{after}"


RING_BRANCHES = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1)]
RING_LOADS = {1: 0, 2: 30, 3: 20, 4: 0, 5: 10, 6: 30}
RING = matpower(RING_LOADS, {1: 50, 4: 40}, RING_BRANCHES)
"""Six buses on lines 4 to 9, generators on 12 and 13, and branches on 16 to 21.

Only {1, 2, 3} against {4, 5, 6} is balanced.
"""
HOURS = """hour,load:2,load:3,load:5,load:6,gen:1,gen:4
night,30,20,10,30,50,40
dawn,33,22,11,33,55,44
noon,30,45,10,30,60,55
dusk,15,10,5,15,25,20
"""
"""On RING, {1, 2, 3} is balanced in all but noon, when only {1, 2, 6} is."""


def saved(folder, content, name="case.m"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, name="case.m"):
    return load_case(saved(folder, content, name))


def base_case(grid, dispatch="ac"):
    """A connected grid as it is, before any split."""
    everywhere, none = (
        np.ones(len(grid.buses), dtype=bool),
        np.zeros(len(grid.branches), dtype=bool),
    )
    return BaseCase(grid, everywhere, none, 1.0, as_modelled(grid, True), dispatch)


def node_link(shape, weight=None):
    shape = shape.copy()
    if weight is not None:
        nx.set_node_attributes(shape, dict(zip(shape, weight, strict=True)), "weight")
    return json.dumps(nx.node_link_data(shape, edges="edges"))


def totals(grid):
    """Buses, branches, generation and load."""
    power = grid.generation_mw.sum(), grid.buses.demand_mw.sum()
    return grid.bus_count, len(grid.branches), *(round(float(mw), 6) for mw in power)


def flows(grid):
    """The DC flows by the pair of buses, from the lower to the higher."""
    ids, branches = grid.buses.id, grid.branches
    rows = zip(
        ids[branches.source],
        ids[branches.target],
        dispatch.flows_mw(dispatch.with_slack(grid)),
        strict=True,
    )
    return {(min(a, b), max(a, b)): mw if a < b else -mw for a, b, mw in rows}


def network(grid):
    shape = nx.MultiGraph()
    shape.add_nodes_from(grid.buses.id.tolist())
    ends = grid.buses.id[grid.branches.source], grid.buses.id[grid.branches.target]
    shape.add_edges_from(zip(*(column.tolist() for column in ends), strict=True))
    return shape


def assert_cut_makes_islands(grid, plan):
    """Opening the plan's branches leaves exactly its islands."""
    shape = network(grid)
    shape.remove_edges_from((opening.from_bus, opening.to_bus) for opening in plan.cut)
    expected = [*(island.buses for island in plan.islands), *plan.left_alone]
    assert set(map(frozenset, nx.connected_components(shape))) == set(map(frozenset, expected))
    assert graphs.parts_are_connected(shape.subgraph(plan.assignment), plan.assignment)


def run(*arguments, stdin=None):
    """The command, in this process."""
    return CliRunner().invoke(dbcp, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def answer(*arguments, stdin=None, status=0):
    result = run(*arguments, "--format", "json", stdin=stdin)
    assert result.exit_code == status, result.stderr
    return json.loads(result.stdout)


def command(*arguments):
    return [sys.executable, "-m", "dbcp_cli", *map(str, arguments)]


def process(*arguments, **options):
    """The command, in a process of its own."""
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=200, **options
    )


PIECES = [
    *b"0 -1 1e999 NaN null end 99999999999999999999".split(b" "),
    *(bytes([byte]) for byte in b" \n\x00\xff'\"()[]{},;:=-.%#<>"),
]


def mangled(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice(
            [
                rng.choice(PIECES),
                rng.choice(PIECES),
                rng.randbytes(1),
                data[other : other + 30],
                b"",
            ]
        )
        data = data[:start] + new + data[start + rng.choice([0, 1, len(new), 8, 200]) :]
    return data
