"""The register kernel: a chunk's table for one output is a vector, and lanes are positions.

Each channel becomes a plane in which the samples of a tile follow one another, split by the phases
of the stride. A tap is then one offset for all positions. Positions whose window would wrap around
an edge are computed too, and dropped.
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
from tablenet_ir.backends.tvm.kernels.placed import Output, PlacedKernel
from tablenet_ir.backends.tvm.kernels.planes import BLOCK, Planes, join_channels, split_channels
from tablenet_ir.backends.tvm.kernels.shuffles import ShuffleSums
from tablenet_ir.support.arrays import Array


def register_kernel(layer: PlacedKernel, isa: Isa, tile: int) -> Call:
    w, lanes = Writer(), isa.vector_bytes // 2
    places, channels = _Grid(layer, tile, lanes), layer.x.shape[-1] // layer.groups
    inputs = _split_input(w, layer, places)
    tap, channel = np.divmod(layer.table.partition.elements, channels)
    sums = ShuffleSums(w, layer, isa, inputs, channel * inputs.pitch + places.taps[tap])
    output = Output(w, layer, layer.start + sums.floor)
    codes = Planes.for_tensor(w, "codes", layer.out, places.length)

    vectors = w.let("vectors", tirx.ceildiv(w.count * places.size - places.unused_at_end, lanes))
    blocks = layer.table.width // sums.outputs
    for group in w.loop(layer.groups, "group"):
        for within in w.loop(blocks, "block"):
            for vector in w.loop(vectors, "vector"):
                block, place = group * blocks + within, vector * lanes
                for n, halves in enumerate(sums.of(group * channels, block, place)):
                    number = block * sums.outputs + n
                    for half, total in enumerate(halves):
                        code = output.requantized([total], number, along_channels=False)
                        codes.store(number, place + half * (lanes // 2), code)

    if layer.pool:
        for sample in w.loop(w.count, "sample"):
            output.clear(sample)
    # Each vector of codes holds its even places, then its odd ones.
    ordered = places.destinations().reshape(-1, lanes // 2, 2).swapaxes(1, 2)
    destinations = w.numbers("destinations", ordered)
    join_channels(w, codes, layer.out.shape[-1], destinations, vectors * lanes, output.store)
    return w.finish("registers")


def _split_input(w: Writer, layer: PlacedKernel, places: _Grid) -> Planes:
    planes = Planes.for_tensor(w, "planes", layer.x, len(places.phases) * places.length)
    x, sources = w.tensor("x", layer.x), w.numbers("sources", places.sources())
    for phase in w.loop(len(places.phases), "phase"):
        part = replace(planes, origin=phase * places.length)
        split_channels(w, x, layer.x.shape[-1], sources, w.count * places.size, part)
    return planes


class _Grid:
    """The places in a plane. One sample takes `size` of them in each phase."""

    def __init__(self, layer: PlacedKernel, tile: int, lanes: int) -> None:
        self._layer, self._tile, window = layer, tile, layer.window
        self._shape = tuple(-(-n // s) for n, s in zip(layer.x.shape, window.stride, strict=False))
        self.size = math.prod(self._shape)
        self.length = round_up(tile * self.size + lanes, max(lanes, BLOCK))
        taps = np.array(list(np.ndindex(*window.kernel))) * window.dilation
        self.phases, phase_of = np.unique(taps % window.stride, axis=0, return_inverse=True)
        self.taps = phase_of * self.length + taps // window.stride @ strides(self._shape)
        self._used = grid(layer.used_positions, strides(self._shape))
        self.unused_at_end = self.size - 1 - int(self._used[-1])

    def sources(self) -> Array:
        """`[phases, length]`: the offset of each place's pixel in the input, or of any pixel."""
        x = self._layer.x
        places = np.indices(self._shape).reshape(len(self._shape), -1).T
        pixels = places * self._layer.window.stride + self.phases[:, None]
        offsets = np.minimum(pixels, np.subtract(x.shape[:-1], 1)) @ strides(x.shape)[:-1]
        in_tile = offsets[:, None] + np.arange(self._tile)[:, None] * x.size
        spare = self.length - self._tile * self.size
        return np.pad(in_tile.reshape(len(offsets), -1), ((0, 0), (0, spare)))

    def destinations(self) -> Array:
        """The offset in the output for each place. Dropped places share the spare pixel."""
        out, samples = self._layer.out, np.arange(self._tile)[:, None]
        offsets = np.full(self.length, self._tile * out.size)
        in_sample = self._layer.destinations(len(self._shape))
        offsets[samples * self.size + self._used] = samples * out.size + in_sample
        return offsets
