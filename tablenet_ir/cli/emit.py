"""`tablenet emit`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir.api.emitting import carry_out
from tablenet_ir.backends.base import EmitRequest
from tablenet_ir.backends.c.output.packages import PACKAGES
from tablenet_ir.backends.registry import BACKENDS, find_backend
from tablenet_ir.cli import console, options
from tablenet_ir.data.destinations import program_files
from tablenet_ir.targets import TARGETS

_OUTPUTS = {name: output for name in BACKENDS if (output := find_backend(name).output)}


def command(
    program: options.Program,
    backend: Annotated[str, options.choice("--backend", _OUTPUTS, "What to write.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help=" ".join(f"For {name}, {output}." for name, output in _OUTPUTS.items()),
        ),
    ],
    name: Annotated[
        str | None,
        typer.Option(
            "--name",
            metavar="NAME",
            help="The prefix of C's symbols or Verilog's top module [default: net], or TVM's "
            "function [default: main].",
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            "--target",
            metavar="T",
            help=f"{', '.join(TARGETS)} [default: the one compiled for]. For tvm: host, avx512, "
            "avx2, x86-64, aarch64 or any TVM target [default: host].",
        ),
    ] = None,
    package: Annotated[
        str | None,
        options.choice("--package", PACKAGES, "Write the C as an Arduino library or CMake target."),
    ] = None,
    selftest: Annotated[
        bool, typer.Option("--selftest", help="Add net_selftest(), which checks a known answer.")
    ] = False,
    raw: Annotated[
        list[str] | None,
        typer.Option(
            "--raw",
            metavar="A..B=X..Y",
            help="For net_quantize_raw(): a sensor's readings A to B stand for the inputs X to Y.",
        ),
    ] = None,
    design: options.FpgaDesign = None,
    lanes: options.Lanes = None,
    max_table_bytes: options.MaxTableBytes = None,
) -> None:
    """Write C sources, Verilog, a TVM library or TVMScript."""
    module = tablenet_ir.load(program)
    request = EmitRequest(
        output, name, target, max_table_bytes, package, selftest, tuple(raw or ()), design, lanes
    )
    emitted = carry_out(module, backend, request, program_files(program, module))
    console.show_prose(emitted["report"])
