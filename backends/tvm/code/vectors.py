"""Expressions on TIR vectors. A vector of one lane is a scalar."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import tvm
from tvm import tirx

from tablenet_ir.support.arrays import Array

Expr = Any  # TVM carries no annotations


def vector_type(dtype: str, lanes: int) -> str:
    return dtype if lanes == 1 else f"{dtype}x{lanes}"


def lanes_of(value: Expr) -> int:
    return int(value.ty.dtype.lanes)


def element_type(value: Expr) -> str:
    return str(value.ty.dtype).partition("x")[0]


def splat(value: Expr, dtype: str, lanes: int = 1) -> Expr:
    """A number or scalar in every lane."""
    scalar = tirx.const(value, dtype) if isinstance(value, int | float) else cast(value, dtype)
    return scalar if lanes == 1 else tirx.Broadcast(scalar, lanes)


def long(number: Expr) -> Expr:
    return splat(number, "int64")


def like(model: Expr, value: Expr) -> Expr:
    """A number or scalar with the type of `model`. TVM would widen a vector to suit the number."""
    return splat(value, element_type(model), lanes_of(model))


def cast(value: Expr, dtype: str) -> Expr:
    return value.astype(vector_type(dtype, lanes_of(value)))


def view(value: Expr, dtype: str) -> Expr:
    """The same bits in lanes of another type."""
    bits = value.ty.dtype.bits * lanes_of(value)
    return tirx.reinterpret(vector_type(dtype, bits // tvm.DataType(dtype).bits), value)


def shuffle(parts: Sequence[Expr], order: Iterable[int]) -> Expr:
    """Chosen lanes of the vectors, which are numbered on from one to the next."""
    return tirx.Shuffle(list(parts), [int(lane) for lane in order])


def repeat(value: Expr, lanes: int) -> Expr:
    """The vector again and again until it has `lanes`."""
    times = lanes // lanes_of(value)
    return value if times == 1 else shuffle([value] * times, range(lanes))


def interleave(even: Expr, odd: Expr, part: range) -> Expr:
    """The lanes `part` of both vectors, alternating."""
    count = lanes_of(even)
    return shuffle([even, odd], (n + k for n in part for k in (0, count)))


def shifted_left(x: Expr, amount: Expr, amounts: Array) -> Expr:
    """`x << amount`, where `amount` is one of `amounts` and may differ from lane to lane.

    LLVM would multiply by a power of two on a CPU that cannot shift each lane on its own.
    """
    first, *others = sorted(set(amounts.ravel().tolist()))

    def chosen(y: Expr) -> Expr:
        result = y << first
        for other in others:
            result = tirx.Select(amount >= other, y << other, result)
        return result

    return let(x, chosen) if others else x << first


def let(value: Expr, use: Callable[[Expr], Expr]) -> Expr:
    """Name a value that is used more than once, so that the tree does not repeat it."""
    variable = tirx.Var("v", value.ty)
    return tirx.Let(variable, value, use(variable))


def serial_loop(index: Expr, count: Expr, body: Any) -> Any:
    """A loop that LLVM leaves scalar. Vectorising it would multiply vectors of addresses."""
    note = tvm.ir.StringImm("serial")
    # An annotation makes no code, but counts as a call that cannot be vectorised.
    obstacle = tirx.Evaluate(
        tirx.call_llvm_intrin("int32", "llvm.annotation", index, note, note, 0)
    )
    return tirx.For(index, 0, count, tirx.ForKind.SERIAL, tirx.stmt_seq(body, obstacle))


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
