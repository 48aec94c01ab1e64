"""One function per Relax operator, which says it in ONNX."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from onnx import TensorProto
from tvm import relax

from tablenet_ir.frontend.refusals import refuse_if
from tablenet_ir.relax.writer import Writer, dtype_of, element_type, number, shape_of

# Gives the result of a call, or the leading results of one that returns a tuple.
Converter = Callable[[Writer, Any], str | list[str]]

CONVERTERS: dict[str, Converter] = {}

_SAME_NAME = """abs acos acosh add asin asinh atan atanh ceil cos cosh erf exp floor log nn.gelu
nn.relu nn.selu sigmoid sign sin sinh sqrt tan tanh"""
_PLAIN = {name: name.removeprefix("nn.").title() for name in _SAME_NAME.split()} | {
    "subtract": "Sub",
    "multiply": "Mul",
    "divide": "Div",
    "power": "Pow",
    "maximum": "Max",
    "minimum": "Min",
    "negative": "Neg",
    "nn.silu": "Swish",
}
_REDUCTIONS = {"sum": "ReduceSum", "mean": "ReduceMean", "max": "ReduceMax", "min": "ReduceMin"}
_PAD_MODES = {"constant": "constant", "reflect": "reflect", "replicate": "edge", "circular": "wrap"}


def converts(*names: str) -> Callable[[Converter], Converter]:
    def register(function: Converter) -> Converter:
        CONVERTERS.update(dict.fromkeys(names, function))
        return function

    return register


def name_of(call: Any) -> str:
    return str(call.op.name).removeprefix("relax.")


def _ints(values: Iterable[Any]) -> list[int]:
    return [int(value) for value in values]


def _along(writer: Writer, parameter: Any, axis: int, x: Any) -> str:
    """One value per position of an axis, shaped to broadcast against `x`."""
    rank = len(shape_of(x))
    return writer.node("Reshape", parameter, [-1] + [1] * (rank - 1 - axis % rank))


@converts(*_PLAIN)
def plain(writer: Writer, call: Any) -> str:
    return writer.node(_PLAIN[name_of(call)], *call.args)


def _layer_operands(writer: Writer, call: Any, operator: str) -> tuple[str, Any, Any]:
    """ONNX's operator for a layer, and its operands. TVM converts those to `out_dtype` first."""
    if call.attrs.out_dtype is None or all(dtype_of(x) == dtype_of(call) for x in call.args):
        return operator, call.args[0], call.args[1]
    are_codes = all(dtype_of(x) in (np.int8, np.uint8) for x in call.args)
    if are_codes and dtype_of(call) == np.int32 and operator != "ConvTranspose":
        return f"{operator}Integer", call.args[0], call.args[1]
    x, weight = (writer.node("Cast", operand, to=element_type(call)) for operand in call.args)
    return operator, x, weight


@converts("matmul")
def matmul(writer: Writer, call: Any) -> str:
    return writer.node(*_layer_operands(writer, call, "MatMul"))


@converts("square")
def square(writer: Writer, call: Any) -> str:
    return writer.node("Mul", call.args[0], call.args[0])


@converts("rsqrt")
def rsqrt(writer: Writer, call: Any) -> str:
    return writer.node("Pow", call.args[0], -0.5)


@converts("nn.gelu_tanh")
def gelu_tanh(writer: Writer, call: Any) -> str:
    return writer.node("Gelu", call.args[0], approximate="tanh")


@converts("nn.leakyrelu")
def leaky_relu(writer: Writer, call: Any) -> str:
    return writer.node("LeakyRelu", call.args[0], alpha=float(call.attrs.alpha))


@converts("nn.prelu")
def prelu(writer: Writer, call: Any) -> str:
    x, slope = call.args
    return writer.node("PRelu", x, _along(writer, slope, call.attrs.axis, x))


@converts("clip")
def clip(writer: Writer, call: Any) -> str:
    x, low, high = call.args
    return writer.node("Clip", x, number(low), number(high))


@converts("astype")
def astype(writer: Writer, call: Any) -> str:
    return writer.node("Cast", call.args[0], to=element_type(call))


def _coding(writer: Writer, call: Any) -> tuple[str, str]:
    """The scale and the zero point in float32, shaped to broadcast against the data."""
    x, *parameters = call.args
    floats = (writer.node("Cast", parameter, to=TensorProto.FLOAT) for parameter in parameters)
    scale, zero = (_along(writer, parameter, call.attrs.axis, x) for parameter in floats)
    return scale, zero


