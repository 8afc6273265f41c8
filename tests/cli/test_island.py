import csv
import io
import json
import os
import re
import signal
import subprocess
import sys

import networkx as nx
import pytest

from dbcp_cli import __version__, island, load_case
from dbcp_cli.cli.main import dbcp
from dbcp_cli.report.terminal import Screen, plan_report

from helpers import RING, SAMPLES, answer, command, node_link, process, run, saved


@pytest.fixture
def ring(tmp_path):
    return saved(tmp_path, RING)


def test_the_table_answers_everything(ring):
    result = run("island", ring)
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert (result.exit_code, result.stderr) == (0, "")
    assert {
        "This plan meets the limits on imbalance, size and voltage.",
        "No failure was found in a 3 s simulation with typical machine data.",
        "1 3 50.0 50.0 0 0% 1-3",
        "3-4 1-2 -23.3 branch 3",
        "Size Met. Each island has 3 buses, so the size ratio is 1 (limit 2).",
    } <= set(lines)
    assert "\x1b" not in result.stdout


@pytest.mark.parametrize("k", [2, 12])
@pytest.mark.parametrize("more", [{"max_imbalance": 1}, {"power_flow": "ac", "alternatives": 2}])
def test_the_table_fits_one_screen(tmp_path, k, more):
    path = saved(tmp_path, (SAMPLES / "case300.m").read_text(), "long" * 40 + ".m")
    plan = island(load_case(path), k=k, effort=0.02, **more)
    lines = plan_report(plan, Screen(80, 24)).splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    assert lines[0].startswith("This plan ")
    assert re.search(r"^Open .* to split longlong.* islands\.$", "\n".join(lines), re.MULTILINE)
    assert not any(line.startswith("Theory") for line in lines) or k == 2


@pytest.mark.parametrize("dispatch", ["ac", "slack"])
def test_each_row_of_the_island_table_adds_up(dispatch):
    lines = run("island", "case118", "--dispatch", dispatch).stdout.splitlines()
    start = next(at for at, line in enumerate(lines) if line.startswith("Island  Buses"))
    for line in lines[start + 1 : start + 3]:
        cells = (float(cell.replace(",", "").rstrip("%")) for cell in line.split()[2:7])
        generation, load, lost_or_shared, imbalance, percent = cells
        assert generation - load - lost_or_shared == pytest.approx(imbalance, abs=0.15)
        assert percent == pytest.approx(100 * imbalance / load, abs=0.02)


def test_why_a_limit_is_missed_is_said_once():
    for format in ("table", "csv"):
        result = run("island", "case33bw", "--format", format)
        assert " ".join((result.stdout + result.stderr).split()).count("the only source") == 1


def test_json_from_standard_input_has_the_contract_and_the_options():
    plan = answer("island", "-", "--seed", 5, "--group", "4,5", stdin=RING)
    assert (plan["format_version"], plan["seed"], plan["optimal"]) == (1, 5, True)
    assert [part["buses"] for part in plan["islands"]] == [[4, 5, 6], [1, 2, 3]]
    assert (plan["options"]["groups"], plan["options"]["k"], len(plan["cut"])) == ([[4, 5]], 2, 2)


def test_csv_and_switching_list(ring):
    assert (
        run("island", ring, "--format=csv").stdout == "bus,island\n1,1\n2,1\n3,1\n4,2\n5,2\n6,2\n"
    )
    rows = csv.DictReader(io.StringIO(run("island", ring, "--format=switching").stdout))
    assert [(row["from_bus"], row["to_bus"], row["flow_mw"][:6]) for row in rows] == [
        ("3", "4", "-23.33"),
        ("6", "1", "-23.33"),
    ]


def test_users_text_stays_text(tmp_path):
    path = saved(tmp_path, node_link(nx.path_graph(["=1+1", "[red]\x1b[2J"]), [1, -1]), "g.json")
    assert "[red]?[2J" in run("island", path).stdout
    assert run("island", path, "--format=csv").stdout.splitlines()[1] == "'=1+1,1"


