"""The calls that move a loop's values to and from the turn's position in a sequence.

The position is a number in the arena, so that these are calls like any other.
"""

from __future__ import annotations

from tablenet_ir.backends.tvm.code.calls import Call, Memory, Tensor
from tablenet_ir.backends.tvm.code.vectors import splat
from tablenet_ir.backends.tvm.code.writer import CACHE_LINE, Writer


def new_position() -> Tensor:
    return Tensor(Memory(4), (), "int32")


def start_at(position: Tensor, first: int) -> Call:
    w = Writer()
    w.tensor("position", position).store(0, splat(first, "int32"))
    return w.finish("start")


def advance(position: Tensor, by: int) -> Call:
    w = Writer()
    held = w.tensor("position", position)
    held.store(0, held.load(0) + by)
    return w.finish("advance")


def copy_part(sequence: Tensor, position: Tensor, part: Tensor, is_stacking: bool) -> Call:
    """Copy the sequence's part at the position to `part`, or the other way if `is_stacking`."""
    w = Writer()
    whole, piece = w.tensor("sequence", sequence), w.tensor("part", part)
    start = w.let("start", w.tensor("position", position).load(0) * part.size)
    for sample in w.loop(w.count, "sample"):
        for at, lanes in w.spans(part.size, CACHE_LINE // part.itemsize):
            far, near = sample * sequence.size + start + at, sample * part.size + at
            if is_stacking:
                whole.store(far, piece.load(near, lanes))
            else:
                piece.store(near, whole.load(far, lanes))
    return w.finish("stack" if is_stacking else "item")
