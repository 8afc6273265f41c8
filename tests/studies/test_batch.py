import csv
import gzip
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial

import pytest

from dbcp_cli import island, load_case
from dbcp_cli.studies import result_rows, runs, workers

from helpers import RING, command, process, run, saved

QUICK = ["case118.m", "--n-1", "--method=theorem"]


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def wait_for_rows(path, count):
    for _ in range(6000):
        if path.exists() and path.read_text().count("\n") > count:
            return
        time.sleep(0.01)
    raise TimeoutError


def test_a_bad_file_costs_only_its_own_row(tmp_path):
    saved(tmp_path, RING, "=ring.m")
    saved(tmp_path, gzip.compress(RING.encode()), "packed.m.gz")
    saved(tmp_path, RING[:200], "cut.m")
    saved(tmp_path, "not a case", "notes.txt")
    result = run(
        "batch", tmp_path, tmp_path / "*.m", "--format=jsonl", "--plans", tmp_path / "plans"
    )
    rows = {
        row["case"].rpartition("/")[2]: row for row in map(json.loads, result.stdout.splitlines())
    }
    assert result.exit_code == 2
    assert {name: row["status"] for name, row in rows.items()} == {
        "=ring.m": "ok",
        "packed.m.gz": "ok",
        "cut.m": "error",
    }
    assert "cut short" in rows["cut.m"]["reason"]
    assert "3 runs: 2 inside the limits, 1 could not run" in result.stderr
    plan = json.loads((tmp_path / "plans" / f"{rows['=ring.m']['id']}.json").read_text())
    assert (plan["islands"][0]["buses"], rows["=ring.m"]["cut"]) == ([1, 2, 3], "3-4 6-1")


STUDY = """
cases = ["*.m"]
outages = [[], ["1-2", "4-5"], "N-1"]
Load-Scale = [1, 1.1]
max_imbalance = ["1%", 40]
minimize = "flow"
"""


def test_a_study_crosses_everything_and_matches_single_runs(tmp_path):
    grid = load_case(saved(tmp_path, RING + "mpc.branch = [mpc.branch; mpc.branch(3, :)];"))
    result = run(
        "batch",
        saved(tmp_path, STUDY.encode("utf-16"), "study.toml"),
        "-o",
        tmp_path / "out.csv",
        "-j1",
    )
    rows = rows_of(tmp_path / "out.csv")
    assert (result.exit_code, len({row["id"] for row in rows}), len(rows)) == (1, 36, 36)
    assert {row["outages"] for row in rows} == {
        "",
        "1-2 4-5",
        "1-2",
        "2-3",
        "3-4:1",
        "3-4:2",
        "4-5",
        "5-6",
        "6-1",
    }
    for row in rows[::5]:
        options = {"outages": row["outages"].split(), "load_scale": float(row["load_scale"])}
        plan = island(grid, minimize="flow", max_imbalance=row["max_imbalance"], **options)
        assert float(row["imbalance"]) == pytest.approx(plan.imbalance)
        assert row["status"] == ("ok" if plan.limits[0].met else "failed")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k = [2]", "`cases` must list"),
        ('cases = "case14"\nkay = 2', "`kay` is not one of"),
        ('cases = "case14"\nk = [2, 1]', "-k must be"),
        ('cases = "case14"\nseed = [1, 1]', "each once"),
        ('cases = "*.raw"', "no case file is there"),
    ],
)
def test_a_bad_study_is_refused_before_anything_runs(tmp_path, text, message):
    result = run("batch", saved(tmp_path, text, "study.toml"), "-o", tmp_path / "out.csv")
    assert (result.exit_code, (tmp_path / "out.csv").exists()) == (2, False)
    assert "study.toml" in result.stderr
    assert message in result.stderr


def test_results_are_not_overwritten_and_changed_inputs_are_noticed(tmp_path):
    case, out = saved(tmp_path, RING), tmp_path / "out.csv"
    batch = partial(run, "batch", case, "-o", out, "-j1")
    batch()
    before = out.read_text()
    assert "holds results already" in batch().stderr
    assert "inputs have changed" in batch("--resume", "--seed=1").stderr
    case.write_text(RING + "mpc.bus(2, 3) = 31;")
    assert "inputs have changed" in batch("--resume").stderr
    assert out.read_text() == before
    assert (batch("--overwrite").exit_code, len(rows_of(out))) == (0, 1)
    out.write_text("my,own,table")
    assert (batch("--resume").exit_code, out.read_text()) == (2, "my,own,table")


