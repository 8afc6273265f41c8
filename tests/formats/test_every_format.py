import gzip
import io
import json
import pickle
import zipfile

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from dbcp_cli import InputError, export_case, island, load_case, write_plan
from dbcp_cli.formats import parse, source
from dbcp_cli.physics.flow import dispatch

import graphs
import nets
import specimens
from helpers import SAMPLES, answer, flows, mangled, read, run, saved, totals

FILES = specimens.all_files()
CASE14 = (14, 20, 272.4, 259)


@pytest.mark.parametrize("name", ["case.mat", "case.py", "case.raw", "case.json", "case.xlsx"])
def test_every_format_gives_the_same_flows_and_works_downstream(tmp_path, name):
    content = FILES.get(name) or specimens.workbook(pp.from_json(SAMPLES / "case14.json"), tmp_path)
    grid = read(tmp_path, content, name)
    assert flows(grid) == pytest.approx(flows(load_case("case14.m")), abs=1e-6)
    plan = island(grid, groups=[[1], [6]], power_flow="ac", effort=0.1)
    assert all(found.ac.converged for found in plan.power_flow.islands)
    write_plan(plan, tmp_path / "plan.html")
    for suffix in (".m", ".json"):
        assert len(load_case(export_case(plan, tmp_path / f"out{suffix}")[0]).branches) == 20 - len(
            plan.cut
        )


@pytest.mark.parametrize("name", FILES)
def test_gzip_on_standard_input_is_told_by_its_content(name):
    found = answer("inspect", "-", stdin=gzip.compress(FILES[name]))
    assert (found["buses"], found["branches"]) == ((14, 20) if "case" in name else (4, 4))


@pytest.mark.parametrize("name", [name for name in FILES if name != "case.mat"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_formats_in_windows_spellings(tmp_path, name, encoding):
    content = FILES[name].decode().replace("\n", "\r\n").encode(encoding)
    assert totals(read(tmp_path, content, name)) == totals(read(tmp_path, FILES[name], name))


def test_the_format_can_be_forced(tmp_path):
    path = saved(tmp_path, FILES["case.raw"], "misnamed.m")
    assert run("inspect", path).exit_code == 2
    assert answer("inspect", path, "--input-format=psse")["buses"] == 14


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (lambda case: {"any_name": case, "other": np.eye(2)}, {"do_compression": True}),
        (lambda case: case, {}),
        (lambda case: case, {"format": "4"}),
        (
            lambda case: {
                "mpc": case | {"branch": case["branch"].astype(complex), "extra": {"a": [1, "b"]}}
            },
            {},
        ),
    ],
)
def test_mat_files(tmp_path, variables, options):
    assert (
        totals(read(tmp_path, specimens.mat(variables(specimens.case14()), **options), "c.mat"))
        == CASE14
    )


def test_a_one_row_table_and_names_in_a_mat_file(tmp_path):
    case = specimens.case14()
    case |= {
        "gen": case["gen"][0],
        "bus_name": np.array([f"B{n}" for n in range(14)], dtype=object),
    }
    grid = read(tmp_path, specimens.mat({"mpc": case}, oned_as="column"), "c.mat")
    assert (totals(grid), grid.buses.name[13]) == ((14, 20, 232.4, 259), "B13")


@pytest.mark.parametrize(
    ("code", "load"),
    [
        ("ppc['bus'][:, [PD, 3]] /= 2 * 5", 25.9),
        ("bus = ppc['bus']; bus *= 1; bus[1, 2] = -float('1')", 236.3),
        ("ppc['gencost'] = make_costs(3); ppc['x'] = 9 ** 9 ** 9 ** 9", 259),
    ],
)
def test_pypower_code_is_worked_out(tmp_path, code, load):
    assert totals(read(tmp_path, specimens.pypower(specimens.case14(), code), "c.py"))[3] == load


@pytest.mark.parametrize(
    "code",
    [
        "open({!r}, 'w')",
        "ppc['bus'] = open({!r}, 'w')",
        "x = change(ppc)",
        "for row in ppc['bus']: row[2] = 0",
        "ppc['bus'][0, 2] = f(1)",
    ],
)
def test_pypower_code_is_never_run(tmp_path, code):
    text = specimens.pypower(specimens.case14(), code.format(str(tmp_path / "made")))
    with pytest.raises(InputError, match=r"line 52: .*runs no Python"):
        read(tmp_path, text, "c.py")
    assert not (tmp_path / "made").exists()


