"""Compiles a module to machine code and loads it into this process, using the build cache.

Loading a cached library needs only TVM's small FFI package. TVM itself is slow to import, so it is
imported only inside the functions that compile.
"""

from __future__ import annotations

import contextlib
import importlib
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import tvm_ffi

from tablenet_ir.backends.tvm import find_target
from tablenet_ir.backends.tvm.runtime import cache
from tablenet_ir.backends.tvm.runtime.cache import Build
from tablenet_ir.ir.module import Module

_NAME = "main"
_CPU_FACTS = ("model", "flags", "Features", "CPU part", "isa")  # lines of /proc/cpuinfo


class Entries(NamedTuple):
    """The two functions that a compiled program exports; see `program/sharing.py`."""

    lead: Any
    assist: Any

    @classmethod
    def of(cls, library: Any) -> Entries:
        return cls(*(library[f"{_NAME}_{name}"] for name in cls._fields))


def load_or_build(module: Module, target: Any) -> tuple[Entries, Build]:
    """The program's loaded functions, and the build that has its constants and arena size."""
    machine = _this_cpu() if target is None else ""
    key = cache.build_key(module, machine or str(find_target(target)))
    build = cache.load(key)
    if build and (entries := _load(build)):
        return entries, build
    entries, build = _compile(module, find_target(target))
    cache.store(key, build)
    return entries, build


def _this_cpu() -> str:
    """The CPU's model and features, to tell cached builds apart without importing TVM.

    The result is empty on a system without /proc/cpuinfo, and the caller then has to ask TVM.
    """
    try:
        lines = Path("/proc/cpuinfo").read_text(errors="replace").splitlines()
    except OSError:
        return ""
    return "\n".join(sorted({line for line in lines if line.startswith(_CPU_FACTS)}))


def _compile(module: Module, target: Any) -> tuple[Entries, Build]:
    from tablenet_ir.backends.tvm.code.isa import find_isa
    from tablenet_ir.backends.tvm.program.link import link
    from tablenet_ir.backends.tvm.program.lower import lower
    from tablenet_ir.backends.tvm.program.screen import screened
    from tablenet_ir.backends.tvm.program.sharing import assist, lead

    linked = link(screened(lower(module, find_isa(target))), _NAME)
    compiled = linked.compile(target, lead(linked, target), assist(linked, target))
    build = Build(_shared_library(compiled), "so", linked.constants, linked.arena_bytes)
    if build.code and (entries := _load(build)):
        return entries, build
    # Without a linker the cache holds optimised LLVM IR, which TVM turns into code itself.
    # TVM prints private functions as "dllexport" but cannot parse that, so the word is removed.
    code = str(compiled.inspect_source("ll")).replace("private dllexport", "private").encode()
    return Entries.of(compiled), replace(build, code=code, suffix="ll")


def _shared_library(compiled: Any) -> bytes:
    """The compiled module linked into a shared library, or no bytes if no linker works here."""
    from tvm.support import cc

    with contextlib.suppress(OSError, RuntimeError), tempfile.TemporaryDirectory() as folder:
        if cc.get_cc():
            path = Path(folder, "program.so")
            compiled.export_library(str(path))
            return path.read_bytes()
    return b""


def _load(build: Build) -> Entries | None:
    """Load a build. Gives None on failure, as when the temporary folder forbids running code."""
    if build.suffix == "ll":
        importlib.import_module("tvm")  # importing it registers the loader for LLVM IR
    with (
        contextlib.suppress(OSError, RuntimeError),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
    ):
        path = Path(folder, f"program.{build.suffix}")
        path.write_bytes(build.code)
        return Entries.of(tvm_ffi.load_module(str(path)))
    return None
