"""Arithmetic and casts."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import onnx

from tablenet_ir.frontend import algebra
from tablenet_ir.frontend.algebra import affine, apply
from tablenet_ir.frontend.exactness import wrapped
from tablenet_ir.frontend.graph import Map
from tablenet_ir.frontend.integers import Divide, ToInteger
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
    "Min": "minimum",
    "Max": "maximum",
}
_MULTIPLIED = range(1, 9)  # powers of an integer that are products, which need no table
# A function before a cast to integers only says which way the cast rounds.
_DIRECTIONS = {"floor": "floor", "ceil": "ceil", "round": "rint"}


def operands(call: Call) -> tuple[Value, Value]:
    """Before opset 7, `axis` says where the second operand lines up with the first."""
    a, b = call.value(0), call.value(1)
    if call.has("axis") and call.attribute("broadcast", 0):
        b = b.reshape(b.shape + (1,) * (a.ndim - call.attribute("axis") % a.ndim - b.ndim))
    return a, b


def is_integer(x: Value) -> bool:
    return x.dtype.kind in "iub"


@operator("Add", "Sub", "Mul")
def binary(call: Call) -> Tensor:
    return algebra.combine(_KINDS[call.node.op_type], *operands(call))


@operator("Sum", "Mean", "Max", "Min")
def variadic(call: Call) -> Tensor:
    first, *others = sorted(call.values(), key=lambda x: not isinstance(x, Tensor))
    assert isinstance(first, Tensor)
    kind = _KINDS[call.node.op_type]
    y = functools.reduce(lambda a, b: algebra.combine(kind, a, b), others, first)
    return affine(y, 1 / len(call.inputs)) if call.node.op_type == "Mean" else y


def _with_one_constant(call: Call, label: str, function: Callable[..., Array]) -> Tensor:
    a, b = operands(call)
    if isinstance(a, Tensor) and not isinstance(b, Tensor):
        return apply(a, label, function, b)
    if isinstance(b, Tensor) and not isinstance(a, Tensor):
        return apply(b, label, lambda x, constant: function(constant, x), a).astype(a.dtype)
    raise Unsupported("one of its operands must be a constant")


@operator("Div")
def div(call: Call) -> Tensor:
    a, b = operands(call)
    return divide_integers(a, b, "quotient") if is_integer(a) else algebra.divide(a, b)


@operator("Mod", limits="floats: one constant operand")
def mod(call: Call) -> Tensor:
    like_c = call.attribute("fmod", 0)
    if is_integer(call.value(0)):
        return divide_integers(*operands(call), "remainder" if like_c else "modulo")
    return _with_one_constant(call, "mod", np.fmod if like_c else np.mod)


def divide_integers(a: Value, b: Value, result: str) -> Tensor:
    """At least one operand is a tensor. `result` is that of `Divide`."""
    expect(isinstance(b, Tensor) or b.all(), "it divides by zero")
    like = a if isinstance(a, Tensor) else b
    assert isinstance(like, Tensor)
    like = like.reshape((1,) * (max(a.ndim, b.ndim) - like.ndim) + like.shape)
    first, second = (x if isinstance(x, Tensor) else like.lift(x) for x in (a, b))
    return algebra.join(first, second, Divide, result)


@operator("Pow", limits="one constant operand")
def pow_(call: Call) -> Tensor:
    x, exponent = operands(call)
    if not is_integer(x):
        return _with_one_constant(call, "pow", np.power)
    is_number = isinstance(exponent, np.ndarray) and exponent.size == 1 and exponent.ndim <= x.ndim
    if isinstance(x, Tensor) and is_number and (count := call.constant(1).item()) in _MULTIPLIED:
        return functools.reduce(algebra.multiply, [x] * int(count))
    if isinstance(exponent, Tensor) and not is_integer(exponent):
        return to_integer(_with_one_constant(call, "pow", np.power)).astype(x.dtype)
    return _with_one_constant(call, "pow", lambda a, b: np.trunc(np.power(a, b)))


@operator("Neg")
def neg(call: Call) -> Tensor:
    return affine(call.tensor(), -1)


@operator("Cast", "CastLike", limits="floats, integers and bool", folds=True)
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
        return affine(algebra.compare(x, "equal", 0), -1, 1)
    if dtype.kind in "iu" and not np.can_cast(x.dtype, dtype):
        return wrapped((x if is_integer(x) else to_integer(x)).astype(dtype))
    return x.astype(dtype)


def to_integer(x: Tensor) -> Tensor:
    step = x.producer
    if isinstance(step, Map) and step.label in _DIRECTIONS:
        return replace(x, source=step.inputs[0]).each(ToInteger, _DIRECTIONS[step.label])
    return x.each(ToInteger, "trunc")
