"""Cross-compiles `net.c` and links it on its own, with only the library routines that it calls.

The result holds all that a model adds to a firmware and nothing else, so its sizes are the model's.
"""

from __future__ import annotations

import io
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from elftools.elf.elffile import ELFFile

from tablenet_ir.backends.c.toolchains.elf import symbols
from tablenet_ir.backends.c.toolchains.stack import stack_bound
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.targets.toolchain import Toolchain

_CONSTANT_SECTION = re.compile(r"\.(s?rodata|s?data|progmem)")
_START_UP_ROUTINES = ("__do_clear_bss", "__do_copy_data")  # avr-gcc names them, but calls neither


@dataclass(frozen=True)
class Layout:
    """Where the linker puts a core's memories. With no `ram` address, RAM follows the flash.

    `constants_in_ram` says that plain C constants are copied to RAM, as they are on AVR.
    `library` is an assembly file with the compiler's helper routines, if it comes without them.
    """

    flash: int
    ram: int | None
    constants_in_ram: bool = False
    library: Path | None = None


@dataclass(frozen=True)
class Image:
    """A linked model. `flash` and `ram` are the memories' contents when the firmware starts.

    `constant_bytes` are the tables and other data, and `code_bytes` is the rest of what it takes
    of the flash: its code, library routines and padding. `functions` has each function's addresses.
    `stack_bound` is the most stack that any call takes, or None if the compiler cannot tell.
    """

    object_file: bytes
    entry_name: str
    flash_start: int
    flash: bytes
    ram_start: int
    ram: bytes
    code_bytes: int
    constant_bytes: int
    stack_bound: int | None
    functions: Mapping[str, range]
    library_calls: tuple[str, ...]

    @property
    def entry(self) -> int:
        return self.functions[self.entry_name].start

    @property
    def flash_bytes(self) -> int:
        return self.code_bytes + self.constant_bytes


def missing_compiler(toolchain: Toolchain) -> list[str]:
    """The names of the tools that building needs and that are not installed."""
    tools = (toolchain.compiler, *toolchain.linker[:1])
    missing = [tool for tool in tools if shutil.which(tool) is None]
    if missing or toolchain.c_library is None:
        return missing
    name, file = toolchain.c_library
    found = run_tool([toolchain.compiler, f"-print-file-name={file}"], Path())
    return [] if Path(found.strip()).is_absolute() else [name]


def build_image(
    files: Mapping[str, str],
    entry: str,
    toolchain: Toolchain,
    layout: Layout,
    flags: Sequence[str] = (),
) -> Image:
    """Build `net.c`, which is one of `files`. `flags` follow the toolchain's, and so prevail."""
    compiler = [toolchain.compiler, *toolchain.flags, toolchain.optimize, *flags]
    template = jinja2.Template(Path(__file__).with_name("link.ld.jinja").read_text())
    with workspace({**files, "link.ld": template.render(entry=entry, layout=layout)}) as folder:
        run_tool([*compiler, "-ffunction-sections", "-fstack-usage", "-c", "net.c"], folder)
        objects = ["net.o"]
        if layout.library:
            run_tool([*compiler, "-c", str(layout.library), "-o", "library.o"], folder)
            objects.append("library.o")
        driven = [*compiler, "-nostartfiles", "-Wl,--gc-sections,--no-relax"]
        linker = [*toolchain.linker, "--gc-sections"] if toolchain.linker else driven
        libraries = [] if toolchain.linker else ["-lm"]
        run_tool([*linker, "-T", "link.ld", *objects, *libraries, "-o", "net.elf"], folder)
        compiled, linked = ((folder / name).read_bytes() for name in ("net.o", "net.elf"))
        frames = (folder / "net.su").read_text()
    return _read_image(compiled, ELFFile(io.BytesIO(linked)), frames, entry, layout)


def _read_image(compiled: bytes, linked: ELFFile, frames: str, entry: str, layout: Layout) -> Image:
    unlinked = ELFFile(io.BytesIO(compiled))
    marks = {symbol.name: symbol["st_value"] for symbol in symbols(linked)}
    ram_start = marks["__data_start"]
    flash = _contents(linked, (".rodata", ".text"), layout.flash)
    initial_data = _contents(linked, (".data",), ram_start)
    ram = initial_data.ljust(marks["__bss_end"] - ram_start, b"\0")
    constants = sum(
        section["sh_size"]
        for section in unlinked.iter_sections()
        if _CONSTANT_SECTION.match(section.name)
    )
    undefined = {s.name for s in symbols(unlinked) if s["st_shndx"] == "SHN_UNDEF" and s.name}
    functions = {}
    for symbol in symbols(linked):
        if symbol["st_info"]["type"] == "STT_FUNC":
            start = symbol["st_value"] & ~1  # Arm marks Thumb code in the lowest bit
            functions[symbol.name] = range(start, start + symbol["st_size"])
    return Image(
        object_file=compiled,
        entry_name=entry,
        flash_start=layout.flash,
        flash=flash,
        ram_start=ram_start,
        ram=ram,
        code_bytes=len(flash) + len(initial_data) - constants,
        constant_bytes=constants,
        stack_bound=stack_bound(unlinked, frames, entry),
        functions=functions,
        library_calls=tuple(sorted(undefined.difference(_START_UP_ROUTINES))),
    )


def _contents(linked: ELFFile, names: Sequence[str], start: int) -> bytes:
    """The memory from `start` to the end of these sections, which are given in address order."""
    memory = b""
    for section in map(linked.get_section_by_name, names):
        if section is not None and section["sh_size"]:
            memory = memory.ljust(section["sh_addr"] - start, b"\0") + section.data()
    return memory
