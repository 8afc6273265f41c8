import subprocess
import sys

import pytest

KERNEL = "def first(pair):\n    return pair.one\n"
PAIR = "from typing import NamedTuple\nclass Pair(NamedTuple):\n    one: int\n"
SCRIPT = """
import {module}, kernel
from dbcp_cli.compiling import compiled
print(compiled(kernel.first, ())({module}.Pair(7)))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""
NO_LLVMLITE = """
import sys
from dbcp_cli.cli.main import dbcp
from dbcp_cli.physics.flow import sparse
sparse.COMPILED_ABOVE = 0
dbcp(["island", "case39"])
"""


def python(folder, script):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("trouble", ["nbi", "nbc", "full disk"])
def test_a_damaged_or_full_cache_does_not_stop_a_run(tmp_path, trouble):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "pair.py").write_text(PAIR)
    script = SCRIPT.format(module="pair")
    if trouble == "full disk":
        script = FULL_DISK + script
    else:
        python(tmp_path, script)
        (path,) = tmp_path.glob(f"__pycache__/*.{trouble}")
        path.write_bytes(path.read_bytes()[:40])
    done = python(tmp_path, script)
    assert (done.stdout, done.stderr) == ("7\n", "")


def test_a_compiler_that_cannot_be_loaded_gets_one_message(tmp_path):
    (tmp_path / "llvmlite.py").write_text("raise OSError('cannot map libllvmlite.so')")
    done = python(tmp_path, NO_LLVMLITE)
    assert (done.returncode, done.stdout, "Traceback" in done.stderr) == (2, "", False)
    assert "needs numba, which cannot be loaded (cannot map libllvmlite.so)" in done.stderr


def test_machine_code_of_an_earlier_release_does_not_stop_a_run(tmp_path):
    """numba's cache names the class of each argument, and the second run has moved that class."""
    (tmp_path / "kernel.py").write_text(KERNEL)
    for module in ("old", "new"):
        (home := tmp_path / f"{module}.py").write_text(PAIR)
        done = python(tmp_path, SCRIPT.format(module=module))
        assert (done.stdout, done.stderr) == ("7\n", "")
        assert list(tmp_path.glob("__pycache__/*.nbi"))
        home.unlink()
