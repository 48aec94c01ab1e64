"""Sums the rows that one vector selects, on a core with narrow registers.

Terms are joined by Horner's rule: the weightiest is summed first, and the totals are doubled
before the next is added to them. Rows are only ever added. For a term that is subtracted, the
totals are negated before it and after it. All of this is done modulo the size of the totals, which
is exact because the table's bounds show that the final sums fit.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.code.syntax import UINT16, UINT32, c_type, plus, shifted, word
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.narrow.passes import Pass, RowFinder, passes_of
from tablenet_ir.backends.c.kernels.narrow.rows import (
    adder,
    bias_of,
    next_item,
    packed_rows,
    unsigned,
)
from tablenet_ir.backends.c.kernels.packing import stored_rows
from tablenet_ir.backends.c.kernels.row_sum import RowSum, Source
from tablenet_ir.backends.c.kernels.scan import Scan
from tablenet_ir.targets.narrow_plan import SHORT_BITS, NarrowPlan

_SHORT_SPAN = 2**SHORT_BITS


def narrow_summer(unit: Unit, code: Code, layer: RowSum) -> NarrowSummer:
    low, high = layer.term_bounds()
    short = high - low < _SHORT_SPAN and all(term.shift < SHORT_BITS for term in layer.terms)
    table = layer.table
    plan = NarrowPlan.of(table.width, table.entry.bits, table.partition.chunks, short, unit.tuning)
    return (DirectSummer if plan.direct else ListSummer)(unit, code, layer, plan)


class NarrowSummer(ABC):
    """`table` is the stored table as `[groups, items]`. Totals are read as a distance from `floor`.

    Beside the totals goes a count of the rows, which is doubled and negated along with them.
    """

    unroll = 1

    def __init__(self, unit: Unit, code: Code, layer: RowSum, plan: NarrowPlan) -> None:
        assert isinstance(layer.source, Source)
        self.unit, self.code, self.layer, self.plan = unit, code, layer, plan
        self.source, rows = layer.source, stored_rows(layer.table)
        self.scan = Scan(layer.source, rows, unit.tuning)
        stored = unit.array(layer.table.name, packed_rows(layer.table, plan))
        self.table = stored.reshaped(
            (layer.table.partition.groups, sum(map(len, rows)) * plan.items)
        )
        self.dtype = unsigned(plan.total_bits)
        low, high = layer.term_bounds()
        self._is_signed = low >= -_SHORT_SPAN // 2 and high < _SHORT_SPAN // 2
        self.floor = low if plan.total_bits == SHORT_BITS and not self._is_signed else 0

    def totals(self, x: Cursor, table: Cursor) -> tuple[Cursor, Callable[[Cursor], str]]:
        """Write the sum of one vector. Gives the totals, and how to read one as a `uint32_t`."""
        self._clear()
        last: Pass | None = None
        for walk in passes_of(self.layer, self.source):
            if last:
                self._rescale(last.last_shift - walk.term.shift, last.sign != walk.sign)
            self._pass(walk, x, table)
            last = walk
        if last:
            self._rescale(last.last_shift, last.sign < 0)
        totals, rows = self._finished()
        return totals, self._reader(rows)

    def _pass(self, walk: Pass, x: Cursor, table: Cursor) -> None:
        code, symmetric = self.code, self.layer.table.is_symmetric
        if walk.count == 1:
            self._add_rows(RowFinder(code, self.source, walk, "", symmetric), x, table)
            return
        declared = c_type(unsigned(8 * self.source.x.buffer.dtype.itemsize))
        mask = code.let(declared, "mask", word(1 << walk.term.plane))
        with code.block("for (;;)"):
            code.keep(mask)
            self._add_rows(RowFinder(code, self.source, walk, mask, symmetric), x, table)
            code.line(f"if ({mask} == {word(1 << walk.term.plane - walk.count + 1)}) break;")
            code.line(f"{mask} >>= 1;")
            self._rescale(1, negate=False)

    def _rescale(self, shift: int, negate: bool) -> None:
        def scaled(total: str) -> None:
            if shift:
                self.code.line(f"{total} = ({c_type(self.dtype)})({total} << {shift});")
            if negate:
                self.code.line(f"{total} = ({c_type(self.dtype)})(0u - {total});")

        if shift or negate:
            self._update_totals(scaled)

    def _reader(self, rows: str) -> Callable[[Cursor], str]:
        code, declared, bias = self.code, c_type(self.dtype), bias_of(self.layer.table)
        excess = code.let(declared, "excess", rows if bias else "0")
        if bias:
            code.line(
                f"TN_KEEP({excess}); {excess} <<= {bias.bit_length() - 1}; TN_KEEP({excess});"
            )
        if self.floor:
            code.line(f"{excess} += {word(self.floor % _SHORT_SPAN)};")
        # Clang 14 for the MSP430 swaps the operands of `*p++ - y`, so the negative is added.
        code.line(f"{excess} = ({declared})(0u - {excess}); TN_KEEP({excess});")
        cast = ""
        if self.plan.total_bits == SHORT_BITS:
            cast = "(uint32_t)(int16_t)" if self._is_signed else "(uint32_t)(uint16_t)"
        return lambda total: f"{cast}({total.item} + {excess})"

    @abstractmethod
    def _clear(self) -> None:
        """Set the totals and the count of rows to zero."""

    @abstractmethod
    def _add_rows(self, finder: RowFinder, x: Cursor, table: Cursor) -> None:
        """Walk over the vector, and add the rows that are found to the totals."""

    @abstractmethod
    def _update_totals(self, update: Callable[[str], None]) -> None:
        """Let `update` write statements that change each total, and the count of rows."""

    @abstractmethod
    def _finished(self) -> tuple[Cursor, str]:
        """The finished totals as an array, and an expression for the count of rows."""


class DirectSummer(NarrowSummer):
    """Keeps the totals in registers, and adds each row as soon as it is found."""

    def _clear(self) -> None:
        stems = [*["total"] * self.layer.table.width, "rows"]
        self._names = [self.code.let(c_type(self.dtype), stem, "0") for stem in stems]

    def _add_rows(self, finder: RowFinder, x: Cursor, table: Cursor) -> None:
        code, plan, (*totals, rows) = self.code, self.plan, self._names
        # Longer rows make longer code, so they count as several terms and are unrolled less.
        for chunk, first, block in self.scan.walk(code, x, table, plan.items, len(totals)):
            for past in finder.find(chunk, first, plan.items):
                name = code.let(
                    block.declared, "row", " + ".join(filter(None, (block.address, past)))
                )
                for number, total in enumerate(totals):
                    lane = number % plan.lanes
                    if lane == 0:
                        item = next_item(code, replace(block, name=name, offset=0))
                    entry = shifted(item, -lane * plan.lane_bits)
                    if lane < plan.lanes - 1 and number < len(totals) - 1:
                        entry = f"{entry} & 0xfu"
                    code.line(
                        f"TN_STEP({total}, ({c_type(unsigned(max(plan.lane_bits, 8)))})({entry}));"
                    )
                code.line(f"TN_STEP({rows}, 1);")

    def _update_totals(self, update: Callable[[str], None]) -> None:
        for name in self._names:
            update(name)
            self.code.keep(name)

    def _finished(self) -> tuple[Cursor, str]:
        (*totals, rows), name = self._names, self.code.fresh("totals")
        self.code.line(f"const {c_type(self.dtype)} {name}[] = {{{', '.join(totals)}}};")
        return Cursor(name, self.dtype, stem="total", room=len(totals)), rows


class ListSummer(NarrowSummer):
    """Keeps the totals in RAM. Rows are listed, and added whenever the list is full."""

    def __init__(self, unit: Unit, code: Code, layer: RowSum, plan: NarrowPlan) -> None:
        super().__init__(unit, code, layer, plan)
        group_bytes = self.table.shape[1] * plan.item_bits // 8
        self._offsets = UINT16 if group_bytes < _SHORT_SPAN else UINT32
        self._list = self._scratch("list", Buffer(self._offsets, plan.capacity))
        self._sums = self._scratch("totals", Buffer(self.dtype, plan.totals + 1))

    def _scratch(self, stem: str, buffer: Buffer) -> Cursor:
        return self.code.bind(View.of(buffer, (buffer.size,)), stem, written=True)

    def _clear(self) -> None:
        self._update_totals(lambda total: self.code.line(f"{total} = 0;"))

    def _add_rows(self, finder: RowFinder, x: Cursor, table: Cursor) -> None:
        code, plan, start = self.code, self.plan, self._list.name
        end = code.let(self._list.declared, "listed", start)
        function = adder(self.unit, plan, table, self._offsets)
        add = f"{function}({table.address}, {start}, {end}, {self._sums.name});"
        origin = Cursor("", None, stem="place")
        for chunk, first, block in self.scan.walk(code, x, origin, plan.row_bytes):
            for past in finder.find(chunk, first, plan.row_bytes):
                variables = " + ".join(filter(None, (block.name, past)))
                offset = plus(variables, block.offset) if variables else block.offset
                code.line(f"*{end} = ({c_type(self._offsets)})({offset}); TN_STEP({end}, 1);")
                if self.scan.chunks > plan.capacity:
                    code.line(
                        f"if ({end} == {start} + {plan.capacity}) {{ {add} {end} = {start}; }}"
                    )
        code.line(add)

    def _update_totals(self, update: Callable[[str], None]) -> None:
        for (total,) in self.code.loops((self.plan.totals + 1,), [self._sums]):
            update(total.item)

    def _finished(self) -> tuple[Cursor, str]:
        return self._sums, self._sums.moved(self.plan.totals).item
