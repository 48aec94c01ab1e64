"""Emits the ops that change how a value is held, without changing what it stands for."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.sums import emit_sum, plane_terms
from tablenet_ir.ir.types import I32_MAX, I32_MIN, Info, Scalar
from tablenet_ir.lowering.values import Value, bits_over, power_of_two
from tablenet_ir.support.arrays import Array, Shape, compact

BINARY16 = Minifloat(5, 10, signed=True)
ROOM = 2.0**30  # what any one value may reach, so that two can be added
_RESCALE_PLANES, _RESCALE_GUARD_BITS = 4, 12


class Emitter:
    """New names start with `stem`. `kept` is the graph's, for the notes on its tensors."""

    def __init__(self, kept: Mapping[str, Array] | None = None) -> None:
        self.builder, self.stem, self.kept = Builder(), "v", kept or {}
        self._consts: dict[object, str] = {}

    def info(self, value: Value | str) -> Info:
        return self.builder.scope.values[value if isinstance(value, str) else value.name]

    def reach(self, value: Value) -> Array:
        """The greatest magnitude, per channel where that is known; 0 for a float."""
        info = self.info(value)
        return np.asarray(np.maximum(-info.lo, info.hi), np.float64)

    def op(self, kind: type[ops.Op], tag: str, *operands: Any, **attributes: Any) -> str:
        name = self.builder.fresh(f"%{self.stem}.{tag}")
        return self.builder.add(kind(name, *operands, **attributes))

    def table(self, kind: type[recipes.Recipe], tag: str, *operands: Any, **attributes: Any) -> str:
        name = self.builder.fresh(f"@{self.stem}.{tag}" if tag else f"@{self.stem}")
        return self.builder.add(kind(name, *operands, **attributes))

    def const(self, tag: str, data: Array) -> str:
        """A constant; equal ones are stored once."""
        key = data.shape, data.dtype, hashlib.sha256(data.tobytes()).digest()
        if key not in self._consts:
            self._consts[key] = self.builder.const(f"@{self.stem}.{tag}", data)
        return self._consts[key]

    def numbers(self, tag: str, data: Array | float, dtype: type = np.int64) -> str | int | float:
        small = compact(np.asarray(np.rint(data) if dtype is np.int64 else data).astype(dtype))
        return self.const(tag, small) if small.ndim else self.builder.numbers("", small)

    def reshape(self, name: str, shape: Shape) -> str:
        same = self.info(name).shape == shape
        return name if same else self.op(ops.Reshape, "flat", name, shape=shape)

    def add(self, name: str, addend: Array) -> str:
        """Add a constant, rounded if the value is an integer."""
        dtype = np.float32 if self.info(name).is_float else np.int64
        held = self.numbers("b", addend, dtype)
        return self.op(ops.Add, "sum", name, held) if held else name

    def add_saturating(self, name: str, addend: Array) -> str:
        """Add a constant, after clamping away whatever the verifier fears might overflow."""
        info = self.info(name)
        if not info.is_float:
            addend = np.rint(np.clip(addend, -1.9 * ROOM, 1.9 * ROOM))
            if (info.lo + addend).min() < I32_MIN or (info.hi + addend).max() > I32_MAX:
                least, most = I32_MIN - min(addend.min(), 0), I32_MAX - max(addend.max(), 0)
                name = self.clamp(name, np.asarray(least), np.asarray(most))
        return self.add(name, addend)

    def shift(self, value: Value, right: Array | int) -> Value:
        """Make the unit `2^right` times as large. Floats only shift left."""
        name, right = value.name, np.asarray(right)
        for kind, tag, amount in ((ops.Shr, "down", right), (ops.Shl, "up", -right)):
            left = np.maximum(amount, 0)
            while left.any():
                name = self.op(kind, tag, name, self.numbers("shift", np.minimum(left, 31)))
                left = np.maximum(left - 31, 0)
        return value.at(name, np.exp2(right))

    def within(self, value: Value, limit: float) -> Value:
        """With the low bits dropped that keep it from fitting the limit."""
        return self.shift(value, bits_over(self.reach(value).max(), limit))

    def positive(self, value: Value) -> Value:
        """With no negative scale: -x is x - 2x, and x is 2x - x."""
        flipped = value.scale < 0
        if not flipped.any():
            return value
        value = self.within(value, ROOM / 2)
        first, second = (self.shift(value, -mask.astype(int)).name for mask in (~flipped, flipped))
        return value.at(self.op(ops.Sub, "neg", first, second), np.where(flipped, -1.0, 1.0))

    def masked(self, value: Value, dead: Array) -> Value:
        """Zero where `dead`, and as it was elsewhere."""
        value = self.unclipped(value)
        info = self.info(value)
        low, high = (-3e38, 3e38) if info.is_float else (info.min, info.max)
        name = self.clamp(value.name, np.where(dead, 0, low), np.where(dead, 0, high))
        return Value(name, value.scale, compact(np.where(dead, 0, value.offset)))

    def clamp(self, name: str, low: Array, high: Array, **notes: Any) -> str:
        """Bounds may be infinite. Nothing is emitted for bounds that cannot be passed."""
        info = self.info(name)
        if info.is_float:
            for kind, bound in ((ops.Max, low), (ops.Min, high)):
                if np.isfinite(bound).any():
                    held = self.numbers("bound", np.clip(bound, -3e38, 3e38), np.float32)
                    name = self.op(kind, "clip", name, held)
            return name
        low, high = (np.rint(np.clip(bound, 1 - 2**31, 2**31 - 1)) for bound in (low, high))
        if (low <= info.lo).all() and (info.hi <= high).all():
            return name
        bounds = {"min": self.numbers("min", low), "max": self.numbers("max", high)}
        return self.op(ops.Clamp, "q", name, **bounds, **notes)

    def _refined(self, value: Value, *marks: Array) -> Value:
        """In a unit at which the real distances `marks` are whole, or small parts of the range."""
        steps = [np.where(np.isfinite(mark), mark, 0) / value.scale for mark in marks]
        if self.info(value).is_float or all(abs(x - np.rint(x)).max() < 1e-3 for x in steps):
            return value
        return self.shift(value, -max(16 - self.info(value).scalar.bits, 0))

    def unclipped(self, value: Value) -> Value:
        """With its clip carried out."""
        if not value.is_clipped:
            return value
        value = self.positive(value)
        marks = value.floor - value.offset, value.ceiling - value.offset
        value = self._refined(value, *marks)
        low, high = (mark / value.scale for mark in marks)
        if not self.info(value).is_float and max(low.max(), -high.min()) > ROOM:
            value = self.shift(value, bits_over(np.maximum(low, -high), ROOM))
            low, high = (mark / value.scale for mark in marks)
        return Value(self.clamp(value.name, low, high), value.scale, value.offset)

    def centred(self, value: Value) -> Value:
        """With a positive scale and its offset added in. A clip stays pending."""
        value = self._refined(self.positive(value), value.offset)
        if not self.info(value).is_float and value.offset.any():
            size = self.reach(value) + abs(value.offset) / value.scale
            value = self.shift(value, bits_over_sum(size))
        name = self.add_saturating(value.name, value.offset / value.scale)
        return replace(value, name=name, offset=np.asarray(0.0))

    def settled(self, value: Value) -> Value:
        """As nothing but a positive scale times the IR value."""
        return self.unclipped(self.centred(value))

    def encoded(
        self,
        value: Value,
        minifloat: Minifloat,
        top: float = 0,
        source: str = "",
        tight: bool = False,
    ) -> Value:
        """As minifloat codes, which the scale applies to once decoded.

        `top` is the likely peak. A wide format keeps the model's units while they leave room for
        it; a narrow one, or one that has to be `tight` for integer entries, ends just above it.
        """
        value = self.centred(value)
        if not minifloat.signed and not value.floor.any():
            value = replace(value, floor=np.asarray(-np.inf))  # encoding does the ReLU
        value = self.unclipped(value)
        shift = -math.log2(value.scale.max())
        if top:
            fitted = math.log2(top / value.scale.min() / minifloat.largest)
            if minifloat.exponent_bits >= 5 and not tight:
                shift = min(max(shift, fitted + 3), fitted + 16)
            else:
                shift = fitted + (0.7 if minifloat.exponent_bits >= 4 else 0.2)
        shift = int(np.clip(round(shift), -48, 48))
        value = value.at(value.name, 2.0**shift)
        notes = {"source": source, "step": self.numbers("step", value.scale, np.float32)}
        settings = {"format": str(minifloat), "signed": minifloat.signed, "shift": shift}
        return value.at(
            self.op(ops.Encode, "q", value.name, **settings, **(notes if source else {}))
        )

    def rescaled(self, value: Value, unit: Array, floats: bool = False) -> Value:
        """In `unit` times a power of two, through a table: the way to multiply by any constant."""
        partition: dict[str, Any] = {"planes": _RESCALE_PLANES}
        floats = floats or self.info(value).is_float
        if self.info(value).is_float:
            value, bits, signed = self.encoded(value, BINARY16), BINARY16.planes, False
            partition |= {"format": str(BINARY16), "signed": True}
        else:
            bits, signed = max(self.info(value).scalar.bits, 2), self.info(value).min < 0
        ratio, reach = value.scale / unit, 2.0 ** min(bits + _RESCALE_GUARD_BITS, 28)
        finer = 1.0 if floats else np.exp2(np.floor(np.log2(reach / 2.0**bits / abs(ratio))))
        weights, shape = compact(np.asarray(ratio * finer)), self.info(value).shape
        outer = len(shape) - weights.ndim
        column = np.broadcast_to(weights, shape[outer:]).reshape(-1, 1)
        entry, held = Scalar("f", 32) if floats else None, self.const("by", column)
        partition["groups"] = len(column)
        # Each table holds its own shift, so that no entry's rounding error is shifted up.
        terms = tuple(
            replace(
                term,
                shift=0,
                table=self.table(
                    recipes.Linear, "times", entry, held, scale=2.0**term.shift, **partition
                ),
            )
            for term in plane_terms("", bits, _RESCALE_PLANES, signed)
        )
        flat = self.reshape(value.name, (*shape[:outer], len(column)))
        total = emit_sum(self.builder, f"%{self.stem}.times", flat, terms)
        return value.at(self.reshape(total, shape), 1 / (ratio * finer))

    def floated(self, value: Value) -> Value:
        return value if self.info(value).is_float else self.rescaled(value, np.ones(()), True)

    def aligned(self, values: Sequence[Value], unit: Array | None = None) -> list[Value]:
        """In one scale, small enough to be added: `unit`, or the first's, times a power of two.

        The scale varies only along the axes that `unit` does.
        """
        values = [self.positive(value) for value in values]
        if any(self.info(value).is_float for value in values):
            values = [self.floated(value) for value in values]
        unit = values[0].scale if unit is None else unit
        for value in values:
            unit = _fitted(unit, self.info(value).shape, np.max)
        values = [
            self.rescaled(value, unit) if power_of_two(value.scale / unit) is None else value
            for value in values
        ]
        exponents = [np.rint(np.log2(value.scale / unit)).astype(np.int64) for value in values]
        finest = np.min([_fitted(e, unit.shape, np.min) + 0 * unit for e in exponents], axis=0)
        sizes = (self.reach(v) * np.exp2(e) for v, e in zip(values, exponents, strict=True))
        size = sum(_fitted(size, unit.shape, np.max) for size in sizes)
        common = (finest + bits_over(size / np.exp2(finest), ROOM)).astype(np.int64)
        scale = compact(np.asarray(unit * np.exp2(common)))
        shifted = (self.shift(v, common - e) for v, e in zip(values, exponents, strict=True))
        return [replace(value, scale=scale) for value in shifted]

    def levelled(self, value: Value, axes: range | tuple[int, ...]) -> Value:
        """With one positive scale along the axes, which count the sample axis."""
        shape = self.info(value).shape
        kept = tuple(1 if axis + 1 in axes else n for axis, n in enumerate(shape))
        unit = _fitted(abs(value.scale), kept, np.max)
        return (
            self.positive(value)
            if unit.size == value.scale.size
            else self.aligned([value], unit)[0]
        )


def bits_over_sum(size: Array) -> Array:
    """How far to shift a value right so that, with a constant added, it fits 32 bits.

    `size` bounds the sum. The verifier keeps one range for each channel, and so pairs the largest
    value at any position with the largest constant at any other. Where sizes differ by position,
    each of the two therefore gets only half of the room.
    """
    return bits_over(size, (1.9 if size.ndim <= 1 else 0.95) * ROOM)


def _fitted(array: Array, shape: Shape, pick: Any) -> Array:
    """An array reduced until it broadcasts to the shape."""
    lengths = ((1,) * array.ndim + shape)[len(shape) :]
    axes = tuple(axis for axis, n in enumerate(lengths) if n == 1)
    reduced = np.asarray(pick(array, axis=axes, keepdims=True))
    return reduced.reshape(reduced.shape[max(array.ndim - len(shape), 0) :])
