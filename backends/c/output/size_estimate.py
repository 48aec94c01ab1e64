"""Estimates the flash and RAM of generated code, on the safe side, without a compiler."""

from __future__ import annotations

import re

from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.output.stack_estimate import estimated_stack_bytes
from tablenet_ir.backends.footprint import Footprint
from tablenet_ir.targets import Target
from tablenet_ir.targets.toolchain import Toolchain

_OPERATION = re.compile(r"<<|>>|[-+&|^<>=~\[,?]|\bif\b|\bfor\b|\bwhile\b")
# A macro stands for this many operations, besides those in its arguments.
_OPERATIONS_PER_MACRO = 3
_OPERATIONS_PER_FUNCTION = 20  # for saving registers, and for the call
_ENCODER_OPERATIONS = 150  # of the minifloat encoder, whose text is in a template
_ALIGNMENT_BYTES = 4


def operations(sources: Sources) -> int:
    """A measure of how much code there is: the operators, subscripts and branches in its text."""
    unit = sources.unit
    text = "\n".join(function.body for function in unit.functions)
    macros = len(re.findall(r"\bTN_(?!KEEP)\w+\(", text))
    return (
        len(_OPERATION.findall(text))
        + _OPERATIONS_PER_MACRO * macros
        + _OPERATIONS_PER_FUNCTION * (len(unit.functions) + (3 if sources.state else 1))
        + _ENCODER_OPERATIONS * unit.encodes
    )


def estimated_footprint(sources: Sources, target: Target) -> Footprint:
    """Constants, the arena, the input and the output are exact. Code and stack are estimates."""
    code = operations(sources) * (target.toolchain or Toolchain).operation_bytes
    return Footprint(
        code_bytes=round(code) + _ALIGNMENT_BYTES * len(sources.unit.arrays),
        constant_bytes=sources.constant_bytes,
        static_bytes=sources.arena.size + sources.state_bytes,
        stack_bytes=estimated_stack_bytes(sources.unit, target.word_bits // 8),
        io_bytes=sources.inputs.bytes + sources.outputs.bytes,
        is_estimate=True,
    )
