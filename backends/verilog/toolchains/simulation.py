"""Runs a design clock by clock, as a program that Verilator and the host's compiler build."""

from __future__ import annotations

import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.backends.verilog.kernels.design import Design
from tablenet_ir.support import cache as user_cache
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.atomic import reported, write_file
from tablenet_ir.support.errors import TableNetError

_ADVICE = (
    "; the Verilog backend needs Verilator 5 and a C++ compiler (on Debian, verilator and g++)"
)
_VERILATOR = (
    *("verilator", "--cc", "--prefix", "Design", "--Mdir", ".", "--top-module", "net", "-O3"),
    *("-Wno-fatal", "-Wno-lint", "-Wno-style", "--x-assign", "unique", "--x-initial", "unique"),
)
_RUNTIME = ("verilated.cpp", "verilated_threads.cpp")
_CYCLES_WORTH_OPTIMIZING = 20_000  # of a sample at most; a shorter one runs before -O1 has built
_PATIENCE_FOR_STALLS = 10_000  # cycles

Mode = Literal["stalls", "flowing", "alone"]  # as in driver.cpp


@dataclass(frozen=True)
class Run:
    """For each sample: its output, and the cycles of its first input and its last output beat."""

    frames: Array
    first_cycles: Array
    last_cycles: Array


class Simulation:
    """An engine. It stalls both streams at random, so that every run tests the handshakes too."""

    def __init__(self, design: Design) -> None:
        self.design = design
        files = design.files("net", data_apart=True)
        with reported(Path(tempfile.gettempdir())):
            self._folder = folder = Path(tempfile.mkdtemp(prefix="tablenet-"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            for name, text in files.items():
                (folder / name).write_text(text)
            run_tool([*_VERILATOR, "net.v"], folder, _ADVICE)
            # One translation unit parses Verilator's headers once, which is most of the work.
            parts = [*sorted(folder.glob("Design*.cpp")), Path(__file__).with_name("driver.cpp")]
            (folder / "all.cpp").write_bytes(b"\n".join(part.read_bytes() for part in parts))
            (folder / "runtime.o").write_bytes(_runtime(_compiler()))
        level = "-O1" if design.most_cycles > _CYCLES_WORTH_OPTIMIZING else "-O0"
        command = [*_compiler(), level, "all.cpp", "runtime.o", "-pthread", "-o", "driver"]
        run_tool(command, folder, _ADVICE)

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        boundary = self.design.boundary
        return boundary.results(self.run(boundary.input_frames(inputs), "stalls").frames)

    def run(self, frames: Array, mode: Mode) -> Run:
        design, size = self.design, self.design.boundary.outputs.frame_bytes
        sizes = (frames.shape[1], size, design.input_beat, design.output_beat)
        arguments = map(str, (*sizes, design.most_cycles + _PATIENCE_FOR_STALLS, mode))
        try:
            done = subprocess.run(
                [self._folder / "driver", *arguments],
                cwd=self._folder,
                input=frames.tobytes(),
                capture_output=True,
            )
        except OSError as error:
            raise TableNetError(f"cannot run the simulation: {error.strerror}") from None
        if done.returncode or len(done.stdout) != len(frames) * (size + 16):
            fault = done.stderr.decode(errors="replace").strip() or f"status {done.returncode}"
            raise TableNetError(f"the simulation failed: {fault}")
        records = np.frombuffer(done.stdout, np.uint8).reshape(len(frames), -1)
        cycles = records[:, size:].copy().view(np.int64)
        return Run(records[:, :size].copy(), cycles[:, 0], cycles[:, 1])


def _compiler() -> tuple[str, ...]:
    include = _verilator_root() / "include"
    command = shlex.split(os.environ.get("CXX", "")) or ["c++"]
    return (*command, "-std=gnu++17", "-w", f"-I{include}", f"-I{include / 'vltstd'}")


@cache
def _verilator_root() -> Path:
    with workspace({}) as folder:
        return Path(run_tool(["verilator", "--getenv", "VERILATOR_ROOT"], folder, _ADVICE).strip())


@cache
def _runtime(compiler: tuple[str, ...]) -> bytes:
    """Verilator's own library as an object file. It takes seconds to build, so it is cached."""
    include = _verilator_root() / "include"
    source = b"\n".join(
        (include / name).read_bytes() for name in _RUNTIME if (include / name).exists()
    )
    with workspace({"runtime.cpp": source}) as folder:
        versions = [
            run_tool([tool, "--version"], folder, _ADVICE) for tool in (compiler[0], "verilator")
        ]
        key = hashlib.sha256(repr((compiler, versions, os.uname().machine)).encode()).hexdigest()
        kept = user_cache.folder() / f"verilator-{key[:24]}.o"
        with suppress(OSError):
            stored = kept.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return stored[32:]
        run_tool([*compiler, "-O0", "-c", "runtime.cpp"], folder, _ADVICE)
        built = (folder / "runtime.o").read_bytes()
    with suppress(OSError, TableNetError):  # without a cache, the next run builds it again
        kept.parent.mkdir(parents=True, exist_ok=True)
        write_file(kept, hashlib.sha256(built).digest() + built)
    return built
