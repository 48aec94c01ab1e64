"""The narrow kernel's passes over a vector: their order, and the row that each finds in a chunk."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from tablenet_ir.backends.c.code.syntax import word
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.digits import Elements, TermCode
from tablenet_ir.backends.c.kernels.row_sum import RowSum, Source
from tablenet_ir.backends.c.kernels.scan import Chunk
from tablenet_ir.ir.sums import Term


@dataclass(frozen=True)
class Pass:
    """A walk over the vector that finds the rows of `term`, and of the `count - 1` planes below.

    A symmetric table stores only the first half of each chunk's rows. A term then takes two passes,
    and the `mirrored` one finds the indices of the second half, whose rows are subtracted.
    """

    term: Term
    count: int = 1
    mirrored: bool = False

    @property
    def sign(self) -> int:
        return -self.term.sign if self.mirrored else self.term.sign

    @property
    def last_shift(self) -> int:
        return self.term.shift - self.count + 1


def passes_of(layer: RowSum, source: Source) -> list[Pass]:
    """The passes, from the weightiest term down. Single planes in a row share one, as a loop."""
    passes: list[Pass] = []
    for term in sorted(layer.terms, key=lambda term: -term.shift):
        if layer.table.is_symmetric:
            # Every second term starts with its mirrored pass, which saves a change of sign.
            both = [Pass(term), Pass(term, mirrored=True)]
            passes += both[::-1] if passes and passes[-1].sign != term.sign else both
        elif passes and _continues(passes[-1], term, source):
            passes[-1] = replace(passes[-1], count=passes[-1].count + 1)
        else:
            passes.append(Pass(term))
    return passes


def _continues(last: Pass, term: Term, source: Source) -> bool:
    first = last.term
    is_next = first.plane - term.plane == first.shift - term.shift == last.count
    are_bits = first.planes == term.planes == 1 and source.format is None
    is_stored = first.plane < 8 * source.x.buffer.dtype.itemsize
    return is_next and are_bits and is_stored and first.sign == term.sign


def _addends(number: int) -> tuple[int, ...]:
    """The number, or two that add up to it where simavr would get its addition wrong.

    simavr 1.6 skips two words instead of one over an `adiw` whose constant ends in the bits 11xx.
    """
    is_misread = number < 64 and number & 0b1100 == 0b1100
    return (number - 0b100, 0b100) if is_misread else (number,)


class RowFinder:
    """Writes the tests that find one pass's row in a chunk.

    In a loop over planes, `mask` is the variable that selects the current one.
    """

    def __init__(self, code: Code, source: Source, walk: Pass, mask: str, symmetric: bool) -> None:
        self._code, self._source, self._pass = code, source, walk
        self._mask, self._symmetric = mask, symmetric

    def find(self, chunk: Chunk, x: Cursor, size: int) -> Iterator[str]:
        """Yields at most once, where a row is to be added.

        It gives the row's distance from the chunk's first stored row, as a variable or as "" for
        zero. `size` is the distance between rows.
        """
        code, bits = self._code, self._index_bits(chunk, x)
        if self._symmetric:
            yield from self._find_in_half(bits, len(chunk.rows), size)
        elif not chunk.rows.start:
            yield self._distance(bits, size)
        elif list(bits) == [0]:
            with code.block(f"if ({bits[0]})"):
                yield ""
        elif bits:
            distance = self._distance(bits, size)
            with code.block(f"if ({distance})"):
                code.line(f"{distance} -= {size};")
                yield distance

    def _find_in_half(self, bits: dict[int, str], rows: int, size: int) -> Iterator[str]:
        top = rows.bit_length() - 1
        in_second_half = bits.pop(top, "0")
        if self._pass.mirrored:
            bits = {bit: f"!({bits.get(bit, '0')})" for bit in range(top)}
        condition = in_second_half if self._pass.mirrored else f"!({in_second_half})"
        with self._code.block(f"if ({condition})"):
            yield self._distance(bits, size)

    def _distance(self, bits: dict[int, str], size: int) -> str:
        """Each bit of the index adds a constant, so that nothing is shifted or multiplied."""
        if not bits:
            return ""
        name = self._code.let("size_t", "past", "0")
        for bit, condition in bits.items():
            steps = " ".join(f"TN_STEP({name}, {part}u);" for part in _addends(size << bit))
            self._code.line(f"if ({condition}) {{ {steps} }}")
        return name

    def _index_bits(self, chunk: Chunk, x: Cursor) -> dict[int, str]:
        """The condition for each bit of the index that can be set, by the bit's position."""
        code, term, dtype = self._code, self._pass.term, self._source.x.buffer.dtype
        if self._source.format:
            index, _ = Elements(code, self._source, x, chunk.slots).index(TermCode.of(term))
            count = sum(slot.bits for slot in chunk.slots)
            return {bit: f"{index} & {word(1 << bit)}" for bit in range(count)}
        width, bits = 8 * dtype.itemsize, {}
        for slot in chunk.slots:
            planes = range(term.plane, term.plane + min(slot.bits, term.planes))
            if dtype.kind == "u":  # the planes above an element's type hold zeros, or its sign
                planes = planes[: max(width - term.plane, 0)]
            if planes:
                element = code.let(
                    f"uint{width}_t", "e", f"(uint{width}_t){x.moved(slot.offset).item}"
                )
            for bit, plane in enumerate(planes, slot.shift):
                mask = self._mask or word(1 << min(plane, width - 1))
                bits[bit] = f"(uint{width}_t)({element} & {mask})"
        return bits
