"""Pools and reductions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import add, affine, apply, mean, subtract
from tablenet_ir.frontend.folding import check_constant_size
from tablenet_ir.frontend.movement import move_axis, reduce, squeeze, take
from tablenet_ir.frontend.operators.activations import activate
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.operators.windows import window_geometry
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor
from tablenet_ir.ir.geometry import Array, Geometry, Shape


def _geometries(call: Call, spatial: Shape) -> tuple[Geometry, Geometry]:
    """The geometry as declared, and with the padding that `ceil_mode` adds at the end."""
    declared = window_geometry(call, tuple(call.attribute("kernel_shape")), spatial)
    after = []
    for n, (lead, trail), span, step in zip(
        spatial, declared.margins, declared.span, declared.stride, strict=True
    ):
        last_start = -(-(n + lead + trail - span) // step) * step
        if call.attribute("ceil_mode", 0) and last_start < n + lead:
            trail = last_start + span - n - lead
        after.append(trail)
    actual = replace(declared, pad=(*declared.pad[: declared.rank], *after))
    expect(min(actual.positions(spatial)) >= 1, "its kernel is larger than its input")
    return declared, actual


def _counts(geometry: Geometry, spatial: Shape, margins: Sequence[tuple[int, int]]) -> Array:
    """How many taps of each window fall on the input, extended by `margins`."""
    counts = []
    for axis, positions in enumerate(geometry.positions(spatial)):
        starts = np.arange(positions) * geometry.stride[axis] - geometry.pad[axis]
        low, high = -margins[axis][0], spatial[axis] + margins[axis][1]
        taps_below = [
            np.clip(-((starts - edge) // geometry.dilation[axis]), 0, geometry.kernel[axis])
            for edge in (low, high)
        ]
        counts.append(taps_below[1] - taps_below[0])
    refuse_if(not all(count.all() for count in counts), "a window holds only padding")
    return functools.reduce(np.multiply.outer, counts)


@operator("MaxPool", limits="no Indices output")
def max_pool(call: Call) -> Tensor:
    x = call.tensor()
    _, geometry = _geometries(call, x.shape[2:])
    _counts(geometry, x.shape[2:], [(0, 0)] * geometry.rank)
    return layers.pool(x, "max", geometry)


@operator("AveragePool")
def average_pool(call: Call) -> Tensor:
    x = call.tensor()
    declared, geometry = _geometries(call, x.shape[2:])
    counted = declared.margins if call.attribute("count_include_pad", 0) else [(0, 0)] * x.ndim
    return affine(layers.pool(x, "sum", geometry), 1 / _counts(geometry, x.shape[2:], counted))


def _norm(x: Tensor, p: float, total: Callable[[Tensor], Tensor]) -> Tensor:
    powers = total(apply(x, "pow", lambda v: np.abs(v) ** p))
    return powers if p == 1 else apply(powers, "root", lambda v: np.maximum(v, 0) ** (1 / p))


def norm(x: Tensor, p: float, axes: Sequence[int]) -> Tensor:
    return _norm(x, p, lambda powers: reduce(powers, "sum", axes))


@operator("LpPool")
def lp_pool(call: Call) -> Tensor:
    x = call.tensor()
    _, geometry = _geometries(call, x.shape[2:])
    return _norm(x, call.attribute("p", 2), lambda powers: layers.pool(powers, "sum", geometry))


@operator("GlobalAveragePool")
def global_average_pool(call: Call) -> Tensor:
    return mean(call.tensor(), range(2, call.tensor().ndim))


@operator("GlobalMaxPool")
def global_max_pool(call: Call) -> Tensor:
    return reduce(call.tensor(), "max", range(2, call.tensor().ndim))


def _log_sum_exp(x: Tensor, axes: Sequence[int]) -> Tensor:
    peak = reduce(x, "max", axes)
    return add(activate(reduce(activate(subtract(x, peak), "Exp"), "sum", axes), "Log"), peak)


_REDUCTIONS: dict[str, Callable[[Tensor, Sequence[int]], Tensor]] = {
    "ReduceSum": lambda x, axes: reduce(x, "sum", axes),
    "ReduceMean": mean,
    "ReduceMax": lambda x, axes: reduce(x, "max", axes),
    "ReduceMin": lambda x, axes: affine(reduce(affine(x, -1), "max", axes), -1),
    "ReduceL1": lambda x, axes: norm(x, 1, axes),
    "ReduceL2": lambda x, axes: norm(x, 2, axes),
    "ReduceSumSquare": lambda x, axes: reduce(apply(x, "square", np.square), "sum", axes),
    "ReduceLogSum": lambda x, axes: activate(reduce(x, "sum", axes), "Log"),
    "ReduceLogSumExp": _log_sum_exp,
}


@operator(*_REDUCTIONS, limits="constant axes")
def reduction(call: Call) -> Tensor:
    x, axes, name = call.tensor(), call.integers("axes", 1, []), call.node.op_type
    if not axes and not call.attribute("noop_with_empty_axes", 0):
        axes = list(range(x.ndim))
    y = _REDUCTIONS[name](x, axes)
    fractional = name in ("ReduceMean", "ReduceL2", "ReduceLogSum", "ReduceLogSumExp")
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
