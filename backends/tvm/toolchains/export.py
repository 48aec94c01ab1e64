"""Exports a module for use without TableNet: as a Relax function, a library or TVMScript."""

from __future__ import annotations

import re
import shutil
from pathlib import Path
from typing import Any

import tvm
from tvm import relax, tirx
from tvm.support import cc
from tvm.target import Target

from tablenet_ir.backends.tvm.code.isa import Isa, find_isa
from tablenet_ir.backends.tvm.program.link import link
from tablenet_ir.backends.tvm.program.lower import lower
from tablenet_ir.backends.tvm.toolchains.target import find_target, is_native, triple
from tablenet_ir.ir.module import Module
from tablenet_ir.support.atomic import replacing, write_file
from tablenet_ir.support.errors import TableNetError

_SCRIPTS, _LIBRARIES = (".py", ".txt"), (".so", ".dylib", ".dll")


def relax_module(module: Module, target: Any, name: str) -> Any:
    """A `tvm.IRModule` whose Relax function `name` runs the module on any number of samples.

    The tables are a constant inside it, and Relax allocates the arena as one more result of the
    call.
    """
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise TableNetError(
            f"{name!r} cannot name a function; use a letter, then letters, digits and underscores"
        )
    if target is None:
        target = Target.current()
    isa = Isa() if target is None else find_isa(find_target(target))
    linked = link(lower(module, isa), name)
    samples, count = tirx.Var("samples", "int64"), len(module.inputs)
    types = [relax.TensorType((samples, *p.shape), p.dtype) for p in linked.program.ports]
    inputs = [relax.Var(f"x{n}", kind) for n, kind in enumerate(types[:count])]
    arena = relax.TensorType((linked.arena_bytes,), "uint8")
    builder = relax.BlockBuilder(tvm.IRModule(linked.steps))
    run = builder.add_func(linked.run(), f"{name}_run")
    with builder.function(name, inputs):
        arguments = [*inputs, relax.const(linked.constants)]
        results = builder.emit(relax.call_tir(run, arguments, [*types[count:], arena]))
        outputs = [builder.emit(relax.TupleGetItem(results, n)) for n in range(len(module.outputs))]
        builder.emit_func_output(outputs[0] if len(outputs) == 1 else relax.Tuple(outputs))
    return builder.get()


def write(module: Module, path: Path, name: str, target: Any) -> None:
    """Write TVMScript or a shared library, whichever the suffix of `path` asks for."""
    target = find_target(target)
    if path.suffix in _SCRIPTS:
        write_file(path, relax_module(module, target, name).script())
        return
    if path.suffix not in _LIBRARIES:
        raise TableNetError(
            f"{path} must end in .so for a shared library, or in .py or .txt for TVMScript"
        )
    linker = _linker(target)
    executable = tvm.compile(relax_module(module, target, name), target)
    with replacing(path) as draft:
        draft.touch()  # a folder that cannot be written is then not the linker's fault
        try:
            executable.export_library(str(draft), cc=linker)
        except RuntimeError as error:
            raise TableNetError(f"{linker} could not link {path}: {error}") from None


def _linker(target: Any) -> str:
    """The C compiler that links a library for the target; a cross-compiler for another machine."""
    if is_native(target):
        if linker := cc.get_cc():
            return str(linker)
        raise TableNetError("a shared library needs a linker; install gcc or clang, or set CC")
    wanted = re.sub("-(unknown|pc)-", "-", triple(target)) + "-gcc"
    if linker := shutil.which(wanted):
        return linker
    raise TableNetError(f"a shared library for {triple(target)} needs {wanted} on the PATH")
