"""`tablenet_ir.emit`"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from tablenet_ir.api.reading import require_module
from tablenet_ir.backends.base import EmitRequest
from tablenet_ir.backends.registry import find_backend
from tablenet_ir.data.destinations import check_apart
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.ir.figures import check_table_bytes
from tablenet_ir.ir.module import Module
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.names import names_in
from tablenet_ir.support.reading import STANDARD


def emit(
    module: Module,
    output: str | os.PathLike[str],
    backend: str = "c",
    *,
    name: str | None = None,
    target: str | None = None,
    package: str | None = None,
    selftest: bool = False,
    raw: str | Sequence[str] | None = None,
    design: str | None = None,
    lanes: int | None = None,
    max_table_bytes: str | int | None = None,
) -> dict[str, Any]:
    """Write a program as C, as Verilog, as a TVM library or as TVMScript.

    Args:
        module: The program.
        output: A folder for "c" and "verilog". For "tvm", a library (.so) or a script (.py, .txt).
        backend: "c", "verilog" or "tvm".
        name: The prefix of C's symbols or Verilog's top module, by default "net"; or TVM's
            function, by default "main".
        target: The machine, by default the one compiled for. For "tvm" it is a TVM target.
        package: For "c": "arduino" or "cmake" adds what that build system needs.
        selftest: For "c": add a function that checks a known answer.
        raw: For "c": what a sensor's readings stand for, as in "0..255=0..1"; one for each input.
        design: For "verilog": "folded" or "parallel". By default, what suits the target.
        lanes: For "verilog": how many sums a folded design adds at once.
        max_table_bytes: The most that the tables may take, as for `build`.

    Returns:
        The "files" that were written, and the "report" that `tablenet emit` prints.
    """
    require_module("emit", module)
    sensors = tuple(names_in(raw))
    request = EmitRequest(
        Path(output), name, target, max_table_bytes, package, selftest, sensors, design, lanes
    )
    return carry_out(module, backend, request)


def carry_out(
    module: Module, backend: str, request: EmitRequest, sources: Iterable[Path] = ()
) -> dict[str, Any]:
    """`emit`, with its arguments gathered. It refuses to write over any of the `sources`."""
    emitter = find_backend(backend)
    if request.path == STANDARD:
        raise TableNetError("emit writes files; give -o a path")
    if backend != "c" and (request.package or request.selftest or request.raw):
        raise TableNetError("--package, --selftest and --raw are for --backend c")
    if backend != "verilog" and (request.design or request.lanes is not None):
        raise TableNetError("--design and --lanes are for --backend verilog")
    warn_about_edits(module)
    check_table_bytes(module, request.max_table_bytes)
    files = emitter.emitted_files(request)
    check_apart(files, sources)
    report = emitter.emit(module, request)
    return {"files": [file for file in files if file.exists()], "report": report}
