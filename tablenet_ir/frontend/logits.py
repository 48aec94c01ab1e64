"""Makes an ONNX model stop before its final Softmax, so that ONNX Runtime gives the logits."""

from __future__ import annotations

import onnx

from tablenet_ir.frontend.qonnx_nodes import QUANTIZERS
from tablenet_ir.support.names import Names

_SOFTMAXES = ("Softmax", "LogSoftmax")
# What may stand between a Softmax and an output. The logits are moved as the probabilities were,
# and are not rounded.
_MOVES = ("Reshape", "Transpose", "Flatten", "Squeeze", "Unsqueeze", "ZipMap")
_PASSED_OVER = ("Identity", "Dropout", "Cast", "QuantizeLinear", "DequantizeLinear", *QUANTIZERS)


def stopped_at_logits(model: onnx.ModelProto) -> onnx.ModelProto:
    """A copy in which each output that comes from a Softmax node takes that node's input."""
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    graph = copy.graph
    producers = {name: node for node in model.graph.node for name in node.output}
    names = Names([*producers, *(value.name for value in (*graph.input, *graph.initializer))])
    for output in graph.output:
        tail: list[onnx.NodeProto] = []
        node = producers.get(output.name)
        while node is not None and node.op_type in _MOVES + _PASSED_OVER:
            tail.insert(0, node)
            node = producers.get(node.input[0])
        if node is None or node.op_type not in _SOFTMAXES:
            continue
        source = node.input[0]
        for step in tail:
            if step.op_type in _MOVES:
                moved = graph.node.add()
                moved.CopyFrom(step)
                moved.name, moved.input[0] = "", source
                moved.output[0] = source = names.fresh("logits")
        output.CopyFrom(onnx.ValueInfoProto(name=source))
    return copy
