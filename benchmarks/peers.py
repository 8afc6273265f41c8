"""dbcp beside general partitioners: how often each is inside the limits, and with what cut.

Each tool gets a process of its own and the same graph, ready made, and is judged here with
scipy. Times are for one try, without imports and reading.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from scipy.sparse import coo_array, csgraph

from measure import heading, measure, row, stock

CASES = (
    "case39", "case118", "case_ACTIVSg200", "case300", "case1354pegase", "case_ACTIVSg2000",
    "case2383wp", "case6515rte", "case9241pegase", "case_ACTIVSg10k", "case_ACTIVSg70k",
)  # fmt: skip
TRIES = 5


def ours(method):
    from dbcp_cli.partition.graph import Graph
    from dbcp_cli.partition.paper.theorems import applicable
    from dbcp_cli.partition.problem import Problem
    from dbcp_cli.partition.search.multilevel import Budget
    from dbcp_cli.partition.solve import solve

    def bisect(matrix, weight, limit, seed):
        edges, size = matrix.tocoo(), np.ones(len(weight), dtype=np.int64)
        graph = Graph.build(size, weight, edges.row, edges.col, edges.data / 2)
        problem = Problem.plain(graph, 2, limit, 2)
        return solve(problem, applicable(problem), method, Budget(seed)).labels

    return bisect


def metis():
    import pymetis

    def bisect(matrix, weight, limit, seed):
        options = pymetis.Options(seed=seed, contig=1, ufactor=333)
        adjacency = pymetis.CSRAdjacency(matrix.indptr, matrix.indices)
        return pymetis.part_graph(
            2, adjacency, eweights=matrix.data, options=options, recursive=False
        )[1]

    return bisect


def metis_three():
    """gpmetis balances buses, generation and load at once, which pymetis cannot ask for.

    With generation and load each within 1% of a half, the imbalance is within 1% of the load.
    """

    def bisect(matrix, weight, limit, seed):
        scale = 1e6 / np.abs(weight).sum()  # METIS takes whole numbers.
        gives, draws = (
            np.rint(scale * (sign * weight).clip(min=0)).astype(int) for sign in (1, -1)
        )
        lines = [f"{len(weight)} {matrix.nnz // 2} 011 3"]
        for node, (start, end) in enumerate(pairwise(matrix.indptr)):
            edges = np.c_[matrix.indices[start:end] + 1, matrix.data[start:end]].ravel()
            lines.append(" ".join(map(str, [1, gives[node], draws[node], *edges])))
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "graph")).write_text("\n".join(lines) + "\n")
            flags = "-contig", "-ubvec=1.333 1.01 1.01", f"-seed={seed}"
            subprocess.run(["gpmetis", *flags, path, "2"], check=True, capture_output=True)
            return np.loadtxt(f"{path}.part.2")

    return bisect


def kahip():
    from kahip import kaffpa

    def bisect(matrix, weight, limit, seed):
        lists = (array.tolist() for array in (matrix.indptr, matrix.data, matrix.indices))
        return kaffpa([1] * len(weight), *lists, 2, 1 / 3, True, seed, 2)[1]  # 2 is "strong"

    return bisect


def spectral():
    from scipy.sparse.linalg import eigsh

    def bisect(matrix, weight, limit, seed):
        """Cut the Fiedler order at the best balanced place that the size ratio allows."""
        laplacian = csgraph.laplacian(matrix.astype(float)).tocsc()
        start = np.random.default_rng(seed).random(len(weight))
        values, vectors = eigsh(laplacian, 2, sigma=-1e-6, v0=start)
        order, third = np.argsort(vectors[:, values.argmax()]), -(-len(weight) // 3)
        off = np.abs(np.cumsum(weight[order]) - weight.sum() / 2)[third - 1 : len(weight) - third]
        return np.argsort(order) < third + off.argmin()

    return bisect


TOOLS = {
    "dbcp": lambda: ours("auto"),
    "dbcp theorem": lambda: ours("theorem"),
    "METIS": metis,
    "METIS, 3 constraints": metis_three,
    "KaHIP": kahip,
    "spectral": spectral,
}


def judge(matrix, weight, limit, side):
    edges = matrix.tocoo()
    same = side[edges.row] == side[edges.col]
    inner = coo_array((edges.data[same], (edges.row[same], edges.col[same])), matrix.shape)
    connected = csgraph.connected_components(inner)[0] == 2
    alike = len(side) / 3 <= side.sum() <= 2 * len(side) / 3
    balanced = abs(weight[side].sum() - weight.sum() / 2) <= limit + 1e-6
    return bool(connected and alike and balanced), int(edges.data[~same].sum()) // 2


def try_tool(tool, path):
    data, bisect = np.load(path), TOOLS[tool]()
    weight, limit, ends = data["weight"], float(data["limit"]), data["ends"]
    matrix = coo_array((np.ones(ends.shape[1], dtype=np.int64), ends), (len(weight),) * 2).tocsr()
    matrix = matrix + matrix.T
    for seed in range(TRIES):
        start = time.perf_counter()
        side = np.asarray(bisect(matrix, weight, limit, seed), dtype=bool)
        seconds = time.perf_counter() - start
        print("try", json.dumps([*judge(matrix, weight, limit, side), seconds]), flush=True)


def compare(case, path):
    from dbcp_cli import load_case
    from dbcp_cli.physics.flow import dispatch

    grid = dispatch.with_slack(load_case(stock(case)))
    ends, limit = [grid.branches.source, grid.branches.target], 0.01 * grid.buses.demand_mw.sum()
    np.savez(path, weight=dispatch.injections_mw(grid), limit=limit, ends=ends)
    for tool in TOOLS:
        run = measure(sys.executable, __file__, tool, path)
        lines = run.output.decode().splitlines()
        tries = [json.loads(line[4:]) for line in lines if line.startswith("try ")]
        cuts = [cut for inside, cut, _ in tries if inside]
        yield tool, (cuts, np.median([seconds for *_, seconds in tries]), run.megabytes)


def main():
    if not shutil.which("gpmetis"):
        sys.exit("gpmetis is needed: Debian and conda-forge have it in the package `metis`")
    results = {}
    heading(f"Tries of {TRIES} inside the limits, best cut; time; memory", "Grid", *TOOLS)
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            results[case] = dict(compare(case, Path(folder, "graph.npz")))
            cells = (
                f"{len(cuts)}, {min(cuts, default='-')}; {seconds:.2g} s; {memory:.0f} MB"
                for cuts, seconds, memory in results[case].values()
            )
            row(case, *cells)
    heading(
        "In all", "Tool", "Tries inside the limits", "Grids with a plan", "Best cut over dbcp's"
    )
    for tool in TOOLS:
        found = [(each[tool][0], each["dbcp"][0]) for each in results.values() if each[tool][0]]
        share = sum(len(cuts) for cuts, _ in found) / TRIES / len(CASES)
        factor = geometric_mean(min(cuts) / min(best) for cuts, best in found) if found else np.nan
        row(tool, f"{share:.0%}", f"{len(found)} of {len(CASES)}", f"{factor:.2f} ×")


if __name__ == "__main__":
    try_tool(*sys.argv[1:]) if len(sys.argv) > 1 else main()
