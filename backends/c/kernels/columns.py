"""The column kernel, for convolutions and dense layers whose entries have 8 bits or fewer.

As a window slides along a line, only the columns that it newly covers are scanned. Each of their
elements is loaded once, passed over if it is zero, and otherwise appends its rows to one list per
term. After each column the ends of the lists are marked, so that a window's rows are the stretch
from an earlier mark to the end. Neighbouring windows thus share the lists.

The table's rows are stored column by column. An entry of a list is the offset of its row as if the
table went on for as many columns as the lists hold, and each window takes off its own origin.

The lists have room for the worst input of one window. When the next columns might not fit, they
start afresh with the window at hand. Padding is never stored: pixels outside the image are passed
over, or read from a constant if the padding is not zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tablenet_ir.backends.c.code.formula import Formula
from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.code.syntax import UINT32, DType, plus, shifted, word
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.column_scan import ColumnScan
from tablenet_ir.backends.c.kernels.finishing import Finisher, half
from tablenet_ir.backends.c.kernels.image import Image, counter, reaches_padding
from tablenet_ir.backends.c.kernels.lane_adder import lane_adder, rows_per_byte
from tablenet_ir.backends.c.kernels.packing import Packing, entry_bias, pack_table
from tablenet_ir.backends.c.kernels.row_sum import RowSum
from tablenet_ir.backends.c.kernels.term_groups import term_groups
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.plans import WORD_BYTES, ColumnPlan

_FIRST_OFFSET = WORD_BYTES  # zero ends a list, so offsets count from here


class ColumnKernel:
    """Making one writes the set-up. `write` then adds the loop over the lines of the output."""

    def __init__(self, unit: Unit, code: Code, formula: Formula, y: View, how: str) -> None:
        layer = formula.layer
        assert layer and isinstance(layer.source, Image)
        assert isinstance(layer.source.plan, ColumnPlan)
        self.unit, self.code, self.image, self.plan = unit, code, layer.source, layer.source.plan
        plan, axes = self.plan, self.image.line_axes
        self.lines, self.columns, self.outputs = y.shape[:axes], y.shape[axes:-1], y.shape[-1]
        self.groups = term_groups(layer.table, layer.terms, plan.mirrored) or []
        self.bias = entry_bias(layer.table)
        start = layer.start + sum(group.weight * group.floor for group in self.groups)
        self.finisher = Finisher(unit, code, formula, y, how, start)
        self.table = code.bind(unit.array(layer.table.name, self._packed(layer)), "table")
        self.offset_type = np.dtype(f"u{plan.offset_bytes}")
        # The adder may point this far past a list that it has not read to its end.
        slack = rows_per_byte(plan.lanes, self.bias) if plan.lanes.bits == 4 else 0
        lists = self._scratch("lists", self.offset_type, plan.terms * (plan.capacity + 1) + slack)
        self.starts = [lists.moved(n * (plan.capacity + 1)) for n in range(plan.terms)]
        self.sum_words = plan.lanes.words * plan.lanes.pairs
        self.sums = self._scratch("sums", UINT32, len(self.groups) * self.sum_words)
        self.scan = ColumnScan(unit, code, layer, [t for g in self.groups for t in g.terms])
        self.marks = code.fresh("marks")
        code.line(f"{self.starts[0].declared}{self.marks}[{plan.marks}];")
        for number, first in enumerate(self.starts):
            code.line(f"{self.marks}[{number}] = {first.address};")

    def _scratch(self, stem: str, dtype: DType, size: int) -> Cursor:
        return self.code.bind(View.of(Buffer(dtype, size), (size,)), stem, written=True)

    def _packed(self, layer: RowSum) -> Array:
        lanes = self.plan.lanes
        packing = Packing(UINT32, lanes.words, lanes.bits, 32 // lanes.bits, self.bias, floor=0)
        rows = pack_table(layer.table, packing).reshape(-1, lanes.words)
        if self.plan.mirrored:
            negatives = packing.pack(-layer.table.expand()[0, 1::2].astype(np.int32))
            rows = np.stack([rows, negatives], axis=1)
        return rows.reshape(*self.plan.frame.window.kernel, -1).swapaxes(0, 1)

    def write(self) -> None:
        frame = self.plan.frame
        stride, (above, before, *_) = frame.window.stride[0], frame.window.pad
        pitch = frame.columns * frame.channels
        top = counter("top", self.lines, stride * reaches_padding(self.plan, 0), -above)
        first = -above * pitch - before * frame.channels
        corner = counter("corner", self.lines, stride * pitch, first)
        for line, at, *outputs in self.code.loops(
            self.lines, [top, corner, *self.finisher.cursors]
        ):
            self.line(line, at, outputs)

    def line(self, top: Cursor, corner: Cursor, outputs: Sequence[Cursor]) -> None:
        """One line of output. Its first window starts in line `top`, at the offset `corner`."""
        code, plan, frame = self.code, self.plan, self.plan.frame
        stride = frame.window.stride[1]
        step = stride * reaches_padding(plan, 1)
        left = counter("left", self.columns, step, -frame.window.pad[1])
        corner = corner.along(*counter("", self.columns, stride * frame.channels).strides)
        mark = place = ""
        if plan.windows > 1:
            last = f"{self.marks} + {plan.listed_columns * plan.terms}"
            mark = code.let(f"{self.starts[0].declared}*", "mark", last)
            place = code.let("size_t", "place", "0")
        for column, at, *rest in code.loops(self.columns, [left, corner, *outputs]):
            excess = self._open_sums()
            if plan.windows > 1:
                self._shared_window(top, column, at, mark, place, excess)
            else:
                self._lone_window(top, column, at, excess)
            self._finish(rest, excess)

    def _open_sums(self) -> list[str]:
        """Clear the sums if the adder adds to them. Gives each group's count of rows."""
        code, plan = self.code, self.plan
        if plan.piecewise or plan.lanes.in_memory:
            words = (len(self.groups) * self.sum_words,)
            for (total,) in code.loops(words, [self.sums], max(2 * self.unit.tuning.unroll, 4)):
                code.line(f"{total.item} = 0;")
        return [code.let("uint32_t", "rows", "0") for _ in self.groups]

    def _lone_window(self, top: Cursor, left: Cursor, corner: Cursor, rows: list[str]) -> None:
        """A window that shares no column with the one before it."""
        code, plan, frame = self.code, self.plan, self.plan.frame
        column_bytes, dilation = plan.column_chunks * plan.chunk_bytes, frame.window.dilation[1]
        place = Cursor("", None, (column_bytes,), _FIRST_OFFSET, stem="place")
        cursors = [
            left.along(dilation * reaches_padding(plan, 1)),
            corner.along(dilation * frame.channels),
            place,
        ]
        ends = [] if plan.piecewise else self._ends([start.address for start in self.starts])
        for column, at, offset in code.loops(frame.window.kernel[1:], cursors):
            if plan.piecewise:
                ends = self._ends([start.address for start in self.starts])
                self.scan.column(top, column, at, place, ends)
                self._add(self.marks, ends, f"+ {offset.name} - {_FIRST_OFFSET}", rows)
            else:
                self.scan.column(top, column, at, offset, ends)
        if not plan.piecewise:
            self._add(self.marks, ends, f"- {_FIRST_OFFSET}", rows)

    def _shared_window(
        self, top: Cursor, left: Cursor, corner: Cursor, mark: str, place: str, rows: list[str]
    ) -> None:
        """`mark` points to the lists' ends, and `place` is the offset of the next column's rows."""
        code, plan, frame = self.code, self.plan, self.plan.frame
        wide, stride = frame.window.kernel[1], frame.window.stride[1]
        column_bytes = plan.column_chunks * plan.chunk_bytes
        moving = [(corner, frame.channels), *[(left, 1)] * reaches_padding(plan, 1)]
        names = [
            code.let("size_t", cursor.stem, cursor.moved((wide - stride) * step).address)
            for cursor, step in moving
        ]
        room = plan.capacity - stride * plan.column_chunks
        full = [f"{mark} == {self.marks} + {plan.listed_columns * plan.terms}"]
        full += [f"{mark}[{n}] > {at.moved(room).address}" for n, at in enumerate(self.starts)]
        with code.block(f"if ({' || '.join(full)})"):
            code.line(f"{mark} = {self.marks}; {place} = {_FIRST_OFFSET};")
            for name, (cursor, _) in zip(names, moving, strict=True):
                code.line(f"{name} = {cursor.address};")
        ends = self._ends([f"{mark}[{number}]" for number in range(plan.terms)])
        stop = code.let("size_t", "stop", corner.moved(wide * frame.channels).address)
        with code.block("do", f"while ({names[0]} != {stop});"):
            at, column = (Cursor(name, None) for name in (names[0], names[-1]))
            self.scan.column(top, column, at, Cursor(place, None, stem="place"), ends)
            code.line(f"TN_STEP({mark}, {plan.terms}); TN_STEP({place}, {column_bytes});")
            code.line(" ".join(f"{mark}[{n}] = {end};" for n, end in enumerate(ends)))
            for name, (_, step) in zip(names, moving, strict=True):
                code.line(f"TN_STEP({name}, {step});")
        first = code.let(f"{self.starts[0].declared}*", "first", f"{mark} - {wide * plan.terms}")
        self._add(first, ends, f"+ {wide * column_bytes} - {place}", rows)

    def _ends(self, places: Sequence[str]) -> list[str]:
        return [self.code.let(self.starts[0].declared, "listed", place) for place in places]

    def _add(self, starts: str, ends: Sequence[str], origin: str, rows: Sequence[str]) -> None:
        """Add the rows from the marks at `starts` to `ends`, and count them by their worth."""
        code, lanes = self.code, self.plan.lanes
        code.line(" ".join(f"*{end} = 0;" for end in ends))
        firsts = np.cumsum([0, *(len(group.terms) for group in self.groups)]).tolist()
        spans = [range(first, stop) for first, stop in pairwise(firsts)]
        for group, span, counted in zip(self.groups, spans, rows, strict=True):
            for number in span:
                length = f"(uint32_t)({ends[number]} - {starts}[{number}])"
                code.line(
                    f"TN_STEP({counted}, {shifted(length, (span[-1] - number) * group.step)});"
                )
        table = code.let("uintptr_t", "origin", f"(uintptr_t){self.table.name} {origin}")
        for number, (group, span) in enumerate(zip(self.groups, spans, strict=True)):
            sums = self.sums.moved(number * self.sum_words)
            for words, tile in lanes.tiles:
                function = lane_adder(
                    self.unit,
                    lanes,
                    tile,
                    self.bias,
                    self.offset_type,
                    group.step,
                    self.plan.piecewise,
                )
                arguments = [
                    plus(table, words.start * WORD_BYTES),
                    *(plus(starts, n) for n in (span.start, span.stop)),
                    *(sums.moved(n * lanes.pairs).address for n in (words.start, words.stop)),
                ]
                code.line(f"{function}({', '.join(arguments)});")

    def _finish(self, outputs: Sequence[Cursor], rows: Sequence[str]) -> None:
        """Take the rows' bias off each pair of sums, join the groups and finish the outputs."""
        code = self.code
        for group, excess in zip(self.groups, rows, strict=True):
            biased = shifted(excess, self.bias.bit_length() - 1)
            code.line(f"{excess} = {biased} - {word(-group.floor)}; TN_KEEP({excess});")
            code.line(f"{excess} = {code.times(excess, 0x10001)};")
        sums, pairs = replace(self.sums, lanes=2), list[str]()
        unroll = max(self.unit.tuning.unroll // len(rows) // 2, 1) * 2
        for total, *places in code.loops((self.outputs,), [sums, *outputs], unroll):
            if total.offset % 2 == 0:
                words = (total.moved(2 * n * self.sum_words).item for n in range(len(rows)))
                pairs = [
                    code.let("uint32_t", "pair", f"{item} - {excess}")
                    for item, excess in zip(words, rows, strict=True)
                ]
            parts = (
                f"{'+' if group.weight > 0 else '-'} "
                + code.summand(half(pair, total.offset % 2), group.terms[-1].shift, group.weight)
                for group, pair in zip(self.groups, pairs, strict=True)
            )
            self.finisher.put(places, f"0u {' '.join(parts)}".removeprefix("0u + "))
