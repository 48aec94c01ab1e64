"""Builds a module into machine code for this process, through the cache."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import tvm
from tvm.support import cc

from tablenet_ir.backends.tvm import cache
from tablenet_ir.backends.tvm.cache import Build
from tablenet_ir.backends.tvm.isa import find_isa
from tablenet_ir.backends.tvm.link import link
from tablenet_ir.backends.tvm.lower import lower
from tablenet_ir.backends.tvm.target import find_target
from tablenet_ir.ir.module import Module

_NAME, _ENTRY = "main", "main_run"


def load_or_build(module: Module, target: Any) -> tuple[Any, Build]:
    """The function that `link` describes, with its constants and arena size."""
    target = find_target(target)
    key = cache.build_key(module, str(target))
    build = cache.load(key)
    if build and (function := _load(build)):
        return function, build
    linked = link(lower(module, find_isa(target)), _NAME)
    compiled = linked.compile(target)
    library = _shared_library(compiled)
    build = Build(library, "so", linked.constants, linked.arena_bytes)
    function = _load(build) if library else None
    if function is None:
        # Without a linker the cache holds optimised LLVM IR, which TVM turns into code itself.
        code = str(compiled.inspect_source("ll")).encode()
        function, build = (
            compiled[_ENTRY],
            Build(code, "ll", build.constants, build.arena_bytes),
        )
    cache.store(key, build)
    return function, build


def _shared_library(compiled: Any) -> bytes:
    """Empty where no linker works."""
    with contextlib.suppress(OSError, RuntimeError), tempfile.TemporaryDirectory() as folder:
        if cc.get_cc():
            path = Path(folder, "program.so")
            compiled.export_library(str(path))
            return path.read_bytes()
    return b""


def _load(build: Build) -> Any:
    """None where that fails, as it does if the temporary folder forbids execution."""
    with (
        contextlib.suppress(OSError, RuntimeError),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
    ):
        path = Path(folder, f"program.{build.suffix}")
        path.write_bytes(build.code)
        return tvm.runtime.load_module(str(path))[_ENTRY]
    return None
