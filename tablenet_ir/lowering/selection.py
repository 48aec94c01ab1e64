"""Lowers comparisons of floats, gates and masks, with shifts and clamps instead of tables."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.selection import Compare
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering import arithmetic
from tablenet_ir.lowering.emitter import ROOM, Emitter
from tablenet_ir.lowering.integers import circuits
from tablenet_ir.lowering.requantize import requantize
from tablenet_ir.lowering.values import Value, bits_over
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array

_FLOAT_LIMIT = 3e38
_FLOAT32_SLACK = 2.0**-25  # a threshold this near a code, relatively, is that code in float32
_SIGN_BITS = (
    62  # a float is doubled this often before it is rounded, to keep the sign of a small one
)
_SCORE_REACH = ROOM / 8  # masked scores stay within this,
_MASK_REACH = int(ROOM / 2)  # and a mask saturates here, so it outweighs any difference of scores
_FINEST_SCORE = (
    2.0**-21
)  # at this unit a saturated mask is still -256, which no exponential survives
_VISIBLE_BITS = 13  # that scores keep when their unit grows to hold a mask's true size


def compare(emit: Emitter, node: Compare, x: Value) -> str:
    """The IR integer that is 1 where the relation holds."""
    # A threshold on a pending clip, as in `relu(x) > 0`, has to round to the same code as the clip.
    meets_clip = ((x.floor == node.threshold) | (x.ceiling == node.threshold)).any()
    if not (meets_clip or emit.info(x).is_float):
        x = emit.positive(emit.unclipped(x))
        code = (node.threshold - x.offset) / x.scale
        slack = _FLOAT32_SLACK * (np.abs(node.threshold) + np.abs(x.offset)) / x.scale
        code = np.where(np.abs(code - np.rint(code)) <= slack, np.rint(code), code)
        return circuits.compared(emit, x.name, node.relation, code)
    name = emit.settled(x.affine(np.ones(()), -node.threshold)).name
    if emit.info(name).is_float:
        small = Value(emit.clamp(name, np.asarray(-1.0), np.asarray(1.0)))
        name = emit.op(ops.Round, "sign", emit.shift(small, -_SIGN_BITS).name)
    return circuits.compared(emit, name, node.relation, np.zeros(()))


def magnitude(emit: Emitter, x: Value) -> Value:
    """The absolute value, without the rounding that a table would bring."""
    x = emit.settled(x)
    return arithmetic.binary(emit, g.Binary("", (), "maximum"), x, x.at(x.name, -1.0))


def gate(emit: Emitter, x: Value, bit: str) -> Value:
    """`x` where the IR integer `bit` is 1, and exactly 0 elsewhere."""
    x = emit.settled(x)
    if not emit.info(x).is_float:
        x = emit.within(x, ROOM)
        return x.at(circuits.gated(emit, x.name, bit))
    name = x.name
    for kind, limit in ((ops.Min, _FLOAT_LIMIT), (ops.Max, -_FLOAT_LIMIT)):
        ends = emit.const("ends", np.array([0, limit], np.float32))
        table = emit.table(recipes.Values, "end", Scalar("f", 32), ends)
        name = emit.op(kind, "gate", name, emit.op(ops.Map, "end", table, bit))
    return x.at(name)


def masked(emit: Emitter, x: Value, mask: Value | Array, peak: float = 0.0) -> Value:
    """Scores plus a mask that saturates far beyond them.

    Given the scores' `peak`, their unit grows so that the mask keeps as much of its size as it can.
    """
    if emit.info(x).is_float and not isinstance(mask, Value):
        x = emit.unclipped(x)
        return x.at(emit.add(x.name, np.clip(mask / x.scale, -_FLOAT_LIMIT, _FLOAT_LIMIT)))
    if isinstance(mask, Value):
        mask = emit.settled(mask)  # so that an unmasked place is exactly zero
        if emit.info(x).is_float or emit.info(mask).is_float:
            return arithmetic.binary(emit, g.Binary("", (), "add"), x, mask)
    x = emit.settled(x)
    x = emit.within(emit.levelled(x, range(1, len(emit.info(x).shape) + 1)), _SCORE_REACH)
    size = (emit.reach(mask) * mask.scale if isinstance(mask, Value) else np.abs(mask)).max()
    unit = max(min(size / _MASK_REACH, peak / 2 ** (_VISIBLE_BITS + 1)), _FINEST_SCORE)
    x = emit.shift(x, bits_over(unit / x.scale, 1.0))
    if not isinstance(mask, Value):
        return x.at(emit.add(x.name, np.clip(mask / x.scale, -_MASK_REACH, _MASK_REACH)))
    grid = Grid(x.scale, -_MASK_REACH, _MASK_REACH, strict=True, centred=True)
    return x.at(emit.op(ops.Add, "masked", x.name, requantize(emit, mask, grid).name))
