"""The examples in the README and docs/ do what they show, and what the pages name exists."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dbcp_cli.cli.main import dbcp

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^`([\w.-]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_console(text):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for example in text.split("$ ", 1)[1].split("\n$ "):
        line, _, shown = example.partition("\n")
        if "jq " in line and not shutil.which("jq"):
            pytest.skip("needs jq")
        done = subprocess.run(
            line, shell=True, capture_output=True, text=True, env=os.environ | {"PATH": path}
        )
        assert done.returncode == 0, done.stderr
        expected = shown.rstrip("\n") + "\n" * bool(shown.strip())
        assert doctest.OutputChecker().check_output(expected, done.stdout, doctest.ELLIPSIS), (
            done.stdout
        )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(console|python)", page.read_text())],
    ids=lambda page: page.name,
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for name, language, text in BLOCK.findall(page.read_text()):
        if name:
            Path(name).write_text(text)
        elif language == "console":
            run_console(text)
        elif language == "python":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs


def test_links_and_the_tests_that_pages_name_exist():
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), target
        for name in re.findall(r"`(test_\w+)`", page.read_text()):
            assert f"def {name}(" in tests, name


def test_every_flag_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    for command in dbcp.commands.values():
        for flag in command.params:
            assert flag.param_type_name == "argument" or any(
                name in manual for name in flag.opts
            ), flag.opts
