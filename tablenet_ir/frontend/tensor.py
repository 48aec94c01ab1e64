"""A model's tensor, seen through a tensor of the float graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from tablenet_ir.frontend.builder import Builder
from tablenet_ir.frontend.graph import Constant, Node
from tablenet_ir.frontend.layout import Batch, Layout
from tablenet_ir.frontend.refusals import MixesSamples, expect
from tablenet_ir.support.arrays import Array, Shape

# For each stored axis, the model's axis that it holds. None is an axis of length 1.
Frame = tuple[int | None, ...]


@dataclass(frozen=True, eq=False)
class Tensor:
    """`shape` and axis numbers are the model's. `layout` finds one sample's elements in `source`.

    Reshaping and transposing only change the layout. Elements move when a node needs them in
    another order, so a network's layers stay channels-last whatever its exporter wrote.
    """

    builder: Builder
    source: str
    layout: Layout
    dtype: np.dtype[Any]
    batch: Batch | None = None

    @property
    def shape(self) -> Shape:
        return self.batch.whole(self.layout.shape) if self.batch else self.layout.shape

    @property
    def ndim(self) -> int:
        return len(self.layout.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def stored(self) -> Shape:
        return self.builder.shapes[self.source]

    @property
    def producer(self) -> Node | None:
        return self.builder.nodes.get(self.source)

    def astype(self, dtype: Any) -> Tensor:
        """The same values under another declared type."""
        return replace(self, dtype=np.dtype(dtype))

    def transpose(self, order: Sequence[int]) -> Tensor:
        order = normalize_axis_tuple(tuple(order), self.ndim)
        expect(len(order) == self.ndim, f"{list(order)} is no order of {self.ndim} axes")
        batch = self.batch and replace(self.batch, axis=order.index(self.batch.axis))
        return replace(self, layout=self.layout.select(order), batch=batch)

    def reshape(self, shape: Sequence[int]) -> Tensor:
        shape = np.broadcast_to(0, self.shape).reshape(shape).shape
        batch = self.batch and self.batch.reshaped(self.shape, shape)
        single = batch.single(shape) if batch else shape
        if (layout := self.layout.reshaped(single)) is not None:
            return replace(self, layout=layout, batch=batch)
        source = self.builder.arrange(self.source, self.layout)
        return replace(self, source=source, layout=Layout.of(single), batch=batch)

    def within_sample(self, axis: int) -> int:
        """The number of an axis that a node is about to work along."""
        axis = normalize_axis_index(axis, self.ndim)
        if self.batch and self.batch.axis == axis:
            raise MixesSamples
        return axis

    def frame(self, needed: Iterable[int] = ()) -> Frame:
        """The frame that is nearest to how the elements are stored, and has the `needed` axes."""
        axes = {runs: axis for axis, runs in enumerate(self.layout.axes) if runs}
        stored = Layout.of(self.stored).axes
        frame = [axes.get(runs) for runs in stored]
        if any(runs and runs not in axes for runs in stored):
            outermost = sorted(axes, key=lambda runs: -max(run.stride for run in runs))
            frame = [axes[runs] for runs in outermost]
        for axis in sorted(set(needed) - set(frame), reverse=True):
            if None in frame:
                frame[len(frame) - 1 - frame[::-1].index(None)] = axis
            else:
                later = (i for i, other in enumerate(frame) if other is not None and other > axis)
                frame.insert(next(later, 0), axis)
        return tuple(frame)

    def frame_ending(self, axis: int) -> Frame:
        """The same, with `axis` as the channels."""
        return (*(other for other in self.frame([axis]) if other != axis), axis)

    def place(self, frame: Frame) -> str:
        """The graph's tensor that holds the elements in this frame."""
        return self.builder.arrange(self.source, self.layout.select(frame))

    def framed(self, source: str, frame: Frame) -> Tensor:
        """A tensor of the same rank and batch that `source` holds in this frame."""
        places = [frame.index(axis) if axis in frame else None for axis in range(self.ndim)]
        layout = Layout.of(self.builder.shapes[source]).select(places)
        return replace(self, source=source, layout=layout)

    def held_in(self, frame: Frame) -> Tensor:
        """The same tensor, stored in this frame."""
        return self.framed(self.place(frame), frame)

    def through(
        self, frame: Frame, kind: Callable[..., Node], sizes: dict[int, int], *fields: Any
    ) -> Tensor:
        """The result of a node that works in `frame` and gives some axes new `sizes`."""
        source = self.place(frame)
        old = zip(frame, self.builder.shapes[source], strict=True)
        shape = tuple(n if axis is None else sizes.get(axis, n) for axis, n in old)
        return self.framed(self.builder.add(kind, [source], shape, *fields), frame)

    def each(self, kind: Callable[..., Node], *fields: Any) -> Tensor:
        """The result of an elementwise node."""
        return replace(self, source=self.builder.add(kind, [self.source], self.stored, *fields))

    def store(self, constant: Array) -> Array:
        """A constant that broadcasts to this tensor, as an attribute of an elementwise node."""
        return self.layout.store(self._share(constant), self.stored)

    def lift(self, constant: Array) -> Tensor:
        """A constant as a tensor of this rank and batch."""
        # Float32 would round large integers.
        value = self._share(constant).astype(np.float32 if self.dtype.kind == "f" else np.float64)
        source = self.builder.add(Constant, [], value.shape, value)
        return replace(self, source=source, layout=Layout.of(value.shape))

    def _share(self, constant: Array) -> Array:
        constant = constant.reshape((1,) * (self.ndim - constant.ndim) + constant.shape)
        return self.batch.share(constant) if self.batch else constant


Value = Tensor | Array


def common_batch(tensors: Iterable[Tensor]) -> None:
    """Refuse tensors of one rank whose samples do not line up."""
    if len({x.batch for x in tensors}) > 1:
        raise MixesSamples
