"""The range of each input over which its codes change, for making up inputs."""

from __future__ import annotations

import numpy as np

from tablenet_ir.backends.c.program.interface import Segment, Side
from tablenet_ir.ir import ops
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array

_LARGEST_FLOAT = float(np.finfo(np.float32).max)


def value_limits(scope: Scope, segment: Segment) -> tuple[Array, Array]:
    """The numbers that a quantized input's two end codes stand for, the lesser first."""
    op = segment.op
    assert isinstance(op, ops.Quantize)
    scale, zero = (scope.array(name).astype(np.float64) for name in (op.scale, op.zero))
    ends = np.broadcast_arrays(*((scope.array(end) - zero) / scale for end in (op.min, op.max)))
    low, high = np.sort(ends, axis=0).clip(-_LARGEST_FLOAT, _LARGEST_FLOAT)
    return np.asarray(low), np.asarray(high)


def port_limits(scope: Scope, side: Side, port: Input) -> tuple[Array, Array]:
    """The least and the greatest value worth giving an input. Both broadcast to its shape."""
    info = scope.values[port.name]
    if not info.is_float:
        return np.asarray(info.lo), np.asarray(info.hi)
    for segment in side.segments:
        if segment.port == port and isinstance(segment.op, ops.Quantize):
            return value_limits(scope, segment)
    # Minifloats reach far beyond any real input, so the recorded range serves better than theirs.
    low, high = np.clip(port.range or (-1.0, 1.0), -_LARGEST_FLOAT, _LARGEST_FLOAT)
    return np.asarray(low), np.asarray(high)
