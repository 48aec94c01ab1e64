"""Operators that find positions, or turn positions and categories into one-hot vectors."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend.algebra import affine, clip, real
from tablenet_ir.frontend.builder import check_size, check_turns
from tablenet_ir.frontend.choosing import elements_at, marks
from tablenet_ir.frontend.graph import Reduce
from tablenet_ir.frontend.movement import move_axis
from tablenet_ir.frontend.operators.arithmetic import is_integer, to_integer
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.operators.indexing import look_up
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value

_NO_PLACE = -1
_MOST_GUARDED_CATEGORIES = 2**10  # from 0 to the largest; holding an input to them takes a table


@operator("TopK", limits="constant k; the result is always sorted")
def top_k(call: Call) -> list[Value]:
    x, count = call.tensor(), int(call.argument("k", 1).item())
    axis = x.within_sample(call.attribute("axis", -1))
    expect(0 <= count <= x.shape[axis], f"it takes {count} of {x.shape[axis]} elements")
    check_turns(count)
    scores = x if call.attribute("largest", 1) else affine(x, -1)
    frame = scores.frame([axis])
    positions = scores.through(frame, Reduce, {axis: count}, "argmax", frame.index(axis) + 1, count)
    positions = positions.astype(np.int64)
    return [elements_at(x, positions, axis), positions]


def _integers(x: Tensor) -> Tensor:
    return (x if is_integer(x) else to_integer(x)).astype(np.int64)


@operator("OneHot", limits="constant depth and values")
def one_hot(call: Call) -> Tensor:
    """A negative index counts from the end, and one beyond either end marks no place."""
    indices, depth, values = (
        _integers(call.tensor()),
        int(call.constant(1).item()),
        call.constant(2),
    )
    refuse_if(values.dtype.kind not in "biuf", f"its values have type {values.dtype}")
    expect(depth >= 1 and values.size == 2, "it needs a positive depth and two values")
    check_size((depth,))
    places = np.arange(depth)
    table = np.concatenate([places, [_NO_PLACE], places])  # -depth - 1 is the middle one too
    marked = marks(look_up(table, clip(indices, -depth - 1, depth)), places)
    off, on = real(values).ravel()
    refuse_if(not np.isfinite([off, on]).all(), "one of its values is infinite")
    y = affine(marked, on - off, off).astype(values.dtype)
    return move_axis(y, -1, call.attribute("axis", -1))


@operator("ai.onnx.ml.OneHotEncoder", limits="categories that are integers")
def one_hot_encoder(call: Call) -> Tensor:
    refuse_if(call.attribute("cats_strings", []), "its categories are text; number them instead")
    x, categories = _integers(call.tensor()), np.array(call.attribute("cats_int64s"), np.int64)
    expect(len(np.unique(categories)) == len(categories), "it lists a category twice")
    low, high = min(int(categories.min()), 0), max(int(categories.max()), 0)
    if not call.attribute("zeros", 1) and high - low < _MOST_GUARDED_CATEGORIES:
        # An unknown category is an error. The lookup limits the range that an input accepts.
        x = look_up(np.arange(low, high + 1), affine(x, 1, -low), counts_back=False)
    return marks(x, categories).astype(np.float32)