@pytest.fixture(scope="module")
def expected():
    """The rows of QUICK, worked out in this process."""
    made = runs.Study(["case118.m"], {"method": "theorem"}, scenarios=[runs.EVERY_OUTAGE]).runs()
    return {row["id"]: row["cut"] for row, _ in (result_rows.execute(False, one) for one in made)}


def assert_complete(path, expected):
    rows = rows_of(path)
    assert len(rows) == 186
    assert {row["id"]: row["cut"] for row in rows} == expected


def test_resume_after_ctrl_c_and_a_kill_loses_and_repeats_nothing(tmp_path, expected):
    out = tmp_path / "out.csv"
    for count, number in ((3, signal.SIGINT), (40, signal.SIGKILL)):
        arguments = command("batch", *QUICK, "-o", out, "--resume")
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        with subprocess.Popen(
            arguments, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed
        ) as child:
            wait_for_rows(out, count)
            (os.killpg if number == signal.SIGINT else os.kill)(child.pid, number)
            assert len(child.stderr.read().splitlines()) == 1  # to the end: no worker lives on
    out.write_bytes(out.read_bytes()[:-20])
    assert run("batch", *QUICK, "-o", out, "--resume").exit_code == 0
    assert_complete(out, expected)


def test_a_local_worker_that_dies_costs_only_its_job():
    jobs = [signal.SIGCONT, signal.SIGKILL, signal.SIGCONT, signal.SIGCONT]
    results = [result for _, result in workers.locally(signal.raise_signal, jobs, 2)]
    assert (results.count(None), results.count(workers.Lost("its worker died (signal 9)"))) == (
        3,
        1,
    )


def test_jobs_are_drawn_only_as_they_are_needed():
    jobs = iter(range(10**9))
    results = workers.locally(abs, jobs, 2)
    next(results)
    results.close()
    assert next(jobs) == 2


def test_a_case_is_parsed_once_for_all_its_runs(tmp_path, monkeypatch):
    parsed, parse = [], runs.parse
    monkeypatch.setattr(runs, "parse", lambda source: parsed.append(source) or parse(source))
    made = runs.Study([str(saved(tmp_path, RING))], {}, scenarios=[runs.EVERY_OUTAGE]).runs()
    assert (len([one.plan() for one in made]), len(parsed)) == (6, 1)


@contextmanager
def cluster(folder):
    """A scheduler and two workers on loopback, in a folder that does not hold the case."""

    def start(*arguments):
        common = [
            "--host=127.0.0.1",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
            f"--scheduler-file={folder / 'scheduler.json'}",
        ]
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *common],
            cwd=folder,
            stderr=subprocess.DEVNULL,
        )

    processes = [start("scheduler", "--port=0")]
    processes += [start("worker", "--nthreads=1", "--no-nanny") for _ in range(2)]
    try:
        from distributed import Client

        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes
    finally:
        for one in processes:
            one.kill()
            one.wait()


def test_a_dask_cluster_gives_the_same_plans_though_a_worker_is_killed(tmp_path, expected):
    (tmp_path / "far").mkdir()
    out = tmp_path / "out.csv"
    with cluster(tmp_path / "far") as (address, (_, victim, _)):
        with subprocess.Popen(command("batch", *QUICK, "-o", out, "--scheduler", address)) as child:
            wait_for_rows(out, 10)
            victim.kill()
            assert len(rows_of(out)) < 186
        assert child.returncode == 0
        saved(tmp_path, "hour,load\nnight,4000\nnoon,6000", "day.csv")  # The workers are elsewhere.
        flags = "--snapshots=day.csv", "--format=jsonl", "--scheduler", address
        row = json.loads(process("batch", "case39", *flags, cwd=tmp_path).stdout)
        assert (row["snapshots"], row["cover_percent"]) == (2, 100)
    assert_complete(out, expected)


def test_a_scheduler_that_is_killed_gets_one_message(tmp_path):
    out = tmp_path / "out.csv"
    with cluster(tmp_path) as (address, (scheduler, *_)):
        arguments = command("batch", *QUICK, "-o", out, "--scheduler", address)
        with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as child:
            wait_for_rows(out, 3)
            scheduler.kill()
            said = child.communicate(timeout=100)[1].splitlines()
    assert child.returncode == 2
    assert all(line.startswith("dbcp: ") for line in said), said
    assert "--resume goes on from here" in said[-1]


def test_a_missing_dask_gets_a_clear_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run("batch", "case14", "--scheduler=tcp://127.0.0.1:1")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "--scheduler needs Dask" in result.stderr
