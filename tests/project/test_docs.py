"""Runs the examples of the manual.

Each page runs in a scratch folder with a copy of `examples/`. In order, ```sh and ```python blocks
are run and ```lut blocks verified. After the language, `file=NAME` saves a block instead of
running it, `skip` leaves it out, and `cross` says that it needs the RISC-V tools. A line
`cd FOLDER` holds for the blocks that follow, as do Python's variables.
"""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from support import ROOT, require_tools
from tablenet_ir.ir.text.parser import parse

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")])
FENCE = re.compile(r"^( *)```(\w*)([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def run_shell(code):
    command = ["bash", "-e", "-o", "pipefail", "-c", code]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert result.returncode == 0, f"{code}\n{result.stderr}"
    os.chdir(Path(*re.findall(r"^cd (\S+)$", code, re.MULTILINE)))


@pytest.mark.slow
@each_page
def test_examples_work(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    variables = {"__name__": "__main__"}
    for _, language, flags, indented in FENCE.findall(page.read_text()):
        code, saved = textwrap.dedent(indented), re.search(r"file=(\S+)", flags)
        assert language not in ("", "bash", "shell", "console", "py"), f"use sh or text:\n{code}"
        if "skip" in flags.split():
            continue
        if "cross" in flags.split():
            require_tools("riscv64-unknown-elf-gcc", "qemu-system-riscv32")
        if language == "lut":
            parse(code, page.name, Path("example.lut"))
        if saved:
            Path(saved[1]).write_text(code)
        elif language == "sh":
            run_shell(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), variables)


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", FENCE.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_of_the_manual_is_linked_to():
    linked = {
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r"\]\(([^)#\s]+\.md)", page.read_text())
    }
    assert set(ROOT.glob("docs/**/*.md")) - linked == set()
