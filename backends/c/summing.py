"""The two ways to sum the rows that one vector selects.

Where a row's accumulators fit in registers, the scan adds each row as it finds it. Otherwise it
lists the rows, and a helper adds them one tile of registers at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.adder import adder, tiles
from tablenet_ir.backends.c.digits import Pass, is_set, passes, read_index
from tablenet_ir.backends.c.layer import Layer
from tablenet_ir.backends.c.memory import Buffer, View
from tablenet_ir.backends.c.packing import Accumulators, Packing, operator, pack_table, stored_rows
from tablenet_ir.backends.c.scan import Chunk, Scan
from tablenet_ir.backends.c.syntax import UINT32, bare, c_type, plus, shifted, word
from tablenet_ir.backends.c.unit import Unit
from tablenet_ir.backends.c.writer import Code, Cursor


class Summer:
    """Writes the code that leaves the sum of a layer's terms, with its bias, in the totals."""

    def __init__(self, unit: Unit, code: Code, layer: Layer, packing: Packing, scan: Scan) -> None:
        self.unit, self.code, self.layer, self.packing = unit, code, layer, packing
        self.scan = scan
        data = pack_table(layer.table, packing)
        # C has no empty arrays.
        data = data if data.size else np.zeros((len(data), 1), data.dtype)
        self.table = unit.array(layer.table.name, data)
        self.words = packing.items * packing.totals
        self.empty = word(-(packing.floor or 0) * 0x10001)  # a word of the totals, before any row

    @property
    def unroll(self) -> int:
        """How many outputs to finish per turn of their loop."""
        raise NotImplementedError

    def sum(self, x: Cursor, table: Cursor) -> tuple[Cursor, str]:
        """The totals, and a variable with the rows added, each counted by its term's weight."""
        raise NotImplementedError

    def _passes(self) -> Iterator[Pass]:
        return passes(self.code, self.layer.terms, self.unit.tuning.straight_terms)

    def _row_counter(self) -> str:
        return self.code.let("uint32_t", "rows", "0") if self.packing.bias else ""

    def _count(self, rows: str, count: str, cut: Pass, sign: int) -> None:
        if rows:
            self.code.line(f"{rows} {operator(sign)} {bare(shifted(count, cut.shift))};")
            self.code.keep(rows)

    def _found(self, chunk: Chunk, x: Cursor, cut: Pass, size: int) -> Iterator[tuple[str, int]]:
        """Inside the test that skips a zero row: the row's place, as a variable and a constant."""
        code, source, skips = self.code, self.layer.source, chunk.rows.start
        one_bit = len(chunk.slots) == 1 and min(chunk.slots[0].bits, cut.planes) == 1
        if skips and one_bit and source.format is None:
            with code.block(f"if ({is_set(x, chunk.slots[0], cut)})"):
                yield "", 0
            return
        index = read_index(code, source, x, chunk.slots, cut)
        with ExitStack() as test:
            if skips:
                test.enter_context(code.block(f"if ({index.name})"))
            yield code.times(index.name, size, index.left), -skips * size


class InlineSummer(Summer):
    @property
    def unroll(self) -> int:
        return self.words * self.packing.total_lanes

    def sum(self, x: Cursor, table: Cursor) -> tuple[Cursor, str]:
        code, items = self.code, self.packing.items
        totals = Cursor(code.fresh("totals"), UINT32)
        code.line(f"uint32_t {totals.name}[{self.words}];")
        for first in range(0, self.words, 6):
            words = range(first, min(first + 6, self.words))
            code.line(" = ".join([*(totals.moved(n).item for n in words), f"{self.empty};"]))
        rows = self._row_counter()
        for cut in self._passes():
            accumulators = Accumulators(code, self.packing, items)
            count = code.let("uint32_t", "count", "0") if rows else ""
            for chunk, element, block in self.scan.walk(code, x, table, items):
                for variable, constant in self._found(chunk, element, cut, items):
                    accumulators.add(self._row(block, variable, constant))
                    if count:
                        code.line(f"{count}++;")
            accumulators.drain(totals, cut.sign, cut.shift)
            self._count(rows, count, cut, cut.sign)
        return totals, rows

    def _row(self, block: Cursor, variable: str, constant: int) -> Cursor:
        row = block.moved(constant)
        if not variable:
            return row
        return replace(row, name=self.code.let(row.declared, "row", f"{row.name} + {variable}"))


