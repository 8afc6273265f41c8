"""One grid in every format, written by other programs than the readers where there are any."""

import io
from functools import cache

import networkx as nx
import numpy as np
import pandapower as pp
import powerio
from scipy.io import savemat

from dbcp_cli.formats.matpower.m_file import read_tables
from dbcp_cli.formats.reading import read_source

from helpers import SAMPLES, node_link


def case14():
    tables = read_tables(read_source(SAMPLES / "case14.m"))
    return {"baseMVA": tables.base_mva} | {name: tables[name] for name in ("bus", "gen", "branch")}


def mat(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def pypower(case, after=""):
    def table(rows):
        return (
            "array([\n" + "".join(f"        {row},\n" for row in np.array(rows).tolist()) + "    ])"
        )

    lines = [
        f"    ppc[{name!r}] = {table(rows) if np.ndim(rows) else rows}\n"
        for name, rows in case.items()
    ]
    head = 'from numpy import array\n\ndef case():\n    """Data."""\n    ppc = {"version": "2"}\n'
    return f"{head}{''.join(lines)}    {after}\n    return ppc\n"


def raw(format="psse"):
    return powerio.emit(powerio.parse(SAMPLES / "case14.m"), format).text


def workbook(net, folder):
    pp.to_excel(net, folder / "made.xlsx")
    return (folder / "made.xlsx").read_bytes()


SQUARE = nx.cycle_graph([1, 2, 3, 4])
nx.set_node_attributes(SQUARE, {1: 1500.5, 2: -1500.5, 3: 2.25, 4: -2.25}, "weight")


@cache
def all_files():
    """Content by file name. The first six are case14, and the others SQUARE."""
    files = {
        "case.m": (SAMPLES / "case14.m").read_text() + "mpc.bus(:, [3 4]) = mpc.bus(:, 3:4) * 1;",
        "case.mat": mat({"mpc": case14()}),
        "case.py": pypower(case14(), "ppc['bus'][:, 2] *= 1"),
        "case.raw": raw(),
        "case.rawx": raw("psse-rawx"),
        "case.json": (SAMPLES / "case14.json").read_text(),
        "graph.json": node_link(SQUARE),
        "graph.graphml": "\n".join(nx.generate_graphml(SQUARE)),
        "graph.csv": "source,target\n1,2\n2,3\n3,4\n4,1\n",
    }
    return {
        name: data if isinstance(data, bytes) else data.encode() for name, data in files.items()
    }
