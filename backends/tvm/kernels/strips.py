"""The row kernel's table in memory, and the registers in which its rows add up.

A row can be wider than the registers, so the table is divided into *strips* of adjacent outputs,
each stored on its own and summed in its own loop.

Widening every narrow entry before adding it would be slow. So entries of 8 or 16 bits are stored in
pairs, as the halves of a lane twice as wide, with a bias that makes the low one unsigned. One
accumulator adds whole lanes, and another only their high halves. The second gives the sum of the
high entries, and taking that from the first leaves the sum of the low ones. Both sums come out at
double width, for two additions and a shift per row. Entries of 16 bits need no pairs
if they are so small that many rows fit in a lane of their own width.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import (
    Expr,
    cast,
    like,
    long,
    power_of_two,
    splat,
    wrapped_sum,
)
from tablenet_ir.backends.tvm.code.writer import CACHE_LINE, Writer
from tablenet_ir.backends.tvm.kernels.listing import ZERO_ROW, Listing
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel, entry_type
from tablenet_ir.ir.runs import safe_run_in_i16
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.cost.host_forms import adds_plainly

_PAIRS = {"int8": "int16", "int16": "int32"}  # the type of an entry, and of a lane that holds two
_ALWAYS_SAFE_RUN = 256  # so many int8 entries cannot overflow an int16, whatever they are
_CACHED_BYTES = 2**19  # how much of a table stays in the L2 cache beside everything else
_LEAST_STRIP = 3  # vectors; a narrower strip costs more in loops than it saves in cache misses
# Rows are prefetched from a table of over so many bytes, if they have at least so many vectors, and
# so many vectors ahead. A convolution's loops are short, so the CPU gets less far ahead by itself.
_PREFETCH_DENSE, _PREFETCH_SPATIAL = (2**20, 3, 32), (3 * 2**17, 2, 16)
# A bundle has at most so many rows and vectors. In a larger one, the rows of zeros that fill it
# cost more than the branches that it saves.
_MOST_BUNDLED_ROWS, _MOST_BUNDLED_VECTORS = 8, 16


def row_vectors(table: SumTable, isa: Isa) -> int:
    """How many vectors one row of the table takes."""
    return -(-table.width * _itemsize(table) // isa.vector_bytes)


def rows_in_a_bundle(table: SumTable, isa: Isa, taps: int, chunks: int) -> int:
    """How many listed rows to add in one turn of the loop, which is a power of two.

    A column has `chunks` chunks, and a listed row has a part for each of `taps` windows.
    """
    if table.is_float:  # adding zero would change the sign of a sum of -0
        return 1
    vectors = taps * min(row_vectors(table, isa), isa.row_vectors)
    most = min(_MOST_BUNDLED_VECTORS // vectors, _MOST_BUNDLED_ROWS, chunks // 2)
    run, _ = _run_and_pairing(table, is_sliding=taps > 1)
    if run < table.partition.chunks:  # then a bundle must fit in a run
        most = min(most, run // taps)
    return 1 << max(most.bit_length() - 1, 0)


def _itemsize(table: SumTable) -> int:
    """The bytes of an entry in a register. Floats widen to 32 bits."""
    dtype = entry_type(table)
    return np.dtype(dtype).itemsize if dtype in _PAIRS else 4


def _run_and_pairing(table: SumTable, is_sliding: bool) -> tuple[int, bool]:
    """The most rows that an accumulator can add, and whether entries are stored in pairs."""
    entry, chunks = entry_type(table), table.partition.chunks
    if entry not in _PAIRS or (entry == "int8" and chunks <= _ALWAYS_SAFE_RUN):
        return chunks, entry in _PAIRS
    run = safe_run_in_i16(table)
    if entry == "int8":
        return run, True
    return (run, False) if adds_plainly(run, chunks, is_sliding) else (chunks, True)


class Strips:
    """The packed table: `count` strips of `width` outputs, which is `vectors` vectors, per group.

    `run` is the most rows that an `Accumulator` can add without overflow, for any input.
    """

    def __init__(self, w: Writer, placed: PlacedKernel, isa: Isa, listing: Listing) -> None:
        self._w, self._listing, table = w, listing, placed.table
        self._entry = entry_type(table)
        self.run, self.is_paired = _run_and_pairing(table, listing.is_sliding)
        entries = min(max(power_of_two(table.width), 2), isa.vector_bytes // _itemsize(table))
        self.lanes = entries // (1 + self.is_paired)
        vector_bytes = entries * np.dtype(self._entry).itemsize
        self.count, self.vectors = _strip_shape(
            row_vectors(table, isa), isa, listing.order.size * vector_bytes * listing.is_batched
        )
        self.width = self.vectors * entries
        self._pitch = listing.order.shape[1] * self.vectors  # from one listed row to the next
        layout = (self.count, self.is_paired, listing.order.tobytes())
        if layout not in placed.packed:
            placed.packed[layout] = self._packed(table, listing.order)
        self._table = w.constant("table", placed.packed[layout])
        self.dtype = self._table.dtype
        cached, shortest, ahead = _PREFETCH_DENSE if listing.is_batched else _PREFETCH_SPATIAL
        prefetches = placed.packed[layout].nbytes > cached and self._pitch >= shortest
        self._ahead = min(-(-ahead // self._pitch), listing.spare) if prefetches else 0
        self._vectors_per_line = max(CACHE_LINE // vector_bytes, 1)

    def _packed(self, table: SumTable, order: Array) -> Array:
        """The rows in `order`, as `[groups, strips, listed rows, taps, vectors, lanes]`."""
        rows = table.expand()
        packed = np.zeros((len(rows), self.count, order.size, self.width), self._entry)
        for strip in range(self.count):
            part = rows[:, order.ravel(), strip * self.width : (strip + 1) * self.width]
            packed[:, strip, :, : part.shape[2]] = part
        packed[:, :, order.ravel() == ZERO_ROW] = 0
        if not self.is_paired:
            return packed
        halves, bits = packed.reshape(-1, 2, self.lanes), 8 * packed.itemsize
        pairs = halves[:, 1].astype(_PAIRS[self._entry])
        pairs <<= bits
        pairs += halves[:, 0]
        pairs += 1 << (bits - 1)
        return pairs

    def origin(self, strip: Expr, position: Expr) -> Expr:
        """What to add to a position's listed numbers to get rows of the packed table in this strip.

        `strip` counts through the strips of all groups.
        """
        first_row = long(self._listing.first_row(position))
        return self._w.let("origin", long(strip) * len(self._listing.order) - first_row)

    def parts(self, origin: Expr, begin: Expr, end: Expr) -> Iterator[tuple[int, Expr]]:
        """Loop over the list from `begin` to `end`, giving each row's vectors, numbered."""
        w, lanes = self._w, self.lanes

        def start(n: Expr) -> Expr:
            return w.let("at", (origin + long(self._listing.rows.load(n))) * (self._pitch * lanes))

        bundle = self._listing.bundle
        for first in w.rolled(begin, end, bundle) if bundle > 1 else w.between(begin, end):
            for n in (first + within for within in range(bundle)):
                if self._ahead:
                    later = start(n + self._ahead)
                    for vector in range(0, self._pitch, self._vectors_per_line):
                        self._table.prefetch(later + vector * lanes)
                at = start(n)
                for vector in range(self._pitch):
                    yield vector, w.let("part", self._table.load(at + vector * lanes, lanes))


