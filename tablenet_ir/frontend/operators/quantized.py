"""Quantized operators, as the float operator between a dequantization and a rounding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend import layers, movement
from tablenet_ir.frontend.algebra import add, affine, multiply, real
from tablenet_ir.frontend.graph import Quantize
from tablenet_ir.frontend.operators import linear, normalization, pooling, recurrent
from tablenet_ir.frontend.operators.activations import named_activation
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import Unsupported, expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array

_CODE_RANGES = {
    f"{prefix}{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
    for bits in (2, 4, 8, 16)
    for prefix, signed in (("int", True), ("uint", False))
}
_FLOAT_TYPES = (onnx.TensorProto.FLOAT16, onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
_BEFORE_SCALING = ("Add", "Flatten", "Identity", "Relu", "Reshape", "Transpose")
_SCALES = "constant scales and zero points"


def _spread(constant: Array, x: Value, axis: int, block: int = 0) -> Array:
    """A scale or zero point, shaped to broadcast against `x`."""
    constant = real(constant)
    if constant.size == 1:
        return constant.reshape(())
    if block:
        return constant.take(np.arange(x.shape[axis]) // block, axis)
    if constant.ndim == 1:
        constant = constant.reshape((-1,) + (1,) * (x.ndim - 1 - axis % x.ndim))
    fits = np.broadcast_shapes(constant.shape, x.shape) == x.shape
    expect(fits, f"{constant.size} scales or zero points do not fit shape {list(x.shape)}")
    return constant


def _to_real(x: Value, scale: Array, zero: Array) -> Value:
    if isinstance(x, Tensor):
        return affine(x, scale, -zero * scale).astype(np.float32)
    return np.asarray((real(x) - zero) * scale, np.float32)


def _to_codes(x: Value, scale: Array, zero: Array, dtype: np.dtype[Any]) -> Value:
    refuse_if(dtype.name not in _CODE_RANGES, f"it quantizes to {dtype.name}")
    low, high = _CODE_RANGES[dtype.name]
    if not isinstance(x, Tensor):
        codes = np.rint(x.astype(np.float32) / scale.astype(np.float32)) + zero
        return np.asarray(np.clip(np.nan_to_num(codes), low, high), np.int32).astype(dtype)
    expect((np.isfinite(scale) & (scale > 0)).all(), "a scale is not a positive number")
    rounded = x.each(
        Quantize, x.store(scale).astype(np.float32), x.store(zero).astype(np.float32), low, high
    )
    return affine(rounded, 1 / scale, zero).astype(dtype)


def _parameters(call: Call, x: Value) -> tuple[Array, Array]:
    axis, block = call.attribute("axis", 1), call.attribute("block_size", 0)
    return _spread(call.constant(1), x, axis, block), _spread(call.constant(2, 0), x, axis, block)


@operator(
    "QuantizeLinear",
    "com.microsoft.QuantizeLinear",
    limits=f"{_SCALES}; integer codes of up to 16 bits",
    folds=True,
)
def quantize_linear(call: Call) -> Value:
    element = call.attribute("output_dtype", 0) or onnx.TensorProto.UINT8
    zero = call.given(2)
    dtype = np.dtype(onnx.helper.tensor_dtype_to_np_dtype(element)) if zero is None else zero.dtype
    return _to_codes(call.value(0), *_parameters(call, call.value(0)), dtype)


@operator("DequantizeLinear", "com.microsoft.DequantizeLinear", limits=_SCALES, folds=True)
def dequantize_linear(call: Call) -> Value:
    y = _to_real(call.value(0), *_parameters(call, call.value(0)))
    return y.astype(call.constant(1).dtype)


def _operand(call: Call, index: int, axis: int = -1) -> Value:
    """The real values of the input at `index`, which its scale and zero point follow."""
    x = call.value(index)
    scale, zero = call.constant(index + 1), call.constant(index + 2, 0)
    return _to_real(x, _spread(scale, x, axis), _spread(zero, x, axis))


def _result(call: Call, y: Value, index: int, like: int = 0) -> Value:
    """`y` in the codes whose scale is the input at `index`."""
    zero = call.constant(index + 1, np.zeros((), call.value(like).dtype))
    return _to_codes(y, _spread(call.constant(index), y, -1), _spread(zero, y, -1), zero.dtype)


def _bias(call: Call, index: int) -> Array | None:
    """An integer bias counts in the product of the two operands' scales."""
    if call.given(index) is None:
        return None
    return np.asarray(
        real(call.constant(index)) * call.constant(1).ravel() * call.constant(4).ravel()
    )


@operator("QLinearConv", limits=f"{_SCALES}; constant weights")
def qlinear_conv(call: Call) -> Value:
    inputs = _operand(call, 0), _operand(call, 3, 0), _bias(call, 8)
    return _result(call, linear.conv(call.with_inputs(*inputs, names=(0, 3, 8))), 6)


@operator("QLinearMatMul", limits=_SCALES)
def qlinear_matmul(call: Call) -> Value:
    return _result(call, layers.matmul(_operand(call, 0, -2), _operand(call, 3), call.label(3)), 6)


@operator("com.microsoft.QGemm", limits=_SCALES)
def qgemm(call: Call) -> Value:
    weight = _operand(call, 3, 0 if call.attribute("transB", 0) else 1)
    bias = _bias(call, 6)
    bias = None if bias is None else bias * call.attribute("alpha", 1.0)
    y = linear.gemm(call.with_inputs(_operand(call, 0), weight, bias, names=(0, 3, 6)))
    return y if call.given(7) is None else _result(call, y, 7)


