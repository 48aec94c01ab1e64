"""Integers as lists of bits, so that a shift or a narrower range takes no hardware."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from tablenet_ir.backends.verilog.code.syntax import signed_bits


class Moment(NamedTuple):
    """When a signal is ready: behind `stage` registers, and then `depth` levels of logic."""

    stage: int
    depth: int


@dataclass(frozen=True, eq=False)
class Word:
    """A named vector in the Verilog."""

    name: str
    width: int
    ready: Moment

    @property
    def bits(self) -> list[Bit]:
        return [Wire(self, at) for at in range(self.width)]


class Wire(NamedTuple):
    """One bit of a word."""

    word: Word
    position: int


Bit = Wire | int  # the number is a constant 0 or 1


@dataclass(frozen=True)
class Number:
    """An integer from `low` to `high`, lowest bit first. It has a sign bit only if `low` < 0."""

    bits: tuple[Bit, ...]
    low: int
    high: int

    @classmethod
    def of(cls, bits: list[Bit], low: int, high: int) -> Number:
        """From at least as many bits as the range needs."""
        if low == high:
            bits = [low >> at & 1 for at in range(width_of(low, high))]
        return cls(tuple(bits[: width_of(low, high)]), low, high)

    @classmethod
    def constant(cls, value: int) -> Number:
        return cls.of([], value, value)

    def bit(self, at: int) -> Bit:
        """Any bit of the two's complement form, even one beyond the last."""
        if at < len(self.bits):
            return self.bits[at]
        return self.bits[-1] if self.low < 0 else 0

    def resized(self, width: int) -> list[Bit]:
        return [self.bit(at) for at in range(width)]

    @property
    def worths(self) -> list[int]:
        """What each bit adds to the number when it is set."""
        worths = [1 << at for at in range(len(self.bits))]
        return [*worths[:-1], -worths[-1]] if self.low < 0 else worths

    def within(self, low: int, high: int) -> Number:
        """The same number, with no more bits than this proved range needs."""
        low, high = max(low, self.low), min(high, self.high)
        return Number.of(self.resized(width_of(low, high)), low, high)

    def shifted(self, right: int) -> Number:
        """Shifted right and rounded down, or shifted left if `right` is negative."""
        low, high = (end >> right if right >= 0 else end << -right for end in (self.low, self.high))
        places = range(right, right + width_of(low, high))
        return Number.of([self.bit(at) if at >= 0 else 0 for at in places], low, high)


def width_of(low: int, high: int) -> int:
    """The bits of a number in this range."""
    return signed_bits(low, high) if low < 0 else max(high.bit_length(), 1)
