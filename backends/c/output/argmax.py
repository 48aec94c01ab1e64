"""What the header's argmax helper needs to know about each output."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.c.program.interface import Segment, Side
from tablenet_ir.ir import ops
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array, compact

_MANTISSA_BITS = 24  # of a float32


@dataclass(frozen=True, eq=False)
class Ranking:
    """How to compare an output's elements. `suffix` ends the helper's name.

    Where all share one positive scale, their codes can be compared and the arrays are None.
    Otherwise the scales, which repeat along the output, are `mantissas * 2 ** powers`.
    """

    segment: Segment
    suffix: str
    mantissas: Array | None = None
    powers: Array | None = None


def find_rankings(scope: Scope, side: Side) -> list[Ranking]:
    """One for each output with several elements. If there is only one, its name has no number."""
    ranked = {n: segment for n, segment in enumerate(side.segments) if segment.info.size > 1}
    return [
        _ranking(scope, segment, str(number) if len(ranked) > 1 else "")
        for number, segment in ranked.items()
    ]


def _ranking(scope: Scope, segment: Segment, suffix: str) -> Ranking:
    if not isinstance(segment.op, ops.Dequantize):
        return Ranking(segment, suffix)
    scales = compact(scope.array(segment.op.scale).astype(np.float32))
    if scales.ndim == 0 and scales > 0:
        return Ranking(segment, suffix)
    shape = segment.info.shape
    fractions, powers = np.frexp(np.broadcast_to(scales, shape[len(shape) - scales.ndim :]).ravel())
    mantissas = np.ldexp(fractions, _MANTISSA_BITS).astype(np.int32)
    return Ranking(segment, suffix, mantissas, (powers - _MANTISSA_BITS).astype(np.int16))
