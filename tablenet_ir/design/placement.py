"""Where in a sample a layer uses its table. That is fixed before any partition is chosen."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from tablenet_ir.ir import ops
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.support.arrays import Shape


@dataclass(frozen=True)
class Placement:
    """At each of `positions`, every group of inputs selects rows of `width` entries.

    A sliding convolution reads its inputs through `window`. An overlap-add convolution adds each
    row, which holds a block of pixels, into its output through `scatter`.
    """

    positions: int
    width: int
    window: Geometry | None = None
    scatter: Geometry | None = None
    image: Shape = ()  # the spatial shape of the input that `window` slides over

    @classmethod
    def of_sum(cls, module: Module, total: TableSum) -> Placement:
        """The placement of a layer that is already in the IR."""
        before, after = module.scope.statements[total.x], module.only_users.get(total.name)
        return cls(
            positions=math.prod(module.scope.values[total.x].shape[:-1]),
            width=module.scope.sum_table(total.tables[0]).width,
            window=before.geometry if isinstance(before, ops.Window) else None,
            scatter=after.geometry if isinstance(after, ops.OverlapAdd) else None,
            image=module.scope.values[before.x].shape[:-1]
            if isinstance(before, ops.Window)
            else (),
        )

    @property
    def form(self) -> Literal["dense", "sliding", "overlap"]:
        return "overlap" if self.scatter else "sliding" if self.window else "dense"

    @property
    def taps(self) -> int:
        """The pixels in a row of an overlap-add convolution, or else in a window."""
        geometry = self.scatter or self.window
        return geometry.taps if geometry else 1
