"""Trees of elementwise ops, each as one TE compute."""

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
INFINITY, _LEAST_NORMAL = 0x7F800000, 0x00800000  # as bits of f32
_GOOD_RUN = 64  # elements along the last axis of a compute


@dataclass(frozen=True, eq=False)
class Formula:
    """An op that is not computed yet, with the values among its operands."""

    op: ops.Op
    operands: dict[str, Formula | Tensor]

    @property
    def size(self) -> int:
        """Ops in the tree. TVM's time doubles with each nested `let`, so such ops count more."""
        own = 3 if isinstance(self.op, ops.Shl | ops.Round | ops.Encode) else 1
        return own + sum(x.size for x in self.operands.values() if isinstance(x, Formula))


def compute(scope: Scope, value: Formula | Tensor, out: Tensor) -> Call:
    """Write a formula to `out`, or copy a tensor there."""
    nodes = list(_nodes(value))
    tree = _Tree(
        scope, out.shape, _kept_axes(out.shape, [x for x in nodes if isinstance(x, Tensor)])
    )
    names = [x.op.mnemonic.replace(".", "_") for x in nodes if isinstance(x, Formula)]
    # A function that multiplies is named after its conversion.
    hint = next((name for name in names if "quantize" in name), names[0] if names else "copy")
    return tree.stage.write(
        hint, out, tree.merged(out.shape), lambda *at: tree.element(value, at).astype(out.dtype)
    )


def _nodes(value: Formula | Tensor) -> Iterator[Formula | Tensor]:
    yield value
    for operand in value.operands.values() if isinstance(value, Formula) else ():
        yield from _nodes(operand)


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
    """The f32 with these bits, doubled so many times by adding to its exponent."""
    size, raised = bits & 0x7FFFFFFF, times << 23
    normal = tirx.min(size, INFINITY - raised) + raised
    # A subnormal is its mantissa times 2^-149. It may or may not become normal.
    grown = view(size.astype("float32"), "int32") - (149 << 23) + raised
    subnormal = tirx.Select(grown >= _LEAST_NORMAL, grown, shifted_left(size, times, amounts))
    doubled = tirx.Select(size >= _LEAST_NORMAL, normal, subnormal)
    return view(doubled | (bits ^ size), "float32")


def _nearest(x: Expr, low: Expr, high: Expr) -> Expr:
    """The nearest integer between whole bounds. NaN, which compares false, gives `low`."""
    above = let(x, lambda y: tirx.Select(y > low, y, low))
    # TVM does not vectorise its own nearbyint.
    rounded = tirx.call_llvm_pure_intrin("float32", "llvm.nearbyint", tirx.min(above, high))
    return rounded.astype("int32")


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

    return let(tirx.min(exponent + steps, minifloat.largest_code), with_sign)
