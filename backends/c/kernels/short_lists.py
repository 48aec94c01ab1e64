"""Sums rows of nibbles on a core with few registers, reading each input only once.

A byte holds the sum of 17 nibbles, after which the sums have to move on to memory. So each plane
gets a list of just that many rows. The scan stops when a list is full, that list is added, and the
scan goes on. The lists take the same RAM however long the vector is.

A list is an array of `uint16_t`. Its first item is the room that is left, in bytes, and the rows'
offsets fill it from the end. Layers with rows of one size share the two functions written here.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from tablenet_ir.backends.c.code.syntax import UINT16, UINT32, DType, c_type, word
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.adder import tiles
from tablenet_ir.backends.c.kernels.packing import Accumulators, Packing
from tablenet_ir.targets.tuning import PLANES_PER_TURN, ROWS_PER_TURN, SHORT_LIST_ROWS

LIST_ITEMS = SHORT_LIST_ROWS + 1
_ROOM = SHORT_LIST_ROWS * UINT16.itemsize


def plane_summer(unit: Unit, packing: Packing, element: DType) -> str:
    """The name of a function `f(table, x, x_end, lists, totals, planes)`.

    It adds a row to the totals for each set bit in the lowest `planes` of each element. The word
    after the totals gets the number of those rows, each counted by its plane's worth.
    """
    code, pointer, adder = Code(), f"const {c_type(element)} *", _adder(unit, packing)
    # What the scan does not read is volatile, which keeps it out of the registers.
    parameters = (
        f"const uint32_t *volatile table,\n    {pointer}volatile x, {pointer}volatile x_end,\n"
        "    uint16_t *volatile lists, uint32_t *volatile totals, volatile int planes"
    )
    code.line("volatile size_t next_row = 0;")
    with _each_list(code):
        code.line(f"*list = {_ROOM};")
    with code.block("do", "while (x != x_end);"):
        _scan(code, pointer, packing.items * UINT32.itemsize)
        with _each_list(code):
            code.line(f"if (!*list || x == x_end) {adder}(table, list, totals, plane);")
    comment = "Lists the rows of each plane, and has a list added whenever it is full."
    return unit.helper("list_rows", comment, parameters, code)


@contextmanager
def _each_list(code: Code) -> Iterator[None]:
    """A loop with the variables `list` and `plane`."""
    with code.block(""):
        code.line("uint16_t *list = lists;")
        code.line("int plane = 0;")
        with code.block("do", "while (++plane != planes);"):
            yield
            code.line(f"TN_STEP(list, {LIST_ITEMS});")


def _scan(code: Code, pointer: str, row_bytes: int) -> None:
    """List rows until the vector ends, or until an element has filled a list."""
    code.line(f"{pointer}element = x, *stop = x_end;")
    code.line("uint16_t *const first = lists;")
    code.line("const uint32_t read = ((uint32_t)1 << planes) - 1;")
    code.line("size_t row = next_row;")
    with code.block("do", "while (element != stop);"):
        code.line("uint32_t bits = (uint32_t)*element;")
        code.line("TN_STEP(element, 1);")
        with code.block("if (bits)"):
            code.line("uint16_t *some = first;")
            code.line("bits &= read;")
            with code.block("for (;;)"):
                for plane in range(PLANES_PER_TURN):
                    with code.block(f"if (bits & {word(1 << plane)})"):
                        _append(code, plane * LIST_ITEMS)
                code.line(f"if (!(bits >>= {PLANES_PER_TURN})) break;")
                code.line(f"TN_STEP(some, {PLANES_PER_TURN * LIST_ITEMS});")
        code.line(f"TN_STEP(row, {row_bytes});")
    code.line("x = element; next_row = row;")


def _append(code: Code, first: int) -> None:
    """Put `row` into the list that starts `first` items after `some`."""
    code.line(f"size_t room = some[{first}];")
    code.line(f"((uint16_t *)(void *)((char *)some + room))[{first}] = (uint16_t)row;")
    code.line(f"room -= {UINT16.itemsize}; TN_KEEP(room); some[{first}] = (uint16_t)room;")
    code.line("if (!room) stop = element;")


def _adder(unit: Unit, packing: Packing) -> str:
    """The name of a function `f(table, list, totals, shift)` that adds a list and empties it."""
    code, words = Code(), packing.items * packing.totals
    ((_, tile),) = tiles(packing, unit.tuning)
    parameters = (
        "const uint32_t *table,\n    uint16_t *list, uint32_t *volatile totals, volatile int shift"
    )
    code.line(f"const uint16_t *const stop = list + {LIST_ITEMS};")
    code.line("const uint16_t *volatile first = TN_ROW(uint16_t, list + 1, *list);")
    code.line(f"uint32_t *volatile totals_end = totals + {words};")
    code.line("if (first == stop) return;")
    code.line(f"*list = {_ROOM};")
    code.line("*totals_end += (uint32_t)(stop - first) << shift;")
    with code.block("for (;;)"):
        code.line("const uint16_t *next = first;")
        accumulators = Accumulators(code, packing, tile)

        def add(count: int) -> None:
            for number in range(count):
                row = f"TN_ROW(uint32_t, table, next[{number}])"
                accumulators.add(Cursor(code.let("const uint32_t *", "row", row), UINT32))
            code.line(f"TN_STEP(next, {count});")

        odd_bytes = word((ROWS_PER_TURN - 1) * UINT16.itemsize)
        with code.block("do", f"while (((uintptr_t)stop - (uintptr_t)next) & {odd_bytes});"):
            add(1)
        with code.block("if (next != stop) do", "while (next != stop);"):
            add(ROWS_PER_TURN)
        code.line("uint32_t *total = totals; const int up = shift;")
        accumulators.drain(Cursor("total", UINT32), 1, "up")
        code.line(f"total += {tile * packing.totals};")
        code.line("if (total == totals_end) return;")
        code.line(f"totals = total; TN_STEP(table, {tile});")
    comment = f"Adds the rows of one short list, {tile * packing.lanes} entries at a time."
    return unit.helper("add_rows", comment, parameters, code)
