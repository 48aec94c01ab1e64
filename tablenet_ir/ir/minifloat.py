"""Small floating-point formats, held as unsigned codes."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir.errors import RuleError
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Minifloat:
    exponent_bits: int
    mantissa_bits: int
    signed: bool = False

    @classmethod
    def parse(cls, text: str, signed: bool = False) -> Minifloat:
        match = re.fullmatch(r"e([2-7])m([0-9]|10)", "e5m10" if text == "binary16" else text)
        if match is None:
            raise RuleError(
                f"unknown format {text!r}; expected binary16, or eXmY with 2 to 7 exponent bits "
                "and 0 to 10 mantissa bits",
                "format",
            )
        return cls(int(match[1]), int(match[2]), signed)

    def __str__(self) -> str:
        return f"e{self.exponent_bits}m{self.mantissa_bits}"

    @property
    def bias(self) -> int:
        return (1 << (self.exponent_bits - 1)) - 1

    @property
    def planes(self) -> int:
        """Bits of the significand, with the hidden one."""
        return self.mantissa_bits + 1

    @property
    def head_bits(self) -> int:
        """Bits above the mantissa: the exponent and any sign."""
        return self.exponent_bits + self.signed

    @property
    def bits(self) -> int:
        return self.head_bits + self.mantissa_bits

    @property
    def largest_code(self) -> int:
        """The code of the largest finite number."""
        return (((1 << self.exponent_bits) - 1) << self.mantissa_bits) - 1

    @property
    def largest(self) -> float:
        return float(self.decode(np.array(self.largest_code)))

    def significand(self, code: Array) -> Array:
        normal = (code >> self.mantissa_bits) & ((1 << self.exponent_bits) - 1) != 0
        mantissa = code & ((1 << self.mantissa_bits) - 1)
        return np.where(normal, mantissa | (1 << self.mantissa_bits), mantissa)

    def unit(self, head: Array) -> Array:
        """What the lowest significand bit is worth under this exponent and sign."""
        ones = (1 << self.exponent_bits) - 1
        exponent = head & ones
        worth = np.exp2(np.maximum(exponent, 1) - float(self.bias + self.mantissa_bits))
        return np.where(exponent == ones, 0.0, np.where(head > ones, -worth, worth))

    def decode(self, code: Array) -> Array:
        return np.asarray(self.significand(code) * self.unit(code >> self.mantissa_bits))

    def encode(self, x: Array, shift: int = 0) -> Array:
        """The code nearest to `x / 2^shift`. Overflow and NaN saturate."""
        size = np.fmin(np.ldexp(np.abs(x.astype(np.float64)), -shift), self.largest)
        lowest = 1 - self.bias
        exponent = np.where(size > 0, np.maximum(np.frexp(size)[1] - 1, lowest), lowest)
        steps = np.rint(np.ldexp(size, self.mantissa_bits - exponent)).astype(np.int32)
        # A mantissa that rounds up carries into the exponent by itself.
        code = ((exponent - lowest) << self.mantissa_bits) + steps
        negative = np.where(code > 0, code | (1 << (self.bits - 1)), 0) if self.signed else 0
        return np.where(x < 0, negative, code).astype(np.int32)
