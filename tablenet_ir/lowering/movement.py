"""Lowers the nodes that move or reinterpret values without computing new ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.ir import ops
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array, compact


def carry(emit: Emitter, node: g.Node, x: Value) -> Value:
    """One of `topology.CARRIERS` on a value."""
    shape = emit.info(x).shape
    match node:
        case g.Affine():
            dead = node.scale == 0
            if dead.any():
                x = emit.masked(x, dead)
            # A zeroed element could have any scale. The smallest widens no proved range.
            least = 1 if dead.all() else np.abs(node.scale[~dead]).min()
            return x.affine(np.where(dead, least, node.scale).astype(np.float64), node.offset)
        case g.Pad():
            return _pad(emit, node, emit.unclipped(x))
        case g.Reshape():
            name = emit.reshape(x.name, node.shape)
        case g.Transpose():
            name = emit.op(ops.Transpose, "t", x.name, order=node.order)
        case g.Take():
            name = _take(emit, node, x.name)
        case _:
            raise NotImplementedError(type(node).__name__)
    return x.moved(name, shape, node.evaluate)


def _take(emit: Emitter, node: g.Take, x: str) -> str:
    positions = np.array(node.indices) % emit.info(x).shape[node.axis - 1]
    steps = set(np.diff(positions).tolist()) or {1}
    if len(steps) == 1 and min(steps) > 0:
        bounds = {"start": int(positions[0]), "stop": int(positions[-1]) + 1, "step": min(steps)}
        return emit.op(ops.Slice, "part", x, axis=node.axis, **bounds)
    return emit.op(ops.Take, "part", x, emit.const("positions", positions), axis=node.axis)


def _pad(emit: Emitter, node: g.Pad, x: Value) -> Value:
    """Pads with the code of the constant if there is one; else with 0, and an offset there."""
    info, margins = emit.info(x), list(zip(node.before, node.after, strict=True))
    code = compact(np.asarray((node.value - x.offset) / x.scale))
    whole = not code.ndim and abs(code - np.rint(code)) < 1e-3 and info.min <= code <= info.max
    fill, offset = 0, x.offset
    if whole and not (info.is_float or x.offset.ndim):
        fill = int(np.rint(code))
    else:
        offset = np.pad(np.broadcast_to(offset, info.shape), margins, constant_values=node.value)
    name = emit.op(ops.Pad, "pad", x.name, before=node.before, after=node.after, fill=fill)
    scale = np.pad(np.broadcast_to(x.scale, info.shape), margins, mode="edge")
    return Value(name, compact(scale), compact(offset))


def filling(emit: Emitter, x: Value, grid: Grid | None) -> Value:
    """Codes that use few of a final grid's bits, such as a one-hot vector's, shifted up to fill it.

    A table's entries are sized for codes that do, and would else be far too coarse for these.
    """
    if grid is None or not grid.final or grid.strict or grid.uniform or emit.info(x).min < 0:
        return x
    room = int(np.min(grid.high)) // max(emit.info(x).max, 1)
    return emit.shift(x, -max(room.bit_length() - 1, 0))


def concat(emit: Emitter, parts: Sequence[Value], axis: int) -> Value:
    if any(emit.info(part).is_float for part in parts):
        parts = [emit.floated(part) for part in parts]
    name = emit.op(ops.Concat, "cat", tuple(part.name for part in parts), axis=axis)
    shapes = [emit.info(part).shape for part in parts]
    joined = (
        np.concatenate(
            [np.broadcast_to(a, s) for a, s in zip(arrays, shapes, strict=True)], axis - 1
        )
        for arrays in zip(*(part.arrays for part in parts), strict=True)
    )
    return Value(name, *map(compact, joined))


def constant(emit: Emitter, data: Array, base: float) -> Value:
    """Integers in a unit of `base` times a power of two."""
    unit = base * 2.0 ** np.ceil(np.log2((np.abs(data).max() or base) / base / 2**20))
    held = emit.const("value", np.rint(data / unit).astype(np.int64))
    return replace(Value(emit.op(ops.Broadcast, "c", held)), scale=np.asarray(unit, np.float64))
