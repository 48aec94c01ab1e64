"""Reads what compilers and linkers write."""

from __future__ import annotations

from elftools.elf.elffile import ELFFile
from elftools.elf.sections import Symbol, SymbolTableSection


def symbols(file: ELFFile) -> list[Symbol]:
    """The file's symbols, in the order in which its relocations number them."""
    table = file.get_section_by_name(".symtab")
    assert isinstance(table, SymbolTableSection)
    return list(table.iter_symbols())
