"""The register kernel, whose vector lanes hold positions. It suits layers with few outputs.

The entries of one chunk for one output are few enough to fit in a vector, so one shuffle
instruction looks them up for many positions at once (`shuffles.py`).

For that, the input is first reordered to one array per channel, in which the samples of a tile
follow one another. A *place* is an index into such an array. With a stride, the pixels are also
split into *phases*: for a stride of 2, the even pixels and the odd ones. A tap of the window is
then the same offset from every place, so that one vector load reads it for adjacent positions.
Places whose window would run over the edge of the image are computed too, and then dropped.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import Call, grid, strides
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import round_up
from tablenet_ir.backends.tvm.code.writer import Writer
from tablenet_ir.backends.tvm.kernels.channels import (
    BLOCK,
    ByChannel,
    join_channels,
    split_channels,
)
from tablenet_ir.backends.tvm.kernels.placed import Output, PlacedKernel
from tablenet_ir.backends.tvm.kernels.shuffles import ShuffleSums
from tablenet_ir.support.arrays import Array


def register_kernel(placed: PlacedKernel, isa: Isa, tile: int) -> Call:
    """The call that computes a layer for up to `tile` samples."""
    w, lanes = Writer(), isa.vector_bytes // 2
    places, channels = _Grid(placed, tile, lanes), placed.x.shape[-1] // placed.groups
    inputs = _split_input(w, placed, places)
    tap, channel = np.divmod(placed.table.partition.elements, channels)
    sums = ShuffleSums(w, placed, isa, inputs, channel * inputs.pitch + places.taps[tap])
    output = Output(w, placed, placed.start + sums.floor)
    codes = ByChannel.for_tensor(w, "codes", placed.out, places.length)

    vectors = w.let("vectors", tirx.ceildiv(w.count * places.size - places.unused_at_end, lanes))
    blocks = placed.table.width // sums.outputs
    for group in w.loop(placed.groups, "group"):
        for within in w.loop(blocks, "block"):
            for vector in w.loop(vectors, "vector"):
                block, place = group * blocks + within, vector * lanes
                for n, halves in enumerate(sums.of(group * channels, block, place)):
                    number = block * sums.outputs + n
                    for half, total in enumerate(halves):
                        code = output.requantized([total], number, along_channels=False)
                        codes.store(number, place + half * (lanes // 2), code)

    if placed.pool:
        for sample in w.loop(w.count, "sample"):
            output.clear(sample)
    # Each vector of codes holds its even places, then its odd ones.
    ordered = places.destinations().reshape(-1, lanes // 2, 2).swapaxes(1, 2)
    destinations = w.numbers("destinations", ordered)
    join_channels(w, codes, placed.out.shape[-1], destinations, vectors * lanes, output.store)
    return w.finish("registers")


def _split_input(w: Writer, placed: PlacedKernel, places: _Grid) -> ByChannel:
    """Write the code that reorders the input by channel and phase, and give its buffer."""
    by_channel = ByChannel.for_tensor(w, "planes", placed.x, len(places.phases) * places.length)
    x, sources = w.tensor("x", placed.x), w.numbers("sources", places.sources())
    for phase in w.loop(len(places.phases), "phase"):
        part = replace(by_channel, origin=phase * places.length)
        split_channels(w, x, placed.x.shape[-1], sources, w.count * places.size, part)
    return by_channel


class _Grid:
    """The places in a channel's array.

    Each phase has `length` places, of which each sample takes `size`. `taps` has the offset of each
    tap of the window from a position's own place.
    """

    def __init__(self, placed: PlacedKernel, tile: int, lanes: int) -> None:
        self._placed, self._tile, window = placed, tile, placed.window
        self._shape = tuple(-(-n // s) for n, s in zip(placed.x.shape, window.stride, strict=False))
        self.size = math.prod(self._shape)
        self.length = round_up(tile * self.size + lanes, max(lanes, BLOCK))
        taps = np.array(list(np.ndindex(*window.kernel))) * window.dilation
        self.phases, phase_of = np.unique(taps % window.stride, axis=0, return_inverse=True)
        self.taps = phase_of * self.length + taps // window.stride @ strides(self._shape)
        self._used = grid(placed.used_positions, strides(self._shape))
        self.unused_at_end = self.size - 1 - int(self._used[-1])

    def sources(self) -> Array:
        """For each phase and place, the offset of its pixel in the input.

        A place that has no pixel gets the offset of some other one, since its result is dropped
        anyway.
        """
        x = self._placed.x
        places = np.indices(self._shape).reshape(len(self._shape), -1).T
        pixels = places * self._placed.window.stride + self.phases[:, None]
        offsets = np.minimum(pixels, np.subtract(x.shape[:-1], 1)) @ strides(x.shape)[:-1]
        in_tile = offsets[:, None] + np.arange(self._tile)[:, None] * x.size
        spare = self.length - self._tile * self.size
        return np.pad(in_tile.reshape(len(offsets), -1), ((0, 0), (0, spare)))

    def destinations(self) -> Array:
        """The offset in the output for each place.

        Dropped places all go to the spare pixel that `Program.tensor` leaves after the last sample.
        """
        out, samples = self._placed.out, np.arange(self._tile)[:, None]
        offsets = np.full(self.length, self._tile * out.size)
        in_sample = self._placed.destinations(len(self._shape))
        offsets[samples * self.size + self._used] = samples * out.size + in_sample
        return offsets
