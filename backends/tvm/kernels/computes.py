"""The ops that move, reduce or index elements, each as one TE compute.

docs/ir.md defines the ops. As there, an `axis` counts the sample axis, and shapes leave it out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from tvm import te, tirx

from tablenet_ir.backends.tvm.code.calls import Call, Tensor
from tablenet_ir.backends.tvm.code.stage import Stage
from tablenet_ir.backends.tvm.code.vectors import Expr, like, shifted_left
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.partition import Partition
from tablenet_ir.support.arrays import Array, Shape


def lowest(dtype: str) -> int | float:
    """The least value of a type, with which a search for a maximum starts."""
    return -math.inf if dtype == "float32" else int(np.iinfo(dtype).min)


def transpose(x: Tensor, order: Sequence[int], out: Tensor) -> Call:
    stage = Stage()
    source, inverse = stage.read(x), np.argsort(order)
    return stage.write(
        "transpose", out, out.shape, lambda *at: source[tuple(at[axis] for axis in inverse)]
    )


def take(x: Tensor, axis: int, positions: range | Array, out: Tensor) -> Call:
    """Pick `positions` along an axis. A range, as from `slice`, needs no constant in memory."""
    stage = Stage()
    source = stage.read(x, _around(x.shape, axis))

    def element(sample: Expr, before: Expr, along: Expr, after: Expr) -> Expr:
        if isinstance(positions, range):
            return source[sample, before, positions.start + along * positions.step, after]
        return source[sample, before, stage.constant(positions.astype(np.int32))[along], after]

    return stage.write("take", out, _around(out.shape, axis), element)


def reduce(x: Tensor, axis: int, is_sum: bool, out: Tensor) -> Call:
    """The sum along an axis if `is_sum`, or else the maximum."""
    stage, (before, length, after) = Stage(), _around(x.shape, axis)
    source, k = stage.read(x, (before, length, after)), te.reduce_axis((0, length), "k")
    return stage.write(
        "reduce",
        out,
        (before, after),
        lambda n, i, j: _fold(source[n, i, k, j], [k], is_sum, out.dtype),
    )


def first_position(x: Tensor, axis: int, wanted: Tensor, out: Tensor) -> Call:
    """The first position along the axis at which `x` equals `wanted`: the second half of argmax."""
    stage, (before, length, after) = Stage(), _around(x.shape, axis)
    source, goal = stage.read(x, (before, length, after)), stage.read(wanted, (before, after))
    k, last = te.reduce_axis((0, length), "k"), tirx.const(length - 1, "int32")

    def element(n: Expr, i: Expr, j: Expr) -> Expr:
        position = tirx.Select(tirx.EQ(source[n, i, k, j], goal[n, i, j]), k.var, last)
        return te.min(position.astype(out.dtype), axis=k)

    return stage.write("argmax", out, (before, after), element)


def pool(padded: Tensor, geometry: Geometry, is_sum: bool, out: Tensor) -> Call:
    """The sum or the maximum of each window, per channel."""
    stage = Stage()
    source, taps = stage.read(padded), _tap_axes(geometry)

    def element(sample: Expr, *at: Expr) -> Expr:
        under = _under(geometry, at[:-1], taps)
        return _fold(source[(sample, *under, at[-1])], taps, is_sum, out.dtype)

    return stage.write("pool", out, out.shape, element)


def window(padded: Tensor, geometry: Geometry, groups: int, out: Tensor) -> Call:
    """Copy the elements under each window into a vector, ordered by group, tap and channel."""
    stage, rank, channels = Stage(), geometry.rank, padded.shape[-1] // groups
    source = stage.read(padded, (*padded.shape[:-1], groups, channels))

    def element(sample: Expr, *at: Expr) -> Expr:
        under = _under(geometry, at[:rank], at[rank + 1 : -1])
        return source[(sample, *under, at[rank], at[-1])].astype(out.dtype)

    shape = (*out.shape[:-1], groups, *geometry.kernel, channels)
    return stage.write("window", out, shape, element)


def overlap_add(x: Tensor, geometry: Geometry, groups: int, out: Tensor) -> Call:
    """Add overlapping blocks. Each result sums the blocks that cover it, in order of tap."""
    stage, channels, taps = Stage(), out.shape[-1] // groups, _tap_axes(geometry)
    source = stage.read(x, (*x.shape[:-1], groups, *geometry.kernel, channels))

    def element(sample: Expr, *at: Expr) -> Expr:
        blocks, covers = [], []
        for axis, tap in enumerate(taps):
            origin = at[axis] + geometry.pad[axis] - tap * geometry.dilation[axis]
            step = geometry.stride[axis]
            blocks.append(origin // step)
            covers += [origin >= 0, origin < x.shape[axis] * step, (origin % step).equal(0)]
        entry = source[(sample, *blocks, at[-2], *taps, at[-1])]
        share = tirx.if_then_else(tirx.all(*covers), entry, like(entry, 0))
        return _fold(share, taps, True, out.dtype)

    return stage.write("overlap_add", out, (*out.shape[:-1], groups, channels), element)


def index(x: Tensor, partition: Partition, plane: int, planes: int, out: Tensor) -> Call:
    """`lut.index`: pack the digits of each chunk's elements into one index."""
    stage, vectors = Stage(), x.size // partition.inputs
    # If each index is one element's whole digit, the op is elementwise and runs as one long vector.
    one_to_one = partition.chunks == partition.inputs and partition.widths is None
    source = stage.read(x, (1, x.size) if one_to_one else (vectors, partition.inputs))

    def digit(sample: Expr, vector: Expr, element: Expr) -> Expr:
        return _digit(source[sample, vector, element].astype("int32"), partition, plane, planes)

    def element(sample: Expr, vector: Expr, chunk: Expr) -> Expr:
        if one_to_one:
            return digit(sample, vector, chunk).astype(out.dtype)
        elements, masks, shifts = (
            stage.constant(numbers.T.astype(np.int32))
            for numbers in (partition.elements, (1 << partition.bits) - 1, partition.shifts)
        )
        total = tirx.const(0, "int32")
        for slot in range(partition.elements.shape[1]):
            bits = digit(sample, vector, elements[slot, chunk]) & masks[slot, chunk]
            total |= shifted_left(bits, shifts[slot, chunk], partition.shifts[:, slot])
        return total.astype(out.dtype)

    return stage.write(
        "index", out, (1, x.size) if one_to_one else (vectors, partition.chunks), element
    )


