"""A program's outputs beside those of the model that it came from."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.evaluation.layers import LayerError, layer_errors, sample_count
from tablenet_ir.evaluation.recorded_model import model_as_compiled
from tablenet_ir.frontend.graph import Graph, Softmax
from tablenet_ir.frontend.loading import GivenModel, as_source, describe
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, TableNetWarning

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
    module: Module, given: GivenModel, inputs: Sequence[Array], outputs: Sequence[Array]
) -> Comparison:
    model = as_source(given)
    source = model_as_compiled(module, model)
    reference, wiring = Reference(source), Wiring.of(module)
    expected = reference([x[:1] for x in inputs] if wiring.states else inputs)
    count = len(expected[0]) if wiring.states else None
    if [y.size for y in expected] != [y[:count].size for y in outputs]:
        theirs, ours = ([list(y.shape[1:]) for y in ys] for ys in (expected, outputs))
        raise TableNetError(
            f"{describe(model)} is not this program's model: its outputs have the shapes {theirs}, "
            f"not {ours}"
        )
    if wiring.states:  # the model runs on its own states, and layers are compared on those
        ran = wiring.record(reference, [inputs[at] for at in wiring.frames])
        inputs, expected = ran.inputs, ran.outputs
    shapes = [x.shape for x in inputs]
    try:
        graph = import_onnx(source, sample_shapes=shapes)
    except TableNetError as error:
        reason = str(error).splitlines()[0].rstrip(":")
        warnings.warn(f"layers are not compared: {reason}", TableNetWarning, stacklevel=2)
        return Comparison(expected, False, [], 0)
    inputs = [x.reshape(-1, *port.shape) for x, port in zip(inputs, graph.inputs, strict=True)]
    logits = False
    if any(isinstance(node, Softmax) for node in graph.nodes):
        # A program does not record `--logits`, so see which form of the model it is nearer to.
        shortened = import_onnx(source, sample_shapes=shapes, logits=True)
        logits = _distance(shortened, inputs, outputs) < _distance(graph, inputs, outputs)
        if logits:
            graph, starts = shortened, range(0, len(inputs[0]), _BATCH)
            batches = [graph.evaluate([x[at : at + _BATCH] for x in inputs]) for at in starts]
            expected = [np.concatenate(parts) for parts in zip(*batches, strict=True)]
    count = sample_count(module, len(inputs[0]))
    layers = layer_errors(module, graph, [x[:count] for x in inputs])
    return Comparison(expected, logits, layers, count)


def _distance(graph: Graph, inputs: Sequence[Array], outputs: Sequence[Array]) -> float:
    """How far the outputs are from the graph's, on the first samples."""
    pairs = zip(graph.evaluate([x[:_BATCH] for x in inputs]), outputs, strict=True)
    return sum(float(np.abs(y.ravel() - ours[:_BATCH].ravel()).sum()) for y, ours in pairs)
