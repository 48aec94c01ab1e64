"""Buffers, and strided views of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.backends.c.code.syntax import DType
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Shape


@dataclass(frozen=True, eq=False)
class Buffer:
    """An array of `size` elements.

    `home` is the name of the constant or parameter that holds it. A buffer without a home goes in
    the arena. An `unchecked` buffer is the caller's, and may hold numbers outside the value's
    range. A constant is `in_flash` if the target reads its flash with instructions of its own, as
    AVR does. `extremes` are a constant's least and greatest numbers.
    """

    dtype: DType
    size: int
    home: str = ""
    is_constant: bool = False
    unchecked: bool = False
    in_flash: bool = False
    extremes: tuple[int, int] | None = None

    @property
    def bounds(self) -> tuple[int, int]:
        """The least and the greatest number that an integer buffer may hold."""
        return self.extremes or (int(np.iinfo(self.dtype).min), int(np.iinfo(self.dtype).max))


def row_major(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True, eq=False)
class View:
    """A tensor that lies in a buffer, with its first element at `offset`.

    Strides and the offset count elements. Axes count from 0, without the sample axis.
    """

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
        """The block that starts at `corner` and has these lengths along the leading axes."""
        view = self
        for axis, (start, length) in enumerate(zip(corner, lengths, strict=True)):
            view = view.sliced(axis, start, start + length)
        return view

    def split(self, axis: int, shape: Shape) -> View:
        """The view with one axis divided into several, whose lengths are `shape`."""
        return self.with_axes(axis, shape, tuple(n * self.strides[axis] for n in row_major(shape)))

    def with_axes(self, axis: int, shape: Shape, strides: Shape) -> View:
        """The view with these axes in the place of one."""
        return replace(
            self,
            shape=(*self.shape[:axis], *shape, *self.shape[axis + 1 :]),
            strides=(*self.strides[:axis], *strides, *self.strides[axis + 1 :]),
        )

    def windows(self, geometry: Geometry, positions: Shape) -> View:
        """Every window of a padded image: `[*spatial, ...]` as `[*positions, *kernel, ...]`."""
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
