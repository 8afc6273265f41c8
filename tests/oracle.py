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
