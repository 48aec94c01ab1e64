"""Where the elements of a model's tensor lie: within a stored sample, and across a batch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tablenet_ir.frontend.refusals import MixesSamples
from tablenet_ir.support import arrays
from tablenet_ir.support.arrays import Array, Shape


class Run(NamedTuple):
    """`size` elements that lie `stride` apart."""

    size: int
    stride: int


def _merged(runs: Iterable[Run]) -> tuple[Run, ...]:
    merged: list[Run] = []
    for run in runs:
        if merged and merged[-1].stride == run.size * run.stride:
            run = Run(merged.pop().size * run.size, run.stride)
        merged.append(run)
    return tuple(merged)


def compact(constant: Array) -> Array:
    """The smallest copy that broadcasts back to `constant`. Broadcast axes are never expanded."""
    once = constant[tuple(slice(None if step else 1) for step in constant.strides)]
    return np.array(arrays.compact(np.asarray(once)))


@dataclass(frozen=True)
class Layout:
    """Reshapes and transposes that have not been carried out.

    Each axis is made of nested runs over the stored elements, the outermost first.
    """

    axes: tuple[tuple[Run, ...], ...]

    @classmethod
    def of(cls, shape: Shape) -> Layout:
        """Row-major order."""
        runs = (Run(n, math.prod(shape[axis + 1 :])) for axis, n in enumerate(shape))
        return cls(tuple((run,) if run.size != 1 else () for run in runs))

    @property
    def shape(self) -> Shape:
        return tuple(math.prod(run.size for run in runs) for runs in self.axes)

    @property
    def runs(self) -> tuple[Run, ...]:
        """The order of the elements, whatever the shape."""
        return _merged(run for runs in self.axes for run in runs)

    def select(self, axes: Sequence[int | None]) -> Layout:
        """These axes in this order, with one of length 1 for each `None`."""
        return Layout(tuple(() if axis is None else self.axes[axis] for axis in axes))

    def reshaped(self, shape: Shape) -> Layout | None:
        """None where the new axes cut across the runs."""
        left = list(self.runs)
        axes = []
        for wanted in shape:
            taken = []
            while wanted > 1:
                run = left.pop(0)
                if run.size > wanted and run.size % wanted == 0:
                    left.insert(0, Run(run.size // wanted, run.stride))
                    run = Run(wanted, run.stride * left[0].size)
                if wanted % run.size:
                    return None
                taken.append(run)
                wanted //= run.size
            axes.append(tuple(taken))
        return Layout(tuple(axes))

    def in_stored_order(self, axis: int) -> tuple[Layout, Array]:
        """The layout that walks `axis` as it is stored, and the old position of each element."""
        runs = self.axes[axis]
        order = _by_stride(runs)
        positions = np.arange(self.shape[axis]).reshape([run.size for run in runs])
        axes = list(self.axes)
        axes[axis] = _merged(runs[i] for i in order)
        return Layout(tuple(axes)), positions.transpose(order).ravel()

    def store(self, constant: Array, stored: Shape) -> Array:
        """A constant that broadcasts to this shape, rearranged to broadcast to the stored one."""
        runs = [run for runs in self.axes for run in runs]
        split = np.broadcast_to(constant, self.shape).reshape([run.size for run in runs])
        return compact(split.transpose(_by_stride(runs)).reshape(stored))

    def transposition(self, stored: Shape) -> tuple[Shape, Shape]:
        """A shape for the stored elements, and the order of its axes that gives this layout."""
        if sorted(stored) == sorted(self.shape):
            free = dict(enumerate(Layout.of(stored).axes))
            order = []
            for runs in self.axes:
                axis = next((axis for axis in free if free[axis] == runs), None)
                if axis is None:
                    break
                order.append(axis)
                del free[axis]
            else:
                return stored, tuple(order)
        runs = self.runs
        order = _by_stride(runs)
        return tuple(runs[i].size for i in order), tuple(map(order.index, range(len(runs))))


def _by_stride(runs: Sequence[Run]) -> list[int]:
    return sorted(range(len(runs)), key=lambda i: -runs[i].stride)


@dataclass(frozen=True)
class Batch:
    """`size` samples that take turns along `axis`, with `inner` elements at each turn."""

    size: int
    axis: int
    inner: int = 1

    def whole(self, shape: Shape) -> Shape:
        """The shape of the batch, from that of one sample."""
        return tuple(n * self.size if i == self.axis else n for i, n in enumerate(shape))

    def single(self, shape: Shape) -> Shape:
        """The shape of one sample, from that of the batch."""
        return tuple(n // self.size if i == self.axis else n for i, n in enumerate(shape))

    def reshaped(self, old: Shape, new: Shape) -> Batch:
        turn = self.inner * math.prod(old[self.axis + 1 :])
        for axis, n in enumerate(new):
            inner, rest = divmod(turn, math.prod(new[axis + 1 :]))
            if not rest and n % (inner * self.size) == 0:
                return Batch(self.size, axis, inner)
        raise MixesSamples

    def share(self, constant: Array) -> Array:
        """One sample's part of a constant of the batch's rank. All parts must be equal."""
        if constant.shape[self.axis] == 1:
            return constant
        before, after = constant.shape[: self.axis], constant.shape[self.axis + 1 :]
        parts = constant.reshape(*before, -1, self.size, self.inner, *after)
        first = parts.take([0], self.axis + 1)
        if (parts != first).any():
            raise MixesSamples
        return first.reshape(self.single(constant.shape))
