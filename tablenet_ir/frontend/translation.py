"""Walks an ONNX graph, operator by operator, and gathers every node that cannot be imported."""

from __future__ import annotations

import enum
import math
from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass

import numpy as np
import onnx

from tablenet_ir.frontend import folding
from tablenet_ir.frontend.builder import Builder
from tablenet_ir.frontend.exactness import keep_exact
from tablenet_ir.frontend.inference import infer_tensors
from tablenet_ir.frontend.layout import Layout
from tablenet_ir.frontend.loading import all_nodes, subgraphs, to_array
from tablenet_ir.frontend.operators import OPERATORS
from tablenet_ir.frontend.operators.call import Call, operator_name
from tablenet_ir.frontend.refusals import (
    NotConstant,
    Unsupported,
    expect,
    refuse_if,
    unknown_operator,
)
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Shape
from tablenet_ir.support.errors import TableNetError

MAX_VISITS = 500_000  # nodes, counting each turn of a loop
_MOST_SETTING_ELEMENTS = 16  # a larger input is taken to be data, which nobody would fix

# What an operator's function raises when a node's attributes or shapes make no sense.
_MALFORMED = (ValueError, LookupError, TypeError, ArithmeticError, AttributeError, MemoryError)


class Lost(enum.Enum):
    """The output of a node that could not be imported, as far as its kind is known."""

    TENSOR = enum.auto()
    CONSTANT = enum.auto()


class _AlreadyReported(Exception):
    """A subgraph's result is lost."""


Scope = MutableMapping[str, Value | Lost]


@dataclass(frozen=True)
class Fault:
    place: str
    error: Exception
    hint: str = ""

    @property
    def malformed(self) -> bool:
        return not isinstance(self.error, Unsupported)

    def __str__(self) -> str:
        return f"{self.place}: {'it is malformed: ' * self.malformed}{self.error}{self.hint}"


def _reads(node: onnx.NodeProto) -> Iterator[str]:
    yield from filter(None, node.input)
    for graph in subgraphs(node):
        yield from (output.name for output in graph.output)
        yield from (name for inner in graph.node for name in _reads(inner))


def _varies(inputs: Sequence[Value | Lost | None]) -> bool:
    return any(x is Lost.TENSOR or isinstance(x, Tensor) for x in inputs)


