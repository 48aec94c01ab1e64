"""Buffers, and strided views of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tablenet_ir.backends.c.code.syntax import DType
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Shape


@dataclass(frozen=True, eq=False)
class Buffer:
    """`home` is a constant array or a parameter; a buffer without one goes in the arena.

    An `unchecked` buffer is the caller's, and may hold numbers outside the value's range.
    """

    dtype: DType
    size: int
    home: str = ""
    is_constant: bool = False
    unchecked: bool = False


def row_major(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True, eq=False)
class View:
    """Strides and the offset count elements. Axes count from 0, without the sample axis."""

    buffer: Buffer
    shape: Shape
    strides: Shape
    offset: int = 0

    @classmethod
    def of(cls, buffer: Buffer, shape: Shape, offset: int = 0) -> View:
        return cls(buffer, shape, row_major(shape), offset)

    @property
    def is_contiguous(self) -> bool:
        axes = zip(self.shape, self.strides, row_major(self.shape), strict=True)
        return all(length == 1 or stride == wanted for length, stride, wanted in axes)

    def reshaped(self, shape: Shape) -> View:
        """The first elements of a contiguous view in another shape."""
        return View.of(self.buffer, shape, self.offset)

    def broadcast(self, shape: Shape) -> View:
        kept = (0 if n == 1 else step for n, step in zip(self.shape, self.strides, strict=True))
        return replace(self, shape=shape, strides=(*[0] * (len(shape) - len(self.shape)), *kept))

    def transposed(self, order: Sequence[int]) -> View:
        shape, strides = (tuple(sizes[a] for a in order) for sizes in (self.shape, self.strides))
        return replace(self, shape=shape, strides=strides)

    def sliced(self, axis: int, start: int, stop: int, step: int = 1) -> View:
        length, stride = len(range(start, stop, step)), self.strides[axis]
        view = self.with_axes(axis, (length,), (stride * step,))
        return replace(view, offset=self.offset + start * stride)

    def box(self, corner: Shape, lengths: Shape) -> View:
        """A block of the leading axes."""
        view = self
        for axis, (start, length) in enumerate(zip(corner, lengths, strict=True)):
            view = view.sliced(axis, start, start + length)
        return view

    def split(self, axis: int, shape: Shape) -> View:
        """One axis as several."""
        return self.with_axes(axis, shape, tuple(n * self.strides[axis] for n in row_major(shape)))

    def with_axes(self, axis: int, shape: Shape, strides: Shape) -> View:
        """The view with these axes in the place of one."""
        return replace(
            self,
            shape=(*self.shape[:axis], *shape, *self.shape[axis + 1 :]),
            strides=(*self.strides[:axis], *strides, *self.strides[axis + 1 :]),
        )

    def windows(self, geometry: Geometry, positions: Shape) -> View:
        """`[*spatial, ...]`, which includes any padding, as `[*positions, *kernel, ...]`."""
        rank, spatial = geometry.rank, self.strides[: geometry.rank]
        return replace(
            self,
            shape=(*positions, *geometry.kernel, *self.shape[rank:]),
            strides=(
                *(a * b for a, b in zip(spatial, geometry.stride, strict=True)),
                *(a * b for a, b in zip(spatial, geometry.dilation, strict=True)),
                *self.strides[rank:],
            ),
        )
