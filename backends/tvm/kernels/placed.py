"""A layer as the hand-written kernels see it, and what they do with a finished sum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import Tensor, grid, strides
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, lanes_of, like
from tablenet_ir.backends.tvm.code.writer import Numbers, Writer
from tablenet_ir.backends.tvm.kernels.computes import lowest
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.sums import Term
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.support.arrays import Array, Shape

# A table as it has been packed so far, by strips and order of rows. All of its layers share them.
Layouts = dict[tuple[int, bytes], Array]


@dataclass(frozen=True, eq=False)
class PlacedKernel:
    """A `Kernel` in memory. `x` has at least one spatial axis, and is already padded.

    Without `terms`, `x` holds the indices themselves. The windows of `pool` do not overlap.
    """

    x: Tensor
    out: Tensor
    table: SumTable
    packed: Layouts
    terms: tuple[Term, ...]
    window: Geometry
    start: Array
    scatter: Geometry | None = None
    shift: Array | None = None
    clamp: tuple[Array, Array] | None = None
    pool: Shape | None = None
    blank_columns: int = 0  # of padding with zeros, on the last spatial axis

    @property
    def groups(self) -> int:
        return self.table.partition.groups

    @property
    def positions(self) -> Shape:
        """Where the table is looked up."""
        return self.window.positions(self.x.shape[:-1])

    @property
    def used_positions(self) -> Shape:
        """The extent of the sums that reach the output."""
        pool = self.pool or (1,) * self.window.rank
        return tuple(n * size for n, size in zip(self.out.shape[:-1], pool, strict=True))

    def destinations(self, axes: int) -> Array:
        """The offset in a sample of `out` for each used position on the first `axes` axes."""
        pool = self.pool or (1,) * self.window.rank
        counts = (n for axis in range(axes) for n in (self.out.shape[axis], pool[axis]))
        steps = (n for axis in range(axes) for n in (strides(self.out.shape)[axis], 0))
        return grid(tuple(counts), tuple(steps))


def entry_type(table: SumTable) -> str:
    """The narrowest whole type that holds the entries."""
    if table.is_float:
        return table.entry.dtype.name
    low, high = table.extremes.entries
    return next(f"int{n}" for n in (8, 16, 32) if -(2 ** (n - 1)) <= low and high < 2 ** (n - 1))


class Terms:
    """The numbers of a layer's terms, for a loop over them."""

    def __init__(self, w: Writer, terms: tuple[Term, ...]) -> None:
        self.count = max(len(terms), 1)
        fields = [(t.plane, (1 << t.planes) - 1, t.shift, -(t.sign < 0)) for t in terms]
        columns = np.array(fields or [(0, -1, 0, 0)]).T
        names = ("planes", "masks", "shifts", "signs")
        self._planes, self._masks, self._shifts, self._signs = map(w.numbers, names, columns)

    def from_plane(self, term: Expr, x: Expr) -> Expr:
        return x >> like(x, self._planes.load(term))

    def mask(self, term: Expr) -> Expr:
        return self._masks.load(term)

    def digits(self, term: Expr, x: Expr, mask: Expr = -1) -> Expr:
        return self.from_plane(term, x) & like(x, self.mask(term) & mask)

    def weighted(self, term: Expr, total: Expr) -> Expr:
        """`sign * (total << shift)`."""
        total = total << like(total, self._shifts.load(term))
        if not self._signs.data.any():
            return total
        sign = like(total, self._signs.load(term))
        return (total ^ sign) - sign


class Output:
    """Requantizes sums and stores them, through the pool if there is one."""

    def __init__(self, w: Writer, layer: PlacedKernel, start: Array) -> None:
        self._layer, self._out = layer, w.tensor("out", layer.out)
        self._start = w.numbers("start", start)
        self._shift = None if layer.shift is None else w.numbers("shift", layer.shift)
        self._clamp = [w.numbers("bound", bound) for bound in layer.clamp or ()]

    def clear(self, sample: Expr) -> None:
        """Prepare a sample for the pool."""
        out = self._layer.out
        if self._layer.pool:
            self._out.fill(sample * out.size, out.size, lowest(out.dtype))

    def requantized(self, sums: list[Expr], channel: Expr, along_channels: bool) -> Expr:
        """The code of the largest sum, which is the largest of the codes.

        The lanes hold either the channels from `channel` on, or that channel's positions.
        """

        def per_lane(numbers: Numbers) -> Expr:
            if along_channels:
                return numbers.load(channel, lanes_of(sums[0]))
            return like(sums[0], numbers.load(channel))

        if self._start.data.any():
            sums = [total + per_lane(self._start) for total in sums]
        total = reduce(tirx.max, sums)
        if self._shift:
            total = total >> per_lane(self._shift)
        if self._clamp:
            total = tirx.min(tirx.max(total, per_lane(self._clamp[0])), per_lane(self._clamp[1]))
        return cast(total, self._out.dtype)

    def store(self, at: Expr, codes: Expr) -> None:
        if self._layer.pool:
            codes = tirx.max(codes, self._out.load(at, lanes_of(codes)))
        self._out.store(at, codes)
