"""The column kernel's adder in assembly for the Cortex-M0. `lane_adder.py` writes its twin in C.

Most instructions of this core reach only eight registers, and compilers keep hardly any sums in
the others. But an addition reaches all of them, so here eight sums stay in registers through all
the terms, and rows arrive by load-multiple.

A word of bytes is added twice: as it is, to `a`, and with the bytes of each half swapped, to `b`.
Let E be the sum of the even bytes and O that of the odd bytes, both in lanes of 16 bits. Then
a = E + 256 O and b = O + 256 E, so a - 256 b = E (1 - 2^16). Modulo 2^32, multiplying that by
1 + 2^16 gives E back, and O = b - 256 E. A word of nibbles is summed as bytes in this way, and so
are its high nibbles alone, which are then taken out of the bytes.

    r0  the arguments, in a frame     r1  the table        r2  the next entry of the list
    r3  the row                       r4  a temporary      r7  another, or the mask of nibbles
    r5, r6, r12, lr, r8 to r11  the sums
"""

from __future__ import annotations

from collections.abc import Sequence

from tablenet_ir.backends.c.code.writer import Code
from tablenet_ir.targets.plans import WORD_BYTES, Lanes

CONDITION = "defined(__GNUC__) && defined(__ARM_ARCH_6M__)"
_SUMS = ("r5", "r6", "r12", "lr", "r8", "r9", "r10", "r11")
_LOW_SUMS = 2
_UNSAVED_SUMS = 4  # the compiler saves these; it may not be told that r7 to r11 change
_NIBBLE_MASK = "0x0f0f0f0fu"
_TABLE, _LISTS, _LISTS_END, _TOTALS, _TOTALS_END, _MASK, _LIST, _SAVED = range(0, 32, WORD_BYTES)

Lines = list[list[str]]


def write_thumb_adder(code: Code, lanes: Lanes, tile: int, step: int, accumulates: bool) -> None:
    """Write the function's whole body. Its lists hold offsets of 16 bits."""
    sums = _SUMS[: tile * lanes.pairs]
    saved = ["r7", *sums[_UNSAVED_SUMS:]]
    places = [f"[r0, #{_SAVED + n * WORD_BYTES}]" for n in range(len(saved))]
    words = [sums[at : at + lanes.pairs] for at in range(0, len(sums), lanes.pairs)]
    lines = [
        [".syntax unified", f"ldr r1, [r0, #{_TABLE}]"],
        *([f"mov r3, {name}", f"str r3, {at}"] for name, at in zip(saved, places, strict=True)),
        ["1: movs r3, #0", *(f"mov {name}, r3" for name in sums)],
        [f"ldr r7, [r0, #{_MASK}]"] * (lanes.bits == 4) + [f"ldr r3, [r0, #{_LISTS}]", "b 3f"],
        ["2:", *(instruction for name in sums for instruction in _doubled(name, step))],
        ["3: ldm r3!, {r2}", f"str r3, [r0, #{_LIST}]"],
        ["ldrh r3, [r2]", "cmp r3, #0", "beq 5f"],
        ["4: adds r3, r1"],
        *(_add_nibbles(words) if lanes.bits == 4 else _add_bytes(words)),
        ["adds r2, #2", "ldrh r3, [r2]", "cmp r3, #0", "bne 4b"],
        [f"5: ldr r3, [r0, #{_LIST}]", f"ldr r4, [r0, #{_LISTS_END}]", "cmp r3, r4", "bne 2b"],
        [f"ldr r2, [r0, #{_TOTALS}]"],
        *(line for word in words for line in _stored(word, accumulates)),
        [f"ldr r3, [r0, #{_TOTALS_END}]", "cmp r2, r3", "beq 6f"],
        [f"str r2, [r0, #{_TOTALS}]", f"adds r1, #{tile * WORD_BYTES}", "b 1b", "6:"],
        *([f"ldr r3, {at}", f"mov {name}, r3"] for name, at in zip(saved, places, strict=True)),
    ]
    code.line(f"uintptr_t frame[{_SAVED // WORD_BYTES + len(saved)}];")
    for number, argument in enumerate(("table", "lists", "lists_end", "sums", "sums_end")):
        code.line(f"frame[{number}] = (uintptr_t){argument};")
    if lanes.bits == 4:
        code.line(f"frame[{_MASK // WORD_BYTES}] = {_NIBBLE_MASK};")
    code.line('register uintptr_t *arguments __asm__("r0") = frame;')
    clobbered = ["r1", "r2", "r3", "r4", *_SUMS[:_UNSAVED_SUMS], "cc", "memory"]
    code.assembly(lines, [], ['"r"(arguments)'], clobbered)


