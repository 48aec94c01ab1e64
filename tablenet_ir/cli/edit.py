"""`tablenet edit`"""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import tablenet_ir
from tablenet_ir.cli import console, inputs, options, outputs, summary
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.editing.edit import edit_layer
from tablenet_ir.search.observe import observer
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
    sources = [] if output == program else outputs.program_files(program, module)
    outputs.check_program_output(output, [*sources, calib])
    observe = None if calib is None else observer(inputs.read_inputs(module, [calib]))
    changed = edit_layer(module, layer, bits, planes, chunk, entry, observe)
    warn_about_edits(changed)
    outputs.write_program(changed, output)
    with contextlib.redirect_stdout(sys.stderr if output == STANDARD else sys.stdout):
        summary.show_layers(changed)
        if bits or entry:
            console.show("Bits and entry types decide accuracy. Score it with `tablenet eval`.")
