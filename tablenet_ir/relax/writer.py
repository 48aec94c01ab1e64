"""Writes Relax calls down as an ONNX model, which the ONNX frontend then reads."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
import tvm
from onnx import helper
from tvm import relax

from tablenet_ir.frontend.refusals import Unsupported, refuse_if
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.names import Names

_OPSET = 21


def _is_constant(expr: Any) -> bool:
    return isinstance(expr, tvm.ir.GenericConst) and isinstance(expr.ty, relax.TensorType)


def known_shape(expr: Any) -> list[Any] | None:
    """A tensor's sizes: integers, or expressions where they are symbolic."""
    if not isinstance(expr.ty, relax.TensorType) or not isinstance(expr.ty.shape, relax.ShapeExpr):
        return None
    return [int(n) if isinstance(n, tvm.tirx.IntImm) else n for n in expr.ty.shape.values]


def shape_of(expr: Any) -> list[Any]:
    """The sizes of a tensor that a region can hold. Only the first may be a variable."""
    shape = known_shape(expr)
    if shape is None:
        raise Unsupported("it works on something other than a tensor of known shape")
    fixed = shape[1:] if shape and isinstance(shape[0], relax.Var) else shape
    refuse_if(not all(isinstance(n, int) for n in fixed), "a size other than the batch is symbolic")
    return shape


def dtype_of(expr: Any) -> np.dtype[Any]:
    try:
        return np.dtype(str(expr.ty.dtype))
    except TypeError:
        raise Unsupported(f"it works on the type {expr.ty.dtype}") from None


def element_type(expr: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(dtype_of(expr))


def number(expr: Any) -> Any:
    refuse_if(not isinstance(expr, tvm.tirx.IntImm | tvm.tirx.FloatImm), "an argument is symbolic")
    return expr.value


class Writer:
    """A variable that no earlier call has defined becomes an input of the model."""

    def __init__(self) -> None:
        self.inputs: list[Any] = []
        self._declared: list[onnx.ValueInfoProto] = []
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._names = Names(separator="_")
        self._tensors: dict[Any, str] = {}

    def node(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """Inputs are Relax expressions, results of earlier nodes, or constants for NumPy."""
        names = [self._operand(x) for x in inputs]
        result = self._names.fresh(operator.lower())
        self._nodes.append(helper.make_node(operator, names, [result], **attributes))
        return result

    def define(self, variable: Any, result: str) -> None:
        """Give the result of a node the name of the variable that it stands for."""
        name = self._tensors[variable] = self._names.fresh(variable.name)
        next(node for node in reversed(self._nodes) if node.output[0] == result).output[0] = name

    def model(self, outputs: Sequence[Any]) -> onnx.ModelProto:
        results = [
            helper.make_tensor_value_info(self._tensors[y], element_type(y), None) for y in outputs
        ]
        graph = helper.make_graph(self._nodes, "region", self._declared, results, self._constants)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", _OPSET)])

    def _operand(self, x: Any) -> str:
        if isinstance(x, str):
            return x
        if isinstance(x, relax.Var):
            return self._tensors.get(x) or self._declare(x)
        if isinstance(x, relax.Expr):
            refuse_if(not _is_constant(x), "an operand is neither a variable nor a constant")
            dtype_of(x)
            x = x.value.numpy()
        return self._constant(np.asarray(x))

    def _declare(self, variable: Any) -> str:
        sizes = [n if isinstance(n, int) else "batch" for n in shape_of(variable)]
        name = self._tensors[variable] = self._names.fresh(variable.name)
        self.inputs.append(variable)
        self._declared.append(helper.make_tensor_value_info(name, element_type(variable), sizes))
        return name

    def _constant(self, value: Array) -> str:
        self._constants.append(onnx.numpy_helper.from_array(value, self._names.fresh("constant")))
        return self._constants[-1].name
