"""Dense layers, convolutions and pools on a model's tensors, made channels-last."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from tablenet_ir.frontend.algebra import multiply
from tablenet_ir.frontend.graph import Linear, Pool, Softmax
from tablenet_ir.frontend.movement import expand, move_axis, reduce, squeeze, unsqueeze
from tablenet_ir.frontend.refusals import expect
from tablenet_ir.frontend.tensor import Frame, Tensor, Value
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Array


def _weights(weight: Array) -> Array:
    weight = np.ascontiguousarray(weight, np.float32)
    expect(np.isfinite(weight).all(), "its weights are not all finite in float32")
    return weight


def dense(x: Tensor, weight: Array, label: str, groups: int = 1) -> Tensor:
    """`weight` is `[outputs, inputs / groups]` and applies to the last axis."""
    inputs = weight.shape[1] * groups
    expect(x.shape[-1] == inputs, f"its weights take {inputs} values, but get {x.shape[-1]}")
    axis = x.within_sample(-1)
    if groups == 1 and len(x.layout.axes[axis]) > 1:
        # Reordering the weights spares a transpose of the data.
        layout, positions = x.layout.in_stored_order(axis)
        x, weight = replace(x, layout=layout), weight[:, positions]
    bias = np.zeros(len(weight), np.float32)
    fields = (_weights(weight), bias, groups, None, False, label)
    return x.through(x.frame_ending(axis), Linear, {axis: len(weight)}, *fields)


def matmul(a: Value, b: Value, label: str) -> Tensor:
    """`numpy.matmul`. At least one operand is a tensor."""
    expect(a.ndim and b.ndim, "an operand has no axes")
    if b.ndim == 1:
        return squeeze(matmul(a, b.reshape((-1, 1)), label), [-1])
    if isinstance(a, Tensor) and isinstance(b, np.ndarray) and b.ndim == 2:
        return dense(a, b.T, label)
    if a.ndim == 1:
        return squeeze(matmul(a.reshape((1, -1)), b, label), [-2])
    expect(a.shape[-1] == b.shape[-2], f"shapes {list(a.shape)} and {list(b.shape)} do not match")
    if isinstance(a, np.ndarray):
        expect(isinstance(b, Tensor), "both operands are constants")
        swapped = b.transpose([*range(b.ndim - 2), -1, -2])
        return move_axis(matmul(swapped, a.swapaxes(-1, -2), label), -1, -2)
    if isinstance(b, np.ndarray):
        return _stack_of_matrices(a, b, label)
    products = multiply(unsqueeze(a, [-1]), unsqueeze(b, [-3]))
    return squeeze(reduce(products, "sum", [-2]), [-2])


def _stack_of_matrices(x: Tensor, matrices: Array, label: str) -> Tensor:
    """One group of a dense layer for each matrix."""
    x = expand(x, (*matrices.shape[:-2], 1, 1))
    matrices = matrices.reshape((1,) * (x.ndim - matrices.ndim) + matrices.shape)
    stack = [axis for axis in range(x.ndim - 2) if matrices.shape[axis] > 1]
    rows = [axis for axis in range(x.ndim - 1) if axis not in stack]
    order = [*rows, *stack, x.ndim - 1]
    moved = x.transpose(order)
    weight = matrices.swapaxes(-1, -2).reshape(-1, x.shape[-1])
    groups = math.prod(matrices.shape[:-2])
    y = dense(moved.reshape((*moved.shape[: len(rows)], -1)), weight, label, groups)
    return y.reshape((*moved.shape[:-1], -1)).transpose(np.argsort(order).tolist())


def _image_frame(x: Tensor, geometry: Geometry) -> tuple[Frame, Geometry]:
    """The frame for `[images, channels, *spatial]`. Several images in a sample add an axis."""
    spatial = [x.within_sample(axis) for axis in range(2, x.ndim)]
    if x.layout.shape[0] == 1:
        return (*spatial, 1), geometry
    before, after = geometry.pad[: geometry.rank], geometry.pad[geometry.rank :]
    ones = ((1, *sizes) for sizes in (geometry.kernel, geometry.stride, geometry.dilation))
    kernel, stride, dilation = ones
    return (0, *spatial, 1), Geometry(kernel, stride, dilation, (0, *before, 0, *after))


def convolve(x: Tensor, weight: Array, geometry: Geometry, groups: int, label: str) -> Tensor:
    """`x` is `[images, channels, *spatial]`, `weight` `[outputs, channels / groups, *kernel]`."""
    outputs, channels = len(weight), weight.shape[1] * groups
    expect(x.shape[1] == channels, f"its weights take {channels} channels, but get {x.shape[1]}")
    expect(outputs % groups == 0, f"{outputs} outputs do not make {groups} groups")
    positions = geometry.positions(x.shape[2:])
    expect(min(positions) >= 1, f"its kernel is larger than its input {list(x.shape)}")
    flat = weight.reshape(outputs, -1)
    if geometry == Geometry.of((1,) * geometry.rank):
        return move_axis(dense(move_axis(x, 1, -1), flat, label, groups), -1, 1)
    if groups == 1 and geometry.kernel == x.shape[2:] and not any(geometry.pad):
        return dense(x.reshape((x.shape[0], -1)), flat, label).reshape((-1, outputs, *positions))
    frame, geometry = _image_frame(x, geometry)
    weight = _weights(np.moveaxis(weight, 1, -1).reshape(outputs, -1))
    sizes = {x.within_sample(1): outputs} | dict(enumerate(positions, 2))
    bias = np.zeros(outputs, np.float32)
    return x.through(frame, Linear, sizes, weight, bias, groups, geometry, False, label)


def convolve_transposed(
    x: Tensor, weight: Array, geometry: Geometry, groups: int, label: str
) -> Tensor:
    """`weight` is `[channels, outputs / groups, *kernel]`."""
    channels, outputs = len(weight), weight.shape[1] * groups
    expect(x.shape[1] == channels, f"its weights take {channels} channels, but get {x.shape[1]}")
    blocks = weight.reshape(groups, channels // groups, outputs // groups, geometry.taps)
    weight = _weights(blocks.transpose(0, 3, 2, 1).reshape(-1, channels // groups))
    sizes = {x.within_sample(1): outputs} | dict(enumerate(geometry.covered(x.shape[2:]), 2))
    frame, geometry = _image_frame(x, geometry)
    bias = np.zeros(outputs, np.float32)
    return x.through(frame, Linear, sizes, weight, bias, groups, geometry, True, label)


def pool(x: Tensor, kind: Literal["max", "sum"], geometry: Geometry) -> Tensor:
    if geometry == Geometry.of((1,) * geometry.rank):
        return x
    sizes = dict(enumerate(geometry.positions(x.shape[2:]), 2))
    frame, geometry = _image_frame(x, geometry)
    return x.through(frame, Pool, sizes, kind, geometry)


def softmax(x: Tensor, axis: int, log: bool = False) -> Tensor:
    return x.through(x.frame_ending(x.within_sample(axis)), Softmax, {}, log)
