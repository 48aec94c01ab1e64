"""Computes a tree of elementwise ops in one loop, without storing the values in between.

A residual sum with its shift and clamp, for example, takes a single pass over memory.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import Call, Tensor
from tablenet_ir.backends.tvm.code.stage import Stage
from tablenet_ir.backends.tvm.code.vectors import Expr, let, like, shifted_left, view
from tablenet_ir.ir import ops
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array, Shape, compact

OPS = (
    ops.Elementwise,
    ops.Shl,
    ops.Shr,
    ops.Clamp,
    ops.Map,
    ops.Broadcast,
    ops.Quantize,
    ops.Dequantize,
    ops.Round,
    ops.Encode,
)
_GOOD_LENGTH = 64  # a last axis whose length is a multiple of this vectorises well
# TVM's compile time doubles with each nested `let`, so an op that needs one counts as several.
_SIZE_WITH_LET = 3

# The layout of an f32. The masks and values are its bits, read as an integer.
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
MAGNITUDE_MASK = 0x7FFFFFFF  # all but the sign
INFINITY = 0x7F800000
_LEAST_NORMAL = 1 << _MANTISSA_BITS  # also the place of the hidden bit in a significand
_SUBNORMAL_EXPONENT = 149  # a subnormal is its mantissa times 2^-149
_MOST_DROPPED_BITS = 26  # with so many dropped, every significand of 24 bits rounds to zero


@dataclass(frozen=True, eq=False)
class Formula:
    """An elementwise op that has not been computed yet.

    `operands` has each operand that is a value of the program, as a tensor or as another formula.
    Constants are not listed there.
    """

    op: ops.Op
    operands: dict[str, Formula | Tensor]

    @property
    def size(self) -> int:
        """How costly the tree is to compile, in plain ops."""
        own = _SIZE_WITH_LET if isinstance(self.op, ops.Shl | ops.Round | ops.Encode) else 1
        return own + sum(x.size for x in self.operands.values() if isinstance(x, Formula))


def compute(scope: Scope, value: Formula | Tensor, out: Tensor) -> Call:
    """Write a formula to `out`, or copy a tensor there."""
    nodes = list(_nodes(value))
    tree = _Tree(
        scope, out.shape, _kept_axes(out.shape, [x for x in nodes if isinstance(x, Tensor)])
    )
    names = [x.op.mnemonic.replace(".", "_") for x in nodes if isinstance(x, Formula)]
    # Only conversions may multiply. A function that holds one is named after it, so that a check of
    # the assembly can tell.
    hint = next((name for name in names if "quantize" in name), names[0] if names else "copy")
    return tree.stage.write(
        hint, out, tree.merged(out.shape), lambda *at: tree.element(value, at).astype(out.dtype)
    )


def _nodes(value: Formula | Tensor) -> Iterator[Formula | Tensor]:
    yield value
    for operand in value.operands.values() if isinstance(value, Formula) else ():
        yield from _nodes(operand)


def _kept_axes(shape: Shape, leaves: Sequence[Tensor]) -> int:
    """How many leading axes keep a loop of their own.

    The other axes are merged into one, until that has a length which vectorises well. An axis
    cannot be merged if an operand is broadcast along only some of the merged axes.
    """
    kept = max(len(shape) - 1, 0)
    while kept and math.prod(shape[kept:]) % _GOOD_LENGTH:
        whole = (1, math.prod(shape[kept - 1 :]))
        if any(math.prod(leaf.shape[kept - 1 :]) not in whole for leaf in leaves):
            break
        kept -= 1
    return kept


class _Tree:
    """Writes the expression for one element of a formula, always in int32 or float32."""

    def __init__(self, scope: Scope, shape: Shape, kept: int) -> None:
        self.stage = Stage()
        self._scope, self._shape, self._kept = scope, shape, kept

    def merged(self, shape: Shape) -> Shape:
        """The shape with its trailing axes merged; see `_kept_axes`."""
        return (*shape[: self._kept], math.prod(shape[self._kept :]))

    def element(self, value: Formula | Tensor, at: Sequence[Expr]) -> Expr:
        if isinstance(value, Formula):
            return self._formula(value, at)
        shape = self.merged(value.shape)
        return _widened(self.stage.read(value, shape)[(at[0], *_broadcast(shape, at[1:]))])

    def _numbers(self, data: Array, at: Sequence[Expr]) -> Expr:
        """The element of a constant at `at`, as a literal if all of its elements are equal."""
        data = compact(data)
        if not data.ndim:
            return tirx.const(data.item(), data.dtype.name)
        data = data.reshape((1,) * (len(self._shape) - data.ndim) + data.shape)
        data = np.broadcast_to(data, data.shape[: self._kept] + self._shape[self._kept :])
        shape = self.merged(data.shape)
        return self.stage.constant(data.reshape(shape))[tuple(_broadcast(shape, at[1:]))]

    def _formula(self, formula: Formula, at: Sequence[Expr]) -> Expr:
        op, scope = formula.op, self._scope
        natural = "float32" if scope.values[op.name].is_float else "int32"

        def get(operand: str | int | float, dtype: str = natural) -> Expr:
            if operand in formula.operands:
                return self.element(formula.operands[str(operand)], at)
            return self._numbers(scope.array(operand).astype(dtype), at)

        match op:
            case ops.Add():
                return get(op.x) + get(op.y)
            case ops.Sub():
                return get(op.x) - get(op.y)
            case ops.Min():
                return tirx.min(get(op.x), get(op.y))
            case ops.Max():
                return tirx.max(get(op.x), get(op.y))
            case ops.Shl() if natural == "float32":
                times, amounts = get(op.amount, "int32"), scope.array(op.amount)
                return let(view(get(op.x), "int32"), lambda bits: _doubled(bits, times, amounts))
            case ops.Shl():
                return shifted_left(get(op.x), get(op.amount), scope.array(op.amount))
            case ops.Shr():
                return get(op.x) >> get(op.amount)
            case ops.Clamp():
                return tirx.min(tirx.max(get(op.x), get(op.min)), get(op.max))
            case ops.Map():
                return self._map(op, get(op.x), at)
            case ops.Broadcast():
                return get(op.data)
            case ops.Quantize():
                zero = scope.array(op.zero).astype(np.int64)
                low, high = (
                    self._numbers((scope.array(bound) - zero).astype(np.float32), at)
                    for bound in (op.min, op.max)
                )
                scaled = get(op.x).astype("float32") * get(op.scale, "float32")
                return _nearest(scaled, low, high) + get(op.zero)
            case ops.Dequantize():
                return get(op.x).astype("float32") * get(op.scale)
            case ops.Round():
                number = let(get(op.x), lambda x: tirx.Select(tirx.isnan(x), like(x, 0), x))
                limit = float(ops.ROUND_LIMIT)
                return _nearest(number, like(number, -limit), like(number, limit))
            case ops.Encode():
                number = get(op.x).astype("float32")
                return let(number, lambda x: _encode(x, op.minifloat, op.shift))
        raise NotImplementedError(op.mnemonic)

    def _map(self, op: ops.Map, x: Expr, at: Sequence[Expr]) -> Expr:
        table = self._scope.map_table(op.table)
        period, columns = table.data.shape
        counter = np.arange(math.prod(self._shape), dtype=np.int32).reshape(self._shape) % period
        row = self._numbers(counter * columns, at)
        return _widened(self.stage.constant(table.data.ravel())[x - table.first + row])


def _broadcast(shape: Shape, at: Sequence[Expr]) -> list[Expr]:
    return [0 if length == 1 else position for length, position in zip(shape, at, strict=True)]


def _widened(value: Expr) -> Expr:
    return value.astype("float32" if "float" in str(value.ty.dtype) else "int32")


def _doubled(bits: Expr, times: Expr, amounts: Array) -> Expr:
    """`shl` on a float, given as its bits: add `times` to the exponent, so as not to multiply.

    `times` is one of `amounts`. A result that is too large becomes infinity.
    """
    magnitude, raised = bits & MAGNITUDE_MASK, times << _MANTISSA_BITS
    normal = tirx.min(magnitude, INFINITY - raised) + raised
    # Converting the mantissa of a subnormal to a float normalises it. That gives the result if it
    # has become a normal number; otherwise shifting the mantissa does.
    grown = (
        view(magnitude.astype("float32"), "int32")
        - (_SUBNORMAL_EXPONENT << _MANTISSA_BITS)
        + raised
    )
    subnormal = tirx.Select(grown >= _LEAST_NORMAL, grown, shifted_left(magnitude, times, amounts))
    doubled = tirx.Select(magnitude >= _LEAST_NORMAL, normal, subnormal)
    return view(doubled | (bits ^ magnitude), "float32")


def _nearest(x: Expr, low: Expr, high: Expr) -> Expr:
    """`x` rounded to the nearest integer and clamped to the whole numbers `low` and `high`.

    NaN gives `low`, because it fails every comparison.
    """
    above = let(x, lambda y: tirx.Select(y > low, y, low))
    # TVM does not vectorise its own nearbyint.
    rounded = tirx.call_llvm_pure_intrin("float32", "llvm.nearbyint", tirx.min(above, high))
    return rounded.astype("int32")


def _encode(x: Expr, minifloat: Minifloat, shift: int) -> Expr:
    """The minifloat code nearest to `x / 2^shift`, as `Minifloat.encode`, in integer arithmetic."""
    magnitude = view(x, "int32") & MAGNITUDE_MASK
    # How far the exponent is above the least one of the minifloat's normal numbers.
    above_subnormal = (magnitude >> _MANTISSA_BITS) - (_EXPONENT_BIAS + shift + 1 - minifloat.bias)
    significand = (magnitude & (_LEAST_NORMAL - 1)) | _LEAST_NORMAL
    excess = _MANTISSA_BITS - minifloat.mantissa_bits - tirx.min(above_subnormal, 0)
    drop = tirx.min(excess, _MOST_DROPPED_BITS)
    # Adding just under half a step, and one more if the kept part is odd, rounds ties to even.
    ones = tirx.const(2 ** (_MOST_DROPPED_BITS - 1) - 1, "int32")
    below_half = ones >> (_MOST_DROPPED_BITS - drop)
    steps = (significand + below_half + ((significand >> drop) & 1)) >> drop
    exponent = tirx.max(above_subnormal, 0) << minifloat.mantissa_bits
    sign = 1 << (minifloat.bits - 1)

    def with_sign(code: Expr) -> Expr:
        zero = like(code, 0)
        negative = tirx.Select(code > 0, code | sign, zero) if minifloat.signed else zero
        return tirx.Select(x < like(x, 0), negative, code)

    return let(tirx.min(exponent + steps, minifloat.largest_code), with_sign)
