"""The narrow kernel's adder in AVR assembly, for GCC. `rows.py` writes its twin in plain C.

GCC spills some of the sixteen running sums and reaches the totals through a register that has no
displacement, which makes the C a third slower. The assembly uses every register but Y:

    r0, r1    a temporary, and zero        r2 to r17  the running sums
    r18, r19  the totals                   r20        the low byte of the list's end
    r21       the tiles that are left      r22, r23   the list
    r24, r25  the table                    X, Z       the next entry of the list, and its row
"""

from __future__ import annotations

from collections.abc import Iterator

from tablenet_ir.backends.c.code.writer import Code
from tablenet_ir.targets.narrow_plan import NarrowPlan

CONDITION = "defined(__AVR_HAVE_LPMX__) && !defined(__clang__)"
_FIRST_SUM, _SUM_REGISTERS = 2, 16
_BYTE_VALUES = 256


def can_write(plan: NarrowPlan) -> bool:
    """Whether the sums fit their registers, and one byte can count the tiles and end the list."""
    fits = plan.tile * plan.sum_bits <= 8 * _SUM_REGISTERS
    return fits and plan.tiles < _BYTE_VALUES and 2 * plan.capacity < _BYTE_VALUES


def write_tiles(code: Code, plan: NarrowPlan) -> None:
    """Write the loop over tiles. The list is not empty, and holds offsets of 16 bits."""
    size = plan.sum_bits // 8
    registers = range(_FIRST_SUM, _FIRST_SUM + plan.tile * size)
    sums = [[f"r{n}" for n in registers[at : at + size]] for at in range(0, len(registers), size)]
    lines = [
        ["1: clr r2", "clr r3", *(f"movw r{n}, r2" for n in registers[2::2])],
        ["movw r26, r22"],
        ["2: ld r30, X+", "ld r31, X+", "add r30, r24", "adc r31, r25"],
        *(_add_item(plan, item) for item in sums),
        ["cp r26, r20", "brne 2b", "movw r30, r18"],
        *(line for item in sums for line in _drain_item(plan, item)),
        ["movw r18, r30", f"adiw r24, {plan.tile * plan.item_bits // 8}"],
        ["dec r21", "breq 3f", "rjmp 1b", "3:"],
    ]
    code.line('register uintptr_t to __asm__("r18") = (uintptr_t)totals;')
    code.line('register uint8_t stop __asm__("r20") = (uint8_t)(uintptr_t)end;')
    code.line(f'register uint8_t tiles __asm__("r21") = {plan.tiles};')
    code.line('register uintptr_t first __asm__("r22") = (uintptr_t)list;')
    code.line('register uintptr_t rows __asm__("r24") = (uintptr_t)table;')
    clobbered = [f"r{n}" for n in (*registers, 26, 27, 30, 31)]
    changed = ['"+r"(to)', '"+r"(tiles)', '"+r"(rows)']
    code.assembly(lines, changed, ['"r"(stop)', '"r"(first)'], [*clobbered, "memory"])


def _add_item(plan: NarrowPlan, sums: list[str]) -> list[str]:
    if plan.lane_bits == 4:
        return ["lpm r0, Z+", f"add {sums[0]}, r0", "swap r0", f"add {sums[1]}, r0"]
    instructions = []
    for byte, register in enumerate(sums):
        is_stored = byte < plan.item_bits // 8
        instructions += ["lpm r0, Z+"] * is_stored
        instructions.append(f"{'adc' if byte else 'add'} {register}, {'r0' if is_stored else 'r1'}")
    return instructions


def _drain_item(plan: NarrowPlan, sums: list[str]) -> Iterator[list[str]]:
    outputs = [sums]
    if plan.lane_bits == 4:
        whole, odd = sums
        yield [f"mov r26, {odd}", "swap r26", "andi r26, 0xf0"]
        yield [f"mov r27, {whole}", "swap r27", "andi r27, 0xf0"]
        yield [f"sub {whole}, r26", f"sub {odd}, r27"]
        outputs = [[whole], [odd]]
    for output in outputs:
        addends = output + ["r1"] * (plan.total_bits // 8 - len(output))
        steps = (
            ("ld r0, Z", f"{'adc' if byte else 'add'} r0, {addend}", "st Z+, r0")
            for byte, addend in enumerate(addends)
        )
        for low, high in zip(steps, steps, strict=True):
            yield [*low, *high]
