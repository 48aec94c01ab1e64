"""Evaluates the nodes whose inputs are all constants, with onnx's reference implementation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend.loading import MAX_CONSTANT_ELEMENTS
from tablenet_ir.frontend.refusals import Unsupported, refuse_if
from tablenet_ir.frontend.tensor import Value
from tablenet_ir.ir.geometry import Array, Shape

_RANDOM = ("Random", "Bernoulli", "Multinomial")
_SMALL = 1024  # constants up to this size may be shapes or axes, which inference reads


def infer(
    node: onnx.NodeProto, inputs: Sequence[Value | None], opsets: Mapping[str, int]
) -> dict[str, tuple[np.dtype[Any], Shape]]:
    """The types and shapes of those outputs for which onnx can tell them."""
    given = {name: x for name, x in zip(node.input, inputs, strict=True) if x is not None}
    try:
        types = {
            name: onnx.helper.make_tensor_type_proto(
                onnx.helper.np_dtype_to_tensor_dtype(x.dtype), x.shape
            )
            for name, x in given.items()
        }
        data = {
            name: onnx.numpy_helper.from_array(x, name)
            for name, x in given.items()
            if isinstance(x, np.ndarray) and x.size <= _SMALL
        }
        schema = onnx.defs.get_schema(node.op_type, opsets[node.domain], node.domain)
        imports = [onnx.helper.make_opsetid(*entry) for entry in opsets.items()]
        # Inference trusts a node to fit its schema, and can crash the process where it does not.
        context = onnx.checker.C.CheckerContext()
        context.ir_version, context.opset_imports = onnx.IR_VERSION, dict(opsets)
        onnx.checker.check_node(node, context)
        found = onnx.shape_inference.infer_node_outputs(
            schema, node, types, data, opset_imports=imports
        )
        tensors = {name: type.tensor_type for name, type in found.items()}
        return {
            name: (
                np.dtype(onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type)),
                tuple(dim.dim_value for dim in tensor.shape.dim),
            )
            for name, tensor in tensors.items()
            if tensor.HasField("shape") and all(d.HasField("dim_value") for d in tensor.shape.dim)
        }
    except Exception:  # onnx's C++ errors share no narrower base
        return {}


def fold(
    node: onnx.NodeProto, inputs: Sequence[Array | None], opsets: Mapping[str, int]
) -> list[Array]:
    """The node's outputs. Their size is checked before they are computed."""
    from onnx.reference import ReferenceEvaluator  # slow to import, and many models need none

    refuse_if(node.op_type.startswith(_RANDOM), "it is random")
    refuse_if(not onnx.defs.has(node.op_type, node.domain), "the operator is not supported")
    for _, shape in infer(node, inputs, opsets).values():
        check_constant_size(shape)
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


def check_constant_size(shape: Shape) -> None:
    refuse_if(
        math.prod(shape) > MAX_CONSTANT_ELEMENTS,
        f"a constant of shape {list(shape)} has more than {MAX_CONSTANT_ELEMENTS:,} elements",
    )
