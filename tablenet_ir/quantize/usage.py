"""How a layer's codes use its table: which indices are zero, and what rounding does to sums."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.sums import Term, plane_terms
from tablenet_ir.support.arrays import Array

_CODES = 2**16  # looked at to estimate zero rates


@dataclass(frozen=True, eq=False)
class Usage:
    """A partition on sample `codes`, `[rows, groups, inputs]`, of `bits` planes.

    `signed` says that the codes are two's complement.
    """

    partition: Partition
    codes: Array
    bits: int
    signed: bool = False

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return plane_terms(
            "", self.bits, self.partition.planes, self.signed and not self.partition.signed
        )

    @cached_property
    def _sample(self) -> Array:
        return self.codes[: max(_CODES // self.codes[0].size, 16)]

    @cached_property
    def _busy(self) -> list[Array]:
        """Per term, `[rows, groups, chunks]`: whether the index is not zero."""
        partition = self.partition
        digits = (
            partition.digits(self._sample, term.plane, term.planes) != 0 for term in self.terms
        )
        return [
            (digit[..., partition.elements] & (partition.bits > 0)).any(axis=-1) for digit in digits
        ]

    @property
    def density(self) -> tuple[float, ...]:
        return tuple(float(busy.mean()) for busy in self._busy)

    @cached_property
    def lookup_noise(self) -> float:
        """The variance of a sum whose entries were rounded to whole units."""
        counted = sum(abs(t.weight) * b for t, b in zip(self.terms, self._busy, strict=True))
        return max(float(np.square(np.asarray(counted, np.float64)).sum(axis=-1).mean()), 1.0) / 12

    @cached_property
    def input_noise(self) -> float:
        """The variance that rounding gave an average input."""
        minifloat = self.partition.format
        steps = minifloat.unit(self._sample >> minifloat.mantissa_bits) if minifloat else 1.0
        busy = np.square(steps * (self._sample != 0))
        return max(float(busy.mean()), 0.02 * float(busy.max())) / 12

    @cached_property
    def energy(self) -> float:
        """The mean square of an input."""
        minifloat = self.partition.format
        numbers = minifloat.decode(self._sample) if minifloat else self._sample.astype(np.float64)
        return float(np.square(numbers).mean())

    @property
    def largest(self) -> float:
        """A bound on the magnitude of what the terms make of any one input."""
        return 2 * self.partition.format.largest if self.partition.format else 2.0**self.bits