def _live_nodes(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    """The nodes that the outputs need, each after those it reads, and else in the file's order."""
    nodes = list(graph.node)
    producers = {name: i for i, node in enumerate(nodes) for name in node.output if name}
    order: dict[int, None] = {}
    entered = set()
    pending = [producers[y.name] for y in reversed(graph.output) if y.name in producers]
    while pending:
        if pending[-1] in entered:
            order.setdefault(pending.pop())
            continue
        entered.add(pending[-1])
        needed = {producers[name] for name in _reads(nodes[pending[-1]]) if name in producers}
        pending += sorted(needed - entered, reverse=True)
    return [nodes[i] for i in order]


class Translation:
    """One pass over a model. After a fault it goes on, to find the others.

    Given `input_shapes`, it can check their attributes too, and not only their operators.
    """

    def __init__(self, model: onnx.ModelProto, input_shapes: Mapping[str, Shape] | None) -> None:
        self._model, self._input_shapes = model, input_shapes
        self._inferred: dict[str, tuple[int, Shape]] | None = None
        self.opsets = {
            "" if entry.domain == "ai.onnx" else entry.domain: entry.version
            for entry in model.opset_import
        }
        self.readers: dict[str, list[str]] = defaultdict(list)
        self.producers: dict[str, onnx.NodeProto] = {}
        for node in all_nodes(model.graph):
            self.producers.update(dict.fromkeys(node.output, node))
            for name in node.input:
                self.readers[name].append(node.op_type)
        for output in model.graph.output:
            self.readers[output.name].append("")
        self.builder = Builder([*self.producers, *(value.name for value in model.graph.input)])
        self.faults: dict[str, Fault] = {}
        self._visits = 0

    def run(self, graph: onnx.GraphProto, scope: Scope, top: bool = True) -> list[Value | Lost]:
        """The outputs of a graph whose inputs are in `scope`."""
        sparse = [(tensor.values.name, tensor) for tensor in graph.sparse_initializer]
        for name, tensor in [*((tensor.name, tensor) for tensor in graph.initializer), *sparse]:
            try:
                scope[name] = to_array(tensor)
            except ValueError as error:
                raise TableNetError(f"initializer {name!r}: {error}") from None
        for node in _live_nodes(graph):
            self._visit(node, scope, top)
        for output in graph.output:
            if output.name not in scope:
                raise TableNetError(f"nothing defines the output {output.name!r}")
        return [scope[output.name] for output in graph.output]

    def _visit(self, node: onnx.NodeProto, scope: Scope, top: bool) -> None:
        self._visits += 1
        if self._visits > MAX_VISITS:
            raise TableNetError(f"the model unrolls to more than {MAX_VISITS:,} nodes")
        first_new = len(self.builder.positions)
        found = [scope.get(name) if name else None for name in node.input]
        inputs = [None if isinstance(x, Lost) else x for x in found]
        lost = any(isinstance(x, Lost) for x in found)
        try:
            for name in filter(None, node.input):
                expect(name in scope, f"nothing defines its input {name!r} before it")
            for name in filter(None, node.output if top else ()):
                expect(name not in scope, f"its output {name!r} is already defined")
            if lost:
                scope.update(dict.fromkeys(node.output, self._lose(node, found)))
                return
            with np.errstate(all="ignore"):
                results = self._evaluate(node, inputs, scope)
        except (Unsupported, _AlreadyReported, *_MALFORMED) as error:
            self._report(node, error)
            for name in filter(None, node.output):
                if not _varies(found):
                    scope[name] = Lost.CONSTANT
                elif top and isinstance(error, Unsupported):
                    scope[name] = self._stand_in(name)
                else:
                    scope[name] = Lost.TENSOR
            return
        for name, y in zip(node.output, results, strict=False):
            scope[name] = y
            named = top and name
            if named and isinstance(y, Tensor) and self.builder.positions[y.source] >= first_new:
                self.builder.claim(y.source, name)

    def _evaluate(
        self, node: onnx.NodeProto, inputs: list[Value | None], scope: Scope
    ) -> Sequence[Value]:
        for name, x in zip(node.input, inputs, strict=True):
            if isinstance(x, np.ndarray) and x.dtype.kind == "f":
                refuse_if(np.isnan(x).any(), f"its constant {name!r} holds NaN")
        operator = OPERATORS.get(operator_name(node))
        constants = [x for x in inputs if not isinstance(x, Tensor)]
        if len(constants) == len(inputs) and not (operator and operator.folds):
            return folding.fold(node, constants, self.opsets)
        if operator is None:
            raise unknown_operator(operator_name(node))

        def run_body(body: onnx.GraphProto, arguments: Sequence[Value]) -> list[Value]:
            names = (value.name for value in body.input)
            inner: Scope = dict(zip(names, arguments, strict=True))
            results = self.run(body, ChainMap(inner, scope), top=False)
            values = [y for y in results if not isinstance(y, Lost)]
            if len(values) < len(results):
                raise _AlreadyReported
            return values

        self.builder.stem = next(filter(None, node.output))
        opset = self.opsets.get("" if node.domain == "ai.onnx" else node.domain, 1)
        nodes_before = len(self.builder.nodes)
        results = operator.function(
            Call(node, inputs, opset, self.readers, self.producers, run_body)
        )
        results = results if isinstance(results, list) else [results]
        for name in filter(None, node.output[len(results) :]):
            refuse_if(self.readers[name], f"its output {name!r} is not supported")
        if any(True for _ in subgraphs(node)):  # their nodes have been seen to, one by one
            return results
        return keep_exact(self.builder, nodes_before, inputs, results)

    def _lose(self, node: onnx.NodeProto, found: Sequence[Value | Lost | None]) -> Lost:
        if not _varies(found) or node.op_type in ("Shape", "Size"):
            return Lost.CONSTANT
        if operator_name(node) not in OPERATORS:
            raise unknown_operator(operator_name(node))
        return Lost.TENSOR

    def _report(self, node: onnx.NodeProto, error: Exception) -> None:
        if not isinstance(error, _AlreadyReported):
            name = repr(node.name) if node.name else f"giving {next(filter(None, node.output))!r}"
            place = f"{repr(operator_name(node))[1:-1]} node {name}"
            hint = self._const_hint(error.tensor) if isinstance(error, NotConstant) else ""
            fault = Fault(place, error, hint)
            self.faults.setdefault(str(fault), fault)

    def _const_hint(self, tensor: str) -> str:
        """Suggests `--const`, if a tensor depends only on small inputs and others would be left."""
        nodes, shapes = self.builder.nodes, self.builder.shapes
        sources, pending = {tensor}, [tensor]
        while pending:
            if node := nodes.get(pending.pop()):
                pending += set(node.inputs) - sources
                sources.update(node.inputs)
        inputs = [value.name for value in self._model.graph.input if value.name in shapes]
        needed = [name for name in inputs if name in sources]
        are_small = all(math.prod(shapes[name]) <= _MOST_SETTING_ELEMENTS for name in needed)
        if not (are_small and 0 < len(needed) < len(inputs)):
            return ""
        flags = " ".join(f"--const {name}=VALUE" for name in needed)
        return f"; an input that never changes can be fixed, here with {flags}"

    def _stand_in(self, name: str) -> Tensor | Lost:
        """A tensor of the right shape, so that the nodes after a fault can be checked too."""
        if self._input_shapes is None or not any(self.readers[name]):
            return Lost.TENSOR
        if self._inferred is None:
            self._inferred = infer_tensors(self._model, self._input_shapes)
        try:
            element, shape = self._inferred[name]
            dtype = np.dtype(onnx.helper.tensor_dtype_to_np_dtype(element))
            return Tensor(self.builder, self.builder.declare(name, shape), Layout.of(shape), dtype)
        except (KeyError, Unsupported):
            return Lost.TENSOR
