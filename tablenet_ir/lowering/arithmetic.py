"""Lowers sums and comparisons, whose operands have to be in one scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops
from tablenet_ir.lowering.emitter import ROOM, Emitter
from tablenet_ir.lowering.integers.ranking import greatest_positions
from tablenet_ir.lowering.layers import window_attributes
from tablenet_ir.lowering.values import Value, bits_over, varies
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


def _summed(
    emit: Emitter,
    node: g.Node,
    x: Value,
    axes: range | tuple[int, ...],
    n: int,
    total: Callable[[str], str],
) -> Value:
    """Sums of `n` terms along the axes. `total` emits the op that adds up an IR value.

    Terms that are too wide to be added are split into their high and their low bits. Each part is
    added up by itself, so that only the result is rounded, and small terms still count.
    """
    x = emit.within(emit.levelled(emit.unclipped(x), axes), ROOM / 2)
    if x.offset.any():
        offset = node.evaluate(np.broadcast_to(x.offset, (1, *emit.info(x).shape)))[0]
        x = replace(x, offset=compact(offset))
    low_bits = int(bits_over(emit.reach(x).max(), ROOM / n))
    high = emit.shift(x, low_bits)
    name = total(high.name)
    if low_bits and n << low_bits <= ROOM:
        low = emit.op(ops.Sub, "low", x.name, emit.shift(high, -low_bits).name)
        low = total(emit.clamp(low, np.asarray(0), np.asarray((1 << low_bits) - 1)))
        name = emit.op(ops.Add, "y", name, emit.shift(Value(low), low_bits).name)
    return high.at(name)


def pool(emit: Emitter, node: g.Pool, x: Value) -> Value:
    axes, shape = range(1, node.geometry.rank + 1), window_attributes(node.geometry)
    if node.kind == "max":
        x = _comparable(emit, x, axes)
        return x.at(emit.op(ops.PoolMax, "pool", x.name, **shape))
    total = partial(emit.op, ops.PoolSum, "pool", **shape)
    return _summed(emit, node, x, axes, node.geometry.taps, total)


def reduce(emit: Emitter, node: g.Reduce, x: Value) -> Value:
    axes = (node.axis,)
    if node.kind == "sum":
        total = partial(emit.op, ops.ReduceSum, "y", axis=node.axis)
        return _summed(emit, node, x, axes, emit.info(x).shape[node.axis - 1], total)
    x = _comparable(emit, x, axes)
    if node.kind == "max":
        return x.at(emit.op(ops.ReduceMax, "y", x.name, axis=node.axis))
    return Value(greatest_positions(emit, emit.unclipped(x).name, node.axis, node.count))
