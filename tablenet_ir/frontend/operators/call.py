"""What an operator's function is given, and how it is registered."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import onnx

from tablenet_ir.frontend.labels import suggest_label
from tablenet_ir.frontend.loading import to_array
from tablenet_ir.frontend.refusals import NotConstant, expect
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Call:
    """One node with its inputs: tensors, constants, or None where one is left out."""

    node: onnx.NodeProto
    inputs: Sequence[Value | None]
    opset: int
    readers: Mapping[str, Sequence[str]]  # the operators that read a name; "" for the caller
    producers: Mapping[str, onnx.NodeProto]
    run: Callable[[onnx.GraphProto, Sequence[Value]], list[Value]]

    def given(self, index: int) -> Value | None:
        return self.inputs[index] if index < len(self.inputs) else None

    def value(self, index: int) -> Value:
        x = self.given(index)
        if x is None:
            raise ValueError(f"its input {index + 1} is missing")
        return x

    def values(self) -> list[Value]:
        return [self.value(index) for index in range(len(self.inputs))]

    def tensor(self, index: int = 0) -> Tensor:
        """An input that depends on the model's inputs, where the others are to be constants."""
        x = self.value(index)
        if not isinstance(x, Tensor):
            varying = next(i for i, other in enumerate(self.inputs) if isinstance(other, Tensor))
            raise self._not_constant(varying)
        return x

    def constant(self, index: int, default: Any = None) -> Array:
        if default is not None and self.given(index) is None:
            return np.asarray(default)
        x = self.value(index)
        if isinstance(x, Tensor):
            raise self._not_constant(index)
        return x

    def _not_constant(self, index: int) -> NotConstant:
        x = self.inputs[index]
        assert isinstance(x, Tensor)
        return NotConstant(f"its input {self.node.input[index]!r} must be a constant", x.source)

    def is_read(self, output: int) -> bool:
        """Whether the model has a use for one of the node's outputs."""
        name = self.node.output[output] if output < len(self.node.output) else ""
        return bool(name and self.readers[name])

    def has(self, name: str) -> bool:
        return any(attribute.name == name for attribute in self.node.attribute)

    def attribute(self, name: str, default: Any = None) -> Any:
        """Text comes as `str` and tensors as arrays. Without a default it has to be there."""
        for attribute in self.node.attribute:
            if attribute.name == name:
                return _plain(onnx.helper.get_attribute_value(attribute))
        expect(default is not None, f"its attribute {name!r} is missing")
        return default

    def argument(self, name: str, index: int, default: Any = None) -> Array:
        """What older opsets give as an attribute and newer ones as an input."""
        return np.asarray(self.attribute(name)) if self.has(name) else self.constant(index, default)

    def integers(self, name: str, index: int, default: Sequence[int] | None = None) -> list[int]:
        return [int(n) for n in self.argument(name, index, default).ravel()]

    def label(self, weight: int) -> str:
        """A name for the layer whose weights are this input."""
        name = self.node.input[weight]
        producer = self.producers.get(name)
        if producer is not None and producer.input:  # dequantized or transposed weights
            name = producer.input[0]
        return suggest_label(name, self.node.name)

    def with_inputs(self, *inputs: Value | None, names: Sequence[int]) -> Call:
        """The same attributes on other inputs, which stand for those at the positions `names`."""
        node = onnx.NodeProto()
        node.CopyFrom(self.node)
        node.input[:] = [self.node.input[i] if i < len(self.inputs) else "" for i in names]
        return replace(self, node=node, inputs=inputs)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, onnx.TensorProto | onnx.SparseTensorProto):
        return to_array(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


Function = Callable[[Call], Value | list[Value]]
F = TypeVar("F", bound=Function)


@dataclass(frozen=True)
class Operator:
    """`limits` is for the manual. With `folds`, the function also handles all-constant inputs."""

    function: Function
    limits: str
    folds: bool


OPERATORS: dict[str, Operator] = {}


def operator(*names: str, limits: str = "", folds: bool = False) -> Callable[[F], F]:
    """Register a function. Names outside the default domain start with theirs."""

    def register(function: F) -> F:
        OPERATORS.update(dict.fromkeys(names, Operator(function, limits, folds)))
        return function

    return register


def operator_name(node: onnx.NodeProto) -> str:
    return node.op_type if node.domain in ("", "ai.onnx") else f"{node.domain}.{node.op_type}"
