"""What the user's own model gives, which is what every program is checked against."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import onnx

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.loading import ModelSource, load_model
from tablenet_ir.frontend.logits import stopped_at_logits
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.search.agreement import Agreement, agreement
from tablenet_ir.search.closed_loop import CalibrationStream
from tablenet_ir.search.problem import evaluate
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.optional import is_importable

# Two float computations of one model agree better than this, even where one rounds as a quantized
# model does and ties fall the other way.
SAME_MODEL_DB = 30.0
_FEW_SAMPLES = 16


class Original:
    """Runs the ONNX file on ONNX Runtime, which shares no code with TableNet's importer.

    `graph` is the imported model. Where ONNX Runtime cannot run the file, the graph answers
    instead, and `obstacle` says why. `whole_graph` is given with `--logits`, and imports the model
    with its final Softmax. `stream` is given with `--state`.
    """

    def __init__(
        self,
        model: ModelSource,
        graph: g.Graph,
        whole_graph: Callable[[], g.Graph] | None = None,
        stream: CalibrationStream | None = None,
    ) -> None:
        self.graph, self._model, self._whole_graph = graph, model, whole_graph
        self.stream = stream
        self.obstacle = ""

    @cached_property
    def proto(self) -> onnx.ModelProto:
        return load_model(self._model)

    def __call__(self, samples: Sequence[Array]) -> list[Array]:
        """One `[samples, *shape]` array for each output of the graph."""
        try:
            expected = self.on_runtime(samples)
        except TableNetError as error:
            self.obstacle = str(error).partition("\n")[0].rstrip(". ")
            return float_outputs(self.graph, samples)
        if self._hides_its_softmax(samples, expected):
            return float_outputs(self.graph, samples)
        return expected

    def on_runtime(self, samples: Sequence[Array]) -> list[Array]:
        """The same from ONNX Runtime alone, or a `TableNetError`."""
        if not is_importable("onnxruntime"):
            raise TableNetError("ONNX Runtime is not installed")
        outputs = self._reference(samples)
        count = len(samples[0])
        try:
            pairs = zip(outputs, self.graph.outputs, strict=True)
            return [y.reshape(count, *port.shape) for y, port in pairs]
        except ValueError:
            shapes = [list(y.shape[1:]) for y in outputs]
            raise TableNetError(f"ONNX Runtime gives outputs of other shapes, {shapes}") from None

    @cached_property
    def _reference(self) -> Reference:
        return Reference(stopped_at_logits(self.proto) if self._whole_graph else self.proto)

    def _hides_its_softmax(self, samples: Sequence[Array], expected: Sequence[Array]) -> bool:
        """Whether ONNX Runtime could not be stopped at the logits, but vouches for the graph's.

        Some operators, such as QLinearSoftmax and LinearClassifier, have the logits only inside
        them. The graph's logits are right if the graph with its Softmax agrees with the file.
        """
        if self._whole_graph is None:
            return False
        few = [x[:_FEW_SAMPLES] for x in samples]
        if _agrees(self.graph, few, [y[:_FEW_SAMPLES] for y in expected]):
            return False
        return _agrees(self._whole_graph(), few, Reference(self.proto)(few))


def agreements(
    graph: g.Graph, found: Sequence[Array], expected: Sequence[Array]
) -> tuple[Agreement, ...]:
    """One for each output. Integers must be equal, unless they are a quantized model's codes."""
    is_quantized = any(isinstance(node, g.Quantize) for node in graph.nodes)
    results = []
    for port, y, right in zip(graph.outputs, found, expected, strict=True):
        are_codes = is_quantized and port.dtype.kind in "iu" and port.dtype.itemsize <= 2
        exact = port.dtype.kind != "f" and not are_codes
        results.append(agreement(port.name, y, right, exact))
    return tuple(results)


def float_outputs(graph: g.Graph, samples: Sequence[Array]) -> list[Array]:
    """What the float graph gives for any number of samples."""
    return evaluate(graph, samples, [port.tensor for port in graph.outputs])


def _agrees(graph: g.Graph, samples: Sequence[Array], expected: Sequence[Array]) -> bool:
    found = agreements(graph, float_outputs(graph, samples), expected)
    return min(output.db for output in found) >= SAME_MODEL_DB
