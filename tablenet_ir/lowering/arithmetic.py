"""Lowers sums and comparisons, whose operands have to be in one scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops
from tablenet_ir.lowering.emitter import ROOM, Emitter
from tablenet_ir.lowering.layers import window_attributes
from tablenet_ir.lowering.values import Value, varies
from tablenet_ir.support.arrays import compact

# In peaks that calibration saw: where a term is clipped, and the proved range that calls for it.
_PLAUSIBLE, _IMPLAUSIBLE = 2**8, 2**14


def plausible(emit: Emitter, term: Value, peak: float) -> Value:
    """A term, clipped if its proved range lies far beyond the peak that calibration saw.

    A sum makes room for the proved ranges of its terms, at the cost of their low bits.
    """
    if peak and (emit.reach(term) * abs(term.scale)).max() > _IMPLAUSIBLE * peak:
        return term.clipped(-_PLAUSIBLE * peak, _PLAUSIBLE * peak)
    return term


def binary(emit: Emitter, node: g.Binary, a: Value, b: Value) -> Value:
    """Anything but a product."""
    comparing = node.kind in ("maximum", "minimum")
    pair = [emit.settled(x) if comparing else emit.unclipped(x) for x in (a, b)]
    # Should one need a table to change its scale, let that be the narrower one.
    widest = max(pair, key=lambda x: emit.info(x).scalar.bits)
    a, b = emit.aligned(pair, np.abs(widest.scale))
    kind = {"add": ops.Add, "subtract": ops.Sub, "maximum": ops.Max, "minimum": ops.Min}[node.kind]
    offset = compact(node.evaluate(a.offset, b.offset))
    return Value(emit.op(kind, "y", a.name, b.name), a.scale, offset)


def _comparable(emit: Emitter, x: Value, axes: range | tuple[int, ...]) -> Value:
    """So that the greatest integer along the axes is the greatest number, before any clip."""
    shape = emit.info(x).shape
    if varies(x.floor, shape, axes) or varies(x.ceiling, shape, axes):
        x = emit.unclipped(x)
    return emit.levelled(emit.centred(x) if varies(x.offset, shape, axes) else x, axes)


def _summed(emit: Emitter, node: g.Node, x: Value, axes: range | tuple[int, ...], n: int) -> Value:
    """The operand of a sum of `n` terms, with the offset that the sum will have."""
    x = emit.within(emit.levelled(emit.unclipped(x), axes), ROOM / n)
    if not x.offset.any():
        return x
    offset = node.evaluate(np.broadcast_to(x.offset, (1, *emit.info(x).shape)))[0]
    return replace(x, offset=compact(offset))


def pool(emit: Emitter, node: g.Pool, x: Value) -> Value:
    axes, shape = range(1, node.geometry.rank + 1), window_attributes(node.geometry)
    if node.kind == "max":
        x = _comparable(emit, x, axes)
        return x.at(emit.op(ops.PoolMax, "pool", x.name, **shape))
    x = _summed(emit, node, x, axes, node.geometry.taps)
    return x.at(emit.op(ops.PoolSum, "pool", x.name, **shape))


def reduce(emit: Emitter, node: g.Reduce, x: Value) -> Value:
    axes = (node.axis,)
    if node.kind == "sum":
        x = _summed(emit, node, x, axes, emit.info(x).shape[node.axis - 1])
        return x.at(emit.op(ops.ReduceSum, "y", x.name, axis=node.axis))
    x = _comparable(emit, x, axes)
    if node.kind == "max":
        return x.at(emit.op(ops.ReduceMax, "y", x.name, axis=node.axis))
    return Value(emit.op(ops.ArgMax, "y", emit.unclipped(x).name, axis=node.axis))
