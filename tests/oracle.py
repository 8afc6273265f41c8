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


def base_case(case):
    """Solved with every unit inside its Mvar, but for those of the reference bus."""
    case = case | {"gen": case["gen"][case["gen"][:, 7] > 0]}
    reference = case["bus"][case["bus"][:, 1] == 3, 0]
    return _within_mvar(case, ~np.isin(case["gen"][:, 0], reference), solved)


def after_split(case, buses):
    """One island, with every unit inside its MW and Mvar. None if there is no such solution."""
    before = base_case(case)
    bus = before["bus"][np.isin(before["bus"][:, 0], buses)].copy()
    gen = before["gen"][np.isin(before["gen"][:, 0], buses)].copy()
    branch = case["branch"][np.isin(case["branch"][:, :2], buses).all(axis=1)]
    gen[:, 3], gen[:, 4] = np.maximum(gen[:, 3], gen[:, 2]), np.minimum(gen[:, 4], gen[:, 2])
    set_points = dict(case["gen"][:, [0, 5]])
    gen[:, 5] = [set_points[number] for number in gen[:, 0]]
    bus[:, 1] = np.where(np.isin(bus[:, 0], gen[:, 0]), 2, 1)
    island = case | {"bus": bus, "gen": gen, "branch": branch}
    result = _within_mvar(island, np.ones(len(gen), dtype=bool), shared)
    has_capacity = result and result["gen"][:, 1].sum() <= gen[:, 8].sum()
    return result if has_capacity else None


def shared(case):
    """Solved with the units scaled alike, each as far as its maximum."""
    bus, gen, start = case["bus"].copy(), case["gen"].copy(), case["gen"][:, 1]
    regulating = np.isin(gen[:, 0], bus[bus[:, 1] > 1, 0])
    bus[:, 1] = bus[:, 1].clip(max=2)
    bus[bus[:, 0] == gen[np.argmax(regulating * (start + 1)), 0], 1] = 3
    most, factors = np.maximum(gen[:, 8], start), np.linspace(0, 3, 3001)
    totals = np.minimum(factors[:, None] * start, most).sum(axis=1)
    for _ in range(12):
        result = solved(case | {"bus": bus, "gen": gen})
        gen[:, 1] = np.minimum(np.interp(result["gen"][:, 1].sum(), totals, factors) * start, most)
    return result


def _within_mvar(case, limited, solve):
    """A bus whose units pass a limit becomes a PQ bus at that limit, the worst first. It regulates
    again if its voltage then passes its set point.
    """
    bus, gen = case["bus"].copy(), case["gen"].copy()
    row, side = (gen[:, :1] == bus[:, 0]).argmax(axis=1), np.zeros(len(gen))
    while not side.all():
        bus[row, 1] = np.where(side, 1, case["bus"][row, 1])
        gen[:, 2] = np.where(side > 0, gen[:, 3], gen[:, 4])
        result = solve(case | {"bus": bus, "gen": gen})
        mvar = result["gen"][:, 2]
        beyond = (mvar - mvar.clip(gen[:, 4], gen[:, 3])) * limited
        if np.abs(beyond).max() > 1e-3:
            worst = np.abs(beyond).argmax()
            side[row == row[worst]] = np.sign(beyond[worst])
        elif (passed := side * (result["bus"][row, 7] - gen[:, 5])).max() > 1e-6:
            side[row == row[passed.argmax()]] = 0
        else:
            return result
    return None
