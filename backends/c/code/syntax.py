"""How numbers, types, arrays and foreign names are written in C."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.types import I32_MIN, Scalar
from tablenet_ir.support.arrays import Array

DType = np.dtype[Any]
UINT16 = np.dtype(np.uint16)
INT32, UINT32, FLOAT32 = np.dtype(np.int32), np.dtype(np.uint32), np.dtype(np.float32)


def storage(low: int, high: int) -> DType:
    """The narrowest type that holds every number from `low` to `high`.

    It is never `uint32_t`, which would make comparisons unsigned.
    """
    dtype = Scalar.holding(low, high).dtype
    return dtype if dtype.itemsize < 4 else INT32


def narrowed(data: Array) -> Array:
    return data.astype(storage(int(data.min()), int(data.max())))


def c_type(dtype: DType) -> str:
    return "float" if dtype.kind == "f" else f"{dtype.name}_t"


def integer(number: int) -> str:
    return "INT32_MIN" if number == I32_MIN else str(number)


def word(number: int) -> str:
    """Write a number, modulo 2^32, as an unsigned constant."""
    number %= 2**32
    return f"{number}u" if number < 10 else f"{number:#x}u"


def real(number: float) -> str:
    """The shortest decimal that gives the same float."""
    return f"{np.float32(number)!s}f"


def plus(expression: str, number: int) -> str:
    if number == 0:
        return expression
    return f"{expression} {'+' if number > 0 else '-'} {abs(number)}"


def shifted(expression: str, left: int | str) -> str:
    """The expression shifted left, or right if `left` is negative, in parentheses."""
    if isinstance(left, int) and left <= 0:
        return f"({expression} >> {-left})" if left else expression
    return f"({expression} << {left})"


def bare(expression: str) -> str:
    """An expression without the parentheses that enclose all of it."""
    depth = 0
    for character in expression[:-1]:
        depth += (character == "(") - (character == ")")
        if depth == 0:
            return expression
    return expression[1:-1] if depth else expression


def encoder_arguments(format: Minifloat) -> str:
    """The last arguments of the function in `common.jinja` that encodes a minifloat."""
    return f"{format.exponent_bits}, {format.mantissa_bits}, {int(format.signed)}"


def inert(text: str) -> str:
    """A name from a user's file, reduced to what cannot end or continue a comment."""
    return re.sub(r"[^A-Za-z0-9_.:%@ -]", "_", text)[:80]


def initializer(data: Array) -> str:
    """The lines between an array's braces."""
    write: Callable[[Any], str]
    if data.dtype == UINT32:
        write, per_line = "0x{:08x}".format, 8
    elif data.dtype.kind == "f":
        write, per_line = real, 6
    else:
        write, per_line = integer, 32 // (data.itemsize + 1)
    starts = range(0, data.size, per_line)
    lines = (", ".join(map(write, data[at : at + per_line].tolist())) for at in starts)
    return ",\n".join(f"    {line}" for line in lines)