def _digit(x: Expr, partition: Partition, plane: int, planes: int) -> Expr:
    """The digit that one element contributes to an index, as `Partition.digits` defines it."""
    mask = (1 << planes) - 1
    if partition.format is None:
        return (x >> plane) & mask
    if partition.whole_floats:
        return x
    mantissa_bits = partition.format.mantissa_bits
    head = x >> mantissa_bits
    hidden = tirx.min(head & ((1 << partition.format.exponent_bits) - 1), 1) << mantissa_bits
    bits = (((x & ((1 << mantissa_bits) - 1)) | hidden) >> plane) & mask
    return tirx.Select(bits > 0, bits | (head << partition.planes), like(bits, 0))


def _around(shape: Shape, axis: int) -> tuple[int, int, int]:
    """A shape as three lengths: all the axes before `axis`, that axis, and all those after it."""
    return math.prod(shape[: axis - 1]), shape[axis - 1], math.prod(shape[axis:])


def _tap_axes(geometry: Geometry) -> list[Any]:
    return [te.reduce_axis((0, size), f"tap{axis}") for axis, size in enumerate(geometry.kernel)]


def _under(geometry: Geometry, position: Sequence[Expr], tap: Sequence[Expr]) -> list[Expr]:
    """The position in the input of one tap of the window at `position`."""
    axes = zip(position, geometry.stride, tap, geometry.dilation, strict=True)
    return [at * stride + k * dilation for at, stride, k, dilation in axes]


def _fold(value: Expr, axes: list[Any], is_sum: bool, dtype: str) -> Expr:
    """The sum or the maximum of `value` over the reduction axes."""
    if is_sum:
        return te.sum(value.astype(dtype), axis=axes)
    largest = te.comm_reducer(
        lambda a, b: tirx.max(a, b), lambda _: tirx.const(lowest(dtype), dtype)
    )
    return largest(value.astype(dtype), axis=axes)
