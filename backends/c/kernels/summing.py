"""The general kernel's two ways to sum the rows that one vector selects.

Where a row's accumulators fit in registers, the scan adds each row as it finds it. Otherwise it
lists the rows, and a helper adds them one tile of registers at a time. `short_lists.py` has a
variant of the second way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.code.syntax import UINT16, UINT32, bare, c_type, plus, word
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.adder import adder, tiles
from tablenet_ir.backends.c.kernels.digits import Elements, TermCode, each_term
from tablenet_ir.backends.c.kernels.finishing import half
from tablenet_ir.backends.c.kernels.packing import (
    Accumulators,
    Packing,
    operator,
    pack_table,
    stored_rows,
)
from tablenet_ir.backends.c.kernels.row_sum import RowSum, Slot, Source
from tablenet_ir.backends.c.kernels.scan import Chunk, Scan
from tablenet_ir.backends.c.kernels.short_lists import LIST_ITEMS, plane_summer
from tablenet_ir.ir.sums import plane_terms
from tablenet_ir.targets.tuning import (
    FEWEST_PLANES_IN_SHORT_LISTS,
    MOST_TERMS_TOGETHER,
    SHORT_LIST_ROWS,
)


def make_summer(unit: Unit, code: Code, layer: RowSum, paired: bool) -> Summer:
    assert isinstance(layer.source, Source)
    packing = Packing.of(layer, paired)
    scan = Scan(layer.source, stored_rows(layer.table), unit.tuning)
    fits = packing.items * packing.registers <= unit.tuning.inline_accumulators
    inline = fits and scan.is_compact and packing.limit is None and not layer.table.is_symmetric
    if unit.tuning.short_lists and _suits_short_lists(layer, packing):
        return ShortListSummer(unit, code, layer, packing, scan)
    return (InlineSummer if inline else ListSummer)(unit, code, layer, packing, scan)


def _suits_short_lists(layer: RowSum, packing: Packing) -> bool:
    """Whether each bit of a contiguous, unsigned vector selects a row of nibbles."""
    assert isinstance(layer.source, Source)
    source, planes = layer.source, len(layer.terms)
    if packing.limit != SHORT_LIST_ROWS or packing.bits != 4 or source.format:
        return False
    terms = sorted((replace(term, table="") for term in layer.terms), key=lambda t: t.plane)
    return (
        FEWEST_PLANES_IN_SHORT_LISTS <= planes <= MOST_TERMS_TOGETHER
        and tuple(terms) == plane_terms("", planes, 1, False)
        and all(chunk == (at, (Slot(0, 1, 0),)) for at, chunk in enumerate(source.chunks))
        and set(stored_rows(layer.table)) == {range(1, 2)}
        and len(source.chunks) * packing.items * UINT32.itemsize <= 2**16
    )


class Summer:
    """Writes the code that leaves the sum of a layer's terms, with its bias, in the totals.

    `unroll` is how many outputs to finish per turn of their loop.
    """

    unroll: int

    def __init__(self, unit: Unit, code: Code, layer: RowSum, packing: Packing, scan: Scan) -> None:
        self.unit, self.code, self.layer, self.packing, self.scan = unit, code, layer, packing, scan
        assert isinstance(layer.source, Source)
        self.source = layer.source
        data = pack_table(layer.table, packing)
        # C has no empty arrays.
        data = data if data.size else np.zeros((len(data), 1), data.dtype)
        self.table = unit.array(layer.table.name, data)
        self.words = packing.items * packing.totals
        self.floor = packing.floor or 0
        self.empty = word(-self.floor * 0x10001)  # a word of the totals, before any row

    def totals(self, x: Cursor, table: Cursor) -> tuple[Cursor, Callable[[Cursor], str]]:
        """Write the sum of one vector. Gives the totals, and how to read them in order.

        What is read is a total's distance from `floor`, without the bias of the rows.
        """
        code, packing, unbiased, pair = self.code, self.packing, "", ""
        totals, rows = self.sum(x, table)
        if rows:
            excess = code.times(rows, packing.bias * (1 if packing.floor is None else 0x10001))
            unbiased = f" - {code.let('uint32_t', 'bias', excess)}"

        def read(total: Cursor) -> str:
            nonlocal pair
            if packing.floor is None:
                return total.item + unbiased
            if total.offset % 2 == 0:
                pair = code.let("uint32_t", "pair", total.item + unbiased)
            return half(pair, total.offset % 2)

        return replace(totals, lanes=packing.total_lanes), read

    def sum(self, x: Cursor, table: Cursor) -> tuple[Cursor, str]:
        """The totals, and a variable with the rows added, each counted by its term's weight."""
        raise NotImplementedError

    def _passes(self, together: bool) -> Iterator[list[TermCode]]:
        """The terms of each pass over the vector.

        With all terms `together` in one pass, an element that is zero is tested only once.
        """
        terms, straight = self.layer.terms, self.unit.tuning.straight_terms
        if together:
            return iter([[TermCode.of(term) for term in terms]])
        return ([term] for term in each_term(self.code, terms, straight))

    def _scratch(self, stem: str, buffer: Buffer) -> Cursor:
        return self.code.bind(View.of(buffer, (buffer.size,)), stem, written=True)

    def _clear(self, totals: Cursor) -> None:
        for (total,) in self.code.loops((self.words,), [totals], 2 * self.unit.tuning.unroll):
            self.code.line(f"{total.item} = {self.empty};")

    def _row_counter(self) -> str:
        return self.code.let("uint32_t", "rows", "0") if self.packing.bias else ""

    def _count(self, rows: str, count: str, term: TermCode) -> None:
        if rows:
            worth = bare(self.code.summand(count, term.shift, term.sign))
            self.code.line(f"{rows} {operator(term.sign)} {worth};")
            self.code.keep(rows)

    def _when(self, condition: str, tested: object) -> AbstractContextManager[None]:
        return self.code.block(f"if ({condition})") if tested else nullcontext()

    def _rows(
        self, x: Cursor, table: Cursor, terms: Sequence[TermCode], size: int
    ) -> Iterator[tuple[int, Cursor, str]]:
        """Write the scan, and yield inside each test that has found a row to add.

        The row belongs to the term with the number given. It lies at the cursor, plus the
        expression that comes last, if that is not empty.
        """
        code = self.code
        for chunk, first, block in self.scan.walk(code, x, table, size, len(terms)):
            elements, skips = (
                Elements(code, self.source, first, chunk.slots),
                chunk.rows.start,
            )
            with self._when(elements.any, skips and len(terms) > 1):
                for number, term in enumerate(terms):
                    if skips and (bit := elements.bit(term)):
                        with code.block(f"if ({bit})"):
                            yield number, block, ""
                        continue
                    index, left = elements.index(term)
                    with self._when(index, skips):
                        yield number, block.moved(-skips * size), code.times(index, size, left)


