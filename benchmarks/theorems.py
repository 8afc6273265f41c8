"""How the paper's constructions scale: the whole command, from 10,000 nodes to 100,000."""

import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

from measure import DBCP, heading, measure, row

RNG = np.random.default_rng(0)


def lattice(nodes):
    side = round(nodes**0.5)
    index = np.arange(side * side).reshape(side, side)
    pairs = ((index[:-1], index[1:]), (index[:, :-1], index[:, 1:]))
    return np.concatenate([np.c_[one.ravel(), other.ravel()] for one, other in pairs])


def delaunay(nodes):
    points = RNG.random((nodes, 2))
    triangles = Delaunay(points[points[:, 0].argsort()]).simplices
    sides = np.concatenate([triangles[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])
    return np.unique(np.sort(sides), axis=0)


def subdivided(nodes):
    edges = delaunay(nodes // 4)
    middle = edges.max() + 1 + np.arange(len(edges))
    return np.concatenate([np.c_[edges[:, 0], middle], np.c_[middle, edges[:, 1]]])


def tube(nodes):
    index = np.arange(nodes // 3 * 3)
    return np.concatenate(
        [np.c_[index, index // 3 * 3 + (index + 1) % 3], np.c_[index[:-3], index[3:]]]
    )


def seconds(edges, *flags):
    """Supply gathers in one half, which is the hard case, and the nodes are shuffled."""
    count = int(edges.max()) + 1
    name = RNG.permutation(count)
    nodes = [
        {"id": new, "weight": 1 if old < count // 2 else -1}
        for old, new in enumerate(name.tolist())
    ]
    links = [{"source": a, "target": b} for a, b in name[edges].tolist()]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "graph.json")
        path.write_text(
            json.dumps({"nodes": sorted(nodes, key=lambda node: node["id"]), "edges": links})
        )
        run = measure(*DBCP, "island", path, "--method=theorem", "--format=json", *flags)
    assert run.json["guarantee"]["met"]
    return run.seconds


def main():
    heading("--method theorem", "Graph", "Balance", "10,000 nodes", "100,000 nodes", "Factor")
    for family in (lattice, delaunay, subdivided, tube):
        for label, flags in (("both", ()), ("supply, k = 3", ("--balance=supply", "-k3"))):
            small, large = (seconds(family(nodes), *flags) for nodes in (10_000, 100_000))
            row(family.__name__, label, f"{small:.1f} s", f"{large:.1f} s", f"{large / small:.1f}")
    print(f"\nA tube of 1,200 nodes: {seconds(tube(1200)):.1f} s")


if __name__ == "__main__":
    main()
