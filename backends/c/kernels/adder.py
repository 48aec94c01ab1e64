"""The functions with which the general kernel adds listed rows. Like layers share them."""

from __future__ import annotations

from contextlib import ExitStack

from tablenet_ir.backends.c.code.syntax import UINT32, DType, c_type
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.packing import Accumulators, Packing
from tablenet_ir.targets.tuning import Tuning


def tiles(packing: Packing, tuning: Tuning) -> list[tuple[range, int]]:
    """Divide a row's items into tiles whose sums fit in registers.

    Each pair of the result is a stretch of items and the size of its tiles. Every size needs its
    own function, so where flash is tight the size is one that divides the whole row.
    """
    items, most = packing.items, tuning.accumulators // packing.registers
    if tuning.is_tight:
        return [(range(items), max(n for n in range(1, most + 1) if items % n == 0))]
    tile = -(-items // -(-items // most))
    whole = items // tile * tile
    runs = [(range(whole), tile), (range(whole, items), items - whole)]
    return [run for run in runs if run[0]]


def adder(
    unit: Unit, packing: Packing, offsets: DType, tile: int, sign: int, shift: int | str
) -> str:
    """Write a function that adds listed rows to the totals, and give its name.

    It is called as `f(table, list, end, totals, totals_end)`. If `shift` is the name of a variable,
    the function takes the shift as one more argument.
    """
    code, entry, offset = Code(), c_type(packing.dtype), c_type(offsets)
    # What the innermost loop does not read is volatile, which keeps it out of the registers.
    cold = "volatile " if unit.tuning.is_tight else ""
    parameters = (
        f"const {entry} *table,\n    const {offset} *{cold}list, const {offset} *{cold}end,\n"
        f"    uint32_t *{cold}totals, const uint32_t *{cold}totals_end"
    )
    if isinstance(shift, str):
        parameters += f", {cold}int shift"
    code.line("if (list == end) return;")
    with code.block("for (;;)"):
        code.line(f"const {offset} *next = list;")
        with ExitStack() as drains:
            if packing.limit:
                drains.enter_context(code.block("do", "while (next != end);"))
            code.line(f"const {offset} *stop = end;")
            if packing.limit:
                code.line(f"if (stop - next > {packing.limit}) stop = next + {packing.limit};")
            accumulators = Accumulators(code, packing, tile)
            with code.block("do", "while (next != stop);"):
                code.line(f"const {entry} *row = TN_ROW({entry}, table, *next);")
                accumulators.add(Cursor("row", packing.dtype))
                code.line("TN_STEP(next, 1);")
            totals = Cursor(code.let("uint32_t *", "total", "totals"), UINT32)
            amount = code.let("const int", "up", "shift") if isinstance(shift, str) else shift
            accumulators.drain(totals, sign, amount)
        code.line(f"uint32_t *following = totals + {tile * packing.totals};")
        code.line("if (following == totals_end) return;")
        code.line(f"totals = following; TN_STEP(table, {tile});")
    verb = "Adds" if sign > 0 else "Subtracts"
    comment = f"{verb} the listed rows, {tile * packing.lanes} entries at a time."
    return unit.helper("add_rows", comment, parameters, code)
