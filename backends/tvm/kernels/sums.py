"""The second half of the row kernel: adds listed rows in vector registers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.vectors import Expr, cast, splat, wrapped_sum
from tablenet_ir.backends.tvm.code.writer import Flat, Writer
from tablenet_ir.backends.tvm.kernels.listing import Listing
from tablenet_ir.backends.tvm.kernels.placed import PlacedKernel, Terms
from tablenet_ir.backends.tvm.kernels.strips import Accumulator, Strips


class RowSums:
    """Writes the loops that add the listed rows, one strip of outputs at a time.

    Rows are added in narrow accumulators. If a layer has enough chunks to overflow those, its rows
    are added in runs that cannot, and each run's result goes into a 32-bit total.
    """

    def __init__(
        self, w: Writer, placed: PlacedKernel, terms: Terms, listing: Listing, strips: Strips
    ) -> None:
        self._w, self._placed, self._terms = w, placed, terms
        self._listing, self._strips = listing, strips
        self._can_overflow = strips.run < placed.table.partition.chunks
        starts = np.zeros((placed.groups, strips.count * strips.width))
        if placed.table.is_float:  # the IR fixes the order of a float sum, start value first
            starts[:, : placed.table.width] = placed.start.reshape(placed.groups, -1)
        self.dtype = "float32" if placed.table.is_float else "int32"
        self._starts = w.numbers("starts", starts, self.dtype)

    def write_position(self, position: Expr, strip: Expr, out: Flat, at: Expr) -> None:
        """Sum one position's rows for one strip, and store the sums in `out` from `at` on.

        `strip` counts through the strips of all groups.
        """
        w, strips = self._w, self._strips
        offsets = range(0, strips.width, strips.lanes)
        totals = [
            w.variable("total", self._starts.load(strip * strips.width + offset, strips.lanes))
            for offset in offsets
        ]
        origin = strips.origin(strip, position)
        for term in w.loop(self._terms.count, "term"):
            for begin, end in self._runs(*self._listing.stretch(position, term)):
                if self._placed.table.is_float:
                    for vector, part in strips.parts(origin, begin, end):
                        totals[vector].value += cast(part, "float32")
                    continue
                sums = [Accumulator(w, strips, begin) for _ in range(strips.vectors)]
                for vector, part in strips.parts(origin, begin, end):
                    sums[vector].add(part)
                results = (result for each in sums for result in each.result(end))
                for total, result in zip(totals, results, strict=True):
                    total.value = wrapped_sum(total.value, self._terms.weighted(term, result))
        for offset, total in zip(offsets, totals, strict=True):
            out.store(at + offset, total.value)

    def _runs(self, begin: Expr, end: Expr) -> Iterator[tuple[Expr, Expr]]:
        """Divide a stretch of the list into runs that are too short to overflow an accumulator."""
        if not self._can_overflow:
            yield begin, end
            return
        run = self._in_bundles(self._strips.run)
        for first in self._w.between(begin, end, run):
            yield first, self._w.let("last", tirx.min(first + run, end))

    def _in_bundles(self, rows: int) -> int:
        """The most rows, up to `rows`, that make whole bundles."""
        return rows - rows % self._listing.bundle

    def write_sliding(self, group: Expr, out: Flat) -> None:
        """Sum a whole line in the sliding form, which reads each column's rows only once.

        Every window that covers the current column has accumulators of its own, and a packed row
        has a part for each. After a column, the oldest window is complete and is stored. The others
        move up one place, and a new window starts empty. The first sums stored are those of windows
        that begin before the line, which the caller skips.
        """
        w, strips, listing = self._w, self._strips, self._listing
        origin, taps = strips.origin(group, 0), listing.order.shape[1]
        is_added = self._terms.count > 1 or self._can_overflow
        if is_added:
            out.fill(0, listing.columns * strips.width, 0)
        for term in w.loop(self._terms.count, "term"):
            for skipped, most in self._passes(term, self._in_bundles(strips.run // taps)):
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
                        if is_added:
                            total = wrapped_sum(out.load(at, strips.lanes), total)
                        out.store(at, total)
                    for n in reversed(range(strips.vectors, len(sums))):
                        sums[n].take_over(sums[n - strips.vectors])
                    for fresh in sums[: strips.vectors]:
                        fresh.clear(rows.value)

    def _passes(self, term: Expr, most: int) -> Iterator[tuple[Expr, int | None]]:
        """Loop over the line as often as it takes to add at most `most` rows of a column each time.

        That keeps the accumulators from overflowing. Each turn gives how many rows of each column
        to skip, and how many to take, or None for all.
        """
        if not self._can_overflow:
            yield 0, None
            return
        longest = self._w.variable("longest", splat(0, "int32"))
        for column in self._w.loop(self._listing.columns, "column"):
            begin, end = self._listing.column(column, term)
            longest.value = tirx.max(longest.value, end - begin)
        for skipped in self._w.between(0, longest.value, most):
            yield skipped, most