class ListSummer(Summer):
    """A list holds byte offsets. A symmetric table has a second, for the rows to subtract."""

    def __init__(self, unit: Unit, code: Code, layer: Layer, packing: Packing, scan: Scan) -> None:
        super().__init__(unit, code, layer, packing, scan)
        self._row_bytes = packing.items * packing.dtype.itemsize
        table_bytes = self.table.shape[1] * packing.dtype.itemsize
        self._offset_type = np.dtype(np.uint16) if table_bytes < 2**16 else UINT32
        self._totals = self._scratch("totals", Buffer(UINT32, self.words))
        self._lists = [
            self._scratch("list", Buffer(self._offset_type, max(self.scan.chunks, 1)))
            for _ in range(1 + layer.table.is_symmetric)
        ]

    def _scratch(self, stem: str, buffer: Buffer) -> Cursor:
        return self.code.bind(View.of(buffer, (buffer.size,)), stem, written=True)

    @property
    def unroll(self) -> int:
        return max(self.unit.tuning.unroll, self.packing.total_lanes)

    def sum(self, x: Cursor, table: Cursor) -> tuple[Cursor, str]:
        code = self.code
        for (total,) in code.loops((self.words,), [self._totals], 2 * self.unit.tuning.unroll):
            code.line(f"{total.item} = {self.empty};")
        rows = self._row_counter()
        for cut in self._passes():
            ends = [code.let(start.declared, "listed", start.name) for start in self._lists]
            for chunk, element, block in self.scan.walk(
                code, x, Cursor("", None, stem="place"), self._row_bytes
            ):
                if self.layer.table.is_symmetric:
                    self._list_half(chunk, element, block, cut, ends)
                else:
                    for variable, constant in self._found(chunk, element, cut, self._row_bytes):
                        code.line(self._append(ends[0], block.moved(constant), variable))
            for start, end, sign in zip(self._lists, ends, (cut.sign, -cut.sign), strict=False):
                self._add_listed(table, start.name, end, sign, cut.shift)
                self._count(rows, f"(uint32_t)({end} - {start.name})", cut, sign)
        return self._totals, rows

    def _append(self, end: str, block: Cursor, variable: str) -> str:
        terms = " + ".join(filter(None, (block.name, variable)))
        offset = plus(terms, block.offset) if terms else block.offset
        return f"*{end}++ = ({c_type(self._offset_type)})({offset});"

    def _list_half(
        self, chunk: Chunk, x: Cursor, block: Cursor, cut: Pass, ends: list[str]
    ) -> None:
        code, half = self.code, len(chunk.rows)
        index = read_index(code, self.layer.source, x, chunk.slots, cut)
        name = code.let("uint32_t", "index", shifted(index.name, -index.left))
        with code.block(f"if ({name} < {half})"):
            code.line(self._append(ends[0], block, code.times(name, self._row_bytes)))
        with code.block("else"):
            code.line(f"{name} ^= {word(2 * half - 1)};")
            code.line(self._append(ends[1], block, code.times(name, self._row_bytes)))

    def _add_listed(self, table: Cursor, start: str, end: str, sign: int, shift: int | str) -> None:
        for items, tile in tiles(self.packing, self.unit.tuning):
            ends = (self._totals.moved(n * self.packing.totals) for n in (items.start, items.stop))
            arguments = [table.moved(items.start).address, start, end, *(e.address for e in ends)]
            if isinstance(shift, str):
                arguments.append(shift)
            function = adder(self.unit, self.packing, self._offset_type, tile, sign, shift)
            self.code.line(f"{function}({', '.join(arguments)});")


def make_summer(unit: Unit, code: Code, layer: Layer, paired: bool) -> Summer:
    packing, scan = (
        Packing.of(layer, paired),
        Scan(layer.source, stored_rows(layer.table), unit.tuning),
    )
    fits = packing.items * packing.registers <= unit.tuning.inline_accumulators
    inline = fits and scan.is_compact and packing.limit is None and not layer.table.is_symmetric
    return (InlineSummer if inline else ListSummer)(unit, code, layer, packing, scan)