class InlineSummer(Summer):
    """Adds each row as the scan finds it. All of a row's sums are in registers."""

    def __init__(self, unit: Unit, code: Code, layer: RowSum, packing: Packing, scan: Scan) -> None:
        super().__init__(unit, code, layer, packing, scan)
        self.unroll = self.words * packing.total_lanes
        registers = len(layer.terms) * packing.items * packing.registers
        few = len(layer.terms) <= MOST_TERMS_TOGETHER
        self._together = few and registers <= unit.tuning.inline_accumulators

    def sum(self, x: Cursor, table: Cursor) -> tuple[Cursor, str]:
        code, items = self.code, self.packing.items
        totals = Cursor(code.fresh("totals"), UINT32)
        code.line(f"uint32_t {totals.name}[{self.words}];")
        for first in range(0, self.words, 6):
            words = range(first, min(first + 6, self.words))
            code.line(" = ".join([*(totals.moved(n).item for n in words), f"{self.empty};"]))
        rows = self._row_counter()
        for terms in self._passes(self._together):
            sums = [Accumulators(code, self.packing, items) for _ in terms]
            counts = [code.let("uint32_t", "count", "0") if rows else "" for _ in terms]
            for number, row, past in self._rows(x, table, terms, items):
                name = code.let(row.declared, "row", f"{row.name} + {past}") if past else row.name
                sums[number].add(replace(row, name=name))
                if rows:
                    code.line(f"{counts[number]}++;")
            for term, accumulators, count in zip(terms, sums, counts, strict=True):
                accumulators.drain(totals, term.sign, term.shift)
                self._count(rows, count, term)
        return totals, rows