@converts("quantize")
def quantize(writer: Writer, call: Any) -> str:
    """ONNX's zero point has the type of the codes, so what that cannot hold shifts the data."""
    is_whole = dtype_of(call).kind in "iu" and dtype_of(call.args[2]).kind in "iu"
    refuse_if(not is_whole, "its codes or its zero point are floats")
    (scale, zero), codes = _coding(writer, call), np.iinfo(dtype_of(call))
    held = writer.node("Clip", zero, np.float32(codes.min), np.float32(codes.max))
    shift = writer.node("Mul", writer.node("Sub", zero, held), scale)
    x = writer.node("Add", writer.node("Cast", call.args[0], to=TensorProto.FLOAT), shift)
    held = writer.node("Cast", held, to=element_type(call))
    scale, held = (writer.node("Squeeze", parameter) for parameter in (scale, held))
    return writer.node("QuantizeLinear", x, scale, held, axis=call.attrs.axis)


@converts("dequantize")
def dequantize(writer: Writer, call: Any) -> str:
    """TVM lets the zero point and the result have any type, which DequantizeLinear does not."""
    scale, zero = _coding(writer, call)
    codes = writer.node("Cast", call.args[0], to=TensorProto.FLOAT)
    y = writer.node("Mul", writer.node("Sub", codes, zero), scale)
    return writer.node("Cast", y, to=element_type(call))


@converts("nn.softmax", "nn.log_softmax")
def softmax(writer: Writer, call: Any) -> str:
    operator = "Softmax" if name_of(call) == "nn.softmax" else "LogSoftmax"
    return writer.node(operator, call.args[0], axis=call.attrs.axis)


@converts("nn.dropout")
def dropout(writer: Writer, call: Any) -> list[str]:
    return [writer.node("Identity", call.args[0])]


@converts("nn.batch_norm")
def batch_norm(writer: Writer, call: Any) -> list[str]:
    (x, *parameters), attrs = call.args, call.attrs
    refuse_if(attrs.training, "it is in training mode")
    gain, shift, mean, variance = (_along(writer, p, attrs.axis, x) for p in parameters)
    spread = writer.node("Sqrt", writer.node("Add", variance, np.float32(attrs.epsilon)))
    y = writer.node("Div", writer.node("Sub", x, mean), spread)
    y = writer.node("Mul", y, gain) if attrs.scale else y
    return [writer.node("Add", y, shift) if attrs.center else y]


@converts("nn.layer_norm")
def layer_norm(writer: Writer, call: Any) -> str:
    rank, attrs = len(shape_of(call)), call.attrs
    axes = [axis % rank for axis in _ints(attrs.axes)]
    refuse_if(axes != list(range(axes[0], rank)), "its axes are not the last ones")
    refuse_if(not (attrs.scale and attrs.center), "it leaves out its scale or its shift")
    return writer.node("LayerNormalization", *call.args, axis=axes[0], epsilon=float(attrs.epsilon))


def _axes(call: Any) -> list[int]:
    axes = range(len(shape_of(call.args[0]))) if call.attrs.axis is None else call.attrs.axis
    refuse_if(not len(axes), "it reduces no axis")
    return _ints(axes)


@converts(*_REDUCTIONS)
def reduction(writer: Writer, call: Any) -> str:
    operator = _REDUCTIONS[name_of(call)]
    return writer.node(operator, call.args[0], _axes(call), keepdims=int(call.attrs.keepdims))


@converts("variance")
def variance(writer: Writer, call: Any) -> str:
    x, axes = call.args[0], _axes(call)
    centred = writer.node("Sub", x, writer.node("ReduceMean", x, axes))
    squares = writer.node("Mul", centred, centred)
    return writer.node("ReduceMean", squares, axes, keepdims=int(call.attrs.keepdims))


@converts("argmax", "argmin")
def arg_extreme(writer: Writer, call: Any) -> str:
    refuse_if(call.attrs.axis is None, "it has no axis")
    operator = "ArgMax" if name_of(call) == "argmax" else "ArgMin"
    options = {"axis": int(call.attrs.axis), "keepdims": int(call.attrs.keepdims)}
    return writer.node(operator, call.args[0], **options)


def _result_sizes(call: Any, batch: int) -> Any:
    return np.array([n if isinstance(n, int) else batch for n in shape_of(call)], np.int64)


@converts("reshape", "flatten", "nn.batch_flatten", "squeeze", "expand_dims")
def reshape(writer: Writer, call: Any) -> str:
    return writer.node("Reshape", call.args[0], _result_sizes(call, -1))


@converts("broadcast_to")
def broadcast_to(writer: Writer, call: Any) -> str:
    return writer.node("Expand", call.args[0], _result_sizes(call, 1))


@converts("permute_dims")
def permute_dims(writer: Writer, call: Any) -> str:
    order = {} if call.attrs.axes is None else {"perm": _ints(call.attrs.axes)}
    return writer.node("Transpose", call.args[0], **order)


@converts("concat")
def concat(writer: Writer, call: Any) -> str:
    refuse_if(not isinstance(call.args[0], relax.Tuple), "its parts are not listed in place")
    refuse_if(call.attrs.axis is None, "it has no axis")
    return writer.node("Concat", *call.args[0].fields, axis=int(call.attrs.axis))