class Accumulator:
    """Sums one vector's worth of integer rows in registers.

    Each row of pairs brings a bias that has to be taken off again, so the methods take `rows`, a
    running count of the rows added. It may start anywhere, as only the difference between `clear`
    and `result` matters.
    """

    def __init__(self, w: Writer, strips: Strips, rows: Expr) -> None:
        self._is_paired, self._bits = strips.is_paired, 4 * np.dtype(strips.dtype).itemsize
        self._zero = splat(0, strips.dtype, strips.lanes)
        self._sums = [w.variable("sum", start) for start in self._empty(rows)]

    def _empty(self, rows: Expr) -> list[Expr]:
        return [self._bias(rows), self._zero] if self._is_paired else [self._zero]

    def _bias(self, rows: Expr) -> Expr:
        return like(self._zero, rows << (self._bits - 1))

    def clear(self, rows: Expr) -> None:
        for total, start in zip(self._sums, self._empty(rows), strict=True):
            total.value = start

    def take_over(self, other: Accumulator) -> None:
        """Continue from the sums of another accumulator."""
        for total, source in zip(self._sums, other._sums, strict=True):
            total.value = source.value

    def add(self, part: Expr) -> None:
        self._sums[0].value = wrapped_sum(self._sums[0].value, part)
        if self._is_paired:
            self._sums[1].value = wrapped_sum(self._sums[1].value, part >> self._bits)

    def result(self, rows: Expr) -> list[Expr]:
        """The sums, as one or two vectors of int32 in the order of the outputs."""
        if not self._is_paired:
            return [cast(self._sums[0].value, "int32")]
        whole, high = (total.value for total in self._sums)
        low = wrapped_sum(whole, wrapped_sum(self._bias(rows), high << self._bits), sign=-1)
        return [cast(low, "int32"), cast(high, "int32")]


def _strip_shape(vectors: int, isa: Isa, reused_bytes: int) -> tuple[int, int]:
    """Divide a row of `vectors` vectors into strips; give their number and the vectors in each.

    A strip must fit the registers. If several samples will read it, it should also fit the cache,
    where each vector of its width takes `reused_bytes`. It is narrowed for that only to a divisor
    of its width, which adds no padding.
    """
    strips = -(-vectors // isa.row_vectors)
    widest = -(-vectors // strips)
    choices = [n for n in range(min(_LEAST_STRIP, widest), widest + 1) if widest % n == 0]
    chosen = max((n for n in choices if n * reused_bytes <= _CACHED_BYTES), default=choices[0])
    return strips * widest // chosen, chosen