class ShortListSummer(Summer):
    """Leaves the whole vector to the functions of `short_lists.py`."""

    def __init__(self, unit: Unit, code: Code, layer: RowSum, packing: Packing, scan: Scan) -> None:
        super().__init__(unit, code, layer, packing, scan)
        self.unroll = packing.total_lanes
        self._lists = self._scratch("lists", Buffer(UINT16, len(layer.terms) * LIST_ITEMS))
        self._totals = self._scratch("totals", Buffer(UINT32, self.words + 1))

    def sum(self, x: Cursor, table: Cursor) -> tuple[Cursor, str]:
        code, counted = self.code, self._totals.moved(self.words).item
        self._clear(self._totals)
        code.line(f"{counted} = 0;")
        function = plane_summer(self.unit, self.packing, self.source.x.buffer.dtype)
        places = (table, x, x.moved(len(self.source.chunks)), self._lists, self._totals)
        code.line(f"{function}({', '.join(p.address for p in places)}, {len(self.layer.terms)});")
        return self._totals, code.let("uint32_t", "rows", counted)


class ListSummer(Summer):
    """Lists the rows as offsets in bytes, and calls a shared function to add them.

    A symmetric table has a second list, of the rows to subtract.
    """

    def __init__(self, unit: Unit, code: Code, layer: RowSum, packing: Packing, scan: Scan) -> None:
        super().__init__(unit, code, layer, packing, scan)
        self.unroll = max(unit.tuning.unroll, packing.total_lanes)
        self._row_bytes = packing.items * packing.dtype.itemsize
        table_bytes = self.table.shape[1] * packing.dtype.itemsize
        self._offset_type = np.dtype(np.uint16) if table_bytes < 2**16 else UINT32
        terms, length, halved = len(layer.terms), max(scan.chunks, 1), layer.table.is_symmetric
        fit = terms * length <= unit.tuning.listed_together
        self._together = fit and terms <= MOST_TERMS_TOGETHER and not halved
        lists = terms if self._together else 1 + halved
        first = self._scratch("list", Buffer(self._offset_type, lists * length))
        self._lists = [first.moved(number * length) for number in range(lists)]
        self._totals = self._scratch("totals", Buffer(UINT32, self.words))

    def sum(self, x: Cursor, table: Cursor) -> tuple[Cursor, str]:
        code, origin = self.code, Cursor("", None, stem="place")
        self._clear(self._totals)
        rows = self._row_counter()
        for terms in self._passes(self._together):
            ends = [code.let(start.declared, "listed", start.address) for start in self._lists]
            if self.layer.table.is_symmetric:
                for chunk, first, block in self.scan.walk(code, x, origin, self._row_bytes):
                    self._list_half(chunk, first, block, terms[0], ends)
                terms = [terms[0], replace(terms[0], sign=-terms[0].sign)]
            else:
                for number, row, past in self._rows(x, origin, terms, self._row_bytes):
                    self._append(ends[number], row, past)
            for term, start, end in zip(terms, self._lists, ends, strict=True):
                self._add_listed(table, start.address, end, term)
                self._count(
                    rows, f"(uint32_t)({plus(f'{end} - {start.name}', -start.offset)})", term
                )
        return self._totals, rows

    def _append(self, end: str, row: Cursor, past: str) -> None:
        variables = " + ".join(filter(None, (row.name, past)))
        offset = plus(variables, row.offset) if variables else row.offset
        self.code.line(f"*{end}++ = ({c_type(self._offset_type)})({offset});")

    def _list_half(
        self, chunk: Chunk, x: Cursor, block: Cursor, term: TermCode, ends: list[str]
    ) -> None:
        code, half = self.code, len(chunk.rows)
        index, left = Elements(code, self.source, x, chunk.slots).index(term)
        if left:
            code.line(f"{index} >>= {left};")
        with code.block(f"if ({index} < {half})"):
            self._append(ends[0], block, code.times(index, self._row_bytes))
        with code.block("else"):
            code.line(f"{index} ^= {word(2 * half - 1)};")
            self._append(ends[1], block, code.times(index, self._row_bytes))

    def _add_listed(self, table: Cursor, start: str, end: str, term: TermCode) -> None:
        # A few terms get a function each, with the shift built in; more share one.
        tuning = self.unit.tuning
        shift = term.shift if len(self.layer.terms) <= tuning.straight_terms else str(term.shift)
        for items, tile in tiles(self.packing, tuning):
            ends = (self._totals.moved(n * self.packing.totals) for n in (items.start, items.stop))
            arguments = [table.moved(items.start).address, start, end, *(e.address for e in ends)]
            if isinstance(shift, str):
                arguments.append(shift)
            function = adder(self.unit, self.packing, self._offset_type, tile, term.sign, shift)
            self.code.line(f"{function}({', '.join(arguments)});")
