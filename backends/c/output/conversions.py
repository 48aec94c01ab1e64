"""The bodies of the two functions that convert between floats and codes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.code.memory import View, row_major
from tablenet_ir.backends.c.code.syntax import FLOAT32, c_type, encoder_arguments, integer, real
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.program.interface import Segment, Side
from tablenet_ir.ir import ops
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import compact


def quantizer(unit: Unit, scope: Scope, side: Side) -> Code:
    """The body of `net_quantize_input`: a loop for each input, from floats to codes."""
    code = Code()
    for segment in side.segments:
        op, info = segment.op, segment.info
        operands: dict[str, View | str] = {}
        if isinstance(op, ops.Quantize):
            operands["scale"] = _scale(unit, scope, op.scale, segment)
            for role, name in (("zero", op.zero), ("low", op.min), ("high", op.max)):
                numbers = unit.numbers(role, scope.array(name), info.shape)
                operands[role] = numbers if isinstance(numbers, View) else integer(numbers)
            call = "quantize({x}, {scale}, {zero}, {low}, {high})"
        elif isinstance(op, ops.Encode):
            call = f"encode_float({{x}}, {op.shift}, {encoder_arguments(op.minifloat)})"
        else:
            call = f"round({{x}}, {integer(info.min)}, {integer(info.max)})"
        statement = f"{{code}} = ({c_type(side.dtype)}){unit.prefix}_{call};"
        floats = Cursor("x", FLOAT32, offset=segment.float_offset, stem="from")
        codes = Cursor("in", side.dtype, offset=segment.offset, written=True, stem="to")
        _convert(code, segment, {"x": floats, "code": codes}, operands, statement)
    return code


def dequantizer(unit: Unit, scope: Scope, side: Side) -> Code:
    """The body of `net_dequantize_output`: a loop for each output, from codes to floats."""
    code = Code()
    for segment in side.segments:
        statement, operands = "{y} = (float){code};", {}
        if isinstance(segment.op, ops.Dequantize):
            statement = "{y} = (float){code} * {scale};"
            operands["scale"] = _scale(unit, scope, segment.op.scale, segment)
        codes = Cursor("out", side.dtype, offset=segment.offset, stem="from")
        floats = Cursor("y", FLOAT32, offset=segment.float_offset, written=True, stem="to")
        _convert(code, segment, {"code": codes, "y": floats}, operands, statement)
    return code


def _scale(unit: Unit, scope: Scope, scale: str | int | float, segment: Segment) -> View | str:
    data = compact(scope.array(scale).astype(np.float32))
    if data.ndim == 0:
        return real(float(data))
    return unit.array("scale", data).broadcast(segment.info.shape)


def _convert(
    code: Code,
    segment: Segment,
    ends: dict[str, Cursor],
    operands: dict[str, View | str],
    statement: str,
) -> None:
    """Write a loop that runs `statement` on each element of a segment.

    The statement's fields name `ends`, which are the float and the code, and `operands`, which are
    constants: an array that moves with the loop, or the text of one number.
    """
    shape = segment.info.shape
    cursors = {
        role: replace(end, strides=row_major(shape), room=segment.info.size)
        for role, end in ends.items()
    }
    cursors |= {role: code.bind(v, role) for role, v in operands.items() if isinstance(v, View)}
    for inside in code.loops(shape, list(cursors.values())):
        items = {role: cursor.item for role, cursor in zip(cursors, inside, strict=True)}
        code.line(statement.format_map(operands | items))
