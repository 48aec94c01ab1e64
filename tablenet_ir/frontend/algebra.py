"""Elementwise arithmetic on a model's tensors, with NumPy's broadcasting."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from tablenet_ir.frontend.graph import Affine, Binary, Clip, Map, Node
from tablenet_ir.frontend.layout import compact
from tablenet_ir.frontend.movement import expand, reduce
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.selection import INFINITE, Compare, Gate, Relation
from tablenet_ir.frontend.tensor import Tensor, Value, common_batch
from tablenet_ir.support.arrays import Array

Kind = Literal["add", "subtract", "multiply", "maximum", "minimum"]


def real(constant: Array | float) -> Array:
    return np.asarray(constant, np.float64)


def is_zero(x: Value) -> bool:
    return isinstance(x, np.ndarray) and not x.any()


def affine(x: Tensor, scale: Array | float = 1.0, offset: Array | float = 0.0) -> Tensor:
    """An infinite offset may be a mask. If it is none, it is refused once masks are resolved."""
    scale, offset = real(scale), real(np.clip(real(offset), -INFINITE, INFINITE))
    finite = np.isfinite(scale.astype(np.float32)).all() and not np.isnan(offset).any()
    refuse_if(not finite, "it scales or shifts by a constant that is not finite in float32")
    x = expand(x, np.broadcast_shapes(scale.shape, offset.shape))
    if (scale == 1).all() and not offset.any():
        return x
    return x.each(Affine, x.store(scale), x.store(offset))


def clip(x: Tensor, low: float = -math.inf, high: float = math.inf) -> Tensor:
    """Bounds at the end of float32's range, which exporters write for "none", become infinite."""
    low, high = (math.copysign(math.inf, b) if abs(b) > 3e38 else b for b in (low, high))
    if (low, high) == (-math.inf, math.inf):
        return x
    return x.each(Clip, min(low, high), high)


def apply(x: Tensor, label: str, function: Callable[..., Array], *constants: Array) -> Tensor:
    """`function(x, *constants)` as a table, or as one for each channel where constants vary."""
    x = expand(x, np.broadcast_shapes(*(constant.shape for constant in constants)))
    stored = [x.store(real(constant)) for constant in constants]
    if all(constant.ndim <= 1 for constant in stored):
        per_channel = any(constant.ndim for constant in stored)
        return x.each(Map, lambda v: function(v, *stored), label, per_channel)
    # The axes along which the constants vary become the channels.
    whole = [np.broadcast_to(constant, x.shape) for constant in constants]
    varying = [axis for axis in range(x.ndim) if any(_varies(c, axis) for c in whole)]
    order = [axis for axis in range(x.ndim) if axis not in varying] + varying
    moved = x.transpose(order)
    rows = moved.reshape((-1, math.prod(x.shape[axis] for axis in varying)))
    frame = rows.frame_ending(rows.within_sample(1))
    flat = [constant.transpose(order).reshape(rows.shape)[0] for constant in whole]
    result = apply(rows.held_in(frame), label, function, *flat)
    return result.reshape(moved.shape).transpose(np.argsort(order).tolist())


def _varies(constant: Array, axis: int) -> bool:
    return bool((constant != constant.take([0], axis)).any())


def combine(kind: Kind, a: Value, b: Value) -> Tensor:
    """At least one operand is a tensor."""
    if isinstance(a, Tensor):
        if isinstance(b, Tensor):
            return join(a, b, Binary, kind)
        return _with_constant(kind, a, real(b))
    if not isinstance(b, Tensor):
        raise ValueError("both operands are constants")
    return affine(b, -1, a) if kind == "subtract" else _with_constant(kind, b, real(a))


def add(a: Value, b: Value) -> Tensor:
    return combine("add", a, b)


def subtract(a: Value, b: Value) -> Tensor:
    return combine("subtract", a, b)


def multiply(a: Value, b: Value) -> Tensor:
    return combine("multiply", a, b)


def divide(a: Value, b: Value) -> Tensor:
    if isinstance(b, Tensor):
        return multiply(a, apply(b, "reciprocal", np.reciprocal))
    expect(b.all(), "it divides by zero")
    return multiply(a, 1 / real(b))


def compare(x: Tensor, relation: Relation, threshold: Array | float) -> Tensor:
    threshold = real(np.clip(real(threshold), -INFINITE, INFINITE))
    x = expand(x, threshold.shape)
    return x.each(Compare, relation, x.store(threshold)).astype(bool)


def gate(x: Tensor, condition: Tensor) -> Tensor:
    return join(x, condition, Gate)


def mean(x: Tensor, axes: Iterable[int]) -> Tensor:
    total = reduce(x, "sum", axes)
    return affine(total, total.size / x.size)


def norm(x: Tensor, p: float, total: Callable[[Tensor], Tensor]) -> Tensor:
    """The p-norm of each set of elements that `total` adds up."""
    refuse_if(p not in (1, 2), f"p is {p}; a table cannot resolve such a root near zero")
    if p == 1:
        return total(apply(x, "abs", np.abs))
    squares = total(apply(x, "square", np.square))
    return apply(squares, "sqrt", lambda v: np.sqrt(np.maximum(v, 0)))


def _with_constant(kind: Kind, x: Tensor, constant: Array) -> Tensor:
    if kind == "multiply":
        return affine(x, constant)
    if kind in ("add", "subtract"):
        return affine(x, 1, constant if kind == "add" else -constant)
    x = expand(x, constant.shape)
    if (bound := compact(constant)).ndim:
        return join(x, x.lift(np.broadcast_to(constant, x.shape)), Binary, kind)
    return clip(x, low=float(bound)) if kind == "maximum" else clip(x, high=float(bound))


def join(a: Tensor, b: Tensor, kind: Callable[..., Node], *fields: Any) -> Tensor:
    """The result of an elementwise node on two tensors, which broadcast against each other."""
    rank = len(np.broadcast_shapes(a.shape, b.shape))
    a, b = (x.reshape((1,) * (rank - x.ndim) + x.shape) for x in (a, b))
    common_batch([a, b])
    builder = a.builder
    if a.layout == b.layout and a.stored == b.stored:
        return replace(a, source=builder.add(kind, [a.source, b.source], a.stored, *fields))
    # Of equals the later leads: it is the output of a layer more often than the model's input.
    lead = max(a, b, key=lambda x: (x.size, builder.positions[x.source]))
    frame = lead.frame(axis for x in (a, b) for axis, runs in enumerate(x.layout.axes) if runs)
    sources = [a.place(frame), b.place(frame)]
    shape = np.broadcast_shapes(*(builder.shapes[source] for source in sources))
    return a.framed(builder.add(kind, sources, shape, *fields), frame)
