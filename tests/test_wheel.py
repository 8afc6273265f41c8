"""The wheel, installed away from the checkout."""

import json
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from helpers import ROOT


def test_the_installed_wheel_islands_a_bundled_sample(tmp_path):
    def call(*arguments):
        return subprocess.run(
            arguments, cwd=tmp_path, check=True, capture_output=True, text=True
        ).stdout

    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    home = tmp_path / "home"
    venv.create(home)
    python = home / "bin" / "python"
    # The dependencies are borrowed. A folder named in a .pth file does not get its own .pth
    # files read, so the checkout, which is installed through one, stays out of sight.
    packages = call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
    (wheel,) = tmp_path.glob("*.whl")
    call(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel
    )
    Path(packages, "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    assert call(python, "-c", "import dbcp_cli; print(dbcp_cli.__file__)").startswith(packages)
    plan = json.loads(call(home / "bin" / "dbcp", "island", "case118.m", "--format", "json"))
    assert (len(plan["cut"]), plan["within_limits"]) == (5, True)
