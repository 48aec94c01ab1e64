"""Operators that select, repeat, join or pad elements."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from tablenet_ir.frontend import movement
from tablenet_ir.frontend.algebra import affine
from tablenet_ir.frontend.builder import check_size
from tablenet_ir.frontend.choosing import elements_at
from tablenet_ir.frontend.integers import Lookup
from tablenet_ir.frontend.movement import take
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import MixesSamples, expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array


@operator("Concat")
def concat(call: Call) -> Tensor:
    return movement.concat(call.values(), call.attribute("axis", 1))


@operator("Split", limits="constant sizes")
def split(call: Call) -> list[Value]:
    x, axis = call.tensor(), call.attribute("axis", 0)
    size, count = x.shape[axis], len(call.node.output)
    each = -(-size // count)
    sizes = call.integers("split", 1, []) or [each] * (count - 1) + [size - each * (count - 1)]
    parts = iter(movement.split(x, axis, [n for n in sizes if n]))
    nothing = np.zeros((*x.shape[:axis], 0, *x.shape[axis % x.ndim + 1 :]), x.dtype)
    return [next(parts) if n else nothing for n in sizes]


@operator("Slice", limits="constant bounds")
def slice_(call: Call) -> Value:
    x = call.tensor()
    starts, ends = call.integers("starts", 1), call.integers("ends", 2)
    axes = call.integers("axes", 3, range(len(starts)))
    steps = call.integers("steps", 4, [1] * len(starts))
    kept = {
        axis % x.ndim: range(x.shape[axis])[max(start, -x.shape[axis]) : end : step]
        for axis, start, end, step in zip(axes, starts, ends, steps, strict=True)
    }
    if not all(kept.values()):
        return np.zeros([len(kept.get(i, range(n))) for i, n in enumerate(x.shape)], x.dtype)
    for axis, positions in kept.items():
        x = take(x, axis, positions)
    return x


@operator("Gather")
def gather(call: Call) -> Tensor:
    data, indices = call.value(0), call.value(1)
    axis = normalize_axis_index(call.attribute("axis", 0), data.ndim)
    if isinstance(data, np.ndarray) and isinstance(indices, Tensor):
        y, rank = look_up(np.moveaxis(data, axis, 0), indices), indices.ndim
        return y.transpose([*range(rank, rank + axis), *range(rank), *range(rank + axis, y.ndim)])
    if isinstance(indices, Tensor):
        if indices.batch:  # the indices of every sample would apply to all the data
            raise MixesSamples
        row = indices.reshape([-1 if other == axis else 1 for other in range(data.ndim)])
        y = gather_along(call.tensor(), row, axis)
    else:
        y = take(call.tensor(), axis, indices.ravel())
    return y.reshape((*data.shape[:axis], *indices.shape, *data.shape[axis + 1 :]))


def gather_along(data: Tensor, indices: Tensor, axis: int) -> Tensor:
    """The elements at computed indices. The lookup of these limits the range that inputs accept."""
    return elements_at(data, look_up(np.arange(data.shape[axis]), indices), axis)


def look_up(table: Array, indices: Tensor, counts_back: bool = True) -> Tensor:
    """The rows of a constant."""
    rows = table.reshape(len(table), -1).astype(
        np.int64 if table.dtype.kind in "biu" else np.float32
    )
    refuse_if(not np.isfinite(rows).all(), "its table is not finite")
    x, last = movement.unsqueeze(indices, [-1]), indices.ndim
    y = x.through(x.frame_ending(last), Lookup, {last: rows.shape[1]}, rows, counts_back)
    return y.reshape(indices.shape + table.shape[1:]).astype(table.dtype)


@operator("ReverseSequence", limits="one constant length for all sequences")
def reverse_sequence(call: Call) -> Tensor:
    x, axis, lengths = call.tensor(), call.attribute("time_axis", 0), np.unique(call.constant(1))
    refuse_if(len(lengths) != 1, "its sequences differ in length")
    steps = range(x.shape[axis])
    return take(x, axis, [*steps[: lengths[0]][::-1], *steps[lengths[0] :]])


@operator("Expand", limits="constant shape")
def expand(call: Call) -> Tensor:
    return movement.expand(call.tensor(), tuple(call.constant(1).tolist()))


@operator("Tile", limits="constant repeats")
def tile(call: Call) -> Tensor:
    x, repeats = call.tensor(), call.constant(1).tolist()
    for axis, (size, times) in enumerate(zip(x.shape, repeats, strict=True)):
        check_size((size, times))
        x = take(x, axis, np.tile(np.arange(size), times))
    return x


@operator("Pad", limits="constant amounts and value")
def pad(call: Call) -> Tensor:
    x, amounts = call.tensor(), call.integers("pads", 1)
    axes = call.integers("axes", 3, range(x.ndim))
    mode: Any = call.attribute("mode", "constant")
    expect(mode in ("constant", "reflect", "edge", "wrap"), f"{mode!r} is no padding mode")
    margins = {}
    for axis, before, after in zip(axes, amounts[: len(axes)], amounts[len(axes) :], strict=True):
        x = take(x, axis, range(max(-before, 0), x.shape[axis] + min(after, 0)))
        margins[axis] = max(before, 0), max(after, 0)
    if mode == "constant":
        return movement.pad(x, margins, float(call.argument("value", 2, 0).item()))
    for axis, margin in margins.items():
        check_size((x.shape[axis] + sum(margin),))
        x = take(x, axis, np.pad(np.arange(x.shape[axis]), margin, mode))
    return x


@operator("Trilu", limits="constant diagonal")
def trilu(call: Call) -> Tensor:
    x, diagonal = call.tensor(), call.constant(1, 0).item()
    triangle = np.triu if call.attribute("upper", 1) else np.tril
    return affine(x, triangle(np.ones(x.shape[-2:]), diagonal))
