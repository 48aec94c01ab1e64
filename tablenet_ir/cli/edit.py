"""`tablenet edit`"""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import tablenet_ir
from tablenet_ir.cli import console, options, outputs
from tablenet_ir.cli.columns import show_layers
from tablenet_ir.data import destinations
from tablenet_ir.support.reading import STANDARD


def _number(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="N", min=1, help=text)


def command(
    program: options.Program,
    layer: Annotated[str, typer.Argument(metavar="LAYER", help="Its table, as inspect names it.")],
    bits: Annotated[int | None, _number("--bits", "Bits of the layer's input.")] = None,
    planes: Annotated[int | None, _number("--planes", "Bitplanes per index.")] = None,
    chunk: Annotated[int | None, _number("--chunk", "Elements per index.")] = None,
    entry: Annotated[
        str | None, typer.Option("--entry", metavar="TYPE", help="i2 to i8, i16, i32, f16 or f32.")
    ] = None,
    calib: Annotated[
        str | None, typer.Option("--calib", metavar="X", help="Samples, to round entries by.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT.lut", help="Without it, M.lut is replaced."),
    ] = None,
) -> None:
    """Change one layer, and rescale what follows it."""
    module = tablenet_ir.load(program)
    output = output or (program if program.is_file() else STANDARD)
    sources = [] if output == program else destinations.program_files(program, module)
    destinations.check_program_output(output, [*sources, calib])
    changed = tablenet_ir.edit(
        module, layer, bits=bits, planes=planes, chunk=chunk, entry=entry, calibration=calib
    )
    outputs.write_program(changed, output)
    with contextlib.redirect_stdout(sys.stderr if output == STANDARD else sys.stdout):
        show_layers(changed)
        if bits or entry:
            console.show("Bits and entry types decide accuracy. Score it with `tablenet eval`.")
