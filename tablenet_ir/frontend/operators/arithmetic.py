"""Arithmetic, comparisons and casts."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import onnx

from tablenet_ir.frontend import algebra
from tablenet_ir.frontend.algebra import add, affine, apply, is_zero, multiply, subtract
from tablenet_ir.frontend.movement import expand
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import Unsupported, expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.support.arrays import Array

_KINDS: dict[str, algebra.Kind] = {
    "Add": "add",
    "Sum": "add",
    "Mean": "add",
    "Sub": "subtract",
    "Mul": "multiply",
    "And": "minimum",
    "Min": "minimum",
    "Or": "maximum",
    "Max": "maximum",
}
_COMPARISONS: dict[str, Callable[..., Array]] = {
    "Greater": np.greater,
    "GreaterOrEqual": np.greater_equal,
    "Less": np.less,
    "LessOrEqual": np.less_equal,
    "Equal": np.equal,
}


def _operands(call: Call) -> tuple[Value, Value]:
    """Before opset 7, `axis` says where the second operand lines up with the first."""
    a, b = call.value(0), call.value(1)
    if call.has("axis") and call.attribute("broadcast", 0):
        b = b.reshape(b.shape + (1,) * (a.ndim - call.attribute("axis") % a.ndim - b.ndim))
    return a, b


def _is_integer(x: Value) -> bool:
    return x.dtype.kind in "iub"


@operator("Add", "Sub", "Mul", "And", "Or")
def binary(call: Call) -> Tensor:
    return algebra.combine(_KINDS[call.node.op_type], *_operands(call))


@operator("Sum", "Mean", "Max", "Min")
def variadic(call: Call) -> Tensor:
    first, *others = sorted(call.values(), key=lambda x: not isinstance(x, Tensor))
    assert isinstance(first, Tensor)
    kind = _KINDS[call.node.op_type]
    y = functools.reduce(lambda a, b: algebra.combine(kind, a, b), others, first)
    return affine(y, 1 / len(call.inputs)) if call.node.op_type == "Mean" else y


def _with_one_constant(call: Call, label: str, function: Callable[..., Array]) -> Tensor:
    a, b = _operands(call)
    if isinstance(a, Tensor) and not isinstance(b, Tensor):
        return apply(a, label, function, b)
    if isinstance(b, Tensor) and not isinstance(a, Tensor):
        return apply(b, label, lambda x, constant: function(constant, x), a).astype(a.dtype)
    raise Unsupported("one of its operands must be a constant")


@operator("Div", limits="integers: one constant operand")
def div(call: Call) -> Tensor:
    if _is_integer(call.value(0)):
        return _with_one_constant(call, "div", lambda a, b: np.trunc(a / b))
    return algebra.divide(*_operands(call))


@operator("Pow", limits="one constant operand")
def pow_(call: Call) -> Tensor:
    if _is_integer(call.value(0)):
        return _with_one_constant(call, "pow", lambda a, b: np.trunc(np.power(a, b)))
    return _with_one_constant(call, "pow", np.power)


@operator("Neg")
def neg(call: Call) -> Tensor:
    return affine(call.tensor(), -1)


@operator("Not")
def not_(call: Call) -> Tensor:
    return affine(call.tensor(), -1, 1)


@operator(
    *_COMPARISONS, limits="the result is no output of the model; Equal: integers, or with zero"
)
def compare(call: Call) -> Tensor:
    a, b = _operands(call)
    name = call.node.op_type
    if name == "Equal" and not _is_integer(a):
        refuse_if(not (is_zero(a) or is_zero(b)), "rounding does not keep floats equal")
    holds = _COMPARISONS[name]
    if isinstance(a, Tensor) and isinstance(b, Tensor):
        y = apply(subtract(a, b), name.lower(), lambda x: holds(x, 0) * 1.0)
    else:
        y = _with_one_constant(call, name.lower(), lambda x, y: holds(x, y) * 1.0)
    return y.astype(bool)


@operator("Where", limits="finite branches")
def where(call: Call) -> Tensor:
    condition, a, b = call.values()
    if isinstance(condition, Tensor):
        if not isinstance(a, Tensor) and not isinstance(b, Tensor):
            return affine(condition, algebra.real(a) - b, b).astype(a.dtype)
        return add(multiply(condition, a), multiply(affine(condition, -1, 1), b)).astype(a.dtype)
    branches = ((a, condition), (b, ~condition))
    for x, chosen in branches:
        if isinstance(x, Tensor) and chosen.all():
            return expand(x, np.broadcast_shapes(condition.shape, a.shape, b.shape))
    first, second = (
        affine(x, chosen) if isinstance(x, Tensor) else np.where(chosen, x, 0)
        for x, chosen in branches
    )
    return add(first, second)


@operator("Cast", "CastLike", limits="floats, integers and bool; no wrap-around", folds=True)
def cast(call: Call) -> Value:
    x = call.value(0)
    if call.node.op_type == "CastLike":
        dtype = call.value(1).dtype
    else:
        element = call.attribute("to")
        expect(element in onnx.helper.get_all_tensor_dtypes(), f"{element!r} is not a type")
        dtype = np.dtype(onnx.helper.tensor_dtype_to_np_dtype(element))
    if isinstance(x, np.ndarray):
        return x.astype(dtype, copy=False)
    refuse_if(dtype.kind not in "iufb" or dtype.isbuiltin != 1, f"it casts to {dtype}")
    if dtype.kind == "b" and x.dtype.kind != "b":
        x = apply(x, "nonzero", lambda v: (v != 0) * 1.0)
    elif dtype.kind in "iu" and not _is_integer(x):
        x = apply(x, "trunc", np.trunc)
    return x.astype(dtype)
