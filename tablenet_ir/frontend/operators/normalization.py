"""Softmax and the normalization layers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import add, affine, apply, mean, multiply, real, subtract
from tablenet_ir.frontend.movement import reduce
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.ir.geometry import Geometry


@operator("Softmax", "LogSoftmax")
def softmax(call: Call) -> Tensor:
    x, log = call.tensor(), call.node.op_type == "LogSoftmax"
    if call.opset >= 13:
        return layers.softmax(x, call.attribute("axis", -1), log)
    axis = normalize_axis_index(call.attribute("axis", min(1, x.ndim - 1)), x.ndim)
    return layers.softmax(x.reshape((*x.shape[:axis], -1)), -1, log).reshape(x.shape)


def _by_channel(constant: Value, x: Tensor) -> Value:
    """A parameter of `[channels, ...]`, shaped to broadcast against `[n, channels, ...]`."""
    return constant.reshape(constant.shape + (1,) * (x.ndim - 1 - constant.ndim))


@operator("BatchNormalization", limits="inference mode, constant statistics")
def batch_normalization(call: Call) -> Tensor:
    refuse_if(call.attribute("training_mode", 0), "it is in training mode")
    x = call.tensor()
    gain, shift, average, variance = (real(call.constant(index)) for index in range(1, 5))
    variance = variance + call.attribute("epsilon", 1e-5)
    expect((variance > 0).all(), "a variance is not positive")
    scale = gain / np.sqrt(variance)
    return add(multiply(x, _by_channel(scale, x)), _by_channel(shift - average * scale, x))


def _by_root_of(x: Tensor, squares: Tensor, epsilon: float) -> Tensor:
    return multiply(x, apply(squares, "rsqrt", lambda v: (np.maximum(v, 0) + epsilon) ** -0.5))


def _unit_power(x: Tensor, axes: Sequence[int], epsilon: float) -> Tensor:
    return _by_root_of(x, mean(apply(x, "square", np.square), axes), epsilon)


def _standardize(x: Tensor, axes: Sequence[int], epsilon: float) -> Tensor:
    return _unit_power(subtract(x, mean(x, axes)), axes, epsilon)


@operator("LayerNormalization", "RMSNormalization", limits="no Mean or InvStdDev output")
def layer_normalization(call: Call) -> Tensor:
    x, shift = call.tensor(), call.given(2)
    axes = range(normalize_axis_index(call.attribute("axis", -1), x.ndim), x.ndim)
    normalize = _standardize if call.node.op_type == "LayerNormalization" else _unit_power
    y = multiply(normalize(x, axes, call.attribute("epsilon", 1e-5)), call.value(1))
    return y if shift is None else add(y, shift)


@operator("InstanceNormalization")
def instance_normalization(call: Call) -> Tensor:
    x = call.tensor()
    y = _standardize(x, range(2, x.ndim), call.attribute("epsilon", 1e-5))
    return add(multiply(y, _by_channel(call.value(1), x)), _by_channel(call.value(2), x))


@operator("GroupNormalization", limits="constant scale and bias")
def group_normalization(call: Call) -> Tensor:
    x = call.tensor()
    grouped = x.reshape((x.shape[0], call.attribute("num_groups"), -1, *x.shape[2:]))
    y = _standardize(grouped, range(2, grouped.ndim), call.attribute("epsilon", 1e-5))
    # Opset 18 has one scale and bias for each group, and later ones for each channel.
    gain, shift = (np.repeat(c, x.shape[1] // c.size) for c in map(call.constant, (1, 2)))
    return add(multiply(y.reshape(x.shape), _by_channel(gain, x)), _by_channel(shift, x))


@operator("MeanVarianceNormalization")
def mean_variance_normalization(call: Call) -> Tensor:
    return _standardize(call.tensor(), call.attribute("axes", [0, 2, 3]), 1e-18)


def divide_by_size(x: Tensor, size: Tensor, power: float = 1.0) -> Tensor:
    """`x / size**power`, and `x` itself where the size is zero."""
    return multiply(x, apply(size, "reciprocal", lambda v: np.where(v == 0, 1, v) ** -power))


def unit_norm(x: Tensor, p: int, axis: int) -> Tensor:
    expect(p in (1, 2), f"p is {p}")
    powers = apply(x, "abs", np.abs) if p == 1 else apply(x, "square", np.square)
    return divide_by_size(x, reduce(powers, "sum", [axis]), 1 / p)


@operator("LpNormalization")
def lp_normalization(call: Call) -> Tensor:
    return unit_norm(call.tensor(), call.attribute("p", 2), call.attribute("axis", -1))


@operator("LRN")
def local_response_normalization(call: Call) -> Tensor:
    x, size = call.tensor(), call.attribute("size")
    expect(1 <= size <= 2 * x.shape[1] + 2**10, f"its size is {size}")
    # The channels become the one spatial axis of a pool.
    order = (0, *range(2, x.ndim), 1)
    squares = apply(x, "square", np.square).transpose(order)
    geometry = Geometry.of((size,), pad=((size - 1) // 2, math.ceil((size - 1) / 2)))
    sums = layers.pool(squares.reshape((-1, 1, x.shape[1])), "sum", geometry)
    sums = sums.reshape(squares.shape).transpose(np.argsort(order).tolist())
    base = affine(sums, call.attribute("alpha", 1e-4) / size, call.attribute("bias", 1.0))
    return divide_by_size(x, base, call.attribute("beta", 0.75))
