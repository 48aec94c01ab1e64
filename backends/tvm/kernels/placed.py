"""What the two hand-written kernels share: their description, their terms and their output."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import Tensor, grid, strides
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, lanes_of, like, resized, wrapped_sum
from tablenet_ir.backends.tvm.code.writer import Numbers, Writer
from tablenet_ir.backends.tvm.kernels.computes import lowest
from tablenet_ir.backends.tvm.kernels.encoders import Encoder
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.sums import Term
from tablenet_ir.ir.tables import MapTable, SumTable
from tablenet_ir.support.arrays import Array, Shape

# The packed copies of one table, keyed by the number of strips, the pairing and the order of rows.
# Layers that share a table share this dictionary, so that no layout is packed twice.
Layouts = dict[tuple[int, bool, bytes], Array]


@dataclass(frozen=True, eq=False)
class PlacedKernel:
    """A `fusion.Kernel` whose input and output have been given tensors.

    `x` has at least one spatial axis; a dense layer has a window of one pixel. The row kernel needs
    `x` padded already. The register kernel also takes a `window` with padding, of the value `fill`.
    If there are no `terms`, `x` holds finished indices and not digits. `pool` is the size of a max
    pool whose windows do not overlap.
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
    blank_columns: int = 0  # how many columns of `x`, on its last spatial axis, are zero padding
    encoder: MapTable | None = None
    fill: Array | None = None

    @property
    def groups(self) -> int:
        return self.table.partition.groups

    @property
    def positions(self) -> Shape:
        """The number of window positions along each spatial axis."""
        return self.window.positions(self.x.shape[:-1])

    @property
    def used_positions(self) -> Shape:
        """How many sums on each spatial axis reach the output. A pool may drop the last ones."""
        pool = self.pool or (1,) * self.window.rank
        return tuple(n * size for n, size in zip(self.out.shape[:-1], pool, strict=True))

    def destinations(self, axes: int) -> Array:
        """For each used position on the first `axes` axes, the offset of its pixel in `out`.

        The positions in one window of the pool have the same offset.
        """
        pool = self.pool or (1,) * self.window.rank
        counts = (n for axis in range(axes) for n in (self.out.shape[axis], pool[axis]))
        steps = (n for axis in range(axes) for n in (strides(self.out.shape)[axis], 0))
        return grid(tuple(counts), tuple(steps))


def entry_type(table: SumTable) -> str:
    """The type in which this backend stores the entries: a float, or the narrowest that fits."""
    if table.is_float:
        return table.entry.dtype.name
    low, high = table.extremes.entries
    return next(f"int{n}" for n in (8, 16, 32) if -(2 ** (n - 1)) <= low and high < 2 ** (n - 1))


class Terms:
    """A layer's terms as arrays of constants, so that generated code can loop over them.

    A term looks up some planes of the input, and its sum is shifted and perhaps negated. In each
    method, `term` is the number of one.
    """

    def __init__(self, w: Writer, terms: tuple[Term, ...]) -> None:
        self.count = max(len(terms), 1)
        fields = [(t.plane, (1 << t.planes) - 1, t.shift, -(t.sign < 0)) for t in terms]
        columns = np.array(fields or [(0, -1, 0, 0)]).T
        names = ("planes", "masks", "shifts", "signs")
        self._planes, self._masks, self._shifts, self._signs = map(w.numbers, names, columns)

    def from_plane(self, term: Expr, x: Expr) -> Expr:
        """`x` shifted right, so that the term's first plane is its lowest bit."""
        return x >> like(x, self._planes.load(term))

    def mask(self, term: Expr) -> Expr:
        """A mask with one bit for each of the term's planes."""
        return self._masks.load(term)

    def digits(self, term: Expr, x: Expr, mask: Expr = -1) -> Expr:
        """The bits of `x` that the term looks up, further limited to those in `mask`."""
        return self.from_plane(term, x) & like(x, self.mask(term) & mask)

    def weighted(self, term: Expr, total: Expr) -> Expr:
        """`total << shift`, negated without a branch if the term is subtracted."""
        total = total << like(total, self._shifts.load(term))
        if not self._signs.data.any():
            return total
        sign = like(total, self._signs.load(term))
        return wrapped_sum(total ^ sign, sign, sign=-1)


class Output:
    """Finishes sums: adds the start value, shifts, clamps, encodes, pools, and stores the codes."""

    def __init__(self, w: Writer, placed: PlacedKernel, isa: Isa, start: Array) -> None:
        self._w, self._placed, self._out = w, placed, w.tensor("out", placed.out)
        self._word_lanes = isa.vector_bytes // 2
        self._start = w.numbers("start", start)
        self._shift = None if placed.shift is None else w.numbers("shift", placed.shift)
        self._clamp = [w.numbers("bound", bound) for bound in placed.clamp or ()]
        self._encoder = placed.encoder and Encoder(w, isa, placed.encoder)

    def clear(self, sample: Expr) -> None:
        """With a pool, set a sample's output to the least value, since `store` takes a maximum."""
        out = self._placed.out
        if self._placed.pool:
            self._out.fill(sample * out.size, out.size, lowest(out.dtype))

    def requantized(self, sums: list[Expr], channel: Expr, along_channels: bool) -> Expr:
        """The largest of `sums`, which are those in one window of the pool, shifted and clamped.

        Shifting and clamping keep order, so the maximum can be taken first and converted only once.
        With `along_channels`, the lanes hold the channels from `channel` on. Otherwise they hold
        several positions of that one channel.
        """

        def per_lane(numbers: Numbers) -> Expr:
            if along_channels:
                return numbers.load(channel, lanes_of(sums[0]))
            return like(sums[0], numbers.load(channel))

        if self._start.data.any():
            sums = [wrapped_sum(total, per_lane(self._start)) for total in sums]
        total = reduce(tirx.max, sums)
        if self._shift:
            total = total >> per_lane(self._shift)
        if self._clamp:
            total = tirx.min(tirx.max(total, per_lane(self._clamp[0])), per_lane(self._clamp[1]))
        return total

    def encoded(self, words: Expr) -> Expr:
        """The codes for a whole vector of clamped sums, of which `words` has the low 16 bits."""
        return self._encoder(words) if self._encoder else words

    def codes(self, sums: list[Expr], channel: Expr) -> Expr:
        """A pixel's codes from `channel` on, given the sums in its window of the pool."""
        if not self._placed.encoder:
            return self.requantized(sums, channel, along_channels=True)
        entries, lanes = self._placed.encoder.data[0], lanes_of(sums[0])
        if len(sums) > 1 and (entries[1:] < entries[:-1]).any():  # the largest sum may not win
            return reduce(tirx.max, (self.codes([total], channel) for total in sums))
        words = cast(self.requantized(sums, channel, along_channels=True), "uint16")
        # Not a `let`, for which TVM fails to work out a range when the sums may be negative.
        whole = resized(self._w.variable("words", words).value, self._word_lanes)
        return resized(self.encoded(whole), lanes)

    def store(self, at: Expr, codes: Expr) -> None:
        """Write codes to the output. With a pool, keep what is already there if it is larger."""
        codes = cast(codes, self._out.dtype)
        if self._placed.pool:
            codes = tirx.max(codes, self._out.load(at, lanes_of(codes)))
        self._out.store(at, codes)
