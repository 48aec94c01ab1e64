"""The product kernel, for depthwise layers and for first layers with few channels.

Such layers have few weights, many positions, and inputs with many bits set. Flash holds only the
weights, which are the rows of a table with one bit per index. For each channel, or each tile of
outputs, repeated addition builds a table in RAM with every weight's product with every code. One
load and one addition then stand for a whole multiply-add, or for two where sums fit 16 bits.

The input is copied, a band of lines at a time, into a small buffer that has the padding and holds
each code as the offset of its row of products. Along a line, a pixel is loaded once and added to
all the windows that cover its column, whose sums stay in registers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.code.formula import Formula
from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.code.syntax import UINT32, DType, bare, narrowed, plus, word
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.finishing import Finisher, half
from tablenet_ir.backends.c.kernels.image import Image, counter, reaches_padding
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.support.arrays import Array, Shape
from tablenet_ir.targets.plans import WORD_BYTES, ProductPlan

_OFFSET = np.dtype(np.uint16)
_CODES_PER_TURN = 8  # of the loop that builds a weight's products


def weights_of(table: SumTable) -> Array:
    """`[groups, inputs, width]`: the row that each input selects when its bit is set."""
    return table.expand()[:, 1::2].astype(np.int64)


def sum_range(table: SumTable, codes: int) -> tuple[int, int]:
    """The least and the greatest sum of any output, for inputs from 0 to `codes - 1`."""
    least, greatest = table.extremes.sums
    return int(least.min()) * (codes - 1), int(greatest.max()) * (codes - 1)


class ProductKernel:
    """Making one writes the set-up. `write` adds the loop over tiles, and in it that over lines."""

    def __init__(self, unit: Unit, code: Code, formula: Formula, y: View, how: str) -> None:
        layer = formula.layer
        assert layer and isinstance(layer.source, Image)
        assert isinstance(layer.source.plan, ProductPlan)
        self.unit, self.code, self.image, self.plan = unit, code, layer.source, layer.source.plan
        plan, table = self.plan, layer.table
        self.tiles = (table.partition.groups, table.width // plan.tile)
        self.row_bytes = plan.row_words * WORD_BYTES
        y = self._arranged(y)
        split = 2 + self.image.line_axes
        self.lines, self.columns = y.shape[2:split], y.shape[split:-1]
        # Signed inputs are counted from the lowest, whose products go into the start value.
        self.lowest = sum(term.weight for term in layer.terms if term.sign < 0)
        self.floor = sum_range(table, plan.codes)[0] if plan.lanes == 2 else 0
        weights = weights_of(table)
        start = layer.start + self.lowest * weights.sum(axis=1).ravel() + self.floor
        self.finisher = Finisher(unit, code, formula, y, how, start, self._arranged)
        self.weights = code.bind(unit.array(table.name, narrowed(self._tiled(weights))), "weights")
        self.x = code.bind(self._pixels(), "x")
        self.products = self._scratch("products", UINT32, (plan.codes, plan.row_words))
        self.band = self._scratch("band", _OFFSET, plan.band_shape)

    def _scratch(self, stem: str, dtype: DType, shape: Shape) -> Cursor:
        return self.code.bind(View.of(Buffer(dtype, math.prod(shape)), shape), stem, written=True)

    def _arranged(self, view: View) -> View:
        """`[*positions, outputs]` as `[groups, tiles, *positions, tile]`."""
        rank = len(view.shape) - 1
        positions = range(rank)[::-1] if self.plan.transposed else range(rank)
        tiled = view.split(rank, (*self.tiles, self.plan.tile))
        return tiled.transposed((rank, rank + 1, *positions, rank + 2))

    def _tiled(self, weights: Array) -> Array:
        """`[groups, tiles, *kernel, channels, tile]`, with the kernel turned as the frame is."""
        frame, turned = self.plan.frame, self.plan.transposed
        kernel = frame.window.kernel[::-1] if turned else frame.window.kernel
        shaped = weights.reshape(self.tiles[0], *kernel, frame.channels, self.tiles[1], -1)
        return shaped.transpose(0, 4, *((2, 1) if turned else (1, 2)), 3, 5)

    def _pixels(self) -> View:
        """The input as `[groups, tiles, lines, columns, channels]`. All tiles read the same."""
        frame, turned = self.plan.frame, self.plan.transposed
        sides = (frame.columns, frame.lines) if turned else (frame.lines, frame.columns)
        x = self.image.x.reshaped((*sides, self.tiles[0], 1, frame.channels))
        x = x.transposed((2, 3, *((1, 0) if turned else (0, 1)), 4))
        return x.broadcast((*self.tiles, *x.shape[2:]))

    def write(self) -> None:
        code, plan = self.code, self.plan
        offsets = (self.image.fill - self.lowest) % plan.codes * self.row_bytes
        shape = (*self.tiles, plan.frame.channels)
        fill = self.unit.numbers("fill", offsets.reshape(self.tiles[0], 1, -1), shape)
        is_padded = reaches_padding(plan, 0) or reaches_padding(plan, 1)
        fills = [code.bind(fill, "fill")] if is_padded and isinstance(fill, View) else []
        if is_padded and isinstance(fill, int):
            self._fill(self.band, plan.band_shape[:2], fill)
        cursors = [self.weights, self.x, *fills, *self.finisher.cursors]
        for weights, x, *rest in code.loops(self.tiles, cursors):
            padding = rest.pop(0) if fills else fill if isinstance(fill, int) else 0
            if fills:
                self._fill(self.band, plan.band_shape[:2], padding)
            self._build(weights)
            if plan.tile == 1:
                rest = self.finisher.held([c.along(*c.strides[:-1], 0) for c in rest])
            self._lines(x, padding, rest)

    def _build(self, weights: Cursor) -> None:
        code, plan = self.code, self.plan
        words = plan.frame.window.taps * plan.frame.channels * plan.words
        cursors = [weights.along(plan.lanes), self.products.along(1, plan.row_words)]
        for weight, column in code.loops((words,), cursors):
            step = code.let("uint32_t", "weight", f"(uint32_t){weight.item}")
            if plan.lanes == 2:
                code.line(f"{step} += (uint32_t){weight.moved(1).item} << 16;")
            product = code.let("uint32_t", "product", "0")
            for (place,) in code.loops((plan.codes,), [column], _CODES_PER_TURN):
                code.line(f"{place.item} = {product}; TN_STEP({product}, {step});")

    def _lines(self, x: Cursor, padding: Cursor | int, outputs: Sequence[Cursor]) -> None:
        """The loop over the lines of output, which copies the next band whenever one is used up."""
        code, plan, window = self.code, self.plan, self.plan.frame.window
        step = window.stride[0] * self.band.strides[0]
        top = counter("top", self.lines, window.stride[0], -window.pad[0])
        corner = counter(
            "at", self.lines, window.stride[0] * x.strides[0], top.offset * x.strides[0]
        )
        if plan.band_lines == plan.frame.positions[0]:
            self._copy(x, top, corner, None)
            band = self.band.along(*counter("", self.lines, step).strides)
            for pixels, *rest in code.loops(self.lines, [band, *outputs]):
                self.line(pixels, rest)
            return
        used = code.let("size_t", "used", str(plan.band_lines * step))
        for line, at, *rest in code.loops(self.lines, [top, corner, *outputs]):
            with code.block(f"if ({used} == {plan.band_lines * step})"):
                self._copy(x, line, at, padding)
                code.line(f"{used} = 0;")
            name = code.let(self.band.declared, "pixels", f"{self.band.name} + {used}")
            room = self.band.room - (plan.band_lines - 1) * step
            self.line(replace(self.band, name=name, room=room), rest)
            code.line(f"TN_STEP({used}, {step});")

    def _copy(self, x: Cursor, top: Cursor, corner: Cursor, padding: Cursor | int | None) -> None:
        """Copy lines from `top` on. Those outside the image get `padding`, unless it is None."""
        code, plan, frame = self.code, self.plan, self.plan.frame
        (lines, columns, channels), before = plan.band_shape, frame.window.pad[1]
        inner = (min(frame.columns, columns - before), channels)
        cursors = [top.along(1), corner.along(x.strides[0]), self.band.moved(before * channels)]
        for line, at, band in code.loops((lines,), cursors):
            with code.block(f"if ((size_t)({line.address}) < {frame.lines})"):
                offset = f"(size_t)({at.moved(x.offset).address})"
                name = code.let(x.declared, "line", f"{x.name} + {offset}")
                room = x.room - x.offset - (frame.lines - 1) * x.strides[0]
                first = replace(x, name=name, offset=0, strides=x.strides[1:], room=room)
                for element, place in code.loops(inner, [first, band], self.unit.tuning.unroll):
                    index = code.let("uint32_t", "code", self._index(element.item))
                    scaled = bare(code.times(index, self.row_bytes))
                    code.line(f"{place.item} = (uint16_t)({scaled});")
            if padding is not None and reaches_padding(plan, 0):
                with code.block("else"):
                    self._fill(band.along(0, *band.strides), (1, inner[0]), padding)

    def _index(self, element: str) -> str:
        """The row of an element's products. Bits that no term reads are masked off."""
        index = plus(f"(uint32_t){element}", -self.lowest)
        fits = self.lowest <= self.image.low and self.image.high < self.lowest + self.plan.codes
        return index if fits else f"({index}) & {word(self.plan.codes - 1)}"

    def _fill(self, band: Cursor, sides: Shape, padding: Cursor | int) -> None:
        shape = (*sides, self.plan.frame.channels)
        given = [] if isinstance(padding, int) else [padding.along(0, 0, *padding.strides)]
        for place, *numbers in self.code.loops(shape, [band, *given]):
            self.code.line(f"{place.item} = (uint16_t){numbers[0].item if numbers else padding};")

    def line(self, pixels: Cursor, outputs: Sequence[Cursor]) -> None:
        """One line of output, whose first window starts at `pixels` in the band."""
        code, plan, window = self.code, self.plan, self.plan.frame.window
        stride, span, empty = window.stride[1], window.span[1], word(-self.floor * 0x10001)
        sums = [
            [code.let("uint32_t", "sum", empty) for _ in range(plan.words)]
            for _ in range(plan.open_windows)
        ]
        shared = max(span - stride, 0)  # the columns that a window has in common with the next
        for column in range(shared):
            self._add_column(pixels, column, sums)
        pixels = pixels.along(*counter("", self.columns, stride * plan.frame.channels).strides)
        for first, *rest in code.loops(self.columns, [pixels, *outputs]):
            for column in range(shared, span):
                self._add_column(first, column, sums)
            for number in range(plan.tile):
                total = sums[0][number // plan.lanes]
                places = [cursor.moved(number * cursor.strides[0]) for cursor in rest]
                self.finisher.put(places, half(total, number % 2) if plan.lanes == 2 else total)
            for names, following in zip(sums, [*sums[1:], [empty] * plan.words], strict=True):
                code.line(" ".join(f"{a} = {b};" for a, b in zip(names, following, strict=True)))

    def _add_column(self, first: Cursor, column: int, sums: Sequence[Sequence[str]]) -> None:
        """Add a column of the window at `first` to that window and to those that follow it."""
        code, plan, window = self.code, self.plan, self.plan.frame.window
        places = ((column - n * window.stride[1], names) for n, names in enumerate(sums))
        dilation, channels = window.dilation[1], plan.frame.channels
        taps = [(at // dilation, names) for at, names in places if at >= 0 and at % dilation == 0]
        for line, channel in np.ndindex(window.kernel[0], channels) if taps else ():
            at = line * window.dilation[0] * self.band.strides[0] + column * channels + channel
            offset = code.let("size_t", "offset", first.moved(at).item)
            # Testing for zero pays only where the image's own zeros select row 0.
            with code.block(f"if ({offset})") if not self.image.fill.any() else nullcontext():
                place = f"(const char *){self.products.name} + {offset}"
                row = code.let(
                    "const uint32_t *", "row", f"(const uint32_t *)(const void *)({place})"
                )
                for tap, names in taps:
                    weight = ((line * window.kernel[1] + tap) * channels + channel) * plan.words
                    for number, name in enumerate(names):
                        code.line(f"TN_STEP({name}, {row}[{weight + number}]);")
