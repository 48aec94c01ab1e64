"""The row kernel: lists the rows that are not zero, and adds them across the outputs."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from tablenet_ir.backends.tvm.code.calls import Call, grid, strides
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.vectors import Expr
from tablenet_ir.backends.tvm.code.writer import Flat, Writer
from tablenet_ir.backends.tvm.kernels.listing import Columns, Listing
from tablenet_ir.backends.tvm.kernels.placed import Output, PlacedKernel, Terms
from tablenet_ir.backends.tvm.kernels.strips import Strips, row_vectors
from tablenet_ir.backends.tvm.kernels.sums import RowSums
from tablenet_ir.ir.geometry import Geometry

_MOST_COLUMNS = 1.25  # per position, of those that can have rows


def row_kernel(layer: PlacedKernel, isa: Isa, tile: int) -> Call:
    w = Writer()
    kernel = _RowKernel(w, layer, isa, tile)
    if kernel.is_batched:
        kernel.batched()
        return w.finish("rows")
    for sample in w.loop(w.count, "sample"):
        kernel.output.clear(sample)
        if layer.scatter:
            kernel.scattered(sample, layer.scatter)
        else:
            kernel.gathered(sample)
    return w.finish("rows")


def _slides(layer: PlacedKernel, columns: Columns, positions: int, isa: Isa) -> bool:
    """Whether the registers hold the sums of every window over a column, and few are wasted."""
    if columns.shared == 1 or columns.advance > 1 or layer.table.is_float:
        return False
    is_long = positions + columns.shared - 1 - layer.blank_columns <= _MOST_COLUMNS * positions
    return is_long and columns.shared * row_vectors(layer.table, isa) <= isa.row_vectors


class _RowKernel:
    def __init__(self, w: Writer, layer: PlacedKernel, isa: Isa, tile: int) -> None:
        self._w, self._layer, self._lanes = w, layer, isa.vector_bytes // 4
        *lines, self._length = layer.positions if layer.scatter else layer.used_positions
        self._lines = math.prod(lines)
        steps = np.multiply(strides(layer.x.shape)[:-2], layer.window.stride[:-1])
        self._origins = w.numbers("origins", grid(tuple(lines), steps))
        terms, columns = Terms(w, layer.terms), Columns.of_layer(layer)
        is_single = self._lines * self._length * columns.shared == 1
        self.is_batched = is_single and not layer.scatter and not layer.pool
        self._listing = listing = Listing(
            w,
            layer,
            isa,
            terms,
            columns,
            tile if self.is_batched else self._length,
            is_batched=self.is_batched,
            is_sliding=_slides(layer, columns, self._length, isa),
        )
        self._strips = Strips(w, layer, isa, listing)
        self._sums = RowSums(w, layer, terms, listing, self._strips)
        self._pitch = self._strips.count * self._strips.width
        # The line begins with the windows that slide in from before its first position.
        self._first = (columns.shared - 1) * self._pitch if listing.is_sliding else 0
        self._line = w.scratch("line", self._first + self._length * self._pitch, self._sums.dtype)
        self.output = Output(w, layer, np.zeros(1) if layer.table.is_float else layer.start)
        self._destinations = w.numbers("destinations", layer.destinations(len(lines)))

    def batched(self) -> None:
        """Every sample goes through one strip while that is in the cache."""
        w, layer, strips = self._w, self._layer, self._strips
        for group in w.loop(layer.groups, "group"):
            self._listing.write_line(group * (layer.x.shape[-1] // layer.groups))
            for column, width in w.spans(layer.table.width, strips.width):
                strip = w.let("strip", group * strips.count + column // strips.width)
                channel = w.let("channel", group * layer.table.width + column)
                for sample in w.loop(w.count, "sample"):
                    self._sums.write_position(sample, strip, self._line, 0)
                    self._store_line(sample, 0, self._line, 0, 0, channel, width)

    def gathered(self, sample: Expr) -> None:
        """Each line of sums is a line of the result."""
        w, width = self._w, self._layer.table.width
        for group in w.loop(self._layer.groups, "group"):
            for line in w.loop(self._lines, "line"):
                self._sum_line(sample, line, group)
                self._store_line(
                    sample, line, self._line, self._first, self._pitch, group * width, width
                )

    def scattered(self, sample: Expr, scatter: Geometry) -> None:
        """Each sum is a block that is added into an image, which is then cropped."""
        w, layer = self._w, self._layer
        whole = Geometry.of(scatter.kernel, scatter.stride, scatter.dilation)
        extent = np.maximum(
            whole.covered(layer.positions),
            np.add(scatter.pad[: scatter.rank], layer.used_positions),
        )
        channels = layer.out.shape[-1]
        shape = (*extent.tolist(), channels)
        image, steps = w.scratch("image", math.prod(shape), "int32"), strides(shape)[:-1]
        image.fill(0, math.prod(shape), 0)
        corners = grid(layer.positions[:-1], np.multiply(steps, scatter.stride)[:-1])
        corner_of = w.numbers("corners", corners).load
        add_block = self._block_adder(image, scatter, steps)
        for group in w.loop(layer.groups, "group"):
            for line in w.loop(self._lines, "line"):
                self._sum_line(sample, line, group)
                corner = w.let("corner", corner_of(line) + group * (channels // layer.groups))
                for position in w.loop(self._length, "position"):
                    add_block(position, corner + position * (scatter.stride[-1] * channels))
        cropped = np.dot(scatter.pad[: scatter.rank], steps)
        kept = w.numbers("kept", cropped + grid(layer.used_positions[:-1], steps[:-1]))
        for line in w.loop(len(kept.data), "line"):
            self._store_line(sample, line, image, kept.load(line), channels, 0, channels)

    def _block_adder(
        self, image: Flat, scatter: Geometry, steps: tuple[int, ...]
    ) -> Callable[[Expr, Expr], None]:
        w, layer = self._w, self._layer
        joined = scatter.kernel[-1] if scatter.dilation[-1] == 1 and layer.groups == 1 else 1
        runs = w.numbers(
            "runs", grid(scatter.kernel, np.multiply(steps, scatter.dilation))[::joined]
        )
        length = layer.table.width // len(runs.data)

        def add_block(position: Expr, corner: Expr) -> None:
            block = self._first + position * self._pitch
            for run in w.loop(len(runs.data), "run"):
                for at, lanes in w.spans(length, self._lanes):
                    where = w.let("where", corner + runs.load(run) + at)
                    part = self._line.load(block + run * length + at, lanes)
                    image.store(where, image.load(where, lanes) + part)

        return add_block

    def _sum_line(self, sample: Expr, line: Expr, group: Expr) -> None:
        w, layer, strips = self._w, self._layer, self._strips
        channel = group * (layer.x.shape[-1] // layer.groups)
        origin = w.let("origin", sample * layer.x.size + self._origins.load(line) + channel)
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
        """Finish `width` channels from `channel` on, whose sums are `pitch` apart from `at`."""
        w, layer = self._w, self._layer
        out, pooled = layer.out, layer.pool[-1] if layer.pool else 1
        origin = w.let("origin", sample * out.size + self._destinations.load(line) + channel)
        for pixel in w.loop(out.shape[-2], "pixel"):
            for column, lanes in w.spans(width, self._lanes):
                first = at + pixel * (pooled * pitch) + column
                totals = [sums.load(first + n * pitch, lanes) for n in range(pooled)]
                codes = self.output.requantized(totals, channel + column, along_channels=True)
                self.output.store(origin + pixel * out.shape[-1] + column, codes)
