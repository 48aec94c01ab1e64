"""What only a real process shows: pipes, terminals, exits and start-up."""

import os
import pty
import subprocess
import sys

import pytest

import tablenet_ir
from support.command import tablenet

TABLENET = f"'{sys.executable}' -m tablenet_ir"


def shell(line):
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True)


def test_programs_and_data_pass_through_pipes(folder):
    first = shell(f"{TABLENET} opt format1.lut | (cd / && {TABLENET} opt - -o '{folder}/o.lut')")
    assert first.returncode == 0, first.stderr
    assert tablenet_ir.load("o.lut") == tablenet_ir.load("format1.lut")
    second = shell(f"gzip < stripes.csv | {TABLENET} run stripes.lut - --backend interp")
    assert second.stdout == "0\n1\n2\n1\n"


def test_a_named_pipe_is_written_to_and_not_replaced():
    os.mkfifo("pipe")
    run = f"{TABLENET} run stripes.lut stripes.csv --backend interp -o"
    assert shell(f"cat pipe > piped.npy & {run} pipe; wait; test -p pipe").returncode == 0
    assert shell(f"{run} plain.npy && cmp piped.npy plain.npy").returncode == 0


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [sys.executable, "-m", "tablenet_ir", "inspect", "stripes.lut"]
    result = subprocess.run(arguments, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (1, b"")


def test_closed_outputs_do_no_harm():
    assert shell(f"{TABLENET} check stripes.lut >&- 2>&-").returncode == 0


def test_a_write_that_the_system_refuses_is_one_line_and_keeps_the_old_file(folder):
    (folder / "o.lut").write_text("old")
    result = shell(f"ulimit -f 1; {TABLENET} opt format1.lut -o o.lut")
    assert result.stderr == "error: cannot write o.lut: File too large\n"
    assert [path.read_text() for path in folder.glob("o.lut*")] == ["old"]


@pytest.mark.parametrize(
    ("failure", "code", "message"),
    [
        (KeyboardInterrupt, 130, ""),
        (MemoryError, 1, "error: out of memory; use fewer samples or smaller tables\n"),
        (OSError(5, "Input/output error", "disk"), 1, "error: disk: Input/output error\n"),
    ],
)
def test_failures_of_the_system_show_no_traceback(monkeypatch, failure, code, message):
    def fail(_):
        raise failure

    monkeypatch.setattr(tablenet_ir, "load", fail)
    result = tablenet("check", "stripes.lut")
    assert (result.code, result.err) == (code, message)


def test_progress_shows_on_a_terminal_only():
    script = """
from tablenet_ir.cli.console import showing_progress
from tablenet_ir.support.progress import track
with showing_progress():
    print([n for n in track(range(2), "[red]outer") for _ in track(range(2), "inner")])
"""
    arguments = [sys.executable, "-c", script]
    assert subprocess.run(arguments, capture_output=True).stderr == b""
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    result = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=terminal, env=environment)
    os.close(terminal)
    assert result.stdout == b"[0, 0, 1, 1]\n"
    assert b"[red]outer" in os.read(screen, 2**16)
    os.close(screen)


@pytest.mark.parametrize("arguments", ["--help", "run stripes.lut stripes.csv --backend interp"])
def test_start_up_imports_nothing_heavy(arguments):
    result = shell(f"'{sys.executable}' -X importtime -m tablenet_ir {arguments}")
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "numpy" in imported
    assert not imported & {"onnx", "onnxruntime", "tvm", "matplotlib", "scipy"}
