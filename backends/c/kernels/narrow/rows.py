"""How the narrow kernel stores rows, and the function that adds a list of them to the totals.

Entries are stored plus a bias, so that none is negative and widening one is free. The kernel counts
the rows that it adds, and takes their bias off at the end.

Nibbles are summed in lanes of a byte, by one of two methods:

- An 8-bit core adds each byte to `all`, and the byte with its halves swapped to `odd`. If the low
  nibbles sum to L and the high ones to H, then `all` is L + 16 H and `odd` is H + 16 L, modulo 256.
  Hence L = all - 16 odd and H = odd - 16 all.
- A 16-bit core adds each word to `all` and its odd nibbles, moved down, to `odd`. The even nibbles'
  sums are then all - 16 odd.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.code.syntax import INT32, DType, c_type
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.narrow import avr
from tablenet_ir.backends.c.kernels.packing import Packing, pack_table
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.narrow_plan import NarrowPlan


def unsigned(bits: int) -> DType:
    return np.dtype(f"u{bits // 8}")


def bias_of(table: SumTable) -> int:
    return -int(table.entry.min)


def packed_rows(table: SumTable, plan: NarrowPlan) -> Array:
    """Every stored row's items, group after group, and then the spare items."""
    entries = pack_table(table, Packing(INT32, table.width, 32)).reshape(-1, table.width)
    lanes = np.zeros((len(entries), plan.items * plan.lanes), np.int64)
    lanes[:, : table.width] = entries.astype(np.int64) + bias_of(table)
    items = (lanes.reshape(-1, plan.lanes) << plan.lane_bits * np.arange(plan.lanes)).sum(axis=1)
    spare = plan.spare_items if items.size else table.partition.groups  # C has no empty arrays
    return np.pad(items, (0, spare)).astype(unsigned(plan.item_bits))


def next_item(code: Code, row: Cursor) -> str:
    """Load the item at `row` into a new variable, and move the pointer past it."""
    assert row.dtype is not None
    name = code.fresh("item")
    if row.dtype.itemsize == 1:
        code.line(f"tn_byte {name}; TN_NEXT_BYTE({name}, {row.name});")
    else:
        code.line(f"{c_type(row.dtype)} {name} = {row.item}; TN_STEP({row.name}, 1);")
    return name


def adder(unit: Unit, plan: NarrowPlan, table: Cursor, offsets: DType) -> str:
    """The name of a function `f(table, list, end, totals)` that adds the listed rows.

    The list holds offsets in bytes. The function adds its length to the number after the totals.
    """
    code, offset, total = Code(), c_type(offsets), c_type(unsigned(plan.total_bits))
    parameters = (
        f"{table.declared}table,\n    const {offset} *list, const {offset} *end, {total} *totals"
    )
    code.line("if (list == end) return;")
    code.line(f"totals[{plan.totals}] += ({total})(end - list);")
    if table.in_flash and offsets.itemsize == 2 and avr.can_write(plan):
        code.directive(f"#if {avr.CONDITION}")
        avr.write_tiles(code, plan)
        code.directive("#else")
        _write_tiles(code, plan, table, offset)
        code.directive("#endif")
    else:
        _write_tiles(code, plan, table, offset)
    comment = f"Adds the listed rows to the totals, {plan.tile * plan.lanes} entries at a time."
    return unit.helper("add_rows", comment, parameters, code)


def _write_tiles(code: Code, plan: NarrowPlan, table: Cursor, offset: str) -> None:
    row = Cursor("row", table.dtype, in_flash=table.in_flash)
    as_bytes = replace(row, dtype=unsigned(8)).declared
    code.line(f"const {c_type(unsigned(plan.total_bits))} *stop = totals + {plan.totals};")
    with code.block("do", "while (totals != stop);"):
        sums = _Sums(code, plan)
        code.line(f"const {offset} *next = list;")
        with code.block("do", "while (next != end);"):
            code.line(f"{row.declared}row = ({row.declared})(({as_bytes})table + *next);")
            code.line("TN_STEP(next, 1);")
            for number in range(plan.tile):
                sums.add(number, next_item(code, row))
        for place, value in enumerate(sums.lanes()):
            code.line(f"totals[{place}] += {value};")
        code.line(f"TN_STEP(table, {plan.tile}); TN_STEP(totals, {plan.tile * plan.lanes});")


class _Sums:
    """The running sums of one tile. An item of nibbles has two, and any other item has one."""

    def __init__(self, code: Code, plan: NarrowPlan) -> None:
        self._code, self._plan = code, plan
        stems = ("all", "odd") if plan.lane_bits == 4 else ("sum",)
        declared = c_type(unsigned(plan.sum_bits // len(stems)))
        self._names = [[code.fresh(stem) for stem in stems] for _ in range(plan.tile)]
        for names in self._names:
            code.line(f"{declared} {', '.join(f'{name} = 0' for name in names)};")

    def add(self, number: int, item: str) -> None:
        whole, *odd = self._names[number]
        self._code.line(f"{whole} += {item};")
        if odd and self._plan.item_bits == 8:
            self._code.line(f"{odd[0]} += (uint8_t)({item} << 4 | {item} >> 4);")
        elif odd:
            self._code.line(f"{odd[0]} += ({item} >> 4) & 0xf0fu;")

    def lanes(self) -> Iterator[str]:
        """An expression for each entry's sum, in the order of the outputs."""
        code = self._code
        for whole, *rest in self._names:
            if not rest:
                yield whole
                continue
            (odd,) = rest
            declared = c_type(unsigned(self._plan.item_bits))
            even = code.let(declared, "even", f"({declared})({odd} << 4)")
            code.line(f"TN_KEEP({even}); {even} = ({declared})({whole} - {even});")
            if self._plan.item_bits == 8:
                yield even
                code.line(f"{whole} = (uint8_t)({whole} << 4); TN_KEEP({whole});")
                yield f"(uint8_t)({odd} - {whole})"
            else:
                yield from (f"(uint8_t){even}", f"(uint8_t){odd}", f"{even} >> 8", f"{odd} >> 8")
