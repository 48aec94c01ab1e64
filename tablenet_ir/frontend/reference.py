"""Runs the original model on ONNX Runtime, with the shapes that the float graph has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend.loading import ModelSource, describe, load_model
from tablenet_ir.frontend.operators.classical import class_names
from tablenet_ir.frontend.signature import declare, true_inputs
from tablenet_ir.frontend.standard import in_standard_operators
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.optional import needing

_BATCH_SAMPLES = 256
_BATCH_ELEMENTS = 2**18  # of input; the layers inside are often a hundred times as large
# On x86 without VNNI, ONNX Runtime's quick int8 kernels saturate sums of products at 16 bits, which
# can cost 40 dB. The first setting picks exact kernels, but fails on some QDQ models. The second
# computes those in floats, as they are written.
_EXACT_INT8_SETTINGS = ("session.x64quantprecision", "session.disable_quant_qdq")


class Reference:
    """Takes one `[samples, *shape]` array per input and gives one per output.

    Class names come as their positions in the model's list, and maps as rows of their values.
    QONNX's quantizers, which ONNX Runtime lacks, are written out in standard operators.
    """

    def __init__(self, model: ModelSource) -> None:
        proto = load_model(model)
        self._name = describe(model)
        self._inputs = true_inputs(proto.graph)
        self._classes = {name: i for i, name in enumerate(class_names(proto.graph))}
        self._columns = _map_keys(proto.graph)
        self._session = _session(in_standard_operators(proto), self._name)

    def __call__(self, xs: Sequence[Array]) -> list[Array]:
        if len(xs) != len(self._inputs) or len({len(x) for x in xs}) != 1 or not len(xs[0]):
            raise TableNetError(
                f"{self._name} needs {len(self._inputs)} arrays with the same number of samples"
            )
        inputs = [declare(value, x.shape) for value, x in zip(self._inputs, xs, strict=True)]
        # Give each sample the rank of the model's tensor.
        xs = [
            x[:, None] if x.ndim == len(declared.sizes) else x
            for declared, x in zip(inputs, xs, strict=True)
        ]
        dtypes = [declared.dtype for declared in inputs]
        leading = [declared.sizes[0] if declared.sizes else 1 for declared in inputs]
        if all(x.shape[1:2] == (1,) for x in xs):
            if isinstance(leading[0], int) and leading[0] > 1:
                return self._in_batches(xs, dtypes, leading[0], fill=True)
            is_batch = len(xs[0]) > 1 and all(isinstance(size, str) for size in leading)
            if is_batch and self._takes_batches(xs, dtypes):
                rows = _BATCH_ELEMENTS // sum(x[0].size for x in xs)
                return self._in_batches(xs, dtypes, min(max(rows, 1), _BATCH_SAMPLES), fill=False)
        results = [self._run([x[i] for x in xs], dtypes) for i in range(len(xs[0]))]
        stacks = [np.stack(ys) for ys in zip(*results, strict=True)]
        return [y[:, 0] if y.shape[1:2] == (1,) else y for y in stacks]

    def _takes_batches(self, xs: Sequence[Array], dtypes: Sequence[np.dtype[Any]]) -> bool:
        """Whether the model runs on several samples, and gives a row of each output for each."""
        one = self._run([x[0] for x in xs], dtypes)
        try:
            two = self._run([x[[0, 0], 0] for x in xs], dtypes)
        except TableNetError:
            return False
        pairs = zip(one, two, strict=True)
        return all(a.shape[:1] == (1,) and b.shape == (2, *a.shape[1:]) for a, b in pairs)

    def _in_batches(
        self, xs: Sequence[Array], dtypes: Sequence[np.dtype[Any]], rows: int, fill: bool
    ) -> list[Array]:
        count = len(xs[0])
        results = []
        for start in range(0, count, rows):
            chosen = np.arange(start, start + rows if fill else min(start + rows, count)) % count
            results.append(self._run([x[chosen, 0] for x in xs], dtypes))
        return [np.concatenate(ys)[:count] for ys in zip(*results, strict=True)]

    def _run(self, xs: Sequence[Array], dtypes: Sequence[np.dtype[Any]]) -> list[Array]:
        feeds = {
            value.name: np.array(x, dtype, order="C")
            for value, x, dtype in zip(self._inputs, xs, dtypes, strict=True)
        }
        try:
            return [self._as_array(y) for y in self._session.run(None, feeds)]
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise TableNetError(f"ONNX Runtime cannot run {self._name}: {error}") from None

    def _as_array(self, y: Array | list[dict[Any, float]]) -> Array:
        if isinstance(y, list):
            return np.array([[row[key] for key in self._columns] for row in y], np.float32)
        if y.dtype == object:
            return np.array([self._classes[name] for name in y.flat], np.int64).reshape(y.shape)
        return y


def _session(model: onnx.ModelProto, name: str) -> Any:
    with needing("onnxruntime"):
        import onnxruntime

    for setting in _EXACT_INT8_SETTINGS:
        options = onnxruntime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 4, 1
        options.add_session_config_entry(setting, "1")
        try:
            return onnxruntime.InferenceSession(
                model.SerializeToString(), options, providers=["CPUExecutionProvider"]
            )
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            reason = str(error)
    raise TableNetError(f"ONNX Runtime cannot load {name}: {reason}")


def _map_keys(graph: onnx.GraphProto) -> list[int | str]:
    """The keys of a ZipMap, in the order of its input's columns."""
    for node in graph.node:
        for attribute in node.attribute if node.op_type == "ZipMap" else ():
            if attribute.ints or attribute.strings:
                return [*attribute.ints, *(s.decode(errors="replace") for s in attribute.strings)]
    return []
