"""The nodes that compare and choose. None needs a table or a calibrated range."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tablenet_ir.frontend.graph import Node
from tablenet_ir.support.arrays import Array

Relation = Literal["greater", "greater_equal", "less", "less_equal", "equal"]

FLOAT32_MAX = float(np.finfo(np.float32).max)
# What stands for infinity in a constant until masks are resolved, so that sums and products of
# constants stay numbers. Two masks of float32's lowest value add up to it, as they do in float32.
INFINITE = 2 * FLOAT32_MAX
# From this size on, a constant may be a mask. The smallest one in common use is -10,000.
HUGE = 4096.0
# An input that is added to scores masks them from here down. Above it, -10,000 keeps its size.
MASKED_INPUT = -30_000.0


@dataclass(frozen=True, eq=False)
class Compare(Node):
    """1 where `x` has the relation to `threshold`, and 0 elsewhere."""

    relation: Relation
    threshold: Array

    def evaluate(self, *xs: Array) -> Array:
        return np.asarray(getattr(np, self.relation)(xs[0], self.threshold), xs[0].dtype)


@dataclass(frozen=True, eq=False)
class Gate(Node):
    """The first input where the second is 1, and 0 where that is 0, whatever the first holds."""

    def evaluate(self, *xs: Array) -> Array:
        return np.where(xs[1] != 0, xs[0], 0)


@dataclass(frozen=True, eq=False)
class Chosen(Node):
    """The first input, of which only the places where the second is 1 will ever count.

    It stands in a branch of a Where. A program computes the whole branch and then drops the other
    places, so it treats this node as its first input. The float graph fills those places with a
    value that does count, so that they can neither give NaN nor widen a calibrated range. Where no
    place counts, it takes `spare`.
    """

    spare: float

    def evaluate(self, *xs: Array) -> Array:
        x, condition = xs
        shared = tuple(axis for axis in range(1, x.ndim) if x.shape[axis] == 1)
        counts = np.broadcast_to(condition.any(axis=shared, keepdims=True), x.shape)
        if not counts.any():
            return np.full_like(x, self.spare)
        # Each channel takes a value of its own if it has one, since it may have its own range.
        rows, row_counts = (a.reshape(-1, x.shape[-1] if x.ndim > 1 else 1) for a in (x, counts))
        own = rows[row_counts.argmax(axis=0), np.arange(rows.shape[1])]
        return np.where(counts, x, np.where(row_counts.any(axis=0), own, x[counts][0]))


@dataclass(frozen=True, eq=False)
class Masked(Node):
    """The first input plus the second, a mask that is 0 or huge.

    A program keeps the first input's precision, and lets the mask saturate far beyond its range.
    With `is_visible`, masked places are results themselves, and not only losers of a comparison.
    """

    is_visible: bool = False

    def evaluate(self, *xs: Array) -> Array:
        return np.asarray(xs[0] + xs[1])


@dataclass(frozen=True, eq=False)
class IsNaN(Node):
    """1 in the rows of a Softmax that are wholly masked by infinity. Resolving masks removes it."""

    def evaluate(self, *xs: Array) -> Array:
        return np.isnan(xs[0]).astype(xs[0].dtype)
