"""The second half of the row kernel: adds listed rows in vector registers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.vectors import Expr, cast, splat
from tablenet_ir.backends.tvm.code.writer import Flat, Writer
from tablenet_ir.backends.tvm.kernels.listing import Listing
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel, Terms
from tablenet_ir.backends.tvm.kernels.strips import Accumulator, Strips


class RowSums:
    def __init__(
        self, w: Writer, layer: PlacedKernel, terms: Terms, listing: Listing, strips: Strips
    ) -> None:
        self._w, self._layer, self._terms = w, layer, terms
        self._listing, self._strips = listing, strips
        self._can_overflow = strips.run < layer.table.partition.chunks
        starts = np.zeros((layer.groups, strips.count * strips.width))
        if layer.table.is_float:  # a float sum keeps its order, so it begins with its start
            starts[:, : layer.table.width] = layer.start.reshape(layer.groups, -1)
        self.dtype = "float32" if layer.table.is_float else "int32"
        self._starts = w.numbers("starts", starts, self.dtype)

    def write_position(self, position: Expr, strip: Expr, out: Flat, at: Expr) -> None:
        """Store a position's sums within a strip, which counts through the groups."""
        w, strips = self._w, self._strips
        columns = range(0, strips.width, strips.lanes)
        totals = [
            w.variable("total", self._starts.load(strip * strips.width + column, strips.lanes))
            for column in columns
        ]
        origin = strips.origin(strip, position)
        for term in w.loop(self._terms.count, "term"):
            for begin, end in self._runs(*self._listing.stretch(position, term)):
                if self._layer.table.is_float:
                    for vector, part in strips.parts(origin, begin, end):
                        totals[vector].value += cast(part, "float32")
                    continue
                sums = [Accumulator(w, strips, begin) for _ in range(strips.vectors)]
                for vector, part in strips.parts(origin, begin, end):
                    sums[vector].add(part)
                results = (result for each in sums for result in each.result(end))
                for total, result in zip(totals, results, strict=True):
                    total.value += self._terms.weighted(term, result)
        for column, total in zip(columns, totals, strict=True):
            out.store(at + column, total.value)

    def _runs(self, begin: Expr, end: Expr) -> Iterator[tuple[Expr, Expr]]:
        """Parts of a stretch that are too short to overflow an accumulator."""
        if not self._can_overflow:
            yield begin, end
            return
        for first in self._w.between(begin, end, self._strips.run):
            yield first, self._w.let("last", tirx.min(first + self._strips.run, end))

    def write_sliding(self, group: Expr, out: Flat) -> None:
        """Store the sums of each column's last window, including those that start before the line.

        A column's row goes to all of its windows at once, each of which has its own accumulators.
        """
        w, strips, listing = self._w, self._strips, self._listing
        origin, taps = strips.origin(group, 0), listing.order.shape[1]
        is_added = self._terms.count > 1 or self._can_overflow
        if is_added:
            out.fill(0, listing.columns * strips.width, 0)
        for term in w.loop(self._terms.count, "term"):
            for skipped, most in self._passes(term, strips.run // taps):
                rows = w.variable("rows", splat(0, "int32"))
                sums = [Accumulator(w, strips, 0) for _ in range(taps * strips.vectors)]
                for column in w.loop(listing.columns, "column"):
                    begin, end = listing.column(column, term)
                    if most:
                        begin = w.let("begin", tirx.min(begin + skipped, end))
                        end = w.let("end", tirx.min(begin + most, end))
                    for vector, part in strips.parts(origin, begin, end):
                        sums[vector].add(part)
                    rows.value += end - begin
                    finished = sums[-strips.vectors :]
                    for n, result in enumerate(r for f in finished for r in f.result(rows.value)):
                        at = column * strips.width + n * strips.lanes
                        total = self._terms.weighted(term, result)
                        out.store(at, out.load(at, strips.lanes) + total if is_added else total)
                    for n in reversed(range(strips.vectors, len(sums))):
                        sums[n].take_over(sums[n - strips.vectors])
                    for fresh in sums[: strips.vectors]:
                        fresh.clear(rows.value)

    def _passes(self, term: Expr, most: int) -> Iterator[tuple[Expr, int | None]]:
        """How many rows of each column to skip and to take, so that no window takes too many."""
        if not self._can_overflow:
            yield 0, None
            return
        longest = self._w.variable("longest", splat(0, "int32"))
        for column in self._w.loop(self._listing.columns, "column"):
            begin, end = self._listing.column(column, term)
            longest.value = tirx.max(longest.value, end - begin)
        for skipped in self._w.between(0, longest.value, most):
            yield skipped, most
