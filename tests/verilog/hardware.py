"""What the tests of the Verilog backend share."""

import itertools
import re
import subprocess

from support import require_tools
from support.backend_suite import beyond
from support.programs import random_program
from tablenet_ir.backends.base import EmitRequest
from tablenet_ir.backends.verilog import BACKEND
from tablenet_ir.ir.figures import figures


def program_for_hardware(seed, most_adds=30_000):
    """A generated program that has no loop and no minifloat, and is quick to simulate."""
    for attempt in itertools.count():
        module = random_program(1000 * attempt + seed, loops=0).pruned()
        if not beyond(BACKEND, module) and figures(module).adds <= most_adds:
            return module


def make(folder, *goals):
    """Runs the emitted Makefile, and gives its output."""
    done = subprocess.run(["make", "-s", "-C", folder, *goals], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_sound(module, folder, **options):
    """The emitted design passes its testbench and the linter, and multiplies nothing."""
    require_tools("make", "iverilog", "verilator")
    BACKEND.emit(module, EmitRequest(folder, **options))
    assert "PASS" in make(folder, "sim", "lint")
    code = re.sub(r"//.*|\(\* .*? \*\)|@\*", "", (folder / "net.v").read_text())
    assert not re.search(r"[*/%]", code)
