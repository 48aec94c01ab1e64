"""Bounds the stack that a call takes, for any input, without running it.

The compiler's `-fstack-usage` gives each function's frame. With `-ffunction-sections` every call
leaves a relocation, so the relocations give the call graph. The bound is its heaviest path.
"""

from __future__ import annotations

import functools
import graphlib

from elftools.elf.elffile import ELFFile
from elftools.elf.relocation import RelocationSection

from tablenet_ir.backends.c.toolchains.elf import symbols

# Library routines come without a figure. Generated code calls only those for shifts, switch
# statements and copies, which save at most five 32-bit registers.
_LIBRARY_FRAME_BYTES = 20
# A call on the MSP430 pushes a return address, which Clang leaves out of the frame.
_UNREPORTED_BYTES = {"EM_MSP430": 2}
_LIBRARY = "SHN_UNDEF"  # the section of a symbol that another file defines


def stack_bound(compiled: ELFFile, report: str, entry: str) -> int | None:
    """The bytes for a call of `entry`, or None if a frame's size varies or functions recurse."""
    frames: dict[str, int] = {}
    for line in report.splitlines():
        place, size, kind = line.split("\t")
        if kind == "dynamic":
            return None
        name = _source_name(place.rpartition(":")[2])
        frames[name] = max(frames.get(name, 0), int(size))

    table = symbols(compiled)
    # The compiler may merge equal functions. Their section then has several names, and the report
    # has only one of them.
    functions: dict[int | str, list[str]] = {_LIBRARY: []}
    for symbol in table:
        if symbol["st_info"]["type"] == "STT_FUNC" and symbol["st_shndx"] != _LIBRARY:
            functions.setdefault(symbol["st_shndx"], []).append(symbol.name)
    callees: dict[int | str, set[int | str]] = {section: set() for section in functions}
    for section in compiled.iter_sections():
        if isinstance(section, RelocationSection) and (caller := section["sh_info"]) in functions:
            used = (table[relocation["r_info_sym"]] for relocation in section.iter_relocations())
            sections = {s["st_shndx"] for s in used if s.name or s["st_shndx"] != _LIBRARY}
            callees[caller] = (sections & functions.keys()) - {caller}
    try:
        graphlib.TopologicalSorter(callees).prepare()
    except graphlib.CycleError:
        return None
    unreported = _UNREPORTED_BYTES.get(compiled["e_machine"], 0)

    @functools.cache
    def depth(section: int | str) -> int:
        known = [frames[name] for name in map(_source_name, functions[section]) if name in frames]
        frame = max(known) + unreported if known else _LIBRARY_FRAME_BYTES
        return frame + max(map(depth, callees[section]), default=0)

    return depth(next(section for section, names in functions.items() if entry in names))


def _source_name(symbol: str) -> str:
    """A function's name without the suffix of a specialised copy, such as `.constprop.0`."""
    return symbol.partition(".")[0]
