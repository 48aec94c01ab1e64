"""Writes QONNX's quantizers out in standard operators, so that ONNX Runtime can run the model.

This follows QONNX's definitions step by step and shares no arithmetic with the importer, so that
each of the two checks the other.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import onnx

from tablenet_ir.frontend.evaluators import attribute
from tablenet_ir.frontend.loading import all_nodes, subgraphs, to_array
from tablenet_ir.frontend.qonnx_nodes import is_quantizer
from tablenet_ir.frontend.refusals import expect
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.names import Names

Operand = str | float | Array

_FIRST_OPSET_WITH_ROUND = 11


def has_quantizers(model: onnx.ModelProto) -> bool:
    return any(map(is_quantizer, all_nodes(model.graph)))


def in_standard_operators(model: onnx.ModelProto) -> onnx.ModelProto:
    """The model itself, or a copy without QONNX nodes.

    A node that cannot be written out stays, and ONNX Runtime then refuses the model.
    """
    if not has_quantizers(model):
        return model
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    versions = (entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx"))
    if (opset := next(versions, None)) is None:
        opset = _FIRST_OPSET_WITH_ROUND
        copy.opset_import.append(onnx.helper.make_opsetid("", opset))
    taken = [name for node in all_nodes(model.graph) for name in (*node.input, *node.output)]
    taken += [value.name for value in (*model.graph.input, *model.graph.initializer)]
    _rewrite(copy.graph, {}, Names(taken), opset)
    return copy


def _rewrite(
    graph: onnx.GraphProto, outer: Mapping[str, onnx.TensorProto], names: Names, opset: int
) -> None:
    constants = {**outer, **{tensor.name: tensor for tensor in graph.initializer}}
    nodes: list[onnx.NodeProto] = []
    for node in graph.node:
        if node.op_type == "Constant" and attribute(node, "value", None) is not None:
            constants[node.output[0]] = attribute(node, "value", None)
        for body in subgraphs(node):
            _rewrite(body, constants, names, opset)
        try:
            nodes += _Writer(node, constants, names, opset).run() if is_quantizer(node) else [node]
        except (LookupError, ValueError):  # a parameter is computed, missing or unknown
            nodes.append(node)
    rewritten = onnx.GraphProto(node=nodes)
    del graph.node[:]
    graph.node.extend(rewritten.node)


class _Writer:
    """Collects the standard nodes for one quantizer. All exist from opset 8 on, but for Round."""

    def __init__(
        self,
        node: onnx.NodeProto,
        constants: Mapping[str, onnx.TensorProto],
        names: Names,
        opset: int,
    ) -> None:
        self.node, self.constants, self.names, self.opset = node, constants, names, opset
        self.nodes: list[onnx.NodeProto] = []

    def run(self) -> list[onnx.NodeProto]:
        x, scale = self.real(0), self.real(1)
        if self.node.op_type == "BipolarQuant":
            self.op("Mul", self.polarity(x), scale)
        else:
            codes = self.op("Add", self.op("Div", x, scale), zero := self.real(2))
            (self.trunc if self.node.op_type == "Trunc" else self.quant)(codes, scale, zero)
        self.nodes[-1].output[0] = self.node.output[0]
        return self.nodes

    def quant(self, codes: str, scale: str, zero: str) -> str:
        if attribute(self.node, "signed", 1) and (self.width(3) == 1).any():
            expect((self.width(3) == 1).all(), "one bit among other widths")
            codes = self.polarity(codes)
        else:
            codes = self.rounded(self.saturated(codes, self.width(3)), b"ROUND")
        return self.op("Mul", self.op("Sub", codes, zero), scale)

    def trunc(self, codes: str, scale: str, zero: str) -> str:
        codes = self.nearest(codes)
        if len(self.node.input) == 5:
            codes = self.op("Div", codes, 2 ** (self.width(3) - self.width(4)))
        else:
            expect(len(self.node.input) == 6, "an unknown version")
            ratio = self.op("Div", new_scale := self.real(4), scale)
            factor = self.op(
                "Pow", 2, self.nearest(self.op("Div", self.op("Log", ratio), np.log(2)))
            )
            codes = self.saturated(self.op("Div", codes, factor), self.width(5))
            scale, zero = new_scale, self.op("Div", zero, factor)
        return self.op("Mul", self.op("Sub", self.rounded(codes, b"FLOOR"), zero), scale)

    def saturated(self, codes: str, bits: Array) -> str:
        narrow = bool(attribute(self.node, "narrow", 0))
        if attribute(self.node, "signed", 1):
            low, high = narrow - 2 ** (bits - 1), 2 ** (bits - 1) - 1
        else:
            low, high = 0 * bits, 2**bits - 1 - narrow
        return self.op("Min", self.op("Max", codes, low), high)

    def rounded(self, x: str, default: bytes) -> str:
        def of_size(operator: str, addend: float) -> str:
            size = self.op(operator, self.op("Add", self.op("Abs", x), addend))
            return self.op("Mul", self.polarity(x), size)

        modes: dict[bytes, Callable[[], str]] = {
            b"ROUND": lambda: self.nearest(x),
            b"HALF_EVEN": lambda: self.nearest(x),
            b"CEIL": lambda: self.op("Ceil", x),
            b"FLOOR": lambda: self.op("Floor", x),
            b"UP": lambda: of_size("Ceil", 0),
            b"DOWN": lambda: of_size("Floor", 0),
            b"ROUND_TO_ZERO": lambda: of_size("Floor", 0),
            b"HALF_UP": lambda: of_size("Floor", 0.5),
            b"HALF_DOWN": lambda: of_size("Ceil", -0.5),
        }
        return modes[attribute(self.node, "rounding_mode", default).upper()]()

    def nearest(self, x: str) -> str:
        """With ties to even. Without Round: the even number below, and 0, 1 or 2 more."""
        if self.opset >= _FIRST_OPSET_WITH_ROUND:
            return self.op("Round", x)
        even = self.op("Mul", self.op("Floor", self.op("Mul", x, 0.5)), 2)
        rest = self.op("Sub", x, even)
        more = self.op("Sub", self.holds("Greater", rest, 0.5), self.holds("Less", rest, 1.5))
        return self.op("Add", even, self.op("Add", more, 1))

    def polarity(self, x: str) -> str:
        """1 from zero up, and -1 below."""
        return self.op("Sub", 1, self.op("Mul", self.holds("Less", x, 0), 2))

    def holds(self, relation: str, x: str, threshold: float) -> str:
        return self.op("Cast", self.op(relation, x, threshold), to=onnx.TensorProto.FLOAT)

    def real(self, index: int) -> str:
        return self.op("Cast", self.node.input[index], to=onnx.TensorProto.FLOAT)

    def width(self, index: int) -> Array:
        return to_array(self.constants[self.node.input[index]]).astype(np.float64)

    def op(self, operator: str, *operands: Operand, **attributes: Any) -> str:
        inputs = [x if isinstance(x, str) else self.constant(x) for x in operands]
        name = self.names.fresh(f"{self.node.output[0]}.{operator}")
        self.nodes.append(onnx.helper.make_node(operator, inputs, [name], **attributes))
        return name

    def constant(self, value: float | Array) -> str:
        return self.op("Constant", value=onnx.numpy_helper.from_array(np.array(value, np.float32)))
