"""The versions of the `.lut` format, and which of them a program needs.

A file says the oldest format that can hold it, so that older releases go on reading what they can.
"""

from __future__ import annotations

from collections.abc import Iterator

from tablenet_ir.ir.errors import Location
from tablenet_ir.ir.header import Header
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ops import Loop, Noted
from tablenet_ir.ir.recipes import Linear, SumRecipe
from tablenet_ir.ir.tables import ENTRIES, NAMED_ENTRIES
from tablenet_ir.ir.types import BOOL

FORMATS = (1, 2)


def format_2_syntax(module: Module) -> Iterator[tuple[str, Location | None]]:
    """Everything in a module that format 1 cannot say: its description and its place."""
    if module.header != Header() or module.header.model or module.header.flags:
        yield "an attribute of lut.module", module.header.origin.at
    for port in (*module.inputs, *module.outputs):
        if port.scalar == BOOL:
            yield "the type bool", port.origin.at
    for given in module.inputs:
        if given.accepts:
            yield "the attribute accepts", given.origin.at
    for op in module.ops:
        if isinstance(op, Loop):
            yield "a loop", op.origin.at
    for statement in (*(op for op in module.ops if isinstance(op, Noted)), *module.outputs):
        for note in ("gain", "bias", "span", "kept"):
            if getattr(statement, note, None):
                yield f"the note {note}", statement.origin.at
    for returned in module.outputs:
        if returned.state:
            yield "the attribute state", returned.origin.at
    for recipe in module.tables:
        if isinstance(recipe, SumRecipe) and recipe.density:
            yield "the attribute density", recipe.origin.at
        if isinstance(recipe, Linear) and recipe.codebook:
            yield "the attribute codebook", recipe.origin.at
        is_named = isinstance(recipe, SumRecipe) and recipe.entry in NAMED_ENTRIES
        if is_named and recipe.entry not in ENTRIES:
            yield f"the entry type {recipe.entry}", recipe.origin.at


def format_of(module: Module) -> int:
    """The version to print: the one that was read, unless the module needs a later one."""
    return 2 if any(format_2_syntax(module)) else module.layout.format
