"""The second half of the row kernel: adds listed rows in vector registers.

Entries of 8 or 16 bits are stored in pairs, as the halves of a lane twice as wide, with the low one
biased to be unsigned. One accumulator adds whole lanes and another their high halves, which gives
both sums at double width for two additions and a shift.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from tvm import tirx

from tablenet_ir.backends.runs import safe_run
from tablenet_ir.backends.tvm.isa import Isa
from tablenet_ir.backends.tvm.layer import Layer, Terms, entry_type
from tablenet_ir.backends.tvm.listing import Listing
from tablenet_ir.backends.tvm.vectors import Expr, cast, like, power_of_two, splat
from tablenet_ir.backends.tvm.writer import Writer
from tablenet_ir.ir.geometry import Array

_PAIRS = {"int8": "int16", "int16": "int32"}


class RowSums:
    """The table is cut into `strips` of `vectors` vectors of `entries` entries."""

    def __init__(self, w: Writer, layer: Layer, isa: Isa, terms: Terms, listing: Listing) -> None:
        self._w, self._layer, self._terms, self._listing = w, layer, terms, listing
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
        if (layout := listing.order.tobytes()) not in layer.packed:
            layer.packed[layout] = self._packed(listing.order)
        self._table = w.constant("table", layer.packed[layout])
        self._run = layer.table.partition.chunks
        if dtype == "int8" and self._run > 256:
            self._run = safe_run(*layer.table.chunk_bounds(), -(2**15), 2**15 - 1)
        starts = np.zeros((layer.groups, self.strips * self.strip_width))
        if layer.table.is_float:  # a float sum keeps its order, so it begins with its start
            starts[:, :width] = layer.start.reshape(layer.groups, -1)
        self.dtype = "float32" if layer.table.is_float else "int32"
        self._starts = w.numbers("starts", starts, self.dtype)

    def _packed(self, order: Array) -> Array:
        """`[groups, strips, rows, vectors, lanes]`."""
        rows, dtype = self._layer.table.expand(), entry_type(self._layer.table)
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

    def of(self, position: Expr, strip: Expr) -> list[Expr]:
        """The vectors of a position's sums within a strip, which counts through the groups."""
        w, lanes = self._w, self._lanes
        columns = range(0, self.strip_width, lanes)
        totals = [
            w.variable("total", self._starts.load(strip * self.strip_width + column, lanes))
            for column in columns
        ]
        first_row = self._listing.first_row(position)
        origin = w.let("origin", _wide(strip) * len(self._listing.order) - _wide(first_row))
        for term in w.loop(self._terms.count, "term"):
            for begin, end in self._runs(*self._listing.stretch(position, term)):
                if self._layer.table.is_float:
                    for vector, part in self._parts(origin, begin, end):
                        totals[vector].value += cast(part, "float32")
                    continue
                add = self._paired_sums if self._is_paired else self._plain_sums
                for total, part in zip(totals, add(origin, begin, end), strict=True):
                    total.value += self._terms.weighted(term, cast(part, "int32"))
        return [total.value for total in totals]

    def _runs(self, begin: Expr, end: Expr) -> Iterator[tuple[Expr, Expr]]:
        """Parts of a stretch that are too short to overflow an accumulator."""
        if self._run >= self._layer.table.partition.chunks:
            yield begin, end
            return
        for run in self._w.loop(tirx.ceildiv(end - begin, self._run), "run"):
            first = self._w.let("first", begin + run * self._run)
            yield first, tirx.min(first + self._run, end)

    def _parts(self, origin: Expr, begin: Expr, end: Expr) -> Iterator[tuple[int, Expr]]:
        """Each vector of each listed row, with its number within the row."""
        w, lanes = self._w, self._lanes
        for n in w.loop(w.let("length", end - begin), "n"):
            row = origin + _wide(self._listing.rows.load(begin + n))
            at = w.let("at", row * (self._vectors * lanes))
            for vector in range(self._vectors):
                yield vector, w.let("part", self._table.load(at + vector * lanes, lanes))

    def _plain_sums(self, origin: Expr, begin: Expr, end: Expr) -> list[Expr]:
        zero = splat(0, "int32", self._lanes)
        sums = [self._w.variable("sum", zero) for _ in range(self._vectors)]
        for vector, part in self._parts(origin, begin, end):
            sums[vector].value += part
        return [total.value for total in sums]

    def _paired_sums(self, origin: Expr, begin: Expr, end: Expr) -> list[Expr]:
        w, bits = self._w, self._half_bits
        zero = splat(0, self._table.dtype, self._lanes)
        bias = w.let("bias", like(zero, (begin - end) << (bits - 1)))
        wholes = [w.variable("whole", bias) for _ in range(self._vectors)]
        highs = [w.variable("high", zero) for _ in range(self._vectors)]
        for vector, part in self._parts(origin, begin, end):
            wholes[vector].value += part
            highs[vector].value += part >> bits
        halves = []
        for whole, high in zip(wholes, highs, strict=True):
            halves += [whole.value - (high.value << bits), high.value]
        return halves


def _wide(number: Expr) -> Expr:
    return splat(number, "int64")
