"""The scan of the column kernel, which turns the elements of one column into lists of rows."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.code.syntax import c_type
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.digits import Elements, TermCode
from tablenet_ir.backends.c.kernels.image import Image, reaches_padding
from tablenet_ir.backends.c.kernels.row_sum import RowSum, Slot, Source
from tablenet_ir.ir.sums import Term
from tablenet_ir.targets.plans import WORD_BYTES, ColumnPlan


class ColumnScan:
    """Writes the scan of one column, which appends the rows that it selects to the lists."""

    def __init__(self, unit: Unit, code: Code, layer: RowSum, terms: Sequence[Term]) -> None:
        image = layer.source
        assert isinstance(image, Image) and isinstance(image.plan, ColumnPlan)
        self.code, self.plan = code, image.plan
        self.terms = [TermCode.of(term) for term in terms]
        self.x = code.bind(image.x, "x")
        self.fill = None
        if image.fill.any():
            self.fill = code.bind(unit.array("fill", image.fill.astype(image.x.buffer.dtype)), "")
        partition = layer.table.partition
        bits = partition.planes
        self.slots = [Slot(n, bits, n * bits) for n in range(int(partition.sizes.max()))]
        self.source = Source(image.x, (), image.low, image.high)

    def column(
        self, top: Cursor, column: Cursor, corner: Cursor, place: Cursor, ends: Sequence[str]
    ) -> None:
        """`corner` is the offset of the column's first pixel, and `place` that of its rows."""
        code, plan, frame = self.code, self.plan, self.plan.frame
        tall, dilation = frame.window.kernel[0], frame.window.dilation[0]
        chunks = frame.channels // len(self.slots)
        cursors = [
            top.along(dilation * reaches_padding(plan, 0)),
            corner.along(dilation * frame.columns * frame.channels),
            place.along(chunks * plan.chunk_bytes),
        ]
        for line, at, offset in code.loops((tall,), cursors):
            sides = enumerate(((line, frame.lines), (column, frame.columns)))
            inside = " && ".join(
                f"(size_t)({cursor.address}) < {length}"
                for axis, (cursor, length) in sides
                if reaches_padding(plan, axis)
            )
            pixel = f"{self.x.name} + (size_t)({at.moved(self.x.offset).address})"
            if inside and self.fill:
                pixel, inside = f"{inside} ? {pixel} : {self.fill.name}", ""
            with self._when(inside):
                name = code.let(self.x.declared, "pixel", pixel)
                first = replace(self.x, name=name, offset=0, room=frame.channels)
                walked = [first.along(len(self.slots)), offset.along(plan.chunk_bytes)]
                for elements, rows in code.loops((chunks,), walked, plan.unroll):
                    self._chunk(elements, rows, ends)

    def _chunk(self, x: Cursor, rows: Cursor, ends: Sequence[str]) -> None:
        code, row_bytes = self.code, self.plan.lanes.words * WORD_BYTES
        elements = Elements(code, self.source, x, self.slots)
        with self._when(elements.any if len(ends) > 1 else ""):
            # Row 0 is not stored, so an index counts from the row before the chunk's first.
            is_bit = self.slots == [Slot(0, 1, 0)]
            first = code.let("size_t", "row", rows.moved(0 if is_bit else -row_bytes).address)
            if len(ends) > 1:
                code.keep(first)
            if self.plan.mirrored:
                with code.block(f"if ((int32_t){elements.any} < 0)"):
                    code.line(
                        f"{elements.any} = 0u - {elements.any}; TN_STEP({first}, {row_bytes});"
                    )
            for term, end in zip(self.terms, ends, strict=True):
                if bit := elements.bit(term):
                    with code.block(f"if ({bit})"):
                        self._append(end, first if is_bit else f"({first} + {row_bytes})")
                    continue
                index, left = elements.index(term)
                with code.block(f"if ({index})"):
                    self._append(end, f"({first} + {code.times(index, row_bytes, left)})")

    def _append(self, end: str, offset: str) -> None:
        offset_type = c_type(np.dtype(f"u{self.plan.offset_bytes}"))
        self.code.line(f"*{end} = ({offset_type}){offset}; TN_STEP({end}, 1);")

    def _when(self, condition: str) -> AbstractContextManager[None]:
        return self.code.block(f"if ({condition})") if condition else nullcontext()
