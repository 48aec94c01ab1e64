"""Additions, shifts and comparisons."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from tablenet_ir.ir.errors import RuleError, require
from tablenet_ir.ir.ops.base import Noted, Op, Windowed, check_axis, resized
from tablenet_ir.ir.schema import Int, Numbers, Operand, Value
from tablenet_ir.ir.types import Info
from tablenet_ir.support.arrays import Array

if TYPE_CHECKING:
    from tablenet_ir.ir.scope import Scope


@dataclass(frozen=True)
class Elementwise(Op):
    x: Value
    y: Operand

    def bounds(self, x: Info, y: Info) -> tuple[Array, Array]:
        raise NotImplementedError

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        if isinstance(self.y, str) and self.y in scope.values:
            y = scope.values[self.y]
            require(x.is_float == y.is_float, f"integers and floats do not mix: {x} and {y}", "y")
            if len(x.shape) != len(y.shape) or any(
                a != b and 1 not in (a, b) for a, b in zip(x.shape, y.shape, strict=True)
            ):
                raise RuleError(f"{x} and {y} do not broadcast", "y")
            return x.derive(tuple(map(max, x.shape, y.shape)), *self.bounds(x, y))
        return x.derive(x.shape, *self.bounds(x, scope.beside(x, self.y, "y")))


@dataclass(frozen=True)
class Add(Elementwise):
    mnemonic = "add"

    def bounds(self, x: Info, y: Info) -> tuple[Array, Array]:
        return x.lo + y.lo, x.hi + y.hi

    def adds(self, scope: Scope) -> int:
        return scope.values[self.name].size


@dataclass(frozen=True)
class Sub(Elementwise):
    mnemonic = "sub"

    def bounds(self, x: Info, y: Info) -> tuple[Array, Array]:
        return x.lo - y.hi, x.hi - y.lo

    def adds(self, scope: Scope) -> int:
        return scope.values[self.name].size


@dataclass(frozen=True)
class Min(Elementwise):
    mnemonic = "min"

    def bounds(self, x: Info, y: Info) -> tuple[Array, Array]:
        return np.minimum(x.lo, y.lo), np.minimum(x.hi, y.hi)


@dataclass(frozen=True)
class Max(Elementwise):
    mnemonic = "max"

    def bounds(self, x: Info, y: Info) -> tuple[Array, Array]:
        return np.maximum(x.lo, y.lo), np.maximum(x.hi, y.hi)


@dataclass(frozen=True)
class Shift(Op):
    x: Value
    amount: Numbers

    def amounts(self, scope: Scope) -> Info:
        shape = scope.values[self.x].shape
        n = scope.beside(Info.integer(shape, 0, 0), self.amount, "amount")
        require(n.min >= 0 and n.max <= 31, "a shift must be from 0 to 31", "amount")
        return n


@dataclass(frozen=True)
class Shl(Shift):
    mnemonic = "shl"

    def infer(self, scope: Scope) -> Info:
        x, n = scope.values[self.x], self.amounts(scope)
        low, high = np.minimum(x.lo << n.lo, x.lo << n.hi), np.maximum(x.hi << n.lo, x.hi << n.hi)
        return x.derive(x.shape, low, high)


@dataclass(frozen=True)
class Shr(Shift):
    mnemonic = "shr"

    def infer(self, scope: Scope) -> Info:
        x, n = scope.integer(self.x), self.amounts(scope)
        low, high = np.minimum(x.lo >> n.lo, x.lo >> n.hi), np.maximum(x.hi >> n.lo, x.hi >> n.hi)
        return Info.integer(x.shape, low, high)


@dataclass(frozen=True, kw_only=True)
class Clamp(Noted):
    mnemonic = "clamp"
    min: Numbers
    max: Numbers

    def infer(self, scope: Scope) -> Info:
        x = scope.integer(self.x)
        self.check_notes(scope)
        low, high = scope.interval(x, self.min, self.max)
        return Info.integer(x.shape, np.clip(x.lo, low.lo, high.lo), np.clip(x.hi, low.hi, high.hi))


@dataclass(frozen=True)
class Reduce(Op):
    x: Value
    _: KW_ONLY
    axis: Int

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        check_axis(self.axis, x)
        return self.reduced(x, x.shape[self.axis - 1])

    def reduced(self, x: Info, length: int) -> Info:
        raise NotImplementedError


@dataclass(frozen=True)
class ReduceSum(Reduce):
    mnemonic = "reduce.sum"

    def reduced(self, x: Info, length: int) -> Info:
        shape = resized(x.shape, self.axis, 1)
        if self.axis < len(x.shape):
            return x.derive(shape, x.lo * length, x.hi * length)
        low, high = (np.broadcast_to(bound, length).sum() for bound in (x.lo, x.hi))
        return x.derive(shape, low, high)

    def adds(self, scope: Scope) -> int:
        return scope.values[self.x].size - scope.values[self.name].size


@dataclass(frozen=True)
class ReduceMax(Reduce):
    mnemonic = "reduce.max"

    def reduced(self, x: Info, length: int) -> Info:
        return x.moved(resized(x.shape, self.axis, 1))


@dataclass(frozen=True)
class ArgMax(Reduce):
    mnemonic = "reduce.argmax"

    def reduced(self, x: Info, length: int) -> Info:
        return Info.integer(resized(x.shape, self.axis, 1), 0, length - 1)


@dataclass(frozen=True)
class PoolMax(Windowed):
    mnemonic = "pool.max"

    def infer(self, scope: Scope) -> Info:
        x, geometry = scope.values[self.x], self.geometry
        positions = self.positions(x)
        for axis, count in enumerate(positions):
            starts = np.arange(count) * geometry.stride[axis] - geometry.pad[axis]
            taps = starts[:, None] + np.arange(geometry.kernel[axis]) * geometry.dilation[axis]
            inside = (taps >= 0) & (taps < x.shape[axis])
            require(inside.any(axis=1).all(), "a window holds nothing but padding", "pad")
        return x.derive((*positions, x.shape[-1]), x.lo, x.hi)


@dataclass(frozen=True)
class PoolSum(Windowed):
    mnemonic = "pool.sum"

    def infer(self, scope: Scope) -> Info:
        x, taps = scope.values[self.x], self.geometry.taps
        shape = (*self.positions(x), x.shape[-1])
        if any(self.pad):
            return x.derive(shape, np.minimum(x.lo, 0) * taps, np.maximum(x.hi, 0) * taps)
        return x.derive(shape, x.lo * taps, x.hi * taps)

    def adds(self, scope: Scope) -> int:
        return scope.values[self.name].size * (self.geometry.taps - 1)
