"""Exact arithmetic on IR integers, from additions, shifts and comparisons.

Every function takes and gives the names of IR values. One whose result could leave 32 bits raises
`RuleError`, as the verifier does.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from tablenet_ir.frontend.selection import Relation
from tablenet_ir.ir import ops
from tablenet_ir.ir.errors import require
from tablenet_ir.ir.types import I32_MAX, I32_MIN
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.support.arrays import Array, compact


def constant(emit: Emitter, value: Array) -> str:
    return emit.op(ops.Broadcast, "c", emit.const("value", whole_numbers(value)))


def whole_numbers(value: Array | int) -> Array:
    require(np.min(value) >= I32_MIN and np.max(value) <= I32_MAX, "a constant is outside i32")
    return np.asarray(value).astype(np.int64)


def plus(emit: Emitter, x: str, addend: Array | int) -> str:
    return emit.add(x, whole_numbers(addend))


def add(emit: Emitter, a: str, b: str) -> str:
    return emit.op(ops.Add, "sum", a, b)


def subtract(emit: Emitter, a: str, b: str) -> str:
    return emit.op(ops.Sub, "difference", a, b)


def negated(emit: Emitter, x: str) -> str:
    return subtract(emit, constant(emit, np.zeros((1,) * len(emit.info(x).shape))), x)


def up(emit: Emitter, x: str, bits: int) -> str:
    return emit.op(ops.Shl, "up", x, bits) if bits else x


def down(emit: Emitter, x: str, bits: int) -> str:
    return emit.op(ops.Shr, "down", x, bits) if bits else x


def clamped(emit: Emitter, x: str, low: Array | float, high: Array | float) -> str:
    """Also the way to tell the verifier of a range that it cannot see for itself."""
    info = emit.info(x)
    low, high = (np.clip(np.asarray(bound, np.float64), I32_MIN, I32_MAX) for bound in (low, high))
    if (low <= info.lo).all() and (info.hi <= high).all():
        return x
    return emit.op(
        ops.Clamp, "within", x, min=emit.numbers("min", low), max=emit.numbers("max", high)
    )


def reach(emit: Emitter, x: str) -> int:
    """The greatest magnitude."""
    return max(-emit.info(x).min, emit.info(x).max)


def opposite(emit: Emitter, bit: str) -> str:
    return subtract(emit, constant(emit, np.ones((1,) * len(emit.info(bit).shape))), bit)


def gated(emit: Emitter, x: str, bit: str) -> str:
    """`x` where `bit` is 1 and 0 where it is 0: `x` is clamped to a range that the bit opens."""
    info = emit.info(x)
    opening = up(emit, bit, (max(reach(emit, x), 1) - 1).bit_length())
    x = emit.op(ops.Min, "gate", x, opening)
    return emit.op(ops.Max, "gate", x, negated(emit, opening)) if info.min < 0 else x


def at_least(emit: Emitter, x: str, least: Array | int) -> str:
    """1 where `x` is at least a constant, else 0."""
    info = emit.info(x)
    below = np.clip(least, info.min, info.max + 1) - 1
    return clamped(emit, plus(emit, clamped(emit, x, below, below + 1), -below), 0, 1)


def compared(emit: Emitter, x: str, relation: Relation, threshold: Array) -> str:
    """1 where `x` has the relation to a constant, which need not be whole."""
    reaches, exceeds = np.ceil(threshold), np.floor(threshold) + 1
    if relation == "equal":
        both = at_least(emit, x, reaches), at_least(emit, x, exceeds)
        return clamped(emit, subtract(emit, *both), 0, 1)
    bit = at_least(emit, x, exceeds if relation in ("greater", "less_equal") else reaches)
    return opposite(emit, bit) if relation.startswith("less") else bit


def is_negative(emit: Emitter, x: str) -> str:
    return opposite(emit, at_least(emit, x, 0))


def magnitude(emit: Emitter, x: str) -> str:
    if emit.info(x).min >= 0:
        return x
    return clamped(emit, emit.op(ops.Max, "abs", x, negated(emit, x)), 0, I32_MAX)


def times_constant(emit: Emitter, x: str, factor: Array) -> str:
    """A sum of shifted copies: one for each bit of the factor, where an element's factor has it."""
    factor, info = whole_numbers(factor), emit.info(x)
    sums: dict[int, str] = {}
    for sign in (1, -1):
        sizes = np.maximum(sign * factor, 0)
        for bit in range(int(sizes.max()).bit_length()):
            if (has := compact(np.asarray(sizes >> bit & 1))).any():
                term = up(
                    emit, clamped(emit, x, has * min(info.min, 0), has * max(info.max, 0)), bit
                )
                sums[sign] = add(emit, sums[sign], term) if sign in sums else term
    if -1 not in sums:
        return sums[1] if sums else clamped(emit, x, 0, 0)
    return subtract(emit, sums[1], sums[-1]) if 1 in sums else negated(emit, sums[-1])


