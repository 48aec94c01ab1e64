"""`tablenet fmt`"""

from __future__ import annotations

from typing import Annotated

import typer

import tablenet_ir
from tablenet_ir.cli import options, outputs
from tablenet_ir.ir.text.printer import reformatted
from tablenet_ir.support import atomic
from tablenet_ir.support.reading import STANDARD


def command(
    program: options.Program,
    check: Annotated[
        bool, typer.Option("--check", help="Change nothing, and fail if the file would change.")
    ] = False,
) -> None:
    """Tidy a program's layout, keeping comments and names."""
    text = reformatted(tablenet_ir.load(program))
    if not program.is_file() or program == STANDARD:
        if check:
            raise tablenet_ir.TableNetError("--check takes a file, not a pipe")
        outputs.write_text(text)
    elif program.read_bytes() != text.encode():
        if check:
            raise tablenet_ir.TableNetError(f"{program} is not formatted")
        atomic.write_file(program, text)
        outputs.say_written(program)
