"""Linear and integer programs on HiGHS.

highspy is used in place of scipy's copy, which gives no bound unless it has found a solution and
cannot be interrupted.
"""

from collections.abc import Callable, Sequence
from threading import Thread
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from dbcp_cli.arrays import Floats


class Rows(NamedTuple):
    """`low <= matrix @ x <= high`. A matrix with too few columns is padded with zeros."""

    matrix: Any
    low: ArrayLike
    high: ArrayLike


class Outcome(NamedTuple):
    """A solver's result. If `final`, the `values` are optimal, or None because there is no
    solution.
    """

    values: Floats | None
    bound: float
    final: bool


def minimise(
    cost: Floats,
    rows: Sequence[Rows],
    lower: Floats,
    upper: Floats,
    integer: ArrayLike,
    stop: Callable[[], bool] = lambda: False,
    **options: Any,
) -> Outcome:
    """Solve a linear or integer program. `options` are HiGHS's, and `stop` is polled to give up
    early.
    """
    blocks = [csr_array(block.matrix) for block in rows]
    blocks = [csr_array((b.data, b.indices, b.indptr), (b.shape[0], len(cost))) for b in blocks]
    low, high = (
        np.concatenate(
            [
                np.broadcast_to(each[side], block.shape[0])
                for each, block in zip(rows, blocks, strict=True)
            ]
        )
        for side in (1, 2)
    )
    matrix, whole = (
        vstack(blocks, format="csr"),
        np.flatnonzero(np.broadcast_to(integer, len(cost))),
    )
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(name, value)
    solver.addVars(len(cost), lower, upper)
    solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    solver.changeColsIntegrality(
        len(whole), whole.astype(np.int32), np.ones(len(whole), dtype=np.uint8)
    )
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    solver.addRows(len(low), low, high, matrix.nnz, starts, columns, matrix.data.astype(float))

    # On a thread of its own, HiGHS does not hold up Ctrl-C.
    solver.HandleUserInterrupt = True
    thread = Thread(target=solver.run, daemon=True)
    thread.start()
    try:
        while thread.is_alive():
            thread.join(0.1)
            if stop():
                solver.cancelSolve()
    except KeyboardInterrupt:
        solver.cancelSolve()
        raise
    status, info, statuses = solver.getModelStatus(), solver.getInfo(), highspy.HighsModelStatus
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return Outcome(None, np.inf, True)
    found = (
        status == statuses.kOptimal
        or info.primal_solution_status == highspy.kSolutionStatusFeasible
    )
    values = np.array(solver.getSolution().col_value) if found else None
    return Outcome(values, info.mip_dual_bound, status == statuses.kOptimal)
