"""onnx's shape inference, which lets the nodes after a refused one be checked too."""

from __future__ import annotations

import math
import subprocess
import sys
from collections.abc import Mapping

import onnx

from tablenet_ir.support.arrays import Shape

_SMALL = 1024  # constants up to this size may be shapes or axes, which inference reads
_SECONDS = 30

# Malformed nodes can crash onnx's native code, so it gets a process of its own.
_PROGRAM = """
import sys, onnx
model = onnx.shape_inference.infer_shapes(sys.stdin.buffer.read(), data_prop=True)
sys.stdout.buffer.write(onnx.GraphProto(value_info=model.graph.value_info).SerializeToString())
"""


def infer_tensors(
    model: onnx.ModelProto, inputs: Mapping[str, Shape]
) -> dict[str, tuple[int, Shape]]:
    """The element type and shape of each inner tensor for which they can be told."""
    outline = onnx.ModelProto(ir_version=max(model.ir_version, 4), opset_import=model.opset_import)
    graph, declare = outline.graph, onnx.helper.make_tensor_value_info
    graph.node.extend(model.graph.node)
    graph.value_info.extend(model.graph.value_info)
    for value in model.graph.input:
        if value.name in inputs:
            element = value.type.tensor_type.elem_type
            graph.input.append(declare(value.name, element, inputs[value.name]))
    for tensor in model.graph.initializer:
        if math.prod(tensor.dims) <= _SMALL:
            graph.initializer.append(tensor)
        else:
            graph.input.append(declare(tensor.name, tensor.data_type, list(tensor.dims)))
    try:
        found = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM],
            input=outline.SerializeToString(),
            capture_output=True,
            check=True,
            timeout=_SECONDS,
        )
    except (OSError, subprocess.SubprocessError):
        return {}
    values = onnx.GraphProto.FromString(found.stdout).value_info
    tensors = {value.name: value.type.tensor_type for value in values}
    return {
        name: (tensor.elem_type, tuple(dim.dim_value for dim in tensor.shape.dim))
        for name, tensor in tensors.items()
        if tensor.HasField("shape") and all(dim.dim_value > 0 for dim in tensor.shape.dim)
    }