GRAPHML = FILES["graph.graphml"].decode()


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "c.json",
            FILES["case.json"].replace(b'"f_hz": 60', b'"f_hz": null, "x": 50'),
            "f_hz is None",
        ),
        ("c.py", FILES["case.py"][:900], "line .* cut short"),
        ("c.mat", FILES["case.mat"][:900], "damaged or cut short"),
        (
            "c.mat",
            specimens.mat({"a": specimens.case14(), "b": specimens.case14()}),
            r"several cases \(a, b\)",
        ),
        ("c.mat", b"MATLAB 7.3 MAT-file" + bytes(600), "'-v7'"),
        ("net.json", pickle.dumps({}), "pickle.*to_json"),
        ("c.zip", zipped("case.m", "x"), "Unpack it"),
        ("c.m.gz", gzip.compress(FILES["case.m"])[:200], "damaged or cut short"),
        ("c.sav", b"\x00binary", "write it as a RAW file"),
        ("g.cdf", " 08/19/93 UW ARCHIVE 100.0\nBUS DATA FOLLOWS 2 ITEMS\n", "IEEE Common Data"),
        ("notes", "Dear colleague", "--input-format"),
        ("g.graphml", GRAPHML[:-30], "line .* not valid XML"),
        ("g.graphml", GRAPHML.replace('target="2"', 'target="9"'), "node 9 is not among the nodes"),
        (
            "g.graphml",
            GRAPHML.replace('<node id="2"', '<node id="1"'),
            "an earlier node has this id",
        ),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "b">]>' + GRAPHML, "entities"),
        ("g.csv", "id,weight\n1,2\n", "--nodes the node list"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause_or_the_way_to_convert(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, name)


@pytest.mark.parametrize(
    "content",
    [
        bytes(3_000_000),
        gzip.compress(bytes(3_000_000)),
        specimens.mat({"mpc": np.zeros((1000, 400))}, do_compression=True),
        zipped("xl/sheet.xml", bytes(3_000_000)),
    ],
    ids=["plain", "gzip", "mat", "xlsx"],
)
def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch, content):
    monkeypatch.setattr(source, "MAX_BYTES", 2_000_000)
    monkeypatch.setattr("dbcp_cli.formats.pandapower.saved_nets.MAX_WORKBOOK_BYTES", 2_000_000)
    with pytest.raises(InputError, match="larger than the limit of 2 MB"):
        read(tmp_path, content)


def test_no_module_that_a_pandapower_file_names_is_imported(tmp_path, monkeypatch):
    saved(tmp_path, f"open({str(tmp_path / 'made')!r}, 'w')", "planted.py")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "Anything", "_object": "{}"}
    net = nets.substations()
    net.controller = pd.DataFrame({"object": [planted]})
    grid = read(tmp_path, pp.to_json(net), "net.json")
    assert "controllers are left out" in grid.warnings[0]
    with pytest.raises(InputError, match="not allowed"):
        read(tmp_path, specimens.workbook(net, tmp_path), "net.xlsx")

    hidden = json.dumps({"bus": planted}).replace("_module", "\\u005fmodule")
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": hidden}
    with pytest.raises(InputError, match="not allowed"):
        read(tmp_path, json.dumps(document), "net.json")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "nodes",
    [
        "id,weight\n1,1500.5\n2,-1500.5\n3,2.25\n4,-2.25\n",
        "Loads 2026\n\nNode;Name;WEIGHT (MW)\n"
        "1;Süd;1.500,5\n2;;-1 500,50\n;;\n3;;2,25\n4;;−2,25\n".encode("utf-16"),
        'Bus\tWeight\r1.0\t"1,500.5"\r2.0\t-1500.5\r3.0\t2.250\r4.0\t-2.25',
        'id,weight\n1,"1500,5"\n2,"-1500,5"\n3,"2,250"\n4,"-2,25"\n',
    ],
)
def test_csv_lists_as_spreadsheets_save_them(tmp_path, nodes):
    edges = saved(tmp_path, "Lines\nFrom Bus;To Bus;\n1;2;\n2;3\n\n3;4\n4;1", "edges.csv")
    grid = load_case(edges, nodes=saved(tmp_path, nodes, "nodes.csv"))
    assert (grid.buses.id.tolist(), len(grid.branches)) == ([1, 2, 3, 4], 4)
    assert dispatch.injections_mw(grid).tolist() == [1500.5, -1500.5, 2.25, -2.25]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("id;weight\n1;1.500\n2;3\n", "line 2: weight 1.500 may have a thousands mark"),
        ("id,weight\n1,1,5\n", "line 2: .*decimal comma in quotes"),
        ("id;weight\n1;1,5\n2;2.5\n", "both decimal commas and decimal points"),
        ("id,weight\n1,#N/A\n2,0\n", "line 2: node 1: weight is '#N/A'"),
        ("id,weight\n1,1\n", "line 2: edge 1-2: node 2 is not among"),
        ("id,size\n1,1\n", "needs a `weight` or a `type`"),
    ],
)
def test_an_ambiguous_or_wrong_node_list(tmp_path, nodes, message):
    with pytest.raises(InputError, match=message):
        load_case(
            saved(tmp_path, "u,v\n1,2\n", "edges.csv"), nodes=saved(tmp_path, nodes, "nodes.csv")
        )


def test_a_row_of_totals_is_said_and_ids_match_however_they_are_spelled(tmp_path):
    edges = saved(tmp_path, "from,to\nSu\u0308d,1.20E+01\n", "edges.csv")
    nodes = saved(tmp_path, 'id,weight,name\nSüd,1,"two\nlines"\n12,-1,\nTotal,0,\n', "nodes.csv")
    grid = load_case(edges, nodes=nodes)
    assert (grid.buses.id.tolist(), len(grid.branches)) == (["Süd", 12, "Total"], 1)
    assert "have no edge, such as `Total`" in grid.warnings[0]


def test_names_in_a_guessed_code_page_get_a_warning(tmp_path):
    grid = read(tmp_path, FILES["case.m"].replace(b"Bus 1 ", "Süd".encode("cp1252")))
    assert (grid.buses.name[0][:3], "Windows-1252" in grid.warnings[0]) == ("Süd", True)


@pytest.mark.parametrize("name", FILES)
def test_any_bytes_give_a_grid_or_our_own_error(name):
    outcomes = set()
    for rng in graphs.seeded(15 if name == "case.json" else 200):
        try:
            outcomes.add(parse(source.Source(name, mangled(FILES[name], rng))).bus_count > 0)
        except InputError as error:
            outcomes.add(str(error).startswith(name) and "refused")
    assert outcomes - {True} == {"refused"}
