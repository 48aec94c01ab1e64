"""The row kernel, whose vector lanes hold a layer's outputs. It suits wide, sparse layers.

For each line of positions it lists the rows that are not zero (`listing.py`), sums them into a
buffer (`sums.py`), and turns that buffer into output codes. This file has the loops around those
three steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tablenet_ir.backends.tvm.code.calls import Call, grid, strides
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import Expr, wrapped_sum
from tablenet_ir.backends.tvm.code.writer import Flat, Writer
from tablenet_ir.backends.tvm.kernels.listing import Columns, Listing
from tablenet_ir.backends.tvm.kernels.placed import Output, PlacedKernel, Terms
from tablenet_ir.backends.tvm.kernels.strips import Strips, row_vectors, rows_in_a_bundle
from tablenet_ir.backends.tvm.kernels.sums import RowSums
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.targets.cost.host_forms import slides


def row_kernel(placed: PlacedKernel, isa: Isa, tile: int) -> Call:
    """The call that computes a layer for up to `tile` samples."""
    w = Writer()
    kernel = _RowKernel(w, placed, isa, tile)
    if kernel.is_batched:
        kernel.batched()
        return w.finish("rows")
    for sample in w.loop(w.count, "sample"):
        kernel.output.clear(sample)
        if placed.scatter:
            kernel.scattered(sample, placed.scatter)
        else:
            kernel.gathered(sample)
    return w.finish("rows")


def _slides(placed: PlacedKernel, columns: Columns, positions: int, isa: Isa) -> bool:
    """Whether to use the sliding form, which adds a column to all of its windows at once."""
    if columns.advance > 1 or placed.table.is_float:
        return False
    vectors = row_vectors(placed.table, isa)
    return slides(columns.shared, positions, placed.blank_columns, vectors, isa.row_vectors)


class _RowKernel:
    """Writes the kernel's loops, in one of three forms: `batched`, `gathered` or `scattered`."""

    def __init__(self, w: Writer, placed: PlacedKernel, isa: Isa, tile: int) -> None:
        self._w, self._placed, self._lanes = w, placed, isa.vector_bytes // 4
        *lines, self._length = placed.positions if placed.scatter else placed.used_positions
        self._lines = math.prod(lines)
        steps = np.multiply(strides(placed.x.shape)[:-2], placed.window.stride[:-1])
        self._origins = w.numbers("origins", grid(tuple(lines), steps))
        terms, columns = Terms(w, placed.terms), Columns.of_placed(placed)
        is_single = self._lines * self._length * columns.shared == 1
        self.is_batched = is_single and not placed.scatter and not placed.pool
        is_sliding = _slides(placed, columns, self._length, isa)
        taps = columns.shared if is_sliding else 1
        self._listing = listing = Listing(
            w,
            placed,
            isa,
            terms,
            columns,
            tile if self.is_batched else self._length,
            is_batched=self.is_batched,
            is_sliding=is_sliding,
            bundle=rows_in_a_bundle(placed.table, isa, taps, columns.chunks[0].size),
        )
        self._strips = Strips(w, placed, isa, listing)
        self._sums = RowSums(w, placed, terms, listing, self._strips)
        self._pitch = self._strips.count * self._strips.width
        # In the sliding form, the buffer begins with the unused sums of windows that hang over the
        # start of the line.
        self._first = (columns.shared - 1) * self._pitch if listing.is_sliding else 0
        self._line = w.scratch("line", self._first + self._length * self._pitch, self._sums.dtype)
        self.output = Output(w, placed, isa, np.zeros(1) if placed.table.is_float else placed.start)
        self._destinations = w.numbers("destinations", placed.destinations(len(lines)))

    def batched(self) -> None:
        """A dense layer. All samples use a strip of the table in turn, while it is cached."""
        w, placed, strips = self._w, self._placed, self._strips
        for group in w.loop(placed.groups, "group"):
            self._listing.write_line(group * (placed.x.shape[-1] // placed.groups))
            for offset, width in w.spans(placed.table.width, strips.width):
                strip = w.let("strip", group * strips.count + offset // strips.width)
                channel = w.let("channel", group * placed.table.width + offset)
                for sample in w.loop(w.count, "sample"):
                    self._sums.write_position(sample, strip, self._line, 0)
                    self._store_line(sample, 0, self._line, 0, 0, channel, width)

    def gathered(self, sample: Expr) -> None:
        """One sample of a sliding-window convolution: each line of sums is a line of output."""
        w, width = self._w, self._placed.table.width
        for group in w.loop(self._placed.groups, "group"):
            for line in w.loop(self._lines, "line"):
                self._sum_line(sample, line, group)
                self._store_line(
                    sample, line, self._line, self._first, self._pitch, group * width, width
                )

    def scattered(self, sample: Expr, scatter: Geometry) -> None:
        """One sample of an overlap-add convolution.

        Each position's sums are a block of pixels, which is added into a scratch image. The image
        is then cropped to the output.
        """
        w, placed = self._w, self._placed
        whole = Geometry.of(scatter.kernel, scatter.stride, scatter.dilation)
        extent = np.maximum(
            whole.covered(placed.positions),
            np.add(scatter.pad[: scatter.rank], placed.used_positions),
        )
        channels = placed.out.shape[-1]
        shape = (*extent.tolist(), channels)
        image, steps = w.scratch("image", math.prod(shape), "int32"), strides(shape)[:-1]
        image.fill(0, math.prod(shape), 0)
        corners = grid(placed.positions[:-1], np.multiply(steps, scatter.stride)[:-1])
        corner_of = w.numbers("corners", corners).load
        add_block = self._block_adder(image, scatter, steps)
        for group in w.loop(placed.groups, "group"):
            for line in w.loop(self._lines, "line"):
                self._sum_line(sample, line, group)
                corner = w.let("corner", corner_of(line) + group * (channels // placed.groups))
                for position in w.loop(self._length, "position"):
                    add_block(position, corner + position * (scatter.stride[-1] * channels))
        cropped = np.dot(scatter.pad[: scatter.rank], steps)
        kept = w.numbers("kept", cropped + grid(placed.used_positions[:-1], steps[:-1]))
        for line in w.loop(len(kept.data), "line"):
            self._store_line(sample, line, image, kept.load(line), channels, 0, channels)

    def _block_adder(
        self, image: Flat, scatter: Geometry, steps: tuple[int, ...]
    ) -> Callable[[Expr, Expr], None]:
        """A function that writes the code to add one position's block into `image` at a corner."""
        w, placed = self._w, self._placed
        joined = scatter.kernel[-1] if scatter.dilation[-1] == 1 and placed.groups == 1 else 1
        runs = w.numbers(
            "runs", grid(scatter.kernel, np.multiply(steps, scatter.dilation))[::joined]
        )
        length = placed.table.width // len(runs.data)

        def add_block(position: Expr, corner: Expr) -> None:
            block = self._first + position * self._pitch
            for run in w.loop(len(runs.data), "run"):
                for at, lanes in w.spans(length, self._lanes):
                    where = w.let("where", corner + runs.load(run) + at)
                    part = self._line.load(block + run * length + at, lanes)
                    image.store(where, wrapped_sum(image.load(where, lanes), part))

        return add_block

    def _sum_line(self, sample: Expr, line: Expr, group: Expr) -> None:
        """List and add the rows of one line, leaving each position's sums in the line buffer."""
        w, placed, strips = self._w, self._placed, self._strips
        channel = group * (placed.x.shape[-1] // placed.groups)
        origin = w.let("origin", sample * placed.x.size + self._origins.load(line) + channel)
        self._listing.write_line(origin)
        if self._listing.is_sliding:
            self._sums.write_sliding(group, self._line)
            return
        for strip in w.loop(strips.count, "strip"):
            for position in w.loop(self._length, "position"):
                at = position * self._pitch + strip * strips.width
                self._sums.write_position(position, group * strips.count + strip, self._line, at)

    def _store_line(
        self, sample: Expr, line: Expr, sums: Flat, at: Expr, pitch: int, channel: Expr, width: int
    ) -> None:
        """Turn a line of sums into output codes, for `width` channels from `channel` on.

        The first position's sums start at `at` in `sums`, and each next position's `pitch` further
        on.
        """
        w, placed = self._w, self._placed
        out, pooled = placed.out, placed.pool[-1] if placed.pool else 1
        origin = w.let("origin", sample * out.size + self._destinations.load(line) + channel)
        for pixel in w.loop(out.shape[-2], "pixel"):
            for offset, lanes in w.spans(width, 2 * self._lanes):
                first = at + pixel * (pooled * pitch) + offset
                totals = [sums.load(first + n * pitch, lanes) for n in range(pooled)]
                codes = self.output.codes(totals, channel + offset)
                self.output.store(origin + pixel * out.shape[-1] + offset, codes)
