"""The TVM backend, which turns a module into vectorised machine code.

- `program/` lowers the module to a list of calls, and links them into one function.
- `kernels/` writes the code of each call.
- `code/` has the means to write that code in TIR, which is TVM's loop-level language.
- `runtime/` caches, loads and calls the result.
- `toolchains/` finds TVM's targets and exports libraries.

TVM is imported on first use, since that takes over a second and some platforms lack it.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from tablenet_ir.backends.base import Backend, EmitRequest, Engine
from tablenet_ir.ir.figures import check_table_bytes
from tablenet_ir.ir.module import Module
from tablenet_ir.support.atomic import check_writable
from tablenet_ir.support.optional import needing

__all__ = ["BACKEND", "build", "emit", "find_target", "to_irmodule"]


@needing("tvm")
def build(module: Module, threads: int = 1, target: Any = None) -> Engine:
    """Compile the module, or load it from the build cache, and give a function that runs it.

    `target` is a TVM target whose code this machine can run; the default is the machine itself.
    """
    from tablenet_ir.backends.tvm.runtime.engine import NativeEngine

    return NativeEngine(module, threads, target)


@needing("tvm")
def find_target(target: Any = "host") -> Any:
    """The `tvm.target.Target` for a name such as "host" or "avx2", or for TVM's own forms."""
    from tablenet_ir.backends.tvm.toolchains import target as targets

    return targets.find_target(target)


@needing("tvm")
def to_irmodule(
    module: Module, target: Any = None, name: str = "main", max_table_bytes: str | int | None = None
) -> Any:
    """A self-contained `tvm.IRModule` whose Relax function `name` takes any number of samples.

    Its PrimFuncs are called `name_*`. They use the instructions of `target`, or else of the
    current `Target`, so compile the module for the same one. With neither, they are portable.
    """
    from tablenet_ir.backends.tvm.toolchains.export import relax_module

    check_table_bytes(module, max_table_bytes)
    return relax_module(module, target, name)


@needing("tvm")
def emit(
    module: Module,
    path: str | Path,
    name: str = "main",
    target: Any = None,
    max_table_bytes: str | int | None = None,
) -> None:
    """Write a shared library, or the scheduled TVMScript if `path` ends in .py or .txt."""
    from tablenet_ir.backends.tvm.toolchains.export import write

    check_table_bytes(module, max_table_bytes)
    write(module, Path(path), name, target)


class TvmBackend(Backend):
    output = "a library (.so) or TVMScript (.py, .txt)"

    def build(self, module: Module, threads: int = 1) -> Engine:
        return build(module, threads)

    def emit(self, module: Module, request: EmitRequest) -> str:
        """Write a library or a script. `request.target` is a TVM target, not one of TableNet's."""
        check_writable(request.path)
        name = "main" if request.name is None else request.name
        emit(module, request.path, name, request.target, request.max_table_bytes)
        return f"wrote {request.path}"


BACKEND = TvmBackend()
