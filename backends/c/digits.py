"""Forms table indices from the bits of elements."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tablenet_ir.backends.c.layer import Slot, Source
from tablenet_ir.backends.c.syntax import bare, shifted, word
from tablenet_ir.backends.c.writer import Code, Cursor
from tablenet_ir.ir.sums import Term


@dataclass(frozen=True)
class Pass:
    """One pass over a vector: a term, or each of a run of terms in turn.

    In a run, `plane` and `shift` are variables and `top` is the highest plane.
    """

    plane: int | str
    planes: int
    shift: int | str
    sign: int
    top: int


def passes(code: Code, terms: Sequence[Term], straight: int) -> Iterator[Pass]:
    """Terms that climb the planes in equal steps share a loop, if there are over `straight`."""
    runs: list[list[Term]] = []
    for term in terms:
        if runs and len(terms) > straight and _follows(runs[-1][-1], term):
            runs[-1].append(term)
        else:
            runs.append([term])
    for first, *rest in runs:
        if not rest:
            yield Pass(first.plane, first.planes, first.shift, first.sign, first.plane)
            continue
        plane, top, step = code.fresh("plane"), rest[-1].plane, first.planes
        with code.block(f"for (int {plane} = {first.plane}; {plane} <= {top}; {plane} += {step})"):
            code.keep(plane)
            lead = first.shift - first.plane
            shift = code.let("int", "shift", f"{plane} + {lead}") if lead else plane
            yield Pass(plane, step, shift, first.sign, top)


def _follows(last: Term, term: Term) -> bool:
    climbs = term.plane - last.plane == term.shift - last.shift == last.planes
    return climbs and (term.planes, term.sign) == (last.planes, last.sign)


@dataclass(frozen=True)
class Index:
    """The variable `name` holds the index moved left by `left` bits."""

    name: str
    left: int = 0


def read_index(code: Code, source: Source, x: Cursor, slots: Sequence[Slot], cut: Pass) -> Index:
    """The index of the chunk at `x`. It is within the chunk's rows whatever `x` holds."""
    if len(slots) == 1 and source.format is None and isinstance(cut.plane, int):
        bits = min(slots[0].bits, cut.planes)
        if cut.plane + bits <= 32:
            # Masked in place, so that a zero is found with one instruction.
            value = f"(uint32_t){x.moved(slots[0].offset).item}"
            if cut.plane or not _is_below(source, bits):
                value = f"{value} & {word(((1 << bits) - 1) << cut.plane)}"
            return Index(code.let("uint32_t", "index", value), cut.plane)
    digits = [
        shifted(_digit(code, source, x.moved(slot.offset).item, slot, cut), slot.shift)
        for slot in slots
    ]
    name = code.let("uint32_t", "index", digits[0] if digits else "0")
    for digit in digits[1:]:
        code.line(f"{name} |= {bare(digit)};")
    return Index(name)


def is_set(x: Cursor, slot: Slot, cut: Pass) -> str:
    """A condition: whether the element's bit in this plane is 1."""
    mask = word(1 << cut.plane) if isinstance(cut.plane, int) else f"((uint32_t)1 << {cut.plane})"
    return f"(uint32_t){x.moved(slot.offset).item} & {mask}"


def _is_below(source: Source, bits: int) -> bool:
    return source.low >= 0 and source.high >> bits == 0


def _down(value: str, plane: int | str) -> str:
    return f"({value} >> {plane})" if plane else value


def _digit(code: Code, source: Source, item: str, slot: Slot, cut: Pass) -> str:
    if source.format is not None and not source.whole_floats:
        return _minifloat_digit(code, source, item, slot, cut)
    bits = slot.bits if source.whole_floats else min(slot.bits, cut.planes)
    digit = _down(f"(uint32_t){item}", cut.plane)
    if source.low < 0 and cut.top + bits > 32:
        digit = f"(uint32_t){_down(f'(int32_t){item}', cut.plane)}"
    if isinstance(cut.plane, int) and _is_below(source, cut.plane + bits):
        return digit
    return f"({digit} & {word((1 << bits) - 1)})"


def _minifloat_digit(code: Code, source: Source, item: str, slot: Slot, cut: Pass) -> str:
    assert source.format is not None
    mantissa, head_bits = source.format.mantissa_bits, source.format.head_bits
    head = f"{_down(f'(uint32_t){item}', mantissa)} & {word((1 << head_bits) - 1)}"
    head = code.let("uint32_t", "head", head)
    digit = code.let("uint32_t", "digit", f"(uint32_t){item} & {word((1 << mantissa) - 1)}")
    exponent = word((1 << source.format.exponent_bits) - 1)
    code.line(f"if ({head} & {exponent}) {digit} |= {word(1 << mantissa)};")
    code.line(f"{digit} = {_down(digit, cut.plane)} & {word((1 << cut.planes) - 1)};")
    code.line(f"if ({digit}) {digit} |= {head} << {slot.bits - head_bits};")
    return digit
