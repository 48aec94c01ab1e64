"""What the header says about each input and output."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.c.code.syntax import inert, integer, real
from tablenet_ir.backends.c.program.interface import Segment, Side
from tablenet_ir.ir import ops
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array, compact


@dataclass(frozen=True)
class Note:
    """A comment's lines, and macros without the model's prefix."""

    lines: list[str]
    macros: dict[str, str]


def describe(scope: Scope, side: Side, word: str) -> list[Note]:
    """With several segments, each one's macros carry its number."""
    notes = []
    for number, segment in enumerate(side.segments):
        lines, macros = _conversion(scope, segment)
        stem, info, port = word.upper(), segment.info, segment.port
        assert isinstance(port, Input | Output)
        if len(side.segments) > 1:
            stem += str(number)
            place = {"OFFSET": segment.offset, "SIZE": info.size}
            place["FLOAT_OFFSET"] = segment.float_offset
            macros = {key: str(value) for key, value in place.items()} | macros
        title = f'The {word} "{inert(port.label)}": {list(info.shape)} in row-major order.'
        notes.append(Note([title, *lines], {f"{stem}_{key}": v for key, v in macros.items()}))
    return notes


def _conversion(scope: Scope, segment: Segment) -> tuple[list[str], dict[str, str]]:
    op, info = segment.op, segment.info
    numbers: dict[str, Array] = {"MIN": np.asarray(info.min), "MAX": np.asarray(info.max)}
    if isinstance(op, ops.Quantize):
        line = "A code is x * SCALE rounded to nearest, plus ZERO, clamped to MIN..MAX."
        numbers = {"SCALE": scope.array(op.scale).astype(np.float32), "ZERO": scope.array(op.zero)}
        numbers |= {"MIN": scope.array(op.min), "MAX": scope.array(op.max)}
    elif isinstance(op, ops.Dequantize):
        line = "The model's number is code * SCALE."
        numbers = {"SCALE": scope.array(op.scale).astype(np.float32)}
    elif isinstance(op, ops.Encode):
        sign = "with" if op.signed else "without"
        line = f"A code is the {op.minifloat} minifloat, {sign} a sign bit, of x / 2^{op.shift}."
    else:
        line = "Codes are the model's own integers, from MIN to MAX."
    lines, macros = [line], {}
    for key, data in numbers.items():
        data = compact(data)
        write = real if data.dtype.kind == "f" else integer
        texts = [write(number) for number in data.ravel().tolist()]
        if data.ndim == 0:
            macros[key] = f"({texts[0]})" if texts[0].startswith("-") else texts[0]
            continue
        lines.append(f"{key}S initializes an array {list(data.shape)} for the trailing axes.")
        rows = (", ".join(texts[at : at + 6]) for at in range(0, len(texts), 6))
        macros[f"{key}S"] = "{ \\\n    " + ", \\\n    ".join(rows) + "}"
    return lines, macros
