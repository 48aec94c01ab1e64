"""The second half of the row kernel: adds listed rows in vector registers.

Entries of 8 or 16 bits are stored in pairs, as the halves of a lane twice as wide, with the low one
biased to be unsigned. One accumulator adds whole lanes and another their high halves, which gives
both sums at double width for two additions and a shift.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.isa import Isa
from tablenet_ir.backends.tvm.layer import Layer, entry_type
from tablenet_ir.backends.tvm.listing import Listing
from tablenet_ir.backends.tvm.vectors import Expr, cast, like, power_of_two, splat
from tablenet_ir.backends.tvm.writer import Writer
from tablenet_ir.ir.geometry import Array

_PAIRS = {"int8": "int16", "int16": "int32"}


class RowSums:
    """The table is cut into `strips` of `vectors` vectors of `entries` entries."""

    def __init__(self, w: Writer, layer: Layer, isa: Isa, listing: Listing) -> None:
        self._w, self._layer, self._listing = w, layer, listing
        dtype, width = entry_type(layer.table), layer.table.width
        self._is_paired = dtype in _PAIRS
        itemsize = np.dtype(dtype).itemsize if self._is_paired else 4
        self._half_bits = 8 * itemsize
        self._entries = min(max(power_of_two(width), 2), isa.vector_bytes // itemsize)
        self._lanes = self._entries // (1 + self._is_paired)
        vectors = -(-width // self._entries)
        self.strips = -(-vectors // isa.row_vectors)
        self._vectors = -(-vectors // self.strips)
        self.strip_width = self._vectors * self._entries
        self._table = w.constant("table", self._packed(listing.order))
        chunks = layer.table.partition.chunks
        self._run = layer.run_in_16_bits if dtype == "int8" else chunks
        self.is_one_run = self._run >= chunks

    def _packed(self, order: Array) -> Array:
        """`[groups, strips, rows, vectors, lanes]`."""
        rows, dtype = self._layer.rows, entry_type(self._layer.table)
        packed = np.zeros((len(rows), self.strips, len(order), self.strip_width), dtype)
        for strip in range(self.strips):
            part = rows[:, order, strip * self.strip_width : (strip + 1) * self.strip_width]
            packed[:, strip, :, : part.shape[2]] = part
        if not self._is_paired:
            return packed
        halves = packed.reshape(-1, 2, self._lanes)
        pairs = halves[:, 1].astype(_PAIRS[dtype])
        pairs <<= self._half_bits
        pairs += halves[:, 0]
        pairs += 1 << (self._half_bits - 1)
        return pairs

    def of(self, position: Expr, strip: Expr, start: Expr) -> Iterator[tuple[int, Expr]]:
        """Sums that add up to the position's, each with its first column within the strip.

        `strip` counts through the groups. Float sums, which keep their order, begin with the
        vectors that `start` gives for a column and a number of lanes.
        """
        w = self._w
        begin, end, first_row = self._listing.stretch(position)
        origin = w.let("origin", _wide(strip) * len(self._listing.order) - _wide(first_row))
        if not self._is_paired:
            yield from self._plain_sums(origin, begin, end, start)
        elif self.is_one_run:
            yield from self._paired_sums(origin, begin, end)
        else:
            for run in w.loop(tirx.ceildiv(end - begin, self._run), "run"):
                first = w.let("first", begin + run * self._run)
                yield from self._paired_sums(origin, first, tirx.min(first + self._run, end))

    def _vectors_of_rows(self, origin: Expr, begin: Expr, end: Expr) -> Iterator[tuple[int, Expr]]:
        w = self._w
        for n in w.loop(w.let("length", end - begin), "n"):
            row = origin + _wide(self._listing.rows.load(begin + n))
            at = w.let("at", row * (self._vectors * self._lanes))
            for vector in range(self._vectors):
                yield (
                    vector,
                    w.let("part", self._table.load(at + vector * self._lanes, self._lanes)),
                )

    def _plain_sums(
        self, origin: Expr, begin: Expr, end: Expr, start: Expr
    ) -> Iterator[tuple[int, Expr]]:
        is_float, lanes = self._layer.table.is_float, self._lanes
        totals = [
            self._w.variable(
                "total", start(n * lanes, lanes) if is_float else splat(0, "int32", lanes)
            )
            for n in range(self._vectors)
        ]
        for vector, part in self._vectors_of_rows(origin, begin, end):
            totals[vector].value += cast(part, "float32") if is_float else part
        for vector, total in enumerate(totals):
            yield vector * lanes, total.value

    def _paired_sums(self, origin: Expr, begin: Expr, end: Expr) -> Iterator[tuple[int, Expr]]:
        w, bits = self._w, self._half_bits
        zero = splat(0, self._table.dtype, self._lanes)
        bias = w.let("bias", like(zero, (begin - end) << (bits - 1)))
        wholes = [w.variable("whole", bias) for _ in range(self._vectors)]
        highs = [w.variable("high", zero) for _ in range(self._vectors)]
        for vector, part in self._vectors_of_rows(origin, begin, end):
            wholes[vector].value += part
            highs[vector].value += part >> bits
        for vector, (whole, high) in enumerate(zip(wholes, highs, strict=True)):
            column = vector * self._entries
            yield column, cast(whole.value - (high.value << bits), "int32")
            yield column + self._lanes, cast(high.value, "int32")


def _wide(number: Expr) -> Expr:
    return splat(number, "int64")
