"""Holds numbers as a logarithm and a sign, where a product is a sum and a root is a shift.

The `encode` op finds the leading one of an integer and the bits after it, and a small table turns
those into a logarithm. A table of powers of two leads back. Everything in between is an integer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.lowering import arithmetic, movement
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.layers import window_attributes
from tablenet_ir.lowering.requantize import requantize
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array, compact

# An octave is a factor of two. Tables of powers come in two lengths, so that nodes share them.
FEW_OCTAVES, MANY_OCTAVES = 16, 26
# Zero has no logarithm, and counts as this far below the least other number. It has to stay
# negligible even when it is divided by a tiny epsilon.
ZERO_OCTAVES = 96
_STEM = "wide"  # of the names of the tables that all wide nodes share
_GUARD_BITS = 2  # that a logarithm has beyond those that index a table
_EXPONENT_BITS = 6  # enough that no integer is subnormal, so that exponent 0 means zero
_MOST_MANTISSA_BITS = 10
_FLOAT_PEAK_OCTAVE = 20  # a float input's peak is encoded here, 11 octaves below saturation
_MOST_ENCODE_SHIFT = 48


@dataclass(frozen=True, eq=False)
class LogValue:
    """A tensor as `size`, which stands for log2 of its magnitude, and a sign.

    `size` has one scale and no pending clip. `negative` names an IR value of the same shape that
    is 1 where the number is negative and 0 elsewhere. It is None if no number is negative.
    """

    size: Value
    negative: str | None = None


def octaves_of(constant: Array) -> Array:
    """The logarithm of a constant that is not negative."""
    octaves = np.log2(np.where(constant > 0, constant, 1), dtype=np.float64)
    return np.where(constant > 0, octaves, octaves.min() - ZERO_OCTAVES)


def _float_shift(peak: float) -> int:
    return round(math.log2(peak or 1)) - _FLOAT_PEAK_OCTAVE


def can_encode(peak: float) -> bool:
    """Whether floats of this size can become logarithms without being quantized first."""
    return abs(_float_shift(peak)) <= _MOST_ENCODE_SHIFT


class Logarithms:
    """Emits arithmetic on `LogValue`s, with 2^`bits` table columns for each octave."""

    def __init__(self, emit: Emitter, bits: int) -> None:
        self.emit, self.bits = emit, bits
        self.unit = 2.0 ** -(bits + _GUARD_BITS)
        self._tables: dict[object, str] = {}

    def of(self, x: Value, signed: bool, peak: float = 0.0) -> LogValue:
        """The logarithm of a value. Unless `signed`, negative numbers count as zero.

        Only a float needs `peak`, its greatest likely magnitude.
        """
        emit, x = self.emit, self.emit.settled(x)
        info, shift = emit.info(x), 0
        if info.is_float:
            shift = _float_shift(peak / x.scale.max())
            shift = min(max(shift, -_MOST_ENCODE_SHIFT), _MOST_ENCODE_SHIFT)
        signed = signed and (info.is_float or info.min < 0)
        form = Minifloat(_EXPONENT_BITS, min(self.bits + 1, _MOST_MANTISSA_BITS), signed)
        code = emit.op(ops.Encode, "code", x.name, format=str(form), signed=signed, shift=shift)
        negative = None
        if signed:
            negative, code = self._split(code, form.bits - 1)
        exponent, mantissa = self._split(code, form.mantissa_bits)
        table = self._table(
            "log",
            size=1 << form.mantissa_bits,
            step=2.0**-form.mantissa_bits,
            offset=1.0,
            scale=1 / (self.unit * math.log(2)),
        )
        whole = emit.op(ops.Map, "octave", self._octaves, exponent)
        size = emit.op(ops.Add, "log", whole, emit.op(ops.Map, "log", table, mantissa))
        offset = np.log2(x.scale) + shift - form.bias
        return LogValue(Value(size, np.asarray(self.unit), compact(offset)), negative)

    @cached_property
    def _octaves(self) -> str:
        """The table from an exponent to the logarithm's whole part, which is far down for zero."""
        octaves = np.r_[-ZERO_OCTAVES, 1 : 2**_EXPONENT_BITS] << (self.bits + _GUARD_BITS)
        builder = self.emit.builder
        held = builder.const(f"@{_STEM}.octaves", octaves)
        return builder.add(recipes.Values(builder.fresh(f"@{_STEM}.octave"), None, held))

    def _split(self, name: str, low_bits: int) -> tuple[str, str]:
        """The high and the low bits of an integer that is not negative."""
        emit = self.emit
        high = emit.op(ops.Shr, "high", name, low_bits)
        low = emit.op(ops.Sub, "low", name, emit.op(ops.Shl, "high", high, low_bits))
        return high, self._within(low, 0, (1 << low_bits) - 1)

    def _within(self, name: str, low: int, high: int) -> str:
        """A clamp that changes nothing, but tells the verifier the range."""
        return self.emit.clamp(name, np.asarray(low), np.asarray(high))

    def _table(self, function: str, **attributes: Any) -> str:
        key = function, *attributes.items()
        if key not in self._tables:
            name = self.emit.builder.fresh(f"@{_STEM}.{function}")
            table = recipes.Function(name, None, of=function, **attributes)
            self._tables[key] = self.emit.builder.add(table)
        return self._tables[key]

    def columns(self, size: Value, lowest: Array | float, count: int, bits: int) -> Value:
        """A table's index: `count` columns, 2^`bits` to the octave, from the logarithm `lowest`."""
        step = np.asarray(2.0**-bits)
        above = size.affine(np.ones(()), -np.asarray(lowest))
        return requantize(self.emit, above, Grid(step, 0, count - 1, strict=True))

    def numbers(self, x: LogValue, unit: Array, octaves: int) -> Value:
        """The tensor as integers that count `unit`. They saturate just below 2^`octaves`."""
        emit, per_octave = self.emit, 1 << self.bits
        # The table starts at one half, which rounds to zero.
        count, step = (octaves + 1) * per_octave, math.log(2) / per_octave
        table = self._table("exp", size=count, step=step, scale=0.5)
        index = self.columns(x.size, np.log2(unit) - 1, count, self.bits)
        name = emit.op(ops.Map, "exp", table, index.name)
        if x.negative:
            ceiling = emit.op(ops.Shl, "sign", x.negative, octaves)
            twice = emit.op(ops.Shl, "sign", emit.op(ops.Min, "sign", name, ceiling), 1)
            most = (1 << octaves) - 1
            name = self._within(emit.op(ops.Sub, "signed", name, twice), -most, most)
        return Value(name, compact(np.asarray(unit, np.float64)))

    def product(self, a: LogValue, b: LogValue) -> LogValue:
        emit, size = self.emit, self._sizes("add", a.size, b.size)
        negative = a.negative or b.negative
        if a.negative and b.negative:
            either = emit.op(ops.Max, "sign", a.negative, b.negative)
            both = emit.op(ops.Min, "sign", a.negative, b.negative)
            negative = self._within(emit.op(ops.Sub, "sign", either, both), 0, 1)
        if negative and emit.info(negative).shape != emit.info(size).shape:
            negative = emit.op(ops.Add, "sign", self._zeros(size), negative)
        return LogValue(size, negative)

    def total(self, node: g.Binary | g.Reduce, terms: Sequence[LogValue], signed: bool) -> LogValue:
        """A sum or difference, taken in a unit that follows its largest term in every place."""
        emit = self.emit
        if isinstance(node, g.Reduce):
            count = emit.info(terms[0].size).shape[node.axis - 1]
            largest = arithmetic.reduce(emit, replace(node, kind="max"), terms[0].size)
        else:
            count, largest = 2, self._sizes("maximum", *(term.size for term in terms))
        # Many terms that each round to zero could matter together, so they get the longer table.
        octaves = FEW_OCTAVES if count <= 2 ** (FEW_OCTAVES - self.bits) else MANY_OCTAVES
        unit = np.asarray(2.0 ** (1 - octaves))
        shares = [
            self.numbers(replace(x, size=self._sizes("subtract", x.size, largest)), unit, octaves)
            for x in terms
        ]
        combine: Callable[..., Value] = (
            arithmetic.reduce if isinstance(node, g.Reduce) else arithmetic.binary
        )
        found = self.of(combine(emit, node, *shares), signed)
        return replace(found, size=self._sizes("add", found.size, largest))

    def from_natural(self, logarithm: Value) -> LogValue:
        """A positive tensor, given its natural logarithm."""
        size = logarithm.affine(np.asarray(1 / math.log(2)), np.zeros(()))
        lowest = -ZERO_OCTAVES / self.unit
        grid = Grid(np.asarray(self.unit), int(lowest), int(-lowest), strict=True)
        return LogValue(requantize(self.emit, size, grid))

    def constant(self, data: Array) -> LogValue:
        """The logarithm of a constant that is not negative and not all zero."""
        held = self.emit.const("log", np.rint(octaves_of(data) / self.unit).astype(np.int64))
        return LogValue(Value(self.emit.op(ops.Broadcast, "c", held), np.asarray(self.unit)))

    def pooled(self, node: g.Pool, x: LogValue, signed: bool) -> LogValue:
        """The sum of each window. Its taps are laid out along an axis of their own."""
        emit, size = self.emit, self.emit.centred(x.size)

        def taps(name: str, fill: int) -> str:
            spread = emit.op(ops.Window, "win", name, **window_attributes(node.geometry), fill=fill)
            *positions, _ = emit.info(spread).shape
            return emit.reshape(spread, (*positions, node.geometry.taps, emit.info(name).shape[-1]))

        nothing = emit.info(size).min - round(ZERO_OCTAVES / float(size.scale))
        terms = LogValue(size.at(taps(size.name, nothing)), x.negative and taps(x.negative, 0))
        found = self.total(g.Reduce("", (), "sum", node.geometry.rank + 1), [terms], signed)
        *positions, _, channels = emit.info(found.size).shape
        return self.moved(g.Reshape("", (), (*positions, channels)), found)

    def moved(self, node: g.Reshape | g.Transpose | g.Take, x: LogValue) -> LogValue:
        negative = x.negative and movement.carry(self.emit, node, Value(x.negative)).name
        return LogValue(movement.carry(self.emit, node, x.size), negative)

    def joined(self, parts: Sequence[LogValue], axis: int) -> LogValue:
        emit = self.emit
        size = movement.concat(emit, emit.aligned([part.size for part in parts]), axis)
        if not any(part.negative for part in parts):
            return LogValue(size)
        signs = [Value(part.negative or self._zeros(part.size)) for part in parts]
        return LogValue(size, movement.concat(emit, signs, axis).name)

    def _zeros(self, like: Value) -> str:
        return self.emit.op(ops.Clamp, "sign", like.name, min=0, max=0)

    def _sizes(self, kind: Literal["add", "subtract", "maximum"], a: Value, b: Value) -> Value:
        return arithmetic.binary(self.emit, g.Binary("", (), kind), a, b)
