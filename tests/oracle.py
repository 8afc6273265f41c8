"""PYPOWER, as a solver that shares no code with the program."""

import warnings

import numpy as np
from pypower.api import ppoption, runpf

from dbcp_cli.formats.matpower.m_file import read_tables
from dbcp_cli.formats.reading import read_source


def case_of(path):
    tables = read_tables(read_source(path))
    matrices = {name: tables[name].copy() for name in ("bus", "gen", "branch")}
    matrices["gen"] = np.pad(matrices["gen"], [(0, 0), (0, max(21 - matrices["gen"].shape[1], 0))])
    return {"version": "2", "baseMVA": tables.base_mva} | matrices


def solved(case):
    with warnings.catch_warnings(action="ignore"):
        result, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return result


def sent_mw(result, buses):
    """What these buses send to the others, at the middle of each branch."""
    branch = result["branch"]
    leaves = 1.0 * np.isin(branch[:, 0], buses) - np.isin(branch[:, 1], buses)
    return leaves @ (branch[:, 13] - branch[:, 15]) / 2


def after_split(case, buses):
    """One island, its units scaled alike and held to their Mvar. None if there is no solution.

    A unit that passes a limit becomes a PQ bus at that limit, the worst first, as in MATPOWER.
    """
    before = solved(case)
    bus = before["bus"][np.isin(before["bus"][:, 0], buses)].copy()
    gen = before["gen"][np.isin(before["gen"][:, 0], buses) & (before["gen"][:, 7] > 0)].copy()
    branch = case["branch"][np.isin(case["branch"][:, :2], buses).all(axis=1)]
    gen[:, 3], gen[:, 4] = np.maximum(gen[:, 3], gen[:, 2]), np.minimum(gen[:, 4], gen[:, 2])
    holding = np.ones(len(gen), dtype=bool)
    while holding.any():
        bus[:, 1] = np.where(np.isin(bus[:, 0], gen[holding, 0]), 2, 1)
        bus[bus[:, 0] == gen[np.argmax(holding * (gen[:, 1] + 1)), 0], 1] = 3
        for _ in range(12):
            result = solved(case | {"bus": bus, "gen": gen, "branch": branch})
            gen[:, 1] *= result["gen"][:, 1].sum() / gen[:, 1].sum()
        mvar = result["gen"][:, 2]
        beyond = np.abs(mvar - mvar.clip(gen[:, 4], gen[:, 3])) * holding
        if beyond.max() < 1e-3:
            return result
        worst = beyond.argmax()
        holding[worst], gen[worst, 2] = False, mvar.clip(gen[:, 4], gen[:, 3])[worst]
    return None
