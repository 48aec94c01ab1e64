"""The ops that rearrange elements."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from tablenet_ir.ir.errors import require
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.ops.base import Op, Windowed, check_axis, check_size, resized
from tablenet_ir.ir.schema import ConstRef, Int, Ints, Numbers, Value, Values
from tablenet_ir.ir.types import Info

if TYPE_CHECKING:
    from tablenet_ir.ir.scope import Scope


@dataclass(frozen=True)
class Reshape(Op):
    mnemonic = "reshape"
    x: Value
    _: KW_ONLY
    shape: Ints

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        require(
            math.prod(self.shape) == x.size and all(n >= 1 for n in self.shape),
            f"shape must list positive sizes that hold the {x.size} elements of {x}",
            "shape",
        )
        if self.shape[-1:] == x.shape[-1:]:
            return x.derive(self.shape, x.lo, x.hi)
        return x.moved(self.shape)


@dataclass(frozen=True)
class Transpose(Op):
    mnemonic = "transpose"
    x: Value
    _: KW_ONLY
    order: Ints

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        require(
            sorted(self.order) == list(range(len(x.shape) + 1)) and self.order[0] == 0,
            f"order must start with 0 and list each axis up to {len(x.shape)} once",
            "order",
        )
        return x.moved(tuple(x.shape[axis - 1] for axis in self.order[1:]))


@dataclass(frozen=True)
class Concat(Op):
    mnemonic = "concat"
    parts: Values
    _: KW_ONLY
    axis: Int

    def infer(self, scope: Scope) -> Info:
        parts = [scope.values[name] for name in self.parts]
        require(parts, "concat needs at least one value")
        first = parts[0]
        check_axis(self.axis, first)
        for part in parts:
            require(
                len(part.shape) == len(first.shape)
                and resized(part.shape, self.axis, 1) == resized(first.shape, self.axis, 1)
                and part.is_float == first.is_float,
                f"{first} and {part} cannot be joined along axis {self.axis}",
                "parts",
            )
        shape = resized(first.shape, self.axis, sum(part.shape[self.axis - 1] for part in parts))
        if self.axis < len(shape):
            return first.derive(shape, min(p.min for p in parts), max(p.max for p in parts))
        low = np.concatenate([np.broadcast_to(p.lo, p.shape[-1]) for p in parts])
        high = np.concatenate([np.broadcast_to(p.hi, p.shape[-1]) for p in parts])
        return first.derive(shape, low, high)


@dataclass(frozen=True)
class Slice(Op):
    mnemonic = "slice"
    x: Value
    _: KW_ONLY
    axis: Int
    start: Int
    stop: Int
    step: Int = 1

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        check_axis(self.axis, x)
        length = x.shape[self.axis - 1]
        require(0 <= self.start < self.stop <= length, f"expected 0 <= start < stop <= {length}")
        require(self.step >= 1, "step must be at least 1", "step")
        return x.moved(resized(x.shape, self.axis, len(range(self.start, self.stop, self.step))))


@dataclass(frozen=True)
class Take(Op):
    mnemonic = "take"
    x: Value
    positions: ConstRef
    _: KW_ONLY
    axis: Int

    def infer(self, scope: Scope) -> Info:
        x, positions = scope.values[self.x], scope.integers(self.positions, "positions")
        check_axis(self.axis, x)
        length = x.shape[self.axis - 1]
        require(
            positions.ndim == 1 and 0 <= positions.min() <= positions.max() < length,
            f"positions must be a list of numbers from 0 to {length - 1}",
            "positions",
        )
        return x.moved(resized(x.shape, self.axis, len(positions)))


@dataclass(frozen=True)
class Pad(Op):
    mnemonic = "pad"
    x: Value
    _: KW_ONLY
    before: Ints
    after: Ints
    fill: Numbers = 0

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        for name, amounts in (("before", self.before), ("after", self.after)):
            require(
                len(amounts) == len(x.shape) and all(n >= 0 for n in amounts),
                f"{name} must list {len(x.shape)} amounts, none negative",
                name,
            )
        require(not isinstance(self.fill, str), "fill must be a number", "fill")
        fill = scope.beside(x, self.fill, "fill")
        shape = tuple(map(sum, zip(self.before, x.shape, self.after, strict=True)))
        return x.derive(shape, min(x.min, fill.min), max(x.max, fill.max))


@dataclass(frozen=True)
class Broadcast(Op):
    mnemonic = "broadcast"
    data: ConstRef

    def infer(self, scope: Scope) -> Info:
        const = scope.consts[self.data]
        if const.scalar.is_float:
            return Info.real(const.data.shape)
        return Info.integer(const.data.shape, const.data, const.data)


@dataclass(frozen=True, kw_only=True)
class Window(Windowed):
    mnemonic = "window"
    groups: Int = 1
    fill: Numbers = 0

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        positions, channels = self.positions(x), x.shape[-1]
        require(
            self.groups >= 1 and channels % self.groups == 0,
            f"groups must divide the {channels} channels",
            "groups",
        )
        fill = scope.beside(x.moved((channels,)), self.fill, "fill")
        shape = (*positions, self.geometry.taps * channels)
        low, high = x.lo, x.hi
        if any(self.pad):
            low, high = np.minimum(low, fill.lo), np.maximum(high, fill.hi)
        return x.derive(
            shape, *(self.geometry.spread(b, channels, self.groups) for b in (low, high))
        )


@dataclass(frozen=True, kw_only=True)
class OverlapAdd(Windowed):
    mnemonic = "overlap_add"
    groups: Int = 1

    def infer(self, scope: Scope) -> Info:
        x, geometry = scope.values[self.x], self.geometry
        self.check_geometry(x)
        require(
            self.groups >= 1 and x.shape[-1] % (geometry.taps * self.groups) == 0,
            f"the last axis of {x} must be a multiple of {geometry.taps} taps times the groups",
            "kernel",
        )
        require(min(geometry.pad[: geometry.rank]) >= 0, "leading pad must not be negative", "pad")
        spatial, channels = geometry.covered(x.shape[:-1]), x.shape[-1] // geometry.taps
        require(min(spatial) >= 1, "pad crops everything", "pad")
        uncropped = Geometry.of(self.kernel, self.stride, self.dilation).covered(x.shape[:-1])
        check_size(math.prod(map(max, uncropped, spatial)) * channels)
        low, high = (
            np.broadcast_to(bound, x.shape[-1]).reshape(self.groups, geometry.taps, -1).sum(axis=1)
            for bound in (np.minimum(x.lo, 0), np.maximum(x.hi, 0))
        )
        return x.derive((*spatial, channels), low.ravel(), high.ravel())

    def adds(self, scope: Scope) -> int:
        one_channel = np.ones((1, *scope.values[self.x].shape[:-1], self.geometry.taps), np.int32)
        terms = self.geometry.overlap_add(one_channel)
        return int(np.maximum(terms - 1, 0).sum()) * scope.values[self.name].shape[-1]
