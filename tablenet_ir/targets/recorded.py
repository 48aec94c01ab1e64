"""The target that a program says it was compiled for."""

from __future__ import annotations

from tablenet_ir.ir.errors import Diagnostic, ProgramError
from tablenet_ir.ir.module import Module
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets.records import find_target
from tablenet_ir.targets.target import Target


def recorded_target(module: Module) -> Target | None:
    """None if the program names no target. An unknown name is a fault at its place in the text."""
    if not module.target:
        return None
    try:
        return find_target(module.target)
    except TableNetError as unknown:
        at = module.header.origin.fields.get("target")
        raise ProgramError([Diagnostic(str(unknown), at)]) from None
