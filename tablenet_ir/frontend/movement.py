"""Data movement and reductions on a model's tensors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from tablenet_ir.frontend.builder import check_size, check_turns
from tablenet_ir.frontend.graph import Concat, Pad, Reduce, Take
from tablenet_ir.frontend.refusals import expect
from tablenet_ir.frontend.tensor import Tensor, Value, common_batch
from tablenet_ir.support.arrays import Array, Shape


def outline(x: Value) -> Array:
    """An array of the same shape that takes no memory, for NumPy to work out shapes on."""
    return np.broadcast_to(0, x.shape)


def unsqueeze(x: Tensor, axes: Sequence[int]) -> Tensor:
    return x.reshape(np.expand_dims(outline(x), tuple(axes)).shape)


def squeeze(x: Tensor, axes: Sequence[int]) -> Tensor:
    return x.reshape(outline(x).squeeze(tuple(axes)).shape)


def move_axis(x: Tensor, source: int, target: int) -> Tensor:
    order = list(range(x.ndim))
    moved = order.pop(source)
    order.insert(normalize_axis_index(target, x.ndim), moved)
    return x.transpose(order)


def take(x: Tensor, axis: int, positions: Array | Sequence[int]) -> Tensor:
    """Constant positions along one axis; negative ones count from the end."""
    size = x.shape[axis]
    check_size((len(positions),))
    chosen = np.asarray(positions, np.int64)
    expect(-size <= chosen.min() and chosen.max() < size, f"an index is outside 0 to {size - 1}")
    chosen = chosen % size
    if np.array_equal(chosen, np.arange(size)):
        return x
    axis = x.within_sample(axis)
    frame = x.frame([axis])
    return x.through(
        frame, Take, {axis: len(chosen)}, frame.index(axis) + 1, tuple(chosen.tolist())
    )


def split(x: Tensor, axis: int, sizes: Sequence[int]) -> list[Tensor]:
    expect(sum(sizes) == x.shape[axis], f"parts of {list(sizes)} do not add up to {x.shape[axis]}")
    ends = np.cumsum(sizes)
    return [take(x, axis, range(end - n, end)) for n, end in zip(sizes, ends, strict=True)]


def expand(x: Tensor, shape: Shape) -> Tensor:
    """`x` broadcast against `shape`."""
    shape = np.broadcast_shapes(x.shape, shape)
    x = x.reshape((1,) * (len(shape) - x.ndim) + x.shape)
    for axis in reversed(range(x.ndim)):  # each new axis is stored before the ones after it
        if x.shape[axis] != shape[axis]:
            x = take(x, axis, np.broadcast_to(0, shape[axis]))
    return x


def concat(parts: Sequence[Value], axis: int) -> Tensor:
    """At least one of the parts is a tensor."""
    parts = [part for part in parts if part.size]
    tensors = [part for part in parts if isinstance(part, Tensor)]
    first = max(tensors, key=lambda x: len(x.stored))
    if len(parts) == 1:
        return first
    axis = normalize_axis_index(axis, first.ndim)
    others = {(part.ndim, part.shape[:axis], part.shape[axis + 1 :]) for part in parts}
    expect(len(others) == 1, f"shapes {[list(part.shape) for part in parts]} cannot be joined")
    common_batch(tensors)
    frame = first.frame([first.within_sample(axis)])
    sources = [(x if isinstance(x, Tensor) else first.lift(x)).place(frame) for x in parts]
    shape = list(first.builder.shapes[sources[0]])
    shape[frame.index(axis)] = sum(part.shape[axis] for part in parts)
    joined = first.builder.add(Concat, sources, tuple(shape), frame.index(axis) + 1)
    return first.framed(joined, frame)


def pick(x: Tensor, axis: int, position: int) -> Tensor:
    """One position along an axis, which goes."""
    return squeeze(take(x, axis, [position]), [axis])


def unstack(x: Value, axis: int) -> list[Value]:
    check_turns(x.shape[axis])
    if isinstance(x, Tensor):
        return [pick(x, axis, position) for position in range(x.shape[axis])]
    return [np.asarray(part) for part in np.moveaxis(x, axis, 0)]


def stack(parts: Sequence[Value], axis: int) -> Value:
    constants = [part for part in parts if isinstance(part, np.ndarray)]
    if len(constants) == len(parts):
        return np.stack(constants, axis)
    return concat([part.reshape(np.expand_dims(outline(part), axis).shape) for part in parts], axis)


def pad(x: Tensor, margins: dict[int, tuple[int, int]], value: float) -> Tensor:
    """Constant padding, given as (before, after) for each axis that has some."""
    margins = {x.within_sample(axis): pair for axis, pair in margins.items() if any(pair)}
    if not margins:
        return x
    expect(not np.isnan(value), "the padding value is NaN")
    frame = x.frame(margins)
    pairs = [(0, 0) if axis is None else margins.get(axis, (0, 0)) for axis in frame]
    sizes = {axis: x.shape[axis] + sum(pair) for axis, pair in margins.items()}
    return x.through(frame, Pad, sizes, *zip(*pairs, strict=True), value)


def reduce(x: Tensor, kind: Literal["sum", "max", "argmax"], axes: Iterable[int]) -> Tensor:
    """The axes stay, with length 1."""
    for axis in normalize_axis_tuple(tuple(axes), x.ndim):
        if x.shape[axis] > 1 or kind == "argmax":
            frame = x.frame([x.within_sample(axis)])
            x = x.through(frame, Reduce, {axis: 1}, kind, frame.index(axis) + 1)
    return x
