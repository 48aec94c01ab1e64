"""Comparisons, operators on bools, and Where."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend.algebra import (
    add,
    affine,
    combine,
    compare,
    gate,
    is_zero,
    real,
    subtract,
)
from tablenet_ir.frontend.graph import Affine, Softmax
from tablenet_ir.frontend.movement import expand
from tablenet_ir.frontend.operators.arithmetic import is_integer, operands
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import refuse_if
from tablenet_ir.frontend.selection import HUGE, INFINITE, IsNaN, Relation
from tablenet_ir.frontend.tensor import Tensor, Value

# Each operator's relation, and the one that holds when its operands change places.
_RELATIONS: dict[str, tuple[Relation, Relation]] = {
    "Greater": ("greater", "less"),
    "GreaterOrEqual": ("greater_equal", "less_equal"),
    "Less": ("less", "greater"),
    "LessOrEqual": ("less_equal", "greater_equal"),
    "Equal": ("equal", "equal"),
}


@operator(*_RELATIONS, limits="Equal: integers, or floats with zero or a mask's value")
def comparison(call: Call) -> Tensor:
    a, b = operands(call)
    relation, mirrored = _RELATIONS[call.node.op_type]
    if relation == "equal" and not is_integer(a):
        stays_equal = any(is_zero(x) or _is_mask_value(x) for x in (a, b))
        refuse_if(not stays_equal, "rounding does not keep floats equal")
    if not isinstance(a, Tensor):
        return compare(call.tensor(1).reshape(b.shape), mirrored, a)
    return (
        compare(subtract(a, b), relation, 0) if isinstance(b, Tensor) else compare(a, relation, b)
    )


def _is_mask_value(x: Value) -> bool:
    return isinstance(x, np.ndarray) and bool((x <= -HUGE).all())


@operator("Not")
def not_(call: Call) -> Tensor:
    return affine(call.tensor(), -1, 1)


@operator("And", "Or")
def junction(call: Call) -> Value:
    a, b = operands(call)
    decisive = call.node.op_type == "Or"
    if any(isinstance(x, np.ndarray) and (x == decisive).all() for x in (a, b)):
        return np.broadcast_to(decisive, np.broadcast_shapes(a.shape, b.shape))
    return combine("maximum" if decisive else "minimum", a, b)


@operator("Xor")
def xor(call: Call) -> Tensor:
    return affine(compare(subtract(*operands(call)), "equal", 0), -1, 1)


@operator("IsNaN", "IsInf", limits="only on the result of a Softmax, as in PyTorch's attention")
def is_not_finite(call: Call) -> Value:
    x = call.tensor()
    follows_softmax = isinstance(x.producer, Softmax) and not x.producer.log
    refuse_if(not follows_softmax, "a program holds neither NaN nor infinity")
    if call.node.op_type == "IsInf":
        return np.broadcast_to(False, x.shape)
    return x.each(IsNaN).astype(bool)


@operator("Where")
def where(call: Call) -> Tensor:
    """The sum of the two branches, each of which is zero where it is not chosen."""
    condition, a, b = call.values()
    if isinstance(condition, Tensor):
        first, second = _branch(a, condition), _branch(b, affine(condition, -1, 1))
        if not isinstance(first, Tensor) and not isinstance(second, Tensor):
            return affine(condition, first, second).astype(a.dtype)
        return add(first, second).astype(a.dtype)
    branches = ((a, condition), (b, ~condition))
    for x, chosen in branches:
        if isinstance(x, Tensor) and chosen.all():
            return expand(x, np.broadcast_shapes(condition.shape, a.shape, b.shape))
    first, second = (
        affine(x, chosen) if isinstance(x, Tensor) else np.where(chosen, x, 0)
        for x, chosen in branches
    )
    return add(first, second)


def _branch(x: Value, chosen: Tensor) -> Value:
    if isinstance(x, Tensor):
        return gate(x, chosen)
    if is_zero(x):
        return x
    chosen = expand(chosen, x.shape)
    scale = chosen.store(np.clip(real(x), -INFINITE, INFINITE))
    return chosen.each(Affine, scale, real(0))
