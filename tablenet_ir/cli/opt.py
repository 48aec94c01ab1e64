"""`tablenet opt`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir.cli import console, options, outputs
from tablenet_ir.data import destinations
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.text.printer import print_module
from tablenet_ir.support.reading import STANDARD


def _list_passes(asked: bool) -> None:
    if not asked:
        return
    for found in tablenet_ir.list_passes():
        defaults = ",".join(f"{key}={value}" for key, value in found["options"].items())
        console.show(found["name"] + (f"{{{defaults}}}" if defaults else ""))
        console.show_prose(f"    {found['summary']}")
    raise typer.Exit


def _print_after(name: str, module: Module) -> None:
    console.show_aside(f"// after {name}\n{print_module(module)}")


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
    module = tablenet_ir.load(program)
    sources = [*destinations.program_files(program, module), calib]
    destinations.check_program_output(output, sources)
    after = _print_after if print_after_all else None
    outputs.write_program(tablenet_ir.run_passes(module, passes, calib, after=after), output)
