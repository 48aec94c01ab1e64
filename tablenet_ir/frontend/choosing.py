"""Works with positions that the model computes: marks them, and takes the elements there.

A program has no addresses that depend on data, other than a table's. So a position is compared
with every place along its axis, and the elements at all other places are gated to zero.
"""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend.algebra import affine, compare, gate, subtract
from tablenet_ir.frontend.builder import check_size
from tablenet_ir.frontend.movement import move_axis, reduce, squeeze, unsqueeze
from tablenet_ir.frontend.tensor import Tensor
from tablenet_ir.support.arrays import Array


def marks(x: Tensor, numbers: Array) -> Tensor:
    """Bools along a new last axis, which say which of the numbers each integer of `x` is."""
    check_size((*x.layout.shape, len(numbers)))
    column = unsqueeze(x, [-1])
    return compare(column.held_in(column.frame_ending(x.ndim)), "equal", numbers)


def elements_at(x: Tensor, positions: Tensor, axis: int) -> Tensor:
    """`numpy.take_along_axis`, for positions from 0 up."""
    axis = x.within_sample(axis)
    places = move_axis(unsqueeze(x, [axis]), axis + 1, -1)
    kept = gate(places, marks(positions, np.arange(x.shape[axis])))
    # A sum would round floats. All but one place are zero, so one of the two extremes is as well.
    y = reduce(kept, "max", [-1])
    if x.dtype.kind not in "ub" and x.shape[axis] > 1:
        y = subtract(y, reduce(affine(kept, -1), "max", [-1]))
    return squeeze(y, [-1]).astype(x.dtype)
