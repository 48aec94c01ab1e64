"""Operators that move elements in any pattern that constants fix, and GatherElements."""

from __future__ import annotations

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from tablenet_ir.frontend.folding import fold
from tablenet_ir.frontend.movement import concat, move_axis, take
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.operators.indexing import gather_along
from tablenet_ir.frontend.refusals import MixesSamples, Unsupported, expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array

# The inputs that hold data. Every other input says where the data goes.
_DATA_INPUTS = {
    "Compress": [0],
    "GatherElements": [0],
    "GatherND": [0],
    "ScatterElements": [0, 2],
    "ScatterND": [0, 2],
}


def _first(axis: int, rank: int) -> list[int]:
    """The order of axes that brings one to the front."""
    return sorted(range(rank), key=lambda other: other != axis)


@operator("GatherElements")
def gather_elements(call: Call) -> Tensor:
    data, indices = call.value(0), call.value(1)
    if not isinstance(indices, Tensor):
        return rearrange(call)
    axis = normalize_axis_index(call.attribute("axis", 0), data.ndim)
    expect(data.ndim == indices.ndim, "its data and its indices differ in rank")
    for other, size in enumerate(indices.shape):
        if other != axis:  # the indices may cover only the start of the data
            data = (
                take(data, other, range(size))
                if isinstance(data, Tensor)
                else data.take(range(size), other)
            )
    if not isinstance(data, Tensor):
        if indices.batch and indices.batch.axis == axis:
            raise Unsupported("it indexes a constant along the axis of the samples")
        data = indices.astype(data.dtype).lift(data)
    return gather_along(data, indices, axis)


@operator(
    *sorted(_DATA_INPUTS.keys() - {"GatherElements"}), limits="constant positions; no reduction"
)
def rearrange(call: Call) -> Tensor:
    """Run on the numbers of the elements, the operator shows where each one goes."""
    refuse_if(call.attribute("reduction", "none") != "none", "it has a reduction")
    data = {index: call.value(index) for index in _DATA_INPUTS[call.node.op_type]}
    feeds = {i: call.constant(i) for i in range(len(call.inputs)) if i not in data}
    batch = next(x.batch for x in data.values() if isinstance(x, Tensor))
    samples = batch.size if batch else 1
    width = sum(x.size for x in data.values()) // samples
    parts: list[Value] = []  # all the data, as one row for each sample
    for index, x in data.items():
        own = x.batch if isinstance(x, Tensor) else batch
        order = _first(own.axis if own else 0, x.ndim)
        moved, start = x.transpose(order), sum(part.shape[1] for part in parts)
        if moved.size % samples:
            raise MixesSamples
        parts.append(moved.reshape((samples, -1)))
        numbers = np.add.outer(np.arange(samples) * width, start + np.arange(parts[-1].shape[1]))
        feeds[index] = numbers.reshape(moved.shape).transpose(np.argsort(order))
    (found,) = fold(call.node, [feeds[i] for i in sorted(feeds)], {"": call.opset})
    return _gather(concat(parts, 1), found)


def _gather(rows: Tensor, numbers: Array) -> Tensor:
    """The elements of `rows` with these numbers, if some axis of them counts the samples."""
    samples, width = rows.shape
    if samples == 1:
        return take(rows, 1, numbers.ravel()).reshape(numbers.shape)
    for axis in (axis for axis, n in enumerate(numbers.shape) if n % samples == 0):
        moved = np.moveaxis(numbers, axis, 0)
        sample, position = np.divmod(moved.reshape(samples, -1), width)
        if (sample == np.arange(samples)[:, None]).all() and (position == position[0]).all():
            return move_axis(take(rows, 1, position[0]).reshape(moved.shape), 0, axis)
    raise MixesSamples