@operator("com.microsoft.QLinearAdd", "com.microsoft.QLinearMul", limits=_SCALES)
def qlinear_binary(call: Call) -> Value:
    combine = add if call.node.op_type == "QLinearAdd" else multiply
    return _result(call, combine(_operand(call, 0), _operand(call, 3)), 6)


@operator("com.microsoft.QLinearConcat", limits=_SCALES)
def qlinear_concat(call: Call) -> Value:
    parts = [_operand(call, index) for index in range(2, len(call.inputs), 3)]
    return _result(call, movement.concat(parts, call.attribute("axis")), 0, like=2)


_UNARY: dict[str, Callable[[Call], Tensor]] = {
    "QLinearAveragePool": pooling.average_pool,
    "QLinearGlobalAveragePool": pooling.global_average_pool,
    "QLinearLeakyRelu": lambda call: named_activation(call, call.tensor(), "LeakyRelu"),
    "QLinearSigmoid": lambda call: named_activation(call, call.tensor(), "Sigmoid"),
    "QLinearSoftmax": lambda call: normalization.softmax(
        replace(call, opset=call.attribute("opset"))
    ),
}


@operator(*(f"com.microsoft.{name}" for name in _UNARY), limits=_SCALES)
def qlinear_unary(call: Call) -> Value:
    x, channels_last = _operand(call, 0), call.attribute("channels_last", 0)
    if channels_last:
        x = x.transpose((0, x.ndim - 1, *range(1, x.ndim - 1)))
    y = _UNARY[call.node.op_type](call.with_inputs(x, names=(0,)))
    return _result(call, movement.move_axis(y, 1, -1) if channels_last else y, 3)


def _centred(call: Call, index: int, axis: int) -> Value:
    x = call.value(index)
    return _to_real(x, real(1), _spread(call.constant(index + 2, 0), x, axis))


def _sum_type(call: Call) -> type:
    """How to treat the int32 sums of a layer on codes: as exact integers, or as a layer of floats.

    They are floats in a quantized model, which only scales them back, perhaps after a bias.
    """
    if any(isinstance(x, Tensor) and x.dtype.kind == "f" for x in call.inputs):
        return np.float32  # the values that DynamicQuantizeLinear has let through
    pending = list(call.node.output)
    while pending:
        name = pending.pop()
        if "" in call.readers[name]:
            return np.int32
        for reader in (node for node in call.producers.values() if name in node.input):
            gives_floats = reader.op_type == "DequantizeLinear" or any(
                attribute.name == "to" and attribute.i in _FLOAT_TYPES
                for attribute in reader.attribute
            )
            if not gives_floats and reader.op_type not in _BEFORE_SCALING:
                return np.int32
            pending += [] if gives_floats else reader.output
    return np.float32


@operator("MatMulInteger", limits="constant zero points")
def matmul_integer(call: Call) -> Value:
    y = layers.matmul(_centred(call, 0, -2), _centred(call, 1, -1), call.label(1))
    return y.astype(_sum_type(call))


@operator("ConvInteger", limits="constant weights and zero points")
def conv_integer(call: Call) -> Value:
    inputs = _centred(call, 0, 1), _centred(call, 1, 0)
    return linear.conv(call.with_inputs(*inputs, names=(0, 1))).astype(_sum_type(call))


@operator(
    "DynamicQuantizeLinear",
    limits="only before MatMulInteger, ConvInteger or DequantizeLinear; its rounding is dropped",
)
def dynamic_quantize_linear(call: Call) -> list[Value]:
    """The scale is undone further on, so the values pass as they are, under a scale of 1."""
    takers = {"MatMulInteger", "ConvInteger", "DequantizeLinear", "MatMulIntegerToFloat"}
    allowed = (takers, takers | {"Mul"}, takers)
    for name, operators in zip(call.node.output, allowed, strict=True):
        if not call.readers[name] or set(call.readers[name]) - operators:
            raise Unsupported("its scale depends on the data, and no layer undoes it")
    return [call.tensor(), np.ones((), np.float32), np.zeros((), np.uint8)]


def _scaled_product(call: Call, a: Value, scale: int, zero: int, bias: int) -> Value:
    b, offset = call.value(1), call.given(bias)
    b = _to_real(b, _spread(call.constant(scale), b, -1), _spread(call.constant(zero, 0), b, -1))
    y = layers.matmul(a, b, call.label(1))
    return y if offset is None else add(y, offset)


@operator("com.microsoft.DynamicQuantizeMatMul", limits="its rounding of the input is dropped")
def dynamic_quantize_matmul(call: Call) -> Value:
    return _scaled_product(call, call.value(0), scale=2, zero=3, bias=4)


@operator("com.microsoft.MatMulIntegerToFloat", limits=_SCALES)
def matmul_integer_to_float(call: Call) -> Value:
    a = _to_real(call.value(0), real(call.constant(2)), real(call.constant(4, 0)))
    return _scaled_product(call, a, scale=3, zero=5, bias=6)


@operator("com.microsoft.DynamicQuantizeLSTM", limits="its rounding of the inputs is dropped")
def dynamic_quantize_lstm(call: Call) -> list[Value]:
    def weights(index: int, scale: int) -> Value:
        codes = call.constant(index).swapaxes(1, 2)
        parameters = (real(call.constant(i)).reshape(len(codes), -1, 1) for i in (scale, scale + 1))
        return _to_real(codes, *parameters)

    inputs = call.value(0), weights(1, 8), weights(2, 10), *call.inputs[3:8]
    return recurrent.lstm(call.with_inputs(*inputs, names=range(8)))
