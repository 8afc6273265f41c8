"""Output that cannot be written gets one message and status 2, and leaves nothing half done."""

import subprocess
from pathlib import Path

import pytest

from helpers import command, run


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["--help"], ["island", "case14"], ["check", "case14"]])
def test_a_full_standard_output(arguments):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command(*arguments), stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert done.stderr.splitlines()[-1].endswith("no space left on device")


@pytest.mark.parametrize("earlier", [None, "an earlier export"])
def test_an_export_to_several_files_writes_all_or_none(tmp_path, monkeypatch, earlier):
    if earlier:
        (tmp_path / "island1.m").write_text(earlier)
    before, rename = {path: path.read_text() for path in tmp_path.iterdir()}, Path.replace

    def refusing_the_second(draft, target):
        if Path(target).name == "island2.m":
            raise PermissionError(13, "Permission denied")
        return rename(draft, target)

    monkeypatch.setattr(Path, "replace", refusing_the_second)
    result = run("island", "case14", "--export", tmp_path / "island{n}.m")
    assert (result.exit_code, "island2.m" in result.stderr) == (2, True)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before
