"""The other ways to run a model on the host: ONNX Runtime's int8 and TVM's own float build."""

from __future__ import annotations

import logging
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import onnx
import tvm
from onnxruntime import quantization
from tvm import relax
from tvm.relax.frontend.onnx import from_onnx

from tablenet_ir.backends.tvm import find_target
from tablenet_ir.support.arrays import Array
from tablenet_ir.timing import Job


class _Samples:
    """What ONNX Runtime's quantizer asks of a reader of calibration data."""

    def __init__(self, name: str, samples: Array) -> None:
        self._feeds = iter([{name: sample[None]} for sample in samples])

    def get_next(self) -> dict[str, Array] | None:
        return next(self._feeds, None)


def quantized(model: Path, calibration: Array) -> onnx.ModelProto:
    """Static quantization to uint8 activations and int8 weights, after its own preprocessing."""
    name = onnx.load(model).graph.input[0].name
    with tempfile.TemporaryDirectory() as folder:
        prepared, result = Path(folder, "prepared.onnx"), Path(folder, "int8.onnx")
        logging.disable(logging.WARNING)
        quantization.quant_pre_process(model, prepared, skip_symbolic_shape=True)
        quantization.quantize_static(
            prepared,
            result,
            _Samples(name, calibration),
            quant_format=quantization.QuantFormat.QOperator,
            activation_type=quantization.QuantType.QUInt8,
            weight_type=quantization.QuantType.QInt8,
        )
        logging.disable(logging.NOTSET)
        return onnx.load(result)


class TvmFloat:
    """TVM's importer and CPU pipeline, with fixed shapes and fast math. No schedule is tuned."""

    def __init__(self, model: Path) -> None:
        self._model = onnx.load(model)
        self._built: dict[int, Any] = {}

    def __call__(self, arrays: Sequence[Array]) -> Job:
        (x,) = arrays
        if len(x) not in self._built:
            self._built[len(x)] = self._build(x)
        function = self._built[len(x)]
        return lambda: function(tvm.runtime.tensor(x)).numpy()

    def _build(self, x: Array) -> Any:
        with warnings.catch_warnings(action="ignore"):
            module = from_onnx(self._model, {self._model.graph.input[0].name: list(x.shape)})
        target = tvm.target.Target({**find_target().export(), "fast-math": True, "opt-level": 3})
        module = relax.transform.DecomposeOpsForInference()(module)
        executable = tvm.compile(module, target, relax_pipeline=relax.get_default_pipeline(target))
        return relax.VirtualMachine(executable, tvm.cpu())["main"]