@converts("split")
def split(writer: Writer, call: Any) -> list[str]:
    axis, parts, start = int(call.attrs.axis), [], 0
    for index in range(len(call.ty.fields)):
        size = shape_of(relax.TupleGetItem(call.call, index))[axis]
        refuse_if(not isinstance(size, int), "it splits the batch")
        parts.append(writer.node("Slice", call.args[0], [start], [start + size], [axis]))
        start += size
    return parts


@converts("strided_slice")
def strided_slice(writer: Writer, call: Any) -> str:
    x, *lists = call.args
    refuse_if(not all(isinstance(part, relax.Tuple) for part in lists), "its bounds are symbolic")
    axes, starts, ends, *steps = ([number(n) for n in part.fields] for part in lists)
    return writer.node("Slice", x, starts, ends, axes, *steps)


@converts("take")
def take(writer: Writer, call: Any) -> str:
    x, indices = call.args
    refuse_if(call.attrs.axis is None, "it has no axis")
    refuse_if(call.attrs.mode != "fast", f"its mode is {call.attrs.mode!r}")
    return writer.node("Gather", x, indices, axis=int(call.attrs.axis))


@converts("nn.pad")
def pad(writer: Writer, call: Any) -> str:
    widths, mode = _ints(call.attrs.pad_width), str(call.attrs.pad_mode)
    refuse_if(mode not in _PAD_MODES, f"its mode is {mode!r}")
    amounts, value = widths[::2] + widths[1::2], float(call.attrs.pad_value)
    return writer.node("Pad", call.args[0], amounts, value, mode=_PAD_MODES[mode])


def _relaid(writer: Writer, x: Any, source: str, target: str) -> str:
    refuse_if(sorted(source) != sorted(target), f"it uses the layouts {source} and {target}")
    return writer.node("Transpose", x, perm=[source.index(letter) for letter in target])


def _on_channels_first(
    writer: Writer, call: Any, layout: str, operator: str, *inputs: Any, **attributes: Any
) -> str:
    """ONNX has only one layout. The frontend cancels the transposes to it and back."""
    usual, (x, *others) = "NC" + _spatial(call), inputs or call.args
    y = writer.node(operator, _relaid(writer, x, layout, usual), *others, **attributes)
    return _relaid(writer, y, usual, call.attrs.out_layout)


def _spatial(call: Any) -> str:
    return "DHW"[2 - len(shape_of(call)) :]


def _placement(call: Any) -> dict[str, list[int]]:
    names = {"strides": "strides", "pads": "padding", "dilations": "dilation"}
    return {key: _ints(getattr(call.attrs, name)) for key, name in names.items()}


@converts(*(f"nn.conv{rank}d{kind}" for rank in (1, 2, 3) for kind in ("", "_transpose")))
def convolution(writer: Writer, call: Any) -> str:
    attrs, transposed = call.attrs, name_of(call).endswith("transpose")
    kernel_layout = ("IO" if transposed else "OI") + _spatial(call)
    operator, x, weight = _layer_operands(writer, call, "ConvTranspose" if transposed else "Conv")
    weight = _relaid(writer, weight, attrs.kernel_layout, kernel_layout)
    options = _placement(call) | {"group": int(attrs.groups)}
    if transposed:
        options["output_padding"] = _ints(attrs.output_padding)
    return _on_channels_first(writer, call, attrs.data_layout, operator, x, weight, **options)


@converts(*(f"nn.{kind}_pool{rank}d" for rank in (1, 2, 3) for kind in ("max", "avg")))
def pool(writer: Writer, call: Any) -> str:
    attrs = call.attrs
    options = _placement(call) | {"ceil_mode": int(attrs.ceil_mode)}
    options["kernel_shape"] = _ints(attrs.pool_size)
    if "max" in name_of(call):
        return _on_channels_first(writer, call, attrs.layout, "MaxPool", **options)
    options["count_include_pad"] = int(attrs.count_include_pad)
    return _on_channels_first(writer, call, attrs.layout, "AveragePool", **options)


@converts(*(f"nn.adaptive_avg_pool{rank}d" for rank in (1, 2, 3)))
def adaptive_pool(writer: Writer, call: Any) -> str:
    old = dict(zip(call.attrs.layout, shape_of(call.args[0]), strict=False))
    new = dict(zip(call.attrs.out_layout, shape_of(call), strict=False))
    refuse_if(any(old[axis] % new[axis] for axis in _spatial(call)), "its windows differ in size")
    window = [old[axis] // new[axis] for axis in _spatial(call)]
    options = {"kernel_shape": window, "strides": window}
    return _on_channels_first(writer, call, call.attrs.layout, "AveragePool", **options)
