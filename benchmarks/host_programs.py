"""The programs and peers that the host benchmark times, kept in a folder for quick reruns."""

from __future__ import annotations

import functools
import sys
import time
from pathlib import Path
from typing import Any

import onnx
from common import Data
from host_peers import quantized, simplified, without_softmax

import tablenet_ir
from tablenet_ir.backends.tvm import find_target
from tablenet_ir.backends.tvm.code.isa import Avx2, find_isa
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.support.arrays import Array

MLPS, LENETS = ("mnist_mlp", "fashion_mlp"), ("mnist_lenet", "fashion_lenet")
REAL_MODELS = ("kws_dscnn", "cifar_resnet8", "vww_mobilenet", "toycar_autoencoder", "ecg_tcn")
# The ways to compile. `MATCHED` is `--min-db` at the fidelity of ONNX Runtime's better int8.
DROP, FOUR_BITS, DEFAULT, MATCHED = "--max-drop 0.5", "--bits 4", "default", "--min-db"
TARGET = "avx2" if isinstance(find_isa(find_target()), Avx2) else "host"
_SEARCHED_IMAGES, _CALIBRATED_IMAGES = 4000, 512


class Programs:
    """Makes each program and ONNX model on first use, unless `folder` already holds it."""

    def __init__(self, shared: Path, folder: Path) -> None:
        self._folder = folder
        self.data = functools.cache(lambda name: Data.load(shared, name, _SEARCHED_IMAGES))
        self.int8_fidelity = functools.cache(self._measure_int8)
        self._expected = functools.cache(self._float_outputs)

    def float_model(self, name: str) -> Path:
        """The model without a final Softmax, which hides most errors or magnifies them."""
        path = self._folder / f"{name}.onnx"
        if not path.exists():
            onnx.save(without_softmax(self.data(name).model), path)
        return path

    def onnx_models(self, name: str) -> dict[str, Path]:
        """Two forms of the float model, and two of its int8 quantization."""
        kinds = ("float_simplified", "int8_tensor", "int8_channel")
        paths = {kind: self._folder / f"{name}.{kind}.onnx" for kind in kinds}
        if not all(path.exists() for path in paths.values()):
            model = onnx.load(self.float_model(name))
            onnx.save(simplified(model), paths["float_simplified"])
            samples = self.data(name).calibration[:_CALIBRATED_IMAGES]
            for scales, int8 in quantized(model, samples).items():
                onnx.save(int8, paths[f"int8_{scales}"])
        return {"float": self.float_model(name), **paths}

    def fidelity(self, name: str, outputs: Array) -> float:
        """The dB of these outputs for the test samples."""
        expected = self._expected(name)
        return fidelity(outputs.reshape(expected.shape), expected)

    def _float_outputs(self, name: str) -> Array:
        return Reference(self.float_model(name))([self.data(name).test])[-1]

    def _measure_int8(self, name: str) -> float:
        """The better fidelity of per-tensor and per-channel scales."""
        paths = (path for kind, path in self.onnx_models(name).items() if kind.startswith("int8"))
        outputs = (Reference(path)([self.data(name).test])[-1] for path in paths)
        return max(self.fidelity(name, y) for y in outputs)

    def module(self, name: str, flags: str) -> tablenet_ir.Module:
        path = self._folder / f"{name}.{flags.strip('-').replace(' ', '-')}.{TARGET}.lut"
        if not path.exists():
            options = self._options(name, flags)
            start = time.process_time()
            module = tablenet_ir.compile(self.float_model(name), target=TARGET, **options)
            seconds = time.process_time() - start
            print(f"{name}, {flags}: compiled in {seconds:.0f} s of CPU time", file=sys.stderr)
            module.save(path)
        return tablenet_ir.load(path)

    def _options(self, name: str, flags: str) -> dict[str, Any]:
        x, labels = self.data(name).calibration, self.data(name).calibration_labels
        if flags == DROP:
            return {"calibration": x, "labels": labels, "max_drop": 0.5}
        if flags == MATCHED:
            return {"calibration": x, "min_db": self.int8_fidelity(name)}
        return {"calibration": x[:_CALIBRATED_IMAGES], "bits": 4 if flags == FOUR_BITS else None}
