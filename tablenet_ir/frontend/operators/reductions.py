"""Reductions along whole axes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import add, affine, apply, mean, multiply, norm, subtract
from tablenet_ir.frontend.builder import check_turns
from tablenet_ir.frontend.folding import check_constant_size
from tablenet_ir.frontend.movement import move_axis, reduce, squeeze, take
from tablenet_ir.frontend.operators.activations import activate
from tablenet_ir.frontend.operators.arithmetic import divide_integers
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import refuse_if
from tablenet_ir.frontend.tensor import Tensor


def _log_sum_exp(x: Tensor, axes: Sequence[int]) -> Tensor:
    peak = reduce(x, "max", axes)
    return add(activate(reduce(activate(subtract(x, peak), "Exp"), "sum", axes), "Log"), peak)


def _product(x: Tensor, axes: Sequence[int]) -> Tensor:
    for axis in axes:
        check_turns(x.shape[axis])
        x = functools.reduce(multiply, [take(x, axis, [i]) for i in range(x.shape[axis])])
    return x


_REDUCTIONS: dict[str, Callable[[Tensor, Sequence[int]], Tensor]] = {
    "ReduceSum": lambda x, axes: reduce(x, "sum", axes),
    "ReduceProd": _product,
    "ReduceMean": mean,
    "ReduceMax": lambda x, axes: reduce(x, "max", axes),
    "ReduceMin": lambda x, axes: affine(reduce(affine(x, -1), "max", axes), -1),
    "ReduceL1": lambda x, axes: norm(x, 1, lambda v: reduce(v, "sum", axes)),
    "ReduceL2": lambda x, axes: norm(x, 2, lambda v: reduce(v, "sum", axes)),
    "ReduceSumSquare": lambda x, axes: reduce(apply(x, "square", np.square), "sum", axes),
    "ReduceLogSum": lambda x, axes: activate(reduce(x, "sum", axes), "Log"),
    "ReduceLogSumExp": _log_sum_exp,
}


@operator(*_REDUCTIONS, limits="constant axes")
def reduction(call: Call) -> Tensor:
    x, axes, name = call.tensor(), call.integers("axes", 1, []), call.node.op_type
    if not axes and not call.attribute("noop_with_empty_axes", 0):
        axes = list(range(x.ndim))
    if name == "ReduceMean" and x.dtype.kind in "iu":
        total = reduce(x, "sum", axes)
        y = divide_integers(total, np.array(x.size // total.size), "quotient")
    else:
        y = _REDUCTIONS[name](x, axes)
    fractional = name in ("ReduceL2", "ReduceLogSum", "ReduceLogSumExp")
    refuse_if(fractional and x.dtype.kind in "iu", "it rounds its result to integers")
    return y if call.attribute("keepdims", 1) else squeeze(y, axes)


@operator("CumSum", limits="constant axis")
def cumulative_sum(call: Call) -> Tensor:
    x, axis = call.tensor(), call.constant(1).item()
    check_constant_size((x.shape[axis],) * 2)
    earlier = np.tri(x.shape[axis], k=-call.attribute("exclusive", 0), dtype=np.float32)
    weight = earlier.T if call.attribute("reverse", 0) else earlier
    return move_axis(layers.dense(move_axis(x, axis, -1), weight, "cumsum"), -1, axis)


@operator("ArgMax", "ArgMin")
def arg_extreme(call: Call) -> Tensor:
    x, axis = call.tensor(), call.attribute("axis", 0)
    if call.node.op_type == "ArgMin":
        x = affine(x, -1)
    if call.attribute("select_last_index", 0):
        last = x.shape[axis] - 1
        y = affine(reduce(take(x, axis, range(last, -1, -1)), "argmax", [axis]), -1, last)
    else:
        y = reduce(x, "argmax", [axis])
    return (y if call.attribute("keepdims", 1) else squeeze(y, [axis])).astype(np.int64)
