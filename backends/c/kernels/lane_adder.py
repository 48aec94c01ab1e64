"""The function with which the column kernel adds listed rows. Layers of one kind share it.

Entries are stored plus a bias, so that none is negative, in lanes of a nibble or a byte. Sums pass
through ever wider lanes, and no input can overflow any of them:

1. A *run* of rows is added as whole words. A run is as many rows as the lanes hold, by the table's
   own bounds: eight rows of 5-bit entries in byte lanes, but only one of 8-bit entries.
2. The run's word is added whole to `all`, and its odd lanes alone to `odd`. That gives the odd
   lanes twice their width, and `all - (odd << bits)` later gives the even lanes the same.
3. Nibbles have now become bytes. Before those can overflow, they take step 2 once more.

The 16-bit lanes that result may carry into each other on the way. That is harmless, since the word
is right modulo 2^32, and the caller makes sure that the final sums fit.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tablenet_ir.backends.c.code.syntax import UINT32, DType, c_type
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code
from tablenet_ir.backends.c.kernels import thumb_adder
from tablenet_ir.backends.c.kernels.packing import keep_even_lanes
from tablenet_ir.targets.plans import Lanes

_EVEN_LANES = {4: "0xf0f0f0fu", 8: "0xff00ffu"}
_NIBBLE_MAX, _BYTE_MAX = 15, 255

Split = tuple[str, str]  # the variables `all` and `odd`


def rows_per_byte(lanes: Lanes, bias: int) -> int:
    """How many rows of nibbles a byte holds, in whole runs. No stored entry passes `2 * bias`."""
    return _BYTE_MAX // min(2 * bias, _NIBBLE_MAX) // lanes.run * lanes.run


def lane_adder(
    unit: Unit, lanes: Lanes, tile: int, bias: int, offsets: DType, step: int, accumulates: bool
) -> str:
    """The name of a function `f(table, lists, lists_end, sums, sums_end)`.

    `lists` points to one list per term, each worth `2^step` times the next. A list holds offsets
    in bytes from `table` and ends with a zero. The function takes `tile` words of the rows at a
    time. It adds to `sums` if it `accumulates`, and otherwise overwrites them.
    """
    code, offset = Code(), c_type(offsets)
    # What the innermost loop does not read is volatile, which keeps it out of the registers.
    cold = "" if lanes.in_assembly else "volatile "
    parameters = (
        f"uintptr_t table,\n    {offset} *const *{cold}lists, {offset} *const *{cold}lists_end,\n"
        f"    uint32_t *{cold}sums, const uint32_t *{cold}sums_end"
    )
    has_twin = lanes.in_assembly and offsets.itemsize == 2
    if has_twin:
        code.directive(f"#if {thumb_adder.CONDITION}")
        thumb_adder.write_thumb_adder(code, lanes, tile, step, accumulates)
        code.directive("#else")
    writer = _Writer(code, lanes, tile, bias, offset)
    with code.block("for (;;)"):
        if lanes.in_memory:
            writer.sum_in_memory(step)
        else:
            writer.sum_in_registers(step, accumulates)
        code.line(f"uint32_t *following = sums + {tile * lanes.pairs};")
        code.line("if (following == sums_end) return;")
        code.line(f"sums = following; TN_STEP(table, {tile * UINT32.itemsize});")
    if has_twin:
        code.directive("#endif")
    entries = tile * 32 // lanes.bits
    comment = f"Sums the listed rows of every term, {entries} entries at a time."
    return unit.helper("sum_rows", comment, parameters, code)


class _Writer:
    """Writes the work on one tile. In the code, `next` walks a list and `at` is its entry."""

    def __init__(self, code: Code, lanes: Lanes, tile: int, bias: int, offset: str) -> None:
        self.code, self.lanes, self.tile, self.bias, self.offset = code, lanes, tile, bias, offset

    def sum_in_registers(self, step: int, accumulates: bool) -> None:
        """Terms are joined by Horner's rule: the sums so far are doubled before the next term."""
        code, lanes = self.code, self.lanes
        wide = self._declare_splits(self.tile * lanes.pairs // 2)
        code.line(f"{self.offset} *const *list = lists;")
        with code.block("for (;;)"):
            self._open_list("*list")
            if lanes.bits == 8:
                self._add_rows(wide)
            else:
                for number, word in self._nibbles_as_bytes():
                    self._split(wide[number], word, 8)
            code.line("if (++list == lists_end) break;")
            for split in wide:
                code.line(" ".join(f"{name} <<= {step}; TN_KEEP({name});" for name in split))
        code.line("uint32_t *sum = sums;")
        for number, word in enumerate(self._widened(wide, 8)):
            code.line(f"sum[{self._place(number)}] {'+=' if accumulates else '='} {word};")

    def sum_in_memory(self, step: int) -> None:
        """The last term comes first, and each sum is shifted on its way into memory."""
        code, lanes = self.code, self.lanes
        code.line(f"{self.offset} *const *volatile list = lists_end;")
        code.line("volatile int shift = 0;")
        with code.block("for (;;)"):
            self._open_list("list[-1]")
            if lanes.bits == 4:
                self._store_bytes(self._nibbles_as_bytes())
            elif lanes.run > 1:
                self._store_bytes(self._runs())
            else:
                with code.block("if (at)"):
                    wide = self._declare_splits(self.tile)
                    self._add_rows(wide)
                    code.line("uint32_t *sum = sums; const int up = shift;")
                    for number, word in enumerate(self._widened(wide, 8)):
                        code.line(f"sum[{number}] += {word} << up;")
            code.line("if (--list == lists) break;")
            code.line(f"shift += {step};")

    def _store_bytes(self, words: Iterator[tuple[int, str]]) -> None:
        code, mask = self.code, _EVEN_LANES[8]
        for number, word in words:
            if number == 0:
                code.line("uint32_t *sum = sums; const int up = shift;")
            code.line(f"sum[{self._place(2 * number)}] += ({word} & {mask}) << up;")
            code.line(f"sum[{self._place(2 * number + 1)}] += (({word} >> 8) & {mask}) << up;")

    def _place(self, number: int) -> int:
        """Where a word of 16-bit sums belongs. Splitting nibbles twice swaps the middle two."""
        return number if self.lanes.bits == 8 else number // 4 * 4 + (0, 2, 1, 3)[number % 4]

    def _open_list(self, start: str) -> None:
        self.code.line(f"const {self.offset} *next = {start};")
        self.code.line("uintptr_t at = (uintptr_t)*next;")

    def _add_rows(self, splits: Sequence[Split], condition: str = "") -> None:
        """Add rows to the splits until the list ends or the condition fails."""
        for number, word in self._runs(condition):
            self._split(splits[number], word, self.lanes.bits)

    def _runs(self, condition: str = "") -> Iterator[tuple[int, str]]:
        """Inside a loop over the runs of a list: each word of the run's sum, with its number."""
        code, run = self.code, self.lanes.run
        with self._while_listed(condition):
            row = self._row()
            if run == 1:
                yield from ((number, f"{row}[{number}]") for number in range(self.tile))
            else:
                words = [code.let("uint32_t", "run", f"{row}[{n}]") for n in range(self.tile)]
                with code.block("do", "while (0);"):
                    for place in range(1, run):
                        code.line(f"if (!(at = (uintptr_t)next[{place}])) break;")
                        row = self._row()
                        for number, word in enumerate(words):
                            code.line(f"TN_STEP({word}, {row}[{number}]);")
                yield from enumerate(words)
                code.line("if (!at) break;")
            code.line(f"TN_STEP(next, {run}); at = (uintptr_t)*next;")

    @contextmanager
    def _while_listed(self, condition: str) -> Iterator[None]:
        """A loop with its test at the end, which -Os would not arrange by itself."""
        again = f"at && {condition}" if condition else "at"
        with self.code.block("if (at) do", f"while ({again});"):
            yield

    def _nibbles_as_bytes(self) -> Iterator[tuple[int, str]]:
        """Inside a loop over as many rows of nibbles as bytes hold: each word of those bytes."""
        code = self.code
        with self._while_listed(""):
            splits = self._declare_splits(self.tile)
            code.line(f"const {self.offset} *stop = next + {rows_per_byte(self.lanes, self.bias)};")
            self._add_rows(splits, "next != stop")
            yield from enumerate(self._widened(splits, 4))

    def _row(self) -> str:
        return self.code.let("const uint32_t *", "row", "(const uint32_t *)(table + at)")

    def _declare_splits(self, count: int) -> list[Split]:
        splits = [(self.code.fresh("all"), self.code.fresh("odd")) for _ in range(count)]
        for whole, odd in splits:
            self.code.line(f"uint32_t {whole} = 0, {odd} = 0;")
        return splits

    def _split(self, split: Split, word: str, bits: int) -> None:
        self.code.line(f"TN_ADD({', '.join(split)}, {word}, {bits}, {_EVEN_LANES[bits]});")

    def _widened(self, splits: Sequence[Split], bits: int) -> Iterator[str]:
        """For each split, the sums of its even lanes and then those of its odd lanes."""
        for whole, odd in splits:
            keep_even_lanes(self.code, whole, odd, bits)
            yield from (whole, odd)
