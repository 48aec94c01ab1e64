"""Evaluates the nodes whose inputs are all constants.

ONNX Runtime has no wheel for some platforms, so the work is done by onnx's reference implementation
and by `evaluators`. tests/frontend/test_folding.py shows that they give ONNX Runtime's results, for
every version of every operator in `FOLDED`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend.evaluators import EVALUATORS, attribute
from tablenet_ir.frontend.loading import MAX_CONSTANT_ELEMENTS
from tablenet_ir.frontend.refusals import Unsupported, refuse_if
from tablenet_ir.support.arrays import Array, Shape

# The operators that are evaluated, by how the size of the result is bounded beforehand.
_NO_LARGER = """
    Abs Acos Acosh ArgMax ArgMin Asin Asinh Atan Atanh BatchNormalization Ceil Clip Compress Cos
    Cosh CumSum Dropout Elu Erf Exp EyeLike Floor GatherElements Gelu HardSigmoid HardSwish IsInf
    IsNaN LayerNormalization LeakyRelu Log LogSoftmax LpNormalization Neg NonZero Not Reciprocal
    ReduceL1 ReduceL2 ReduceMax ReduceMean ReduceMin ReduceProd ReduceSum ReduceSumSquare Relu
    Round ScatterElements ScatterND Sigmoid Sign Sin Sinh Slice Softmax Softplus Split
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
FOLDED = {*_NO_LARGER.split(), *_BROADCAST.split(), *_GROWING, "Concat", "Gather", "Pad"}


def fold(
    node: onnx.NodeProto, inputs: Sequence[Array | None], opsets: Mapping[str, int]
) -> list[Array]:
    """The node's outputs. Their size is checked before they are computed."""
    check_constant_size(_result_shape(node, inputs))
    given: list[Any] = list(inputs)
    if node.op_type in EVALUATORS:
        y = EVALUATORS[node.op_type](node, opsets.get("", 1), *given)
        return [y.astype(given[0].dtype, copy=False)]
    if node.op_type == "OneHot":  # onnx's version takes neither floats nor a depth of shape [1]
        given[:2] = given[0].astype(np.int64), given[1].astype(np.int64).reshape(())
    unsorted = node.op_type == "Unique" and not attribute(node, "sorted", 1)
    refuse_if(unsorted, "only a sorted result is supported")
    results = _on_reference(node, given, opsets)
    if node.op_type.startswith("Reduce"):  # NumPy widens some sums of integers
        return [results[0].astype(given[0].dtype, copy=False)]
    return results


def _on_reference(
    node: onnx.NodeProto, inputs: Sequence[Array | None], opsets: Mapping[str, int]
) -> list[Array]:
    from onnx.reference import ReferenceEvaluator  # slow to import, and many models need none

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
        amounts = attribute(node, "pads", None) or inputs[1].tolist()
        growth = np.maximum(amounts, 0).reshape(2, -1).sum(axis=0, dtype=object)
        if len(growth) != inputs[0].ndim or any(x is not None for x in inputs[3:]):
            growth = max(growth)  # some axes only
        return tuple(np.add(inputs[0].shape, growth, dtype=object))
    if operator == "Gather":
        others = np.delete(inputs[0].shape, attribute(node, "axis", 0))
        return (*inputs[1].shape, *others.tolist())
    refuse_if(operator not in _GROWING, "the operator is not supported on constants")
    return _GROWING[operator](*inputs[:2])


def check_constant_size(shape: Shape) -> None:
    refuse_if(
        math.prod(shape) > MAX_CONSTANT_ELEMENTS,
        f"a constant of shape {list(shape)} has more than {MAX_CONSTANT_ELEMENTS:,} elements",
    )