def test_output_files_take_their_format_from_the_extension(ring, tmp_path):
    result = run("island", ring, "-o", tmp_path / "plan.JSON", "-o", tmp_path / "plan.csv")
    assert (result.exit_code, result.stdout) == (0, "")
    assert len(json.loads((tmp_path / "plan.JSON").read_text())["cut"]) == 2
    assert (tmp_path / "plan.csv").read_text().startswith("bus,island")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(ring, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    old = saved(tmp_path, "old", "plan.json")
    result = run("island", ring, "-o", old)
    assert (result.exit_code, old.read_text()) == (2, "old")
    assert "no space left" in result.stderr
    assert sorted(tmp_path.iterdir()) == [ring, old]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.m"], "missing.m: no such file"),
        (["."], "it is a folder"),
        (["case.m", "-o", "plan.xyz"], "format is not clear"),
        (["case.m", "-o", "nowhere/plan.json"], "no folder nowhere"),
        (["case.m", "-o", "case.m", "--format=json"], "is an input"),
        (["case.m", "--keep", "1-4"], "no branch 1-4"),
        (["case.m", "--constraints", "case.m"], "case.m: not valid TOML"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(ring, monkeypatch, arguments, message):
    monkeypatch.chdir(ring.parent)
    result = run("island", *arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_a_missed_limit_is_a_warning_by_default_and_exit_1_when_asked_for():
    default = run("island", "case33bw")
    assert default.exit_code == 0
    assert "bundled sample" in default.stderr
    assert ("NOT MET" in default.stdout, "warning" in default.stderr) == (True, False)
    assert (
        "warning: island 1 has a surplus of 0.891 MW"
        in run("island", "case33bw", "--format=csv").stderr
    )
    assert answer("island", "case33bw", "--max-imbalance=1%", status=1)["within_limits"] is False


def test_a_conflict_is_exit_1_without_a_plan(ring):
    result = run("island", ring, "--group=1,4", "--group=2,5")
    assert (result.exit_code, result.stdout) == (1, "")


def test_a_real_file_wins_over_the_sample_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(saved(tmp_path, RING, "case118.m").parent)
    assert answer("inspect", "case118.m")["buses"] == 6


def test_constraints_from_a_file_add_to_the_flags(ring, tmp_path):
    text = 'groups = [[5]]\nkeep = [[3, 4]]\noutages = ["6-1"]\n'
    path = saved(tmp_path, text.encode("utf-16"), "rules.toml")
    plan = answer("island", ring, "--constraints", path, "--group=1", "--keep=4-5,5-6")
    assert [part["buses"] for part in plan["islands"]] == [[3, 4, 5, 6], [1, 2]]
    result = run("island", ring, "--constraints", saved(tmp_path, "kep = []", "typo.toml"))
    assert "typo.toml: `kep` is not one of" in result.stderr


def test_inspect():
    found = answer("inspect", "case118")
    shape = found["largest_component"]
    assert (found["buses"], found["components"], found["net_mw"]) == (118, 1, 135.4)
    assert (shape["bridges"], shape["largest_block"]) == (9, 101)
    assert "radial" in run("inspect", "case33bw").stdout


def test_inspect_names_the_theorem(tmp_path):
    path = saved(tmp_path, node_link(nx.cubical_graph(), [1, -1] * 4), "cube.json")
    assert "(Theorem 4.8)" in run("inspect", path).stdout


def test_help_and_version():
    assert run("--version").stdout == f"dbcp {__version__}\n"
    assert "dbcp island case118.m" in run("island", "--help").stdout


def test_a_small_matpower_run_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", *command("island", "case118.m")[1:]]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "scipy" in imported
    assert not imported & {"pandapower", "pandas", "numba", "highspy"}


def test_a_closed_pipe_is_quiet(ring):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(command("island", ring), stdout=writer, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_is_clean_and_writes_nothing(tmp_path):
    arguments = command("island", "case300", "--effort=5000", "-o", tmp_path / "plan.json")
    with subprocess.Popen(
        arguments,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        assert b"bundled sample" in child.stderr.readline()
        child.send_signal(signal.SIGINT)
        assert (child.wait(60), child.stderr.read()) == (130, b"")
    assert not list(tmp_path.iterdir())


def test_redirected_output_is_utf_8_whatever_the_consoles_encoding(tmp_path):
    path = saved(tmp_path, node_link(nx.path_graph(["Süd", "北"]), [1, -1]), "g.json")
    done = process("island", path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, "Süd" in done.stdout, "北" in done.stdout) == (0, True, True)


@pytest.mark.parametrize("verb", ["island", "batch"])
def test_a_log_behind_dev_stdout_is_appended_to(ring, tmp_path, verb):
    with saved(tmp_path, "earlier\n", "log").open("a") as log:
        subprocess.run(
            command(verb, ring, "--format=csv", "-o", "/dev/stdout"), stdout=log, check=True
        )
    assert (
        (tmp_path / "log")
        .read_text()
        .startswith("earlier\nbus," if verb == "island" else "earlier\nid,")
    )


def test_a_batch_can_write_to_a_device_but_not_resume_it(ring):
    assert run("batch", ring, "-o", os.devnull).exit_code == 0
    assert "cannot be resumed" in run("batch", ring, "-o", os.devnull, "--resume").stderr


def test_help_starts_with_the_common_options():
    first, rest = run("island", "--help").stdout.split("Main options:")[1].split("\n\n", 1)
    assert re.findall(r"^  (-[\w-]+)", first, re.MULTILINE)[:2] == ["-k", "--open"]
    assert "--seed" in rest


@pytest.mark.parametrize("name", dbcp.commands)
def test_help_names_each_option_once(name):
    flags = re.findall(r"^  (-[\w-]+)", run(name, "--help").stdout, re.MULTILINE)
    options = [one.opts[0] for one in dbcp.commands[name].params if one.opts[0].startswith("-")]
    assert sorted(flags) == sorted([*options, "-h"])


def test_numpys_tools_still_work_after_they_are_skipped():
    code = """
import sys
from dbcp_cli.cli.start_up import skip_numpy_tools
skip_numpy_tools()
import numpy, scipy.sparse
assert "numpy.f2py" not in sys.modules
numpy.testing.assert_equal(1, 2)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Items are not equal" in done.stderr


def test_on_a_short_screen_the_branches_to_open_outlast_the_guarantee():
    plan = island(load_case("case39"), dynamics="case39.dyr")
    text = plan_report(plan, Screen(80, 20))
    assert text.count("\n") < 20
    assert all(f"{one.from_bus}-{one.to_bus} " in text for one in plan.cut)
    assert "Theory" not in text
    assert "Theory" in plan_report(plan, Screen(80, 40))


def test_a_failure_is_said_once_and_ends_with_a_step_that_works():
    merged = subprocess.run(
        command("island", "case14"), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ).stdout
    assert (merged.count("DOES NOT HOLD"), merged.count("the simulation fails")) == (1, 1)
    assert re.search(r"Try next +Add --power-flow", merged)
    assert answer("island", "case14", "--power-flow=dc")["power_flow"]["shed_mw"] == 0
    assert "Try next" not in run("island", "case39").stdout


@pytest.mark.parametrize("name", ["island", "check", "batch"])
def test_short_help_is_one_screen_and_long_help_has_everything(name):
    short, long = (run(name, flag).stdout for flag in ("-h", "--help"))
    assert len(short.splitlines()) <= 30
    assert ("--snapshots" in short, "--seed" in short, "--seed" in long) == (True, False, True)


def test_the_report_is_one_screen_with_every_feature_on():
    options = {"k": 3, "dynamics": "case39.dyr", "fault": "16:0.05", "power_flow": "ac"}
    for more in ({"alternatives": 3}, {"snapshots": "case39.json", "max_plans": 2}):
        plan = island(load_case("case39"), outages=["16-17"], effort=0.1, **options, **more)
        lines = plan_report(plan, Screen(88, 40)).splitlines()
        assert 20 < len(lines) < 40
        assert len(set(filter(None, lines))) == len(list(filter(None, lines)))


def test_a_pipe_gets_every_branch_to_open():
    flags = "island", "case300", "-k20", "--effort=0.02", "--dispatch=slack"
    text, cut = run(*flags).stdout, answer(*flags)["cut"]
    assert len(cut) > 50
    assert len(re.findall(r"  branch \d+", text)) == len(cut)


def test_a_group_takes_the_ranges_that_the_report_prints(tmp_path):
    flags = "--group", "34-70,74-112", "--group", "1-33,117", "-o", tmp_path / "plan.json"
    done = run("island", "case118", *flags)
    assert "plan.json: This plan meets the limits" in done.stderr
    first, second = json.loads((tmp_path / "plan.json").read_text())["islands"]
    assert set(first["buses"]) >= {*range(34, 71), *range(74, 113)}
    assert set(second["buses"]) >= {*range(1, 34), 117}
    assert run("check", "case118", "--plan", tmp_path / "plan.json", "--strict").exit_code == 0
    assert "no bus from 200 to 210" in run("island", "case118", "--group", "200-210").stderr


def test_every_option_has_a_help_text():
    for name, subcommand in dbcp.commands.items():
        for option in (one for one in subcommand.params if one.param_type_name == "option"):
            assert option.help, (name, option.opts)
