"""The row kernel's table in memory, and the registers in which its rows add up.

Entries of 8 or 16 bits are stored in pairs, as the halves of a lane twice as wide, with the low one
biased to be unsigned. One accumulator adds whole lanes and another their high halves, which gives
both sums at double width for two additions and a shift.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tablenet_ir.backends.runs import safe_run
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, like, long, power_of_two, splat
from tablenet_ir.backends.tvm.code.writer import Writer
from tablenet_ir.backends.tvm.kernels.listing import Listing
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel, entry_type
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.support.arrays import Array

_PAIRS = {"int8": "int16", "int16": "int32"}
_CACHED_BYTES = 2**19  # that stay in L2 beside everything else
_LEAST_STRIP = 3  # vectors; a narrower one saves less than its loops cost
_PREFETCHED = 32  # vectors ahead, in a table that is larger than L2


def row_vectors(table: SumTable, isa: Isa) -> int:
    return -(-table.width * _itemsize(table) // isa.vector_bytes)


def _itemsize(table: SumTable) -> int:
    """Of an entry once it is in a register."""
    dtype = entry_type(table)
    return np.dtype(dtype).itemsize if dtype in _PAIRS else 4


class Strips:
    """The table, cut into `count` strips of `width` outputs, which take `vectors` vectors.

    Sums of up to `run` rows cannot overflow an `Accumulator`.
    """

    def __init__(self, w: Writer, layer: PlacedKernel, isa: Isa, listing: Listing) -> None:
        self._w, self._listing, table = w, listing, layer.table
        self._entry = entry_type(table)
        self.is_paired = self._entry in _PAIRS
        entries = min(max(power_of_two(table.width), 2), isa.vector_bytes // _itemsize(table))
        self.lanes = entries // (1 + self.is_paired)
        vector_bytes = entries * np.dtype(self._entry).itemsize
        self.count, self.vectors = _cut(
            row_vectors(table, isa), isa, listing.order.size * vector_bytes * listing.is_batched
        )
        self.width = self.vectors * entries
        self._pitch = listing.order.shape[1] * self.vectors  # from one listed row to the next
        layout = (self.count, listing.order.tobytes())
        if layout not in layer.packed:
            layer.packed[layout] = self._packed(table, listing.order)
        self._table = w.constant("table", layer.packed[layout])
        self.dtype = self._table.dtype
        self.run = table.partition.chunks
        if self._entry == "int8" and self.run > 256:
            self.run = safe_run(*table.chunk_bounds(), -(2**15), 2**15 - 1)
        is_far = layer.packed[layout].nbytes > 2 * _CACHED_BYTES and self._pitch >= _LEAST_STRIP
        self._ahead = min(-(-_PREFETCHED // self._pitch), listing.spare) if is_far else 0
        self._vectors_per_line = max(64 // vector_bytes, 1)

    def _packed(self, table: SumTable, order: Array) -> Array:
        """`[groups, strips, listed rows, taps, vectors, lanes]`."""
        rows = table.expand()
        packed = np.zeros((len(rows), self.count, order.size, self.width), self._entry)
        for strip in range(self.count):
            part = rows[:, order.ravel(), strip * self.width : (strip + 1) * self.width]
            packed[:, strip, :, : part.shape[2]] = part
        if not self.is_paired:
            return packed
        halves, bits = packed.reshape(-1, 2, self.lanes), 8 * packed.itemsize
        pairs = halves[:, 1].astype(_PAIRS[self._entry])
        pairs <<= bits
        pairs += halves[:, 0]
        pairs += 1 << (bits - 1)
        return pairs

    def origin(self, strip: Expr, position: Expr) -> Expr:
        """The row of a position's listed number 0, in a strip that counts through the groups."""
        first_row = long(self._listing.first_row(position))
        return self._w.let("origin", long(strip) * len(self._listing.order) - first_row)

    def parts(self, origin: Expr, begin: Expr, end: Expr) -> Iterator[tuple[int, Expr]]:
        """Each vector of each listed row, with its number within the row."""
        w, lanes = self._w, self.lanes

        def start(n: Expr) -> Expr:
            return w.let("at", (origin + long(self._listing.rows.load(n))) * (self._pitch * lanes))

        for n in w.between(begin, end):
            if self._ahead:
                later = start(n + self._ahead)
                for vector in range(0, self._pitch, self._vectors_per_line):
                    self._table.prefetch(later + vector * lanes)
            at = start(n)
            for vector in range(self._pitch):
                yield vector, w.let("part", self._table.load(at + vector * lanes, lanes))


class Accumulator:
    """The sum of one vector of integer rows. `rows` counts the rows added, from any origin."""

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
        for total, source in zip(self._sums, other._sums, strict=True):
            total.value = source.value

    def add(self, part: Expr) -> None:
        self._sums[0].value += part
        if self._is_paired:
            self._sums[1].value += part >> self._bits

    def result(self, rows: Expr) -> list[Expr]:
        """Vectors of int32, in the order of the outputs."""
        if not self._is_paired:
            return [self._sums[0].value]
        whole, high = (total.value for total in self._sums)
        low = whole - self._bias(rows) - (high << self._bits)
        return [cast(low, "int32"), cast(high, "int32")]


def _cut(vectors: int, isa: Isa, reused_bytes: int) -> tuple[int, int]:
    """The strips of a row, and the vectors in each.

    They fit the registers, and if they can the cache, where one vector of every row takes
    `reused_bytes`. That adds no padding.
    """
    strips = -(-vectors // isa.row_vectors)
    widest = -(-vectors // strips)
    choices = [n for n in range(min(_LEAST_STRIP, widest), widest + 1) if widest % n == 0]
    chosen = max((n for n in choices if n * reused_bytes <= _CACHED_BYTES), default=choices[0])
    return strips * widest // chosen, chosen
