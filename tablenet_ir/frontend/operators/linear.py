"""Matrix products and convolutions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import add, affine, real
from tablenet_ir.frontend.builder import check_size
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.operators.windows import (
    declared_geometry,
    halves,
    same_padding,
    window_geometry,
)
from tablenet_ir.frontend.refusals import expect
from tablenet_ir.frontend.tensor import Tensor


def _label(call: Call) -> str:
    return call.label(0 if isinstance(call.value(1), Tensor) else 1)


@operator("MatMul")
def matmul(call: Call) -> Tensor:
    return layers.matmul(call.value(0), call.value(1), _label(call))


@operator("Gemm")
def gemm(call: Call) -> Tensor:
    a, b, c = call.value(0), call.value(1), call.given(2)
    alpha, beta = call.attribute("alpha", 1.0), call.attribute("beta", 1.0)
    if a.ndim > 2 and call.opset < 7:  # Caffe2 and CNTK leave the Flatten out
        a = a.reshape((a.shape[0], -1))
    expect(a.ndim == b.ndim == 2, "its operands are not matrices")
    a = a.transpose((1, 0)) if call.attribute("transA", 0) else a
    b = b.transpose((1, 0)) if call.attribute("transB", 0) else b
    if not isinstance(a, Tensor) and not isinstance(b, Tensor):
        return affine(call.tensor(2), beta, alpha * (real(a) @ b))
    y = affine(layers.matmul(a, b, _label(call)), alpha)
    if c is None or beta == 0:
        return y
    return add(y, affine(c, beta) if isinstance(c, Tensor) else beta * real(c))


def _add_bias(call: Call, y: Tensor) -> Tensor:
    bias = call.given(2)
    if bias is None:
        return y
    expect(bias.size == y.shape[1], f"it has {y.shape[1]} outputs, but {bias.size} biases")
    return add(y, bias.reshape((-1,) + (1,) * (y.ndim - 2)))


@operator("Conv", limits="constant weights")
def conv(call: Call) -> Tensor:
    x, weight = call.tensor(), call.constant(1)
    geometry = window_geometry(call, weight.shape[2:], x.shape[2:])
    y = layers.convolve(x, weight, geometry, call.attribute("group", 1), call.label(1))
    return _add_bias(call, y)


@operator("ConvTranspose", limits="constant weights")
def conv_transpose(call: Call) -> Tensor:
    x, weight = call.tensor(), call.constant(1)
    spatial, rank = x.shape[2:], x.ndim - 2
    geometry = declared_geometry(call, weight.shape[2:], spatial)
    whole = replace(geometry, pad=(0, 0) * rank).covered(spatial)
    check_size(whole)
    extra = np.array(call.attribute("output_padding", [0] * rank))
    before = geometry.pad[:rank]
    wanted = geometry.covered(spatial) + extra
    if call.has("output_shape") or same_padding(call):
        wanted = np.array(
            call.attribute("output_shape", np.multiply(spatial, geometry.stride))[-rank:]
        )
        upper = call.attribute("auto_pad", "NOTSET") == "SAME_UPPER"
        before = halves((whole + extra - wanted).tolist(), upper)[:rank]
    geometry = replace(geometry, pad=(*before, *(whole - wanted - before).tolist()))
    y = layers.convolve_transposed(x, weight, geometry, call.attribute("group", 1), call.label(1))
    return _add_bias(call, y)