def product(emit: Emitter, a: str, b: str) -> str:
    """Long multiplication, with a step for each bit of the narrower operand."""
    b, a = sorted((a, b), key=lambda x: emit.info(x).scalar.bits)
    first, second = emit.info(a), emit.info(b)
    above = down(emit, b, second.scalar.bits - 1)
    if second.min < 0:  # the top bit of a two's complement number counts negatively
        total = negated(emit, gated(emit, a, negated(emit, above)))
    else:
        total = gated(emit, a, above)
    for place in reversed(range(second.scalar.bits - 1)):
        prefix = down(emit, b, place)
        bit = clamped(emit, subtract(emit, prefix, up(emit, above, 1)), 0, 1)
        total, above = add(emit, up(emit, total, 1), gated(emit, a, bit)), prefix
    corners = [x * y for x in (first.min, first.max) for y in (second.min, second.max)]
    return clamped(emit, total, min(corners), max(corners))


def divided(emit: Emitter, a: str, b: str, result: str) -> str:
    """What `frontend.integers.Divide` says."""
    divisor = clamped(emit, magnitude(emit, b), 1, I32_MAX)
    quotient, remainder = _long_division(emit, magnitude(emit, a), divisor)
    signs = [is_negative(emit, x) for x in (a, b) if emit.info(x).min < 0]
    differ = functools.reduce(lambda x, y: magnitude(emit, subtract(emit, x, y)), signs or [""])
    if result == "quotient":
        return _signed(emit, quotient, differ) if differ else quotient
    if result == "modulo" and differ:  # counts on from the multiple on the other side
        turns = emit.op(ops.Min, "turns", differ, remainder)
        other = subtract(emit, subtract(emit, divisor, remainder), remainder)
        remainder = add(emit, remainder, gated(emit, other, turns))
        remainder = clamped(emit, remainder, 0, emit.info(divisor).max - 1)
    leader = a if result == "remainder" else b
    if emit.info(leader).min >= 0:
        return remainder
    return _signed(emit, remainder, is_negative(emit, leader))


def _signed(emit: Emitter, size: str, minus: str) -> str:
    return subtract(emit, gated(emit, size, opposite(emit, minus)), gated(emit, size, minus))


def _long_division(emit: Emitter, rest: str, divisor: str) -> tuple[str, str]:
    """The quotient and the remainder of numbers without a sign, a bit of the quotient at a time."""
    least, most, largest = emit.info(divisor).min, emit.info(divisor).max, emit.info(rest).max
    if least == most and least.bit_count() == 1:
        rest = subtract(emit, rest, plus(emit, divisor, -least))  # takes the shape of the result
        quotient = down(emit, rest, least.bit_length() - 1)
        remainder = subtract(emit, rest, up(emit, quotient, least.bit_length() - 1))
        return quotient, clamped(emit, remainder, 0, most - 1)
    less_one, quotient = plus(emit, divisor, -1), ""
    for place in reversed(range(max((largest // least).bit_length(), 1))):
        head = down(emit, rest, place)
        fits = clamped(emit, subtract(emit, head, less_one), 0, 1)
        # The minimum changes nothing, but shows the verifier that the shift cannot overflow.
        taken = emit.op(ops.Min, "taken", gated(emit, divisor, fits), head)
        rest = subtract(emit, rest, up(emit, taken, place))
        rest = clamped(emit, rest, 0, min((most << place) - 1, largest))
        quotient = add(emit, up(emit, quotient, 1), fits) if quotient else fits
    return clamped(emit, quotient, 0, largest // least), rest


def wrapped(emit: Emitter, x: str, dtype: np.dtype[Any]) -> str:
    """The low bits of `x`, read as `dtype`, which has fewer than 32."""
    held, info = np.iinfo(dtype), emit.info(x)
    if held.min <= info.min and info.max <= held.max:
        return x
    turns = down(emit, plus(emit, x, -held.min), held.bits)
    return clamped(emit, subtract(emit, x, up(emit, turns, held.bits)), held.min, held.max)


def rounded(emit: Emitter, x: str, bits: int, direction: str) -> str:
    """`x` without its `bits` fraction bits, rounded in one of `frontend.training.ROUNDINGS`."""
    if not bits:
        return x
    almost_one, half = (1 << bits) - 1, 1 << bits - 1
    if direction == "rint":  # a tie goes up only from an odd number
        odd = subtract(emit, down(emit, x, bits), up(emit, down(emit, x, bits + 1), 1))
        return down(emit, add(emit, plus(emit, x, half - 1), clamped(emit, odd, 0, 1)), bits)
    # What to add before the fraction is cut off: from zero up, and below zero.
    above, below = {
        "floor": (0, 0),
        "ceil": (almost_one, almost_one),
        "trunc": (0, almost_one),
        "away": (almost_one, 0),
        "half_away": (half, half - 1),
        "half_trunc": (half - 1, half),
    }[direction]
    if above == below or emit.info(x).min >= 0:
        return down(emit, plus(emit, x, above), bits)
    needs_more = is_negative(emit, x) if below > above else at_least(emit, x, 0)
    more = clamped(emit, up(emit, needs_more, bits), 0, abs(above - below))
    return down(emit, plus(emit, add(emit, x, more), min(above, below)), bits)
