"""Finds the positions of the greatest elements, one after the other."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend.selection import FLOAT32_MAX
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.integers import circuits


def greatest_positions(emit: Emitter, x: str, axis: int, count: int) -> str:
    """The `count` greatest of an IR value along an axis, in order, with the first of equals first.

    Each winner is pushed below all the other elements, so that the next ArgMax passes it over.
    """
    winners = [emit.op(ops.ArgMax, "y", x, axis=axis)]
    if count == 1:
        return winners[0]
    info = emit.info(x)
    if info.is_float:
        x = emit.clamp(x, np.asarray(-FLOAT32_MAX), np.asarray(np.inf))  # leaves room below
        entry, bounds = Scalar("f", 32), np.float32(FLOAT32_MAX) * np.array([1, -1, 1], np.float32)
    else:
        entry, bounds = None, circuits.whole_numbers(np.array([info.max, info.min - 1, info.max]))
    # The most that an element may stay, if it lies before, at or after the winner.
    ceilings = emit.table(recipes.Values, "ceiling", entry, emit.const("bounds", bounds), first=-1)
    along_axis = [n if other == axis else 1 for other, n in enumerate(info.shape, 1)]
    places = circuits.constant(emit, np.arange(info.shape[axis - 1]).reshape(along_axis))
    while len(winners) < count:
        side = circuits.clamped(emit, circuits.subtract(emit, places, winners[-1]), -1, 1)
        x = emit.op(ops.Min, "rest", x, emit.op(ops.Map, "ceiling", ceilings, side))
        winners.append(emit.op(ops.ArgMax, "y", x, axis=axis))
    return emit.op(ops.Concat, "cat", tuple(winners), axis=axis)
