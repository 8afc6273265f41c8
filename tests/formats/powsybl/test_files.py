"""Models as people pack them, in every command, and what is refused."""

import gzip
import json
import subprocess
import sys

import pytest

from dbcp_cli import InputError, load_case
from dbcp_cli.formats import archives, case_source, parse, source
from dbcp_cli.formats.folders import find_cases

import graphs
import models
from helpers import RING, answer, mangled, read, run, saved, totals
from models import zipped

FILES, CGMES = models.files(), models.cgmes()
XIIDM = FILES["ring.xiidm"].decode()
WHOLE = (6, 6, 932, 940)


def without(part):
    return zipped({name: text for name, text in CGMES.items() if part not in name})


def folder_of(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        saved(path, text, name)
    return path


@pytest.mark.parametrize(
    "content",
    [
        zipped({f"{name}.zip": zipped({name: text}) for name, text in CGMES.items()}),
        zipped({f"a/{name[5:7]}/{name}": text for name, text in CGMES.items()} | {"a/x.txt": "x"}),
        zipped(CGMES | {"__MACOSX/._file_EQ.xml": "\0", "copy/file_EQ.xml": CGMES["file_EQ.xml"]}),
        zipped({"ring.xiidm": XIIDM}),
        gzip.compress(FILES["ring.xiidm"]),
        XIIDM.replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["zips", "folders", "litter", "zipped xiidm", "gzip", "utf-16"],
)
def test_packings_are_told_by_their_content(tmp_path, content):
    assert totals(read(tmp_path, content, "case")) == WHOLE


def test_a_declared_encoding_is_honoured(tmp_path):
    text = XIIDM.replace("UTF-8", "ISO-8859-2").replace("Line L0", "Łódź")
    assert read(tmp_path, text.encode("iso-8859-2"), "c.xiidm").branches.name[0] == "Łódź"


def test_a_folder_is_one_case_among_others(tmp_path):
    own = {("boundary/" if "_BD" in name else "") + name: text for name, text in CGMES.items()}
    folder_of(tmp_path / "model", own)
    folder_of(tmp_path / "tables", {"buses.csv": "name\n", "network.csv": "", "meta.json": "{}"})
    others = {"a.m": RING, "b.xml": XIIDM, "pom.xml": "<project/>", "x.zip": zipped({"x": "x"})}
    folder_of(tmp_path, FILES | others)
    assert find_cases(["."], tmp_path) == [
        "a.m", "b.xml", "model", "ring.xiidm", "ring.zip", "tables", "two.uct",
    ]  # fmt: skip
    assert find_cases(["model", "t*s"], tmp_path) == ["model", "tables"]
    assert totals(load_case(tmp_path / "model")) == WHOLE
    assert case_source(tmp_path / "model").data == case_source(folder_of(tmp_path / "z", own)).data
    with pytest.raises(InputError, match="holds no CGMES or PyPSA files"):
        load_case(folder_of(tmp_path / "other", {"a.m": RING}))


def test_every_command_takes_the_files_own_ids(tmp_path):
    # With the ring's own maximum, G3 could not carry its island.
    stronger = CGMES["file_EQ.xml"].replace("maxOperatingP>425<", "maxOperatingP>500<")
    model = folder_of(tmp_path / "model", CGMES | {"file_EQ.xml": stronger})
    plan, page = tmp_path / "plan.json", tmp_path / "plan.html"
    one, other = (next(b for b in load_case(model).rows if level in b) for level in ("S0", "S3"))
    done = run(
        "island", model, "--group", one, "--group", other, "--keep=L1", "-o", plan, "-o", page
    )
    assert done.exit_code == 0
    stored = json.loads(plan.read_text())
    assert [one["id"] for one in stored["cut"]] == ["L2", "L5"]
    assert stored["dynamics"]["holds"]
    assert other in page.read_text()
    assert answer("inspect", model)["buses"] == 6
    assert run("check", model, "--plan", plan, "--strict").exit_code == 0
    case, rows = saved(tmp_path, XIIDM, "ring.xiidm"), tmp_path / "rows.jsonl"
    assert run("batch", case, "--n-1", "--dynamics=none", "-j1", "-o", rows).exit_code == 0
    assert all(f'"L{n}"' in rows.read_text() for n in range(6))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (without("_BD"), r"the boundary set \(EQ_BD and TP_BD\) is missing"),
        (without("SSH"), r"lacks its set points \(SSH\)"),
        (CGMES["file_SSH.xml"], r"lacks its equipment \(EQ\)"),
        (zipped(FILES), "several cases"),
        (zipped({"pom.xml": "<project/>"}), "holds no CGMES, UCTE-DEF or XIIDM"),
        (FILES["ring.zip"][:900], "damaged or cut short"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": FILES["ring.zip"]})})}), "nested"),
        (zipped({f"{n}.xml": "" for n in range(2001)}), "limit of 2,000 entries"),
        (XIIDM[:2000], "line .*cut short"),
        (XIIDM.replace("?>", '?><!DOCTYPE a [<!ENTITY b SYSTEM "c">]>'), "line 1: .*DOCTYPE"),
        (XIIDM.replace("</iidm:network>", "<a>" * 60), "nests deeper"),
        (XIIDM.replace('x="12.0"', 'x="twelve"'), "pypowsybl cannot load it as XIIDM: .*twelve"),
        (XIIDM.replace('x="12.0"', 'x="Infinity"'), "line L0: its x is inf"),
        (models.UCTE.replace("300.000", "3OO.OOO"), "cannot load it as UCTE"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and len(value) < 60 else "",
)
def test_refusals_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, "case")


def test_the_size_limit_counts_nested_archives(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 2_000_000)
    inner = zipped({"a_EQ.xml": bytes(1_500_000)})
    with pytest.raises(InputError, match="larger than the limit of 2 MB"):
        read(tmp_path, zipped({"a.zip": inner, "b.zip": inner}))


def test_no_entry_is_written_outside_the_temporary_folder(tmp_path):
    outside = tmp_path / "planted.csv"
    packed = zipped({str(outside): "a", f"../..{outside}": "b", "..\\up.csv": "c", "..": "d"})
    with archives.unpacked(source.Source("a.zip", packed)) as folder:
        found = {path.name: path.read_text() for path in folder.iterdir()}
    assert found == {"planted.csv": "a", "2_planted.csv": "b", "up.csv": "c"}
    assert not outside.exists()


@pytest.mark.parametrize("name", FILES)
def test_any_bytes_give_a_grid_or_our_own_error(name):
    outcomes = set()
    for rng in graphs.seeded(40):
        try:
            outcomes.add(parse(source.Source(name, mangled(FILES[name], rng))).bus_count > 0)
        except InputError as error:
            outcomes.add(str(error).startswith(name) and "refused")
    assert outcomes - {True} == {"refused"}


def test_without_the_extra_one_line_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    done = run("inspect", saved(tmp_path, XIIDM, "ring.xiidm"))
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert "pip install '.[powsybl]'" in done.stderr


def test_the_library_is_imported_on_need_and_says_nothing(tmp_path):
    script = (
        "import sys, dbcp_cli; dbcp_cli.load_case('case14');"
        "assert not {'pypowsybl', 'pypsa'} & set(sys.modules); dbcp_cli.load_case(sys.argv[1])"
    )
    command = [sys.executable, "-c", script, saved(tmp_path, models.UCTE, "two.uct")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
