"""Sliding windows over channels-last tensors, and their transpose, overlap-add."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tablenet_ir.support.arrays import Array, Shape


@dataclass(frozen=True)
class Geometry:
    """A kernel's placement on the spatial axes of `[samples, *spatial, channels]`.

    `pad` lists every leading amount, then every trailing one, as ONNX does.
    """

    kernel: Shape
    stride: Shape
    dilation: Shape
    pad: Shape

    @classmethod
    def of(
        cls, kernel: Shape, stride: Shape = (), dilation: Shape = (), pad: Shape = ()
    ) -> Geometry:
        """A geometry in which what is left out takes its default."""
        ones = (1,) * len(kernel)
        return cls(kernel, stride or ones, dilation or ones, pad or (0, 0) * len(kernel))

    @property
    def rank(self) -> int:
        return len(self.kernel)

    @property
    def taps(self) -> int:
        return math.prod(self.kernel)

    @property
    def span(self) -> Shape:
        """The extent of the dilated kernel."""
        return tuple((k - 1) * d + 1 for k, d in zip(self.kernel, self.dilation, strict=True))

    @property
    def margins(self) -> list[tuple[int, int]]:
        """The padding as one (before, after) pair per axis."""
        return list(zip(self.pad[: self.rank], self.pad[self.rank :], strict=True))

    def positions(self, spatial: Shape) -> Shape:
        """How many windows fit along each axis."""
        axes = zip(spatial, self.margins, self.span, self.stride, strict=True)
        return tuple((n + sum(margin) - span) // step + 1 for n, margin, span, step in axes)

    def covered(self, positions: Shape) -> Shape:
        """The extent that overlapping blocks cover once `pad` is cropped."""
        axes = zip(positions, self.margins, self.span, self.stride, strict=True)
        return tuple((n - 1) * step + span - sum(margin) for n, margin, span, step in axes)

    def _tap_slices(self, positions: Shape) -> Iterator[tuple[slice, ...]]:
        for tap in np.ndindex(*self.kernel):
            axes = zip(tap, self.dilation, positions, self.stride, strict=True)
            yield (slice(None), *(slice(t * d, t * d + (n - 1) * s + 1, s) for t, d, n, s in axes))

    def views(self, x: Array, fill: float | Array = 0) -> Iterator[Array]:
        """For each tap in row-major order, the element under it in every window."""
        sizes = [n + sum(margin) for n, margin in zip(x.shape[1:-1], self.margins, strict=True)]
        padded = x
        if any(self.pad):
            padded = np.full((len(x), *sizes, x.shape[-1]), fill, x.dtype)
            inner = (slice(a, n - b) for n, (a, b) in zip(sizes, self.margins, strict=True))
            padded[(slice(None), *inner)] = x
        return (padded[where] for where in self._tap_slices(self.positions(x.shape[1:-1])))

    def window(self, x: Array, groups: int = 1, fill: float | Array = 0) -> Array:
        """Every window as one vector, ordered by group, then tap, then channel."""
        lead = (len(x), *self.positions(x.shape[1:-1]))
        grouped = (*lead, groups, x.shape[-1] // groups)
        taps = [view.reshape(grouped) for view in self.views(x, fill)]
        return np.stack(taps, axis=-2).reshape(*lead, self.taps * x.shape[-1])

    def spread(self, per_channel: Array, channels: int, groups: int = 1) -> Array:
        """What each element of a window's vector has, from what each channel has."""
        grouped = np.broadcast_to(per_channel, channels).reshape(groups, -1)
        return np.tile(grouped, self.taps).ravel()

    def overlap_add(self, x: Array, groups: int = 1) -> Array:
        """The transpose of `window`: each vector is a block, added in at its position."""
        positions, channels = x.shape[1:-1], x.shape[-1] // self.taps
        blocks = x.reshape(*x.shape[:-1], groups, self.taps, channels // groups)
        whole = Geometry.of(self.kernel, self.stride, self.dilation).covered(positions)
        total = np.zeros((len(x), *whole, channels), x.dtype)
        for tap, where in enumerate(self._tap_slices(positions)):
            total[where] += blocks[..., tap, :].reshape(*x.shape[:-1], channels)
        grown = np.pad(total, [(0, 0), *((0, max(-b, 0)) for _, b in self.margins), (0, 0)])
        kept = zip(self.margins, self.covered(positions), strict=True)
        return grown[(slice(None), *(slice(a, a + n) for (a, _), n in kept))]
