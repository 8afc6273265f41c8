"""`dbcp inspect` on a large model, against pypowsybl or pypsa loading the same file."""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl
import pypsa

from dbcp_cli import load_case

from measure import DBCP, heading, medians, row, stock

CASE = "case6515rte"
KV = 400.0
HOURS = 24
LOADERS = {
    "pypowsybl": "import pypowsybl, sys; pypowsybl.network.load(sys.argv[1])",
    "pypsa": "import pypsa, sys; pypsa.options.general.allow_network_requests = False;"
    "pypsa.Network(sys.argv[1])",
}


def named(prefix, numbers):
    return [f"{prefix}{number}" for number in numbers]


def node_breaker(grid):
    """Each bus becomes a busbar, with a disconnector and a breaker for whatever is on it."""
    network, buses, units = pypowsybl.network.create_empty("bench"), grid.buses, grid.generators
    levels, taken = np.array(named("V", range(len(buses)))), np.zeros(len(buses), dtype=int)

    def create(table, prefix, count, **columns):
        getattr(network, f"create_{table}")(pd.DataFrame(columns, named(prefix, range(count))))

    def bays(prefix, rows):
        nodes = np.empty(len(rows), dtype=int)
        for at, bus in enumerate(rows):
            taken[bus] += 2
            nodes[at] = taken[bus]
        for kind, one, other in (("DISCONNECTOR", 0, nodes - 1), ("BREAKER", nodes - 1, nodes)):
            wiring = {"voltage_level_id": levels[rows], "node1": one, "node2": other}
            create("switches", f"{kind[0]}{prefix}", len(rows), kind=kind, open=False, **wiring)
        return levels[rows], nodes

    def injections(table, prefix, rows, **columns):
        level, node = bays(prefix, rows)
        create(table, prefix, len(rows), voltage_level_id=level, node=node, **columns)

    network.create_substations(id="S")
    kind = "NODE_BREAKER"
    create("voltage_levels", "V", len(buses), substation_id="S", nominal_v=KV, topology_kind=kind)
    create("busbar_sections", "Bar", len(buses), voltage_level_id=levels, node=0)
    demand = {"p0": buses.demand_mw, "q0": buses.load_mvar - buses.shunt_mvar}
    injections("loads", "Load", np.arange(len(buses)), **demand)
    injections(
        "generators", "Gen", units.bus, target_p=units.p_mw, min_p=units.min_mw,
        max_p=units.max_mw, target_v=KV * np.nan_to_num(units.voltage_pu, nan=1),
        target_q=units.q_mvar, voltage_regulator_on=units.voltage_pu > 0,
    )  # fmt: skip
    for table, rows in (("lines", False), ("2_windings_transformers", True)):
        part, prefix, ohm = grid.branches.take(grid.branches.transformer == rows), table[:2], 1600
        columns = {"r": part.r_pu * ohm, "x": part.x_pu * ohm}
        for side, bus in ((1, part.source), (2, part.target)):
            level, node = bays(f"{prefix}{side}_", bus)
            columns |= {f"voltage_level{side}_id": level, f"node{side}": node}
        if rows:
            columns |= {"rated_u1": KV * part.tap, "rated_u2": KV, "g": 0.0, "b": 0.0}
        else:
            columns |= {"b1": part.b_pu / ohm / 2, "b2": part.b_pu / ohm / 2}
        create(table, prefix, len(part), **columns)
    return network


def with_hours(grid):
    """A day in which every load and unit follows one curve."""
    network, units, lines = pypsa.Network(), grid.generators, grid.branches
    buses, ohm = np.array(named("B", range(len(grid.buses)))), KV**2 / grid.base_mva
    network.set_snapshots(pd.date_range("2025-01-01", periods=HOURS, freq="h"))
    curve = 0.8 - 0.1 * np.cos(np.arange(HOURS)[:, None] * 2 * np.pi / HOURS)
    network.add("Bus", buses, v_nom=KV)
    network.add(
        "Line", named("L", range(len(lines))), bus0=buses[lines.source], bus1=buses[lines.target],
        r=lines.r_pu * ohm, x=lines.x_pu * ohm,
    )  # fmt: skip
    network.add("Load", buses, bus=buses, p_set=curve * grid.buses.demand_mw)
    names = named("G", range(len(units)))
    network.add("Generator", names, bus=buses[units.bus], p_nom=units.max_mw)
    output = curve * units.p_mw * grid.buses.demand_mw.sum() / units.p_mw.sum()
    network.generators_t.p = pd.DataFrame(output, network.snapshots, names)
    return network


def files(folder):
    """Each one's label, library and path."""
    grid = load_case(stock(CASE))
    network = node_breaker(grid)
    network.save(path := folder / "case.xiidm")
    yield "node-breaker XIIDM", "pypowsybl", path
    (path := folder / "case.zip").write_bytes(network.save_to_binary_buffer("CGMES").read())
    yield "node-breaker CGMES", "pypowsybl", path
    with_hours(grid).export_to_netcdf(path := folder / "case.nc")
    yield f"PyPSA, {HOURS} hours", "pypsa", path


def main():
    logging.disable(logging.WARNING)
    heading(f"{CASE} beside the libraries", "File", "Library", "dbcp inspect", "Time", "Memory")
    with tempfile.TemporaryDirectory() as folder:
        for label, library, path in files(Path(folder)):
            loader = sys.executable, "-c", LOADERS[library], path
            theirs, ours = medians(loader, (*DBCP, "inspect", path))
            runs = (f"{run.seconds:.1f} s, {run.megabytes:,.0f} MB" for run in (theirs, ours))
            shares = ours.seconds / theirs.seconds, ours.megabytes / theirs.megabytes
            row(label, *runs, *(f"{share:.2f} ×" for share in shares))


if __name__ == "__main__":
    main()
