"""`tablenet emit`"""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir.backends import c, tvm
from tablenet_ir.cli import console, options, outputs
from tablenet_ir.ir.figures import check_table_bytes
from tablenet_ir.support.reading import STANDARD


class Emitter(StrEnum):
    TVM = "tvm"
    C = "c"


def command(
    program: options.Program,
    backend: Annotated[Emitter, typer.Option("--backend", help="What to write.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="For c, a folder. For tvm, a library (.so) or TVMScript (.py, .txt).",
        ),
    ],
    name: Annotated[
        str | None,
        typer.Option(
            "--name",
            metavar="NAME",
            help="The prefix of C's symbols [default: net], or TVM's function [default: main].",
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            "--target",
            metavar="T",
            help="For c, rv32i or rv32ec. For tvm, host, avx512, avx2, x86-64, aarch64 or any "
            "TVM target.",
        ),
    ] = None,
    max_table_bytes: options.MaxTableBytes = None,
) -> None:
    """Write C sources, a TVM library or TVMScript."""
    if output == STANDARD:
        raise tablenet_ir.TableNetError("emit writes files; give -o a path")
    module = tablenet_ir.load(program)
    check_table_bytes(module, max_table_bytes)
    sources = outputs.program_files(program, module)
    if backend is Emitter.TVM:
        outputs.check_output(output, sources)
        tvm.emit(module, output, "main" if name is None else name, target, max_table_bytes)
        console.show(f"wrote {output}")
        return
    name = "net" if name is None else name
    outputs.check_apart([output / f"{name}{end}" for end in (".h", ".c", "_float.c")], sources)
    emitted = c.emit(module, output, name, target)
    console.show(f"wrote {', '.join(map(str, emitted.files))}\n{emitted}")
