"""Small PSS/E cases, as text."""

from dbcp_cli import load_case

from helpers import FAULTS

THREE_WINDINGS = """0, 100.0, 33, 0, 1, 50.0 / a test of three windings
one
two
1,'HIGH',220.0,3,1,1,1,1.0,0.0
2,'MID',110.0,1,1,1,1,1.0,0.0
3,'LOW',20.0,1,1,1,1,1.0,0.0
0 / buses
2,'1',1,1,1,60.0,0.0,0,0,0,0,1,1
3,'1',1,1,1,30.0,0.0,0,0,0,0,1,1
3,'2',0,1,1,999.0,0.0,0,0,0,0,1,1
0 / loads
0 / shunts
1,'1',90.0,0,99,-99,1.0,0,100,0,0.2,0,0,1.0,1,100,200,0,1,1.0
0 / generators
2,-3,'1',0.0,0.1,0.0,0,0,0,0,0,0,0,1,1,0,1,1.0
0 / lines
1,2,3,'1',1,2,1,0,0,2,'T1',{status},1,1.0
0.0,0.15,50.0,0.0,0.25,50.0,0.0,0.2,50.0,1.0,0.0
1.0,0,0,100,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,0,0,100,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,0,0,100,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0 / transformers
Q
"""


def fault(name):
    return (FAULTS / f"{name}.raw").read_text()


def added(text, section, *records):
    """With these lines at the start of the section."""
    start = text.index("\n", text.index(f"BEGIN {section}")) + 1
    return "\n".join([text[: start - 1], *records, text[start:]])


def old_raw(revision):
    """case14 in revision 23, or in one of 24 to 27, with its capacitor as a switched shunt."""
    tables = load_case("case14.m").origin
    bus, gen, branch = (tables[name].tolist() for name in ("bus", "gen", "branch"))
    if revision == 23:
        sections = {
            "BUS": [f"{b[0]:g},{b[1]:g},{b[2]},{b[3]},0,0,1,{b[7]},{b[8]},'B',0,1" for b in bus]
        }
    else:
        sections = {
            "BUS": [f"{b[0]:g},'B',0.0,{b[1]:g},0.0,0.0,1,1,{b[7]},{b[8]},1" for b in bus],
            "LOAD": [f"{b[0]:g},'1',1,1,1,{b[2]},{b[3]}" for b in bus],
        }
    sections |= {
        "GENERATOR": [
            f"{g[0]:g},'1',{g[1]},{g[2]},{g[3]},{g[4]},{g[5]},0,100,0,1,0,0,1,1,100,{g[8]},{g[9]}"
            for g in gen
        ],
        "BRANCH": [
            f"{b[0]:g},{b[1]:g},'1',{b[2]},{b[3]},{b[4]},0,0,0,{b[8]},0,0,0,0,0,1" for b in branch
        ],
        "TRANSFORMER ADJUSTMENT": [],
        "AREA": [],
        "TWO-TERMINAL DC": [],
        "SWITCHED SHUNT": ["9,0,1.1,0.9,0,19.0,1,19.0"],
        "IMPEDANCE CORRECTION": [],
        "MULTI-TERMINAL DC": [],
    }
    lines = [line for name, rows in sections.items() for line in (f"0 / BEGIN {name} DATA", *rows)]
    header = "0  100.0" + f", {revision}" * (revision > 23)
    return "\n".join([header, "", "", *lines[1:], "0", ""])
