"""The convex embedding of a 3-connected graph by springs (Theorem 2.4, Lemma 4.7), in floats."""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import cg, splu

from dbcp_cli.arrays import Floats
from dbcp_cli.partition.graph import Graph
from dbcp_cli.partition.paper.frame import Frame

STIFFNESS = 1e4
"""Lemma 4.7 asks for about n^2n, which no float holds. The sweep checks what this one gives."""

_DIRECT_BELOW = 5000


def embed(graph: Graph, frame: Frame, rng: np.random.Generator) -> Floats:
    """Points with u, v, w at (0, 0), (1, 0), (0, 1) and every other at rest among its neighbours.

    Stiff springs inside the base and inside the rest pull them apart, which a triangle does not
    need. Random factors put the points in general position, as far as floats can tell.
    """
    spring = rng.uniform(1, 2, len(graph.source))
    if np.count_nonzero(frame.base) > 2:
        spring[frame.base[graph.source] == frame.base[graph.target]] *= STIFFNESS
    points = np.zeros((len(graph), 2))
    points[frame.v, 0] = points[frame.w, 1] = 1
    free = ~np.isin(np.arange(len(graph)), (frame.u, frame.v, frame.w))
    springs = graph.matrix(spring)[free]
    tension = springs.sum(axis=1)
    system, pull = diags_array(tension) - springs[:, free], springs @ points

    # A sparse factorisation suits meshes but fills in on expanders, where iteration is quick.
    for axis in (0, 1) if len(graph) >= _DIRECT_BELOW else ():
        solution, failed = cg(
            system, pull[:, axis], rtol=1e-12, maxiter=300, M=diags_array(1 / tension)
        )
        if failed:
            break
        points[free, axis] = solution
        if axis == 1:
            return points
    options = {"SymmetricMode": True}
    factors = splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    points[free] = factors.solve(pull)
    return points
