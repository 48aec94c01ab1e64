"""Builds the turns of a recurrence: as a loop where that is possible, and else one by one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.builder import check_turns
from tablenet_ir.frontend.layout import Layout
from tablenet_ir.frontend.movement import pick, stack, unstack
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Frame, Tensor, Value
from tablenet_ir.ir.limits import MAX_TURNS

FEWEST_TURNS = 3  # fewer are unrolled, which lets a constant initial state fold away

# From the states and an item of each sequence, to the next states followed by any other results.
Turn = Callable[[list[Value], list[Value]], list[Value]]


def repeat(
    turn: Turn, states: list[Value], sequences: Sequence[Value], reverse: bool
) -> list[Value]:
    """The last states, and then each other result for all turns. Time is on axis 0 of those.

    With `reverse` the turns go from the last position to the first.
    """
    expect(len({x.shape[0] for x in sequences}) == 1, "its sequences differ in length")
    tensors = _float_tensors(sequences)
    if tensors and sequences[0].shape[0] >= FEWEST_TURNS and not tensors[0].builder.is_in_loop:
        builder = tensors[0].builder
        builder.is_in_loop = True  # loops do not nest, so an inner recurrence is unrolled
        try:
            if (settled := _settled_states(turn, states, tensors)) is not None:
                return _looped(turn, states, settled, tensors, reverse)
        finally:
            builder.is_in_loop = False
    return _unrolled(turn, states, sequences, -1 if reverse else 1)


def _unrolled(
    turn: Turn, states: list[Value], sequences: Sequence[Value], sign: int
) -> list[Value]:
    check_turns(sequences[0].shape[0])
    refuse_if(not sequences[0].shape[0], "it never runs")
    rows = []
    for items in zip(*(unstack(x, 0)[::sign] for x in sequences), strict=True):
        results = turn(states, list(items))
        states = results[: len(states)]
        rows.append(results[len(states) :])
    return states + [stack(column[::sign], 0) for column in zip(*rows, strict=True)]


def _float_tensors(values: Sequence[Value]) -> list[Tensor] | None:
    """The values, if all are floats that depend on the model's inputs."""
    tensors = [x for x in values if isinstance(x, Tensor) and x.dtype.kind == "f"]
    return tensors if len(tensors) == len(values) else None


def _settled_states(
    turn: Turn, first: list[Value], sequences: Sequence[Tensor]
) -> list[Tensor] | None:
    """Tensors laid out as the states are in every turn, or None if no loop can carry them.

    A constant does not say where its samples lie, so some turns are tried. Nothing will read them.
    A state that stays constant, such as a counter, may be needed at compile time.
    """
    items: list[Value] = [pick(x, 0, 0) for x in sequences]
    states = first
    for _ in range(len(first) + 1):  # a state may take the data from another one turn later
        results = turn(states, items)
        before, states = _float_tensors(states), results[: len(first)]
        if before is not None and (after := _float_tensors(results)) is not None:
            pairs = [*zip(first, after, strict=False), *zip(before, after, strict=False)]
            return after[: len(first)] if all(_is_alike(*pair) for pair in pairs) else None
    return None


def _is_alike(x: Value, like: Tensor) -> bool:
    return x.shape == like.shape and (isinstance(x, np.ndarray) or x.batch == like.batch)


def _looped(
    turn: Turn, first: list[Value], like: list[Tensor], sequences: list[Tensor], reverse: bool
) -> list[Value]:
    builder, turns = sequences[0].builder, sequences[0].shape[0]
    refuse_if(turns > MAX_TURNS, f"it has more than {MAX_TURNS:,} turns")
    stem, loop = builder.stem, builder.add(g.Loop, [], (), turns, reverse)
    frames, carries = list(map(_frame, like)), []
    for start, state, frame in zip(first, like, frames, strict=True):
        source = (start if isinstance(start, Tensor) else state.lift(start)).place(frame)
        carry = builder.add(g.Carry, [source, loop], builder.shapes[source])
        carries.append(state.framed(carry, frame))
    results = _float_tensors(turn(list(carries), [_item(x, loop) for x in sequences]))
    assert results is not None  # as in the turns that were tried

    builder.stem = stem
    frames += map(_frame, results[len(first) :])
    sources = [y.place(frame) for y, frame in zip(results, frames, strict=True)]
    pairs = (name for x, y in zip(carries, sources, strict=False) for name in (x.source, y))
    end = builder.add(g.End, [loop, *pairs], ())
    found: list[Value] = []
    for y, frame, source in zip(results, frames, sources, strict=True):
        shape = builder.shapes[source]
        if len(found) < len(first):
            found.append(y.framed(builder.add(g.Last, [source, end], shape), frame))
        else:
            found.append(_stacked(y, frame, builder.add(g.Stack, [source, end], (turns, *shape))))
    return found


def _frame(x: Tensor, without: int | None = None) -> Frame:
    """The frame of one turn's tensor: its axes that are longer than 1, as they are stored.

    It has at least one axis, so that a sequence never has its time as its channels.
    """
    axes = (axis for axis in x.frame() if axis is not None and axis != without)
    return tuple(axis for axis in axes if x.layout.shape[axis] > 1) or (None,)


def _item(x: Tensor, loop: str) -> Tensor:
    """Each turn's part of a sequence whose time is on axis 0."""
    x.within_sample(0)
    rest = _frame(x, without=0)
    source = x.place((0, *rest))
    item = x.builder.add(g.Item, [source, loop], x.builder.shapes[source][1:])
    places = [rest.index(axis) if axis in rest else None for axis in range(1, x.ndim)]
    layout = Layout.of(x.builder.shapes[item]).select(places)
    batch = x.batch and replace(x.batch, axis=x.batch.axis - 1)
    return replace(x, source=item, layout=layout, batch=batch)


def _stacked(y: Tensor, frame: Frame, source: str) -> Tensor:
    """The tensor with time on axis 0 that `source` holds, each turn's `y` being in `frame`."""
    places = [frame.index(axis) + 1 if axis in frame else None for axis in range(y.ndim)]
    layout = Layout.of(y.builder.shapes[source]).select([0, *places])
    batch = y.batch and replace(y.batch, axis=y.batch.axis + 1)
    return replace(y, source=source, layout=layout, batch=batch)
