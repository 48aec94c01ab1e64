"""Forms table indices from the bits of elements."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tablenet_ir.backends.c.code.syntax import bare, shifted, word
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.row_sum import Slot, Source
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.sums import Term


@dataclass(frozen=True)
class TermCode:
    """A term as the generated code has it.

    Inside a loop over terms, `plane` and `shift` are the names of variables instead of numbers.
    """

    plane: int | str
    planes: int
    shift: int | str
    sign: int
    top: int  # the highest that `plane` gets

    @classmethod
    def of(cls, term: Term) -> TermCode:
        return cls(term.plane, term.planes, term.shift, term.sign, term.plane)


def each_term(code: Code, terms: Sequence[Term], straight: int) -> Iterator[TermCode]:
    """Yield each term for which code has to be written.

    With more than `straight` terms, those that climb the planes in equal steps share one loop, and
    are yielded once, inside it.
    """
    runs: list[list[Term]] = []
    for term in terms:
        if runs and len(terms) > straight and _follows(runs[-1][-1], term):
            runs[-1].append(term)
        else:
            runs.append([term])
    for first, *rest in runs:
        if not rest:
            yield TermCode.of(first)
            continue
        plane, top, step = code.fresh("plane"), rest[-1].plane, first.planes
        with code.block(f"for (int {plane} = {first.plane}; {plane} <= {top}; {plane} += {step})"):
            code.keep(plane)
            lead = first.shift - first.plane
            shift = code.let("int", "shift", f"{plane} + {lead}") if lead else plane
            yield TermCode(plane, step, shift, first.sign, top)


def _follows(last: Term, term: Term) -> bool:
    climbs = term.plane - last.plane == term.shift - last.shift == last.planes
    return climbs and (term.planes, term.sign) == (last.planes, last.sign)


class Elements:
    """Loads the elements of one chunk into variables, and forms indices from them."""

    def __init__(self, code: Code, source: Source, x: Cursor, slots: Sequence[Slot]) -> None:
        self._code, self._source = code, source
        self._slots = {
            code.let("uint32_t", "e", f"(uint32_t){x.moved(slot.offset).item}"): slot
            for slot in slots
        }

    @property
    def any(self) -> str:
        """A C condition that is false only if all the elements, and so all indices, are zero."""
        return " | ".join(self._slots)

    def bit(self, term: TermCode) -> str | None:
        """If the index can only be 0 or 1, a C condition that holds when it is 1."""
        if len(self._slots) != 1 or self._source.format:
            return None
        ((element, slot),) = self._slots.items()
        if min(slot.bits, term.planes) > 1:
            return None
        mask = (
            word(1 << term.plane)
            if isinstance(term.plane, int)
            else f"((uint32_t)1 << {term.plane})"
        )
        return f"{element} & {mask}"

    def index(self, term: TermCode) -> tuple[str, int]:
        """Write code that forms a term's index. Gives its variable and a number of bits.

        The variable holds the index shifted left by that many bits, because masking digits where
        they lie saves a shift for each. The index is within the chunk's rows whatever the elements
        hold.
        """
        left = 0
        if isinstance(term.plane, int) and not self._source.format:
            bits = sum(slot.bits for slot in self._slots.values())
            left = term.plane if term.plane + bits <= 32 else 0
        digits = [
            shifted(self._digit(element, slot, term, left), slot.shift)
            for element, slot in self._slots.items()
        ]
        name = self._code.let("uint32_t", "index", digits[0] if digits else "0")
        for digit in digits[1:]:
            self._code.line(f"{name} |= {bare(digit)};")
        return name, left

    def _digit(self, element: str, slot: Slot, term: TermCode, left: int) -> str:
        source = self._source
        if source.format and not source.whole_floats:
            return self._minifloat_digit(element, slot, term, source.format)
        bits = slot.bits if source.whole_floats else min(slot.bits, term.planes)
        mask = word(((1 << bits) - 1) << left)
        if term.plane == 0 and source.low >= 0 and source.high >> bits == 0:
            return element
        if term.plane == left:
            return f"({element} & {mask})"
        if source.low < 0 and term.top + bits > 32:
            return f"((uint32_t)((int32_t){element} >> {term.plane}) & {mask})"
        return f"(({element} >> {term.plane}) & {mask})"

    def _minifloat_digit(self, element: str, slot: Slot, term: TermCode, format: Minifloat) -> str:
        code, mantissa = self._code, format.mantissa_bits
        head = code.let(
            "uint32_t", "head", f"{shifted(element, -mantissa)} & {_ones(format.head_bits)}"
        )
        digit = code.let("uint32_t", "digit", f"{element} & {_ones(mantissa)}")
        code.line(f"if ({head} & {_ones(format.exponent_bits)}) {digit} |= {word(1 << mantissa)};")
        code.line(f"{digit} = ({digit} >> {term.plane}) & {_ones(term.planes)};")
        code.line(f"if ({digit}) {digit} |= {head} << {slot.bits - format.head_bits};")
        return digit


def _ones(bits: int) -> str:
    return word((1 << bits) - 1)
