"""Pools."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import layers
from tablenet_ir.frontend.algebra import affine, mean, norm
from tablenet_ir.frontend.movement import reduce
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.operators.windows import window_geometry
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Array, Shape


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


@operator("LpPool", limits="p is 1 or 2")
def lp_pool(call: Call) -> Tensor:
    x = call.tensor()
    _, geometry = _geometries(call, x.shape[2:])
    return norm(x, call.attribute("p", 2), lambda powers: layers.pool(powers, "sum", geometry))


@operator("GlobalAveragePool")
def global_average_pool(call: Call) -> Tensor:
    return mean(call.tensor(), range(2, call.tensor().ndim))


@operator("GlobalMaxPool")
def global_max_pool(call: Call) -> Tensor:
    return reduce(call.tensor(), "max", range(2, call.tensor().ndim))
