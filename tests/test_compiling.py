import subprocess
import sys

KERNEL = "def first(pair):\n    return pair.one\n"
PAIR = "from typing import NamedTuple\nclass Pair(NamedTuple):\n    one: int\n"
SCRIPT = """
import {module}, kernel
from dbcp_cli.compiling import compiled
print(compiled(kernel.first, ())({module}.Pair(7)))
"""


def test_machine_code_of_an_earlier_release_does_not_stop_a_run(tmp_path):
    """numba's cache names the class of each argument, and the second run has moved that class."""
    (tmp_path / "kernel.py").write_text(KERNEL)
    for module in ("old", "new"):
        (home := tmp_path / f"{module}.py").write_text(PAIR)
        command = [sys.executable, "-c", SCRIPT.format(module=module)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("7\n", "")
        assert list(tmp_path.glob("__pycache__/*.nbi"))
        home.unlink()
