"""A layer as one matrix, with the data movement before and after it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tablenet_ir.design.placement import Placement
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Array, Shape


@dataclass(frozen=True, eq=False)
class Form:
    """`scatter(weight @ window(x))`; either geometry may be absent.

    `weight` is `[groups, taps, channels, inputs]`, with the taps of `scatter` and the output
    channels of one group. The matrix is applied at `positions` places.
    """

    weight: Array
    positions: int
    window: Geometry | None = None
    scatter: Geometry | None = None
    image: Shape = ()  # the spatial shape of the input, where a window slides over it

    @property
    def placement(self) -> Placement:
        _, taps, channels, _ = self.weight.shape
        return Placement(self.positions, taps * channels, self.window, self.scatter, self.image)

    def spread(self, per_channel: Array) -> Array:
        """`[groups, inputs]` from what each input channel has."""
        groups, taps = len(self.weight), self.window.taps if self.window else 1
        grouped = np.broadcast_to(per_channel, groups * self.weight.shape[3] // taps)
        return np.tile(grouped.reshape(groups, -1), taps)


def form_of(node: g.Linear, shape: Shape, block: int = 0) -> Form:
    """The form of a layer on an input of `shape`. `block` picks overlap-add for a convolution."""
    geometry, inputs, spatial = node.geometry, node.weight.shape[1], shape[:-1]
    if geometry is None:
        return Form(node.weight.reshape(node.groups, 1, -1, inputs), math.prod(spatial))
    if node.transposed:
        weight = node.weight.reshape(node.groups, geometry.taps, -1, inputs)
        return Form(weight, math.prod(spatial), scatter=geometry)
    if block:
        return _overlapping(node, geometry, spatial, block)
    weight = node.weight.reshape(node.groups, 1, -1, inputs)
    return Form(weight, math.prod(geometry.positions(spatial)), geometry, image=spatial)


def _overlapping(node: g.Linear, conv: Geometry, spatial: Shape, block: int) -> Form:
    """The paper's convolution: each input block adds its response, a dilated block, to the output.

    A block's side is rounded up to a multiple of the stride, so that one table serves every block.
    """
    sides = tuple(-(-min(block, n) // s) * s for n, s in zip(spatial, conv.stride, strict=True))
    counts = tuple(-(-n // side) for n, side in zip(spatial, sides, strict=True))
    weight = node.weight.reshape(len(node.weight), *conv.kernel, -1)
    extents, crops = [], []
    for axis, side in enumerate(sides):
        # Input j of a block meets tap k in output (j + pad - k * dilation) / stride, if whole.
        taps = np.arange(conv.kernel[axis]) * conv.dilation[axis]
        place = np.arange(side)[:, None] + conv.pad[axis] - taps
        first = min(-(-int(place.min()) // conv.stride[axis]), 0)
        outputs = np.arange(first, int(place.max()) // conv.stride[axis] + 1)
        meets = (place == outputs[:, None, None] * conv.stride[axis]).astype(np.float32)
        weight = np.tensordot(weight, meets, (1, 2))  # appends the output's and the input's axis
        extents.append(len(outputs))
        crops.append(-first)
    pairs = np.arange(conv.rank) * 2
    weight = weight.reshape(node.groups, -1, *weight.shape[1:])
    weight = weight.transpose(0, *(pairs + 3), 1, *(pairs + 4), 2)
    weight = weight.reshape(node.groups, math.prod(extents), len(node.weight) // node.groups, -1)
    strides = tuple(side // s for side, s in zip(sides, conv.stride, strict=True))
    covered = Geometry.of(tuple(extents), strides).covered(counts)
    ends = zip(covered, crops, conv.positions(spatial), strict=True)
    scatter = Geometry.of(
        tuple(extents), strides, (), (*crops, *(n - a - out for n, a, out in ends))
    )
    rests = (count * side - n for count, side, n in zip(counts, sides, spatial, strict=True))
    window = Geometry.of(sides, sides, (), (*(0,) * conv.rank, *rests))
    return Form(weight, math.prod(counts), window if max(sides) > 1 else None, scatter)


def vectors_for(form: Form, node: g.Linear, vectors: Array) -> Array:
    """`[rows, groups, inputs]` for a form, from vectors that the layer's own weights met."""
    grouped = vectors.reshape(len(vectors), node.groups, -1)
    if node.geometry is None or node.transposed or form.scatter is None:
        return grouped
    taps = grouped.reshape(len(vectors), node.groups, node.geometry.taps, -1)
    wanted = np.arange(form.window.taps if form.window else 1) + node.geometry.taps // 2
    return taps[:, :, wanted % node.geometry.taps].reshape(len(vectors), node.groups, -1)
