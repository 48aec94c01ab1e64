"""The operators on constants that onnx's reference implementation gets wrong.

It gives old opsets the meaning of the newest, and has a few faults of its own. Each function takes
the node, the version of the default opset and the inputs, with None for one that is left out.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
from numpy.lib.array_utils import normalize_axis_index

from tablenet_ir.frontend.graph import Softmax
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.support.arrays import Array


def attribute(node: onnx.NodeProto, name: str, default: Any) -> Any:
    found = (attribute for attribute in node.attribute if attribute.name == name)
    return next(map(onnx.helper.get_attribute_value, found), default)


def _softmax(node: onnx.NodeProto, opset: int, x: Array) -> Array:
    """Before opset 13, all the axes from `axis` on count as one."""
    step, wide = Softmax("", (), log=node.op_type == "LogSoftmax"), x.astype(np.float64)
    if opset >= 13:
        axis = attribute(node, "axis", -1)
        return np.moveaxis(step.evaluate(np.moveaxis(wide, axis, -1)), -1, axis)
    axis = normalize_axis_index(attribute(node, "axis", min(1, x.ndim - 1)), x.ndim)
    return step.evaluate(wide.reshape(*x.shape[:axis], -1)).reshape(x.shape)


def _batch_normalization(node: onnx.NodeProto, opset: int, x: Array, *statistics: Array) -> Array:
    training = attribute(node, "training_mode", 0) or any(node.output[1:])
    refuse_if(training, "it is in training mode")
    gain, shift, mean, variance = (
        c.astype(np.float64).reshape(c.shape + (1,) * (x.ndim - 1 - c.ndim)) for c in statistics
    )
    expect(np.broadcast_shapes(x.shape, gain.shape) == x.shape, "its scale does not fit its input")
    spread = np.sqrt(variance + attribute(node, "epsilon", 1e-5))
    return np.asarray((x - mean) / spread * gain + shift)


def _lp_normalization(node: onnx.NodeProto, opset: int, x: Array) -> Array:
    order, axis = attribute(node, "p", 2), attribute(node, "axis", -1)
    norm = np.linalg.norm(x.astype(np.float64), order, axis, keepdims=True)
    return np.asarray(x / np.where(norm == 0, 1, norm))


def _mean(node: onnx.NodeProto, opset: int, *xs: Array) -> Array:
    return np.asarray(functools.reduce(np.add, xs) / len(xs))


def _gather_elements(node: onnx.NodeProto, opset: int, data: Array, indices: Array) -> Array:
    """onnx's version takes at most 64 rows, and hangs on an index that is far out of range."""
    where: list[Array] = list(np.indices(indices.shape, sparse=True))
    where[attribute(node, "axis", 0)] = indices
    return np.asarray(data[tuple(where)])


def _slice(node: onnx.NodeProto, opset: int, x: Array, *bounds: Array | None) -> Array:
    """Unlike in NumPy, a backward slice that starts before the first element takes that one."""
    given = [attribute(node, name, None) for name in ("starts", "ends", "axes", "steps")]
    for position, bound in enumerate(bounds):
        given[position] = None if bound is None else bound.tolist()
    starts, ends, axes, steps = given
    ranges = zip(axes or range(len(starts)), starts, ends, steps or [1] * len(starts), strict=True)
    chosen = [slice(None)] * x.ndim
    for axis, start, end, step in ranges:
        chosen[axis] = slice(max(start, -x.shape[axis]), end, step)
    return np.asarray(x[tuple(chosen)])


def _pad(node: onnx.NodeProto, opset: int, x: Array, *others: Array | None) -> Array:
    """A negative amount removes elements."""
    amounts, value, axes = (*others, None, None, None)[:3]
    amounts = np.reshape(attribute(node, "pads", amounts), (2, -1))
    value = attribute(node, "value", np.zeros((), x.dtype) if value is None else value.reshape(()))
    kept, margins = [slice(None)] * x.ndim, [(0, 0)] * x.ndim
    for axis, before, after in zip(range(x.ndim) if axes is None else axes, *amounts, strict=True):
        kept[axis] = slice(max(-before, 0), after if after < 0 else None)
        margins[axis] = max(before, 0), max(after, 0)
    mode = attribute(node, "mode", b"constant").decode(errors="replace")
    expect(mode in ("constant", "reflect", "edge", "wrap"), f"{mode!r} is no padding mode")
    options: Any = {"constant_values": value} if mode == "constant" else {}
    return np.asarray(np.pad(x[tuple(kept)], margins, mode, **options))


# The result of each is converted to the type of its first input.
EVALUATORS: dict[str, Callable[..., Array]] = {
    "BatchNormalization": _batch_normalization,
    "GatherElements": _gather_elements,
    "LogSoftmax": _softmax,
    "LpNormalization": _lp_normalization,
    "Mean": _mean,
    "Pad": _pad,
    "Slice": _slice,
    "Softmax": _softmax,
}
