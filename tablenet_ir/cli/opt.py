"""`tablenet opt`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from tablenet_ir.backends.registry import make_engine
from tablenet_ir.cli import console, inputs, options, outputs
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.ir.text.printer import print_module
from tablenet_ir.passes import pipeline
from tablenet_ir.passes.base import Pass
from tablenet_ir.search.observe import observer
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.reading import STANDARD


def _list_passes(asked: bool) -> None:
    if not asked:
        return
    for name, kind in pipeline.PASSES.items():
        defaults = ",".join(f"{key}={value}" for key, value in pipeline.options(kind).items())
        console.show(name + (f"{{{defaults}}}" if defaults else ""))
        console.show("    " + (kind.__doc__ or "").partition("\n")[0])
    raise typer.Exit


def _print_after(step: Pass, module: Module) -> None:
    console.show_note(f"// after {step.name}\n{print_module(module)}")


def _samples(module: Module, spec: str) -> list[Array]:
    """Every input of the program. Its states are those that it reaches on the frames."""
    frames, wiring = inputs.read_inputs(module, [spec]), Wiring.of(module)
    return wiring.with_states(make_engine(module, "interp"), frames) if wiring.states else frames


def command(
    program: options.Program,
    passes: Annotated[
        str,
        typer.Option("--passes", metavar="A,B", help="Passes in order, as in a,b{option=1}."),
    ] = "",
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="OUT.lut", help="- is the standard output."),
    ] = STANDARD,
    calib: Annotated[
        str | None, typer.Option("--calib", metavar="X", help="Samples, for passes that use them.")
    ] = None,
    print_after_all: Annotated[
        bool, typer.Option("--print-after-all", help="Print the IR to stderr after each pass.")
    ] = False,
    _list: Annotated[
        bool,
        typer.Option("--list", callback=_list_passes, is_eager=True, help="List the passes."),
    ] = False,
) -> None:
    """Run passes on a program."""
    steps = pipeline.parse_passes(passes) if passes else []
    module = inputs.read_program(program)
    outputs.check_program_output(output, [*outputs.program_files(program, module), calib])
    observe = None if calib is None else observer(_samples(module, calib))
    after = _print_after if print_after_all else None
    outputs.write_program(pipeline.run_passes(module, steps, after, observe), output)
