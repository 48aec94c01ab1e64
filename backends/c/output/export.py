"""Writes a module's C files for a firmware build."""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.ir.module import Module
from tablenet_ir.support.atomic import replacing, reported
from tablenet_ir.support.sizes import format_size


@dataclass(frozen=True)
class Emitted:
    """What `emit` wrote, and the sizes that do not depend on the C compiler."""

    files: tuple[Path, ...]
    constant_bytes: int
    arena_bytes: int
    input_bytes: int
    output_bytes: int

    @property
    def ram_bytes(self) -> int:
        return self.arena_bytes + self.input_bytes + self.output_bytes

    def __str__(self) -> str:
        arena, given, returned = map(
            format_size, (self.arena_bytes, self.input_bytes, self.output_bytes)
        )
        return (
            f"flash: {format_size(self.constant_bytes)} of tables and constants, plus code\n"
            f"RAM: {format_size(self.ram_bytes)} (arena {arena}, input {given}, "
            f"output {returned}), plus stack"
        )


def emit(
    module: Module, folder: str | os.PathLike[str], name: str = "net", target: str | None = None
) -> Emitted:
    """Write `NAME.h`, `NAME.c` and `NAME_float.c`. None is replaced until all are written.

    `target` picks the unrolling and register use. It defaults to the module's own.
    """
    sources = Sources(module, name, target)
    files = {Path(folder) / file: text for file, text in sources.files().items()}
    with reported(Path(folder)):
        Path(folder).mkdir(parents=True, exist_ok=True)
    with ExitStack() as drafts:
        for path, text in files.items():
            drafts.enter_context(replacing(path)).write_bytes(text.encode())
    sizes = (sources.arena.size, sources.inputs.bytes, sources.outputs.bytes)
    return Emitted(tuple(files), sources.constant_bytes, *sizes)
