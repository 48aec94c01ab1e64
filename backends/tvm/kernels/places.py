"""Where the register kernel keeps each pixel within a channel's array.

The samples of a tile follow one another in that array, and a *place* is an index into it. With a
stride, the pixels are also split into *phases*: for a stride of 2, the even pixels and the odd
ones. A tap of the window is then the same offset from every place, so that one vector load reads it
for adjacent positions. Places whose window would run over the edge of the image are computed too,
and then dropped. To keep those few, the padding after one line is also that before the next.
"""

from __future__ import annotations

import math

import numpy as np

from tablenet_ir.backends.tvm.code.calls import grid, strides
from tablenet_ir.backends.tvm.code.vectors import round_up
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel
from tablenet_ir.support.arrays import Array


class Places:
    """The places for a tile of up to `tile` samples, each of which takes `size` of them.

    The first sample's positions lie within `used` places, and a window reaches `reach` further.
    """

    def __init__(self, placed: PlacedKernel, tile: int) -> None:
        self._placed, self._tile, window = placed, tile, placed.window
        self._before, after = np.array(window.margins).T
        ends, stride = self._before + placed.x.shape[:-1], np.array(window.stride)
        whole = -(-(ends + after) // stride)
        shared = np.minimum(self._before // stride, whole + ends // -stride)
        self._shape = tuple(np.maximum(whole - shared, placed.used_positions).tolist())
        self.size = math.prod(self._shape)
        taps = np.array(list(np.ndindex(*window.kernel))) * window.dilation
        self.phases, self._phase_of = np.unique(taps % stride, axis=0, return_inverse=True)
        self._taps = taps // stride @ strides(self._shape)
        self._positions = grid(placed.used_positions, strides(self._shape))
        self.used, self.reach = int(self._positions[-1]) + 1, int(self._taps.max())

    def length(self, step: int) -> int:
        """How many places a phase needs if they are computed `step` at a time."""
        return round_up(self._tile * self.size, step) + round_up(self.reach, step)

    def taps(self, length: int) -> Array:
        """The offset of each tap of the window from a position's own place."""
        return np.asarray(self._phase_of.ravel() * length + self._taps)

    def sources(self, length: int) -> Array:
        """For each phase and place, the offset of its pixel in the input.

        A place with no pixel reads the spare one that `Program.tensor` leaves after the last
        sample, where the kernel puts the padding.
        """
        x, samples = self._placed.x, np.arange(self._tile)[:, None]
        places = np.indices(self._shape).reshape(len(self._shape), -1).T
        pixels = places * self._placed.window.stride + self.phases[:, None] - self._before
        is_inside = ((pixels >= 0) & (pixels < x.shape[:-1])).all(axis=-1)[:, None]
        offsets = (pixels @ strides(x.shape)[:-1])[:, None] + samples * x.size
        outside = self._tile * x.size if any(self._placed.window.pad) else 0
        found = np.where(is_inside, offsets, outside).reshape(len(self.phases), -1)
        return np.pad(found, ((0, 0), (0, length - found.shape[1])), constant_values=outside)

    def destinations(self, length: int) -> Array:
        """The offset in the output for each place. Dropped places all go to the spare pixel."""
        out, samples = self._placed.out, np.arange(self._tile)[:, None]
        offsets = np.full(length, self._tile * out.size)
        in_sample = self._placed.destinations(len(self._shape))
        offsets[samples * self.size + self._positions] = samples * out.size + in_sample
        return offsets
