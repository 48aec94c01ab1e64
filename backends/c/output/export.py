"""Writes a module's C files for a firmware build."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tablenet_ir.backends.c.output.argmax import find_rankings
from tablenet_ir.backends.c.output.header import Extras
from tablenet_ir.backends.c.output.packages import find_package
from tablenet_ir.backends.c.output.raw import find_routes
from tablenet_ir.backends.c.output.reference import KNOWN_ANSWER_FRAMES, known_answer
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.output.stack_estimate import estimated_stack_bytes
from tablenet_ir.backends.c.toolchains.footprint import sources_footprint
from tablenet_ir.backends.footprint import Footprint
from tablenet_ir.ir.module import Module
from tablenet_ir.support.atomic import check_folder, write_files
from tablenet_ir.support.errors import TableNetError, TableNetWarning
from tablenet_ir.support.sizes import format_size
from tablenet_ir.targets import HOST, Target, find_target, recorded_target

_MOST_COMPILED_BYTES = 2**21  # of constants; a compiler would take many seconds over more


@dataclass(frozen=True)
class Emitted:
    """What `emit` wrote, and the sizes that do not depend on the C compiler.

    `footprint` has the whole sizes, if the target's compiler is installed. `compiler` names it.
    """

    files: tuple[Path, ...]
    constant_bytes: int
    arena_bytes: int
    input_bytes: int
    output_bytes: int
    footprint: Footprint | None = None
    compiler: str = ""
    state_bytes: int = 0

    @property
    def ram_bytes(self) -> int:
        return self.arena_bytes + self.input_bytes + self.output_bytes + self.state_bytes

    def __str__(self) -> str:
        arena, given, returned = map(
            format_size, (self.arena_bytes, self.input_bytes, self.output_bytes)
        )
        state = f", state {format_size(self.state_bytes)}" if self.state_bytes else ""
        lines = [
            f"flash: {format_size(self.constant_bytes)} of tables and constants, plus code",
            f"RAM: {format_size(self.ram_bytes)} (arena {arena}, input {given}, "
            f"output {returned}{state}), plus stack",
        ]
        if whole := self.footprint:
            lines.append(
                f"With code and stack, by {self.compiler}: {format_size(whole.flash_bytes)} of "
                f"flash and {format_size(whole.ram_bytes)} of RAM."
            )
        return "\n".join(lines)


def emit(
    module: Module,
    folder: str | os.PathLike[str],
    name: str = "net",
    target: str | None = None,
    *,
    package: str | None = None,
    selftest: bool = False,
    raw: str | Sequence[str] = (),
) -> Emitted:
    """Write `NAME.h`, `NAME.c` and `NAME_float.c`. No file is replaced until all are written.

    `target` picks the unrolling and register use. It defaults to the module's own. `package` is
    "arduino" or "cmake", and adds what that build system needs. `selftest` adds `NAME_selftest.c`.
    `raw` describes the sensor behind each input, as in "0..255=0..1".
    """
    folder, wrapping = Path(folder), find_package(package)
    check_folder(folder)
    sources = Sources(module, name, target)
    sources.check_reach()
    wrapping.check_replaceable(folder, name)
    scope, selftest = sources.module.scope, selftest or wrapping.needs_selftest
    routes = find_routes(scope, sources.inputs, [raw] if isinstance(raw, str) else raw)

    machine = find_target(target) if target else recorded_target(module) or HOST
    whole, compiler = _compiled(sources, machine)
    if whole:
        stack, stack_source = whole.stack_bytes, f"at most, for {machine.name} by {compiler}"
    else:
        stack = estimated_stack_bytes(sources.unit, machine.word_bits // 8)
        stack_source = "an estimate on the safe side, for optimized code"

    if whole and (shortage := _shortage(whole, machine, wrapping.own_flash_bytes)):
        warnings.warn(shortage, TableNetWarning, stacklevel=2)

    texts = sources.files(extras=Extras(stack, stack_source, routes, selftest))
    if selftest:
        codes, expected = known_answer(sources)
        texts[f"{name}_selftest.c"] = sources.render(
            "net_selftest.c.jinja", codes=codes, expected=expected, frames=KNOWN_ANSWER_FRAMES
        )
    files = {folder / wrapping.source_folder / file: text for file, text in texts.items()}
    for file, template in wrapping.own_files(name).items():
        files[folder / file] = sources.render(
            template,
            sources=[file for file in texts if file.endswith(".c")],
            inputs=sources.inputs,
            routes=routes,
            rankings=find_rankings(scope, sources.outputs),
        )
    write_files(folder, files)
    sizes = (sources.arena.size, sources.inputs.bytes, sources.outputs.bytes)
    return Emitted(
        tuple(files), sources.constant_bytes, *sizes, whole, compiler, sources.state_bytes
    )


def emitted_files(folder: Path, name: str, package: str | None, selftest: bool) -> list[Path]:
    """The paths that `emit` writes, given the same arguments."""
    wrapping, endings = find_package(package), [".h", ".c", "_float.c"]
    if selftest or wrapping.needs_selftest:
        endings.append("_selftest.c")
    c_files = [folder / wrapping.source_folder / f"{name}{ending}" for ending in endings]
    return c_files + [folder / file for file in wrapping.own_files(name)]


def _compiled(sources: Sources, target: Target) -> tuple[Footprint | None, str]:
    """The sizes by the target's compiler, if it can give them, and its name with its level."""
    if target.toolchain is None or sources.constant_bytes > _MOST_COMPILED_BYTES:
        return None, ""
    try:
        whole = sources_footprint(sources, target)
    except TableNetError as refusal:
        message = f"the C does not build for {target.name} here: {refusal}"
        warnings.warn(message, TableNetWarning, stacklevel=3)
        return None, ""
    return whole, f"{target.toolchain.compiler} {target.toolchain.optimize}" if whole else ""


def _shortage(whole: Footprint, chip: Target, example_bytes: int) -> str:
    """What to say if a named chip is too small for the model, or for it and a package's example."""
    flash, ram = (chip.memories.flash, chip.memories.ram) if chip.memories else (None, None)
    for memory, needed, size in (
        ("flash", whole.flash_bytes, flash),
        ("RAM", whole.ram_bytes, ram),
    ):
        if size and needed > size:
            return (
                f"the model takes {format_size(needed)} of {memory}, and the {chip.name} has "
                f"{format_size(size)}; compile it with --target {chip.name}"
            )
    if flash and whole.flash_bytes > flash - example_bytes:
        return (
            f"the model takes {format_size(whole.flash_bytes)}, which may leave too little of the "
            f"{chip.name}'s flash for the example; compile it with --flash {flash - example_bytes}"
        )
    return ""