def _doubled(name: str, step: int) -> list[str]:
    if name in _SUMS[:_LOW_SUMS]:
        return [f"lsls {name}, {name}, #{step}"]
    through_low = [f"mov r4, {name}", f"lsls r4, r4, #{step}", f"mov {name}, r4"]
    return [f"add {name}, {name}"] * step if step < len(through_low) else through_low


def _loads(count: int) -> list[tuple[str, list[str]]]:
    """The instructions that load `count` words of the row, each with the registers it fills."""
    if count == 1:
        return [("ldr r3, [r3]", ["r3"])]
    if count == 4:
        return [("ldm r3!, {r4, r7}", ["r4", "r7"]), *_loads(2)]
    registers = ["r3", "r4", "r7"][:count]
    return [(f"ldm r3, {{{', '.join(registers)}}}", registers)]


def _add_both_ways(word: str, straight: str, swapped: str) -> list[str]:
    return [f"add {straight}, {word}", f"rev16 {word}, {word}", f"add {swapped}, {word}"]


def _add_bytes(words: Sequence[Sequence[str]]) -> Lines:
    lines, sums = [], iter(words)
    for load, registers in _loads(len(words)):
        lines += [[load], *(_add_both_ways(word, *next(sums)) for word in registers)]
    return lines


def _add_nibbles(words: Sequence[Sequence[str]]) -> Lines:
    ((load, registers),) = _loads(len(words))
    lines = [[load]]
    for word, (a, b, high_a, high_b) in zip(registers, words, strict=True):
        lines.append([*_add_both_ways(word, a, b), f"lsrs {word}, {word}, #4", f"ands {word}, r7"])
        lines.append(_add_both_ways(word, high_b, high_a))  # its bytes are swapped by now
    return lines


def _separated(sums: Sequence[str], even: str, odd: str) -> Lines:
    """Turn the sums `a` and `b` into E and O, in two low registers."""
    moves = [
        f"mov {low}, {name}" for low, name in zip((even, odd), sums, strict=True) if low != name
    ]
    return [
        [*moves, f"lsls r7, {odd}, #8", f"subs {even}, r7"],
        [f"lsls r7, {even}, #16", f"adds {even}, r7", f"lsls r7, {even}, #8", f"subs {odd}, r7"],
    ]


def _stored(sums: Sequence[str], accumulates: bool) -> Lines:
    """Store one word's sums where r2 points, and move it on. r5 and r6 are free after the first."""
    lines, results = _separated(sums[:2], "r5", "r6"), ["r5", "r6"]
    if len(sums) > 2:
        lines += _separated(sums[2:], "r3", "r4")
        lines.append(["lsls r7, r3, #4", "subs r5, r7", "lsls r7, r4, #4", "subs r6, r7"])
        results = ["r5", "r3", "r6", "r4"]
    if accumulates:
        for number, name in enumerate(results):
            lines.append([f"ldr r7, [r2, #{number * WORD_BYTES}]", f"adds {name}, r7"])
    if results == sorted(results):
        return [*lines, [f"stm r2!, {{{', '.join(results)}}}"]]
    return [*lines, ["stm r2!, {r5}", "stm r2!, {r3, r6}", "stm r2!, {r4}"]]
