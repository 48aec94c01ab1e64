"""Trees of elementwise ops, each as one TE compute."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.program import Call, Tensor
from tablenet_ir.backends.tvm.stage import Stage
from tablenet_ir.backends.tvm.vectors import Expr, like, view
from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import compact
from tablenet_ir.ir.geometry import Array, Shape
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.scope import Scope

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
_GOOD_RUN = 64  # elements along the last axis of a compute


@dataclass(frozen=True, eq=False)
class Formula:
    """An op that is not computed yet, with the values among its operands."""

    op: ops.Op
    operands: dict[str, Formula | Tensor]
    size: int  # ops in the tree


def compute(scope: Scope, value: Formula | Tensor, out: Tensor) -> Call:
    """Write a formula to `out`, or copy a tensor there."""
    tree = _Tree(scope, out.shape, _kept_axes(out.shape, list(_leaves(value))))
    hint = value.op.mnemonic.replace(".", "_") if isinstance(value, Formula) else "copy"
    return tree.stage.write(
        hint, out, tree.merged(out.shape), lambda *at: tree.element(value, at).astype(out.dtype)
    )


def _leaves(value: Formula | Tensor) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
        return
    for operand in value.operands.values():
        yield from _leaves(operand)


def _kept_axes(shape: Shape, leaves: Sequence[Tensor]) -> int:
    """How many leading axes stay apart. The rest merge into a run that is worth vectorising."""
    kept = max(len(shape) - 1, 0)
    while kept and math.prod(shape[kept:]) % _GOOD_RUN:
        whole = (1, math.prod(shape[kept - 1 :]))
        if any(math.prod(leaf.shape[kept - 1 :]) not in whole for leaf in leaves):
            break
        kept -= 1
    return kept


class _Tree:
    """Computes in int32 and float32, whatever the types in memory."""

    def __init__(self, scope: Scope, shape: Shape, kept: int) -> None:
        self.stage = Stage()
        self._scope, self._shape, self._kept = scope, shape, kept

    def merged(self, shape: Shape) -> Shape:
        return (*shape[: self._kept], math.prod(shape[self._kept :]))

    def element(self, value: Formula | Tensor, at: Sequence[Expr]) -> Expr:
        if isinstance(value, Formula):
            return self._formula(value, at)
        shape = self.merged(value.shape)
        return _widened(self.stage.read(value, shape)[(at[0], *_broadcast(shape, at[1:]))])

    def _numbers(self, data: Array, at: Sequence[Expr]) -> Expr:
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
                return _doubled(get(op.x), get(op.amount, "int32"), scope.array(op.amount).max())
            case ops.Shl():
                return get(op.x) << get(op.amount)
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
                number = _let(get(op.x), lambda x: tirx.Select(tirx.isnan(x), like(x, 0), x))
                limit = float(ops.ROUND_LIMIT)
                return _nearest(number, like(number, -limit), like(number, limit))
            case ops.Encode():
                number = get(op.x).astype("float32")
                return _let(number, lambda x: _encode(x, op.minifloat, op.shift))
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


def _let(value: Expr, use: Callable[[Expr], Expr]) -> Expr:
    """Name a value that is used more than once, so that the tree does not repeat it."""
    variable = tirx.Var("v", value.ty)
    return tirx.Let(variable, value, use(variable))


def _doubled(x: Expr, times: Expr, most: int) -> Expr:
    def double(value: Expr, done: int) -> Expr:
        return _let(value, lambda y: tirx.Select(times > done, y + y, y))

    for done in range(most):
        x = double(x, done)
    return x


def _nearest(x: Expr, low: Expr, high: Expr) -> Expr:
    """The nearest integer between whole bounds. NaN, which compares false, gives `low`."""
    above = _let(x, lambda y: tirx.Select(y > low, y, low))
    return tirx.nearbyint(tirx.min(above, high)).astype("int32")


def _encode(x: Expr, minifloat: Minifloat, shift: int) -> Expr:
    """`Minifloat.encode` on the bits of an f32."""
    size = view(x, "int32") & 0x7FFFFFFF
    above_subnormal = (size >> 23) - (127 + shift + 1 - minifloat.bias)
    significand = (size & 0x7FFFFF) | 0x800000
    drop = tirx.min(23 - minifloat.mantissa_bits - tirx.min(above_subnormal, 0), 26)
    below_half = tirx.const(2**25 - 1, "int32") >> (26 - drop)
    steps = (significand + below_half + ((significand >> drop) & 1)) >> drop
    exponent = tirx.max(above_subnormal, 0) << minifloat.mantissa_bits
    sign = 1 << (minifloat.bits - 1)

    def with_sign(code: Expr) -> Expr:
        zero = like(code, 0)
        negative = tirx.Select(code > 0, code | sign, zero) if minifloat.signed else zero
        return tirx.Select(x < like(x, 0), negative, code)

    return _let(tirx.min(exponent + steps, minifloat.largest_code), with_sign)
