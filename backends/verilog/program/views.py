"""Views: where each element of a value lies, so that moving data needs no copy.

A view is an array with a *track* on axis 0 where a value has its samples. An op that only moves
elements is applied to the tracks, and the result says what to read, in which order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array, Shape

# An element is at OFFSET in BUFFER if INSIDE is 1. Otherwise it is padding, and has the value FILL.
BUFFER, OFFSET, INSIDE, FILL, COORDINATES = range(5)

Rearranging = ops.Reshape | ops.Transpose | ops.Slice | ops.Take


@dataclass(frozen=True, eq=False)
class View:
    """`bounds` has a number for each further track, which is a coordinate along a padded axis.

    An element is inside where every coordinate is from 0 to below its bound. Hardware can count
    coordinates, and so needs no list of the padding.
    """

    tracks: Array
    bounds: tuple[int, ...] = ()

    @classmethod
    def of_buffer(cls, buffer: int, shape: Shape) -> View:
        tracks = np.zeros((COORDINATES, *shape), np.int64)
        tracks[BUFFER], tracks[INSIDE] = buffer, 1
        tracks[OFFSET] = np.arange(tracks[OFFSET].size).reshape(shape)
        return cls(tracks)

    @classmethod
    def of_constant(cls, data: Array) -> View:
        """A constant is all padding: its one coordinate is never below its bound."""
        tracks = np.zeros((COORDINATES + 1, *data.shape), np.int64)
        tracks[FILL], tracks[COORDINATES] = data, 1
        return cls(tracks, (1,))

    @property
    def shape(self) -> Shape:
        return self.tracks.shape[1:]

    @property
    def inside(self) -> Array:
        return np.asarray(self.tracks[INSIDE] == 1)

    @property
    def buffers(self) -> list[int]:
        return [int(buffer) for buffer in np.unique(self.tracks[BUFFER, ...][self.inside])]

    @property
    def is_in_order(self) -> bool:
        """Whether it reads one buffer from its start, element by element."""
        offsets = self.tracks[OFFSET].ravel()
        in_order = (offsets == np.arange(offsets.size)).all()
        return bool(in_order and self.inside.all() and len(self.buffers) == 1)

    @property
    def strides(self) -> list[int] | None:
        """The step in one buffer along each axis, or None if it is not that regular."""
        if not self.inside.all() or len(self.buffers) > 1:
            return None
        steps = [np.unique(np.diff(self.tracks[OFFSET], axis=a)) for a in range(len(self.shape))]
        return None if any(len(step) > 1 for step in steps) else [int(s.sum()) for s in steps]

    def reshaped(self, *shape: int) -> View:
        return replace(self, tracks=self.tracks.reshape(len(self.tracks), *shape))

    def rearranged(self, scope: Scope, op: Rearranging) -> View:
        match op:
            case ops.Reshape():
                return self.reshaped(*op.shape)
            case ops.Transpose():
                return replace(self, tracks=self.tracks.transpose(op.order))
            case ops.Slice():
                return self.taken(np.arange(op.start, op.stop, op.step), op.axis)
        return self.taken(scope.array(op.positions), op.axis)

    def taken(self, positions: Array, axis: int) -> View:
        """`axis` counts as an op's does, from 1."""
        return replace(self, tracks=self.tracks.take(positions, axis))

    def with_axis_last(self, axis: int) -> View:
        return replace(self, tracks=np.moveaxis(self.tracks, axis, -1))

    def broadcast(self, shape: Shape) -> View:
        return replace(self, tracks=np.broadcast_to(self.tracks, (len(self.tracks), *shape)))

    def padded(self, margins: Sequence[tuple[int, int]], fill: Array | int) -> View:
        """With padding before and after each axis. The view must have `strides`.

        Offsets run on through the padding, so that they stay regular.
        """
        if not np.any(margins):
            return View(self.tracks[:COORDINATES])
        strides = self.strides
        assert strides is not None
        axes = [np.arange(-a, n + b) for n, (a, b) in zip(self.shape, margins, strict=True)]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"))
        wide = [axis for axis, margin in enumerate(margins) if any(margin)]
        tracks = np.concatenate([np.zeros((COORDINATES, *grid.shape[1:]), np.int64), grid[wide]])
        tracks[BUFFER], tracks[FILL] = self.buffers[0], fill
        tracks[OFFSET] = self.tracks[OFFSET].flat[0] + np.tensordot(strides, grid, 1)
        tracks[INSIDE] = np.all([(grid[a] >= 0) & (grid[a] < self.shape[a]) for a in wide], axis=0)
        return View(tracks, tuple(self.shape[axis] for axis in wide))

    def windows(self, geometry: Geometry, groups: int, fill: Array | int) -> View:
        """As the op `window` gives them."""
        whole = self.padded([*geometry.margins, (0, 0)], fill)
        unpadded = Geometry.of(geometry.kernel, geometry.stride, geometry.dilation)
        return replace(whole, tracks=unpadded.window(whole.tracks, groups))

    def overlapping(self, geometry: Geometry, groups: int) -> View:
        """For each result of `overlap_add`, its addends on a last axis. It needs `strides`."""
        *blocks, vector = self.shape
        spatial, members = geometry.covered(tuple(blocks)), vector // geometry.taps // groups
        grid = np.indices((*spatial, groups, members, *geometry.kernel))
        pixels, (group, member), taps = np.split(grid, [geometry.rank, geometry.rank + 2])
        tracks = np.zeros((COORDINATES + geometry.rank, *group.shape), np.int64)
        tracks[BUFFER], tracks[INSIDE] = self.buffers[0], 1
        for axis, count in enumerate(blocks):
            reach = pixels[axis] + geometry.pad[axis] - taps[axis] * geometry.dilation[axis]
            block, between = np.divmod(reach, geometry.stride[axis])
            tracks[COORDINATES + axis] = block
            tracks[INSIDE] &= (between == 0) & (block >= 0) & (block < count)
        tap = np.ravel_multi_index(tuple(taps), geometry.kernel)
        place = [*tracks[COORDINATES:], (group * geometry.taps + tap) * members + member]
        strides = self.strides
        assert strides is not None
        tracks[OFFSET] = self.tracks[OFFSET].flat[0] + np.tensordot(strides, place, 1)
        return View(tracks, tuple(blocks)).reshaped(*spatial, groups * members, geometry.taps)


def concatenated(views: Sequence[View], axis: int) -> View:
    return View(np.concatenate([view.tracks[:COORDINATES] for view in views], axis))
