"""A layer's input as the column and product kernels read it: an image without its padding."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.backends.c.code.memory import View, row_major
from tablenet_ir.backends.c.code.writer import Cursor
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.targets.plans import ColumnPlan, ProductPlan


@dataclass(frozen=True, eq=False)
class Image:
    """`x` is contiguous and holds the pixels of the plan's frame, from `low` to `high`.

    `fill` has the value of the padding for every channel. The layer's positions are in the order
    of the image. Their first `line_axes` axes count output lines, and the others count columns.
    """

    x: View
    plan: ColumnPlan | ProductPlan
    fill: Array
    low: int
    high: int
    line_axes: int


def counter(stem: str, shape: Shape, step: int, first: int = 0) -> Cursor:
    """A number that starts at `first` and grows by `step` with each turn of loops over `shape`.

    It is unsigned, so that one comparison tells whether it lies before or after the image.
    """
    return Cursor("", None, tuple(step * n for n in row_major(shape)), first, stem=stem)


def reaches_padding(plan: ColumnPlan | ProductPlan, axis: int) -> bool:
    """Whether any window lies partly outside the image along an axis."""
    frame = plan.frame
    last = (frame.positions[axis] - 1) * frame.window.stride[axis] + frame.window.span[axis]
    return frame.window.pad[axis] > 0 or last > (frame.lines, frame.columns)[axis]
