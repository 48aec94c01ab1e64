"""Expressions on TIR vectors. A vector of one lane is a scalar."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import tvm
from tvm import tirx

from tablenet_ir.support.arrays import Array

Expr = Any  # TVM carries no annotations
intrinsic = tirx.call_llvm_pure_intrin


def vector_type(dtype: str, lanes: int) -> str:
    return dtype if lanes == 1 else f"{dtype}x{lanes}"


def lanes_of(value: Expr) -> int:
    return int(value.ty.dtype.lanes)


def element_type(value: Expr) -> str:
    return str(value.ty.dtype).partition("x")[0]


def splat(value: Expr, dtype: str, lanes: int = 1) -> Expr:
    """A vector of type `dtype` that has `value`, a number or a scalar expression, in every lane."""
    scalar = tirx.const(value, dtype) if isinstance(value, int | float) else cast(value, dtype)
    return scalar if lanes == 1 else tirx.Broadcast(scalar, lanes)


def long(number: Expr) -> Expr:
    """A number or a scalar expression as an int64, the type of addresses."""
    return splat(number, "int64")


def like(model: Expr, value: Expr) -> Expr:
    """`value` with the element type and lanes of `model`.

    Use it for the other operand of arithmetic. Given a plain number, TVM would widen a vector of
    narrow lanes to suit that number.
    """
    return splat(value, element_type(model), lanes_of(model))


def cast(value: Expr, dtype: str) -> Expr:
    """Each lane converted to `dtype`."""
    return value.astype(vector_type(dtype, lanes_of(value)))


def view(value: Expr, dtype: str) -> Expr:
    """The same bits in lanes of another type."""
    bits = value.ty.dtype.bits * lanes_of(value)
    return tirx.reinterpret(vector_type(dtype, bits // tvm.DataType(dtype).bits), value)


def shuffle(parts: Sequence[Expr], order: Iterable[int]) -> Expr:
    """A vector of the lanes that `order` names, counting through all of `parts` joined together."""
    return tirx.Shuffle(list(parts), [int(lane) for lane in order])


def repeat(value: Expr, lanes: int) -> Expr:
    """The vector repeated until it has `lanes` lanes."""
    times = lanes // lanes_of(value)
    return value if times == 1 else shuffle([value] * times, range(lanes))


def joined(parts: Sequence[Expr]) -> Expr:
    """One vector with the lanes of all the parts."""
    return parts[0] if len(parts) == 1 else shuffle(parts, range(sum(map(lanes_of, parts))))


def resized(value: Expr, lanes: int) -> Expr:
    """The first `lanes` lanes of a vector, which starts over if it has too few."""
    given = lanes_of(value)
    if given == 1:
        return value if lanes == 1 else tirx.Broadcast(value, lanes)
    return value if given == lanes else shuffle([value] * -(-lanes // given), range(lanes))


def wrapped_sum(x: Expr, y: Expr, sign: int = 1) -> Expr:
    """`x + sign * y` in the type of `x`, wrapping around if that is an integer type.

    TVM promises LLVM that no sum of 32 bits overflows, whether it is signed or not. So such a sum
    is written in 64 bits, where it cannot, and then truncated, which is defined. LLVM makes one
    32-bit addition of that. About narrower sums TVM promises nothing.
    """
    dtype = element_type(x)
    if dtype == "int32":
        x, y = cast(x, "int64"), cast(y, "int64")
    return cast(x + y if sign > 0 else x - y, dtype)


def shifted_left(x: Expr, amount: Expr, amounts: Array) -> Expr:
    """`x << amount`, where `amount` is one of `amounts` and may differ from lane to lane.

    On a CPU that cannot shift each lane by its own amount, LLVM would multiply by a power of two,
    and no backend may multiply data. So this shifts by each possible amount and selects among the
    results.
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


def opaque(number: Expr) -> Expr:
    """The same int32, of which LLVM's optimiser knows nothing. It makes no code."""
    note = tvm.ir.StringImm("opaque")
    return tirx.call_llvm_intrin("int32", "llvm.annotation", number, note, note, 0)


def serial_loop(index: Expr, count: Expr, body: Any) -> Any:
    """A loop that LLVM will not vectorise, since that would multiply vectors to get addresses."""
    obstacle = tirx.Evaluate(opaque(index))  # this counts as a call that cannot be vectorised
    return tirx.For(index, 0, count, tirx.ForKind.SERIAL, tirx.stmt_seq(body, obstacle))


def power_of_two(least: int) -> int:
    """The smallest power of two that is at least `least`."""
    return 1 << (least - 1).bit_length()


def round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
