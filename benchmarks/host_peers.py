"""ONNX Runtime's int8 quantization, the peer in the host and accuracy benchmarks."""

from __future__ import annotations

import logging
import tempfile
from pathlib import Path

import onnx
import onnxruntime
from onnxruntime import quantization

from tablenet_ir.frontend.logits import stopped_at_logits
from tablenet_ir.frontend.signature import declare, true_inputs
from tablenet_ir.support.arrays import Array

_FREE_CONSTANTS = 4  # the first IR version in which a constant need not also be an input


class _Samples:
    """What ONNX Runtime's quantizer asks of a reader of calibration data."""

    def __init__(self, model: onnx.ModelProto, samples: Array) -> None:
        (port,) = true_inputs(model.graph)
        declared = declare(port, samples.shape)
        batches = samples[:, None] if samples.ndim == len(declared.sizes) else samples
        self._feeds = iter([{port.name: batch.astype(declared.dtype)} for batch in batches])

    def get_next(self) -> dict[str, Array] | None:
        return next(self._feeds, None)


def without_softmax(path: Path) -> onnx.ModelProto:
    """The model up to its logits, with no node left that only a final Softmax needed."""
    model = stopped_at_logits(onnx.load(path))
    needed = {output.name for output in model.graph.output}
    for node in reversed(list(model.graph.node)):
        if needed.isdisjoint(node.output):
            model.graph.node.remove(node)
        else:
            needed.update(node.input)
    return onnx.shape_inference.infer_shapes(model)


def simplified(model: onnx.ModelProto) -> onnx.ModelProto:
    """After ONNX Runtime's basic optimisations, which fold constants and normalisations."""
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    # Weights that the model stores as integers would otherwise be converted in every call.
    options.add_session_config_entry("session.disable_quant_qdq", "1")
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder, "simple.onnx"))
        onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
        simple = onnx.load(options.optimized_model_filepath)
    simple.ir_version = max(simple.ir_version, _FREE_CONSTANTS)
    biases = {name for n in simple.graph.node if n.op_type == "Gemm" for name in n.input[2:]}
    for constant in simple.graph.initializer:
        if constant.name in biases and constant.dims[:-1] == [1]:
            del constant.dims[0]  # the quantizer fails on a bias of two axes
    for listed in (simple.graph.input, simple.graph.value_info):
        for value in [value for value in listed if value.name in biases]:
            listed.remove(value)
    return simple


def quantized(model: onnx.ModelProto, calibration: Array) -> dict[str, onnx.ModelProto]:
    """Static quantization to uint8 activations and int8 weights, with each kind of scale."""
    simple, found = simplified(model), {}
    logging.disable(logging.WARNING)
    onnxruntime.set_default_logger_severity(4)
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "simple.onnx"), Path(folder, "int8.onnx")
        onnx.save(simple, source)
        for scales in ("tensor", "channel"):
            quantization.quantize_static(
                source,
                result,
                _Samples(simple, calibration),
                quant_format=quantization.QuantFormat.QOperator,
                per_channel=scales == "channel",
                activation_type=quantization.QuantType.QUInt8,
                weight_type=quantization.QuantType.QInt8,
            )
            found[scales] = onnx.load(result)
    logging.disable(logging.NOTSET)
    return found
