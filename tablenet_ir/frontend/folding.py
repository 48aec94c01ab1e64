"""Evaluates the nodes whose inputs are all constants, with onnx's reference implementation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend.loading import MAX_CONSTANT_ELEMENTS
from tablenet_ir.frontend.refusals import Unsupported, refuse_if
from tablenet_ir.support.arrays import Array, Shape

# The operators that are evaluated, by how the size of the result is bounded beforehand.
_NO_LARGER = """
    Abs Acos Acosh ArgMax ArgMin Asin Asinh Atan Atanh BatchNormalization Ceil Clip Compress Cos
    Cosh CumSum Dropout Elu Erf Exp EyeLike Floor GatherElements Gelu HardSigmoid HardSwish IsInf
    IsNaN LayerNormalization LeakyRelu Log LogSoftmax LpNormalization Neg NonZero Not Reciprocal
    ReduceL1 ReduceL2 ReduceMax ReduceMean ReduceMin ReduceProd ReduceSum ReduceSumSquare Relu
    Round Scatter ScatterElements ScatterND Sigmoid Sign Sin Sinh Slice Softmax Softplus Split
    Sqrt Tan Tanh TopK Trilu Unique
"""
_BROADCAST = """
    Add And Div Equal Greater GreaterOrEqual Less LessOrEqual Max Mean Min Mod Mul Or Pow Sub Sum
    Where Xor
"""
_GROWING: dict[str, Callable[[Array, Array], Shape]] = {
    "Expand": lambda x, shape: np.broadcast_shapes(x.shape, tuple(shape.tolist())),
    "GatherND": lambda x, indices: (*indices.shape[:-1], *x.shape[indices.shape[-1] :]),
    "Gemm": lambda a, b: (max(a.shape), max(b.shape)),
    "MatMul": lambda a, b: (*a.shape[:-1], *b.shape[:-2], *b.shape[-1:]),
    "OneHot": lambda indices, depth: (*indices.shape, int(depth.item())),
    "Tile": lambda x, repeats: (*x.shape, *repeats.tolist()),
}


def fold(
    node: onnx.NodeProto, inputs: Sequence[Array | None], opsets: Mapping[str, int]
) -> list[Array]:
    """The node's outputs. Their size is checked before they are computed."""
    from onnx.reference import ReferenceEvaluator  # slow to import, and many models need none

    check_constant_size(_result_shape(node, inputs))
    if node.op_type == "GatherElements":
        return [_gather_elements(node, *inputs)]
    feeds = {name: x for name, x in zip(node.input, inputs, strict=True) if x is not None}
    graph = onnx.helper.make_graph(
        [node],
        "constant",
        [onnx.ValueInfoProto(name=name) for name in feeds],
        [onnx.ValueInfoProto(name=name) for name in node.output],
    )
    try:
        results = ReferenceEvaluator(graph, opsets=dict(opsets)).run(None, feeds)
    except Exception as error:  # the implementation raises whatever NumPy does
        reason = str(error.__cause__ or error).partition("\n")[0]
        raise Unsupported(f"its constant value cannot be computed ({reason})") from None
    refuse_if(any(isinstance(y, list | dict) for y in results), "its result is not a tensor")
    return [np.asarray(y) for y in results]


def _result_shape(node: onnx.NodeProto, inputs: Sequence[Any]) -> Shape:
    """A shape with at least as many elements as the result, found without running the node."""
    operator = node.op_type if node.domain in ("", "ai.onnx") else ""
    if operator in _NO_LARGER.split():
        return ()
    if operator in _BROADCAST.split():
        return np.broadcast_shapes(*(x.shape for x in inputs))
    if operator == "Concat":
        return (sum(x.size for x in inputs),)
    if operator == "Pad":
        amounts = _attribute(node, "pads", None) or inputs[1].tolist()
        growth = np.maximum(amounts, 0).reshape(2, -1).sum(axis=0, dtype=object)
        if len(growth) != inputs[0].ndim or any(x is not None for x in inputs[3:]):
            growth = max(growth)  # some axes only
        return tuple(np.add(inputs[0].shape, growth, dtype=object))
    if operator == "Gather":
        others = np.delete(inputs[0].shape, _attribute(node, "axis", 0))
        return (*inputs[1].shape, *others.tolist())
    refuse_if(operator not in _GROWING, "the operator is not supported on constants")
    return _GROWING[operator](*inputs[:2])


def _attribute(node: onnx.NodeProto, name: str, default: Any) -> Any:
    found = (attribute for attribute in node.attribute if attribute.name == name)
    return next(map(onnx.helper.get_attribute_value, found), default)


def _gather_elements(node: onnx.NodeProto, data: Any, indices: Any) -> Array:
    """onnx's version takes at most 64 rows, and hangs on an index that is far out of range."""
    where = list(np.indices(indices.shape, sparse=True))
    where[_attribute(node, "axis", 0)] = indices
    return np.asarray(data[tuple(where)])


def check_constant_size(shape: Shape) -> None:
    refuse_if(
        math.prod(shape) > MAX_CONSTANT_ELEMENTS,
        f"a constant of shape {list(shape)} has more than {MAX_CONSTANT_ELEMENTS:,} elements",
    )
