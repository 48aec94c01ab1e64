"""A program's outputs beside those of the model that it came from."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tablenet_ir.evaluation.layers import LayerError, layer_errors, sample_count
from tablenet_ir.frontend.graph import Graph, Softmax
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir.errors import TableNetError, TableNetWarning
from tablenet_ir.ir.geometry import Array
from tablenet_ir.ir.module import Module

_BATCH = 32


@dataclass(frozen=True)
class Comparison:
    """`expected` has the model's array for each output of the program.

    With `logits`, the program stops before the model's last Softmax, and so does `expected`.
    """

    expected: list[Array]
    logits: bool
    layers: list[LayerError]
    layer_samples: int


def compare(
    module: Module, model: Path, inputs: Sequence[Array], outputs: Sequence[Array]
) -> Comparison:
    expected = Reference(model)(inputs)
    if [y.size for y in expected] != [y.size for y in outputs]:
        theirs, ours = ([list(y.shape[1:]) for y in ys] for ys in (expected, outputs))
        raise TableNetError(
            f"{model} is not this program's model: its outputs have the shapes {theirs}, not {ours}"
        )
    shapes = [x.shape for x in inputs]
    try:
        graph = import_onnx(model, sample_shapes=shapes)
    except TableNetError as error:
        reason = str(error).splitlines()[0].rstrip(":")
        warnings.warn(f"layers are not compared: {reason}", TableNetWarning, stacklevel=2)
        return Comparison(expected, False, [], 0)
    inputs = [x.reshape(-1, *port.shape) for x, port in zip(inputs, graph.inputs, strict=True)]
    logits = _stops_at_logits(graph, outputs)
    if logits:
        graph = import_onnx(model, sample_shapes=shapes, logits=True)
        starts = range(0, len(inputs[0]), _BATCH)
        batches = [graph.evaluate([x[at : at + _BATCH] for x in inputs]) for at in starts]
        expected = [np.concatenate(parts) for parts in zip(*batches, strict=True)]
    count = sample_count(module, len(inputs[0]))
    layers = layer_errors(module, graph, [x[:count] for x in inputs])
    return Comparison(expected, logits, layers, count)


def _stops_at_logits(graph: Graph, outputs: Sequence[Array]) -> bool:
    """Whether an output that the model makes with a Softmax is far from summing to one."""
    nodes = {node.name: node for node in graph.nodes}
    for port, y in zip(graph.outputs, outputs, strict=True):
        if isinstance(node := nodes.get(port.tensor), Softmax) and y.dtype.kind == "f":
            rows = y.reshape(-1, port.shape[-1]).astype(np.float64)
            with np.errstate(over="ignore"):
                shares = np.exp(rows) if node.log else rows
            if shares.min() < -0.1 or not math.isclose(shares.sum(axis=1).mean(), 1, abs_tol=0.5):
                return True
    return False
