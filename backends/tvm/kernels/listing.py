"""The first half of the row kernel: lists the table rows that have to be added.

Most inputs are zero after a ReLU, and an index of zero usually selects a row of zeros. Skipping
those rows with a branch would be mispredicted often. So the numbers of the other rows are first
written to a list, without branching, and `sums.py` then adds whatever is listed.

One *line* of positions is listed at a time, along the last spatial axis. The list is written column
by column, where a *column* is all that the window covers at one place on that axis. With a window
three columns wide, position 0 adds columns 0 to 2 and position 1 columns 1 to 3. Each column is
thus listed once, and the rows of each position are one stretch of the list.

A dense layer has only one position per sample, so there the samples of a tile form the line.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import grid, strides
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, like, round_up, shuffle, splat, view
from tablenet_ir.backends.tvm.code.writer import Variable, Writer
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel, Terms
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.types import I32_MAX
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

ZERO_ROW = -1  # stands in `Listing.order` for a row of zeros that the table itself may lack
_UNROLLED = 8  # a column of at most so many vectors of indices is listed without a loop


@dataclass(frozen=True, eq=False)
class Columns:
    """How windows divide into columns, and each column into runs of elements adjacent in memory.

    Where neighbouring windows cannot share columns, a whole window counts as one column.
    """

    shared: int  # columns in a window
    advance: int  # columns from one window to the next
    pitch: int  # elements from one column to the next
    runs: Array  # the element at which each run starts, from the start of its column
    chunks: Array  # [shared, runs, chunks per run]: each chunk's number in the table

    @classmethod
    def of(
        cls, shape: tuple[int, ...], window: Geometry, partition: Partition, chunk: int
    ) -> Columns | None:
        """The columns for an input of `shape`, with `chunk` elements per index.

        Gives None if some chunk is not adjacent in memory, so that the row kernel cannot read it.
        """
        channels, (*_, across) = shape[-1] // partition.groups, window.kernel
        taps = grid(window.kernel, np.multiply(strides(shape)[:-1], window.dilation))
        stride, order = window.stride[-1], np.arange(partition.chunks)
        is_adjacent = window.dilation[-1] == 1
        can_number = shape[-2] * (int(partition.offsets[-1]) + 1) <= I32_MAX
        if is_adjacent and stride < across and channels % chunk == 0 and can_number:
            chunks = order.reshape(-1, across, channels // chunk).swapaxes(0, 1)
            return cls(across, stride, shape[-1], taps[::across], chunks)
        joined = across if is_adjacent and partition.groups == 1 else 1
        runs = taps[::joined]
        if len(runs) > 1 and joined * channels % chunk:
            return None
        return cls(1, 1, stride * shape[-1], runs, order.reshape(1, len(runs), -1))

    @classmethod
    def of_placed(cls, placed: PlacedKernel) -> Columns:
        """The columns of a kernel that `choice.fits_rows` has accepted."""
        partition = placed.table.partition
        chunk = elements_per_index(partition, bool(placed.terms))
        columns = cls.of(placed.x.shape, placed.window, partition, chunk)
        assert columns is not None
        return columns


def elements_per_index(partition: Partition, has_terms: bool) -> int:
    """How many elements of the input make one index. Without terms, the input holds indices."""
    return int(partition.sizes.max()) if has_terms else 1


class Listing:
    """Writes the code that lists the rows of a line of `positions` positions.

    The list holds row numbers of the packed table, which leaves out rows of zeros. `order[n]` has
    the original rows for number n. There are three forms:

    - Usually a number stands for one row. A column serves each window at another tap, so
      the numbers grow from column to column, and each position subtracts its `first_row`.
    - If `is_sliding`, a number stands for several rows, one for each window that covers the
      column. They lie side by side in the packed table.
    - If `is_batched`, the positions are the samples of a tile.

    Each column's rows are filled up to a multiple of `bundle` with a row of zeros, which `order`
    has as `ZERO_ROW`. The loop that adds them then needs no second loop for a remainder, whose
    branches would be mispredicted.
    """

    spare = 16  # room after the list, for the last vector stored and for prefetching

    def __init__(
        self,
        w: Writer,
        placed: PlacedKernel,
        isa: Isa,
        terms: Terms,
        columns: Columns,
        positions: int,
        *,
        is_batched: bool = False,
        is_sliding: bool = False,
        bundle: int = 1,
    ) -> None:
        self._w, self._placed, self._isa, self._terms = w, placed, isa, terms
        self.is_batched, self.is_sliding, self.bundle = is_batched, is_sliding, bundle
        partition = placed.table.partition
        self._chunk = elements_per_index(partition, bool(placed.terms))
        self._columns = replace(columns, pitch=placed.x.size) if is_batched else columns
        self.columns = (positions - 1) * columns.advance + columns.shared
        self._lanes = isa.lanes_to_list(columns.chunks.shape[2])
        length = terms.count * self.columns * round_up(columns.chunks[0].size, bundle) + self.spare
        if max(length, partition.offsets[-1]) > I32_MAX:
            raise TableNetError(
                f"{placed.table.name} has more than 2^31 rows, or lookups along one line, which is "
                "past the TVM backend's limit"
            )
        self._lay_out_rows(partition)
        self._x = w.tensor("x", placed.x)
        self._runs = w.numbers("runs", columns.runs)
        self.rows = w.scratch("listed", length, "int32")
        self._ends = w.scratch("ends", terms.count * self.columns + 1, "int32")

    def _lay_out_rows(self, partition: Partition) -> None:
        """Number the rows column by column, leaving out each chunk's row 0 where that is all zeros.

        This sets `order`, and three constants for each chunk of a column: the number of its row 0,
        the mask of its index, and whether it has to be listed even when its index is 0.
        """
        chunks = self._columns.chunks
        skips = self._placed.table.zero_first_rows[:, chunks].all(axis=(0, 1))
        heights = (1 << partition.index_bits[chunks[0]]) - skips
        firsts = heights.cumsum().reshape(heights.shape) - heights - skips
        is_shifted = self._columns.shared > 1 and not self.is_sliding
        within = np.arange(heights.sum()) - np.repeat(firsts.ravel(), heights.ravel())
        origins = partition.offsets[chunks].reshape(len(chunks), -1)
        order = np.repeat(origins, heights.ravel(), axis=1) + within
        self._zero_row = order.shape[1]
        order = np.pad(order, ((0, 0), (0, 1)), constant_values=ZERO_ROW)
        self._row_shift = order.shape[1] if is_shifted else 0  # per column
        self.order = order.T if self.is_sliding else order.reshape(-1, 1)

        self._per_run = round_up(chunks.shape[2], self._lanes)
        spare = ((0, 0), (0, self._per_run - chunks.shape[2]))
        masks = (1 << partition.index_bits[chunks[0]]) - 1
        self._firsts = self._w.numbers("firsts", np.pad(firsts, spare))
        self._index_masks = self._w.numbers("index_masks", np.pad(masks, spare))
        self._always = self._w.numbers("always", np.pad(~skips, spare))

    def write_line(self, origin: Expr) -> None:
        """List the rows of each term, for the line whose first window starts at `origin`."""
        w = self._w
        end = w.variable("end", splat(0, "int32"))
        for term in w.loop(self._terms.count, "term"):
            self._ends.store(term * self.columns, end.value)
            for column in w.loop(w.count if self.is_batched else self.columns, "column"):
                self._write_column(end, origin, column, term)
                self._ends.store(term * self.columns + column + 1, end.value)

    def _write_column(self, end: Variable, origin: Expr, column: Expr, term: Expr) -> None:
        w, columns, vectors = self._w, self._columns, self._per_run // self._lanes
        is_short = len(columns.runs) * vectors <= _UNROLLED
        first_row = w.let("first_row", column * self._row_shift)
        for run in w.loop(len(columns.runs), "run", is_short):
            start = w.let("start", origin + column * columns.pitch + self._runs.load(run))
            for vector in w.loop(vectors, "vector", is_short):
                index = self._index(start + vector * (self._lanes * self._chunk), term)
                self._append(end, index, run * self._per_run + vector * self._lanes, first_row)
        if self.bundle > 1:
            self.rows.store(end.value, splat(first_row + self._zero_row, "int32", self.bundle))
            end.value = (end.value + (self.bundle - 1)) & -self.bundle

    def stretch(self, position: Expr, term: Expr) -> tuple[Expr, Expr]:
        """Where a position's rows begin and end in the list."""
        return self._bounds(position * self._columns.advance, self._columns.shared, term)

    def column(self, column: Expr, term: Expr) -> tuple[Expr, Expr]:
        """Where a column's rows begin and end in the list."""
        return self._bounds(column, 1, term)

    def _bounds(self, column: Expr, count: int, term: Expr) -> tuple[Expr, Expr]:
        first = term * self.columns + column
        begin, end = self._ends.load(first), self._ends.load(first + count)
        return self._w.let("begin", begin), self._w.let("end", end)

    def first_row(self, position: Expr) -> Expr:
        """The number that row 0 of the packed table has in the list, as seen from this position."""
        return position * (self._columns.advance * self._row_shift)

    def _index(self, at: Expr, term: Expr) -> Expr:
        """A term's indices for a vector of adjacent chunks, starting at element `at`."""
        lanes, chunk, planes = self._lanes, self._chunk, self._placed.table.partition.planes
        bits = 8 * self._placed.x.itemsize
        top = max((term.plane + term.planes for term in self._placed.terms), default=0)
        if chunk > 1 and chunk * bits in (16, 32) and max(top, planes) <= bits:
            # A chunk is one word, so shifts alone move its digits into place.
            words = view(self._x.load(at, lanes * chunk), f"uint{chunk * bits}")
            words = self._w.let("words", self._terms.from_plane(term, cast(words, "int32")))
            mask = self._terms.mask(term)
            digits = [
                (words >> slot * (bits - planes)) & like(words, mask << slot * planes)
                for slot in range(chunk)
            ]
        else:
            slots = enumerate(self._slots(at))
            digits = [self._terms.digits(term, cast(x, "int32")) << n * planes for n, x in slots]
        return reduce(operator.or_, digits)

    def _slots(self, at: Expr) -> list[Expr]:
        """One vector with the first element of each chunk, one with the second, and so on."""
        lanes, chunk = self._lanes, self._chunk
        if lanes == 1:
            return [self._x.load(at + slot) for slot in range(chunk)]
        loaded = self._w.let("loaded", self._x.load(at, lanes * chunk))
        return [shuffle([loaded], range(slot, lanes * chunk, chunk)) for slot in range(chunk)]

    def _append(self, end: Variable, index: Expr, chunk: Expr, first_row: Expr) -> None:
        """Append the rows that `index` selects to the list, except those that are all zeros.

        To avoid a branch, every lane is stored, and `end` advances only past the lanes that are
        kept.
        """
        w, lanes = self._w, self._lanes
        index = w.let("index", index & self._index_masks.load(chunk, lanes))
        keep = tirx.NE(index | self._always.load(chunk, lanes), like(index, 0))
        rows = index + self._firsts.load(chunk, lanes) + like(index, first_row)
        front, kept = (rows, cast(keep, "int32"))
        if lanes > 1:
            front, kept = self._isa.compact(w, w.let("rows", rows), keep)
        self.rows.store(end.value, front)
        end.value += kept
