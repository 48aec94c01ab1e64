"""The layers that the column and product kernels can take, seen as a window on an image."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.design.workload import Workload
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Shape


@dataclass(frozen=True)
class Frame:
    """A layer's input as an image of `lines` by `columns` pixels, under a two-dimensional window.

    A pixel has `channels` elements in each group. A dense layer is one line under a 1x1 window.
    """

    lines: int
    columns: int
    channels: int
    window: Geometry

    @classmethod
    def of(cls, work: Workload) -> Frame | None:
        """None for the layers that do not fit the description, such as those of three axes."""
        if work.form == "dense":
            return cls(1, work.positions, work.inputs, Geometry.of((1, 1)))
        window, image = work.placement.window, work.placement.image
        if work.form != "sliding" or window is None or len(image) not in (1, 2):
            return None
        if window.rank == 1:
            pad = (0, window.pad[0], 0, window.pad[1])
            window = Geometry((1, *window.kernel), (1, *window.stride), (1, *window.dilation), pad)
        lines, columns = (1, *image)[-2:]
        return cls(lines, columns, work.inputs // window.taps, window)

    @property
    def positions(self) -> Shape:
        """The lines and columns of the output."""
        return self.window.positions((self.lines, self.columns))

    def transposed(self) -> Frame:
        window, (top, left, bottom, right) = self.window, self.window.pad
        pad = (left, top, right, bottom)
        turned = Geometry(window.kernel[::-1], window.stride[::-1], window.dilation[::-1], pad)
        return Frame(self.columns, self.lines, self.channels, turned)


def is_plain(work: Workload) -> bool:
    """Whether the table has integer entries, fixed-point digits and all of its rows."""
    return not (work.is_float or work.symmetric or work.digit_bits > work.planes)
