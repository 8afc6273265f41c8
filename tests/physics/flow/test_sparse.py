"""The block LU factorisation, against dense algebra."""

import networkx as nx
import numpy as np
import pytest

from dbcp_cli.physics.flow import sparse


def drawn(seed):
    rng, shape = (
        np.random.default_rng(seed),
        nx.connected_watts_strogatz_graph(40, 4, 0.3, seed=seed),
    )
    pattern = sparse.pattern_of(40, *np.array(shape.edges).T)[0]
    entries = rng.normal(size=len(pattern.row)) + 1j * rng.normal(size=len(pattern.row))
    return rng, pattern, entries


@pytest.mark.parametrize("compiled_above", [0, 400])
@pytest.mark.parametrize("seed", range(3))
def test_both_solves_are_those_of_the_dense_matrix(monkeypatch, seed, compiled_above):
    monkeypatch.setattr(sparse, "COMPILED_ABOVE", compiled_above)
    rng, whole, entries = drawn(seed)
    pattern, own = whole.part(np.arange(40) % 7 != 0)
    count, entries = pattern.size, entries[own]
    diagonal, free = rng.normal(size=(count, 2, 2)), rng.random((count, 2)) < 0.8
    complex_matrix = pattern.matrix(entries).toarray()
    dense = np.kron(complex_matrix.real, np.eye(2)) + np.kron(
        complex_matrix.imag, [[0, -1], [1, 0]]
    )
    for bus in range(count):
        dense[2 * bus : 2 * bus + 2, 2 * bus : 2 * bus + 2] += diagonal[bus]
    dense = np.where(free.reshape(-1, 1), dense, np.eye(2 * count))
    solve, right = pattern.block_solver(entries, diagonal, free), rng.normal(size=(count, 2))
    for matrix, transposed in ((dense, False), (dense.T, True)):
        assert matrix @ solve(right, transposed).ravel() == pytest.approx(right.ravel(), abs=1e-7)
    currents = right @ [1, 1j]
    assert complex_matrix @ pattern.solver(entries)(currents) == pytest.approx(currents, abs=1e-7)


def test_a_matrix_that_needs_pivoting_is_solved_too_and_a_singular_one_is_refused(monkeypatch):
    monkeypatch.setattr(sparse, "COMPILED_ABOVE", 0)
    _, pattern, entries = drawn(0)
    entries[pattern.diagonal] = 0
    found = pattern.solver(entries)(np.ones(40, dtype=complex))
    assert pattern.matrix(entries) @ found == pytest.approx(np.ones(40))
    with pytest.raises(RuntimeError):
        pattern.solver(0 * entries)
